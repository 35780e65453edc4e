"""Choose the formats of a report, and write the report in them."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from trialswitch.errors import Finding, first_few, refusal, suggestion
from trialswitch.messages import Message
from trialswitch.parallel import Progress, no_progress
from trialswitch.report.elements import Figure, Output, Report, Section, Table, report_time
from trialswitch.writers.layout import figure_sizes
from trialswitch.writers.pdf import HOW_TO_GET_PDF, pdf_obstacle
from trialswitch.writers.text import outside_fonts

if TYPE_CHECKING:
    from trialswitch.writers.figures.drawing import Drawing


class DefaultFormats(tuple[str, ...]):
    """Formats that the user did not ask for by name. Word takes the place of a PDF that cannot be written."""


FORMATS = ("pdf", "docx", "xlsx", "rtf", "html")
DEFAULT_FORMATS = DefaultFormats(("pdf", "xlsx"))


def split_list(value: str | Iterable[str]) -> list[str]:
    """Return the names in a list, or in one text with commas between them."""
    return [name.strip() for name in (value.split(",") if isinstance(value, str) else value) if name.strip()]


def choose_formats(formats: str | Iterable[str], known: Sequence[str] = FORMATS) -> tuple[list[str], list[Finding]]:
    """Return the formats to write, in the order of `known`, and a note if Word takes the place of the PDF.

    Raises InputError for an unknown name, and for a PDF that was asked for by name and cannot be written.
    """
    names, notes = [name.lower() for name in split_list(formats)], []
    for name in names if names != ["none"] else ():
        if name not in known:
            advice = "Give none alone, or leave it out." if name == "none" else suggestion(name, known)
            finding = "'none' cannot be combined with a format." if name == "none" else f"'{name}' is not a format."
            raise refusal("ARGUMENT", "--formats", Message(finding, advice=advice))
    if "pdf" in names and (obstacle := pdf_obstacle()):
        if not isinstance(formats, DefaultFormats):
            advice = f"To get a Word report instead, give --formats docx,xlsx. {HOW_TO_GET_PDF}"
            raise refusal("SYSTEM", "PDF output", Message(obstacle, "No PDF can be written.", advice))
        names = ["docx" if name == "pdf" else name for name in names]
        message = Message(obstacle, "The report is written as a Word file (.docx) instead of a PDF.", HOW_TO_GET_PDF)
        notes = [Finding("SYSTEM", "note", "PDF output", message)]
    return [name for name in known if name in names], notes


class Writers:
    """Writes reports. Make it before computing, so that a missing library or a faulty template is refused at once."""

    def __init__(
        self,
        formats: str | Iterable[str],
        templates: Path | None = None,
        palette: str = "colour",
        mplstyle: Path | None = None,
        reference_docx: Path | None = None,
    ) -> None:
        names, notes = choose_formats(formats)
        for note in notes:
            logging.getLogger("trialswitch").warning("%s", note)
        self.formats, self._palette, self._settings = tuple(names), palette, {}
        report_time()
        if mplstyle:
            from trialswitch.writers.figures.style import read_style

            self._settings = read_style(mplstyle)
        if "docx" in self.formats or reference_docx:
            from trialswitch.writers.word.styles import Styles

            self._word_styles = Styles(reference_docx)
        self.overrides: dict[str, str] = {}
        if self._wants("pdf", "html") or templates:
            from trialswitch.writers.html import Templates

            self._templates = Templates(templates)
            self.overrides = self._templates.overrides

    def _wants(self, *formats: str) -> bool:
        return any(name in self.formats for name in formats)

    def write(self, report: Report, folder: Path, stem: str, progress: Progress = no_progress) -> list[str]:
        """Write the report in each format, and return warnings about what could not be shown."""
        if not self.formats:
            return []
        from trialswitch.writers.figures.drawing import Drawing
        from trialswitch.writers.figures.style import Style, machine_fonts

        foreign = outside_fonts(replace(report, listings=(), explorers=(), annex=()))
        fonts, missing = machine_fonts(frozenset(foreign)) if foreign else ((), ())
        warning = Message(
            f"No font on this machine has the characters {first_few(missing)}.",
            "The figures and the PDF show boxes in their place.",
            "Install a font that has them.",
        )
        if foreign:
            note = f"The characters {first_few(foreign)} are not in the built-in fonts, and come from this machine's."
            report = replace(report, facts=[*report.facts, ("Fonts", warning if missing else note)])
        style, sizes = Style(self._palette, self._settings, fonts), figure_sizes(report)
        figures = [own for own in (report.summary, *report.outputs) if isinstance(own, Figure)]
        # Word and RTF files are printed, and a workbook is read on a screen.
        dpi = 300 if self._wants("docx") else 200 if self._wants("rtf") or not report.flow else 130
        drawings = {
            id(figure): Drawing(figure.plot, *sizes[id(figure)], style, mock=report.mock, dpi=dpi)
            for figure in (*figures, *(report.explorers if self._wants("html") else ()))
        }
        self._write_figures(report, drawings, folder / "figures", progress)
        for done, name in enumerate(self.formats):
            progress("Reports", done, len(self.formats))
            self._write(name, report, drawings, folder / f"{stem}.{name}", own_fonts=not foreign)
        if self._wants("pdf", "docx") and not self._wants("rtf") and any(output.file for output in report.outputs):
            _write_rtf(report, drawings, folder / "rtf", named_only=True)
        progress("Reports", len(self.formats), len(self.formats))
        return [warning] if missing else []

    def _write_figures(self, report: Report, drawings: dict[int, Drawing], folder: Path, progress: Progress) -> None:
        """Write each figure as the SVG or PNG that the formats use. A report with `detail: full` always has both."""
        users = {"svg": ("pdf", "html"), "png": ("docx", "xlsx", "rtf")}
        forms = [form for form in users if report.numbered_sheets or self._wants(*users[form])]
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
        def png(figure: Figure) -> bytes:
            return drawings[id(figure)].png

        if name == "html":
            path.write_bytes(self._templates.page(report, drawings).encode())
        elif name == "pdf":
            from trialswitch.writers.pdf import PdfWriter

            writer = PdfWriter(subset=not own_fonts, built_in=not self.overrides)
            for part, file in _documents(report, path):
                writer.write(self._templates.page(part, drawings, writer, alone=part is not report), file)
        elif name == "docx":
            from trialswitch.writers.word.document import render_docx

            for part, file in _documents(report, path):
                file.write_bytes(render_docx(part, png, self._word_styles, alone=part is not report))
        elif name == "xlsx":
            from trialswitch.writers.excel import write_excel

            write_excel(report, png, path)
        else:
            _write_rtf(report, drawings, path.parent / "rtf")


def _documents(report: Report, path: Path) -> Iterator[tuple[Report, Path]]:
    """Yield the report with its path, and then each output to which a shell gives a file, such as pdf/NAME.pdf."""
    yield report, path
    folder = path.parent / path.suffix.removeprefix(".")
    for file, outputs in _by_file(report.outputs).items():
        folder.mkdir(exist_ok=True)
        alone = replace(report, title=outputs[0].title_line, sections=[Section(report.title, outputs)])
        yield alone, folder / f"{file}{path.suffix}"


def _by_file(outputs: Sequence[Output]) -> dict[str, list[Output]]:
    """Group outputs by the file that a shell gives them. The parts of a long figure share one file."""
    files: dict[str, list[Output]] = {}
    for output in (own for own in outputs if own.file):
        files.setdefault(output.file, []).append(output)
    return files


def with_stems(outputs: Sequence[Output]) -> Iterator[tuple[Output, str]]:
    """Yield each output with a file name stem that is unique, even on a drive that ignores case."""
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
    """Return a table as HTML for a notebook."""
    from trialswitch.writers.html import Templates

    return Templates().table(table)
