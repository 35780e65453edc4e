"""The options that every estimator has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from trialswitch import limits
from trialswitch.plan.extrapolation import Extrapolate, ExtrapolationPlan
from trialswitch.plan.fields import Names, Section, Terms, Use, uses

Need = Literal[
    "trial.switch",
    "trial.progression",
    "trial.cutoff",
    "trial.exposure_end",
    "trial.exposure",
    "trial.time_unit",
    "one-way switching",
    "external",
    "external.progression",
    "external clock from randomisation",
]


class Options(Section):
    """The outcome model, the curves and the bootstrap. Subclass it to add a method's own options."""

    covariates: Terms = ()
    """The baseline covariates of the Cox outcome model. A term may also be A*B, A*A, log(A) or spline(A, df)."""
    strata: Names = ()
    """The stratification factors of the Cox model, the log-rank test and the bootstrap."""
    ties: Literal["efron", "breslow"] = "efron"
    """The method for tied event times. SAS uses breslow by default, and R uses efron."""
    variance: Literal["model", "robust"] = "model"
    """The variance of an unweighted Cox model. A weighted model always has a robust variance."""
    alpha: float = Field(default=0.05, gt=0, lt=0.5)
    """The significance level. Confidence intervals have the level 1 − `alpha`."""
    sides: int = Field(default=2, ge=1, le=2)
    """With 1, `alpha` and the p-value are one-sided, for benefit. The confidence interval of the hazard ratio then has
    the level 1 − 2 × `alpha`, and the intervals of the curves have the level 95%."""
    conf_type: Literal["log-log", "log", "plain"] = "log-log"
    """The scale on which the confidence intervals of Kaplan-Meier estimates are computed."""
    tau: float | None = Field(default=None, gt=0)
    """The horizon of the restricted mean, in the report's unit. The default is the shorter arm's follow-up."""
    bootstrap: int = Field(default=0, ge=0, le=limits.RESAMPLES)
    """The number of bootstrap resamples. Each one repeats the whole estimation, including the adjustment."""
    bootstrap_interval: Literal["t", "percentile"] = "t"
    """The kind of bootstrap confidence interval."""
    extrapolate: Extrapolate = None
    """Fit parametric curves and estimate mean survival. A single value is the `horizon`, and `false` turns it off."""

    @field_validator("ties", mode="before")
    @classmethod
    def _refuse_exact(cls, value: object) -> object:
        if str(value).lower() in ("exact", "discrete"):
            raise ValueError("SAS and R mean different things by exact ties. Use efron or breslow")
        return value

    @field_validator("conf_type", mode="before")
    @classmethod
    def _accept_sas_spelling(cls, value: object) -> object:
        return "log-log" if value == "loglog" else value

    @field_validator("bootstrap")
    @classmethod
    def _refuse_one_resample(cls, value: int) -> int:
        if value == 1:
            raise ValueError("one resample cannot give an interval. Use 0 for no bootstrap, or 1000 for a report")
        return value

    @property
    def effect_alpha(self) -> float:
        """The two-sided level of the hazard ratio's interval."""
        return self.alpha if self.sides == 2 else 2 * self.alpha

    @property
    def curve_alpha(self) -> float:
        """The two-sided level of the intervals of curves, quantiles, landmarks and restricted means."""
        return self.alpha if self.sides == 2 else 0.05

    def qualifier(self) -> str:
        """Return a few words to follow the title of a method that has no `describe`, if these options call for any."""
        return ""

    def variables(self) -> list[Use]:
        """List the variables to check and load. Extend this method for each option that names variables."""
        return uses("strata", self.strata, factor=True) + uses("covariates", self.covariates)

    def needs(self) -> set[Need]:
        """List what the plan must give for these options, beyond the estimator's own `needs`."""
        return set()


def typed_settings(options: Section) -> dict[str, Any]:
    """Return the settings that were given, without the defaults, which may depend on them."""
    given = {name: getattr(options, name) for name in type(options).model_fields if name in options.model_fields_set}
    return {name: typed_settings(value) if isinstance(value, Section) else value for name, value in given.items()}


def with_changes(options: Options, changes: Mapping[str, Any]) -> Options:
    """Return the options as if they had been typed with these changes. Raises pydantic's ValidationError."""
    changed = type(options).model_validate(typed_settings(options) | dict(changes))
    # A plugin's validator may convert a value, and must not convert it twice.
    return changed.model_copy(update={name: getattr(options, name) for name in options.model_fields_set - {*changes}})


def extrapolation_of(options: Options) -> ExtrapolationPlan | None:
    """Return the `extrapolate` block, unless a plugin has its own, older option of that name."""
    return options.extrapolate if isinstance(options.extrapolate, ExtrapolationPlan) else None
