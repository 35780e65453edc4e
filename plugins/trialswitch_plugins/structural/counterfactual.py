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
    Key,
    Matrix,
    Message,
    Need,
    Options,
    Rows,
    Scan,
    Series,
    TraceTable,
    Trial,
    Value,
    kernel,
    listing,
)
from trialswitch_plugins.shared.wording import the_arm

_HEAVY_RECENSORING = 0.25
_ACROSS_THE_ROOT = 2e-6
_MARKED_JUMP = 0.05
_WIDEN = ("Widen ", Key("psi_range"), ".")
_WITHOUT_RECENSORING = (
    "Add a sensitivity analysis with ",
    Key("recensor", False),
    ". Keep this analysis too, because censoring is informative without recensoring.",
)


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if not -20 <= bounds[0] < bounds[1] <= 20:
        raise ValueError("give the lower end first, both between -20 and 20")
    return bounds


Distribution = Literal["weibull", "exponential", "lognormal", "loglogistic"]
PsiRange = Annotated[tuple[float, float], AfterValidator(_ascending)]


class RecensorOptions(Options):
    recensor: bool = True
    """Recensor each arm that has switchers at the earliest counterfactual cut-off, so that censoring does not depend on
    switching."""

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
        """Return the times and events for each arm's log factor. The next call overwrites them."""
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
        """Tabulate each subject's counterfactual times, for the rescaling that removes switching."""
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
    """Return the cut-off in the given arms, and infinity for those who are never recensored."""
    if not options.recensor:
        return np.full(len(trial), np.inf)
    return trial.cutoff if len(arms) == 2 else np.where(trial.arm == arms[0], trial.cutoff, np.inf)


def solve_for_psi(scan: Scan, rising: bool) -> float:
    psi = scan.nearest_root(rising)
    if psi is None:
        raise EstimationError(
            Message(
                f"The estimating function has no root for psi between {scan.grid[0]:g} and {scan.grid[-1]:g}.",
                advice=_WIDEN,
            )
        )
    return psi


def root_diagnostics(scans: Mapping[str, Scan], y_label: str, critical: float | None) -> Iterator[Diagnostic]:
    """Plot the estimating function and count its roots. `scans` are by arm name, or by "" if both arms share one."""
    series = []
    for arm, scan in scans.items():
        roots = scan.crossings()
        series.append(Series(f"{y_label}, {arm}" if arm else y_label, scan.grid, scan.values()))
        series.append(Series(f"Roots, {arm}" if arm else "Roots", roots, [0.0] * len(roots), "points"))
        yield Value("roots", "Number of roots of the estimating function", len(roots), "count", arm)
        if len(roots) > 1:
            listed = listing([f"{root:.3f}" for root in roots])
            yield Caution(
                Message(
                    (f"The estimating function of psi{_of(arm)} has {len(roots)} roots: ", listed, "."),
                    "The root nearest to zero is used, but the data support the others equally.",
                    ("To see whether the conclusion changes, narrow ", Key("psi_range"), " around each root in turn."),
                )
            )
    levels = (0.0,) if critical is None else (-critical, 0.0, critical)
    note = "The estimate of psi is where the curve crosses zero."
    note += " Its confidence limits are where the curve crosses the outer lines." * (critical is not None)
    title = f"{y_label} against psi"
    yield DiagnosticPlot("estimating_function", title, "psi", y_label, series, reference_y=levels, note=note)


def psi_diagnostics(psi: float, limits: tuple[float, float], arm: str = "") -> Iterator[Diagnostic]:
    """Report psi, the acceleration factor and the time ratio, each with its confidence limits."""
    lower, upper = limits
    scales: list[tuple[str, str, Literal["number", "ratio"], Floats]] = [
        ("psi", "psi, the logarithm of the acceleration factor", "number", np.array([psi, lower, upper])),
        ("acceleration_factor", "Acceleration factor, exp(psi)", "ratio", np.exp([psi, lower, upper])),
        ("time_ratio", "Time ratio, exp(−psi)", "ratio", np.exp([-psi, -upper, -lower])),
    ]
    for name, label, kind, values in scales:
        yield Value(name, label, values[0], kind, arm)
        for side, value in zip(("lower", "upper"), values[1:], strict=True):
            yield Value(f"{name}_{side}", f"{label}: {side} confidence limit", value, kind, arm)


def _of(arm: str) -> str:
    return f" in {the_arm(arm)}" if arm else ""


def unreached_limits(limits: tuple[float, float], arm: str = "") -> Iterator[Caution]:
    if any(map(math.isnan, limits)):
        finding = f"A confidence limit of psi{_of(arm)} lies outside the interval that was searched."
        yield Caution(Message(finding, "That limit is reported as not estimable.", _WIDEN))


def jump_at_root(log_hr: float, log_hr_at: Callable[[float], float], psi: float, arm: str = "") -> Iterator[Diagnostic]:
    """Warn if the hazard ratio differs on the two sides of the root, as it can where an event is recensored."""
    try:
        below = log_hr_at(psi - _ACROSS_THE_ROOT)
    except EstimationError:
        below = math.nan
    yield Value("hr_below_root", "Hazard ratio just below the root of psi", math.exp(below), "ratio", arm)
    if not abs(below - log_hr) <= _MARKED_JUMP:
        other = "not estimable" if math.isnan(below) else f"{math.exp(below):.3f}"
        yield Caution(
            Message(
                f"The hazard ratio jumps at the estimate of psi{_of(arm)}: it is {math.exp(log_hr):.3f} just above the "
                f"root and {other} just below it.",
                "The data support both values equally.",
                ("Report both values. ", _WITHOUT_RECENSORING),
            )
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
                Message(
                    f"Recensoring removes {lost} of the {events} events in {the_arm(name)}.",
                    "The hazard ratio therefore describes mainly early follow-up.",
                    _WITHOUT_RECENSORING,
                )
            )


def curves_by_arm(trial: Trial, rows: Rows, title: str, note: str) -> DiagnosticPlot:
    series = []
    for arm in (EXPERIMENTAL, CONTROL):
        name = trial.arm_names[arm]
        curve = rows.where(rows.arm == arm).curve()
        survival = np.r_[1.0, curve.survival]
        series.append(Series(name, np.r_[0.0, curve.time, curve.last_time], np.r_[survival, survival[-1]], "step"))
    return DiagnosticPlot("counterfactual", title, "Time", "Survival probability", series, x_is_time=True, note=note)
