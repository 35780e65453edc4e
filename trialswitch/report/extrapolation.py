"""Parametric fits: their means across methods, and for each analysis the fits and the plots to judge them by."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.report.effects import name_among
from trialswitch.report.elements import Cell, Figure, Output, Row, Table, heading, number, single, with_limits
from trialswitch.report.estimands import key_of, of_estimand, percent, scope
from trialswitch.report.plots import Chart, Line
from trialswitch.report.survival import arm_labels, curves_of
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.extrapolation import Extrapolation, Model
from trialswitch.results.run import DescribedEstimand

_SIDES = ("control", "experimental")
_NO_CHOICE = "No model is chosen here: a good fit says little of the time beyond the data, so use outside evidence."
_CRITERIA = "AIC and BIC, the information criteria, are given for unweighted single datasets only. Lower is better, "
_CRITERIA += "within one arm of one analysis."
_POINTS = 150


class _Analysis:
    def __init__(self, words: Wording, result: AnalysisResult, extrapolation: Extrapolation) -> None:
        assert result.method is not None
        self._words, self._result, self._sheet, self._fits = words, result, result.sheet, extrapolation
        self._arms, self._labels = [arm.name for arm in extrapolation.arms], arm_labels(words, result)
        self.level = f"{percent(result.method.options.curve_alpha)} CI"
        self.horizon = f"{extrapolation.plan.horizon:.10g} {words.unit}"

    def _limits(self, model: Model, names: Sequence[str], group: str = "", level: str = "") -> Cell:
        """An analysis that has no intervals at all says so once, and not with NE in every cell."""
        stats = [self._sheet.get(model.variable, name, group, level) for name in names]
        return (
            with_limits(*stats)
            if self._fits.has_intervals and not np.isnan(stats[0].stat if stats[0] else 0)
            else single(stats[0])
        )

    def _criterion(self, model: Model, name: str, arm: int) -> Cell:
        return single(self._sheet.get(model.variable, name, self._arms[arm])) if self._fits.arms[arm].size else ""

    def _row(self, model: Model, cells: Sequence[Cell], key: str, arms: Sequence[int] = (0, 1)) -> Row:
        title = DISTRIBUTIONS[model.name].title
        reasons = [f"{title}, {self._labels[arm]}: {own}." for arm in arms if isinstance(own := model.arms[arm], str)]
        why = " ".join(reasons) or "A fit that failed in too many resamples has no interval."
        return Row([title, *cells], True, key=key, why_ne=why)

    def means(self) -> Iterator[Row]:
        for model in self._fits.models:
            cells = [
                cell
                for arm, name in enumerate(self._arms)
                for cell in (
                    self._criterion(model, "aic", arm),
                    self._limits(model, ("mean", "mean_lower", "mean_upper"), name),
                )
            ]
            yield self._row(model, [*cells, self._limits(model, ("difference", "lower", "upper"))], self._result.id)

    def _by_arm(self, cells: dict[tuple[int, str], list[Cell]]) -> list[Row]:
        rows = []
        for arm, label in enumerate(self._labels):
            rows.append(heading(label))
            for model in self._fits.models:
                row = self._row(model, cells[arm, model.name], model.name, [arm])
                rows.append(replace(row, alone=f"{label}: {row.cells[0]}"))
        return rows

    def fits(self) -> Table:
        def cells(arm: int, model: Model) -> list[Cell]:
            def stat(name: str) -> Cell:
                return single(self._sheet.get(model.variable, name, self._arms[arm]))

            values = (
                f"{name}\u00a0{number(self._sheet.get(model.variable, name, self._arms[arm]))}"
                for name in DISTRIBUTIONS[model.name].parameters
            )
            criteria = [self._criterion(model, name, arm) for name in ("aic", "bic")]
            return [
                ", ".join(values) * (arm in model.fitted),
                stat("loglik"),
                *criteria,
                stat("mean"),
                stat("beyond_percent"),
            ]

        return Table(
            key=f"{self._result.id}.fits",
            title="Parametric fits",
            heads=["Distribution", "Parameters", "Log-likelihood", "AIC", "BIC", "Mean", "Beyond the data (%)"],
            rows=self._by_arm({(arm, own.name): cells(arm, own) for arm in (0, 1) for own in self._fits.models}),
            widths=[1.9, 3.3, 1.35, 0.7, 0.7, 0.6, 0.95],
            text_columns=2,
            footnotes=[
                f"Parameters are those of the R package flexsurv, for time in {self._words.unit}; the workbook has "
                "the splines' knots. The mean is up to "
                f"{self.horizon}; the last column is its share after the arm's last observation. {_CRITERIA}",
                *(f"Warning: {self._words.warning(text)}" for text in self._fits.warnings),
            ],
        )

    def survival(self) -> Iterator[Table]:
        """Four times to a table, which is what fits across a page."""
        times, names = self._fits.plan.times, ("estimate", "lower", "upper")
        for first in range(0, len(times), 4):
            own = times[first : first + 4]
            cells = {
                (arm, model.name): [self._limits(model, names, name, time) for time in own]
                for arm, name in enumerate(self._arms)
                for model in self._fits.models
            }
            interval = f"\n({self.level})" * self._fits.has_intervals
            yield Table(
                key=f"{self._result.id}.fitted_survival" + f".{first // 4 + 1}" * bool(first),
                title="Event-free rates of the parametric fits",
                heads=["Distribution", *(f"At {time} {self._words.unit}{interval}" for time in own)],
                rows=self._by_arm(cells),
                widths=[1, *[1] * len(own)],
                footnotes=[self._fits.uncertainty + " CI: confidence interval." * self._fits.has_intervals],
            )

    def _lines(self, arm: int, function: str, times: Sequence[float], data: Line) -> list[Line]:
        """A distribution keeps its look in every figure, whichever others failed."""
        fitted = [
            Line(
                DISTRIBUTIONS[model.name].title,
                times,
                getattr(model.fitted[arm].fit, function)(np.array(times)).tolist(),
                look=list(DISTRIBUTIONS).index(model.name),
            )
            for model in self._fits.models
            if arm in model.fitted
        ]
        return [data, *fitted]

    def figures(self) -> Iterator[Figure]:
        name, x_label, horizon = self._result.id, f"Time ({self._words.unit})", self._fits.plan.horizon
        curves = sorted(curves_of(self._words, self._result)[:2], key=lambda curve: curve.arm)
        for arm, (side, label, curve) in enumerate(zip(_SIDES, self._labels, curves, strict=True)):
            data, times = curve.line, horizon * np.linspace(0, 1, _POINTS) ** 2
            lines = self._lines(
                arm, "survival", times.tolist(), Line("Kaplan-Meier", data.x, data.y, "step", data=True)
            )
            chart = Chart(
                x_label, "Event-free probability", lines, x_limits=(0, horizon), y_limits=(0, 1.02), tall=True
            )
            yield Figure(
                key=f"{name}.fitted_curves.{side}",
                title=f"Parametric fits over the Kaplan-Meier curve, {label}",
                plot=replace(chart, reference_x=[curve.last_time]),
                footnotes=["The vertical line is the arm's last observation. A fit that is not estimable is left out."],
            )
        for arm, (side, label) in enumerate(zip(_SIDES, self._labels, strict=True)):
            x, y = (self._sheet.series("smoothed_hazard", own, self._arms[arm]) for own in "xy")
            last = self._fits.arms[arm].last_time
            lines = self._lines(
                arm, "hazard", np.linspace(0, last, _POINTS)[1:].tolist(), Line("Smoothed", x, y, data=True)
            )
            top = 1.25 * max([*y, *(np.median(line.y) for line in lines[1:])], default=1.0)
            yield Figure(
                key=f"{name}.hazards.{side}",
                title=f"Smoothed and fitted hazards, {label}",
                plot=Chart(x_label, "Hazard", lines, x_limits=(0, last), y_limits=(0, top), tall=True),
                footnotes=[
                    "The smoothed hazard is a local log-linear fit with a Gaussian kernel, drawn while a twentieth of "
                    "the arm is at risk."
                ],
            )
        lines = []
        for curve in reversed(curves):
            points = [(t, s) for t, s in zip(curve.time, curve.estimate, strict=True) if t > 0 and 0 < s < 1]
            x, y = [np.log(t) for t, _ in points], [np.log(-np.log(s)) for _, s in points]
            lines.append(Line(curve.label, x, y, "step", curve.arm))
        yield Figure(
            key=f"{name}.log_cumulative_hazard",
            title="Log cumulative hazard against log time",
            plot=Chart(f"Log of time in {self._words.unit}", "Log cumulative hazard", lines, tall=True),
            footnotes=["A straight line suggests a Weibull curve, and parallel lines proportional hazards."],
        )


def extrapolation_of_analysis(words: Wording, result: AnalysisResult) -> list[Output]:
    if result.extrapolation is None:
        return []
    analysis = _Analysis(words, result, result.extrapolation)
    return [analysis.fits(), *analysis.survival(), *analysis.figures()]


def extrapolated_means(words: Wording, estimand: DescribedEstimand) -> list[Table]:
    """Each method under a heading, with a row for each distribution."""
    results = [own for own in words.results.analyses_of(estimand) if own.extrapolation]
    rows, sources, levels = list[Row](), dict[str, list[str]](), set[str]()
    for result in results:
        assert result.extrapolation is not None
        analysis = _Analysis(words, result, result.extrapolation)
        rows.append(
            heading(f"{name_among(words, result, results, of_curves=True)}, up to {analysis.horizon}", result.id)
        )
        rows += analysis.means()
        sources.setdefault(result.extrapolation.uncertainty, []).append(words.analysis(result))
        levels.add(analysis.level)
    if not results:
        return []
    arms, interval = estimand.trial.arms.names, f"({min(levels) if len(levels) == 1 else 'CI'})"
    warned = any(result.extrapolation and result.extrapolation.warnings for result in results)
    table = Table(
        key=key_of(estimand, "extrapolation"),
        title=of_estimand(words, estimand, f"Extrapolated mean in {words.unit}, by method and distribution"),
        population=scope(
            words, words.results.estimand_of(results[0]), mixed=len({own.analysis.plan.endpoint for own in results}) > 1
        ),
        heads=[
            "Distribution",
            *(f"{arm}\n{head}" for arm in arms for head in ("AIC", f"Mean {interval}")),
            f"Difference\n{interval}",
        ],
        rows=rows,
        widths=[1.35, 1, 1.3, 1, 1.3, 1.25],
        analyses=[result.id for result in results],
        footnotes=[
            f"The difference is {arms[1]} less {arms[0]}. {_NO_CHOICE} {_CRITERIA} CI: confidence interval."
            + " Some fits carry warnings, which the table of warnings lists." * warned,
            *(f"{'; '.join(names)}: {text}" for text, names in sources.items() if text),
        ],
    )
    return [table]
