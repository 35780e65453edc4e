"""Follow-up cut into steps, for pooled logistic models of switching."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    MAX_ROWS,
    Design,
    EstimationError,
    Flags,
    Floats,
    Ints,
    Key,
    LogisticFit,
    Matrix,
    Message,
    Options,
    Trial,
    kernel,
    spread,
)
from trialswitch_plugins.shared.models import SPLINE, FittedModel
from trialswitch_plugins.shared.phases import Phase


class StepOptions(Options):
    interval: float = Field(default=30.0, gt=0)
    """Length in days of the intervals of a pooled logistic switching model."""
    spline_df: int = Field(default=3, ge=0, le=20)
    """Degrees of freedom of the natural cubic spline of time in a logistic switching model; 0 leaves time out."""
    firth: bool = False
    """Fit a logistic switching model with Firth's penalty, which keeps its coefficients finite."""


@dataclass(kw_only=True)
class Steps:
    """The rows of a switching model. `frequency` is how many subjects at risk each stands for.

    `covariates` gives the strata and the terms, as at each row's start. The spline's `knots` are in days.
    """

    covariates: Callable[[tuple[str, ...]], Design]
    subject: Ints
    start: Floats
    switches: Flags
    frequency: Floats
    spline: Matrix
    knots: Floats

    def design(self, terms: tuple[str, ...]) -> Design:
        """Return the strata, the covariates as at each step's start, and the spline of time."""
        design = self.covariates(terms)
        names = tuple(f"{SPLINE} {k + 1}" for k in range(self.spline.shape[1]))
        return Design(design.names + names, np.concatenate((design.matrix, self.spline), axis=1))

    def reported(self, fit: LogisticFit, terms: tuple[str, ...], options: StepOptions) -> FittedModel:
        """Describe a model that was fitted to these steps."""
        knots = ", ".join(f"{knot:.5g}" for knot in self.knots)
        note = f"The natural cubic spline of time has knots at days {knots}." if len(self.knots) > 1 else ""
        return FittedModel.logistic(fit, terms, self.subject, firth=options.firth, note=note)


@dataclass(kw_only=True)
class Grid:
    """The published steps: one arm's follow-up until the switch, in order of subject and time.

    A non-switcher's last step is not `at_risk`: it ended before they could be seen to switch or not.
    """

    subject: Ints
    start: Floats
    stop: Floats
    last: Flags
    switches: Flags
    at_risk: Flags

    def after_progression(self, trial: Trial) -> Flags:
        return self.at_risk & (self.stop >= trial.progression[self.subject])

    def model(self, trial: Trial, used: Flags, options: StepOptions, frequency: Floats | None = None) -> Steps:
        """Return the `used` steps, with a spline of their end. `frequency` is that of each of the trial's subjects."""
        subject, stop, switches = self.subject[used], self.stop[used], self.switches[used]
        frequency = np.ones(len(stop)) if frequency is None else frequency[subject]
        anchors = stop[switches].repeat(frequency[switches].astype(np.int64))
        knots = np.array(sorted(set(_quantiles(anchors, options.spline_df))))
        return Steps(
            covariates=partial(trial.design, factors=options.strata, who=subject, at=self.start[used]),
            subject=subject,
            start=self.start[used],
            switches=switches,
            frequency=frequency,
            spline=_spline_basis(stop, knots) if len(knots) else np.empty((len(stop), 0)),
            knots=knots,
        )


def _numbered(counts: Floats) -> tuple[Ints, Ints]:
    if counts.sum() > MAX_ROWS:
        raise EstimationError(
            Message(
                f"The switching model would have over {MAX_ROWS:,} rows.", advice=("Lengthen ", Key("interval"), ".")
            )
        )
    return spread(counts.astype(np.int64))


def _steps_until(time: Floats, interval: float) -> Floats:
    return np.maximum(np.ceil(time / interval - 1e-9), 1)


