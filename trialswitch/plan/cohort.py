"""The keys of a plan's `trial` and `external`. Each is dumped in the shortest form that a plan takes."""

from __future__ import annotations

import codecs
import datetime
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer, model_serializer, model_validator

from trialswitch.plan.conditions import OptionalCondition, RequiredCondition
from trialswitch.plan.fields import Block, Name, Names, Section, Text, Texts, Unit, as_list, short_for

_EXTERNAL_CONTROLS = "External controls"

Dump = Callable[[Any], Any]


def _encoding(name: str) -> str:
    name = {"wlatin1": "cp1252", "ansi": "cp1252"}.get(name.lower(), name)
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"'{name}' is no known encoding; try utf-8, windows-1252 or shift_jis") from None
    return codecs.lookup(name).name


def _date_format(text: str) -> str:
    if "%" not in text and date_order(text) is None:
        raise ValueError("give the order as dmy, mdy or ymd, or a pattern such as DD/MM/YYYY or %d/%m/%Y")
    if "%" in text and not all(re.search(part, text) for part in ("%d", "%[mbB]", "%[yY]")):
        raise ValueError("a date pattern needs a day, a month and a year, as in %d/%m/%Y")
    return text


def date_order(text: str) -> str | None:
    """dmy, mdy or ymd, from a pattern such as DD/MM/YYYY or a SAS format such as DDMMYY10."""
    order = "".join(dict.fromkeys(re.sub("[^dmy]", "", text.lower())))
    return order if order in ("dmy", "mdy", "ymd") and not re.search("[a-ce-ln-xz]", text.lower()) else None


def _literal_date(text: str) -> datetime.date | None:
    for pattern in ("%Y-%m-%d", "%d%b%Y"):
        try:
            return datetime.datetime.strptime(text, pattern).date()
        except ValueError:
            continue
    return None


def _date(value: Any) -> datetime.date:
    if (date := _literal_date(str(value))) is None:
        raise ValueError("write the date as YYYY-MM-DD")
    return date


def _one_or_list(values: Any, dump: Dump) -> Any:
    dumped = dump(values)
    return dumped[0] if len(dumped) == 1 and isinstance(dumped[0], str) else dumped or None


def _short(dumped: dict[str, Any], key: str) -> Any:
    given = {name: value for name, value in dumped.items() if value is not None}
    return given[key] if list(given) == [key] else given


ArmValues = Annotated[Texts, Field(min_length=1), WrapSerializer(_one_or_list)]


class ArmLabels(Section):
    control: Text | None = None
    """The control arm's name or, in a single-arm trial, the external controls'."""
    experimental: Text | None = None
    """The experimental arm's name."""


class Arms(Section):
    variable: Name
    """The variable that holds the randomised arm."""
    control: ArmValues = ()
    """Its value in the control arm, or a list of values to pool. A single-arm trial has no such key."""
    experimental: ArmValues
    """Its value in the experimental arm, or a list of values to pool."""
    labels: Annotated[ArmLabels, Block] = ArmLabels()
    """Names for the two arms, in the report and as `group` in results.csv; by default their values."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        control, experimental = ({text.strip().casefold() for text in own} for own in (self.control, self.experimental))
        if control & experimental or len({name.strip().casefold() for name in self.names}) < 2:
            raise ValueError("the control and the experimental arm are the same; name two arms")
        return self

    @model_serializer(mode="wrap")
    def _dump(self, dump: Dump) -> Any:
        dumped = dump(self)
        dumped["labels"] = {arm: label for arm, label in dumped["labels"].items() if label}
        return {key: value for key, value in dumped.items() if value}

    @property
    def names(self) -> tuple[str, str]:
        return (
            self.labels.control or " + ".join(self.control) or _EXTERNAL_CONTROLS,
            self.labels.experimental or " + ".join(self.experimental),
        )


class Endpoint(Section):
    paramcd: Name | None = None
    """An ADTTE parameter. `endpoint: CODE` is short for this."""
    date: Name | None = None
    """An ADSL variable with the date of the event or of censoring."""
    time: Name | None = None
    """An ADSL variable with the time to either."""
    unit: Unit | None = None
    """The unit of `time`; by default `time_unit`, else the one that its label names."""
    event: OptionalCondition = None
    """With `date` or `time`, the condition under which it is an event."""
    label: Text | None = None
    """Its name in the report; by default PARAM, or the variable's label."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = sum(value is not None for value in (self.paramcd, self.date, self.time))
        if sources != 1 or (self.paramcd is None) == (self.event is None):
            raise ValueError("give a PARAMCD, {date: VARIABLE, event: CONDITION} or {time: VARIABLE, event: CONDITION}")
        if self.unit and self.time is None:
            raise ValueError("`unit` needs `time` beside it")
        return self

    @model_serializer(mode="wrap")
    def _dump(self, dump: Dump) -> Any:
        return _short(dump(self), "paramcd")

    @property
    def name(self) -> str:
        return self.paramcd or self.date or self.time or ""


