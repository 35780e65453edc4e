"""Write docs/reference from the code's own metadata. `make docs` runs this, and a test fails if it is stale."""

import json
from pathlib import Path

import trialswitch
from trialswitch import limits
from trialswitch.engine.methods import assumptions_of, settings_of
from trialswitch.estimator.options import Options
from trialswitch.estimator.registry import Registry
from trialswitch.plan import cohort, extrapolation, model, report, shell
from trialswitch.simulation.definition import StudyFile
from trialswitch.simulation.designs import DESIGNS
from trialswitch.simulation.parameters import Parameters
from trialswitch_schemas.rules import RULES

FOLDER = Path(__file__).parent / "reference"


def table(heads, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (heads, ["---"] * len(heads), *rows))


def settings(block, without=None):
    known = set(settings_of(without)) if without else set()
    rows = [(f"`{row[0]}`", *row[1:]) for row in settings_of(block) if row not in known]
    return table(("Key", "Default", "Meaning"), rows) if rows else "It has the common options only."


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
    }
    return page("Plan keys", *(f"## {title}\n\n{text}" for title, text in blocks.items()))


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
        rows = [(rule.id, rule.problem, rule.next_step) for rule in RULES.values() if rule.severity == severity]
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
        "Simulated subjects in a cohort": f"{limits.SIMULATED_SUBJECTS:,}",
        "Scenarios and replicates": f"{limits.SCENARIOS:,} and {limits.REPLICATES:,}",
    }
    return page("Data checks and limits", *parts, "## Limits", table(("What", "At most"), sizes.items()))


def study_page():
    parts = ["## Parameters of both designs", "These stand under `scenarios`.", settings(Parameters)]
    for name, design in DESIGNS.items():
        parts += [f"## `design: {name}`", settings(design, Parameters)]
    return page("Study keys", settings(StudyFile), *parts)


def pages():
    return {
        "plan.md": plan_page(),
        "methods.md": methods_page(),
        "checks.md": checks_page(),
        "study.md": study_page(),
        "plan.schema.json": json.dumps(trialswitch.plan_schema(), indent=1) + "\n",
    }


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_bytes(text.encode())
