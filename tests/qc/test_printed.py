"""RTF tables, and sheets or CSV files of cells."""

import csv
import re
import shutil
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trialswitch
from support import PAIRS, ROOT, libreoffice, needs_libreoffice, plan_at, refused
from trialswitch import limits
from trialswitch.qc.findings import Rules
from trialswitch.qc.printed.differences import compare_printed
from trialswitch.qc.printed.rtf import read_rtf
from trialswitch.writers.rtf import escape

TABLES = ROOT.parent / "shared" / "tables"
needs_tables = pytest.mark.skipif(not TABLES.is_dir(), reason="other software's tables in ../shared are not here")

TITLES, HEADS, NOTES = ["Table 14.2.1", "Overall survival"], ["", "Drug", "Placebo"], ["CI: confidence interval."]
ROWS = [[f"Month {month}", f"{90 - month} (88.1)", f"{80 - month} (71.5)"] for month in range(1, 10)]
STYLES = ("titles in the header", "all in the header", "all in the body")


def row(cells, flags=""):
    edges = "".join(rf"\cellx{2000 * (n + 1)}" for n in range(len(cells)))
    return rf"\trowd{flags}{edges}" + "".join(rf"\pard\intbl {escape(cell)}\cell" for cell in cells) + "\\row\n"


def rtf(rows=ROWS, titles=TITLES, heads=HEADS, notes=NOTES, style=STYLES[0], per_page=4, run="01MAR2024 10:15"):
    """The three ways in which SAS, pharmaRTF and r2rtf lay out pages."""
    pages = [rows[first : first + per_page] for first in range(0, len(rows), per_page)] or [[]]
    text = []
    for number, own in enumerate(pages, 1):
        top, bottom = (
            "".join(rf"\pard {escape(line)}\par" for line in lines)
            for lines in ([f"Study 1\tPage {number} of {len(pages)}", *titles], [*notes, f"t_os.sas  {run}"])
        )
        body = "".join(map(row, own))
        if style == STYLES[0]:
            text.append(rf"\sectd{{\header {top}}}{{\footer {bottom}}}" + row(heads, r"\trhdr") + body)
        elif style == STYLES[1]:
            text.append(rf"\sectd{{\header {top}{row(heads)}}}{{\footer {bottom}}}{body}")
        else:
            text.append(top + row(heads) + body + bottom)
    return r"{\rtf1\ansi " + (r"\page " if style == STYLES[2] else r"\sect").join(text) + "}"


def found(base, qc):
    documents = (read_rtf(text.encode("latin-1"), "t.rtf") for text in (base, qc))
    return compare_printed(*documents, Rules(relative=1e-8)).differences


def saved(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode("latin-1"))
    return path


def cells(rows=ROWS):
    return [["Study 1"], *([title] for title in TITLES), HEADS, *rows, NOTES, ["t_os.sas"]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for own in rows:
            sheet.append(own)
    book.save(path)
    return path


@pytest.mark.parametrize("ours", STYLES)
@pytest.mark.parametrize("theirs", STYLES)
def test_only_the_text_counts_between_any_two_layouts(ours, theirs):
    def against(rows=ROWS, **changes):
        return found(rtf(style=ours), rtf(rows, style=theirs, per_page=3, run="2025-01-02T03:04:05", **changes))

    assert against([[f"  {label}", a.replace("(", "(  "), b + "   "] for label, a, b in ROWS]) == []
    (digit,) = against([*ROWS[:6], ["Month 7", "83 (88.1)", "73 (71.6)"], *ROWS[7:]])
    assert (digit.key, digit.variable, digit.base, digit.qc) == (("Month 7",), "Placebo", "73 (71.5)", "73 (71.6)")
    assert [own.kind for own in against([*ROWS[:2], ["Month 2.5", "1", "2"], *ROWS[2:]])] == ["row only in QC"]
    assert [own.kind for own in against(titles=["Table 14.2.1", "PFS"])] == ["title differs"]
    assert [own.kind for own in against(heads=["", "Drug", "Control"])] == ["heading differs"]
    assert [own.kind for own in against(notes=[])] == ["footnote only in base"]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("page", [0, 1, 2])
def test_a_title_that_is_wrong_on_one_page_is_one_difference(style, page):
    parts = rtf(style=style).split("Overall")
    changed = "Overall".join(parts[: page + 1]) + "Other" + "Overall".join(parts[page + 1 :])
    assert [own.qc for own in found(rtf(style=style), changed)] == ["Other survival"]


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        (r"\u8805?5", r"{\f9 \'b3}5", True),
        (r"caf\'e9", r"{\uc2\u99??}af\u233\'3f", True),
        (r"{\b 1}{\i 2}{\v 3}{\*\bkmkstart 4}", "12", True),
        (r"a\line b", r"a\~b", True),
        (r"10{\super 2}", "102", False),
        ("1 2", "12", False),
        ("CRF page 3 of 5", "CRF page 4 of 5", False),
        ("0.130", "0.13", False),
        ("-0.5", "0.5", False),
        (r"{\field{\*\fldinst REF a}{\fldrslt 1}}", r"{\field{\*\fldinst REF a}{\fldrslt 2}}", False),
        (r"1{\shp{\*\shpinst{\shptxt draft}}}", "1", False),
        ("2020-01-01 10:00", "2020-01-01 11:00", False),
    ],
)
def test_what_a_cell_says(one, other, same):
    fonts = r"\ansi{\fonttbl{\f0 Times;}{\f9\fcharset2 Symbol;}}"
    base, qc = (rtf().replace(r"\ansi", fonts).replace("73 (71.5)", text) for text in (one, other))
    assert (found(base, qc) == []) == same


