"""adam/: the rows of the outcome models as ADaM-shaped datasets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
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
from trialswitch.exports.adam_sources import covariate, has_own, identities
from trialswitch.exports.methods import describe_method
from trialswitch.exports.subjects import one_row_each, strata
from trialswitch.exports.transport import LABEL_BYTES, NAME_BYTES, VALUE_BYTES, Item
from trialswitch.files import sha256
from trialswitch.messages import Message
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import Results
from trialswitch.results.stats import TOTAL
from trialswitch.trial.cohort import Trial

_RESERVED = {item.name for items in ITEMS.values() for item in items}
_USUAL_ARMS = ("Control", "Experimental")


def unfit_values(
    study: str, analysis: Analysis, trial: Trial, cohorts: Mapping[str, CheckedCohort]
) -> Iterator[Finding]:
    """Find the values that no transport file can hold, so that the run is refused before anything is computed."""

    def unfit(source: str, name: str, problem: str, subjects: Iterable[str] = ()) -> Finding:
        message = Message(
            f"{problem}, which a transport file cannot hold.",
            advice="Change the value, or leave adam out of --formats.",
        )
        return Finding("ADAM", "error", source, message, name, tuple(subjects))

    def is_long(text: str) -> bool:
        return len(text.encode()) > VALUE_BYTES

    everyone, source, long = trial.everyone, cohorts[TOTAL].adsl.source, f"A value is over {VALUE_BYTES} bytes long"
    endpoints = [name for own in cohorts.values() for name in (own.clock.endpoint.code, own.clock.endpoint.variable)]
    for key, texts in {
        "arms": trial.arm_names,
        "id": [analysis.id],
        "endpoint": endpoints,
    }.items():
        if any(map(is_long, texts)):
            yield unfit("the plan", key, long)
    known = identities(cohorts, study).iloc[everyone.row]
    for name in ("STUDYID", "USUBJID"):
        if (wrong := known[name].map(is_long).to_numpy()).any():
            yield unfit(source, name, long, everyone.subjects[wrong])
    for name in (
        everyone.variables_in(analysis.method.options.strata + analysis.method.options.covariates)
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
    """Return the name in capitals if it fits. Otherwise shorten it with a hash, which is the same in every run."""
    name, salt, used = text.upper(), "", set(taken)
    stem = re.sub("^[^A-Z]+|[^A-Z0-9]", "", name)[:4] or "X"
    while name in used or not re.fullmatch(f"[A-Z][A-Z0-9_]{{0,{NAME_BYTES - 1}}}", name):
        name, salt = f"{stem}_{sha256((text + salt).encode())[:3].upper()}", salt + "+"
    return name


class _Dataset:
    def __init__(self, name: str, notes: dict[str, None]) -> None:
        self.name, self.parts, self._notes = name, list[pd.DataFrame](), notes
        self.items = {item.name: item for item in ITEMS[name]}
        self._names: dict[tuple[str, str, bool], str] = {}

    def name_of(self, item: Item, *, is_term: bool = False) -> str:
        """Add a variable if it is new, and return its name in the dataset. Each type gets a name of its own."""
        key, label, derivation = (item.name, item.type, is_term), item.label or item.name, item.derivation
        if key in self._names and not (item.origin == "Derived" != self.items[self._names[key]].origin):
            return self._names[key]
        name = self._names.setdefault(key, _short_name(item.name, {*self.items, *_RESERVED}))
        if name != item.name.upper():
            self._notes[f"{item.name} is called {name} in {self.name}, because its name is too long or taken."] = None
        if len(label.encode()) > LABEL_BYTES:
            derivation += f" Its whole label is: {label}"
            label = label.encode()[: LABEL_BYTES - 3].decode(errors="ignore") + "..."
            self._notes[f"The label of {name} is cut to {LABEL_BYTES} bytes. It is whole in variables.xlsx."] = None
        self.items[name] = replace(item, name=name, label=label, derivation=derivation)
        return name

    def describe_identifiers(self, cohorts: Iterable[CheckedCohort]) -> None:
        """Correct the metadata of STUDYID and USUBJID where a cohort's dataset lacks them."""
        for cohort in cohorts:
            if not has_own(cohort, "STUDYID"):
                text = "STUDYID of the patient's cohort if it has one. Otherwise the plan's study id, or EXTERNAL."
                self.items["STUDYID"] = replace(self.items["STUDYID"], origin="Derived", derivation=text)
            if not has_own(cohort, "USUBJID"):
                text = (
                    f"USUBJID of the patient's cohort if it has one. Otherwise its identifier, {cohort.plan.subject}."
                )
                self.items["USUBJID"] = replace(self.items["USUBJID"], origin="Derived", derivation=text)

    def frame(self, arm_names: Sequence[str]) -> pd.DataFrame:
        frame = pd.concat(self.parts, ignore_index=True)
        frame["TRTP"] = np.array(arm_names, dtype=object)[frame["TRTPN"]]
        frame = frame.sort_values(
            ["STUDYID", "USUBJID", "PARAMCD", *["ASTART"] * ("ASTART" in self.items), "AVAL"], kind="stable"
        )
        frame["ASEQ"] = frame.groupby("USUBJID").cumcount() + 1
        columns = {
            name: frame[name].fillna("") if item.type == "string" else frame[name].astype(float)
            for name, item in self.items.items()
        }
        return pd.DataFrame(columns).reset_index(drop=True)


