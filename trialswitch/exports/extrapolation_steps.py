"""The sheets Grid and Cycles of extrapolation.xlsx, which repeat `Projection` in formulae.

Grid accumulates each arm's hazard over short steps. Cycles goes on from the last step before each cycle's time, so the
curves do not depend on the length of a cycle.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font

from trialswitch.exports.stored_values import Formulae
from trialswitch.kernels.compiler import Floats, Matrix
from trialswitch.kernels.distributions import DISTRIBUTIONS, GeneralisedGamma
from trialswitch.kernels.extrapolation import (
    DEAD,
    STEPS_PER_YEAR,
    TINY,
    Arms,
    Projection,
    fitted_cumulative_hazards,
    simpson,
    standard_edges,
)

NEVER = 1e99
"""The time of an assumption that is not made."""
TIME, FITTED, POPULATION, RETAINED, EXTRAPOLATED, DISCOUNT, STEP = "B", "DE", "F", "G", "HI", "J", "K"
_HEADS = (
    "Control arm: fitted cumulative hazard",
    "Experimental arm: fitted cumulative hazard",
    "General population: cumulative hazard",
    "Weight of the experimental arm's own hazard in the step",
    "Control arm: extrapolated cumulative hazard",
    "Experimental arm: extrapolated cumulative hazard",
    "Discount factor",
    "Step of the general population",
)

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


_SURVIVAL |= {f"spline{inner}": _spline(inner) for inner in (1, 2, 3)}
_ANY_SURVIVAL = ",".join(_SURVIVAL[name] for name in DISTRIBUTIONS)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The addresses of the cells that the steps read. `parameters` has each arm's, by their names in the formulae.

    `population` is a formula for the general population's survival at the step {}. It is empty if there is no such
    sheet, and `last_step` is that sheet's last one.
    """

    distribution: str
    status: Sequence[str]
    parameters: Sequence[Mapping[str, str]]
    cycle: str
    horizon: str
    waning: tuple[str, str]
    cure: str
    has_population: str
    floor: str
    rate: str
    population: str
    last_step: int


