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
from trialswitch.messages import Message
from trialswitch.report.elements import Figure, Report, Table, text_of
from trialswitch.writers import layout
from trialswitch.writers.text import FONTS, font_path, printable

if TYPE_CHECKING:
    from trialswitch.writers.figures.drawing import Drawing
    from trialswitch.writers.pdf import PdfWriter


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
            finding = "The folder of templates does not exist, or has no file with the name of a built-in template."
            raise refusal("FILE", folder, Message(finding, advice=suggestion("", known)))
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
            message = Message(f"A template cannot be rendered ({describe(error)}).", advice="Correct the template.")
            raise refusal("FILE", source, message, line) from error

    def page(
        self,
        report: Report,
        drawings: Mapping[int, Drawing],
        pdf: PdfWriter | None = None,
        *,
        alone: bool = False,
    ) -> str:
        """Return the HTML page, or the source from which `pdf` lays out the PDF.

        `drawings` are keyed by their figure's `id`. With `alone`, the page has only the outputs.
        """
        numbers, paged = itertools.count(), pdf is not None

        def inline(figure: Figure) -> Markup:
            drawing = drawings[id(figure)]
            if pdf:
                return _image(pdf.image_of(drawing), figure.title_line)
            svg, values = _inline(drawing.svg, next(numbers)), None if report.mock else drawing.values
            return Markup('<div data-values="{}">{}</div>').format(json.dumps(values), svg) if values else svg

        context = {
            "figures": {place: inline(own) for place, own in enumerate(report.outputs) if isinstance(own, Figure)},
            "summary": inline(report.summary) if report.summary and not alone else "",
            "strips": lambda table: list(map(_image, pdf.strips_of(report, table))) if pdf else [],
            "fonts": "" if paged else _font_faces(),
            "explorers": [] if paged else [(own, inline(own), drawings[id(own)].colours) for own in report.explorers],
        }
        with self._errors():
            return self._environment.get_template("report.html").render(
                context, report=report, paged=paged, alone=alone
            )

    def table(self, table: Table) -> str:
        return self._environment.get_template("table.html").render(output=table, anchor="", paged=False)


def _image(svg: bytes, description: str = "") -> Markup:
    return Markup('<img alt="{}" src="data:image/svg+xml;base64,{}">').format(
        description, base64.b64encode(svg).decode()
    )


def _font_faces() -> Markup:
    """Return CSS that embeds the font. The figures are laid out for it, and a wider font would overlap their lines."""
    return Markup("\n").join(
        Markup("@font-face {{ font-family: STIXGeneral; font-weight: {}; src: url(data:font/ttf;base64,{}) }}").format(
            weight, base64.b64encode(font_path(FONTS["STIXGeneral", weight]).read_bytes()).decode()
        )
        for weight in ("normal", "bold")
    )


def _inline(svg: bytes, position: int) -> Markup:
    """Return an SVG file as part of a page, with its ids made unique."""
    text = svg[svg.index(b"<svg") :].decode()
    return Markup(re.sub(r"<[^>]*>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1f{position}-", tag[0]), text))
