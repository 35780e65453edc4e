"""One small clinical table, written in each format that `compare` reads, and the changes that a reader would see."""

import csv
import io
import random
import re
import zipfile
from copy import deepcopy
from dataclasses import dataclass, field
from xml.sax.saxutils import escape as xml_escape

import docx
import openpyxl
import pikepdf
from docx.oxml import parse_xml
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.drawing.image import Image as SheetImage
from openpyxl.styles import Alignment
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.pagebreak import Break
from PIL import Image

from trialswitch.writers.rtf import escape

W = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'


@dataclass
class Cell:
    """`look` applies to the last character if it is "super" or "sub", and otherwise to the whole text."""

    text: str
    span: int = 1
    look: str = ""

    @property
    def runs(self):
        cut = len(self.text) - 1 if self.look in ("super", "sub") else 0
        return [(text, look) for text, look in ((self.text[:cut], ""), (self.text[cut:], self.look)) if text]


@dataclass
class Page:
    titles: list
    heads: list
    rows: list
    notes: list


@dataclass
class Output:
    pages: list
    header: str = "Protocol ABC-123"
    footer: str = "Confidential"
    picture: int = 0
    widths: list = field(default_factory=lambda: [12, 10, 14, 14, 14])

    def edges(self, row):
        """Yield each cell with its first column, and its left and right edge in characters."""
        column = 0
        for cell in row:
            yield cell, column, sum(self.widths[:column]), sum(self.widths[: column + cell.span])
            column += cell.span


def table(seed=0, per_page=5, visits=3, run="01MAR2024 10:15", **options):
    """A table whose group label is blank where it repeats, except at the top of a page."""
    draw, rows, pages = random.Random(seed), [], []
    for visit in range(1, visits + 1):
        counts = [str(draw.randint(20, 99)) for _ in range(3)]
        means = [f"{draw.uniform(10, 90):.1f} ({draw.uniform(1, 9):.2f})" for _ in range(3)]
        for name, values in (("n", counts), ("Mean", means), ("Ratio", ["", f"{draw.uniform(0.2, 0.9):.2f}", ""])):
            rows.append([f"Week {4 * visit}", name, *values])
        rows.append([f"Week {4 * visit}", "p-value", "", "", f"{draw.uniform(0.01, 0.9):.3f}"])
    for first in range(0, len(rows), per_page):
        own = [[Cell(text) for text in row] for row in rows[first : first + per_page]]
        for position, row in enumerate(own):
            row[0].text *= not position or row[1].text == "n"
        heads = [
            [Cell(""), Cell(""), Cell("Control"), Cell("Drug", 2)],
            [Cell(text) for text in ("Visit", "Statistic", "Placebo", "Low dose", "High dose")],
        ]
        titles = ["Table 14.2.1 Tumour size", "Safety population"]
        notes = ["Data cut-off: 31MAY2023 12:30", "See SAP page 12 of 80.", f"t_size.sas  {run}"]
        pages.append(Page(titles, heads, own, notes))
    return Output(pages, **options)


def png(shade):
    picture, buffer = Image.new("RGB", (40, 20), "grey"), io.BytesIO()
    picture.paste("black", (0, 0, 8 * shade, 10))
    picture.save(buffer, "png")
    return buffer.getvalue()


def write_rtf(output, path):
    looks = {"super": r"\super", "sub": r"\sub", "strike": r"\strike", "hidden": r"\v", "white": r"\cf1", "": ""}

    def paragraphs(texts):
        return "".join(rf"\pard\plain {escape(text)}\par" + "\n" for text in texts)

    def row(cells, flags=""):
        edges = "".join(rf"\cellx{130 * right}" for *_, right in output.edges(cells))
        texts = (
            "".join(f"{{{looks[look]}{' ' * bool(look)}{escape(text)}}}" for text, look in own.runs) for own in cells
        )
        return rf"\trowd{flags}{edges}" + "".join(rf"\pard\plain\intbl\qc {text}\cell" for text in texts) + "\\row\n"

    number = r"\tab Page {\field{\*\fldinst PAGE}{\fldrslt 1}}"
    pages = [
        paragraphs(page.titles)
        + "".join([*(row(own, r"\trhdr") for own in page.heads), *map(row, page.rows)])
        + paragraphs(page.notes)
        for page in output.pages
    ]
    picture = rf"\pard{{\pict\pngblip\picw40\pich20\picwgoal800\pichgoal400 {png(output.picture).hex()}}}\par"
    path.write_text(
        r"{\rtf1\ansi\deff0{\fonttbl{\f0 Times New Roman;}}{\colortbl;\red255\green255\blue255;}"
        rf"{{\header\pard {output.header}{number}\par}}{{\footer\pard {output.footer}\par}}"
        + "\\page\n".join(pages)
        + picture * bool(output.picture)
        + "}"
    )


