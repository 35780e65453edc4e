"""adam/: the rows of the outcome models as ADaM-shaped datasets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialswitch import limits
from trialswitch.checks.cohort import CheckedCohort
from trialswitch.errors import Finding, first_few
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.exports import transport
from trialswitch.exports.adam_items import INTERVALS, ITEMS, KEYS, LABELS, TIMES, write_sheets
from trialswitch.exports.subjects import one_row_each, strata
from trialswitch.exports.transport import LABEL_BYTES, NAME_BYTES, VALUE_BYTES, Item
from trialswitch.files import sha256
from trialswitch.plan.fields import variables_in
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import Results
from trialswitch.results.stats import TOTAL
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Variable

_RESERVED = {item.name for items in ITEMS.values() for item in items}


def unfit_values(
    study: str, analysis: Analysis, trial: Trial, cohorts: Mapping[str, CheckedCohort]
) -> Iterator[Finding]:
    """What no transport file can hold, so that it is refused before anything is computed."""

    def unfit(source: str, name: str, problem: str, subjects: Iterable[str] = ()) -> Finding:
        message = f"{problem}, which a transport file cannot hold. Change that, or leave `adam` out of --formats."
        return Finding("ADAM", "error", source, message, name, tuple(subjects))

    def is_long(text: str) -> bool:
        return len(text.encode()) > VALUE_BYTES

    everyone, source, long = trial.everyone, cohorts[TOTAL].adsl.source, f"A value is over {VALUE_BYTES} bytes long"
    endpoints = [name for own in cohorts.values() for name in (own.clock.endpoint.code, own.clock.endpoint.variable)]
    for key, texts in {
        "study.id": [study],
        "arms": trial.arm_names,
        "id": [analysis.id],
        "endpoint": endpoints,
    }.items():
        if any(map(is_long, texts)):
            yield unfit("the plan", key, long)
    if subjects := list(filter(is_long, everyone.subjects)):
        yield unfit(source, "USUBJID", long, subjects)
    for name in (
        variables_in(analysis.method.options.strata + analysis.method.options.covariates)
        if isinstance(analysis.method, Method)
        else ()
    ):
        variable = everyone.variable(name)
        if variable.levels is None:
            size = np.abs(variable.values)
            wrong = (size > transport.LARGEST) | ((size > 0) & (size < transport.SMALLEST))
        else:
            wrong = np.isin(variable.values, [code for code, level in enumerate(variable.levels) if is_long(level)])
        if wrong.any():
            problem = long if variable.levels else "A number is extremely large or small"
            yield unfit(source, name, problem, everyone.subjects[wrong])


def _short_name(text: str, taken: Iterable[str]) -> str:
    """In capitals if it fits. Otherwise it ends in a hash, so that it does not depend on what else is run."""
    name, salt, used = text.upper(), "", set(taken)
    stem = re.sub("^[^A-Z]+|[^A-Z0-9]", "", name)[:4] or "X"
    while name in used or not re.fullmatch(f"[A-Z][A-Z0-9_]{{0,{NAME_BYTES - 1}}}", name):
        name, salt = f"{stem}_{sha256((text + salt).encode())[:3].upper()}", salt + "+"
    return name


class _Dataset:
    def __init__(self, name: str, notes: dict[str, None]) -> None:
        self.name, self.parts, self._notes = name, list[pd.DataFrame](), notes
        self.items = {item.name: item for item in ITEMS[name]}
        self._names: dict[tuple[str, bool, str], str] = {}

    def name_of(self, variable: Variable, origin: Any, derivation: str) -> str:
        """Adds the variable, if it is new. One that is a number here and a category there gets two names."""
        key = variable.name, variable.levels is None, origin
        if key not in self._names:
            name = self._names[key] = _short_name(variable.name, {*self.items, *_RESERVED})
            label = variable.label or variable.name
            if name != variable.name.upper():
                self._notes[f"{variable.name} is called {name} in {self.name}."] = None
            if len(label.encode()) > LABEL_BYTES:
                derivation += f" Its whole label: {label}"
                label = label.encode()[: LABEL_BYTES - 3].decode(errors="ignore") + "..."
                self._notes[f"The label of {name} is cut to {LABEL_BYTES} bytes; variables.xlsx has it whole."] = None
            self.items[name] = Item(name, label, "double" if key[1] else "string", origin, derivation)
        return self._names[key]

    def frame(self) -> pd.DataFrame:
        frame = pd.concat(self.parts, ignore_index=True)
        frame = frame.sort_values(["USUBJID", "PARAMCD", *["ASTART"] * ("ASTART" in self.items), "AVAL"], kind="stable")
        frame["ASEQ"] = frame.groupby("USUBJID").cumcount() + 1
        columns = {
            name: frame[name].fillna("") if item.type == "string" else frame[name].astype(float)
            for name, item in self.items.items()
        }
        return pd.DataFrame(columns).reset_index(drop=True)


def write_adam(folder: Path, results: Results, cohorts: Mapping[str, Mapping[str, CheckedCohort]]) -> list[Finding]:
    """Returns a warning for whatever was left out, renamed or shortened."""
    (folder := folder / "adam").mkdir()
    notes, codes = dict[str, None](), dict[str, str]()
    datasets = {name: _Dataset(name, notes) for name in ITEMS}
    parameters: list[list[str | int]] = [["Dataset", "PARAMCD", "PARAM", "Analysis", "Method", "Derivation", "Model"]]
    for result in results.analyses:
        if obstacle := _obstacle(result, sum(len(part) for own in datasets.values() for part in own.parts)):
            notes[f"{result.id} is in neither dataset: {obstacle}"] = None
            parameters.append(["None", "", "", result.id, result.analysis.plan.method, obstacle, ""])
            continue
        assert result.trial and result.method
        whole = one_row_each(result.trial, result.rows)
        is_plain = whole and whole.weight is None and (whole.start is None or not whole.start.any())
        dataset, code = datasets[TIMES if is_plain else INTERVALS], _short_name(result.id, codes.values())
        codes[result.id], unit = code, results.presentation.unit
        name = result.label if f"[{result.id}]" in result.label else f"{result.label} [{result.id}]"
        param = f"{results.estimand_of(result).endpoint}: {name}" + f" ({unit})" * bool(unit)
        title = param if len(param.encode()) <= VALUE_BYTES else result.id
        if title != param:
            notes[f"The PARAM of {code} would be over {VALUE_BYTES} bytes, so it is the analysis's id."] = None
        columns, model = _columns(dataset, result, cohorts[result.id], results.presentation.days_per_unit)
        fixed = {"STUDYID": results.plan.study.id, "PARAMCD": code, "PARAM": title, "AVALU": (unit or "").upper()}
        dataset.parts.append(pd.DataFrame(columns | fixed | {"ANLID": result.id}))
        estimator, options = result.method.estimator, result.method.options.model_dump(mode="json")
        chosen = "; ".join(f"{key}: {value}" for key, value in options.items() if value not in (None, []))
        derivation = f"{estimator.title}, version {estimator.version}. {estimator.strategy}. Options: {chosen}."
        parameters.append([dataset.name, code, param, result.id, estimator.name, derivation, model])
    variables: list[list[str | int]] = [["Dataset", "Variable", "Label", "Type", "Length", "Origin", "Derivation"]]
    for dataset in (own for own in datasets.values() if own.parts):
        frame, items, path = dataset.frame(), list(dataset.items.values()), folder / dataset.name.lower()
        label, keys = LABELS[dataset.name], KEYS[dataset.name]
        transport.write_transport(path.with_suffix(".xpt"), label, items, frame)
        transport.write_dataset_json(path.with_suffix(".json"), label, items, frame, results.plan.study.id, keys)
        for item in items:
            size = transport.length(frame[item.name]) if item.type == "string" else 8
            variables.append([dataset.name, item.name, item.label, item.type, size, item.origin, item.derivation])
        texts = {own.name: [own.label, *(frame[own.name].unique() if own.type == "string" else ())] for own in items}
        if foreign := [name for name, own in texts.items() if not all(map(str.isascii, own))]:
            notes[f"{first_few(foreign)} of {dataset.name} go beyond ASCII. Read the transport file as UTF-8."] = None
    write_sheets(folder / "variables.xlsx", {"Variables": variables, "Parameters": parameters})
    return [Finding("ADAM", "warning", "adam/", note) for note in notes]


def _obstacle(result: AnalysisResult, so_far: int) -> str:
    if not result.rows:
        return "it failed." if result.failure else "its estimator gives no rows."
    if len(result.rows) > 1:
        return f"it pools {len(result.rows)} imputed datasets, which are in data/."
    if so_far + len(result.rows[0]) > limits.ADAM_ROWS:
        return f"they would have over {limits.ADAM_ROWS:,} rows. Its rows are in data/."
    return ""


def _columns(
    dataset: _Dataset, result: AnalysisResult, cohorts: Mapping[str, CheckedCohort], days: float
) -> tuple[dict[str, Any], str]:
    """With the Cox model that gives the analysis's hazard ratio from them."""
    assert result.trial and result.method
    trial, options, (rows,) = result.trial, result.method.options, result.rows
    everyone, who = trial.everyone, rows.subject
    subjects = everyone.subjects
    columns: dict[str, Any] = {
        "USUBJID": subjects[who],
        "COHORT": np.array(["TRIAL", "EXTERNAL"], dtype=object)[(who >= len(trial)) * 1],
        "TRTP": np.array(trial.arm_names, dtype=object)[rows.arm],
        "TRTPN": rows.arm,
        "STRATUM": strata(trial, result.rows, options)[rows.represented],
        "ASTART": 0.0 if rows.start is None else rows.start / days,
        "AVAL": rows.stop / days,
        "CNSR": ~rows.event,
        "WEIGHT": 1.0 if rows.weight is None else rows.weight,
        "STANDFOR": np.where(rows.represented == who, "", subjects[rows.represented]),
        "OBSAVAL": everyone.time[who] / days,
        "OBSCNSR": ~everyone.event[who],
    }
    # `row` counts through the trial's subjects and then the external cohort's.
    sources = pd.concat([_source(cohorts[group]) for group in sorted(cohorts, key=lambda group: group != TOTAL)])
    columns |= {name: sources[name].to_numpy()[everyone.row[who]] for name in sources.columns}
    terms, names = [], {}
    for number, (term, values) in enumerate(rows.terms.items(), 1):
        variable = Variable(f"TERM{number}", f"Time-Varying Term {number}", values)
        name = dataset.name_of(variable, "Derived", "A further term of the outcome model; see Parameters.")
        columns[name] = values
        terms.append(f"{name} ({term})")
    for own in variables_in(options.strata + options.covariates):
        variable = everyone.variable(own)
        names[own] = dataset.name_of(variable, "Predecessor", f"The baseline value of {own}, as the plan defines it.")
        values = variable.values[rows.represented]
        levels = variable.levels
        columns[names[own]] = values if levels is None else np.array(levels, dtype=object)[values.astype(np.int64)]
    terms += ["*".join(names[own] for own in term.split("*")) for term in options.covariates]
    weighted = ", from ASTART to AVAL, weighted by WEIGHT and clustered by USUBJID" * (dataset.name == INTERVALS)
    return columns, f"Cox model of {', '.join(['TRTPN', *terms])}, by STRATUM, with ties: {options.ties}{weighted}."


def _source(cohort: CheckedCohort) -> pd.DataFrame:
    endpoint = cohort.clock.endpoint
    has_sequence = endpoint.is_in_adtte and "ASEQ" in endpoint.records
    return pd.DataFrame(
        {
            "SRCDOM": "ADTTE" if endpoint.is_in_adtte else "ADSL",
            "SRCVAR": endpoint.variable,
            "SRCPARCD": endpoint.code * endpoint.is_in_adtte,
            "SRCSEQ": endpoint.records.parsed_numbers("ASEQ").values if has_sequence else np.nan,
        },
        index=range(len(cohort.adsl)),
    )
