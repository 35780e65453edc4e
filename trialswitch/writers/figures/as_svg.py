"""Write a scene as SVG, with its text as text."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from xml.sax.saxutils import escape, quoteattr

from matplotlib.colors import to_hex
from matplotlib.path import Path

from trialswitch.writers.figures.scene import Colour, Label, Scene, Shape
from trialswitch.writers.text import printable

_LETTERS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C", Path.CLOSEPOLY: "Z"}
_ANCHORS = {0.0: "start", 0.5: "middle", 1.0: "end"}


def frame(scene: Scene, content: str) -> bytes:
    """Return an SVG file of the scene's size with this content."""
    width, height = f"{scene.width:.2f}", f"{scene.height:.2f}"
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" role="img" '
        f'width="{width}pt" height="{height}pt" viewBox="0 0 {width} {height}">\n{content}\n</svg>\n'
    ).encode()


def as_svg(scene: Scene) -> bytes:
    clips = {
        clip: f"clip{number}"
        for number, clip in enumerate({own.clip: 0 for own in scene.items if isinstance(own, Shape) and own.clip})
    }
    rectangles = (
        '<clipPath id="{}"><rect x="{:.2f}" y="{:.2f}" width="{:.2f}" height="{:.2f}"/></clipPath>'.format(name, *clip)
        for clip, name in clips.items()
    )
    # WeasyPrint 68 draws nothing if a clipping path stands outside <defs>.
    parts = ["<defs>", *rectangles, "</defs>"]
    # SVG counts from the top.
    flip = f'transform="matrix(1 0 0 -1 0 {scene.height:.2f})"'
    for name, items in itertools.groupby(enumerate(scene.items), lambda item: getattr(item[1], "name", None)):
        if name is None:
            parts += [_label(own, scene.height) for _, own in items if isinstance(own, Label)]
        else:
            shapes = (_shape(own, number, clips.get(own.clip or ())) for number, own in items if isinstance(own, Shape))
            parts += [f'<g id="{name}" {flip}>' if name.startswith("series") else f"<g {flip}>", *shapes, "</g>"]
    return frame(scene, "\n".join(parts))


def _paint(name: str, colour: Colour | None) -> str:
    if colour is None:
        return f'{name}="none"'
    red, green, blue, opacity = colour
    return f'{name}="{to_hex((red, green, blue))}"' + f' {name}-opacity="{opacity:.3g}"' * bool(opacity < 1)


def _look(shape: Shape) -> Iterator[str]:
    yield _paint("fill", shape.fill)
    if shape.stroke:
        yield f'{_paint("stroke", shape.stroke)} stroke-width="{shape.width:.3g}" stroke-linejoin="{shape.join}"'
        yield f'stroke-linecap="{shape.cap.replace("projecting", "square")}"'
        if shape.dashes:
            yield f'stroke-dasharray="{" ".join(f"{length:.3g}" for length in shape.dashes)}"'


def _shape(shape: Shape, number: int, clip: str | None) -> str:
    look = " ".join(_look(shape)) + f' clip-path="url(#{clip})"' * bool(clip)
    outline = "".join(letter + points for letter, points in shape.segments(_LETTERS))
    if shape.places is None:
        return f'<path d="{outline}" {look}/>'
    uses = "".join(f'<use xlink:href="#mark{number}" x="{x:.2f}" y="{y:.2f}"/>' for x, y in shape.places.tolist())
    return f'<defs><path id="mark{number}" d="{outline}"/></defs><g {look}>{uses}</g>'


def _label(label: Label, height: float) -> str:
    font, x, y = label.font, f"{label.x:.2f}", f"{height - label.y:.2f}"
    generic = ("serif", "sans-serif", "monospace", "cursive", "fantasy")
    families = ", ".join(name if name in generic else f"'{name}'" for name in font.get_family())
    return (
        f'<text x="{x}" y="{y}" text-anchor="{_ANCHORS[label.anchor]}" {_paint("fill", label.colour)} '
        f'font-family={quoteattr(families)} font-size="{font.get_size_in_points():g}"'
        + f' font-weight="{font.get_weight()}"' * (font.get_weight() != "normal")
        + f' font-style="{font.get_style()}"' * (font.get_style() != "normal")
        + f' transform="rotate({-label.angle:g} {x} {y})"' * bool(label.angle)
        + f">{escape(printable(label.text))}</text>"
    )
