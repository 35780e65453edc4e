"""Load the requirements, and run the tests that give evidence for each."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from trialswitch.errors import Finding, InputError, describe
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.registry import Registry
from trialswitch.plan.document import read_document
from trialswitch.plan.fields import Section, Text, Texts
from trialswitch.plan.sections import read_section
from trialswitch.validation.evidence import estimators
from trialswitch.validation.observation import CASES, Observation
from trialswitch.writers.pdf import pdf_obstacle

REQUIREMENTS = CASES.parent / "requirements"
PASS, FAIL, NO_EVIDENCE, NOT_TESTED = "pass", "fail", "no evidence", "not tested"


class Requirement(Section):
    """Something that trialswitch must do, with the tests that show it.

    The `id` starts with the stage: IQ for installation, OQ for operational and PQ for performance qualification.
    `risk` is high if a failure could put a wrong number in a report unnoticed, medium if it could mislead or lose a
    record, and low otherwise. `evidence` names functions in trialswitch.validation.evidence, and `estimator` names an
    installed estimator. A requirement with `needs_pdf` is not tested in an installation that cannot write a PDF.
    """

    id: Text
    risk: Literal["high", "medium", "low"]
    text: Text
    evidence: Texts = ()
    estimator: Text | None = None
    needs_pdf: bool = False


class _RequirementsFile(Section):
    requirements: tuple[Requirement, ...]


@dataclass(frozen=True)
class MatrixRow:
    requirement: str
    risk: str
    test: str
    expected: str
    observed: str
    tolerance: str
    source: str
    status: str


def _read(path: Path) -> tuple[Requirement, ...]:
    document, findings = read_document(path), list[Finding]()
    file = read_section(_RequirementsFile, document.data, document, findings)
    if file is None:
        raise InputError(findings)
    return file.requirements


def load_requirements(registry: Registry) -> list[Requirement]:
    """Load the package's requirements in order of their numbers, and add one for each further installed estimator."""
    numbered = [requirement for path in REQUIREMENTS.glob("*.yaml") for requirement in _read(path)]
    covered = {requirement.estimator for requirement in numbered}
    added = [
        Requirement(
            id=f"OQ-{name}",
            risk="high",
            text=f"The estimator {name}, from {registry.origin(name)}, reproduces its reference values and passes the "
            "conformance checks.",
            estimator=name,
        )
        for name in registry.names
        if name not in covered
    ]
    return sorted([*numbered, *added], key=_order)


def _order(requirement: Requirement) -> tuple[str, float, str]:
    """Sort OQ-13 before OQ-120, and the requirements of further estimators last in their stage."""
    stage, _, number = requirement.id.partition("-")
    return stage, int(number) if number.isdecimal() else math.inf, number


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "NE" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value)) or "none"
    return {"True": "yes", "False": "no", "None": ""}.get(str(value), str(value))


def gather(requirement: Requirement, registry: Registry, scratch: Path) -> list[MatrixRow]:
    """Run the tests of one requirement, and return their rows of the traceability matrix.

    A test that raises an error fails. A function that yields no observation is recorded as giving no evidence.
    """
    if requirement.needs_pdf and (obstacle := pdf_obstacle()):
        return [
            MatrixRow(
                requirement=requirement.id,
                risk=requirement.risk,
                test="PDF output",
                expected="a PDF",
                observed=obstacle,
                tolerance="",
                source="",
                status=NOT_TESTED,
            )
        ]

    def rows(name: str, observations: Iterator[Observation]) -> list[MatrixRow]:
        found = []
        try:
            for observation in observations:
                found.append(observation)
        except Exception as error:
            found.append(Observation(f"The test “{name}” finishes without an error", "no error", describe(error)))
        if not found:
            return [
                MatrixRow(
                    requirement=requirement.id,
                    risk=requirement.risk,
                    test=name,
                    expected="at least one test",
                    observed="none",
                    tolerance="",
                    source="",
                    status=NO_EVIDENCE,
                )
            ]
        return [
            MatrixRow(
                requirement=requirement.id,
                risk=requirement.risk,
                test=o.test,
                expected=_shown(o.expected),
                observed=_shown(o.observed),
                tolerance=_shown(o.tolerance),
                source=o.source,
                status=PASS if o.passed else FAIL,
            )
            for o in found
        ]

    def function(name: str) -> Iterator[Observation]:
        module, _, attribute = name.partition(".")
        (scratch / name).mkdir(parents=True)
        yield from getattr(importlib.import_module(f"trialswitch.validation.evidence.{module}"), attribute)(
            scratch / name
        )

    def of_estimator(name: str, evidence: Callable[[Estimator], Iterator[Observation]]) -> Iterator[Observation]:
        yield from evidence(registry.load(name))

    found = [row for name in requirement.evidence for row in rows(name, function(name))]
    if name := requirement.estimator:
        found += rows(f"Reference values for {name}", of_estimator(name, estimators.reference_values))
        found += rows(f"Conformance of {name}", of_estimator(name, estimators.conformance))
    return found or rows("Tests of this requirement", iter(()))
