"""External controls as one group, weighted to the means of a group in the trial."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from trialswitch.plugin import (
    ALIASED,
    CONTROL,
    ESTIMATED,
    EXPERIMENTAL,
    BalancingProblem,
    Caution,
    Diagnostic,
    Estimate,
    EstimationError,
    Flags,
    Floats,
    Ints,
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
from trialswitch_plugins.donors.balance import (
    BalanceColumns,
    BalanceOptions,
    MatchOptions,
    balance_diagnostics,
    penalty_diagnostics,
)
from trialswitch_plugins.donors.cohort_checks import likeness_checks, pool_size_check
from trialswitch_plugins.donors.donor_diagnostics import most_used_donors
from trialswitch_plugins.shared.models import effective_size, model_cautions


class PooledOptions(MatchOptions):
    """External controls enter the outcome model, so they need its variables too."""

    def variables(self) -> list[Use]:
        return [
            *uses("strata", self.strata, external=True, factor=True),
            *uses("covariates", self.covariates, external=True),
            *uses("balance", self.balance, external=True),
        ]


class PopulationOptions(BalanceOptions, PooledOptions):
    weighting: Literal["balance", "ipw"] = "balance"
    """Balancing weights, or the odds from a logistic model of target against pool."""

    @model_validator(mode="after")
    def _cap_is_for_balancing(self) -> Self:
        if self.weighting == "ipw" and self.max_weight is not None:
            raise ValueError("`max_weight` caps balancing weights; remove it or use `weighting: balance`")
        return self


def with_external_controls(trial: Trial, kept: Flags, pool: Ints, weight: Floats | None = None) -> Rows:
    """The trial's `kept` subjects as randomised, and the pool as controls."""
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
        yield Caution(
            "The time origins differ: the external cohort's clock starts at progression and the trial's at "
            "randomisation, which favours the experimental arm. The methods that align donors avoid this."
        )
    if EXPERIMENTAL in trial.switching_arms:
        yield Caution(f"Switching in the arm {trial.arm_names[EXPERIMENTAL]} is not adjusted for by this method.")


def weighted_to(
    trial: Trial,
    options: PopulationOptions,
    target: Ints,
    pool: Ints,
    kept: Flags,
    further: Callable[[], Iterable[Diagnostic]],
) -> Estimate:
    """Weight the pool to the target's means and size, and analyse it with the trial's `kept` subjects.

    `further` gives the method's own diagnostics.
    """
    if not len(pool):
        raise EstimationError("No external control has an observed progression. Check `external.progression`.")
    if not len(target):
        raise EstimationError("There is nobody in the trial to weight the external controls to.")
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
        yield Value("pool", "External controls in the pool", len(pool), "count")
        yield Value("donors", "External controls with weight", int(np.count_nonzero(share)), "count")
        yield Value("effective_size", "Effective sample size", size, "size")
        yield Value("weight_max", "Largest weight", len(target) * share.max())
        balanced = logistic is None
        remedy = "Raise `penalty`, set `max_weight`, or balance" if balanced else "Balance"
        yield from pool_size_check(trial, size, len(target) / 4, f"{remedy} fewer variables, or use a larger cohort.")
        remedy = "Raise those variables' `importance`" if balanced else "Use `weighting: balance`"
        advice, where = f"{remedy}, or use a cohort that overlaps more.", f"in the arm {trial.arm_names[CONTROL]}"
        yield from balance_diagnostics(columns, means[0], share @ columns.pool, where, advice)
        yield most_used_donors(trial.everyone.subjects[pool], len(target) * share)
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
            # One indicator per level is redundant by design, so only separation is worth a word.
            yield from model_cautions(
                "Membership model", columns.names, np.where(logistic.state == ALIASED, ESTIMATED, logistic.state)
            )
        yield from likeness_checks(trial, options, penalty)
        yield from further()

    return cox_estimate(trial, with_external_controls(trial, kept, pool, len(target) * share), options, diagnose)
