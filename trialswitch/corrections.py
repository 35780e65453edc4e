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

    @property
    def is_refined(self) -> bool:
        """True for the refined variant's results, including the one that a published analysis reports."""
        return self.analysis.get("variant") == "refined" or self.stat_name == "refined_hr"

    def has(self, option: str) -> bool:
        return bool(self.analysis.get(option))


@dataclass(frozen=True)
class Correction:
    """`concerns` says whether the correction can have changed a result."""

    release: str
    text: str
    concerns: Callable[[Result], bool]


_LONGITUDINAL = ("denominator", "confounders", "balance")
_DATA_KEYS = ("trial", "external", "estimands")
# Only a negation, an ordering or a comparison of two variables can select a blank.
_SELECTS_BLANKS = re.compile(r"\b(ne|not|lt|le|gt|ge)\b|[<>!]|(=|\beq)\s*[^\W\d]", re.IGNORECASE)
_DATE_NAME = re.compile(r'(DT|DTM|DTC|DATE)["*]')
_REPEATED_FACTOR = re.compile(r'["*]([^"*]+)\*(?:[^"*]+\*)*\1["*]')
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
        "The comparison of external and trial controls uses progression as recorded, with its own censoring.",
        lambda result: result.stat_name.startswith("drift_") or result.has("drift_correction"),
    ),
    Correction(
        "0.2.0",
        "The confidence limits of psi are the outermost crossings, also between the points of the grid.",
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
    Correction(
        "0.3.0",
        "In a condition, blank text is a value, which is unequal to any other text.",
        lambda result: bool(_SELECTS_BLANKS.search(json.dumps([result.plan.get(key) for key in _DATA_KEYS]))),
    ),
    Correction(
        "0.3.0",
        "The refined weighting and two-stage methods include the logarithm of the time of progression.",
        lambda result: result.is_refined and ("denominator" in result.analysis or "confounders" in result.analysis),
    ),
    Correction(
        "0.3.0",
        "In the refined donor methods, a patient who is replaced by donors can still drop out before the data cut-off.",
        lambda result: result.is_refined and "window" in result.analysis,
    ),
    Correction(
        "0.3.0",
        "Refined imputation from the same arm has a variance clustered by donor, and judges balance on the donors who "
        "supply the outcomes.",
        lambda result: result.is_refined and result.has("imputations") and "penalty" not in result.analysis,
    ),
    Correction(
        "0.3.0",
        "A term that repeats a variable, such as AGE*AGE, adds the variable's square.",
        lambda result: bool(_REPEATED_FACTOR.search(json.dumps(result.analysis))),
    ),
    Correction(
        "0.3.0",
        "A date that is used as a covariate is a number of days, and no longer a set of categories.",
        # The manifest does not say which variables are dates, but ADaM's names do.
        lambda result: bool(
            _DATE_NAME.search(json.dumps([result.analysis, result.variable.removeprefix("baseline:")]))
        ),
    ),
    Correction(
        "0.3.0",
        "The descriptive medians' confidence intervals follow `conf_type`, `alpha` and `sides` in `defaults`.",
        lambda result: (
            result.variable in ("observed_survival", "follow_up")
            and bool({"conf_type", "alpha"} & set(result.plan.get("defaults") or ()))
        ),
    ),
    Correction(
        "0.3.0",
        "A switch at the very start or end of follow-up is not counted among the switches that the plan ignores.",
        lambda result: result.variable == "course" and '"switch": {' in result.cohorts,
    ),
    Correction(
        "0.3.0",
        "IPE with `exposure: on_treatment` also rescales the experimental arm's time on the drug.",
        lambda result: result.analysis.get("exposure") == "on_treatment" and "test" not in result.analysis,
    ),
)


def explaining(release: str, result: Result) -> list[Correction]:
    """Return the corrections since `release` that can have changed the result."""
    return [own for own in CORRECTIONS if Version(release) < Version(own.release) and own.concerns(result)]
