"""The formats of a run that are for programs, as against reports."""

from __future__ import annotations

from collections.abc import Iterable

from trialswitch.errors import refusal, suggestion
from trialswitch.writers.formats import DEFAULT_FORMATS, FORMATS, split_list

EXPORTS = {"trace": "trace", "adam": "adam", "ars": "ars.json"}
"""Each with its place in the run folder."""
RUN_FORMATS = (*DEFAULT_FORMATS, "trace")


def split_formats(formats: str | Iterable[str]) -> tuple[list[str], list[str]]:
    """The reports, and the exports."""
    names, known = [name.lower() for name in split_list(formats)], (*FORMATS, *EXPORTS)
    for name in names:
        if name not in known and names != ["none"]:
            message = f"'{name}' is not a format; `none` stands alone. {suggestion(name, known)}"
            raise refusal("ARGUMENT", "--formats", message)
    return [name for name in FORMATS if name in names], [name for name in EXPORTS if name in names]
