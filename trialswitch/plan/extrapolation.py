"""The keys of an analysis's `extrapolate`."""

from __future__ import annotations

from contextlib import suppress
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from trialswitch import limits
from trialswitch.messages import Key, Message
from trialswitch.plan.fields import Name, Section, Text, Times, as_list, distinct

DistributionName = Literal[
    "exponential",
    "weibull",
    "gompertz",
    "loglogistic",
    "lognormal",
    "gamma",
    "gengamma",
    "spline1",
    "spline2",
    "spline3",
]


def _spelt(names: Any) -> Any:
    return [name.lower().replace("-", "") if isinstance(name, str) else name for name in as_list(names)]


def _is_off(value: Any) -> bool:
    return str(value).lower() in ("false", "no", "off", "none")


def _rate(value: Any) -> Any:
    with suppress(ValueError):
        return float(value[:-1]) / 100 if isinstance(value, str) and value.endswith("%") else value
    return value


def _below_one_half(rate: float | None) -> float | None:
    if rate is not None and not 0 <= rate < 0.5:
        raise ValueError(f"the discount rate is {rate:g}, but must be from 0 to below 0.5. For 3.5%, write 0.035")
    return rate


# A variation or an analysis may turn off what its parent or the defaults have.
_MayBeOff = BeforeValidator(lambda value: None if _is_off(value) else value)

# A class body cannot declare a field named "from", and an alias would not appear in messages or in the manifest.
_FROM: dict[str, Any] = {
    "from": (float, Field(ge=0, description="The time at which the effect starts to wane, in the report's unit."))
}


class WaningPlan(create_model("_Start", __base__=Section, **_FROM)):  # type: ignore[misc]
    to: float = Field(ge=0)
    """The time from which the experimental arm has the control arm's hazard, in the report's unit."""

    @property
    def period(self) -> tuple[float, float]:
        return getattr(self, "from"), self.to

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.to < self.period[0]:
            raise ValueError(f"waning ends at {self.to:g}, before it starts at {self.period[0]:g}. Correct the times")
        return self


class LifeTablePlan(Section):
    file: Text
    """A table of the annual probability of death by age and sex."""
    sheet: Text | None = None
    """The worksheet to read, if a workbook has several life tables."""
    age: Name = "AGE"
    """The variable with each subject's age at randomisation, in years."""
    sex: Name = "SEX"
    """The variable with each subject's sex."""


def _file_or_block(value: Any) -> Any:
    return None if _is_off(value) else value if isinstance(value, dict | LifeTablePlan) else {"file": value}


class ExtrapolationPlan(Section):
    horizon: float = Field(gt=0, le=1e6)
    """The time up to which the mean is taken, in the report's unit."""
    times: Times = ()
    """Times at which to report the extrapolated survival and the implied hazard ratio."""
    distributions: Annotated[
        tuple[DistributionName, ...],
        BeforeValidator(_spelt),
        AfterValidator(distinct),
        Field(min_length=1),
    ] = get_args(DistributionName)
    """The distributions to fit."""
    cycle: float = Field(default=1, gt=0)
    """The length of a cycle in extrapolation.xlsx, in the report's unit."""
    joint: bool = False
    """Fit one model to both arms, in which the arm shifts the location parameter."""
    waning: Annotated[WaningPlan | None, _MayBeOff] = None
    """The period over which the experimental arm's hazard moves linearly to the control arm's hazard."""
    life_table: Annotated[LifeTablePlan | None, BeforeValidator(_file_or_block)] = None
    """Keeps each arm's hazard at or above the general population's hazard. A single value is the `file`."""
    cured_after: Annotated[Annotated[float, Field(ge=0)] | None, _MayBeOff] = None
    """The time after which both arms have the general population's hazard. It needs `life_table`."""
    discount: Annotated[float | None, BeforeValidator(_rate), _MayBeOff, AfterValidator(_below_one_half)] = None
    """The annual discount rate, such as 0.035. It adds the discounted means and their difference."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.horizon / self.cycle > limits.CYCLES:
            advice = ("Check the horizon's unit, or lengthen ", Key("cycle"), ".")
            raise ValueError(Message(f"The horizon has over {limits.CYCLES:,} cycles.", advice=advice))
        if self.cured_after is not None and self.life_table is None:
            finding = "Cured patients have the general population's hazard, but no life table is given."
            advice_for_cure = ("Add ", Key("life_table"), ", or remove ", Key("cured_after"), ".")
            raise ValueError(Message(finding, advice=advice_for_cure))
        return self


def _block_or_nothing(value: Any) -> Any:
    if _is_off(value):
        return None
    if str(value).lower() in ("true", "yes", "on"):
        return {}
    return {"horizon": value} if isinstance(value, str | int | float) else value


Extrapolate = Annotated[ExtrapolationPlan | None, BeforeValidator(_block_or_nothing)]
