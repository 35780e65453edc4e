"""The keys of a plan's `report`."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from trialswitch.plan.fields import Block, Names, Section, Text, Unit, as_list, short_for

Places = Annotated[int, Field(ge=0, le=10)]


def _landmark(text: str) -> str:
    try:
        if 0 <= float(text) < math.inf:
            return text
    except ValueError:
        pass
    raise ValueError(f"'{text}' is not a time; give a number in the report's unit")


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


class Numbering(Section):
    prefix: Text = "14"
    """What every table and figure number starts with."""
    numbers: dict[Text, Text] = Field(default_factory=dict)
    """Whole numbers for named outputs."""


class ReportPlan(Section):
    time_unit: Unit | None = None
    """The unit of reported times; by default the data's."""
    landmarks: Annotated[
        tuple[Annotated[Text, AfterValidator(_landmark)], ...], BeforeValidator(as_list), Field(max_length=50)
    ] = ()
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
    templates: Text | None = None
    """A folder of templates that override the built-in ones."""
