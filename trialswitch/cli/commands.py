"""The commands, their options and their help."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import trialswitch
from trialswitch.cli.summaries import Written, show_run, show_stress, show_study
from trialswitch.cli.terminal import finish, progress_bars, say
from trialswitch.errors import refusal
from trialswitch.messages import Message

# Plain help, because loading rich would take longer than all the rest of --help.
app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _given(path: Path | None) -> Path:
    """Refuse a missing value, which Typer 0.16 lets through with Click 8.3 or later."""
    if path is None:
        raise typer.BadParameter("A value is required.")
    return path


def _path(name: str, text: str) -> Any:
    return Argument(metavar=name, callback=_given, help=text)


def _formats(default: str, exports: str = "") -> Any:
    return Option(
        metavar="LIST",
        show_default=False,
        help=f"The formats to write, separated by commas: pdf, docx (Word), xlsx (Excel), rtf, html{exports}; or none. "
        f"The default is {default}. Where the Pango library is missing, the default writes docx in place of pdf.",
    )


_EXPORTS = ", trace (each step of the analyses, for QC), adam (ADaM datasets), ars (Analysis Results Standard)"
Plan = Annotated[Path, _path("PLAN", "The analysis plan, a YAML file.")]
Out = Annotated[Path, Option("--out", metavar="DIR", callback=_given, help="The folder to write the outputs to.")]
Jobs = Annotated[int, Option(metavar="N", help="The number of worker processes. The results do not depend on it.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Simulate on the workers of the Dask scheduler at this address.")
]
Only = Annotated[str, Option(metavar="ID,...", help="Run only the analyses with these ids.")]
Formats = Annotated[str | None, _formats("pdf,xlsx")]


def _version(asked: bool) -> None:
    if asked:
        say(f"trialswitch {trialswitch.__version__}")
        raise typer.Exit


@app.callback()
def program(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Adjust survival analyses for treatment switching, from ADaM datasets to tables and figures.

    To see an example, run `trialswitch demo`. For your own trial, run init, check and run, in that order.

    The exit code is 0 on success. It is 1 if the command finished but found a problem, such as a failed analysis or a
    difference. It is 2 if the plan, the data or an argument cannot be used.
    """


@app.command()
def demo(
    out: Out = Path("demo"), formats: Annotated[str | None, _formats("pdf,docx,xlsx,trace", _EXPORTS)] = None
) -> None:
    """Simulate an example trial and analyse it.

    The folder gets the simulated ADaM datasets and their analysis plan. The results and reports are in its subfolder
    run.
    """
    written = Written(formats, "demo")
    with progress_bars() as progress:
        result = trialswitch.demo(out, formats=written.formats, progress=progress)
    show_run(result, written)


@app.command()
def init(folder: Annotated[Path, _path("DIR", "The folder that holds the ADaM datasets.")]) -> None:
    """Draft an analysis plan for your datasets.

    The draft is DIR/plan.yaml. Its comments say which values you still have to fill in.
    """
    path = trialswitch.init(folder)
    say(f"Wrote {path}. Fill in its empty values, then run: trialswitch check {path}")


@app.command()
def check(plan: Plan) -> None:
    """Check a plan and its datasets without analysing them.

    The command lists all errors, warnings and notes at once, and writes no file.
    """
    result = trialswitch.check(plan)
    for finding in result.findings:
        say(finding)
    finish(result.problems)
    say(f"The plan and its data can be used. Analyses: {', '.join(result.analyses)}.")


@app.command()
def run(
    plan: Plan,
    out: Out,
    formats: Annotated[str | None, _formats("pdf,xlsx,trace", _EXPORTS)] = None,
    only: Only = "",
    jobs: Jobs = 1,
    reason: Annotated[
        str | None, Option(metavar="TEXT", help="The reason for this run, which is recorded in the audit log.")
    ] = None,
    cross_check: Annotated[
        bool, Option("--cross-check", help="Repeat the fits with lifelines and cvxpy, and report any disagreement.")
    ] = False,
) -> None:
    """Run a plan and write its results and reports.

    Every run writes results.csv, the data of each outcome model, a manifest and an audit log. An earlier run in the
    folder moves to history/. The exit code is 1 if an analysis fails; the other analyses are still reported.
    """
    written = Written(formats, "run")
    with progress_bars() as progress:
        result = trialswitch.run(
            plan,
            out,
            formats=written.formats,
            only=only,
            jobs=jobs,
            reason=reason,
            cross_check=cross_check,
            progress=progress,
        )
    show_run(result, written)


