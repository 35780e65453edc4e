"""The sheets Survival and Lookup of extrapolation.xlsx, whose formulae read the workbook's lists.

Every list is read by a key that is unique to a row, so it may be sorted. Each formula is written with its value under
the first choice. No text of the user's is ever part of a formula. Only functions that Excel 2007 has are used, so that
any spreadsheet program can recalculate them.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.chart import Reference, ScatterChart, Series
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from trialswitch.estimator.extrapolation import MOST_PARAMETERS
from trialswitch.exports.extrapolation_steps import DISCOUNT, EXTRAPOLATED, NEVER, POPULATION, TIME, Inputs, Steps
from trialswitch.exports.stored_values import Formulae
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.report.elements import Listing
from trialswitch.results.extrapolation import Extrapolation, Model
from trialswitch.writers.excel import put_text

MOST_KNOTS = MOST_PARAMETERS
POPULATION_SHEET = "General population"
_ARMS = {"B": "control", "C": "experimental"}
_BOLD, _INPUT = Font(name="Calibri", size=11, bold=True), PatternFill("solid", fgColor="FFF2CC")
_RIGHT, _LEFT = (Alignment(horizontal=side, vertical="top", wrap_text=side == "right") for side in ("right", "left"))

# Rows of the sheet Survival.
_ANALYSIS, _DISTRIBUTION, _DRAW, _CYCLE, _HORIZON = range(4, 9)
_ASSUMPTIONS, _FROM, _TO, _FLOOR, _CURE, _RATE = range(10, 16)
_NAMES, _STATUS, _MEAN, _DISCOUNTED, _TRAPEZOIDS, _PLANNED, _PARAMETER = range(17, 24)
_KNOT = _PARAMETER + MOST_PARAMETERS
_NOTES = _KNOT + MOST_KNOTS + 1
_HEAD = _NOTES + 4
# Cells of the sheet Lookup.
_LOOKUP = {
    name: f"Lookup!$B${row}"
    for row, name in enumerate(
        (
            "analysis",
            "distribution",
            "fit",
            "draw",
            "steps",
            "population",
            "problem",
            "from",
            "to",
            "cure",
            "floor",
            "rate",
        ),
        1,
    )
}
_LIST = f"Lookup!$A${len(_LOOKUP) + 3}:$A${len(_LOOKUP) + 2 + len(DISTRIBUTIONS)}"
_CHOSEN = f'Survival!$B${_ANALYSIS}&""'


@dataclass(frozen=True)
class Choice:
    """What the workbook shows when it is first opened. `probability` names the chart's axis for every analysis."""

    analysis: str
    extrapolation: Extrapolation
    model: Model
    probability: str


