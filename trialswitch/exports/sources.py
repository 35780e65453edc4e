"""trace/sources.csv: the record that each of a subject's times came from, or why the subject was left out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow
from pyarrow import compute

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.derive.records import Records
from trialswitch.kernels.compiler import Floats
from trialswitch.plan.cohort import Switch, TrialPlan
from trialswitch.results.stats import TOTAL

_OF_A_PARAMETER = ("PARAMCD", "ASEQ", "STARTDT", "ADT", "AVAL", "AVALU", "CNSR", "EVNTDESC", "CNSDTDSC")


def source_tables(estimand: str, cohorts: Mapping[str, CheckedCohort], days_per_unit: float) -> Iterator[Any]:
    """Yield the file in parts. `time` is as derived, before any method treats a switch as progression."""

    def table(group: str, item: str, subjects: Sequence[str], **own: Any) -> Any:
        texts = {
            "estimand": estimand,
            "endpoint": cohorts[TOTAL].clock.endpoint.code,
            "cohort": "trial" if group == TOTAL else "external",
        }
        columns = {name: pyarrow.repeat(text, len(subjects)) for name, text in texts.items()}
        columns |= {"USUBJID": pyarrow.array(subjects, pyarrow.string()), "item": pyarrow.repeat(item, len(subjects))}
        kinds = {"dataset": "string", "record": "int64", "values": "string", "time": "float64"}
        return pyarrow.table(columns | {n: own.get(n, pyarrow.nulls(len(subjects), kind)) for n, kind in kinds.items()})

    for group, cohort in cohorts.items():
        subjects = cohort.adsl.subjects.tolist()
        for item, records, names, days in _items(cohort):
            names = [name for name in dict.fromkeys(names) if name in records]
            holder = records.holder(names[0]) if names else records
            found = holder.found & bool(names)
            texts = [_pairs(records, name) for name in names] or [pyarrow.repeat("", len(subjects))]
            yield table(
                group,
                item,
                subjects,
                dataset=pyarrow.repeat(holder.source if names else "the plan", len(subjects)),
                record=pyarrow.array(holder.rows + 1, mask=~found),
                values=compute.if_else(found, compute.binary_join_element_wise(*texts, "; "), ""),
                time=pyarrow.array(days / days_per_unit, from_pandas=True),
            )
        for reason, others in cohort.population.left_out.items():
            dataset, values = (pyarrow.repeat(text, len(others)) for text in (cohort.adsl.source, reason))
            yield table(group, "left_out", others.tolist(), dataset=dataset, values=values)


def _pairs(records: Records, name: str) -> Any:
    codes, distinct = records.coded(name)
    return pyarrow.array([f"{name}={text}" for text in distinct], pyarrow.string()).take(codes)


def _items(cohort: CheckedCohort) -> Iterator[tuple[str, Records, Sequence[str], Floats]]:
    plan, endpoint, origin = cohort.plan, cohort.clock.endpoint, cohort.clock.origin
    timeless = np.full(len(cohort.adsl), np.nan)
    selecting = [plan.arms.variable] if isinstance(plan, TrialPlan) else []
    yield (
        "subject",
        cohort.adsl,
        [plan.subject, *selecting, *(plan.population.names if plan.population else ())],
        timeless,
    )
    if origin.name:
        yield "origin", origin.records, [origin.name], timeless
    of_adsl = [endpoint.code, *(plan.endpoint.event.names if plan.endpoint.event else ())]
    yield "endpoint", endpoint.records, _OF_A_PARAMETER if endpoint.is_in_adtte else of_adsl, cohort.timeline.time
    for key, time in cohort.timeline.sources.items():
        where = time.source.where.names if time.source.where else ()
        therapy = [time.source.therapy] if isinstance(time.source, Switch) and time.source.therapy else []
        names = [*(_OF_A_PARAMETER if time.parameter else [time.source.name, *where]), *therapy]
        yield key, time.records, () if time.source.literal else names, cohort.timeline.recorded[key]
