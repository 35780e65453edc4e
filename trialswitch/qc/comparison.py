"""Compare two runs, datasets, printed outputs or folders."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from trialswitch.audit.folder import replacing
from trialswitch.audit.manifest import run_manifest, software_versions
from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.store import InputFile, read_table
from trialswitch.errors import Finding, first_few, refusal
from trialswitch.messages import Message
from trialswitch.qc.causes import Causes
from trialswitch.qc.files import File, compare_datasets, compare_files
from trialswitch.qc.findings import Difference, Rules, TableComparison
from trialswitch.qc.folders import RESULTS, Folder, compare_folders
from trialswitch.qc.keys import RESULT_KEYS
from trialswitch.qc.renaming import Renaming
from trialswitch.qc.report import comparison_report, difference_table, summary_table
from trialswitch.qc.runs import Run, Summary, settings_that_differ, summarise
from trialswitch.writers.formats import DEFAULT_FORMATS, Writers, notebook_html, split_list

Source = str | Path | pd.DataFrame

RELATIVE_TOLERANCE = 1e-8
_SHOWN, _SHOWN_OF_RUNS = 200, 20


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`. Printing it gives the text that the command shows.

    Attributes
    ----------
    ok : bool
        Whether the two sides agree.
    verdict : str
        One line with the outcome, and the numbers of rows and values that were compared.
    differences : tuple
        Every difference. Each has a `kind`, the `key` of its row, its column as `variable`, the texts `base` and
        `qc`, the numeric `difference` (QC minus base, or NaN), and a likely `cause` if one is known.
    context : tuple
        For two runs, the plan options, input files and software that differ. They are not counted as differences.
    rows_compared, values_compared : int
        How much was compared.
    notes : tuple of str
        The keys and tolerances that applied, and everything that was not compared.
    summary : object or None
        For two runs, what changed. Its `effects`, `counts` and `options` are lists of (name, base, QC), and its
        `warnings` are (analysis, text) for each warning that only QC's run has.
    ignores_pictures : bool
        Whether pictures were left out.

    Examples
    --------
    >>> import pandas as pd
    >>> import trialswitch
    >>> adtte = pd.DataFrame({"USUBJID": ["01", "02"], "AVAL": [310, 145]})
    >>> comparison = trialswitch.compare(adtte, adtte[:1])
    >>> comparison.ok
    False
    >>> comparison.differences[0].kind, comparison.differences[0].key
    ('row only in base', ('02',))
    """

    differences: tuple[Difference, ...]
    context: tuple[Difference, ...]
    rows_compared: int
    values_compared: int
    notes: tuple[str, ...] = ()
    summary: Summary | None = None
    ignores_pictures: bool = False

    @property
    def ok(self) -> bool:
        return not self.differences

    @property
    def verdict(self) -> str:
        outcome = "No differences" if self.ok else f"DIFFERENCES FOUND: {len(self.differences)}"
        pictures = " Pictures were not compared." * self.ignores_pictures
        return f"{outcome}.{pictures} Rows compared: {self.rows_compared}. Values compared: {self.values_compared}."

    def __str__(self) -> str:
        lines, most = ([*self.summary.lines(), ""], _SHOWN_OF_RUNS) if self.summary else ([], _SHOWN)
        for items, what in ((self.context, "settings that differ"), (self.differences, "differences")):
            lines += map(str, items[:most])
            lines += [f"... and {len(items) - most} more {what}. Give --out to list them all."] * (len(items) > most)
        return "\n".join([*lines, *self.notes, self.verdict])

    def _repr_html_(self) -> str:
        table = difference_table(self.verdict, self.differences, is_of_runs=bool(self.summary))
        summary = notebook_html(summary_table(self.summary)) if self.summary else ""
        return summary + notebook_html(replace(table, footnotes=[*table.footnotes, *self.notes]))


@dataclass(frozen=True)
class _Side:
    file: InputFile
    run: Run | None = None


