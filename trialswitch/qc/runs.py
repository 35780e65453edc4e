"""Summarise what changed between two runs, such as an interim and a final data cut."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from trialswitch.audit import chain
from trialswitch.datasets.dataset import Dataset
from trialswitch.messages import as_yaml
from trialswitch.qc.findings import Difference, Key
from trialswitch.qc.keys import RESULT_KEYS
from trialswitch.qc.renaming import Renaming

PLAN_OPTION = "plan option differs"
SUMMARY_LINES = 24
_COUNTS = {"Subjects": "", "Events": "events", "Switchers": "switched"}
_WIDTH = 118


class Change(NamedTuple):
    name: str
    base: str
    qc: str


@dataclass(frozen=True)
class Summary:
    """Each analysis's hazard ratio, the counts, the warnings that only QC's run has, and the options that differ."""

    effects: Sequence[Change]
    counts: Sequence[Change]
    warnings: Sequence[tuple[str, str]]
    options: Sequence[Change]

    def lines(self) -> list[str]:
        """Format the summary for the console, in `SUMMARY_LINES` lines or fewer."""
        counts = "; ".join(f"{own.name}: {own.base} -> {own.qc}" for own in self.counts)
        options = "; ".join(f"{own.name}: {own.base} -> {own.qc}" for own in self.options)
        head = ["What changed from base to QC", *_fitted(f"{counts}.", 2), "Hazard ratio (confidence interval):"]
        width = max((len(own.name) for own in self.effects), default=0)
        effects = [f"  {own.name:{width}}  {own.base:22} -> {own.qc:22}" for own in self.effects]
        across = -(-len(effects) // (SUMMARY_LINES - len(head) - 2)) or 1
        lines = [*head, *(" |".join(effects[n : n + across]).rstrip() for n in range(0, len(effects), across))]
        tail = _fitted(
            f"Plan options that differ: {options or 'none'}.", max(min((SUMMARY_LINES - len(lines)) // 2, 4), 1)
        )
        room, names = (
            SUMMARY_LINES - len(lines) - len(tail) - 1,
            ", ".join(dict.fromkeys(name for name, _ in self.warnings)),
        )
        lines.append(f"New warnings: {len(self.warnings)}, in {names}." if names else "New warnings: none.")
        return [*lines, *(f"  {name}: {_fitted(text, 1)[0]}" for name, text in self.warnings[:room]), *tail]


def _fitted(text: str, lines: int) -> list[str]:
    """Wrap text, and leave the last of the lines long rather than lose the rest."""
    wrapped = textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False) or [""]
    rest = textwrap.shorten(" ".join(wrapped[lines - 1 :]), 3 * _WIDTH, placeholder=" ...")
    return [*wrapped[: lines - 1], *filter(None, [rest])] or [""]


class Run:
    """The stored record of a run of any release."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any], results: Dataset) -> None:
        self.folder, self.manifest, self.results = folder, manifest, results
        self.analyses = {own["id"]: own for own in manifest["plan"]["analyses"]}

    def printed(self) -> dict[Key, str]:
        """Return each result as the reports print it."""
        if not all(name in self.results for name in (*RESULT_KEYS, "STAT_FMT")):
            return {}
        keys = zip(*map(self.results.text, RESULT_KEYS), strict=True)
        return dict(zip(keys, self.results.text("STAT_FMT"), strict=True))

    def warnings(self) -> list[tuple[str, str]]:
        """Return the warnings and failures of the latest run in the audit log, each with what it is about."""
        found: list[tuple[str, str]] = []
        # A damaged log is for `verify` to report.
        with suppress(OSError, ValueError, LookupError, TypeError):
            for event in map(json.loads, (self.folder / chain.FILE_NAME).read_bytes().splitlines()):
                details = event["details"]
                if event["event"] == "checks":
                    found = [
                        (" ".join(filter(None, ("data", own.get("variable")))), own["message"])
                        for own in details["findings"]
                        if own["severity"] == "warning"
                    ]
                elif event["event"] == "analysis":
                    failure = [f"The analysis failed. {details['failure']}"] if details.get("failure") else []
                    found += [(details["id"], text) for text in (*failure, *details["warnings"])]
        return found


