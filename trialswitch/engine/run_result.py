"""The objects that `check` and `run` return to a script or a notebook."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from trialswitch.errors import Finding
from trialswitch.report.effects import SideBySide
from trialswitch.report.wording import Wording
from trialswitch.results.run import Results
from trialswitch.results.stats import Stat
from trialswitch.writers.formats import notebook_html


@dataclass(frozen=True)
class Check:
    """The result of `check` for a plan that can be run. A plan with errors raises `InputError` instead.

    Attributes
    ----------
    findings : tuple of Finding
        The warnings and notes about the plan and its datasets.
    analyses : tuple of str
        The ids of the analyses in the plan.
    problems : tuple of str
        The reason for each analysis whose plugin failed to load.
    """

    findings: tuple[Finding, ...]
    analyses: tuple[str, ...]
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether the plugin of every analysis could be loaded. Warnings do not make it False."""
        return not self.problems


@dataclass(frozen=True)
class Run:
    """The result of `run`. Printing it gives the hazard ratio of each analysis, and Jupyter shows the overview table.

    Attributes
    ----------
    folder : Path or None
        The run folder, or None if nothing was written.
    audit_hash : str or None
        The hash of the audit log's last line, or None if nothing was written. Record it elsewhere, so that
        `verify(folder, expect=audit_hash)` can identify this run later.
    """

    _results: Results = field(repr=False)
    folder: Path | None = None
    audit_hash: str | None = None

    @cached_property
    def results(self) -> pd.DataFrame:
        """Every number of the run as a DataFrame, with the rows and columns of results.csv."""
        return pd.DataFrame(self._results.rows, columns=list(Stat._fields))

    @property
    def effects(self) -> pd.DataFrame:
        """A DataFrame with one row for each analysis: its hazard ratio, confidence limits and p-values."""
        effect = self.results[self.results["variable"] == "effect"]
        table = effect.pivot(index="analysis_id", columns="stat_name", values="stat")
        return table.reindex(index=effect["analysis_id"].unique(), columns=effect["stat_name"].unique()).rename_axis(
            columns=None
        )

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes about the plan and its datasets, each as a `Finding`."""
        return self._results.findings

    @property
    def warnings(self) -> dict[str, list[str]]:
        """The warnings about each analysis, by its id. Analyses without a warning are left out."""
        return {result.id: result.all_warnings for result in self._results.analyses if result.all_warnings}

    @property
    def failures(self) -> dict[str, str]:
        """The reason why each failed analysis gave no result, by its id."""
        return {result.id: result.failure for result in self._results.analyses if result.failure}

    @property
    def problems(self) -> list[str]:
        """One line for each analysis that failed, and for each cross-check that disagrees."""
        return self._results.problems

    @property
    def ok(self) -> bool:
        """Whether there are no `problems`. Warnings do not make it False."""
        return not self.problems

    def __str__(self) -> str:
        names = ("hr", "hr_lower", "hr_upper", "p_value")
        shown = {
            r.id: [stat.stat_fmt for name in names if (stat := r.sheet.get("effect", name))]
            for r in self._results.analyses
        }
        return pd.DataFrame.from_dict(shown, orient="index", columns=["HR", "Lower", "Upper", "p-value"]).to_string()

    def _repr_html_(self) -> str:
        words = Wording(self._results, technical=True)
        estimands = (own for own in self._results.estimands if own.description and self._results.analyses_of(own))
        return "\n".join(notebook_html(SideBySide(words, own).overview()) for own in estimands)
