"""HTML from the Jinja2 templates: the page for review, and what the PDF is laid out from."""

from __future__ import annotations

import base64
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup

from trialswitch.errors import describe, refusal, suggestion
from trialswitch.files import file_sha256
from trialswitch.report.elements import Figure, Report, Table, text_of
from trialswitch.writers import layout
from trialswitch.writers.text import FONTS, font_path, printable

if TYPE_CHECKING:
    from trialswitch.writers.figures.drawing import Drawing


def _finalise(value: Any) -> Any:
    return printable(value) if type(value) is str else value


class Templates:
    """The built-in templates, behind a sponsor's folder if there is one. `default/NAME` is always the built-in one."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        built_in = jinja2.PackageLoader("trialswitch_templates", "")
        loaders = [jinja2.PrefixLoader({"default": built_in}), built_in]
        self.overrides: dict[str, str] = {}
        self._environment = SandboxedEnvironment(
            loader=jinja2.ChoiceLoader([jinja2.FileSystemLoader(folder, "utf-8-sig"), *loaders] if folder else loaders),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            finalize=_finalise,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._environment.filters["text"] = text_of
        self._environment.tests["figure"] = lambda output: isinstance(output, Figure)
        self._environment.filters |= {"within": layout.within_section, "blocks": layout.blocks}
        self._environment.tests |= {"short": layout.is_short, "together": layout.stays_together}
        self._environment.globals |= {
            "abreast": layout.abreast,
            "margin_widths": layout.margin_widths,
            "margin_lines": layout.margin_lines,
        }
        if folder is not None:
            self._check(folder, [name for name in built_in.list_templates() if name.endswith((".html", ".css"))])

    def _check(self, folder: Path, known: list[str]) -> None:
        self.overrides = {path.name: file_sha256(path) for path in sorted(folder.glob("*")) if path.is_file()}
        if not set(known) & set(self.overrides):
            raise refusal("FILE", folder, f"The folder is missing or overrides no template. {suggestion('', known)}")
        with self._errors():
            for name in set(known) & set(self.overrides):
                self._environment.get_template(name)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.folder is None:
                raise
            source, line = getattr(error, "filename", None) or self.folder, getattr(error, "lineno", None)
            raise refusal("FILE", source, f"A template fails ({describe(error)}). Correct it.", line) from error

    def page(self, report: Report, drawings: Mapping[int, Drawing], *, paged: bool, alone: bool = False) -> str:
        """`drawings` are by their figure's `id`. `alone` leaves out all but the outputs."""
        numbers = itertools.count()

        def inline(figure: Figure) -> Markup:
            drawing = drawings[id(figure)]
            if paged:
                # As an image, its thousands of elements need no styles of the page's.
                source = base64.b64encode(_flattened(drawing.svg)).decode()
                return Markup('<img alt="{}" src="data:image/svg+xml;base64,{}">').format(figure.title_line, source)
            svg, values = _inline(drawing.svg, next(numbers)), None if report.mock else drawing.values
            return Markup('<div data-values="{}">{}</div>').format(json.dumps(values), svg) if values else svg

        context = {
            "figures": {place: inline(own) for place, own in enumerate(report.outputs) if isinstance(own, Figure)},
            "summary": inline(report.summary) if report.summary and not alone else "",
            "fonts": "" if paged else _font_faces(),
            "explorers": [] if paged else [(own, inline(own), drawings[id(own)].colours) for own in report.explorers],
        }
        with self._errors():
            return self._environment.get_template("report.html").render(
                context, report=report, paged=paged, alone=alone
            )

    def table(self, table: Table) -> str:
        return self._environment.get_template("table.html").render(output=table, anchor="", paged=False)


def _font_faces() -> Markup:
    """The figures are laid out for this font, and a wider one would run into their lines."""
    return Markup("\n").join(
        Markup("@font-face {{ font-family: STIXGeneral; font-weight: {}; src: url(data:font/ttf;base64,{}) }}").format(
            weight, base64.b64encode(font_path(FONTS["STIXGeneral", weight]).read_bytes()).decode()
        )
        for weight in ("normal", "bold")
    )


def _flattened(svg: bytes) -> bytes:
    """Without the groups that only give a name. They are half of its elements, and each takes time to draw."""
    plain: list[bool] = []

    def kept(tag: re.Match[bytes]) -> bytes:
        if tag[0] == b"</g>":
            return b"" if plain.pop() else tag[0]
        plain.append(re.fullmatch(rb'<g( id="[^"]*")?>', tag[0]) is not None)
        return b"" if plain[-1] else tag[0]

    return re.sub(rb"</g>|<g( [^>]*)?(?<!/)>", kept, svg)


def _inline(svg: bytes, position: int) -> Markup:
    """An SVG file as part of a page, with its ids made unique."""
    text = svg[svg.index(b"<svg") :].decode()
    return Markup(re.sub(r"<[^>]*>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1f{position}-", tag[0]), text))
