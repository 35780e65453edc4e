"""One RTF file per table or figure, for pasting into Word."""

from __future__ import annotations

import struct
import textwrap
from collections.abc import Callable, Sequence
from itertools import accumulate, takewhile, zip_longest

from trialswitch.report.elements import Figure, Margin, MarginLine, Output, Report, Row, Table, text_of
from trialswitch.writers.text import printable

# Lengths are in twips, twentieths of a point.
_INCH, _LINE = 1440, 210
_NEW_PAGE = r"\pard\plain\fs2\pagebb\par"
_PAPER = {"letter": (15840, 12240), "a4": (16838, 11906)}
_RULE = r"\brdrs\brdrw10"
_SPECIAL = {"\\": r"\\", "{": r"\{", "}": r"\}", "\n": r"\line ", "\t": r"\tab "}


def escape(text: str) -> str:
    """Escape text for RTF, which holds anything beyond ASCII as signed UTF-16 units."""
    return "".join(
        _SPECIAL.get(character, character)
        if character.isascii()
        else "".join(rf"\u{unit}\'3f" for (unit,) in struct.iter_unpack("<h", character.encode("utf-16-le")))
        for character in printable(text)
    )


def _line(parts: MarginLine) -> str:
    return "".join(
        escape(part)
        if isinstance(part, str)
        else rf"{{\field{{\*\fldinst {'NUM' * part.total}PAGE{'S' * part.total}}}{{\fldrslt 1}}}}"
        for part in parts
    )


def _margin(margin: Margin, width: int) -> str:
    """Return a header or footer as a paragraph for each line, with tabs to the middle and to the right edge."""
    stops = rf"\tqc\tx{width // 2}" * bool(margin.center) + rf"\tqr\tx{width}"
    columns = [margin.left, *([margin.center] if margin.center else []), margin.right]
    lines = (r"\tab ".join(map(_line, parts)) for parts in zip_longest(*columns, fillvalue=()))
    return "".join(rf"\pard\plain\fs18{stops} {line}\par" for line in lines)


def render_rtf(report: Report, outputs: Sequence[Output], png: Callable[[Figure], bytes]) -> bytes:
    """Return the RTF file of one output, or of the parts of one long figure."""
    paper_width, paper_height = _PAPER[report.paper]
    width, (head, foot) = (
        paper_width - 2 * _INCH,
        (_LINE * max(own.height - 1, 0) for own in (report.top, report.bottom)),
    )
    bodies = []
    for output in outputs:
        title = rf"{{\b\fs20 {escape(f'{output.caption}  {output.title}')}}}"
        title += rf"\line {escape(output.population)}" if output.population else ""
        room = paper_height - 2 * _INCH - head - foot
        if isinstance(output, Figure):
            picture = _picture(png(output), width, room - _height([_around(output)], [width]) - 300)
            bodies.append(rf"\pard\plain\qc\keepn\fs18\sa80 {title}\par" + picture + _footnotes(output))
        else:
            bodies.append(_table(output, title, width, room))
    parts = [
        r"{\rtf1\ansi\ansicpg1252\uc1\deff0{\fonttbl{\f0\froman Times New Roman;}}",
        rf"\paperw{paper_width}\paperh{paper_height}\landscape",
        rf"\margl{_INCH}\margr{_INCH}\margt{_INCH + 200 + head}\margb{_INCH * 3 // 4 + foot}",
        rf"\sectd\lndscpsxn\headery{_INCH * 3 // 4}\footery{_INCH * 2 // 5}",
        rf"{{\header{_margin(report.top, width)}}}",
        rf"{{\footer{_margin(report.bottom, width)}}}",
        f"\n{_NEW_PAGE}\n".join(bodies),
        "}",
    ]
    return "\n".join(parts).encode("ascii")


def _around(output: Output) -> str:
    return "\n".join((f"{output.caption}  {output.title}", output.population, *output.footnotes))


