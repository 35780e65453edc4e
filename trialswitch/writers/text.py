"""Keep users' text as it was typed, and in fonts that do not depend on the machine."""

from __future__ import annotations

import functools
import re
from importlib.util import find_spec
from pathlib import Path

# Both ship with matplotlib. STIX is like Times; DejaVu covers the scripts that it lacks.
FONTS = {
    ("STIXGeneral", "normal"): "STIXGeneral.ttf",
    ("STIXGeneral", "bold"): "STIXGeneralBol.ttf",
    ("DejaVu Sans", "normal"): "DejaVuSans.ttf",
    ("DejaVu Sans", "bold"): "DejaVuSans-Bold.ttf",
}

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile(r"\\(?:\\|(u[0-9a-f]{4}|U[0-9a-f]{8}))")


def printable(text: str) -> str:
    """Spell control characters out as escapes, since XML cannot hold them."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def font_path(file: str) -> Path:
    spec = find_spec("matplotlib")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf" / file


@functools.cache
def coverage(family: str) -> frozenset[int]:
    """Return the characters that a font has in both weights. WeasyPrint prints a blank if the bold face lacks one."""
    from matplotlib.ft2font import FT2Font

    regular, bold = (FT2Font(str(font_path(FONTS[family, weight]))).get_charmap() for weight in ("normal", "bold"))
    return frozenset(regular.keys() & bold.keys())


def outside_fonts(content: object) -> list[str]:
    """List the characters in an object's texts that the built-in fonts lack."""
    # repr escapes some, such as the private ones in Japanese names.
    text = _ESCAPE.sub(lambda match: chr(int(match[1][1:], 16)) if match[1] else "", repr(content))
    codes = {ord(character) for character in printable(text) if ord(character) > 255}
    return sorted(map(chr, codes.difference(*(coverage(family) for family, _ in FONTS))))
