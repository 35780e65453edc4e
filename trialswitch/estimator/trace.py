"""Tables that show a second programmer how an estimator derived its rows from the subjects' data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from trialswitch.trial.covariates import Variable


@dataclass(frozen=True)
class TraceTable:
    """Rows of the file trace/ID.NAME.csv.

    Tables with the same name are appended to each other, so a long table can be given in parts. The columns named in
    `subjects` hold positions in `trial.everyone`, and the columns named in `times` hold days. NaN is written as an
    empty field. A table whose name is "subjects" must have each USUBJID at most once; its columns are added to those
    that trialswitch writes for every analysis.
    """

    name: str
    columns: Mapping[str, NDArray[Any] | Variable]
    times: Sequence[str] = ()
    subjects: Sequence[str] = ("USUBJID",)


def no_trace() -> Iterable[TraceTable]:
    return ()
