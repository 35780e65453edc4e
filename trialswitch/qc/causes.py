"""Suggest why a QC programmer's number differs from a run's, where the numbers fit a common mistake."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Dataset
from trialswitch.errors import EstimationError
from trialswitch.files import model_data_name
from trialswitch.kernels.cox import fit_cox
from trialswitch.plan.terms import resolve_term
from trialswitch.qc.findings import UNEQUAL, Difference, Key
from trialswitch.qc.keys import RESULT_KEYS
from trialswitch.results.stats import rounded
from trialswitch.trial.covariates import Covariates, Variable
from trialswitch.units import DAYS_PER

_INVERSE_OF = {"hr": "hr", "hr_lower": "hr_upper", "hr_upper": "hr_lower"}
_TIMES = ("median", "q1", "q3", "tau", "time", "last_time")


class Causes:
    def __init__(self, folder: Path, manifest: Mapping[str, Any], results: Dataset) -> None:
        self._folder, self._outputs = folder, manifest["outputs"]
        self._analyses = {analysis["id"]: analysis for analysis in manifest["plan"]["analyses"]}
        self._unit = manifest["plan"]["report"]["time_unit"]
        keys = zip(*(results.text(name) for name in RESULT_KEYS), strict=True)
        self._stats: dict[Key, float] = dict(zip(keys, results.numbers("STAT").values.tolist(), strict=True))
        self._other_ties = functools.cache(self._refit_with_other_ties)

    def explain(self, difference: Difference) -> Difference:
        if difference.kind != UNEQUAL or difference.variable != "STAT" or math.isnan(difference.difference):
            return difference
        return replace(difference, cause=self._cause(difference))

    def _cause(self, difference: Difference) -> str:
        analysis, _, variable, _, name = difference.key
        ours = float(difference.base)
        theirs = ours + difference.difference
        places = len(f"{theirs:.12f}".rstrip("0").partition(".")[2])

        def fits(value: float) -> bool:
            """Tell whether QC's number could be this one, at the precision to which it was given."""
            return abs(value - theirs) <= max(0.5 * 10.0**-places, 1e-6 * abs(value)) * (1 + 1e-9)

        if places < 10 and numbers.parse(rounded(ours, places), "point") == round(theirs, places):
            return f"Rounding: QC's value is the run's value rounded to {places} decimal places."
        inverse = self._stats.get((*difference.key[:4], _INVERSE_OF.get(name, "")))
        if (inverse and fits(1 / inverse)) or (name == "log_hr" and fits(-ours)):
            return "The hazard ratio is inverted: the run reports experimental versus control."
        if variable == "rmst" or name.removesuffix("_lower").removesuffix("_upper") in _TIMES:
            for own, other in permutations(DAYS_PER, 2):
                if own == self._unit and fits(ours * DAYS_PER[own] / DAYS_PER[other]):
                    return f"The time unit differs: QC's value is in {other}, and the run's in {own}."
        if variable == "effect" and name in ("hr", "log_hr") and analysis in self._analyses:
            rule, log_hr = self._other_ties(analysis)
            if fits(math.exp(log_hr) if name == "hr" else log_hr):
                return (
                    f"The ties rule differs: {rule.capitalize()}'s gives QC's value. "
                    "The default is Breslow's rule in SAS and Efron's rule in R."
                )
        return ""

    def _refit_with_other_ties(self, analysis: str) -> tuple[str, float]:
        options, path = self._analyses[analysis], self._folder / model_data_name(analysis, self._outputs)
        rule = "breslow" if options.get("ties") == "efron" else "efron"
        if not path.is_file():
            return rule, math.nan
        rows = pd.read_csv(path, keep_default_na=False)
        if "imputation" in rows:
            return rule, math.nan
        terms = tuple(options["covariates"])
        variables = {}
        for name in {factor.name for term in terms for factor in resolve_term(term, rows)}:
            column = rows[name if name in rows else f"{name}_ADSL"]
            codes, levels = pd.factorize(column)
            is_number = column.dtype.kind in "if"
            variables[name] = Variable(
                name, "", np.array(column if is_number else codes, dtype=float), None if is_number else tuple(levels)
            )
        covariates = (
            Covariates(rows["USUBJID"].tolist(), variables).design(np.arange(len(rows)), terms, (), None, True).matrix
        )
        design = np.ascontiguousarray(
            np.column_stack((rows["arm"], rows.filter(regex="^term_"), covariates)), dtype=float
        )
        start, stop, weight = (np.array(rows[name], dtype=float) for name in ("start", "stop", "weight"))
        try:
            fit = fit_cox(
                design,
                stop,
                np.array(rows["event"] == 1),
                np.array(rows["stratum"], dtype=np.int64),
                start=start,
                weight=weight,
                ties=rule,
            )
        except EstimationError:
            return rule, math.nan
        return rule, float(fit.coefficients[0])
