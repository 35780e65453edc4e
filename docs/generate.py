"""Write docs/reference from the code's own metadata. `make docs` runs this, and a test fails if it is stale."""

import inspect
import json
import re
import textwrap
from pathlib import Path

import typer.main

import trialswitch
from trialswitch import limits
from trialswitch.cli.commands import app
from trialswitch.engine.methods import assumptions_of, settings_of
from trialswitch.estimator.options import Options
from trialswitch.estimator.registry import Registry
from trialswitch.messages import Medium
from trialswitch.plan import cohort, exposure, extrapolation, model, report, shell
from trialswitch.simulation.definition import StudyFile
from trialswitch.simulation.designs import DESIGNS
from trialswitch.simulation.parameters import Parameters
from trialswitch_schemas.rules import RULES

FOLDER = Path(__file__).parent / "reference"


def table(heads, rows):
    cells = (
        [" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in (heads, ["---"] * len(heads), *rows)
    )
    return "\n".join("| " + " | ".join(row) + " |" for row in cells)


def settings(block, without=None):
    known = set(settings_of(without)) if without else set()
    rows = [(f"`{row[0]}`", *row[1:]) for row in settings_of(block) if row not in known]
    return table(("Key", "Default", "Meaning"), rows) if rows else "This method has only the options of every method."


def page(title, *parts):
    return "\n\n".join((f"# {title}", "<!-- Written by docs/generate.py. -->", *parts)) + "\n"


def plan_page():
    blocks = {
        "The top level": settings(model.Plan),
        "`study`": settings(model.Study),
        "`trial` and `external`": settings(cohort.CohortPlan),
        "`trial.arms`": settings(cohort.Arms),
        "`trial.arms.labels`": settings(cohort.ArmLabels),
        "`endpoint`": settings(cohort.Endpoint),
        "Each of `longitudinal`": settings(cohort.Longitudinal),
        "`progression`, `switch`, `cutoff`, `exposure_end` and `entry`": settings(cohort.TimeSource),
        "`switch` only": settings(cohort.Switch, cohort.TimeSource),
        "`trial` only": settings(cohort.TrialPlan, cohort.CohortPlan),
        "`trial.exposure`": settings(exposure.ExposurePlan),
        "`schemas`": settings(cohort.Schemas),
        "`external` only": settings(cohort.ExternalPlan, cohort.CohortPlan),
        "Each of `estimands`": f"{model.EstimandPlan.__doc__}\n\n{settings(model.EstimandPlan)}",
        "`report`": settings(report.ReportPlan),
        "`report.header` and `report.footer`": settings(shell.MarginPlan),
        "Each of `report.outputs`": settings(shell.OutputPlan),
        "`report.numbering`": settings(report.Numbering),
        "`report.decimals`": settings(report.Decimals),
        "`stress`": settings(model.StressPlan),
        "Each of `analyses`": settings(model.AnalysisPlan),
        "`extrapolate`": settings(extrapolation.ExtrapolationPlan),
        "`extrapolate.waning`": settings(extrapolation.WaningPlan),
        "`extrapolate.life_table`": settings(extrapolation.LifeTablePlan),
    }
    opening = (
        "This page lists every key of a plan. [Write a plan](../plan.md) explains how they work together, and "
        "[Methods and their options](methods.md) lists the options of each method. For completion in an editor, use "
        "[the JSON Schema](plan.schema.json)."
    )
    return page("Plan keys", opening, *(f"## {title}\n\n{text}" for title, text in blocks.items()))


def methods_page():
    registry, parts = Registry(), [f"## Options of every method\n\n{settings(Options)}"]
    for name in registry.names:
        if registry.origin(name).startswith("trialswitch "):
            estimator = registry.load(name)
            facts = [f"Strategy: {estimator.strategy}.", f"Needs: {', '.join(estimator.needs) or 'nothing further'}."]
            facts += [f"Assumes: {text}" for text in assumptions_of(estimator)]
            facts += [f"Reference: {text}." for text in estimator.references]
            listed = "\n".join(f"- {fact}" for fact in facts)
            parts += [f"## `{name}`: {estimator.title}", listed, settings(estimator.options, Options)]
    return page("Methods and their options", *parts)


def checks_page():
    parts = []
    for severity in ("error", "warning", "note"):
        rows = [
            (
                rule.id,
                Medium().sentences((message := rule.message()).finding, message.consequence),
                Medium().write(message.advice),
            )
            for rule in sorted(RULES.values(), key=lambda rule: rule.id)
            if rule.severity == severity
        ]
        parts += [f"## {severity.capitalize()}s", table(("Rule", "Finding", "Next step"), rows)]
    sizes = {
        "A dataset's file, also once decompressed": f"{limits.FILE_BYTES // limits.MEGABYTE} MB",
        "Values in a dataset": f"{limits.CELLS:,}",
        "Lines of a text file": f"{limits.ROWS:,}",
        "A plan, study or schema file": f"{limits.PLAN_BYTES // 1024} kB",
        "Its values and levels, with aliases expanded": f"{limits.PLAN_VALUES:,} and {limits.PLAN_DEPTH}",
        "A condition's characters and levels": f"{limits.CONDITION_CHARACTERS:,} and {limits.CONDITION_DEPTH}",
        "Analyses": f"{limits.ANALYSES:,}",
        "Resamples": f"{limits.RESAMPLES:,}",
        "Imputations": f"{limits.IMPUTATIONS:,}",
        "Cycles up to an extrapolation's horizon": f"{limits.CYCLES:,}",
        "Columns of a model": f"{limits.MODEL_COLUMNS:,}",
        "Rows of a logistic switching model": f"{limits.MODEL_ROWS:,}",
        "Simulated patients in a cohort": f"{limits.SIMULATED_SUBJECTS:,}",
        "Scenarios and replicates": f"{limits.SCENARIOS:,} and {limits.REPLICATES:,}",
    }
    opening = (
        "An error stops the run. A warning is printed in the report. A note counts patients who were treated specially."
    )
    return page("Data checks and limits", opening, *parts, "## Limits", table(("What", "At most"), sizes.items()))


def study_page():
    parts = ["## Parameters of both designs", "These stand under `scenarios`.", settings(Parameters)]
    for name, design in DESIGNS.items():
        parts += [f"## `design: {name}`", settings(design, Parameters)]
    return page("Study keys", settings(StudyFile), *parts)


def commands_page():
    parts = ["Each command is also a [Python function](api.md) of the same name. `--help` prints the same text."]
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        arguments = [own for own in command.params if own.param_type_name == "argument"]
        usage = [own.name.upper() if own.required else f"[{own.name.upper()}]" for own in arguments]
        rows = []
        for own in (own for own in command.params if not getattr(own, "hidden", False)):
            label = own.name.upper() if own in arguments else ", ".join([*own.opts, *own.secondary_opts])
            default = "required" if own.required else "" if own.default in (None, False, "", ()) else f"`{own.default}`"
            rows.append((f"`{label}`", default, own.help or ""))
        parts += [
            f"## `{name}`",
            f"```console\ntrialswitch {' '.join([name, *usage])}\n```",
            inspect.cleandoc(command.help),
        ]
        parts += [table(("Argument", "Default", "Meaning"), rows)] * bool(rows)
    return page("Commands", *parts)


def as_markdown(docstring):
    """Convert a docstring in the style of numpydoc."""
    opening, *sections = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", inspect.cleandoc(docstring or "").replace("``", "`"))
    parts = [opening.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = re.sub(r"(?ms)^>>> .*?(?=\n\n|\Z)", lambda code: f"```pycon\n{code[0]}\n```", body.strip())
        elif title != "Notes":
            body = re.sub(
                r"(?m)^(\S.*?)(?: : (.*))?$", lambda own: f"- `{own[1]}`{f' ({own[2]})' * bool(own[2])}:", body.strip()
            )
            body = re.sub(r"(?m)^    ", "  ", body)
        parts += [f"**{title}**", body]
    return "\n\n".join(parts)


def signature(function):
    """Write the parameters without their annotations, and without defaults that are objects."""
    parameters = [
        own.replace(
            annotation=own.empty, default=... if callable(own.default) and own.default is not own.empty else own.default
        )
        for own in inspect.signature(function).parameters.values()
        if own.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def api_page():
    parts = [
        "These are the public names of `trialswitch`. Code that uses only them, and the names of "
        "[`trialswitch.plugin` and `trialswitch.testing`](../plugins.md), keeps working in every later release."
    ]
    objects = {name: getattr(trialswitch, name) for name in trialswitch.__all__ if name != "__version__"}
    for title, is_kind in (("Functions", inspect.isfunction), ("Results and errors", inspect.isclass)):
        parts.append(f"## {title}")
        for name, own in ((name, own) for name, own in objects.items() if is_kind(own)):
            parts.append(f"### `{name}`")
            if inspect.isfunction(own):
                call = textwrap.fill(
                    f"trialswitch.{name}{signature(own)}", 100, subsequent_indent="    ", break_on_hyphens=False
                )
                parts.append(f"```text\n{call}\n```")
            parts.append(as_markdown(own.__doc__))
            for member, value in vars(own).items() if inspect.isclass(own) else ():
                if not member.startswith("_") and hasattr(value, "__get__") and value.__doc__:
                    called = signature(value) if inspect.isfunction(value) else ""
                    parts += [f"#### `{name}.{member}{called}`", as_markdown(value.__doc__)]
    return page("Python API", *parts)


def pages():
    return {
        "api.md": api_page(),
        "commands.md": commands_page(),
        "plan.md": plan_page(),
        "methods.md": methods_page(),
        "checks.md": checks_page(),
        "study.md": study_page(),
        "plan.schema.json": json.dumps(trialswitch.plan_schema(), indent=1) + "\n",
    }


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_bytes(text.encode())
