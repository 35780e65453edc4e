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
    """An estimand with its definition, its analyses and the description of its patients.

    `name` is empty for the plan's main estimand. `endpoint` and `cutoff` are texts ready to print, and `derivations`
    is keyed by group. `labels` are the variable labels of the datasets, and `orders` gives the order of a variable's
    levels where a paired numeric variable defines one.

    Analyses that have their own `endpoint` get an entry without a `description`, under their parent estimand's name.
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
    """Everything that a run computed.

    The first of `estimands` is the plan's main estimand. `excluded` lists, by analysis, the subjects who were excluded
    for missing values. `partial` is true if only some of the plan's analyses were run.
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
        """Return the analyses of an estimand, including those that differ from it only in their `endpoint`."""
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
        """The failed analyses and disagreeing cross-checks, any of which gives the run the exit code 1."""
        failures = [f"{result.id} failed: {result.failure}" for result in self.analyses if result.failure]
        differing = [check for check in self.cross_checks if check.status == DISAGREES]
        return failures + [
            f"{check.analysis_id}: {check.software} disagrees on {check.quantity}." for check in differing
        ]
