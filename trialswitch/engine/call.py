"""A call of `estimate`: its tables as the datasets of a plan, and the plan's messages in the call's own terms."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import yaml

from trialswitch.datasets.dataset import cell_text, clean, variable_name
from trialswitch.errors import Finding, InputError, first_few, refusal, suggestion
from trialswitch.messages import Either, Key, Medium, Message, Phrase
from trialswitch.plan.conditions import parse_condition
from trialswitch.plan.terms import label_term
from trialswitch_schemas import rules

Source = str | Mapping[str, Any] | None

# A plain table need not look like ADaM, and no CSV file is written.
_OF_NO_CONCERN = {rules.REQUIRED_VARIABLE.id, rules.BAD_FLAG.id, rules.LIKE_A_FORMULA.id}
# The plan's keys whose arguments have other names.
_ARGUMENTS = {"arms.control": "control", "arms.experimental": "experimental", "arms.variable": "arm", "arms": "arm"}
_ARGUMENTS |= {"exposure.dataset": "exposure_end", "endpoint.time": "time", "endpoint.event": "event"}


def as_list_if_array(value: object) -> object:
    return list(value) if isinstance(value, pd.Index | np.ndarray | set) else value


def _identifiers(column: pd.Series[Any]) -> pd.Series[Any]:
    """Return identifiers as the text by which the results name them."""
    return column.astype(object).map(lambda own: clean(cell_text(own)))


class Table:
    """The caller's table of patients as an ADSL.

    `names` has the caller's spelling of each variable. `identifiers` has each patient's identifier as text, with the
    caller's index, and `labels` has it as the caller knows it: the `subject` column, or else the index.
    """

    def __init__(self, frame: pd.DataFrame, source: str, mentioned: Collection[str], subject: Hashable | None) -> None:
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise refusal("ARGUMENT", source, "Give a DataFrame with one row for each patient.")
        # A plan does not tell age from Age, so of such columns only the one that the call names is kept.
        spellings = Counter(map(variable_name, frame.columns))
        kept = [spellings[variable_name(name)] == 1 or str(name) in mentioned for name in frame.columns]
        self.source, self.frame = source, frame.loc[:, kept].rename(columns=str).reset_index(drop=True)
        self.names = {variable_name(name): name for name in self.frame.columns}
        if subject is not None and not self.has(str(subject)) and subject == frame.index.name:
            self._add(str(subject), frame.index.to_numpy())
        if subject is not None or "USUBJID" in self.names:
            self.subject = self.column("subject", "USUBJID" if subject is None else subject)
            self.labels = self.frame[self.subject].rename(self.subject)
        else:
            texts = pd.Index([clean(str(label)) for label in frame.index])
            usable = texts.is_unique and not texts.isin(["", "."]).any()
            prefix = "external " * (source == "external")
            self.subject = "USUBJID"
            self.frame[self.subject] = [f"{prefix}{label}" for label in (texts if usable else range(len(frame)))]
            self.labels = pd.Series(list(frame.index), name=frame.index.name or "index")
        self.identifiers = _identifiers(self.frame[self.subject]).set_axis(frame.index)
        if len(repeated := self.identifiers[self.identifiers.duplicated() & (self.identifiers != "")]):
            message = Message(
                "Some patients have several rows, but this table must have one row for each patient.",
                advice=("Give the rows of the visits as ", Key("longitudinal", ""), "."),
            )
            raise self._error(rules.DUPLICATE_SUBJECT.id, Call({}).write(message), self.subject, repeated)

    def _error(self, rule: str, message: str, column: str, subjects: Iterable[str]) -> InputError:
        return InputError([Finding(rule, "error", self.source, message, column, tuple(dict.fromkeys(subjects)))])

    def has(self, source: Source | float) -> bool:
        return variable_name(source.get("time") if isinstance(source, Mapping) else source) in self.names

    def column(self, argument: str, name: Hashable) -> str:
        """Return the column that an argument names."""
        if not self.has(str(name)):
            advice = suggestion(str(name), self.names.values())
            raise refusal("ARGUMENT", self.source, f"`{argument}` names '{name}', which is not a column. {advice}")
        return self.names[variable_name(name)]

    def _add(self, stem: str, values: Any) -> str:
        while variable_name(stem) in self.names:
            stem += "_"
        self.frame[stem], self.names[variable_name(stem)] = values, stem
        return stem

    def keys(self, time: str, event: str, times: Mapping[str, Source | float]) -> dict[str, Any]:
        """Return the cohort's section of the plan."""
        time = self.column("time", time)
        keys: dict[str, Any] = {"endpoint": {"time": time, "event": self._event(event), "label": time}}
        for key, source in times.items():
            if key == "cutoff" and isinstance(source, numbers.Real):
                keys[key] = {"time": self._add(key, float(source))}
            elif source is not None:
                keys[key] = dict(source) if isinstance(source, Mapping) else {"time": self.column(key, source)}
        return {"adsl": self.frame, "subject": self.subject} | keys

    def _event(self, event: str) -> str:
        """Return the condition for an event. Any coding but 1 and 0, such as R's 2 and 1, would be misread."""
        name = self.column("event", event)
        values = pd.to_numeric(self.frame[name].astype(object), errors="coerce").astype(float)
        if (wrong := ~values.isin([0, 1])).any():
            found = first_few(sorted(set(map(str, self.frame[name][wrong]))), 3)
            message = f"Use 1 for an event and 0 for a censoring, not {found}."
            raise self._error(rules.BAD_CNSR.id, message, name, self.identifiers[wrong.to_numpy()])
        try:
            is_plain = parse_condition(f"{name} = 1").names == (variable_name(name),)
        except ValueError:
            is_plain = False
        self.frame[own := name if is_plain else self._add("event", 0)] = values
        self.names[variable_name(own)] = name
        return f"{own} = 1"

    def arms(self, arm: str, control: object, experimental: object, external: object) -> dict[str, Any]:
        """Return the plan's `arms`."""
        name = self.column("arm", arm)

        def texts(values: object) -> list[str]:
            listed = values if isinstance(values := as_list_if_array(values), list | tuple) else [values]
            return [cell_text(own.item() if isinstance(own, np.generic) else own) for own in listed if own is not None]

        found = {text.strip().casefold(): text for text in texts(self.frame[name].dropna().tolist()) if text.strip()}
        controls, choices = texts(control), f"{name} has {first_few(map(repr, sorted(found.values())))}."
        others = [text for plain, text in found.items() if plain not in (own.strip().casefold() for own in controls)]
        if not controls and (external is None or (len(found) > 1 and experimental is None)):
            raise refusal("ARGUMENT", self.source, f"Say which arm is the `control`. {choices}")
        if controls and len(others) == len(found):
            raise refusal("ARGUMENT", self.source, f"No patient is in the `control` arm {control!r}. {choices}")
        if experimental is None and len(others) != 1:
            message = f"Say which arm is `experimental`, or list the arms to pool. {choices}"
            raise refusal("ARGUMENT", self.source, message)
        control_key = {"control": controls} if controls else {}
        return {"variable": name, "experimental": texts(experimental) or others} | control_key


