"""An analysis beside its variations: a table, a forest plot and, if it extrapolates, a table of the means."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from trialswitch.estimator.binding import Analysis, Method
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.report.effects import direction, hazard_ratio, interval, mark
from trialswitch.report.elements import MARK, Cell, Figure, Output, Row, Table, heading, number, single, with_limits
from trialswitch.report.labels import label_variation
from trialswitch.report.plots import Forest
from trialswitch.report.settings import percent
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.sensitivity import PARENT, SENSITIVITY
from trialswitch.results.stats import NOT_ESTIMABLE, Sheet, Stat

_LIMITS = ("", "_lower", "_upper")


@dataclass(frozen=True)
class _Entry:
    """One row: the parent, whose `level` is empty, or a variation."""

    sheet: Sheet
    level: str
    label: str
    why_ne: str
    extrapolation_warnings: Sequence[str]

    @property
    def variable(self) -> str:
        return SENSITIVITY if self.level else PARENT

    def get(self, name: str, group: str = "") -> Stat | None:
        return self.sheet.get(self.variable, name, group, self.level)

    def row(self, cells: list[Cell], indent: bool = False) -> Row:
        return Row([self.label, *cells], indent, key=self.level or "parent", why_ne=self.why_ne)


class _Column(NamedTuple):
    head: str
    width: float
    cell: Callable[[_Entry], Cell]
    footnote: str = ""


def _level(analysis: Analysis) -> str:
    assert isinstance(analysis.method, Method)
    return f"{percent(analysis.method.options.effect_alpha)} CI"


def _confidence(result: AnalysisResult) -> str:
    """Return the heading of the intervals, which names no level if a variation changes it."""
    levels = set(map(_level, (result.analysis, *(own.analysis for own in result.variations))))
    return levels.pop() if len(levels) == 1 else "CI"


def _entries(words: Wording, result: AnalysisResult) -> list[_Entry]:
    sparse = "A time is beyond follow-up, or the data do not determine the number."
    entries = [
        _Entry(result.sheet, "", f"As specified{mark(result)}", sparse, result.as_variation().extrapolation_warnings)
    ]
    for own in result.variations:
        label = label_variation(own.analysis, result.analysis, words.unit, words.plain)
        why = f"{label}: {words.warning(own.failure)}" if own.failure else sparse
        label += f" ({_level(own.analysis)})" * (_level(own.analysis) != _level(result.analysis))
        label += MARK * bool(own.warnings or own.failure)
        entries.append(_Entry(result.sheet, own.level, label, why, own.extrapolation_warnings))
    return entries


def _table(words: Wording, result: AnalysisResult, entries: list[_Entry]) -> Table:
    control, experimental = words.results.estimand_of(result).trial.arms.names
    mean = "common_rmst" if any(own.get("common_rmst_tau") for own in entries) else "rmst"
    horizons = {str(number(stat)) for own in entries if (stat := own.get(f"{mean}_tau"))}
    horizon = (
        f"{horizons.pop()} {words.unit}" if len(horizons) == 1 else f"each analysis's own horizon, in {words.unit}"
    )

    def weights(own: _Entry) -> Cell:
        smallest = own.get("weight_min")
        return (number(smallest, after=","), number(own.get("weight_max"))) if smallest else ""

    def plain(name: str, group: str = "") -> Callable[[_Entry], Cell]:
        return lambda own: single(own.get(name, group))

    def effect(own: _Entry) -> Cell:
        return hazard_ratio(own.sheet, own.variable, "", own.level)

    fitted = "adjustment model, added over its parts" if result.analysis.description.compared_models else "Cox model"
    criteria = f"AIC and BIC are those of the {fitted}. They can compare only models that are fitted to the same rows."
    means = f"The RMST runs up to {horizon}, and its difference is {experimental} minus {control}."
    columns = [
        _Column(f"Hazard ratio\n({_confidence(result)})", 2.1, effect),
        _Column("P-value", 0.9, plain("p_value")),
        _Column("psi", 0.8, plain("psi"), "The acceleration factor is exp(psi)."),
        _Column("AIC", 0.85, plain("aic"), criteria),
        _Column("BIC", 0.85, plain("bic")),
        _Column("Weights\n(min, max)", 1.5, weights),
        _Column("RMST,\ncontrol", 0.9, plain(mean, control)),
        _Column("RMST,\ndifference", 1.1, plain(f"{mean}_difference"), means),
    ]
    columns = [column for column in columns if any(map(column.cell, entries))]
    notes = ["Each sensitivity analysis makes the stated change, and uses the same random numbers."]
    notes += [column.footnote for column in columns]
    return Table(
        key=f"{result.id}.sensitivity",
        title="Sensitivity analyses",
        heads=["Analysis", *(column.head for column in columns)],
        rows=[own.row([column.cell(own) for column in columns]) for own in entries],
        widths=[2.6, *(column.width for column in columns)],
        footnotes=[" ".join(filter(None, notes))],
    )


def _forest(words: Wording, result: AnalysisResult, entries: list[_Entry]) -> Figure:
    estimand, rows = words.results.estimand_of(result), []
    for own in entries:
        row = interval(own.label, own.sheet, own.variable, "", own.level)
        why = own.why_ne * (NOT_ESTIMABLE in row.text)
        rows.append(replace(row, main=not own.level, key=own.level or "parent", why_ne=why))
    control, experimental = estimand.trial.arms.names
    head = f"Hazard ratio\n({_confidence(result)})"
    plot = Forest("Hazard ratio (log scale)", head, rows, favours=(experimental, control))
    title = "Hazard ratios of the sensitivity analyses"
    return Figure(key=f"{result.id}.sensitivity_forest", title=title, plot=plot, footnotes=[direction(estimand)])


def _extrapolated(words: Wording, result: AnalysisResult, entries: list[_Entry]) -> list[Table]:
    assert result.method is not None
    (control, experimental), rows = words.results.estimand_of(result).trial.arms.names, list[Row]()
    fitted = [name for name in DISTRIBUTIONS if any(own.get(f"{name}_difference") for own in entries)]
    discounted = any(own.get(f"{name}_discounted_difference") for name in fitted for own in entries)
    differences = ["difference", *["discounted_difference"] * discounted]
    for name in fitted:
        rows.append(heading(title := DISTRIBUTIONS[name].title))
        # A variation may leave a distribution out. One that failed has no means at all, and is shown as NE.
        for own in (own for own in entries if own.get(f"{name}_difference") or math.isnan(number(own.get("hr")).value)):
            cells = [single(own.get(f"{name}_mean", arm)) or (number(None),) for arm in (control, experimental)]
            cells += [with_limits(*(own.get(f"{name}_{kind}{end}") for end in _LIMITS)) for kind in differences]
            if any(title in text for text in own.extrapolation_warnings):
                own = replace(own, label=own.label.removesuffix(MARK) + MARK)
            rows.append(replace(own.row(cells, True), alone=f"{title}: {own.label}"))
    level = f"\n({percent(result.method.options.curve_alpha)} CI)"
    table = Table(
        key=f"{result.id}.sensitivity_means",
        title=f"Extrapolated mean survival in the sensitivity analyses ({words.unit})",
        heads=[
            "Analysis",
            control,
            experimental,
            *(kind.replace("_", " ").capitalize() + level for kind in differences),
        ],
        rows=rows,
        widths=[2.6, 1.2, 1.2, *[1.7] * len(differences)],
        footnotes=[f"The difference is {experimental} minus {control}."],
    )
    return [table] if rows else []


def sensitivity(words: Wording, result: AnalysisResult) -> list[Output]:
    if not result.variations:
        return []
    entries = _entries(words, result)
    everyone = list(zip(entries, [result.as_variation(), *result.variations], strict=True))

    def spelt_out(entry: _Entry, texts: Sequence[str]) -> list[str]:
        return [f"{entry.label.removesuffix(MARK)}: {' '.join(map(words.warning, texts))}"] * bool(texts)

    cautions = [text for entry, own in everyone[1:] for text in spelt_out(entry, own.warnings)]
    later = [text for entry, own in everyone for text in spelt_out(entry, own.extrapolation_warnings)]
    return [
        replace(_table(words, result, entries), cautions=cautions),
        replace(_forest(words, result, entries), cautions=cautions),
        *(replace(table, cautions=cautions + later) for table in _extrapolated(words, result, entries)),
    ]


def hazard_ratio_range(result: AnalysisResult) -> str:
    """Say how far the variations move the hazard ratio, for the first page."""
    stats = [result.sheet.get(SENSITIVITY, "hr", "", own.level) for own in result.variations]
    known = sorted((stat for stat in stats if stat and math.isfinite(stat.stat)), key=lambda stat: stat.stat)
    missing = len(stats) - len(known)
    text = f" {missing} further {'is' if missing == 1 else 'are'} not estimable." * bool(missing)
    if not known:
        return "None of its sensitivity analyses is estimable." * bool(stats)
    if len(known) == 1:
        return f"Its sensitivity analysis gives a hazard ratio of {known[0].stat_fmt}.{text}"
    return (
        f"Its {len(known)} sensitivity analyses give hazard ratios from {known[0].stat_fmt} to "
        f"{known[-1].stat_fmt}.{text}"
    )
