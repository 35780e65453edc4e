"""The PDF, laid out by WeasyPrint."""

from __future__ import annotations

import contextlib
import functools
import gc
import io
import re
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialswitch.errors import refusal
from trialswitch.messages import Message
from trialswitch.report.elements import Report, Table
from trialswitch.writers.layout import PAPER, PORTRAIT_MARGINS
from trialswitch.writers.library_log import logged_by
from trialswitch.writers.text import FONTS, coverage, font_path

if TYPE_CHECKING:
    from trialswitch.writers.figures.drawing import Drawing
    from trialswitch.writers.figures.scene import Scene

_FONT_URL = "trialswitch-font:"
# In points. A strip cannot break, so it has to fit on a page with a title and footnotes.
_TALLEST_STRIP = 460
HOW_TO_GET_PDF = (
    "To get a PDF, install Pango. On Debian or Ubuntu, run `apt-get install libpango-1.0-0 libpangoft2-1.0-0 "
    "libharfbuzz-subset0`; on Fedora, `dnf install pango`; on macOS, `brew install pango`. On Windows (untested), "
    "install MSYS2, run `pacman -S mingw-w64-x86_64-pango` in its shell, and set WEASYPRINT_DLL_DIRECTORIES to "
    "C:\\msys64\\mingw64\\bin."
)


def pdf_obstacle() -> str | None:
    """Return the reason why this installation cannot write a PDF, or None if it can."""
    try:
        # It prints advice of its own when a system library is missing.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            import weasyprint  # noqa: F401
    except OSError as error:
        return f"The Pango library, which lays out PDF files, is missing ({str(error)[:80]})."
    except ImportError as error:
        return f"WeasyPrint or its Pango library, which lays out PDF files, is missing ({str(error)[:80]})."
    return None


class PdfWriter:
    """Writes PDF 1.7, linearised and with whole fonts, as the FDA's specification asks.

    A machine's own fonts may be collections of 20 MB that no PDF can hold whole, so `subset` keeps what is used.
    `built_in` says that the pages come from the built-in templates alone.
    """

    def __init__(self, *, subset: bool = False, built_in: bool = True) -> None:
        import weasyprint
        from weasyprint.text.fonts import FontConfiguration
        from weasyprint.urls import URLFetcher, URLFetcherResponse

        class OwnFontsOnly(URLFetcher):  # type: ignore[misc]
            """Nothing is read from the network or the disk, whatever the page names."""

            def fetch(self, url: str, headers: Any = None) -> Any:
                if (file := url.removeprefix(_FONT_URL)) in FONTS.values():
                    return URLFetcherResponse(url, font_path(file).read_bytes(), {"Content-Type": "font/ttf"})
                if url.startswith("data:"):
                    return super().fetch(url, headers)
                raise ValueError(f"{url} is not fetched")

        self._fonts, self._fetcher, self._subset = FontConfiguration(), OwnFontsOnly(), subset
        faces = "".join(
            f'@font-face {{ font-family: "{family}"; font-weight: {weight}; src: url("{_FONT_URL}{file}"); '
            f"unicode-range: {_ranges(coverage(family))} }}"
            for (family, weight), file in FONTS.items()
        )
        self._style = weasyprint.CSS(string=faces, font_config=self._fonts, url_fetcher=self._fetcher)
        self._built_in, self._html = built_in, _without_markers() if built_in else weasyprint.HTML
        self._scenes: list[Scene] = []

    def image_of(self, drawing: Drawing) -> bytes:
        """Return the SVG file that stands for a drawing in the HTML."""
        return (self._placeholders([drawing.scene]) or [drawing.svg])[0]

    def strips_of(self, report: Report, table: Table) -> list[bytes]:
        """Return SVG files that stand for a table's headings and rows, or none if WeasyPrint has to lay them out."""
        from trialswitch.writers.figures.table import table_strips

        if not (self._built_in and report.flow):
            return []
        _, right, _, left = PORTRAIT_MARGINS
        strips = table_strips(table, 72 * (PAPER[report.paper][0] - left - right))
        return self._placeholders(strips) if max(own.height for own in strips) <= _TALLEST_STRIP else []

    def _placeholders(self, scenes: Sequence[Scene]) -> list[bytes]:
        from trialswitch.writers.figures.as_pdf import can_draw, placeholder

        if not all(map(can_draw, scenes)):
            return []
        self._scenes += scenes
        return [placeholder(scene, number) for number, scene in enumerate(scenes, len(self._scenes) - len(scenes))]

    def write(self, html: str, path: Path) -> None:
        import pikepdf

        from trialswitch.writers.figures.as_pdf import fill_placeholders

        document = self._html(string=html, url_fetcher=self._fetcher)
        options = {"pdf_version": "1.7", "full_fonts": not self._subset, "hinting": True, "uncompressed_pdf": True}
        with _without_collection(), logged_by("weasyprint") as log:
            content = document.write_pdf(stylesheets=[self._style], font_config=self._fonts, **options)
        # WeasyPrint only logs a figure that it cannot draw, and leaves the space blank.
        if self._built_in and any(line.startswith("Failed to render SVG") for line in log):
            advice = "Install the newest WeasyPrint that trialswitch allows, or write Word with `--formats docx`."
            message = Message("WeasyPrint could not draw a figure.", "The PDF would be incomplete.", advice)
            raise refusal("SYSTEM", path.name, message)
        linearised = io.BytesIO()
        with pikepdf.open(io.BytesIO(content)) as pdf:
            pdf.Root.PageMode = pikepdf.Name.UseOutlines
            if not self._subset:
                _describe_whole_fonts(pdf, content)
            fill_placeholders(pdf, self._scenes)
            pdf.save(linearised, linearize=True, deterministic_id=True)
        path.write_bytes(linearised.getvalue())


