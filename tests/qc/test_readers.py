"""What each reader makes of its format's features, and how it refuses a file."""

import datetime
import io
import random
import zipfile
import zlib
from contextlib import suppress

import docx
import openpyxl
import pikepdf
import pytest
from docx.oxml import parse_xml
from openpyxl.comments import Comment
from openpyxl.formatting.rule import CellIsRule
from openpyxl.styles import Font

import trialswitch
from printed_outputs import W, damaged, table, word_run, written
from support import refused
from trialswitch import limits
from trialswitch.qc.printed.number_formats import displayed
from trialswitch.qc.printed.text import shown


def agree(tmp_path, suffix, one, other, **options):
    for name, content in (("a", one), ("b", other)):
        (tmp_path / f"{name}.{suffix}").write_bytes(content if isinstance(content, bytes) else content.encode())
    return trialswitch.compare(tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}", **options).ok


def rtf(cell="1", note="Note", start=""):
    rows = "".join(
        r"\trowd\cellx2000\cellx4000\cellx6000" + "".join(rf"\pard\plain\intbl {text}\cell" for text in row) + r"\row"
        for row in (["Statistic", "Drug", "Placebo"], ["n", cell, "2"])
    )
    fonts = r"{\fonttbl{\f0 Times;}{\f1\fnil Symbol;}{\f2\fcharset2 Wingdings;}}"
    return rf"{{\rtf1\ansi{fonts}{{\colortbl;\red255\green255\blue255;}}{start}\pard Title\par{rows}\pard {note}\par}}"


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        (r"m{\super 2}", r"m\u178?", True),
        (r"{\super a}{\super b}", r"{\up6 ab}", True),
        (r"{\caps ne}", "NE", True),
        (r"{\f1 \'b3}", r"\u8805?", True),
        (r"{\upr{a}{\*\ud{b}}}", "b", True),
        (r"0.5{\super a}", "0.5a", False),
        (r"x{\sub 1}", r"x{\super 1}", False),
        (r"{\deleted 1}2", "2", False),
        (r"{\fs2 1}", "1", False),
        (r"{\highlight1\cf1 1}", "1", False),
        (r"{\f1 m}g", "mg", False),
        (r"{\f2 \'fc}", r"{\f2 \'fb}", False),
        (r"{\f1 \'fc}", r"{\f2 \'fc}", False),
        (r"1{\v a}", r"1{\v b}", False),
        (r"{\field{\*\fldinst EQ \\f(1,2)}{\fldrslt}}", r"{\field{\*\fldinst EQ \\f(1,3)}{\fldrslt}}", False),
        (r"1{\*\novel 5}", r"1{\*\novel 6}", False),
        (r"\novel 1", "1", False),
        (r"{\mmath{\*\moMath{\mr 1}}}", r"{\mmath{\*\moMath{\mr 2}}}", False),
        (r"1{\shp{\*\shpinst\shpleft0\shpright900{\sp{\sn shapeType}{\sv 1}}}}", "1", False),
        (
            r"1{\shp{\*\shpinst{\sp{\sn gtextUNICODE}{\sv DRAFT}}}}",
            r"1{\shp{\*\shpinst{\sp{\sn gtextUNICODE}{\sv FINAL}}}}",
            False,
        ),
        (r"1{\footnote a}", r"1{\footnote b}", False),
        (r"5\nestcell\nestcell{\*\nesttableprops\nestrow}", r"\nestcell 5\nestcell{\*\nesttableprops\nestrow}", False),
        ("12 .5", "12.5", False),
        (r"{\ul <}5", "<5", False),
        ("Page 3 of 5", "Page 4 of 5", False),
        ("Run 01MAR2024 10:15", "Run 02MAR2024 10:15", False),
    ],
)
def test_an_rtf_cell(one, other, same, tmp_path):
    assert agree(tmp_path, "rtf", rtf(one), rtf(other)) == same


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        (r"{\headerf A\par}{\header B\par}", r"{\header B\par}", True),
        (r"\titlepg{\headerf B\par}{\header B\par}", r"{\header B\par}", True),
        (r"\titlepg{\headerf A\par}{\header B\par}", r"{\headerf A\par}{\header B\par}", False),
        (r"\titlepg{\headerf A\par}{\header B\par}", r"\titlepg{\headerf B\par}{\header A\par}", False),
        (r"\titlepg{\header B\par}", r"{\header B\par}", False),
        (r"\titlepg{\footerf A\par}", r"\titlepg{\footerf B\par}", False),
        (r"\facingp{\headerl A\par}{\headerr B\par}", r"\facingp{\headerl C\par}{\headerr B\par}", False),
    ],
)
def test_the_headers_of_first_and_even_pages(one, other, same, tmp_path):
    assert agree(tmp_path, "rtf", rtf(start=one), rtf(start=other)) == same


