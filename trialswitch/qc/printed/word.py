"""Read a Word file: its paragraphs, tables, headers, footers, notes and text boxes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate

from trialswitch import limits
from trialswitch.qc.printed import fields, office
from trialswitch.qc.printed.lines import Cell, Document, Line, over_limit, paragraph, refuse_too_many
from trialswitch.qc.printed.office import Element, Part, name_of
from trialswitch.qc.printed.sections import Pages, RowCell, Table
from trialswitch.qc.printed.text import (
    BLACK,
    NESTED_CELL,
    RAISED,
    SMALLEST_POINTS,
    UNDERLINED,
    WHITE,
    Colour,
    blends_in,
    colour_of,
    in_sign_font,
    is_sign_font,
    marked,
    marks_of,
    unread,
)
from trialswitch.qc.printed.word_styles import (
    VALUE,
    Numbering,
    Properties,
    Styles,
    W,
    is_on,
    properties,
    value_of,
    whole_number,
)

_WRAPPERS = {
    *("sdt", "sdtContent", "customXml", "smartTag", "hyperlink", "ins", "moveTo", "dir", "Choice"),
}
_SILENT = {
    *(
        "",
        "pPr",
        "rPr",
        "tblPr",
        "tblPrEx",
        "tblGrid",
        "trPr",
        "tcPr",
        "sdtPr",
        "sdtEndPr",
        "smartTagPr",
        "customXmlPr",
    ),
    *("bookmarkStart", "bookmarkEnd", "proofErr", "permStart", "permEnd", "lastRenderedPageBreak", "softHyphen"),
    *("commentRangeStart", "commentRangeEnd", "annotationRef", "separator", "continuationSeparator", "sectPr"),
    *("moveFromRangeStart", "moveFromRangeEnd", "moveToRangeStart", "moveToRangeEnd"),
}
_CHARACTERS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_RUN_PROPERTIES = {
    *(
        "",
        "rStyle",
        "rFonts",
        "vanish",
        "specVanish",
        "strike",
        "dstrike",
        "vertAlign",
        "position",
        "caps",
        "color",
        "sz",
    ),
    *("highlight", "shd", "b", "bCs", "i", "iCs", "u", "szCs", "smallCaps", "lang", "noProof", "kern", "spacing", "w"),
    *("outline", "shadow", "emboss", "imprint", "effect", "em", "bdr", "snapToGrid", "webHidden", "cs", "rtl"),
    *("rPrChange", "ins", "del", "oMath", "ligatures", "numForm", "numSpacing", "cntxtAlts", "eastAsianLayout"),
}
_HIGHLIGHTS = {"black": BLACK, "white": WHITE, "red": (255, 0, 0), "blue": (0, 0, 255), "yellow": (255, 255, 0)}
_UNKNOWN_COLOUR = (-255, -255, -255)
_PAGE_BREAK = "\f"
_WIDTH = 9360


@dataclass
class _Field:
    instruction: str = ""
    is_locked: bool = False
    is_separated: bool = False
    is_filled_in: bool = False
    has_result: bool = False


@dataclass(frozen=True)
class _Context:
    """What surrounds an element. `boxes` collects the lines of text boxes, and `fields` has those that are open."""

    part: Part
    background: Colour = WHITE
    inherited: Properties = field(default_factory=dict)
    is_deleted: bool = False
    depth: int = 0
    boxes: list[Line] = field(default_factory=list)
    fields: list[_Field] = field(default_factory=list)


@dataclass(frozen=True)
class _Break:
    """The end of a page, or of the section with these properties."""

    section: Element | None = None
    splits_table: bool = False


def read_word(content: bytes, source: str) -> Document:
    """Read a Word file, or raise an InputError."""
    with office.main_part(content, source, "a Word document", limits.WORD_BYTES) as part:
        return _Reader(part, source).read()


def _children(element: Element) -> Iterator[Element]:
    """Yield an element's content, looking through wrappers such as content controls and hyperlinks."""
    for child in element:
        name = name_of(child)
        if name == "AlternateContent":
            yield from _children(child[0]) if len(child) else ()
        elif name in _WRAPPERS:
            yield from _children(child)
        elif name not in _SILENT:
            yield child


