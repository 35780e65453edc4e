"""The keys of a plan's `report`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from trialswitch.plan.fields import Block, Name, Names, Section, Text, Texts, Times, Unit, as_list, short_for
from trialswitch.plan.shell import MarginPlan, OutputPlan

Places = Annotated[int, Field(ge=0, le=10)]
_SPELLINGS = {"color": "colour", "grayscale": "greyscale"}


class Decimals(Section):
    hr: Places = 3
    """Hazard ratios and other ratios."""
    time: Places | None = None
    """Times; by default 2 in years and 1 otherwise."""
    percent: Places = 1
    """Percentages."""
    probability: Places = 3
    """Survival probabilities."""
    number: Places = 3
    """Log hazard ratios, standard errors and other numbers."""
    p: Annotated[int, Field(ge=1, le=10)] = 4
    """P-values. With 3, they range from <0.001 to >0.999."""


class Numbering(Section):
    prefix: Text = "14"
    """What every table and figure number starts with."""
    numbers: dict[Text, Text] = Field(default_factory=dict)
    """Whole numbers for named outputs."""


class ReportPlan(Section):
    time_unit: Unit | None = None
    """The unit of reported times; by default the data's."""
    landmarks: Times = ()
    """Times at which to report survival."""
    baseline: Names = ()
    """Further ADSL variables for the table of baseline characteristics."""
    title: Text = "Survival analyses adjusted for treatment switching"
    """The report's title."""
    titles: Annotated[dict[Text, Text], Block] = Field(default_factory=dict)
    """Titles for named outputs."""
    numbering: Annotated[Numbering, short_for("prefix")] = Numbering()
    """How outputs are numbered; a single value is the prefix."""
    decimals: Annotated[Decimals, short_for("hr")] = Decimals()
    """Decimal places; a single value is for hazard ratios."""
    paper: Annotated[Literal["letter", "a4"], BeforeValidator(lambda value: str(value).lower())] = "letter"
    """Paper size."""
    detail: Literal["summary", "standard", "full"] | None = None
    """How much the report shows; by default `standard`, or with `plan_version: 1`, `full`."""
    style: Annotated[
        Literal["colour", "greyscale"], BeforeValidator(lambda value: _SPELLINGS.get(str(value), value))
    ] = "colour"
    """The look of the figures."""
    mplstyle: Text | None = None
    """A matplotlib style file for the figures."""
    reference_docx: Text | None = None
    """A Word document or template (.docx or .dotx) whose styles the Word report uses."""
    header: MarginPlan | None = None
    """What stands at the top of every page."""
    footer: MarginPlan | None = None
    """What stands at the foot of every page."""
    labels: Annotated[dict[Name, Text], Block] = Field(default_factory=dict)
    """Labels for variables, and for the populations that flags select."""
    levels: Annotated[dict[Name, Texts], Block] = Field(default_factory=dict)
    """The order in which a variable's levels are shown."""
    outputs: Annotated[
        tuple[Annotated[OutputPlan, short_for("name")], ...], BeforeValidator(as_list), Field(max_length=2000)
    ] = ()
    """The tables and figures to show, in order, in place of those that `detail` picks."""
    shell: Text | None = None
    """A file with any of these keys, which many studies can share. The plan's own win."""
    templates: Text | None = None
    """A folder of templates that override the built-in ones."""
