"""Test every requirement, and write the traceability matrix and the validation report."""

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
    """The result of `validate`. Printing it gives the verdict.

    Attributes
    ----------
    matrix : pandas.DataFrame
        The traceability matrix, as in matrix.csv. Each row is one test, with its requirement, the expected and observed
        values, the tolerance, the source of the expected value, and the status.
    verdict : str
        One line with the outcome, and the numbers of requirements that were met and tests that passed.
    folder : Path
        The folder that holds the matrix and the report.
    notes : tuple of str
        What the validation did not test, and any remarks about the folder.
    """

    matrix: pd.DataFrame
    verdict: str
    folder: Path
    notes: tuple[str, ...] = ()

    @property
    def problems(self) -> list[str]:
        """One line for each test that failed, and for each requirement that has no evidence."""
        failed = self.matrix[~self.matrix["status"].isin([PASS, NOT_TESTED])].to_dict("records")
        return [
            f"{r['requirement']} {r['status']}: {r['test']}: expected {r['expected']}, observed {r['observed']}"
            for r in failed
        ]

    @property
    def ok(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    def __str__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        return pd.crosstab(self.matrix["requirement"], self.matrix["status"]).to_html()


def validate(
    out: str | Path, *, formats: str | Iterable[str] = DEFAULT_FORMATS, progress: Progress = no_progress
) -> Validation:
    """Test this installation against every requirement, and write the traceability matrix and a report.

    Every test is run afresh. Without the Pango library, PDF output is not tested, and the verdict says so.

    Parameters
    ----------
    out : str or Path
        The folder for matrix.csv and the validation report.
    formats : str or iterable of str, default ("pdf", "xlsx")
        The formats of the report, or "none". Where Pango is missing, the default writes Word in place of the PDF.
    progress : callable, optional
        As in `run`.

    Returns
    -------
    Validation
        `ok` says whether every test passed, and `matrix` has the result of each.

    Raises
    ------
    InputError
        If the folder or a format cannot be used.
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
