"""Count the subjects in an arm's curve by how their follow-up ended. Donors are counted separately."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Flags, Floats
from trialswitch.results.stats import Sheet
from trialswitch.trial.cohort import Trial

# Outcomes that an adjustment creates. The brackets distinguish them from any description in the data.
AT_SWITCH, AT_PROGRESSION, RECENSORED, IMPUTED, OTHER = (
    "(at the switch)",
    "(at progression)",
    "(recensored)",
    "(imputed)",
    "(other)",
)
_MOST_DESCRIPTIONS = 8


def _distinct(rows: Rows, which: Flags | slice = slice(None)) -> int:
    return int(np.count_nonzero(np.bincount(rows.subject[which])))


class Counts:
    """The numbers of subjects, events and censorings in one arm, averaged over the completed datasets.

    If the arm consists only of external controls, they are counted as its subjects.
    """

    def __init__(self, trial: Trial, datasets: Sequence[Rows]) -> None:
        self._trial, self._datasets = trial, datasets
        self.external = all(rows.subject.min() >= len(trial) for rows in datasets)
        mixed = not self.external and any(rows.subject.max() >= len(trial) for rows in datasets)
        self._own = [rows.where(rows.subject < len(trial)) for rows in datasets] if mixed else datasets
        self._donors = [rows.where(rows.subject >= len(trial)) for rows in datasets] if mixed else []

    @property
    def subjects(self) -> float:
        return float(np.mean([_distinct(rows) for rows in self._own]))

    @property
    def events(self) -> float:
        return float(np.mean([_distinct(rows, rows.event) for rows in self._own]))

    def at_risk(self, time: float) -> float:
        return sum(_distinct(rows, rows.at_risk(time)) for rows in self._own) / len(self._own)

    def weight_at_risk(self, time: float) -> float | None:
        """Sum the weights at risk, including those of donors. Return None if the arm has no weights and no donors."""
        if not self._donors and all(rows.weight is None or (rows.weight == 1).all() for rows in self._datasets):
            return None
        weights = ((rows, np.ones(len(rows)) if rows.weight is None else rows.weight) for rows in self._datasets)
        return float(np.mean([weight @ rows.at_risk(time) for rows, weight in weights]))

    def censoring_times(self) -> Floats:
        """Return the distinct censoring times. With multiple imputation, keep only those common to all datasets."""
        size = max(int(rows.subject.max()) for rows in self._own) + 1
        left = np.array([np.where(event, np.nan, end) for end, event in (_ends(rows, size) for rows in self._own)])
        return np.unique(left[0, (left == left[0]).all(axis=0)])

    def record(self, sheet: Sheet, arm: str, descriptions: NDArray[np.str_] | None) -> None:
        """Add the arm's counts to the results.

        `descriptions` gives the kind of event or the reason for censoring of each subject, indexed by `trial.row`.
        """
        n, events = self.subjects, self.events
        sheet.add("survival", "n", n, "count", arm)
        for name, count in (("events", events), ("censored", n - events)):
            sheet.add("survival", name, count, "count", arm)
            sheet.add("survival", f"{name}_percent", 100 * count / n, "percent", arm)
        if weighted := [rows.weight @ rows.event for rows in self._datasets if rows.weight is not None]:
            sheet.add("survival", "weighted_events", float(np.mean(weighted)), "size", arm)
        if self._donors:
            sheet.add("survival", "donors", float(np.mean([_distinct(rows) for rows in self._donors])), "count", arm)
        for (variable, level), count in () if self.external else self._endings(descriptions):
            sheet.add(variable, "n", count, "count", arm, level)
            sheet.add(variable, "percent", 100 * count / n, "percent", arm, level)

    def _endings(self, descriptions: NDArray[np.str_] | None) -> list[tuple[tuple[str, str], float]]:
        trial, tally = self._trial, Counter[tuple[str, str]]()
        texts = np.full(len(trial), "") if descriptions is None else descriptions[trial.row]
        # Free text would make a row for each subject.
        usual = sorted(Counter(texts.tolist()).items(), key=lambda pair: (-pair[1], pair[0]))[:_MOST_DESCRIPTIONS]
        names = [*(text or OTHER for text, _ in usual), OTHER, AT_SWITCH, AT_PROGRESSION, RECENSORED, IMPUTED]
        observed = np.select([texts == text for text, _ in usual], list(range(len(usual))), len(usual))
        endings = [_ends(rows, len(trial)) for rows in self._own]
        imputed = np.any([end != endings[0][0] for end, _ in endings], axis=0) | trial.switched & (len(endings) > 1)
        for end, event in endings:
            early = ~event & (end < trial.time)
            causes = [
                early & (end == trial.switch),
                early & (end == trial.progression) & bool(self._donors),
                ~event & trial.event & ~imputed,
                imputed | (event & ~trial.event),
            ]
            code = np.select(causes, list(range(len(usual) + 1, len(names))), observed)
            for variable, own in (("event_kind", event), ("censoring_reason", ~event & ~np.isnan(end))):
                for name, count in zip(names, np.bincount(code[own], minlength=len(names)).tolist(), strict=True):
                    tally[variable, name] += count
        return [(key, count / len(endings)) for key, count in tally.items() if count]


def _ends(rows: Rows, subjects: int) -> tuple[Floats, Flags]:
    """Return the end of each subject's follow-up, and whether it is an event. The end is NaN if there are no rows."""
    end, event = np.full(subjects, np.nan), np.zeros(subjects, dtype=bool)
    np.fmax.at(end, rows.subject, rows.stop)
    event[rows.subject[rows.event]] = True
    return end, event
