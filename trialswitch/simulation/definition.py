"""Read and check a study file, which has scenarios, analyses and the number of replicates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from trialswitch import limits
from trialswitch.checks.terms import why_unknown
from trialswitch.errors import InputError, raise_errors, suggestion
from trialswitch.estimator.binding import Analysis, Method, bind_analyses
from trialswitch.estimator.options import extrapolation_of
from trialswitch.estimator.registry import Registry
from trialswitch.messages import Key, Message, Var
from trialswitch.plan import model
from trialswitch.plan.document import Document, Location, read_document
from trialswitch.plan.fields import Block, Section, Text, Texts, Use
from trialswitch.plan.sections import read_section, require_version
from trialswitch.plan.terms import COURSE, PROGRESSION, resolve_term
from trialswitch.simulation.course import MARKER
from trialswitch.simulation.designs import read_design
from trialswitch.simulation.experiment import Experiment, Scenario
from trialswitch.simulation.parameters import LEVELS, Parameters
from trialswitch.simulation.replicates import Analyses
from trialswitch.units import DAYS_PER


class StudyFile(Section):
    study_version: Annotated[int, Field(ge=1, le=1)]
    """The version of this file's format, which is 1."""
    title: Text = "Simulation study of treatment switching methods"
    """The report's title."""
    seed: int = model.DEFAULT_SEED
    """The random seed. A replicate's random numbers depend only on the seed, its scenario and its number."""
    replicates: int = Field(ge=2, le=limits.REPLICATES)
    """The number of simulated trials in each scenario."""
    design: Text = "paper"
    """The design of the trials: `paper` or `illness_death`. To run both, list them under `scenarios`."""
    warnings: bool = True
    """Whether to count the trials in which each analysis gives a warning. This takes longer than the estimates."""
    scenarios: Annotated[dict[str, Annotated[Texts, Field(min_length=1)]], Block] = Field(default_factory=dict)
    """Parameters of the design, each with one value or a list of values. Every combination is run."""
    defaults: model.Defaults = Field(default_factory=dict)
    """Options that apply to every analysis whose method has them, unless the analysis gives its own."""
    analyses: model.Analyses
    """The analyses to run on each simulated trial, written as in a plan."""


@dataclass(frozen=True)
class StudyDefinition:
    """A checked study file. `scenarios` pairs each combination of factors, as typed, with its parameters."""

    document: Document
    file: StudyFile
    scenarios: tuple[tuple[dict[str, str], Parameters], ...]
    analyses: tuple[Analysis, ...]

    @property
    def methods(self) -> dict[str, Method]:
        return {own.id: own.method for own in self.analyses if isinstance(own.method, Method)}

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
        message = Message(f"The scenarios have over {limits.SCENARIOS} combinations.", advice="Split the study in two.")
        raise InputError([document.error(("scenarios",), message)])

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
    findings += [
        document.error(("analyses", analysis.position), problem)
        for analysis in analyses
        for problem in _unsupported(analysis, simulated)
    ]
    raise_errors(findings)
    return StudyDefinition(document, file, tuple(scenarios), tuple(analyses))


def _unusable_term(use: Use, simulated: set[str]) -> Iterator[Message]:
    """Give each reason why simulated trials cannot supply a variable or a model term."""
    term, option = resolve_term(use.term or use.name, simulated), Key(use.option)
    where = option, " has the term ", Var("*".join(map(str, term)))
    if use.name not in simulated and use.name.lower() not in COURSE:
        unknown = option, " names ", Var(use.name), ", which simulated trials do not have."
        yield Message(unknown, advice=suggestion(use.name, simulated))
        return
    if use.name == MARKER and not use.longitudinal:
        finding = option, " takes only baseline variables, and ", Var(MARKER), " is measured at visits."
        yield Message(finding, advice="Remove the variable.")
    if use.name not in simulated and (problem := why_unknown(use, term)):
        yield problem.after(where)
    continuous = {PROGRESSION, *(name for name, levels in LEVELS.items() if levels is None)}
    if any((factor.log or factor.df) and factor.name not in continuous for factor in term):
        yield Message(
            (where, ", but a logarithm or a spline needs a continuous variable."), advice="Use the variable itself."
        )


def _unsupported(analysis: Analysis, simulated: set[str]) -> Iterator[Message]:
    """Give each reason why a study cannot run an analysis as it is written."""
    method, plan = analysis.method, analysis.plan
    if not isinstance(method, Method):
        yield Message(str(method))
        return
    for use in method.options.variables():
        yield from _unusable_term(use, simulated)
    if method.needs & {"trial.exposure", "trial.exposure_end"}:
        advice = "Remove the option that needs them, such as ", Key("exposure", "on_treatment"), "."
        yield Message("Simulated trials have no exposure records.", advice=advice)
    refused = {
        "subgroups": (plan.subgroups, "A study does not analyse subgroups."),
        "endpoint": (plan.endpoint, "Simulated trials have only one endpoint."),
        "extrapolate": (extrapolation_of(method.options), "A study does not extrapolate."),
        "seed": (plan.seed, "In a study, the random numbers of an analysis follow from its id."),
        "vary": (plan.vary, "A study runs a sensitivity analysis only if it is listed as an analysis of its own."),
    }
    for key, (given, finding) in refused.items():
        if given:
            yield Message(finding, advice=("Remove ", Key(key), "."))