class _Sheets:
    def __init__(self, workbook: Workbook, listings: Mapping[str, Listing], choice: Choice, unit: str) -> None:
        self._workbook, self._listings, self._choice, self._unit = workbook, listings, choice, unit
        self.sheet, self._lookup = workbook.worksheets[0], workbook.create_sheet("Lookup")
        self.sheet.title, self.formulae = "Survival", Formulae(workbook)
        self._place, self._analysis = self._find("Analyses", choice.analysis)
        self._fits = [
            self._find("Parameters", f"{choice.analysis}|{choice.model.name}|{side}") for side in _ARMS.values()
        ]

    def _find(self, name: str, key: str) -> tuple[int, dict[str, Any]]:
        """Return the number of a list's row with this key, and its values by heading."""
        listing = self._listings[name]
        place, row = next((place, row) for place, row in enumerate(listing.rows, 1) if row[0] == key)
        values = ("" if isinstance(value, float) and math.isnan(value) else value for value in row)
        return place, dict(zip(listing.heads, values, strict=True))

    def _column(self, name: str, head: str) -> str:
        listing = self._listings[name]
        letter = get_column_letter(list(listing.heads).index(head) + 1)
        return f"'{name}'!${letter}$2:${letter}${max(len(listing.rows), 1) + 1}"

    def _of_analysis(self, head: str) -> tuple[str, Any]:
        return f"INDEX({self._column('Analyses', head)},{_LOOKUP['analysis']})", self._analysis[head]

    def _of_fit(self, head: str, column: str) -> str:
        return f"INDEX({self._column('Parameters', head)},Lookup!${column}$3)"

    def _of_draw(self, head: str, column: str) -> str:
        return f"INDEX({self._column('Draws', f'{_ARMS[column].capitalize()} {head.lower()}')},{_LOOKUP['draw']})"

    def _put(self, address: str, formula: str, value: Any, number_format: str = "General", align: Any = _RIGHT) -> None:
        cell = self.formulae.put(self.sheet, address, formula, value)
        cell.alignment, cell.number_format = align, number_format

    def _put_if_fitted(self, arm: int, row: int, formula: str, value: Any, number_format: str = "General") -> None:
        column, fitted = "BC"[arm], arm in self._choice.model.fitted
        self._put(
            f"{column}{row}", f'IF({column}${_STATUS}<>"Fitted","",{formula})', value if fitted else "", number_format
        )

    def _input(self, row: int, rule: DataValidation) -> None:
        rule.showErrorMessage = True
        self.sheet.add_data_validation(rule)
        rule.add(f"B{row}")
        self.sheet.cell(row, 2).fill, self.sheet.cell(row, 2).alignment = _INPUT, _RIGHT

    def _label(self, labels: Mapping[int, str]) -> None:
        for row, label in labels.items():
            self.sheet.cell(row, 1, label).alignment = _LEFT

    def _heads(self, row: int, heads: Mapping[str, str]) -> None:
        for column, head in heads.items():
            self.sheet[f"{column}{row}"] = head
        for cell in self.sheet[row][:5]:
            cell.font, cell.alignment = _BOLD, _LEFT if cell.column == 1 and row != _HEAD else _RIGHT

    def write_choices(self) -> None:
        sheet, unit, beside = self.sheet, self._unit, Alignment(horizontal="left", indent=1)
        labels = (
            "Analysis",
            "Distribution",
            "Bootstrap draw (0 is the estimate)",
            f"Cycle ({unit})",
            f"Horizon ({unit})",
        )
        self._label(dict(enumerate(labels, _ANALYSIS)))
        for row, value, choices in (
            (_ANALYSIS, self._choice.analysis, self._column("Analyses", "Analysis")),
            (_DISTRIBUTION, self._choice.model.name, _LIST),
        ):
            put_text(sheet, row, 2, value).number_format = "@"
            self._input(row, DataValidation(type="list", formula1=choices))
        sheet.cell(_DRAW, 2, 0)
        self._input(_DRAW, DataValidation(type="whole", operator="greaterThanOrEqual", formula1="0"))
        self._put(f"B{_CYCLE}", *self._of_analysis("Cycle"))
        self._put(f"B{_HORIZON}", *self._of_analysis("Horizon"))
        self._put(f"C{_ANALYSIS}", *self._of_analysis("Method"), align=beside)
        self._put(f"C{_DISTRIBUTION}", *self._of_analysis("Models"), align=beside)
        formula, draws = self._of_analysis("Draws")
        self._put(f"C{_DRAW}", f'"of "&{formula}', f"of {draws}", align=beside)

    def write_assumptions(self) -> None:
        """Write the input cells for the assumptions.

        An empty input cell stands for the chosen analysis's own value, so no value is lost by changing another.
        """
        self._heads(_ASSUMPTIONS, {"A": "Assumption", "B": "Your value", "C": "As planned", "D": "In use"})
        for row, head, label in (
            (_FROM, "Waning from", f"Waning starts ({self._unit})"),
            (_TO, "Waning to", f"Waning ends ({self._unit})"),
            (_FLOOR, "Life table", "Use the life table (yes or no)"),
            (_CURE, "Cured after", f"Cured after ({self._unit})"),
            (_RATE, "Discount rate", "Annual discount rate (0.035 is 3.5%)"),
        ):
            self._label({row: label})
            number = DataValidation(type="custom", formula1=f'OR(ISNUMBER(B{row}),B{row}="none")', allow_blank=True)
            self._input(
                row, DataValidation(type="list", formula1='"yes,no"', allow_blank=True) if row == _FLOOR else number
            )
            self._put(f"C{row}", *self._of_analysis(head))
            self._put(f"D{row}", f'IF(B{row}="",C{row},B{row})', self._analysis[head])

    def write_lookup(self) -> None:
        """Write where the choices lie in the lists, and the assumptions as numbers."""
        lookup, put, choice = self._lookup, self.formulae.put, self._choice
        model, steps = f'{_CHOSEN}&"|"&Survival!$B${_DISTRIBUTION}', self._column("Kaplan-Meier", "Key")
        counts = Counter(row[0] for row in self._listings["Kaplan-Meier"].rows)
        population: tuple[str, float] = "0", 0
        if listing := self._listings.get(POPULATION_SHEET):
            names, heads = list(listing.heads[2:]), f"$C$1:${get_column_letter(len(listing.heads))}$1"
            place = names.index(choice.analysis) + 1 if choice.analysis in names else 0
            population = f"IFERROR(MATCH({_CHOSEN},'{POPULATION_SHEET}'!{heads},0),0)", place

        def number(row: int, head: str, otherwise: float) -> tuple[str, float]:
            cell, value = f"Survival!$D${row}", self._analysis[head]
            formula = f'IF(AND({_LOOKUP["problem"]}="",ISNUMBER({cell})),{cell},{otherwise:G})'
            return formula, otherwise if isinstance(value, str) else value

        rows: dict[str, list[tuple[str, str | float]]] = {
            "Row of the analysis": [(f"MATCH({_CHOSEN},{self._column('Analyses', 'Analysis')},0)", self._place)],
            "Number of the distribution": [
                (f"MATCH(Survival!$B${_DISTRIBUTION},{_LIST},0)", list(DISTRIBUTIONS).index(choice.model.name) + 1)
            ],
            "Row of each arm's fit": [
                (f'IFERROR(MATCH({model}&"|{side}",{self._column("Parameters", "Key")},0),0)', place)
                for side, (place, _) in zip(_ARMS.values(), self._fits, strict=True)
            ],
            "Row of the draw": [
                (f'IFERROR(MATCH({model}&"|"&Survival!$B${_DRAW},{self._column("Draws", "Draw key")},0),0)', 0)
            ],
            "Each arm's Kaplan-Meier steps": [
                (f'SUMPRODUCT(--({steps}={_CHOSEN}&"|{side}"))', counts[f"{choice.analysis}|{side}"])
                for side in _ARMS.values()
            ],
            "Column of the general population": [population],
            "Problem with the assumptions": [(_problem(f"MAX({self._column('Analyses', 'Horizon')})"), "")],
            "Waning starts": [number(_FROM, "Waning from", NEVER)],
            "Waning ends": [number(_TO, "Waning to", NEVER)],
            "Cured after": [number(_CURE, "Cured after", NEVER)],
            "The life table is used": [(f'IF(Survival!$D${_FLOOR}="yes",1,0)', int(population[1] > 0))],
            "Discount rate": [number(_RATE, "Discount rate", 0)],
        }
        for row, (label, cells) in enumerate(rows.items(), 1):
            lookup.cell(row, 1, label)
            for column, cell in zip(_ARMS, cells, strict=False):
                put(lookup, f"{column}{row}", *cell)
        for row, name in enumerate(("Distributions", *DISTRIBUTIONS), len(rows) + 2):
            lookup.cell(row, 1, name)
        self._corners = 2 * max(counts.values())
        self._write_corners()
        for letter in "AEFGH":
            lookup.column_dimensions[letter].width = 32 if letter == "A" else 22
        lookup.protection.sheet = True

    def _write_corners(self) -> None:
        """Write the Kaplan-Meier steps as the corners that a chart needs."""
        listing, keys = self._listings["Kaplan-Meier"], self._column("Kaplan-Meier", "Step key")
        for letters, (column, side) in zip(("EF", "GH"), _ARMS.items(), strict=True):
            rows = [row for row in listing.rows if row[0] == f"{self._choice.analysis}|{side}"]
            for offset, (letter, head) in enumerate(zip(letters, ("Time", "Survival"), strict=True)):
                self._lookup[f"{letter}1"], values = (
                    f"{side.capitalize()} {head.lower()}",
                    self._column(listing.name, head),
                )
                for corner in range(self._corners):
                    step = (corner + 1 - offset) // 2
                    formula = f'INDEX({values},MATCH({_CHOSEN}&"|{side}|"&MIN({step},${column}$5-1),{keys},0))'
                    value = rows[min(step, len(rows) - 1)][list(listing.heads).index(head)]
                    self.formulae.put(self._lookup, f"{letter}{corner + 2}", formula, value)

    def _status(self, column: str) -> str:
        fitted, problem = self._of_fit("Status", column), _LOOKUP["problem"]
        cases = {
            f"Lookup!${column}$3=0": '"NE: the plan does not have this distribution"',
            f'{fitted}<>"Fitted"': fitted,
            f'{problem}<>""': f'"NE: "&{problem}',
        }
        if column == "C":
            cases[f'AND({_LOOKUP["to"]}<{NEVER:G},B{_STATUS}<>"Fitted")'] = '"NE: waning needs the control arm\'s fit"'
        cases |= {
            f"$B${_DRAW}=0": '"Fitted"',
            f"{_LOOKUP['draw']}=0": '"NE: there is no such draw"',
            f"ISBLANK({self._of_draw('Parameter 1', column)})": '"NE: the fit failed in this draw"',
        }
        return _first_of(cases, '"Fitted"')

    def write_fit(self) -> None:
        for arm, (column, side) in enumerate(_ARMS.items()):
            fit = self._fits[arm][1]
            self._put(f"{column}{_NAMES}", *self._of_analysis(f"{side.capitalize()} arm"))
            self._put(f"{column}{_STATUS}", self._status(column), fit["Status"])
            drawn = {_PLANNED: "Mean"} | {_PARAMETER + n: f"Parameter {n + 1}" for n in range(MOST_PARAMETERS)}
            for row, head in (drawn | {_KNOT + n: f"Knot {n} (log time)" for n in range(MOST_KNOTS)}).items():
                own = self._of_fit(head, column)
                value = f"IF($B${_DRAW}=0,{own},{self._of_draw(head, column)})" if row in drawn else own
                shown = "0.0000" if row == _PLANNED else "General"
                self._put_if_fitted(arm, row, f'IF(ISBLANK({own}),"",{value})', fit[head], shown)
        names = f'IF({_LOOKUP["fit"]}=0,"",{self._of_fit("Names", "B")})'
        for place, name in enumerate(
            [*self._fits[0][1]["Names"].split(", "), *[""] * MOST_PARAMETERS][:MOST_PARAMETERS]
        ):
            formula = f'TRIM(MID(SUBSTITUTE({names},",",REPT(" ",50)),{50 * place + 1},50))'
            label = f"Parameter {place + 1}  "
            self._put(f"A{_PARAMETER + place}", f'"{label}"&{formula}', label + name, align=_LEFT)
            self._label({_KNOT + place: f"Knot {place} (log time)"})
        self._heads(_NAMES, {"A": f"Results ({self._unit})", "D": "Difference"})
        labels = ("Status", "Mean up to the horizon", "Discounted mean", "Mean by trapezoids over the cycles")
        self._label(dict(enumerate((*labels, "Mean as planned, from the run"), _STATUS)))
        self.sheet.row_dimensions[_STATUS].height = 45
        for row, (head, lines) in enumerate((("Scope", 2), ("Uncertainty", 2), ("Warnings", 7)), _NOTES):
            self._label({row: head})
            self._put(f"B{row}", *self._of_analysis(head), align=Alignment(vertical="top", wrap_text=True))
            self.sheet.merge_cells(f"B{row}:N{row}")
            self.sheet.row_dimensions[row].height = 15 * lines

    def _inputs(self) -> Inputs:
        names = {f"p{place + 1}": _PARAMETER + place for place in range(MOST_PARAMETERS)}
        names |= {f"k{place}": _KNOT + place for place in range(MOST_KNOTS)}
        population, last_step = "", 1
        if listing := self._listings.get(POPULATION_SHEET):
            cells = f"'{listing.name}'!$C$2:${get_column_letter(len(listing.heads))}${len(listing.rows) + 1}"
            population = f"INDEX({cells},MATCH({{}},{self._column(listing.name, 'Step')},0),{_LOOKUP['population']})"
            last_step = len(listing.rows) - 1
        return Inputs(
            distribution=_LOOKUP["distribution"],
            status=[f"Survival!${column}${_STATUS}" for column in _ARMS],
            parameters=[{name: f"Survival!${column}${row}" for name, row in names.items()} for column in _ARMS],
            cycle=f"Survival!$B${_CYCLE}",
            horizon=f"Survival!$B${_HORIZON}",
            waning=(_LOOKUP["from"], _LOOKUP["to"]),
            cure=_LOOKUP["cure"],
            has_population=_LOOKUP["population"],
            floor=_LOOKUP["floor"],
            rate=_LOOKUP["rate"],
            population=population,
            last_step=last_step,
        )

    def write_curves(self, longest: float, cycles: int) -> None:
        """Write the curves of the chosen analysis.

        An analysis with a shorter horizon than the longest repeats its last time, which adds nothing to a mean.
        """
        plan, projection = self._choice.extrapolation.plan, self._choice.extrapolation.projection
        steps = Steps(self._workbook, self.formulae, self._inputs(), projection, self._choice.model.curves)
        times, first, last = np.minimum(np.arange(cycles + 1) * plan.cycle, plan.horizon), _HEAD + 1, _HEAD + 1 + cycles
        (means, discounted), survival = steps.write_grid(longest), steps.write_cycles(times)
        expected, factors = np.exp(-projection.of_population(times)), projection.discount_factor(times)
        for cycle, row in enumerate(range(first, last + 1)):
            self._put(f"A{row}", f"Cycles!{TIME}{cycle + 2}", times[cycle])
            for arm, column in enumerate(_ARMS):
                formula = f'IF({column}${_STATUS}<>"Fitted","NE",EXP(-Cycles!{EXTRAPOLATED[arm]}{cycle + 2}))'
                self._put(
                    f"{column}{row}",
                    formula,
                    survival[arm, cycle] if arm in self._choice.model.fitted else "NE",
                    "0.000000",
                )
            formula = f'IF({_LOOKUP["population"]}=0,"",EXP(-Cycles!{POPULATION}{cycle + 2}))'
            self._put(f"D{row}", formula, expected[cycle] if projection.population else "", "0.000000")
            self._put(f"E{row}", f"Cycles!{DISCOUNT}{cycle + 2}", factors[cycle], "0.000000")
        trapezoids = np.trapezoid(survival, times)
        for arm, column in enumerate(_ARMS):
            self._put(f"{column}{_HEAD}", f"{column}{_NAMES}", self._choice.extrapolation.arms[arm].name)
            self._put_if_fitted(arm, _MEAN, steps.mean(arm, discounted=False), means[arm], "0.0000")
            self._put_if_fitted(arm, _DISCOUNTED, steps.mean(arm, discounted=True), discounted[arm], "0.0000")
            self._put_if_fitted(arm, _TRAPEZOIDS, steps.trapezoids(arm, cycles), trapezoids[arm], "0.0000")
        planned = [fit["Mean"] for _, fit in self._fits]
        for row, values in enumerate((means, discounted, trapezoids, planned), _MEAN):
            gap = values[1] - values[0] if len(self._choice.model.fitted) == 2 else ""
            self._put(f"D{row}", f'IF(COUNT(B{row}:C{row})=2,C{row}-B{row},"")', gap, "0.0000")
        self._heads(_HEAD, {"A": f"Time ({self._unit})", "D": "General population", "E": "Discount factor"})

    def draw_chart(self, cycles: int) -> None:
        chart: Any = ScatterChart(scatterStyle="lineMarker")
        curves, corners, lines = (_HEAD + 1, _HEAD + 1 + cycles), (2, self._corners + 1), []
        for place, (side, colour) in enumerate((("Control", "D55E00"), ("Experimental", "0072B2"))):
            lines.append((f"{side}, extrapolated", self.sheet, 1, 2 + place, curves, colour, 22_000))
            lines.append((f"{side}, Kaplan-Meier", self._lookup, 5 + 2 * place, 6 + 2 * place, corners, colour, 8_000))
        if POPULATION_SHEET in self._listings:
            lines.append(("General population", self.sheet, 1, 4, curves, "7F7F7F", 12_000))
        for title, sheet, x, y, rows, colour, width in lines:
            xs, ys = (Reference(sheet, column, rows[0], column, rows[1]) for column in (x, y))
            series: Any = Series(ys, xs, title=title)
            series.marker.symbol, series.smooth = "none", False
            series.graphicalProperties.line.solidFill, series.graphicalProperties.line.width = colour, width
            chart.series.append(series)
        for axis, title in ((chart.x_axis, f"Time ({self._unit})"), (chart.y_axis, self._choice.probability)):
            axis.title, axis.delete, axis.scaling.min, axis.majorGridlines = title, False, 0, None
            axis.title.overlay, axis.number_format = False, "General"
            axis.numFmt.sourceLinked = False
        chart.y_axis.scaling.max, chart.legend.position, chart.width, chart.height = 1, "b", 18, 11.5
        self.sheet.add_chart(chart, f"F{_CYCLE}")


