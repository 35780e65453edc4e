"""The keys of a plan."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from trialswitch import limits
from trialswitch.plan.cohort import ExternalPlan, TrialPlan
from trialswitch.plan.fields import Block, Name, Names, Section, Text
from trialswitch.plan.report import ReportPlan

DEFAULT_SEED = 20260101
LATEST_VERSION = 2
# Keys of an analysis that an estimator's options may also have, since the first release allowed it.
LATER_KEYS = ("estimand", "seed", "prespecified", "rationale", "reason", "purpose", "vary")


def _identifier(text: str) -> str:
    # It names a file, on any system.
    if not re.fullmatch(r"\w[\w.-]{0,59}", text) or re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)", text):
        raise ValueError("an id names a file: use up to 60 letters, digits, _ . and -, and put other text in `label`")
    return text


Identifier = Annotated[Text, AfterValidator(_identifier)]


class Study(Section):
    id: Text
    """The study's identifier."""
    title: Text
    """The study's title."""
    sponsor: Text | None = None
    """Printed on every page."""
    status: Literal["draft", "final"] = "draft"
    """Printed on every page."""


class EstimandPlan(Section):
    """Any other key replaces that key of `trial`."""

    model_config = ConfigDict(extra="allow")

    label: Text | None = None
    """Its name in tables and figures."""
    external: Annotated[dict[str, Any], Block] = Field(default_factory=dict)
    """Keys that replace those of `external`."""


def _one_or_several(value: Any) -> str | tuple[str, ...] | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(name, str) for name in value):
        return tuple(value)
    raise ValueError("give the name of an estimand, or a list of names")


class AnalysisPlan(Section):
    """Any other key is an option of the method, and is checked once the method is known."""

    model_config = ConfigDict(extra="allow")

    id: Identifier
    """Names the analysis in results.csv, and seeds its random numbers."""
    method: Text
    """An installed estimator; `trialswitch methods` lists them."""
    label: Text | None = None
    """Its name in tables and figures."""
    role: Literal["main", "sensitivity", "supplementary"] | None = None
    """Its place in the estimand framework."""
    subgroups: Names = ()
    """Variables within whose levels the analysis is repeated."""
    endpoint: Name | None = None
    """A PARAMCD other than the trial's: short for an estimand that replaces only `endpoint`."""
    estimand: Annotated[str | tuple[str, ...] | None, BeforeValidator(_one_or_several)] = None
    """One of `estimands`; or a list of them, which makes an analysis with the id ID_NAME for each."""
    seed: Text | None = None
    """Replaces `id` in the random stream."""
    prespecified: bool | None = None
    """Whether it was planned before the data were seen; printed with its assumptions."""
    rationale: Annotated[str, Field(min_length=1, max_length=10_000)] | None = None
    """Why this method was chosen; printed with its assumptions."""
    vary: Any = None
    """Sensitivity analyses: `standard` for the method's own set, or a list of other values for each option to vary."""
    reason: Text | None = None
    """For ars.json: `protocol`, `sap`, `post hoc`, `agency`, or a term of the sponsor's. It may stand in `defaults`."""
    purpose: Text | None = None
    """For ars.json: `primary`, `secondary`, `exploratory`, or a term of the sponsor's. It may stand in `defaults`."""


class StressPlan(Section):
    """Each key is a scenario."""

    switchers_gain_less: float = Field(default=0, ge=-5, le=1)
    """Switchers get this multiple of the drug's log time ratio."""
    switchers_gain_more: float = Field(default=2, ge=1, le=5)
    """Switchers get this multiple of the drug's log time ratio."""
    fitter_switch: float = Field(default=4, ge=0.01, le=100)
    """Odds ratio of switching per SD of unmeasured fitness; below 1, frailer patients switch."""
    frailer_cohort: float = Field(default=0.8, ge=0.1, le=10)
    """Multiplies all of the external cohort's times."""
    worse_later_care: float = Field(default=0.7, ge=0.1, le=10)
    """Multiplies the external cohort's time after progression."""


Defaults = Annotated[dict[str, Any], Block]
Analyses = Annotated[tuple[AnalysisPlan, ...], Field(min_length=1, max_length=limits.ANALYSES)]


class Plan(Section):
    plan_version: Annotated[int, Field(ge=1, le=LATEST_VERSION)]
    """The format of this file: 2. Version 1 differs only in the default of `report.detail`."""
    study: Study
    """What the report is about."""
    seed: int = DEFAULT_SEED
    """Each analysis draws from a stream made of this and its `id`."""
    trial: TrialPlan
    """The randomised trial's data."""
    external: ExternalPlan | None = None
    """The external cohort's data."""
    estimands: Annotated[dict[Identifier, Annotated[EstimandPlan, Block]], Block] = Field(
        default_factory=dict, max_length=limits.ANALYSES
    )
    """Named variations of `trial`."""
    defaults: Defaults = Field(default_factory=dict)
    """Options for every analysis whose method has them."""
    report: Annotated[ReportPlan, Block] = ReportPlan()
    """How results are shown."""
    stress: Annotated[StressPlan, Block] | None = None
    """How far `trialswitch stress` breaks each assumption."""
    analyses: Analyses
    """What to estimate."""

    @property
    def detail(self) -> str:
        return self.report.detail or ("full" if self.plan_version == 1 else "standard")
