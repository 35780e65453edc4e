"""Tell a page's titles, column headings, rows and footnotes apart."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

from trialswitch.qc.printed.columns import divides, is_value, place_cells
from trialswitch.qc.printed.lines import Document, Line, Page, Role, paragraph
from trialswitch.qc.printed.listing import as_listing, without_rules
from trialswitch.qc.printed.stamps import Ignored, Place, without_stamps

_MOST_HEADINGS, _MOST_TITLES = 6, 20
_CONTINUED = re.compile(r"(?i)[(\[]\s*cont(?:inued|\.|['’]d\.?|d\.?)?\s*[)\]]|(?<=\S)(?:,| [-–]) continued\s*$")


def laid_out(document: Document, ignored: Ignored, change: Callable[[str], str] | None) -> list[list[Line]]:
    """Return each page's lines with their roles and columns, without page numbers and run stamps.

    `change` is applied to every text first.
    """
    pages = []
    given = _paged(document)
    for number, page in enumerate(given):
        header, body, footer = (
            list(_split(lines, document.is_grid, change)) for lines in (page.header, page.body, page.footer)
        )
        if not document.is_grid and not any(line.words for line in body):
            body = _with_listings(body)
        own = Page(without_rules(body), header, footer)
        pages.append(_unstamped(own, number, len(given), document.is_grid, ignored))
    openings = Counter(next((line.key for line in page.body if len(line.key) > 1), ()) for page in pages)
    result: list[list[Line]] = []
    for number, page in enumerate(pages):
        lines = [*page.header, *page.body, *page.footer]
        _give(page.header, "title")
        _give(page.footer, "footnote")
        if page.body and all(line.words for line in page.body):
            _listing_roles(page.body)
        else:
            _table_roles(page, document.is_grid, result[-1] if result else None, openings)
        for line in lines:
            line.page = number
        result.append(lines)
    place_cells(result, document.is_grid)
    return result


def _paged(document: Document) -> list[Page]:
    """Divide a grid or listing that has no page breaks wherever its first line comes again."""
    if len(document.pages) != 1 or (page := document.pages[0]).graphics or page.header or page.footer or not page.body:
        return document.pages
    if not (page.body[0].words or (document.is_grid and not _has_values(page.body[0]))):
        return document.pages
    patterns = [re.sub(r"\d+", "0", " ".join(line.identity)) for line in page.body]
    starts = [number for number, pattern in enumerate(patterns) if pattern == patterns[0]]
    parts = [page.body[start:end] for start, end in pairwise([*starts, len(patterns)])]
    is_paged = all(len(part) > 2 and any(len(line.key) > 1 for line in part[1:]) for part in parts)
    return list(map(Page, parts)) if is_paged else document.pages


def _with_listings(body: list[Line]) -> list[Line]:
    """Read the lines of an RTF or Word page as a listing, where spaces or tabs set them in columns."""
    if all(len(line.cells) == 1 for line in body):
        return as_listing(body) or body
    listed = [as_listing([line], least=1) if len(line.cells) == 1 else [] for line in body]
    rows = {n: own[0] for n, own in enumerate(listed) if own and _has_values(own[0])}
    return [
        rows[n] if n in rows and (len(rows[n].key) > 2 or {n - 1, n + 1} & rows.keys()) else line
        for n, line in enumerate(body)
    ]


def _give(lines: Iterable[Line], role: Role) -> None:
    for line in lines:
        line.role = role


def _split(lines: Iterable[Line], is_grid: bool, change: Callable[[str], str] | None) -> Iterator[Line]:
    """Yield a new line for each line of a paragraph, or of a cell that has the row to itself."""
    for line in lines:
        if change and not all(map(str.isascii, line.key)):
            line = line.with_texts(change(part.text) for part in line.words or line.cells)
        if len(line.cells) == len(line.key) == 1 and "\n" in line.cells[0].text and _is_prose(line, is_grid):
            parts = (line.with_texts([text]) for text in line.cells[0].text.split("\n"))
            yield from (part for part in parts if part.key)
        elif line.key:
            yield line


def _is_prose(line: Line, is_grid: bool) -> bool:
    if len(line.key) != 1:
        return False
    if is_grid:
        return line.filled[0].left <= 0
    return len(line.cells) == 1 and not (line.in_table and is_value(line.key[0]))


def _has_values(line: Line) -> bool:
    return any(map(is_value, line.key[1:]))


def _unstamped(page: Page, number: int, pages: int, is_grid: bool, ignored: Ignored) -> Page:
    body = page.body
    if all(line.words for line in body):
        rows = [position for position, line in enumerate(body[1:-1], 1) if _has_values(line)]
    else:
        # A title or footnote may have its left, middle and right parts in cells.
        least = min(max(len(line.cells) for line in body), 4)
        rows = [
            n
            for n, line in enumerate(body)
            if line.in_table and len(line.cells) >= least and not _is_prose(line, is_grid)
        ]
        rows = rows or [position for position, line in enumerate(body) if line.in_table and not line.is_marked][1:-1]
    first, last = (rows[0], rows[-1]) if rows else (len(body), -1)
    parts, above = list[list[Line]](), ""
    for lines in (page.header, body, page.footer):
        parts.append([])
        for position, line in enumerate(lines):
            is_outermost = lines is not body or position in (0, len(body) - 1)
            is_margin = lines is not body or not first <= position <= last or not (line.in_table or line.words)
            is_margin = is_margin and not (line.words and position and len(line.key) > 3 and _has_values(line))
            own = without_stamps(line, Place(number + 1, pages, is_margin, is_outermost, above), ignored)
            if own is not line and is_margin and len(line.cells) > 1 and not line.words:
                own = paragraph("\t".join(cell.text for cell in own.filled))
            if number and lines is not page.footer and position < _MOST_TITLES:
                own = _without_continued(own, ignored)
            above = own.filled[-1].text if own.key else ""
            parts[-1] += [own] if own.key else []
    return Page(parts[1], parts[0], parts[2])


def _without_continued(line: Line, ignored: Ignored) -> Line:
    texts = [part.text for part in line.words or line.cells]
    found = [match[0].strip(" ,-–") for text in texts for match in _CONTINUED.finditer(text)]
    if not found:
        return line
    ignored.setdefault("marks of a continued page", {}).update(dict.fromkeys(found))
    return line.with_texts(_CONTINUED.sub("", text) for text in texts)


def _table_roles(page: Page, is_grid: bool, before: Sequence[Line] | None, openings: Counter[tuple[str, ...]]) -> None:
    header, body = page.header, page.body
    # pharmaRTF puts the column headings in the page's header, where SAS may put titles in cells.
    widest, first = max(body, key=lambda line: len(line.cells), default=Line()), len(header)
    last = header[-1] if header and header[-1].in_table and not any(line.is_marked for line in body) else Line()
    if len(last.cells) > 1 and (
        len(last.cells) == len(widest.cells) or (len(last.cells) > 2 and divides(widest, last))
    ):
        while first and len(header[first - 1].cells) > 1:
            first -= 1
    start, end, headings = 0, len(body), header[first:]
    if not headings:
        while start < end and (_is_prose(body[start], is_grid) or _leads_to_heading(body, start)):
            start += 1
        headings = _leading_headings(body[start : start + _MOST_HEADINGS])
        if headings and before and not headings[0].is_marked and openings[headings[0].key] < 2:
            # A page that continues a table without repeating its headings starts with an ordinary row.
            known = {text for line in before if line.role in ("title", "heading") for text in line.key}
            has_new_title = any(text not in known for line in (*header, *body[:start]) for text in line.key)
            if not has_new_title and 2 * len(known & {*headings[0].key}) < len(headings[0].key):
                headings = []
        if start == end:
            # A table of one column has rows, though they look like titles.
            start = next((n for n, line in enumerate(body) if line.in_table and not line.is_marked), 0)
            end = next((end - n for n, line in enumerate(body[::-1]) if line.in_table), end)
            _give(body[:start], "title")
            _give(body[end:], "footnote")
            return
        _give(body[:start], "title")
        start += len(headings)
    _give(headings, "heading")
    while end > start and _is_prose(body[end - 1], is_grid):
        end -= 1
    _give(body[end:], "footnote")


def _leads_to_heading(body: Sequence[Line], position: int) -> bool:
    """SAS can put a title's left, middle and right parts in cells above the table."""
    line = body[position]
    if line.is_marked or len(line.cells) > 3 or any(map(is_value, line.key)):
        return False
    marked = next((own for own in body[position : position + _MOST_HEADINGS] if own.is_marked), None)
    return marked is not None and not {cell.right for cell in line.cells} <= {cell.right for cell in marked.cells}


