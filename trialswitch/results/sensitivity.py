"""The numbers that set an analysis beside its variations."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from trialswitch.estimator.binding import Analysis
from trialswitch.estimator.diagnostics import Kind
from trialswitch.estimator.rows import Rows
from trialswitch.messages import Key, Message, listing
from trialswitch.results.outcome_model import OUTCOME_MODEL
from trialswitch.results.stats import Sheet, Stat

SENSITIVITY, PARENT = "sensitivity", "sensitivity_parent"
EXTRAPOLATED = ("mean", "difference", "discounted_mean", "discounted_difference")
_LIMITS = ("", "_lower", "_upper")
_EFFECT: dict[str, Kind] = {
    **{f"hr{end}": "ratio" for end in _LIMITS},
    "log_hr": "number",
    "se": "number",
    "p_value": "p",
    **{f"psi{end}": "number" for end in _LIMITS},
}


@dataclass(frozen=True)
class Variation:
    """What is kept of an analysis that was rerun with a change. `weights` is their range, if it has any."""

    analysis: Analysis
    sheet: Sheet
    warnings: Sequence[str]
    extrapolation_warnings: Sequence[str]
    failure: str | None
    weights: tuple[float, float] | None

    @property
    def level(self) -> str:
        return self.analysis.change.name if self.analysis.change else ""

    def news(self, said: Collection[str], label: str = "") -> list[str]:
        """Return its failure or its warnings, except those already said of its parent, each naming the change.

        Their advice is left out, because a sensitivity analysis makes its choices on purpose.
        """
        assert self.analysis.change is not None
        keys = ("with ", listing([Key(*pair) for pair in self.analysis.change.typed]))
        name = ("The sensitivity analysis ", f"“{label}”" if label else keys)
        opening = (name, " is not estimable. " if self.failure else " has a warning. ")
        texts = [self.failure] if self.failure else [*self.warnings, *self.extrapolation_warnings]
        messages = [Message.of(text) for text in texts if text not in said]
        return [Message((opening, own.finding), own.consequence) for own in messages]


def weight_range(sheet: Sheet, completed: Sequence[Rows]) -> tuple[float, float] | None:
    """Return the smallest and largest weight: as the method reports them, or else those of the outcome model."""
    smallest, largest = (
        [row.stat for row in sheet.rows if (row.variable, row.stat_name) == ("diagnostic", name)]
        for name in ("weight_min", "weight_max")
    )
    if not (smallest and largest):
        weights = [rows.weight for rows in completed if rows.weight is not None]
        smallest, largest = [float(own.min()) for own in weights], [float(own.max()) for own in weights]
    return (min(smallest), max(largest)) if smallest else None


def record_sensitivity(sheet: Sheet, parent: Variation, variations: Sequence[Variation]) -> None:
    """Copy the variations' results into the parent's sheet. The parent's own stand beside them, under PARENT."""
    # Recensoring shortens follow-up, so each analysis's own horizon would give means that cannot be compared.
    horizons = [own.sheet.levels("rmst_at") for own in (parent, *variations) if own.sheet.get("rmst", "tau")]
    shared = [time for time in (horizons[0] if horizons else ()) if all(time in own for own in horizons)]
    taus = {own.sheet.value("rmst", "tau") for own in (parent, *variations) if own.sheet.get("rmst", "tau")}
    horizon = None if len(taus) == 1 or not shared else shared[-1]
    days = sheet.presentation.days_per_unit
    for own in (parent, *variations):
        for name, value, kind, group in list(_results(own, horizon)):
            variable = PARENT if own is parent else SENSITIVITY
            sheet.add(variable, name, value * days if kind == "time" else value, kind, group, own.level)


def _results(own: Variation, horizon: str | None) -> Iterator[tuple[str, float, Kind, str]]:
    """Yield each result's name, value, kind and group."""
    sheet, rows = own.sheet, own.sheet.rows
    yield from (
        (name, sheet.value("effect", name), kind, "") for name, kind in _EFFECT.items() if sheet.get("effect", name)
    )
    for name in ("aic", "bic"):
        if values := [row.stat for row in _of_compared_models(own, rows) if row.stat_name == name]:
            yield name, math.fsum(values), "size", ""
    if own.weights:
        yield from (
            (name, value, "number", "") for name, value in zip(("weight_min", "weight_max"), own.weights, strict=True)
        )
    for row in rows:
        if row.variable == "rmst" and row.stat_name not in ("se", "p_value"):
            yield _mean_name("rmst", row), row.stat, "time", row.group
        elif row.variable == "rmst_at" and row.level == horizon:
            yield _mean_name("common_rmst", row), row.stat, "time", row.group
        elif row.variable.startswith("extrapolation:") and not row.level:
            # The limits of the undiscounted difference have always been plain "lower" and "upper".
            name = f"difference_{row.stat_name}" if row.stat_name in ("lower", "upper") else row.stat_name
            if name.removesuffix("_lower").removesuffix("_upper") in EXTRAPOLATED:
                yield f"{row.variable.partition(':')[2]}_{name}", row.stat, "time", row.group
    if horizon and not own.failure:
        yield "common_rmst_tau", float(horizon), "time", ""


def _mean_name(stem: str, row: Stat) -> str:
    if row.stat_name == "tau":
        return f"{stem}_tau"
    limit = f"_{row.stat_name}" if row.stat_name in ("lower", "upper") else ""
    return stem + "_difference" * (not row.group) + limit


def _of_compared_models(own: Variation, rows: Sequence[Stat]) -> list[Stat]:
    """Return the fit statistics of the models that the method names, or else those of the outcome model."""
    names = own.analysis.description.compared_models or (OUTCOME_MODEL,)
    return [row for row in rows if row.variable in names and not row.level]
