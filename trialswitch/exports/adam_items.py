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
    Item("STUDYID", "Study Identifier", "string", "Predecessor", "ADSL.STUDYID of the patient's own cohort."),
    Item("USUBJID", "Unique Subject Identifier", "string", "Predecessor", "ADSL.USUBJID of the patient's own cohort."),
    Item("COHORT", "Cohort", "string", "Derived", "TRIAL for a trial patient, or EXTERNAL for an external control."),
    Item("PARAMCD", "Parameter Code", "string", "Assigned", "One code for each analysis. See the Parameters sheet."),
    Item("PARAM", "Parameter", "string", "Assigned", "The endpoint, the name of the analysis and the time unit."),
    Item("ANLID", "Analysis Identifier", "string", "Assigned", "The id of the analysis in the plan and results.csv."),
    Item(
        "TRTP",
        "Planned Treatment",
        "string",
        "Derived",
        "The name of the arm in the outcome model. It is Control or Experimental if analyses differ in that arm.",
    ),
    Item("TRTPN", "Planned Treatment (N)", "integer", "Derived", "0 for the control arm, 1 for the experimental arm."),
    Item(
        "TRTDESC",
        "Description of Arm in This Analysis",
        "string",
        "Derived",
        "The name that this analysis gives to the arm, or External controls for a patient of the external cohort.",
    ),
    Item("STRATUM", "Stratum", "integer", "Derived", "A number for each combination of the stratification variables."),
)
_SOURCE = (
    Item("AVALU", "Analysis Value Unit", "string", "Assigned", "The report's time unit, or blank if it is unknown."),
    Item(
        "OBSAVAL",
        "Observed Analysis Value",
        "double",
        "Derived",
        "The unadjusted time in AVALU, censored at any earlier data cut.",
    ),
    Item("OBSCNSR", "Observed Censor", "integer", "Derived", "0 for an event at OBSAVAL, or 1 if censored."),
    Item("SRCDOM", "Source Data", "string", "Assigned", "ADTTE or ADSL, whichever has the observed time."),
    Item("SRCVAR", "Source Variable", "string", "Assigned", "The variable of SRCDOM that has the observed time."),
    Item("SRCPARCD", "Source Parameter Code", "string", "Predecessor", "ADTTE.PARAMCD of the source record."),
    Item("SRCSEQ", "Source Sequence Number", "double", "Predecessor", "ASEQ of the source record, if it has one."),
)
ITEMS = {
    TIMES: (
        *_WHO,
        Item("AVAL", "Analysis Value", "double", "Derived", "The adjusted time. The Parameters sheet has the method."),
        Item("CNSR", "Censor", "integer", "Derived", "0 for an event at AVAL, or 1 if censored or recensored."),
        *_SOURCE,
    ),
    INTERVALS: (
        *_WHO,
        Item(
            "ASEQ",
            "Analysis Sequence Number",
            "integer",
            "Derived",
            "The number of the patient's record, in order of PARAMCD and time.",
        ),
        Item(
            "ASTART",
            "Start of Interval",
            "double",
            "Derived",
            "The patient is at risk after this time, and also at this time if it is 0.",
        ),
        Item("AVAL", "Analysis Value", "double", "Derived", "The end of the interval. The interval includes it."),
        Item("CNSR", "Censor", "integer", "Derived", "0 for an event at AVAL, or 1 otherwise."),
        Item(
            "WEIGHT",
            "Weight",
            "double",
            "Derived",
            "The weight of the interval, or 1 for an unweighted method. The Parameters sheet has the method.",
        ),
        Item(
            "STANDFOR",
            "Switcher Represented by This Donor",
            "string",
            "Derived",
            "For a donor, the USUBJID of the switcher whose stratum and covariates the record has. Otherwise blank.",
        ),
        *_SOURCE,
    ),
}


def write_sheets(path: Path, sheets: Mapping[str, Sequence[Sequence[str | int]]]) -> None:
    """Write a workbook in which each sheet's first row holds its headings."""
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
