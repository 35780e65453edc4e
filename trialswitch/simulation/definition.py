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
from trialswitch.plan.document import Document, read_document
from trialswitch.plan.fields import Block, Section, Text, Texts
from trialswitch.plan.model import DEFAULT_SEED, Analyses, Defaults
from trialswitch.plan.sections import read_section, require_version
from trialswitch.simulation.generate import LEVELS
from trialswitch.simulation.scenario import Scenario


class StudyFile(Section):
    study_version: Annotated[int, Field(ge=1, le=1)]
    """The format of this file: 1."""
    title: Text = "Simulation study of treatment switching methods"
    """The report's title."""
    seed: int = DEFAULT_SEED
    """Each replicate draws from a stream made of this, its scenario and its number."""
    replicates: int = Field(ge=2, le=limits.REPLICATES)
    """Simulated trials per scenario."""
    scenarios: Annotated[dict[str, Annotated[Texts, Field(min_length=1)]], Block] = Field(default_factory=dict)
    """Parameters of the design, each with one value or several; every combination is run."""
    defaults: Defaults = Field(default_factory=dict)
    """Options for every analysis whose method has them."""
    analyses: Analyses
    """As in a plan."""


@dataclass(frozen=True)
class StudyDefinition:
    """`scenarios` pairs each combination of factors, as typed, with its parameters."""

    document: Document
    file: StudyFile
    scenarios: tuple[tuple[dict[str, str], Scenario], ...]
    methods: dict[str, Method]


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
    scenarios = []
    for values in itertools.product(*file.scenarios.values()):
        factors = dict(zip(file.scenarios, values, strict=True))
        if scenario := read_section(Scenario, factors, document, findings, lambda location: ("scenarios", *location)):
            scenarios.append((factors, scenario))
    analyses = bind_analyses(dict(enumerate(file.analyses)), file.defaults, document, Registry(plugins), findings)
    findings += [finding for analysis in analyses for finding in _unsupported(analysis, document)]
    raise_errors(findings)
    methods = {analysis.id: analysis.method for analysis in analyses if isinstance(analysis.method, Method)}
    return StudyDefinition(document, file, tuple(scenarios), methods)


def _unsupported(analysis: Analysis, document: Document) -> list[Finding]:
    place, method = ("analyses", analysis.position), analysis.method
    if not isinstance(method, Method):
        return [document.error(place, str(method))]
    problems = [
        f"`{use.option}` names {use.name}, which simulated trials do not have. {suggestion(use.name, LEVELS)}"
        for use in method.options.variables()
        if use.name not in LEVELS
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