def compare(
    base: Source,
    qc: Source,
    *,
    keys: str | Iterable[str] = (),
    abs_tol: float = 0.0,
    rel_tol: float = RELATIVE_TOLERANCE,
    subset: bool = False,
    ignore: str | Iterable[str] = (),
    rename: str | Iterable[str] | Mapping[str, str] = (),
    out: str | Path | None = None,
    formats: str | Iterable[str] = DEFAULT_FORMATS,
    ignore_pictures: bool = False,
) -> Comparison:
    """Compare a production result with the result of independent programming, or two runs with each other.

    Datasets are compared row by row. Printed outputs are compared as a person sees them, and content that cannot be
    interpreted is a difference unless it is the same on both sides.

    Parameters
    ----------
    base, qc : str, Path or DataFrame
        The production side and the side that checks it. Each is a run folder, a dataset, a printed output (RTF, Word,
        PDF, Excel, CSV or a text listing), or a folder of such files.
    keys : str or iterable of str, optional
        The variables that identify a row of a dataset. The default is the key of results.csv, or USUBJID and PARAMCD.
    abs_tol : float, default 0
        Two numbers match if they differ by no more than this.
    rel_tol : float, default 1e-8
        Two numbers also match if they differ by no more than this fraction of the larger. A `tolerance` column in the
        QC table overrides both tolerances for its row. Text has no tolerance.
    subset : bool, default False
        Whether to compare only the files, sheets, rows and columns that QC has. A QC column of numbers or dates that
        base lacks is still a difference.
    ignore : str or iterable of str, optional
        The columns, sheets or files to leave out. A * stands for any text, as in "*.log".
    rename : str, iterable of str or mapping, optional
        Pairs an analysis, column, sheet or file of base with one that QC names differently: "A=B" or {"A": "B"}.
    out : str or Path, optional
        The folder for the comparison report and differences.csv. Without `out`, nothing is written.
    formats : str or iterable of str, default ("pdf", "xlsx")
        The formats of the report, or "none".
    ignore_pictures : bool, default False
        Whether to leave pictures out. The verdict then says so.

    Returns
    -------
    Comparison
        `ok` says whether the sides agree, and `differences` lists where they do not.

    Raises
    ------
    InputError
        If a side cannot be read, or the two sides are of kinds that cannot be compared.

    Examples
    --------
    >>> import pandas as pd
    >>> import trialswitch
    >>> production = pd.DataFrame({"USUBJID": ["01", "02"], "AVAL": [310, 145]})
    >>> qc = pd.DataFrame({"USUBJID": ["02", "01"], "AVAL": [146, 310]})
    >>> print(trialswitch.compare(production, qc).differences[0])
    unequal value [02, AVAL]: base 145, QC 146, difference 1.
    >>> trialswitch.compare(production, qc, abs_tol=1).verdict
    'No differences. Rows compared: 2. Values compared: 2.'
    """
    for flag, tolerance in (("--abs", abs_tol), ("--rel", rel_tol)):
        if not 0 <= tolerance < math.inf:
            advice = "Give a finite number of 0 or more."
            raise refusal("ARGUMENT", flag, Message(f"{tolerance} is not a tolerance.", advice=advice))
    writers = None if out is None else Writers(formats)
    rules = Rules(
        keys=tuple(split_list(keys)),
        absolute=abs_tol,
        relative=rel_tol,
        subset=subset,
        ignore=tuple(split_list(ignore)),
        ignore_pictures=ignore_pictures,
        renaming=Renaming([rename] if isinstance(rename, str) else rename),
    )
    tables, ours, theirs = _compare(base, qc, rules)
    context, summary = tuple[Difference, ...](), None
    if ours.run and theirs.run:
        context = tuple(settings_that_differ(ours.run, theirs.run))
        summary = summarise(ours.run, theirs.run, context, rules.renaming)
    rules.require_all_used()
    settings = _scope(ours, theirs, tables, rules)
    notes = [f"{name}: {text}." for name, text in settings.items()]
    comparison = Comparison(
        tuple(tables.differences), context, tables.rows_compared, tables.values_compared, (), summary, ignore_pictures
    )
    if out is not None and writers:
        notes += map(str, _write(comparison, ours.file, theirs.file, settings, Path(out), writers))
    return replace(comparison, notes=tuple(notes))


