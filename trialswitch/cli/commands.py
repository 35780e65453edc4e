"""The commands and their flags."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import trialswitch
from trialswitch.cli.terminal import finish, progress_bars, say
from trialswitch.errors import refusal

# Plain help, because loading rich would take longer than all the rest of --help.
app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _given(path: Path | None) -> Path:
    """Typer 0.16 with Click 8.3 or later lets a required value be left out."""
    if path is None:
        raise typer.BadParameter("it is missing.")
    return path


Plan = Annotated[Path, Argument(metavar="PLAN", callback=_given, help="The analysis plan, a YAML file.")]
Out = Annotated[Path, Option("--out", metavar="DIR", callback=_given, help="The folder to write.")]
Jobs = Annotated[int, Option(metavar="N", help="Worker processes; results do not depend on it.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Only = Annotated[str, Option(metavar="ID,...", help="Run these analyses alone.")]
Formats = Annotated[str, Option(metavar="LIST", help="Any of pdf,xlsx,rtf,html, or none.")]
RunFormats = Annotated[str, Option(metavar="LIST", help="Any of pdf,xlsx,rtf,html,trace,adam,ars, or none.")]


def _version(asked: bool) -> None:
    if asked:
        say(f"trialswitch {trialswitch.__version__}")
        raise typer.Exit


@app.callback()
def program(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Survival analyses adjusted for treatment switching: ADaM datasets in, submission outputs out.

    Exit codes: 0 success; 1 the work found something wrong; 2 unusable plan, data or arguments.
    """


def _wrote(folder: Path, table: str, stem: str, formats: str) -> None:
    """Only what this command wrote: the folder may hold other people's files too."""
    from trialswitch.exports.formats import EXPORTS, split_formats

    reports, exports = split_formats(formats)
    files = [name if name == "rtf" else f"{stem}.{name}" for name in reports]
    for name in (table, *map(EXPORTS.__getitem__, exports), *reversed(files)):
        say(f"Wrote {folder / name}")


def _show(run: "trialswitch.Run", formats: str) -> None:
    assert run.folder is not None
    for finding in run.findings:
        say(finding)
    shared: dict[str, list[str]] = {}
    for analysis, warnings in run.warnings.items():
        for warning in warnings:
            shared.setdefault(warning, []).append(analysis)
    for warning, analyses in shared.items():
        say(f"warning [{', '.join(analyses)}] {warning}")
    say(f"\n{run}\n")
    _wrote(run.folder, "results.csv", "report", formats)
    if "xlsx" in formats.lower() and run.results["variable"].str.startswith("extrapolation:").any():
        say(f"Wrote {run.folder / 'extrapolation.xlsx'}")
    say(f"Last audit hash: {run.audit_hash}")
    finish(run.problems)


@app.command()
def demo(out: Out = Path("demo"), formats: RunFormats = "pdf,xlsx,trace") -> None:
    """Simulate a trial, write its plan, and run it."""
    with progress_bars() as progress:
        result = trialswitch.demo(out, formats=formats, progress=progress)
    _show(result, formats)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", callback=_given, help="The folder that holds the datasets.")],
) -> None:
    """Write a commented plan.yaml for the datasets in DIR."""
    path = trialswitch.init(folder)
    say(f"Wrote {path}. Fill in its empty values, then run: trialswitch check {path}")


@app.command()
def check(plan: Plan) -> None:
    """Check a plan and its data without running an analysis."""
    result = trialswitch.check(plan)
    for finding in result.findings:
        say(finding)
    finish(result.problems)
    say(f"The plan and its data can be used. Analyses: {', '.join(result.analyses)}.")


@app.command()
def run(
    plan: Plan,
    out: Out,
    formats: RunFormats = "pdf,xlsx,trace",
    only: Only = "",
    jobs: Jobs = 1,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why this run is made, for the audit log.")] = None,
    cross_check: Annotated[bool, Option("--cross-check", help="Check the fits with lifelines and cvxpy.")] = False,
) -> None:
    """Run a plan, and write its results and reports."""
    with progress_bars() as progress:
        result = trialswitch.run(
            plan, out, formats=formats, only=only, jobs=jobs, reason=reason, cross_check=cross_check, progress=progress
        )
    _show(result, formats)


