"""External controls weighted to each switcher: the first step of `wrsi`, `wkmi` and `tvw`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pydantic import Field, PositiveFloat

from trialswitch.plugin import (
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
from trialswitch_plugins.donors.donor_diagnostics import differences, donor_diagnostics
from trialswitch_plugins.donors.drift import Drift, drift_check, external_positions
from trialswitch_plugins.donors.matching import DonorRules, Donors, make_pool, match, within_window
from trialswitch_plugins.shared.models import effective_size
from trialswitch_plugins.shared.tipping import tipping_point

NEEDS: tuple[Need, ...] = ("trial.switch", "trial.progression", "one-way switching", "external", "external.progression")


class ExternalDonorOptions(BalanceOptions, DonorRules):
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

    def variables(self) -> list[Use]:
        balance = uses("balance", self.balance, longitudinal=True, external=True, scope="switching_arms")
        return super().variables() + balance

    def needs(self) -> set[Need]:
        return super().needs() | ({"external clock from randomisation"} if self.drift_correction else set())


_DONOR_OPTIONS = sorted(
    ({*BalanceOptions.model_fields, *DonorRules.model_fields} - {*Options.model_fields}) | {"drift_correction", "ties"}
)


def external_donors(trial: Trial, options: ExternalDonorOptions) -> Donors:
    key = ("external donors", repr([getattr(options, name) for name in _DONOR_OPTIONS]))
    return trial.remember(key, lambda: _weigh(trial, options, min(options.penalty)))


def _weigh(trial: Trial, options: ExternalDonorOptions, penalty: float) -> Donors:
    assert trial.external is not None
    candidates = external_positions(trial)[trial.external.progressed]
    if not len(candidates):
        raise EstimationError("No external control has an observed progression. Check `external.progression`.")
    switchers = np.flatnonzero(trial.switched)
    switchers = switchers[trial.switch[switchers].argsort(kind="stable")]
    factor = Drift(trial, options, min(options.penalty)).correction() if options.drift_correction else 1.0
    pool = make_pool(
        trial, options, switchers, candidates, from_progression=trial.external.from_progression, factor=factor
    )
    allowed, widened = within_window(pool, options)
    if not allowed.any():
        raise EstimationError("No external control is followed beyond any switch. Check the cohorts' time units.")
    columns = BalanceColumns(trial.everyone, options, switchers, pool.subject)
    matches = match(pool, options, columns, columns.pool, allowed)
    weights = [balancing_weights(m.targets, m.donors, m.allowed, penalty, options.max_weight) for m in matches]
    return Donors(pool, columns, matches, widened, weights[0] if len(weights) == 1 else np.concatenate(weights))


def external_diagnostics(
    trial: Trial, options: ExternalDonorOptions, donors: Donors, review: Review
) -> Iterator[Diagnostic]:
    def trade_off(penalty: float) -> tuple[float, float]:
        other = _weigh(trial, options, penalty)
        imbalance = np.sqrt(np.nanmean((differences(other) ** 2).sum(axis=1)))
        return float(imbalance), float(np.nanmedian([effective_size(row) for row in other.weights]))

    penalty = min(options.penalty)
    yield from donor_diagnostics(trial, options, donors)
    for one in donors.matches:
        yield BalancingProblem(
            one.targets, one.donors, one.allowed, penalty, options.max_weight, donors.weights[one.rows]
        )
    yield from penalty_diagnostics(options.penalty, trade_off)
    yield from drift_check(trial, options, penalty, corrected=options.drift_correction)
    if options.drift_correction:
        yield Value("drift_factor", "Drift correction: factor on external times", donors.pool.factor, "ratio")
        yield Note(
            "The drift correction is unpublished. It assumes that what is unmeasured speeds progression and death "
            "alike. The drift check shows the cohort before the correction."
        )
        if not options.bootstrap:
            yield Caution("The interval leaves out the uncertainty of the drift factor. Use `bootstrap`.")
    if options.tipping_point:
        label, planned = "Factor on donors' time after the switch", options.donor_time_factor
        yield from tipping_point(review, "donor_time_factor", label, options.tipping_factors, planned, locate=True)
