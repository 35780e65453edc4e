"""Look for measured confounders that a method's model leaves out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialswitch.plugin import (
    ALIASED,
    Caution,
    Diagnostic,
    DiagnosticTable,
    EstimationError,
    Flags,
    Floats,
    Ints,
    Key,
    Matrix,
    Measure,
    Message,
    Trial,
    Value,
    Var,
    fit_cox,
    normal_p,
)
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.phases import AFTER, Phase, around_progression, from_randomisation, log_time
from trialswitch_plugins.shared.variants import VariantOptions
from trialswitch_plugins.shared.wording import REFINED, p_text, the_arm

_LEVEL, _EVENTS_PER_COLUMN, _SHARE_OF_SWITCHES, _MOST_LEVELS = 0.05, 5, 0.2, 20


@dataclass(frozen=True)
class _Model:
    """The rows of a Cox model to which candidates are added, one at a time."""

    subject: Ints
    start: Floats
    stop: Floats
    event: Flags
    stratum: Ints
    matrix: Matrix

    @classmethod
    def of(cls, trial: Trial, phase: Phase, terms: tuple[str, ...], strata: Ints, *, updated: bool) -> _Model:
        member, start, stop, event = phase.rows(trial, terms if updated else ())
        matrix, subject = phase.design(trial, terms, member, start).matrix, phase.who[member]
        return cls(subject, phase.on_clock(member, start), phase.on_clock(member, stop), event, strata[subject], matrix)

    def _fit(self, matrix: Matrix, used: Flags) -> tuple[float, int]:
        fit = fit_cox(matrix[used], self.stop[used], self.event[used], self.stratum[used], start=self.start[used])
        return fit.loglik, int(np.count_nonzero(fit.state != ALIASED))

    @cached_property
    def _complete(self) -> Flags:
        return np.asarray(~np.isnan(self.matrix).any(axis=1))

    @cached_property
    def _null(self) -> tuple[float, int]:
        return self._fit(self.matrix, self._complete)

    def p_value(self, candidate: Matrix) -> float:
        """Test a candidate's columns, which have a row for each subject, by the likelihood ratio."""
        matrix = np.column_stack((self.matrix, candidate[self.subject]))
        used = np.asarray(~np.isnan(matrix).any(axis=1))
        if self.event[used].sum() < _EVENTS_PER_COLUMN * (candidate.shape[1] + 1):
            return math.nan
        try:
            null = self._null if used.sum() == self._complete.sum() else self._fit(self.matrix, used)
            loglik, parameters = self._fit(matrix, used)
        except EstimationError:
            return math.nan
        statistic, df = max(2 * (loglik - null[0]), 0.0), parameters - null[1]
        if df <= 1:
            return normal_p(math.sqrt(statistic)) if df == 1 else math.nan
        from scipy.special import chdtrc

        return float(chdtrc(df, statistic))


def _tests(
    trial: Trial, phase: Phase, terms: tuple[str, ...], strata: tuple[str, ...], candidates: list[Matrix]
) -> Matrix:
    """Return each candidate's p-values for switching in the phase, and for survival from its start.

    Both arms inform the second test, and each subject is censored at their switch.
    """
    origin = trial.recorded_progression if phase.name == AFTER else np.zeros(len(trial))
    who = np.flatnonzero(origin >= 0)
    end, died = np.fmin(trial.time, trial.switch), trial.event & ~trial.switched
    living = replace(phase, who=who, origin=origin[who], entry=origin[who], end=end[who], events=died[who])
    stratum = 2 * trial.strata(strata) + trial.arm
    models = (
        _Model.of(trial, phase, terms, stratum, updated=True),
        _Model.of(trial, living, terms, stratum, updated=False),
    )
    return np.array([[model.p_value(candidate) for candidate in candidates] for model in models])


