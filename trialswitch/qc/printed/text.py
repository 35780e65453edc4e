"""Text that carries its meaningful formatting, and placeholders for content that is not text."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from functools import lru_cache

# These are Unicode noncharacters, which no document contains.
PAGE_FIELD, CLOCK_FIELD = "\ufdd0", "\ufdd1"
"""Stand where a word processor fills in the page number, or the time of printing."""
RAISED, LOWERED, STRUCK, HIDDEN = MARKS = "\ufdd2", "\ufdd3", "\ufdd4", "\ufdd5"
"""A mark precedes each character that it applies to, so it does not matter how a file divides text into runs."""
PICTURE, UNREAD, _END = "\ufdd6", "\ufdd7", "\ufdd8"
NESTED_CELL = " ¦ "

PICTURES = re.compile(f"{PICTURE}[^{_END}]*+{_END}")
PLACEHOLDERS = re.compile(f"[{PICTURE}{UNREAD}][^{_END}]*+{_END}")

_MARK = f"[{RAISED}-{HIDDEN}]"
_MARKABLE = re.compile(rf"{PLACEHOLDERS.pattern}|[^\s{PAGE_FIELD}{CLOCK_FIELD}]")
_WORD = rf"[\w{RAISED}-{HIDDEN}]"
_PADDING = re.compile(rf"(?<!{_WORD})(?<!\d\.) | (?!{_WORD}|\.\d)|(?<=\d\.) (?!\d)|(?<!\d) (?=\.\d)")
_MARKED_RUN = re.compile(rf"({_MARK}++).(?: ?\1(?!{_MARK}).)*+")
_DISPLAY = {RAISED: "^{%s}", LOWERED: "_{%s}", STRUCK: "[struck through: %s]", HIDDEN: "[hidden: %s]"}
_BRACKETS = str.maketrans({PICTURE: "[", UNREAD: "[", _END: "]"})
_FLAT = re.compile(rf"(?<=\d)((?:{RAISED}[-−+\d])++)|[{RAISED}{LOWERED}]")

# Characters that look alike. A superscript character equals the plain character in superscript.
_ALIKE: dict[int, str | None] = {
    **dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff")),
    0x2010: "-",
    0x2011: "-",
    0xB5: "μ",
    **{code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB05)},
    **{
        code: (RAISED if "super" in kind else LOWERED) + unicodedata.normalize("NFKC", chr(code)).replace("−", "-")
        for code in (0xB2, 0xB3, 0xB9, *range(0x2B0, 0x2E5), *range(0x1D2C, 0x1DC0), *range(0x2070, 0x209D))
        if (kind := unicodedata.decomposition(chr(code))).startswith(("<super>", "<sub>"))
    },
}
# The signs of the Symbol font. Word processors keep the characters of such fonts from U+F000 on.
SYMBOLS = {0xF000 + code: chr(code) for code in b" !#%&()+,./0123456789:;<=>?[]_{|}"} | {
    0xF000 + code: sign
    for code, sign in zip(b"abcdlmpstyD-\xa3\xb3\xb1\xb4\xb9\xa5\xb7\xb0", "αβχδλμπστψΔ−≤≥±×≠∞•°", strict=True)
}
_SIGN_FONTS = re.compile(r"(?i)symbol$|(wing|web)dings|.*dingbats|mt extra|marlett")

Colour = tuple[int, int, int]
BLACK, WHITE = (0, 0, 0), (255, 255, 255)
UNDERLINED = str.maketrans("<>+", "≤≥±")
"""Programs that lack these signs underline the plain ones."""
SMALLEST_POINTS = 2
"""Text of this size or less, or in a row that is this low, cannot be read."""


def marked(text: str, marks: str) -> str:
    """Apply marks to each visible character."""
    return _MARKABLE.sub(lambda match: marks + match[0], text) if marks else text


def marks_of(*, raised: bool = False, lowered: bool = False, struck: bool = False, hidden: bool = False) -> str:
    """Return the marks in the one order that all readers use."""
    return HIDDEN * hidden + STRUCK * struck + RAISED * raised + LOWERED * lowered


def blends_in(colour: Colour, background: Colour) -> bool:
    """Tell whether text of this colour cannot be read on this background."""
    return max(abs(one - other) for one, other in zip(colour, background, strict=True)) < 32


def colour_of(code: str | None) -> Colour | None:
    """Read a colour such as FF0000, with or without a leading alpha value."""
    if not code or not re.fullmatch("([0-9A-Fa-f]{2}){3,4}", code):
        return None
    red, green, blue = bytes.fromhex(code[-6:])
    return red, green, blue


@lru_cache(maxsize=256)
def is_sign_font(font: str) -> bool:
    """Tell whether a font shows signs in place of letters."""
    return _SIGN_FONTS.match(font) is not None


def in_sign_font(text: str, font: str) -> str:
    """Translate text in the Symbol font, and keep a placeholder for each sign of any other such font."""
    codes = [ord(c) % 256 if ord(c) >> 8 in (0, 0xF0) else ord(c) for c in text]
    if font.lower() == "symbol":
        return "".join(chr(0xF000 + code if code < 256 else code) for code in codes).translate(SYMBOLS)
    return "".join(" " if code == 32 else f"{UNREAD}{font.lower()} sign {code}{_END}" for code in codes)


def digest(*content: object) -> str:
    """Return a short hash of the content."""
    hashed = hashlib.sha256()
    for part in content:
        hashed.update(part if isinstance(part, bytes) else ascii(part).encode())
    return hashed.hexdigest()[:12]


def picture(name: str, *content: object) -> str:
    """Return the placeholder for a picture, chart or drawing."""
    return f"{PICTURE}{name} {digest(*content)}{_END}"


def unread(name: str, *content: object) -> str:
    """Return the placeholder for content that a reader cannot interpret."""
    return f"{UNREAD}{name} {digest(*content)}{_END}" if content else f"{UNREAD}{name}{_END}"


def normalised(text: str) -> str:
    """Reduce white space to single spaces, and give characters that look alike one spelling."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text.translate(_ALIKE))).split())


@lru_cache(maxsize=4096)
def unpadded(text: str) -> str:
    """Keep a space only between two words or numbers, so that 2.5 ( 5.80) equals 2.5 (5.80)."""
    text = normalised(text)
    return _PADDING.sub("", text) if " " in text else text


def without_scripts(text: str) -> str:
    """Write superscripts and subscripts as a plain cell would hold them. An exponent becomes 10^2, never 102."""
    if text.isascii():
        return text
    return _FLAT.sub(lambda match: "^" + match[1].replace(RAISED, "") if match[1] else "", text.translate(_ALIKE))


def shown(text: str) -> str:
    """Spell out the formatting and the placeholders for a message."""

    def spell(match: re.Match[str]) -> str:
        run = match[0].replace(match[1], "")
        for mark in match[1][::-1]:
            run = _DISPLAY[mark] % run
        return run

    text = normalised(text)
    return text if text.isascii() else _MARKED_RUN.sub(spell, text).translate(_BRACKETS)
