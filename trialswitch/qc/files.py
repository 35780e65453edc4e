"""Compare two files: as datasets, as printed outputs, or sheet by sheet."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from trialswitch import limits
from trialswitch.datasets import grid
from trialswitch.datasets.dataset import Dataset, cell_text, variable_name
from trialswitch.datasets.excel import sheet_dataset
from trialswitch.datasets.reader import SUFFIXES, WORKBOOK, parse_dataset
from trialswitch.datasets.store import InputFile
from trialswitch.errors import InputError, first_few, refusal
from trialswitch.files import decode, read_bytes, sha256
from trialswitch.messages import Message
from trialswitch.qc.findings import Difference, Key, Rules, TableComparison
from trialswitch.qc.keys import is_model_data, is_unique, usual_keys
from trialswitch.qc.parts import compare_parts, matched
from trialswitch.qc.printed import pictures
from trialswitch.qc.printed.differences import compare_printed
from trialswitch.qc.printed.lines import Cell, Document, Page, paragraph
from trialswitch.qc.printed.listing import as_listing, read_listing
from trialswitch.qc.printed.office import is_word
from trialswitch.qc.printed.pdf import is_pdf, read_pdf
from trialswitch.qc.printed.rtf import is_rtf, read_rtf
from trialswitch.qc.printed.sheets import Sheet, read_cells, read_sheets
from trialswitch.qc.printed.text import PICTURE, shown, unpadded
from trialswitch.qc.printed.word import read_word
from trialswitch.qc.tables import compare_tables

Kind = Literal["RTF", "Word", "PDF", "listing", "picture", "workbook", "CSV", "dataset", "other"]

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(SUFFIXES, "dataset"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "CSV"),
    **dict.fromkeys((".lst", ".lis"), "listing"),
    **dict.fromkeys(pictures.SUFFIXES, "picture"),
    **dict.fromkeys((".docx", ".docm"), "Word"),
    ".rtf": "RTF",
    ".pdf": "PDF",
}
_READERS = {"RTF": read_rtf, "Word": read_word, "PDF": read_pdf, "listing": read_listing, "CSV": read_cells}
_OF_CELLS = {"workbook", "CSV"}
_OF_TABLES = {"RTF", "Word", *_OF_CELLS}
_ONLY_PRINTED = {"RTF", "Word", "PDF", "listing", "picture"}
# The heads of the sheet in which a report of trialswitch records who ran it, and when.
_AUDIT_HEADS = ["line", "time", "user", "host", "event", "details", "previous_hash", "hash"]


@dataclass(frozen=True)
class File:
    path: Path

    @cached_property
    def content(self) -> bytes:
        most = {"RTF": limits.RTF_BYTES, "listing": limits.LISTING_BYTES, "PDF": limits.PDF_BYTES}
        return read_bytes(self.path, most.get(_KINDS.get(self.path.suffix.lower(), "other"), limits.FILE_BYTES))

    @property
    def record(self) -> InputFile:
        return InputFile(str(self.path), sha256(self.content), self.path)

    @cached_property
    def kind(self) -> Kind:
        """The format, by the content where that tells it, and otherwise by the extension."""
        named = _KINDS.get(self.path.suffix.lower(), "other")
        if self.content.startswith(WORKBOOK):
            return "Word" if is_word(self.content) else named if named in _ONLY_PRINTED else "workbook"
        return "RTF" if is_rtf(self.content) else "PDF" if is_pdf(self.content) else named

    @cached_property
    def sheets(self) -> dict[str, Sheet]:
        return read_sheets(self.content, str(self.path)) if self.kind == "workbook" else {}

    @cached_property
    def data_sheet(self) -> Sheet | None:
        """The sheet that holds a workbook's dataset: the one named like the file, with keys, or the only one."""
        sheets = [sheet for sheet in self.sheets.values() if sheet.rows]
        named = [sheet for sheet in sheets if sheet.name.strip().upper() == self.path.stem.upper()]
        keyed = [sheet for sheet in sheets if any(map(grid.has_key, sheet.values(grid.SEARCHED_ROWS)))]
        chosen = named or keyed or sheets
        return chosen[0] if len(chosen) == 1 else None

    def dataset(self) -> Dataset:
        if self.kind in _ONLY_PRINTED:
            raise _mismatch(self)
        if self.data_sheet:
            return sheet_dataset(self.data_sheet.values(), str(self.path))
        return parse_dataset(self.content, str(self.path))

    @cached_property
    def surroundings(self) -> Document:
        """What a CSV file or sheet shows apart from its dataset: the titles, and any print header or picture."""
        if sheet := self.data_sheet:
            return sheet.document(grid.find_header(sheet.values(grid.SEARCHED_ROWS)) or 0)
        if self.kind != "CSV":
            return Document([])
        try:
            document = read_cells(self.content, str(self.path), grid.SEARCHED_ROWS)
        except InputError:  # Reading the dataset gives the better message.
            return Document([])
        lines = document.pages[0].body
        del lines[grid.find_header([[cell.text for cell in line.cells] for line in lines]) or 0 :]
        return document

    @property
    def has_titles(self) -> bool:
        return any(line.in_table for page in self.surroundings.pages for line in page.body)

    def document(self, partner: File, rules: Rules) -> Document:
        if self.kind == "picture":
            return Document([Page([paragraph(pictures.image(self.content))])])
        if self.kind != "workbook":
            return _READERS[self.kind](self.content, str(self.path))
        stem = partner.path.stem
        named = rules.renaming.pair([stem], self.sheets) or [own for own in self.sheets if own.lower() == stem.lower()]
        chosen = [name for name in self.sheets if name in named] or list(self.sheets)
        if len(chosen) > 1:
            finding = f"Several sheets hold data: {first_few(self.sheets)}."
            raise refusal("FILE", self.path, Message(finding, advice=f"Choose one with --rename '{stem}=SHEET'."))
        return self.sheets[chosen[0]].document()


