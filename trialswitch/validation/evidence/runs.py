"""Test whole runs: their outputs, their audit log, their comparison and their reproduction."""

from __future__ import annotations

import html
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from trialswitch.engine.run import run
from trialswitch.plan.document import read_document
from trialswitch.qc.comparison import compare
from trialswitch.simulation.study import study
from trialswitch.validation.observation import CASES, Observation
from trialswitch.verification.verify import verify
from trialswitch.writers.pdf import pdf_obstacle

PAIRS, _PAPER = CASES / "algebra" / "plan.yaml", CASES / "crossover" / "paper.yaml"
LABEL = r"=1+1 <b> {{ 7*7 }} {\rtf µ ≥ ψ"
# The matched pairs' hazard ratio is 4/5 with variance 1/4 + 1/5.
_PRINTED, _ALGEBRA = "0.800 (0.215, 2.979)", "algebra: 0.8 × exp(±1.96 × √0.45)"


def pairs_plan(*analyses: dict[str, str]) -> dict[str, Any]:
    plan = read_document(PAIRS).data
    plan["analyses"] = list(analyses)
    plan["trial"] |= {name: PAIRS.parent / f"{name}.csv" for name in ("adsl", "adtte")}
    return plan


def _labelled_run(folder: Path, formats: str) -> Path:
    run(pairs_plan({"id": "itt", "method": "itt", "label": LABEL}), folder, formats=formats)
    return folder


def _shows(name: str, text: str, label: str = LABEL) -> Iterator[Observation]:
    yield Observation(f"The {name} shows the hazard ratio {_PRINTED}", True, _PRINTED in text, _ALGEBRA)
    yield Observation(f"The {name} shows the label {LABEL} as it was typed", True, label in text)


def pdf(scratch: Path) -> Iterator[Observation]:
    import pikepdf

    with pikepdf.open(_labelled_run(scratch, "pdf") / "report.pdf") as document:
        items = [item for item in document.objects if isinstance(item, pikepdf.Dictionary)]
        fonts = {str(item.FontName)[1:].partition("-")[0] for item in items if "/FontFile2" in item}
        sizes = {" ".join(f"{float(edge):g}" for edge in page.mediabox.as_list()) for page in document.pages}
        maps = [item.ToUnicode.read_bytes() for item in items if "/ToUnicode" in item]
        contents = b"".join(page.obj.Contents.read_bytes() for page in document.pages)
        yield Observation("PDF version", "1.7", document.pdf_version)
        yield Observation("The PDF is linearised for fast web view", True, document.is_linearized)
        yield Observation("Font families that are fully embedded in the PDF", ["STIXGeneral"], sorted(fonts))
        yield Observation("The PDF opens with its bookmarks shown", "/UseOutlines", str(document.Root.PageMode))
    yield Observation("Page sizes of the PDF, in points", ["0 0 792 612"], sorted(sizes), "US Letter, landscape")
    yield from _shows("PDF", _pdf_text(contents, maps))


def _pdf_text(contents: bytes, maps: list[bytes]) -> str:
    """Extract a PDF's text through each font's map from glyphs to Unicode, as a viewer's search does."""
    tables = [dict(re.findall(rb"<([0-9a-f]{4})> <([0-9a-f]+)>", own.partition(b"beginbfchar")[2])) for own in maps]
    glyphs = re.findall(
        rb"[0-9a-f]{4}",
        b"".join(b"".join(re.findall(rb"<([0-9a-f]*)>", run)) for run in re.findall(rb"\[(<[^\]]*)\] ?TJ", contents)),
    )
    return "\n".join(
        "".join(bytes.fromhex(own.get(glyph, b"").decode()).decode("utf-16-be") for glyph in glyphs) for own in tables
    )