def _leading_headings(rows: Sequence[Line]) -> list[Line]:
    """Return the rows that are marked; or else the first row, and each next row of words that divides it."""
    found: list[Line] = []
    for position, line in enumerate(rows):
        if any(own.is_marked for own in rows[position:]) and not _has_values(line):
            fits = True
        elif rows[0].is_marked:
            fits = line.is_marked
        elif found:
            has_no_label = line.filled[0].left > min(own.cells[0].left for own in rows if own.in_table or own is line)
            fits = (len(line.key) > len(found[-1].key) or has_no_label) and not any(map(is_value, line.key))
        else:
            fits = not all(map(is_value, line.key[1:] or line.key))
        if not fits:
            break
        found.append(line)
    return found


def _listing_roles(body: Sequence[Line]) -> None:
    """Find the headings of a listing or PDF page: above a rule, or else above the first row with values."""
    top = body[:_MOST_TITLES]
    first_row = next((n for n, line in enumerate(top) if n and _has_values(line)), None)
    ruled = [n for n, line in enumerate(top) if line.is_marked and (first_row is None or n <= first_row + 1)]
    ruled = [n for n in ruled if any(len(line.key) > 1 for line in top[max(n - 1, 0) : n + 1])]
    wide = [n for n, line in enumerate(top[:first_row]) if len(line.key) > 1]
    if ruled:
        end = max(n for n in ruled if n < ruled[0] + _MOST_HEADINGS and (n == ruled[0] or not _has_values(top[n]))) + 1
    elif wide:
        end = max(wide, key=lambda n: len(top[n].key)) + 1
        while first_row and end < first_row and end in wide:
            end += 1
    else:
        end = 0
    start = end
    while start and end - start < _MOST_HEADINGS and (start == end or len(top[start - 1].key) > 1):
        start -= 1
    _give(body[:start], "title")
    _give(body[start:end], "heading")
    last = max((n for n, line in enumerate(body) if n >= end and _has_values(line)), default=None)
    if last is not None:
        # The lines that follow the last row may still be its wrapped text, which is indented.
        margin = min(line.cells[0].left for line in body[start : last + 1]) + 1
        ends = (n for n in range(last + 1, len(body)) if len(body[n].key) < 3 and body[n].cells[0].left <= margin)
        _give((line for line in body[next(ends, len(body)) :] if len(line.key) < 3), "footnote")