def _first_of(cases: Mapping[str, str], otherwise: str) -> str:
    """Return a formula for the value of the first condition that holds."""
    return "".join(f"IF({condition},{value}," for condition, value in cases.items()) + otherwise + ")" * len(cases)


def _problem(longest: str) -> str:
    """Return a formula for what is wrong with the assumptions in use, which is empty if nothing is."""
    start, end, floor, cure, rate = (f"Survival!$D${row}" for row in (_FROM, _TO, _FLOOR, _CURE, _RATE))
    numbers = ",".join(f'OR({own}="none",AND(ISNUMBER({own}),N({own})>=0))' for own in (start, end, cure, rate))
    cases = {
        f"NOT(AND({numbers}))": "each time and the discount rate must be none, or a number of at least 0",
        f"OR(ISNUMBER({start})<>ISNUMBER({end}),N({end})<N({start}))": "waning needs a start, and an end after it",
        f'AND({floor}<>"yes",{floor}<>"no")': "the use of the life table must be yes or no",
        f'AND({floor}="yes",{_LOOKUP["population"]}=0)': "this analysis has no life table",
        f'AND({floor}="no",ISNUMBER({cure}))': "a cure needs the life table",
        f"N({rate})>=0.5": "the discount rate must be below 0.5",
        f"Survival!$B${_HORIZON}>{longest}": "a longer horizon needs a new run",
    }
    return _first_of({condition: f'"{text}"' for condition, text in cases.items()}, '""')


