"""What a plan could say about a cohort's datasets. Each proposal is a value for a key, ready to use."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.spelling import words
from trialswitch.engine.init.datasets import FoundCohort, parameters, values_of
from trialswitch.errors import first_few

_PROGRESSION = ("PD", "PROGRESSIVE DISEASE")
_ANTI_CANCER = re.compile(r"cancer|neoplas|tumou?r|subsequent|systemic|cross.?over", re.IGNORECASE)
_CONTROL = re.compile(r"placebo|control|standard|comparator|\b(soc|bsc|pbo)\b", re.IGNORECASE)
_MOST_VALUES = 12


@dataclass(frozen=True)
class Proposal:
    """`value` is YAML. Without one, `reason` only says what was seen."""

    reason: str
    value: str = ""


def scalar(text: str) -> str:
    """The text as YAML on one line, in the plainest quotes that will do."""
    if re.fullmatch(r"[A-Za-z_][\w.-]*", text) and text != "null":
        return text
    return f"'{text}'" if '"' in text and "'" not in text and text.isprintable() else json.dumps(text)


def one_of(name: str, values: Iterable[str]) -> str:
    quoted = ['"' + value.replace('"', '""') + '"' for value in values]
    return f"{name} = {quoted[0]}" if len(quoted) == 1 else f"{name} in ({', '.join(quoted)})"


def _source(dataset: Dataset, date: str, where: str, more: str = "") -> str:
    return f"{{dataset: {scalar(dataset.source)}, date: {date}, where: {scalar(where)}{more}}}"


def _first(dataset: Dataset, *names: str) -> str | None:
    return next((name for name in names if name in dataset and values_of(dataset, name)), None)


def _commonest(dataset: Dataset, name: str) -> list[str]:
    return [str(value) for value in pd.Series(dataset.text(name)).value_counts().index if value]


def record_filters(adtte: Dataset, code: str) -> list[str] | None:
    """Conditions that leave each subject one record of the parameter; None if no record is repeated."""
    rows = np.flatnonzero(adtte.text("PARAMCD") == code)
    subjects = adtte.text("USUBJID")[rows]
    if (size := len(set(subjects))) == len(rows):
        return None
    filters = []
    for name in sorted(adtte.columns, key=lambda name: not re.fullmatch(r"ANL\d\dFL", name)):
        texts = adtte.text(name)[rows]
        if name.isidentifier() and len(values := sorted(set(texts), reverse=True)) <= _MOST_VALUES:
            filters += [
                one_of(name, [value]) if value else f"{name} is missing"
                for value in values
                if (texts == value).sum() == size == len(set(subjects[texts == value]))
            ]
    return filters


def strata(cohort: FoundCohort) -> list[str]:
    named = [
        name
        for name, dataset in cohort.variables.items()
        if re.match(r"STRAT|STRT|RSTR", name) or "strat" in dataset.columns[name].label.lower().replace("istrat", "")
    ]
    # STRATA1N only numbers STRATA1.
    return [name for name in named if not (name.endswith("N") and name[:-1] in named)]


def is_responses(dataset: Dataset) -> bool:
    return "PARAMCD" in dataset and "AVALC" in dataset and bool(_progressions(dataset))


def _progressions(dataset: Dataset) -> list[str]:
    return [value for value in values_of(dataset, "AVALC") if value.upper() in _PROGRESSION]


def progression(cohort: FoundCohort) -> Iterator[Proposal]:
    for dataset in filter(is_responses, cohort.others):
        date, values = _first(dataset, "ADT", "ADTM", "RSDTC"), _progressions(dataset)
        codes = set(dataset.text("PARAMCD")[np.isin(dataset.text("AVALC"), values)]) - {""}
        for code in sorted(codes, key=lambda code: (not code.upper().startswith("OV"), code))[:3] if date else ():
            where = f"{one_of('PARAMCD', [code])} and {one_of('AVALC', values)}"
            yield Proposal(f"The first progression in {dataset.source}:", _source(dataset, date or "", where))
    if "PFS" in parameters(cohort.adtte[0]):
        yield Proposal("The event of PFS, unless it is the death:", "{paramcd: PFS}")


def likely_control(arms: Iterable[str]) -> str | None:
    likely = [arm for arm in arms if _CONTROL.search(arm)]
    return likely[0] if len(likely) == 1 else None


def _study_drugs(dataset: Dataset, name: str, arms: list[str]) -> list[str]:
    """The treatments that are named like an experimental arm, as far as the arms' names tell which that is."""
    control = likely_control(arms)
    stems = {own[0] for arm in arms if arm != control and (own := words(arm))} if control else set()
    return [value for value in values_of(dataset, name) if stems.intersection(words(value)[:1])][:_MOST_VALUES]


def _treatments(cohort: FoundCohort, *names: str) -> Iterator[tuple[Dataset, str]]:
    return ((dataset, name) for dataset in cohort.others if (name := _first(dataset, *names)))


def _seen(dataset: Dataset, *names: str) -> Proposal:
    lists = [f"{name}: {first_few(_commonest(dataset, name), _MOST_VALUES)}." for name in names if name in dataset]
    return Proposal(" ".join([f"{dataset.source} has", *lists]))


def switch(cohort: FoundCohort, variable: str | None) -> Iterator[Proposal]:
    arms = cohort.values(variable) if variable else []
    for dataset, name in _treatments(cohort, "CMDECOD", "CMTRT"):
        yield _seen(dataset, "CMCAT", name)
        date = _first(dataset, "ASTDT", "ASTDTM", "CMSTDTC") or "VARIABLE"
        drugs = _study_drugs(dataset, name, arms)
        reason = "The first use of the experimental drug" + (":" if drugs else ", once its names are filled in:")
        yield Proposal(reason, _source(dataset, date, one_of(name, drugs or ["NAME"])))
        if kinds := list(filter(_ANTI_CANCER.search, values_of(dataset, "CMCAT"))) if "CMCAT" in dataset else []:
            source = _source(dataset, date, one_of("CMCAT", kinds[:_MOST_VALUES]), ", arms: both")
            yield Proposal("Any later anti-cancer therapy, in either arm:", source)
    for dataset, name in _treatments(cohort, "EXTRT"):
        yield _seen(dataset, name)
        where = one_of(name, _study_drugs(dataset, name, arms) or ["NAME"])
        where += f" and {one_of(variable, [likely_control(arms) or 'CONTROL ARM'])}" if variable else ""
        date = _first(dataset, "ASTDT", "ASTDTM", "EXSTDTC") or "VARIABLE"
        yield Proposal(
            "A control's first dose of the experimental drug; check the names:", _source(dataset, date, where)
        )


def exposure_end(cohort: FoundCohort, variable: str | None) -> Iterator[Proposal]:
    for dataset, name in _treatments(cohort, "EXTRT"):
        if date := _first(dataset, "AENDT", "AENDTM", "EXENDTC"):
            where = one_of(name, _study_drugs(dataset, name, cohort.values(variable) if variable else []) or ["NAME"])
            yield Proposal("The last dose of the experimental drug; check its names:", _source(dataset, date, where))