def excel(scratch: Path) -> Iterator[Observation]:
    workbook = openpyxl.load_workbook(_labelled_run(scratch, "xlsx") / "report.xlsx")
    row = next(row for sheet in workbook for row in sheet.iter_rows() if str(row[0].value).startswith(LABEL))
    yield Observation("Cell type of a label that starts with = (s means text)", "s", row[0].data_type)
    yield Observation("Hazard ratio, stored as a number in the workbook", 0.8, row[1].value, _ALGEBRA, 1e-7)
    figures = sum(sheet.title.startswith("Figure") for sheet in workbook)
    yield Observation("Sheets with a figure: forest plot, curves, Schoenfeld residuals and log-log plot", 4, figures)


def rtf(scratch: Path) -> Iterator[Observation]:
    (path,) = (_labelled_run(scratch, "rtf") / "rtf").glob("*overview.rtf")
    return _shows("RTF file", path.read_text("ascii"), r"=1+1 <b> \{\{ 7*7 \}\} \{\\rtf \u181\'3f \u8805\'3f \u968\'3f")


def page(scratch: Path) -> Iterator[Observation]:
    text = (_labelled_run(scratch, "html") / "report.html").read_text("utf-8")
    yield from _shows("HTML page", text, html.escape(LABEL))
    yield Observation("External resources that the HTML page loads", [], re.findall(r'(?:src|href)="(?!#)[^"]*"', text))


def _edit_lines(change: Callable[[list[bytes]], list[bytes]]) -> Callable[[Path], object]:
    def tamper(folder: Path) -> object:
        log = folder / "audit.jsonl"
        return log.write_bytes(b"".join(change(log.read_bytes().splitlines(keepends=True))))

    return tamper


def _replace_in(name: str, old: bytes, new: bytes) -> Callable[[Path], object]:
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes().replace(old, new, 1))


TAMPERINGS: dict[str, tuple[Callable[[Path], object], str]] = {
    "a changed result": (_replace_in("results.csv", b"0.800", b"0.700"), "results.csv"),
    "a missing file": (lambda folder: (folder / "data" / "itt.csv").unlink(), "data/itt.csv"),
    "an added file": (lambda folder: (folder / "note.txt").write_text("note"), "note.txt"),
    "a changed manifest": (_replace_in("manifest.json", b"efron", b"exact"), "manifest.json"),
    "a changed file in history": (
        _replace_in("history/0001/results.csv", b"0.800", b"0.700"),
        "history/0001/results.csv",
    ),
    "an edited audit line": (_replace_in("audit.jsonl", b"file_read", b"file_seen"), "audit.jsonl"),
    "reordered audit lines": (_edit_lines(lambda lines: [lines[1], lines[0], *lines[2:]]), "audit.jsonl"),
    "a removed audit line": (_edit_lines(lambda lines: lines[:2] + lines[3:]), "audit.jsonl"),
    "an edited last audit line": (
        _edit_lines(lambda lines: [*lines[:-1], lines[-1].replace(b'"time": "2', b'"time": "1')]),
        "audit.jsonl",
    ),
    "a removed last audit line": (_edit_lines(lambda lines: lines[:-1]), "audit.jsonl"),
}


def tampering(scratch: Path) -> Iterator[Observation]:
    for _ in range(2):
        run(PAIRS, scratch / "run", formats="none")
    yield Observation("Problems that verify finds in an unchanged run folder", (), verify(scratch / "run").problems)
    for number, (name, (tamper, file)) in enumerate(TAMPERINGS.items()):
        tamper(copy := shutil.copytree(scratch / "run", scratch / str(number)))
        named = {re.split("[:,]", problem)[0] for problem in verify(copy).problems}
        yield Observation(f"File that verify reports for {name}", file, ", ".join(sorted(named)))


def history(scratch: Path) -> Iterator[Observation]:
    run(PAIRS, scratch, formats="none")
    results, log = ((scratch / name).read_bytes() for name in ("results.csv", "audit.jsonl"))
    run(PAIRS, scratch, formats="none", only="itt")
    yield Observation(
        "After a second run, history/0001 holds the first run's results",
        True,
        (scratch / "history/0001/results.csv").read_bytes() == results,
    )
    yield Observation(
        "After a second run, the audit log starts with the first run's entries",
        True,
        (scratch / "audit.jsonl").read_bytes().startswith(log),
    )