@functools.cache
def _without_markers() -> Any:
    """Return WeasyPrint's class for a page, without the default styles of list markers and CSS footnotes.

    Those rules match every element, and so take a tenth of the time. The built-in templates use neither feature.
    """
    import weasyprint

    rules = resources.files("weasyprint.css").joinpath("html5_ua.css").read_text("utf-8")
    defaults = weasyprint.CSS(string=re.sub(r"(?m)^::[\w-]+ \{.*\}$", "", rules))

    class Page(weasyprint.HTML):  # type: ignore[misc]
        def _ua_stylesheets(self, forms: bool = False) -> list[Any]:
            return [defaults]

    return Page


def _describe_whole_fonts(pdf: Any, content: bytes) -> None:
    """Remove the subset tag from the whole fonts, and the unused glyphs from their maps, which would slow searches."""
    import pikepdf

    runs = b"".join(re.findall(rb"\[(<[^\]]*)\] ?TJ", content))
    drawn = set(re.findall(rb"[0-9a-f]{4}", b"".join(re.findall(rb"<([0-9a-f]*)>", runs))))

    def pruned(block: re.Match[bytes]) -> bytes:
        kept = [line for line in block[1].splitlines() if line[1:5] in drawn]
        return b"%d beginbfchar\n%b\nendbfchar\n" % (len(kept), b"\n".join(kept)) if kept else b""

    for item in [own for own in pdf.objects if isinstance(own, pikepdf.Dictionary)]:
        for key in {"/BaseFont", "/FontName"} & set(item.keys()):
            item[key] = pikepdf.Name(re.sub(r"^/[A-Z]{6}\+", "/", str(item[key])))
        if "/ToUnicode" in item:
            item.ToUnicode.write(re.sub(rb"(?s)\d+ beginbfchar\n(.*?)endbfchar\n", pruned, item.ToUnicode.read_bytes()))


def _ranges(codes: frozenset[int]) -> str:
    firsts, lasts = (sorted(code for code in codes if code + step not in codes) for step in (-1, 1))
    return ", ".join(f"U+{first:X}-{last:X}" for first, last in zip(firsts, lasts, strict=True))


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause garbage collection, which would take a third of the layout's time and find nothing to free."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This ages them all, which spares the next collection from visiting each.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
