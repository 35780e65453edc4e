"""The text of a run's outputs, as a reader of each format sees it."""

import functools
import re
from html.parser import HTMLParser

import docx
import openpyxl
import pypdf
import pypdfium2

ALL = "pdf,docx,xlsx,rtf,html"
_LISTINGS = ("Results", "Subjects in findings", "Audit log")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.parts, self.tags = [], set()
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.parts.append(data)


def rtf_text(path):
    def plain(match):
        return (
            chr(int(match[1]) % 65536)
            if match[1]
            else match[2] or (" " if match[0].startswith((r"\cell ", r"\cell\p", r"\cell\r", r"\line")) else "")
        )

    return re.sub(
        r"\\u(-?\d+)\\'3f|\\([\\{}])|\\cell(?=\\)|\\[a-z]+-?\d* ?|[{}]",
        lambda m: plain(m) or " " * (m[0] == r"\cell"),
        path.read_text("ascii"),
    )


def shown(cell):
    """What a spreadsheet displays for the formats that the workbook uses."""
    if cell.data_type != "n" or cell.value is None:
        return re.sub("_x005F", "", cell.value or "")
    if cell.number_format.startswith(("[<", "[>")):
        return cell.number_format.split('"')[1]
    section = cell.number_format.split(";")[-1 if cell.value < 0 else 0]
    return re.sub(r"0(\.0+)?", lambda m: f"{abs(cell.value):.{max(len(m[0]) - 2, 0)}f}", section, count=1).replace(
        '"', ""
    )


def pages_of(path):
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(path).pages]


def word_text(path):
    document = docx.Document(path)
    section = document.sections[0]
    parts = (section.header._element, document.element.body, section.footer._element)
    return " ".join(paragraph.text for part in parts for paragraph in part.xpath(".//w:p"))


def texts(folder):
    workbook = openpyxl.load_workbook(folder / "report.xlsx")
    pages = [sheet for sheet in workbook if sheet.title not in _LISTINGS]
    found = {
        "pdf": " ".join(pages_of(folder / "report.pdf")),
        "docx": word_text(folder / "report.docx"),
        "html": " ".join(Page(folder / "report.html").parts),
        "rtf": " ".join(map(rtf_text, sorted((folder / "rtf").iterdir()))),
        "xlsx": " ".join(shown(cell) for sheet in pages for row in sheet.iter_rows() for cell in row),
    }
    return {name: " ".join(text.split()) for name, text in found.items()}


def placed_words(path, page):
    """Each word on a PDF's page, with its left, bottom and right edges in points."""
    with pypdfium2.PdfDocument(path) as document:
        letters = document[page % len(document)].get_textpage()
        found = re.finditer(r"\S+", letters.get_text_range())
        box = functools.partial(letters.get_charbox, loose=True)
        return [(word[0], *box(word.start())[:2], box(word.end() - 1)[2]) for word in found]
