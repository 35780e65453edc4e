"""The Word report: its styles, its table of contents, its tables and figures, and a company's template."""

import io
import re
import zipfile
from dataclasses import replace
from itertools import pairwise

import docx
import pytest
from docx.shared import Pt
from hypothesis import given, settings
from hypothesis import strategies as st

import trialswitch
from read_back import pages_of, placed_words, word_text
from support import PAIRS, libreoffice, needs_libreoffice, plan_at, refused
from trialswitch.report.elements import Figure, Report, Row, Section, Table, heading
from trialswitch.report.plots import Chart, Line
from trialswitch.writers.formats import Writers
from trialswitch.writers.text import printable
from trialswitch.writers.word.document import render_docx
from trialswitch.writers.word.styles import Styles


def histogram(number):
    bars = [Line(name, [0, 1, 2], [3, 1, 0], "bars") for name in ("Control", "Experimental")]
    plot = Chart("Weight", "Count", bars, half=True)
    return Figure(key=number, number=number, title=f"Weights {number}", plot=plot, footnotes=[f"Note {number}."])


LONG = Table(
    key="long",
    number="1",
    title="Specification",
    introduction=["A methods paragraph."],
    heads=["Option", "Value"],
    rows=[heading("Model"), *(Row([f"Option {place}", "Some words. " * 9]) for place in range(40))],
)
REPORT = Report(
    title="Title",
    subtitle="Subtitle",
    heading="Study X",
    status="DRAFT",
    footing="Cut-off",
    facts=[("Main result", "0.8")],
    sections=[Section("Methods", [LONG]), Section("Diagnostics", [histogram("2"), histogram("3")])],
    flow=True,
    numbered_sheets=False,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    Writers("docx,pdf").write(REPORT, folder := tmp_path_factory.mktemp("word"), "report")
    return folder


def test_it_has_real_styles_a_repeating_header_row_and_described_figures_at_print_quality(folder):
    document = docx.Document(folder / "report.docx")
    styled = [(own.style.name, own.text) for own in document.paragraphs if own.text and "toc" not in own.style.name]
    assert styled[3:] == [
        ("Heading 1", "Methods"),
        ("Caption", "Table 1  Specification"),
        ("Body Text", "A methods paragraph."),
        ("Heading 1", "Diagnostics"),
    ]
    _, table, pair = document.tables
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in table.rows] == [True] + [False] * 41
    assert [cell.text for cell in pair.rows[0].cells] == [f"Figure {n}  Weights {n}\n\nNote {n}." for n in (2, 3)]
    for shape in document.inline_shapes:
        assert "Histogram. Horizontal axis: Weight." in shape._inline.docPr.get("descr")
        image = document.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed].image
        assert image.px_width / shape.width.inches > 299
    assert len(document.inline_shapes) == 2 and document.element.xpath("//w:instrText[starts-with(., ' TOC ')]")


@needs_libreoffice
def test_in_libreoffice_the_contents_give_the_true_pages_and_the_header_row_repeats(folder, tmp_path):
    libreoffice("pdf", tmp_path, folder / "report.docx")
    pages = pages_of(tmp_path / "report.pdf")
    entries = dict(re.findall(r"((?:Table|Figure) \d) [\w ]+\.{5,} ?(\d+)", pages[0]))
    found = {name: max(place for place, page in enumerate(pages, 1) if name in page) for name in entries}
    assert entries == {name: str(place) for name, place in found.items()} and found["Figure 3"] > found["Table 1"]
    assert all("Option Value" in page for page in pages if "Some words" in page)
    assert all(f"Page {place} of {len(pages)}" in page and "DRAFT" in page for place, page in enumerate(pages, 1))


def test_in_the_pdf_a_long_table_starts_at_once_and_two_small_charts_share_a_row(folder):
    pages = pages_of(folder / "report.pdf")
    assert "A methods paragraph. Option Value Model Option 0" in pages[0] and "Option Value" in pages[1]
    assert re.search("Weights 2 .*Count .*Note 2. .*Weights 3 .*Count .*Note 3.", pages[-1])
    words = placed_words(folder / "report.pdf", -1)
    titles = [pair for pair in pairwise(words) if pair[0][0] == "Weights" and pair[1][0] in ("2", "3")]
    (left, its_number), (right, _) = titles
    assert left[2] == right[2] and its_number[3] < 306 < right[1]


@settings(max_examples=15, deadline=None)
@given(st.text(st.sampled_from("<>&\"'/]w:t \n\t\r\x07\ud800{}=µ😀"), min_size=1))
def test_any_text_stays_text(text):
    table = Table(key="t", title=text, heads=["Head"], rows=[Row([text])], footnotes=[text])
    report = replace(REPORT, title=text, heading=text, sections=[Section(text, [table])])
    document = docx.Document(io.BytesIO(render_docx(report, None, Styles())))
    assert document.tables[1].cell(1, 0).text == document.paragraphs[-1].text == printable(text)


def template(path):
    """Save a template as a German Word would, whose style ids differ from the names."""
    document, saved = docx.Document(), io.BytesIO()
    document.add_paragraph("Confidential")
    document.styles["Heading 1"].font.size = Pt(17)
    document.styles["Normal"].font.name = "Company Sans"
    document.save(saved)
    changes = {b'"Heading1"': b'"berschrift1"', b"document.main": b"template.main"}
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for old, new in changes.items():
                content = content.replace(old, new)
            target.writestr(name, content)
    return path


def test_a_template_gives_its_styles_and_none_of_its_text_and_verify_covers_it(tmp_path):
    outputs = [{"name": "itt.survival", "file": "t_os"}]
    report = {"reference_docx": template(tmp_path / "company.dotx"), "outputs": outputs}
    plan = plan_at(PAIRS, report=report)
    plan["trial"] |= {name: PAIRS.parent / f"{name}.csv" for name in ("adsl", "adtte")}
    out = trialswitch.run(plan, tmp_path / "out", only="itt", formats="docx").folder
    (title,) = (own for own in docx.Document(out / "report.docx").paragraphs if own.style.name == "Heading 1")
    assert title.style.font.size == Pt(17) and "Confidential" not in word_text(out / "report.docx")
    (table,) = docx.Document(out / "docx" / "t_os.docx").tables
    assert table.cell(1, 0).paragraphs[0].style.base_style.font.name == "Company Sans"
    (tmp_path / "company.dotx").write_text("changed")
    assert "company.dotx" in trialswitch.verify(out, rerun=True).problems[0]
    assert "cannot be read as a Word document" in str(refused(trialswitch.check, plan))
    (out / "docx" / "t_os.docx").write_text("changed")
    assert trialswitch.verify(out).problems == ("docx/t_os.docx: changed.",)
