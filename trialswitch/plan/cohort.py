"""The keys of a plan's `trial` and `external`. Each is written back in the shortest form that a plan accepts."""

from __future__ import annotations

import codecs
import datetime
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    RootModel,
    WrapSerializer,
    WrapValidator,
    model_serializer,
    model_validator,
)

from trialswitch.plan.conditions import OptionalCondition, RequiredCondition
from trialswitch.plan.exposure import ExposurePlan
from trialswitch.plan.fields import Block, Name, Names, Section, Text, Texts, Unit, as_list, short_for

_EXTERNAL_CONTROLS = "External controls"

Dump = Callable[[Any], Any]
SameDay = Literal["last", "mean", "min", "max"]


def _encoding(name: str) -> str:
    name = {"wlatin1": "cp1252", "ansi": "cp1252"}.get(name.lower(), name)
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"'{name}' is not a known encoding. Try utf-8, windows-1252 or shift_jis") from None
    return codecs.lookup(name).name


def _date_format(text: str) -> str:
    if "%" not in text and date_order(text) is None:
        raise ValueError("give the order as dmy, mdy or ymd, or a pattern such as DD/MM/YYYY or %d/%m/%Y")
    if "%" in text and not all(re.search(part, text) for part in ("%d", "%[mbB]", "%[yY]")):
        raise ValueError("a date pattern needs a day, a month and a year, as in %d/%m/%Y")
    return text


def date_order(text: str) -> str | None:
    """Return dmy, mdy or ymd for a pattern such as DD/MM/YYYY or a SAS format such as DDMMYY10."""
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
    """The name of the control arm or, in a single-arm trial, of the external controls."""
    experimental: Text | None = None
    """The name of the experimental arm."""


class Arms(Section):
    variable: Name
    """The variable that holds the randomised arm."""
    control: ArmValues = ()
    """The variable's value in the control arm, or a list of values to pool. Leave it out for a single-arm trial."""
    experimental: ArmValues
    """The variable's value in the experimental arm, or a list of values to pool."""
    labels: Annotated[ArmLabels, Block] = ArmLabels()
    """The names of the two arms in the report and in results.csv. By default the arms are named by their values."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        control, experimental = ({text.strip().casefold() for text in own} for own in (self.control, self.experimental))
        if control & experimental or len({name.strip().casefold() for name in self.names}) < 2:
            raise ValueError("the control and the experimental arm are the same. Name two different arms")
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
    """The PARAMCD of the endpoint in ADTTE. `endpoint: CODE` is short for `endpoint: {paramcd: CODE}`."""
    date: Name | None = None
    """An ADSL variable with the date of the event or of censoring."""
    time: Name | None = None
    """An ADSL variable with the time to the event or to censoring."""
    unit: Unit | None = None
    """The unit of `time`. The default is `time_unit`, or else the unit in the variable's label."""
    event: OptionalCondition = None
    """With `date` or `time`, the condition that holds for patients who had the event. Other patients are censored."""
    label: Text | None = None
    """The endpoint's name in the outputs. The default is PARAM or the variable's label, without any time unit."""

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
    """A date variable. `cutoff` also accepts one date for all patients, written as YYYY-MM-DD."""
    time: Name | None = None
    """A numeric variable, such as a study day, that counts from the same origin as AVAL."""
    unit: Unit | None = None
    """The unit of `time`. The default is the unit in the variable's label, or else the unit of AVAL."""
    paramcd: Name | None = None
    """An ADTTE parameter. The time of its event is used."""
    description: Texts = ()
    """With `paramcd`, the values of EVNTDESC that count. By default every event other than death counts."""
    dataset: Text | None = None
    """Another dataset, such as ADCM, that holds `date`. Each patient's first record on or after the origin is used,
    or the last such record for `exposure_end`."""
    where: OptionalCondition = None
    """With `dataset`, a condition that selects its records. It may also use the patient's ADSL variables."""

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
    """The arms in which switches from this source count."""
    therapy: Name | None = None
    """A variable that says to which treatment the patient switched. The report counts the switchers by its values."""
    label: Text | None = None
    """The name of this source in the report, such as Protocol crossover."""

    @property
    def sources(self) -> tuple[Switch, ...]:
        return (self,)