def write_adam(folder: Path, results: Results, cohorts: Mapping[str, Mapping[str, CheckedCohort]]) -> list[Finding]:
    """Write the datasets, and return a warning for whatever was left out, renamed or shortened."""
    (folder := folder / "adam").mkdir()
    notes, codes = dict[str, None](), dict[str, str]()
    words, compared = Wording(results, technical=False), list[Sequence[str]]()
    datasets = {name: _Dataset(name, notes) for name in ITEMS}
    parameters: list[list[str | int]] = [["Dataset", "PARAMCD", "PARAM", "Analysis", "Method", "Derivation", "Model"]]
    for result in results.analyses:
        if obstacle := _obstacle(result, sum(len(part) for own in datasets.values() for part in own.parts)):
            notes[f"{result.id} is in neither dataset. {obstacle}"] = None
            parameters.append(["None", "", "", result.id, result.analysis.plan.method, obstacle, ""])
            continue
        assert result.trial and result.method
        whole = one_row_each(result.trial, result.rows)
        is_plain = whole and whole.weight is None and (whole.start is None or not whole.start.any())
        dataset, code = datasets[TIMES if is_plain else INTERVALS], _short_name(result.id, codes.values())
        codes[result.id], unit = code, results.presentation.unit
        endpoint = results.estimand_of(result).endpoint + f" ({unit})" * bool(unit)
        param = f"{endpoint}: {words.analysis(result)} [{result.id}]"
        title = param if len(param.encode()) <= VALUE_BYTES else result.id
        if title != param:
            notes[f"The PARAM of {code} would be over {VALUE_BYTES} bytes, so it is the analysis's id."] = None
        columns, model = _columns(dataset, result, cohorts[result.id], results)
        fixed = {"PARAMCD": code, "PARAM": title, "AVALU": (unit or "").upper()}
        dataset.parts.append(pd.DataFrame(columns | fixed | {"ANLID": result.id}))
        compared.append(result.trial.arm_names)
        derivation = describe_method(result.method, words)
        parameters.append([dataset.name, code, param, result.id, result.method.estimator.name, derivation, model])
    arm_names = _arm_names(compared, notes)
    variables: list[list[str | int]] = [["Dataset", "Variable", "Label", "Type", "Length", "Origin", "Derivation"]]
    for dataset in (own for own in datasets.values() if own.parts):
        frame, items, path = dataset.frame(arm_names), list(dataset.items.values()), folder / dataset.name.lower()
        label, keys = LABELS[dataset.name], KEYS[dataset.name]
        transport.write_transport(path.with_suffix(".xpt"), label, items, frame)
        study = min(frame["STUDYID"][frame["COHORT"] == "TRIAL"], default=results.plan.study.id)
        transport.write_dataset_json(path.with_suffix(".json"), label, items, frame, study, keys)
        for item in items:
            size = transport.length(frame[item.name]) if item.type == "string" else 8
            variables.append([dataset.name, item.name, item.label, item.type, size, item.origin, item.derivation])
        texts = {own.name: [own.label, *(frame[own.name].unique() if own.type == "string" else ())] for own in items}
        if foreign := [name for name, own in texts.items() if not all(map(str.isascii, own))]:
            where = f"{first_few(foreign)} of {dataset.name}"
            notes[f"The text in {where} goes beyond ASCII. Read the transport file as UTF-8."] = None
    write_sheets(folder / "variables.xlsx", {"Variables": variables, "Parameters": parameters})
    return [Finding("ADAM", "warning", "adam/", note) for note in notes]