def _confounding(p_values: Matrix) -> Flags:
    """Flag the candidates that predict both outcomes. Each test is corrected for the candidates that pass the other."""
    switching, survival = p_values
    passed = switching < _LEVEL / max(int((survival < _LEVEL).sum()), 1)
    # The test of survival has less power, and few variables predict switching without predicting survival.
    return np.asarray(passed & (survival < _LEVEL / max(passed.sum() / 2, 1)))


def omitted_confounders(
    trial: Trial, arm: int, options: VariantOptions, key: str, terms: tuple[str, ...], *, progression_time: bool
) -> Iterator[Diagnostic]:
    """Warn of each baseline variable in the plan that predicts switching and survival, given `terms` and the strata.

    `key` is the option that lists the terms. Unless the method allows for the `progression_time`, that is tested too.
    """
    others, name = trial.other_baseline, trial.arm_names[arm]
    modelled = {*trial.variables_in(terms), *options.strata}
    names = [
        own
        for own, variable in others.variables.items()
        if own not in modelled and len(variable.levels or ()) <= _MOST_LEVELS
    ]
    candidates = [others.design(trial.row, (own,), (), None, True).matrix for own in names]
    known = trial.progressed.any()
    phases = around_progression(trial, arm, progression_time=True) if known else [from_randomisation(trial, arm)]
    found: dict[str, Floats] = {}
    for phase in phases:
        if phase.events.sum() < _SHARE_OF_SWITCHES * trial.switched[trial.arm == arm].sum():
            continue
        if phase.name == AFTER and not progression_time:
            yield from _progression_time(trial, phase.on_time_alone(), name, options, terms)
        if names:
            p_values = _tests(trial, phase, terms, options.strata, candidates)
            found |= {names[index]: p_values[:, index] for index in np.flatnonzero(_confounding(p_values))}
            yield _table(phase, name, names, p_values)
    if names:
        yield Value("omitted_variables", "Other baseline variables tested as confounders", len(names), "count", name)
        label = "Other baseline variables that predict both switching and survival"
        yield Value("omitted_confounders", label, len(found), "count", name)
    for own, p_values in found.items():
        message = _message(name, Var(own), p_values, ("Add ", Var(own), " to ", Key(key), "."))
        yield Caution(message, terms=[own], assumption=assumptions.NO_CONFOUNDING)


def _progression_time(
    trial: Trial, phase: Phase, arm: str, options: VariantOptions, terms: tuple[str, ...]
) -> Iterator[Caution]:
    p_values = _tests(trial, phase, terms, options.strata, [log_time(trial.recorded_progression)[:, None]])[:, 0]
    if p_values[0] < 0.01 and p_values[1] < _LEVEL:
        advice = (
            ("Remove ", Key("progression_time", False), ".")
            if options.refined
            else ("Set ", REFINED, ", whose models after progression include the logarithm of that time.")
        )
        yield Caution(_message(arm, "the time of progression", p_values, advice), assumption=assumptions.NO_CONFOUNDING)


def _message(arm: str, variable: Var | str, p_values: Floats, advice: tuple[str | Key | Var, ...]) -> Message:
    return Message(
        (
            f"In {the_arm(arm)}, ",
            variable,
            f" predicts switching ({p_text(p_values[0])}). It also predicts survival ({p_text(p_values[1])}), and the "
            "adjustment does not allow for it.",
        ),
        "A confounder that is left out biases the adjusted hazard ratio.",
        advice,
    )


def _table(phase: Phase, arm: str, names: list[str], p_values: Matrix) -> DiagnosticTable:
    return DiagnosticTable(
        phase.named("confounder_tests"),
        f"Baseline variables outside the model, tested as confounders {phase.name}".strip(),
        "Variable",
        names,
        [
            Measure("p_switching", "Predicts switching (p-value)", p_values[0], "p"),
            Measure("p_survival", "Predicts survival (p-value)", p_values[1], "p"),
        ],
        "Likelihood ratio tests in Cox models that include the modelled variables. The model of survival uses both "
        "arms, and censors patients at their switch.",
        arm,
        listing=True,
        supplementary=True,
    )