def with_live_sheets(
    workbook: Workbook, listings: Mapping[str, Listing], choice: Choice, title: str, unit: str
) -> bytes:
    """Make the workbook's first sheet Survival, add the sheets of its calculation, and return the file."""
    sheets = _Sheets(workbook, listings, choice, unit)
    sheet, analyses = sheets.sheet, listings["Analyses"]
    horizons, lengths = (
        np.array([row[list(analyses.heads).index(own)] for row in analyses.rows]) for own in ("Horizon", "Cycle")
    )
    cycles = max(math.ceil((horizons / lengths).max() - 1e-9), 1)
    put_text(sheet, 1, 1, title).font = _BOLD
    sheet["A2"] = (
        "Choose in the shaded cells. Leave an assumption empty to use its planned value, or type none to remove it. "
        "The first choices are not a recommendation."
    )
    for letter, width in zip("ABCDE", (35, 20, 20, 19, 15), strict=True):
        sheet.column_dimensions[letter].width = width
    sheets.write_lookup()
    sheets.write_choices()
    sheets.write_assumptions()
    sheets.write_fit()
    sheets.write_curves(float(horizons.max()), cycles)
    sheets.draw_chart(cycles)
    sheet.sheet_properties.pageSetUpPr.fitToPage = True  # type: ignore[union-attr]
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    return sheets.formulae.saved()
