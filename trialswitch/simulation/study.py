"""Run or resume a simulation study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from trialswitch.audit.folder import Draft, replacing
from trialswitch.audit.manifest import software_versions
from trialswitch.files import sha256
from trialswitch.messages import Message
from trialswitch.parallel import Progress, map_tasks, no_progress, require_jobs
from trialswitch.simulation.batches import BatchStore, unsealed_outputs
from trialswitch.simulation.cluster import on_cluster
from trialswitch.simulation.definition import load_study
from trialswitch.simulation.experiment import Experiment
from trialswitch.simulation.replicates import run_batch
from trialswitch.simulation.report import study_report
from trialswitch.version import __version__
from trialswitch.writers.formats import DEFAULT_FORMATS, Writers


@dataclass(frozen=True)
class StudyResult:
    """The result of `study` or `stress`.

    Attributes
    ----------
    summary : pandas.DataFrame
        The rows of summary.csv: one for each scenario and analysis.
    failures : dict
        The number of failed fits, by analysis and reason.
    folder : Path
        The output folder.
    notes : tuple of str
        Warnings, and what the simulation did not check.
    audit_hash : str
        The last hash of the audit log.
    """

    summary: pd.DataFrame
    failures: dict[str, int]
    folder: Path
    notes: tuple[str, ...] = ()
    audit_hash: str | None = None

    @property
    def problems(self) -> list[str]:
        """A message for each analysis that has no summary in some scenario. Occasional failures are only counted."""
        names = self.summary.loc[self.summary["hr"].isna(), "analysis_id"].unique()
        reasons = Counter(self.failures).most_common()
        return [
            f"Every replicate of a scenario failed. {next(text for text, _ in reasons if text.startswith(f'{name}: '))}"
            for name in names
        ]

    @property
    def ok(self) -> bool:
        return not self.problems

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False)


def study(
    definition: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    formats: str | Iterable[str] = DEFAULT_FORMATS,
    plugins: Iterable[object] = (),
    progress: Progress = no_progress,
) -> StudyResult:
    """Run a simulation study. The same call resumes a study that was stopped.

    Parameters
    ----------
    definition : str, Path or mapping
        The study file, or its content.
    out : str or Path
        The output folder.
    jobs : int, default 1
        The number of worker processes. The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are then used instead.
    formats, plugins, progress
        As in `run`.

    Returns
    -------
    StudyResult

    Raises
    ------
    InputError
        If the study file cannot be used, or the folder holds a different study.
    """
    require_jobs(jobs)
    plan, writers = load_study(definition, plugins), Writers(formats)

    def finish(draft: Draft, result: StudyResult, versions: Mapping[str, str]) -> None:
        if writers.formats:
            writers.write(study_report(plan, result.summary, result.failures, versions), draft.path, "report", progress)

    opening = {"study_read": {"name": plan.document.source, "sha256": sha256(plan.document.content)}}
    return conduct(
        plan.experiment, Path(out), "study", opening, finish, jobs=jobs, scheduler=scheduler, progress=progress
    )


def conduct(
    experiment: Experiment,
    folder: Path,
    kind: str,
    events: Mapping[str, Mapping[str, Any]],
    finish: Callable[[Draft, StudyResult, Mapping[str, str]], None],
    *,
    jobs: int,
    scheduler: str | None,
    progress: Progress,
) -> StudyResult:
    """Compute the batches that the folder lacks. `events` open the audit log, and `finish` adds to summary.csv."""
    with replacing(folder, kind, adopt=unsealed_outputs) as draft:
        for event, details in events.items():
            draft.log.record(event, **details)
        store, batches = BatchStore(folder, experiment, draft.previous.get("standing", {})), experiment.batches()
        outcomes = {batch.name: outcome for batch in batches if (outcome := store.load(batch))}
        reused, versions = len(outcomes), store.identity["versions"]
        progress("Batches", len(outcomes), len(batches))
        wanted = [batch for batch in batches if batch.name not in outcomes]
        for outcome in on_cluster(wanted, scheduler) if scheduler and wanted else map_tasks(run_batch, wanted, jobs):
            store.save(outcome)
            outcomes[outcome.name] = outcome
            progress("Batches", len(outcomes), len(batches))
        failures = sum((Counter(outcomes[batch.name].failures) for batch in batches), Counter[str]())
        result = StudyResult(experiment.summary(batches, outcomes), dict(failures.most_common()), folder)
        draft.log.record("batches", reused=reused, computed=len(wanted), versions=versions)
        draft.manifest |= {"standing": store.hashes, "versions": software_versions(), "problems": result.problems}
        (draft.path / experiment.file_name).write_bytes(experiment.source)
        result.summary.to_csv(draft.path / "summary.csv", index=False, lineterminator="\n")
        finish(draft, result, versions)
    notes = [*map(str, draft.findings), *_scope(reused, len(batches), versions["trialswitch"], bool(draft.previous))]
    return replace(result, notes=tuple(notes), audit_hash=draft.log.last_hash)


def _scope(reused: int, total: int, release: str, sealed: bool) -> Iterator[str]:
    """Say where the numbers come from, and what a simulation does not check."""
    if reused:
        checked = "They match the manifest." if sealed else "There was no manifest to check them against."
        yield f"{reused} of the {total} batches were already in the folder, and were not computed again. {checked}"
    if release != __version__:
        yield Message(
            f"These numbers are from trialswitch {release}.",
            "They do not include the corrections that were made since that release.",
            "To compute them with this release, choose a new --out.",
        )
    yield (
        "Failed fits are counted, and are left out of the means. "
        "Warnings are counted without checking that they name the true cause."
    )
