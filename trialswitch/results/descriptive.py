"""Summarise the data before any adjustment: analysis sets, switching, follow-up and baseline characteristics."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.derive.log import Derivation
from trialswitch.derive.timeline import Switchers
from trialswitch.estimator.diagnostics import Kind
from trialswitch.estimator.options import Options
from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.kernels.kaplan_meier import kaplan_meier
from trialswitch.results.stats import EXTERNAL, TOTAL, Presentation, Sheet
from trialswitch.results.survival import record_quartiles
from trialswitch.results.switchers import record_switchers
from trialswitch.trial.cohort import Cohort, Trial
from trialswitch.trial.covariates import Variable

NO_THERAPY = "(not recorded)"


@dataclass(frozen=True)
class Description:
    """The descriptive results. `cohorts` and `baseline_groups` are values of `group`, in the order of columns."""

    sheet: Sheet
    cohorts: tuple[str, ...]
    baseline_groups: tuple[str, ...]
    variables: tuple[Variable, ...]


def interval_options(defaults: Mapping[str, object] | None) -> Options:
    """Return the options of the descriptive confidence intervals, which follow the plan's `defaults`."""
    # A default that only a plugin's own option accepts does not apply here.
    with suppress(ValidationError):
        return Options.model_validate(
            {key: value for key, value in (defaults or {}).items() if key in ("conf_type", "alpha", "sides")}
        )
    return Options()


def describe_data(
    trial: Trial,
    checked: Mapping[str, CheckedCohort],
    presentation: Presentation,
    estimand: str = "",
    defaults: Mapping[str, object] | None = None,
) -> Description:
    """Describe a trial and how it was derived. `checked` has the trial under TOTAL, and any cohort under EXTERNAL."""
    sheet = Sheet(presentation, estimand)
    for group, own in checked.items():
        sheet.add("analysis_set", "in_dataset", own.population.in_dataset, "count", group)
        for reason, subjects in own.population.left_out.items():
            sheet.add("analysis_set", reason, len(subjects), "count", group)
        if own.population.undecided:
            sheet.add("analysis_set", "outside_for_missing", own.population.undecided, "count", group)
        sheet.add("analysis_set", "analysed", len(own.adsl), "count", group)
    record_derivations(sheet, {group: own.log.derivations for group, own in checked.items()})
    description = describe_subjects(sheet, trial, {group: own.unread for group, own in checked.items()}, defaults)
    _record_sources(sheet, trial, checked[TOTAL].timeline.switchers)
    return description


def describe_subjects(
    sheet: Sheet, trial: Trial, unread: Mapping[str, Collection[str]], defaults: Mapping[str, object] | None = None
) -> Description:
    """Describe the patients of a trial. `unread` has the times that could not be derived, by group."""
    # A single-arm trial has no column of controls.
    arms = {trial.arm_names[arm]: trial.arm == arm for arm in np.unique(trial.arm)}
    cohorts: dict[str, Cohort] = {name: trial.take(np.flatnonzero(members), None) for name, members in arms.items()}
    cohorts |= {TOTAL: trial} | ({EXTERNAL: trial.external} if trial.external else {})
    for group, cohort in cohorts.items():
        unknown = unread.get(EXTERNAL if group == EXTERNAL else TOTAL, ())
        _record_course(sheet, group, cohort, unknown, interval_options(defaults))
    record_switchers(sheet, trial)
    groups: dict[str, Ints] = {name: cohorts[name].row for name in arms}
    for arm in trial.switching_arms:
        for label, switched in (("switchers", True), ("non-switchers", False)):
            groups[f"{trial.arm_names[arm]} ({label})"] = trial.row[(trial.arm == arm) & (trial.switched == switched)]
    groups |= {EXTERNAL: trial.external.row} if trial.external else {}
    variables = tuple(trial.covariates.variables.values())
    for group, rows in groups.items():
        sheet.add("baseline", "n", len(rows), "count", group)
        for variable in variables:
            _record_baseline(sheet, group, variable, variable.values[rows])
    return Description(sheet, tuple(cohorts), tuple(groups), variables)


