"""Write a report in the formats asked for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from trialswitch.errors import first_few, refusal, suggestion
from trialswitch.parallel import Progress, no_progress
from trialswitch.report.elements import Figure, Output, Report, Section, Table, report_time
from trialswitch.writers.layout import figure_sizes
from trialswitch.writers.text import outside_fonts

if TYPE_CHECKING:
    from trialswitch.writers.figures.drawing import Drawing

FORMATS = ("pdf", "xlsx", "rtf", "html")
DEFAULT_FORMATS = ("pdf", "xlsx")


def split_list(value: str | Iterable[str]) -> list[str]:
    """Names given as a list, or as one text with commas."""
    return [name.strip() for name in (value.split(",") if isinstance(value, str) else value) if name.strip()]


class Writers:
    """Made before anything is computed, so that a missing library, a faulty template or style is refused at once."""

    def __init__(
        self,
        formats: str | Iterable[str],
        templates: Path | None = None,
        palette: str = "colour",
        mplstyle: Path | None = None,
    ) -> None:
        names = [name.lower() for name in split_list(formats)]
        self.formats, self._palette, self._settings = tuple(name for name in FORMATS if name in names), palette, {}
        for name in names:
            if name not in FORMATS and names != ["none"]:
                raise refusal(
                    "ARGUMENT",
                    "--formats",
                    f"'{name}' is not a format; `none` stands alone. {suggestion(name, FORMATS)}",
                )
        report_time()
        if "pdf" in self.formats:
            from trialswitch.writers.pdf import require_weasyprint

            require_weasyprint()
        if mplstyle:
            from trialswitch.writers.figures.style import read_style

            self._settings = read_style(mplstyle)
        self.overrides: dict[str, str] = {}
        if self.formats or templates:
            from trialswitch.writers.html import Templates

            self._templates = Templates(templates)
            self.overrides = self._templates.overrides

    def write(self, report: Report, folder: Path, stem: str, progress: Progress = no_progress) -> list[str]:
        """Returns warnings about what could not be shown."""
        if not self.formats:
            return []
        from trialswitch.writers.figures.drawing import Drawing
        from trialswitch.writers.figures.style import Style, machine_fonts

        foreign = outside_fonts(replace(report, listings=(), explorers=(), annex=()))
        fonts, missing = machine_fonts(frozenset(foreign)) if foreign else ((), ())
        warnings = [
            f"No font on this machine has {first_few(missing)}, so figures and the PDF show boxes. Install one."
        ]
        if foreign:
            note = f"The built-in fonts lack {first_few(foreign)}, which come from this machine's fonts."
            report = replace(report, facts=[*report.facts, ("Fonts", warnings[0] if missing else note)])
        style, drawings = Style(self._palette, self._settings, fonts), dict[int, "Drawing"]()
        figures = [own for own in (report.summary, *report.outputs) if isinstance(own, Figure)]
        # A workbook is read on a screen, and an RTF file is printed.
        dpi = 200 if "rtf" in self.formats or not report.flow else 130
        sizes = figure_sizes(report)
        for figure in [*figures, *(report.explorers if "html" in self.formats else ())]:
            drawings[id(figure)] = Drawing(figure.plot, *sizes[id(figure)], style, mock=report.mock, dpi=dpi)
        self._write_figures(report, drawings, folder / "figures", progress)
        for done, name in enumerate(self.formats):
            progress("Reports", done, len(self.formats))
            self._write(name, report, drawings, folder / f"{stem}.{name}", own_fonts=not foreign)
        if "pdf" in self.formats and "rtf" not in self.formats and any(output.file for output in report.outputs):
            _write_rtf(report, drawings, folder / "rtf", named_only=True)
        progress("Reports", len(self.formats), len(self.formats))
        return warnings * bool(missing)

    def _write_figures(self, report: Report, drawings: dict[int, Drawing], folder: Path, progress: Progress) -> None:
        """A `full` report has both forms, as it always had; any other has those that its formats use."""
        wanted = {"svg": {"pdf", "html"}, "png": {"xlsx", "rtf"}}
        forms = [form for form, users in wanted.items() if report.numbered_sheets or users & set(self.formats)]
        figures = [
            (own, stem)
            for own, stem in with_stems([*filter(None, [report.summary]), *report.outputs])
            if isinstance(own, Figure)
        ]
        for done, (figure, stem) in enumerate(figures, 1):
            folder.mkdir(exist_ok=True)
            for form in forms:
                (folder / f"{stem}.{form}").write_bytes(getattr(drawings[id(figure)], form))
            progress("Figures", done, len(figures))

    def _write(self, name: str, report: Report, drawings: dict[int, Drawing], path: Path, *, own_fonts: bool) -> None:
        if name == "html":
            path.write_bytes(self._templates.page(report, drawings, paged=False).encode())
        elif name == "pdf":
            from trialswitch.writers.pdf import PdfWriter

            writer = PdfWriter(subset=not own_fonts)
            writer.write(self._templates.page(report, drawings, paged=True), path)
            for file, outputs in _by_file(report.outputs).items():
                alone = replace(report, title=outputs[0].title_line, sections=[Section(report.title, outputs)])
                (path.parent / "pdf").mkdir(exist_ok=True)
                writer.write(
                    self._templates.page(alone, drawings, paged=True, alone=True), path.parent / "pdf" / f"{file}.pdf"
                )
        elif name == "xlsx":
            from trialswitch.writers.excel import write_excel

            write_excel(report, lambda figure: drawings[id(figure)].png, path)
        else:
            _write_rtf(report, drawings, path.parent / "rtf")


def _by_file(outputs: Sequence[Output]) -> dict[str, list[Output]]:
    """The parts of a long figure share a file."""
    files: dict[str, list[Output]] = {}
    for output in (own for own in outputs if own.file):
        files.setdefault(output.file, []).append(output)
    return files


def with_stems(outputs: Sequence[Output]) -> Iterator[tuple[Output, str]]:
    """Each output with a file's stem that no other has, on a drive that ignores case too."""
    taken = {file.lower(): own[0] for file, own in _by_file(outputs).items()}
    for output in outputs:
        stem = (
            output.file
            or re.sub(r"[^A-Za-z0-9._-]+", "_", f"{output.caption.lower().replace(' ', '-')}-{output.key}")[:100]
        )
        while taken.setdefault(stem.lower(), output) is not output:
            stem += "_"
        yield output, stem


def _write_rtf(report: Report, drawings: dict[int, Drawing], folder: Path, *, named_only: bool = False) -> None:
    from trialswitch.writers.rtf import render_rtf

    files = _by_file(report.outputs)
    if not named_only:
        files |= {stem: [output] for output, stem in with_stems(report.outputs) if not output.file}
    folder.mkdir()
    for stem, outputs in files.items():
        (folder / f"{stem}.rtf").write_bytes(render_rtf(report, outputs, lambda figure: drawings[id(figure)].png))


def notebook_html(table: Table) -> str:
    from trialswitch.writers.html import Templates

    return Templates().table(table)
