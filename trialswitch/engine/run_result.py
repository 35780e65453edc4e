"""What `check` and `run` return to a script or a notebook."""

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
    """The warnings and notes on a usable plan. `problems` are plugins that failed to load."""

    findings: tuple[Finding, ...]
    analyses: tuple[str, ...]
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems


@dataclass(frozen=True)
class Run:
    """A finished run. `folder` and `audit_hash` are None if nothing was written."""

    _results: Results = field(repr=False)
    folder: Path | None = None
    audit_hash: str | None = None

    @cached_property
    def results(self) -> pd.DataFrame:
        """The rows of results.csv."""
        return pd.DataFrame(self._results.rows, columns=list(Stat._fields))

    @property
    def effects(self) -> pd.DataFrame:
        """One row per analysis, with its hazard ratio, interval and tests."""
        effect = self.results[self.results["variable"] == "effect"]
        table = effect.pivot(index="analysis_id", columns="stat_name", values="stat")
        return table.reindex(index=effect["analysis_id"].unique(), columns=effect["stat_name"].unique()).rename_axis(
            columns=None
        )

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self._results.findings

    @property
    def warnings(self) -> dict[str, list[str]]:
        return {result.id: result.all_warnings for result in self._results.analyses if result.all_warnings}

    @property
    def failures(self) -> dict[str, str]:
        return {result.id: result.failure for result in self._results.analyses if result.failure}

    @property
    def problems(self) -> list[str]:
        """Failed analyses and disagreeing cross-checks."""
        return self._results.problems

    @property
    def ok(self) -> bool:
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
