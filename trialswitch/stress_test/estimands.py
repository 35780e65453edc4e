"""For each estimand of a plan: its fitted model, and its analyses as the simulated trials can take them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trialswitch.engine.prepare import Prepared
from trialswitch.errors import EstimationError, first_few
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.options import extrapolation_of
from trialswitch.files import sha256
from trialswitch.results.run import DescribedEstimand
from trialswitch.simulation.replicates import Analyses
from trialswitch.stress_test.model import Model, fit_model
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Covariates, Variable

MOST_IMPUTATIONS = 10


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """`name` is empty for the plan's own estimand. `changes` say, by id, what an analysis runs without.

    `fingerprint` is of what the model was fitted to, which unlike its parameters is the same on every processor.
    """

    name: str
    trial: Trial
    model: Model
    analyses: Analyses
    changes: dict[str, str]
    fingerprint: str


def _pooled(trials: Sequence[Trial], further: Sequence[Variable]) -> Trial:
    """The fullest of the analyses' trials, with every variable that any of them uses, and the `further` ones."""
    largest = max(trials, key=lambda own: (own.external is not None, len(own.everyone)))
    size, variables = len(largest.covariates.subjects), dict[str, Variable]()
    for variable in (*(own for trial in trials for own in trial.covariates.variables.values()), *further):
        # The trial's subjects come first in every one of them.
        values = np.r_[variable.values, np.full(size, np.nan)][:size]
        held = variables.get(variable.name)
        if held is None or _rank(variable) > _rank(held):
            variables[variable.name] = replace(variable, values=values, history=None)
    covariates = Covariates(largest.covariates.subjects.tolist(), variables)
    return replace(
        largest, covariates=covariates, external=largest.external and replace(largest.external, covariates=covariates)
    )


def _fingerprint(trial: Trial, strata: Sequence[str]) -> str:
    everyone, names = trial.everyone, list(trial.covariates.variables)
    columns = [trial.arm, trial.switch, trial.cutoff, everyone.time, everyone.event, everyone.recorded_progression]
    columns += [everyone.variable(name).values for name in names]
    return sha256(repr((strata, names, np.concatenate(columns).round(6).tolist())).encode())


def _rank(variable: Variable) -> tuple[int, bool]:
    """A number can serve as a factor too, but not the other way."""
    return int(np.count_nonzero(~np.isnan(variable.values))), variable.levels is None


class _Lightened(NamedTuple):
    """The method as it is simulated, the options that differ, and a sentence on what it lacks."""

    method: Method
    lowered: list[str]
    change: str


def _lightened(analysis: Analysis, method: Method, trial: Trial) -> _Lightened:
    options, update, lacks = method.options, dict[str, object](), list[str]()
    if options.bootstrap:
        update["bootstrap"], lacks = 0, ["its bootstrap"]
    if getattr(options, "imputations", 0) > MOST_IMPUTATIONS:
        update["imputations"] = MOST_IMPUTATIONS
        lacks.append(f"its imputations after the first {MOST_IMPUTATIONS}")
    if extrapolation_of(options):
        update["extrapolate"] = None
        lacks.append("its extrapolation")
    if measured := [name for name, own in trial.covariates.variables.items() if own.history is not None]:
        lacks.append(f"the longitudinal measurements of {first_few(measured)} after baseline")
    lacks += ["its `tau`"] * bool(options.tau)
    lacks += ["its subgroups"] * bool(analysis.plan.subgroups)
    lacks += ["any end of exposure before the end of follow-up"] * ("trial.exposure_end" in method.needs)
    said = f"Runs without {', and without '.join(lacks)}." if lacks else ""
    return _Lightened(replace(method, options=options.model_copy(update=update)), list(update), said)


def _obstacles(estimand: DescribedEstimand, prepared: Prepared) -> Iterator[str]:
    plan = estimand.trial
    if not plan.arms.control:
        yield "A single-arm trial has no controls to fit the model to."
    for key in ("progression", "switch"):
        if getattr(plan, key) is None:
            yield f"The model needs the plan key `trial.{key}`. Fill it in."
    if prepared.presentation.unit is None:
        yield "The model counts in days, and the data's unit is unknown. Give `trial.time_unit`."


def fit_estimand(estimand: DescribedEstimand, prepared: Prepared, chosen: Collection[str]) -> Fitted:
    """The model rests on all of its analyses, so that it does not depend on which are `chosen` to run.

    Raises EstimationError with the reason if it cannot be simulated.
    """
    if obstacles := list(_obstacles(estimand, prepared)):
        raise EstimationError(" ".join(obstacles))
    methods = [
        (own, own.method) for own in prepared.analyses if own.id in estimand.analyses and isinstance(own.method, Method)
    ]
    trials = {own.id: prepared.selections[own.id].trial for own, _ in methods}
    lightened = {own.id: _lightened(own, method, trials[own.id]) for own, method in methods if own.id in chosen}
    described = estimand.description.variables if estimand.description else ()
    trial = _pooled(list(trials.values()), [own for own in described if own.name in prepared.plan.report.baseline])
    strata = methods[0][1].options.strata
    with np.errstate(all="ignore"):
        model = fit_model(trial, strata)
    return Fitted(
        name=estimand.name if estimand.description else estimand.analyses[0],
        trial=trial,
        model=model,
        analyses=Analyses(
            methods={name: own.method for name, own in lightened.items()},
            lowered={name: own.lowered for name, own in lightened.items()},
        ),
        changes={name: own.change for name, own in lightened.items() if own.change},
        fingerprint=_fingerprint(trial, strata),
    )
