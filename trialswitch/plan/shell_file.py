"""Merge the `report` keys of a plan with those of a shell file that several studies share."""

from __future__ import annotations

import posixpath
from dataclasses import dataclass

from trialswitch.errors import Finding
from trialswitch.messages import Key, Message
from trialswitch.plan.document import Document, Location
from trialswitch.plan.report import ReportPlan
from trialswitch.plan.sections import read_section

_PATHS, _MERGED = ("mplstyle", "reference_docx", "templates"), ("labels", "levels", "titles")


@dataclass(frozen=True)
class Place:
    """The document and location at which `outputs` is written, which is in the plan or in the shell file."""

    document: Document
    location: Location


def join_shell(
    report: ReportPlan, plan: Document, shell: Document | None, findings: list[Finding]
) -> tuple[ReportPlan, Place]:
    """Merge a shell file into the plan's `report`, and check that the outputs' files and numbers are unique.

    The plan's keys override the shell's. Paths in the shell are relative to the shell's folder.
    """
    place = Place(plan, ("report", "outputs"))
    if shell is not None and report.shell is not None:
        findings += shell.findings
        root: Location = (
            ("report",) if list(shell.data) == ["report"] and isinstance(shell.data["report"], dict) else ()
        )
        keys = shell.data["report"] if root else shell.data
        if "shell" in keys:
            nested = Message(
                "A shell file cannot refer to another shell file.",
                advice=("Copy the other file's keys into this file, and remove ", Key("shell"), "."),
            )
            findings.append(shell.error((*root, "shell"), nested))
        shared = read_section(ReportPlan, keys, shell, findings, lambda location: (*root, *location))
        given = {name: getattr(shared, name) for name in shared.model_fields_set - {"shell"}} if shared else {}
        folder = posixpath.dirname(report.shell.replace("\\", "/"))
        given |= {name: posixpath.join(folder, given[name]) for name in _PATHS if given.get(name)}
        changes = {name: value for name, value in given.items() if name not in report.model_fields_set}
        changes |= {name: given[name] | getattr(report, name) for name in _MERGED if name in given}
        report = report.model_copy(update=changes)
        place = Place(shell, (*root, "outputs")) if "outputs" in changes else place
    for key in ("file", "number"):
        values = [str(getattr(output, key) or "").casefold() for output in report.outputs]
        for position, value in enumerate(values):
            # A table and a figure may share a number, but two views of one output may not.
            twins = [earlier for earlier in range(position) if value and values[earlier] == value]
            if any(key == "file" or report.outputs[earlier].name == report.outputs[position].name for earlier in twins):
                repeated = Message(
                    ("The same ", Key(key), " is used twice among the outputs."), advice="Change it for one of them."
                )
                findings.append(place.document.error((*place.location, position, key), repeated))
    return report, place