def _row(cells: Sequence[tuple[str, str]], ends: Sequence[int], *, header: bool = False, ruled: bool = False) -> str:
    """Return a table row. `cells` pair paragraph formatting with escaped text."""
    look = (rf"\clbrdrb{_RULE}" if ruled else "") + (r"\clvertalb" if header else "")
    definition = (
        r"\trowd\trgaph60\trkeep" + (r"\trhdr" if header else "") + "".join(rf"{look}\cellx{end}" for end in ends)
    )
    return (
        definition + "".join(rf"\pard\plain\intbl\fs18\sb15\sa15{style} {text}\cell" for style, text in cells) + r"\row"
    )


def _height(texts: Sequence[str], widths: Sequence[float]) -> int:
    """Estimate a row's greatest height, with generous widths for 9 point Times."""
    lines = (
        sum(len(textwrap.wrap(line, max(int(width / 92) - 2, 1))) or 1 for line in text.split("\n"))
        for text, width in zip(texts, widths if len(texts) > 1 else [sum(widths)], strict=False)
    )
    return _LINE * max(lines) + 45


def _pages(table: Table, width: int, height: int) -> list[list[Row]]:
    """Split a table's rows into pages. LibreOffice does not repeat heading rows, so each page gets its own table."""
    widths = [share * width for share in table.shares]
    room = height - _height([_around(table)], widths) - _height(table.heads, widths) - 300
    pages, used = [list[Row]()], sum(_height([paragraph], widths) for paragraph in table.introduction)
    for position, row in enumerate(table.rows):
        # A heading stays with the rows under it, up to five, and the last three rows stay together.
        following = table.rows[position + 1 : position + 6]
        block = [row, *takewhile(lambda own: not own.heading, following if row.heading else ())]
        kept = table.rows[position:] if position == len(table.rows) - 3 else block
        heights = [_height(list(map(text_of, own.cells)), widths) for own in kept]
        needed = sum(heights)
        if pages[-1] and used + needed > room:
            pages, used = [*pages, []], 0
        pages[-1].append(row)
        used += heights[0]
    return pages


def _table(table: Table, title: str, width: int, height: int) -> str:
    ends = [round(share * width) for share in accumulate(table.shares)]
    aligns = [r"\ql" if position < table.text_columns else r"\qc" for position in range(len(ends))]
    heads = [(rf"{align}\b", escape(head)) for align, head in zip(aligns, table.heads, strict=True)]
    lines: list[str] = []
    for rows in _pages(table, width, height):
        if lines or not table.introduction:
            lines += [_NEW_PAGE] * bool(lines) + [_row([(r"\qc", title)], [width], header=True, ruled=True)]
        else:
            lines.append(rf"\pard\plain\qc\keepn\fs18\sa80 {title}\par")
            lines += [rf"\pard\plain\fs18\sa45 {escape(paragraph)}\par" for paragraph in table.introduction]
        lines.append(_row(heads, ends, header=True, ruled=True))
        for position, row in enumerate(rows, 1):
            first = r"\ql" + r"\li200" * row.indent + r"\b" * row.heading
            cells = [
                (style, escape(text_of(cell))) for style, cell in zip([first, *aligns[1:]], row.cells, strict=False)
            ]
            lines.append(_row(cells, ends if len(cells) > 1 else [width], ruled=table.ruled or position == len(rows)))
        lines.append(_footnotes(table))
    return "\n".join(lines)


def _footnotes(output: Output) -> str:
    return "\n".join(rf"\pard\plain\fs18\sb40 {escape(note)}\par" for note in output.footnotes or [""])


def _picture(png: bytes, width: int, height: int) -> str:
    pixels_wide, pixels_high = struct.unpack(">II", png[16:24])
    wide = min(width - 200, max(height, 2 * _INCH) * pixels_wide // pixels_high)
    size = rf"\picw{pixels_wide}\pich{pixels_high}\picwgoal{wide}\pichgoal{wide * pixels_high // pixels_wide}"
    return rf"\pard\plain\qc{{\pict\pngblip{size}" + "\n" + png.hex("\n", -64) + r"}\par"
