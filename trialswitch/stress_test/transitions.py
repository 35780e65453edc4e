"""Fit the illness-death model's three transitions to a trial's follow-up before any switch.

A progression is known only to lie between two scans, and somebody who dies may have had one since the last. So the
onset is integrated out, by the EM algorithm over a few points of that interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels.aft import AftModel
from trialswitch.kernels.compiler import Flags, Floats, Matrix
from trialswitch.kernels.newton import ESTIMATED
from trialswitch.simulation.course import Disease, Transition
from trialswitch.trial.cohort import Trial

FEWEST_EVENTS, EVENTS_PER_COLUMN = 10, 5
_NODES = np.polynomial.legendre.leggauss(6)
_NOT_CONVERGED = "The Weibull models of progression and death did not converge."
_SCANS = np.arange(7, 367)


def scan_interval(progression: Floats) -> int:
    """Find the longest period on whose multiples the progressions cluster, or 1 if there is none."""
    if not len(days := progression[progression > 0]):
        return 1
    clustering = np.cos(2 * np.pi * days / _SCANS[:, None]).mean(axis=1)
    # Early progressions are all near zero on the scale of a long period.
    clustering[(days < _SCANS[:, None] / 2).mean(axis=1) > 0.1] = 0
    found = clustering >= max(0.5, 4 / math.sqrt(2 * len(days)), 0.9 * clustering.max())
    if not found.any():
        return 1
    near = 0.8 * _SCANS[found][-1] <= _SCANS
    return int(_SCANS[near][clustering[near].argmax()])


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    """Each patient's follow-up until any switch, in untreated days.

    If they `progressed`, the onset lies in (`after`, `by`]. Otherwise it may lie there without having been seen.
    """

    after: Floats
    by: Floats
    end: Floats
    progressed: Flags
    died: Flags

    @classmethod
    def of(cls, trial: Trial, time_ratio: float, scan: int) -> FollowUp:
        died, progressed = trial.event & ~trial.switched, trial.recorded_progression >= 0
        last = np.maximum(np.fmin(trial.time, trial.switch), 1)
        # A death falls within its day.
        end, watched = last - died / 2, np.fmin(trial.progression_free[0], last)
        by = np.where(progressed, np.clip(trial.recorded_progression, 0.25, end), end)
        after = np.where(progressed, np.ceil(by) - scan, (np.ceil(watched / scan) - 1) * scan)
        ratio = np.where(trial.arm == 1, time_ratio, 1.0)
        return cls(after=np.maximum(after, 0) / ratio, by=by / ratio, end=end / ratio, progressed=progressed, died=died)

    @property
    def events(self) -> dict[str, Flags]:
        """The patients who are seen to make each transition."""
        return {
            "progression": self.progressed,
            "sudden": self.died & ~self.progressed,
            "later": self.died & self.progressed,
        }


def _weibull(design: Matrix, used: Flags, days: Floats, event: Flags, weight: Floats, *, fixed: bool) -> Transition:
    """Fit one transition. A column that is not `used`, or has no finite estimate, gets the coefficient zero."""
    kept, coefficients = weight > 1e-12, np.zeros(design.shape[1])
    design, days, event, weight, shape = design[kept], days[kept], event[kept], weight[kept], 1.0
    if not fixed:
        try:
            fit = AftModel(np.ascontiguousarray(design[:, used]), "weibull", weight).fit(days, event)
        except EstimationError:
            raise EstimationError(_NOT_CONVERGED) from None
        coefficients[used], shape = np.where(fit.state == ESTIMATED, fit.coefficients, 0.0), 1 / fit.sigma
    exposure = weight @ (days / np.exp(design @ coefficients)) ** shape
    median = (math.log(2) * exposure / max(float(weight[event].sum()), 1e-6)) ** (1 / shape)
    return Transition(median=float(median), shape=shape, coefficients=coefficients)


def _likelihood(transition: Transition, design: Matrix, days: Floats, event: Flags) -> Floats:
    hazard = transition.cumulative_hazard(days, design)
    return np.asarray(np.exp(-hazard) * np.where(event, transition.shape * hazard / days, 1.0))


def fit_disease(seen: FollowUp, design: Matrix, used: dict[str, Flags]) -> Disease:
    """Fit the transitions, each on its `used` columns. Rare deaths without progression get a constant hazard."""
    size, count = len(design), len(_NODES[0])
    if not seen.progressed.any():
        direct = _weibull(design, used["sudden"], seen.end, seen.died, np.ones(size), fixed=False)
        never, unused = (
            Transition(median=1e100, shape=1.0, coefficients=np.zeros(design.shape[1] + more)) for more in (0, 1)
        )
        return Disease(progression=never, sudden=direct, later=unused)
    # For each subject, a row for each possible onset and then one for none.
    who = np.r_[np.repeat(np.arange(size), count), np.arange(size)]
    began, width = np.arange(len(who)) < size * count, (seen.by - seen.after)[:, None]
    left = np.r_[(seen.after[:, None] + width * (1 + _NODES[0]) / 2).ravel(), seen.end]
    prior = np.r_[(width * _NODES[1] / 2).ravel(), ~seen.progressed]
    rows, died, rest = design[who], seen.died[who], (seen.end[who] - left)[began]
    weight, last = np.where(began, prior * seen.progressed[who], prior), None
    for _ in range(100):
        weight = weight / np.bincount(who, weight)[who]
        progression = _weibull(rows, used["progression"], left, began, weight, fixed=False)
        is_rare = seen.events["sudden"].sum() < FEWEST_EVENTS
        sudden = _weibull(rows, used["sudden"], left, died & ~began, weight, fixed=bool(is_rare))
        after = np.column_stack((rows[began], np.log(left[began] / progression.median)))
        later = _weibull(after, np.r_[used["later"], True], rest, died[began], weight[began], fixed=False)
        weight = prior * _likelihood(progression, rows, left, began) * _likelihood(sudden, rows, left, died & ~began)
        weight[began] *= _likelihood(later, after, rest, died[began])
        weight += 1e-300 * (prior > 0)
        loglik = float(np.log(np.bincount(who, weight)).sum())
        if not math.isfinite(loglik):
            break
        if last is not None and loglik - last < 1e-3:
            return Disease(progression=progression, sudden=sudden, later=later)
        last = loglik
    raise EstimationError(_NOT_CONVERGED)
