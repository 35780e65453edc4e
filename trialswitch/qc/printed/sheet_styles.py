"""The formatting of a workbook's cells and print headers, as far as it changes what they say."""

from __future__ import annotations

import re
from typing import NamedTuple

from trialswitch.qc.printed import office
from trialswitch.qc.printed.number_formats import GENERAL
from trialswitch.qc.printed.office import Element, Part, name_of
from trialswitch.qc.printed.text import (
    BLACK,
    CLOCK_FIELD,
    PAGE_FIELD,
    SMALLEST_POINTS,
    WHITE,
    Colour,
    blends_in,
    colour_of,
    marked,
    marks_of,
    unread,
)

_CODE = re.compile(r'&(?:"[^"]*"|\d{1,3}|K.{6}|.)|[^&]+', re.DOTALL)
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_UNKNOWN_COLOUR = (-255, -255, -255)


class Style(NamedTuple):
    number_format: str = GENERAL
    marks: str = ""
    is_date: bool = False
    is_centred_across: bool = False
    shrinks: bool = False


class Styles:
    """A workbook's cell styles, by their numbers."""

    def __init__(self, book: Part) -> None:
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

        settings = office.root_of(book).find("{*}workbookPr")
        self._starts_in_1904 = settings is not None and settings.get("date1904") in ("1", "true")
        self._styles, self._conditional = list[Style](), list[Element]()
        for root in map(office.root_of, office.related(book, "styles")):
            own = {int(own.get("numFmtId")): own.get("formatCode") for own in root.iterfind("{*}numFmts/{*}numFmt")}
            formats, fonts, fills = (
                BUILTIN_FORMATS | own,
                root.findall("{*}fonts/{*}font"),
                root.findall("{*}fills/{*}fill"),
            )
            self._conditional = root.findall("{*}dxfs/{*}dxf")
            for style in root.iterfind("{*}cellXfs/{*}xf"):
                number = int(style.get("numFmtId", 0))
                code = formats.get(number, f"[{number}]")
                pattern = fills[int(style.get("fillId", 0))].find("{*}patternFill") if fills else None
                is_solid = pattern is not None and pattern.get("patternType") == "solid"
                background = _colour(pattern.find("{*}fgColor"), BLACK) if pattern is not None and is_solid else WHITE
                alignment = {} if (found := style.find("{*}alignment")) is None else found.attrib
                self._styles.append(
                    Style(
                        GENERAL if code.lower() == "general" else code,
                        _marks(fonts[int(style.get("fontId", 0))], background) if fonts else "",
                        is_date_format(code[:255]),
                        alignment.get("horizontal") == "centerContinuous",
                        alignment.get("shrinkToFit") in ("1", "true"),
                    )
                )

    def __getitem__(self, number: int) -> Style:
        return self._styles[number] if 0 <= number < len(self._styles) else Style()

    def date(self, serial: float) -> object:
        """Convert a date's serial number. A time of day or a duration stays a number."""
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        epoch = MAC_EPOCH if self._starts_in_1904 else WINDOWS_EPOCH
        return from_excel(serial, epoch) if 1 <= serial < 2_900_000 else serial

    def conditional(self, number: str | None) -> tuple[object, ...]:
        """Describe what a conditional format does to a cell."""
        if number is None:
            return ()
        own = self._conditional[int(number)]
        colours = [_colour(own.find(path), BLACK) for path in ("{*}font/{*}color", "{*}fill/{*}patternFill/{*}bgColor")]
        marks = [_marks(font, _UNKNOWN_COLOUR) for font in own.iterfind("{*}font")]
        return *colours, "".join(marks), [code.get("formatCode") for code in own.iterfind("{*}numFmt")]


def _colour(element: Element | None, automatic: Colour) -> Colour:
    from openpyxl.styles.colors import COLOR_INDEX

    if element is None or element.get("auto") in ("1", "true"):
        return automatic
    if (index := element.get("indexed")) is not None:
        return (colour_of(COLOR_INDEX[int(index)]) if int(index) < 64 else None) or automatic
    if (theme := element.get("theme")) is not None:
        # The first two colours of a theme are the page's and the text's.
        if int(theme) < 2 and not float(element.get("tint", 0)):
            return (WHITE, BLACK)[int(theme)]
        return -255 * (int(theme) + 2), round(255 * float(element.get("tint", 0))), 0
    return colour_of(element.get("rgb")) or automatic


def _marks(font: Element, background: Colour) -> str:
    own = {name_of(child): child for child in font}
    script = own["vertAlign"].get("val") if "vertAlign" in own else ""
    is_tiny = "sz" in own and float(own["sz"].get("val", 11)) <= SMALLEST_POINTS
    return marks_of(
        raised=script == "superscript",
        lowered=script == "subscript",
        struck="strike" in own and own["strike"].get("val") not in ("0", "false"),
        hidden=is_tiny or blends_in(_colour(own.get("color"), BLACK), background),
    )


def rich_text(element: Element | None) -> tuple[str, str]:
    """Return a string's plain text, and its text with the marks of its runs."""
    plain, with_marks = [], []
    for child in () if element is None else element:
        if name_of(child) in ("t", "r"):
            text = (child.text if name_of(child) == "t" else child.findtext("{*}t")) or ""
            text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text
            font = child.find("{*}rPr")
            plain.append(text)
            with_marks.append(text if font is None else marked(text, _marks(font, WHITE)))
    return "".join(plain), "".join(with_marks)


def print_margin(codes: str, sheet_name: str) -> list[str]:
    """Return the lines of a print header or footer, with tabs between its left, centre and right parts."""
    parts, side, switched = {"L": "", "C": "", "R": ""}, "C", set[str]()
    fields = {"P": PAGE_FIELD, "N": PAGE_FIELD, "D": CLOCK_FIELD, "T": CLOCK_FIELD, "A": sheet_name, "&": "&"}
    fields |= {"F": unread("file name"), "Z": unread("folder name")}
    for token in _CODE.findall(_ESCAPE.sub(lambda match: chr(int(match[1], 16)), codes)):
        code = token[1:] if token[0] == "&" else None
        if code in parts:
            side, switched = str(code), set()
        elif code in ("S", "X", "Y"):
            switched ^= {code}
        elif code is not None and code[0] == "K":
            switched = switched - {"K"} | ({"K"} if blends_in(colour_of(code[1:]) or BLACK, WHITE) else set())
        else:
            marks = marks_of(
                raised="X" in switched, lowered="Y" in switched, struck="S" in switched, hidden="K" in switched
            )
            parts[side] += marked(token if code is None else fields.get(code, ""), marks)
    columns = [text.split("\n") for text in parts.values()]
    return ["\t".join(own[n] for own in columns if n < len(own)) for n in range(max(map(len, columns)))]
