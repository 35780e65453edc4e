"""Read the paragraphs and table cells of an RTF file. The libraries that read RTF give plain text or bare tokens."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass, field

from trialswitch import limits
from trialswitch.errors import InputError, refusal
from trialswitch.files import too_large
from trialswitch.qc.printed.lines import PAGE_FIELD, Cell, Document, Line, Page, refuse_too_many

_START = re.compile(rb"(?:\xef\xbb\xbf)?\s{0,100}(?=\{\\rtf)")
_TOKEN = re.compile(
    rb"\\([a-zA-Z]{1,32})(-?\d{1,10})? ?|((?:\\'[0-9a-fA-F]{2}|[^\\{}]++)++)|\\(.)|([{}])",
    re.DOTALL,
)
_HEX = re.compile(rb"\\'(..)")
_CHARACTERS = {
    b"line": "\n",
    b"tab": "\t",
    b"emdash": "—",
    b"endash": "–",
    b"bullet": "•",
    b"chpgn": PAGE_FIELD,
    b"lquote": "‘",
    b"rquote": "’",
    b"ldblquote": "“",
    b"rdblquote": "”",
    b"nestcell": "\t",
    b"nestrow": "\n",
    **dict.fromkeys((b"emspace", b"enspace", b"qmspace", b"~"), " "),
    **dict.fromkeys((b"pmartabql", b"pmartabqc", b"pmartabqr", b"pindtabql", b"pindtabqc", b"pindtabqr"), "\t"),
    b"\\": "\\",
    b"{": "{",
    b"}": "}",
    b"_": "-",
}
_UNSEEN = {
    *(b"colortbl", b"stylesheet", b"info", b"pict", b"sp", b"shprslt", b"nonshppict", b"nonesttables", b"xe", b"tc"),
    *(b"listtable", b"listoverridetable", b"revtbl", b"objdata"),
}
_HEADERS, _FOOTERS = ({stem + side for side in (b"", b"l", b"r", b"f")} for stem in (b"header", b"footer"))
_STORIES = {*_HEADERS, *_FOOTERS, b"shptxt", b"dptxbxtext", b"footnote", b"fldinst"}
# After \*, any other word starts a group that a reader may skip.
_OPTIONAL_BUT_SEEN = {*_STORIES, b"shpinst", b"shppict", b"do"}
_PAGE_FIELDS = {"PAGE", "NUMPAGES", "SECTIONPAGES"}
_CLOCK_FIELDS = {"DATE", "TIME", "CREATEDATE", "SAVEDATE", "PRINTDATE"}
_CODE_PAGES = {128: 932, 129: 949, 134: 936, 136: 950, 161: 1253, 162: 1254, 186: 1257, 204: 1251, 238: 1250}
_SYMBOL = "symbol"
# The Symbol font's signs that tables use. Word processors keep that font's characters from U+F000 on.
_SIGNS = {0xF000 + code: chr(code) for code in b" !#%&()+,./0123456789:;<=>?[]_{|}"} | {
    0xF000 + code: sign
    for code, sign in zip(b"abcdlmpstyD-\xa3\xb3\xb1\xb4\xb9\xa5", "αβχδλμπστψΔ−≤≥±×≠∞", strict=True)
}


@dataclass
class _Story:
    """One flow of text: the body, a header, a footer, a text box, a note or a field's instruction."""

    kind: bytes = b""
    lines: list[Line] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    edges: list[tuple[int, bool]] = field(default_factory=list)
    in_table: bool = False
    repeats: bool = False
    merges: bool = False

    def take_text(self) -> str:
        text, self.pieces = "".join(self.pieces), []
        if text.isascii():
            return text
        return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").translate(_SIGNS)

    def end_paragraph(self) -> None:
        if self.in_table or self.cells:
            self.pieces.append("\n")
        elif (text := self.take_text()).strip():
            self.lines.append(Line((Cell(text),)))

    def end_row(self) -> None:
        cells, left = list[Cell](), 0
        for position, text in enumerate(self.cells):
            right, merged = self.edges[position] if position < len(self.edges) else (left + 1, False)
            if merged and cells and not text.strip():
                cells[-1] = cells[-1]._replace(right=right)
            else:
                cells.append(Cell(text, left, right))
            left = right
        if cells:
            self.lines.append(Line(tuple(cells), in_table=True, repeats=self.repeats))
        self.cells, self.in_table = [], False

    def close(self) -> list[Line]:
        self.end_row()
        self.end_paragraph()
        lines, self.lines = self.lines, []
        return lines


