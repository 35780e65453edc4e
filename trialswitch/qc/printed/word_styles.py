"""The styles and automatic numbers of a Word file."""

from __future__ import annotations

import re
from collections import defaultdict

from trialswitch.qc.printed.office import Element, Part, name_of, related, root_of
from trialswitch.qc.printed.text import SYMBOLS, unread

W = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
VALUE = f"{W}val"
OFF = ("0", "false", "off", "none")

Properties = dict[str, Element]
"""Formatting elements by name."""

_LONGEST_CHAIN = 20


def properties(element: Element | None) -> Properties:
    return {} if element is None else {name_of(own): own for own in element}


def value_of(own: Properties, name: str, default: str = "") -> str:
    return str(own[name].get(VALUE, default)) if name in own else default


def is_on(own: Properties, name: str) -> bool:
    return name in own and own[name].get(VALUE) not in OFF


def whole_number(text: str | None, default: int = 0) -> int:
    match = re.match(r"-?\d{1,9}", text or "")
    return int(match[0]) if match else default


class Styles:
    def __init__(self, document: Part) -> None:
        roots = list(map(root_of, related(document, "styles")))
        self._styles = {own.get(f"{W}styleId"): own for root in roots for own in root.iterfind(f"{W}style")}
        self._resolved: dict[tuple[str, str], Properties] = {}
        self.usual_run = properties(roots[0].find(f"{W}docDefaults/{W}rPrDefault/{W}rPr") if roots else None)
        usual = (own for own in self._styles.values() if own.get(f"{W}default") in ("1", "true"))
        self.usual_paragraph = next((own.get(f"{W}styleId") for own in usual if own.get(f"{W}type") == "paragraph"), "")

    def resolved(self, name: str, kind: str) -> Properties:
        """Return a style's properties of one kind, such as rPr, with those that it inherits."""
        if (name, kind) not in self._resolved:
            found, style = Properties(), self._styles.get(name)
            for _ in range(_LONGEST_CHAIN):
                if style is None:
                    break
                found = properties(style.find(W + kind)) | found
                style = self._styles.get(value_of(properties(style), "basedOn"))
            self._resolved[name, kind] = found
        return self._resolved[name, kind]

    def has_shading(self, name: str) -> bool:
        return name in self._styles and self._styles[name].find(f".//{W}shd") is not None


class Numbering:
    """Counts the paragraphs of each list, and writes their numbers."""

    def __init__(self, document: Part) -> None:
        self._levels: dict[tuple[str, int], Properties] = {}
        self._counts = defaultdict[str, dict[int, int]](dict)
        for root in map(root_of, related(document, "numbering")):
            abstract = {own.get(f"{W}abstractNumId"): own for own in root.iterfind(f"{W}abstractNum")}
            for own in root.iterfind(f"{W}num"):
                base = abstract.get(value_of(properties(own), "abstractNumId"))
                for level in (
                    *(() if base is None else base.findall(f"{W}lvl")[:9]),
                    *own.iter(f"{W}lvl", f"{W}lvlOverride"),
                ):
                    key = own.get(f"{W}numId"), whole_number(level.get(f"{W}ilvl"))
                    self._levels[key] = self._levels.get(key, {}) | properties(level)

    def label(self, numbering: Properties) -> str:
        name, depth = value_of(numbering, "numId"), whole_number(value_of(numbering, "ilvl"))
        if (level := self._levels.get((name, depth))) is None:
            return ""
        counts = self._counts[name] = {key: count for key, count in self._counts[name].items() if key <= depth}
        counts[depth] = counts.get(depth, 0) + 1

        def number(match: re.Match[str]) -> str:
            own = self._levels.get((name, int(match[1]) - 1), {})
            start = whole_number(value_of(own, "startOverride") or value_of(own, "start"), 1)
            return _spelt(start + counts.get(int(match[1]) - 1, 1) - 1, value_of(own, "numFmt", "decimal"))

        return re.sub(r"%(\d)", number, value_of(level, "lvlText")[:100]).translate(SYMBOLS) + "\t"


def _spelt(number: int, form: str) -> str:
    if form in ("lowerLetter", "upperLetter") and 0 < number <= 26:
        return chr(ord("a" if form == "lowerLetter" else "A") + number - 1)
    return {"decimal": str(number), "none": ""}.get(form, unread(f"list number {number} in the form {form[:30]}"))
