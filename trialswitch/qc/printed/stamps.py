"""Page numbers and the time of the run, which differ between two printings of one table."""

from __future__ import annotations

import re

from trialswitch.qc.printed.lines import PAGE_FIELD, shown

_NUMBER = rf"(?:\d{{1,6}}|{PAGE_FIELD})"
_PAGE = re.compile(
    rf"\(?(?i:page) ?{_NUMBER} ?(?:of|/) ?{_NUMBER}\)?|(?:(?i:page) ?)?{PAGE_FIELD}(?: ?(?:of|/) ?{_NUMBER})?"
)
_PAGE_ALONE = re.compile(r"(?:^|(?<=[\t·|] )|(?<=\t))Page:? \d{1,6}$|\((?i:continued|cont\.?|cont'd)\)")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    rf"(?:\d{{4}}[-/]\d\d[-/]\d\d|\d\d?[./]\d\d?[./]\d{{2,4}}"
    rf"|\d\d?[ -]?{_MONTH}[ -]?\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d{1,9})?)?(?: ?[ap]m\b)?(?: ?(?-i:UTC|GMT|Z|[A-Z]{1,2}[SDE]T)\b|[+-]\d\d:?\d\d)?"
_MOMENT = re.compile(
    rf"(?<!\d)(?:[a-z]{{3}} {_MONTH} \d\d? {_CLOCK} \d{{4}}"
    rf"|{_DATE}(?:[T:]|,? | at | - ){_CLOCK}|{_CLOCK},? (?:on )?{_DATE})",
    re.IGNORECASE,
)
_RUN_DATE = re.compile(
    rf"\b(?:run|generated|produced|created|printed|executed)(?: date| on| at)?:? ({_DATE})", re.IGNORECASE
)
_OF_THE_DATA = re.compile(
    r"\b(?:cut|cutoff|extract\w*|snapshot|lock\w*|data|database|dos\w+|visit|as of)\b[a-z :(-]{0,12}$", re.IGNORECASE
)


def without_page_numbers(text: str) -> str:
    return _PAGE.sub("", _spaced(text)) if PAGE_FIELD in text or "page" in text.lower() else text


def without_stamps(text: str, dropped: dict[str, None]) -> str:
    """For a title or a footnote. A date counts unless it has a time of day or is called the run's.

    The times that were left out are added to `dropped`.
    """

    def drop(match: re.Match[str]) -> str:
        start = match.start(match.lastindex or 0)
        if _OF_THE_DATA.search(match.string[max(start - 40, 0) : start]):
            return match[0]
        dropped[match[match.lastindex or 0]] = None
        return match.string[match.start() : start]

    return _RUN_DATE.sub(drop, _MOMENT.sub(drop, _PAGE_ALONE.sub("", _spaced(without_page_numbers(text)))))


def _spaced(text: str) -> str:
    return "\n".join("\t".join(map(shown, line.split("\t"))) for line in text.split("\n"))
