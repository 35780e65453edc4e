"""Lay a report out as a Word document."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from docx.enum.section import WD_ORIENT
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Inches
from lxml import etree

from trialswitch.report.elements import Cell, Figure, Margin, MarginLine, Output, Report, Row, Table, text_of
from trialswitch.writers import layout
from trialswitch.writers.alternative_text import describe_figure
from trialswitch.writers.word import markup
from trialswitch.writers.word.markup import TWIPS_PER_INCH, cell, field, row, spacer, text
from trialswitch.writers.word.package import add_image, new_document, to_bytes
from trialswitch.writers.word.styles import Styles

# A figure that is sized to fill its page shrinks to make room for a section heading.
_UNDER_A_HEADING = 0.9
# Word cuts off a row that may not break and is taller than the page.
_TALLEST_WHOLE_ROW = 20
# In twips, on each side of a figure that shares a row.
_GUTTER = 130
# In twips, for the wide font that stands in for Times New Roman where that is not installed.
_CHARACTER, _BOLD_CHARACTER, _CELL_PADDING, _LONGEST_WHOLE_WORD = 114, 126, 160, 14


def render_docx(report: Report, png: Callable[[Figure], bytes], styles: Styles, *, alone: bool = False) -> bytes:
    """Return the report as a Word file. With `alone` it has only the outputs: no first page, contents or headings."""
    return _Writer(report, png, styles, alone).render()


def _parse(blocks: Iterable[str]) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w', 'wp', 'a', 'pic', 'r')}>{''.join(blocks)}</w:body>"))


def _caption(output: Output) -> str:
    return f"{output.caption}  {output.title}" if output.number else output.title


def _anchor(number: int) -> str:
    return f"_Toc{number:09d}"


class _Writer:
    def __init__(self, report: Report, png: Callable[[Figure], bytes], styles: Styles, alone: bool) -> None:
        self._report, self._png, self._alone = report, png, alone
        self._has_contents = report.contents and bool(report.outputs) and not alone
        self._document = new_document(report, styles, update_fields=self._has_contents)
        styled = markup.Styled(styles.ids)
        self._paragraph, self._table = styled.paragraph, styled.table
        self._pictures, self._width = itertools.count(1), 0
        self._entries: list[tuple[str, str]] = []

    def render(self) -> bytes:
        report, section = self._report, self._document.sections[0]
        # The first page is portrait wherever it has the summary figure.
        turns = bool(report.summary) and not report.flow and not self._alone
        self._set_page(section, portrait=report.flow or turns)
        self._set_margins(section)
        first = [] if self._alone else list(self._first_page())
        if turns:
            first.append(spacer(etree.tostring(copy.deepcopy(section._sectPr), encoding="unicode")))
            self._set_page(section, portrait=False)
            self._set_margins(section, anew=True)
        breaks = not (turns or self._alone) and (bool(report.summary) or not report.flow)
        body = list(self._body(new_page=not report.flow if self._has_contents else breaks))
        contents = self._contents(new_page=breaks) if self._has_contents else ()
        for block in _parse([*first, *contents, *body]):
            section._sectPr.addprevious(block)
        return to_bytes(self._document)

    def _set_page(self, section: Any, *, portrait: bool) -> None:
        size = layout.PAPER[self._report.paper][:: 1 if portrait else -1]
        top, right, bottom, left = margins = layout.PORTRAIT_MARGINS if portrait else layout.LANDSCAPE_MARGINS
        section.orientation = WD_ORIENT.PORTRAIT if portrait else WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = map(Inches, size)
        section.top_margin, section.right_margin, section.bottom_margin, section.left_margin = map(Inches, margins)
        section.header_distance, section.footer_distance = Inches(top - 0.35), Inches(bottom - 0.32)
        self._width = round(TWIPS_PER_INCH * (size[0] - left - right))

    def _set_margins(self, section: Any, *, anew: bool = False) -> None:
        """Write the header and the footer. With `anew`, those already written are left to the section before."""
        for reference in section._sectPr.xpath("w:headerReference | w:footerReference") if anew else ():
            section._sectPr.remove(reference)
        top, bottom = self._margin(self._report.top, "Header"), self._margin(self._report.bottom, "Footer")
        section.header._element[:] = _parse([top, self._paragraph("Header", "")])
        section.footer._element[:] = _parse([self._paragraph("Footer", ""), bottom, spacer()])

    def _margin(self, margin: Margin, style: str) -> str:
        """Return a header or footer as a table without borders, in which a long line wraps within its own column."""

        def runs(line: MarginLine) -> str:
            return "".join(
                text(part) if isinstance(part, str) else field("NUMPAGES" if part.total else "PAGE", "1")
                for part in line
            )

        shares = {side: share for side, share in layout.margin_widths(margin).items() if share}
        widths = {side: round(self._width * share / 100) for side, share in shares.items()}
        rows = (
            row(
                cell(self._paragraph(style, runs(line), align=side), widths[side])
                for side, line in zip(widths, lines, strict=True)
            )
            for lines in itertools.zip_longest(*(margin.columns[side] or [()] for side in widths), fillvalue=())
        )
        return self._table("LayoutTable", list(widths.values()), rows)

    def _first_page(self) -> Iterator[str]:
        report = self._report
        yield self._paragraph("Title", text(report.title))
        yield self._paragraph("Subtitle", text(report.subtitle))
        produced = [] if report.summary else [("Produced", report.created.strftime("%Y-%m-%d %H:%M UTC"))]
        widths = [round(self._width * share) for share in (0.17, 0.83)]
        rows = (
            row(map(cell, map(self._paragraph, ("TableHeading", "TableText"), map(text, fact)), widths), whole=False)
            for fact in (*report.facts, *produced)
        )
        yield self._table("RuledTable", widths, rows) if report.facts or produced else ""
        yield from self._picture(report.summary, self._width) if report.summary else [spacer()]

    def _marked(self, style: str, title: str, entry: str) -> str:
        """Return a heading's runs in a bookmark, and note its entry for the table of contents."""
        self._entries.append((style, entry))
        return markup.bookmark(len(self._entries), _anchor(len(self._entries)), text(title))

    def _contents(self, *, new_page: bool) -> Iterator[str]:
        """Return the table of contents with its entries already in place.

        Only a word processor knows the page numbers. Word updates the whole field. LibreOffice would show the field as
        it was saved, but computes page references that stand outside one, so the field is hidden from it.
        """
        yield self._paragraph("TOCHeading", text("Contents"), new_page=new_page)
        start = markup.for_word_only(markup.field_start(r'TOC \o "1-1" \h \z \u'))
        for number, (style, entry) in enumerate(self._entries, 1):
            runs = text(f"{entry}\t") + field(rf"PAGEREF {_anchor(number)} \h", "–")
            link = f'<w:hyperlink w:anchor="{_anchor(number)}">{runs}</w:hyperlink>'
            end = markup.for_word_only(markup.FIELD_END) if number == len(self._entries) else ""
            yield self._paragraph(style, start * (number == 1) + link + end, tab=self._width)

    def _body(self, *, new_page: bool) -> Iterator[str]:
        report = self._report
        for section in (own for own in report.sections if own.outputs):
            if self._has_contents:
                runs = self._marked("TOC1", section.title, section.title)
                yield self._paragraph("Heading1", runs, keep=True, new_page=new_page)
                new_page = False
            for outputs in layout.abreast(report, section.outputs):
                if len(outputs) == 1:
                    yield from self._output(outputs[0], section.title, self._width, new_page=new_page)
                else:
                    half = self._width // 2
                    parts = ("".join(self._output(own, section.title, half - 2 * _GUTTER)) for own in outputs)
                    cells = (cell(part, half, padding=_GUTTER) for part in parts)
                    yield self._table("LayoutTable", [half, half], [row(cells)]) + spacer()
                new_page = not report.flow

    def _output(self, output: Output, section: str, width: int, *, new_page: bool = False) -> Iterator[str]:
        entry = f"{output.caption}  {layout.within_section(output.title_line, section)}"
        runs = self._marked("TOC2", _caption(output), entry)
        yield self._paragraph("Caption", runs, keep=True, new_page=new_page, in_contents=True)
        if output.population:
            yield self._paragraph("Subcaption", text(output.population), keep=True)
        if isinstance(output, Figure):
            under_heading = self._has_contents and not self._report.flow and not new_page
            yield from self._picture(output, width, _UNDER_A_HEADING if under_heading else 1.0)
        else:
            yield from (self._paragraph("BodyText", text(paragraph)) for paragraph in output.introduction)
            yield self._data_table(output)
            yield self._footnotes(output) or spacer()

    def _footnotes(self, output: Output) -> str:
        return "".join(
            self._paragraph("TableFootnote", text(note), keep=place < len(output.footnotes))
            for place, note in enumerate(output.footnotes, 1)
        )

    def _picture(self, figure: Figure, room: int, scale: float = 1.0) -> Iterator[str]:
        relation, width, height = add_image(self._document, self._png(figure))
        scale = min(scale, room / TWIPS_PER_INCH / width)
        size, description = (scale * width, scale * height), describe_figure(figure)
        runs = markup.picture(next(self._pictures), relation, *size, figure.caption, description)
        yield self._paragraph("Figure", runs, keep=bool(figure.footnotes))
        yield self._footnotes(figure)

    def _data_table(self, table: Table) -> str:
        widths = _column_widths(table, self._width)

        def cells(own: Row, style: str, *, keep: bool, head: bool = False) -> Iterator[str]:
            spans = len(own.cells) == 1
            for place, content in enumerate([*own.cells, *[""] * (0 if spans else len(widths) - len(own.cells))]):
                align = "center" if place >= table.text_columns and (head or not spans) else "left"
                runs, indent = text(text_of(content)), own.indent and not place
                paragraph = self._paragraph(style, runs, keep=keep, indent=indent, align=align)
                width, span = (self._width, len(widths)) if spans else (widths[place], 1)
                yield cell(paragraph, width, span=span, at_bottom=head)

        rows = [row(cells(Row(table.heads), "TableHeading", keep=True, head=True), header=True)]
        for own, keep in zip(table.rows, layout.kept_with_next(table), strict=True):
            whole = layout.line_count(table, [own]) <= _TALLEST_WHOLE_ROW
            rows.append(row(cells(own, "TableHeading" if own.heading else "TableText", keep=keep), whole=whole))
        return self._table("RuledTable" if table.ruled else "ReportTable", widths, rows, headed=True)


def _column_widths(table: Table, total: int) -> list[int]:
    """Return the table's own widths, but widen a column in which a number or a short word could be split."""

    def needed(content: Cell, character: int) -> int:
        return _CELL_PADDING + character * min(max(map(len, text_of(content).split()), default=0), _LONGEST_WHOLE_WORD)

    rows = [own.cells for own in table.rows if len(own.cells) == len(table.heads)]
    least = [
        max([needed(head, _BOLD_CHARACTER), *(needed(own, _CHARACTER) for own in column)])
        for head, *column in zip(table.heads, *rows, strict=True)
    ]
    spare = [max(total * share - own, 0) for share, own in zip(table.shares, least, strict=True)]
    if sum(least) >= total:
        return [round(total * own / sum(least)) for own in least]
    return [round(own + more * (total - sum(least)) / sum(spare)) for own, more in zip(least, spare, strict=True)]
