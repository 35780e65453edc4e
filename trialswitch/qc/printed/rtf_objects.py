"""The parts of an RTF file that are taken whole: pictures, shapes, and the tables of fonts and colours."""

from __future__ import annotations

import re

from trialswitch.qc.printed.pictures import image
from trialswitch.qc.printed.rtf_words import CODE_PAGES
from trialswitch.qc.printed.text import Colour, is_sign_font, picture

_BRACES = re.compile(rb"\\bin(\d{1,10}) ?|\\[\\{}]|[{}]")
_PROPERTY = re.compile(rb"\\sn\s+(\w+)\s*\}\s*\{\\sv ?([^{}]*)")
_CONTROL = re.compile(rb"\\[a-zA-Z]+-?\d* ?")
_FONT = re.compile(rb"\\f(\d{1,9})(?!\d)((?:(?!\\f\d)[^;])*+)")


def group_end(content: bytes, position: int) -> int:
    """Return the position of the brace that closes the current group, or the end of the content."""
    depth = 0
    while match := _BRACES.search(content, position):
        position = match.end() + int(match[1] or 0)
        depth += (match[0] == b"{") - (match[0] == b"}")
        if depth < 0:
            return match.start()
    return len(content)


def colours(table: bytes) -> list[Colour | None]:
    """Read the colour table. None is the automatic colour."""
    found: list[Colour | None] = []
    for entry in table.split(b";"):
        parts = dict(re.findall(rb"\\(red|green|blue)(\d{1,3})", entry))
        red, green, blue = (int(parts.get(name, 0)) for name in (b"red", b"green", b"blue"))
        found.append((red, green, blue) if parts else None)
    return found


def fonts(table: bytes) -> tuple[dict[int, str], dict[int, str]]:
    """Read the font table. Return the encodings that differ from the file's, and the names of fonts of signs."""
    encodings, signs = dict[int, str](), dict[int, str]()
    for number, entry in _FONT.findall(re.sub(rb"\{\\\*[^{}]*\}", b"", table)):
        name = _CONTROL.sub(b"", entry).decode("latin-1").strip("{} \r\n")[:40]
        charset = int(match[1]) if (match := re.search(rb"\\fcharset(\d{1,3})", entry)) else 0
        if charset == 2 or is_sign_font(name):
            signs[int(number)] = name
        elif charset in CODE_PAGES:
            encodings[int(number)] = f"cp{CODE_PAGES[charset]}"
    return encodings, signs


def properties(group: bytes) -> dict[bytes, bytes]:
    """Read the named properties of a shape or picture."""
    return {name: value.strip() for name, value in _PROPERTY.findall(group)}


def picture_in(group: bytes) -> str:
    """Return the placeholder for the content of a picture group."""
    binary = re.search(rb"\\bin(\d{1,10}) ?", group)
    head = group[: binary.start()] if binary else group
    changes = [match.decode() for match in re.findall(rb"\\(piccrop[tblr]-?[1-9]\d*)", head)]
    own = properties(head)
    changes += [f"{name!r}{own[name]!r}" for name in (b"fFlipH", b"fFlipV", b"rotation") if own.get(name, b"0") != b"0"]
    if binary:
        return image(group[binary.end() : binary.end() + int(binary[1])], *sorted(changes))
    parts, position = [], 0
    while (start := group.find(b"{", position)) >= 0:
        parts.append(group[position:start])
        position = group_end(group, start + 1) + 1
    digits = re.sub(rb"[^0-9a-fA-F]", b"", _CONTROL.sub(b"", b" ".join([*parts, group[position:]])))
    return image(bytes.fromhex(digits[: len(digits) // 2 * 2].decode()), *sorted(changes))


def drawing(group: bytes) -> str:
    """Return the placeholder for a shape that has neither text nor a picture."""
    edges = re.findall(rb"\\shp(?:left|top|right|bottom)(-?\d{1,10})", group)
    if not edges:
        return picture("drawing", group.translate(None, b"\r\n"))
    own = properties(group)
    names = (b"shapeType", b"pVerticies", b"rotation", b"fFlipH", b"fFlipV", b"fillColor", b"fFilled")
    return picture("drawing", [round(int(edge) / 20) for edge in edges], [own.get(name) for name in names])