class TimeSource(Section):
    date: Name | None = None
    """A date variable; for `cutoff` also one date, as YYYY-MM-DD."""
    time: Name | None = None
    """A variable that counts from the same day as AVAL."""
    unit: Unit | None = None
    """The unit of `time`; by default the one that its label names, else AVAL's."""
    paramcd: Name | None = None
    """An ADTTE parameter whose event is the time."""
    description: Texts = ()
    """With `paramcd`, the EVNTDESC values that count."""
    dataset: Text | None = None
    """A dataset that has `date`: its first record on or after the origin counts, or for `exposure_end` its last."""
    where: OptionalCondition = None
    """With `dataset`, a condition on its records."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(value is not None for value in (self.date, self.time, self.paramcd)) != 1:
            raise ValueError("give one of {date: VARIABLE}, {time: VARIABLE} and {paramcd: CODE}")
        for key, partner in (("description", "paramcd"), ("unit", "time"), ("dataset", "date"), ("where", "dataset")):
            if getattr(self, key) and getattr(self, partner) is None:
                raise ValueError(f"`{key}` needs `{partner}` beside it")
        return self

    @property
    def name(self) -> str:
        return self.date or self.time or self.paramcd or ""

    @property
    def literal(self) -> datetime.date | None:
        return None


class Switch(TimeSource):
    arms: Literal["control", "both"] = "control"
    """The arms in which switches count."""


class Cutoff(TimeSource):
    @model_validator(mode="after")
    def _valid_literal(self) -> Self:
        if self.date and self.date[0].isdigit() and self.literal is None:
            raise ValueError("write a cut-off date as YYYY-MM-DD")
        if self.dataset:
            raise ValueError("a cut-off comes from no other `dataset`; give a variable or one date")
        return self

    @property
    def literal(self) -> datetime.date | None:
        return _literal_date(self.date or "")


class Longitudinal(Section):
    dataset: Text
    """A dataset of USUBJID, PARAMCD, ADY or ADT, and AVAL or AVALC."""
    where: OptionalCondition = None
    """A condition on its records."""

    @model_serializer(mode="wrap")
    def _dump(self, dump: Dump) -> Any:
        return _short(dump(self), "dataset")


class Schemas(Section):
    adsl: Text | None = None
    """A pandera schema, as YAML or JSON, for ADSL."""
    adtte: Text | None = None
    """The same for ADTTE."""
    longitudinal: Text | None = None
    """The same for each longitudinal dataset."""


Levels = Annotated[dict[Text, RequiredCondition], Field(min_length=1)]


class CohortPlan(Section):
    adsl: Text | None = None
    """The subject-level dataset. It may be left out if ADTTE has the variables."""
    adtte: Text | None = None
    """The time-to-event dataset. It may be left out if the endpoint is in ADSL."""
    endpoint: Annotated[
        Endpoint, BeforeValidator(lambda value: {"paramcd": value} if isinstance(value, str) else value)
    ]
    """The PARAMCD to analyse, or where ADSL has the endpoint."""
    records: OptionalCondition = None
    """A condition on ADTTE's rows, which leaves one for each subject and parameter."""
    origin: Name | None = None
    """The date from which times count; by default STARTDT, else STARTDTM, else RANDDT."""
    longitudinal: Annotated[
        tuple[Annotated[Longitudinal, short_for("dataset")], ...],
        BeforeValidator(as_list),
        WrapSerializer(_one_or_list),
    ] = ()
    """A dataset of time-varying covariates, or a list of them."""
    population: OptionalCondition = None
    """A condition that a subject must meet, or variables with the value or values that they must have."""
    derive: Annotated[dict[Name, Levels], Block] = Field(default_factory=dict)
    """New categorical variables: each level with its condition. The first that holds wins."""
    progression: TimeSource | None = None
    """Where the time of progression comes from."""
    switch: Switch | None = None
    """Where the time of the switch comes from."""
    cutoff: Annotated[Cutoff, short_for("date")] | None = None
    """Where the time of the data cut-off comes from, or one date."""
    exposure_end: TimeSource | None = None
    """Where the last day on the experimental drug comes from."""
    cut_at: Annotated[datetime.date, BeforeValidator(_date)] | None = None
    """The date of an earlier data cut, after which nothing counts."""
    time_unit: Unit | None = None
    """AVAL's unit; by default AVALU, else whatever agrees with the dates, else the one that PARAM or a label names."""
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    """Encoding of files that do not say; by default UTF-8, then Windows-1252."""
    date_format: Annotated[Text, AfterValidator(_date_format)] | None = None
    """For dates such as 01/02/2024: dmy, mdy, ymd or a pattern."""
    decimal_mark: Literal["point", "comma"] | None = None
    """For files in which a number such as 1,234 is ambiguous."""
    categorical: Names = ()
    """Numeric variables to treat as categories."""
    missing: Literal["error", "exclude"] = "error"
    """`exclude` drops subjects from each analysis that needs a value they lack, and lists them."""
    schemas: Annotated[Schemas, Block] = Schemas()
    """A sponsor's own checks."""

    @model_validator(mode="after")
    def _has_its_datasets(self) -> Self:
        readers = {"endpoint": self.endpoint.paramcd, "records": self.records}
        readers |= {key: source.paramcd for key, source in self.times.items()}
        if self.adtte is None and (key := next((key for key, value in readers.items() if value), None)):
            raise ValueError(f"`{key}` reads ADTTE, so `adtte` is needed; fill it in")
        if self.adsl is None and not self.endpoint.paramcd:
            raise ValueError("`endpoint` reads ADSL, so `adsl` is needed; fill it in")
        return self

    @property
    def times(self) -> dict[str, TimeSource]:
        """The times that are given, besides the endpoint's."""
        keys = ("progression", "switch", "cutoff", "exposure_end")
        return {key: source for key in keys if (source := getattr(self, key))}

    @property
    def renamed(self) -> dict[str, str]:
        return {}


class TrialPlan(CohortPlan):
    arms: Arms
    """The arms to compare."""


class ExternalPlan(CohortPlan):
    rename: Annotated[dict[Name, Name], Block] = Field(default_factory=dict)
    """The cohort's variable names and longitudinal PARAMCDs, each with the trial's name for it."""
    time_zero: Literal["baseline", "progression"] = "baseline"
    """`progression` if the cohort was enrolled at the next line of therapy."""
    entry: TimeSource | None = None
    """Where the time of entering the database comes from. A subject is at risk only after it."""

    @property
    def times(self) -> dict[str, TimeSource]:
        times = super().times | ({"entry": self.entry} if self.entry else {})
        return {key: own for key, own in times.items() if key != "progression" or self.time_zero == "baseline"}

    @property
    def renamed(self) -> dict[str, str]:
        return self.rename