@dataclass(slots=True)
class _Group:
    """What a pair of braces restores. `fallback` is how many characters stand in for each Unicode one."""

    story: _Story
    skipped: bool = False
    hidden: bool = False
    deleted: bool = False
    raised: bool = False
    in_fonts: bool = False
    font: int = -1
    fallback: int = 1

    def inner(self) -> _Group:
        return _Group(
            self.story, self.skipped, self.hidden, self.deleted, self.raised, self.in_fonts, self.font, self.fallback
        )


def is_rtf(content: bytes) -> bool:
    return _START.match(content) is not None


def read_rtf(content: bytes, source: str) -> Document:
    """The only outcomes are a document and an InputError."""
    if len(content) > limits.RTF_BYTES:
        raise too_large(source, limits.RTF_BYTES)
    if not (start := _START.match(content)):
        raise refusal("FILE", source, "This is not an RTF file. Save it as Rich Text Format.")
    return _Reader(source).read(content, start.end())


class _Reader:
    def __init__(self, source: str) -> None:
        self._source, self._body, self._document = source, _Story(), Document([])
        self._group, self._outer = _Group(self._body), list[_Group]()
        self._margins, self._notes = dict[bytes, list[Line]](), list[Line]()
        self._encoding, self._fonts, self._usual_font = "cp1252", dict[int, str](), -1
        self._to_skip = self._cells = 0
        self._optional = self._field_is_filled_in = self._just_raised = False

    def _damaged(self, how: str) -> InputError:
        return refusal("FILE", self._source, f"The RTF file {how}. Copy or export it again.")

    def read(self, content: bytes, position: int) -> Document:
        while token := _TOKEN.match(content, position):
            position = token.end()
            word, number, text, symbol, brace = token.groups()
            if word == b"bin":
                position += max(int(number or 0), 0)
            elif brace == b"{":
                self._open()
            elif brace:
                self._close()
                if not self._outer:
                    if content[position:].strip(b"} \t\r\n\0\x1a"):
                        raise self._damaged("goes on after its last closing brace")
                    self._end_page()
                    return self._document
            elif self._group.skipped:
                continue
            elif text:
                self._text(text)
            else:
                self._control(word or symbol, int(number) if number else None)
        raise self._damaged("is cut short")

    def _open(self) -> None:
        if len(self._outer) >= limits.RTF_DEPTH:
            message = f"Groups are nested over {limits.RTF_DEPTH} deep, as in no real table. Export the file again."
            raise refusal("LIMIT", self._source, message)
        self._outer.append(self._group)
        self._group, self._to_skip = self._group.inner(), 0

    def _close(self) -> None:
        story, self._group = self._group.story, self._outer.pop()
        self._to_skip, self._optional = 0, False
        if story is self._group.story:
            return
        lines = story.close()
        if story.kind == b"fldinst":
            self._field(" ".join(line.text for line in lines))
        elif story.kind == b"footnote":
            self._notes += lines
        elif story.kind in _HEADERS | _FOOTERS:
            self._margins[story.kind] = lines
        else:
            self._group.story.lines += lines

    def _field(self, instruction: str) -> None:
        name, *arguments = instruction.upper().split() or [""]
        self._field_is_filled_in = name in _PAGE_FIELDS | _CLOCK_FIELDS
        if name in _PAGE_FIELDS:
            self._put(PAGE_FIELD)
        elif name == "SYMBOL" and arguments and re.fullmatch("[0-9]{1,3}", arguments[0]):
            self._field_is_filled_in = True
            self._put(chr(0xF000 + int(arguments[0])))

    def _put(self, text: str) -> None:
        group = self._group
        if not text or group.hidden or group.deleted or group.in_fonts:
            return
        pieces = group.story.pieces
        # 10 with a raised 2 must not read as 102.
        if self._just_raised and group.raised and text[0].isdigit() and pieces and pieces[-1][-1].isdigit():
            pieces.append("^")
        self._just_raised = False
        pieces.append(text)

    def _text(self, raw: bytes) -> None:
        data = raw.translate(None, b"\r\n\0")
        if b"\\" in data:
            data = _HEX.sub(lambda match: bytes.fromhex(match[1].decode()), data)
        data, self._to_skip = data[self._to_skip :], max(self._to_skip - len(data), 0)
        encoding = self._fonts.get(self._group.font, self._encoding)
        if encoding == _SYMBOL:
            self._put("".join(chr(0xF000 + code) for code in data))
        elif data.isascii():
            self._put(data.decode())
        else:
            self._put(_decoded(data, encoding, may_be_utf8=b"\\" not in raw))

    def _control(self, word: bytes, number: int | None) -> None:
        group, optional, self._optional = self._group, self._optional, word == b"*"
        if word in _UNSEEN or (optional and word not in _OPTIONAL_BUT_SEEN):
            group.skipped = True
            self._document.pictures += word == b"pict"
        elif word in _CHARACTERS:
            self._put("" if self._to_skip else _CHARACTERS[word])
            self._to_skip = max(self._to_skip - 1, 0)
        elif word == b"u" and number is not None:
            self._put(chr(number % 0x10000 if not 0 <= number <= 0x10FFFF else number))
            self._to_skip = group.fallback
        elif word in _STORIES and group.story is self._outer[-1].story and len(self._outer) > 1:
            group.story = _Story(word)
        elif word == b"fldrslt":
            group.skipped, self._field_is_filled_in = self._field_is_filled_in, False
        elif word == b"field":
            self._field_is_filled_in = False
        elif word in _LAYOUT:
            self._layout(word, number or 0)
        elif word in _LETTERING:
            self._lettering(word, number)

    def _layout(self, word: bytes, number: int) -> None:
        story = self._group.story
        match word:
            case b"par" | b"\n" | b"\r":
                story.end_paragraph()
            case b"pard" | b"intbl":
                story.in_table = word == b"intbl"
            case b"cell":
                story.cells.append(story.take_text())
                self._count(1)
            case b"row":
                story.end_row()
            case b"trowd":
                if not story.in_table and not story.cells:
                    story.end_paragraph()
                story.edges, story.repeats = [], False
            case b"trhdr":
                story.repeats = True
            case b"clmrg":
                story.merges = True
            case b"cellx":
                story.edges.append((number, story.merges))
                story.merges = False
            case _ if story is self._body and not story.cells:
                if word != b"pagebb":
                    story.end_paragraph()
                self._end_page(whole=False)

    def _lettering(self, word: bytes, number: int | None) -> None:
        group = self._group
        match word:
            case b"plain":
                group.hidden = group.deleted = group.raised = False
                group.font = self._usual_font
            case b"v":
                group.hidden = number != 0
            case b"deleted":
                group.deleted = number != 0
            case b"super" | b"nosupersub":
                group.raised = self._just_raised = word == b"super"
            case b"fonttbl":
                group.in_fonts = True
            case b"f":
                group.font = number or 0
            case b"deff":
                group.font = self._usual_font = number or 0
            case b"uc":
                group.fallback = max(number or 0, 0)
            case b"fcharset" if number == 2 or number in _CODE_PAGES:
                self._fonts[group.font] = _SYMBOL if number == 2 else f"cp{_CODE_PAGES[number]}"
            case b"ansicpg" if number:
                try:
                    self._encoding = codecs.lookup("utf-8" if number == 65001 else f"cp{number}").name
                except LookupError:
                    raise self._damaged(f"has the unknown code page {number}") from None

    def _count(self, cells: int) -> None:
        self._cells += cells
        refuse_too_many(self._source, self._cells, len(self._group.story.cells))

    def _end_page(self, *, whole: bool = True) -> None:
        lines, self._body.lines = self._body.close() if whole else self._body.lines, []
        if lines:
            header, footer = (
                [line for kind in sorted(kinds) for line in self._margins.get(kind, ())]
                for kinds in (_HEADERS, _FOOTERS)
            )
            self._count(sum(len(line.cells) for line in header + footer))
            self._document.pages.append(Page(lines, header, self._notes + footer))
            self._notes = []


_LAYOUT = {
    *(b"par", b"\n", b"\r", b"pard", b"intbl", b"cell", b"row", b"trowd", b"trhdr", b"clmrg", b"cellx"),
    *(b"page", b"pagebb", b"sect"),
}
_LETTERING = {
    b"plain",
    b"v",
    b"deleted",
    b"super",
    b"nosupersub",
    b"fonttbl",
    b"f",
    b"deff",
    b"uc",
    b"fcharset",
    b"ansicpg",
}


def _decoded(data: bytes, encoding: str, *, may_be_utf8: bool) -> str:
    """R writes UTF-8 as it stands. A byte that the code page lacks is spelt out, so that two of them still differ."""
    if may_be_utf8:
        try:
            return data.decode()
        except UnicodeError:
            pass
    return data.decode(encoding, "backslashreplace")
