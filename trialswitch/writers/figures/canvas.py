"""A figure laid out in inches. Measuring text from the font is far quicker than letting matplotlib try layouts."""

from __future__ import annotations

import functools
import itertools
import math
import unicodedata
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D

from trialswitch.writers.text import printable

DASHES: tuple[Any, ...] = ("-", (0, (4.5, 1.5)), (0, (1, 1.3)), (0, (5, 1.3, 1, 1.3)))
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 0}
_HANDLE = 0.38


@functools.cache
def advance(font_file: str, character: str) -> float:
    """Return the width of a character in ems."""
    font = _font(font_file)
    if not font.get_char_index(ord(character)):
        return 1.0 if unicodedata.east_asian_width(character) in "WF" else 0.65
    return float(font.load_char(ord(character)).linearHoriAdvance) / 65536 / 100


@functools.cache
def _font(font_file: str) -> FT2Font:
    font = FT2Font(font_file)
    font.set_size(100, 72)
    return font


class Canvas:
    """A figure with positions in inches from its top left. `open` fixes the height once the text is measured."""

    def __init__(self, width: float) -> None:
        settings = matplotlib.rcParams
        self.width, self._em = width, float(settings["font.size"]) / 72
        self.line = 1.2 * self._em
        self.colours: list[Any] = settings["axes.prop_cycle"].by_key().get("color", ["black"])
        self._font_file = str(font_manager.findfont(font_manager.FontProperties()))

    def open(self, height: float) -> None:
        self.height, self.figure = height, Figure((self.width, height))

    def colour(self, place: int) -> Any:
        return self.colours[place % len(self.colours)]

    def measure(self, text: str, *, bold: bool = False) -> float:
        widths = (sum(advance(self._font_file, character) for character in line) for line in text.split("\n"))
        return max(widths) * self._em * (1.1 if bold else 1.01)

    def wrap(self, text: str, width: float, most: int = 3, *, bold: bool = False) -> str:
        """Break text into at most `most` lines of this width, and cut the rest with an ellipsis."""
        lines = [""]
        for word in printable(text).replace("\n", " ").split(" "):
            joined = f"{lines[-1]} {word}" if lines[-1] else word
            if self.measure(joined, bold=bold) <= width:
                lines[-1] = joined
                continue
            lines += [""] * bool(lines[-1])
            for character in word:
                lines += [""] * (self.measure(lines[-1] + character, bold=bold) > width and bool(lines[-1]))
                lines[-1] += character
            if len(lines) > most:
                break
        return "\n".join(lines if len(lines) <= most else [*lines[: most - 1], lines[most - 1][:-2] + " …"])

    def tall(self, text: str) -> float:
        return self.line * (text.count("\n") + 1) if text else 0.0

    def text(self, x: float, y: float, text: str, align: str = "left", **look: Any) -> None:
        """Draw text, with the top of its first line at `y`."""
        for place, line in enumerate(printable(text).split("\n")):
            if line:
                base = 1 - (y + place * self.line + 0.92 * self._em) / self.height
                self.figure.text(x / self.width, base, line, ha=align, va="baseline", **look)

    def rule(self, xs: Sequence[float], y: float, **look: Any) -> None:
        self.figure.add_artist(Line2D([x / self.width for x in xs], [1 - y / self.height] * len(xs), **look))

    def axes(self, left: float, top: float, right: float, bottom: float) -> Axes:
        box = left / self.width, 1 - bottom / self.height, (right - left) / self.width, (bottom - top) / self.height
        return self.figure.add_axes(box)

    def key(self, x: float, y: float, label: str, look: dict[str, Any]) -> None:
        """Draw one entry of a legend."""
        xs = [x + 0.15] if look.get("linestyle") == "none" else [x, x + _HANDLE - 0.08]
        self.rule(xs, y + self.line / 2, **{name: value for name, value in look.items() if name != "drawstyle"})
        self.text(x + _HANDLE, y, label)

    def flow(self, labels: Sequence[str], left: float) -> tuple[list[tuple[float, float, str]], float]:
        """Place a legend's entries side by side as far as they fit. Return their positions and total height."""
        places, x, y, tallest = [], left, 0.0, 0.0
        for label in (self.wrap(label, self.width - left - _HANDLE, 2) for label in labels):
            needed = _HANDLE + self.measure(label)
            if x > left and x + needed > self.width:
                x, y, tallest = left, y + tallest, 0.0
            places.append((x, y, label))
            x, tallest = x + needed + 0.2, max(tallest, self.tall(label) or self.line)
        return places, y + tallest


def plain_log_axis(axis: Any, low: float, high: float, most: int = 9) -> None:
    """Label a logarithmic axis with round, ordinary numbers, since powers of ten would need mathematical text."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in (
        (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9),
        (1, 1.2, 1.5, 2, 3, 4, 6, 8),
        (1, 1.5, 2, 3, 5, 7),
        (1, 2, 5),
        (1, 3),
        (1,),
    ):
        ticks = [tick for power in powers for m in multiples if low <= (tick := m * 10.0**power) <= high]
        if all(math.log(b / a) >= math.log(high / low) / (most + 1) for a, b in itertools.pairwise(ticks)):
            break
    axis.set_major_locator(ticker.FixedLocator(ticks, nbins=most) if len(ticks) > 1 else ticker.MaxNLocator(4))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())
