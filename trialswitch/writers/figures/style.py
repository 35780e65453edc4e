"""The look of the figures, and the fonts that their text needs."""

from __future__ import annotations

import functools
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.rcsetup import cycler

from trialswitch.errors import InputError, refusal
from trialswitch.messages import Message
from trialswitch.writers.library_log import logged_by

_BASE: dict[str, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "lines.linewidth": 1.3,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
# No style may make users' text mathematics, or the output differ from run to run.
_FIXED: dict[str, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.hinting": "none",
    "axes.unicode_minus": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
# Okabe and Ito's colours, which people with any common colour blindness can tell apart. Dashes do so on a grey printer.
_PALETTES = {
    "colour": ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"],
    "greyscale": ["#000000", "#595959", "#8c8c8c"],
}


@dataclass(frozen=True)
class Style:
    """The look of the figures. `settings` come from a style file, and `fonts` cover scripts that our fonts lack."""

    palette: str = "colour"
    settings: dict[str, Any] = field(default_factory=dict)
    fonts: tuple[str, ...] = ()

    @contextmanager
    def applied(self) -> Iterator[None]:
        own: dict[str, Any] = _BASE | {"axes.prop_cycle": cycler(color=_PALETTES[self.palette])} | self.settings
        # A generic family such as serif is spelt out as the style defines it, so that an SVG file names the fonts.
        families = [name for family in own["font.family"] for name in _installed(own.get(f"font.{family}")) or [family]]
        own["font.family"] = list(dict.fromkeys([*families, "DejaVu Sans", *self.fonts]))
        # From the defaults, so that a user's matplotlibrc changes nothing. Missing glyphs are reported elsewhere.
        with matplotlib.style.context(["default", own, _FIXED]), warnings.catch_warnings(action="ignore"):
            logging.getLogger("matplotlib.font_manager").addFilter(_is_not_about_weight)
            yield


def _installed(families: Sequence[str] | None) -> list[str]:
    return [name for name in families or () if name in font_manager.get_font_names()]


def _is_not_about_weight(record: logging.LogRecord) -> bool:
    """Filter out complaints about a font's weight, since a machine's font need not have a bold face."""
    return "font weight" not in record.getMessage()


def _unusable(path: Path, reason: object) -> InputError:
    return refusal(
        "FILE", path, Message(f"This is not a usable matplotlib style ({reason}).", advice="Correct the file.")
    )


def read_style(path: Path) -> dict[str, Any]:
    """Read a style file, and refuse a faulty line. matplotlib would skip it, and silently leave its setting out."""
    try:
        with logged_by("matplotlib", silence=True) as log:
            settings = dict(matplotlib.rc_params_from_file(path, fail_on_error=True, use_default_template=False))
    except (ValueError, OSError) as error:
        raise _unusable(path, error) from None
    if log:
        problem = " ".join(log[0].split()).partition(" You probably")[0]
        raise _unusable(path, problem)
    return {str(key): value for key, value in settings.items()}


@functools.cache
def machine_fonts(characters: frozenset[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the machine's font families that have the characters, and the characters that no font has."""
    missing, families = set(characters), []
    for path in sorted(font_manager.findSystemFonts(), key=lambda path: ("bold" in path.lower(), path)):
        try:
            font = FT2Font(path)
            found = (
                {character for character in missing if font.get_char_index(ord(character))} if font.scalable else set()
            )
            if found:
                font_manager.fontManager.addfont(path)
        except (OSError, RuntimeError, ValueError):
            continue
        families += [font.family_name] * bool(found)
        if not (missing := missing - found):
            break
    return tuple(families), tuple(sorted(missing))
