"""The trace of an arm's weights, with the values from which they were computed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trialswitch.plugin import Floats, TraceTable, Trial
from trialswitch_plugins.shared.dropout import dropout_risk
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.weights import WeightedArm, cut_rows


def weight_trace(
    trial: Trial,
    options: WeightOptions,
    weighted: WeightedArm,
    untruncated: Floats,
    gap: float,
    *,
    in_steps: bool,
    keep_switchers: bool,
) -> TraceTable:
    """Tabulate the weights. Unless the rows are steps, they are cut at each measurement, so a model can be refitted."""
    rows, terms = weighted.rows, options.denominator + options.numerator * options.stabilized
    assert rows.start is not None
    after = sum(rows.terms.values(), np.zeros(len(rows))) > 0
    owner, day = trial.measurement_days(() if in_steps and not options.dropout else terms, np.arange(len(trial)))
    used = options.dropout | ~(day > trial.switch[owner])
    row, start, stop, last = cut_rows(rows, owner[used], day[used])
    subject, numerator = rows.subject[row], weighted.numerator[row]
    variables = {
        name: replace(trial.variable(name), values=trial.covariates[name].at(trial.row[subject], start, True))
        for name in trial.variables_in(terms)
    }
    columns = {
        "USUBJID": subject,
        "start": start,
        "stop": stop,
        "switched": last & ~after[row] & (stop == trial.switch[subject]),
        "event": last & rows.event[row],
        **({"after_switch": after[row]} if keep_switchers else {}),
        "row_start": rows.start[row],
    }
    weights = {
        "p_numerator": numerator,
        "p_denominator": (weighted.numerator * weighted.for_dropout / untruncated)[row],
    }
    if options.dropout:
        above, below = weighted.dropout or (np.ones(len(rows)), np.ones(len(rows)))
        columns["dropped_out"] = dropout_risk(trial, gap)[1][subject] & (stop == trial.time[subject])
        weights |= {"p_dropout_numerator": above[row], "p_dropout_denominator": below[row]}
    weights |= {"untruncated_weight": untruncated[row], "weight": weighted.weight[row]}
    return TraceTable("weights", {**columns, **variables, **weights}, times=("start", "stop", "row_start"))
