"""Find the ADaM datasets in a folder, and what a plan could say about them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.reader import SUFFIXES
from trialswitch.datasets.store import Store
from trialswitch.errors import InputError, refusal

_ARM_VARIABLES = ("TRT01P", "TRTP", "ARM", "TRT01A", "ACTARM", "ARMCD")
_MOST_ARMS = 8


@dataclass(frozen=True)
class FoundCohort:
    """An ADSL with the datasets that hold its subjects. `copies` are other ADSL files with the same subjects."""

    adsl: Dataset
    adtte: list[Dataset]
    longitudinal: list[Dataset]
    copies: list[str]

    def values(self, name: str) -> list[str]:
        return sorted(set(self.adsl.text(name)) - {""})

    @property
    def arm_variables(self) -> list[str]:
        usual = [name for name in _ARM_VARIABLES if name in self.adsl]
        return usual or [name for name in self.adsl.columns if 2 <= len(self.values(name)) <= _MOST_ARMS]

    @property
    def is_randomised(self) -> bool:
        return any(len(self.values(name)) > 1 for name in _ARM_VARIABLES if name in self.adsl)

    @property
    def dates(self) -> list[str]:
        named = [
            name
            for name, column in self.adsl.columns.items()
            if column.kind == "date" or name.endswith(("DT", "DTC", "DTM", "DATE"))
        ]
        return [name for name in named if self.values(name)]

    @property
    def times(self) -> list[str]:
        """Numeric variables that are named like a time, or that only some subjects have."""
        numeric = [
            name
            for name in self.adsl.columns
            if name not in self.dates and self.values(name) and self.adsl.is_numeric(name)
        ]
        return [
            name
            for name in numeric
            if name.endswith(("DY", "TIME", "DAY", "DAYS")) or np.isnan(self.adsl.numbers(name).values).any()
        ]


def parameters(dataset: Dataset) -> list[str]:
    return sorted(set(dataset.text("PARAMCD")) - {""})


def survey(folder: Path) -> tuple[list[FoundCohort], list[str]]:
    """The cohorts, the likeliest trial first, and the files that could not be read."""
    if not folder.is_dir():
        raise refusal("FOLDER", folder, "This is not a folder. Give the one that holds ADSL and ADTTE.")
    store, datasets, unread = Store(folder), list[Dataset](), list[str]()
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in SUFFIXES and path.is_file() and not path.name.startswith((".", "~$")):
            try:
                datasets.append(store.dataset(path.name))
            except InputError as error:
                unread.append(str(error))
    datasets = [dataset for dataset in datasets if "USUBJID" in dataset]
    subjects = {dataset.source: set(dataset.text("USUBJID")) for dataset in datasets}
    measured = [dataset for dataset in datasets if "PARAMCD" in dataset and "AVAL" in dataset]
    subject_level = [
        d for d in datasets if "PARAMCD" not in d and ("adsl" in d.source.lower() or len(subjects[d.source]) == len(d))
    ]
    cohorts: list[FoundCohort] = []
    for adsl in sorted(subject_level, key=lambda dataset: "adsl" not in dataset.source.lower()):
        own = subjects[adsl.source]
        if same := next((cohort for cohort in cohorts if subjects[cohort.adsl.source] & own), None):
            same.copies.append(adsl.source)
            continue
        related = sorted(
            (d for d in measured if subjects[d.source] & own),
            key=lambda d: Path(d.source).suffix != Path(adsl.source).suffix,
        )
        adtte = [dataset for dataset in related if "CNSR" in dataset]
        longitudinal = [d for d in related if "CNSR" not in d and ("ADY" in d or "ADT" in d)]
        cohorts += [FoundCohort(adsl, adtte, longitudinal, [])] if adtte else []
    if not cohorts:
        message = (
            "Found no ADSL with an ADTTE (USUBJID, PARAMCD, AVAL, CNSR) of the same subjects. Put both in the folder."
        )
        raise refusal("FOLDER", folder, " ".join([message, *unread]))
    return sorted(cohorts, key=lambda cohort: ("ext" in cohort.adsl.source.lower(), not cohort.is_randomised)), unread
