"""Write trace/: each analysis's subjects, what its estimator did with them, and its resamples."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray
from pyarrow import csv

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.errors import EstimationError, Finding, describe
from trialswitch.estimator.options import Options
from trialswitch.estimator.resamples import Resamples
from trialswitch.estimator.trace import TraceTable
from trialswitch.exports.sources import source_tables
from trialswitch.exports.subjects import arms, one_row_each, placed, strata
from trialswitch.files import SOURCES, portable_stem
from trialswitch.messages import Message
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.model_data import free_name
from trialswitch.results.run import Results
from trialswitch.results.stats import TOTAL
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Variable

Cohorts = Mapping[str, Mapping[str, CheckedCohort]]


def write_trace(folder: Path, results: Results, cohorts: Cohorts) -> tuple[dict[str, Any], list[Finding]]:
    """Write the trace, and return each analysis's files for the manifest. A plugin's faulty trace is left out."""
    (folder / "trace").mkdir()
    days, index, findings = results.presentation.days_per_unit, dict[str, Any](), list[Finding]()
    derived = {}
    for result in (own for own in results.analyses if own.id in cohorts):
        key = result.analysis.estimand, cohorts[result.id][TOTAL].clock.endpoint.code
        derived[key] = cohorts[result.id]
        excluded = list(results.excluded.get(result.id, ()))
        index[result.id] = {"estimand": key[0], "endpoint": key[1], "excluded": excluded, "files": {}}
        if result.trial is None or result.method is None:
            continue
        trial, options = result.trial, result.method.options
        try:
            with np.errstate(all="ignore"):
                files = _write(folder, result.id, _tables(result, trial, options, result.trace(), days))
        except OSError:
            raise
        except (Exception, SystemExit) as error:
            files = _write(folder, result.id, _tables(result, trial, options, (), days))
            message = Message(
                ("The estimator's own tables are left out of the trace. ", describe(error)),
                "The results are not affected.",
                "Tell the author of the plugin.",
            )
            findings.append(Finding("TRACE", "warning", result.id, message))
        index[result.id]["files"] = files
    with ExitStack() as stack:
        writer = None
        for table in (own for (name, _), sides in derived.items() for own in _sources(name, sides, days)):
            writer = writer or _writer(stack, folder / SOURCES, table)
            writer.write_table(table)
    return index, findings


def _sources(estimand: str, cohorts: Mapping[str, CheckedCohort], days: float) -> Iterator[Any]:
    """Yield the tables of sources.csv, and then a row for each period on the drug, with its length as the time."""
    first, *others = source_tables(estimand, cohorts, days)
    yield from (first, *others)
    if (exposure := cohorts[TOTAL].exposure) is not None:
        plan, opening = exposure.plan, exposure.opening
        dates = zip(opening.text(plan.start), exposure.closing.text(plan.end), exposure.merged, strict=True)
        own = {
            "item": ["exposure"] * len(opening),
            "dataset": [opening.source] * len(opening),
            "record": opening.rows + 1,
            "values": [f"{plan.start}={start}; {plan.end}={end}; merged records={n}" for start, end, n in dates],
            "time": (np.maximum(exposure.stop, 0) - np.maximum(exposure.start, 0)) / days,
        }
        # The first table has a row for each patient of the trial.
        of_owner = first.take(exposure.owner)
        yield pyarrow.table({name: own.get(name, of_owner[name]) for name in first.column_names}, first.schema)


def _writer(stack: ExitStack, path: Path, first: Any) -> Any:
    return stack.enter_context(csv.CSVWriter(stack.enter_context(path.open("wb")), first.schema))


def _write(folder: Path, analysis: str, tables: Iterable[tuple[str, Any]]) -> dict[str, str]:
    """Write each table as it comes, so that only one part of a long one is in memory."""
    files, writers, schemas = dict[str, str](), {}, {}
    try:
        with ExitStack() as stack:
            for name, table in tables:
                if name not in writers:
                    files[name] = f"trace/{portable_stem(analysis)}.{name}.csv"
                    writers[name], schemas[name] = _writer(stack, folder / files[name], table), table.schema
                # pyarrow crashes the process on a part that does not fit its writer.
                if table.column_names != schemas[name].names:
                    raise EstimationError(f"The parts of the table named {name} do not have the same columns.")
                writers[name].write_table(table)
    except BaseException:
        for file in files.values():
            (folder / file).unlink(missing_ok=True)
        raise
    return files


def _tables(
    result: AnalysisResult, trial: Trial, options: Options, own: Iterable[TraceTable], days: float
) -> Iterator[tuple[str, Any]]:
    everyone = trial.everyone
    subjects = pyarrow.array(everyone.subjects.tolist(), pyarrow.string())
    columns = _columns(_subjects(result, trial, options), subjects, days)
    parts, who = [], np.empty(0, np.int64)
    for table in own:
        if not re.fullmatch("[a-z][a-z0-9_]{0,29}", table.name) or table.name == "resamples":
            raise EstimationError(
                f"'{table.name}' cannot be the name of a table, which takes lower-case letters, digits and _."
            )
        converted = pyarrow.table(_named(_columns(table, subjects, days), table.columns))
        if table.name == "subjects":
            parts.append(converted)
            who = np.append(who, np.asarray(table.columns["USUBJID"]))
        else:
            yield table.name, converted
    if parts:
        converted = pyarrow.concat_tables(parts)
        if len(np.unique(who)) < len(who):
            raise EstimationError("The table named subjects has a subject twice.")
        rows = pyarrow.array(placed(len(everyone), who, np.arange(float(len(who)))), from_pandas=True).cast("int64")
        columns |= {name: converted[name].take(rows) for name in converted.column_names if name not in columns}
    variables = {name: everyone.variable(name) for name in trial.covariates.variables}
    for name, values in _columns(TraceTable("subjects", variables, subjects=()), subjects, days).items():
        columns[free_name(name, columns)] = values
    yield "subjects", pyarrow.table(columns)
    if result.resamples is not None:
        yield "resamples", _resamples(result.resamples)


def _named(columns: Mapping[str, Any], given: Mapping[str, object]) -> dict[str, Any]:
    ours = [name for name in columns if not isinstance(given[name], Variable)]
    return {name if name in ours else free_name(name, ours): values for name, values in columns.items()}


def _columns(table: TraceTable, subjects: Any, days: float) -> dict[str, Any]:
    def convert(name: str, values: NDArray[Any] | Variable) -> Any:
        if isinstance(values, Variable):
            numbers = pyarrow.array(values.values, from_pandas=True)
            if not values.levels:
                return numbers
            return pyarrow.array(values.levels, pyarrow.string()).take(numbers.cast("int64"))
        values = np.asarray(values)
        if name in table.subjects:
            return subjects.take(values)
        if name in table.times:
            values = values / days
        if values.dtype.kind == "f":
            return pyarrow.array(values, mask=~np.isfinite(values))
        return pyarrow.array(values.astype(np.int64) if values.dtype == bool else values)

    return {name: convert(name, values) for name, values in table.columns.items()}


def _subjects(result: AnalysisResult, trial: Trial, options: Options) -> TraceTable:
    everyone = trial.everyone
    size, own = len(everyone), np.arange(len(trial))
    columns: dict[str, NDArray[Any] | Variable] = {
        "USUBJID": np.arange(size),
        "arm_name": Variable("", "", arms(trial).astype(np.float64), trial.arm_names),
        "observed_time": everyone.time,
        "observed_event": everyone.event,
        "progression": everyone.progression,
        "switch": placed(size, own, trial.switch),
        "cutoff": placed(size, own, trial.cutoff),
        "cohort": Variable("", "", (np.arange(size) >= len(trial)).astype(np.float64), ("trial", "external")),
        "recorded_progression": everyone.recorded_progression,
        "stratum": strata(trial, result.rows, options),
    }
    if not np.isnan(trial.exposure_end).all():
        columns["exposure_end"] = placed(size, own, trial.exposure_end)
    if everyone.entry is not None:
        columns["entry"] = everyone.entry
    if rows := one_row_each(trial, result.rows):
        columns |= {
            "time": placed(size, rows.subject, rows.stop),
            "event": placed(size, rows.subject, rows.event * 1.0),
        }
        columns |= {} if rows.weight is None else {"weight": placed(size, rows.subject, rows.weight)}
    times = "observed_time", "progression", "switch", "cutoff", "recorded_progression", "exposure_end", "entry", "time"
    return TraceTable("subjects", columns, times)


def _resamples(resamples: Resamples) -> Any:
    count, succeeded = len(resamples.reasons), np.flatnonzero([reason is None for reason in resamples.reasons])
    numbers = {"log_hr": resamples.log_hr, "psi": resamples.psi}
    return pyarrow.table(
        {"resample": np.arange(1, count + 1)}
        | {name: pyarrow.array(placed(count, succeeded, values), from_pandas=True) for name, values in numbers.items()}
        | {"reason": pyarrow.array(resamples.reasons, pyarrow.string())}
    )
