"""Draw scenes straight into a PDF, which is many times faster than having WeasyPrint read them as SVG.

WeasyPrint lays the page out with a placeholder of the figure's size. The placeholder is a tiny image whose pixels
name the scene, and the drawing then takes that image's place in the file.
"""

from __future__ import annotations

import base64
import functools
import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pikepdf
from matplotlib.ft2font import FT2Font
from matplotlib.path import Path
from pikepdf import Array, Dictionary, Name
from PIL import Image

from trialswitch.writers.figures.as_svg import frame
from trialswitch.writers.figures.canvas import advance
from trialswitch.writers.figures.scene import Colour, Label, Scene, Shape
from trialswitch.writers.text import FONTS, coverage, font_path

_FAMILY, _TAG, _TAG_LENGTH = "STIXGeneral", b"trialswitch ", 18
_PLACEHOLDER = {"/Width": _TAG_LENGTH, "/Height": 1, "/Filter": Name.FlateDecode}
_LETTERS = {Path.MOVETO: "m", Path.LINETO: "l", Path.CURVE4: "c", Path.CLOSEPOLY: "h"}
_CAPS, _JOINS = ("butt", "round", "projecting"), ("miter", "round", "bevel")


def can_draw(scene: Scene) -> bool:
    """Tell whether all text is in the report's own font. Other fonts and scripts need WeasyPrint to shape them."""
    return all(
        (item.font.get_family()[0], item.font.get_style()) == (_FAMILY, "normal")
        and coverage(_FAMILY).issuperset(map(ord, item.text))
        if isinstance(item, Label)
        # PDF has no quadratic curves, which only a style with path effects would draw.
        else Path.CURVE3 not in np.asarray(item.path.codes)
        for item in scene.items
    )


def placeholder(scene: Scene, number: int) -> bytes:
    """Return an SVG file that holds the place of the scene with this number."""
    Image.frombytes("L", (_TAG_LENGTH, 1), b"%b%06d" % (_TAG, number)).save(buffer := io.BytesIO(), "png")
    return frame(
        scene,
        f'<image width="{scene.width:.2f}" height="{scene.height:.2f}" preserveAspectRatio="none" '
        f'xlink:href="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"/>',
    )


def fill_placeholders(pdf: pikepdf.Pdf, scenes: Sequence[Scene]) -> None:
    """Replace each placeholder in the PDF by the drawing of its scene."""
    painter, streams = _Painter(), [own for own in pdf.objects if isinstance(own, pikepdf.Stream)]
    resources = pdf.make_indirect(Dictionary())
    for image in streams:
        if all(image.get(key) == value for key, value in _PLACEHOLDER.items()):
            tag, _, number = image.read_bytes().partition(_TAG)
            if not tag:
                scene = scenes[int(number)]
                image.stream_dict = Dictionary(
                    Type=Name.XObject,
                    Subtype=Name.Form,
                    BBox=[0, 0, scene.width, scene.height],
                    Resources=resources,
                )
                # An image fills the unit square.
                image.Matrix = pikepdf.Object.parse(b"[%.10f 0 0 %.10f 0 0]" % (1 / scene.width, 1 / scene.height))
                image.write("\n".join(painter.draw(scene)).encode())
    resources.ExtGState = Dictionary(
        {f"/A{place}": Dictionary(ca=fill, CA=stroke) for (fill, stroke), place in painter.opacities.items()}
    )
    resources.Font = Dictionary({f"/{weight}": _font(pdf, weight, own) for weight, own in painter.characters.items()})


@functools.cache
def _face(weight: str) -> FT2Font:
    return FT2Font(str(font_path(FONTS[_FAMILY, weight])))


@functools.cache
def glyph(weight: str, character: str) -> tuple[int, int]:
    """Return the character's number in the font, and its width in thousandths of the font size."""
    width = advance(str(font_path(FONTS[_FAMILY, weight])), character)
    return _face(weight).get_char_index(ord(character)), round(1000 * width)


