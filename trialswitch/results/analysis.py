"""Run one analysis and record all of its numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from trialswitch.errors import EstimationError, describe
from trialswitch.estimator.apply import Application
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.curves import Horizons
from trialswitch.estimator.diagnostics import (
    BalancingProblem,
    Caution,
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    Note,
    Value,
)
from trialswitch.estimator.effect import Effect
from trialswitch.estimator.options import extrapolation_of
from trialswitch.estimator.resamples import Resamples
from trialswitch.estimator.rows import Rows
from trialswitch.estimator.trace import TraceTable, no_trace
from trialswitch.results.extrapolation import Extrapolation, extrapolate
from trialswitch.results.extrapolation_checks import extrapolation_warnings
from trialswitch.results.extrapolation_rows import record_extrapolation
from trialswitch.results.stats import Presentation, Sheet
from trialswitch.results.subgroups import record_effect, record_subgroups
from trialswitch.results.survival import proportional_hazards_p, record_survival, round_times
from trialswitch.trial.cohort import Trial

# The values of `variable` that the core writes, which a diagnostic must not take.
_RESERVED = {
    "effect",
    "survival",
    "landmark",
    "curve",
    "observed_curve",
    "rmst",
    "subgroup",
    "diagnostic",
    "cross_check",
}


@dataclass(eq=False)
class AnalysisResult:
    """`sheet` holds the numbers. `layouts` keep the diagnostics for their titles and labels."""

    analysis: Analysis
    sheet: Sheet
    failure: str | None = None
    effect: Effect | None = None
    trial: Trial | None = None
    rows: Sequence[Rows] = ()
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    layouts: list[Value | DiagnosticTable | DiagnosticPlot] = field(default_factory=list)
    balancing: list[BalancingProblem] = field(default_factory=list)
    trace: Callable[[], Iterable[TraceTable]] = no_trace
    resamples: Resamples | None = None
    extrapolation: Extrapolation | None = None

    @property
    def id(self) -> str:
        return self.analysis.id

    @property
    def method(self) -> Method | None:
        return self.analysis.method if isinstance(self.analysis.method, Method) else None

    @property
    def all_warnings(self) -> list[str]:
        """With those of the extrapolation, which are no reason to doubt the hazard ratio."""
        return self.warnings + (self.extrapolation.warnings if self.extrapolation else [])

    @property
    def label(self) -> str:
        """Without a label of its own, the id goes with the method's title, since two analyses may share a method."""
        if self.analysis.plan.label or not self.method:
            return self.analysis.plan.label or self.id
        title = ", ".join(filter(None, (self.method.estimator.title, self.method.options.qualifier())))
        return f"{title} [{self.id}]"


def failed_analysis(
    analysis: Analysis, presentation: Presentation, arm_names: Sequence[str], reason: str
) -> AnalysisResult:
    sheet = Sheet(presentation, analysis.id, analysis.plan.method)
    record_effect(sheet, "effect", None)
    sheet.add("effect", "p_value", math.nan, "p")
    for arm in arm_names:
        for name in ("median", "median_lower", "median_upper"):
            sheet.add("survival", name, math.nan, "time", arm)
    return AnalysisResult(analysis, sheet, failure=reason)


def run_analysis(
    analysis: Analysis,
    application: Application,
    presentation: Presentation,
    landmarks: Sequence[str],
    descriptions: NDArray[np.str_] | None = None,
) -> AnalysisResult:
    """Whatever goes wrong is this analysis's failure alone, and leaves it without any number."""
    result = AnalysisResult(analysis, Sheet(presentation, analysis.id, analysis.plan.method), trial=application.trial)
    days, tau = presentation.days_per_unit, application.options.tau
    times = {text: float(text) * days for text in landmarks}
    # These depend on the data alone, so no result depends on which other analyses are run.
    further = tuple(round_times(float(application.trial.time.max(initial=0)), presentation).values())[1:]
    horizons = Horizons(tuple(times.values()), tau and tau * days, further, days)
    try:
        with np.errstate(all="ignore"):
            _record(result, replace(application, horizons=horizons), times, descriptions)
    except (Exception, SystemExit) as error:
        return failed_analysis(analysis, presentation, application.trial.arm_names, describe(error))
    return result


