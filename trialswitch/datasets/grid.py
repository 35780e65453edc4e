"""Find the header of a text file or a worksheet, beneath any title rows."""

from __future__ import annotations

from collections.abc import Sequence

from trialswitch.datasets.dataset import cell_text, variable_name

KEY_NAMES = frozenset({"USUBJID", "SUBJID", "PARAMCD", "ANALYSIS_ID"})
SEARCHED_ROWS = 50
UNNAMED = "_COLUMN"


def filled(row: Sequence[object]) -> int:
    return sum(bool(cell_text(cell).strip()) for cell in row)


def has_key(row: Sequence[object], keys: frozenset[str] = KEY_NAMES) -> bool:
    return filled(row) > 1 and any(variable_name(cell_text(cell)) in keys for cell in row)


def find_header(rows: Sequence[Sequence[object]]) -> int | None:
    """Find the first row that names a key variable, or else the first that is about as full as the fullest."""
    head = rows[:SEARCHED_ROWS]
    widest = max(map(filled, head), default=0)
    # R leaves the head of its row names empty, so a header may be one short.
    enough = max(widest - 1, min(widest, 2), 1)
    keyed = (index for index, row in enumerate(head) if has_key(row))
    return next(keyed, next((index for index, row in enumerate(head) if filled(row) >= enough), None))


def column_name(head: object, position: int) -> str:
    return cell_text(head).strip() or f"{UNNAMED}{position + 1}"
