"""The variables of ADTTESW and ADWGTSW, and the sheet that describes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from trialswitch.exports.transport import Item
from trialswitch.writers.text import printable

TIMES, INTERVALS = "ADTTESW", "ADWGTSW"
LABELS = {TIMES: "Time to Event Adjusted for Switching", INTERVALS: "Weighted Intervals for Switching"}
KEYS = {TIMES: ("STUDYID", "USUBJID", "PARAMCD"), INTERVALS: ("STUDYID", "USUBJID", "PARAMCD", "ASEQ")}

_WHO = (
    Item("STUDYID", "Study Identifier", "string", "Assigned", "The plan's study.id."),
    Item("USUBJID", "Unique Subject Identifier", "string", "Predecessor", "ADSL.USUBJID of the subject's cohort."),
    Item("COHORT", "Cohort", "string", "Derived", "TRIAL, or EXTERNAL for an external control."),
    Item("PARAMCD", "Parameter Code", "string", "Assigned", "One for each analysis; see the sheet Parameters."),
    Item("PARAM", "Parameter", "string", "Assigned", "The analysis's endpoint, name and unit."),
    Item("ANLID", "Analysis Identifier", "string", "Assigned", "The analysis's id in the plan and in results.csv."),
    Item("TRTP", "Planned Treatment", "string", "Derived", "The arm in the outcome model, by the plan's trial.arms."),
    Item("TRTPN", "Planned Treatment (N)", "integer", "Derived", "0 for control and 1 for experimental."),
    Item("STRATUM", "Stratum", "integer", "Derived", "A number for each combination of the analysis's strata."),
)
_SOURCE = (
    Item("AVALU", "Analysis Value Unit", "string", "Assigned", "The report's unit; empty if the data states none."),
    Item("OBSAVAL", "Observed Analysis Value", "double", "Derived", "The time in AVALU as observed, after any cut_at."),
    Item("OBSCNSR", "Observed Censor", "integer", "Derived", "0 for an event as observed, after any cut_at; else 1."),
    Item("SRCDOM", "Source Data", "string", "Assigned", "ADTTE or ADSL: the dataset that has the observed time."),
    Item("SRCVAR", "Source Variable", "string", "Assigned", "The variable of SRCDOM that has the observed time."),
    Item("SRCPARCD", "Source Parameter Code", "string", "Predecessor", "ADTTE.PARAMCD of the source record."),
    Item("SRCSEQ", "Source Sequence Number", "double", "Predecessor", "ASEQ of the source record, if it has one."),
)
ITEMS = {
    TIMES: (
        *_WHO,
        Item("AVAL", "Analysis Value", "double", "Derived", "The time as the method adjusts it; see Parameters."),
        Item("CNSR", "Censor", "integer", "Derived", "0 for an event at AVAL, and 1 if censored or recensored."),
        *_SOURCE,
    ),
    INTERVALS: (
        *_WHO,
        Item(
            "ASEQ", "Analysis Sequence Number", "integer", "Derived", "Counts a subject's records, by PARAMCD and time."
        ),
        Item("ASTART", "Start of Interval", "double", "Derived", "At risk after this time; from it, if it is 0."),
        Item("AVAL", "Analysis Value", "double", "Derived", "The end of the interval, which is part of it."),
        Item("CNSR", "Censor", "integer", "Derived", "0 for an event at AVAL; else 1."),
        Item("WEIGHT", "Weight", "double", "Derived", "The method's weight, or 1 if it has none; see Parameters."),
        Item(
            "STANDFOR", "Subject Stood in For", "string", "Derived", "Whose stratum and covariates, if not USUBJID's."
        ),
        *_SOURCE,
    ),
}


def write_sheets(path: Path, sheets: Mapping[str, Sequence[Sequence[str | int]]]) -> None:
    """Each sheet's first row holds its headings."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for line, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                cell = sheet.cell(line, column, printable(value) or None if isinstance(value, str) else value)
                # Users' text must not become a formula.
                cell.data_type = "s" if isinstance(cell.value, str) else "n"
                cell.font, cell.alignment = Font(bold=line == 1), Alignment(vertical="top", wrap_text=True)
                width = sheet.column_dimensions[cell.column_letter]
                width.width = min(max(width.width, len(str(value)) + 2), 70)
    book.save(path)
