"""One method on a plain DataFrame: a thin layer that writes a plan and runs it."""

from __future__ import annotations

import numbers
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.audit.chain import AuditLog
from trialswitch.datasets.dataset import cell_text, clean, variable_name
from trialswitch.engine.execute import execute
from trialswitch.engine.fit import Fit
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.errors import EstimationError, Finding, InputError, first_few, refusal, suggestion
from trialswitch.parallel import no_progress
from trialswitch.plan.conditions import parse_condition
from trialswitch_schemas import rules

Source = str | Mapping[str, Any] | None

# A plain table need not look like ADaM, and no CSV file is written.
_OF_NO_CONCERN = {rules.REQUIRED_VARIABLE.id, rules.BAD_FLAG.id, rules.LIKE_A_FORMULA.id}
_COHORT_KEYS = ("missing", "categorical")
_FRAMES = {"trial.adsl": "patients", "external.adsl": "external"}
_WORDING = {
    r"the plan key `external\.progression`\. Fill it in": "`progression`, in `external` too",
    r"the plan key `(?:trial\.)?(\w+)`\. Fill it in": r"the argument `\1`. Give it",
    r"add `arms: both` to `switch`": 'give `switch={"time": COLUMN, "arms": "both"}`',
    r"`arms\.control`": "`control`",
    r"`(\w+): false`": r"`\1=False`",
    r"`(\w+): (exclude|published|refined)`": r'`\1="\2"`',
    r"Say which, with `unit` beside `time`": "Give all times in `time_unit`",
    r", or give one date as `cutoff`": "",
    r"a variable of ADSL or ADTTE( or a PARAMCD of each cohort's `longitudinal`)?": "a column",
    r" See line \d+ of the plan\.": "",
    r"Unknown key": "Unknown argument",
    r"\bthe plan\b": "the call",
    r"\bthe origin\b": "time zero",
}


def estimate(
    patients: pd.DataFrame,
    method: str,
    *,
    time: str,
    event: str,
    arm: str,
    control: object = None,
    experimental: object = None,
    switch: Source = None,
    progression: Source = None,
    cutoff: Source | float = None,
    exposure_end: Source = None,
    external: pd.DataFrame | None = None,
    entry: Source = None,
    time_unit: str = "days",
    **options: Any,
) -> Fit:
    """Apply one method to a table with a row per patient.

    `time`, `event` (1 for an event, 0 for a censoring), `arm` and the other times name columns; a time is empty
    where it was not observed. `control` is a value of `arm`, and `experimental` is needed only if there are over two.
    `external` has the same columns, and may have one for `entry`. `options` are the method's, or `seed`,
    `subgroups`, `missing` and `categorical` as in a plan.

    Raises InputError if the table cannot be used, and EstimationError if the method gives no number for it.
    """
    times = {"progression": progression, "switch": switch, "cutoff": cutoff, "exposure_end": exposure_end}
    options = {key: _listed(value) for key, value in options.items()}
    shared = {"time_unit": time_unit} | {key: options.pop(key) for key in _COHORT_KEYS if key in options}
    mentioned = _mentioned([time, event, arm, entry, times, options])
    ours = _Table(patients, "patients", mentioned)
    plan: dict[str, Any] = {
        "plan_version": 1,
        "study": {"id": "estimate", "title": f"{method} on {len(patients)} patients"},
        "trial": ours.keys(time, event, times) | shared | {"arms": ours.arms(arm, control, experimental, external)},
        "analyses": [{"id": method, "method": method, **options}],
    }
    names = ours.names
    if external is not None:
        theirs = _Table(external, "external", mentioned)
        own = {key: times[key] for key in ("progression", "switch") if theirs.has(times[key])}
        plan["external"], names = theirs.keys(time, event, own | {"entry": entry}) | shared, theirs.names | names
    elif entry is not None:
        raise refusal("ARGUMENT", "entry", "This is a column of `external`. Give that too, or leave it out.")
    wording = _Wording(names | {"AVAL": str(time), "CNSR": str(event)})
    try:
        results = execute(prepare(*load_document(plan, None)), AuditLog(), 1, False, no_progress)
    except InputError as error:
        raise InputError(wording.findings(error.findings)) from None
    (result,) = results.analyses
    if result.failure:
        raise EstimationError(wording.text(result.failure))
    warnings = [str(own) for own in wording.findings(results.findings) if own.severity == "warning"]
    return Fit(results, plan, [*warnings, *map(wording.text, result.all_warnings)], ours.subjects)


def _listed(value: object) -> object:
    return list(value) if isinstance(value, pd.Index | np.ndarray | set) else value


def _mentioned(value: object) -> set[str]:
    if isinstance(value, Mapping | list | tuple):
        parts = [*value, *value.values()] if isinstance(value, Mapping) else value
        return {text for part in parts for text in _mentioned(part)}
    return {name.strip() for name in str(value).split("*")}


