"""Write a scene as PNG, with matplotlib's rasteriser."""

from __future__ import annotations

import functools
import io
import math
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from trialswitch.writers.figures.scene import Colour, Label, Scene, Shape, text_size

# matplotlib gives this class no type annotations.
_Renderer: Any = RendererAgg


def as_png(scene: Scene, dpi: int) -> bytes:
    renderer, scale = _Renderer(round(scene.width * dpi / 72), round(scene.height * dpi / 72), dpi), dpi / 72
    for item in scene.items:
        if isinstance(item, Shape):
            _draw_shape(renderer, item, Affine2D().scale(scale))
        else:
            _draw_label(renderer, item, dpi)
    buffer = io.BytesIO()
    picture = Image.fromarray(np.asarray(renderer.buffer_rgba()))
    picture.save(buffer, "png", dpi=(dpi, dpi), compress_level=1)
    return buffer.getvalue()


def _draw_shape(renderer: Any, shape: Shape, to_pixels: Affine2D) -> None:
    gc = renderer.new_gc()
    gc.set_foreground(shape.stroke or (0, 0, 0, 0), isRGBA=True)
    gc.set_linewidth(shape.width if shape.stroke else 0)
    gc.set_dashes(0, shape.dashes or None)
    gc.set_capstyle(shape.cap)
    gc.set_joinstyle(shape.join)
    if shape.clip:
        gc.set_clip_rectangle(Bbox.from_bounds(*shape.clip).transformed(to_pixels))
    if shape.places is None:
        renderer.draw_path(gc, shape.path, to_pixels, shape.fill)
    else:
        renderer.draw_markers(gc, shape.path, to_pixels, Path(shape.places), to_pixels, shape.fill)


def _draw_label(renderer: Any, label: Label, dpi: int) -> None:
    stamp, left, bottom = _stamp(label.text, label.font, label.angle, label.colour, dpi)
    x, y = label.start(text_size(label.text, label.font)[0])
    renderer.draw_image(renderer.new_gc(), round(x * dpi / 72) + left, round(y * dpi / 72) + bottom, stamp)


@functools.lru_cache(512)
def _stamp(text: str, font: FontProperties, angle: float, colour: Colour, dpi: int) -> tuple[Any, int, int]:
    """Return the text's pixels, and their offset from its start. Figures share most of their labels."""
    length, margin = text_size(text, font)[0] * dpi / 72, font.get_size_in_points() * dpi / 72
    (left, right), (bottom, top) = (
        (math.floor(min(end, 0) - margin), math.ceil(max(end, 0) + margin))
        for end in (length * math.cos(math.radians(angle)), length * math.sin(math.radians(angle)))
    )
    renderer = _Renderer(right - left, top - bottom, dpi)
    gc = renderer.new_gc()
    gc.set_foreground(colour, isRGBA=True)
    renderer.draw_text(gc, -left, top, text, font, angle)
    return np.asarray(renderer.buffer_rgba())[::-1].copy(), left, bottom
