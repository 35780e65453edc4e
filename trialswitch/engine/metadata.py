"""Collect what the report takes from the datasets besides numbers: labels, orders of levels and kinds of event."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.datasets.dates import to_days
from trialswitch.derive.variables import levels_of

_AT_THE_CUT = "Event-free at the data cut"


def labels(cohort: CheckedCohort, names: Iterable[str]) -> dict[str, str]:
    stated = {name: cohort.adsl.column(name).label for name in names if name in cohort.adsl}
    return {name: label for name, label in stated.items() if label and label != name}


def orders(cohort: CheckedCohort, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Order each variable's levels by its numeric twin, such as BMRKRN. Derived levels keep the plan's order."""
    adsl, found = cohort.adsl, {}
    for name in (own for own in names if own in adsl and own not in cohort.plan.derive):
        # A name has at most eight characters, so a twin may lose the last one.
        twin = next(
            (own for own in (f"{name}N", f"{name[:7]}N") if own != name and own in adsl and adsl.is_numeric(own)), None
        )
        if twin:
            pairs = {
                (code, level)
                for code, level in zip(adsl.parsed_numbers(twin).values, levels_of(adsl, name), strict=True)
                if not np.isnan(code)
            }
            found[name] = tuple(dict.fromkeys(level for _, level in sorted(pairs) if level))
    return found


def endings(cohort: CheckedCohort) -> NDArray[np.str_] | None:
    """Return each patient's kind of event or reason for censoring, if the endpoint is in ADTTE."""
    endpoint, timeline = cohort.clock.endpoint, cohort.timeline
    if not endpoint.is_in_adtte:
        return None
    blank = np.full(len(cohort.adsl), "")
    kind, reason = (
        endpoint.records.text(name).astype(str) if name in endpoint.records else blank
        for name in ("EVNTDESC", "CNSDTDSC")
    )
    texts = np.where((kind == "") & ~timeline.event, reason, kind)
    if cohort.plan.cut_at:
        # The records describe what happened after the cut, which does not count.
        is_cut = (endpoint.end > to_days(cohort.plan.cut_at)) | (cohort.clock.time > timeline.time * (1 + 1e-9))
        texts = np.where(is_cut, _AT_THE_CUT, texts)
    return texts