class Switches(RootModel[tuple[Switch, ...]]):
    """Several sources of switches. Each patient's earliest switch counts."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @property
    def sources(self) -> tuple[Switch, ...]:
        return self.root

    @property
    def arms(self) -> Literal["control", "both"]:
        return "both" if any(source.arms == "both" for source in self.root) else "control"


def _one_or_more_switches(value: Any, _: Any) -> Switch | Switches | None:
    """Validate only the form that was written, so that an error is not repeated for the other form."""
    if value is None or isinstance(value, Switches):
        return value
    if not isinstance(value, list | tuple):
        return Switch.model_validate(value)
    if not value:
        raise ValueError("the list has no source. Add one, or remove `switch`")
    switches = Switches.model_validate(value)
    return switches if len(value) > 1 else switches.root[0]


class Cutoff(TimeSource):
    @model_validator(mode="after")
    def _valid_literal(self) -> Self:
        if self.date and self.date[0].isdigit() and self.literal is None:
            raise ValueError("write a cut-off date as YYYY-MM-DD")
        if self.dataset:
            raise ValueError("`cutoff` does not take a `dataset`. Give an ADSL variable or one date")
        return self

    @property
    def literal(self) -> datetime.date | None:
        return _literal_date(self.date or "")


class Longitudinal(Section):
    dataset: Text
    """A dataset with the subject identifier, PARAMCD, ADY or ADT, and AVAL or AVALC."""
    where: OptionalCondition = None
    """A condition that selects the records to use."""
    same_day: SameDay | None = None
    """How to resolve several values on one day in this dataset. The default is the cohort's `same_day`."""

    @model_serializer(mode="wrap")
    def _dump(self, dump: Dump) -> Any:
        return _short(dump(self), "dataset")


class Schemas(Section):
    adsl: Text | None = None
    """A YAML or JSON file with a pandera schema for ADSL."""
    adtte: Text | None = None
    """A YAML or JSON file with a pandera schema for ADTTE."""
    longitudinal: Text | None = None
    """A YAML or JSON file with a pandera schema for each longitudinal dataset."""


Levels = Annotated[dict[Text, RequiredCondition], Field(min_length=1)]


def role_of(key: str) -> str:
    """Return the plan key of one of `CohortPlan.times`: switch for switch.2."""
    return key.partition(".")[0]


def place_of(key: str) -> tuple[str | int, ...]:
    """Return the place in a cohort's section of one of `CohortPlan.times`."""
    role, _, number = key.partition(".")
    return (role, int(number) - 1) if number else (role,)