@pytest.mark.parametrize(
    "note",
    [
        "Generated on 2024-03-0{} at 10:15",
        "Program: t_os.sas (run 0{}MAR2024)",
        "Source: ADTTE. Output created: 0{}-Mar-2024 10:15",
        "Data cut-off: 31MAY2023. Run date: 0{}MAR2024 10:15",
        "Date/time of run: 03/0{}/2024 10:15 AM",
        "Executed by jdoe on 0{}MAR2024:10:15:00",
        "/study/prog/t_os.sas 0{}MAR24:10:15",
        r"Protocol ABC-1\tab 0{}MAR2024 10:15",
        r"The SAS System\tab 10:15 Monday, March {}, 2024",
        "Mon Mar 0{} 10:15:00 2024",
        r"Study 1\tab Page 1 of {}",
        "(Page {} of 7)",
        r"\trowd\cellx3000\cellx6000\intbl Source: ADSL\cell Run date: 0{}MAR2024\cell\row\pard",
    ],
)
def test_a_run_stamp_or_page_number_is_ignored_and_listed(note, tmp_path):
    assert agree(tmp_path, "rtf", rtf(note=note.format(1)), rtf(note=note.format(2)))
    assert "Not compared: nothing" not in str(trialswitch.compare(tmp_path / "a.rtf", tmp_path / "b.rtf"))


@pytest.mark.parametrize(
    "note",
    [
        "Last patient last visit 2024-03-0{} 10:15",
        r"Stichtag\tab 0{}.03.2024 10:15",
        r"Data as of\line 2024-03-0{} 10:15",
        "2024-03-0{} 23:59",
        "2024-03-0{} 10:15 (data cut-off)",
        "Database snapshot created 0{}MAR2024 10:15",
        "Source: ADSL (generated 0{}MAR2024 10:15)",
        "Randomisation list generated on 0{}MAR2024",
        r"Data extract:\tab created 0{}MAR2024 10:15",
        "t_os.sas  Cut-off 0{}MAR2024 10:15",
        "t_os.sas  Run 01JUN2024 09:00  Extract 0{}MAR2024 10:15",
        "Data extracted by pull.sas 0{}MAR2024 10:15",
        r"The database was\line created on 0{}MAR2024",
        "Run-in ended 0{}MAR2024 10:15",
        "Samples were run on 0{}MAR2024",
        "Refer to the protocol, Page {} of 80",
        r"See the SAP\tab Page {} of 80",
        r"Details are in the SAP,\line Page {} of 80",
        "Source: CRF page 1 of {}",
        "Protocol page {}",
        "Results (continued from page {})",
    ],
)
def test_any_other_date_or_page_number_is_content(note, tmp_path):
    assert not agree(tmp_path, "rtf", rtf(note=note.format(1)), rtf(note=note.format(2)))


@pytest.mark.parametrize("frame", [r"{\rtf1 %s\par}", r"{\rtf1\trowd\cellx9000\intbl %s\cell\row}", rtf(note="%s")])
def test_columns_that_spaces_set_in_an_rtf_file(frame, tmp_path):
    lines = r"Month        Drug    Placebo\line At risk      12      13\line Events       5"
    assert not agree(tmp_path, "rtf", frame % lines, frame % lines.replace("  5", "          5"))
    assert agree(tmp_path, "rtf", frame % lines, frame % lines.replace("  5", "   5"))


def test_a_csv_file_without_keys_is_a_table_if_it_has_headings_and_needs_keys_if_it_has_variables(tmp_path):
    assert not agree(tmp_path, "csv", "Statistic,Drug,Placebo\nn,1,\n", "Statistic,Drug,Placebo\nn,,1\n")
    assert "--keys" in str(refused(agree, tmp_path, "csv", "ID,X\n1,2\n", "ID,X\n1,2\n"))


def word(content, **section):
    document, buffer = docx.Document(), io.BytesIO()
    document.styles.add_style("Raised", 2).font.superscript = True
    document.element.body.insert(0, parse_xml(f"<w:p {W}>{content}{word_run(' end')}</w:p>"))
    for name, text in section.items():
        document.sections[0].different_first_page_header_footer = True
        getattr(document.sections[0], name).paragraphs[0].text = text
    document.save(buffer)
    return buffer.getvalue()


