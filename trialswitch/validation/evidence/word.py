"""Evidence for the Word report, which is read back with python-docx."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import docx
from docx.shared import Pt

from trialswitch.engine.run import run
from trialswitch.errors import InputError
from trialswitch.validation.evidence.runs import LABEL, pairs_plan
from trialswitch.validation.observation import Observation
from trialswitch.verification.verify import verify

_ITT = {"id": "itt", "method": "itt", "label": LABEL}


def _short_plan(**report: Any) -> dict[str, Any]:
    return pairs_plan(_ITT) | {"report": {"outputs": ["overview", "itt.curves"], **report}}


def report(scratch: Path) -> Iterator[Observation]:
    run(_short_plan(), scratch, formats="docx")
    document: Any = docx.Document(str(scratch / "report.docx"))
    table = document.tables[-1]
    cells = [cell.text for row in table.rows for cell in row.cells]
    yield Observation(
        "A table cell has 0.800 (0.215, 2.979)",
        True,
        "0.800 (0.215, 2.979)" in cells,
        "algebra: 0.8 × exp(±1.96 × √0.45)",
    )
    yield Observation(f"A table cell has the label {LABEL} as typed", True, any(LABEL in text for text in cells))
    yield Observation("The table's header row repeats", True, bool(table._tbl.xpath("w:tr[1]//w:tblHeader")))
    captions = [own.text.split()[0] for own in document.paragraphs if own.style.name == "Caption"]
    yield Observation("The paragraphs in the Caption style begin with", ["Table", "Figure"], captions)
    description = document.element.xpath("//wp:docPr/@descr")[-1]
    yield Observation("The alternative text names the kind of figure", True, "Kaplan-Meier plot" in description)
    (scratch / "report.docx").write_text("edited")
    yield Observation("After an edit, verify finds", ("report.docx: changed.",), verify(scratch).problems)


def reference_document(scratch: Path) -> Iterator[Observation]:
    scratch.mkdir(parents=True, exist_ok=True)
    reference: Any = docx.Document()
    reference.add_paragraph("Text of the template")
    reference.styles["Caption"].font.size = Pt(13)
    reference.save(str(scratch / "company.docx"))
    run(_short_plan(reference_docx=scratch / "company.docx"), scratch / "run", formats="docx")
    paragraphs: Any = docx.Document(str(scratch / "run" / "report.docx")).paragraphs
    sizes = [own.style.font.size.pt for own in paragraphs if own.style.name == "Caption"]
    yield Observation("The font sizes of the captions", [13.0, 13.0], sizes)
    yield Observation("The report has the template's text", False, any("template" in own.text for own in paragraphs))


def without_pango(scratch: Path) -> Iterator[Observation]:
    with mock.patch("trialswitch.writers.formats.pdf_obstacle", return_value="Pango is missing."):
        said = " ".join(finding.message for finding in run(_short_plan(), scratch / "default").findings)
        try:
            outcome = str(run(_short_plan(), scratch / "named", formats="pdf").folder)
        except InputError as error:
            outcome = error.findings[0].rule
    reports = sorted(path.name for path in (scratch / "default").glob("report.*"))
    yield Observation("The default run writes", ["report.docx", "report.xlsx"], reports)
    yield Observation("It says how to get a PDF", True, "install Pango" in said)
    yield Observation("A PDF that is asked for by name is refused under the rule", "SYSTEM", outcome)
