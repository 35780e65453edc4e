"""The keys of an analysis's `extrapolate`."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from trialswitch import limits
from trialswitch.plan.fields import Section, Times, as_list, distinct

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


class ExtrapolationPlan(Section):
    horizon: float = Field(gt=0, le=1e6)
    """The time up to which the mean is taken, in the report's unit."""
    times: Times = ()
    """Times at which to report the fitted survival."""
    distributions: Annotated[
        tuple[DistributionName, ...],
        BeforeValidator(_spelt),
        AfterValidator(distinct),
        Field(min_length=1),
    ] = get_args(DistributionName)
    """Those to fit."""
    cycle: float = Field(default=1, gt=0)
    """The length of a cycle in extrapolation.xlsx, in the report's unit."""

    @property
    def cycles(self) -> int:
        return math.ceil(self.horizon / self.cycle - 1e-9)

    @model_validator(mode="after")
    def _fits_a_sheet(self) -> Self:
        if self.horizon / self.cycle > limits.CYCLES:
            raise ValueError(f"the horizon has over {limits.CYCLES:,} cycles. Check its unit, or lengthen `cycle`")
        return self


def _block_or_nothing(value: Any) -> Any:
    if str(value).lower() in ("false", "no", "off", "none"):
        return None
    if str(value).lower() in ("true", "yes", "on"):
        return {}
    return {"horizon": value} if isinstance(value, str | int | float) else value


Extrapolate = Annotated[ExtrapolationPlan | None, BeforeValidator(_block_or_nothing)]