class Visits:
    """The caller's table of visits, with one column for each variable, as a dataset with one record for each value."""

    def __init__(
        self, frame: pd.DataFrame, patients: Table, visit_time: str | None, days: float, mentioned: Collection[str]
    ) -> None:
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise refusal("ARGUMENT", "longitudinal", "Give a DataFrame with one row for each visit.")
        if patients.labels.name != patients.subject:
            raise refusal("ARGUMENT", "longitudinal", "Name the column that identifies the patients with `subject`.")
        if visit_time is None:
            raise refusal("ARGUMENT", "longitudinal", "Name the column with the time of each visit with `visit_time`.")
        frame = frame.reset_index(drop=patients.subject not in frame.index.names or patients.subject in frame)
        frame = frame.rename(columns=str)
        columns = {variable_name(name): name for name in sorted(frame.columns, key=lambda name: name in mentioned)}
        for argument, name in (("subject", patients.subject), ("visit_time", visit_time)):
            if variable_name(name) not in columns:
                advice = suggestion(str(name), frame.columns)
                raise refusal(
                    "ARGUMENT", "longitudinal", f"`{argument}` names '{name}', which is not a column. {advice}"
                )
        subject, time = (columns.pop(variable_name(name)) for name in (patients.subject, visit_time))
        self._subjects = _identifiers(frame[subject])
        times = pd.to_numeric(frame[time].astype(object), errors="coerce").astype(float)
        if (wrong := ~np.isfinite(times)).any():
            message = (
                "The time of a visit is missing or is not a number. Give it in the unit of `time`, with 0 for baseline."
            )
            who = tuple(dict.fromkeys(self._subjects[wrong]))
            raise InputError([Finding(rules.UNDATED_VALUE.id, "error", "longitudinal", message, time, who)])
        self.names = columns | {"ADY": time}
        self._frame, self._subject, self._days = frame, patients.subject, times * days
        wanted = set(map(variable_name, mentioned))
        self._columns = {code: name for code, name in columns.items() if code in wanted}

    def of(self, cohort: Table, others: Table | None) -> dict[str, pd.DataFrame]:
        """Return the `longitudinal` key for one cohort. The rows of the other cohort's patients are left to it."""
        theirs = set(others.identifiers) - set(cohort.identifiers) if others else set()
        parts = []
        for code, name in self._columns.items():
            values = self._frame[name]
            kept = values.notna() & ~self._subjects.isin(theirs)
            is_number = pd.api.types.is_numeric_dtype(values := values[kept].infer_objects())
            value = (
                {"AVAL": values.astype(float), "AVALC": ""}
                if is_number
                else {"AVAL": np.nan, "AVALC": values.astype(str)}
            )
            keys = {cohort.subject: self._subjects[kept], "PARAMCD": code, "PARAM": name, "ADY": self._days[kept]}
            parts.append(pd.DataFrame(keys | value))
        parts = [part for part in parts if len(part)]
        return {"longitudinal": pd.concat(parts, ignore_index=True)} if parts else {}


