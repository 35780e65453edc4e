"""Conditions in an assessor's words."""

from __future__ import annotations

import re
from collections.abc import Callable

from trialswitch.plan.conditions import Clause, Comparison, Condition, Logic, Match, Missing, OneOf, Value

Label = Callable[[str], str]

_POPULATIONS = {
    "ITTFL": "Intent-to-treat",
    "MITTFL": "Modified intent-to-treat",
    "FASFL": "Full analysis set",
    "SAFFL": "Safety",
    "PPROTFL": "Per-protocol",
    "RANDFL": "Randomised",
    "ENRLFL": "Enrolled",
    "COMPLFL": "Completers",
    "EFFFL": "Efficacy",
}
_FLAG = re.compile(r" (population )?flag$", re.IGNORECASE)
_SIGNS = {"=": "is the same as", "!=": "differs from", "<": "<", "<=": "≤", ">": ">", ">=": "≥"}
_DATE_SIGNS = {"<": "is before", "<=": "is on or before", ">": "is after", ">=": "is on or after"}
_OPPOSITE = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_VERBS = {
    "begins": ("begins with", "does not begin with"),
    "ends": ("ends with", "does not end with"),
    "contains": ("contains", "does not contain"),
    "like": ("matches the pattern", "does not match the pattern"),
}


def in_words(condition: Condition, label: Label) -> str:
    """Describe a condition without code. `label` gives a variable's label, or its name if it has none."""
    return _clause(condition.clause, label, negated=False, within="")


def _clause(clause: Clause, label: Label, *, negated: bool, within: str) -> str:
    """Describe a clause. A negation is moved onto the single tests, where it reads best."""
    if isinstance(clause, Logic):
        if clause.word == "not" or len(clause.parts) == 1:
            return _clause(clause.parts[0], label, negated=negated != (clause.word == "not"), within=within)
        word = "and" if (clause.word == "and") != negated else "or"
        text = f" {word} ".join(_clause(part, label, negated=negated, within=word) for part in clause.parts)
        return text if within in ("", word) else f"({text})"
    name = label(clause.name)
    if isinstance(clause, Missing):
        return f"{name} is {'not ' * negated}missing"
    if isinstance(clause, Match):
        return f"{name} {_match(clause, negated)}"
    if isinstance(clause, Comparison):
        return f"{name} {_comparison(clause, label, negated)}"
    texts = [value.text for value in clause.values]
    if negated:
        return f"{name} is not {texts[0]}" if len(texts) == 1 else f"{name} is neither {' nor '.join(texts)}"
    return _flag(clause, name) or f"{name} is {' or '.join(texts)}"


def _comparison(clause: Comparison, label: Label, negated: bool) -> str:
    sign, other = _OPPOSITE[clause.sign] if negated else clause.sign, clause.other
    if isinstance(other, Value):
        return f"{(_DATE_SIGNS if other.kind == 'date' else _SIGNS)[sign]} {other.text}"
    return f"{_SIGNS[sign]} {label(other)}"


def _match(clause: Match, negated: bool) -> str:
    how, text, key = str(clause.how), clause.pattern, ""
    if how == "like":
        parts = clause.parts()
        inner = parts[parts[0] == "%" : len(parts) - (parts[-1] == "%")]
        if inner and inner != parts and {"%", "_"}.isdisjoint(inner):
            how = "begins" if parts[0] != "%" else "contains" if parts[-1] == "%" else "ends"
            text = "".join(part[-1] for part in inner)
        else:
            escaped = f", unless {clause.escape} precedes it" if clause.escape else ""
            key = f" (% stands for any text and _ for one character{escaped})"
    return f'{_VERBS[how][negated]} "{text}"{key}'


def _flag(clause: OneOf, label: str) -> str:
    """Name the group that a test for Y selects, such as "Per-protocol". Return "" if the test is of another kind."""
    if [value.text.upper() for value in clause.values] != ["Y"]:
        return ""
    if label == clause.name:
        return _POPULATIONS.get(clause.name, "")
    return _POPULATIONS[clause.name] if clause.name in _POPULATIONS and _FLAG.search(label) else _FLAG.sub("", label)
