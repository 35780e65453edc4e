"""Run or resume a simulation study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.audit.folder import replacing
from trialswitch.audit.manifest import software_versions
from trialswitch.files import sha256
from trialswitch.kernels.compiler import Floats
from trialswitch.parallel import Progress, map_tasks, no_progress, require_jobs
from trialswitch.simulation.batches import BatchStore, plan_batches, unsealed_outputs
from trialswitch.simulation.cluster import on_cluster
from trialswitch.simulation.definition import StudyDefinition, load_study
from trialswitch.simulation.replicates import Batch, Outcome, result_versions, run_batch
from trialswitch.simulation.report import study_report
from trialswitch.simulation.summary import summarise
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
    plan, writers, folder = load_study(definition, plugins), Writers(formats), Path(out)
    with replacing(folder, "study", adopt=unsealed_outputs) as draft:
        draft.log.record("study_read", name=plan.document.source, sha256=sha256(plan.document.content))
        store, batches = BatchStore(folder, plan, draft.previous.get("standing", {})), plan_batches(plan)
        outcomes = {batch.name: outcome for batch in batches if (outcome := store.load(batch))}
        reused, versions = len(outcomes), store.identity["versions"]
        progress("Batches", len(outcomes), len(batches))
        for outcome in _compute([batch for batch in batches if batch.name not in outcomes], jobs, scheduler):
            store.save(outcome)
            outcomes[outcome.name] = outcome
            progress("Batches", len(outcomes), len(batches))
        failures = sum((Counter(outcomes[batch.name].failures) for batch in batches), Counter[str]())
        result = StudyResult(_summary(plan, batches, outcomes), dict(failures.most_common()), folder)
        draft.log.record("batches", reused=reused, computed=len(batches) - reused, versions=versions)
        draft.manifest |= {"standing": store.hashes, "versions": software_versions(), "problems": result.problems}
        (draft.path / "study.yaml").write_bytes(plan.document.content)
        result.summary.to_csv(draft.path / "summary.csv", index=False, lineterminator="\n")
        if writers.formats:
            writers.write(study_report(plan, result.summary, result.failures, versions), draft.path, "report", progress)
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
    yield "Not looked at: the methods' warnings and diagnostics. A failed fit is counted, and left out of the means."


def _compute(batches: Sequence[Batch], jobs: int, scheduler: str | None) -> Iterator[Outcome]:
    if scheduler and batches:
        return on_cluster(batches, scheduler, result_versions(batches[0].methods))
    return map_tasks(run_batch, batches, jobs)


def _summary(plan: StudyDefinition, batches: Sequence[Batch], outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    parts: dict[str, list[Floats]] = {}
    for batch in batches:
        for scenario, values in zip(batch.scenarios, outcomes[batch.name].values, strict=True):
            parts.setdefault(scenario.key(external=True), []).append(values)
    return pd.DataFrame(
        {**factors, "analysis_id": name, **summarise(values)}
        for factors, scenario in plan.scenarios
        for name, values in zip(plan.methods, np.concatenate(parts[scenario.key(external=True)], axis=1), strict=True)
    )
