"""Weight external controls to each switcher: the first step of `wrsi`, `wkmi` and `tvw`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from trialswitch.plugin import (
    CONTROL,
    BalancingProblem,
    Caution,
    Diagnostic,
    EstimationError,
    Key,
    Message,
    Need,
    Note,
    Options,
    Phrase,
    Review,
    Trial,
    Use,
    Value,
    balancing_weights,
    uses,
)
from trialswitch_plugins.donors.balance import BalanceColumns, BalanceOptions
from trialswitch_plugins.donors.balance_checks import (
    ExternalBalance,
    add_to_balance,
    closer_balance,
    penalty_diagnostics,
)
from trialswitch_plugins.donors.cohort_checks import follow_up_check, pool_size_check, weight_histogram
from trialswitch_plugins.donors.comparison import Comparison, external_positions, external_progressors
from trialswitch_plugins.donors.donor_diagnostics import differences, donor_diagnostics, effective_sizes, matched_groups
from trialswitch_plugins.donors.dropout import FOR_DROPOUT
from trialswitch_plugins.donors.likeness import Likeness
from trialswitch_plugins.donors.matching import MATERIAL, DonorRules, Donors, make_pool
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.dropout import informative_dropout
from trialswitch_plugins.shared.models import effective_size
from trialswitch_plugins.shared.switching import Switching
from trialswitch_plugins.shared.tipping import tipping_point
from trialswitch_plugins.shared.variants import against_refined
from trialswitch_plugins.shared.wording import REFINED

NEEDS: tuple[Need, ...] = ("trial.switch", "trial.progression", "one-way switching", "external", "external.progression")


class ExternalDonorOptions(BalanceOptions, DonorRules):
    replace: Literal["switchers", "progressors"] = "switchers"
    """Who is replaced by external controls. `progressors` replaces every control patient's follow-up after
    progression, whether or not the patient switched. It needs the refined variant."""
    drift_correction: bool = False
    """Multiply the external times by the factor that makes progression-free survival agree with that of the trial's
    controls. This unpublished correction is for a difference in prognosis. It adds bias if the sources differ in how
    they record progression."""
    donor_time_factor: PositiveFloat = 1.0
    """Multiply the donors' survival time after the switch by this factor, as a sensitivity analysis."""
    tipping_point: bool = False
    """Tabulate the hazard ratio over values of `donor_time_factor`, and find where the interval reaches 1."""
    tipping_factors: tuple[PositiveFloat, ...] = Field(
        default=(0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0), min_length=2, max_length=50
    )
    """The values of `donor_time_factor` to tabulate."""

    @model_validator(mode="after")
    def _progressors_are_refined(self) -> Self:
        if self.replace == "progressors" and not self.refined:
            raise ValueError("`replace: progressors` is not part of the published method; add `variant: refined`")
        return self

    @property
    def replaces_progressors(self) -> bool:
        return self.replace == "progressors"

    def variables(self) -> list[Use]:
        balance = uses(
            "balance", self.balance, longitudinal=True, external=True, scope="switching_arms", after_progression=True
        )
        return super().variables() + balance

    def needs(self) -> set[Need]:
        return super().needs() | ({"external clock from randomisation"} if self.drift_correction else set())


_DONOR_OPTIONS = sorted(
    ({*BalanceOptions.model_fields, *DonorRules.model_fields} - {*Options.model_fields})
    | {"replace", "drift_correction", "ties"}
)


def external_donors(trial: Trial, options: ExternalDonorOptions) -> Donors:
    key = ("external donors", repr([getattr(options, name) for name in _DONOR_OPTIONS]))
    return trial.remember(key, lambda: _weigh(trial, options, min(options.penalty)))


def _weigh(trial: Trial, options: ExternalDonorOptions, penalty: float) -> Donors:
    assert trial.external is not None
    cohort = external_positions(trial)
    progressors = external_progressors(trial)
    start = trial.switch
    if options.replaces_progressors:
        start = np.where((trial.arm == CONTROL) & (trial.progression < trial.time), trial.progression, start)
    who = np.flatnonzero(~np.isnan(start))
    who = who[start[who].argsort(kind="stable")]
    # A cohort that starts at progression has nobody for those who switched before it.
    first = np.isnan(trial.recorded_progression[who]) & (options.refined and not trial.external.from_progression)
    factor = Comparison(trial, options, min(options.penalty)).correction() if options.drift_correction else 1.0
    pools = [
        make_pool(trial, options, own, candidates, start=start[own], progressed=progressed, factor=factor)
        for own, candidates, progressed in ((who[~first], progressors, True), (who[first], cohort, False))
        if len(own)
    ]
    everyone = trial.everyone
    if factor != 1:
        everyone = replace(everyone, progression=np.append(trial.progression, factor * trial.external.progression))
    columns = BalanceColumns(everyone, options, who, cohort if first.any() else progressors)
    donors = Donors(pools, options, columns, partial(balancing_weights, penalty=penalty, max_weight=options.max_weight))
    if not donors.served.any():
        raise EstimationError(
            Message(
                "No external control is followed beyond any switch, so no switcher has a donor.",
                advice="Check the time units of both cohorts.",
            )
        )
    return donors


