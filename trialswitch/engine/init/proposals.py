"""Propose values for a plan's keys from what a cohort's datasets hold."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.spelling import words
from trialswitch.engine.init.datasets import FoundCohort, values_of
from trialswitch.errors import first_few

_PROGRESSION = ("PD", "PROGRESSIVE DISEASE")
_ANTI_CANCER = re.compile(r"cancer|neoplas|tumou?r|subsequent|systemic|cross.?over", re.IGNORECASE)
_CONTROL = re.compile(r"placebo|control|standard|comparator|\b(soc|bsc|pbo)\b", re.IGNORECASE)
_EVENT = re.compile(r"DTHFL|DIED|DEAD|DEATH|DTH|EVENT|EVNT|STATUS|CNSR|CENS")
_SURVIVAL = re.compile(r"^OS|SURV|DEATH|DTH|LAST|LST|^FU|^TIME$|^AVAL$|^ADT$")
_MOST_VALUES = 12


@dataclass(frozen=True)
class Proposal:
    """A value in YAML, with the reason for it. Without a value, `reason` only says what was found."""

    reason: str
    value: str = ""


def scalar(text: str) -> str:
    """Write text as YAML on one line, in the plainest quotes that will do."""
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


def record_filters(adtte: Dataset, subject: str, code: str) -> list[str] | None:
    """List conditions that leave each patient one record of the parameter. Return None if no record is repeated."""
    rows = np.flatnonzero(adtte.text("PARAMCD") == code)
    subjects = adtte.text(subject)[rows]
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


def _events(cohort: FoundCohort) -> Iterator[str]:
    """Yield a condition for each variable that is named and coded like an event or censoring indicator."""
    for name in filter(_EVENT.search, cohort.variables):
        values, is_censoring = {value.upper() for value in cohort.values(name)}, "CNSR" in name or "CENS" in name
        if not name.isidentifier() or not values:
            continue
        if values <= {"0", "1"} or (is_censoring and values <= set("0123456789")):
            yield f"{name} = {int(not is_censoring)}"
        elif values <= {"Y", "N"}:
            yield f'{name} ne "Y"' if is_censoring else one_of(name, "Y")
        elif dead := sorted(values & {"DEAD", "DIED", "DEATH", "DECEASED"}):
            yield one_of(name, dead)


def endpoint(cohort: FoundCohort) -> Iterator[Proposal]:
    """Propose endpoints from ADSL. A date of death alone will not do, since it is empty for censored patients."""
    events, found = list(_events(cohort)), False
    for key, names in (("date", cohort.dates), ("time", cohort.times)):
        for name in filter(_SURVIVAL.search, names):
            if all(cohort.variables[name].text(name)) and not name.startswith("LSTALV"):
                # OSTIME goes with OSCNSR, and not with PFSCNSR.
                event = min(events, key=lambda own: own[:2] != name[:2], default="VARIABLE = 1")
                found = True
                yield Proposal("", f"{{{key}: {scalar(name)}, event: {scalar(event)}}}")
    if not found:
        event = scalar(events[0] if events else "VARIABLE = 1")
        yield Proposal("Fill in the date of the event or of censoring:", f"{{date: VARIABLE, event: {event}}}")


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
    if "PFS" in cohort.parameters:
        yield Proposal("The progression-free survival event, unless it is a death:", "{paramcd: PFS}")


def likely_control(arms: Iterable[str]) -> str | None:
    likely = [arm for arm in arms if _CONTROL.search(arm)]
    return likely[0] if len(likely) == 1 else None


def _study_drugs(dataset: Dataset, name: str, arms: list[str]) -> list[str]:
    """List the treatments that are named like an experimental arm, if the arms' names show which is the control."""
    control = likely_control(arms)
    stems = {own[0] for arm in arms if arm != control and (own := words(arm))} if control else set()
    return [value for value in values_of(dataset, name) if stems.intersection(words(value)[:1])][:_MOST_VALUES]


def _treatments(cohort: FoundCohort, *names: str) -> Iterator[tuple[Dataset, str]]:
    return ((dataset, name) for dataset in cohort.others if (name := _first(dataset, *names)))


def _seen(dataset: Dataset, *names: str) -> Proposal:
    lists = [f"{name}: {first_few(_commonest(dataset, name), _MOST_VALUES)}." for name in names if name in dataset]
    return Proposal(" ".join([f"Values in {dataset.source}.", *lists]))


def switch(cohort: FoundCohort, variable: str | None) -> Iterator[Proposal]:
    arms = cohort.values(variable) if variable else []
    for dataset, name in _treatments(cohort, "CMDECOD", "CMTRT"):
        yield _seen(dataset, "CMCAT", name)
        date = _first(dataset, "ASTDT", "ASTDTM", "CMSTDTC") or "VARIABLE"
        drugs = _study_drugs(dataset, name, arms)
        reason = "The first use of the experimental drug" + (":" if drugs else ", after you fill in its names:")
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
            "A control patient's first dose of the experimental drug (check the names):", _source(dataset, date, where)
        )


def exposure(cohort: FoundCohort, variable: str | None) -> Iterator[Proposal]:
    for dataset, name in _treatments(cohort, "EXTRT"):
        start, end = _first(dataset, "ASTDT", "ASTDTM", "EXSTDTC"), _first(dataset, "AENDT", "AENDTM", "EXENDTC")
        if start and end:
            where = one_of(name, _study_drugs(dataset, name, cohort.values(variable) if variable else []) or ["NAME"])
            periods = f"{{dataset: {scalar(dataset.source)}, start: {start}, end: {end}, where: {scalar(where)}}}"
            yield Proposal("The doses of the experimental drug (check its names):", periods)
