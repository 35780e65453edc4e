"""Wrong results that a release corrected, so that `verify --rerun` can say why an older run differs."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from packaging.version import Version


@dataclass(frozen=True)
class Result:
    """A stored result. `plan` and `analysis` are as the manifest resolved them; a file of data/ has `variable` data.

    `rows_differ` says that the rows of the analysis's outcome model are not reproduced either.
    """

    plan: Mapping[str, Any]
    analysis: Mapping[str, Any]
    variable: str
    stat_name: str = ""
    rows_differ: bool = False

    @property
    def of_curves(self) -> bool:
        return self.variable in ("survival", "landmark", "rmst", "curve", "curve_at_risk", "censor_mark")

    @property
    def cohorts(self) -> str:
        """The keys that say where the data comes from, as text; empty if the data was plainly read alike."""
        read_alike = self.analysis and not self.rows_differ
        return "" if read_alike else json.dumps([self.plan.get(key) for key in ("trial", "external")])

    def has(self, option: str) -> bool:
        return bool(self.analysis.get(option))


@dataclass(frozen=True)
class Correction:
    """`concerns` says whether the correction can have changed a result."""

    release: str
    text: str
    concerns: Callable[[Result], bool]


_LONGITUDINAL = ("denominator", "confounders", "balance")
_COUNTS = ("n", "events", "censored", "at_risk")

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
        "N, events, censorings and the numbers at risk count the trial's own subjects, and donors apart.",
        lambda result: (
            result.has("balance")
            and result.of_curves
            and (result.variable == "censor_mark" or result.stat_name.removesuffix("_percent") in _COUNTS)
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
    Correction(
        "0.2.0",
        "A bootstrap whose resamples cannot vary, as in strata of one pair, gives no interval.",
        lambda result: (
            result.has("bootstrap")
            and result.has("strata")
            and result.variable in ("effect", "subgroup")
            and result.stat_name in ("se", "hr_lower", "hr_upper", "p_value", "p_wald")
        ),
    ),
    Correction(
        "0.2.0",
        "In Dataset-JSON a comma separates thousands, and a typed file takes no decimal mark from other columns.",
        lambda result: bool(re.search(r'(?i)\.(json|ndjson|dsjc|xlsx|xpt|sas7bdat|parquet)(\.gz)?"', result.cohorts)),
    ),
    Correction(
        "0.2.0",
        "A record with ABLFL = Y applies from the start, and AVALC serves where AVAL is empty.",
        lambda result: '"longitudinal": "' in result.cohorts and any(map(result.has, _LONGITUDINAL)),
    ),
    Correction(
        "0.2.0",
        "A longitudinal `balance` variable, or level, that is the same for all at baseline is matched on.",
        lambda result: bool(result.plan["trial"].get("longitudinal")) and result.has("balance"),
    ),
    Correction(
        "0.2.0",
        "A UTF-8 value that SAS cut in mid-character spoils no other.",
        lambda result: bool(re.search(r'(?i)\.(xpt|sas7bdat)(\.gz)?"', result.cohorts)),
    ),
    Correction(
        "0.2.0",
        "A `time` variable is in the unit that its label names.",
        lambda result: '"time": "' in result.cohorts,
    ),
    Correction(
        "0.2.0",
        "A progression is not taken for a death where its parameter is the trial's own endpoint.",
        lambda result: (
            result.has("endpoint")
            and (result.plan["trial"].get("progression") or {}).get("paramcd") == result.plan["trial"]["endpoint"]
        ),
    ),
)


def explaining(release: str, result: Result) -> list[Correction]:
    """The corrections since `release` that can have changed the result."""
    return [own for own in CORRECTIONS if Version(release) < Version(own.release) and own.concerns(result)]