@app.command()
def outputs(
    plan: Plan,
    mock: Annotated[
        Path | None, Option(metavar="DIR", help="Write a mock report, with xx.x for each result, to this folder.")
    ] = None,
    formats: Formats = None,
) -> None:
    """List the tables, figures and rows that a shell can choose.

    A shell is the part of a plan, or a separate file, that selects, numbers and titles the outputs of a report.
    """
    written = Written(formats if mock else "none")
    for row in trialswitch.outputs(plan, mock, formats=written.formats).to_dict("records"):
        say(f"{row['name']:<32} {row['kind']:<7}{row['title']}")
        if row["rows"]:
            say(f"    rows: {row['rows']}")
    if mock:
        written.show(mock, "manifest.json", "report")


@app.command()
def methods(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The method to describe, such as rpsftm.")] = None,
) -> None:
    """List the installed methods, or describe one.

    The description of a method gives its options, its assumptions and its references.
    """
    if name is not None:
        from trialswitch.engine.methods import describe_method

        say(describe_method(name))
        return
    table = trialswitch.methods()
    for row in table.to_dict("records"):
        about = (
            "FAILED TO LOAD"
            if row["problem"]
            else row["title"] + " (no reference cases for validate)" * (not row["has_reference_cases"])
        )
        say(f"{row['name']:<24}{row['version']:<7} {about}")
    finish(filter(None, table["problem"]))


