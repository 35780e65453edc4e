"""Multiple imputation of switchers' outcomes from donors, external or from the same arm."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    MAX_IMPUTATIONS,
    TIE,
    Diagnostic,
    Estimate,
    EstimationError,
    FlagMatrix,
    Flags,
    Floats,
    Ints,
    Key,
    Matrix,
    Message,
    Note,
    Options,
    Review,
    Rows,
    Trial,
    Use,
    pooled_estimate,
    uses,
)
from trialswitch_plugins.donors.balance import BalanceColumns
from trialswitch_plugins.donors.donor_diagnostics import donor_diagnostics
from trialswitch_plugins.donors.dropout import FOR_DROPOUT
from trialswitch_plugins.donors.external_donors import ExternalDonorOptions, external_diagnostics, external_donors
from trialswitch_plugins.donors.matching import MATERIAL, DonorRules, Donors, Window, make_pool
from trialswitch_plugins.donors.outcomes import Outcomes, replaced_rows
from trialswitch_plugins.donors.trace import donor_trace
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.confounders import omitted_confounders
from trialswitch_plugins.shared.dropout import informative_dropout
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.shared.switching import Switching, require_stand_ins
from trialswitch_plugins.shared.variants import against_refined
from trialswitch_plugins.shared.wording import REFINED, WITHOUT_NON_SWITCHERS, the_arm

_IF_IMBALANCED = (
    ("Raise the ", Key("importance"), " of these variables. "),
    ("Also report ", Key("method", "ipcw"), " with ", REFINED, ", which needs no close matches."),
)


class ImputationOptions(Options):
    imputations: int = Field(default=100, ge=2, le=MAX_IMPUTATIONS)
    """The number of completed datasets."""


class ExternalImputationOptions(ImputationOptions, ExternalDonorOptions):
    """The options of `wrsi` and `wkmi`."""


class InternalImputationOptions(ImputationOptions, DonorRules):
    window: Window = "band"
    """How close a donor's time of progression must rank to the switcher's. A donor is a patient in the same arm whose
    follow-up replaces the switcher's."""
    neighbors: int | None = Field(default=10, ge=1)
    """Keep only this many donors for each switcher: those who are nearest in the standardised `balance` variables."""

    def variables(self) -> list[Use]:
        balance = uses("balance", self.balance, longitudinal=True, scope="switching_arms", after_progression=True)
        return super().variables() + balance


class _Completed:
    """The trial's outcomes, once for each imputation."""

    def __init__(self, trial: Trial, imputations: int) -> None:
        self._trial = trial
        self._time, self._event = np.tile(trial.time, (imputations, 1)), np.tile(trial.event, (imputations, 1))

    def put(self, imputation: int, who: Ints, outcome: tuple[Floats, Flags]) -> None:
        self._time[imputation, who], self._event[imputation, who] = outcome

    def draw_refined(self, donors: Donors, outcomes: Outcomes, rng: np.random.Generator) -> None:
        """Draw outcomes and dropouts. Each donor's weights get a random factor, as in the Bayesian bootstrap."""
        pairs = donors.pairs
        for imputation in range(len(self._time)):
            perturbed = pairs.weight * rng.standard_exponential(len(self._trial.everyone))[pairs.subject]
            time, event = outcomes.draw(outcomes.probabilities(perturbed), rng.random(len(donors.switchers)))
            if outcomes.dropout is not None and len(outcomes.dropout.times):
                leaves = outcomes.dropout.draw(donors.start, rng.random(len(time)))
                time, event = np.minimum(time, leaves), event & (time <= leaves * (1 + TIE))
            self.put(imputation, donors.switchers, (time, event))

    def rows(self) -> list[Rows]:
        return [Rows.of(self._trial, *dataset) for dataset in zip(self._time, self._event, strict=True)]


def _published(donors: Donors, outcomes: Outcomes, from_curve: bool) -> Floats:
    return outcomes.probabilities(donors.pairs.weight) if from_curve else donors.pairs.weight


def impute_from_external(
    trial: Trial, options: ExternalImputationOptions, rng: np.random.Generator, *, from_curve: bool
) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    donors, completed = external_donors(trial, options), _Completed(trial, options.imputations)
    outcomes = Outcomes(trial, options, donors, options.donor_time_factor)
    if options.refined:
        completed.draw_refined(donors, outcomes, rng)
    else:
        probabilities = _published(donors, outcomes, from_curve)
        for imputation, uniform in enumerate(rng.random((options.imputations, len(donors.switchers)))):
            completed.put(imputation, donors.switchers, outcomes.draw(probabilities, uniform))

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        return external_diagnostics(trial, options, donors, review, pool_error=options.refined or options.bootstrap > 0)

    estimate = pooled_estimate(trial, completed.rows(), options, diagnose)
    estimate.trace = lambda: donor_trace(trial, options, [donors], options.donor_time_factor)
    return estimate


