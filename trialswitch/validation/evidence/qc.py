"""Comparing delivered tables, tracing subjects, and the exports."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from trialswitch.datasets.store import read_dataset
from trialswitch.engine.run import run
from trialswitch.errors import InputError
from trialswitch.qc.comparison import compare
from trialswitch.qc.explain import explain
from trialswitch.validation.evidence.runs import pairs_plan
from trialswitch.validation.observation import Observation

_ROWS = [[f"Month {month}", f"{90 - month}.5", f"{80 - month}.5"] for month in range(1, 7)]
_ALGEBRA = "algebra"


def _rtf(path: Path, rows: Sequence[Sequence[str]] = _ROWS, title: str = "Survival", per_page: int = 6) -> Path:
    def row(cells: Sequence[str]) -> str:
        return r"\trowd\cellx1\cellx2\cellx3" + "".join(rf"\intbl {cell}\cell" for cell in cells) + r"\row\pard "

    pages = (
        rf"{title}\tab Page {first + 1} of 9\par"
        + "".join(map(row, [["", "Drug", "Placebo"], *rows[first : first + per_page]]))
        + rf"Run 0{per_page}JAN2024 10:00\par"
        for first in range(0, len(rows), per_page)
    )
    path.parent.mkdir(exist_ok=True)
    path.write_text(r"{\rtf1 " + r"\page ".join(pages) + "}")
    return path


def _found(base: Any, qc: Any, **options: Any) -> list[str]:
    return [
        " ".join(filter(None, (own.kind, *own.key, own.variable))) for own in compare(base, qc, **options).differences
    ]


def _is_refused(action: Callable[[], object]) -> bool:
    try:
        action()
    except InputError:
        return True
    return False


def printed_tables(scratch: Path) -> Iterator[Observation]:
    base = _rtf(scratch / "base.rtf")
    cases: list[tuple[str, dict[str, Any], list[str]]] = [
        ("Other page breaks and another time of the run", {}, []),
        ("One digit", {"rows": [*_ROWS[:5], ["Month 6", "84.5", "74.6"]]}, ["unequal value Month 6 Placebo"]),
        ("One row removed", {"rows": _ROWS[1:]}, ["row only in base Month 1"]),
        ("The title on every page", {"title": "Progression"}, ["title differs"]),
    ]
    for name, changes, expected in cases:
        yield Observation(name, expected, _found(base, _rtf(scratch / "qc.rtf", per_page=2, **changes)))


def visible_changes(scratch: Path) -> Iterator[Observation]:
    base, qc = _rtf(scratch / "base.rtf"), scratch / "qc.rtf"
    whole = base.read_text()
    for name, old, new, expected in (
        ("A digit in superscript", "74.5", r"74.{\super 5}", "unequal value Month 6 Placebo"),
        ("A value struck through", "84.5", r"{\strike 84.5}", "unequal value Month 6 Drug"),
        ("Markup that cannot be interpreted", "74.5", r"74.5{\*\novel 1}", "unread content differs"),
        ("A picture", r"10:00\par", r"10:00\par{\pict\pngblip 00}\par", "picture differs"),
    ):
        qc.write_text(whole.replace(old, new))
        yield Observation(name, [expected], _found(base, qc))
    cuts = [_rtf(scratch / f"{day}.rtf", title=f"Data cut-off {day}MAY2023 12:00") for day in (30, 31)]
    yield Observation("A data cut-off with a time of day", ["title differs"], _found(*cuts))


def other_formats(scratch: Path) -> Iterator[Observation]:
    import docx
    import pikepdf

    def word(path: Path, rows: Sequence[Sequence[str]]) -> None:
        document = docx.Document()
        table = document.add_table(0, 3)
        for row in rows:
            for cell, text in zip(table.add_row().cells, row, strict=True):
                cell.text = text
        document.save(str(path))

    def lines(rows: Sequence[Sequence[str]]) -> list[str]:
        return ["".join(text.ljust(12) for text in row) for row in rows]

    def listing(path: Path, rows: Sequence[Sequence[str]]) -> None:
        path.write_text("\n".join(lines(rows)))

    def pdf(path: Path, rows: Sequence[Sequence[str]]) -> None:
        file, text = pikepdf.new(), " ".join(f"({line}) '" for line in lines(rows))
        font = pikepdf.Dictionary(Type=pikepdf.Name.Font, Subtype=pikepdf.Name.Type1, BaseFont=pikepdf.Name.Courier)
        page = file.add_blank_page().obj
        page.Resources = pikepdf.Dictionary(Font={"/F": font})
        page.Contents = file.make_stream(f"BT /F 10 Tf 14 TL 50 700 Td {text} ET".encode())
        file.save(path)

    for suffix, write in (("docx", word), ("lst", listing), ("pdf", pdf)):
        paths = [scratch / f"{name}.{suffix}" for name in ("base", "same", "moved")]
        for path, ratio in zip(paths, (["0.72", ""], ["0.72", ""], ["", "0.72"]), strict=True):
            write(path, [["Month", "Drug", "Placebo"], *_ROWS, ["Ratio", *ratio]])
        yield Observation(f"The same table agrees ({suffix})", True, compare(paths[0], paths[1]).ok)
        yield Observation(f"A value under the other arm agrees ({suffix})", False, compare(paths[0], paths[2]).ok)


def two_runs(scratch: Path) -> Iterator[Observation]:
    for name, trial in (("all", {}), ("fewer", {"population": "USUBJID != 'C1'"})):
        run(_plan({"id": "itt", "method": "itt"}, **trial), scratch / name, formats="none")
    text = "\n".join(str(compare(scratch / "all", scratch / "fewer")).splitlines()[:25])
    for part in ("Subjects: 8 -> 7", "Events: 8 -> 7", "Switchers: 1 -> 0", "trial.population"):
        yield Observation(f"Without the switcher, the summary has '{part}'", True, part in text)


def refusals(scratch: Path) -> Iterator[Observation]:
    base, qc = _rtf(scratch / "base.rtf"), scratch / "qc.rtf"
    whole = base.read_text()
    deep = whole[:-1] + "{" * 500 + "}" * 501
    for name, text in (("without a table", r"{\rtf1 Words.\par}"), ("cut short", whole[:-40]), ("500 deep", deep)):
        qc.write_text(text)
        yield Observation(f"A file {name} is refused", True, _is_refused(lambda: compare(base, qc)))


def collections(scratch: Path) -> Iterator[Observation]:
    for name, rows in (
        ("a/same", _ROWS),
        ("b/same", _ROWS),
        ("a/other", _ROWS),
        ("b/other", _ROWS[1:]),
        ("b/more", _ROWS),
    ):
        _rtf(scratch / f"{name}.rtf", rows)
    expected = ["row only in base other.rtf Month 1", "file only in QC more.rtf"]
    yield Observation("Two folders", expected, _found(scratch / "a", scratch / "b"))
    for name, sheets in (("a", {"os": 0.72, "pfs": 0.5, "more": 1}), ("b", {"pfs": 0.5, "os": 0.73})):
        book = openpyxl.Workbook()
        for title, value in sheets.items():
            sheet = book.create_sheet(title)
            sheet.append(["Result", "Value"])
            sheet.append(["HR", value])
        book.save(scratch / f"{name}.xlsx")
    expected = ["unequal value os HR Value", "sheet only in base more"]
    yield Observation("Two workbooks", expected, _found(scratch / "a.xlsx", scratch / "b.xlsx"))


def keys_and_names(scratch: Path) -> Iterator[Observation]:
    base = pd.DataFrame({"USUBJID": "A", "start": [0, 1 / 3], "stop": [1 / 3, 1], "weight": [1, 2]})
    yield Observation("Intervals to 12 decimals, in another order", [], _found(base, base.round(12)[::-1]))
    yield Observation("Differences of intervals to 3 decimals", 3, len(_found(base, base.round(3))))
    renamed = base.assign(weight=[1, 3]).rename(columns={"weight": "w"})
    yield Observation("Differences in a column of another name", 1, len(_found(base, renamed, rename="weight=w")))


def _plan(*analyses: dict[str, Any], **trial: Any) -> dict[str, Any]:
    """Of four controls, C1 switches on day 5, at progression, when the other three are still followed."""
    subjects = ["C1", "C2", "C3", "C4", "E1", "E2", "E3", "E4"]
    adsl = {"USUBJID": subjects, "ARM": list("CCCCEEEE"), "XO": [5, *[None] * 7], "PD": [5, 4, 3, *[None] * 5]}
    adtte = {"USUBJID": subjects, "PARAMCD": "OS", "AVAL": [30, 8, 16, 24, 14, 21, 33, 39], "AVALU": "DAYS", "CNSR": 0}
    return {
        "plan_version": 1,
        "study": {"id": "QC", "title": "Eight subjects"},
        "trial": {
            "adsl": pd.DataFrame(adsl | {"CUT": 40, "ONE": 1}),
            "adtte": pd.DataFrame(adtte),
            "endpoint": "OS",
            "arms": {"variable": "ARM", "control": "C", "experimental": "E"},
            "switch": {"time": "XO"},
            "progression": {"time": "PD"},
            "cutoff": {"time": "CUT"},
        }
        | trial,
        "analyses": list(analyses),
    }


def traced_times(scratch: Path) -> Iterator[Observation]:
    analyses = {"id": "rpsftm", "method": "rpsftm"}, {"id": "itt", "method": "itt", "bootstrap": 10}
    effects = run(_plan(*analyses), scratch, formats="trace").effects
    factor = math.exp(effects["psi"]["rpsftm"])
    rows = pd.read_csv(scratch / "trace" / "rpsftm.subjects.csv", index_col="USUBJID")
    untreated, limit = 5 + 25 * factor, 40 * min(1, factor)
    for subject, column, expected in (
        ("C1", "untreated_time", untreated),
        ("C1", "recensoring_time", limit),
        ("C1", "time", min(untreated, limit)),
        ("C4", "recensored", float(limit < 24)),
        ("E1", "untreated_time", 14 * factor),
        ("E1", "time", 14.0),
    ):
        yield Observation(f"{column} of {subject}, given psi", expected, float(rows[column][subject]), _ALGEBRA, 1e-9)
    resamples = pd.read_csv(scratch / "trace" / "itt.resamples.csv")
    yield Observation("Resamples with a result or a reason", 10, int(resamples[["log_hr", "reason"]].count().sum()))
    deviation = float(resamples["log_hr"].std())
    yield Observation("Their SD is the reported SE", deviation, float(effects["se"]["itt"]), "pandas", 1e-9)


def traced_weights(scratch: Path) -> Iterator[Observation]:
    ipcw = {"id": "ipcw", "method": "ipcw", "denominator": "ONE", "stabilized": False}
    run(_plan(ipcw, {"id": "rsi", "method": "rsi", "imputations": 2}), scratch, formats="trace")
    last = pd.read_csv(scratch / "trace" / "ipcw.weights.csv").query("USUBJID == 'C4'").iloc[-1]
    for column, expected in (("p_numerator", 1.0), ("p_denominator", math.exp(-1 / 4)), ("weight", math.exp(1 / 4))):
        yield Observation(f"{column} after one switch among four", expected, float(last[column]), _ALGEBRA, 1e-9)
    donors = pd.read_csv(scratch / "trace" / "rsi.donors.csv")[["switcher", "donor", "weight"]].to_numpy().tolist()
    yield Observation("The two who progressed share the switcher", [["C1", "C2", 0.5], ["C1", "C3", 0.5]], donors)


def story(scratch: Path) -> Iterator[Observation]:
    run(_plan({"id": "cut", "method": "censor_switchers"}, population="USUBJID != 'E4'"), scratch, formats="trace")
    for subject, text in (("C1", "record 1: XO=5"), ("C1", "model: censored at 5."), ("E4", "not in the plan's popul")):
        yield Observation(f"The story of {subject} has '{text}'", True, text in explain(scratch, subject))


def adam(scratch: Path) -> Iterator[Observation]:
    plan = _plan({"id": "cut", "method": "censor_switchers"}, {"id": "tv", "method": "time_varying_treatment"})
    run(plan, scratch / "run", formats="adam")
    for name, columns, expected in (
        ("adttesw", ["AVAL", "CNSR", "OBSAVAL", "OBSCNSR"], [[5.0, 1.0, 30.0, 0.0]]),
        ("adwgtsw", ["ASTART", "AVAL", "CNSR", "TRTPN"], [[0.0, 5.0, 1.0, 0.0], [5.0, 30.0, 0.0, 1.0]]),
    ):
        for file in (f"{name}.xpt", f"{name}.json"):
            rows = read_dataset(scratch / "run" / "adam" / file).query("USUBJID == 'C1'")[columns]
            yield Observation(f"{', '.join(columns)} of the switcher in {file}", expected, rows.to_numpy().tolist())
    plan["study"]["id"] = "é" * 101
    yield Observation(
        "A value of 202 bytes is refused", True, _is_refused(lambda: run(plan, scratch / "b", formats="adam"))
    )


def dangling_ids(event: Any) -> list[str]:
    """The ids of a reporting event that are referred to but not defined, or defined twice."""
    defined, used, waiting = list[str](), set[str](), [event]
    while waiting:
        if isinstance(item := waiting.pop(), dict):
            defined += [item["id"]] if "id" in item and item is not event else []
            used |= {value for key, value in item.items() if key.endswith("Id")}
            waiting += item.values()
        elif isinstance(item, list):
            waiting += item
    return sorted(used - set(defined) | {name for name in defined if defined.count(name) > 1})


def ars(scratch: Path) -> Iterator[Observation]:
    run(pairs_plan({"id": "itt", "method": "itt", "reason": "sap", "purpose": "primary"}), scratch, formats="ars")
    event = json.loads((scratch / "ars.json").read_text("utf-8"))
    analysis = next(own for own in event["analyses"] if own["id"] == "itt:effect")
    result = next(own for own in analysis["results"] if own["operationId"].endswith(":hr"))
    yield Observation("The matched pairs' hazard ratio", 0.8, float(result["rawValue"]), _ALGEBRA, 1e-8)
    yield Observation("As it is printed", "0.800", result["formattedValue"], _ALGEBRA)
    terms = [analysis[key].get("controlledTerm") for key in ("reason", "purpose")]
    yield Observation("Reason and purpose", ["SPECIFIED IN SAP", "PRIMARY OUTCOME MEASURE"], terms)
    yield Observation("Ids that refer to nothing, or to two things", [], dangling_ids(event))
