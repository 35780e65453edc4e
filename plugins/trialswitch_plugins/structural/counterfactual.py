"""Counterfactual survival times: part of each follow-up is rescaled, and the arm is recensored."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from trialswitch.plugin import (
    CONTROL,
    EXPERIMENTAL,
    TIE,
    Caution,
    Diagnostic,
    DiagnosticPlot,
    EstimationError,
    FlagBuffer,
    Flags,
    FloatBuffer,
    Floats,
    Ints,
    Matrix,
    Need,
    Options,
    Rows,
    Scan,
    Series,
    TraceTable,
    Trial,
    Value,
    first_few,
    kernel,
)

_HEAVY_RECENSORING = 0.25
_ACROSS_THE_ROOT = 2e-6
_MARKED_JUMP = 0.05


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if not -20 <= bounds[0] < bounds[1] <= 20:
        raise ValueError("give the lower end first, both between -20 and 20")
    return bounds


Distribution = Literal["weibull", "exponential", "lognormal", "loglogistic"]
PsiRange = Annotated[tuple[float, float], AfterValidator(_ascending)]


class RecensorOptions(Options):
    recensor: bool = True
    """Censor an arm with switchers at the earliest counterfactual cut-off."""

    def needs(self) -> set[Need]:
        return super().needs() | ({"trial.cutoff"} if self.recensor else set())


class Rescaling:
    """Each time is `kept` + factor × `scaled`, censored at `cutoff` × min(1, factor); each arm has its factor."""

    def __init__(self, kept: Floats, scaled: Floats, event: Flags, cutoff: Floats, arm: Ints) -> None:
        self.kept, self.scaled = kept, scaled
        # One array, since handing each one to the kernel takes as long as its work on it.
        self._subjects = np.array((kept, scaled, event, cutoff, arm), dtype=np.float64)
        self._time, self._seen = np.empty(len(kept)), np.empty(len(kept), dtype=bool)

    def at(self, control: float, experimental: float) -> tuple[Floats, Flags]:
        """Times and events for each arm's log factor. The next call overwrites them."""
        _rescale(self._subjects, control, experimental, self._time, self._seen)
        return self._time, self._seen

    def rows(self, trial: Trial, control: float, experimental: float) -> Rows:
        time, event = self.at(control, experimental)
        return Rows.of(trial, time.copy(), event.copy())

    def uncensored(self, control: float, experimental: float) -> Floats:
        return self.kept + self._factors(control, experimental) * self.scaled

    def _factors(self, control: float, experimental: float) -> Floats:
        return np.where(self._subjects[4], math.exp(experimental), math.exp(control))

    def trace(self, log_factors: tuple[float, float], untreated: Floats) -> TraceTable:
        """For the rescaling that removes switching."""
        factor, unswitched = self._factors(*log_factors), self.uncensored(*log_factors)
        limit = self._subjects[3] * np.minimum(1.0, factor)
        times = {"untreated_time": untreated, "unswitched_time": unswitched, "recensoring_time": limit}
        others = {"recensored": unswitched * (1 - TIE) > limit, "time_factor": factor}
        return TraceTable("subjects", {"USUBJID": np.arange(len(factor))} | times | others, times=tuple(times))


@kernel
def _rescale(subjects: Matrix, control: float, experimental: float, time: FloatBuffer, seen: FlagBuffer) -> None:
    first, second = math.exp(control), math.exp(experimental)
    for i in range(len(time)):
        kept, scaled, event, cutoff = subjects[0, i], subjects[1, i], subjects[2, i], subjects[3, i]
        factor = second if subjects[4, i] else first
        rescaled, limit = kept + factor * scaled, cutoff * min(1.0, factor)
        time[i], seen[i] = min(rescaled, limit), (event > 0) & (rescaled * (1 - TIE) <= limit)


def recensoring_times(trial: Trial, options: RecensorOptions, arms: tuple[int, ...]) -> Floats:
    """The cut-off in the given arms, and infinity for those who are never recensored."""
    if not options.recensor:
        return np.full(len(trial), np.inf)
    return trial.cutoff if len(arms) == 2 else np.where(trial.arm == arms[0], trial.cutoff, np.inf)


def solve_for_psi(scan: Scan, rising: bool) -> float:
    psi = scan.nearest_root(rising)
    if psi is None:
        raise EstimationError(
            f"There is no root for psi from {scan.grid[0]:g} to {scan.grid[-1]:g}. Widen `psi_range`."
        )
    return psi


