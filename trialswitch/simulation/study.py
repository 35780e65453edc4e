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
    """`summary` holds the rows of summary.csv, and `failures` counts the reasons why fits failed.

    `notes` say what the study did not look at.
    """

    summary: pd.DataFrame
    failures: dict[str, int]
    folder: Path
    notes: tuple[str, ...] = ()
    audit_hash: str | None = None

    @property
    def problems(self) -> list[str]:
        """Analyses without a summary in some scenario. Occasional failures are only counted."""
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
    """Run a study, given as a file or a mapping. The same call resumes one that was stopped.

    `scheduler` is the address of a Dask scheduler. The results do not depend on it, or on `jobs`.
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
    if reused:
        checked = "They match the manifest." if sealed else "There was no manifest to check them against."
        yield f"Not computed again: {reused} of {total} batches, which were in the folder. {checked}"
    if release != __version__:
        yield (
            f"These numbers are from trialswitch {release}, without the corrections since then. "
            "To compute them again, choose a new --out."
        )
    yield "Not looked at: whether a warning names the true cause. A failed fit is counted, and left out of the means."
