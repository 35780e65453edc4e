"""Where the analysis data come from: each key of `trial` and `external` in words, with the variables' own names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from trialswitch.plan.cohort import CohortPlan
from trialswitch.report.elements import Row, Table, heading
from trialswitch.report.estimands import title_of
from trialswitch.report.wording import Wording

_LABELS = {
    "adsl": "Subject-level dataset",
    "adtte": "Time-to-event dataset",
    "subject": "Patient identifier",
    "records": "Time-to-event records used",
    "origin": "Time origin",
    "longitudinal": "Datasets of time-varying covariates",
    "same_day": "Several values on one day",
    "derive": "Derived variables",
    "switch": "Treatment switch",
    "cutoff": "Data cut-off",
    "exposure": "Dosing periods",
    "exposure_end": "Last day on the experimental treatment",
    "cut_at": "Earlier data cut",
    "time_unit": "Unit of time in the data",
    "categorical": "Numeric variables analysed as categories",
    "missing": "Missing covariates",
    "schemas": "Sponsor's data checks",
    "rename": "Renamed variables",
    "time_zero": "Index date",
    "entry": "Entry into the database",
}
_VALUES = {
    ("missing", "error"): "None are allowed",
    ("missing", "exclude"): "The patient is excluded from each analysis that needs the value",
    ("time_zero", "baseline"): "Baseline, which corresponds to randomisation",
    ("time_zero", "progression"): "Progression",
}
_PARTS = {
    "paramcd": "the parameter",
    "date": "the date",
    "time": "the time in",
    "dataset": "the dataset",
    "where": "records where",
    "event": "an event where",
    "description": "events described as",
    "unit": "measured in",
    "variable": "the variable",
    "control": "the control arm is",
    "experimental": "the experimental arm is",
    "labels": "in this report,",
    "label": "called",
    "therapy": "the new treatment is in",
    "start": "periods start on",
    "end": "periods end on",
}
_ARMS = {"control": "counted in the control arm only", "both": "counted in both arms"}


def _part(key: str, text: str) -> str:
    return _ARMS[text] if key == "arms" and text in _ARMS else f"{_PARTS.get(key, f'{key}:')} {text}"


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(_part(key, text) for key, own in value.items() if (text := _in_words(own)))
    if isinstance(value, list):
        return ("\n" if any(isinstance(own, Mapping) for own in value) else ", ").join(map(_in_words, value))
    return "" if value is None else str(value)


def _keys(plan: CohortPlan | None) -> dict[str, str]:
    """Describe every key that is set. A key without a label of its own is still printed."""
    dumped = plan.model_dump(mode="json") if plan else {}
    if isinstance(dumped.get("endpoint"), str):
        dumped["endpoint"] = {"paramcd": dumped["endpoint"]}
    if plan and plan.population:
        dumped["population"] = str(plan.population)
    texts = {key: _VALUES.get((key, str(value))) or _in_words(value) for key, value in dumped.items()}
    return {key: text[0].upper() + text[1:] if text.startswith("the ") else text for key, text in texts.items() if text}


def definitions(words: Wording) -> Table:
    """Tabulate the first estimand's definitions in full, and for each other estimand those that differ."""
    rows, first = list[Row](), dict[str, dict[str, str]]()
    for estimand in (own for own in words.results.estimands if own.description):
        for name, cohort, plan in (
            ("trial", "Trial", estimand.trial),
            ("external", "External cohort", estimand.external),
        ):
            keys = _keys(plan)
            base = first.setdefault(name, keys) if keys else {}
            if base is not keys:
                keys = dict.fromkeys(base.keys() - keys.keys(), "Not used") | {
                    key: text for key, text in keys.items() if base.get(key) != text
                }
            if keys:
                title = f"{cohort}: changes for the estimand {title_of(words, estimand)}" if estimand.name else cohort
                rows.append(heading(title, name))
                labels = {key: _LABELS.get(key) or key.replace("_", " ").capitalize() for key in keys}
                rows += [Row([labels[key], text], True, key=name) for key, text in keys.items()]
    return Table(
        key="definitions",
        title="Source data and definitions",
        heads=["Item", "Definition"],
        rows=rows,
        widths=[1, 2.4],
        ruled=True,
        text_columns=2,
    )
