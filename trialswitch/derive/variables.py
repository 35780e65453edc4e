"""Decide whether each covariate is a number, a date or a category, and read its levels."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from trialswitch.datasets import dates, numbers
from trialswitch.datasets.dataset import Texts
from trialswitch.derive.records import Records
from trialswitch.errors import first_few
from trialswitch_schemas import rules

# More distinct numbers than this, stored as text, are a measurement and not a set of codes.
_MOST_CODES = 12


def holds_dates(adsl: Records, name: str) -> bool:
    """Say whether a variable holds dates, whether the file stores them as dates or as text."""
    column, known = adsl.column(name), ~adsl.reads_as_missing(name)
    if column.kind == "date" or column.levels or not known.any():
        return column.kind == "date"
    is_number = adsl.parsed_numbers(name).problems[known] != numbers.NOT_A_NUMBER
    if is_number.all():
        # Only YYYYMMDD needs converting: a count of days is one already, and PSADT is a doubling time.
        is_compact = (re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text) for text in adsl.text(name)[known])
        return name.endswith(("DT", "DTC", "DATE")) and all(is_compact)
    problems = adsl.parsed_dates(name).problems[known]
    # A few partial or mistyped dates among whole ones must be reported, and must not turn all into categories.
    is_whole = ~is_number & ((problems == "") | (problems == dates.AMBIGUOUS))
    return bool(is_whole.any() and (is_whole | (problems == dates.PARTIAL)).mean() > 0.5)


def is_categorical(adsl: Records, name: str, declared: bool, factor: bool) -> bool:
    """Say whether a variable is categorical, as text is. Doubts are logged, unless `factor` makes it so in any case."""
    declared = declared or bool(adsl.column(name).levels)
    if declared or adsl.is_numeric(name):
        return declared
    texts, known = adsl.text(name), ~adsl.reads_as_missing(name)
    parsed = adsl.parsed_numbers(name)
    numeric = known & (parsed.problems != numbers.NOT_A_NUMBER)
    if factor or not numeric.any():
        return True
    words, distinct = known & ~numeric, len(set(texts[numeric]))
    is_typed = adsl.column(name).kind != "untyped"
    if words.any():
        if distinct > _MOST_CODES or (not is_typed and numeric.sum() >= words.sum()):
            detail = f"The variable has numbers, and also {first_few(sorted(map(repr, set(texts[words]))), 3)}."
            adsl.log.add(rules.UNCLEAR_TYPE, adsl.source_of(name), name, detail, adsl.subjects[words])
    elif distinct > 2:
        is_measured = distinct > _MOST_CODES and (parsed.values % 1 > 0).any()
        rule = rules.UNCLEAR_TYPE if is_measured else rules.NUMBERS_AS_LEVELS
        adsl.log.add(
            rule, adsl.source_of(name), name, f"The variable has {distinct} different numbers, stored as text."
        )
    return True


def levels_of(adsl: Records, name: str) -> Texts:
    """Return each subject's category, spelt alike whatever the file's format; "" is missing."""
    if adsl.is_numeric(name):
        return np.array([numbers.show(value) for value in adsl.numbers(name)], dtype=object)
    texts = adsl.text(name)
    if not adsl.column(name).levels and set(adsl.upper(name)) <= {"Y", "N", ""}:
        return adsl.upper(name)
    return texts


def sort_levels(texts: Texts, planned: Sequence[str] = ()) -> tuple[str, ...]:
    """Sort the distinct levels: the `planned` ones in their order, then numbers, then text."""

    def key(text: str) -> tuple[int, bool, float, str]:
        number = numbers.parse(text, "point")
        return planned.index(text) if text in planned else len(planned), number is None, number or 0.0, text

    return tuple(sorted(set(texts) - {""}, key=key))