def word_run(text, look=""):
    looks = {
        **{name: f'<w:vertAlign w:val="{name}script"/>' for name in ("super", "sub")},
        "strike": "<w:strike/>",
        "hidden": "<w:vanish/>",
        "white": '<w:color w:val="FFFFFF"/>',
        "": "",
    }
    return f'<w:r><w:rPr>{looks[look]}</w:rPr><w:t xml:space="preserve">{xml_escape(text)}</w:t></w:r>'


def write_docx(output, path):
    def row(cells, flags=""):
        texts = (
            f'<w:tc><w:tcPr><w:gridSpan w:val="{own.span}"/></w:tcPr><w:p><w:pPr><w:jc w:val="center"/></w:pPr>'
            + "".join(word_run(*run) for run in own.runs)
            + "</w:p></w:tc>"
            for own in cells
        )
        return f"<w:tr><w:trPr>{flags}</w:trPr>{''.join(texts)}</w:tr>"

    document = docx.Document()
    header, footer = (own.paragraphs[0] for own in (document.sections[0].header, document.sections[0].footer))
    header.text, footer.text = f"{output.header}\tPage ", output.footer
    header._p.append(parse_xml(f'<w:fldSimple {W} w:instr="PAGE">{word_run("1")}</w:fldSimple>'))
    grid = "".join(f'<w:gridCol w:w="{130 * width}"/>' for width in output.widths)
    for number, page in enumerate(output.pages):
        titles = [document.add_paragraph(text) for text in page.titles]
        titles[0].paragraph_format.page_break_before = bool(number)
        rows = "".join([*(row(own, "<w:tblHeader/>") for own in page.heads), *map(row, page.rows)])
        layout = '<w:tblPr><w:tblLayout w:type="fixed"/></w:tblPr>'
        titles[-1]._p.addnext(parse_xml(f"<w:tbl {W}>{layout}<w:tblGrid>{grid}</w:tblGrid>{rows}</w:tbl>"))
        for text in page.notes:
            document.add_paragraph(text)
    if output.picture:
        document.add_picture(io.BytesIO(png(output.picture)))
    document.save(path)


def write_xlsx(output, path):
    looks = {
        **{name: {"vertAlign": f"{name}script"} for name in ("super", "sub")},
        "strike": {"strike": True},
        "white": {"color": "FFFFFFFF"},
        "": {},
    }
    book = openpyxl.Workbook()
    sheet, line = book.active, 0
    sheet.oddHeader.left.text, sheet.oddHeader.right.text, sheet.oddFooter.left.text = (
        output.header,
        "Page &P",
        output.footer,
    )
    for letter, width in zip("ABCDE", output.widths, strict=True):
        sheet.column_dimensions[letter].width = width
    for page in output.pages:
        titles, notes = ([[Cell(text, 5)] for text in own] for own in (page.titles, page.notes))
        for row in (*titles, *page.heads, *page.rows, *notes):
            line += 1
            for own, column, *_ in output.edges(row):
                cell = sheet.cell(line, column + 1, own.text or None)
                cell.alignment = Alignment(horizontal="center")
                if own.look == "hidden":
                    cell.number_format = ";;;"
                elif own.look:
                    cell.value = CellRichText([TextBlock(InlineFont(**looks[look]), text) for text, look in own.runs])
                elif own.text.replace(".", "", 1).isdigit():
                    decimals = own.text.partition(".")[2]
                    cell.value, cell.number_format = float(own.text), "0" + f".{'0' * len(decimals)}" * bool(decimals)
                if own.span > 1:
                    sheet.merged_cells.ranges.add(CellRange(None, column + 1, line, column + own.span, line))
        sheet.row_breaks.append(Break(line))
    sheet.row_breaks.brk = sheet.row_breaks.brk[:-1]
    if output.picture:
        sheet.add_image(SheetImage(io.BytesIO(png(output.picture))), f"A{line + 1}")
    book.save(path)


