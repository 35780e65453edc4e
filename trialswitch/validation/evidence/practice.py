"""Trials as they are run in practice: the trial-only methods must find the known answer, or warn of the true cause."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from trialswitch.estimator.apply import Application
from trialswitch.estimator.diagnostics import Caution
from trialswitch.estimator.registry import Registry
from trialswitch.trial.cohort import Trial
from trialswitch.validation.evidence.conduct import Practice
from trialswitch.validation.observation import Observation

_SOURCE = "simulated truth: the same trials with nobody switching or withdrawing; 0.02 and three standard errors"
_IPCW = {"method": "ipcw", "variant": "refined", "denominator": ["SLDBL"]}
_TSE = {"method": "tse", "variant": "refined", "confounders": ["SLDBL"], "bootstrap": 0}
_REFINED = (_IPCW, _IPCW | {"method": "msm"}, _TSE, _TSE | {"method": "tse_gest"})

Analysis = Mapping[str, object]


def _applied(trial: Trial, analysis: Analysis, registry: Registry) -> Application:
    estimator = registry.load(str(analysis["method"]))
    options = estimator.options.model_validate({key: value for key, value in analysis.items() if key != "method"})
    return Application(estimator, trial, options, (1,), brief=True)


def _unbiased(practice: Practice, *analyses: Analysis, trials: int = 40) -> Iterator[Observation]:
    registry, drawn = Registry(), [practice.draw(number) for number in range(trials)]
    truth = np.array([_applied(without, {"method": "itt"}, registry).estimate.log_hr for _, without in drawn])
    for analysis in analyses:
        errors = [_applied(trial, analysis, registry).estimate.log_hr for trial, _ in drawn] - truth
        tolerance = round(0.02 + 3 * float(errors.std(ddof=1)) / math.sqrt(trials), 3)
        test = f"{analysis['method']}: bias in log hazard ratio over {trials} trials"
        yield Observation(test, 0.0, float(errors.mean()), _SOURCE, tolerance)


def _warned(world: str, practice: Practice, analysis: Analysis, words: str, expected: float) -> Observation:
    registry, trials = Registry(), 8 if expected else 20
    found = (_applied(practice.draw(number)[0], analysis, registry).diagnostics() for number in range(trials))
    share = np.mean([any(isinstance(item, Caution) and words in item.text for item in own) for own in found])
    test = f"{analysis['method']}, {world}: share of trials whose warning says '{words}'"
    return Observation(test, expected, float(share), tolerance=0.25)


def progression_time(scratch: Path) -> Iterator[Observation]:
    practice = Practice(by_progression=1.5, share=0.5, benefit=1, disease={"time_ratio": 1, "dependence": 0.4})
    yield from _unbiased(practice, *_REFINED)
    yield _warned("without that time", practice, _IPCW | {"progression_time": False}, "time of progression", 1.0)


def dropout(scratch: Path) -> Iterator[Observation]:
    leaving = Practice(withdrawal=0.5, share=0.5)
    yield from _unbiased(leaving, *(analysis | {"dropout": True} for analysis in _REFINED[:2]))
    for analysis in (_IPCW, _TSE):
        yield _warned("withdrawal after progression", leaving, analysis, "dropout depends on progression", 1.0)
    yield _warned("dropout at random", Practice(disease={"dropout": 0.15}), _IPCW, "dropout depends", 0.0)


def omitted_confounder(scratch: Path) -> Iterator[Observation]:
    by_size = Practice(by_size=1)
    for analysis in (_IPCW | {"denominator": ["SEX"]}, _TSE | {"confounders": []}):
        yield _warned("switching by tumour size", by_size, analysis, "SLDBL predicts switching", 1.0)
    yield _warned("switching at random", Practice(), _IPCW | {"denominator": ["SEX"]}, "predicts switching", 0.0)


def large_weights(scratch: Path) -> Iterator[Observation]:
    practice = Practice(by_size=-1, share=0.65)
    yield from _unbiased(practice, _IPCW)
    yield _warned("large weights without bias", practice, _IPCW, "Extreme weights", 0.0)