def summarise(base: Run, qc: Run, context: Sequence[Difference], renaming: Renaming) -> Summary:
    names = renaming.pair(base.analyses, qc.analyses)
    ours, theirs = base.printed(), {(names.get(key[0], key[0]), *key[1:]): text for key, text in qc.printed().items()}
    analyses = base.analyses, {names.get(name, name): own for name, own in qc.analyses.items()}
    warnings = base.warnings(), [(names.get(name, name), text) for name, text in qc.warnings()]
    effects = [
        Change(name, *(_effect(name, *side) for side in zip((ours, theirs), analyses, warnings, strict=True)))
        for name in analyses[0] | analyses[1]
    ]
    # A warning is not new if only its figures have changed.
    known = {(name, _wording(text)) for name, text in warnings[0]}
    new = [(name, text) for name, text in warnings[1] if (name, _wording(text)) not in known]
    options = [
        Change(own.variable, own.base or "not set", own.qc or "not set") for own in context if own.kind == PLAN_OPTION
    ]
    # Releases add options, so those that both plans have come first.
    options.sort(key=lambda own: "not set" in own[1:])
    return Summary(effects, list(_counts(ours, theirs)), new, options)


def _wording(text: str) -> str:
    return re.sub(r"[-+−]?\d[\d.,]*|s\b", "", text)


def _effect(
    name: str, stats: Mapping[Key, str], analyses: Mapping[str, Any], warnings: Sequence[tuple[str, str]]
) -> str:
    estimate, lower, upper = (stats.get((name, "", "effect", "", own)) for own in ("hr", "hr_lower", "hr_upper"))
    if estimate is None:
        return "failed" if any(own == name for own, _ in warnings) else "not run"
    level = (
        100 * (1 - analyses[name].get("alpha", 0.05) * (3 - analyses[name].get("sides", 2))) if name in analyses else 95
    )
    return f"{estimate} ({lower or 'NE'}, {upper or 'NE'})" + (f" at {level:.4g}%" if round(level, 6) != 95 else "")


def _counts(base: Mapping[Key, str], qc: Mapping[Key, str]) -> Iterator[Change]:
    """Yield the subjects, events and switchers of each estimand, and the number of external controls."""
    for estimand in dict.fromkeys(key[0] for key in (*base, *qc) if key[2] == "course"):
        for name, level in _COUNTS.items():
            key = estimand, "(total)", "course", level, "n"
            if key in base or key in qc:
                yield Change(name + f" ({estimand})" * bool(estimand), base.get(key, "none"), qc.get(key, "none"))
    key = "", "(external)", "course", "", "n"
    if base.get(key) != qc.get(key):
        yield Change("External controls", base.get(key, "none"), qc.get(key, "none"))


def settings_that_differ(base: Run, qc: Run) -> Iterator[Difference]:
    """Yield the plan options, input files and software that differ."""
    shared = base.analyses.keys() & qc.analyses.keys()

    def settings(run: Run, part: str) -> dict[str, str]:
        if part != "plan":
            return dict(_flatten(run.manifest[part]))
        analyses = {name: own if name in shared else own["method"] for name, own in run.analyses.items()}
        return dict(_flatten(run.manifest["plan"] | {"analyses": analyses}))

    for part, kind in (
        ("plan", PLAN_OPTION),
        ("inputs", "input hash differs"),
        ("plugins", "estimator differs"),
        ("versions", "software differs"),
    ):
        ours, theirs = settings(base, part), settings(qc, part)
        for name in ours | theirs:
            if ours.get(name) != theirs.get(name):
                yield Difference(kind, variable=name, base=ours.get(name, ""), qc=theirs.get(name, ""))


def _flatten(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{path}.{key}".lstrip("."))
    elif value not in (None, []):
        yield path, as_yaml(value)
