"""The table of exposure to the experimental drug."""

from __future__ import annotations

from collections.abc import Callable

from trialswitch.report.elements import Cell, Row, Table, number, single, with_bracket, with_limits
from trialswitch.report.wording import Wording
from trialswitch.results.run import DescribedEstimand

_SHARES = {
    "dosed": "Received the experimental drug",
    "undosed": "Randomised or switched to the drug, but received no dose",
    "interrupted": "Interrupted the drug at least once",
    "on_drug_at_end": "On the drug at the end of follow-up",
}


def exposure_tables(words: Wording, estimand: DescribedEstimand) -> list[Table]:
    """Return the table, or nothing if the plan reads no dosing records."""
    assert estimand.description is not None
    sheet = estimand.description.sheet
    arms = [arm for arm in estimand.description.cohorts if sheet.get("exposure", "n", arm)]
    if not arms:
        return []

    def row(key: str, label: str, cell: Callable[[str], Cell]) -> Row:
        return Row([label, *map(cell, arms)], key=key, why_ne="No patient in this arm received the drug.")

    def share(level: str) -> Callable[[str], Cell]:
        return lambda arm: with_bracket(*(sheet.get("exposure", name, arm, level) for name in ("n", "percent")))

    def quartiles(arm: str) -> Cell:
        return with_limits(*(sheet.get("time_on_drug", name, arm) for name in ("median", "q1", "q3")))

    def extremes(arm: str) -> Cell:
        return number(sheet.get("time_on_drug", "min", arm), after=","), number(sheet.get("time_on_drug", "max", arm))

    rows = [
        *(row(level, f"{label}, n (%)", share(level)) for level, label in _SHARES.items()),
        row("time_on_drug", f"Time on the drug ({words.unit}), median (Q1, Q3)", quartiles),
        row("range", f"Time on the drug ({words.unit}), minimum, maximum", extremes),
        row(
            "share",
            "Share of the arm's follow-up on the drug (%)",
            lambda arm: single(sheet.get("time_on_drug", "percent", arm)),
        ),
    ]
    note = (
        "Time on the drug is summarised for the patients who received it. It includes the first and the last day of "
        "each dosing period, and excludes interruptions and any time after the end of follow-up. Q1, Q3: quartiles."
    )
    heads = ["", *(f"{arm}\n(N={number(sheet.get('exposure', 'n', arm))})" for arm in arms)]
    title, widths = "Exposure to the experimental drug", [2.4] + [1.0] * len(arms)
    return [Table(key="exposure", title=title, heads=heads, rows=rows, widths=widths, footnotes=[note])]
