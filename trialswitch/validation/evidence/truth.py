"""Trials whose answer is known: the methods must find it, or warn. The cases in cases/truth.yaml say which."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from trialswitch.estimator.apply import Application, stream
from trialswitch.estimator.diagnostics import Caution
from trialswitch.estimator.options import Options
from trialswitch.estimator.outcome import fit_outcome
from trialswitch.estimator.registry import Registry
from trialswitch.estimator.rows import Rows
from trialswitch.simulation.designs import design_of
from trialswitch.simulation.observed import as_trial
from trialswitch.validation.observation import CASES, Observation

_SOURCE = "simulated truth: the same trials with nobody switching"
# What a sound method may be off by, for its finite sample and for recensoring where hazards are not proportional.
_TOLERATED_BIAS = 0.02


def _cases() -> dict[str, Any]:
    return dict(yaml.safe_load((CASES / "truth.yaml").read_text("utf-8")))


def _applications(world: str, names: list[str], trials: int) -> Iterator[tuple[str, Application, float]]:
    """Yield each analysis on each of a world's trials, with that trial's true log hazard ratio."""
    cases, registry = _cases(), Registry()
    design = design_of(cases["design"] | cases["worlds"][world])
    for number in range(trials):
        seed, (observed, without) = stream("truth", world, number), design.trial(1, number)
        trial, unswitched = as_trial(observed, design.cohort(1, number, observed)), as_trial(without)
        truth = fit_outcome(unswitched, Rows.of(unswitched), Options(strata=("SEX",))).log_hr
        for name in names:
            given = dict(cases["analyses"][name])
            estimator = registry.load(given.pop("method"))
            defaults = {key: value for key, value in cases["defaults"].items() if key in estimator.options.model_fields}
            yield name, Application(estimator, trial, estimator.options.model_validate(defaults | given), seed), truth


def recovered(scratch: Path) -> Iterator[Observation]:
    for world, names in _cases()["recovered"].items():
        errors: dict[str, list[float]] = {name: [] for name in names}
        for name, application, truth in _applications(world, names, 32):
            errors[name].append(application.estimate.log_hr - truth)
        for name, own in errors.items():
            tolerance = round(_TOLERATED_BIAS + 3 * float(np.std(own, ddof=1)) / math.sqrt(len(own)), 3)
            test = f"{name}, {world}: bias in log hazard ratio over {len(own)} trials"
            yield Observation(test, 0.0, float(np.mean(own)), f"{_SOURCE}; 0.02 and three standard errors", tolerance)


def _warnings(world: str, names: list[str], trials: int) -> dict[str, list[str]]:
    """Return the text of each analysis's warnings in each trial."""
    texts: dict[str, list[str]] = {name: [] for name in names}
    for name, application, _ in _applications(world, names, trials):
        found = (item.text for item in application.diagnostics() if isinstance(item, Caution))
        # Few resamples and imputations keep this evidence quick, so their Monte Carlo error does not count.
        texts[name].append(" ".join(text for text in found if "Monte Carlo" not in text))
    return texts


def warned(scratch: Path) -> Iterator[Observation]:
    for world, causes in _cases()["warned"].items():
        for name, texts in _warnings(world, list(causes), 4).items():
            share = float(np.mean([causes[name] in text for text in texts]))
            yield Observation(
                f"{name}, {world}: share of trials warned of '{causes[name]}'", 1.0, share, tolerance=0.25
            )


def quiet(scratch: Path) -> Iterator[Observation]:
    for world, names in _cases()["quiet"].items():
        for name, texts in _warnings(world, names, 30).items():
            share = float(np.mean([bool(text) for text in texts]))
            yield Observation(f"{name}, {world}: share of trials with any warning", 0.0, share, tolerance=0.3)
