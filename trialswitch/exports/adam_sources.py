"""Copy variables from the input datasets to the ADaM-shaped datasets, with their original values and types."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.datasets import numbers
from trialswitch.derive.subjects import is_looked_up
from trialswitch.exports.transport import Item
from trialswitch.results.stats import TOTAL
from trialswitch.trial.cohort import Cohort


def has_own(cohort: CheckedCohort, name: str) -> bool:
    """Say whether the cohort's data give every patient this identifier."""
    if name not in cohort.adsl or not all(texts := cohort.adsl.text(name)):
        return False
    return name != "USUBJID" or len(set(texts)) == len(texts)


def _in_order(cohorts: Mapping[str, CheckedCohort]) -> list[CheckedCohort]:
    """List the trial and then the external cohort, which is the order in which a `Cohort.row` counts."""
    return [cohorts[group] for group in sorted(cohorts, key=lambda group: group != TOTAL)]


def identities(cohorts: Mapping[str, CheckedCohort], study: str) -> pd.DataFrame:
    """Return each patient's identifiers and source record. `study` is used if the trial's data have no STUDYID."""
    frames = []
    for cohort, name, otherwise in zip(_in_order(cohorts), ("TRIAL", "EXTERNAL"), (study, "EXTERNAL"), strict=False):
        adsl, endpoint = cohort.adsl, cohort.clock.endpoint
        has_sequence = endpoint.is_in_adtte and "ASEQ" in endpoint.records
        given = adsl.text("STUDYID") if "STUDYID" in adsl else np.full(len(adsl), "")
        columns = {
            "STUDYID": np.where(given == "", otherwise, given),
            "USUBJID": adsl.text("USUBJID") if has_own(cohort, "USUBJID") else adsl.subjects,
            "COHORT": name,
            "SRCDOM": "ADTTE" if endpoint.is_in_adtte else "ADSL",
            "SRCVAR": endpoint.variable,
            "SRCPARCD": endpoint.code * endpoint.is_in_adtte,
            "SRCSEQ": endpoint.records.parsed_numbers("ASEQ").values if has_sequence else np.nan,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames)


def covariate(everyone: Cohort, name: str, cohorts: Mapping[str, CheckedCohort]) -> tuple[Item, NDArray[Any]]:
    """Return a covariate's metadata and everyone's value. It is a Predecessor only if it equals the data's own."""
    variable, trial = everyone.variable(name), cohorts[TOTAL]
    stored = [own.adsl for own in _in_order(cohorts) if name in own.adsl and name not in own.plan.derive]
    values: NDArray[Any] = variable.values
    if variable.levels is not None:
        levels = [numbers.parse(level, "point") for level in variable.levels]
        is_number = stored and all(own.is_numeric(name) for own in stored) and None not in levels
        choices = np.array([*levels, np.nan]) if is_number else np.array([*variable.levels, ""], dtype=object)
        values = choices[np.nan_to_num(values, nan=-1).astype(np.int64)]
    is_text = values.dtype == object
    if len(stored) == len(cohorts):
        own = np.concatenate([adsl.text(name) if is_text else adsl.parsed_numbers(name).values for adsl in stored])
        is_copy = pd.Series(own[everyone.row], dtype=values.dtype).equals(pd.Series(values, dtype=values.dtype))
    else:
        is_copy = False
    if name in trial.plan.derive:
        rules = "; ".join(f"{level} if {condition}" for level, condition in trial.plan.derive[name].items())
        derivation = f"The first of these that applies: {rules}."
    elif is_copy:
        derivation = f"{'ADSL' if trial.plan.adsl and not is_looked_up(trial.adsl, name) else 'ADTTE'}.{name}"
    else:
        derivation = f"The baseline value of {name}, as the outcome model uses it. A date is a number of days."
    origin: Any = "Predecessor" if is_copy else "Derived"
    return Item(name, variable.label, "string" if is_text else "double", origin, derivation), values
