"""Find the ADaM datasets in a folder, and sort them into cohorts."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.reader import OTHER_SUFFIXES, SUFFIXES
from trialswitch.datasets.store import Store
from trialswitch.errors import InputError, refusal

_ARM_VARIABLES = ("TRT01P", "TRTP", "ARM", "TRT01A", "ACTARM", "ARMCD", "TRTA")
_MOST_ARMS = 8
_OF_THE_PARAMETER = ("STARTDT", "STARTDTM", "ADT", "ADTM", "ADY", "AVAL", "CNSR", "PARAM", "PARAMCD", "SRCSEQ")


def values_of(dataset: Dataset, name: str) -> list[str]:
    return sorted(set(dataset.coded(name)[1]) - {""})


def parameters(dataset: Dataset) -> list[str]:
    return values_of(dataset, "PARAMCD")


@dataclass(frozen=True)
class FoundCohort:
    """The datasets that hold the same subjects. `copies` are other ADSL files, and `others` all the rest."""

    adsl: Dataset | None
    adtte: list[Dataset]
    others: list[Dataset]
    copies: list[str]

    @property
    def source(self) -> str:
        return (self.adsl or self.adtte[0]).source

    @property
    def variables(self) -> dict[str, Dataset]:
        """Those that a plan can name for a subject, each with the dataset in which it is looked up."""
        own = dict.fromkeys(self.adsl.columns, self.adsl) if self.adsl else {}
        return own | {name: self.adtte[0] for name in self.adtte[0].columns if name not in (*own, *_OF_THE_PARAMETER)}

    def values(self, name: str) -> list[str]:
        return values_of(self.variables[name], name)

    @property
    def arm_variables(self) -> list[str]:
        usual = [name for name in _ARM_VARIABLES if name in self.variables]
        return usual or [name for name in self.variables if 2 <= len(self.values(name)) <= _MOST_ARMS]

    @property
    def is_randomised(self) -> bool:
        return any(len(self.values(name)) > 1 for name in _ARM_VARIABLES if name in self.variables)

    @property
    def dates(self) -> list[str]:
        return [
            name
            for name, dataset in self.variables.items()
            if (dataset.columns[name].kind == "date" or name.endswith(("DT", "DTC", "DTM", "DATE")))
            and self.values(name)
        ]

    @property
    def times(self) -> list[str]:
        """Numeric variables that are named like a time, or that only some subjects have."""
        dates = self.dates
        return [
            name
            for name, dataset in self.variables.items()
            if name not in dates and self.values(name) and dataset.is_numeric(name)
            if name.endswith(("DY", "TIME", "DAY", "DAYS")) or np.isnan(dataset.numbers(name).values).any()
        ]


def _read_folder(folder: Path) -> tuple[list[Dataset], list[str]]:
    store, datasets, unread = Store(folder), list[Dataset](), list[str]()
    for path in sorted(folder.iterdir()):
        if (
            path.suffix.lower() in SUFFIXES + OTHER_SUFFIXES
            and path.is_file()
            and not path.name.startswith((".", "~$"))
        ):
            try:
                datasets.append(store.dataset(path.name))
            except InputError as error:
                unread.append(str(error))
    return [dataset for dataset in datasets if "USUBJID" in dataset and len(dataset)], unread


def _is_adsl(dataset: Dataset) -> bool:
    if "PARAMCD" in dataset or "adsl" in dataset.source.lower():
        return "PARAMCD" not in dataset
    has_treatments = any(name in dataset for name in ("CMDECOD", "CMTRT", "EXTRT"))
    return len(values_of(dataset, "USUBJID")) == len(dataset) and not has_treatments


def find_cohorts(folder: Path) -> tuple[list[FoundCohort], list[str]]:
    """The cohorts, the likeliest trial first, and the files that could not be read."""
    if not folder.is_dir():
        raise refusal("FOLDER", folder, "This is not a folder. Give the one that holds ADSL and ADTTE.")
    datasets, unread = _read_folder(folder)
    subjects = {dataset.source: set(values_of(dataset, "USUBJID")) for dataset in datasets}
    adtte = [dataset for dataset in datasets if all(name in dataset for name in ("PARAMCD", "AVAL", "CNSR"))]
    adsl = sorted(filter(_is_adsl, datasets), key=lambda dataset: "adsl" not in dataset.source.lower())
    rest = [dataset for dataset in datasets if all(dataset is not other for other in (*adsl, *adtte))]
    cohorts: list[FoundCohort] = []
    # An ADTTE that is left over makes a cohort of its own.
    for first in (*adsl, *adtte):
        own, has_adsl = subjects[first.source], "PARAMCD" not in first
        if same := next((cohort for cohort in cohorts if subjects[cohort.source] & own), None):
            same.copies.extend([first.source] * has_adsl)
            continue
        endpoints, others = (
            sorted(
                (dataset for dataset in kind if subjects[dataset.source] & own),
                key=lambda dataset: Path(dataset.source).suffix != Path(first.source).suffix,
            )
            for kind in (adtte, rest)
        )
        cohorts += [FoundCohort(first if has_adsl else None, endpoints, others, [])] if endpoints else []
    if not cohorts:
        message = (
            "Found no ADSL with an ADTTE (USUBJID, PARAMCD, AVAL, CNSR), and no ADTTE alone. Put them in the folder, "
            "or write a plan whose `endpoint` is in ADSL."
        )
        raise refusal("FOLDER", folder, " ".join([message, *unread]))
    return sorted(cohorts, key=lambda cohort: ("ext" in cohort.source.lower(), not cohort.is_randomised)), unread
