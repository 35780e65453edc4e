"""Conformance checks that any estimator can run: in its own tests, and in `trialswitch validate`."""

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
    """A trial with an external cohort and the variables AGEGR1, SEX, BMRKR and SLDBL. `design` is as for `simulate`."""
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
        _require(isinstance(getattr(estimator, name), str) and getattr(estimator, name).strip(), f"`{name}` is empty.")
    stated = estimator.describe(application.options).assumptions if estimator.describe else estimator.assumptions
    for name, texts in (("assumptions", stated), ("references", estimator.references)):
        _require(texts and not isinstance(texts, str) and all(texts), f"`{name}` must be a list of texts.")
    for name, field in estimator.options.model_fields.items():
        _require(field.description, f"The option `{name}` has no description. Put a docstring below it.")
        _require(
            name not in AnalysisPlan.model_fields or name in LATER_KEYS,
            f"The option `{name}` is a key of every analysis. Rename it.",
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
        "The effect and the estimate have different log hazard ratios.",
    )
    _require(
        effect.se > 0 and effect.lower < effect.upper and 0 <= effect.p_value <= 1,
        "The SE, interval or p-value is impossible.",
    )
    _require(result.rows, "It returns no rows, so there can be no curves.")


def _determinism(application: Application) -> None:
    _require(
        _log_hr(application) == _log_hr(application),
        "Two fits with one seed differ. Draw only from the generator given.",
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
        f"Shuffling the subjects moves the log hazard ratio by {after.mean() - before.mean():.2g}.",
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
    _require(state() == before, "It changed the trial or its options.")


def _degenerate_data(application: Application) -> None:
    trial = application.trial
    try:
        log_hr = _log_hr(application, replace(trial, event=trial.event & (trial.arm != EXPERIMENTAL) & ~trial.switched))
    except EstimationError:
        return
    raise EstimationError(
        f"With no events on the experimental treatment it returns {log_hr:.3g}. Raise EstimationError."
    )


def _resampling(application: Application) -> None:
    """A bootstrap repeats subjects, and each copy must count as a subject of its own."""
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
    """Each check's name with its problem, or None. `plugin` is an Estimator, its module, or an installed one's name."""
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
    """Raise AssertionError with every conformance problem. `options` default to the estimator's `example`."""
    if problems := [f"{name}: {problem}" for name, problem in conformance_problems(plugin, options) if problem]:
        raise AssertionError("\n".join(problems))
