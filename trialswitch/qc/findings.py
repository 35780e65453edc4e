"""The rules of a comparison, and what it finds."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from trialswitch.errors import refusal, suggestion
from trialswitch.messages import Message
from trialswitch.qc.renaming import Renaming

UNEQUAL = "unequal value"

Key = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The options of a comparison. `seen` gathers every name met, so that a misspelt one in `ignore` is refused."""

    keys: Key = ()
    absolute: float = 0.0
    relative: float
    subset: bool = False
    ignore: Key = ()
    ignore_pictures: bool = False
    renaming: Renaming = field(default_factory=Renaming)
    seen: set[str] = field(default_factory=set)

    def allowed(self, one: float, other: float) -> float:
        """Return the largest gap at which two numbers still match."""
        return max(self.absolute, self.relative * max(abs(one), abs(other)))

    def ignores(self, name: str) -> bool:
        self.seen.add(name)
        return any(_fits(name, pattern) for pattern in self.ignore)

    def require_all_used(self) -> None:
        self.renaming.require_all_used()
        for name in self.ignore:
            if not any(_fits(own, name) for own in self.seen):
                finding = f"Neither side has a column, sheet or file named {name}."
                raise refusal("ARGUMENT", "--ignore", Message(finding, advice=suggestion(name, self.seen)))


def _fits(name: str, pattern: str) -> bool:
    """Match a name in any letter case. A * in the pattern stands for any text."""
    return fnmatchcase(name.upper(), re.sub(r"[\[?]", r"[\g<0>]", pattern.upper()))


@dataclass(frozen=True)
class Difference:
    """One difference: its kind, the row and column in which it stands, and the text on each side."""

    kind: str
    key: Key = ()
    variable: str = ""
    base: str = ""
    qc: str = ""
    difference: float = math.nan
    cause: str = ""

    def __str__(self) -> str:
        place = ", ".join(filter(None, (" / ".join(map(visible, filter(None, self.key))), self.variable)))
        values = (
            f": base {visible(self.base) or 'missing'}, QC {visible(self.qc) or 'missing'}"
            if self.base or self.qc
            else ""
        )
        gap = "" if math.isnan(self.difference) else f", difference {self.difference:.6g}"
        return f"{self.kind}{f' [{place}]' * bool(place)}{values}{gap}. {self.cause}".strip()


@dataclass
class TableComparison:
    """What the comparison of two tables, workbooks or folders found.

    `left_out` describes what was not compared, and `own_tolerances` are those that the QC table gave to its rows.
    """

    keys: Key = ()
    columns: Key = ()
    left_out: list[str] = field(default_factory=list)
    own_tolerances: list[float] = field(default_factory=list)
    rows_compared: int = 0
    values_compared: int = 0
    differences: list[Difference] = field(default_factory=list)
    parts: dict[str, int] = field(default_factory=dict)

    def add(self, name: str, part: TableComparison) -> None:
        """Add the comparison of one file or sheet. `parts` counts the differences in each."""
        if part.differences or part.values_compared:
            self.parts[name] = len(part.differences)
        self.differences += [replace(own, key=(name, *own.key)) for own in part.differences]
        self.left_out += [f"{name}: {'; '.join(part.left_out)}"] * bool(part.left_out)
        self.own_tolerances += part.own_tolerances
        self.rows_compared += part.rows_compared
        self.values_compared += part.values_compared


def visible(text: str) -> str:
    """Show leading, trailing and repeated spaces as ·, and other invisible characters as their code."""
    text = re.sub(r"^ +| +$|  +", lambda match: "·" * len(match[0]), text)
    return "".join(f"<U+{ord(c):04X}>" if c != " " and unicodedata.category(c)[0] in "CZ" else c for c in text)
