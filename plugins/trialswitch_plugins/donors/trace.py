"""Each switcher's donors, and what each would make of the switcher."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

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
        probability = outcomes.probabilities(pairs.weight)
        for first in range(0, max(len(probability), 1), _PAIRS_AT_ONCE):
            part = slice(first, first + _PAIRS_AT_ONCE)
            columns = {
                "switcher": donors.switchers[pairs.owner[part]],
                "donor": pairs.subject[part],
                "weight": pairs.weight[part],
                "start": donors.start[pairs.owner[part]],
                "stop": outcomes.stop[part],
                "event": outcomes.event[part],
                "probability": probability[part],
            }
            yield TraceTable("donors", columns, times=("start", "stop"), subjects=("switcher", "donor"))
