"""The options that `ipcw` and `msm` share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from trialswitch.plugin import Need, Terms, Use, uses
from trialswitch_plugins.shared.steps import StepOptions
from trialswitch_plugins.shared.variants import ProgressionOptions


class WeightOptions(StepOptions, ProgressionOptions):
    denominator: Terms = Field(min_length=1)
    """Confounders in the switching model: baseline or longitudinal variables that predict switching and survival."""
    numerator: Terms = ()
    """Variables of the numerator model, which stabilises the weights. List them under `covariates` too."""
    stabilized: bool = True
    """Multiply each weight by the numerator model's probability of not having switched. In the refined variant, the
    default is false unless `numerator` is given."""
    truncate: float | None = Field(default=None, ge=0, le=1)
    """Cap each arm's weights at an upper quantile; 0.01 and 0.99 both cap the largest 1%. Truncation adds bias."""
    after_progression: bool = False
    """In the denominator model, subjects are at risk of switching only from the day of progression."""
    dropout: bool = False
    """Also weight each arm for dropout, which is censoring before the cut-off. Dropout is modelled on progression and
    the variables in `denominator`."""
    dropout_gap: float | None = Field(default=None, ge=0)
    """Censoring within this many days of the cut-off is not dropout, because survivors are censored at their last
    contact. By default the gap is estimated from the data."""

    @classmethod
    def refined_defaults(cls, given: Mapping[str, Any]) -> dict[str, object]:
        # Stabilised weights shrink with time, so unless hazards are proportional they give an earlier hazard ratio.
        return {"stabilized": bool(given.get("numerator"))}

    def variables(self) -> list[Use]:
        return [
            *super().variables(),
            *uses(
                "denominator",
                self.denominator,
                longitudinal=True,
                scope="everyone" if self.dropout else "switching_arms",
                after_progression=self.refined or self.after_progression,
            ),
            *uses("numerator", self.numerator * self.stabilized, longitudinal=True, scope="switching_arms"),
        ]

    def needs(self) -> set[Need]:
        wanted: dict[Need, bool] = {
            "trial.progression": self.after_progression,
            "trial.cutoff": self.dropout,
            "trial.time_unit": self.dropout,
        }
        return super().needs() | {need for need, needed in wanted.items() if needed}