def _equally(targets: Matrix, donors: Matrix, allowed: FlagMatrix) -> Matrix:
    return np.asarray(allowed / np.maximum(allowed.sum(axis=1), 1)[:, None])


class _OwnArm:
    """Equally weighted donors from the switchers' own arm."""

    def __init__(self, trial: Trial, options: InternalImputationOptions, arm: int) -> None:
        require_stand_ins(trial, arm)
        self._trial, self._options, here = trial, options, trial.arm == arm
        self._switchers = np.flatnonzero(here & trial.switched)
        self.candidates = np.flatnonzero(here if options.refined else here & trial.progressed & ~trial.switched)
        if not len(self.candidates):
            finding = (
                f"In {the_arm(trial.arm_names[arm])}, every patient who progressed switched, so there are no donors."
            )
            raise EstimationError(Message(finding, advice=WITHOUT_NON_SWITCHERS))
        scaled_over = self.candidates[~trial.switched[self.candidates]]
        self._columns = BalanceColumns(trial, options, self._switchers, scaled_over)

    @cached_property
    def observed(self) -> Donors:
        """The donors before any resampling."""
        return self.donors(self.candidates)

    def donors(self, candidates: Ints) -> Donors:
        trial, options, switchers = self._trial, self._options, self._switchers
        if not options.refined:
            return Donors([make_pool(trial, options, switchers, candidates)], options, self._columns, _equally)
        progressed = ~np.isnan(trial.recorded_progression)
        pools = (
            make_pool(trial, options, switchers[progressed[switchers]], candidates[progressed[candidates]]),
            make_pool(trial, options, switchers[~progressed[switchers]], candidates, progressed=False),
        )
        return Donors(pools, options, self._columns, _equally)


def impute_from_own_arm(
    trial: Trial, options: InternalImputationOptions, rng: np.random.Generator, *, from_curve: bool
) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    arms = {arm: _OwnArm(trial, options, arm) for arm in trial.switching_arms}
    completed = _Completed(trial, options.imputations)
    for own in arms.values() if options.refined else ():
        donors = own.observed
        completed.draw_refined(donors, Outcomes(trial, options, donors), rng)
    for imputation in () if options.refined else range(options.imputations):
        for own in arms.values():
            # Resampling the pool carries its sampling error into the variance between imputations.
            donors = own.donors(rng.choice(own.candidates, len(own.candidates)))
            outcomes, uniform = Outcomes(trial, options, donors), rng.random(len(donors.switchers))
            completed.put(
                imputation, donors.switchers, outcomes.draw(_published(donors, outcomes, from_curve), uniform)
            )

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield Note("The diagnostics describe the donors as observed. Each imputation resamples or reweights them.")
        if not options.balance:
            yield Note("No variables were given to match on, so donors were matched on the time of progression alone.")
        causes: list[Message] = []
        for arm, own in arms.items():
            switching = Switching(trial, arm)
            yield from switching.positivity()
            yield from switching.timing()
            yield from donor_diagnostics(trial, options, own.observed, arm, _IF_IMBALANCED, switching.arm)
            yield from omitted_confounders(trial, arm, options, "balance", options.balance, progression_time=True)
            causes += switching.died_waiting(
                "Switchers had to survive that interval, and the donors include patients who did not, so the "
                "treatment effect may be overestimated."
            )
            causes += switching.switched_first("Their donors had progressed, which biases their imputed survival.")
        yield from informative_dropout(trial, FOR_DROPOUT)
        if not np.isnan(trial.cutoff).any():
            difference = "donors who had not yet switched and are aligned on progression"
            assumption = assumptions.COMPARABLE_DONORS
            yield from against_refined(review, options, causes, MATERIAL, difference=difference, assumption=assumption)

    def expected() -> Rows:
        return replaced_rows(trial, options, [own.observed for own in arms.values()])

    estimate = pooled_estimate(
        trial, completed.rows(), options, diagnose, expected=expected if options.refined else None
    )
    estimate.trace = lambda: donor_trace(trial, options, [own.observed for own in arms.values()])
    return estimate
