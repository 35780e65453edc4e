"""Compare two files, as datasets or as printed; and two workbooks or folders, part by part."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from trialswitch import limits
from trialswitch.audit import manifest
from trialswitch.datasets import grid
from trialswitch.datasets.dataset import Dataset, variable_name
from trialswitch.datasets.delimited import detect_delimiter
from trialswitch.datasets.reader import SUFFIXES, WORKBOOK, parse_dataset
from trialswitch.datasets.store import InputFile
from trialswitch.errors import InputError, first_few, refusal
from trialswitch.files import decode, read_bytes, sha256
from trialswitch.qc.findings import Difference, Rules, TableComparison
from trialswitch.qc.keys import is_model_data, is_unique, usual_keys
from trialswitch.qc.printed.differences import compare_printed
from trialswitch.qc.printed.lines import Document
from trialswitch.qc.printed.rtf import is_rtf, read_rtf
from trialswitch.qc.printed.sheets import Sheet, read_cells, read_sheets
from trialswitch.qc.tables import compare_tables

_OF_CELLS = (".csv", ".tsv", ".txt")
# Our workbooks' record of who ran what, and when.
_AUDIT_HEADS = {"time", "user", "host", "event"}


@dataclass(frozen=True)
class File:
    path: Path

    @cached_property
    def content(self) -> bytes:
        return read_bytes(self.path, limits.RTF_BYTES if self.path.suffix.lower() == ".rtf" else limits.FILE_BYTES)

    @property
    def record(self) -> InputFile:
        return InputFile(str(self.path), sha256(self.content), self.path)

    @property
    def is_rtf(self) -> bool:
        return self.path.suffix.lower() == ".rtf" or is_rtf(self.content)

    @cached_property
    def sheets(self) -> dict[str, Sheet]:
        return read_sheets(self.content, str(self.path)) if self.content.startswith(WORKBOOK) else {}

    @property
    def has_cells(self) -> bool:
        return bool(self.sheets) or self.path.suffix.lower() in _OF_CELLS

    @property
    def starts_with_header(self) -> bool:
        """A dataset is read from its header on, which would lose a listing's titles."""
        if self.sheets:
            return all(sheet.dataset() for sheet in self.sheets.values())
        text = decode(self.content, str(self.path))[0][:100_000].lstrip()
        return grid.filled(next(csv.reader(text.splitlines()[:1], delimiter=detect_delimiter(text)), [])) > 1

    def dataset(self) -> Dataset:
        if self.is_rtf:
            raise refusal("FILE", self.path, "This is a printed table. Compare it with an RTF, Excel or CSV file.")
        return parse_dataset(self.content, str(self.path))

    def document(self, partner: File, rules: Rules) -> Document:
        if self.is_rtf:
            return read_rtf(self.content, str(self.path))
        if not self.has_cells:
            raise refusal("FILE", self.path, "A printed table is compared with an RTF, Excel or CSV file. Give one.")
        if not self.sheets:
            return read_cells(self.content, str(self.path))
        stem = partner.path.stem
        named = rules.renaming.pair([stem], self.sheets) or [
            name for name in self.sheets if name.lower() == stem.lower()
        ]
        chosen = [name for name in self.sheets if name in named] or list(self.sheets)
        if len(chosen) > 1:
            advice = f"Choose one with --rename '{stem}=SHEET'."
            raise refusal("FILE", self.path, f"Sheets with data: {first_few(self.sheets)}. {advice}")
        return self.sheets[chosen[0]].document()


def compare_datasets(base: Dataset, qc: Dataset, rules: Rules) -> TableComparison:
    return compare_tables(base, rules.renaming.dataset(base, qc), rules)


def compare_files(base: File, qc: File, rules: Rules, *, among_others: bool = False) -> TableComparison:
    """`among_others`, as in a folder, a figure is compared by its text, and CSV files without keys by their cells."""
    if not base.is_rtf and not qc.is_rtf:
        if base.sheets and qc.sheets and _are_books(base, qc, rules):
            return _compare_books(base.sheets, qc.sheets, rules)
        may_be_cells = (
            base.has_cells and qc.has_cells and (among_others or ((base.sheets or qc.sheets) and not rules.keys))
        )
        try:
            tables = base.dataset(), qc.dataset()
        except InputError:
            if not may_be_cells:
                raise
        else:
            if among_others and may_be_cells:
                are_datasets = base.starts_with_header and qc.starts_with_header and _are_keyed(*tables, rules)
            else:
                are_datasets = not may_be_cells or bool(_keys(*tables, rules))
            if are_datasets:
                result = compare_datasets(*tables, rules)
                result.left_out += ["a workbook's other sheets"] * (max(len(base.sheets), len(qc.sheets)) > 1)
                return result
    documents = base.document(qc, rules), qc.document(base, rules)
    for file, document in zip((base, qc), documents, strict=True):
        if not document.has_table and not (among_others and document.pictures):
            raise refusal("FILE", file.path, "The file has no table. Give one whose rows are in table cells.")
    return compare_printed(*documents, rules)


def _keys(base: Dataset, qc: Dataset, rules: Rules) -> tuple[str, ...]:
    qc = rules.renaming.dataset(base, qc)
    keys = tuple(map(variable_name, rules.keys)) or usual_keys(base, qc)
    return keys if all(name in base and name in qc for name in keys) else ()