def root_diagnostics(scans: Mapping[str, Scan], y_label: str, critical: float | None) -> Iterator[Diagnostic]:
    """The estimating function with all its roots. `scans` are by arm name, or by "" if both arms share one."""
    series = []
    for arm, scan in scans.items():
        roots = scan.crossings()
        series.append(Series(f"{y_label}, {arm}" if arm else y_label, scan.grid, scan.values()))
        series.append(Series(f"Roots, {arm}" if arm else "Roots", roots, [0.0] * len(roots), "points"))
        yield Value("roots", "Roots of the estimating function", len(roots), "count", arm)
        if len(roots) > 1:
            yield Caution(
                f"psi{_of(arm)} has {len(roots)} roots ({first_few(f'{root:.3f}' for root in roots)}); the one "
                "nearest zero is used. Narrow `psi_range` around each to see whether the conclusion changes."
            )
    levels = (0.0,) if critical is None else (-critical, 0.0, critical)
    note = "" if critical is None else "The outer horizontal lines are the critical values."
    title = f"{y_label} against psi"
    yield DiagnosticPlot("estimating_function", title, "psi", y_label, series, reference_y=levels, note=note)


def psi_diagnostics(psi: float, limits: tuple[float, float], arm: str = "") -> Iterator[Diagnostic]:
    yield Value("psi", "psi", psi, "number", arm)
    yield Value("psi_lower", "psi, lower limit", limits[0], "number", arm)
    yield Value("psi_upper", "psi, upper limit", limits[1], "number", arm)
    yield Value("time_ratio", "Time ratio, exp(−psi)", math.exp(-psi), "ratio", arm)
    yield Value("time_ratio_lower", "Time ratio, lower limit", math.exp(-limits[1]), "ratio", arm)
    yield Value("time_ratio_upper", "Time ratio, upper limit", math.exp(-limits[0]), "ratio", arm)


def _of(arm: str) -> str:
    return f" of the arm {arm}" if arm else ""


def unreached_limits(limits: tuple[float, float], arm: str = "") -> Iterator[Caution]:
    if any(map(math.isnan, limits)):
        yield Caution(
            f"A confidence limit of psi{_of(arm)} lies outside `psi_range` and is not estimable. Widen the range."
        )


def jump_at_root(log_hr: float, log_hr_at: Callable[[float], float], psi: float, arm: str = "") -> Iterator[Diagnostic]:
    """A root is often where an event is recensored, and the data cannot say on which side of it to stand."""
    try:
        below = log_hr_at(psi - _ACROSS_THE_ROOT)
    except EstimationError:
        below = math.nan
    yield Value("hr_below_root", "Hazard ratio just below the root of psi", math.exp(below), "ratio", arm)
    if not abs(below - log_hr) <= _MARKED_JUMP:
        other = "not estimable" if math.isnan(below) else f"{math.exp(below):.3f}"
        yield Caution(
            f"The hazard ratio jumps at the root of psi{_of(arm)}: it is {math.exp(log_hr):.3f} just above and "
            f"{other} just below, and either is as good. Report both, and show `recensor: false` beside them."
        )


def recensoring_diagnostics(
    trial: Trial, rescaling: Rescaling, log_factors: tuple[float, float]
) -> Iterator[Diagnostic]:
    time, event = rescaling.at(*log_factors)
    for arm in trial.switching_arms:
        here, name = trial.arm == arm, trial.arm_names[arm]
        events, lost = int(trial.event[here].sum()), int((trial.event & ~event)[here].sum())
        whole = (rescaling.kept + math.exp(log_factors[arm]) * rescaling.scaled)[here].sum()
        yield Value("events_recensored", "Events lost to recensoring", lost, "count", name)
        share = 100 * max(0.0, 1 - time[here].sum() / whole)
        yield Value("follow_up_recensored", "Follow-up lost to recensoring (%)", share, "percent", name)
        if lost > _HEAVY_RECENSORING * events:
            yield Caution(
                f"Recensoring removes {lost} of {events} events in the arm {name}, so the hazard ratio describes "
                "early follow-up only. Show `recensor: false` beside it."
            )


def curves_by_arm(trial: Trial, rows: Rows, title: str, note: str) -> DiagnosticPlot:
    series = []
    for arm in (EXPERIMENTAL, CONTROL):
        name = trial.arm_names[arm]
        curve = rows.where(rows.arm == arm).curve()
        survival = np.r_[1.0, curve.survival]
        series.append(Series(name, np.r_[0.0, curve.time, curve.last_time], np.r_[survival, survival[-1]], "step"))
    return DiagnosticPlot("counterfactual", title, "Time", "Event-free probability", series, x_is_time=True, note=note)