@app.command()
def outputs(
    plan: Plan,
    mock: Annotated[Path | None, Option(metavar="DIR", help="Write the report here with xx.x for results.")] = None,
    formats: Formats = "pdf,xlsx",
) -> None:
    """List the names of the outputs and rows that a shell can choose."""
    for row in trialswitch.outputs(plan, mock, formats=formats).to_dict("records"):
        say(f"{row['name']:<32} {row['kind']:<7}{row['title']}")
        if row["rows"]:
            say(f"    rows: {row['rows']}")
    if mock:
        _wrote(mock, "manifest.json", "report", formats)


@app.command()
def methods(name: Annotated[str | None, Argument(metavar="[NAME]", help="The estimator to describe.")] = None) -> None:
    """List the installed estimators, or describe one."""
    if name is not None:
        from trialswitch.engine.methods import describe_method

        say(describe_method(name))
        return
    table = trialswitch.methods()
    for row in table.to_dict("records"):
        about = (
            "FAILED TO LOAD"
            if row["problem"]
            else row["title"] + " (no reference evidence)" * (not row["has_reference_cases"])
        )
        say(f"{row['name']:<24}{row['version']:<7} {about}")
    finish(filter(None, table["problem"]))


@app.command()
def compare(
    base: Annotated[Path, Argument(metavar="BASE", callback=_given, help="A run, a table, or a folder of tables.")],
    qc: Annotated[Path, Argument(metavar="QC", callback=_given, help="A run, a table, or a folder of tables.")],
    keys: Annotated[str, Option(metavar="A,B", help="The variables that identify a row.")] = "",
    abs_tol: Annotated[float, Option("--abs", metavar="T", help="Absolute tolerance.")] = 0.0,
    rel_tol: Annotated[float, Option("--rel", metavar="T", help="Relative tolerance.")] = 1e-8,
    subset: Annotated[bool, Option("--subset", help="Compare only QC's rows and the shared columns.")] = False,
    ignore: Annotated[str, Option(metavar="A,B", help="Columns, sheets or files to leave out.")] = "",
    rename: Annotated[
        list[str] | None, Option(metavar="A=B", help="Base's analysis, column, sheet or file A is QC's B.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write a report to sign here.")] = None,
    formats: Formats = "pdf,xlsx",
) -> None:
    """Compare runs, datasets, RTF tables, workbooks, or folders of them."""
    result = trialswitch.compare(
        base,
        qc,
        keys=keys,
        abs_tol=abs_tol,
        rel_tol=rel_tol,
        subset=subset,
        ignore=ignore,
        rename=rename or (),
        out=out,
        formats=formats,
    )
    say(result)
    if out:
        _wrote(out, "differences.csv", "comparison", formats)
    sys.exit(int(not result.ok))


@app.command()
def explain(
    folder: Annotated[Path, Argument(metavar="RUN", callback=_given, help="A run folder.")],
    subject: Annotated[str, Argument(metavar="USUBJID", help="The subject.")],
) -> None:
    """Tell what each analysis of a run did with one subject."""
    say(trialswitch.explain(folder, subject or ""))


@app.command()
def verify(
    folder: Annotated[
        Path, Argument(metavar="DIR", callback=_given, help="The folder of a run, study, comparison or validation.")
    ],
    rerun: Annotated[bool, Option("--rerun", help="Also recompute the results and compare.")] = False,
    expect: Annotated[str | None, Option(metavar="HASH", help="The last audit hash, as recorded elsewhere.")] = None,
    inputs: Annotated[Path | None, Option(metavar="DIR", help="The plan's folder, if it has moved.")] = None,
    jobs: Jobs = 1,
) -> None:
    """Check a folder against its manifest and audit chain."""
    with progress_bars() as progress:
        result = trialswitch.verify(folder, rerun=rerun, expect=expect, inputs=inputs, jobs=jobs, progress=progress)
    say(result)
    sys.exit(int(not result.ok))


