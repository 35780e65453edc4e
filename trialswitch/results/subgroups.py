"""An analysis repeated within each level of a variable."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.apply import Application, stream
from trialswitch.estimator.curves import arm_rows
from trialswitch.estimator.diagnostics import Caution
from trialswitch.estimator.effect import Effect
from trialswitch.estimator.outcome import NoHazardRatio
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.kaplan_meier import pool_curves
from trialswitch.messages import Message, Var
from trialswitch.results.counts import Counts
from trialswitch.results.stats import Sheet
from trialswitch.trial.cohort import Trial

MISSING_LEVEL = "(missing)"


def record_effect(sheet: Sheet, variable: str, effect: Effect | None, group: str = "", level: str = "") -> None:
    """Record a hazard ratio and its interval, or NE if there is no effect."""
    log_hr, se, lower, upper = (effect.log_hr, effect.se, effect.lower, effect.upper) if effect else (math.nan,) * 4
    for name, value in (("hr", log_hr), ("hr_lower", lower), ("hr_upper", upper)):
        sheet.add(variable, name, math.exp(value) if value < 700 else math.nan, "ratio", group, level)
    sheet.add(variable, "log_hr", log_hr, "number", group, level)
    sheet.add(variable, "se", se, "number", group, level)


def record_subgroups(sheet: Sheet, application: Application, name: str, said: Collection[str]) -> Iterator[Caution]:
    """Repeat the whole estimation within each level of a variable, in the external cohort too.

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
        effect, warnings, rows = None, [], list[Rows]()
        opening = ("In the subgroup in which ", Var(name), f" is {level}: ")
        try:
            rows = list(within.estimate.rows)
            warnings = [item for item in within.diagnostics() if isinstance(item, Caution)]
            effects.append(effect := within.effect)
        except EstimationError as error:
            yield Caution(error.message.after((opening, "the hazard ratio is not estimable. ")))
            # An estimator may fit other Cox models on the way, whose rows are not the analysis's.
            if isinstance(error, NoHazardRatio) and error.options is within.estimator_options:
                rows = list(error.rows)
        for warning in warnings:
            own = warning.terms and all(name in re.split(r": | \* ", term) for term in warning.terms)
            if warning.text not in said and not own:
                yield Caution(Message.of(warning.text).after(opening))
        sheet.add("subgroup", "n", len(members), "count", name, level)
        record_effect(sheet, "subgroup", effect, name, level)
        _record_arms(sheet, within.trial, rows, name, level)
    if missing := int(np.isnan(variable.values[trial.row]).sum()):
        sheet.add("subgroup", "n", missing, "count", name, MISSING_LEVEL)
        record_effect(sheet, "subgroup", None, name, MISSING_LEVEL)
    usable = np.array([(effect.log_hr, effect.se**-2) for effect in effects if effect.se > 0]).reshape(-1, 2)
    p_value = math.nan
    if len(usable) > 1:
        log_hr, precision = usable.T
        p_value = chdtrc(len(usable) - 1, precision @ (log_hr - np.average(log_hr, weights=precision)) ** 2)
    sheet.add("subgroup", "p_heterogeneity", p_value, "p", name)


def _record_arms(sheet: Sheet, trial: Trial, completed: Sequence[Rows], name: str, level: str) -> None:
    """Record each arm's counts and median. If the adjustment itself failed, only the observed counts are known."""
    if not completed:
        sheet.add("subgroup", "as_observed", 1, "count", name, level)
    for arm, stem in enumerate(("control", "experimental")):
        datasets = [own for rows in completed or [Rows.of(trial)] if len(own := arm_rows(rows.validated(), arm))]
        counts, median = Counts(trial, datasets) if datasets else None, math.nan
        if datasets and completed:
            median = pool_curves([rows.curve() for rows in datasets]).quantile(0.5, 0.05, "plain")[0]
        sheet.add("subgroup", f"{stem}_n", counts.subjects if counts else 0, "count", name, level)
        sheet.add("subgroup", f"{stem}_events", counts.events if counts else 0, "count", name, level)
        sheet.add("subgroup", f"{stem}_median", median, "time", name, level)