@pytest.mark.parametrize(
    ("note", "counts"),
    [
        ("Data cut-off: 2024-03-0{}", True),
        ("Data cut-off: 2024-03-0{} 23:59", True),
        ("Randomised {}:1", True),
        ("See page {} of the plan", True),
        ("Run date: 0{}MAR2024", False),
        ("Cut-off: 2023-01-01 · Produced 2024-03-0{} 10:00 UTC", False),
        ("Source: t.R\t19:2{} Tuesday, June 16, 2020", False),
    ],
)
def test_only_the_time_of_the_run_is_left_out_of_a_footnote(note, counts):
    assert len(found(rtf(notes=[note.format(1)]), rtf(notes=[note.format(2)]))) == counts


@pytest.mark.parametrize("style", STYLES)
def test_each_of_two_tables_needs_the_titles_and_footnotes_that_they_share(style):
    def two(first, second):
        one, other = rtf(style=style, **first), rtf(style=style, **{"titles": ["Table 2", TITLES[1]]} | second)
        return one[:-1] + r"\sect " + other.removeprefix(r"{\rtf1\ansi ")

    base = two({}, {})
    assert [own.kind for own in found(base, two({}, {"titles": ["Table 2"]}))] == ["title only in base"]
    assert [own.kind for own in found(base, two({"notes": []}, {}))] == ["footnote only in base"]
    assert [own.kind for own in found(base, base.replace("Overall", "Other"))] == ["title differs"]


def test_a_value_in_another_column_and_a_repeated_row_are_differences():
    assert len(found(rtf([["p", "", "0.2"]]), rtf([["p", "0.2", ""]]))) == 2
    same = [["n", "5", "5"]] * 8
    for style in STYLES:
        assert [own.kind for own in found(rtf(same, style=style), rtf(same[1:], style=style))] == ["row only in base"]


@settings(max_examples=60)
@given(
    st.lists(st.lists(st.sampled_from(["1", "2", "3.5"]), min_size=3, max_size=3), min_size=2, max_size=70), st.data()
)
def test_any_one_edit_is_one_difference(rows, data):
    at, style = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.sampled_from(STYLES))
    edit = data.draw(st.sampled_from([[], [rows[at], rows[at]], [[*rows[at][:2], "9"]]]))
    assert len(found(rtf(rows), rtf([*rows[:at], *edit, *rows[at + 1 :]], style=style, per_page=7))) == 1


def test_a_long_listing_with_a_wrong_column_and_a_missing_row():
    rows = [[f"S{n // 3}", f"Week {n % 3}", str(n), "1"] for n in range(900)]
    wrong = [[*own[:3], "2"] for own in rows[:400] + rows[401:]]
    heads = ["Subject", "Visit", "Day", "Grade"]
    differences = found(rtf(rows, heads=heads, per_page=40), rtf(wrong, heads=heads, per_page=33))
    assert len(differences) == 900 and differences[0].key == ("S0", "Week 0") and differences[0].variable == "Grade"


