"""Weight the external controls, as one group, to the means of a group in the trial."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from trialswitch.plugin import (
    ALIASED,
    CONTROL,
    EXPERIMENTAL,
    BalancingProblem,
    Caution,
    Diagnostic,
    DiagnosticTable,
    Estimate,
    EstimationError,
    Flags,
    Floats,
    Ints,
    Key,
    LogisticFit,
    Message,
    Review,
    Rows,
    Trial,
    Use,
    Value,
    balancing_weights,
    cox_estimate,
    fit_logistic,
    uses,
)
from trialswitch_plugins.donors.balance import BalanceColumns, BalanceOptions, MatchOptions
from trialswitch_plugins.donors.balance_checks import (
    ExternalBalance,
    Group,
    add_to_balance,
    balance_diagnostics,
    closer_balance,
    penalty_diagnostics,
)
from trialswitch_plugins.donors.cohort_checks import pool_size_check, weight_histogram
from trialswitch_plugins.donors.donor_diagnostics import most_used_donors
from trialswitch_plugins.donors.likeness import Likeness
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.models import FittedModel, effective_size
from trialswitch_plugins.shared.wording import REFINED, the_arm

EXTERNAL_CONTROLS = "the external controls"
ALIGNED_METHOD = Key("method", "tvw"), " with ", REFINED


class PooledOptions(MatchOptions):
    """External controls enter the outcome model, so they need its variables too."""

    AFTER_PROGRESSION: ClassVar[bool] = False
    """Whether both groups consist of patients who progressed."""

    def variables(self) -> list[Use]:
        return [
            *uses("strata", self.strata, external=True, factor=True),
            *uses("covariates", self.covariates, external=True),
            *uses("balance", self.balance, external=True, after_progression=self.AFTER_PROGRESSION),
        ]


class PopulationOptions(BalanceOptions, PooledOptions):
    weighting: Literal["balance", "ipw"] = "balance"
    """`balance` finds weights that match the means. `ipw` uses propensity score weights: the odds, from a logistic
    model, of being in the trial's group rather than in the external cohort."""

    @model_validator(mode="after")
    def _cap_is_for_balancing(self) -> Self:
        if self.weighting == "ipw" and self.max_weight is not None:
            raise ValueError("`max_weight` caps balancing weights; remove it or use `weighting: balance`")
        return self


def with_external_controls(trial: Trial, kept: Flags, pool: Ints, weight: Floats | None = None) -> Rows:
    """Make the rows of the trial's `kept` subjects as randomised, and of the external controls in `pool`."""
    everyone = trial.everyone
    external = Rows(
        subject=pool,
        start=None if everyone.entry is None else everyone.entry[pool],
        stop=everyone.time[pool],
        event=everyone.event[pool],
        arm=np.full(len(pool), CONTROL),
        weight=weight,
    )
    return Rows.stack((Rows.of(trial).where(kept), external))


def cohort_cautions(trial: Trial) -> Iterator[Caution]:
    if trial.external is not None and trial.external.from_progression:
        message = Message(
            "The time origins differ: follow-up starts at progression in the external cohort, and at randomisation in "
            "the trial.",
            "This biases the hazard ratio in favour of the experimental arm.",
            ("Use ", ALIGNED_METHOD, ", which aligns the external controls on progression."),
        )
        yield Caution(message, assumption=assumptions.SAME_RECORDING)
    if EXPERIMENTAL in trial.switching_arms:
        finding = f"This method does not adjust for the switches in {the_arm(trial.arm_names[EXPERIMENTAL])}."
        yield Caution(Message(finding, "The result still includes the effect of those switches."))


def weighted_to(
    trial: Trial,
    options: PopulationOptions,
    name: str,
    target: Ints,
    pool: Ints,
    kept: Flags,
    further: Callable[[], Iterable[Diagnostic]],
) -> Estimate:
    """Weight the external controls in `pool` to the trial's `target` group, and add the trial's `kept` subjects.

    `name` is what the report calls the target, and `further` gives the method's own diagnostics.
    """
    if not len(target):
        raise EstimationError(f"The external controls cannot be weighted, because there are no patients in {name}.")
    columns = BalanceColumns(trial.everyone, options, target, pool)
    means, allowed = columns.target.mean(axis=0)[None, :], np.ones((1, len(pool)), dtype=bool)
    penalty, logistic = min(options.penalty), None

    def solve(penalty: float) -> Floats:
        return np.asarray(balancing_weights(means, columns.pool, allowed, penalty, options.max_weight)[0])

    if options.weighting == "ipw":
        logistic = fit_logistic(
            np.concatenate((columns.target, columns.pool)), np.arange(len(target) + len(pool)) < len(target)
        )
        probability = logistic.probability[len(target) :]
        share = probability / (1 - probability)
        share /= share.sum()
    else:
        share = solve(penalty)

    def trade_off(penalty: float) -> tuple[float, float]:
        weights = solve(penalty)
        return float(np.linalg.norm(weights @ columns.pool - means)), effective_size(weights)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from cohort_cautions(trial)
        size = effective_size(share)
        yield Value("pool", "External controls who could be used", len(pool), "count")
        yield Value("donors", "External controls with a weight above zero", int(np.count_nonzero(share)), "count")
        yield Value("effective_size", "Effective sample size of the external controls", size, "size")
        yield Value("weight_max", "Largest weight of an external control", len(target) * share.max())
        yield from pool_size_check(size, len(target) / 4)
        groups = Group.unweighted(name, target, columns.target), Group(EXTERNAL_CONTROLS, pool, columns.pool, share)
        advice = closer_balance(options) if logistic is None else ("Set ", Key("weighting", "balance"), ".")
        yield from balance_diagnostics(columns, *groups, advice)
        checks = ExternalBalance(trial, columns, pool, *groups, after_progression=options.AFTER_PROGRESSION)
        yield from checks.spread(add_to_balance)
        yield from checks.omitted(options.balance + options.covariates + options.strata, add_to_balance)
        yield most_used_donors(trial.everyone.subjects[pool], len(target) * share, who="External control")
        yield weight_histogram(len(target) * share)
        if logistic is None:
            yield BalancingProblem(
                targets=means,
                donors=columns.pool,
                allowed=allowed,
                penalty=penalty,
                max_weight=options.max_weight,
                weights=share[None, :],
            )
            yield from penalty_diagnostics(options.penalty, trade_off)
        else:
            yield from _propensity_model(columns, logistic, name)
        yield from Likeness(trial, options, penalty, uses_progression=options.AFTER_PROGRESSION).diagnostics()
        yield from further()

    return cox_estimate(trial, with_external_controls(trial, kept, pool, len(target) * share), options, diagnose)


def _propensity_model(columns: BalanceColumns, fit: LogisticFit, name: str) -> Iterator[Diagnostic]:
    """Report the logistic model in the variables' own units. One level of each variable is redundant, and left out."""
    model = FittedModel.logistic(fit, columns.names, np.arange(len(fit.probability)))
    kept, scale = model.state != ALIASED, np.append(1.0, columns.multiplier)
    model = replace(
        model,
        terms=list(compress(model.terms, kept)),
        coefficients=(model.coefficients * scale)[kept],
        se=(model.se * scale)[kept],
        state=model.state[kept],
        unit="patients",
        note=f"The model is of being in {name} rather than the external cohort. Standard errors are robust.",
    )
    for item in model.diagnostics("propensity_model", "Propensity score model"):
        yield replace(item, supplementary=True) if isinstance(item, DiagnosticTable) else item
