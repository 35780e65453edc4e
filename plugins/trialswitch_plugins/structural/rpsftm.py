"""The rank-preserving structural failure time model (RPSFTM), in which psi is found by g-estimation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Literal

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
    fit_cox,
    hookimpl,
)
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.observed import nothing_to_adjust
from trialswitch_plugins.structural import description, variations
from trialswitch_plugins.structural.common_effect import StructuralModel, StructuralOptions
from trialswitch_plugins.structural.counterfactual import (
    psi_diagnostics,
    root_diagnostics,
    solve_for_psi,
    unreached_limits,
)


class RpsftmOptions(StructuralOptions):
    test: Literal["logrank", "cox", "aft"] = "logrank"
    """The test that compares the arms' counterfactual untreated times. `cox` and `aft` adjust for `covariates`."""


def _test_of_arms(model: StructuralModel, options: RpsftmOptions) -> Callable[[float], float]:
    """Return the z statistic as a function of psi. It is positive if the experimental untreated times are shorter."""
    # Efron's rule counts tied rows, so the Cox model cannot do with frequencies.
    trial = model.trial if options.test == "cox" else model.distinct
    untreated = model.untreated(trial)
    if options.test == "logrank":
        z = model.logrank().z
        return lambda psi: z(*untreated(psi))
    aft, stratum = model.aft(), trial.strata(options.strata)
    design = np.column_stack((trial.arm, trial.design(options.covariates).matrix)).astype(np.float64)

    def wald_z(psi: float) -> float:
        time, event = untreated(psi)
        try:
            fit = (
                aft.fit(time, event)
                if options.test == "aft"
                else fit_cox(design, time, event, stratum, ties=options.ties)
            )
        except EstimationError:
            return math.nan
        z = float(fit.coefficients[0] / fit.standard_errors()[0]) if fit.state[0] == ESTIMATED else math.nan
        return -z if options.test == "aft" else z

    return wald_z


def estimate(trial: Trial, options: RpsftmOptions, rng: np.random.Generator) -> Estimate:
    if not trial.switching_arms:
        return nothing_to_adjust(trial, options)
    model = StructuralModel(trial, options)
    scan = Scan(_test_of_arms(model, options), *options.psi_range)
    psi = solve_for_psi(scan, rising=False)

    def limits() -> tuple[float, float]:
        return scan.limits(critical_value(options.alpha), psi)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from psi_diagnostics(psi, review.psi_limits)
        yield from unreached_limits(review.psi_limits)
        yield from root_diagnostics({"": scan}, "Z", critical_value(options.alpha))

    estimate = model.estimate(psi, diagnose)
    estimate.psi_limits = limits
    return estimate


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="rpsftm",
        version=metadata.VERSION,
        api_version=1,
        title="Rank-preserving structural failure time model",
        strategy=metadata.NO_SWITCHING,
        describe=description.rpsftm,
        standard_variations=variations.rpsftm,
        references=[
            "Robins and Tsiatis (1991). Correcting for non-compliance in randomized trials using rank "
            "preserving structural failure time models. Communications in Statistics 20",
            metadata.NICE,
        ],
        estimate=estimate,
        options=RpsftmOptions,
        needs=["trial.switch"],
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options", "two_way/both"),
    )