def _compare(base: Source, qc: Source, rules: Rules) -> tuple[TableComparison, _Side, _Side]:
    if not isinstance(base, pd.DataFrame) and not isinstance(qc, pd.DataFrame):
        paths = Path(base), Path(qc)
        if all(path.is_dir() for path in paths) and not all(map(run_manifest, paths)):
            folders = Folder(paths[0]), Folder(paths[1])
            return _not_empty(compare_folders(*folders, rules)), _Side(folders[0].record), _Side(folders[1].record)
        if not any(path.is_dir() for path in paths):
            files = File(paths[0]), File(paths[1])
            return _not_empty(compare_files(*files, rules)), _Side(files[0].record), _Side(files[1].record)
    (first, ours), (second, theirs) = _read(base, "base DataFrame"), _read(qc, "QC DataFrame")
    result = compare_datasets(first, second, rules)
    if ours.run and result.keys == RESULT_KEYS and "STAT" in first:
        result.differences = list(map(Causes(ours.run.folder, ours.run.manifest, first).explain, result.differences))
    for side in (ours, theirs):
        if side.run and side.run.manifest["outputs"].get(RESULTS) != side.file.sha256:
            cause = "The file was changed after the run wrote it. Check the folder with trialswitch verify."
            result.differences.append(Difference("changed since the run", variable=side.file.name, cause=cause))
    if ours.run and theirs.run:
        # The treatment effects come first, and results that only one run has come last.
        result.differences.sort(key=lambda own: ("effect" not in own.key, own.kind.startswith("row only")))
    if ours.run and theirs.run and not result.differences:
        others = compare_folders(
            Folder(ours.run.folder), Folder(theirs.run.folder), replace(rules, keys=()), are_runs=True
        )
        result.differences, result.parts = others.differences, others.parts
        result.left_out += others.left_out
    elif ours.run or theirs.run:
        if ours.run and theirs.run:
            rules.seen.update(Folder(ours.run.folder).names, Folder(theirs.run.folder).names)
        result.left_out.append("a run's data/, reports and audit log")
    return result, ours, theirs


def _not_empty(result: TableComparison) -> TableComparison:
    if not result.values_compared and not result.differences:
        result.differences.append(Difference("nothing compared", cause="The two sides share nothing to compare."))
    return result


def _read(source: Source, name: str) -> tuple[Dataset, _Side]:
    if isinstance(source, pd.DataFrame):
        table, record = read_table(source, name=name)
        return table, _Side(record)
    if not (path := Path(source)).is_dir():
        return (file := File(path)).dataset(), _Side(file.record)
    if (manifest := run_manifest(path)) is None:
        advice = "Give a run folder, or compare this folder with another folder."
        raise refusal("FOLDER", path, Message("There is no finished run in this folder.", advice=advice))
    table, record = read_table(path / RESULTS)
    return table, _Side(record, Run(path, manifest, table))


def _scope(base: _Side, qc: _Side, tables: TableComparison, rules: Rules) -> dict[str, str]:
    """Describe what was compared and what was not."""
    tolerance = f"absolute {rules.absolute:g} or relative {rules.relative:g}"
    if own := tables.own_tolerances:
        tolerance += f"; {len(own)} rows have their own from the QC table, of up to {max(own):g}"
    if tables.keys:
        scope = {"Keys": ", ".join(tables.keys), "Tolerance": tolerance, "Compared": first_few(tables.columns, 40)}
    else:
        scope = {"Tolerance": f"none for text; {tolerance} for the numbers of sheets and datasets"}
        scope["Compared"] = "all values and text, with their positions; not fonts, borders, padding or column widths"
    if tables.parts:
        agreeing = [name for name, count in tables.parts.items() if not count]
        scope["Agree"] = f"{len(agreeing)} of {len(tables.parts)}: {first_few(agreeing, 8 if base.run else 40)}"
        scope["Differ"] = first_few((f"{name} ({count})" for name, count in tables.parts.items() if count), 200)
    scope["Not compared"] = "; ".join(["pictures"] * rules.ignore_pictures + tables.left_out) or "nothing"
    if base.file.path and qc.file.path and base.file.path.samefile(qc.file.path):
        scope["Warning"] = "base and QC are the same file"
    if rules.renaming.pairs:
        scope["Paired"] = ", ".join(map(" with ".join, rules.renaming.pairs))
    return scope


def _write(
    comparison: Comparison, base: InputFile, qc: InputFile, settings: dict[str, str], folder: Path, writers: Writers
) -> list[Finding]:
    for file in (base, qc):
        if file.path and file.path.resolve().is_relative_to(folder.resolve()):
            advice = "Choose a new or empty folder for --out."
            raise refusal("FOLDER", folder, Message(f"{file.name} is inside this folder.", advice=advice))
    with replacing(folder, "comparison") as draft:
        for file in (base, qc):
            draft.log.record("file_read", name=file.name, sha256=file.sha256)
        draft.log.record("comparison", settings=settings, verdict=comparison.verdict)
        draft.manifest |= {
            "inputs": {base.name: base.sha256, qc.name: qc.sha256},
            "ok": comparison.ok,
            "versions": software_versions(),
        }
        report = comparison_report(comparison, base, qc, settings, draft.log.events)
        listing = report.listings[0]
        pd.DataFrame(listing.rows, columns=list(listing.heads)).to_csv(
            draft.path / "differences.csv", index=False, lineterminator="\n"
        )
        writers.write(report, draft.path, "comparison")
    return draft.findings