def _shading(own: Properties, outer: Colour) -> Colour:
    if "shd" not in own:
        return outer
    if own["shd"].get(VALUE) == "solid":
        return colour_of(own["shd"].get(f"{W}color")) or BLACK
    return colour_of(own["shd"].get(f"{W}fill")) or outer


class _Reader:
    def __init__(self, part: Part, source: str) -> None:
        self._part, self._source, self._pages = part, source, Pages(source)
        self._document, self._styles, self._numbering = self._pages.document, Styles(part), Numbering(part)
        self._cells, self._margins = 0, dict[Part, list[Line]]()
        self._note_number = 0
        self._notes = {
            (kind, own.get(f"{W}id")): (own, notes)
            for kind in ("footnote", "endnote", "comment")
            for notes in office.related(part, f"{kind}s")
            for own in office.root_of(notes).iterfind(W + kind)
        }

    def read(self) -> Document:
        for settings in map(office.root_of, office.related(self._part, "settings")):
            self._pages.has_even_pages = is_on(properties(settings), "evenAndOddHeaders")
        body = office.root_of(self._part).find(f"{W}body")
        waiting, lines = list[tuple[list[Line], bool]](), list[Line]()
        last = body.find(f"{W}sectPr")
        for item in (*self._blocks(body, _Context(self._part)), _Break(body if last is None else last)):
            if isinstance(item, Line):
                lines.append(item)
                continue
            waiting.append((lines, item.splits_table))
            lines = []
            if item.section is not None:
                # A section's properties stand at its end.
                self._start_section(item.section)
                for own, splits_table in waiting:
                    self._pages.end_page(own, splits_table=splits_table)
                self._pages.end_section([])
                waiting = []
        return self._pages.finish([])

    def _start_section(self, section: Element) -> None:
        self._pages.has_title_page = is_on(properties(section), "titlePg")
        for name in ("header", "footer"):
            for reference in section.iterfind(f"{W}{name}Reference"):
                if (part := office.target(self._part, reference)) is not None:
                    if part not in self._margins:
                        self._margins[part] = self._lines(office.root_of(part), _Context(part))
                    self._pages.margins[name, reference.get(f"{W}type", "default")] = self._margins[part]

    def _lines(self, element: Element, context: _Context) -> list[Line]:
        if context.depth > limits.NESTING:
            raise over_limit(self._source, f"tables or text boxes that are nested over {limits.NESTING} deep")
        return [
            own for own in self._blocks(element, replace(context, depth=context.depth + 1)) if isinstance(own, Line)
        ]

    def _blocks(self, element: Element, context: _Context) -> Iterator[Line | _Break]:
        for child in _children(element):
            name = name_of(child)
            if name == "p":
                yield from self._paragraph(child, context)
            elif name == "tbl":
                yield from self._table(child, context)
            else:
                yield paragraph(self._unread(child, context))

    def _unread(self, element: Element, context: _Context) -> str:
        names = {
            "oMath": "equation",
            "oMathPara": "equation",
            "object": "embedded object",
            "altChunk": "embedded document",
        }
        name = name_of(element)
        return unread(names.get(name, f"Word element {name[:40]}"), office.content_digest(element, context.part))

    def _count(self, columns: int = 0) -> None:
        self._cells += 1
        refuse_too_many(self._source, self._cells, columns)

    def _paragraph(self, element: Element, outer: _Context) -> Iterator[Line | _Break]:
        direct = properties(element.find(f"{W}pPr"))
        style = value_of(direct, "pStyle", self._styles.usual_paragraph)
        own = self._styles.resolved(style, "pPr") | direct
        inherited = outer.inherited | self._styles.resolved(style, "rPr")
        context = replace(outer, background=_shading(own, outer.background), inherited=inherited, boxes=[])
        text = "".join(self._inline(element, context))
        if "numPr" in own and (text or "sectPr" not in own):
            text = self._numbering.label(properties(own["numPr"])) + text
        if is_on(own, "pageBreakBefore"):
            yield _Break()
        yield from context.boxes
        for number, part in enumerate(text.split(_PAGE_BREAK)):
            self._count()
            yield from [_Break()] * bool(number)
            yield from [paragraph(part)] if part.strip() else ()
        if "sectPr" in direct:
            yield _Break(direct["sectPr"])

    def _inline(self, element: Element, context: _Context) -> Iterator[str]:
        for child in _children(element):
            name = name_of(child)
            if name == "r":
                yield from self._run(child, context)
            elif name in ("del", "moveFrom"):
                yield from self._inline(child, replace(context, is_deleted=True))
            elif name == "fldSimple":
                instruction, is_locked = child.get(f"{W}instr", ""), child.get(f"{W}fldLock") in ("1", "true")
                text = fields.filled_in(instruction, is_locked=is_locked) or "".join(self._inline(child, context))
                yield text or fields.without_result(instruction)
            else:
                yield self._unread(child, context)

    def _run(self, element: Element, context: _Context) -> Iterator[str]:
        direct = properties(element.find(f"{W}rPr"))
        own = (
            self._styles.usual_run
            | context.inherited
            | self._styles.resolved(value_of(direct, "rStyle"), "rPr")
            | direct
        )
        for name in own.keys() - _RUN_PROPERTIES:
            self._document.unread.add(
                unread(f"Word formatting {name[:40]}", office.content_digest(own[name], context.part))
            )
        for child in _children(element):
            name, open_fields = name_of(child), context.fields
            if name == "fldChar":
                text = self._field(child, context)
            elif open_fields and not open_fields[-1].is_separated:
                open_fields[-1].instruction += child.text or ""
                continue
            elif name in ("instrText", "delInstrText") or (open_fields and open_fields[-1].is_filled_in):
                continue
            else:
                text = self._content(child, own, context)
            if text and open_fields:
                open_fields[-1].has_result = True
            if is_on(own, "vanish"):
                self._document.hidden.append(text)
            else:
                yield text

    def _field(self, element: Element, context: _Context) -> str:
        kind, open_fields = element.get(f"{W}fldCharType"), context.fields
        if kind == "begin":
            open_fields.append(_Field(is_locked=element.get(f"{W}fldLock") in ("1", "true")))
            if element.find(f"{W}ffData") is not None:
                return unread("form field", office.content_digest(element, context.part))
        if kind == "begin" or not open_fields:
            return ""
        own, text = open_fields[-1], ""
        if not own.is_separated:
            text = fields.filled_in(own.instruction, is_locked=own.is_locked) or ""
            own.is_separated, own.is_filled_in = True, bool(text)
        if kind == "end":
            open_fields.pop()
            text = text or ("" if own.has_result else fields.without_result(own.instruction))
        return text

    def _content(self, element: Element, own: Properties, context: _Context) -> str:
        name = name_of(element)
        if name in ("t", "delText"):
            text = (element.text or "").replace("\n", " ")
            text = text.translate(UNDERLINED) if is_on(own, "u") and len(text.strip()) == 1 else text
            font = own["rFonts"].get(f"{W}ascii", "") if "rFonts" in own else ""
            text = in_sign_font(text, font) if is_sign_font(font) else text.upper() if is_on(own, "caps") else text
        elif name == "sym":
            text = in_sign_font(chr(int(element.get(f"{W}char", "20")[:4], 16)), element.get(f"{W}font", "Symbol"))
        elif name == "br" and element.get(f"{W}type") == "page":
            return _PAGE_BREAK
        elif name in _CHARACTERS:
            text = _CHARACTERS[name]
        elif name in ("drawing", "pict"):
            return self._drawing(element, context)
        elif name in ("footnoteReference", "endnoteReference", "commentReference"):
            return self._note(name.removesuffix("Reference"), element, context)
        elif name in ("footnoteRef", "endnoteRef"):
            return marked(str(self._note_number), RAISED)
        else:
            return self._unread(element, context)
        return marked(text, _marks(own, context))

    def _drawing(self, element: Element, context: _Context) -> str:
        inner = replace(context, background=_UNKNOWN_COLOUR, fields=[])
        boxes = list(element.iter(f"{W}txbxContent"))
        nested = {own for box in boxes[: limits.NESTING + 2] for own in box.iterdescendants(f"{W}txbxContent")}
        for box in boxes:
            if box not in nested:
                context.boxes.extend(self._lines(box, inner))
        context.boxes.extend(paragraph(own.get("string")) for own in element.iter("{*}textpath") if own.get("string"))
        return office.drawing(element, context.part)

    def _note(self, kind: str, reference: Element, context: _Context) -> str:
        self._note_number += kind != "comment"
        if (found := self._notes.pop((kind, reference.get(f"{W}id")), None)) is not None:
            lines = self._lines(found[0], _Context(found[1], depth=context.depth))
            if kind == "comment":
                lines = [paragraph("Comment: " + " ".join(line.text for line in lines))]
            self._pages.notes += lines
        has_own_mark = kind == "comment" or reference.get(f"{W}customMarkFollows") in ("1", "true")
        return "" if has_own_mark else marked(str(self._note_number), RAISED)

    def _table(self, element: Element, outer: _Context) -> Iterator[Line | _Break]:
        direct = properties(element.find(f"{W}tblPr"))
        style = value_of(direct, "tblStyle")
        widths = [max(whole_number(own.get(f"{W}w")), 1) for own in element.iterfind(f"{W}tblGrid/{W}gridCol")]
        refuse_too_many(self._source, 0, len(widths))
        spare, indent = _WIDTH - sum(widths), whole_number(direct["tblInd"].get(f"{W}w")) if "tblInd" in direct else 0
        start = {"center": spare // 2, "right": spare, "end": spare}.get(value_of(direct, "jc"), indent)
        edges = list(accumulate(widths, initial=start))
        background = _shading(direct, _UNKNOWN_COLOUR if self._styles.has_shading(style) else outer.background)
        context = replace(outer, background=background, inherited=outer.inherited | self._styles.resolved(style, "rPr"))
        if is_on(direct, "bidiVisual"):
            self._document.unread.add(unread("table that runs from right to left"))
        table = Table(self._document.hidden)
        for row in _children(element):
            if name_of(row) != "tr":
                yield paragraph(self._unread(row, context))
                continue
            own = properties(row.find(f"{W}trPr"))
            if is_on(properties(row.find(f"{W}tc/{W}p/{W}pPr")), "pageBreakBefore"):
                yield _Break(splits_table=not is_on(own, "tblHeader"))
            cells = self._cells_of(row, own, edges, replace(context, is_deleted=True) if "del" in own else context)
            height = own["trHeight"] if "trHeight" in own and own["trHeight"].get(f"{W}hRule") == "exact" else None
            is_flat = height is not None and 0 < whole_number(height.get(VALUE)) <= 20 * SMALLEST_POINTS
            line = table.row(cells, is_marked=is_on(own, "tblHeader"), is_hidden=is_flat or is_on(own, "hidden"))
            yield from [line] if line.cells else ()

    def _cells_of(self, row: Element, of_row: Properties, edges: list[int], outer: _Context) -> Iterator[RowCell]:
        def edge(column: int) -> int:
            return edges[column] if column < len(edges) else edges[-1] + 1000 * (column + 1 - len(edges))

        column = max(whole_number(value_of(of_row, "gridBefore")), 0)
        for cell in _children(row):
            own = properties(cell.find(f"{W}tcPr"))
            lines = self._lines(cell, replace(outer, background=_shading(own, outer.background)))
            text = "\n".join(
                "".join(own.text + NESTED_CELL for own in line.cells) if line.in_table else line.cells[0].text
                for line in lines
            )
            end = column + max(whole_number(value_of(own, "gridSpan"), 1), 1)
            self._count(end)
            joins = (name in own and value_of(own, name) != "restart" for name in ("hMerge", "vMerge"))
            yield RowCell(Cell(text, edge(column), edge(end)), *joins)
            column = end


def _marks(own: Properties, context: _Context) -> str:
    script, shift = value_of(own, "vertAlign"), whole_number(value_of(own, "position"))
    background = _shading(own, context.background)
    if is_on(own, "highlight"):
        background = _HIGHLIGHTS.get(value_of(own, "highlight"), _UNKNOWN_COLOUR)
    is_tiny = 0 < whole_number(value_of(own, "sz")) <= 2 * SMALLEST_POINTS
    return marks_of(
        raised=script == "superscript" or (shift > 2 and script != "subscript"),
        lowered=script == "subscript" or (shift < -2 and script != "superscript"),
        struck=context.is_deleted or is_on(own, "strike") or is_on(own, "dstrike"),
        hidden=is_tiny or blends_in(colour_of(value_of(own, "color")) or BLACK, background),
    )