def comparison(scratch: Path) -> Iterator[Observation]:
    run(PAIRS, scratch, formats="none")
    expected = pd.read_csv(PAIRS.with_suffix(".expected.csv"))
    cases = {
        "the reference values": (expected, []),
        "a table with one value changed by twice its tolerance": (
            expected.assign(stat=expected["stat"] + 2e-7 * (expected.index == 0)),
            ["unequal value"],
        ),
        "a table with doubled values in a misnamed column": (
            expected.drop(columns="stat").assign(value=2 * expected["stat"]),
            ["variable only in QC", "nothing compared"],
        ),
        "a table with an extra column of numbers": (expected.assign(upper=1.0), ["variable only in QC"]),
        "a table with a repeated row": (pd.concat([expected, expected[:1]]), ["duplicate key in QC"]),
        "an empty table": (expected[:0], ["nothing compared"]),
    }
    for name, (table, kinds) in cases.items():
        found = compare(scratch, table, subset=True).differences
        yield Observation(f"Differences between a run and {name}", kinds, [difference.kind for difference in found])
    adtte = pd.read_csv(PAIRS.parent / "adtte.csv")
    found = compare(adtte, adtte[1:].drop(columns="AVALU")).differences
    yield Observation(
        "Differences between ADTTE and a copy that lacks one row and one variable",
        ["variable only in base", "row only in base"],
        [d.kind for d in found],
    )


def cross_check(scratch: Path) -> Iterator[Observation]:
    results = run(_PAPER, only="itt,ipcw,ec_treated,tvw", cross_check=True).results
    table = results[results["variable"] == "cross_check"].pivot(
        index=["analysis_id", "level"], columns="stat_name", values="stat"
    )
    for row in table.reset_index().to_dict("records"):
        yield Observation(
            f"Cross-check of {row['level']} in the analysis {row['analysis_id']}",
            row["theirs"],
            row["ours"],
            "cvxpy" if row["level"] == "weights" else "lifelines",
            1e-5,
        )
    yield Observation(
        "Number of quantities checked (four hazard ratios, one standard error and two sets of weights)", 7, len(table)
    )


def simulation(scratch: Path) -> Iterator[Observation]:
    analyses = [{"id": "itt", "method": "itt"}]
    definition = {"study_version": 1, "replicates": 400, "scenarios": {"hypothesis": "h0"}, "analyses": analyses}
    (row,) = study(definition, scratch, formats="none").summary.to_dict("records")
    theory = "statistical theory; the tolerance is four Monte Carlo standard errors"
    yield Observation(
        "Coverage of the ITT analysis's 95% confidence interval when there is no treatment effect",
        0.95,
        row["coverage"],
        theory,
        4 * (0.95 * 0.05 / 400) ** 0.5,
    )
    yield Observation(
        "Standard deviation of the ITT log hazard ratio, which is √(4 / 420) for 420 deaths",
        (4 / 420) ** 0.5,
        row["sd"],
        theory,
        4 * (4 / 420 / 800) ** 0.5,
    )


def whole_run(scratch: Path) -> Iterator[Observation]:
    first, second = scratch / "first", scratch / "second"
    formats, named = ("xlsx", "Excel") if pdf_obstacle() else ("pdf,xlsx", "PDF and Excel")
    problems = run(_PAPER, first, formats=formats).problems
    yield Observation(f"Failures in a run of the ten methods of Shen, Fu and Lin, with {named} output", [], problems)
    against = compare(first, _PAPER.with_suffix(".expected.csv"), subset=True)
    yield Observation(
        f"Number of differences between the ten-method run and its {against.rows_compared} reference values",
        0,
        len(against.differences),
        "the reference values of the estimators' own requirements",
    )
    yield Observation("Problems found by verify --rerun", (), verify(first, rerun=True).problems)
    run(_PAPER, second, formats="none", jobs=2)
    same = (first / "results.csv").read_bytes() == (second / "results.csv").read_bytes()
    yield Observation("A second run gives the same results.csv, byte for byte", True, same)
