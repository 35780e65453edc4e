"""What a command prints when it has finished."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from trialswitch.cli.terminal import finish, say

if TYPE_CHECKING:
    from trialswitch import Run, StudyResult


class Written:
    """The formats that a command writes. Make it first, so that a wrong --formats is refused before any work."""

    def __init__(self, given: str | None, command: Literal["run", "demo"] | None = None) -> None:
        # --help should not wait for these modules to load.
        from trialswitch.exports.formats import ALL_FORMATS, DEMO_FORMATS, EXPORTS, RUN_FORMATS
        from trialswitch.writers.formats import DEFAULT_FORMATS, FORMATS, choose_formats

        default = {"run": RUN_FORMATS, "demo": DEMO_FORMATS, None: DEFAULT_FORMATS}[command]
        self.formats, self._notes = choose_formats(
            default if given is None else given, ALL_FORMATS if command else FORMATS
        )
        self._folders = EXPORTS | {"rtf": "rtf"}

    def show(self, folder: Path, table: str, stem: str, *others: str) -> None:
        """Name the files that this command wrote. The folder may hold other people's files too."""
        files = (self._folders.get(name, f"{stem}.{name}") for name in reversed(self.formats))
        for name in (table, *others, *files):
            say(f"Wrote {folder / name}")
        for note in self._notes:
            say(note)


def show_run(run: Run, written: Written) -> None:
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
    extrapolates = "xlsx" in written.formats and run.results["variable"].str.startswith("extrapolation:").any()
    written.show(run.folder, "results.csv", "report", *(["extrapolation.xlsx"] if extrapolates else []))
    say(f"Last audit hash: {run.audit_hash}")
    finish(run.problems)


def show_study(result: StudyResult, written: Written) -> None:
    say("\n".join([*result.notes, f"Failed fits: {sum(result.failures.values())}."]))
    written.show(result.folder, "summary.csv", "report")
    say(f"Last audit hash: {result.audit_hash}")
    finish(result.problems)


def show_stress(result: StudyResult, written: Written) -> None:
    bias = result.summary.pivot(index="analysis_id", columns="scenario", values="bias")
    bias = bias.loc[result.summary["analysis_id"].unique(), result.summary["scenario"].unique()]
    say("Bias in the log hazard ratio, by analysis and scenario. A negative bias overstates the benefit of treatment.")
    say(bias.round(3).rename_axis(index=None, columns=None).to_string() + "\n")
    show_study(result, written)
