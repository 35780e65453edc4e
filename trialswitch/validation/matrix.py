"""Gather the evidence and write the matrix."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from trialswitch.audit.folder import replacing
from trialswitch.audit.manifest import software_versions
from trialswitch.estimator.registry import Registry
from trialswitch.parallel import Progress, no_progress
from trialswitch.validation.report import limits, validation_report, verdict
from trialswitch.validation.requirements import NOT_TESTED, PASS, MatrixRow, gather, load_requirements
from trialswitch.writers.formats import DEFAULT_FORMATS, Writers


@dataclass(frozen=True)
class Validation:
    """`matrix` holds the rows of matrix.csv, and `notes` say what was not looked at."""

    matrix: pd.DataFrame
    verdict: str
    folder: Path
    notes: tuple[str, ...] = ()

    @property
    def problems(self) -> list[str]:
        failed = self.matrix[~self.matrix["status"].isin([PASS, NOT_TESTED])].to_dict("records")
        return [
            f"{r['requirement']} {r['status']}: {r['test']}: expected {r['expected']}, observed {r['observed']}"
            for r in failed
        ]

    @property
    def ok(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        return pd.crosstab(self.matrix["requirement"], self.matrix["status"]).to_html()


def validate(
    out: str | Path, *, formats: str | Iterable[str] = DEFAULT_FORMATS, progress: Progress = no_progress
) -> Validation:
    """Gather the evidence for every requirement now, and write matrix.csv and the report in `formats`.

    Without Pango, leave pdf out of `formats`: all else is tested, and the verdict says that PDF output was not.
    """
    writers, registry = Writers(formats), Registry()
    requirements, rows = load_requirements(registry), list[MatrixRow]()
    with replacing(Path(out), "validation") as draft, tempfile.TemporaryDirectory() as scratch:
        for done, requirement in enumerate(requirements):
            progress("Requirements", done, len(requirements))
            rows += gather(requirement, registry, Path(scratch, str(done)))
        progress("Requirements", len(requirements), len(requirements))
        result = Validation(pd.DataFrame(rows), verdict(requirements, rows), Path(out))
        draft.log.record("validation", verdict=result.verdict, problems=result.problems)
        draft.manifest |= {"ok": result.ok, "versions": software_versions()}
        result.matrix.to_csv(draft.path / "matrix.csv", index=False, lineterminator="\n")
        writers.write(validation_report(requirements, rows, draft.log.events), draft.path, "validation", progress)
    return replace(result, notes=(*map(str, draft.findings), *(f"{name}: {text}" for name, text in limits(rows))))
