"""Turn dosing records into each patient's periods on the experimental drug."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trialswitch.derive.clock import Clock
from trialswitch.derive.files import Files
from trialswitch.derive.records import NO_ROW, Flags, Floats, Ints, Records
from trialswitch.derive.selection import Selection
from trialswitch.messages import Var
from trialswitch.plan.exposure import ExposurePlan
from trialswitch_schemas import exposure_rules
from trialswitch_schemas.rules import Rule


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """Periods (`start`, `stop`] in days, which do not touch. A patient's periods stand together, in order of time.

    A period ends within follow-up, but may start before time zero. `owner` is the patient's position in the population.
    Each period was merged from `merged` of the `records`, of which `opening` has its first date and `closing` its last.
    """

    plan: ExposurePlan
    records: Records
    clock: Clock
    owner: Ints
    start: Floats
    stop: Floats
    opening: Records
    closing: Records
    merged: Ints

    def first_days(self, size: int) -> Floats:
        """Return the day of each patient's first dose during follow-up, or NaN."""
        first, inside = np.full(size, np.nan), self.stop > 0
        np.fmin.at(first, self.owner[inside], np.maximum(self.start[inside], 0) + 1)
        return first


def derive_exposure(plan: ExposurePlan, files: Files, clock: Clock, time: Floats, event: Flags) -> Exposure:
    """Derive the dosing periods. `time` and `event` end each patient's follow-up, after any earlier data cut."""
    log, subjects = files.log, clock.origin.subjects.subjects
    records, owner, selection = _dosing_records(plan, files, clock.origin.subjects)
    first, last = records.dates(plan.start), records.dates(plan.end)
    origin = clock.start(np.where(np.bincount(owner, minlength=len(subjects)) > 0, 0.0, np.nan))

    def report(concerned: Flags, rule: Rule, name: str) -> int:
        log.add_for(subjects[np.unique(owner[concerned])], rule, records.source, name)
        return int(np.count_nonzero(concerned))

    # Both dates are days on the drug, so a period starts as its first day begins.
    start, stop = first - origin[owner], last - origin[owner] + 1
    report(last < first, exposure_rules.END_BEFORE_START, plan.end)
    undated = report(records.reads_as_missing(plan.start), exposure_rules.UNDATED_DOSE, plan.start)
    early = report(start < 0, exposure_rules.DOSE_BEFORE_ORIGIN, plan.start)
    is_open = np.isnan(stop) & ~np.isnan(start)
    stop[is_open] = _next_start(owner, start, np.flatnonzero(is_open))
    is_ongoing = np.isinf(stop) & ~event[owner]
    report(is_ongoing, exposure_rules.ONGOING, plan.end)
    report(is_open & ~is_ongoing, exposure_rules.OPEN_END, plan.end)
    end = time[owner]
    # However AVAL was rounded, a dose on the endpoint's date lasts to the end of follow-up.
    stop = np.where(last >= clock.endpoint.end[owner], end, np.minimum(stop, end))
    used = np.flatnonzero(start < stop)
    opening, closing = _merge(owner[used], start[used], stop[used])
    log.count(
        "exposure",
        (
            ("Exposure: dosing periods from ", Var(plan.start), " to ", Var(plan.end), f" in {records.source}"),
            f" where {plan.where}" if plan.where else "",
        ),
        ("records", "Dosing records of analysed patients", len(records)),
        *selection.unknown_counts,
        ("undated", "Records without a start date, which are skipped", undated),
        (
            "open",
            "Records without an end date, which last until the next record or the end of follow-up",
            is_open.sum(),
        ),
        ("before_origin", "Records that start before the time origin, and count only from it", early),
        ("after_follow_up", "Records that start after the end of follow-up, and are skipped", (start >= end).sum()),
        ("periods", "Periods on the drug, after overlapping and adjoining records are merged", len(opening)),
    )
    return Exposure(
        plan=plan,
        records=records,
        clock=clock,
        owner=owner[used[opening]],
        start=start[used[opening]],
        stop=stop[used[closing]],
        opening=records[used[opening]],
        closing=records[used[closing]],
        merged=np.diff(opening, append=len(used)),
    )


def _dosing_records(plan: ExposurePlan, files: Files, subjects: Records) -> tuple[Records, Ints, Selection]:
    """Select the analysed patients' records, in order of patient and start date, and give each one's owner."""
    whole = files.exposure()
    whole.require_subjects(("exposure", "dataset"))
    whole.require(plan.start, plan.end, at=("exposure",))

    def sort() -> Ints:
        codes, distinct = whole.coded(whole.identifier)
        return np.lexsort((whole.parsed_dates(plan.start).values, np.unique(distinct, return_inverse=True)[1][codes]))

    # Sorting a million records is the slowest step, so the estimands share it.
    order = whole.dataset.remember(("dosing order", whole.identifier, plan.start), sort)
    owner = whole.positions_in(subjects.subjects)
    chosen = owner != NO_ROW
    selection = Selection.of(whole[chosen], plan.where, ("exposure", "where"), subjects)
    chosen[chosen] = selection.kept
    order = order[chosen[order]]
    return whole[order], owner[order], selection


def _next_start(owner: Ints, start: Floats, asked: Ints) -> Floats:
    """For the `asked` records, return when the patient's next later record starts, or infinity."""
    changes = np.flatnonzero((np.diff(owner) != 0) | (np.diff(start) != 0)) + 1
    following = np.append(changes, len(owner))[changes.searchsorted(asked, "right")]
    is_own = np.append(owner, NO_ROW)[following] == owner[asked]
    return np.where(is_own, np.fmin(np.append(start, np.inf)[following], np.inf), np.inf)


def _merge(owner: Ints, start: Floats, stop: Floats) -> tuple[Ints, Ints]:
    """Join sorted records that overlap or adjoin. Return each period's first record, and the one that ends last."""
    if not len(owner):
        return owner, owner
    # With each patient moved past the one before, one running maximum serves all.
    shift = np.cumsum(np.diff(owner, prepend=owner[0]) != 0) * np.ceil(stop.max() - start.min() + 1)
    reach = np.maximum.accumulate(stop + shift)
    opening = np.flatnonzero(np.append(True, (start + shift)[1:] > reach[:-1]))
    return opening, reach.searchsorted(reach[np.append(opening[1:], len(owner)) - 1])
