"""Paragraphs, fields and tables as WordprocessingML.

python-docx has no interface for fields, bookmarks or repeating header rows, and is slow to fill a table cell by cell.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from xml.sax.saxutils import escape, quoteattr

from trialswitch.writers.text import printable

TWIPS_PER_INCH = 1440
_BREAKS = {"\n": "<w:br/>", "\t": "<w:tab/>"}


def text(content: str) -> str:
    """Return a run that shows the text as it was typed."""
    parts = re.split("([\n\t])", printable(content))
    body = "".join(_BREAKS.get(part) or f'<w:t xml:space="preserve">{escape(part)}</w:t>' for part in parts if part)
    return f"<w:r>{body}</w:r>" if body else ""


def field_start(instruction: str) -> str:
    return (
        '<w:r><w:fldChar w:fldCharType="begin"/></w:r>'
        f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
        '<w:r><w:fldChar w:fldCharType="separate"/></w:r>'
    )


FIELD_END = '<w:r><w:fldChar w:fldCharType="end"/></w:r>'


def field(instruction: str, shown: str = "") -> str:
    """Return a field, which shows `shown` until the word processor computes it."""
    return field_start(instruction) + text(shown) + FIELD_END


def for_word_only(runs: str) -> str:
    """Return runs that Word 2013 and later read, and that other programs skip."""
    return (
        '<mc:AlternateContent xmlns:mc="http://schemas.openxmlformats.org/markup-compatibility/2006" '
        'xmlns:w15="http://schemas.microsoft.com/office/word/2012/wordml">'
        f'<mc:Choice Requires="w15">{runs}</mc:Choice><mc:Fallback/></mc:AlternateContent>'
    )


def bookmark(number: int, name: str, runs: str) -> str:
    return f'<w:bookmarkStart w:id="{number}" w:name="{name}"/>{runs}<w:bookmarkEnd w:id="{number}"/>'


def picture(number: int, relation: str, width: float, height: float, name: str, description: str) -> str:
    """Return a run with the related image at this size in inches. `description` is its alternative text."""
    size = f'cx="{round(914400 * width)}" cy="{round(914400 * height)}"'
    names = f'id="{number}" name={quoteattr(printable(name))} descr={quoteattr(printable(description))}'
    return (
        f"<w:r><w:drawing><wp:inline><wp:extent {size}/><wp:docPr {names}/>"
        '<wp:cNvGraphicFramePr><a:graphicFrameLocks noChangeAspect="1"/></wp:cNvGraphicFramePr>'
        '<a:graphic><a:graphicData uri="http://schemas.openxmlformats.org/drawingml/2006/picture"><pic:pic>'
        f"<pic:nvPicPr><pic:cNvPr {names}/><pic:cNvPicPr/></pic:nvPicPr>"
        f'<pic:blipFill><a:blip r:embed="{relation}"/><a:stretch><a:fillRect/></a:stretch></pic:blipFill>'
        f'<pic:spPr><a:xfrm><a:off x="0" y="0"/><a:ext {size}/></a:xfrm><a:prstGeom prst="rect"/></pic:spPr>'
        "</pic:pic></a:graphicData></a:graphic></wp:inline></w:drawing></w:r>"
    )


def spacer(properties: str = "") -> str:
    """Return a paragraph without height. Word needs one after a table, or it would join the table to the next."""
    spacing = '<w:spacing w:before="0" w:after="0" w:line="20" w:lineRule="exact"/>'
    return f"<w:p><w:pPr>{spacing}{properties}</w:pPr></w:p>"


def cell(paragraphs: str, width: int, *, span: int = 1, padding: int = 0, at_bottom: bool = False) -> str:
    """Return a table cell. `width` and `padding` are in twips."""
    sides = "".join(f'<w:{side} w:w="{padding}" w:type="dxa"/>' for side in ("left", "right"))
    look = f'<w:gridSpan w:val="{span}"/>' * (span > 1) + f"<w:tcMar>{sides}</w:tcMar>" * bool(padding)
    look += '<w:vAlign w:val="bottom"/>' * at_bottom
    return f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{look}</w:tcPr>{paragraphs}</w:tc>'


def row(cells: Iterable[str], *, header: bool = False, whole: bool = True) -> str:
    """Return a table row. A `header` repeats on every page, and a `whole` row never breaks across pages."""
    return f"<w:tr><w:trPr>{'<w:cantSplit/>' * whole}{'<w:tblHeader/>' * header}</w:trPr>{''.join(cells)}</w:tr>"


class Styled:
    """Makes paragraphs and tables in a document's styles. `ids` maps the built-in style ids to the document's."""

    def __init__(self, ids: Mapping[str, str]) -> None:
        self._ids = {name: quoteattr(own) for name, own in ids.items()}

    def paragraph(
        self,
        style: str,
        runs: str,
        *,
        keep: bool = False,
        new_page: bool = False,
        tab: int = 0,
        indent: bool = False,
        align: str = "",
        in_contents: bool = False,
    ) -> str:
        """Return a paragraph. `keep` holds it on the page of the next one, and `tab` places a dotted tab stop."""
        # Word requires this order.
        properties = (
            f"<w:pStyle w:val={self._ids[style]}/>",
            "<w:keepNext/>" * keep,
            "<w:pageBreakBefore/>" * new_page,
            f'<w:tabs><w:tab w:val="right" w:leader="dot" w:pos="{tab}"/></w:tabs>' * bool(tab),
            '<w:ind w:left="200"/>' * indent,
            f'<w:jc w:val="{align}"/>' * bool(align),
            '<w:outlineLvl w:val="1"/>' * in_contents,
        )
        return f"<w:p><w:pPr>{''.join(properties)}</w:pPr>{runs}</w:p>"

    def table(self, style: str, widths: Sequence[int], rows: Iterable[str], *, headed: bool = False) -> str:
        """Return a table as wide as the text, so that it also fits the page of a document that it is pasted into."""
        look = f'<w:tblLook w:val="06{"2" if headed else "0"}0" w:firstRow="{headed:d}" w:noHBand="1" w:noVBand="1"/>'
        return (
            f'<w:tbl><w:tblPr><w:tblStyle w:val={self._ids[style]}/><w:tblW w:w="5000" w:type="pct"/>'
            f'<w:tblLayout w:type="fixed"/>{look}</w:tblPr><w:tblGrid>'
            + "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
            + f"</w:tblGrid>{''.join(rows)}</w:tbl>"
        )
