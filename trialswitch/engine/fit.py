"""The result of `estimate`."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from trialswitch.engine.call import Call, Table
from trialswitch.engine.run_result import Run
from trialswitch.errors import EstimationError, refusal, suggestion
from trialswitch.estimator.diagnostics import DiagnosticTable, Value
from trialswitch.report import elements
from trialswitch.report.diagnostics import diagnostics
from trialswitch.report.effects import subgroups
from trialswitch.report.extrapolation import extrapolated_means, extrapolation_of_analysis
from trialswitch.report.sensitivity import sensitivity
from trialswitch.report.specification import methods_paragraph
from trialswitch.report.survival import time_to_event
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.model_data import model_data
from trialswitch.results.run import Results
from trialswitch.results.sensitivity import PARENT, SENSITIVITY
from trialswitch.writers.formats import notebook_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ENDS = ("", "_lower", "_upper")


def _wide(rows: pd.DataFrame, index: list[str], columns: pd.Series[Any] | None = None) -> pd.DataFrame:
    """Spread rows of results into one column for each statistic, in the order in which they were recorded."""
    rows = rows.assign(column=rows["stat_name"] if columns is None else columns)
    table = rows.pivot(index=index, columns="column", values="stat")
    order = rows.set_index(index).index.unique()
    return table.reindex(index=order, columns=rows["column"].unique()).rename_axis(columns=None)


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The result of one method, as `trialswitch.estimate` returns it. All times are in the call's `time_unit`.

    Attributes
    ----------
    plan : dict
        The plan that was run. `trialswitch.run(fit.plan, "folder")` writes its report.
    warnings : list of str
        The warnings about the data and about the analysis.
    """

    _results: Results
    plan: dict[str, Any]
    warnings: list[str]
    _patients: Table = field(repr=False)
    _external: Table | None = field(repr=False)
    _call: Call = field(repr=False)

    @property
    def _result(self) -> AnalysisResult:
        return self._results.analyses[0]

    @property
    def hr(self) -> float:
        """The hazard ratio for the experimental arm versus the control arm."""
        return self._result.sheet.value("effect", "hr")

    @property
    def hr_lower(self) -> float:
        """The lower confidence limit of the hazard ratio."""
        return self._result.sheet.value("effect", "hr_lower")

    @property
    def hr_upper(self) -> float:
        """The upper confidence limit of the hazard ratio."""
        return self._result.sheet.value("effect", "hr_upper")

    @property
    def p_value(self) -> float:
        """The p-value of the method's own test."""
        return self._result.sheet.value("effect", "p_value")

    @property
    def psi(self) -> float:
        """The logarithm of the acceleration factor, which is negative for a benefit. NaN if the method has none."""
        return self._result.sheet.value("effect", "psi")

    @cached_property
    def results(self) -> pd.DataFrame:
        """Every number, as in results.csv."""
        return Run(self._results).results

    def summary(self) -> pd.DataFrame:
        """Return the main results, one in each row, with their confidence limits and p-values."""
        sheet, rows = self._result.sheet, {}
        arms = self._results.estimands[0].trial.arms.names
        effects = {"hazard ratio": "hr", "psi": "psi", "acceleration factor, exp(psi)": "acceleration_factor"}
        for label, name in (effects | {"time ratio, exp(-psi)": "time_ratio"}).items():
            if sheet.get("effect", name):
                rows[label] = [
                    *(sheet.value("effect", name + end) for end in _ENDS),
                    self.p_value if name == "hr" else math.nan,
                ]
        if tau := sheet.get("rmst", "tau"):
            rows |= {
                f"median, {arm}": [*(sheet.value("survival", f"median{end}", arm) for end in _ENDS), math.nan]
                for arm in arms
            }
            for arm in (*arms, ""):
                names = "estimate" if arm else "difference", "lower", "upper", "p_value"
                rows[f"restricted mean to {tau.stat_fmt}, {arm or 'difference'}"] = [
                    sheet.value("rmst", name, arm) for name in names
                ]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper", "p_value"])

    @cached_property
    def data(self) -> pd.DataFrame:
        """The rows of the outcome model, with the caller's identifiers.

        Each row has an interval from `start` to `stop`, its `event`, `arm` (1 for experimental), `weight` and
        `stratum`, and the covariates. With multiple imputation, `imputation` numbers the completed datasets.
        """
        result = self._result
        if not (result.rows and result.trial and result.method):
            raise EstimationError("This method does not give the rows of its outcome model.")
        unit = self._results.presentation.days_per_unit
        table: pd.DataFrame = model_data(result.trial, result.rows, result.method.options, unit).to_pandas()
        cohorts = filter(None, (self._external, self._patients))
        labels = {text: label for own in cohorts for text, label in zip(own.identifiers, own.labels, strict=True)}
        for column in table.columns.intersection(["USUBJID", "stands_for"]):
            table[column] = pd.Series([labels[text] for text in table[column]])
        # The columns of the model itself keep their names, even if the caller has a column of the same name.
        spellings = {**self._call.names, "USUBJID": self._patients.labels.name}
        return table.rename(columns={old: new for old, new in spellings.items() if new not in table.columns})

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """The analysed patients, with the caller's index.

        `time` and `event` are as the outcome model has them, if it has at most one row for each patient.
        """
        result, unit = self._result, self._results.presentation.days_per_unit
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
        analysed = self._patients.identifiers[self._patients.identifiers.isin(table.index)]
        return table.loc[analysed.tolist()].set_axis(analysed.index)

    @cached_property
    def diagnostics(self) -> dict[str, pd.DataFrame]:
        """The diagnostics by name: `values` has the single numbers, and the others are tables such as the models'."""
        layouts, sheet = self._result.layouts, self._result.sheet
        values = [
            (own.name, own.group, own.label, sheet.value("diagnostic", own.name, own.group))
            for own in layouts
            if isinstance(own, Value)
        ]
        tables = {"values": pd.DataFrame(values, columns=["name", "arm", "label", "value"])}
        for name in dict.fromkeys(own.name for own in layouts if isinstance(own, DiagnosticTable)):
            rows = self.results[self.results["variable"] == name].rename(columns={"group": "arm", "level": "row"})
            is_listing = any(getattr(own, "listing", False) for own in layouts if own.name == name)
            rows["row"] = [row if is_listing or not row else self._call.variable(row) for row in rows["row"]]
            tables[name] = _wide(rows, ["arm", "row"] if rows["arm"].any() else ["row"])
        return tables

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The results of `vary`: one row for the analysis as specified, and one for each variation."""
        rows = self.results[self.results["variable"].isin([PARENT, SENSITIVITY])]
        columns = rows["stat_name"] + rows["group"].map(lambda arm: f", {arm}" * bool(arm))
        return _wide(rows.assign(change=rows["level"].replace("", "as specified")), ["change"], columns)

    @cached_property
    def extrapolation(self) -> pd.DataFrame:
        """The results of `extrapolate`, by distribution and arm. The row without an arm compares the two."""
        rows = self.results[self.results["variable"].str.startswith("extrapolation:")]
        columns = rows["stat_name"] + rows["level"].map(lambda time: f" at {time}" * bool(time))
        rows = rows.assign(distribution=rows["variable"].str.removeprefix("extrapolation:"), arm=rows["group"])
        return _wide(rows, ["distribution", "arm"], columns)

    @cached_property
    def _words(self) -> Wording:
        return Wording(self._results, technical=False)

    @cached_property
    def _outputs(self) -> dict[str, elements.Output]:
        words, result = self._words, self._result
        outputs = [*time_to_event(words, result), *(own.output for own in diagnostics(words, result))]
        outputs += [*subgroups(words, result), *sensitivity(words, result), *extrapolation_of_analysis(words, result)]
        outputs += extrapolated_means(words, self._results.estimands[0])
        return {own.key.removeprefix(f"{result.id}."): elements.with_reasons(own) for own in outputs}

    @property
    def plots(self) -> dict[str, str]:
        """The title of each plot that `plot` can draw, by its name."""
        return {name: own.title for name, own in self._outputs.items() if isinstance(own, elements.Figure)}

    @overload
    def plot(self, name: str = ..., *, ax: None = None) -> Figure: ...

    @overload
    def plot(self, name: str = ..., *, ax: Axes) -> Axes: ...

    def plot(self, name: str = "curves", *, ax: Axes | None = None) -> Figure | Axes:
        """Draw the adjusted and observed Kaplan-Meier curves, or another of the `plots`.

        Parameters
        ----------
        name : str, default "curves"
            One of the names in `plots`, such as ``"estimating_function"`` or ``"weight_histogram"``.
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            `ax`, if it is given. Otherwise a new figure, which is laid out as in the report.
        """
        from trialswitch.writers.figures.drawing import Drawing
        from trialswitch.writers.figures.on_axes import draw_on

        if not isinstance(output := self._outputs.get(name), elements.Figure):
            if name == "curves":
                raise EstimationError("This method gives no survival curves.")
            raise refusal("ARGUMENT", "plot", f"This analysis has no plot '{name}'. {suggestion(name, self.plots)}")
        if ax is None:
            return Drawing(output.plot, 7.0, 4.2).figure
        draw_on(ax, output.plot)
        return ax

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join([self._words.analysis(self._result), table, *self.warnings])

    def _repr_html_(self) -> str:
        shown = [own for name, own in self._outputs.items() if name in ("survival", "sensitivity", "extrapolation")]
        paragraph = html.escape(methods_paragraph(self._words, self._result))
        items = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        return "\n".join(
            [
                f"<p><strong>{html.escape(self._words.analysis(self._result))}</strong></p>",
                f"<p><strong>Warnings</strong></p><ul>{items}</ul>" * bool(items),
                *(notebook_html(own) for own in shown if isinstance(own, elements.Table)),
                f"<details><summary>Methods</summary>{paragraph}</details>",
            ]
        )
