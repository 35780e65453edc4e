"""The PNG, the SVG and the picture in the PDF show what matplotlib itself would draw."""

import base64
import io
import math

import numpy as np
import pypdfium2
import pytest
from PIL import Image, ImageFilter

from read_back import pages_of, placed_words
from trialswitch import InputError
from trialswitch.report.elements import Report, Row, Section, Table, heading
from trialswitch.report.plots import Chart, Forest, Interval, Line
from trialswitch.writers.figures.as_png import as_png
from trialswitch.writers.figures.drawing import Drawing
from trialswitch.writers.figures.scene import Label
from trialswitch.writers.figures.style import Style
from trialswitch.writers.formats import Writers
from trialswitch.writers.pdf import PdfWriter

X = np.linspace(0, 9, 50).tolist()
LINES = [
    Line("Histogram ψ", [0, 2, 4, 6], [1, 3, 2, 0], "bars"),
    Line("Dashed, with a gap", X, [math.nan if 4 < x < 5 else x / 2 for x in X], dashed=True),
    Line("Cloud", X, np.cos(X).tolist(), "points"),
    Line("Few", [7, 8], [1, 2], "points"),
]
ROWS = [Interval("Main <b>", 0.7, 0.5, 0.9, "0.70", main=True), Interval("A long label " * 12, 1, 0.1, 500, "1.00")]
PLOTS = {"chart": Chart("Time", "Count", LINES, y_limits=(-1, 4)), "forest": Forest("Hazard ratio", "HR", ROWS)}


def as_pdf(drawing, path, *, as_svg):
    writer = PdfWriter()
    source = base64.b64encode(drawing.svg if as_svg else writer.image_of(drawing)).decode()
    style = f"@page {{ size: {drawing.scene.width}pt {drawing.scene.height}pt; margin: 0 }} * {{ margin: 0 }}"
    writer.write(f'<style>{style}</style><img style="display: block" src="data:image/svg+xml;base64,{source}">', path)
    return pypdfium2.PdfDocument(path)[0].render(scale=2).to_pil()


def blurred(picture, size):
    return np.asarray(picture.convert("RGB").resize(size).filter(ImageFilter.GaussianBlur(4)), float)


@pytest.mark.parametrize("kind", PLOTS)
def test_each_form_looks_like_matplotlibs_own_picture(kind, tmp_path):
    drawing, saved = Drawing(PLOTS[kind], 5, 2.5, dpi=144), io.BytesIO()
    forms = {"png": Image.open(io.BytesIO(drawing.png))}
    forms |= {name: as_pdf(drawing, tmp_path / f"{name}.pdf", as_svg=name == "svg") for name in ("pdf", "svg")}
    with Style().applied():
        drawing.figure.savefig(saved, dpi=144)
    own = Image.open(saved)
    labels = [item for item in drawing.scene.items if isinstance(item, Label)]
    drawing.scene.items.remove(max(labels, key=lambda label: len(label.text)))
    forms["without a label"] = Image.open(io.BytesIO(as_png(drawing.scene, 144)))
    # Blurring forgives a shift of a pixel.
    gaps = {name: np.abs(blurred(picture, own.size) - blurred(own, own.size)).max() for name, picture in forms.items()}
    assert [name for name, gap in gaps.items() if gap > 35] == ["without a label"], gaps


def test_the_text_of_a_figure_can_be_searched_in_the_pdf_in_any_script(tmp_path):
    for label in ("Effect on ψ ≥ 1", "Բուժում"):
        as_pdf(Drawing(Chart(label, "y", LINES)), tmp_path / "figure.pdf", as_svg=False)
        assert label.replace(" ", "") in pages_of(tmp_path / "figure.pdf")[0].replace(" ", "")


def test_a_forest_plot_knows_whether_it_has_an_arrow():
    assert PLOTS["forest"].has_arrows and not Forest("", "", ROWS[:1]).has_arrows


def test_a_table_that_is_set_directly_has_each_word_where_weasyprint_puts_it(tmp_path):
    rows = [heading("Group"), Row(["Indented", "0.80", "12"], indent=True), Row(["Two\nlines †", "1 (2, 3)", ""])]
    numbers = Table(key="a", title="Numbers", heads=["Item", "Hazard\nratio", "N"], rows=rows)
    rows = [Row(["Long", "Words that have to wrap. " * 4]), Row(["Unbroken", "m" * 70])]
    text = Table(key="b", title="Text", heads=["Item", "Statement"], rows=rows, text_columns=2, ruled=True)
    texts = dict.fromkeys(("title", "subtitle", "heading", "status", "footing"), "")
    report = Report(**texts, facts=[], sections=[Section("", [numbers, text])], flow=True, contents=False)
    (tmp_path / "sponsor.css").write_text("")
    pages = []
    for templates in (None, tmp_path):
        Writers("pdf", templates).write(report, tmp_path, "report")
        words = placed_words(tmp_path / "report.pdf", 0)
        pages.append(sorted(words, key=lambda word: word[0]))
    for ours, theirs in zip(*pages, strict=True):
        assert ours[0] == theirs[0] and ours[1:] == pytest.approx(theirs[1:], abs=2.5), ours


def test_a_figure_that_weasyprint_cannot_draw_is_refused_and_not_left_blank(tmp_path, monkeypatch):
    monkeypatch.setattr("weasyprint.svg.SVG.draw", lambda *arguments: 1 / 0)
    with pytest.raises(InputError, match="could not draw a figure"):
        as_pdf(Drawing(PLOTS["chart"]), tmp_path / "figure.pdf", as_svg=True)
    assert not (tmp_path / "figure.pdf").exists()