def _mismatch(file: File) -> InputError:
    partners = {"PDF": "another PDF", "listing": "another text listing", "picture": "another picture"}
    finding = "This file is a printed output, and the other side is of a kind with which it cannot be compared."
    advice = f"Compare it with {partners.get(file.kind, 'an RTF, Word, Excel or CSV file')}."
    return refusal("FILE", file.path, Message(finding, advice=advice))


def compare_datasets(base: Dataset, qc: Dataset, rules: Rules) -> TableComparison:
    return compare_tables(base, rules.renaming.dataset(base, qc), rules)


def compare_files(base: File, qc: File, rules: Rules, *, among_others: bool = False) -> TableComparison:
    """Compare two files. `among_others`, as in a folder, a CSV file is a dataset only if it has keys and no titles."""
    kinds = {base.kind, qc.kind}
    if kinds == {"workbook"} and _are_books(base, qc, rules):
        return _compare_books(base.sheets, qc.sheets, rules)
    if not kinds & _ONLY_PRINTED and (tables := _as_datasets(base, qc, rules, among_others)):
        return _with_surroundings(compare_datasets(*tables, rules), base, qc, rules)
    if _is_text(base) and _is_text(qc) and any(map(_is_listing, (base, qc))):
        ours, theirs = (read_listing(own.content, str(own.path)) for own in (base, qc))
        return compare_printed(ours, theirs, rules)
    if not (kinds <= _OF_TABLES or len(kinds) == 1):
        raise _mismatch(base if base.kind in _ONLY_PRINTED - _OF_TABLES or qc.kind not in _ONLY_PRINTED else qc)
    documents = base.document(qc, rules), qc.document(base, rules)
    bare = [
        own for own, document in zip((base, qc), documents, strict=True) if own.kind == "RTF" and _is_bare(document)
    ]
    result = compare_printed(*documents, rules)
    if bare and not among_others and "Word" not in kinds and not (len(bare) == 2 and result.differences):
        finding = "The file has no table and no figure."
        raise refusal("FILE", bare[0].path, Message(finding, advice="Check that the output was written in full."))
    result.left_out += ["the workbook's other sheets"] * (max(len(base.sheets), len(qc.sheets)) > 1)
    return result


def _as_datasets(base: File, qc: File, rules: Rules, among_others: bool) -> tuple[Dataset, Dataset] | None:
    """Read two files as datasets, or return None if they are printed tables."""
    kinds = {base.kind, qc.kind}
    if not kinds <= _OF_CELLS or (rules.keys and not among_others):
        return base.dataset(), qc.dataset()
    has_titles = base.has_titles or qc.has_titles
    may_be_printed = among_others or has_titles or "workbook" in kinds or (_is_text(base) and _is_text(qc))
    try:
        tables = base.dataset(), qc.dataset()
    except InputError:
        if may_be_printed:
            return None
        raise
    if among_others or has_titles:
        return tables if _are_keyed(*tables, rules) and not (among_others and has_titles) else None
    return tables if _keys(*tables, rules) or (not may_be_printed and _names_variables(base)) else None


def _names_variables(file: File) -> bool:
    """Tell whether a CSV file starts with names such as AVAL or log_hr, rather than with headings such as Placebo."""
    heads = read_cells(file.content, str(file.path), 1).pages[0].body[0].key
    return all(head.isidentifier() and head in (head.upper(), head.lower()) for head in heads)


def _is_text(file: File) -> bool:
    return file.kind == "listing" or (file.kind == "CSV" and file.path.suffix.lower() == ".txt")


def _is_listing(file: File) -> bool:
    """Tell whether spaces, rather than a delimiter, set the columns of a text file."""
    text = decode(file.content, str(file.path))[0][:200_000]
    return (
        file.kind == "listing"
        or "\f" in text
        or len(re.findall(r"\S  +\S", text)) > text.count("\t") // 2
        or not re.search("[\t,;|]", text)
    )


