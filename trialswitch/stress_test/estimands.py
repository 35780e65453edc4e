"""Prepare one estimand of a plan: fit its model, and adapt its analyses to the simulated trials."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trialswitch.engine.prepare import Prepared
from trialswitch.errors import EstimationError
from trialswitch.estimator.binding import Analysis, Method, with_variations
from trialswitch.estimator.options import extrapolation_of
from trialswitch.files import sha256
from trialswitch.messages import Key, Message, Phrase, Var, listing
from trialswitch.results.run import DescribedEstimand
from trialswitch.simulation.replicates import Analyses
from trialswitch.stress_test.model import Model, fit_model
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Covariates, Variable

MOST_IMPUTATIONS = 10


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """An estimand that is ready to simulate. `name` is empty for the plan's own.

    `changes` say, by id, how an analysis is simulated differently from the plan. `fingerprint` identifies the data that
    the analyses use, and `basis` all that the model was fitted to. Unlike the fitted parameters, both are the same on
    every processor.
    """

    name: str
    label: str
    endpoint: str
    trial: Trial
    model: Model
    analyses: Analyses
    changes: dict[str, Message]
    fingerprint: str
    basis: str


def sentences(parts: Sequence[Phrase]) -> Phrase:
    """Join sentences with spaces."""
    return tuple((" " * bool(place), part) for place, part in enumerate(parts))


def _pooled(trials: Sequence[Trial], further: Sequence[Variable]) -> Trial:
    """Return the largest of the analyses' trials, with every variable that any of them uses, and the `further` ones."""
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


def _fingerprint(trial: Trial, terms: Sequence[str]) -> str:
    everyone, names = trial.everyone, list(trial.covariates.variables)
    columns = [trial.arm, trial.switch, trial.cutoff, everyone.time, everyone.event, everyone.recorded_progression]
    columns += [everyone.variable(name).values for name in names]
    return sha256(repr((terms, names, np.concatenate(columns).round(6).tolist())).encode())


def _rank(variable: Variable) -> tuple[int, bool]:
    """Rank a reading of a variable by its completeness. A number can serve as a factor too, so it wins a tie."""
    return int(np.count_nonzero(~np.isnan(variable.values))), variable.levels is None


class _Lightened(NamedTuple):
    """The method as it is simulated, the options that differ from the plan's, and how the analysis differs."""

    method: Method
    lowered: list[str]
    change: Message


def _lightened(analysis: Analysis, method: Method, trial: Trial) -> _Lightened:
    """Turn off what takes long and does not change the estimate, and list what simulated trials lack."""
    options, update, skipped, lacks = method.options, dict[str, object](), list[Phrase](), list[Phrase]()
    if options.bootstrap:
        update["bootstrap"] = 0
        skipped.append("its bootstrap")
    if getattr(options, "imputations", 0) > MOST_IMPUTATIONS:
        update["imputations"] = MOST_IMPUTATIONS
        lacks.append(f"Only {MOST_IMPUTATIONS} imputations were used.")
    if extrapolation_of(options):
        update["extrapolate"] = None
        skipped.append("its extrapolation")
    skipped += ["its subgroups"] * bool(analysis.plan.subgroups)
    skipped += ["its sensitivity analyses"] * bool(analysis.plan.vary)
    if measured := [Var(name) for name, own in trial.covariates.variables.items() if own.history is not None]:
        lacks.append(
            (
                "Only baseline values of ",
                listing(measured),
                " were simulated, so time-varying confounding is not tested.",
            )
        )
    if method.needs & {"trial.exposure", "trial.exposure_end"}:
        lacks.append("Simulated patients never interrupt or stop a treatment, except to switch.")
    if options.tau:
        lacks.append("The restricted mean has the same horizon as in the other analyses.")
    if skipped:
        lacks.insert(0, ("To save time, the analysis was simulated without ", listing(skipped, "or"), "."))
    change = Message(sentences(lacks))
    return _Lightened(replace(method, options=options.model_copy(update=update)), list(update), change)


def _obstacles(estimand: DescribedEstimand, prepared: Prepared) -> Iterator[Message]:
    plan = estimand.trial
    if not plan.arms.control:
        yield Message("A single-arm trial has no control arm to which the model could be fitted.")
    for key in ("progression", "switch"):
        if getattr(plan, key) is None:
            yield Message(f"The model needs the {key} times.", advice=("Add ", Key(f"trial.{key}"), " to the plan."))
    if prepared.presentation.unit is None:
        yield Message(
            "The unit of time in the data is unknown.", advice=("Add ", Key("trial.time_unit"), " to the plan.")
        )


def _measured(trial: Trial, family: Sequence[Trial]) -> Trial:
    """Add every baseline variable that the plan names anywhere, whether or not an analysis models it."""
    named = (
        own for one in family for source in (one.covariates, one.other_baseline) for own in source.variables.values()
    )
    return _pooled([trial], list(named))


def fit_estimand(estimand: DescribedEstimand, prepared: Prepared, chosen: Collection[str]) -> Fitted:
    """Fit an estimand's model. It uses all of the estimand's analyses, so it does not depend on those `chosen` to run.

    Raises EstimationError with the reason if the estimand cannot be simulated.
    """
    if obstacles := list(_obstacles(estimand, prepared)):
        raise EstimationError(Message(sentences(obstacles)))
    methods = [
        (own, own.method) for own in prepared.analyses if own.id in estimand.analyses and isinstance(own.method, Method)
    ]
    trials = {own.id: prepared.selections[own.id].trial for own, _ in methods}
    lightened = {own.id: _lightened(own, method, trials[own.id]) for own, method in methods if own.id in chosen}
    described = estimand.description.variables if estimand.description else ()
    trial = _pooled(list(trials.values()), [own for own in described if own.name in prepared.plan.report.baseline])
    strata, family = methods[0][1].options.strata, with_variations(own for own, _ in methods)
    measured = _measured(trial, [prepared.selections[own.id].trial for own in family])
    terms = sorted({use.term for _, method in methods for use in method.options.variables() if use.term})
    with np.errstate(all="ignore"):
        model = fit_model(measured, strata, terms)
    return Fitted(
        name=estimand.name if estimand.description else estimand.analyses[0],
        label=(estimand.label or estimand.name) if estimand.description else estimand.endpoint,
        endpoint=estimand.endpoint,
        trial=measured,
        model=model,
        analyses=Analyses(
            methods={name: own.method for name, own in lightened.items()},
            lowered={name: own.lowered for name, own in lightened.items()},
            all_named=True,
        ),
        changes={name: own.change for name, own in lightened.items() if own.change},
        fingerprint=_fingerprint(trial, strata),
        basis=_fingerprint(measured, terms),
    )
