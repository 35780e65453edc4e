"""Read an RTF file. The libraries that read RTF give plain text or bare tokens, without cells or page headers."""

from __future__ import annotations

import codecs
import re
from copy import copy
from dataclasses import dataclass, field

from trialswitch import limits
from trialswitch.errors import InputError
from trialswitch.files import too_large
from trialswitch.qc.printed import fields, rtf_objects
from trialswitch.qc.printed.lines import Cell, Document, Line, damaged, over_limit, paragraph, refuse_too_many
from trialswitch.qc.printed.rtf_words import CHARACTERS, UNSEEN_GROUPS, is_appearance
from trialswitch.qc.printed.sections import Pages, RowCell, Table
from trialswitch.qc.printed.text import (
    BLACK,
    RAISED,
    SMALLEST_POINTS,
    SYMBOLS,
    UNDERLINED,
    WHITE,
    Colour,
    blends_in,
    in_sign_font,
    marked,
    marks_of,
    unread,
)

_START = re.compile(rb"(?:\xef\xbb\xbf)?\s{0,100}(?=\{\\rtf)")
_TOKEN = re.compile(
    rb"\\([a-zA-Z]{1,32})(-?\d{1,10})? ?|((?:\\'[0-9a-fA-F]{2}|[^\\{}]++)++)|\\(.)|([{}])",
    re.DOTALL,
)
_HEX = re.compile(rb"\\'(..)")
_MARGINS = {
    stem + side: (stem.decode(), pages)
    for stem in (b"header", b"footer")
    for side, pages in ((b"", "default"), (b"r", "default"), (b"l", "even"), (b"f", "first"))
}
_STORIES = {*_MARGINS, b"shptxt", b"dptxbxtext", b"footnote", b"fldinst", b"annotation"}
_WHOLE = {
    *(b"colortbl", b"fonttbl", b"pict", b"shp", b"shpgrp", b"sp", b"do", b"upr", b"pn", b"nesttableprops"),
    *(b"objdata", b"formfield", b"mmath", b"background"),
}
# After \*, a word that the reader does not know starts a group of unknown content.
_OPTIONAL_BUT_READ = {*_STORIES, *_WHOLE, b"shpinst", b"shppict", b"ud", b"listtext"}
_SWITCHES = {b"v": "hidden", b"deleted": "deleted", b"strike": "struck", b"striked": "struck", b"caps": "capitals"}
_SWITCHES |= dict.fromkeys((b"ul", b"ulnone"), "underlined")
_NUMBERS = {
    b"f": "font",
    b"fs": "size",
    b"cf": "colour",
    b"uc": "fallback",
    **dict.fromkeys((b"highlight", b"cb", b"chcbpat"), "highlight"),
}
_LETTERING = {*_SWITCHES, *_NUMBERS, b"plain", b"super", b"sub", b"nosupersub", b"up", b"dn"}
_ROWS = {
    *(b"cell", b"row", b"trowd", b"trhdr", b"trleft", b"trqc", b"trqr", b"trrh", b"trcbpat"),
    *(b"cellx", b"clmrg", b"clvmrg", b"clcbpat", b"clshdng"),
}
_FLOW = {b"par", b"\n", b"\r", b"pard", b"intbl", b"cbpat", b"ls", b"page", b"pagebb", b"sect"}
_SETTINGS = {
    *(b"sectd", b"titlepg", b"facingp", b"paperw", b"margl", b"margr"),
    *(b"deff", b"ansicpg", b"mac", b"pc", b"pca", b"field", b"fldlock", b"fldrslt", b"chftn"),
}


@dataclass(slots=True)
class _Edge:
    """The definition of one cell."""

    right: int = 0
    joins_left: bool = False
    joins_above: bool = False
    shading: int = 0


