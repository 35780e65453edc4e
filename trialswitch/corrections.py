"""Wrong results that a release corrected, so that `verify --rerun` can say why an older run differs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from packaging.version import Version


@dataclass(frozen=True)
class Result:
    """A stored result. `plan` and `analysis` are as the manifest resolved them; a file of data/ has `variable` data."""

    plan: Mapping[str, Any]
    analysis: Mapping[str, Any]
    variable: str
    stat_name: str = ""

    @property
    def of_curves(self) -> bool:
        return self.variable in ("survival", "landmark", "rmst", "curve", "curve_at_risk", "censor_mark")

    def has(self, option: str) -> bool:
        return bool(self.analysis.get(option))


@dataclass(frozen=True)
class Correction:
    """`concerns` says whether the correction can have changed a result."""

    release: str
    text: str
    concerns: Callable[[Result], bool]


CORRECTIONS = (
    Correction(
        "0.2.0",
        "With `after_progression`, the numerator of the weights is fitted to the whole arm from randomisation.",
        lambda result: result.has("after_progression") and result.has("stabilized"),
    ),
    Correction(
        "0.2.0",
        "Weighted curves, medians and means use a numerator of time alone.",
        lambda result: (
            result.of_curves and result.has("stabilized") and (result.has("strata") or result.has("numerator"))
        ),
    ),
    Correction(
        "0.2.0",
        "`exposure: on_treatment` recensors every arm whose exposure varies.",
        lambda result: result.analysis.get("exposure") == "on_treatment",
    ),
    Correction(
        "0.2.0",
        "A subject who lacks a first-stage confounder stays in the outcome model.",
        lambda result: result.has("confounders") and result.plan["trial"].get("missing") == "exclude",
    ),
    Correction(
        "0.2.0",
        "The drift check uses progression as recorded, with its own censoring.",
        lambda result: result.stat_name.startswith("drift_") or result.has("drift_correction"),
    ),
    Correction(
        "0.2.0",
        "The limits of psi are the outermost crossings, also between the points of the grid.",
        lambda result: (
            result.has("psi_range")
            and result.stat_name in ("psi_lower", "psi_upper", "time_ratio_lower", "time_ratio_upper")
        ),
    ),
    Correction(
        "0.2.0",
        "With `bootstrap`, the intervals of curves, quantiles, landmarks and restricted means come from the resamples.",
        lambda result: (
            result.has("bootstrap")
            and result.of_curves
            and result.stat_name.rpartition("_")[2] in ("lower", "upper", "se", "value")
        ),
    ),
)


def explaining(release: str, result: Result) -> list[Correction]:
    """The corrections since `release` that can have changed the result."""
    return [own for own in CORRECTIONS if Version(release) < Version(own.release) and own.concerns(result)]