def _arm_names(compared: Sequence[Sequence[str]], notes: dict[str, None]) -> list[str]:
    """Name TRTPN 0 and 1. ADaM allows one name for each, and a Cox model of TRTPN needs the same codes throughout."""
    given = [{names[arm] for names in compared} for arm in (0, 1)]
    chosen = [min(own) if len(own) == 1 else usual for own, usual in zip(given, _USUAL_ARMS, strict=True)]
    chosen = chosen if chosen[0] != chosen[1] else list(_USUAL_ARMS)
    if any(len(own) > 1 for own in given):
        named = " or ".join(chosen)
        notes[f"The analyses compare different arms, so TRTP is {named}. TRTDESC has each analysis's own names."] = None
    return chosen


def _obstacle(result: AnalysisResult, so_far: int) -> str:
    if not result.rows:
        return "The analysis failed." if result.failure else "Its method gives no rows for the outcome model."
    if len(result.rows) > 1:
        return f"The analysis pools {len(result.rows)} imputed datasets, which are in data/."
    if so_far + len(result.rows[0]) > limits.ADAM_ROWS:
        return f"With this analysis the datasets would have over {limits.ADAM_ROWS:,} rows. Its rows are in data/."
    return ""


def _columns(
    dataset: _Dataset, result: AnalysisResult, cohorts: Mapping[str, CheckedCohort], results: Results
) -> tuple[dict[str, Any], str]:
    """Return an analysis's columns, and a description of the Cox model that gives its hazard ratio from them."""
    assert result.trial and result.method
    trial, options, (rows,) = result.trial, result.method.options, result.rows
    everyone, who, days = trial.everyone, rows.subject, results.presentation.days_per_unit
    cohorts = cohorts if trial.external else {TOTAL: cohorts[TOTAL]}
    dataset.describe_identifiers(cohorts.values())
    known = identities(cohorts, results.plan.study.id).iloc[everyone.row]
    columns: dict[str, Any] = {name: known[name].to_numpy()[who] for name in known.columns} | {
        "TRTPN": rows.arm,
        "TRTDESC": np.array([*trial.arm_names, "External controls"], object)[np.where(who < len(trial), rows.arm, 2)],
        "STRATUM": strata(trial, result.rows, options)[rows.represented],
        "ASTART": 0.0 if rows.start is None else rows.start / days,
        "AVAL": rows.stop / days,
        "CNSR": ~rows.event,
        "WEIGHT": 1.0 if rows.weight is None else rows.weight,
        "STANDFOR": np.where(rows.represented == who, "", known["USUBJID"].to_numpy()[rows.represented]),
        "OBSAVAL": everyone.time[who] / days,
        "OBSCNSR": ~everyone.event[who],
    }
    terms, names = [], {}
    for number, (term, values) in enumerate(rows.terms.items(), 1):
        derivation = "A further term of the outcome model, which the Parameters sheet names."
        item = Item(f"TERM{number}", f"Time-Varying Term {number}", "double", "Derived", derivation)
        columns[name := dataset.name_of(item, is_term=True)] = values
        terms.append(f"{name} ({term})")
    for own in everyone.variables_in(options.strata + options.covariates):
        item, values = covariate(everyone, own, cohorts)
        names[own] = dataset.name_of(item)
        columns[names[own]] = values[rows.represented]
    for term in options.covariates:
        terms.append("*".join(str(replace(own, name=names[own.name])) for own in everyone.covariates.resolve(term)))
    model = f"Cox model of {', '.join(['TRTPN', *terms])}, stratified by STRATUM, with {options.ties.title()} ties."
    if categorical := [
        names[own] for own in everyone.variables_in(options.covariates) if everyone.variable(own).levels
    ]:
        model += f" Treat as categorical: {', '.join(categorical)}."
    if dataset.name == INTERVALS:
        model += " Each record is at risk from ASTART to AVAL, is weighted by WEIGHT, and is clustered by USUBJID."
    return columns, model
