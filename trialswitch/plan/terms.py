"""The grammar of model terms, such as `AGE*SEX`, `log(LDH)` and `spline(AGE, 3)`. Terms are parsed and never run."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, replace
from typing import Any

# In lower case, which no variable's name is, they always mean the time of progression and its indicator.
PROGRESSION, PROGRESSED = "progression", "progressed"
COURSE = {PROGRESSION: "Time of progression", PROGRESSED: "Has progressed"}

_MOST_FACTORS, _MOST_DF = 4, 10
_LOG = r"log\s*\((?P<inner>.*)\)"
_SPLINE = r"spline\s*\((?P<inner>.*?)\s*(?:,\s*(?:df\s*=\s*)?(?P<df>[^,()]*?)\s*)?\)"
_POWERS = {2: "square", 3: "cube", 4: "fourth power"}
_POLYNOMIALS = {2: "linear and quadratic", 3: "cubic polynomial", 4: "quartic polynomial"}


@dataclass(frozen=True)
class Factor:
    """One part of a product: a variable, its logarithm if `log`, and a spline of either if `df` is not 0."""

    name: str
    log: bool = False
    df: int = 0

    def __str__(self) -> str:
        inner = f"log({self.name})" if self.log else self.name
        return f"spline({inner}, {self.df})" if self.df else inner


Term = tuple[Factor, ...]


def _factor(text: str, flags: int) -> Factor:
    text, df = text.strip(), 0
    if spline := re.fullmatch(_SPLINE, text, flags):
        if not re.fullmatch("[0-9]{1,2}", spline["df"] or "") or not 1 <= int(spline["df"]) <= _MOST_DF:
            raise ValueError(f"a spline needs its degrees of freedom, from 1 to {_MOST_DF}, as in spline(AGE, 3)")
        text, df = spline["inner"].strip(), int(spline["df"])
    log = re.fullmatch(_LOG, text, flags)
    name = log["inner"].strip() if log else text
    if not name:
        raise ValueError("a variable's name is missing; write a product as A*B and a square as A*A")
    if re.match(r"(log|spline)\s*\(", name, flags):
        raise ValueError(
            "log and spline each take one variable, as in log(A)*B or [spline(A, 3)]; "
            "only spline(log(A), 3) may be nested"
        )
    return Factor(name, bool(log), df)


def standard_term(text: str) -> str:
    """Check a term as it was typed, and return it with names in upper case and functions in lower case."""
    factors = [_factor(part, re.IGNORECASE) for part in text.split("*")]
    if len(factors) > _MOST_FACTORS:
        raise ValueError("an interaction has at most four variables")
    return "*".join(str(replace(factor, name=factor.name.upper())) for factor in factors)


def parse_term(term: str) -> Term:
    """Split a term in its standard form into its factors."""
    return tuple(_factor(part, 0) for part in term.split("*"))


def rejoin_splines(items: Iterable[Any]) -> list[Any]:
    """Mend `spline(AGE, 3)`, which YAML splits at the comma when it stands in square brackets."""
    joined: list[Any] = []
    for item in items:
        last = joined[-1] if joined and isinstance(joined[-1], str) else ""
        if re.search(r"(?i)spline\s*\(", last) and last.count("(") > last.count(")"):
            joined[-1] = f"{last}, {item}"
        else:
            joined.append(item)
    return joined


def resolve_term(term: str, data: Container[str]) -> Term:
    """Return a term's factors for these data. A variable named PROGRESSION, PROGRESSED or LOG(A) wins."""

    def resolve(factor: Factor) -> Factor:
        if factor.log and f"LOG({factor.name})" in data:
            return Factor(f"LOG({factor.name})", df=factor.df)
        is_course = factor.name not in data and factor.name.lower() in COURSE
        return replace(factor, name=factor.name.lower()) if is_course else factor

    return tuple(map(resolve, parse_term(term)))


def variables_in(terms: Iterable[str]) -> list[str]:
    """List each name in the terms once. `Cohort.variables_in` lists only those that are variables of the data."""
    return list(dict.fromkeys(factor.name for term in terms for factor in parse_term(term)))


def label_term(text: str, label: Callable[[str], str], data: Container[str] = ()) -> str:
    """Write a term such as `AGE*AGE`, or a model column such as `SEX: M * log(AGE)`, in words.

    `label` gives a variable's label from its name. `data` has the names of the variables that were read from the data.
    """

    def words(part: str, *, is_column: bool) -> str:
        head, colon, level = part.partition(": ")
        try:
            (factor,) = resolve_term(head, data)
        except ValueError:
            return part
        named = COURSE.get(factor.name) or label(factor.name)
        named = f"log({named})" if factor.log else named
        if factor.df:
            named += " (spline)" if is_column else f" (natural cubic spline, {factor.df} df)"
        return named + colon + level

    if " * " in text or ": " in text:
        powers = Counter(words(part, is_column=True) for part in text.split(" * "))
        return " × ".join(f"{_POWERS[n].capitalize()} of {own}" if n in _POWERS else own for own, n in powers.items())
    powers = Counter(words(part, is_column=False) for part in text.split("*"))
    # Commas are avoided, since a report joins terms with them.
    parts = [f"{own} ({_POLYNOMIALS[n]})" if n in _POLYNOMIALS else own for own, n in powers.items()]
    return " × ".join(parts) + " with the main effects" * (len(parts) > 1)
