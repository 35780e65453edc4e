"""Read a PDF: the words on each page with their positions, and whatever is drawn around them.

Each page is also rendered, because a file's text may be white, clipped or covered.
"""

from __future__ import annotations

import ctypes
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialswitch import limits
from trialswitch.errors import InputError, describe
from trialswitch.files import too_large
from trialswitch.qc.printed.lines import Cell, Document, Line, Page, damaged, refuse_too_many
from trialswitch.qc.printed.pdf_graphics import Box, Graphics
from trialswitch.qc.printed.pdf_limits import check_pdf
from trialswitch.qc.printed.text import SYMBOLS, digest, marks_of, unread

_SCALE, _MOST_PIXELS = 1.5, 4_000_000
_CONTRAST = 10


def is_pdf(content: bytes) -> bool:
    return content[:1024].lstrip().startswith(b"%PDF-")


def read_pdf(content: bytes, source: str) -> Document:
    """Read a PDF, or raise an InputError."""
    import pypdfium2

    if len(content) > limits.PDF_BYTES:
        raise too_large(source, limits.PDF_BYTES)
    document, words = Document([]), 0
    try:
        check_pdf(content, source)
        with closing(pypdfium2.PdfDocument(content)) as file, np.errstate(all="ignore"):
            for number in range(len(file)):
                with closing(file[number]) as page:
                    document.pages.append(_read_page(page, document.unread))
                words += sum(len(line.words) for line in document.pages[-1].body)
                refuse_too_many(source, words)
    except InputError:
        raise
    except Exception as error:  # pikepdf and pypdfium2 each raise their own types.
        raise damaged(
            source, "a PDF", describe(error).replace("stream <_io.BytesIO", "").rpartition(">: ")[2]
        ) from error
    document.pages = [page for page in document.pages if page.body]
    return document


@dataclass(slots=True)
class _Run:
    """Adjacent characters on one baseline, in a frame in which they read from left to right."""

    characters: list[int]
    left: float
    right: float
    baseline: float
    height: float
    script: int = 0


def _read_page(page: Any, unplaced: set[str]) -> Page:
    import pypdfium2.raw as pdfium

    page.set_rotation(0)
    with closing(page.get_textpage()) as text_page:
        texts, boxes, runs, has_unknown_glyphs = _characters(text_page.raw, pdfium)
    frame = page.get_bbox()
    scale = min(_SCALE, math.sqrt(_MOST_PIXELS / max((frame[2] - frame[0]) * (frame[3] - frame[1]), 1)))
    with closing(page.render(scale=scale, grayscale=True)) as bitmap:
        pixels = np.array(bitmap.to_numpy(), dtype=np.int16).reshape(bitmap.height, -1)
    if has_unknown_glyphs:
        unplaced.add(unread("page with characters that the file does not identify", pixels.tobytes()))
    is_visible = _is_visible(boxes, pixels, frame, scale)
    graphics = Graphics(page, boxes[is_visible], pdfium)
    is_hidden, is_struck = (~is_visible).tolist(), graphics.strikes(boxes).tolist()
    lines: list[tuple[float, Line]] = []
    # Text in the page's main direction comes first, in reading order; turned text, such as an axis label, follows.
    for own in sorted(runs.values(), key=lambda own: -sum(len(run.characters) for run in own)):
        for row in _rows(own):
            lines.append((-row[0].baseline, Line(words=list(_words(row, texts, is_hidden, is_struck)))))
    pictures = [(-box[3], Line(words=[Cell(text, 0, 1)])) for box, text in graphics.placeholders()]
    return Page(
        list(_interleaved(lines, sorted(pictures, key=lambda own: own[0]))),
        baselines=[round(top) for top, _ in lines],
        graphics=digest(graphics.everything),
    )


def _interleaved(lines: Sequence[tuple[float, Line]], pictures: list[tuple[float, Line]]) -> Iterator[Line]:
    position = 0
    for top, line in lines:
        while position < len(pictures) and pictures[position][0] < top:
            yield pictures[position][1]
            position += 1
        yield line
    yield from (line for _, line in pictures[position:])


