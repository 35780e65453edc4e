"""Extrapolation: the means across methods, and for each analysis its fits and the plots to judge them by."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from trialswitch.kernels.compiler import Floats
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.report.effects import name_among
from trialswitch.report.elements import Cell, Figure, Output, Row, Table, heading, number, single, with_limits
from trialswitch.report.estimands import key_of, of_estimand, probability_of, scope
from trialswitch.report.plots import Chart, Line
from trialswitch.report.settings import percent
from trialswitch.report.survival import arm_labels, curves_of
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.extrapolation import Extrapolation, Model
from trialswitch.results.extrapolation_rows import GENERAL_POPULATION, interval_names
from trialswitch.results.run import DescribedEstimand

_SIDES = ("control", "experimental")
_POPULATION = "General population"
_CRITERION = "means a better fit to the same data."
_POINTS = 150


def _no_criterion(analyses: Sequence[_Analysis]) -> str:
    lacking = any(not arm.size for own in analyses for arm in own.fits.arms)
    return " Weighted and imputed analyses have no AIC or BIC." * lacking


class _Analysis:
    def __init__(self, words: Wording, result: AnalysisResult, extrapolation: Extrapolation) -> None:
        assert result.method is not None
        self._words, self.result, self._sheet, self.fits = words, result, result.sheet, extrapolation
        self._plan, self._projection = extrapolation.plan, extrapolation.projection
        self._arms, self._labels = [arm.name for arm in extrapolation.arms], arm_labels(words, result)
        self.level = f"{percent(result.method.options.curve_alpha)} CI"
        self.horizon, self._time_axis = self._time(self._plan.horizon), f"Time ({words.unit})"

    def _time(self, time: float) -> str:
        return f"{time:.10g} {self._words.unit}"

    def assumptions(self) -> str:
        """State what the extrapolated curves assume, beyond their distributions."""
        plan, sentences = self._plan, ["One model is fitted to both arms."] * self._plan.joint
        if plan.waning:
            start, end = plan.waning.period
            period = f"wanes linearly from {start:.10g} to" if start < end else "ends at"
            sentences.append(
                f"The treatment effect {period} {self._time(end)}, after which the arms have equal hazards."
            )
        if plan.life_table:
            sentences.append("Neither arm's hazard falls below that of the general population of the same age and sex.")
        else:
            sentences.append(
                "No life table is used, so mortality has no floor and may fall below that of the general population."
            )
        if plan.cured_after is not None:
            cure = self._time(plan.cured_after)
            sentences.append(f"After {cure}, patients are assumed cured and have the general population's hazard.")
        return " ".join(sentences)

    def population_from(self) -> str:
        """Say from when the general population's hazard applies, over all arms and distributions."""
        starts = [
            stat
            for model in self.fits.models
            for arm in model.fitted
            if (stat := self._sheet.get(model.variable, "population_hazard_from", self._arms[arm]))
        ]
        reached = sorted((own for own in starts if not np.isnan(own.stat)), key=lambda own: own.stat)
        if not reached:
            return "No fitted hazard falls that low before the horizon." * bool(starts)
        same = len(reached) == len(starts) and reached[0].stat_fmt == reached[-1].stat_fmt
        when = f"{reached[0].stat_fmt} {self._words.unit}{'' if same else ' at the earliest'}"
        return f"The general population's hazard applies from {when}."

    def _limits(self, model: Model, name: str, group: str = "", level: str = "") -> Cell:
        """Make the cell of an estimate, with its confidence limits if it has any.

        An analysis that has no intervals at all says so once, and not with NE in every cell.
        """
        stats = [self._sheet.get(model.variable, own, group, level) for own in interval_names(name)]
        shown = self.fits.has_intervals and not np.isnan(stats[0].stat if stats[0] else 0)
        return with_limits(*stats) if shown else single(stats[0])

    def _of_fit(self, model: Model, name: str, arm: int) -> Cell:
        """Return the log-likelihood or a criterion of an arm's own model, or of the joint one."""
        stat = self._sheet.get(model.variable, name, "" if self._plan.joint else self._arms[arm])
        return single(stat) if self.fits.arms[arm].size or name == "loglik" else ""

    def _row(self, model: Model, cells: Sequence[Cell], key: str, arms: Sequence[int] = (0, 1)) -> Row:
        reasons = [
            f"{model.title}{'' if self._plan.joint else f', {self._labels[arm]}'}: {own}."
            for arm in arms
            if isinstance(own := model.arms[arm], str)
        ]
        why = " ".join(dict.fromkeys(reasons)) or "A fit that failed in too many resamples has no confidence interval."
        return Row([model.title, *cells], True, key=key, why_ne=why)

    def means(self, prefix: str) -> Iterator[Row]:
        """Yield a row for each distribution. `prefix` is "discounted_" or empty; only plain means have an AIC."""

        def cells(criterion: Cell, mean: Cell) -> list[Cell]:
            return [mean] if prefix else [criterion, mean]

        for model in self.fits.models:
            by_arm = [
                cell
                for arm, name in enumerate(self._arms)
                for cell in cells(self._of_fit(model, "aic", arm), self._limits(model, f"{prefix}mean", name))
            ]
            yield self._row(model, [*by_arm, self._limits(model, f"{prefix}difference")], self.result.id)
        if expected := self._sheet.get(GENERAL_POPULATION, f"{prefix}mean"):
            yield Row([_POPULATION, *cells("", single(expected)) * 2, ""], True, key=self.result.id)

    def _by_arm(self, cells: Callable[[int, Model], list[Cell]]) -> list[Row]:
        rows = []
        for arm, label in enumerate(self._labels):
            rows.append(heading(label))
            for model in self.fits.models:
                row = self._row(model, cells(arm, model), model.name, [arm])
                rows.append(replace(row, alone=f"{label}: {row.cells[0]}"))
        return rows

    def parameters(self) -> Table:
        def cells(arm: int, model: Model) -> list[Cell]:
            values = (
                f"{name}\u00a0{number(self._sheet.get(model.variable, name, self._arms[arm]))}"
                for name in DISTRIBUTIONS[model.name].parameters
            )
            return [
                ", ".join(values) * (arm in model.fitted),
                *(self._of_fit(model, name, arm) for name in ("loglik", "aic", "bic")),
                *(
                    single(self._sheet.get(model.variable, name, self._arms[arm]))
                    for name in ("mean", "beyond_percent")
                ),
            ]

        joint = " Each joint model has one log-likelihood, AIC and BIC, which are shown under both arms."
        altered = f" The means also assume the following. {self.assumptions()}"
        return Table(
            key=f"{self.result.id}.fits",
            title="Parametric fits",
            heads=[
                "Distribution",
                "Parameters",
                "Log-likelihood",
                "AIC",
                "BIC",
                f"Mean ({self._words.unit})",
                "Mean beyond the data (%)",
            ],
            rows=self._by_arm(cells),
            widths=[1.8, 3.1, 1.3, 0.7, 0.7, 0.9, 1.1],
            text_columns=2,
            footnotes=[
                f"The parameters are those of the R package flexsurv, for time in {self._words.unit}. The mean is "
                f"taken up to {self.horizon}, and the last column gives the part of it that lies after the arm's last "
                f"observation.{altered * self._projection.alters_curves}",
                f"A lower AIC or BIC {_CRITERION}{joint * self._plan.joint}{_no_criterion([self])}",
                *(f"Warning: {self._words.warning(text)}" for text in self.fits.warnings),
            ],
        )

    def _survival(self, times: Sequence[str], suffix: str) -> Table:
        rows = self._by_arm(lambda arm, model: [self._limits(model, "estimate", self._arms[arm], own) for own in times])
        if self._plan.life_table:
            expected = [single(self._sheet.get(GENERAL_POPULATION, "estimate", level=time)) for time in times]
            rows.append(Row([_POPULATION, *expected], key=GENERAL_POPULATION))
        interval = f"\n({self.level})" * self.fits.has_intervals
        return Table(
            key=f"{self.result.id}.fitted_survival{suffix}",
            title="Extrapolated survival probabilities",
            heads=["Distribution", *(f"At {time} {self._words.unit}{interval}" for time in times)],
            rows=rows,
            widths=[1, *[1] * len(times)],
            footnotes=[f"{self.assumptions()} {self.fits.uncertainty}"],
        )

    def survival(self) -> Iterator[Table]:
        """Yield a table for every four times, which is what fits across a page."""
        for first in range(0, len(self._plan.times), 4):
            yield self._survival(self._plan.times[first : first + 4], f".{first // 4 + 1}" * bool(first))

    def effects(self) -> Iterator[Table]:
        """Yield a table of the joint models' effects, and of when the general population's hazard applies."""
        plan, heads, notes = self._plan, ["Distribution"], []
        if plan.joint:
            heads += ["Measure of effect", "Treatment effect" + f"\n({self.level})" * self.fits.has_intervals]
            notes.append(
                f"The effect is {self._arms[1]} versus {self._arms[0]} in the fitted model, before waning. "
                "A hazard ratio below 1 or a time ratio above 1 favours the experimental treatment."
            )
        if plan.life_table:
            heads += [f"{arm} arm: general population's hazard from ({self._words.unit})" for arm in self._arms]
            notes.append(
                "The general population's hazard applies wherever it exceeds the fitted hazard"
                + " and after the time of cure" * (plan.cured_after is not None)
                + ". The time shown is the first at which it does so, apart from a short period after randomisation."
            )

        def start(model: Model, arm: int) -> Cell:
            stat = self._sheet.get(model.variable, "population_hazard_from", self._arms[arm])
            return "Not reached" if arm in model.fitted and stat and np.isnan(stat.stat) else single(stat)

        rows = []
        for model in self.fits.models:
            ratio = DISTRIBUTIONS[model.name].ratio
            cells = [ratio.replace("_", " ").capitalize(), self._limits(model, ratio)] if plan.joint else []
            cells += [start(model, arm) for arm in (0, 1) if plan.life_table]
            rows.append(replace(self._row(model, cells, model.name), indent=False))
        titles = ["treatment effect in the joint models"] * plan.joint
        titles += ["start of general population mortality"] * bool(plan.life_table)
        if titles:
            yield Table(
                key=f"{self.result.id}.extrapolation_assumptions",
                title=", and ".join(titles).capitalize(),
                heads=heads,
                rows=rows,
                widths=[1] * len(heads),
                footnotes=notes,
            )

    def _lines(self, arms: Sequence[int], times: Floats, values: Callable[[Model], Floats]) -> list[Line]:
        """Draw each distribution that these arms have. It keeps its look in every figure, whichever others failed."""
        with np.errstate(all="ignore"):
            return [
                Line(model.title, times.tolist(), values(model).tolist(), look=list(DISTRIBUTIONS).index(model.name))
                for model in self.fits.models
                if all(arm in model.fitted for arm in arms)
            ]

    def _population(self, times: Floats, values: Floats) -> list[Line]:
        return [Line(_POPULATION, times.tolist(), values.tolist(), data=True, dashed=True)] * bool(
            self._plan.life_table
        )

    def curves(self, arm: int) -> Figure:
        curve = next(curve for curve in curves_of(self._words, self.result)[:2] if curve.arm == arm)
        times, projection = self._plan.horizon * np.linspace(0, 1, _POINTS) ** 2, self._projection
        lines = [
            Line("Kaplan-Meier", curve.line.x, curve.line.y, "step", data=True),
            *self._lines([arm], times, lambda model: projection.survival(model.curves, times)[arm, 0]),
            *self._population(times, np.exp(-projection.of_population(times))),
        ]
        chart = Chart(
            self._time_axis,
            probability_of(self._words.results.estimand_of(self.result)),
            lines,
            x_limits=(0, times[-1]),
            y_limits=(0, 1.02),
            tall=True,
            half=True,
        )
        return Figure(
            key=f"{self.result.id}.fitted_curves.{_SIDES[arm]}",
            title=f"Extrapolated and Kaplan-Meier curves, {self._labels[arm]}",
            plot=replace(chart, reference_x=[curve.last_time]),
            footnotes=["The vertical line marks the arm's last observation."],
        )

    def hazards(self, arm: int) -> Figure:
        x, y = (self._sheet.series("smoothed_hazard", own, self._arms[arm]) for own in "xy")
        times = np.linspace(0, self.fits.arms[arm].last_time, _POINTS)[1:]
        fitted = self._lines([arm], times, lambda model: model.fitted[arm].fit.hazard(times))
        top = 1.25 * max([*y, *(np.median(line.y) for line in fitted)], default=1.0)
        lines = [Line("Smoothed", x, y, data=True), *fitted]
        lines += self._population(times, self._projection.population_hazard(times))
        return Figure(
            key=f"{self.result.id}.hazards.{_SIDES[arm]}",
            title=f"Smoothed and fitted hazards, {self._labels[arm]}",
            plot=Chart(
                self._time_axis, "Hazard", lines, x_limits=(0, times[-1]), y_limits=(0, top), tall=True, half=True
            ),
            footnotes=["The hazard is smoothed by a local log-linear fit, while at least 5% of the arm is at risk."],
        )

    def log_cumulative_hazard(self) -> Figure:
        lines = []
        for curve in sorted(curves_of(self._words, self.result)[:2], key=lambda curve: -curve.arm):
            points = [(t, s) for t, s in zip(curve.time, curve.estimate, strict=True) if t > 0 and 0 < s < 1]
            x, y = [np.log(t) for t, _ in points], [np.log(-np.log(s)) for _, s in points]
            lines.append(Line(curve.label, x, y, "step", curve.arm))
        return Figure(
            key=f"{self.result.id}.log_cumulative_hazard",
            title="Log cumulative hazard against log time",
            plot=Chart(f"Log of time in {self._words.unit}", "Log cumulative hazard", lines, tall=True, half=True),
            footnotes=["Straight lines suggest Weibull curves. Parallel lines suggest proportional hazards."],
        )

    def hazard_ratio(self) -> Figure:
        times = self._plan.horizon * np.linspace(0, 1, 2 * _POINTS)[1:] ** 2
        lines = self._lines([0, 1], times, lambda own: np.divide(*self._projection.hazards(own.curves, times)[::-1, 0]))
        # A ratio may run to zero or to infinity at either end, which would flatten the rest.
        ratios = np.array([ratio for line in lines for ratio in line.y[_POINTS // 5 :] if 0 < ratio < np.inf])
        low, high = max(0.8 * ratios.min(initial=0.8), 0.05), min(1.25 * ratios.max(initial=1), 20)
        chart = Chart(
            self._time_axis,
            "Hazard ratio",
            lines,
            log_y=True,
            reference_x=[min(arm.last_time for arm in self.fits.arms)],
            reference_y=[1],
            x_limits=(0, times[-1]),
            y_limits=(low, high),
            tall=True,
            half=True,
        )
        return Figure(
            key=f"{self.result.id}.implied_hazard_ratio",
            title="Hazard ratio implied by the extrapolated curves",
            plot=chart,
            footnotes=[
                f"The ratio is {self._arms[1]} versus {self._arms[0]}. The vertical line marks the end of the shorter "
                f"follow-up. {self.assumptions()}"
            ],
        )


def extrapolation_of_analysis(words: Wording, result: AnalysisResult) -> list[Output]:
    if result.extrapolation is None:
        return []
    own = _Analysis(words, result, result.extrapolation)
    by_arm = [figure(arm) for figure in (own.curves, own.hazards) for arm in (0, 1)]
    return [own.parameters(), *own.survival(), *by_arm, own.log_cumulative_hazard(), own.hazard_ratio(), *own.effects()]


def _means(words: Wording, estimand: DescribedEstimand, analyses: Sequence[_Analysis], *, discounted: bool) -> Table:
    """Set each analysis under a heading, with a row for each distribution."""
    results, rows, notes = [own.result for own in analyses], list[Row](), dict[str, list[str]]()
    for own in analyses:
        name = f"{name_among(words, own.result, results, of_curves=True)}, up to {own.horizon}"
        rate = f", discounted at {100 * own.fits.projection.discount:.10g}% a year"
        rows += [heading(name + rate * discounted, own.result.id), *own.means("discounted_" * discounted)]
        note = " ".join(filter(None, (own.assumptions(), own.population_from(), own.fits.uncertainty)))
        notes.setdefault(note, []).append(words.analysis(own.result))
    arms, levels = estimand.trial.arms.names, {own.level for own in analyses}
    interval = f"({min(levels) if len(levels) == 1 else 'CI'})"
    columns = [f"Discounted mean {interval}"] if discounted else ["AIC", f"Mean {interval}"]
    joint = " A joint model has one AIC, which is shown under both arms." * any(own.fits.plan.joint for own in analyses)
    about_fit = (
        f" A lower AIC {_CRITERION}{joint}{_no_criterion(analyses)} A good fit says little about the time beyond the "
        "data, so the choice of a distribution needs evidence from outside the trial."
    )
    warned = " The table of warnings lists concerns about some fits." * any(own.fits.warnings for own in analyses)
    title = f"{'Discounted extrapolated' if discounted else 'Extrapolated'} mean survival in {words.unit}"
    return Table(
        key=key_of(estimand, "discounted_extrapolation" if discounted else "extrapolation"),
        title=of_estimand(words, estimand, f"{title}, by method and distribution"),
        population=scope(
            words, words.results.estimand_of(results[0]), mixed=len({own.analysis.plan.endpoint for own in results}) > 1
        ),
        heads=["Distribution", *(f"{arm}\n{head}" for arm in arms for head in columns), f"Difference\n{interval}"],
        rows=rows,
        widths=[1, 1.2, 1.2, 1] if discounted else [1.35, 1, 1.3, 1, 1.3, 1.25],
        analyses=[result.id for result in results],
        footnotes=[
            f"The difference is {arms[1]} minus {arms[0]}.{about_fit * (not discounted)}{warned}",
            *(f"{'; '.join(names)}: {text}" for text, names in notes.items()),
        ],
    )


def extrapolated_means(words: Wording, estimand: DescribedEstimand) -> list[Table]:
    """Return the table of an estimand's extrapolated means, and that of its discounted means if it has any."""
    analyses = [
        _Analysis(words, own, own.extrapolation) for own in words.results.analyses_of(estimand) if own.extrapolation
    ]
    groups = analyses, [own for own in analyses if own.fits.plan.discount is not None]
    return [_means(words, estimand, own, discounted=bool(place)) for place, own in enumerate(groups) if own]
