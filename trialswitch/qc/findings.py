"""The rules of a comparison, and what it finds."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace

from trialswitch.errors import refusal, suggestion
from trialswitch.qc.renaming import Renaming

UNEQUAL = "unequal value"

Key = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Rules:
    """`seen` gathers the names that were met, so that a misspelt one in `ignore` can be refused."""

    keys: Key = ()
    absolute: float = 0.0
    relative: float
    subset: bool = False
    ignore: Key = ()
    renaming: Renaming = field(default_factory=Renaming)
    seen: set[str] = field(default_factory=set)

    def allowed(self, one: float, other: float) -> float:
        return max(self.absolute, self.relative * max(abs(one), abs(other)))

    def ignores(self, name: str) -> bool:
        self.seen.add(name)
        return name.upper() in map(str.upper, self.ignore)

    def require_all_used(self) -> None:
        self.renaming.require_all_used()
        for name in self.ignore:
            if name.upper() not in map(str.upper, self.seen):
                raise refusal("ARGUMENT", "--ignore", f"Neither side has {name}. {suggestion(name, self.seen)}")


@dataclass(frozen=True)
class Difference:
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
        return f"{self.kind} [{place}]{values}{gap}. {self.cause}".strip()


@dataclass
class TableComparison:
    """`left_out` says what was not compared, and `own_tolerances` are those that the QC table gave to rows."""

    keys: Key = ()
    columns: Key = ()
    left_out: list[str] = field(default_factory=list)
    own_tolerances: list[float] = field(default_factory=list)
    rows_compared: int = 0
    values_compared: int = 0
    differences: list[Difference] = field(default_factory=list)
    parts: dict[str, int] = field(default_factory=dict)

    def add(self, name: str, part: TableComparison) -> None:
        """Take in the comparison of one file or sheet of several. `parts` counts each one's differences."""
        if part.differences or part.values_compared:
            self.parts[name] = len(part.differences)
        self.differences += [replace(own, key=(name, *own.key)) for own in part.differences]
        self.left_out += [f"{name}: {text}" for text in part.left_out]
        self.own_tolerances += part.own_tolerances
        self.rows_compared += part.rows_compared
        self.values_compared += part.values_compared


def visible(text: str) -> str:
    """Spaces at either end or in a row become ·, and other invisible characters their code."""
    text = re.sub(r"^ +| +$|  +", lambda match: "·" * len(match[0]), text)
    return "".join(f"<U+{ord(c):04X}>" if c != " " and unicodedata.category(c)[0] in "CZ" else c for c in text)