_PIECES = [
    *(rf"\{word} " for word in ("cell", "row", "trowd", "intbl", "pard", "par", "sect", "page", "header", "footer")),
    *(r"\cellx5", r"\cellx-9", r"\clmrg", r"\trhdr", r"\u-10179?", r"\u9999999999", r"\bin3 ", r"\uc9", r"\'81", r"\*"),
    *(r"\fldinst PAGE", r"\fldinst SYMBOL 999", r"\fldrslt", r"\footnote ", r"\shptxt ", r"\super ", r"\ansicpg932"),
    *("{", "}", "\\", "x", "1", "\xff", "\0", r"\line ", r"\fcharset2", r"\pagebb"),
]


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(6, 900), st.integers(0, 9), st.sampled_from(_PIECES)), max_size=12))
def test_a_damaged_file_is_read_or_refused_and_equals_itself(edits):
    text = whole = rtf(ROWS[:3], per_page=2)
    for at, cut, piece in edits:
        text = text[:at] + piece + text[at + cut :]
    with suppress(trialswitch.InputError):
        found(whole, text)
        assert {own.kind for own in found(text, text)} <= {"nothing compared"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (r"{\rtf1 Only words.\par}", "no table"),
        (rtf()[:-200], "cut short"),
        (rtf() + "more", "goes on after"),
        (r"{\rtf1" + "{" * 100_000, "nested over 200"),
        (rtf([["1"] * 1001]), "1,000 columns"),
        ("a,b\n1,2\n", "not an RTF file"),
        (rtf() + " " * 100_000, "over the limit"),
    ],
    ids=range(7),
)
def test_refusals_name_the_file(text, message, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RTF_BYTES", 100_100)
    error = str(refused(trialswitch.compare, saved(tmp_path / "a.rtf", rtf()), saved(tmp_path / "b.rtf", text)))
    assert message in error and "b.rtf" in error


def test_against_a_csv_file_or_a_sheet_of_cells(tmp_path):
    base = saved(tmp_path / "os.rtf", rtf())
    with (tmp_path / "qc.csv").open("w", newline="") as file:
        csv.writer(file).writerows(cells())
    assert trialswitch.compare(base, tmp_path / "qc.csv").ok
    body = workbook(tmp_path / "body.xlsx", t=[HEADS, *ROWS])
    assert len(trialswitch.compare(base, body).differences) == 2 and trialswitch.compare(base, body, subset=True).ok
    book = workbook(tmp_path / "qc.xlsx", first=cells(), second=cells(ROWS[1:]))
    assert "os=SHEET" in str(refused(trialswitch.compare, base, book))
    assert [len(trialswitch.compare(base, book, rename={"os": name}).differences) for name in ("first", "second")] == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("value", "number_format", "text", "same"),
    [
        (0.13, "General", "0.130", True),
        (0.1304, "General", "0.130", False),
        (0.1304, "0.000", "0.130", True),
        (0.13, "0.00", "0.130", False),
        (-1234.5, "#,##0.0", "-1,234.5", True),
        (-0.25, '"("0.0%")";"("-0.0%")"', "(-25.0%)", True),
        (0.00001, '[<0.0001]"<0.0001";0.0000', "<0.0001", True),
    ],
)
def test_a_sheets_number_is_compared_as_it_shows(value, number_format, text, same, tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "qc.xlsx", t=cells([["p", value, "1"]])))
    book["t"]["B5"].number_format = number_format
    book.save(tmp_path / "qc.xlsx")
    assert trialswitch.compare(saved(tmp_path / "t.rtf", rtf([["p", text, "1"]])), tmp_path / "qc.xlsx").ok == same


def test_workbooks_are_compared_sheet_by_sheet(tmp_path):
    listing = [["USUBJID", "AVAL"], ["A", 1.5], ["B", 2.5]]
    base = workbook(tmp_path / "a.xlsx", os=cells([["HR", 0.72001, 1]]), data=listing, extra=[["x", 1]])
    qc = workbook(tmp_path / "b.xlsx", DATA=[listing[0], *listing[:0:-1]], surv=cells([["HR", 0.72002, 1]]))
    result = trialswitch.compare(base, qc, rename="os=surv")
    assert [(own.kind, own.key, own.variable) for own in result.differences] == [
        ("unequal value", ("os", "HR"), "Drug"),
        ("sheet only in base", ("extra",), ""),
    ]
    assert trialswitch.compare(base, qc, rename="os=surv", abs_tol=1e-4, ignore="extra").ok