def write_csv(output, path):
    with path.open("w", newline="") as file:
        for page in output.pages:
            cells = (
                [text for own in row for text in [own.text, *[""] * (own.span - 1)]] for row in page.heads + page.rows
            )
            csv.writer(file).writerows([*([text] for text in page.titles), *cells, *([text] for text in page.notes)])


def write_lst(output, path):
    def row(cells):
        return "".join(own.text.center(right - left) for own, _, left, right in output.edges(cells))

    pages = []
    for number, page in enumerate(output.pages, 1):
        spans = [
            Cell("-" * (right - left - 2) * bool(own.text), own.span)
            for own, _, left, right in output.edges(page.heads[0])
        ]
        heads = [row(page.heads[0]), row(spans), row(page.heads[1]), "-" * sum(output.widths)]
        top = f"{output.header:50}Page {number} of {len(output.pages)}"
        pages.append("\n".join([top, *page.titles, "", *heads, *map(row, page.rows), "", *page.notes, output.footer]))
    path.write_text("\n\f".join(pages) + "\n")


def write_pdf(output, path):
    def put(text, left, line, look=""):
        size, rise = {"super": (7, 4), "sub": (7, -2)}.get(look, (10, 0))
        x, y = 50 + 6 * left, 750 - 16 * line
        literal = text.replace("(", r"\(").replace(")", r"\)")
        colour, mode = int(look == "white"), 3 * (look == "hidden")
        strike = f"{x} {y + 3} m {x + 6 * len(text)} {y + 3} l S" * (look == "strike")
        return f"BT {colour} g {mode} Tr /F {size} Tf {x} {y + rise} Td ({literal}) Tj ET {strike}"

    file = pikepdf.new()
    font = file.make_indirect(
        pikepdf.Dictionary(Type=pikepdf.Name.Font, Subtype=pikepdf.Name.Type1, BaseFont=pikepdf.Name.Courier)
    )
    for number, page in enumerate(output.pages, 1):
        steps = [
            put(output.header, 0, 0),
            put(f"Page {number} of {len(output.pages)}", 55, 0),
            put(output.footer, 0, 45),
        ]
        steps += [put(text, 0, line) for line, text in enumerate(page.titles, 2)]
        for line, row in enumerate(page.heads + page.rows, 5):
            for own, _, left, right in output.edges(row):
                start = (left + right - len(own.text)) / 2
                for text, look in own.runs:
                    steps.append(put(text, start, line, look))
                    start += len(text)
        steps += [put(text, 0, line) for line, text in enumerate(page.notes, 8 + len(page.rows))]
        steps.append(f"50 649 m {50 + 6 * sum(output.widths)} 649 l S")
        if output.picture and number == len(output.pages):
            steps.append(
                f"60 200 m 100 200 l 100 {200 - 20 * output.picture} l 200 {200 - 20 * output.picture} l 200 90 l S"
            )
        sheet = file.add_blank_page()
        sheet.Resources, sheet.Contents = (
            pikepdf.Dictionary(Font={"/F": font}),
            file.make_stream("\n".join(steps).encode()),
        )
    file.save(path)


WRITERS = {
    "rtf": write_rtf,
    "docx": write_docx,
    "xlsx": write_xlsx,
    "csv": write_csv,
    "lst": write_lst,
    "pdf": write_pdf,
}
LOOKS = ("super", "sub", "strike", "hidden", "white")
CHANGES = (
    *("digit", "last zero", "sign", "label", "value moved", "values swapped", "row removed", "row repeated"),
    *("rows swapped", "headings swapped", "heading span", "title", "title removed", "footnote removed", "cut-off"),
    *("cited page", "value span", "header", "footer", "picture", *LOOKS),
)


