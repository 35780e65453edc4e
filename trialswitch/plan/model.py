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
        raise ValueError(
            "an id is also a file name. Use up to 60 letters, digits, _, . and -, and put other text in `label`"
        )
    return text


Identifier = Annotated[Text, AfterValidator(_identifier)]


class Study(Section):
    id: Text
    """The study's identifier."""
    title: Text
    """The study's title."""
    sponsor: Text | None = None
    """The sponsor's name, which is printed on every page."""
    status: Literal["draft", "final"] = "draft"
    """Whether the report is a draft or final, which is printed on every page."""


class EstimandPlan(Section):
    """An estimand. Any key of `trial` may stand here, and replaces that key for this estimand."""

    model_config = ConfigDict(extra="allow")

    label: Text | None = None
    """The estimand's name in tables and figures."""
    external: Annotated[dict[str, Any], Block] = Field(default_factory=dict)
    """Keys that replace the keys of `external` for this estimand."""


def _one_or_several(value: Any) -> str | tuple[str, ...] | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(name, str) for name in value):
        return tuple(value)
    raise ValueError("give the name of an estimand, or a list of names")


class AnalysisPlan(Section):
    """An analysis. Any further key is an option of its method."""

    model_config = ConfigDict(extra="allow")

    id: Identifier
    """The name of the analysis in results.csv and in file names. It also names its stream of random numbers."""
    method: Text
    """The method. The command `trialswitch methods` lists those that are installed."""
    label: Text | None = None
    """The analysis's name in tables and figures. The default says how it differs from others of its method."""
    role: Literal["main", "sensitivity", "supplementary"] | None = None
    """The analysis's role, as in ICH E9(R1). The first page leads with the main analysis of each estimand."""
    subgroups: Names = ()
    """Variables that define subgroups. The whole analysis is repeated in each subgroup."""
    endpoint: Name | None = None
    """The PARAMCD of another endpoint than the trial's, for this analysis alone."""
    estimand: Annotated[str | tuple[str, ...] | None, BeforeValidator(_one_or_several)] = None
    """The name of one of the `estimands`. A list of names makes one analysis for each, with the id ID_NAME."""
    seed: Text | None = None
    """A name for the stream of random numbers, in place of `id`. Analyses with the same name share their resamples."""
    prespecified: bool | None = None
    """Whether the analysis was planned before the data were seen. The report states it."""
    rationale: Annotated[str, Field(min_length=1, max_length=10_000)] | None = None
    """Why this method was chosen, and why its assumptions are plausible. The report prints it."""
    vary: Any = None
    """Sensitivity analyses: `standard` for the method's own set, or a list of other values for each option to vary."""
    reason: Text | None = None
    """The reason for the analysis in ars.json: `protocol`, `sap`, `post hoc`, `agency`, or the sponsor's own term.
    It may also stand in `defaults`."""
    purpose: Text | None = None
    """The purpose of the analysis in ars.json: `primary`, `secondary`, `exploratory`, or the sponsor's own term.
    It may also stand in `defaults`."""


class StressPlan(Section):
    """The scenarios of a stress test. Each key says how far one assumption is broken."""

    switchers_gain_less: float = Field(default=0, ge=-5, le=1)
    """In the scenario in which switchers gain less, their effect (psi) is this multiple of the drug's."""
    switchers_gain_more: float = Field(default=2, ge=1, le=5)
    """In the scenario in which switchers gain more, their effect (psi) is this multiple of the drug's."""
    fitter_switch: float = Field(default=4, ge=0.01, le=100)
    """The odds ratio of switching per standard deviation of unmeasured fitness. Below 1, frailer patients switch."""
    frailer_cohort: float = Field(default=0.8, ge=0.1, le=10)
    """In the scenario with a frailer external cohort, all of its times are multiplied by this factor."""
    worse_later_care: float = Field(default=0.7, ge=0.1, le=10)
    """In the scenario with worse later care, the external cohort's time after progression is multiplied by this."""


Defaults = Annotated[dict[str, Any], Block]
Analyses = Annotated[tuple[AnalysisPlan, ...], Field(min_length=1, max_length=limits.ANALYSES)]


class Plan(Section):
    plan_version: Annotated[int, Field(ge=1, le=LATEST_VERSION)]
    """The version of the plan's format, which is now 2. Version 1 differs only in the default of `report.detail`."""
    study: Study
    """The study's identifier, title, sponsor and status."""
    seed: int = DEFAULT_SEED
    """The random seed. Each analysis has its own stream of random numbers, made from this seed and its `id`."""
    trial: TrialPlan
    """The trial's datasets, and the variables that define its population, arms, endpoint and times."""
    external: ExternalPlan | None = None
    """The datasets and variables of the external controls."""
    estimands: Annotated[dict[Identifier, Annotated[EstimandPlan, Block]], Block] = Field(
        default_factory=dict, max_length=limits.ANALYSES
    )
    """Further estimands by name, each with its own population, arms, endpoint or data cut."""
    defaults: Defaults = Field(default_factory=dict)
    """Options that apply to every analysis whose method has them, unless the analysis gives its own."""
    report: Annotated[ReportPlan, Block] = ReportPlan()
    """The content and layout of the report."""
    stress: Annotated[StressPlan, Block] | None = None
    """How far `trialswitch stress` breaks each assumption."""
    analyses: Analyses
    """The analyses to run, in the order of the report."""

    @property
    def detail(self) -> str:
        return self.report.detail or ("full" if self.plan_version == 1 else "standard")
