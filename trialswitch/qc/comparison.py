"""Compare two runs, a run and a table, two tables, or two folders of tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from trialswitch.audit.folder import replacing
from trialswitch.audit.manifest import run_manifest, software_versions
from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.store import InputFile, read_table
from trialswitch.errors import Finding, first_few, refusal
from trialswitch.qc.causes import Causes
from trialswitch.qc.files import File, compare_datasets, compare_files, compare_folders
from trialswitch.qc.findings import Difference, Rules, TableComparison
from trialswitch.qc.keys import RESULT_KEYS
from trialswitch.qc.renaming import Renaming
from trialswitch.qc.report import comparison_report, difference_table
from trialswitch.writers.formats import DEFAULT_FORMATS, Writers, notebook_html, split_list

Source = str | Path | pd.DataFrame

RELATIVE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Comparison:
    """`context` lists plan options and inputs that differ between two runs; they alone do not fail it.

    `notes` say what was compared and what was not.
    """

    differences: tuple[Difference, ...]
    context: tuple[Difference, ...]
    rows_compared: int
    values_compared: int
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.differences

    @property
    def verdict(self) -> str:
        outcome = "No differences" if self.ok else f"DIFFERENCES FOUND: {len(self.differences)}"
        return f"{outcome}. Rows compared: {self.rows_compared}. Values compared: {self.values_compared}."

    def __str__(self) -> str:
        shown = [*map(str, self.context), *map(str, self.differences[:200])]
        rest = [f"... and {len(self.differences) - 200} more; --out lists them all."] * (len(self.differences) > 200)
        return "\n".join([*shown, *rest, *self.notes, self.verdict])

    def _repr_html_(self) -> str:
        table = difference_table("differences", self.verdict, self.differences)
        return notebook_html(replace(table, footnotes=[*table.footnotes, *self.notes]))


@dataclass(frozen=True)
class _Side:
    file: InputFile
    table: Dataset | None = None
    folder: Path | None = None
    manifest: Mapping[str, Any] | None = None


def _read(source: Source, name: str) -> tuple[Dataset, _Side]:
    if isinstance(source, pd.DataFrame):
        table, record = read_table(source, name=name)
        return table, _Side(record)
    if not (path := Path(source)).is_dir():
        return (file := File(path)).dataset(), _Side(file.record)
    if (manifest := run_manifest(path)) is None:
        raise refusal("FOLDER", path, "There is no finished run here. Give a run folder, a table, or two folders.")
    table, record = read_table(path / "results.csv")
    return table, _Side(record, table, path, manifest)


def _compare(base: Source, qc: Source, rules: Rules) -> tuple[TableComparison, _Side, _Side]:
    if not isinstance(base, pd.DataFrame) and not isinstance(qc, pd.DataFrame):
        paths = Path(base), Path(qc)
        if all(path.is_dir() for path in paths) and not all(map(run_manifest, paths)):
            tables, one, other = compare_folders(*paths, rules)
            return tables, _Side(one), _Side(other)
        if not any(path.is_dir() for path in paths):
            files = File(paths[0]), File(paths[1])
            return compare_files(*files, rules), _Side(files[0].record), _Side(files[1].record)
    (first, ours), (second, theirs) = _read(base, "base DataFrame"), _read(qc, "QC DataFrame")
    return compare_datasets(first, second, rules), ours, theirs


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
    """Values match within `abs_tol` or `rel_tol`, or within the QC table's own `tolerance` column.

    `subset` compares only the QC table's rows and the shared columns; a QC column of numbers or dates that base lacks
    is still a difference. `ignore` names columns, sheets or files to leave out. `rename` pairs base's name for an
    analysis, column, sheet or file with QC's, as "A=B" or a mapping. With `out`, a report is written there.
    """
    for flag, tolerance in (("--abs", abs_tol), ("--rel", rel_tol)):
        if not 0 <= tolerance < math.inf:
            raise refusal("ARGUMENT", flag, f"{tolerance} is not a tolerance. Give a finite number of 0 or more.")
    rules = Rules(
        keys=tuple(split_list(keys)),
        absolute=abs_tol,
        relative=rel_tol,
        subset=subset,
        ignore=tuple(split_list(ignore)),
        renaming=Renaming([rename] if isinstance(rename, str) else rename),
    )
    tables, ours, theirs = _compare(base, qc, rules)
    rules.require_all_used()
    differences = tables.differences
    if ours.folder and ours.manifest and ours.table and tables.keys == RESULT_KEYS and "STAT" in ours.table:
        differences = list(map(Causes(ours.folder, ours.manifest, ours.table).explain, differences))
    for side in (ours, theirs):
        if side.manifest and side.manifest["outputs"].get("results.csv") != side.file.sha256:
            differences.append(
                Difference("changed since the run", variable=side.file.name, cause="Run `trialswitch verify`.")
            )
    context = _between_runs(ours.manifest, theirs.manifest) if ours.manifest and theirs.manifest else ()
    settings = _scope(ours, theirs, tables, f"absolute {abs_tol:g} or relative {rel_tol:g}")
    if rules.renaming.pairs:
        settings["Paired"] = ", ".join(map(" with ".join, rules.renaming.pairs))
    notes = [f"{name}: {text}." for name, text in settings.items()]
    comparison = Comparison(tuple(differences), tuple(context), tables.rows_compared, tables.values_compared)
    if out is not None:
        notes += map(str, _write(comparison, ours.file, theirs.file, settings, Path(out), Writers(formats)))
    return replace(comparison, notes=tuple(notes))


def _scope(base: _Side, qc: _Side, tables: TableComparison, tolerance: str) -> dict[str, str]:
    if own := tables.own_tolerances:
        tolerance += f"; {len(own)} rows have their own from the QC table, of up to {max(own):g}"
    of_runs = ["a run's data/, reports and audit log"] if base.folder or qc.folder else []
    differing = [f"{name} ({count})" for name, count in tables.parts.items() if count]
    if tables.parts:
        agreeing = [name for name, count in tables.parts.items() if not count]
        scope = {
            "Tolerance": f"none for text; for a sheet's or dataset's numbers, {tolerance}",
            "Agree": f"{len(agreeing)} of {len(tables.parts)}: {first_few(agreeing, 40)}",
            "Differ": first_few(differing, 200),
        }
    elif tables.keys:
        scope = {"Keys": ", ".join(tables.keys), "Tolerance": tolerance, "Compared": first_few(tables.columns, 40)}
    else:
        scope = {
            "Tolerance": f"none for text; between two sheets' numbers, {tolerance}",
            "Compared": "titles, cells and footnotes, without page breaks, page numbers, padding and fonts",
        }
    rest = [f"and {len(tables.left_out) - 40} more"] * (len(tables.left_out) > 40)
    scope["Not compared"] = "; ".join([*tables.left_out[:40], *rest, *of_runs]) or "nothing"
    if base.file.path and qc.file.path and base.file.path.samefile(qc.file.path):
        scope["Warning"] = "base and QC are one and the same file"
    return scope


def _write(
    comparison: Comparison, base: InputFile, qc: InputFile, settings: dict[str, str], folder: Path, writers: Writers
) -> list[Finding]:
    for file in (base, qc):
        if file.path and file.path.resolve().is_relative_to(folder.resolve()):
            raise refusal("FOLDER", folder, f"{file.name} is inside this folder. Choose a new or empty --out.")
    with replacing(folder, "comparison") as draft:
        for file in (base, qc):
            draft.log.record("file_read", name=file.name, sha256=file.sha256)
        draft.log.record("comparison", settings=settings, verdict=comparison.verdict)
        draft.manifest |= {
            "inputs": {base.name: base.sha256, qc.name: qc.sha256},
            "ok": comparison.ok,
            "versions": software_versions(),
        }
        report = comparison_report(
            comparison.verdict, comparison.differences, comparison.context, base, qc, settings, draft.log.events
        )
        listing = report.listings[0]
        pd.DataFrame(listing.rows, columns=list(listing.heads)).to_csv(
            draft.path / "differences.csv", index=False, lineterminator="\n"
        )
        writers.write(report, draft.path, "comparison")
    return draft.findings


def _flatten(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{path}.{key}".lstrip("."))
    elif value not in (None, []):
        yield path, str(value)


def _between_runs(base: Mapping[str, Any], qc: Mapping[str, Any]) -> Iterator[Difference]:
    def settings(manifest: Mapping[str, Any], part: str) -> dict[str, str]:
        if part != "plan":
            return dict(_flatten(manifest[part]))
        return dict(_flatten(manifest["plan"] | {"analyses": {own["id"]: own for own in manifest["plan"]["analyses"]}}))

    for part, kind in (
        ("plan", "plan option"),
        ("inputs", "input hash"),
        ("plugins", "estimator"),
        ("versions", "software"),
    ):
        ours, theirs = settings(base, part), settings(qc, part)
        for name in ours | theirs:
            if ours.get(name) != theirs.get(name):
                yield Difference(f"{kind} differs", variable=name, base=ours.get(name, ""), qc=theirs.get(name, ""))
