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
    """The decimal places of hazard ratios and other ratios."""
    time: Places | None = None
    """The decimal places of times. The default is 2 for years, and otherwise 1."""
    percent: Places = 1
    """The decimal places of percentages."""
    probability: Places = 3
    """The decimal places of survival probabilities."""
    number: Places = 3
    """The decimal places of log hazard ratios, standard errors and other numbers."""
    p: Annotated[int, Field(ge=1, le=10)] = 4
    """The decimal places of p-values. With 3, they are printed from <0.001 to >0.999."""


class Numbering(Section):
    prefix: Text = "14"
    """The first part of the number of every table and figure."""
    numbers: dict[Text, Text] = Field(default_factory=dict)
    """A complete number for each output that is named here."""


class ReportPlan(Section):
    time_unit: Unit | None = None
    """The unit in which times are reported. The default is the unit of the data."""
    landmarks: Times = ()
    """Times at which to report the survival probability, in the report's unit."""
    baseline: Names = ()
    """Further ADSL variables for the table of baseline characteristics. They are also checked as confounders."""
    title: Text = "Survival analyses adjusted for treatment switching"
    """The report's title."""
    titles: Annotated[dict[Text, Text], Block] = Field(default_factory=dict)
    """A title for each output that is named here."""
    numbering: Annotated[Numbering, short_for("prefix")] = Numbering()
    """How tables and figures are numbered. A single value is the prefix."""
    decimals: Annotated[Decimals, short_for("hr")] = Decimals()
    """The decimal places of each kind of number. A single value is for hazard ratios."""
    paper: Annotated[Literal["letter", "a4"], BeforeValidator(lambda value: str(value).lower())] = "letter"
    """The paper size."""
    detail: Literal["summary", "standard", "full"] | None = None
    """How much the report shows. The default is `standard`, or `full` with `plan_version: 1`."""
    style: Annotated[
        Literal["colour", "greyscale"], BeforeValidator(lambda value: _SPELLINGS.get(str(value), value))
    ] = "colour"
    """Whether the figures are drawn in colour or in grey."""
    mplstyle: Text | None = None
    """A matplotlib style file for the figures."""
    reference_docx: Text | None = None
    """A Word document or template (.docx or .dotx) whose styles the Word report uses."""
    header: MarginPlan | None = None
    """The header of every page."""
    footer: MarginPlan | None = None
    """The footer of every page."""
    labels: Annotated[dict[Name, Text], Block] = Field(default_factory=dict)
    """A label for each variable that is named here. A population flag's label names the population."""
    levels: Annotated[dict[Name, Texts], Block] = Field(default_factory=dict)
    """The order in which a variable's levels are shown."""
    outputs: Annotated[
        tuple[Annotated[OutputPlan, short_for("name")], ...], BeforeValidator(as_list), Field(max_length=2000)
    ] = ()
    """The tables and figures to show, in order, in place of those that `detail` picks."""
    shell: Text | None = None
    """A file with any of these keys, which many studies can share. A key in the plan overrides the file's."""
    templates: Text | None = None
    """A folder of templates that override the built-in ones."""
