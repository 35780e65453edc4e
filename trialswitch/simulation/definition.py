"""A study file: scenarios, analyses and the number of replicates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from trialswitch import limits
from trialswitch.errors import Finding, InputError, raise_errors, suggestion
from trialswitch.estimator.binding import Analysis, Method, bind_analyses
from trialswitch.estimator.options import extrapolation_of
from trialswitch.estimator.registry import Registry
from trialswitch.plan import model
from trialswitch.plan.document import Document, Location, read_document
from trialswitch.plan.fields import Block, Section, Text, Texts
from trialswitch.plan.sections import read_section, require_version
from trialswitch.simulation.course import MARKER
from trialswitch.simulation.designs import read_design
from trialswitch.simulation.experiment import Experiment, Scenario
from trialswitch.simulation.parameters import Parameters
from trialswitch.simulation.replicates import Analyses
from trialswitch.units import DAYS_PER


class StudyFile(Section):
    study_version: Annotated[int, Field(ge=1, le=1)]
    """The format of this file: 1."""
    title: Text = "Simulation study of treatment switching methods"
    """The report's title."""
    seed: int = model.DEFAULT_SEED
    """Each replicate draws from a stream made of this, its scenario and its number."""
    replicates: int = Field(ge=2, le=limits.REPLICATES)
    """Simulated trials per scenario."""
    design: Text = "paper"
    """`paper` or `illness_death`. Under `scenarios` it may be both."""
    warnings: bool = True
    """Count the trials in which each analysis warns, which takes longer than the estimates themselves."""
    scenarios: Annotated[dict[str, Annotated[Texts, Field(min_length=1)]], Block] = Field(default_factory=dict)
    """Parameters of the design, each with one value or several; every combination is run."""
    defaults: model.Defaults = Field(default_factory=dict)
    """Options for every analysis whose method has them."""
    analyses: model.Analyses
    """As in a plan."""


@dataclass(frozen=True)
class StudyDefinition:
    """`scenarios` pairs each combination of factors, as typed, with its parameters."""

    document: Document
    file: StudyFile
    scenarios: tuple[tuple[dict[str, str], Parameters], ...]
    methods: dict[str, Method]

    @property
    def experiment(self) -> Experiment:
        analyses = Analyses(methods=self.methods, warnings=self.file.warnings)
        return Experiment(
            file_name="study.yaml",
            source=self.document.content,
            seed=self.file.seed,
            replicates=self.file.replicates,
            scenarios=[
                Scenario(
                    factors=factors,
                    design=own,
                    record=own.model_dump(mode="json", exclude_defaults=True),
                    analyses=analyses,
                )
                for factors, own in self.scenarios
            ],
            days_per_unit=DAYS_PER["months"],
        )


def load_study(source: str | Path | Mapping[str, Any], plugins: Iterable[object] = ()) -> StudyDefinition:
    document = read_document(source)
    raise_errors(require_version(document, "study_version"))
    findings = list(document.findings)
    file = read_section(StudyFile, document.data, document, findings)
    if file is None:
        raise InputError(findings)
    if math.prod(map(len, file.scenarios.values())) > limits.SCENARIOS:
        raise InputError(
            [document.error(("scenarios",), f"There are over {limits.SCENARIOS} combinations. Split the study.")]
        )

    def locate(location: Location) -> Location:
        return location if location == ("design",) and "design" not in file.scenarios else ("scenarios", *location)

    scenarios = []
    for values in itertools.product(*file.scenarios.values()):
        factors = dict(zip(file.scenarios, values, strict=True))
        if scenario := read_design({"design": file.design, **factors}, document, findings, locate):
            scenarios.append((factors, scenario))
    analyses = bind_analyses(dict(enumerate(file.analyses)), file.defaults, document, Registry(plugins), findings)
    raise_errors(findings)
    simulated = set.intersection(*(set(scenario.VARIABLES) for _, scenario in scenarios))
    findings += [finding for analysis in analyses for finding in _unsupported(analysis, document, simulated)]
    raise_errors(findings)
    methods = {analysis.id: analysis.method for analysis in analyses if isinstance(analysis.method, Method)}
    return StudyDefinition(document, file, tuple(scenarios), methods)


def _unsupported(analysis: Analysis, document: Document, simulated: set[str]) -> list[Finding]:
    place, method = ("analyses", analysis.position), analysis.method
    if not isinstance(method, Method):
        return [document.error(place, str(method))]
    problems = [
        f"`{use.option}` names {use.name}, which simulated trials do not have. {suggestion(use.name, simulated)}"
        for use in method.options.variables()
        if use.name not in simulated
    ]
    problems += [
        f"`{use.option}` takes baseline variables, and {MARKER} is measured at visits. Remove it."
        for use in method.options.variables()
        if use.name == MARKER and MARKER in simulated and not use.longitudinal
    ]
    if "trial.exposure_end" in method.needs:
        problems.append("Simulated trials have no `exposure_end`. Remove the option that needs it.")
    if analysis.plan.subgroups or analysis.plan.endpoint:
        problems.append("A study has no `subgroups` and one `endpoint`. Remove the key.")
    if extrapolation_of(method.options):
        problems.append("A study does not extrapolate. Remove `extrapolate`.")
    if analysis.plan.seed:
        problems.append("In a study, each analysis draws from a stream made of its `id`. Remove `seed`.")
    return [document.error(place, problem) for problem in problems]
