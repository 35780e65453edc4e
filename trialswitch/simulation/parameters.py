"""What the designs of `simulate` and `study` share: their case mix, and how their parameters name a random stream."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from trialswitch import limits
from trialswitch.kernels.compiler import Floats, Ints, Matrix
from trialswitch.plan.fields import Section
from trialswitch.simulation.observed import Observed
from trialswitch.trial.covariates import Variable

Share = Annotated[float, Field(ge=0, le=1)]
Ratio = Annotated[float, Field(ge=0.01, le=100)]
Positive = Annotated[float, Field(ge=0.01, le=1000)]

LEVELS = {"AGEGR1": ("<65", ">=65"), "SEX": ("F", "M"), "BMRKR": ("HIGH", "LOW", "MEDIUM"), "SLDBL": None}


@dataclass(frozen=True)
class CaseMix:
    p_older: float
    p_female: float
    p_u: float
    p_medium: float
    p_high: float
    median_sld: float

    def traits(self, older: Floats, female: Floats, marker: Floats, log_sld: Floats) -> Matrix:
        """Return rows of age, sex, medium and high biomarker, and SLDBL, from uniform numbers and a log deviation."""
        high, medium = marker < self.p_high, (marker >= self.p_high) & (marker < self.p_high + self.p_medium)
        sld = np.round(self.median_sld * np.exp(log_sld), 1)
        return np.array([older < self.p_older, female < self.p_female, medium, high, sld], dtype=np.float64)


def variables_of(traits: Matrix) -> dict[str, Variable]:
    older, female, medium, high, sld = traits
    values = older, 1 - female, 1 - high + medium, sld
    return {name: Variable(name, "", own, levels) for (name, levels), own in zip(LEVELS.items(), values, strict=True)}


# The traits are protective, so the sicker cohort has fewer of them. The paper's appendix prints it the other way.
CASE_MIXES = {
    "same": CaseMix(p_older=0.5, p_female=0.5, p_u=0.5, p_medium=1 / 3, p_high=1 / 3, median_sld=80),
    "sicker": CaseMix(p_older=0.25, p_female=0.25, p_u=0.25, p_medium=2 / 6, p_high=1 / 6, median_sld=100),
    "healthier": CaseMix(p_older=0.75, p_female=0.75, p_u=0.75, p_medium=2 / 6, p_high=3 / 6, median_sld=60),
}


class Parameters(Section):
    """A design with its parameters. Those that concern only the external cohort have "external" in their names."""

    VARIABLES: ClassVar[tuple[str, ...]] = tuple(LEVELS)
    NO_EFFECT: ClassVar[dict[str, float | None]]

    hypothesis: Literal["h1", "h0"] = "h1"
    """With `h1` the treatment has its effect. With `h0` it has none, from randomisation or after a switch."""
    n: int = Field(default=600, ge=10, le=limits.SIMULATED_SUBJECTS)
    """The number of randomised patients."""
    n_external: int = Field(default=1000, ge=10, le=limits.SIMULATED_SUBJECTS)
    """The number of external controls."""
    allocation: float = Field(default=0.5, ge=0.1, le=0.9)
    """The proportion of patients randomised to the experimental arm."""
    accrual: float = Field(default=12, ge=0, le=240)
    """The length of recruitment in months. Patients enter at a constant rate."""
    dropout: float = Field(default=0.05, ge=0, lt=1)
    """The yearly probability of dropout, which is at random."""
    switch_window: float = Field(default=2, ge=0, le=240)
    """The longest time from progression to a switch, in months."""
    external: Literal["same", "sicker", "healthier"] = "same"
    """The baseline characteristics of the external controls, compared with those of the trial's patients."""

    def effective(self) -> Self:
        """Remove the treatment effects under `h0`, so that scenarios that differ only in those are identical."""
        return self.model_copy(update=self.NO_EFFECT) if self.hypothesis == "h0" else self

    def key(self, *, external: bool) -> str:
        """Return the text that seeds the design. Only changed values count, so a new parameter changes nothing."""
        values = self.effective().model_dump(exclude_defaults=True)
        return repr(sorted((name, value) for name, value in values.items() if external or "external" not in name))

    def arms(self, rng: np.random.Generator) -> Ints:
        return rng.permutation(np.arange(self.n) < round(self.n * self.allocation)).astype(np.int64)

    @abstractmethod
    def trial(self, seed: int, replicate: int) -> tuple[Observed, Observed]: ...

    @abstractmethod
    def cohort(self, seed: int, replicate: int, trial: Observed) -> Observed: ...
