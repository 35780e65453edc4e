"""Find the ADaM datasets in a folder, and sort them into cohorts."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.reader import OTHER_SUFFIXES, SUFFIXES
from trialswitch.datasets.store import Store
from trialswitch.errors import InputError, first_few, refusal
from trialswitch.messages import Key, Message

_ARM_VARIABLES = ("TRT01P", "TRTP", "ARM", "TRT01A", "ACTARM", "ARMCD", "TRTA")
_IDENTIFIER = re.compile(r"(SUBJ(ECT)?|PAT(IENT)?|PT|PARTICIPANT|PERSON)_?(ID|NO|NUM|NUMBER)?|ID")
_MOST_ARMS = 8
_OF_THE_PARAMETER = ("STARTDT", "STARTDTM", "ADT", "ADTM", "ADY", "AVAL", "CNSR", "PARAM", "PARAMCD", "SRCSEQ")


def values_of(dataset: Dataset, name: str) -> list[str]:
    return sorted(set(dataset.coded(name)[1]) - {""})


def parameters(dataset: Dataset) -> list[str]:
    return values_of(dataset, "PARAMCD")


@dataclass(frozen=True)
class FoundCohort:
    """The datasets that hold the same patients, whom the variable `subject` identifies.

    `copies` names further ADSL files, and `others` has all the remaining datasets.
    """

    subject: str
    adsl: Dataset | None
    adtte: list[Dataset]
    others: list[Dataset]
    copies: list[str]

    @property
    def source(self) -> str:
        return (self.adsl or self.adtte[0]).source

    @property
    def variables(self) -> dict[str, Dataset]:
        """The variables that a plan can name for a patient, each with the dataset in which it is looked up."""
        own = dict.fromkeys(self.adsl.columns, self.adsl) if self.adsl else {}
        ignored = {*own, *_OF_THE_PARAMETER}
        return own | {name: adtte for adtte in self.adtte[:1] for name in adtte.columns if name not in ignored}

    @property
    def is_external(self) -> bool:
        return "ext" in self.source.lower()

    @property
    def parameters(self) -> list[str]:
        return parameters(self.adtte[0]) if self.adtte else []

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
        """The numeric variables that are named like a time, or that only some subjects have."""
        dates = self.dates
        return [
            name
            for name, dataset in self.variables.items()
            if name not in dates and self.values(name) and dataset.is_numeric(name)
            if name.endswith(("DY", "TIME", "DAY", "DAYS", "WEEKS", "MONTHS", "YEARS", "AVAL"))
            or np.isnan(dataset.numbers(name).values).any()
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
                unread += [f"{path.name} was not read. {finding.message}" for finding in error.findings]
    return [dataset for dataset in datasets if len(dataset)], unread


def _identifiers(dataset: Dataset) -> list[str]:
    """List the variables that may identify the patients, the likeliest first."""
    named = [name for name in dataset.columns if name == "USUBJID" or _IDENTIFIER.fullmatch(name)]
    return sorted(named, key=lambda name: (name != "USUBJID", name != "SUBJID", name == "ID"))


def _shared_identifier(first: Dataset, second: Dataset) -> str | None:
    """Return the likeliest identifier that both datasets have, if they have a patient in common by it."""
    name = next((name for name in _identifiers(first) if name in second), None)
    return name if name and not set(values_of(first, name)).isdisjoint(values_of(second, name)) else None


def _is_adsl(dataset: Dataset) -> bool:
    if "PARAMCD" in dataset or "adsl" in dataset.source.lower():
        return "PARAMCD" not in dataset
    has_treatments = any(name in dataset for name in ("CMDECOD", "CMTRT", "EXTRT"))
    return len(values_of(dataset, _identifiers(dataset)[0])) == len(dataset) and not has_treatments


def _is_adtte(dataset: Dataset) -> bool:
    return all(name in dataset for name in ("PARAMCD", "AVAL", "CNSR"))


def _cohort_of(first: Dataset, datasets: list[Dataset]) -> FoundCohort:
    """Gather the datasets that share patients with `first`. Those in its own format come first."""
    same = [dataset for dataset in datasets if dataset is first or _shared_identifier(first, dataset)]
    same.sort(key=lambda dataset: Path(dataset.source).suffix != Path(first.source).suffix)
    adtte = list(filter(_is_adtte, same))
    subject = (_shared_identifier(first, adtte[0]) if adtte else None) or _identifiers(first)[0]
    others = [own for own in same if subject in own and not (_is_adtte(own) or _is_adsl(own))]
    copies = [own.source for own in same if own is not first and _is_adsl(own)]
    return FoundCohort(subject, None if _is_adtte(first) else first, adtte, others, copies)


def _mismatch(adsl: Dataset, adtte: Dataset) -> str:
    def examples(dataset: Dataset) -> str:
        name = _identifiers(dataset)[0]
        return f"{dataset.source} has {name} {first_few(values_of(dataset, name), 2)}"

    return f"{adsl.source} shares no subject with {adtte.source}: {examples(adsl)}, but {examples(adtte)}."


def _nothing_found(folder: Path, datasets: list[Dataset], unread: list[str]) -> InputError:
    reasons = [
        f"{dataset.source} has neither one record for each patient nor all of PARAMCD, AVAL and CNSR."
        if _identifiers(dataset)
        else f"{dataset.source} has no subject identifier such as USUBJID or SUBJID."
        for dataset in datasets
    ]
    finding = " ".join(["Found no ADSL and no ADTTE in this folder.", *reasons, *unread])
    advice = ("Put the datasets there. If the identifier has another name, write a plan with ", Key("subject"), ".")
    return refusal("FOLDER", folder, Message(finding, advice=advice))


def find_cohorts(folder: Path) -> tuple[list[FoundCohort], list[str]]:
    """Return the cohorts, the likeliest trial first, and a sentence on each file that is not used."""
    if not folder.is_dir():
        raise refusal("FOLDER", folder, "This path is not a folder. Give the folder that holds the datasets.")
    every, unused = _read_folder(folder)
    datasets = list(filter(_identifiers, every))
    adsl = sorted(filter(_is_adsl, datasets), key=lambda dataset: "adsl" not in dataset.source.lower())
    cohorts: list[FoundCohort] = []
    for first in (*adsl, *filter(_is_adtte, datasets)):
        if not any(_shared_identifier(first, cohort.adsl or cohort.adtte[0]) for cohort in cohorts):
            cohorts.append(_cohort_of(first, datasets))
    # An ADSL without an ADTTE beside an ADTTE without an ADSL is a pair that should have matched.
    for alone in (cohort for cohort in cohorts if cohort.adsl and not cohort.adtte and "adsl" in cohort.source.lower()):
        for other in (own for own in cohorts if not own.adsl and own.is_external == alone.is_external):
            assert alone.adsl is not None
            advice = "Use datasets of one study with the same identifiers, or move one of the two out of the folder."
            raise refusal("FOLDER", folder, Message(_mismatch(alone.adsl, other.adtte[0]), advice=advice))
    if not cohorts:
        raise _nothing_found(folder, every, unused)
    unused += [
        f"{own.source} is not used, because it has no subject identifier." for own in every if not _identifiers(own)
    ]
    return sorted(cohorts, key=lambda own: (own.is_external, not own.adtte, not own.is_randomised)), unused