def _characters(text_page: Any, pdfium: Any) -> tuple[list[str], NDArray[np.float64], dict[int, list[_Run]], bool]:
    """Return each character's text and the box in which it leaves ink, and the runs by their angle in degrees."""
    texts, boxes, runs, has_unknown_glyphs = list[str](), list[Box](), defaultdict[int, list[_Run]](list), False
    rectangle, (x, y, left, right, bottom, top) = pdfium.FS_RECTF(), (ctypes.c_double() for _ in range(6))
    run, angle, cosine, sine = None, 0, 1.0, 0.0
    for index in range(pdfium.FPDFText_CountChars(text_page)):
        code = pdfium.FPDFText_GetUnicode(text_page, index)
        # PDFium reports a hyphen at the end of a line as 2.
        text = "-" if code in (2, 0xFFFE) else chr(code) if 0 < code <= 0x10FFFF else "\ufffd"
        is_unknown = text == "\ufffd" or pdfium.FPDFText_HasUnicodeMapError(text_page, index) == 1
        has_unknown_glyphs |= is_unknown and text != " "
        if text.isspace() or text in "\u00ad\u200b\ufeff":
            run = None
            continue
        pdfium.FPDFText_GetLooseCharBox(text_page, index, rectangle)
        pdfium.FPDFText_GetCharOrigin(text_page, index, x, y)
        box = rectangle.left, rectangle.bottom, rectangle.right, rectangle.top
        along, across = x.value * cosine + y.value * sine, y.value * cosine - x.value * sine
        if (
            run is None
            or abs(across - run.baseline) > 0.05 * run.height
            or not -1 < (along - run.right) / run.height < 0.15
        ):
            angle = round(-math.degrees(pdfium.FPDFText_GetCharAngle(text_page, index))) % 360
            # Slanted letters also report an angle.
            angle = 0 if min(angle, 360 - angle) < 25 else angle
            cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
            along, across = x.value * cosine + y.value * sine, y.value * cosine - x.value * sine
            height = box[3] - box[1] if abs(cosine) > abs(sine) else box[2] - box[0]
            runs[angle].append(run := _Run([], along, along, across, max(height, 0.1)))
        run.characters.append(len(texts))
        run.right = max(run.right, max(box[0] * cosine, box[2] * cosine) + max(box[1] * sine, box[3] * sine))
        texts.append(text.translate(SYMBOLS) if code >> 8 == 0xF0 else text)
        pdfium.FPDFText_GetCharBox(text_page, index, left, right, bottom, top)
        boxes.append((left.value, bottom.value, right.value, top.value))
    return texts, np.nan_to_num(np.array(boxes, dtype=float).reshape(-1, 4)), runs, has_unknown_glyphs


def _is_visible(boxes: NDArray[np.float64], pixels: NDArray[np.int16], frame: Box, scale: float) -> NDArray[np.bool_]:
    """Tell for each character whether the rendered page changes its shade within the character's box."""
    height, width = pixels.shape
    edges = np.zeros((height + 1, width + 1), dtype=bool)
    edges[1:, 1:-1] = np.abs(np.diff(pixels, axis=1)) > _CONTRAST
    edges[1:-1, 1:] |= np.abs(np.diff(pixels, axis=0)) > _CONTRAST
    sums = edges.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)
    left, right = (
        np.clip(np.floor((boxes[:, n] - frame[0]) * scale + pad), 0, width).astype(int) for n, pad in ((0, 0), (2, 0.5))
    )
    top, bottom = (
        np.clip(np.floor((frame[3] - boxes[:, n]) * scale + pad), 0, height).astype(int) for n, pad in ((3, 0), (1, 1))
    )
    right = np.minimum(np.maximum(right, left + 1), width)
    return np.asarray(sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left] > 0)


def _rows(runs: list[_Run]) -> list[list[_Run]]:
    """Group runs into lines from top to bottom. A run just above or below its neighbour is a super- or subscript."""
    for one, other in pairwise(runs):
        small, large = (one, other) if one.height < 0.95 * other.height and not one.script else (other, one)
        shift, gap = (small.baseline - large.baseline) / large.height, (other.left - one.right) / large.height
        is_smaller = small.height < 0.9 * large.height
        if (0.07 if is_smaller else 0.15) < abs(shift) < 0.6 and -0.2 < gap < (0.6 if is_smaller else 0.1):
            small.script, small.baseline, small.height = (1 if shift > 0 else -1), large.baseline, large.height
    rows: list[list[_Run]] = []
    for run in sorted(runs, key=lambda own: -own.baseline):
        if rows and rows[-1][0].baseline - run.baseline < 0.3 * min(run.height, rows[-1][0].height):
            rows[-1].append(run)
        else:
            rows.append([run])
    for row in rows:
        usual, count = Counter(round(run.baseline) for run in row).most_common(1)[0]
        for run in row:
            if count > 1 and abs(run.baseline - usual) > 0.22 * run.height:
                run.script = 1 if run.baseline > usual else -1
    return [sorted(row, key=lambda own: own.left) for row in rows]


def _words(
    row: Sequence[_Run], texts: Sequence[str], is_hidden: Sequence[bool], is_struck: Sequence[bool]
) -> Iterator[Cell]:
    """Join the runs that touch. Positions are in units of 5 points, which is about the width of a character."""
    word, before = Cell(""), row[0]
    for run in row:
        text = "".join(
            marks_of(raised=run.script > 0, lowered=run.script < 0, struck=is_struck[n], hidden=is_hidden[n]) + texts[n]
            if run.script or is_struck[n] or is_hidden[n]
            else texts[n]
            for n in run.characters
        )
        if word.text and abs(run.left - before.right) < 0.12 * run.height:
            word = Cell(word.text + text, word.left, round(run.right / 5, 1))
        else:
            yield from [word] if word.text else ()
            word = Cell(text, round(run.left / 5, 1), round(run.right / 5, 1))
        before = run
    yield word
