"""Run one analysis of a prepared plan, and then its variations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trialswitch.engine.metadata import endings
from trialswitch.engine.prepare import Prepared
from trialswitch.estimator.apply import Application, stream
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.diagnostics import Caution, Diagnostic
from trialswitch.parallel import Progress, map_tasks, no_progress
from trialswitch.results.analysis import AnalysisResult, run_analysis
from trialswitch.results.missing_values import missing_values
from trialswitch.results.sensitivity import Variation, record_sensitivity
from trialswitch.results.stats import TOTAL, Presentation

# From this many resamples, an analysis keeps the workers busy by itself.
_MANY_RESAMPLES = 100


@dataclass(frozen=True)
class _Task:
    """All that an analysis needs, without the datasets, so that it can be sent to a worker."""

    analysis: Analysis
    application: Application
    presentation: Presentation
    landmarks: Sequence[str]
    endings: NDArray[np.str_] | None
    selection_diagnostics: Sequence[Diagnostic]

    def run(self) -> AnalysisResult:
        return run_analysis(
            self.analysis, self.application, self.presentation, self.landmarks, self.endings, self.selection_diagnostics
        )

    def run_variation(self) -> Variation:
        return self.run().as_variation()


def _task(prepared: Prepared, analysis: Analysis, application: Application) -> _Task:
    selection = prepared.selections[analysis.id]
    found: list[Diagnostic] = [
        *map(Caution, selection.warnings),
        *missing_values(selection.missing, selection.trial.arm_names),
    ]
    return _Task(
        analysis=analysis,
        application=replace(application, population=prepared.populations.get(analysis.id)),
        presentation=prepared.presentation,
        landmarks=prepared.plan.report.landmarks,
        endings=endings(prepared.cohorts[analysis.id][TOTAL]),
        selection_diagnostics=found,
    )


def seed_of(prepared: Prepared, analysis: Analysis) -> tuple[int, ...]:
    return stream(prepared.plan.seed, analysis.plan.seed or analysis.id)


def analyse(prepared: Prepared, analysis: Analysis, method: Method, jobs: int, progress: Progress) -> AnalysisResult:
    """Return the analysis's results. An analysis that fails has no variations, since they would have no reference."""
    selection = prepared.selections[analysis.id]
    parent = Application(method.estimator, selection.trial, method.options, seed_of(prepared, analysis), jobs, progress)
    result = _task(prepared, analysis, parent).run()
    result.sheet.add("analysis_set", "excluded_for_missing", len(selection.excluded), "count")
    if result.failure or not analysis.variations:
        return result
    tasks = [
        _task(prepared, own, parent.varied(own.method.options, prepared.selections[own.id].trial))
        for own in analysis.variations
        if isinstance(own.method, Method)
    ]
    if method.options.bootstrap < _MANY_RESAMPLES:
        tasks = [replace(task, application=replace(task.application, jobs=1, progress=no_progress)) for task in tasks]
    else:
        jobs = 1
    variations: list[Variation] = []
    progress("Sensitivity analyses", 0, len(tasks))
    for variation in map_tasks(_Task.run_variation, tasks, jobs):
        variations.append(variation)
        progress("Sensitivity analyses", len(variations), len(tasks))
    result.variations = variations
    record_sensitivity(result.sheet, result.as_variation(), variations)
    return result
