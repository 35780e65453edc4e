"""Building blocks of the plan's models, also used by estimators' options."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from trialswitch.plan.terms import rejoin_splines, standard_term, variables_in
from trialswitch.units import TimeUnit, parse_unit


class Section(BaseModel):
    """A block of settings in which an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


def as_list(value: Any) -> Any:
    """Accept one value as a list of one, and no value as an empty list."""
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def short_for(key: str) -> BeforeValidator:
    """Accept a single value as a block with that one key, and no value as an empty block."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {} if value is None else {key: value})


def _as_text(value: Any) -> Any:
    # A plan built in Python may hold numbers and dates; one read from YAML holds text only.
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return str(value) if is_number or isinstance(value, datetime.date) else value


def _name(value: str) -> str:
    if not value.strip():
        raise ValueError("a name is needed")
    return value.strip().upper()


def _time(text: str) -> str:
    try:
        if 0 <= float(text) < math.inf:
            return text
    except ValueError:
        pass
    raise ValueError(f"'{text}' is not a time. Give a number in the report's unit")


def distinct(values: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(values))


Text = Annotated[str, StringConstraints(min_length=1, max_length=1000), BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list), AfterValidator(distinct)]
Name = Annotated[Text, AfterValidator(_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list), AfterValidator(distinct)]
Terms = Annotated[
    tuple[Annotated[Text, AfterValidator(standard_term)], ...],
    BeforeValidator(lambda value: rejoin_splines(as_list(value))),
    AfterValidator(distinct),
]
# As typed, since each is a `level` of results.csv.
Times = Annotated[
    tuple[Annotated[Text, AfterValidator(_time)], ...],
    BeforeValidator(as_list),
    Field(max_length=50),
    AfterValidator(distinct),
]
Unit = Annotated[TimeUnit, BeforeValidator(lambda value: parse_unit(str(value)) or value)]
Block = BeforeValidator(lambda value: {} if value is None else value)

Scope = Literal["everyone", "switching_arms", "progressed", "first_stage"]
AFTER_PROGRESSION: tuple[Scope, ...] = ("progressed", "first_stage")


@dataclass(frozen=True)
class Use:
    """A variable that an analysis reads, so that it is checked and loaded.

    `scope` says who needs a value: everyone, the arms that may switch, or those in them who progressed.
    `first_stage` is as `progressed`, but under `missing: exclude` a subject without a value stays in the trial,
    and the estimator leaves them out of the one model that needs it.
    `factor` says that the variable is categorical in this use, whatever its type.
    `optional` says that a missing value neither stops the run nor excludes the subject.
    `term` is the model term in which the variable stands.
    `after_progression` says that the term enters only a model of subjects who have progressed, so that it may use the
    time of progression. The scopes `progressed` and `first_stage` imply it.
    """

    name: str
    option: str
    longitudinal: bool = False
    external: bool = False
    factor: bool = False
    scope: Scope = "everyone"
    optional: bool = False
    term: str = ""
    after_progression: bool = False


def uses(
    option: str,
    terms: Iterable[str],
    *,
    longitudinal: bool = False,
    external: bool = False,
    factor: bool = False,
    scope: Scope = "everyone",
    after_progression: bool = False,
) -> list[Use]:
    """Return a `Use` for each variable in an option's terms."""
    return [
        Use(name, option, longitudinal, external, factor, scope, term=term, after_progression=after_progression)
        for term in terms
        for name in variables_in([term])
    ]