class Steps:
    """Writes both sheets. `projection` and `curves` are those of the first choice, whose values are stored."""

    def __init__(
        self, workbook: Workbook, formulae: Formulae, inputs: Inputs, projection: Projection, curves: Arms
    ) -> None:
        self._workbook, self._put, self._inputs = workbook, formulae.put, inputs
        self._projection, self._curves = projection, curves

    def _sheet(self, title: str, heads: Sequence[str]) -> Any:
        sheet = self._workbook.create_sheet(title)
        sheet.append([*heads, *_HEADS])
        for cell in sheet[1]:
            cell.font, cell.alignment = Font(name="Calibri", size=11, bold=True), Alignment(wrap_text=True)
            sheet.column_dimensions[cell.column_letter].width = 21
        # Each row reads another, so sorting must be refused. There is no password.
        sheet.freeze_panes, sheet.protection.sheet, sheet.row_dimensions[1].height = "A2", True, 48
        return sheet

    def write_grid(self, longest: float) -> Matrix:
        """Write Grid for horizons up to `longest`. Return each arm's mean, and then each arm's discounted mean."""
        sheet, inputs = self._sheet("Grid", ("Panel edges, unsorted", "Time", "Weight in Simpson's rule")), self._inputs
        projection, fixed = self._projection, standard_edges(longest, self._projection.year)
        cure = NEVER if projection.cured_after is None else projection.cured_after
        moving = [projection.horizon, *(projection.waning or (NEVER, NEVER)), cure]
        for row, edge in enumerate(fixed.tolist(), 2):
            sheet.cell(row, 1, edge)
        for row, (cell, edge) in enumerate(zip((inputs.horizon, *inputs.waning, inputs.cure), moving, strict=True)):
            self._put(sheet, f"A{len(fixed) + 2 + row}", f"MIN({cell},{inputs.horizon})", min(edge, projection.horizon))
        rule = simpson(np.sort(np.minimum(np.r_[fixed, moving], projection.horizon)), projection.horizon)
        self._times, self._last_row = rule.times, len(rule.times) + 1
        for row, (time, weight) in enumerate(zip(rule.times.tolist(), rule.weights.tolist(), strict=True), 2):
            before, after = f"B{max(row - 1, 2)}", f"B{min(row + 1, self._last_row)}"
            of_edge = f"MIN(SMALL($A$2:$A${len(fixed) + 5},{row // 2}),{inputs.horizon})"
            self._put(sheet, f"B{row}", f"({before}+{after})/2" if row % 2 else of_edge, time)
            self._put(sheet, f"C{row}", f"({after}-{before})*{2 if row % 2 else 1}/3", weight)
        earlier = np.r_[0, rule.times[:-1]]
        hazards = self._write_steps(
            sheet, rule.times, earlier, lambda column, row: f"{column}{row - 1}" if row > 2 else "0"
        )
        weights = (rule.weights, rule.weights * projection.discount_factor(rule.times))
        return np.array([np.exp(-hazards) @ own for own in weights])

    def on_grid(self, column: str) -> str:
        return f"Grid!${column}$2:${column}${self._last_row}"

    def mean(self, arm: int, *, discounted: bool) -> str:
        factor = f",{self.on_grid(DISCOUNT)}" * discounted
        return f"SUMPRODUCT({self.on_grid('C')},EXP(-{self.on_grid(EXTRAPOLATED[arm])}){factor})"

    @staticmethod
    def trapezoids(arm: int, cycles: int) -> str:
        starts, ends = (f"Cycles!{{0}}{first}:{{0}}{first + cycles - 1}" for first in (2, 3))
        heights = f"EXP(-{starts})+EXP(-{ends})".format(EXTRAPOLATED[arm])
        return f"SUMPRODUCT({ends.format(TIME)}-{starts.format(TIME)},{heights})/2"

    def write_cycles(self, times: Floats) -> Matrix:
        """Write Cycles, after Grid. Return each arm's survival at the `times` of the first choice's cycles."""
        sheet, inputs = self._sheet("Cycles", ("Cycle", "Time", "Last row of Grid by then")), self._inputs
        places = self._times.searchsorted(times, "right")
        for row, (time, place) in enumerate(zip(times.tolist(), places.tolist(), strict=True), 2):
            sheet.cell(row, 1, row - 2)
            self._put(sheet, f"B{row}", f"MIN(A{row}*{inputs.cycle},{inputs.horizon})", time)
            self._put(sheet, f"C{row}", f"MATCH(B{row},{self.on_grid(TIME)},1)", place)
        earlier = self._times[places - 1]
        return np.exp(-self._write_steps(sheet, times, earlier, lambda own, row: f"INDEX({self.on_grid(own)},C{row})"))

    def _write_steps(self, sheet: Any, times: Floats, earlier: Floats, before: Callable[[str, int], str]) -> Matrix:
        """Write the columns that both sheets have. `before` refers to a column at the start of a row's step."""
        projection, curves = self._projection, self._curves
        with np.errstate(all="ignore"):
            found = fitted_cumulative_hazards(curves, times), projection.along(curves, self._times, times)[1]
        fitted, extrapolated = (np.nan_to_num(np.minimum(own[:, 0], DEAD)) for own in found)
        step = np.minimum(times / projection.year * STEPS_PER_YEAR + 1e-9, self._inputs.last_step - 1) // 1
        retained, factor = projection.retained((earlier + times) / 2), projection.discount_factor(times)
        columns = np.vstack((fitted, projection.of_population(times), retained, extrapolated, factor, step))
        for row, values in enumerate(columns.T.tolist(), 2):
            formulae = self._formulae(row, {own: before(own, row) for own in TIME + FITTED + POPULATION + EXTRAPOLATED})
            for column, formula, value in zip("DEFGHIJK", formulae, values, strict=True):
                self._put(sheet, f"{column}{row}", formula, value)
        return np.asarray(extrapolated)

    def _formulae(self, row: int, before: Mapping[str, str]) -> list[str]:
        inputs, time, step = self._inputs, f"$B{row}", f"{STEP}{row}"
        (start, end), middle = inputs.waning, f"({before[TIME]}+{time})/2"
        years = f"{time}/{self._projection.year!r}"
        fitted = [
            f'IF(OR({status}<>"Fitted",{time}=0),0,MIN({DEAD},-LN(MAX({TINY:G},'
            f"CHOOSE({inputs.distribution},{_ANY_SURVIVAL.format(t=time, **cells)})))))"
            for status, cells in zip(inputs.status, inputs.parameters, strict=True)
        ]
        reached, following = inputs.population.format(step), inputs.population.format(f"{step}+1")
        population = f"({years}*{STEPS_PER_YEAR}-{step})*LN({reached}/{following})-LN({reached})"
        control, experimental = (f"IF({own}{row}>={DEAD},{DEAD},{own}{row}-{before[own]})" for own in FITTED)
        waned = f"{RETAINED}{row}*{experimental}+(1-{RETAINED}{row})*{control}"
        floor = f"{inputs.floor}*({POPULATION}{row}-{before[POPULATION]})"
        extrapolated = [
            f'IF({status}<>"Fitted",0,MIN({DEAD},{before[own]}+IF({middle}>{inputs.cure},{floor},MAX({gain},{floor}))))'
            for status, own, gain in zip(inputs.status, EXTRAPOLATED, (control, waned), strict=True)
        ]
        return [
            *fitted,
            f"IF({inputs.has_population}=0,0,{population})" if inputs.population else "0",
            f"IF({middle}>={end},0,IF({middle}<={start},1,({end}-{middle})/({end}-{start})))",
            *extrapolated,
            f"(1+{inputs.rate})^(-{years})",
            f"MIN(INT({years}*{STEPS_PER_YEAR}+1E-9),{inputs.last_step - 1})",
        ]
