"""The commented plan that `init` writes. What the data cannot tell is left empty, so that `check` asks for it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from trialswitch.audit.folder import unwritable
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.parameter import read_parameter, time_unit
from trialswitch.derive.records import Records
from trialswitch.engine.init.datasets import FoundCohort, parameters, survey
from trialswitch.errors import first_few, refusal

_TRIAL_ANALYSES = """\
  - {id: censor, method: censor_switchers, role: sensitivity}
  - {id: rpsftm, method: rpsftm, role: sensitivity}"""
_FURTHER_ANALYSES = """\
  # These need variables that predict switching; `trialswitch methods` lists every method.
  # - {id: ipcw, method: ipcw, denominator: [VARIABLE]}
  # - {id: tse, method: tse, confounders: [VARIABLE]}"""
_EXTERNAL_ANALYSES = """\
  - {id: tvw, method: tvw, role: sensitivity}
  - {id: tvw_band, method: tvw, window: band, role: sensitivity}"""
_WINDOW_NOTE = (
    "  # With external controls. The published window is biased when progression predicts death: "
    "keep the band beside it."
)


def _line(key: str, value: str | None, comment: str = "", indent: int = 1) -> str:
    plain = value is not None and re.fullmatch(r"[A-Za-z_][\w.-]*", value) and value != "null"
    text = "  " * indent + f"{key}:" + ("" if value is None else f" {value if plain else json.dumps(value)}")
    return f"{text:<28}  # {_one_line(comment)}" if comment else text


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _commented(lines: str) -> str:
    return re.sub(r"(?m)^( *)(?=\S)", r"\1# ", lines)


def _found(values: Iterable[str]) -> str:
    return first_few(values, 20)


def _knows_unit(cohort: FoundCohort, endpoint: str) -> bool:
    adtte = Records(cohort.adtte[0], np.arange(len(cohort.adtte[0])), Log())
    try:
        return time_unit(read_parameter(adtte, endpoint.upper(), np.unique(adtte.subjects)), None) is not None
    except Unusable:
        return False


def _datasets(cohort: FoundCohort) -> list[str]:
    def others(names: Iterable[str]) -> str:
        return f"Also found: {_found(listed)}." if (listed := list(names)) else ""

    codes = parameters(cohort.adtte[0])
    endpoint = codes[0] if len(codes) == 1 else "OS" if "OS" in codes else None
    lines = [
        _line("adsl", cohort.adsl.source, others(cohort.copies)),
        _line("adtte", cohort.adtte[0].source, others(dataset.source for dataset in cohort.adtte[1:])),
        _line("endpoint", endpoint, f"Found: {_found(codes)}."),
    ]
    if cohort.longitudinal:
        first, *rest = cohort.longitudinal
        lines.append(
            _line(
                "longitudinal",
                first.source,
                f"Time-varying covariates: {_found(parameters(first))}. {others(d.source for d in rest)}".strip(),
            )
        )
    if not (codes and _knows_unit(cohort, endpoint or codes[0])):
        lines.append(_line("time_unit", None, "The data does not state AVAL's unit: days, weeks, months or years."))
    if flags := [name for name in cohort.adsl.columns if re.fullmatch(r"\w+FL", name)]:
        flag = next((name for name in ("ITTFL", "FASFL", "RANDFL") if name in flags), flags[0])
        lines.append(
            f'  # population: {{{flag}: "Y"}}  # Everybody in ADSL, unless this is set. Flags found: {_found(flags)}.'
        )
    lines.append("  # Each time is {date: VARIABLE}, {time: VARIABLE} on AVAL's clock, or {paramcd: CODE}.")
    lines.append(_one_line(f"  # Dates found: {_found(cohort.dates)}. Possible times: {_found(cohort.times)}."))
    return [*lines, _line("progression", None, "When the disease progressed.")]


def _arms(cohort: FoundCohort) -> list[str]:
    candidates = cohort.arm_variables
    variable = candidates[0] if cohort.is_randomised or len(candidates) == 1 else None
    values = f"Found: {_found(cohort.values(variable))}." if variable else "A value of that variable."
    return [
        "  arms:",
        _line("variable", variable, f"Candidates: {_found(candidates)}.", 2),
        _line("control", None, values, 2),
        _line("experimental", None, "Subjects of any other arm are left out and counted.", 2),
    ]


def starter_plan(folder: Path) -> str:
    (trial, *others), unread = survey(folder)
    studies = trial.values("STUDYID") if "STUDYID" in trial.adsl else []
    can_adjust = bool(trial.dates or trial.times or len(parameters(trial.adtte[0])) > 1)
    lines = [
        "# Fill in the empty values, then run `trialswitch check` on this file. Paths are relative to it.",
        *(_one_line(f"# Not read: {reason}") for reason in unread),
        "plan_version: 1",
        "study:",
        _line("id", studies[0] if len(studies) == 1 else None),
        _line("title", None, "The study's title."),
        "trial:",
        *_datasets(trial),
        _line(
            "switch", None, "When the other treatment began. Add `arms: both` within the braces if both arms switch."
        ),
        _line("cutoff", None, "The data cut-off; one date such as 2024-06-13 will also do."),
        *_arms(trial),
        *(["external:", *_datasets(others[0])] if others else []),
        *(_one_line(f"# Another cohort is in {cohort.adsl.source}.") for cohort in others[1:]),
        "defaults:",
        _line("strata", None, "The stratification factors, if any, as in [SEX, REGION]."),
        *(
            [_line("balance", None, "The variables on which external controls are matched to switchers.")]
            if others
            else []
        ),
        "# report: {time_unit: months, landmarks: [12, 24]}",
        "analyses:",
        "  - {id: itt, method: itt, role: main}",
        _TRIAL_ANALYSES if can_adjust else _commented(_TRIAL_ANALYSES),
        _FURTHER_ANALYSES,
        _WINDOW_NOTE,
        _EXTERNAL_ANALYSES if others else _commented(_EXTERNAL_ANALYSES),
    ]
    return "\n".join(lines) + "\n"


def init(folder: str | Path) -> Path:
    """Write a commented plan.yaml for the datasets in a folder, and return its path."""
    path = Path(folder, "plan.yaml")
    if path.exists():
        raise refusal("FOLDER", path, "There is already a plan. Move or rename it to get a new one.")
    try:
        path.write_bytes(starter_plan(path.parent).encode())
    except OSError as error:
        raise unwritable(path.parent, error) from error
    return path