@dataclass
class _Story:
    """One flow of text: the body, a header, a footer, a text box, a note or a field's instruction."""

    table: Table
    kind: bytes = b""
    lines: list[Line] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    edges: list[_Edge] = field(default_factory=list)
    next_edge: _Edge = field(default_factory=_Edge)
    row: dict[bytes, int] = field(default_factory=dict)
    in_table: bool = False
    shading: int = 0

    def take_text(self) -> str:
        text, self.pieces = "".join(self.pieces), []
        if text.isascii():
            return text
        return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").translate(SYMBOLS)

    def end_paragraph(self) -> None:
        if self.in_table or self.cells:
            self.pieces.append("\n")
        elif (text := self.take_text()).strip():
            self.lines.append(paragraph(text))

    def end_row(self, width: int) -> None:
        left, cells = self.row.get(b"trleft", 0), list[RowCell]()
        spare = width - self.edges[-1].right if self.edges else 0
        shift = (spare - left) // 2 if b"trqc" in self.row else spare if b"trqr" in self.row else 0
        for position, text in enumerate(self.cells):
            edge = self.edges[position] if position < len(self.edges) else _Edge()
            right = max(edge.right, left + 1)
            cells.append(RowCell(Cell(text, left + shift, right + shift), edge.joins_left, edge.joins_above))
            left = right
        if cells:
            is_flat = -20 * SMALLEST_POINTS <= self.row.get(b"trrh", 0) < 0
            self.lines.append(self.table.row(cells, is_marked=b"trhdr" in self.row, is_hidden=is_flat))
        self.cells, self.in_table = [], False

    def close(self, width: int) -> list[Line]:
        self.end_row(width)
        self.end_paragraph()
        lines, self.lines = self.lines, []
        return lines


@dataclass(slots=True)
class _Field:
    """`start` counts the pieces of text that had been read before the field."""

    start: int
    instruction: str = ""
    is_locked: bool = False
    is_filled_in: bool = False


@dataclass(slots=True)
class _Group:
    """What a pair of braces restores. `fallback` is how many characters stand in for each Unicode one."""

    story: _Story
    field: _Field | None = None
    font: int = -1
    size: int = 24
    colour: int = 0
    highlight: int = 0
    fallback: int = 1
    script: int = 0
    shift: int = 0
    hidden: bool = False
    deleted: bool = False
    struck: bool = False
    capitals: bool = False
    underlined: bool = False


def is_rtf(content: bytes) -> bool:
    return _START.match(content) is not None


def read_rtf(content: bytes, source: str) -> Document:
    """Read an RTF file, or raise an InputError."""
    if len(content) > limits.RTF_BYTES:
        raise too_large(source, limits.RTF_BYTES)
    if not (start := _START.match(content)):
        raise damaged(source, "RTF", "it is not an RTF file")
    return _Reader(content, source).read(start.end())


