"""The options that `ipcw` and `msm` share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from trialswitch.plugin import Need, Terms, Use, uses
from trialswitch_plugins.shared.steps import StepOptions
from trialswitch_plugins.shared.variants import VariantOptions


class WeightOptions(StepOptions, VariantOptions):
    denominator: Terms = Field(min_length=1)
    """Baseline or longitudinal variables that predict switching."""
    numerator: Terms = ()
    """Variables of the model that stabilises the weights."""
    stabilized: bool = True
    """Multiply by the numerator model's probability. By default, the refined variant needs a `numerator` for it."""
    truncate: float | None = Field(default=None, ge=0, le=1)
    """Cap each arm's weights at an upper quantile; 0.01 and 0.99 both cap the top 1%."""
    after_progression: bool = False
    """In the denominator's model, subjects are at risk of switching only from the day of progression."""

    @classmethod
    def refined_defaults(cls, given: Mapping[str, Any]) -> dict[str, object]:
        # Stabilised weights shrink with time, so unless hazards are proportional they give an earlier hazard ratio.
        return {"stabilized": bool(given.get("numerator"))}

    def variables(self) -> list[Use]:
        return [
            *super().variables(),
            *uses("denominator", self.denominator, longitudinal=True, scope="switching_arms"),
            *uses("numerator", self.numerator * self.stabilized, longitudinal=True, scope="switching_arms"),
        ]

    def needs(self) -> set[Need]:
        return super().needs() | ({"trial.progression"} if self.after_progression else set())
