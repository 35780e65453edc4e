"""The trace of the donor methods: each switcher's donors, and the outcomes that they give the switcher."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialswitch.plugin import TraceTable, Trial
from trialswitch_plugins.donors.matching import DonorRules, Donors
from trialswitch_plugins.donors.outcomes import Outcomes

# A large cohort gives millions of pairs.
_PAIRS_AT_ONCE = 250_000


def donor_trace(
    trial: Trial, rules: DonorRules, groups: Sequence[Donors], stretch: float = 1.0
) -> Iterator[TraceTable]:
    for donors in groups:
        served = {"USUBJID": donors.switchers, "replaced_from": donors.start, "donors": np.diff(donors.bounds)}
        yield TraceTable("subjects", served, times=("replaced_from",))
        pairs, outcomes = donors.pairs, Outcomes(trial, rules, donors, stretch)
        found = outcomes.distribution()
        dropped = np.arange(len(found.pair)) >= len(pairs.weight)
        order = pairs.owner[found.pair].argsort(kind="stable")
        for first in range(0, max(len(order), 1), _PAIRS_AT_ONCE):
            part = order[first : first + _PAIRS_AT_ONCE]
            pair = found.pair[part]
            columns = {
                "switcher": donors.switchers[pairs.owner[pair]],
                "donor": pairs.subject[pair],
                "weight": np.where(dropped[part], 0.0, pairs.weight[pair]),
                "start": donors.start[pairs.owner[pair]],
                "stop": found.stop[part],
                "event": found.event[part],
                "probability": found.probability[part],
            } | ({"dropout": dropped[part]} if rules.refined else {})
            yield TraceTable("donors", columns, times=("start", "stop"), subjects=("switcher", "donor"))
        if (dropout := outcomes.dropout) is not None and len(dropout.times):
            curve: dict[str, NDArray[Any]] = {
                "arm": np.full(len(dropout.times), dropout.arm),
                "time": dropout.times,
                "not_dropped_out": dropout.remaining[1:],
            }
            yield TraceTable("dropout", curve, times=("time",), subjects=())