def _is_bare(document: Document) -> bool:
    return not any(
        as_listing(page.body) or any(line.in_table or PICTURE in "".join(line.key) for line in page.body)
        for page in document.pages
    )


def _keys(base: Dataset, qc: Dataset, rules: Rules) -> Key:
    qc = rules.renaming.dataset(base, qc)
    keys = tuple(map(variable_name, rules.keys)) or usual_keys(base, qc)
    return keys if all(name in base and name in qc for name in keys) else ()


def _are_keyed(base: Dataset, qc: Dataset, rules: Rules) -> bool:
    """Tell whether keys identify the rows. A listing may have USUBJID and several rows for each subject."""
    keys = _keys(base, qc, rules)
    return bool(keys) and (bool(rules.keys) or is_unique(base, keys) or is_model_data(base, qc))


def _with_surroundings(result: TableComparison, base: File, qc: File, rules: Rules) -> TableComparison:
    """Add what two files show beyond the values of their datasets."""
    if not {base.kind, qc.kind} <= _OF_CELLS:
        result.left_out += ["the titles, since the other side is a dataset"] * (base.has_titles or qc.has_titles)
    elif base.data_sheet and qc.data_sheet:
        _add_appearance(result, base.data_sheet, qc.data_sheet, rules)
    elif base.has_titles or qc.has_titles:
        _add_titles(result, base.surroundings, qc.surroundings, rules)
    for side, file in (("base", base), ("QC", qc)):
        for name in (name for name, sheet in file.sheets.items() if sheet is not file.data_sheet):
            if base.kind != qc.kind or rules.ignores(name) or (rules.subset and file is base):
                result.left_out.append(f"the sheet {name} of {side}")
            else:
                result.differences.append(Difference(f"sheet only in {side}", (name,)))
    return result


def _add_titles(result: TableComparison, base: Document, qc: Document, rules: Rules) -> None:
    for page in (*base.pages, *qc.pages):
        page.header, page.body = [*page.header, *page.body], []
    around = compare_printed(base, qc, rules)
    result.differences[:0] = around.differences
    result.left_out += around.left_out


def _add_appearance(result: TableComparison, base: Sheet, qc: Sheet, rules: Rules) -> None:
    """Compare the titles and print headers of two sheets with keys, and how their equal values show."""
    starts = [grid.find_header(sheet.values(grid.SEARCHED_ROWS)) or 0 for sheet in (base, qc)]
    _add_titles(result, base.document(starts[0]), qc.document(starts[1]), rules)
    reported = {(own.key, own.variable) for own in result.differences}
    theirs = dict(_cells_by_key(qc, starts[1], result.keys))
    for (key, name), ours in _cells_by_key(base, starts[0], result.keys):
        other = theirs.get((key, name), ours)
        if (key, name) in reported or name not in (*result.columns, *result.keys):
            continue
        if ours.right - ours.left != other.right - other.left:
            result.differences.append(Difference("value spans other columns", key, name))
        elif ours.text != other.text and _look(ours) != _look(other):
            result.differences.append(Difference("format differs", key, name, shown(ours.text), shown(other.text)))


def _look(cell: Cell) -> str:
    """Describe how a value shows. Two numbers within the tolerance may have different digits."""
    return unpadded(cell.text) if cell.value is None else cell.number_format


def _cells_by_key(sheet: Sheet, start: int, keys: Key) -> Iterator[tuple[tuple[Key, str], Cell]]:
    rows = list(sheet.rows.values())[start:]
    names = {cell.left: variable_name(cell_text(value)) for value, cell in rows[0]}
    yield from ((((), names[cell.left]), cell._replace(text=cell.text.upper())) for _, cell in rows[0])
    for entries in rows[1:]:
        values = {names.get(cell.left): value for value, cell in entries}
        key = tuple(cell_text(values.get(name)) for name in keys)
        yield from (((key, names.get(cell.left, "")), cell) for _, cell in entries)


def _are_books(base: File, qc: File, rules: Rules) -> bool:
    """Tell whether to match sheets by name. Two sheets that hold the only datasets may have different names."""
    if len(base.sheets) == len(qc.sheets) == 1:
        return False
    try:
        return bool(matched(base.sheets, qc.sheets, rules)) or not _keys(base.dataset(), qc.dataset(), rules)
    except InputError:
        return True


def _compare_books(base: dict[str, Sheet], qc: dict[str, Sheet], rules: Rules) -> TableComparison:
    def compare_sheets(one: str, other: str) -> TableComparison:
        if base[one].values(1) == qc[other].values(1) == [_AUDIT_HEADS]:
            return TableComparison(left_out=["the audit log"])
        ours, theirs = base[one].dataset(), qc[other].dataset()
        if not (ours and theirs and _are_keyed(ours, theirs, rules)):
            return compare_printed(base[one].document(), qc[other].document(), rules)
        result = compare_datasets(ours, theirs, rules)
        _add_appearance(result, base[one], qc[other], rules)
        return result

    return compare_parts("sheet", base, qc, compare_sheets, rules)