def external_diagnostics(
    trial: Trial, options: ExternalDonorOptions, donors: Donors, review: Review, *, pool_error: bool = True
) -> Iterator[Diagnostic]:
    """Check the donors and the cohort. `pool_error` says that the variance includes the cohort's sampling error."""

    def trade_off(penalty: float) -> tuple[float, float]:
        other = _weigh(trial, options, penalty)
        imbalance = np.sqrt(np.nanmean((differences(other) ** 2).sum(axis=1)))
        return float(imbalance), float(np.nanmedian(effective_sizes(other)))

    if options.replaces_progressors:
        yield Note(
            "In these diagnostics, every control patient whose follow-up after progression was replaced "
            "counts as a switcher."
        )
    penalty, factor = min(options.penalty), donors.pools[0].factor
    yield from donor_diagnostics(trial, options, donors, CONTROL, closer_balance(options))
    for one in donors.matches:
        yield BalancingProblem(
            targets=one.targets,
            donors=one.donors,
            allowed=one.allowed,
            penalty=penalty,
            max_weight=options.max_weight,
            weights=one.weights,
        )
    if not review.brief:
        yield from penalty_diagnostics(options.penalty, trade_off)
    pool = max((own.subject for own in donors.pools), key=len)
    groups = matched_groups(donors, donors.pairs.weight)
    checks = ExternalBalance(trial, donors.columns, pool, *groups, after_progression=donors.pools[0].progressed)
    yield from checks.spread(add_to_balance, per_switcher=True)
    yield from checks.omitted(options.balance, add_to_balance)
    yield from Likeness(
        trial,
        options,
        penalty,
        uses_progression=True,
        adjustable=True,
        factor=factor if options.drift_correction else None,
    ).diagnostics()
    yield from follow_up_check(trial, if_longer="" if options.refined else ("Set ", REFINED, "."))
    total = np.bincount(donors.pairs.subject, donors.pairs.weight, len(trial.everyone)).astype(np.float64)
    resample = " To include the cohort's sampling error in the interval, set ", Key("bootstrap", 1000), "."
    needed = len(donors.switchers) / (4 if pool_error else 1)
    yield from pool_size_check(effective_size(total), needed, "" if pool_error else resample)
    yield weight_histogram(total[pool])
    yield from _timing(trial, options, review)
    yield from informative_dropout(trial, None if options.replaces_progressors else FOR_DROPOUT)
    if options.drift_correction:
        yield Value("drift_factor", "Drift correction: factor by which external times were multiplied", factor, "ratio")
        yield Note("The comparison of progression-free survival uses the external times before the drift correction.")
        if not options.bootstrap:
            message = Message(
                "The confidence interval leaves out the uncertainty of the factor in the drift correction.",
                "The interval may therefore be too narrow.",
                ("Set ", Key("bootstrap", 1000), "."),
            )
            yield Caution(message)
    if options.tipping_point and not review.brief:
        label, planned = "Factor on the donors' survival time after the switch", options.donor_time_factor
        yield from tipping_point(review, "donor_time_factor", label, options.tipping_factors, planned, locate=True)


def _timing(trial: Trial, options: ExternalDonorOptions, review: Review) -> Iterator[Diagnostic]:
    assert trial.external is not None
    switching, assumption = Switching(trial, CONTROL), assumptions.COMPARABLE_DONORS
    yield from switching.timing()
    first = switching.switched_first("Their donors had progressed, so the treatment effect may be overestimated.")
    advice: Phrase = "Use a cohort that is followed from before progression."
    if not trial.external.from_progression:
        if not np.isnan(trial.cutoff).any():
            follow_up = Message(
                "In the published method, a switcher takes the donors' length of follow-up instead of their own"
                + ("." if options.align_progression else ", and a donor need not have progressed by the switch."),
                "This can bias the hazard ratio.",
            )
            difference = "donors who are aligned on progression and followed up to the switcher's own data cut-off"
            causes = [*first, follow_up]
            yield from against_refined(review, options, causes, MATERIAL, difference=difference, assumption=assumption)
            return
        advice = "Give ", Key("trial.cutoff"), ", and set ", REFINED, "."
    for cause in first:
        yield Caution(Message(cause.finding, cause.consequence, advice), assumption=assumption)
