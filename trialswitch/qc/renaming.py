"""Pair the names that `--rename A=B` gives: A in base is B in QC."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from trialswitch.datasets.dataset import Dataset
from trialswitch.errors import refusal
from trialswitch.messages import Message


class Renaming:
    def __init__(self, given: Mapping[str, str] | Iterable[str] = ()) -> None:
        pairs = given.items() if isinstance(given, Mapping) else (pair for text in given for pair in _pairs(text))
        self.pairs = [(one.strip(), other.strip()) for one, other in pairs]
        for names in zip(*self.pairs, strict=True):
            if len(set(names)) < len(names):
                raise refusal("ARGUMENT", "--rename", Message("A name is paired twice.", advice="Pair each name once."))
        self._used: set[tuple[str, str]] = set()

    def pair(self, base: Collection[str], qc: Collection[str]) -> dict[str, str]:
        """Map QC's names to base's, in any letter case. A pair that fits only in reverse is taken in reverse."""
        found = {}
        for pair in self.pairs:
            for one, other in (pair, pair[::-1]):
                ours, theirs = _spelt(one, base), _spelt(other, qc)
                if ours and theirs:
                    found[theirs] = ours
                    self._used.add(pair)
                    break
        # If QC also uses base's name for something else, the two must stay apart.
        return {name: f"{name} (of QC)" for name in found.values() if name in qc} | found

    def dataset(self, base: Dataset, qc: Dataset) -> Dataset:
        """Return QC's table with base's names for its columns and analyses."""
        if not self.pairs:
            return qc
        names = self.pair(base.columns, qc.columns)
        columns = {names.get(name, name): replace(own, name=names.get(name, name)) for name, own in qc.columns.items()}
        qc = replace(qc, columns=columns)
        if "ANALYSIS_ID" in base and "ANALYSIS_ID" in qc:
            ids = self.pair(set(base.text("ANALYSIS_ID")), set(qc.text("ANALYSIS_ID")))
            values = np.array([ids.get(text, text) for text in qc.text("ANALYSIS_ID")], dtype=object)
            if ids:
                column = replace(columns["ANALYSIS_ID"], kind="untyped", values=values)
                qc = replace(qc, columns=columns | {"ANALYSIS_ID": column})
        return qc

    def require_all_used(self) -> None:
        for one, other in self.pairs:
            if (one, other) not in self._used:
                finding = f"No analysis, column, sheet or file is named {one} on one side and {other} on the other."
                raise refusal("ARGUMENT", "--rename", Message(finding, advice="Check the spelling."))


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Split pairs at commas. An = in brackets belongs to a heading such as Placebo (N=79)."""
    sign = re.compile(r"=(?![^(]*\))")
    for own in text.split(",") if len(sign.findall(text)) > 1 else filter(None, [text]):
        if len(names := sign.split(own)) != 2 or not all(map(str.strip, names)):
            advice = "Write A=B, where A is the name in base and B is the name in QC."
            raise refusal("ARGUMENT", "--rename", Message(f"'{own}' is not a pair of names.", advice=advice))
        yield names[0], names[1]


def _spelt(name: str, names: Collection[str]) -> str | None:
    return name if name in names else next((own for own in names if own.upper() == name.upper()), None)
