"""The formulae of extrapolation.xlsx, which read the workbook's other sheets.

No text of the user's is ever part of a formula. Only functions that Excel 2007 has are used, so that any spreadsheet
program can recalculate them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from openpyxl import Workbook
from openpyxl.chart import Reference, ScatterChart, Series
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from trialswitch.estimator.extrapolation import MOST_PARAMETERS
from trialswitch.kernels.distributions import DISTRIBUTIONS, GeneralisedGamma
from trialswitch.report.elements import Listing
from trialswitch.writers.excel import put_text

MOST_KNOTS = MOST_PARAMETERS
_ARMS = {"B": "control", "C": "experimental"}
_COLOURS = ("D55E00", "0072B2")
_BOLD, _INPUT = Font(name="Calibri", size=11, bold=True), PatternFill("solid", fgColor="FFF2CC")

# Rows of the sheet Survival.
_ANALYSIS, _DISTRIBUTION, _DRAW, _CYCLE, _HORIZON, _NAMES = 4, 5, 6, 7, 8, 10
_STATUS, _PARAMETER = 11, 12
_KNOT = _PARAMETER + MOST_PARAMETERS
_MEAN = _KNOT + MOST_KNOTS
_HEAD = _MEAN + 7

_W = "(LN({t})-{p1})/{p2}"
_INCOMPLETE = f"GAMMADIST(EXP(MIN({{p3}}*{_W},20))/{{p3}}^2,1/{{p3}}^2,1,TRUE)"
# Near zero, Wilson and Hilferty's approximation is exact to a millionth, and the incomplete gamma function is not.
_NEARLY_NORMAL = f"NORMSDIST(-{_W}*(1+{{p3}}*{_W}/6*(1+{{p3}}*{_W}/9))-{{p3}}/3)"
_SURVIVAL = {
    "exponential": "EXP(-{p1}*{t})",
    "weibull": "EXP(-EXP(MIN({p1}*LN({t}/{p2}),20)))",
    "gompertz": "EXP(-{p2}*IF(ABS({p1}*{t})<1E-8,{t},(EXP(MIN({p1}*{t},600))-1)/{p1}))",
    "loglogistic": "1/(1+EXP(MIN({p1}*LN({t}/{p2}),600)))",
    "lognormal": f"NORMSDIST(-{_W})",
    "gamma": "1-GAMMADIST({p2}*{t},{p1},1,TRUE)",
    "gengamma": (
        f"IF(ABS({{p3}})<{GeneralisedGamma.NEAR_ZERO},{_NEARLY_NORMAL},IF({{p3}}>0,1-{_INCOMPLETE},{_INCOMPLETE}))"
    ),
}


def _spline(inner: int) -> str:
    def cube(knot: int) -> str:
        return f"MAX(LN({{t}})-{{k{knot}}},0)^3"

    last, terms = inner + 1, ["{p1}+{p2}*LN({t})"]
    for knot in range(1, last):
        share = f"({{k{last}}}-{{k{knot}}})/({{k{last}}}-{{k0}})"
        terms.append(f"{{p{knot + 2}}}*({cube(knot)}-{cube(last)}-{share}*({cube(0)}-{cube(last)}))")
    return f"EXP(-EXP(MIN({'+'.join(terms)},20)))"


def _survival(column: str, time: str) -> str:
    cells = {f"p{place + 1}": f"${column}${_PARAMETER + place}" for place in range(MOST_PARAMETERS)}
    cells |= {f"k{place}": f"${column}${_KNOT + place}" for place in range(MOST_KNOTS)}
    formulae = _SURVIVAL | {f"spline{inner}": _spline(inner) for inner in (1, 2, 3)}
    choices = ",".join(formulae[name].format(t=time, **cells) for name in DISTRIBUTIONS)
    return f'=IF(${column}${_STATUS}<>"Fitted","NE",IF({time}=0,1,CHOOSE(Lookup!$B$2,{choices})))'


class _Sheets:
    def __init__(self, workbook: Workbook, listings: Mapping[str, Listing]) -> None:
        self._listings, self.sheet = listings, workbook.worksheets[0]
        self.sheet.title, self.lookup = "Survival", workbook.create_sheet("Lookup")

    def _column(self, name: str, head: str) -> str:
        listing = self._listings[name]
        letter = get_column_letter(list(listing.heads).index(head) + 1)
        return f"'{name}'!${letter}$2:${letter}${max(len(listing.rows), 1) + 1}"

    def _of_analysis(self, head: str) -> str:
        return f"INDEX({self._column('Analyses', head)},Lookup!$B$1)"

    def _of_fit(self, head: str, column: str) -> str:
        return f"INDEX({self._column('Parameters', head)},Lookup!${column}$3)"

    def _estimate_or_draw(self, column: str, head: str) -> str:
        drawn = f"INDEX({self._column('Draws', f'{_ARMS[column].capitalize()} {head.lower()}')},Lookup!$B$4)"
        value = f"IF($B${_DRAW}=0,{self._of_fit(head, column)},{drawn})"
        return f'=IF({column}${_STATUS}<>"Fitted","",IF(ISBLANK({self._of_fit(head, column)}),"",{value}))'

    def write_lookup(self) -> None:
        """Where the choices lie in the other sheets, and the Kaplan-Meier steps as the corners that a chart needs."""
        lookup, analysis, names = self.lookup, f'Survival!$B${_ANALYSIS}&""', f"$A$9:$A${8 + len(DISTRIBUTIONS)}"
        model, steps = f'{analysis}&"|"&Survival!$B${_DISTRIBUTION}', self._column("Kaplan-Meier", "Key")
        rows: dict[str, list[str]] = {
            "Analysis": [f"=MATCH({analysis},{self._column('Analyses', 'Analysis')},0)"],
            "Distribution": [f"=MATCH(Survival!$B${_DISTRIBUTION},{names},0)"],
            "Fit": [
                f'=IFERROR(MATCH({model}&"|{side}",{self._column("Parameters", "Key")},0),0)' for side in _ARMS.values()
            ],
            "Draw": [f"=IFERROR(MATCH({model},{self._column('Draws', 'Key')},0),0)+Survival!$B${_DRAW}-1"],
            "First step": [f'=MATCH({analysis}&"|{side}",{steps},0)' for side in _ARMS.values()],
            "Steps": [f'=SUMPRODUCT(--({steps}={analysis}&"|{side}"))' for side in _ARMS.values()],
        }
        for row in (
            *([name, *cells] for name, cells in rows.items()),
            [],
            ["Distributions"],
            *([name] for name in DISTRIBUTIONS),
        ):
            lookup.append(row)
        self.corners = 2 * max(Counter(row[0] for row in self._listings["Kaplan-Meier"].rows).values())
        for first, column in zip((5, 7), _ARMS, strict=True):
            for offset, head in enumerate(("Time", "Survival")):
                lookup.cell(1, first + offset, f"{_ARMS[column].capitalize()} {head.lower()}")
                for corner in range(self.corners):
                    step = f"${column}$5+MIN({(corner + 1 - offset) // 2},${column}$6-1)"
                    lookup.cell(corner + 2, first + offset, f"=INDEX({self._column('Kaplan-Meier', head)},{step})")
        for letter in "AEFGH":
            lookup.column_dimensions[letter].width = 22

    def write_choices(self, unit: str) -> None:
        sheet, first = self.sheet, self._listings["Parameters"].rows[0]
        labels = {
            _ANALYSIS: "Analysis",
            _DISTRIBUTION: "Distribution",
            _DRAW: "Bootstrap draw (0 is the estimate)",
            _CYCLE: f"Cycle ({unit})",
            _HORIZON: f"Horizon ({unit})",
        }
        for row, label in labels.items():
            sheet.cell(row, 1, label)
            sheet.cell(row, 2).alignment = Alignment(horizontal="right")
        lists = self._column("Analyses", "Analysis"), f"Lookup!$A$9:$A${8 + len(DISTRIBUTIONS)}"
        for row, value, choices in zip((_ANALYSIS, _DISTRIBUTION), first[1:3], lists, strict=True):
            put_text(sheet, row, 2, str(value)).number_format = "@"
            rule = DataValidation(type="list", formula1=choices, showErrorMessage=True)
            sheet.add_data_validation(rule)
            rule.add(f"B{row}")
        sheet.cell(_DRAW, 2, 0)
        rule = DataValidation(type="whole", operator="greaterThanOrEqual", formula1="0", showErrorMessage=True)
        sheet.add_data_validation(rule)
        rule.add(f"B{_DRAW}")
        for row in (_ANALYSIS, _DISTRIBUTION, _DRAW):
            sheet.cell(row, 2).fill = _INPUT
        for row, head in ((_CYCLE, "Cycle"), (_HORIZON, "Horizon")):
            sheet.cell(row, 2, f"={self._of_analysis(head)}")
        sheet.cell(_ANALYSIS, 3, f"={self._of_analysis('Method')}").alignment = Alignment(horizontal="left", indent=1)
        sheet.cell(_DRAW, 3, f'="of "&{self._of_analysis("Draws")}').alignment = Alignment(horizontal="left", indent=1)

    def write_fit(self, last: int) -> None:
        sheet, times = self.sheet, [f"$A${_HEAD + 1}:$A${last - 1}", f"$A${_HEAD + 2}:$A${last}"]
        for column, side in _ARMS.items():
            drawn = f"INDEX({self._column('Draws', f'{side.capitalize()} mean')},Lookup!$B$4)"
            status = (
                f'=IF(Lookup!${column}$3=0,"NE: not in the plan",'
                f'IF(OR($B${_DRAW}=0,{self._of_fit("Status", column)}<>"Fitted"),{self._of_fit("Status", column)},'
                f'IF($B${_DRAW}>{self._of_analysis("Draws")},"NE: there is no such draw",'
                f'IF(ISBLANK({drawn}),"NE: the fit failed in this draw","Fitted"))))'
            )
            ends = f"{column}{_HEAD + 1}:{column}{last - 1}+{column}{_HEAD + 2}:{column}{last}"
            fitted = f'=IF({column}${_STATUS}<>"Fitted","",{{}})'
            cells = {
                _NAMES: f"={self._of_analysis(f'{side.capitalize()} arm')}",
                _STATUS: status,
                _MEAN: self._estimate_or_draw(column, "Mean"),
                _MEAN + 1: fitted.format(f"SUMPRODUCT({times[1]}-{times[0]},{ends})/2"),
                _HEAD: f"={column}{_NAMES}",
            }
            for place in range(MOST_PARAMETERS):
                cells[_PARAMETER + place] = self._estimate_or_draw(column, f"Parameter {place + 1}")
                knot = self._of_fit(f"Knot {place} (log time)", column)
                cells[_KNOT + place] = fitted.format(f'IF(ISBLANK({knot}),"",{knot})')
            for row, formula in cells.items():
                sheet[f"{column}{row}"] = formula
                sheet[f"{column}{row}"].alignment = Alignment(horizontal="right", vertical="top", wrap_text=True)
        names = f'IF(Lookup!$B$3=0,"",{self._of_fit("Names", "B")})'
        for place in range(MOST_PARAMETERS):
            name = f'TRIM(MID(SUBSTITUTE({names},",",REPT(" ",50)),{50 * place + 1},50))'
            sheet.cell(_PARAMETER + place, 1, f'="Parameter {place + 1}  "&{name}')
            sheet.cell(_KNOT + place, 1, f"Knot {place} (log time)")
        for row, label in (
            (_STATUS, "Status"),
            (_MEAN, "Mean up to the horizon"),
            (_MEAN + 1, "Mean by trapezoids over the cycles"),
        ):
            sheet.cell(row, 1, label).alignment = Alignment(vertical="top")
        sheet.row_dimensions[_STATUS].height = 45
        for row, head, lines in ((_MEAN + 3, "Scope", 2), (_MEAN + 4, "Uncertainty", 2), (_MEAN + 5, "Warnings", 7)):
            sheet.cell(row, 1, head).alignment = Alignment(vertical="top")
            sheet.cell(row, 2, f"={self._of_analysis(head)}").alignment = Alignment(vertical="top", wrap_text=True)
            sheet.merge_cells(f"B{row}:N{row}")
            sheet.row_dimensions[row].height = 15 * lines

    def write_cycles(self, unit: str, last: int) -> None:
        """An analysis with a shorter horizon than the longest repeats its last time, which adds nothing to a mean."""
        sheet = self.sheet
        sheet.cell(_HEAD, 1, f"Time ({unit})").alignment = Alignment(horizontal="right")
        for cycle, row in enumerate(range(_HEAD + 1, last + 1)):
            sheet.cell(row, 1, f"=MIN({cycle}*$B${_CYCLE},$B${_HORIZON})")
            for column in _ARMS:
                sheet[f"{column}{row}"] = _survival(column, f"$A{row}")
                sheet[f"{column}{row}"].number_format = "0.000000"
        for cell in (*sheet[_NAMES][:3], *sheet[_HEAD][:3]):
            cell.font = _BOLD

    def draw_chart(self, unit: str, last: int) -> None:
        chart: Any = ScatterChart(scatterStyle="lineMarker")
        for place, (side, colour) in enumerate(zip(_ARMS.values(), _COLOURS, strict=True)):
            for name, sheet, x, y, rows, width in (
                ("fitted", self.sheet, 1, 2 + place, (_HEAD + 1, last), 22_000),
                ("Kaplan-Meier", self.lookup, 5 + 2 * place, 6 + 2 * place, (2, self.corners + 1), 8_000),
            ):
                xs, ys = (Reference(sheet, column, rows[0], column, rows[1]) for column in (x, y))
                series: Any = Series(ys, xs, title=f"{side.capitalize()}, {name}")
                series.marker.symbol, series.smooth = "none", False
                series.graphicalProperties.line.solidFill, series.graphicalProperties.line.width = colour, width
                chart.series.append(series)
        for axis, title in ((chart.x_axis, f"Time ({unit})"), (chart.y_axis, "Event-free probability")):
            axis.title, axis.delete, axis.scaling.min, axis.majorGridlines = title, False, 0, None
            axis.title.overlay, axis.number_format = False, "General"
            axis.numFmt.sourceLinked = False
        chart.y_axis.scaling.max, chart.legend.position, chart.width, chart.height = 1, "b", 18, 10.5
        self.sheet.add_chart(chart, f"E{_DISTRIBUTION}")


def write_live_sheets(workbook: Workbook, listings: Mapping[str, Listing], title: str, unit: str, cycles: int) -> None:
    """The workbook's first sheet becomes Survival, and its last Lookup."""
    sheets, last = _Sheets(workbook, listings), _HEAD + 1 + max(cycles, 1)
    sheet = sheets.sheet
    put_text(sheet, 1, 1, title).font = _BOLD
    sheet.cell(
        2,
        1,
        "Choose in the shaded cells; all else is calculated. The first choices are no recommendation. "
        "If cells are empty, enable editing.",
    )
    for letter, width in zip("ABCD", (34, 24, 24, 3), strict=True):
        sheet.column_dimensions[letter].width = width
    sheets.write_lookup()
    sheets.write_choices(unit)
    sheets.write_fit(last)
    sheets.write_cycles(unit, last)
    sheets.draw_chart(unit, last)
    sheet.sheet_properties.pageSetUpPr.fitToPage = True  # type: ignore[union-attr]
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    workbook.calculation.fullCalcOnLoad = True
