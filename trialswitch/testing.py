"""Conformance checks for any estimator, for use in a plugin's own tests and in `trialswitch validate`."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from trialswitch.errors import EstimationError, describe
from trialswitch.estimator.apply import Application
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.bootstrap import resample
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.registry import Registry
from trialswitch.plan.model import LATER_KEYS, AnalysisPlan
from trialswitch.results.analysis import run_analysis
from trialswitch.results.stats import Presentation
from trialswitch.simulation.designs import design_of
from trialswitch.simulation.observed import as_trial
from trialswitch.trial.cohort import EXPERIMENTAL, Trial

__all__ = ["check_estimator", "conformance_problems", "simulated_trial"]


def simulated_trial(seed: int = 1, **design: object) -> Trial:
    """Simulate a trial with external controls and the variables AGEGR1, SEX, BMRKR and SLDBL.

    `design` takes the same parameters as `trialswitch.simulate`.
    """
    scenario = design_of(design)
    trial = scenario.trial(seed, 0)[0]
    return as_trial(trial, scenario.cohort(seed, 0, trial))


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise EstimationError(problem)


def _log_hr(application: Application, trial: Trial | None = None, seed: int = 1) -> float:
    # A new trial object each time, so that nothing is remembered between the fits that are compared.
    return replace(
        application, trial=replace(application.trial if trial is None else trial), seed=(seed,)
    ).estimate.log_hr


def _metadata(application: Application) -> None:
    estimator = application.estimator
    for name in ("name", "version", "title", "strategy"):
        _require(
            isinstance(getattr(estimator, name), str) and getattr(estimator, name).strip(),
            f"The estimator's {name} is empty. Give it a text.",
        )
    stated = estimator.describe(application.options).assumptions if estimator.describe else estimator.assumptions
    for name, texts in (("assumptions", stated), ("references", estimator.references)):
        _require(
            texts and not isinstance(texts, str) and all(texts),
            f"The estimator's {name} must be a list of one or more texts, none of them empty.",
        )
    for name, field in estimator.options.model_fields.items():
        _require(field.description, f"The option '{name}' has no description. Put a docstring below the option.")
        _require(
            name not in AnalysisPlan.model_fields or name in LATER_KEYS,
            f"The option '{name}' has the name of a plan key that every analysis has. Rename the option.",
        )


def _reports(application: Application) -> None:
    method = Method(application.estimator, application.options)
    result = run_analysis(
        Analysis(AnalysisPlan(id="check", method=method.estimator.name), 0, method),
        application,
        Presentation(),
        ["100"],
    )
    _require(result.failure is None, str(result.failure))
    effect = application.effect
    _require(
        math.isclose(effect.log_hr, application.estimate.log_hr),
        "The Effect and the Estimate have different log hazard ratios. Return the same value in both.",
    )
    _require(
        effect.se > 0 and effect.lower < effect.upper and 0 <= effect.p_value <= 1,
        "The Effect is invalid. Its standard error must be positive, its lower confidence limit must be below its "
        "upper limit, and its p-value must be between 0 and 1.",
    )
    _require(
        result.rows, "The estimator returns no Rows, so survival curves cannot be estimated. Return its adjusted data."
    )


def _determinism(application: Application) -> None:
    _require(
        _log_hr(application) == _log_hr(application),
        "Two fits with the same seed give different results. Draw random numbers only from the generator that the "
        "estimator is given.",
    )


def _row_order(application: Application) -> None:
    trial, rng = application.trial, np.random.default_rng(0)
    shuffled = trial.take(
        rng.permutation(len(trial)), trial.external and trial.external.select(rng.permutation(len(trial.external)))
    )
    before, after = (np.array([_log_hr(application, own, seed) for seed in range(8)]) for own in (trial, shuffled))
    # A random method may use its draws in another order, so it gets five Monte Carlo errors of the difference.
    allowed = 1e-6 + 5 * math.sqrt((before.var(ddof=1) + after.var(ddof=1)) / 8)
    _require(
        abs(before.mean() - after.mean()) <= allowed,
        f"Shuffling the subjects changes the log hazard ratio by {after.mean() - before.mean():.2g}. The result must "
        "not depend on the order of the rows.",
    )


def _inputs_untouched(application: Application) -> None:
    def state() -> list[object]:
        trial = application.trial
        holders = (trial, trial.external, *trial.covariates.variables.values())
        names = ("time", "event", "progression", "row", "arm", "switch", "cutoff", "exposure_end", "values")
        arrays = [getattr(holder, name).tobytes() for holder in holders for name in names if hasattr(holder, name)]
        return [*arrays, copy.deepcopy(application.options.model_dump())]

    before = state()
    list(application.diagnostics())
    _require(state() == before, "The estimator changed the trial's data or its own options. Work on copies of them.")


def _degenerate_data(application: Application) -> None:
    trial = application.trial
    try:
        log_hr = _log_hr(application, replace(trial, event=trial.event & (trial.arm != EXPERIMENTAL) & ~trial.switched))
    except EstimationError:
        return
    raise EstimationError(
        f"The estimator returns a log hazard ratio of {log_hr:.3g} for a trial with no events on the experimental "
        "treatment, where no estimate exists. Raise EstimationError for such data."
    )


def _resampling(application: Application) -> None:
    """Fit a bootstrap resample, in which each copy of a repeated subject must count as a separate subject."""
    (sample,) = resample(application.trial, (), np.random.default_rng(0), 1)
    _log_hr(application, sample)


_CHECKS: dict[str, Callable[[Application], None]] = {
    "metadata": _metadata,
    "a complete result": _reports,
    "determinism": _determinism,
    "row order": _row_order,
    "inputs untouched": _inputs_untouched,
    "failure on degenerate data": _degenerate_data,
    "resampling": _resampling,
}


def conformance_problems(
    plugin: object, options: Mapping[str, object] | None = None
) -> Iterator[tuple[str, str | None]]:
    """Run the conformance checks, and yield the name of each with its problem, or with None if it passes.

    `plugin` is an Estimator, the module that provides it, or the name of an installed estimator.
    """
    registry = Registry(() if isinstance(plugin, str) else [plugin], installed=isinstance(plugin, str))
    estimator: Estimator = registry.load(plugin if isinstance(plugin, str) else registry.names[0])
    for name, check in _CHECKS.items():
        try:
            method = Method(
                estimator, estimator.options.model_validate(estimator.example if options is None else options)
            )
            trial = simulated_trial(n=300, n_external=400)
            trial = trial if "external" in method.needs else replace(trial, external=None)
            with np.errstate(all="ignore"):
                check(Application(estimator, trial, method.options, (1,)))
        except Exception as error:
            yield name, describe(error)
        else:
            yield name, None


def check_estimator(plugin: object, options: Mapping[str, object] | None = None) -> None:
    """Run the conformance checks, and raise an AssertionError that lists every problem.

    `plugin` is as for `conformance_problems`. The default `options` are the estimator's `example`.
    """
    if problems := [f"{name}: {problem}" for name, problem in conformance_problems(plugin, options) if problem]:
        raise AssertionError("\n".join(problems))