def _font(pdf: pikepdf.Pdf, weight: str, characters: set[str]) -> Any:
    """Return the font, embedded whole, with a map to Unicode by which a viewer can search the figures."""
    face, program = _face(weight), font_path(FONTS[_FAMILY, weight]).read_bytes()
    name, glyphs = (
        Name(f"/{_FAMILY}{'-Bold' * (weight == 'bold')}"),
        {glyph(weight, own): own for own in sorted(characters)},
    )
    files = (own.FontFile2 for own in pdf.objects if isinstance(own, Dictionary) and "/FontFile2" in own)
    file = next((own for own in files if own.read_bytes() == program), None)
    descriptor = Dictionary(
        Type=Name.FontDescriptor,
        FontName=name,
        Flags=4,
        FontBBox=list(face.bbox),
        ItalicAngle=0,
        Ascent=750,
        Descent=-250,
        CapHeight=662,
        StemV=80,
        FontFile2=pdf.make_stream(program, Length1=len(program)) if file is None else file,
    )
    descendant = Dictionary(
        Type=Name.Font,
        Subtype=Name.CIDFontType2,
        BaseFont=name,
        CIDSystemInfo=Dictionary(Registry="Adobe", Ordering="Identity", Supplement=0),
        CIDToGIDMap=Name.Identity,
        W=Array([part for number, width in glyphs for part in (number, [width])]),
        FontDescriptor=pdf.make_indirect(descriptor),
    )
    to_unicode = (
        "/CIDInit /ProcSet findresource begin\n12 dict begin\nbegincmap\n"
        "/CIDSystemInfo << /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def\n"
        "/CMapName /Adobe-Identity-UCS def\n/CMapType 2 def\n1 begincodespacerange\n<0000> <ffff>\nendcodespacerange\n"
        + "".join(
            f"1 beginbfchar\n<{number:04x}> <{own.encode('utf-16-be').hex()}>\nendbfchar\n"
            for (number, _), own in glyphs.items()
        )
        + "endcmap\nCMapName currentdict /CMap defineresource pop\nend\nend"
    )
    font = Dictionary(
        Type=Name.Font,
        Subtype=Name.Type0,
        BaseFont=name,
        Encoding=Name("/Identity-H"),
        DescendantFonts=[pdf.make_indirect(descendant)],
        ToUnicode=pdf.make_stream(to_unicode.encode()),
    )
    return pdf.make_indirect(font)


class _Painter:
    """Writes PDF operators, and notes the characters and opacities that they use."""

    def __init__(self) -> None:
        self.characters: dict[str, set[str]] = {}
        self.opacities: dict[tuple[float, float], int] = {}

    def draw(self, scene: Scene) -> Iterator[str]:
        for item in scene.items:
            yield f"q {' '.join(self._shape(item) if isinstance(item, Shape) else self._label(item))} Q"

    def _colours(self, fill: Colour | None, stroke: Colour | None) -> Iterator[str]:
        for colour, operator in ((fill, "rg"), (stroke, "RG")):
            yield "{:.3f} {:.3f} {:.3f} ".format(*colour) + operator if colour else ""
        opacities = (float(fill[3]) if fill else 1.0, float(stroke[3]) if stroke else 1.0)
        yield f"/A{self.opacities.setdefault(opacities, len(self.opacities))} gs" if min(opacities) < 1 else ""

    def _shape(self, shape: Shape) -> Iterator[str]:
        yield from self._colours(shape.fill, shape.stroke)
        yield "{:.2f} {:.2f} {:.2f} {:.2f} re W n".format(*shape.clip) if shape.clip else ""
        dashes = " ".join(f"{length:.2f}" for length in shape.dashes)
        yield f"{shape.width:.2f} w {_CAPS.index(shape.cap)} J {_JOINS.index(shape.join)} j [{dashes}] 0 d"
        outline = " ".join(f"{points} {letter}" for letter, points in shape.segments(_LETTERS))
        outline += " B" if shape.fill and shape.stroke else " f" if shape.fill else " S"
        if shape.places is None:
            yield outline
        else:
            yield from (f"q 1 0 0 1 {x:.2f} {y:.2f} cm {outline} Q" for x, y in shape.places.tolist())

    def _label(self, label: Label) -> Iterator[str]:
        weight, size = "bold" if label.is_bold else "normal", label.font.get_size_in_points()
        self.characters.setdefault(weight, set()).update(label.text)
        glyphs = [glyph(weight, character) for character in label.text]
        x, y = label.start(sum(width for _, width in glyphs) * size / 1000)
        cos, sin = math.cos(math.radians(label.angle)), math.sin(math.radians(label.angle))
        yield from self._colours(label.colour, None)
        yield f"BT /{weight} {size:g} Tf {cos:.4f} {sin:.4f} {-sin:.4f} {cos:.4f} {x:.2f} {y:.2f} Tm"
        yield f"[<{''.join(f'{number:04x}' for number, _ in glyphs)}>] TJ ET"
