"""The PDF, laid out by WeasyPrint."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path
from typing import Any

from trialswitch.errors import refusal
from trialswitch.writers.text import FONTS, font_path

_FONT_URL = "trialswitch-font:"


def pdf_obstacle() -> str | None:
    """Why this installation cannot write a PDF, if it cannot."""
    try:
        # It prints advice of its own when a system library is missing.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            import weasyprint  # noqa: F401
    except OSError as error:
        return f"The Pango library is missing ({str(error)[:80]})."
    except ImportError as error:
        return f"WeasyPrint or its Pango library is missing ({str(error)[:80]})."
    return None


def require_weasyprint() -> None:
    if obstacle := pdf_obstacle():
        raise refusal(
            "SYSTEM",
            "PDF output",
            f"{obstacle} On Debian or Ubuntu run `apt-get install libpango-1.0-0 "
            "libpangoft2-1.0-0 libharfbuzz-subset0`; on Fedora `dnf install pango`; on macOS `brew install pango`. "
            "On Windows (untested) install MSYS2, run `pacman -S mingw-w64-x86_64-pango` in its shell, and set "
            "WEASYPRINT_DLL_DIRECTORIES to C:\\msys64\\mingw64\\bin. Or leave pdf out, as in --formats xlsx,html.",
        )


def write_pdf(html: str, path: Path) -> None:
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

    def open_with_bookmarks(document: Any, pdf: Any) -> None:
        pdf.catalog["PageMode"] = "/UseOutlines"

    fonts, fetcher = FontConfiguration(), OwnFontsOnly()
    faces = "".join(
        f'@font-face {{ font-family: "{family}"; font-weight: {weight}; src: url("{_FONT_URL}{file}") }}'
        for (family, weight), file in FONTS.items()
    )
    style = weasyprint.CSS(string=faces, font_config=fonts, url_fetcher=fetcher)
    document = weasyprint.HTML(string=html, url_fetcher=fetcher)
    path.write_bytes(
        document.write_pdf(stylesheets=[style], font_config=fonts, finisher=open_with_bookmarks, pdf_version="1.7")
    )