def _as_python(value: object) -> str:
    """Write a value as the caller would type it. A variation's value arrives as the text of a plan."""
    if isinstance(value, str) and value:
        try:
            value = yaml.safe_load(value) if value != "none" else None
        except yaml.YAMLError:
            return repr(value)
    return "" if value == "" else f'"{value}"' if isinstance(value, str) else repr(value)


@dataclass(frozen=True)
class Call(Medium):
    """Writes plan keys as arguments, and variables as the caller's columns, whose `names` are by variable."""

    names: Mapping[str, str]

    def key(self, key: Key) -> str:
        name = "exposure_end" if key.name == "trial.exposure" else key.name.removeprefix("trial.")
        name, *within = _ARGUMENTS.get(name, name).split(".")
        if name == "external" and within:
            return f"`{within[0]}`, as a column of `external`"
        if key.value is None:
            return f"`{name}`"
        value = {within[0]: key.value} if within else key.value
        return f"`{name}={_as_python({'time': '...', **value} if name == 'switch' and within else value)}`"  # type: ignore[dict-item]

    def variable(self, name: str) -> str:
        return self.names.get(name) or label_term(name, lambda own: self.names.get(own, own), self.names)

    def choose(self, either: Either) -> Phrase:
        return either.in_call

    def findings(self, findings: Iterable[Finding]) -> list[Finding]:
        """Reword the findings, and leave out those about ADaM's conventions."""
        return [
            replace(
                finding,
                source="estimate" if finding.line else finding.source,
                variable=self._place(finding),
                message=self.write(finding.message),
                line=None,
            )
            for finding in findings
            if finding.rule not in _OF_NO_CONCERN
        ]

    def _place(self, finding: Finding) -> str:
        if finding.rule == "PLAN":
            path = finding.variable.removeprefix("analyses[1]").removeprefix("trial").lstrip(".")
            return _ARGUMENTS.get(path, path)
        return ", ".join(self.names[name] for name in finding.variable.split(", ") if name in self.names) or (
            "" if finding.variable == "USUBJID" else finding.variable
        )
