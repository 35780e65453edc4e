"""The designs by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from trialswitch.errors import Finding, InputError, suggestion
from trialswitch.plan.document import Document, Location
from trialswitch.plan.sections import read_section
from trialswitch.simulation.illness_death import IllnessDeath
from trialswitch.simulation.paper import Paper
from trialswitch.simulation.parameters import Parameters

DESIGNS: dict[str, type[Parameters]] = {"paper": Paper, "illness_death": IllnessDeath}


def read_design(
    values: Mapping[str, Any], document: Document, findings: list[Finding], locate: Callable[[Location], Location]
) -> Parameters | None:
    """The design that `values` name, by default the paper's; or None with every error added to `findings`."""
    name = str(values.get("design", "paper"))
    if name not in DESIGNS:
        findings.append(
            document.error(locate(("design",)), f"There is no design '{name}'. {suggestion(name, DESIGNS)}")
        )
        return None
    design, before = DESIGNS[name], len(findings)
    for key in (key for key in values if key not in (*design.model_fields, "design")):
        for other in (other for other, model in DESIGNS.items() if key in model.model_fields):
            findings.append(document.error(locate((key,)), f"`{key}` needs `design: {other}`. Set that, or remove it."))
    # The paper's design has no such key, since its name would change the released random streams.
    own = {key: value for key, value in values.items() if key != "design" or key in design.model_fields}
    return read_section(design, own, document, findings, locate) if len(findings) == before else None


def design_of(values: Mapping[str, Any]) -> Parameters:
    """Raises InputError for a wrong parameter."""
    findings: list[Finding] = []
    design = read_design(values, Document("the design", Path(), b"", {}), findings, lambda location: location)
    if design is None:
        raise InputError(findings)
    return design
