"""An analysis repeated within each level of a variable."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.apply import Application, stream
from trialswitch.estimator.curves import AdjustedCurves, Horizons
from trialswitch.estimator.diagnostics import Caution
from trialswitch.estimator.effect import Effect
from trialswitch.results.counts import Counts
from trialswitch.results.stats import Sheet

MISSING_LEVEL = "(missing)"


def record_effect(sheet: Sheet, variable: str, effect: Effect | None, group: str = "", level: str = "") -> None:
    """The hazard ratio and its interval; not estimable if there is no effect."""
    log_hr, se, lower, upper = (effect.log_hr, effect.se, effect.lower, effect.upper) if effect else (math.nan,) * 4
    for name, value in (("hr", log_hr), ("hr_lower", lower), ("hr_upper", upper)):
        sheet.add(variable, name, math.exp(value) if value < 700 else math.nan, "ratio", group, level)
    sheet.add(variable, "log_hr", log_hr, "number", group, level)
    sheet.add(variable, "se", se, "number", group, level)


def record_subgroups(sheet: Sheet, application: Application, name: str, said: Collection[str]) -> Iterator[Caution]:
    """The whole estimation is repeated, on the same level of the external cohort too.

    Each level passes on its warnings, except those already `said` of the whole analysis.
    """
    from scipy.special import chdtrc

    trial = application.trial
    variable = trial.covariates[name].as_factor()
    effects = []
    for code, level in enumerate(variable.levels or ()):
        members = np.flatnonzero(variable.values[trial.row] == code)
        if not len(members):
            continue
        external = trial.external and trial.external.select(np.flatnonzero(variable.values[trial.external.row] == code))
        seed = stream(application.seed, name, level)
        within = replace(application, trial=trial.take(members, external), seed=seed, horizons=None, brief=True)
        effect, warnings = None, []
        try:
            warnings = [item for item in within.diagnostics() if isinstance(item, Caution)]
            effects.append(effect := within.effect)
        except EstimationError as error:
            yield Caution(f"Subgroup {name} = {level} is not estimable. {error}")
        for warning in warnings:
            own = warning.terms and all(name in re.split(r": | \* ", term) for term in warning.terms)
            if warning.text not in said and not own:
                yield Caution(f"Subgroup {name} = {level}: {warning.text}")
        sheet.add("subgroup", "n", len(members), "count", name, level)
        record_effect(sheet, "subgroup", effect, name, level)
        if effect and (adjusted := AdjustedCurves.of(within.estimate.rows, Horizons())):
            for arm, datasets, curve in zip(("control", "experimental"), adjusted.rows, adjusted.curves, strict=True):
                counts = Counts(within.trial, datasets)
                sheet.add("subgroup", f"{arm}_n", counts.subjects, "count", name, level)
                sheet.add("subgroup", f"{arm}_events", counts.events, "count", name, level)
                sheet.add("subgroup", f"{arm}_median", curve.quantile(0.5, 0.05, "plain")[0], "time", name, level)
    if missing := int(np.isnan(variable.values[trial.row]).sum()):
        sheet.add("subgroup", "n", missing, "count", name, MISSING_LEVEL)
        record_effect(sheet, "subgroup", None, name, MISSING_LEVEL)
    usable = np.array([(effect.log_hr, effect.se**-2) for effect in effects if effect.se > 0]).reshape(-1, 2)
    p_value = math.nan
    if len(usable) > 1:
        log_hr, precision = usable.T
        p_value = chdtrc(len(usable) - 1, precision @ (log_hr - np.average(log_hr, weights=precision)) ** 2)
    sheet.add("subgroup", "p_heterogeneity", p_value, "p", name)