class _Reader:
    def __init__(self, content: bytes, source: str) -> None:
        self._content, self._source, self._pages = content, source, Pages(source)
        self._document = self._pages.document
        self._body = _Story(Table(self._document.hidden))
        self._group, self._outer = _Group(self._body), list[_Group]()
        self._encoding, self._usual_font = "cp1252", -1
        self._encodings, self._signs, self._colours = dict[int, str](), dict[int, str](), list[Colour | None]()
        self._paper = {b"paperw": 12240, b"margl": 1800, b"margr": 1800}
        self._position = self._to_skip = self._cells = self._pieces = self._notes = self._rescanned = 0
        self._is_optional = self._has_begun = self._is_in_list = self._has_list_text = self._breaks_in_row = False

    def _damaged(self, how: str) -> InputError:
        return damaged(self._source, "RTF", f"it {how}")

    @property
    def _width(self) -> int:
        return self._paper[b"paperw"] - self._paper[b"margl"] - self._paper[b"margr"]

    def read(self, position: int) -> Document:
        content, self._position = self._content, position
        while token := _TOKEN.match(content, self._position):
            self._position = token.end()
            word, number, text, symbol, brace = token.groups()
            if text:
                self._text(text)
            elif brace == b"{":
                self._open()
            elif not brace:
                self._control(word or symbol, int(number) if number else None)
            else:
                self._close()
                if not self._outer:
                    if content[self._position :].strip(b"} \t\r\n\0\x1a"):
                        raise self._damaged("goes on after its last closing brace")
                    return self._pages.finish(self._body.close(self._width))
        raise self._damaged("is cut short")

    def _open(self) -> None:
        if len(self._outer) >= limits.RTF_DEPTH:
            raise over_limit(self._source, f"groups that are nested over {limits.RTF_DEPTH} deep")
        self._outer.append(self._group)
        self._group, self._to_skip = copy(self._group), 0

    def _close(self) -> None:
        inner, self._group = self._group, self._outer.pop()
        self._to_skip, self._is_optional = 0, False
        if inner.field and inner.field is not self._group.field and inner.field.start == self._pieces:
            self._place(fields.without_result(inner.field.instruction))
        if inner.story is self._group.story:
            return
        kind, lines = inner.story.kind, inner.story.close(self._width)
        if kind == b"fldinst":
            self._instruct(" ".join(cell.text for line in lines for cell in line.cells))
        elif kind == b"footnote":
            self._pages.notes += lines
        elif kind == b"annotation":
            self._pages.notes.append(paragraph("Comment: " + " ".join(line.text for line in lines)))
        elif kind in _MARGINS:
            self._pages.margins[_MARGINS[kind]] = lines
        else:
            self._group.story.lines += lines

    def _instruct(self, instruction: str) -> None:
        own = self._group.field or _Field(0)
        own.instruction, own.start = instruction, self._pieces
        if (text := fields.filled_in(instruction, is_locked=own.is_locked)) is not None:
            own.is_filled_in = True
            self._place(text)

    def _place(self, text: str) -> None:
        """Add text or a placeholder as it is."""
        if text:
            self._pieces += 1
            (self._document.hidden if self._group.hidden else self._group.story.pieces).append(text)

    def _put(self, text: str) -> None:
        """Add text with the formatting that is in force."""
        group, story = self._group, self._group.story
        if story.kind != b"fldinst" and not text.isspace():
            self._has_begun = True
            edge = story.edges[len(story.cells)] if story.in_table and len(story.cells) < len(story.edges) else None
            shading = group.highlight or story.shading or (edge and (edge.shading or story.row.get(b"trcbpat"))) or 0
            is_unseen = group.size <= 2 * SMALLEST_POINTS or (
                bool(group.colour or shading)
                and blends_in(self._colour(group.colour, BLACK), self._colour(shading, WHITE))
            )
            height = group.script or group.shift
            marks = marks_of(
                raised=height > 0, lowered=height < 0, struck=group.struck or group.deleted, hidden=is_unseen
            )
            text = text.translate(UNDERLINED) if group.underlined and len(text.strip()) == 1 else text
            text = marked(text.upper() if group.capitals else text, marks)
        self._place(text)

    def _colour(self, number: int, automatic: Colour) -> Colour:
        return (
            BLACK if number < 0 else (self._colours[number] if 0 < number < len(self._colours) else None) or automatic
        )

    def _text(self, raw: bytes) -> None:
        data = raw.translate(None, b"\r\n\0")
        if b"\\" in data:
            data = _HEX.sub(lambda match: bytes.fromhex(match[1].decode()), data)
        data, self._to_skip = data[self._to_skip :], max(self._to_skip - len(data), 0)
        if not data:
            return
        font = self._group.font
        if font in self._signs and self._group.story.kind != b"fldinst":
            self._put(in_sign_font(data.decode("latin-1"), self._signs[font]))
        elif data.isascii():
            self._put(data.decode())
        else:
            self._put(_decoded(data, self._encodings.get(font, self._encoding), may_be_utf8=b"\\" not in raw))

    def _skip_group(self) -> bytes:
        start, self._position = self._position, rtf_objects.group_end(self._content, self._position)
        return self._content[start : self._position]

    def _control(self, word: bytes, number: int | None) -> None:
        is_optional, self._is_optional = self._is_optional, word == b"*"
        if is_optional and word not in _OPTIONAL_BUT_READ:
            content = self._skip_group().translate(None, b"\r\n")
            if word not in UNSEEN_GROUPS and re.search(rb"\w", re.sub(rb"\\[a-zA-Z]+-?\d*", b"", content)):
                self._document.unread.add(unread(f"RTF group \\{word.decode('latin-1')}", content))
        elif word in _LETTERING:
            self._lettering(word, number)
        elif word in _ROWS:
            self._rows(word, number or 0)
        elif word in _FLOW:
            self._flow(word, number)
        elif word in CHARACTERS:
            if not self._to_skip:
                self._put(CHARACTERS[word])
            self._to_skip = max(self._to_skip - 1, 0)
        elif word == b"u" and number is not None:
            self._unicode(number % 0x10000 if not 0 <= number <= 0x10FFFF else number)
        elif word in _STORIES:
            if self._group.story is self._outer[-1].story and len(self._outer) > 1:
                self._group.story = _Story(Table(self._document.hidden), word)
        elif word in _WHOLE:
            self._whole(word)
        elif word in _SETTINGS:
            self._setting(word, number or 0)
        elif word == b"bin":
            self._position += max(number or 0, 0)
        elif word in UNSEEN_GROUPS and word not in (b"cs", b"ds", b"ts", b"pgdscno"):
            self._skip_group()
        elif word in (b"listtext", b"pntext"):
            self._has_list_text = True
        elif self._has_begun and word != b"*" and not is_appearance(word):
            # The words before the first paragraph are settings of the whole document.
            self._document.unread.add(unread(f"RTF control word \\{word.decode('latin-1')}{number or ''}"))

    def _unicode(self, code: int) -> None:
        if 0xDC00 <= code < 0xE000:
            self._place(chr(code))
        elif code >> 8 == 0xF0 or (code < 256 and self._group.font in self._signs):
            self._put(in_sign_font(chr(code), self._signs.get(self._group.font, "Symbol")))
        else:
            self._put(chr(code))
        self._to_skip = self._group.fallback

    def _whole(self, word: bytes) -> None:
        start, content = self._position, self._skip_group()
        match word:
            case b"colortbl":
                self._colours = rtf_objects.colours(content)
            case b"fonttbl":
                self._encodings, self._signs = rtf_objects.fonts(content)
            case b"pict":
                self._place(rtf_objects.picture_in(content))
            case b"nesttableprops":
                self._place("\n")
            case b"pn":
                self._is_in_list = self._is_in_list or bool(re.search(rb"\\pnlvl(?!cont)", content))
            case b"upr":
                # The Unicode form follows the form for old readers.
                self._read_again(start + max(content.find(b"{\\*\\ud"), 0))
            case b"shp" | b"shpgrp" | b"do":
                if word == b"shpgrp" or not re.search(rb"\\(?:shptxt|dptxbxtext|pict)\b|gtextUNICODE", content):
                    self._place(rtf_objects.drawing(content))
                self._read_again(start + (len(content) if word == b"do" and b"dptxbxtext" not in content else 0))
            case b"sp":
                if (text := rtf_objects.properties(content).get(b"gtextUNICODE")) is not None:
                    self._group.story.lines.append(paragraph(text.decode("latin-1")))
                elif (found := re.search(rb"\{\\pict\b", content)) is not None:
                    self._place(
                        rtf_objects.picture_in(content[found.end() : rtf_objects.group_end(content, found.end())])
                    )
            case b"background":
                if b"\\pict" in content:
                    self._document.unread.add(unread("page background", content))
            case _:
                names = {b"objdata": "embedded object", b"formfield": "form field", b"mmath": "equation"}
                self._place(unread(names[word], content.translate(None, b"\r\n")))

    def _read_again(self, position: int) -> None:
        self._rescanned += self._position - position
        if self._rescanned > limits.NESTING * len(self._content):
            raise over_limit(self._source, f"shapes that are nested over {limits.NESTING} deep")
        self._position = position

    def _lettering(self, word: bytes, number: int | None) -> None:
        group = self._group
        if word in _SWITCHES:
            setattr(group, _SWITCHES[word], number != 0 and word != b"ulnone")
        elif word in _NUMBERS:
            setattr(group, _NUMBERS[word], max(number or 0, 0) or 24 * (word == b"fs"))
        elif word == b"plain":
            self._group = _Group(group.story, group.field, self._usual_font, fallback=group.fallback)
        elif word in (b"up", b"dn"):
            # A shift of under 1.5 points only adjusts the alignment.
            group.shift = (1 if word == b"up" else -1) * (6 if number is None else number if abs(number) > 2 else 0)
        else:
            group.script = 0 if number == 0 else {b"super": 1, b"sub": -1}.get(word, 0)

    def _rows(self, word: bytes, number: int) -> None:
        story = self._group.story
        match word:
            case b"cell":
                self._number_paragraph()
                story.cells.append(story.take_text())
                self._cells += 1
                refuse_too_many(self._source, self._cells, len(story.cells))
            case b"row":
                if self._breaks_in_row and story is self._body:
                    self._pages.end_page(story.lines, splits_table=b"trhdr" not in story.row)
                    story.lines, self._breaks_in_row = [], False
                story.end_row(self._width)
            case b"trowd":
                if not story.in_table and not story.cells:
                    story.end_paragraph()
                story.edges, story.row, story.next_edge = [], {}, _Edge()
            case b"cellx":
                story.next_edge.right = number
                story.edges.append(story.next_edge)
                story.next_edge = _Edge()
            case b"clmrg":
                story.next_edge.joins_left = True
            case b"clvmrg":
                story.next_edge.joins_above = True
            case b"clcbpat":
                story.next_edge.shading = story.next_edge.shading or number
            case b"clshdng":
                story.next_edge.shading = -1 if number == 10_000 else story.next_edge.shading
            case _:
                story.row[word] = number

    def _number_paragraph(self) -> None:
        """Add a placeholder for an automatic number that the file does not spell out."""
        if self._is_in_list and not self._has_list_text and self._group.story.pieces:
            self._place(unread("automatic list number"))
        self._has_list_text = False

    def _flow(self, word: bytes, number: int | None) -> None:
        story, self._has_begun = self._group.story, True
        match word:
            case b"par" | b"\n" | b"\r":
                self._number_paragraph()
                story.end_paragraph()
            case b"pard":
                story.in_table, story.shading, self._is_in_list = False, 0, False
            case b"intbl":
                story.in_table = True
            case b"cbpat":
                story.shading = max(number or 0, 0)
            case b"ls":
                self._is_in_list = bool(number)
            case _ if story is not self._body or number == 0:
                pass
            case b"pagebb" | b"page" if story.cells or story.in_table:
                self._breaks_in_row = True
            case _ if not story.cells:
                if word != b"pagebb":
                    story.end_paragraph()
                (self._pages.end_section if word == b"sect" else self._pages.end_page)(story.lines)
                story.lines = []

    def _setting(self, word: bytes, number: int) -> None:
        group = self._group
        match word:
            case b"sectd" | b"titlepg":
                self._pages.has_title_page = word == b"titlepg"
            case b"facingp":
                self._pages.has_even_pages = True
            case b"paperw" | b"margl" | b"margr":
                self._paper[word] = number
            case b"deff":
                group.font = self._usual_font = number
            case b"mac" | b"pc" | b"pca":
                self._encoding = {b"mac": "mac-roman", b"pc": "cp437", b"pca": "cp850"}[word]
            case b"ansicpg" if number:
                try:
                    self._encoding = codecs.lookup("utf-8" if number == 65001 else f"cp{number}").name
                except LookupError:
                    raise self._damaged(f"has the unknown code page {number}") from None
            case b"field":
                group.field = _Field(self._pieces)
            case b"fldlock" if group.field:
                group.field.is_locked = True
            case b"fldrslt" if group.field and group.field.is_filled_in:
                self._skip_group()
            case b"chftn":
                self._notes += group.story.kind != b"footnote"
                self._place(marked(str(self._notes), RAISED))


def _decoded(data: bytes, encoding: str, *, may_be_utf8: bool) -> str:
    """R writes UTF-8 as it stands. A byte that the code page lacks is spelt out, so that two of them still differ."""
    if may_be_utf8:
        try:
            return data.decode()
        except UnicodeError:
            pass
    return data.decode(encoding, "backslashreplace")
