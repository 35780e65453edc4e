"""Identify a picture by its pixels, so that the same picture agrees in any file."""

from __future__ import annotations

import io
import warnings
from functools import lru_cache

from trialswitch import limits
from trialswitch.qc.printed.text import digest, picture

SUFFIXES = (".png", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".svg", ".emf", ".wmf", ".eps")


def image(content: bytes, *changes: object) -> str:
    """Return the placeholder for an image file. `changes` are any cropping, rotation or flipping."""
    return picture("picture", _pixels(content), *changes)


@lru_cache(maxsize=4)
def _pixels(content: bytes) -> str:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(content), formats=["PNG", "BMP"]) as file:
            if file.width * file.height <= limits.PICTURE_PIXELS:
                return digest(file.size, file.convert("RGBA").tobytes())
    except Exception:  # Pillow raises many types. Any picture that it cannot decode is compared byte by byte.
        pass
    return digest(content)
