"""Iterative parameter estimation (IPE): psi is the treatment effect in a parametric model of the adjusted times."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialswitch.plugin import (
    ESTIMATED,
    Diagnostic,
    Estimate,
    EstimationError,
    Estimator,
    Review,
    Scan,
    Trial,
    critical_value,
    hookimpl,
)
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.models import FittedModel
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.structural import description, variations
from trialswitch_plugins.structural.common_effect import StructuralModel, StructuralOptions
from trialswitch_plugins.structural.counterfactual import psi_diagnostics, root_diagnostics, solve_for_psi


def estimate(trial: Trial, options: StructuralOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    model = StructuralModel(trial, options)
    aft, unswitched = model.aft(), model.unswitched(model.distinct)
    # An arm that takes the drug only part of the time shows less than psi. So its time on the drug is rescaled too, and
    # psi moves by the effect that remains. With unbroken exposure the two iterations are the same.
    untreated = model.untreated(model.distinct) if options.on_treatment else None

    def change(psi: float) -> float:
        """Return how far one iteration moves psi. Its root is the fixed point, even where iterating would cycle."""
        try:
            fit = aft.fit(*(untreated or unswitched)(psi))
        except EstimationError:
            return math.nan
        return -float(fit.coefficients[0]) - (0.0 if untreated else psi) if fit.state[0] == ESTIMATED else math.nan

    scan = Scan(change, *options.psi_range)
    psi = solve_for_psi(scan, rising=False)

    def limits() -> tuple[float, float]:
        reach = critical_value(options.alpha) * abs(psi / model.itt_z) if model.itt_z else math.nan
        return psi - reach, psi + reach

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from psi_diagnostics(psi, review.psi_limits)
        yield from root_diagnostics({"": scan}, "Change in one iteration", None)
        fit = aft.fit(*unswitched(psi))
        terms = (trial.arm_names[1], *trial.design(options.covariates, factors=options.strata).names)
        # The times depend on psi and are recensored, so their likelihood cannot be compared with another model's.
        fitted = replace(FittedModel.aft(fit, terms, len(trial)), loglik=math.nan)
        yield from fitted.diagnostics(
            "aft_model", "Accelerated failure time model of the adjusted times, with psi taken as known"
        )

    estimate = model.estimate(psi, diagnose)
    estimate.psi_limits = None if options.bootstrap else limits
    return estimate


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="ipe",
        version=metadata.VERSION,
        api_version=1,
        title="Iterative parameter estimation",
        strategy=metadata.NO_SWITCHING,
        describe=description.ipe,
        standard_variations=variations.ipe,
        references=[
            "Branson and Whitehead (2002). Estimating a treatment effect in survival studies in which patients "
            "switch treatment. Statistics in Medicine 21"
        ],
        estimate=estimate,
        options=StructuralOptions,
        needs=["trial.switch"],
        reference_cases=metadata.reference_cases("crossover/options"),
    )
