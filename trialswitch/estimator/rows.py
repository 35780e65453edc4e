"""The rows of an outcome model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.kernels.balancing import NEGLIGIBLE_WEIGHT
from trialswitch.kernels.compiler import TIE, Flags, Floats, Ints
from trialswitch.kernels.kaplan_meier import Curve, kaplan_meier
from trialswitch.kernels.risk_sets import Order
from trialswitch.trial.cohort import Trial


@dataclass
class Rows:
    """(start, stop] rows in days. `subject` is a position in `trial.everyone`, which gives strata and covariates.

    No `start` means 0, and no `weight` means an unweighted model. `terms` are further columns of the
    outcome model; the adjusted curves use the rows in which all of them are zero.
    `curve_weight` takes the place of `weight` in those curves, which have no strata or covariates.
    `stands_for` is the subject whose strata and covariates a row takes instead. Its cluster is still `subject`.
    """

    subject: Ints
    stop: Floats
    event: Flags
    arm: Ints
    start: Floats | None = None
    weight: Floats | None = None
    terms: Mapping[str, Floats] = field(default_factory=dict)
    curve_weight: Floats | None = None
    stands_for: Ints | None = None
    order: Order | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # The kernels check no bounds, so nothing of another type or length may reach them.
        self.subject = np.ascontiguousarray(self.subject, np.int64)
        self.stop = np.ascontiguousarray(self.stop, np.float64)
        self.event = np.ascontiguousarray(self.event, np.bool_)
        self.arm = np.ascontiguousarray(self.arm, np.int64)
        self.start = None if self.start is None else np.ascontiguousarray(self.start, np.float64)
        self.weight = None if self.weight is None else np.ascontiguousarray(self.weight, np.float64)
        if self.curve_weight is not None:
            self.curve_weight = np.ascontiguousarray(self.curve_weight, np.float64)
        optional = self.start, self.weight, self.curve_weight, self.stands_for
        for column in (self.subject, self.event, self.arm, *optional, *self.terms.values()):
            if column is not None and column.shape != self.stop.shape:
                raise ValueError("The columns of Rows must have one length.")

    def __len__(self) -> int:
        return len(self.stop)

    @property
    def represented(self) -> Ints:
        """The subject whose strata and covariates each row has."""
        return self.subject if self.stands_for is None else self.stands_for

    def sort(self) -> Order:
        """Sort the times, and keep their order so that a resample's curves need not sort them again."""
        self.order = Order.of(self.start, self.stop)
        return self.order

    @classmethod
    def of(cls, trial: Trial, time: Floats | None = None, event: Flags | None = None) -> Rows:
        """Make a row for each randomised subject, as observed unless `time` and `event` are given."""
        time, event = trial.time if time is None else time, trial.event if event is None else event
        return cls(subject=np.arange(len(time)), stop=time, event=event, arm=trial.arm)

    @classmethod
    def stack(cls, parts: Sequence[Rows]) -> Rows:
        """Join sets of rows into one. A part without starts, weights or a term gets 0, 1 and 0."""

        def joined(columns: Sequence[Floats | None], default: float) -> Floats:
            whole, end = np.empty(sum(sizes)), 0
            for size, column in zip(sizes, columns, strict=True):
                whole[end : end + size] = default if column is None else column
                end += size
            return whole

        sizes = [len(part.stop) for part in parts]
        starts, weights = [part.start for part in parts], [part.weight for part in parts]
        names = dict.fromkeys(name for part in parts for name in part.terms)
        for_curves = None
        if any(part.curve_weight is not None for part in parts):
            for_curves = joined([p.weight if p.curve_weight is None else p.curve_weight for p in parts], 1.0)
        borrowed = any(part.stands_for is not None for part in parts)
        return cls(
            subject=np.concatenate([part.subject for part in parts]),
            stop=np.concatenate([part.stop for part in parts]),
            event=np.concatenate([part.event for part in parts]),
            arm=np.concatenate([part.arm for part in parts]),
            start=joined(starts, 0.0) if any(start is not None for start in starts) else None,
            weight=joined(weights, 1.0) if any(weight is not None for weight in weights) else None,
            terms={name: joined([part.terms.get(name) for part in parts], 0.0) for name in names},
            curve_weight=for_curves,
            stands_for=np.concatenate([part.represented for part in parts]) if borrowed else None,
        )

    def where(self, keep: Flags | Ints) -> Rows:
        """Return the rows that are flagged, or those at the given positions."""
        return Rows(
            subject=self.subject[keep],
            stop=self.stop[keep],
            event=self.event[keep],
            arm=self.arm[keep],
            start=None if self.start is None else self.start[keep],
            weight=None if self.weight is None else self.weight[keep],
            terms={name: values[keep] for name, values in self.terms.items()},
            curve_weight=None if self.curve_weight is None else self.curve_weight[keep],
            stands_for=None if self.stands_for is None else self.stands_for[keep],
        )

    def validated(self) -> Rows:
        """Refuse impossible rows, and leave out those of negligible weight."""
        if not len(self):
            raise EstimationError("No patient is left for the outcome model.")
        if not (self.stop[self.stop.argmin()] >= 0 and self.stop[self.stop.argmax()] < np.inf):
            raise EstimationError("The outcome model has a missing, negative or infinite time.")
        if (
            self.arm[self.arm.argmin()] < 0
            or self.arm[self.arm.argmax()] > 1
            or self.subject[self.subject.argmin()] < 0
        ):
            raise EstimationError("The outcome model has an arm that is neither 0 nor 1, or a negative subject.")
        if self.start is not None and not (self.start <= self.stop * (1 + TIE)).all():
            raise EstimationError("The outcome model has a row that starts after it stops.")
        if self.weight is None:
            return self
        smallest = self.weight.min()
        largest = max(self.weight.max(), 0.0 if self.curve_weight is None else self.curve_weight.max())
        if not (smallest >= 0 and largest < np.inf):
            raise EstimationError("The outcome model has a missing, negative or infinite weight.")
        return self if smallest >= NEGLIGIBLE_WEIGHT else self.where(self.weight >= NEGLIGIBLE_WEIGHT)

    def curve(self, tau: float | Floats = np.nan) -> Curve:
        """Estimate the Kaplan-Meier curve of these rows, with a variance clustered by subject if they are weighted."""
        return kaplan_meier(self.stop, self.event, start=self.start, weight=self.weight, cluster=self.subject, tau=tau)

    def at_risk(self, time: float) -> Flags:
        """Flag the rows that are at risk at a time."""
        running = self.stop >= time * (1 - 1e-9)
        return running if self.start is None else running & ((self.start < time * (1 - 1e-9)) | (self.start <= 0))
