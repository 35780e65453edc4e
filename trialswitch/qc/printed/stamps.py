"""Recognise an output's own page numbers and run stamp. Any other date or page number is content."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from trialswitch.qc.printed.lines import Line
from trialswitch.qc.printed.text import CLOCK_FIELD, PAGE_FIELD

PAGE_NUMBERS, RUN_STAMPS = "page numbers", "run stamps"

Ignored = dict[str, dict[str, None]]
"""Each kind of thing that was ignored, with its instances in order."""


class Place(NamedTuple):
    """Where a line stands. `is_margin` holds for titles and footnotes, and `is_outermost` for the page's header,
    footer, first line and last line. `above` is the text of the line before."""

    page: int
    pages: int
    is_margin: bool
    is_outermost: bool
    above: str


def _pattern(text: str) -> re.Pattern[str]:
    """Compile a pattern in which ~ stands for a few spaces, and " ?" for a few spaces or none."""
    return re.compile(text.replace(" ?", r"\ {0,4}").replace("~", r"\ {1,4}"), re.IGNORECASE)


_NUMBER = rf"(\d{{1,6}}|{PAGE_FIELD})"
_PAGE = _pattern(
    rf"[(\[]?page:? ?{_NUMBER}(?: ?(?:of|/) ?{_NUMBER})?(?![\d]|[.,-]\d)[)\]]?"
    rf"|(?:- )?{PAGE_FIELD}(?: ?(?:of|/) ?{_NUMBER}| -)?"
)
_BARE_PAGE = _pattern(r"\s*(?:- )?(\d{1,6})(?: -| ?(?:of|/) ?(\d{1,6}))?\s*")
_CITES = _pattern(
    r"\b(?:see|refer\w*|cf|sap|a?e?crf|csr|plan|section|appendix|manual)\b|\b(?:on|in|at|to|from)\s*$|,\s*$"
)

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},?~"
_DATE = (
    rf"(?:{_WEEKDAY})?(?:\d{{4}}[-/]\d\d[-/]\d\d|\d\d?[./]\d\d?[./]\d{{2,4}}"
    rf"|\d\d?[ -]?{_MONTH}[ -]?\d{{2,4}}|{_MONTH}~\d\d?,?~\d{{4}})"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d{1,9})?)?(?: ?[ap]m\b)?(?: ?(?-i:UTC|GMT|Z|[A-Z]{1,2}[SDE]T)\b|[+-]\d\d:?\d\d)?"
_TIME = _pattern(
    rf"(?<![\d.])(?:(?P<moment>{_WEEKDAY}{_MONTH}~\d\d?~{_CLOCK}~\d{{4}}"
    rf"|{_DATE}(?:[T:]|,?~|~at~|~?[-/]~?){_CLOCK}|{_CLOCK},?~(?:on~)?{_DATE})|{_DATE})(?!\d)".replace("~?", " ?")
)
_SAS_STAMP = _pattern(rf"\d\d:\d\d~{_WEEKDAY}{_MONTH}~\d\d?,~\d{{4}}")
_SAS_PAGE = _pattern(rf"{_SAS_STAMP.pattern}\s+(\d{{1,6}})\s*$")
_WHOLE_DAY = re.compile(r"(?<![\d+-])(?<!\d\d:)(?:00:00|23:59)|\d{4}:(?:00:00|23:59)")

_BREAK = r"(?:^|\t|  |[·|;(\[]|[.,]\s|\s[-–/]\s)\s*"
_PROGRAM = r"\S\.(?:sas|r|rmd|qmd|py)(?![a-z])"
_OUTPUT = r"(?:(?:this~)?(?:table|listing|figure|output|report|program|document)~(?:was~)?)"
_WHEN = r"(?:date(?: ?(?:/|and|&)? ?time)?|time(?:stamp)?)"
_MADE = r"(?:run|generated|produced|created|printed|executed)"
_RUN_LABEL = (
    rf"(?:{_OUTPUT}?(?:{_WHEN}~)?{_MADE}(?:~by:?~\S{{1,40}})?(?:~(?:{_WHEN}|on|at))?"
    rf"|{_OUTPUT}?(?:execution|generation|print)~{_WHEN}|{_WHEN}~of~(?:run|execution|(?:table~)?generation))"
)
_LABELLED = _pattern(rf"(?:{_BREAK}|{_PROGRAM}\s+){_RUN_LABEL}\s*[:=]?\s*$")
_AFTER_PROGRAM = _pattern(rf"{_PROGRAM}[\s,;|·/(\[-]*(?:(?:on|at|{_WHEN}:?)\s+)?$")
_AFTER_FURNITURE = _pattern(
    rf"(?:^|(?:^|\t|  )(?:(?:study|protocol):?~\S*\d\S*|confidential|draft|page~\S+(?:~of~\S+)?)(?:\t|  ))\s*"
    rf"(?:{_WHEN}:\s*)?$"
)
_ONLY_FURNITURE = _pattern(rf"\s*(?:(?:\w+:\s*)?\S*{_PROGRAM}\s*)?(?:{_RUN_LABEL}\s*:?\s*)?")
_OF_THE_DATA = _pattern(
    r"\b(?:cut\w*|dco|extract\w*|snapshot|lock\w*|freeze|frozen|data\w*|dos\w+|visit|as~of|transfer\w*|ad[a-z]{2,4}"
    r"|sdtm|randomi\w+|interim|version)\b"
)
_ENDS_FIELD = re.compile(r"[)\].]?\s*$|[)\].,]?(?:\t|  |\s[·|]| (?i:page|by) )")
_CANDIDATE = re.compile(rf"(?i:page)|\d\d(?:\d\d|[:./]\d)|[A-Za-z]{{3}}-?\d\d|[{PAGE_FIELD}{CLOCK_FIELD}]")
_LONGEST_LINE = 2_000


def without_stamps(line: Line, place: Place, ignored: Ignored) -> Line:
    """Remove the page number and the run stamp from a line, and record them in `ignored`."""
    parts, text, starts = line.words or line.cells, "", []
    whole = "\t".join(line.key)
    if not (place.is_outermost or _CANDIDATE.search(whole)) or (len(line.key) > 6 and _is_data(whole, place)):
        return line
    for number, part in enumerate(parts):
        if number:
            text += "\t" if not line.words else " " if part.left - parts[number - 1].right < 1.5 else "  "
        starts.append(len(text))
        text += part.text.replace("\xa0", " ").replace("\n", "\t")
    found = [(match.span(), RUN_STAMPS) for match in re.finditer(CLOCK_FIELD, text)]
    if len(text) <= _LONGEST_LINE:
        found += [(span, RUN_STAMPS) for span in _run_stamps(text, place)]
    found += [(span, PAGE_NUMBERS) for span in _page_numbers(text, place)]
    if not found:
        return line
    removed = set[int]()
    for (start, end), kind in found:
        example = " ".join(text[start:end].split()).replace(CLOCK_FIELD, "a date field").replace(PAGE_FIELD, "#")
        ignored.setdefault(kind, {})[example] = None
        removed.update(range(start, end))
    return line.with_texts(
        "".join(c for position, c in enumerate(part.text, start) if position not in removed)
        for part, start in zip(parts, starts, strict=True)
    )


def _is_data(text: str, place: Place) -> bool:
    return not place.is_margin and PAGE_FIELD not in text and CLOCK_FIELD not in text


def _page_numbers(text: str, place: Place) -> Iterator[tuple[int, int]]:
    for match in _PAGE.finditer(text):
        before, after = text[max(match.start() - 200, 0) : match.start()], text[match.end() : match.end() + 200]
        is_own = match[1] == str(place.page) and match[2] in (None, str(place.pages))
        stands_alone = re.search(r"(?:^|\t|  |[·|] |\s[-–] )\s*$", before) and re.match(r"\s*$|\t|  | [·|]", after)
        if PAGE_FIELD in match[0]:
            yield match.span()
        elif _CITES.search(before if before.strip() else place.above[-12:]) and not (is_own and stands_alone):
            continue
        elif stands_alone:
            # An output may be cut from a longer document, so its numbers need not start at 1.
            is_labelled = before.rstrip().endswith(":")
            if is_own or (place.is_margin and "P" in match[0] and match[2] and not is_labelled):
                yield match.span()
        elif is_own and match[2] and place.is_margin and not after.strip():
            yield match.span()
    if bare := _BARE_PAGE.fullmatch(text):
        is_own = bare[1] == str(place.page) and bare[2] in (None, str(place.pages))
        yield from [bare.span()] * (is_own and place.is_outermost and place.is_margin)
    # SAS numbers the pages of a whole session, and prints the number after its date.
    elif sas := _SAS_PAGE.search(text):
        yield sas.span(1)


def _run_stamps(text: str, place: Place) -> Iterator[tuple[int, int]]:
    for match in _TIME.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        if _SAS_PAGE.match(text, match.start()):
            yield match.span()
            continue
        if not place.is_margin:
            # Among the rows of a table, only a line that holds nothing else can be a stamp.
            if match["moment"] and before.strip() and _ONLY_FURNITURE.fullmatch(before) and not after.strip():
                yield match.span()
            continue
        label, program = _LABELLED.search(before), _AFTER_PROGRAM.search(before)
        if label:
            continues_sentence = before.lstrip()[:1].islower() and not label.start() and place.above[-1:].isalpha()
            is_stamp = not _describes_data(before[: label.start()], label[0]) and not continues_sentence
        elif not match["moment"] or _WHOLE_DAY.search(match[0]) or _OF_THE_DATA.search(after[:24].split("\t")[0]):
            is_stamp = False
        elif program:
            is_stamp = not _follows_data(re.sub(r"\S*$", "", before[: program.start()]))
        else:
            neighbour = before.strip().replace("\t", "  ").rpartition("  ")[2] or place.above[-40:]
            is_free = not _OF_THE_DATA.search(neighbour) and not neighbour.rstrip().endswith((":", "="))
            is_sas = _SAS_STAMP.fullmatch(match[0]) and re.search(r"(?:^|\t|  )\s*$", before)
            is_alone = place.is_outermost and _ENDS_FIELD.match(after) and _AFTER_FURNITURE.search(before)
            is_stamp = bool((is_free and is_sas) or (is_alone and (is_free or before.rstrip().lower().endswith("e:"))))
        if is_stamp:
            yield match.span()


def _follows_data(before: str) -> bool:
    """Tell whether the last phrase is about the data, and has no date of its own."""
    phrase = re.split(r"\t|  |\. ", before.strip())[-1]
    return bool(re.search(r"(?i)\b(?:extract|snapshot|cut|lock|database|transfer)\D*$", phrase))


def _describes_data(before: str, label: str) -> bool:
    """Tell whether a label such as "created" refers to the data, as in "ADSL (created 01MAR2024)"."""
    if before.rstrip().endswith(":") or _follows_data(before):
        return True
    names_output = re.search(rf"(?i){_PROGRAM}|table|listing|figure|output|report|program|run", label)
    is_attached = label.lstrip(" ")[:1] in "([," and not re.match("\t|  ", label)
    return not names_output and is_attached and bool(before.strip()) and not re.search(r"(?i)\.(sas|r|py)\s*$", before)
