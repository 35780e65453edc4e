"""Formulae with stored values, which a spreadsheet shows until it recalculates, as in Excel's protected view.

openpyxl writes either a formula or a value, so the values are put into the saved file.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections import defaultdict
from typing import Any
from xml.sax.saxutils import escape

from openpyxl import Workbook

from trialswitch.writers.text import printable

_FORMULA = re.compile(r'<c r="([A-Z]+\d+)"((?: s="\d+")?)>(<f>[^<]*</f>)<v ?(?:/>|></v>)</c>')
_LONGEST_TEXT = 32_000


class Formulae:
    """Writes formulae into a workbook, and remembers the value of each."""

    def __init__(self, workbook: Workbook) -> None:
        self._workbook, self._values = workbook, defaultdict[str, dict[str, str | float]](dict)

    def put(self, sheet: Any, address: str, formula: str, value: str | float) -> Any:
        sheet[address], self._values[sheet.title][address] = f"={formula}", value
        return sheet[address]

    def saved(self) -> bytes:
        """Return the workbook's file."""
        plain, whole = io.BytesIO(), io.BytesIO()
        self._workbook.calculation.fullCalcOnLoad = True
        self._workbook.save(plain)
        titles = {sheet.path.lstrip("/"): sheet.title for sheet in self._workbook.worksheets}
        with zipfile.ZipFile(plain) as source, zipfile.ZipFile(whole, "w") as target:
            for member in source.infolist():
                content, values = source.read(member), self._values.get(titles.get(member.filename, ""))
                target.writestr(member, _with_values(content.decode(), values) if values else content)
        return whole.getvalue()


def _with_values(xml: str, values: dict[str, str | float]) -> str:
    def filled(cell: re.Match[str]) -> str:
        address, style, formula = cell.groups()
        if not isinstance(value := values[address], str):
            return f'<c r="{address}"{style}>{formula}<v>{float(value)!r}</v></c>'
        # Excel would read _x0041_ as an A.
        text = re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", escape(printable(value[:_LONGEST_TEXT])))
        return f'<c r="{address}"{style} t="str">{formula}<v>{text}</v></c>'

    filled_xml, count = _FORMULA.subn(filled, xml)
    if count != len(values):
        raise RuntimeError("This version of openpyxl writes formulae in an unknown form.")
    return filled_xml
