"""What `estimate` returns."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from trialswitch.engine.run_result import Run
from trialswitch.errors import EstimationError
from trialswitch.report import elements
from trialswitch.report.survival import time_to_event
from trialswitch.report.wording import Wording
from trialswitch.results.run import Results
from trialswitch.writers.formats import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """One method's result. `plan` is a mapping that `trialswitch.run` takes; `warnings` are the data's and its own."""

    _results: Results
    plan: dict[str, Any]
    warnings: list[str]
    _rows: pd.Series[Any] = field(repr=False)

    def _effect(self, name: str) -> float:
        return self._results.analyses[0].sheet.value("effect", name)

    @property
    def hr(self) -> float:
        """The hazard ratio, experimental over control."""
        return self._effect("hr")

    @property
    def hr_lower(self) -> float:
        return self._effect("hr_lower")

    @property
    def hr_upper(self) -> float:
        return self._effect("hr_upper")

    @property
    def p_value(self) -> float:
        return self._effect("p_value")

    @cached_property
    def results(self) -> pd.DataFrame:
        """Every number, as in results.csv."""
        return Run(self._results).results

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """The analysed patients, with the caller's index and unit.

        `time` and `event` are as the outcome model has them, if it has at most one row for each patient.
        """
        result, unit = self._results.analyses[0], self._results.presentation.days_per_unit
        trial = result.trial
        assert trial is not None
        table = pd.DataFrame(
            {
                "arm_name": np.array(trial.arm_names)[trial.arm],
                "observed_time": trial.time / unit,
                "observed_event": trial.event.astype(int),
                **{name: getattr(trial, name) / unit for name in ("progression", "switch", "cutoff")},
            }
        )
        if len(result.rows) == 1:
            rows = result.rows[0]
            own = rows.subject < len(trial)
            if len(set(rows.subject[own])) == own.sum():
                table["time"] = pd.Series(rows.stop[own] / unit, rows.subject[own])
                table["event"] = pd.Series(rows.event[own].astype(int), rows.subject[own])
        table.index = pd.Index(trial.subjects)
        analysed = self._rows[self._rows.isin(table.index)]
        return table.loc[analysed.tolist()].set_axis(analysed.index)

    @cached_property
    def _outputs(self) -> list[elements.Output]:
        return list(
            map(elements.with_reasons, time_to_event(Wording(self._results, technical=True), self._results.analyses[0]))
        )

    def plot(self) -> Figure:
        """The Kaplan-Meier curves, as adjusted and as observed."""
        from trialswitch.writers.figures.drawing import Drawing

        for output in self._outputs:
            if isinstance(output, elements.Figure):
                return Drawing(output.plot, 7.0, 4.2).figure
        raise EstimationError("This method gives no curves.")

    def __repr__(self) -> str:
        return "\n".join([str(Run(self._results)), *self.warnings])

    def _repr_html_(self) -> str:
        tables = [notebook_html(output) for output in self._outputs if isinstance(output, elements.Table)]
        items = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        return "\n".join([*tables, f"<p>Warnings:</p><ul>{items}</ul>" if items else ""])
