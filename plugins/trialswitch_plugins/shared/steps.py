"""Follow-up cut into steps, for pooled logistic models of switching."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from trialswitch.plugin import (
    MAX_ROWS,
    Design,
    EstimationError,
    Flags,
    Floats,
    Ints,
    Matrix,
    Options,
    Trial,
    kernel,
    spread,
)
from trialswitch_plugins.shared.models import SPLINE
from trialswitch_plugins.shared.phases import Phase


class StepOptions(Options):
    interval: float = Field(default=30.0, gt=0)
    """Length in days of the steps of a logistic switching model."""
    spline_df: int = Field(default=3, ge=0, le=20)
    """Degrees of freedom of its natural cubic spline of time."""
    firth: bool = False
    """Fit it with Firth's penalty."""


@dataclass(kw_only=True)
class Steps:
    """The rows of a switching model. `frequency` is how many subjects at risk each stands for."""

    trial: Trial
    strata: tuple[str, ...]
    subject: Ints
    start: Floats
    switches: Flags
    frequency: Floats
    spline: Matrix

    def design(self, terms: tuple[str, ...]) -> Design:
        """Strata, covariates as at the step's start, and the spline of time."""
        design = self.trial.design(terms, factors=self.strata, who=self.subject, at=self.start)
        names = tuple(f"{SPLINE} {k + 1}" for k in range(self.spline.shape[1]))
        return Design(design.names + names, np.concatenate((design.matrix, self.spline), axis=1))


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
        """The `used` steps, with a spline of their end. `frequency` is that of each of the trial's subjects."""
        subject, stop, switches = self.subject[used], self.stop[used], self.switches[used]
        frequency = np.ones(len(stop)) if frequency is None else frequency[subject]
        knots = _quantiles(stop[switches].repeat(frequency[switches].astype(np.int64)), options.spline_df)
        return Steps(
            trial=trial,
            strata=options.strata,
            subject=subject,
            start=self.start[used],
            switches=switches,
            frequency=frequency,
            spline=_spline_basis(stop, np.array(sorted(set(knots)))) if knots else np.empty((len(stop), 0)),
        )


def _numbered(counts: Floats) -> tuple[Ints, Ints]:
    if counts.sum() > MAX_ROWS:
        raise EstimationError(f"The switching model would have over {MAX_ROWS:,} rows. Lengthen `interval`.")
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
    """The refined steps, on a phase's own clock, and how far into its step each switch came.

    Only the steps from the first with a switch to the last are modelled; the hazard in the others is zero.
    """
    length = phase.on_clock(slice(None), phase.end)
    counts = _steps_until(length, options.interval)
    rest = length - (counts - 1) * options.interval
    positions, with_switch = np.sort(rest[phase.switches]), counts[phase.switches] - 1
    member, step = _numbered(np.maximum(np.minimum(counts, with_switch.max() + 1) - with_switch.min(), 0))
    step = step + int(with_switch.min())
    last = step == counts[member] - 1
    switches = last & phase.switches[member]
    # A step that is cut short was at risk of only those switches that come early enough in a step.
    exposure = np.where(last & ~switches, positions.searchsorted(rest, "right")[member] / len(positions), 1.0)
    used = exposure > 0
    member, step = member[used], step[used]
    knots = _distinct_knots(with_switch, options.spline_df)
    steps = Steps(
        trial=trial,
        strata=options.strata,
        subject=phase.who[member],
        start=phase.origin[member] + step * options.interval,
        switches=switches[used],
        frequency=exposure[used],
        spline=_spline_basis(step.astype(np.float64), knots) if len(knots) > 1 else np.empty((len(step), 0)),
    )
    return steps, positions


def _quantiles(anchors: Floats, df: int) -> list[float]:
    """Boundary knots at the range of `anchors`, and inner knots at their quantiles."""
    if df == 0:
        return []
    return list(
        np.interp(np.arange(df + 1) * (len(anchors) - 1) / df, np.arange(len(anchors)), np.sort(anchors)).tolist()
    )


def _distinct_knots(steps: Floats, df: int) -> Floats:
    """Knots at whole steps. Where most switch in one step, the knots that would coincide move to the next ones."""
    knots: list[float] = []
    for quantile in _quantiles(steps, df):
        knots.append(min(max(math.floor(quantile), knots[-1] + 1 if knots else 0), float(steps.max())))
    return np.unique(np.array(knots, dtype=np.float64))


@kernel
def _spline_basis(x: Floats, knots: Floats) -> Matrix:
    """Truncated cubes, combined to be linear beyond the boundary knots, on a scale where those are 1 apart."""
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