@app.command()
def compare(
    base: Annotated[Path, _path("BASE", "The production run folder, file or folder of files.")],
    qc: Annotated[Path, _path("QC", "The run folder, file or folder to compare with BASE.")],
    keys: Annotated[str, Option(metavar="A,B", help="The variables that identify a row of a dataset.")] = "",
    abs_tol: Annotated[float, Option("--abs", metavar="T", help="The absolute tolerance for numbers.")] = 0.0,
    rel_tol: Annotated[float, Option("--rel", metavar="T", help="The relative tolerance for numbers.")] = 1e-8,
    subset: Annotated[bool, Option("--subset", help="Compare only the files, rows and columns that QC has.")] = False,
    ignore: Annotated[str, Option(metavar="A,B", help="The columns, sheets or files to leave out.")] = "",
    ignore_pictures: Annotated[
        bool, Option("--ignore-pictures", help="Leave pictures out of the comparison. The verdict says so.")
    ] = False,
    rename: Annotated[
        list[str] | None,
        Option(metavar="A=B", help="Pair an analysis, column, sheet or file called A in BASE with B in QC."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the comparison report to this folder.")] = None,
    formats: Formats = None,
) -> None:
    """Compare two runs, datasets, tables or folders for QC.

    A table may be an RTF, Word, PDF, Excel or CSV file, or a text listing. The exit code is 0 if the two sides agree,
    and 1 if they differ.
    """
    written = Written(formats if out else "none")
    result = trialswitch.compare(
        base,
        qc,
        keys=keys,
        abs_tol=abs_tol,
        rel_tol=rel_tol,
        subset=subset,
        ignore=ignore,
        ignore_pictures=ignore_pictures,
        rename=rename or (),
        out=out,
        formats=written.formats,
    )
    say(result)
    if out:
        written.show(out, "differences.csv", "comparison")
    sys.exit(int(not result.ok))


@app.command()
def explain(
    folder: Annotated[Path, _path("RUN", "The folder of a run that was written with the trace format.")],
    subject: Annotated[str, Argument(metavar="USUBJID", help="The subject's identifier.")],
) -> None:
    """Show how each analysis of a run handled one subject."""
    say(trialswitch.explain(folder, subject or ""))


@app.command()
def verify(
    folder: Annotated[Path, _path("DIR", "The output folder of a run, study, stress test, comparison or validation.")],
    rerun: Annotated[
        bool, Option("--rerun", help="Also run the plan again, and compare its results with the stored ones.")
    ] = False,
    expect: Annotated[
        str | None,
        Option(metavar="HASH", help="The last audit hash that you recorded. Verification fails if it differs."),
    ] = None,
    inputs: Annotated[
        Path | None,
        Option(metavar="DIR", help="For --rerun: the folder of the original plan, if it has moved."),
    ] = None,
    jobs: Jobs = 1,
) -> None:
    """Check that an output folder has not been changed.

    The command compares every file with the hash in the manifest, and checks the audit log. It changes nothing. The
    exit code is 1 if the folder is not verified.
    """
    with progress_bars() as progress:
        result = trialswitch.verify(folder, rerun=rerun, expect=expect, inputs=inputs, jobs=jobs, progress=progress)
    say(result)
    sys.exit(int(not result.ok))


@app.command()
def validate(out: Out, formats: Formats = None) -> None:
    """Test this installation and write a validation report.

    The command tests each documented requirement on this machine, against reference results. It takes a few minutes.
    """
    written = Written(formats)
    with progress_bars() as progress:
        result = trialswitch.validate(out, formats=written.formats, progress=progress)
    say("\n".join([*result.notes, result.verdict]))
    written.show(out, "matrix.csv", "validation")
    finish(result.problems)


@app.command()
def simulate(
    out: Out,
    seed: Annotated[int, Option(help="The seed of the random numbers.")] = 1,
    design: Annotated[
        str | None, Option(help="The model that generates the trial: paper (Shen, Fu and Lin) or illness_death.")
    ] = None,
    n: Annotated[int | None, Option(help="The number of randomised subjects.")] = None,
    n_external: Annotated[int | None, Option(help="The number of external controls.")] = None,
    rho: Annotated[float | None, Option(help="The correlation between the times to progression and death.")] = None,
    hr_u: Annotated[float | None, Option(help="The hazard ratio of the unmeasured prognostic factor.")] = None,
    hr_switch: Annotated[
        float | None, Option(help="The effect of a switch: the remaining survival time is divided by this.")
    ] = None,
    external: Annotated[
        str | None, Option(help="The prognosis of the external controls versus the trial: same, sicker or healthier.")
    ] = None,
    hypothesis: Annotated[str | None, Option(help="h1 for a treatment effect, or h0 for none.")] = None,
    others: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Set any other parameter of the design. You can repeat this option."),
    ] = None,
) -> None:
    """Write the datasets and plan of a simulated trial.

    The datasets are in ADaM form, and include a cohort of external controls.
    """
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
            advice = "Give KEY=VALUE, for a parameter that no other option already sets."
            raise refusal("ARGUMENT", "--set", Message(f"The setting '{setting}' cannot be used.", advice=advice))
        values[key] = value
    say(f"Wrote {trialswitch.simulate(out, seed=seed, **values)} and its datasets.")


@app.command()
def study(
    definition: Annotated[Path, _path("STUDY", "The definition of the simulation study, a YAML file.")],
    out: Out,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    formats: Formats = None,
) -> None:
    """Compare methods in a simulation study.

    The study reports the bias and coverage of each method in each scenario. To resume a study that was stopped, repeat
    the command.
    """
    written = Written(formats)
    with progress_bars() as progress:
        result = trialswitch.study(
            definition, out, jobs=jobs, scheduler=scheduler, formats=written.formats, progress=progress
        )
    show_study(result, written)


@app.command()
def stress(
    plan: Plan,
    out: Out,
    replicates: Annotated[int, Option(metavar="N", help="The number of simulated trials in each scenario.")] = 100,
    jobs: Jobs = 2,
    scheduler: Scheduler = None,
    only: Only = "",
    formats: Formats = None,
) -> None:
    """Estimate each analysis's bias when an assumption fails.

    The command fits a model to your trial, simulates similar trials in which one assumption at a time is violated, and
    runs the plan's analyses on them. To resume a stress test that was stopped, repeat the command.
    """
    written = Written(formats)
    with progress_bars() as progress:
        result = trialswitch.stress(
            plan,
            out,
            replicates=replicates,
            jobs=jobs,
            scheduler=scheduler,
            only=only,
            formats=written.formats,
            progress=progress,
        )
    show_stress(result, written)
