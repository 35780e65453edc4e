"""Compare the experimental arm with all external controls, without weighting them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    EXPERIMENTAL,
    Diagnostic,
    Estimate,
    Estimator,
    Key,
    Phrase,
    Review,
    Trial,
    Var,
    cox_estimate,
    hookimpl,
)
from trialswitch_plugins.donors import description, variations
from trialswitch_plugins.donors.balance import DEFAULT_PENALTY, BalanceColumns
from trialswitch_plugins.donors.balance_checks import ExternalBalance, Group, add_to_balance, balance_diagnostics
from trialswitch_plugins.donors.cohort_checks import follow_up_check, pool_size_check
from trialswitch_plugins.donors.comparison import external_positions
from trialswitch_plugins.donors.likeness import Likeness
from trialswitch_plugins.donors.population import (
    EXTERNAL_CONTROLS,
    PooledOptions,
    cohort_cautions,
    with_external_controls,
)
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.shared.wording import the_arm

_WEIGHT = "Use ", Key("method", "ec_treated"), ", which weights the external controls."


def estimate(trial: Trial, options: PooledOptions, rng: np.random.Generator) -> Estimate:
    treated, pool = trial.arm == EXPERIMENTAL, external_positions(trial)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from cohort_cautions(trial)
        target = np.flatnonzero(treated)
        columns = BalanceColumns(trial.everyone, options, target, pool)
        ours = Group.unweighted(the_arm(trial.arm_names[EXPERIMENTAL]), target, columns.target)
        theirs = Group.unweighted(EXTERNAL_CONTROLS, pool, columns.pool)
        yield from balance_diagnostics(columns, ours, theirs, _WEIGHT, weighted=False)
        checks = ExternalBalance(trial, columns, pool, ours, theirs, after_progression=False)

        def remedy(term: Var) -> Phrase:
            return _WEIGHT, " ", add_to_balance(term)

        yield from checks.spread(remedy)
        yield from checks.omitted(options.balance + options.covariates + options.strata, remedy)
        yield from Likeness(trial, options, DEFAULT_PENALTY).diagnostics()
        yield from follow_up_check(trial)
        yield from pool_size_check(len(pool), 0)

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
