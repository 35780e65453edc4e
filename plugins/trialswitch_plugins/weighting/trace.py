"""An arm's weights, with what they were made from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trialswitch.plugin import TIE, Flags, Floats, Ints, Rows, TraceTable, Trial, spread
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.weights import WeightedArm


def weight_trace(
    trial: Trial, options: WeightOptions, weighted: WeightedArm, untruncated: Floats, *, in_steps: bool
) -> TraceTable:
    """Unless they are steps, the rows are cut wherever a covariate is measured, so that a model can be refitted."""
    rows, terms = weighted.rows, options.denominator + options.numerator * options.stabilized
    assert rows.start is not None
    after = sum(rows.terms.values(), np.zeros(len(rows))) > 0
    row, start, stop, last = _cut(trial, rows, () if in_steps else terms, after)
    subject, numerator = rows.subject[row], weighted.numerator[row]
    variables = {
        name: replace(trial.variable(name), values=trial.covariates[name].at(trial.row[subject], start, True))
        for name in dict.fromkeys(name for term in terms for name in term.split("*"))
    }
    columns = {
        "USUBJID": subject,
        "start": start,
        "stop": stop,
        "switched": last & ~after[row] & (stop == trial.switch[subject]),
        "event": last & rows.event[row],
        **({"after_switch": after[row]} if rows.terms else {}),
        "row_start": rows.start[row],
    }
    weights = {
        "p_numerator": numerator,
        "p_denominator": numerator / untruncated[row],
        "untruncated_weight": untruncated[row],
        "weight": weighted.weight[row],
    }
    return TraceTable("weights", {**columns, **variables, **weights}, times=("start", "stop", "row_start"))


def _cut(trial: Trial, rows: Rows, terms: tuple[str, ...], whole: Flags) -> tuple[Ints, Floats, Floats, Flags]:
    """Each piece's row, start and stop, and whether it ends its row; in order of subject and time."""
    assert rows.start is not None
    owner, day = trial.measurement_days(terms, np.arange(len(trial)))
    # Complex numbers sort by their real part first, so one search finds a subject's days.
    measured = np.unique(owner + 1j * day)
    first = measured.searchsorted(rows.subject + 1j * rows.start * (1 + TIE), "right")
    count = np.maximum(measured.searchsorted(rows.subject + 1j * rows.stop * (1 - TIE)) - first, 0) * ~whole
    row, piece = spread(count + 1)
    days, last = np.append(measured.imag, np.nan), piece == count[row]
    start = np.where(piece == 0, rows.start[row], days[first[row] + piece - 1])
    stop = np.where(last, rows.stop[row], days[first[row] + piece])
    order = rows.subject[row].argsort(kind="stable")
    return row[order], start[order], stop[order], last[order]
