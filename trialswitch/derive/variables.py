"""Covariates: decide whether each is a number or a category, and read its levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trialswitch.datasets import numbers
from trialswitch.datasets.dataset import Texts
from trialswitch.derive.records import Records
from trialswitch.errors import first_few
from trialswitch_schemas import rules

# More distinct numbers than this, stored as text, are a measurement and not a set of codes.
_MOST_CODES = 12


def is_categorical(adsl: Records, name: str, declared: bool, factor: bool) -> bool:
    """Text is categorical. `factor` says that the use makes it so in any case, so that doubt does no harm."""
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
            detail = f"It has numbers, and also {first_few(sorted(map(repr, set(texts[words]))), 3)}."
            adsl.log.add(rules.UNCLEAR_TYPE, adsl.source_of(name), name, detail, adsl.subjects[words])
    elif distinct > 2:
        is_measured = distinct > _MOST_CODES and (parsed.values % 1 > 0).any()
        rule = rules.UNCLEAR_TYPE if is_measured else rules.NUMBERS_AS_LEVELS
        adsl.log.add(rule, adsl.source_of(name), name, f"It has {distinct} different numbers, stored as text.")
    return True


def levels_of(adsl: Records, name: str) -> Texts:
    """Each subject's category, spelt alike whatever the file's format; "" is missing."""
    if adsl.is_numeric(name):
        return np.array([numbers.show(value) for value in adsl.numbers(name)], dtype=object)
    texts = adsl.text(name)
    if not adsl.column(name).levels and set(adsl.upper(name)) <= {"Y", "N", ""}:
        return adsl.upper(name)
    return texts


def sort_levels(texts: Texts, planned: Sequence[str] = ()) -> tuple[str, ...]:
    """The `planned` come first and in their order; then numbers, then text."""

    def key(text: str) -> tuple[int, bool, float, str]:
        number = numbers.parse(text, "point")
        return planned.index(text) if text in planned else len(planned), number is None, number or 0.0, text

    return tuple(sorted(set(texts) - {""}, key=key))