def cut_into_steps(trial: Trial, arm: int, interval: float) -> Grid:
    members = np.flatnonzero(trial.arm == arm)
    end = np.fmin(trial.switch, trial.time)[members]
    counts = _steps_until(end, interval)
    owner, step = _numbered(counts)
    start, stop = np.asarray(step * interval), np.asarray((step + 1) * interval)
    final, last, switches = counts.cumsum().astype(np.int64) - 1, np.zeros(len(step), bool), np.zeros(len(step), bool)
    stop[final], last[final], switches[final] = end, True, trial.switched[members]
    return Grid(subject=members[owner], start=start, stop=stop, last=last, switches=switches, at_risk=switches | ~last)


def restarted_steps(trial: Trial, phase: Phase, options: StepOptions) -> tuple[Steps, Floats]:
    """Return the refined steps, on a phase's own clock, and how far into its step each switch came.

    Only the steps from the first with a switch to the last are modelled; the hazard in the others is zero.
    """
    length = phase.on_clock(slice(None), phase.end)
    counts = _steps_until(length, options.interval)
    rest = length - (counts - 1) * options.interval
    positions, with_switch = np.sort(rest[phase.events]), counts[phase.events] - 1
    member, step = _numbered(np.maximum(np.minimum(counts, with_switch.max() + 1) - with_switch.min(), 0))
    step = step + int(with_switch.min())
    last = step == counts[member] - 1
    switches = last & phase.events[member]
    # A step that is cut short was at risk of only those switches that come early enough in a step.
    exposure = np.where(last & ~switches, positions.searchsorted(rest, "right")[member] / len(positions), 1.0)
    used = exposure > 0
    member, step = member[used], step[used]
    knots = _distinct_knots(with_switch, options.spline_df)
    start = phase.origin[member] + step * options.interval
    steps = Steps(
        covariates=lambda terms: phase.design(trial, terms, member, start, options.strata),
        subject=phase.who[member],
        start=start,
        switches=switches[used],
        frequency=exposure[used],
        spline=_spline_basis(step.astype(np.float64), knots) if len(knots) > 1 else np.empty((len(step), 0)),
        knots=knots * options.interval,
    )
    return steps, positions


def _quantiles(anchors: Floats, df: int) -> list[float]:
    """Return boundary knots at the range of `anchors`, and inner knots at their quantiles."""
    if df == 0:
        return []
    return list(
        np.interp(np.arange(df + 1) * (len(anchors) - 1) / df, np.arange(len(anchors)), np.sort(anchors)).tolist()
    )


def _distinct_knots(steps: Floats, df: int) -> Floats:
    """Return knots at whole steps. Where most switch in one step, knots that would coincide move to later steps."""
    knots: list[float] = []
    for quantile in _quantiles(steps, df):
        knots.append(min(max(math.floor(quantile), knots[-1] + 1 if knots else 0), float(steps.max())))
    return np.unique(np.array(knots, dtype=np.float64))


@kernel
def _spline_basis(x: Floats, knots: Floats) -> Matrix:
    """Return a natural cubic spline's truncated power basis, on a scale where the boundary knots are 1 apart."""
    basis = np.empty((len(x), max(len(knots) - 1, 1)))
    width = knots[-1] - knots[0] if len(knots) > 1 else 1.0
    per_width = 1 / width
    for i in range(len(x)):
        basis[i, 0] = (x[i] - knots[0]) * per_width
    for k in range(len(knots) - 2):
        own, last = per_width**2 / (knots[-1] - knots[k]), per_width**2 / (knots[-1] - knots[-2])
        for i in range(len(x)):
            beyond = max(x[i] - knots[-1], 0.0) ** 3
            basis[i, k + 1] = own * (max(x[i] - knots[k], 0.0) ** 3 - beyond) - last * (
                max(x[i] - knots[-2], 0.0) ** 3 - beyond
            )
    return basis