def record_derivations(sheet: Sheet, derivations: Mapping[str, Sequence[Derivation]]) -> None:
    for group, own in derivations.items():
        for derivation in own:
            for count in derivation.counts:
                sheet.add(f"derivation:{derivation.key}", "n", count.value, "count", group, count.name)


def _record_share(sheet: Sheet, variable: str, group: str, level: str, flags: Flags, known: bool = True) -> None:
    count = flags.sum() if known else math.nan
    sheet.add(variable, "n", count, "count", group, level)
    sheet.add(variable, "percent", 100 * count / len(flags) if len(flags) else math.nan, "percent", group, level)


def _summary(values: Floats) -> dict[str, float]:
    if not len(values):
        return dict.fromkeys(("median", "q1", "q3", "min", "max"), math.nan)
    # SAS's default definition of a percentile.
    q1, median, q3 = np.quantile(values, [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
    return {"median": median, "q1": q1, "q3": q3, "min": values.min(), "max": values.max()}


def _record_course(sheet: Sheet, group: str, cohort: Cohort, unread: Collection[str], options: Options) -> None:
    """Record progression, switching, events and follow-up. A count of an `unread` time is not estimable, not zero."""
    sheet.add("course", "n", len(cohort), "count", group)
    shares = {"events": cohort.event, "progressed": cohort.progressed}
    if isinstance(cohort, Trial):
        shares |= {"switched": cohort.switched, "events_after_switch": cohort.switched & cohort.event}
        times = {"time_to_switch": cohort.switch, "progression_to_switch": cohort.switch - cohort.progression}
        for variable, values in times.items():
            for name, value in _summary(values[~np.isnan(values)]).items():
                sheet.add(variable, name, value, "time", group)
    if cohort.ignored_switch is not None:
        shares["switch_ignored"] = cohort.ignored_switch
    for level, flags in shares.items():
        known = level == "events" or ("progression" if level == "progressed" else "switch") not in unread
        _record_share(sheet, "course", group, level, flags, known)
    for variable, event in (("observed_survival", cohort.event), ("follow_up", ~cohort.event)):
        record_quartiles(sheet, variable, group, kaplan_meier(cohort.time, event, start=cohort.entry), options)


def _record_sources(sheet: Sheet, trial: Trial, sources: Sequence[Switchers]) -> None:
    """Count the switchers by source, if there are several, and by therapy, the most frequent first."""
    groups = {trial.arm_names[arm]: trial.arm == arm for arm in np.unique(trial.arm)} | {TOTAL: trial.arm >= 0}
    for number, source in enumerate(sources, 1):
        shares = {("switch_source", str(number)): source.members} if len(sources) > 1 else {}
        if source.therapy is not None:
            counts = Counter(source.therapy[source.members])
            for therapy in sorted(counts, key=lambda name: (not name, -counts[name], name)):
                shares[f"switch_therapy:{number}", therapy or NO_THERAPY] = source.members & (source.therapy == therapy)
        for (variable, level), flags in shares.items():
            for group, members in groups.items():
                _record_share(sheet, variable, group, level, flags[members])


def _record_baseline(sheet: Sheet, group: str, variable: Variable, values: Floats) -> None:
    name, known = f"baseline:{variable.name}", np.sort(values[~np.isnan(values)])
    sheet.add(name, "missing", len(values) - len(known), "count", group)
    if not len(known):
        return
    if variable.levels is not None:
        for code, level in enumerate(variable.levels):
            _record_share(sheet, name, group, level, values == code)
        return
    distinct = np.unique(variable.values[~np.isnan(variable.values)])
    if len(distinct) == 2:
        for value in distinct:
            _record_share(sheet, name, group, f"{value:.15g}", values == value)
    spread = known.std(ddof=1) if len(known) > 1 else math.nan
    # One decimal suits ages and sizes; ratios and the like need more. All groups decide, so that a row has one format.
    kind: Kind = "size" if np.abs(distinct).max() >= 10 or not (distinct % 1).any() else "number"
    for stat_name, value in ({"mean": known.mean(), "sd": spread} | _summary(known)).items():
        sheet.add(name, stat_name, value, kind, group)
