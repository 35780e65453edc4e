"""UTF-8 that SAS cut in mid-character, as it does when a value is longer than its variable."""

from __future__ import annotations

import re

REMARK = "A value ends within a UTF-8 character, which is dropped. Check that its variable is long enough."

_STUMP = rb"(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})"
_AT_THE_END_OF_A_VALUE = re.compile(_STUMP + rb'(?= *+(?:[",;\t|\r\n\0]|\Z))')


def without_stumps(content: bytes, encoding: str | None) -> bytes | None:
    """The content without its cut characters, if it has some and is otherwise UTF-8."""
    if content.isascii() or encoding not in (None, "utf-8") or _is_utf8(content):
        return None
    mended = _AT_THE_END_OF_A_VALUE.sub(b"", content)
    # The last letter of Café in Windows-1252 looks like a stump, so a whole character must show that this is UTF-8.
    return mended if _is_utf8(mended) and (encoding or not mended.isascii()) else None


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True
