"""The rows of an outcome model as a table, so that other software can fit it again."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialswitch.estimator.options import Options
from trialswitch.estimator.rows import Rows
from trialswitch.trial.cohort import Trial


def free_name(name: str, taken: Iterable[str]) -> str:
    """Return a name that no other column has in any letter case, since SAS ignores case."""
    lower = set(map(str.lower, taken))
    while name.lower() in lower:
        name += "_ADSL"
    return name


def write_model_data(
    path: Path, trial: Trial, completed: Sequence[Rows], options: Options, days_per_unit: float
) -> None:
    from pyarrow import csv

    with path.open("wb") as file:
        csv.write_csv(model_data(trial, completed, options, days_per_unit), file)


def model_data(trial: Trial, completed: Sequence[Rows], options: Options, days_per_unit: float) -> Any:
    """Return the rows as a pyarrow table."""
    import pyarrow

    def coded(codes: NDArray[Any], values: Sequence[str]) -> Any:
        return pyarrow.array(list(values), pyarrow.string()).take(codes.astype(np.int64))

    rows, everyone = Rows.stack(completed), trial.everyone
    columns: dict[str, Any] = {}
    if len(completed) > 1:
        columns["imputation"] = np.repeat(np.arange(1, len(completed) + 1), list(map(len, completed)))
    columns |= {
        "USUBJID": coded(rows.subject, everyone.subjects.tolist()),
        "cohort": coded(rows.subject >= len(trial), ("trial", "external")),
        "arm": rows.arm,
        "arm_name": coded(rows.arm, trial.arm_names),
        "start": np.zeros(len(rows)) if rows.start is None else rows.start / days_per_unit,
        "stop": rows.stop / days_per_unit,
        "event": rows.event.astype(np.int64),
        "weight": np.ones(len(rows)) if rows.weight is None else rows.weight,
        "stratum": np.unique(everyone.strata(options.strata)[rows.represented], return_inverse=True)[1] + 1,
    }
    if rows.curve_weight is not None:
        columns["curve_weight"] = rows.curve_weight
    if rows.stands_for is not None:
        columns["stands_for"] = coded(rows.stands_for, everyone.subjects.tolist())
    columns |= {
        "term_" + "_".join(re.findall(r"\w+", name)) + f"_{n}": values
        for n, (name, values) in enumerate(rows.terms.items(), 1)
    }
    for name in everyone.variables_in(options.strata + options.covariates):
        variable, head = everyone.variable(name), free_name(name, columns)
        values = variable.values[rows.represented]
        columns[head] = values if variable.levels is None else coded(values, variable.levels)
    return pyarrow.table(columns)
