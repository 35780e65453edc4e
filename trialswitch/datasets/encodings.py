"""Decode text that is in another encoding than UTF-8, or that SAS cut in the middle of a character."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

from trialswitch.errors import refusal
from trialswitch.messages import Key, Message, listing

CUT_CHARACTER = Message(
    "A value ends in the middle of a character, and that character was dropped.",
    advice="Check that the variable is long enough for its values.",
)
READ_AS_WINDOWS = Message(
    "The text is not UTF-8, so it was read as Windows-1252.",
    "Accented letters and other scripts may be shown wrongly.",
    ("If they are, set ", Key("encoding"), " to the file's encoding, such as shift_jis or gbk."),
)

_USUAL = ("utf-8", "shift_jis", "cp932", "euc_jp", "gbk", "big5", "euc_kr", "cp949", "cp1250", "cp1251", "cp1252")
_STUMP = rb"(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})"
_AT_THE_END_OF_A_VALUE = re.compile(_STUMP + rb'(?= *+(?:[",;\t|\r\n\0]|\Z))')


def without_stumps(content: bytes, encoding: str | None) -> bytes | None:
    """Return the content without its cut characters, or None unless it has some and is otherwise UTF-8."""
    if content.isascii() or encoding not in (None, "utf-8") or _is_utf8(content):
        return None
    mended = _AT_THE_END_OF_A_VALUE.sub(b"", content)
    # The last letter of Café in Windows-1252 looks like a stump, so a whole character must show that this is UTF-8.
    return mended if _is_utf8(mended) and (encoding or not mended.isascii()) else None


def decode_values(values: Sequence[bytes], source: str, encoding: str | None) -> tuple[list[str], tuple[str, ...]]:
    """Decode the values of a SAS file, and return them with the remarks that the user should see."""
    if mended := without_stumps(b"\0".join(values), encoding):
        return mended.decode().split("\0"), (CUT_CHARACTER,)
    if decoded := _decoded(values, encoding or "cp1252"):
        return decoded[0], (CUT_CHARACTER,) * decoded[1] + (READ_AS_WINDOWS,) * (encoding is None)
    fitting = [name for name in _USUAL if _decoded(values, name)]
    examples = (" The text can be read as ", listing(fitting, "or"), ".") if fitting else ""
    finding = f"The file's text is not encoded in {encoding or 'UTF-8 or Windows-1252'}."
    advice = ("Set ", Key("encoding"), " to the encoding of the SAS session that wrote the file.", examples)
    raise refusal("FILE", source, Message(finding, advice=advice))


def _decoded(values: Sequence[bytes], encoding: str) -> tuple[list[str], bool] | None:
    """Return the texts and whether any ended within a character, or None if they are not in this encoding."""
    texts, is_cut = [], False
    try:
        for value in values:
            decoder = codecs.getincrementaldecoder(encoding)()
            texts.append(decoder.decode(value))
            is_cut |= bool(decoder.getstate()[0])
    except UnicodeError:
        return None
    return texts, is_cut


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True