def field(instruction, result):
    marks = [f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>' for kind in ("begin", "separate", "end")]
    return f"{marks[0]}<w:r><w:instrText>{instruction}</w:instrText></w:r>{marks[1]}{word_run(result)}{marks[2]}"


def text_box(text):
    return f"<w:r><w:pict><w:txbxContent><w:p>{word_run(text)}</w:p></w:txbxContent></w:pict></w:r>"


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ('<w:r><w:rPr><w:rStyle w:val="Raised"/></w:rPr><w:t>2</w:t></w:r>', word_run("2", "super"), True),
        (f"<w:sdt><w:sdtContent><w:ins>{word_run('1')}</w:ins></w:sdtContent></w:sdt>", word_run("1"), True),
        (field("PAGE", "1"), field("PAGE", "2"), True),
        ('<w:r><w:sym w:font="Symbol" w:char="F0B3"/></w:r>', word_run("≥"), True),
        (field("PAGEREF a", "1"), field("PAGEREF a", "2"), False),
        ("<w:del><w:r><w:delText>1</w:delText></w:r></w:del>", word_run("1"), False),
        ('<w:pPr><w:pStyle w:val="ListNumber"/></w:pPr>', "", False),
        (text_box("Draft"), text_box("Final"), False),
        ("<w:novel>1</w:novel>", "<w:novel>2</w:novel>", False),
        ("<w:r><w:rPr><w:novel/></w:rPr><w:t>1</w:t></w:r>", word_run("1"), False),
    ],
    ids=range(10),
)
def test_a_word_paragraph(one, other, same, tmp_path):
    assert agree(tmp_path, "docx", word(one), word(other)) == same


def test_the_header_of_a_word_files_first_page(tmp_path):
    assert not agree(tmp_path, "docx", *(word("", header="Study 1", first_page_header=text) for text in "AB"))


@pytest.mark.parametrize(
    ("value", "number_format", "text"),
    [
        (0.125, "0.00", "0.13"),
        (2.675, "0.00", "2.68"),
        (0.256, "0.0%", "25.6%"),
        (-5.0, "0.0;(0.0)", "(5.0)"),
        (-5.0, "0.0;0.0", "5.0"),
        (0.0, '0;-0;"-"', "-"),
        (0.5, "#.##", ".5"),
        (7.0, "000", "007"),
        (1234567.0, '#,##0,"K"', "1,235K"),
        (0.000123, "0.00E+00", "1.23e-04"),
        (0.04, '[<0.05]"<0.05";0.00', "<0.05"),
        (5.0, ";;;", "[hidden: 5]"),
        (0.5, "# ?/?", "0.5[number format # ?/?]"),
        ("a", '@" mg"', "a mg"),
        (datetime.datetime(2023, 5, 1, 14, 5), "ddmmmyyyy hh:mm", "01May2023 14:05"),
        (datetime.datetime(2023, 5, 1), "d/m/yy", "1/5/23"),
    ],
)
def test_number_formats(value, number_format, text):
    assert shown(displayed(value, number_format)) == text


SHEET_CHANGES = {
    "hidden row": lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True),
    "hidden column": lambda sheet: setattr(sheet.column_dimensions["B"], "hidden", True),
    "narrow column": lambda sheet: setattr(sheet.column_dimensions["B"], "width", 1),
    "number format": lambda sheet: setattr(sheet["B2"], "number_format", "0%"),
    "strike-through": lambda sheet: setattr(sheet["B2"], "font", Font(strike=True)),
    "white text": lambda sheet: setattr(sheet["B3"], "font", Font(color="FFFFFF")),
    "struck heading": lambda sheet: setattr(sheet["B1"], "font", Font(strike=True)),
    "print footer": lambda sheet: setattr(sheet.oddFooter.center, "text", "Draft"),
    "print area": lambda sheet: setattr(sheet, "print_area", "A1:B2"),
    "comment": lambda sheet: setattr(sheet["B2"], "comment", Comment("Wrong", "QC")),
    "formula": lambda sheet: setattr(sheet["B2"], "value", "=1+1"),
    "merge": lambda sheet: sheet.merge_cells("B2:C2"),
    "conditional format": lambda sheet: sheet.conditional_formatting.add(
        "B2:B3", CellIsRule("lessThan", ["500"], font=Font(color="FFFFFF"))
    ),
}


@pytest.mark.parametrize("key", ["USUBJID", "Statistic"])
@pytest.mark.parametrize("name", SHEET_CHANGES)
def test_a_sheet_with_or_without_keys(name, key, tmp_path):
    book = openpyxl.Workbook()
    for row in ([key, "Days", "Note"], ["A", 120.5], ["B", 345.5, "x"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    SHEET_CHANGES[name](book.active)
    book.save(tmp_path / "b.xlsx")
    assert not trialswitch.compare(tmp_path / "a.xlsx", tmp_path / "b.xlsx").ok
    assert trialswitch.compare(tmp_path / "b.xlsx", tmp_path / "b.xlsx").ok


SAS = """The SAS System          10:15 Monday, March  4, 2024   1

                 Drug            Placebo
Statistic      n      %        n      %
ƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒƒ
Deaths        12   (  5.0)    20   ( 8.5)
Other          3
"""


@pytest.mark.parametrize("suffix", ["lst", "txt"])
@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("10:15 Monday, March  4, 2024   1", "08:00 Friday, April 12, 2024  37", True),
        ("\n", "\r\n   ", True),
        ("(  5.0)", "  (5.0)", True),
        ("ƒ", "-", True),
        ("Other          3", "Other                 3", False),
        ("Other          3", "Other                          3", False),
        ("Drug            Placebo", "Placebo            Drug", False),
        ("The SAS System", "Overall survival", False),
    ],
)
def test_a_listing(old, new, same, suffix, tmp_path):
    assert agree(tmp_path, suffix, SAS, SAS.replace(old, new)) == same


