"""How an estimator got from the subjects to its rows, as tables for a second programmer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from trialswitch.trial.covariates import Variable


@dataclass(frozen=True)
class TraceTable:
    """Rows of trace/ID.NAME.csv. Tables of one name follow each other in the file, so a long one can come in parts.

    The columns named in `subjects` hold positions in `trial.everyone`, and those in `times` hold days. NaN is empty.
    A table named `subjects` has each USUBJID at most once, and adds its columns to those that the core writes.
    """

    name: str
    columns: Mapping[str, NDArray[Any] | Variable]
    times: Sequence[str] = ()
    subjects: Sequence[str] = ("USUBJID",)


def no_trace() -> Iterable[TraceTable]:
    return ()
