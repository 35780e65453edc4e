"""Mark what an output prints again only because a new page has begun."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise

from trialswitch.qc.printed.columns import is_value
from trialswitch.qc.printed.lines import Line


def mark_repeats(pages: Sequence[Sequence[Line]]) -> list[set[Hashable]]:
    """Set `is_repeat` and `carried`, and return the titles, headings and footnotes that apply to each page."""
    in_force = [{line.signature for line in page if line.role != "row"} for page in pages]
    result: list[set[Hashable]] = [set(own) for own in in_force]
    for number, (before, page) in enumerate(pairwise(pages), 1):
        top = _repeated_top(page, before)
        for line in page[:top]:
            line.is_repeat = True
        result[number] |= {line.signature for line in page[:top]}
        result[number - 1] |= {line.signature for line in page[:top]}
        has_new_title = top < len(page) and page[top].role == "title" and any(own.role == "heading" for own in page)
        if not has_new_title:
            result[number] |= {line.signature for line in before if line.role == "title"}
        for line, _ in _echoed(before[::-1], page[top:][::-1], "footnote"):
            # Each table needs its own footnotes, so they are kept where a table ends.
            line.is_repeat = line.is_repeat or not has_new_title
            result[number].add(line.signature)
            result[number - 1].add(line.signature)
    _mark_carried(pages)
    return result


def _echoed(lines: Sequence[Line], others: Sequence[Line], *roles: str) -> Iterator[tuple[Line, int]]:
    """Yield the leading lines that the other page has too, in the same order, with their positions there."""
    places = defaultdict[Hashable, list[int]](list)
    for position, line in enumerate(others):
        places[line.signature].append(position)
    reached = 0
    for number, line in enumerate(lines):
        own = places[line.signature]
        if (found := bisect_left(own, reached)) == len(own):
            return
        if line.role not in roles and not (line.is_text and ("title" in roles or not line.in_table)):
            # The roles in a listing or PDF are guesses, so a line also repeats if it stands in the same place.
            is_in_place = own[found] == number or not any(map(is_value, line.key[1:]))
            if not line.words or not is_in_place:
                return
        reached = own[found] + 1
        yield line, own[found]


def _repeated_top(page: Sequence[Line], before: Sequence[Line]) -> int:
    """Count the titles, headings and section labels that a page repeats from the page before."""
    found = list(_echoed(page, before, "title", "heading"))
    labels = len(found)
    while labels and found[labels - 1][0].role == "row" and found[labels - 1][0].is_text:
        labels -= 1
    if labels == len(found) or not (labels or page[0].in_table):
        return len(found)
    # A section label is a repeat only if that section was still open at the end of the page before.
    rows = [n for n, line in enumerate(before) if line.role == "row" and len(line.key) > 1]
    open_labels = [n for n, line in enumerate(before[: rows[-1] if rows else 0]) if line.is_text]
    ends = [n + 1 for n, (line, _) in enumerate(found) if open_labels and line.key == before[open_labels[-1]].key]
    return max([labels, *ends])


def _mark_carried(pages: Sequence[Sequence[Line]]) -> None:
    """Count the group labels in a page's first row that only repeat the labels in force.

    This applies to a column in which the output otherwise leaves a repeated label blank.
    """
    labels: dict[int, str] = {}
    always_shown, candidates = set[int](), list[Line]()
    for number, page in enumerate(pages):
        rows = (line for line in page if line.role == "row" and not line.is_repeat and not line.is_text)
        for position, line in enumerate(rows):
            same = 0
            while same < len(line.key) - 1 and labels.get(line.spans[same][0]) == line.key[same]:
                same += 1
            if number and not position:
                line.carried = same
                candidates.append(line)
            elif same:
                always_shown.add(line.spans[same - 1][0])
            labels = {column: text for column, text in labels.items() if column < line.spans[0][0]}
            labels.update((first, text) for (first, _), text in zip(line.spans, line.key, strict=True))
    for line in candidates:
        line.carried *= not line.carried or line.spans[0][0] not in always_shown