class CohortPlan(Section):
    adsl: Text | None = None
    """The subject-level dataset. It may be left out if ADTTE has all the variables that the plan uses."""
    adtte: Text | None = None
    """The time-to-event dataset. It may be left out if the endpoint is in ADSL."""
    subject: Name = "USUBJID"
    """The variable that identifies the patients in every dataset, such as SUBJID where there is no USUBJID."""
    endpoint: Annotated[
        Endpoint, BeforeValidator(lambda value: {"paramcd": value} if isinstance(value, str) else value)
    ]
    """The PARAMCD to analyse, or the ADSL variables that hold the endpoint."""
    records: OptionalCondition = None
    """A condition that selects one ADTTE record for each patient and parameter."""
    origin: Name | None = None
    """The date variable from which times count. The default is STARTDT, or else STARTDTM, or else RANDDT."""
    longitudinal: Annotated[
        tuple[Annotated[Longitudinal, short_for("dataset")], ...],
        BeforeValidator(as_list),
        WrapSerializer(_one_or_list),
    ] = ()
    """A dataset of time-varying covariates, or a list of such datasets."""
    same_day: SameDay | None = None
    """Which value to use where a patient has different longitudinal values on one day. Without this key, such values
    are an error."""
    population: OptionalCondition = None
    """The analysis population, as a condition or as a mapping from variables to the values that they must have."""
    derive: Annotated[dict[Name, Levels], Block] = Field(default_factory=dict)
    """New categorical variables, with a condition for each level. A patient gets the first level that applies."""
    progression: TimeSource | None = None
    """The source of the time of disease progression."""
    switch: Annotated[Switch | Switches | None, WrapValidator(_one_or_more_switches)] = None
    """The source of the time of the treatment switch, or a list of sources, of which the earliest time counts."""
    cutoff: Annotated[Cutoff, short_for("date")] | None = None
    """The source of the data cut-off, or one date for all patients. Recensoring needs it."""
    exposure_end: TimeSource | None = None
    """The source of the last day on the experimental treatment."""
    cut_at: Annotated[datetime.date, BeforeValidator(_date)] | None = None
    """The date of an earlier data cut. Follow-up is censored on that date, and later events are ignored."""
    time_unit: Unit | None = None
    """The unit of AVAL. The default is AVALU, else the unit that agrees with the dates, else the unit in PARAM."""
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    """The text encoding of files that do not declare one. By default UTF-8 is tried, and then Windows-1252."""
    date_format: Annotated[Text, AfterValidator(_date_format)] | None = None
    """How to read ambiguous dates such as 01/02/2024: dmy, mdy, ymd, or a pattern such as DD/MM/YYYY."""
    decimal_mark: Literal["point", "comma"] | None = None
    """The decimal mark of files in which a number such as 1,234 is ambiguous."""
    categorical: Names = ()
    """Numeric variables to analyse as categorical."""
    missing: Literal["error", "exclude"] = "error"
    """What a missing covariate does. `exclude` leaves the patient out of each analysis that needs the value."""
    schemas: Annotated[Schemas, Block] = Schemas()
    """The sponsor's own checks of the datasets, as pandera schemas."""

    @model_validator(mode="after")
    def _has_its_datasets(self) -> Self:
        readers = {"endpoint": self.endpoint.paramcd, "records": self.records}
        readers |= {role_of(key): source.paramcd for key, source in self.times.items() if source.paramcd}
        if self.adtte is None and (key := next((key for key, value in readers.items() if value), None)):
            raise ValueError(f"`{key}` reads ADTTE, so `adtte` is needed. Name the dataset there")
        if self.adsl is None and not self.endpoint.paramcd:
            raise ValueError("`endpoint` reads ADSL, so `adsl` is needed. Name the dataset there")
        return self

    @property
    def times(self) -> dict[str, TimeSource]:
        """The source of each time besides the endpoint. A list of switches has the keys switch.1, switch.2, etc."""
        times: dict[str, TimeSource] = {}
        for key in ("progression", "switch", "cutoff", "exposure_end"):
            if isinstance(source := getattr(self, key), Switches):
                times |= {f"{key}.{number}": own for number, own in enumerate(source.sources, 1)}
            elif source:
                times[key] = source
        return times

    @property
    def renamed(self) -> dict[str, str]:
        return {}


class TrialPlan(CohortPlan):
    arms: Arms
    """The treatment arms to compare."""
    exposure: ExposurePlan | None = None
    """The dosing periods of the experimental drug, in both arms, for `exposure: on_treatment`."""


class ExternalPlan(CohortPlan):
    rename: Annotated[dict[Name, Name], Block] = Field(default_factory=dict)
    """A mapping from the external cohort's variable names and longitudinal PARAMCDs to the trial's names for them."""
    time_zero: Literal["baseline", "progression"] = "baseline"
    """Where the cohort's follow-up starts. Use `progression` if it was enrolled at the next line of therapy."""
    entry: TimeSource | None = None
    """The source of the time of entry into the database. A patient is at risk only after that time."""

    @property
    def times(self) -> dict[str, TimeSource]:
        times = super().times | ({"entry": self.entry} if self.entry else {})
        return {key: own for key, own in times.items() if key != "progression" or self.time_zero == "baseline"}

    @property
    def renamed(self) -> dict[str, str]:
        return self.rename
