"""A figure as a list of shapes and labels, in points from its bottom left corner.

matplotlib spends most of its time on laying out ticks and text, and does so again for each file that it saves. Here it
draws once, and the SVG, the PNG and the picture in the PDF are all made from the record.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

Colour = tuple[float, ...]
"""Red, green, blue and opacity, from 0 to 1."""


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A filled or stroked path. A marker's path is repeated at each of its `places`.

    `clip` is the left, bottom, width and height of the visible area. `name` is the gid of the artist, if it has one.
    """

    path: Path
    stroke: Colour | None
    width: float
    fill: Colour | None = None
    dashes: tuple[float, ...] = ()
    cap: str = "butt"
    join: str = "miter"
    clip: tuple[float, ...] | None = None
    name: str = ""
    places: Any = None

    def segments(self, letters: Mapping[Any, str]) -> Iterator[tuple[str, str]]:
        """Yield each segment's letter, and its coordinates as text."""
        for points, code in self.path.iter_segments(remove_nans=False, simplify=False):
            yield letters[code], "" if code == Path.CLOSEPOLY else " ".join(map("{:.2f}".format, points.tolist()))


@dataclass(frozen=True)
class Label:
    """One line of text. `anchor` is the share of its length that lies before the point (x, y) on its baseline."""

    text: str
    x: float
    y: float
    anchor: float
    angle: float
    font: FontProperties
    colour: Colour

    @property
    def is_bold(self) -> bool:
        return self.font.get_weight() in ("bold", 700)

    def start(self, length: float) -> tuple[float, float]:
        """Return where the text begins if it has this length."""
        back, angle = self.anchor * length, math.radians(self.angle)
        return self.x - back * math.cos(angle), self.y - back * math.sin(angle)


@dataclass(frozen=True)
class Scene:
    width: float
    height: float
    items: list[Shape | Label]


def record(figure: Figure) -> Scene:
    """Draw the figure, and return what it drew."""
    figure.set_dpi(72)
    recorder = _Recorder(Scene(float(figure.bbox.width), float(figure.bbox.height), []))
    figure.draw(recorder)
    return recorder.scene


@functools.lru_cache(4096)
def text_size(text: str, font: FontProperties) -> tuple[float, float, float]:
    """Return the width, height and descent of the text in points. Figures share most of their labels."""
    return text_to_path.get_text_width_height_descent(text, font, False)


class _Recorder(RendererBase):
    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self.scene, self._names = scene, [""]

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self.scene.width, self.scene.height

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> tuple[float, float, float]:
        return text_size(s, prop.copy())

    def open_group(self, s: str, gid: Any = None) -> None:
        self._names.append(gid or self._names[-1])

    def close_group(self, s: str) -> None:
        self._names.pop()

    def _shape(self, gc: Any, path: Path, face: Any) -> Shape:
        fill = (
            None if face is None else (*face[:3], gc.get_alpha() if gc.get_forced_alpha() or len(face) < 4 else face[3])
        )
        stroke, dashes, clip = tuple(gc.get_rgb()), gc.get_dashes()[1], gc.get_clip_rectangle()
        return Shape(
            path=path,
            fill=fill if fill and fill[3] else None,
            stroke=stroke if stroke[3] and gc.get_linewidth() else None,
            width=gc.get_linewidth(),
            dashes=() if dashes is None else tuple(dashes),
            cap=gc.get_capstyle(),
            join=gc.get_joinstyle(),
            clip=None if clip is None else tuple(clip.bounds),
            name=self._names[-1],
        )

    def draw_path(self, gc: Any, path: Path, transform: Any, rgbFace: Any = None) -> None:
        # Only a line can be cut at the edge or thinned without changing how it looks.
        is_line, page = rgbFace is None, (0, 0, self.scene.width, self.scene.height)
        options = {"clip": page, "simplify": path.should_simplify} if is_line else {}
        shape = self._shape(gc, _cleaned(path, transform, **options), rgbFace)
        self.scene.items.extend([shape] if len(shape.path) and (shape.fill or shape.stroke) else [])

    def draw_markers(
        self, gc: Any, marker_path: Path, marker_trans: Any, path: Path, trans: Any, rgbFace: Any = None
    ) -> None:
        places = trans.transform(path.vertices)
        shape = self._shape(gc, _cleaned(marker_path, marker_trans), rgbFace)
        if len(shape.path) and (shape.fill or shape.stroke):
            self.scene.items.append(replace(shape, places=places[np.isfinite(places).all(axis=1)]))

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        # With its anchor, the text stays in place in a viewer whose font is a little wider or narrower.
        anchor = {"center": 0.5, "right": 1.0}.get(mtext.get_horizontalalignment(), 0.0) if mtext else 0.0
        font = prop.copy()
        label = Label(s, x, y, anchor, angle, font, tuple(gc.get_rgb()))
        x, y = label.start(-text_size(s, font)[0])
        self.scene.items.append(replace(label, x=x, y=y))


def _cleaned(path: Path, transform: Any, **options: Any) -> Path:
    """Return the path in points, without missing values and without the code that ends it."""
    clean: Any = path.cleaned(transform, remove_nans=True, curves=True, **options)
    return Path(clean.vertices[:-1], clean.codes[:-1] if len(clean.codes) > 1 else None)
