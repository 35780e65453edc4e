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
    """Baseline covariates of the outcome model; `A*B` adds A, B and their product."""
    strata: Names = ()
    """Stratification variables."""
    ties: Literal["efron", "breslow"] = "efron"
    """Rule for tied event times."""
    variance: Literal["model", "robust"] = "model"
    """Variance of an unweighted outcome model; weighted ones are always robust."""
    alpha: float = Field(default=0.05, gt=0, lt=0.5)
    """Significance level, which sets that of the intervals."""
    sides: int = Field(default=2, ge=1, le=2)
    """1 makes `alpha` and `p_value` one-sided, for benefit; the hazard ratio's interval is then 1 − 2 × `alpha`, and
    the curves' 95%."""
    conf_type: Literal["log-log", "log", "plain"] = "log-log"
    """Transformation for Kaplan-Meier intervals."""
    tau: float | None = Field(default=None, gt=0)
    """Limit of the restricted mean, in the report's unit; by default the shorter arm's follow-up."""
    bootstrap: int = Field(default=0, ge=0, le=limits.RESAMPLES)
    """Resamples of the whole estimation."""
    bootstrap_interval: Literal["t", "percentile"] = "t"
    """Interval made from the resamples."""
    extrapolate: Extrapolate = None
    """Parametric curves and mean survival; a single value is the `horizon`, and `false` turns a default off."""

    @field_validator("ties", mode="before")
    @classmethod
    def _refuse_exact(cls, value: object) -> object:
        if str(value).lower() in ("exact", "discrete"):
            raise ValueError("SAS and R mean different things by exact ties; use efron or breslow")
        return value

    @field_validator("conf_type", mode="before")
    @classmethod
    def _accept_sas_spelling(cls, value: object) -> object:
        return "log-log" if value == "loglog" else value

    @field_validator("bootstrap")
    @classmethod
    def _refuse_one_resample(cls, value: int) -> int:
        if value == 1:
            raise ValueError("one resample has no spread; use 0 for none, or 1000 for a report")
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
        """A few words to follow the method's title, if these options make it another method to a reader."""
        return ""

    def variables(self) -> list[Use]:
        """The variables to check and load. Extend it for each option that names variables."""
        return uses("strata", self.strata, factor=True) + uses("covariates", self.covariates)

    def needs(self) -> set[Need]:
        """What the plan must give for these options, beyond the estimator's own `needs`."""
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
    """A plugin may have had an option of this name before every analysis did. It keeps it."""
    return options.extrapolate if isinstance(options.extrapolate, ExtrapolationPlan) else None
