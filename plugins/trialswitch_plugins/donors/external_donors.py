"""External controls weighted to each switcher: the first step of `wrsi`, `wkmi` and `tvw`."""

from __future__ import annotations

from collections.abc import Iterator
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
    Need,
    Note,
    Options,
    Review,
    Trial,
    Use,
    Value,
    balancing_weights,
    uses,
)
from trialswitch_plugins.donors.balance import BalanceColumns, BalanceOptions, penalty_diagnostics
from trialswitch_plugins.donors.cohort_checks import (
    Comparison,
    external_positions,
    follow_up_check,
    likeness_checks,
    pool_size_check,
)
from trialswitch_plugins.donors.donor_diagnostics import differences, donor_diagnostics, effective_sizes
from trialswitch_plugins.donors.matching import MATERIAL, DonorRules, Donors, make_pool
from trialswitch_plugins.shared.models import effective_size
from trialswitch_plugins.shared.switching import Switching
from trialswitch_plugins.shared.tipping import tipping_point
from trialswitch_plugins.shared.variants import against_refined, refined_note

NEEDS: tuple[Need, ...] = ("trial.switch", "trial.progression", "one-way switching", "external", "external.progression")


class ExternalDonorOptions(BalanceOptions, DonorRules):
    replace: Literal["switchers", "progressors"] = "switchers"
    """In the refined variant, `progressors` replaces every control from progression on, whether they switch or not."""
    drift_correction: bool = False
    """Rescale the external cohort's times until the drift check's hazard ratio is 1. Unpublished."""
    donor_time_factor: PositiveFloat = 1.0
    """Multiplies donors' time after the switch."""
    tipping_point: bool = False
    """Tabulate the hazard ratio over `donor_time_factor`, and find where the interval reaches 1."""
    tipping_factors: tuple[PositiveFloat, ...] = Field(
        default=(0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0), min_length=2, max_length=50
    )
    """The values of `donor_time_factor` to tabulate."""

    @model_validator(mode="after")
    def _progressors_are_refined(self) -> Self:
        if self.replace == "progressors" and not self.refined:
            raise ValueError("`replace: progressors` is not part of the published method; add `variant: refined`")
        return self

    def qualifier(self) -> str:
        return super().qualifier() + ", progressors replaced" * (self.replace == "progressors")

    def variables(self) -> list[Use]:
        balance = uses("balance", self.balance, longitudinal=True, external=True, scope="switching_arms")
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
    progressors = cohort[trial.external.progressed]
    if not len(progressors):
        raise EstimationError("No external control has an observed progression. Check `external.progression`.")
    start = trial.switch
    if options.replace == "progressors":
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
    columns = BalanceColumns(trial.everyone, options, who, cohort if first.any() else progressors)
    donors = Donors(pools, options, columns, partial(balancing_weights, penalty=penalty, max_weight=options.max_weight))
    if not donors.served.any():
        raise EstimationError("No external control is followed beyond any switch. Check the cohorts' time units.")
    return donors


def external_diagnostics(
    trial: Trial, options: ExternalDonorOptions, donors: Donors, review: Review, *, pool_error: bool = True
) -> Iterator[Diagnostic]:
    """`pool_error` says that the interval carries the cohort's own sampling error."""

    def trade_off(penalty: float) -> tuple[float, float]:
        other = _weigh(trial, options, penalty)
        imbalance = np.sqrt(np.nanmean((differences(other) ** 2).sum(axis=1)))
        return float(imbalance), float(np.nanmedian(effective_sizes(other)))

    if options.refined:
        yield refined_note(
            "Donors are aligned on progression, and a switcher becomes their donors' survival curve up to their own "
            "cut-off. Somebody who switched before progression gets donors who had not progressed."
        )
    if options.replace == "progressors":
        yield Note(
            "Every control is replaced from progression on, and counts as a switcher in the diagnostics. The result "
            "assumes nothing of why subjects switch, and rests wholly on the external cohort."
        )
    penalty, factor = min(options.penalty), donors.pools[0].factor
    yield from donor_diagnostics(trial, options, donors, CONTROL)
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
    yield from likeness_checks(
        trial, options, penalty, factor=factor if options.drift_correction else None, adjustable=True
    )
    yield from follow_up_check(trial, if_longer="" if options.refined else "Use `variant: refined`.")
    yield from pool_size_check(
        trial,
        effective_size(np.bincount(donors.pairs.subject, donors.pairs.weight).astype(np.float64)),
        len(donors.switchers) / (4 if pool_error else 1),
        "Use a larger cohort." if pool_error else "Use a larger cohort, `variant: refined` or `bootstrap`.",
    )
    yield from _timing(trial, options, review)
    if options.drift_correction:
        yield Value("drift_factor", "Drift correction: factor on external times", factor, "ratio")
        yield Note(
            "The drift correction is unpublished. It assumes that what is unmeasured speeds progression and death "
            "alike. The drift check shows the cohort before the correction."
        )
        if not options.bootstrap:
            yield Caution("The interval leaves out the uncertainty of the drift factor. Use `bootstrap`.")
    if options.tipping_point and not review.brief:
        label, planned = "Factor on donors' time after the switch", options.donor_time_factor
        yield from tipping_point(review, "donor_time_factor", label, options.tipping_factors, planned, locate=True)


def _timing(trial: Trial, options: ExternalDonorOptions, review: Review) -> Iterator[Diagnostic]:
    assert trial.external is not None
    switching = Switching(trial, CONTROL)
    yield from switching.timing()
    first = switching.switched_first("they get donors who had progressed")
    if trial.external.from_progression:
        yield from (Caution(f"{text} Use a cohort that is followed from before progression.") for text in first)
    elif not np.isnan(trial.cutoff).any():
        causes = [
            f"In the arm {switching.arm}, each switcher takes on their donors' follow-up and not their own"
            + ("." if options.align_progression else ", and the donors need not have progressed by the switch."),
        ]
        yield from against_refined(review, options, first + causes, MATERIAL)
    else:
        yield from (Caution(f"{text} Give `cutoff` in the plan, and use `variant: refined`.") for text in first)
