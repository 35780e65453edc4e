"""Phrases that the messages of several methods share."""

from __future__ import annotations

import math

from trialswitch.plugin import Key

REFINED = Key("variant", "refined")
WITHOUT_NON_SWITCHERS = (
    "Use a method that does not rely on non-switchers, if its own assumptions are plausible: ",
    Key("method", "rpsftm"),
    ", or a method with external controls.",
)


def the_arm(name: str) -> str:
    """Name an arm within a sentence: "the Control arm", but "Arm A"."""
    words = name.casefold().split()
    if words[:1] == ["arm"]:
        return name
    return f"the {name}" if words[-1:] == ["arm"] else f"the {name} arm"


def p_text(p_value: float) -> str:
    """Write a p-value as it stands in brackets after a finding."""
    return "p < 0.001" if p_value < 0.001 else "p not estimable" if math.isnan(p_value) else f"p = {p_value:.3f}"
