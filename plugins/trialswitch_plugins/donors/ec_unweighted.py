"""The experimental arm against all external controls, unweighted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    CONTROL,
    EXPERIMENTAL,
    Diagnostic,
    Estimate,
    Estimator,
    Review,
    Trial,
    cox_estimate,
    hookimpl,
)
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.balance import DEFAULT_PENALTY, BalanceColumns, balance_diagnostics
from trialswitch_plugins.donors.cohort_checks import (
    external_positions,
    follow_up_check,
    likeness_checks,
    pool_size_check,
)
from trialswitch_plugins.donors.population import PooledOptions, cohort_cautions, with_external_controls
from trialswitch_plugins.shared import metadata


def estimate(trial: Trial, options: PooledOptions, rng: np.random.Generator) -> Estimate:
    treated, pool = trial.arm == EXPERIMENTAL, external_positions(trial)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from cohort_cautions(trial)
        columns = BalanceColumns(trial.everyone, options, np.flatnonzero(treated), pool)
        where, advice = f"in the arm {trial.arm_names[CONTROL]}", "Use `ec_treated`, which weights the cohort."
        yield from balance_diagnostics(columns, columns.target.mean(axis=0), None, where, advice)
        yield from likeness_checks(trial, options, DEFAULT_PENALTY)
        yield from follow_up_check(trial)
        yield from pool_size_check(trial, len(pool), 0, "Use a larger cohort.")

    return cox_estimate(trial, with_external_controls(trial, treated, pool), options, diagnose, robust=True)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="ec_unweighted",
        version=metadata.VERSION,
        api_version=1,
        title="External controls, unweighted",
        strategy="Hypothetical: external controls in place of the control arm",
        describe=description.ec_unweighted,
        standard_variations=variations.ec_unweighted,
        references=[metadata.SHEN],
        estimate=estimate,
        options=PooledOptions,
        needs=["external"],
        handles=["single arm", "late entry"],
        reference_cases=metadata.reference_cases("crossover/paper"),
    )
