"""Sort what a PDF page draws into borders and shading, lines that strike text through, and pictures."""

from __future__ import annotations

import ctypes
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trialswitch import limits
from trialswitch.qc.printed.text import digest, picture, unread

Box = tuple[float, float, float, float]
"""Left, bottom, right and top, in points."""

_THIN = 2.5
_LINK, _POPUP = 2, 16


class _Path(NamedTuple):
    points: NDArray[np.float64]
    box: Box
    look: tuple[int, ...]
    is_upright: bool
    is_white: bool


class Graphics:
    """`letters` are the boxes of the visible characters, and `everything` describes all that is drawn."""

    def __init__(self, page: Any, letters: NDArray[np.float64], pdfium: Any) -> None:
        self._pdfium, self._letters = pdfium, letters
        self._paths, self._others = list[_Path](), list[tuple[Box, str]]()
        self._page = page
        self._walk(page.raw, pdfium.FPDFPage_CountObjects, pdfium.FPDFPage_GetObject, np.eye(3), 0)
        self._annotations()
        self.everything = [(np.round(own.points).tolist(), own.look) for own in self._paths if not own.is_white]

    def _walk(self, parent: Any, count: Any, get: Any, outer: NDArray[np.float64], depth: int) -> None:
        pdfium, own = self._pdfium, self._pdfium.FS_MATRIX()
        for item in (get(parent, index) for index in range(count(parent) if depth <= limits.NESTING else 0)):
            if (kind := pdfium.FPDFPageObj_GetType(item)) == pdfium.FPDF_PAGEOBJ_TEXT:
                continue
            pdfium.FPDFPageObj_GetMatrix(item, own)
            matrix = np.array([[own.a, own.b, 0], [own.c, own.d, 0], [own.e, own.f, 1]]) @ outer
            if kind == pdfium.FPDF_PAGEOBJ_FORM:
                self._walk(item, pdfium.FPDFFormObj_CountObjects, pdfium.FPDFFormObj_GetObject, matrix, depth + 1)
            elif kind == pdfium.FPDF_PAGEOBJ_PATH:
                self._path(item, matrix)
            elif kind == pdfium.FPDF_PAGEOBJ_IMAGE:
                box = _box(np.array([[0, 0, 1], [0, 1, 1], [1, 0, 1], [1, 1, 1]]) @ matrix)
                turn = np.sign(np.round(matrix[:2, :2], 2)).astype(int).tolist()
                self._others.append((box, picture("picture", *self._pixels(item, box), turn)))
            else:
                self._others.append(((0, 0, 0, 0), picture("shaded area")))

    def _pixels(self, item: Any, box: Box) -> list[bytes]:
        """Return an image's own pixels, and those that it has on the page, where its mask applies."""
        import pypdfium2

        bitmaps = [self._pdfium.FPDFImageObj_GetBitmap(item)]
        if (box[2] - box[0] + 1) * (box[3] - box[1] + 1) < limits.PICTURE_PIXELS / 10:
            bitmaps.append(self._pdfium.FPDFImageObj_GetRenderedBitmap(self._page.pdf.raw, self._page.raw, item))
        return [pypdfium2.PdfBitmap.from_raw(own).to_numpy().tobytes() for own in bitmaps if own]

    def _path(self, item: Any, matrix: NDArray[np.float64]) -> None:
        pdfium, x, y, points, moves = self._pdfium, ctypes.c_float(), ctypes.c_float(), [], []
        for index in range(pdfium.FPDFPath_CountSegments(item)):
            segment = pdfium.FPDFPath_GetPathSegment(item, index)
            pdfium.FPDFPathSegment_GetPoint(segment, x, y)
            points.append((x.value, y.value, 1))
            moves += [index] if pdfium.FPDFPathSegment_GetType(segment) == pdfium.FPDF_SEGMENT_MOVETO else []
        fills, strokes, look = ctypes.c_int(), ctypes.c_int(), list[int]()
        pdfium.FPDFPath_GetDrawMode(item, fills, strokes)
        for is_used, get in ((fills, pdfium.FPDFPageObj_GetFillColor), (strokes, pdfium.FPDFPageObj_GetStrokeColor)):
            colour = [ctypes.c_uint() for _ in range(4)]
            look += [part.value for part in colour] if is_used.value and get(item, *colour) else []
        is_white = all(part == 255 for part in look)
        look.append(pdfium.FPDFPageObj_GetDashCount(item))
        placed = np.nan_to_num(np.array(points, dtype=float).reshape(-1, 3) @ matrix)[:, :2]
        for part in np.split(placed, moves[1:]):
            if len(part) > 1:
                box = _box(part)
                on_corners = np.isclose(part[:, 0, None], box[::2], atol=0.1).any(1) & np.isclose(
                    part[:, 1, None], box[1::2], atol=0.1
                ).any(1)
                is_thin = min(box[2] - box[0], box[3] - box[1]) <= _THIN and len(part) <= 6
                self._paths.append(
                    _Path(
                        part, box, tuple(look), is_thin or (len(part) in (4, 5, 6) and bool(on_corners.all())), is_white
                    )
                )

    def _annotations(self) -> None:
        pdfium, page, rectangle = self._pdfium, self._page, self._pdfium.FS_RECTF()
        for index in range(pdfium.FPDFPage_GetAnnotCount(page.raw)):
            own = pdfium.FPDFPage_GetAnnot(page.raw, index)
            if own and (kind := pdfium.FPDFAnnot_GetSubtype(own)) not in (_LINK, _POPUP):
                pdfium.FPDFAnnot_GetRect(own, rectangle)
                box = rectangle.left, rectangle.bottom, rectangle.right, rectangle.top
                texts = [
                    _string(pdfium, pdfium.FPDFAnnot_GetStringValue, own, key)
                    for key in (b"Contents", b"V", b"AS", b"Name")
                ]
                appearance = _string(pdfium, pdfium.FPDFAnnot_GetAP, own, 0)
                self._others.append(
                    (box, unread("annotation or form field", kind, np.round(box).tolist(), *texts, appearance))
                )
            pdfium.FPDFPage_CloseAnnot(own)

    def strikes(self, boxes: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell for each character whether a horizontal line runs through it."""
        struck = np.zeros(len(boxes), dtype=bool)
        for path in self._paths:
            left, bottom, right, top = path.box
            if path.is_upright and not path.is_white and top - bottom <= _THIN < right - left:
                share = ((bottom + top) / 2 - boxes[:, 1]) / np.maximum(boxes[:, 3] - boxes[:, 1], 0.1)
                middles = (boxes[:, 0] + boxes[:, 2]) / 2
                crossed = (
                    (share > 0.25)
                    & (share < 0.8)
                    & (middles > left)
                    & (middles < right)
                    & (boxes[:, 3] - boxes[:, 1] > 3)
                )
                # An underline crosses only the letters that reach below the line.
                is_near = (np.abs(boxes[:, 1] + boxes[:, 3] - bottom - top) < 12) & (middles > left) & (middles < right)
                struck |= crossed if 2 * crossed.sum() > is_near.sum() else False
        return struck

    def placeholders(self) -> list[tuple[Box, str]]:
        """Return the pictures, drawings and annotations, with their places."""
        drawn = sorted(self._drawn(), key=lambda own: -own.box[3])
        bands: list[list[float]] = []
        for path in drawn:
            if bands and path.box[3] >= bands[-1][0] - _THIN:
                bands[-1][0] = min(bands[-1][0], path.box[1])
            else:
                bands.append([path.box[1], path.box[3]])
        return [
            *self._others,
            *(((0, bottom, 0, top), picture("drawing", *self._within(bottom, top))) for bottom, top in bands),
        ]

    def _within(self, bottom: float, top: float) -> Iterator[str]:
        """Describe the paths in a band of the page, relative to its top, so that the band may move to another page."""
        for path in self._paths:
            if bottom - 0.1 <= path.box[1] and path.box[3] <= top + 0.1 and not path.is_white:
                yield digest(np.floor((path.points - (0, top)) * 4 + 0.37).astype(np.int64).tobytes(), path.look)

    def _drawn(self) -> Iterator[_Path]:
        """Yield the paths that belong to pictures. Borders run between lines of text, and shading lies behind it."""
        letters, areas, shades = self._letters, list[_Path](), set[tuple[int, ...]]()
        middles = (letters[:, 1] + letters[:, 3]) / 2
        extents = Counter((round(own.box[0]), round(own.box[2])) for own in self._paths)
        for path in (own for own in self._paths if not own.is_white):
            left, bottom, right, top = path.box
            if not path.is_upright:
                yield path
            elif right - left > _THIN:
                is_level = np.abs(middles - (bottom + top) / 2) < max((top - bottom) / 2, 2)
                has_text = (is_level & (letters[:, 2] > left) & (letters[:, 0] < right)).any()
                if top - bottom > _THIN:
                    areas.append(path)
                    shades |= {path.look} if has_text else set()
                elif is_level.sum() > 2 and not has_text and extents[round(left), round(right)] == 1:
                    yield path
        # An empty cell is shaded like the cells that have text.
        yield from (path for path in areas if path.look not in shades)


def _box(points: NDArray[np.float64]) -> Box:
    (left, bottom), (right, top) = points[:, :2].min(0).tolist(), points[:, :2].max(0).tolist()
    return left, bottom, right, top


def _string(pdfium: Any, get: Any, annotation: Any, key: bytes | int) -> bytes:
    size = get(annotation, key, None, 0)
    buffer = ctypes.create_string_buffer(size)
    get(annotation, key, ctypes.cast(buffer, ctypes.POINTER(pdfium.FPDF_WCHAR)), size)
    return buffer.raw
