"""Read a simulation design by its name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from trialswitch.errors import Finding, InputError, suggestion
from trialswitch.messages import Key, Message
from trialswitch.plan.document import Document, Location
from trialswitch.plan.sections import read_section
from trialswitch.simulation.illness_death import IllnessDeath
from trialswitch.simulation.paper import Paper
from trialswitch.simulation.parameters import Parameters

DESIGNS: dict[str, type[Parameters]] = {"paper": Paper, "illness_death": IllnessDeath}


def read_design(
    values: Mapping[str, Any], document: Document, findings: list[Finding], locate: Callable[[Location], Location]
) -> Parameters | None:
    """Return the design that `values` name, by default the paper's. On errors, add them to `findings` instead."""
    name = str(values.get("design", "paper"))
    if name not in DESIGNS:
        message = Message(f"There is no design '{name}'.", advice=suggestion(name, DESIGNS))
        findings.append(document.error(locate(("design",)), message))
        return None
    design, before = DESIGNS[name], len(findings)
    for key in (key for key in values if key not in (*design.model_fields, "design")):
        for other in (other for other, model in DESIGNS.items() if key in model.model_fields):
            finding = Key(key), " needs ", Key("design", other), "."
            findings.append(
                document.error(locate((key,)), Message(finding, advice="Choose that design, or remove the parameter."))
            )
    # The paper's design has no such key, since its name would change the released random streams.
    own = {key: value for key, value in values.items() if key != "design" or key in design.model_fields}
    return read_section(design, own, document, findings, locate) if len(findings) == before else None


def design_of(values: Mapping[str, Any]) -> Parameters:
    """Return the design with these parameters. Raises InputError for a wrong one."""
    findings: list[Finding] = []
    design = read_design(values, Document("the design", Path(), b"", {}), findings, lambda location: location)
    if design is None:
        raise InputError(findings)
    return design