def pdf_with(path, drawing):
    with pikepdf.open(written(table(visits=1), path)) as file:
        file.pages[0].contents_add(drawing.encode())
        file.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("", "1 g 190 634 60 12 re f"),
        ("", "0 g 190 634 60 12 re f"),
        ("450 640 m 500 640 l S", "450 640 m 520 640 l S"),
        ("0 g 100 100 20 50 re f", "0 g 100 100 20 60 re f"),
        ("", "BT 0 g /F 30 Tf .7 .7 -.7 .7 200 300 Tm (DRAFT) Tj ET"),
    ],
    ids=["covered", "blacked out", "interval", "bar", "watermark"],
)
def test_what_a_pdf_draws(one, other, tmp_path):
    assert not agree(tmp_path, "pdf", *(pdf_with(tmp_path / "t.pdf", own) for own in (one, other)))


def zipped(content, name, replacement):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new:
        for own in old.namelist():
            new.writestr(own, replacement if own == name else old.read(own))
    return buffer.getvalue()


def nested_forms(path, depth):
    with pikepdf.open(written(table(visits=1), path)) as file:
        form = file.make_stream(b"0 0 m 9 9 l S", Subtype=pikepdf.Name.Form, BBox=[0, 0, 9, 9])
        for _ in range(depth):
            resources = pikepdf.Dictionary(XObject={"/X": form})
            form = file.make_stream(b"/X Do " * 10, Subtype=pikepdf.Name.Form, BBox=[0, 0, 9, 9], Resources=resources)
        file.pages[0].Resources, file.pages[0].Contents = form.Resources, file.make_stream(b"/X Do")
        file.save(buffer := io.BytesIO())
    return buffer.getvalue()


def inflating(path):
    with pikepdf.open(written(table(visits=1), path)) as file:
        file.pages[0].Contents.write(zlib.compress(b" " * 3 * limits.MEGABYTE), filter=pikepdf.Name.FlateDecode)
        file.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("suffix", "make", "message"),
    [
        ("docx", lambda _: zipped(word(""), "word/document.xml", " " * 3 * limits.MEGABYTE), "limit of 2 MB"),
        (
            "docx",
            lambda _: word("<w:r><w:pict><w:txbxContent><w:p>" * 25 + "</w:p></w:txbxContent></w:pict></w:r>" * 25),
            "nested over 20",
        ),
        ("docx", lambda _: word("")[:-100], "cannot be read as a Word document"),
        ("pdf", lambda path: nested_forms(path, 25), "nested over 20"),
        ("pdf", lambda path: nested_forms(path, 12), "MB of drawing"),
        ("pdf", inflating, "limit of 2 MB"),
        ("pdf", lambda _: b"%PDF-1.4 no more", "cannot be read as a PDF"),
        ("lst", lambda _: b"x" * 10_001, "10,000 characters"),
        ("lst", lambda _: b"a\0b" + b" " * 20, "NUL"),
    ],
    ids=range(9),
)
def test_a_file_beyond_the_limits_is_refused_by_name(suffix, make, message, tmp_path, monkeypatch):
    for name in ("WORD_BYTES", "PDF_BYTES"):
        monkeypatch.setattr(limits, name, 2 * limits.MEGABYTE)
    (path := tmp_path / f"bad.{suffix}").write_bytes(make(tmp_path / "t.pdf"))
    error = str(refused(trialswitch.compare, path, path))
    assert message in error and path.name in error


@pytest.mark.parametrize("form", ["docx", "xlsx", "lst", "pdf"])
def test_a_damaged_file_is_refused_or_equals_itself(form, tmp_path):
    whole, path, draw = (
        written(table(visits=1), tmp_path / f"a.{form}").read_bytes(),
        tmp_path / f"b.{form}",
        random.Random(0),
    )
    for _ in range(12):
        path.write_bytes(damaged(whole, draw))
        with suppress(trialswitch.InputError):
            assert {own.kind for own in trialswitch.compare(path, path).differences} <= {"nothing compared"}