class _Table:
    """The caller's table as an ADSL. `names` are the caller's for its variables, and `subjects` has their index."""

    def __init__(self, frame: pd.DataFrame, source: str, mentioned: set[str]) -> None:
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise refusal("ARGUMENT", source, "Give a DataFrame with a row for each patient.")
        # A plan does not tell age from Age, so of such columns only one that the call names is kept.
        spellings = Counter(map(variable_name, frame.columns))
        kept = [spellings[variable_name(name)] == 1 or str(name) in mentioned for name in frame.columns]
        self._source, self._frame = source, frame.loc[:, kept].rename(columns=str).reset_index(drop=True)
        self.names = {variable_name(name): name for name in self._frame.columns}
        if "USUBJID" not in self.names:
            labels = pd.Index([clean(str(label)) for label in frame.index])
            usable = labels.is_unique and not labels.isin(["", "."]).any()
            prefix = "external " * (source == "external")
            self._frame["USUBJID"] = [f"{prefix}{label}" for label in (labels if usable else range(len(frame)))]
        self._subjects = self._frame[self.names.get("USUBJID", "USUBJID")].map(lambda own: clean(cell_text(own)))
        self.subjects = self._subjects.set_axis(frame.index)

    def has(self, source: Source | float) -> bool:
        return variable_name(source.get("time") if isinstance(source, Mapping) else source) in self.names

    def _column(self, argument: str, name: Hashable) -> str:
        if not self.has(str(name)):
            advice = suggestion(str(name), self.names.values())
            raise refusal("ARGUMENT", self._source, f"`{argument}` names '{name}', which is not a column. {advice}")
        return self.names[variable_name(name)]

    def _add(self, stem: str, values: Any) -> str:
        while stem.upper() in self.names:
            stem += "_"
        self._frame[stem] = values
        return stem

    def keys(self, time: str, event: str, times: Mapping[str, Source | float]) -> dict[str, Any]:
        keys: dict[str, Any] = {"endpoint": {"time": self._column("time", time), "event": self._event(event)}}
        for key, source in times.items():
            if key == "cutoff" and isinstance(source, numbers.Real):
                keys[key] = {"time": self._add(key, float(source))}
            elif source is not None:
                keys[key] = dict(source) if isinstance(source, Mapping) else {"time": self._column(key, source)}
        return {"adsl": self._frame} | keys

    def _event(self, event: str) -> str:
        """Any other coding, such as R's 1 and 2, would be analysed as something that it is not."""
        name = self._column("event", event)
        values = pd.to_numeric(self._frame[name].astype(object), errors="coerce").astype(float)
        if (wrong := ~values.isin([0, 1])).any():
            found = first_few(sorted(set(map(str, self._frame[name][wrong]))), 3)
            message = f"Use 1 for an event and 0 for a censoring, not {found}."
            raise InputError(
                [Finding(rules.BAD_CNSR.id, "error", self._source, message, name, (*self._subjects[wrong],))]
            )
        try:
            is_plain = parse_condition(f"{name} = 1").names == (variable_name(name),)
        except ValueError:
            is_plain = False
        self._frame[own := name if is_plain else self._add("event", 0)] = values
        self.names[variable_name(own)] = name
        return f"{own} = 1"

    def arms(self, arm: str, control: object, experimental: object, external: object) -> dict[str, Any]:
        name = self._column("arm", arm)

        def texts(values: object) -> list[str]:
            listed = values if isinstance(values := _listed(values), list | tuple) else [values]
            return [cell_text(own.item() if isinstance(own, np.generic) else own) for own in listed if own is not None]

        found = {text.strip().casefold(): text for text in texts(self._frame[name].dropna().tolist()) if text.strip()}
        controls, choices = texts(control), f"{name} has {first_few(map(repr, sorted(found.values())))}."
        others = [text for plain, text in found.items() if plain not in (own.strip().casefold() for own in controls)]
        if not controls and (external is None or (len(found) > 1 and experimental is None)):
            raise refusal("ARGUMENT", self._source, f"Say which arm is the `control`. {choices}")
        if controls and len(others) == len(found):
            raise refusal("ARGUMENT", self._source, f"No patient is in the `control` arm {control!r}. {choices}")
        if experimental is None and len(others) != 1:
            raise refusal(
                "ARGUMENT", self._source, f"Say which arm is `experimental`, or list those to pool. {choices}"
            )
        return {"variable": name, "experimental": texts(experimental) or others} | (
            {"control": controls} if controls else {}
        )


class _Wording:
    """A plan's messages in the terms of the call."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names
        # Quoted text is a value, and a lone A is a word.
        words = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True) if name not in ("", "A"))
        self._pattern = re.compile(rf"(?<!\w)(?:'[^']*'|{words})(?!\w)")

    def text(self, text: str) -> str:
        for old, new in (_FRAMES | _WORDING).items():
            text = re.sub(old, new, text)
        text = re.sub(r", USUBJID\b", ", USUBJID" * ("USUBJID" in self._names), text)
        return self._pattern.sub(lambda match: self._names.get(match[0], match[0]), text)

    def findings(self, findings: Iterable[Finding]) -> list[Finding]:
        return [
            replace(
                finding,
                source="estimate" if finding.line else self.text(finding.source),
                variable=self._variable(finding),
                message=self.text(finding.message),
                line=None,
            )
            for finding in findings
            if finding.rule not in _OF_NO_CONCERN
        ]

    def _variable(self, finding: Finding) -> str:
        if finding.rule == "PLAN":
            return re.sub(r"^(analyses\[1\]|trial)\.?", "", finding.variable)
        return self._names.get(finding.variable) or self.text(finding.variable)
