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
from trialswitch.results.outcome_model import OutcomeModel
from trialswitch.results.sensitivity import Variation, weight_range
from trialswitch.results.stats import Presentation, Sheet
from trialswitch.results.subgroups import record_effect, record_subgroups
from trialswitch.results.survival import record_survival, round_times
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
    """One analysis's results. `sheet` holds the numbers, and `layouts` the diagnostics with their titles and labels.

    `evidence_against` has the warnings that name an assumption, by that name.
    """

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
    evidence_against: dict[str, list[str]] = field(default_factory=dict)
    variations: Sequence[Variation] = ()

    @property
    def id(self) -> str:
        return self.analysis.id

    @property
    def method(self) -> Method | None:
        return self.analysis.method if isinstance(self.analysis.method, Method) else None

    @property
    def all_warnings(self) -> list[str]:
        """The analysis's own warnings, then those that do not concern its hazard ratio."""
        return self.own_warnings + self.variation_warnings

    @property
    def own_warnings(self) -> list[str]:
        return self.warnings + (self.extrapolation.warnings if self.extrapolation else [])

    @property
    def variation_warnings(self) -> list[str]:
        return [text for variation in self.variations for text in variation.news(self.own_warnings)]

    def as_variation(self) -> Variation:
        """Return the little that a table of sensitivity analyses needs, which a worker can send back."""
        later = self.extrapolation.warnings if self.extrapolation else []
        weights = weight_range(self.sheet, self.rows)
        return Variation(self.analysis, self.sheet, self.warnings, later, self.failure, weights)

    @property
    def label(self) -> str:
        """The plan's label, or else the method's name with the id, since two analyses may share a method."""
        if self.analysis.plan.label or not self.method:
            return self.analysis.plan.label or self.id
        return f"{self.method.description.name} [{self.id}]"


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
    selection_diagnostics: Sequence[Diagnostic] = (),
) -> AnalysisResult:
    """Run an analysis and record its numbers. Any error is this analysis's failure alone, and leaves it without any.

    `selection_diagnostics` are what was found when its subjects and variables were selected.
    """
    result = AnalysisResult(analysis, Sheet(presentation, analysis.id, analysis.plan.method), trial=application.trial)
    days, tau = presentation.days_per_unit, application.options.tau
    times = {text: float(text) * days for text in landmarks}
    # These depend on the data alone, so no result depends on which other analyses are run.
    further = tuple(round_times(float(application.trial.time.max(initial=0)), presentation).values())[1:]
    horizons = Horizons(tuple(times.values()), tau and tau * days, further, days)
    try:
        with np.errstate(all="ignore"):
            _record(result, replace(application, horizons=horizons), times, descriptions, selection_diagnostics)
    except (Exception, SystemExit) as error:
        return failed_analysis(analysis, presentation, application.trial.arm_names, describe(error))
    return result


def _record(
    result: AnalysisResult,
    application: Application,
    landmarks: Mapping[str, float],
    descriptions: NDArray[np.str_] | None,
    selection_diagnostics: Sequence[Diagnostic],
) -> None:
    sheet, options = result.sheet, application.options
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
        _record_ratios(sheet, estimate.psi, *application.psi_limits)
    if result.rows:
        _absorb(result, record_survival(sheet, application, landmarks, descriptions))
    if extrapolation := extrapolate(application):
        record_extrapolation(sheet, extrapolation)
        lacking = not (extrapolation.has_intervals or options.bootstrap)
        warnings = extrapolation_warnings(extrapolation, sheet.presentation.unit_name, lacks_bootstrap=lacking)
        result.extrapolation = replace(extrapolation, warnings=list(warnings))
    elif extrapolation_of(options):
        result.warnings.append("Survival cannot be extrapolated, because the method gives no adjusted curves.")
    outcome_model = OutcomeModel(application, result.rows)
    _absorb(result, outcome_model.record_test(sheet))
    _absorb(result, application.diagnostics())
    # A plugin may have used these names before the core did, and keeps them.
    taken = {item.name for item in result.layouts}
    ours = [*outcome_model.diagnostics(), *selection_diagnostics]
    _absorb(result, (item for item in ours if getattr(item, "name", None) not in taken))
    for name in result.analysis.plan.subgroups:
        _absorb(result, record_subgroups(sheet, application, name, tuple(result.warnings)))


def _record_ratios(sheet: Sheet, psi: float, lower: float, upper: float) -> None:
    """Record the acceleration factor, exp(psi), and the time ratio, exp(-psi), each with its limits."""
    for name, logs in (("acceleration_factor", (psi, lower, upper)), ("time_ratio", (-psi, -upper, -lower))):
        for end, value in zip(("", "_lower", "_upper"), np.exp(logs), strict=True):
            sheet.add("effect", name + end, value, "ratio")


def _absorb(result: AnalysisResult, diagnostics: Iterable[Diagnostic]) -> None:
    sheet = result.sheet
    for item in diagnostics:
        if isinstance(item, Caution | Note):
            texts = result.warnings if isinstance(item, Caution) else result.notes
            if item.text not in texts:
                texts.append(item.text)
                if isinstance(item, Caution) and item.assumption:
                    result.evidence_against.setdefault(item.assumption, []).append(item.text)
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