def changes_for(form):
    """The changes that a format can show."""
    lacks = {"csv": ("value span", "header", "footer", "picture", *LOOKS), "lst": ("picture", *LOOKS)}
    return [name for name in CHANGES if name not in lacks.get(form, ())]


def changed(output, name, draw):
    """Return a copy with one visible change, at a random place on one page."""
    output = deepcopy(output)
    page = draw.choice([own for own in output.pages if len(own.rows) >= 4])
    row = draw.choice([own for own in page.rows if all(cell.text for cell in own[2:])])
    sparse = draw.choice([own for own in page.rows if not own[2].text])
    cell, at = draw.choice(row[2:]), draw.randrange(len(page.rows) - 1)
    match name:
        case "digit":
            position = draw.choice([n for n, character in enumerate(cell.text) if character.isdigit()])
            digit = draw.choice([own for own in "123456789" if own != cell.text[position]])
            cell.text = cell.text[:position] + digit + cell.text[position + 1 :]
        case "last zero":
            max(sparse[2:], key=lambda own: own.text).text += "0"
        case "sign":
            cell.text = "-" + cell.text
        case "label":
            row[1].text = "Median"
        case "value moved":
            sparse[3], sparse[4] = sparse[4], sparse[3]
        case "values swapped":
            sparse[2:] = [max(sparse[2:], key=lambda own: own.text), Cell(""), Cell("")]
        case "value span":
            sparse[3:] = [Cell(sparse[3].text + sparse[4].text, 2)]
        case "row removed":
            del page.rows[at + 1]
        case "row repeated":
            page.rows.insert(at, page.rows[at])
        case "rows swapped":
            page.rows[at : at + 2] = page.rows[at + 1], page.rows[at]
        case "headings swapped":
            page.heads[1][3:] = page.heads[1][:2:-1]
        case "heading span":
            page.heads[0][2].span, page.heads[0][3].span = 2, 1
        case "title":
            page.titles[1] = "ITT population"
        case "title removed":
            del page.titles[1]
        case "footnote removed":
            del page.notes[draw.randrange(2)]
        case "cut-off":
            page.notes[0] = page.notes[0].replace(*draw.choice([("31MAY", "30JUN"), ("12:30", "18:00")]))
        case "cited page":
            page.notes[1] = page.notes[1].replace("12", "47")
        case "header":
            output.header = "Protocol ABC-124"
        case "footer":
            output.footer = "Draft"
        case "picture":
            output.picture += 1
        case _:
            cell.look = name
    return output


def written(output, path):
    path.parent.mkdir(exist_ok=True)
    WRITERS[path.suffix[1:]](output, path)
    return path


def damaged(content, draw):
    """Return a file with a few random edits. Those in a zip archive or a PDF are mostly made inside its parts."""
    if content.startswith(b"PK") and draw.random() < 0.9:
        buffer = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
            main = [name for name in old.namelist() if re.search(r"(document|sheet\d)\.xml$", name)]
            chosen = draw.choice(main if draw.random() < 0.6 else old.namelist())
            for name in old.namelist():
                new.writestr(name, _edited(old.read(name), draw) if name == chosen else old.read(name))
        return buffer.getvalue()
    if content.startswith(b"%PDF"):
        with pikepdf.open(io.BytesIO(content)) as file:
            file.save(
                buffer := io.BytesIO(),
                compress_streams=False,
                stream_decode_level=pikepdf.StreamDecodeLevel.generalized,
            )
        content = buffer.getvalue()
    return _edited(content, draw)


def _edited(content, draw):
    for _ in range(draw.randint(1, 4)):
        pattern = draw.choice(
            [rb"-?\d+", rb"\d+", rb'(?<==")[^"]*', rb"<[^<>]*/>", rb"\\[a-z]+", rb"\S+", rb"(?s).{1,9}"]
        )
        if found := list(re.finditer(pattern, content[:200_000])):
            own, other = draw.choice(found), draw.choice(found)[0]
            new = draw.choice(
                [b"", other, other, own[0] * 50, b"0", b"-1", b"999999999", b"1e999", b"nan", draw.randbytes(3)]
            )
            content = content[: own.start()] + new + content[own.end() :]
    return content