def _are_keyed(base: Dataset, qc: Dataset, rules: Rules) -> bool:
    """A listing may have USUBJID without its telling the rows apart."""
    keys = _keys(base, qc, rules)
    return bool(keys) and (bool(rules.keys) or is_unique(base, keys) or is_model_data(base, qc))


def _are_books(base: File, qc: File, rules: Rules) -> bool:
    """A workbook that holds one dataset, beside notes, may be compared with one whose sheets have other names."""
    if len(base.sheets) == len(qc.sheets) == 1:
        return False
    try:
        return bool(_matched(base.sheets, qc.sheets, rules)) or not _keys(base.dataset(), qc.dataset(), rules)
    except InputError:
        return True


def _compare_books(base: dict[str, Sheet], qc: dict[str, Sheet], rules: Rules) -> TableComparison:
    def compare_sheets(one: str, other: str) -> TableComparison:
        if all({value for value, _ in sheet.rows[0]} >= _AUDIT_HEADS for sheet in (base[one], qc[other])):
            return TableComparison(left_out=["the audit log"])
        ours, theirs = base[one].dataset(), qc[other].dataset()
        if ours and theirs and _are_keyed(ours, theirs, rules):
            return compare_datasets(ours, theirs, rules)
        return compare_printed(base[one].document(), qc[other].document(), rules)

    return _compare_parts("sheet", base, qc, compare_sheets, rules)


def compare_folders(base: Path, qc: Path, rules: Rules) -> tuple[TableComparison, InputFile, InputFile]:
    """With each folder's record, whose hash is that of the names and hashes of the files that were read."""
    names = [manifest.files_under(folder) for folder in (base, qc)]
    tables = [[name for name in own if _is_table(PurePosixPath(name))] for own in names]
    hashes: tuple[list[str], list[str]] = [], []
    for folder, own in zip((base, qc), tables, strict=True):
        if not own:
            raise refusal("FOLDER", folder, "There is no finished run and no table here. Give a folder that has one.")

    def compare_pair(one: str, other: str) -> TableComparison:
        files = File(base / one), File(qc / other)
        try:
            for own, name, file in zip(hashes, (one, other), files, strict=True):
                own.append(f"{file.record.sha256}  {name}\n")
            return compare_files(*files, rules, among_others=True)
        except InputError as error:
            if error.findings[0].source == "--ignore":
                raise
            return TableComparison(differences=[Difference("not comparable", cause=str(error))])

    result = _compare_parts("file", tables[0], tables[1], compare_pair, rules)
    if others := sorted({*names[0], *names[1]} - {*tables[0], *tables[1]}):
        result.left_out.append(f"files that are no tables ({first_few(others)})")
    ours, theirs = (
        InputFile(str(folder), sha256("".join(own).encode(errors="replace")), folder)
        for folder, own in zip((base, qc), hashes, strict=True)
    )
    return result, ours, theirs


def _is_table(name: PurePosixPath) -> bool:
    """Word and Excel keep a file named ~$... beside one that is open."""
    is_ours = name.name == manifest.FILE_NAME or name.parts[0] == manifest.HISTORY
    return name.suffix.lower() in (".rtf", *SUFFIXES) and not is_ours and not name.name.startswith(("~$", "."))


def _matched(base: Collection[str], qc: Collection[str], rules: Rules, *, files: bool = False) -> dict[str, str]:
    """From base's name to QC's: the same, else in any letter case, else a file's without its extension."""

    def stem(name: str) -> str:
        return name.rpartition(".")[0] if files else name

    def beginnings(names: Collection[str]) -> set[str]:
        """A file of data/ or trace/ begins with its analysis's id."""
        ends = [name.rpartition("/")[2] for name in names] if files else []
        return {*names, *(own for end in ends for own in (end, stem(end), stem(stem(end))) if own)}

    renamed = rules.renaming.pair(beginnings(base), beginnings(qc))

    def in_base_words(name: str) -> str:
        folder, slash, end = name.rpartition("/") if files else ("", "", name)
        for own in (end, stem(end), stem(stem(end))):
            if own in renamed:
                return folder + slash + renamed[own] + end[len(own) :]
        return renamed.get(name, name)

    found: dict[str, str] = {}
    spellings: tuple[Callable[[str], str], ...] = str, str.lower, lambda name: stem(name).lower()
    for spell in spellings:
        taken = set(found.values())
        ours = {name: spell(name) for name in base if name not in found}
        theirs = {name: spell(in_base_words(name)) for name in qc if name not in taken}
        counts, partner = Counter(ours.values()), {key: name for name, key in theirs.items()}
        others = Counter(theirs.values())
        found |= {name: partner[key] for name, key in ours.items() if counts[key] == others[key] == 1}
    return found


def _compare_parts(
    kind: str, base: Collection[str], qc: Collection[str], compare: Callable[[str, str], TableComparison], rules: Rules
) -> TableComparison:
    result, partners = TableComparison(), _matched(base, qc, rules, files=kind == "file")
    only_qc = [name for name in qc if name not in set(partners.values())]
    for side, names in (("base", base), ("QC", only_qc)):
        for name in names:
            if rules.ignores(name):
                result.left_out.append(f"{name} (ignored)")
            elif side == "base" and name in partners:
                result.add(name, compare(name, partners[name]))
            elif side == "base" and rules.subset:
                result.left_out.append(f"{name} (only in base)")
            else:
                result.add(name, TableComparison(differences=[Difference(f"{kind} only in {side}")]))
    if not result.values_compared and not result.differences:
        result.differences.append(Difference("nothing compared", cause=f"No {kind} with values is on both sides."))
    return result
