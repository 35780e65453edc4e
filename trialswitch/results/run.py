"""All the results of one run, with what is needed to present them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from trialswitch.derive.log import Derivation
from trialswitch.errors import Finding
from trialswitch.plan.cohort import ExternalPlan, TrialPlan
from trialswitch.plan.model import Plan
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.cross_check import DISAGREES, CrossCheck
from trialswitch.results.descriptive import Description
from trialswitch.results.stats import Presentation, Stat, to_csv


@dataclass(frozen=True, kw_only=True, eq=False)
class DescribedEstimand:
    """The plan's own has no `name`. `endpoint` and `cutoff` are as they are printed, and `derivations` by group.

    One without a `description` stands for analyses that have their own `endpoint`, and shares its parent's name.
    `labels` are the datasets' own, and `orders` those that numeric twins give the levels.
    """

    name: str
    label: str
    trial: TrialPlan
    external: ExternalPlan | None
    endpoint: str
    cutoff: str
    analyses: tuple[str, ...]
    derivations: dict[str, tuple[Derivation, ...]]
    description: Description | None
    labels: dict[str, str] = field(default_factory=dict)
    orders: dict[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Results:
    """`estimands` begin with the plan's own. `excluded` has each analysis's subjects dropped for missing values.

    `partial` says that only some of the plan's analyses were run.
    """

    plan: Plan
    presentation: Presentation
    estimands: tuple[DescribedEstimand, ...]
    analyses: tuple[AnalysisResult, ...]
    findings: tuple[Finding, ...]
    excluded: dict[str, tuple[str, ...]]
    cross_checks: tuple[CrossCheck, ...] = ()
    partial: bool = False

    def estimand_of(self, result: AnalysisResult) -> DescribedEstimand:
        return next(estimand for estimand in self.estimands if result.id in estimand.analyses)

    def analyses_of(self, estimand: DescribedEstimand) -> list[AnalysisResult]:
        """With those that differ from it in their `endpoint` alone."""
        return [result for result in self.analyses if result.analysis.estimand == estimand.name]

    @cached_property
    def rows(self) -> list[Stat]:
        sheets = [result.sheet for result in self.analyses]
        sheets += [estimand.description.sheet for estimand in self.estimands if estimand.description]
        return [row for sheet in sheets for row in sheet.rows]

    @cached_property
    def csv(self) -> bytes:
        return to_csv(self.rows)

    @property
    def problems(self) -> list[str]:
        """What makes the run exit with 1."""
        failures = [f"{result.id} failed: {result.failure}" for result in self.analyses if result.failure]
        differing = [check for check in self.cross_checks if check.status == DISAGREES]
        return failures + [
            f"{check.analysis_id}: {check.software} disagrees on {check.quantity}." for check in differing
        ]
