"""The plugin contract: what an estimator declares, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from trialswitch.estimator.description import Description
from trialswitch.estimator.diagnostics import Diagnostic
from trialswitch.estimator.effect import Effect
from trialswitch.estimator.options import Need, Options
from trialswitch.estimator.rows import Rows
from trialswitch.estimator.trace import TraceTable, no_trace
from trialswitch.trial.cohort import Trial

API_VERSION = 1


class Review(Protocol):
    """What diagnostics may ask of the finished analysis."""

    @property
    def effect(self) -> Effect:
        """The reported effect: the bootstrap's, if there is one."""

    @property
    def psi_limits(self) -> tuple[float, float]:
        """The reported limits of psi."""

    @property
    def brief(self) -> bool:
        """True for a subgroup or a variation, whose tipping points and other costly diagnostics are not reported."""

    def rerun(self, **options: object) -> Effect:
        """Return the effect with some options changed, from the same random numbers and resamples."""


def no_diagnostics(review: Review) -> Iterable[Diagnostic]:
    return ()


@dataclass
class Estimate:
    """An estimator's answer. What a resample does not need is a function, called only for the report.

    `rows` has one entry per completed dataset. `psi` is the logarithm of the acceleration factor in the control
    arm, if the method has one: a negative psi means that treatment lengthens survival.
    """

    log_hr: float
    rows: Sequence[Rows]
    effect: Callable[[], Effect]
    diagnostics: Callable[[Review], Iterable[Diagnostic]] = no_diagnostics
    psi: float | None = None
    psi_limits: Callable[[], tuple[float, float]] | None = None
    trace: Callable[[], Iterable[TraceTable]] = field(default=no_trace, kw_only=True)


@dataclass(frozen=True)
class ReferenceCase:
    """A plan and its results from independent software, for the validation matrix.

    `expected` is a CSV file with the key of results.csv and `stat`, `tolerance` and `source`.
    The plan's analyses that use the estimator are run and compared.
    """

    plan: Path
    expected: Path


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """A method and its metadata. `strategy` says how the estimand handles switching.

    The report groups analyses by whether their `strategy` begins with "Treatment policy" or "Hypothetical".

    `example` holds options with which it runs on a simulated trial; the conformance checks use them.
    `describe` takes the options, and returns the method's name, paragraph, settings and assumptions for the report.
    Without it, the report prints `title` and the plain `assumptions`, the first of them on its first page.
    `standard_variations` takes the options and the trial, and yields the changes that `vary: standard` tries, each
    as a mapping from an option to its new value.
    `handles` names the special designs that it is written for; with any other, a plan is refused.
    """

    name: str
    version: str
    api_version: int
    title: str
    strategy: str
    assumptions: Sequence[str] = ()
    references: Sequence[str]
    estimate: Callable[[Trial, Any, np.random.Generator], Estimate]
    options: type[Options] = Options
    needs: Sequence[Need] = ()
    example: Mapping[str, object] = field(default_factory=dict)
    reference_cases: Sequence[ReferenceCase] = ()
    handles: Sequence[Literal["single arm", "late entry"]] = ()
    describe: Callable[[Any], Description] | None = None
    standard_variations: Callable[[Any, Trial], Iterable[Mapping[str, object]]] | None = None

    @property
    def is_treatment_policy(self) -> bool:
        return self.strategy.casefold().startswith("treatment policy")

    @property
    def is_hypothetical(self) -> bool:
        return self.strategy.casefold().startswith("hypothetical")