def test_folders_are_matched_by_name_with_one_summary(tmp_path):
    for name, ours, theirs in (("same", rtf(), rtf(per_page=2)), ("other", rtf(), rtf(ROWS[1:])), ("bad", rtf(), "{")):
        saved(tmp_path / "a" / f"{name}.rtf", ours)
        saved(tmp_path / "b" / f"{name.upper()}.rtf", theirs)
    saved(tmp_path / "a" / "cells.rtf", rtf())
    workbook(tmp_path / "b" / "cells.xlsx", t=cells())
    saved(tmp_path / "b" / "more.rtf", rtf())
    saved(tmp_path / "b" / "notes.pdf", "")
    result = trialswitch.compare(tmp_path / "a", tmp_path / "b", out=tmp_path / "out", formats="none")
    assert [(own.key[0], own.kind) for own in result.differences] == [
        ("bad.rtf", "not comparable"),
        ("other.rtf", "row only in base"),
        ("more.rtf", "file only in QC"),
        ("notes.pdf", "file only in QC"),
    ]
    assert "Agree: 2 of 6" in str(result) and trialswitch.verify(tmp_path / "out").ok


def test_a_listing_in_a_folder_is_compared_with_its_titles(tmp_path):
    for side, title in (("a", "Deaths"), ("b", "Progressions")):
        saved(tmp_path / side / "listing.csv", f'"{title}, by subject",\nUSUBJID,DAY\nS1,5\n')
    assert [own.kind for own in trialswitch.compare(tmp_path / "a", tmp_path / "b").differences] == ["title differs"]


def test_our_own_tables_and_workbook_differ_only_where_the_plan_does(tmp_path):
    def written(name, title):
        plan = plan_at(PAIRS, analyses=[{"id": "itt", "method": "itt"}])
        plan["report"] = {"outputs": [{"name": "overview", "titles": [title]}], "footer": {"left": ["Run {produced}"]}}
        return trialswitch.run(plan, tmp_path / name, formats="rtf,xlsx").folder

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOURCE_DATE_EPOCH", "1700000000")
        base = written("base", "Survival")
    qc = written("qc", "Deaths")
    assert [own.kind for own in trialswitch.compare(base / "rtf", qc / "rtf").differences] == ["title differs"]
    differences = trialswitch.compare(base / "report.xlsx", qc / "report.xlsx").differences
    assert differences and all("Deaths" in own.qc for own in differences), differences


@needs_tables
@pytest.mark.parametrize(
    ("name", "digit", "label", "heading", "title"),
    [
        ("sas-ods", "96.4", "White", "Treatment Group / Drug B / %", "Summary of Race"),
        ("r2rtf", "7.04", "Placebo", "Week 20 / Mean (SD)", "Missing Data"),
        ("r2rtf", "0.130", "Study Drug vs. Placebo", "p-Value", "ANCOVA of"),
        ("pharmartf", "13.18", "Mean (SD)", "Xanomeline Low Dose (N=81)", "Primary Endpoint"),
    ],
)
def test_one_change_in_other_softwares_table_is_one_difference(name, digit, label, heading, title):
    text = (TABLES / f"{name}.rtf").read_text("latin-1")
    (difference,) = found(text, text.replace(digit, digit[:-1] + "9", 1))
    assert (difference.key[-1], difference.variable) == (label, heading)
    assert [own.kind for own in found(text, text.replace(title, "Another", 1))] == ["title differs"]
    at = text.index(digit)
    end = re.compile(r"\{\\row\}|\\row").search(text, at).end()
    removed = found(text, text[: text.rindex(r"\trowd", 0, at)] + text[end:])
    # The only row of r2rtf's second table is what shows its headings to be headings.
    assert removed[-1].kind == "row only in base" and (len(removed) == 1 or digit == "0.130")


@needs_libreoffice
def test_no_difference_after_libreoffice_has_saved_the_files(tmp_path):
    for number, style in enumerate(STYLES):
        saved(tmp_path / "base" / f"{number}.rtf", rtf(style=style))
    for path in TABLES.glob("*.rtf"):
        shutil.copy(path, tmp_path / "base")
    libreoffice("rtf", tmp_path / "qc", *(tmp_path / "base").iterdir())
    result = trialswitch.compare(tmp_path / "base", tmp_path / "qc")
    assert result.ok and result.values_compared > 90, str(result)