def _record(
    result: AnalysisResult,
    application: Application,
    landmarks: Mapping[str, float],
    descriptions: NDArray[np.str_] | None,
) -> None:
    sheet, trial, options = result.sheet, application.trial, application.options
    estimate, effect = application.estimate, application.effect
    result.effect, result.rows = effect, [rows.validated() for rows in estimate.rows]
    result.trace = estimate.trace
    # The resampled curves are large, and nothing after this needs them.
    result.resamples = application.resamples and replace(application.resamples, curves=None, fits=None)
    record_effect(sheet, "effect", effect)
    sheet.add("effect", "p_value", effect.p_value if options.sides == 2 else effect.p_benefit, "p")
    for name in ("p_wald", "p_score", "p_logrank"):
        if getattr(effect, name) is not None:
            sheet.add("effect", name, getattr(effect, name), "p")
    if estimate.psi is not None:
        for name, value in zip(("psi", "psi_lower", "psi_upper"), (estimate.psi, *application.psi_limits), strict=True):
            sheet.add("effect", name, value, "number")
    if result.rows:
        _absorb(result, record_survival(sheet, application, landmarks, descriptions))
    if extrapolation := extrapolate(application):
        record_extrapolation(sheet, extrapolation)
        lacking = not (extrapolation.has_intervals or options.bootstrap)
        warnings = extrapolation_warnings(extrapolation, sheet.presentation.unit_name, lacks_bootstrap=lacking)
        result.extrapolation = replace(extrapolation, warnings=list(warnings))
    elif extrapolation_of(options):
        result.warnings.append("There is no extrapolation, because the method gives no adjusted curves.")
    # Weights, imputation and an estimated psi each invalidate the test's variance.
    if len(result.rows) == 1 and result.rows[0].weight is None and estimate.psi is None:
        try:
            p_value = proportional_hazards_p(trial, result.rows[0], options)
        except EstimationError:
            p_value = math.nan
        sheet.add("proportional_hazards", "p_value", p_value, "p")
        if p_value < 0.05:
            result.warnings.append(
                "The hazards do not look proportional (p < 0.05). Read the restricted mean beside the hazard ratio."
            )
    _absorb(result, application.diagnostics())
    for name in result.analysis.plan.subgroups:
        _absorb(result, record_subgroups(sheet, application, name, tuple(result.warnings)))


def _absorb(result: AnalysisResult, diagnostics: Iterable[Diagnostic]) -> None:
    sheet = result.sheet
    for item in diagnostics:
        if isinstance(item, Caution | Note):
            texts = result.warnings if isinstance(item, Caution) else result.notes
            texts += [item.text] * (item.text not in texts)
        elif isinstance(item, BalancingProblem):
            result.balancing.append(item)
        elif isinstance(item, Value):
            sheet.add("diagnostic", item.name, item.value, item.kind, item.group)
            result.layouts.append(item)
        elif not isinstance(item, DiagnosticTable | DiagnosticPlot):
            raise EstimationError(
                f"The estimator gave a {type(item).__name__} as a diagnostic. See trialswitch.plugin."
            )
        elif item.name in _RESERVED:
            raise EstimationError(f"The estimator names a diagnostic '{item.name}', which results.csv reserves.")
        else:
            _record_table(sheet, item) if isinstance(item, DiagnosticTable) else _record_plot(sheet, item)
            result.layouts.append(item)


def _record_table(sheet: Sheet, table: DiagnosticTable) -> None:
    for measure in table.measures:
        for row, value in zip(table.rows, measure.values, strict=True):
            sheet.add(table.name, measure.name, value, measure.kind, table.group, row)


def _record_plot(sheet: Sheet, plot: DiagnosticPlot) -> None:
    for series in plot.series:
        if len(series.x) != len(series.y):
            raise EstimationError(f"The series '{series.label}' of '{plot.name}' has x and y of different lengths.")
        sheet.add_series(plot.name, "x", series.x, "time" if plot.x_is_time else "number", series.label)
        sheet.add_series(plot.name, "y", series.y, "number", series.label)