@app.command()
def validate(out: Out, formats: Formats = "pdf,xlsx") -> None:
    """Qualify this installation and write the validation report."""
    with progress_bars() as progress:
        result = trialswitch.validate(out, formats=formats, progress=progress)
    say("\n".join([*result.notes, result.verdict]))
    _wrote(out, "matrix.csv", "validation", formats)
    finish(result.problems)


@app.command()
def simulate(
    out: Out,
    seed: int = 1,
    design: Annotated[str | None, Option(help="paper, or illness_death.")] = None,
    n: Annotated[int | None, Option(help="Randomised subjects.")] = None,
    n_external: Annotated[int | None, Option(help="External controls.")] = None,
    rho: Annotated[float | None, Option(help="Correlation of progression and death.")] = None,
    hr_u: Annotated[float | None, Option(help="Hazard ratio of the unmeasured trait.")] = None,
    hr_switch: Annotated[float | None, Option(help="Hazard ratio of switching.")] = None,
    external: Annotated[str | None, Option(help="same, sicker or healthier.")] = None,
    hypothesis: Annotated[str | None, Option(help="h1, or h0 for no treatment effect.")] = None,
    others: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Any other parameter of the design.")
    ] = None,
) -> None:
    """Write a simulated trial, external cohort and plan."""
    flags = {
        "design": design,
        "n": n,
        "n_external": n_external,
        "rho": rho,
        "hr_u": hr_u,
        "hr_switch": hr_switch,
        "external": external,
        "hypothesis": hypothesis,
    }
    values: dict[str, object] = {name: value for name, value in flags.items() if value is not None}
    for setting in others or ():
        key, _, value = setting.partition("=")
        if not value or key in (*values, "seed", "out"):
            raise refusal("ARGUMENT", "--set", f"'{setting}' must be KEY=VALUE, for a parameter that no flag sets.")
        values[key] = value
    say(f"Wrote {trialswitch.simulate(out, seed=seed, **values)} and its datasets.")


@app.command()
def study(
    definition: Annotated[Path, Argument(metavar="STUDY", callback=_given, help="The study, a YAML file.")],
    out: Out,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    formats: Formats = "pdf,xlsx",
) -> None:
    """Run a simulation study, or resume one that was stopped."""
    with progress_bars() as progress:
        result = trialswitch.study(definition, out, jobs=jobs, scheduler=scheduler, formats=formats, progress=progress)
    _show_study(result, formats)


@app.command()
def stress(
    plan: Plan,
    out: Out,
    replicates: Annotated[int, Option(metavar="N", help="Simulated trials per scenario.")] = 100,
    jobs: Jobs = 2,
    scheduler: Scheduler = None,
    only: Only = "",
    formats: Formats = "pdf,xlsx",
) -> None:
    """Try a plan's analyses on trials like its own, with one assumption broken at a time."""
    with progress_bars() as progress:
        result = trialswitch.stress(
            plan,
            out,
            replicates=replicates,
            jobs=jobs,
            scheduler=scheduler,
            only=only,
            formats=formats,
            progress=progress,
        )
    bias = result.summary.pivot(index="analysis_id", columns="scenario", values="bias")
    bias = bias.loc[result.summary["analysis_id"].unique(), result.summary["scenario"].unique()]
    say("Bias in the log hazard ratio; below zero overstates the benefit.")
    say(bias.round(3).rename_axis(index=None, columns=None).to_string() + "\n")
    _show_study(result, formats)


def _show_study(result: "trialswitch.StudyResult", formats: str) -> None:
    say("\n".join([*result.notes, f"Failed fits: {sum(result.failures.values())}."]))
    _wrote(result.folder, "summary.csv", "report", formats)
    say(f"Last audit hash: {result.audit_hash}")
    finish(result.problems)
