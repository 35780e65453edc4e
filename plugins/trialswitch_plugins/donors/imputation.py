"""Multiple imputation of switchers' outcomes from donors, external or from the same arm."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    MAX_IMPUTATIONS,
    Diagnostic,
    Estimate,
    EstimationError,
    Flags,
    Floats,
    Ints,
    Matrix,
    Note,
    Options,
    Review,
    Rows,
    Trial,
    Use,
    kernel,
    pooled_estimate,
    uses,
)
from trialswitch_plugins.donors.balance import BalanceColumns
from trialswitch_plugins.donors.donor_diagnostics import donor_diagnostics
from trialswitch_plugins.donors.external_donors import ExternalDonorOptions, external_diagnostics, external_donors
from trialswitch_plugins.donors.matching import DonorRules, Donors, Window, make_pool, match, within_window
from trialswitch_plugins.shared.observed import nothing_to_adjust


class ImputationOptions(Options):
    imputations: int = Field(default=100, ge=2, le=MAX_IMPUTATIONS)
    """Completed datasets."""


class ExternalImputationOptions(ImputationOptions, ExternalDonorOptions):
    """For `wrsi` and `wkmi`."""


class InternalImputationOptions(ImputationOptions, DonorRules):
    window: Window = "band"
    """How near a donor's progression must rank to the switcher's."""
    neighbors: int | None = Field(default=10, ge=1)
    """Keep only this many donors, the nearest in the scaled `balance` variables."""

    def variables(self) -> list[Use]:
        return super().variables() + uses("balance", self.balance, longitudinal=True, scope="switching_arms")


@kernel
def _draw(weights: Matrix, event: Flags, uniform: Matrix, from_curve: bool) -> tuple[Ints, Flags]:
    """For each uniform draw (imputations × switchers) a donor, -1 if there is none, and whether they died.

    Both kinds of draw take the first donor at whom a falling curve is at or below the draw: the donors'
    Kaplan-Meier curve, or simply the weight that remains.
    """
    draws, switchers = uniform.shape
    donor, died = np.empty(draws * switchers, np.int64), np.zeros(draws * switchers, np.bool_)
    used, remaining, curve = np.empty(len(event), np.int64), np.empty(len(event) + 1), np.empty(len(event))
    for i in range(switchers):
        count = 0
        for j in range(len(event)):
            used[count] = j
            count += weights[i, j] > 0
        remaining[count], survival = 0.0, 1.0
        for k in range(count - 1, -1, -1):
            remaining[k] = remaining[k + 1] + weights[i, used[k]]
        for k in range(count):
            survival *= remaining[k + 1] / remaining[k] if event[used[k]] or not from_curve else 1.0
            curve[k] = survival
        for m in range(draws):
            k = 0
            while k < count and curve[k] > uniform[m, i]:
                k += 1
            donor[m * switchers + i] = used[min(k, count - 1)] if count else -1
            died[m * switchers + i] = k < count and event[used[k]]
    return donor, died


def impute(donors: Donors, uniform: Matrix, from_curve: bool, stretch: float = 1.0) -> tuple[Floats, Flags]:
    """A time and a status for each draw. A switcher without donors is censored at the switch."""
    donor, died = _draw(donors.weights, donors.pool.event, uniform, from_curve)
    switcher = np.tile(np.arange(uniform.shape[1]), len(uniform))
    time = np.where(donor >= 0, donors.end_of_follow_up(switcher, donor, stretch), donors.pool.switch[switcher])
    return time.reshape(uniform.shape), died.reshape(uniform.shape)


def _as_observed(trial: Trial, imputations: int) -> tuple[Floats, Flags]:
    return np.tile(trial.time, (imputations, 1)), np.tile(trial.event, (imputations, 1))


def _completed(trial: Trial, time: Floats, event: Flags) -> list[Rows]:
    return [Rows.of(trial, *dataset) for dataset in zip(time, event, strict=True)]


def impute_from_external(
    trial: Trial, options: ExternalImputationOptions, rng: np.random.Generator, *, from_curve: bool
) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    donors = external_donors(trial, options)
    who = donors.pool.switchers
    time, event = _as_observed(trial, options.imputations)
    uniform = rng.random((options.imputations, len(who)))
    time[:, who], event[:, who] = impute(donors, uniform, from_curve, options.donor_time_factor)
    return pooled_estimate(
        trial,
        _completed(trial, time, event),
        options,
        lambda review: external_diagnostics(trial, options, donors, review),
    )


class _OwnArm:
    """An arm's non-switchers who progressed, as equally weighted donors for its switchers."""

    def __init__(self, trial: Trial, options: InternalImputationOptions, arm: int) -> None:
        self._trial, self._options = trial, options
        self.switchers = np.flatnonzero((trial.arm == arm) & trial.switched)
        self.candidates = np.flatnonzero((trial.arm == arm) & trial.progressed & ~trial.switched)
        if not len(self.candidates):
            raise EstimationError(
                f"Everybody who progressed in the arm {trial.arm_names[arm]} switched, so there are no donors."
            )
        self._columns = BalanceColumns(trial, options, self.switchers, self.candidates)

    def donors(self, candidates: Ints) -> Donors:
        pool = make_pool(self._trial, self._options, self.switchers, candidates)
        allowed, widened = within_window(pool, self._options)
        covariates = self._columns.pool[self.candidates.searchsorted(pool.subject)]
        matches = match(pool, self._options, self._columns, covariates, allowed)
        allowed = np.concatenate([one.allowed for one in matches])
        return Donors(pool, self._columns, matches, widened, allowed / np.maximum(allowed.sum(axis=1), 1)[:, None])


def impute_from_own_arm(
    trial: Trial, options: InternalImputationOptions, rng: np.random.Generator, *, from_curve: bool
) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    arms = {arm: _OwnArm(trial, options, arm) for arm in trial.switching_arms}
    time, event = _as_observed(trial, options.imputations)
    for index in range(options.imputations):
        for own in arms.values():
            # Resampling the pool carries its sampling error into the variance between imputations.
            donors = own.donors(rng.choice(own.candidates, len(own.candidates)))
            uniform = rng.random((1, len(own.switchers)))
            time[index, own.switchers], event[index, own.switchers] = impute(donors, uniform, from_curve)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield Note("The donor diagnostics describe the pool as observed; each imputation resamples it.")
        if not options.balance:
            yield Note("Without `balance`, donors are matched on the time of progression alone.")
        for arm, own in arms.items():
            yield from donor_diagnostics(trial, options, own.donors(own.candidates), trial.arm_names[arm])

    return pooled_estimate(trial, _completed(trial, time, event), options, diagnose)
