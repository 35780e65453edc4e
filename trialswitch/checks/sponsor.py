"""Apply a sponsor's own pandera schema. It is a YAML or JSON file, and no code in it is run."""

from __future__ import annotations

import inspect
import io
from dataclasses import replace
from typing import Any

import pandas as pd
import pandera.pandas as pa

from trialswitch import limits
from trialswitch.datasets.dataset import variable_name
from trialswitch.datasets.store import Store
from trialswitch.derive.log import Log, failures
from trialswitch.derive.records import Records
from trialswitch.errors import Finding, InputError, describe, first_few, raise_errors, refusal, suggestion
from trialswitch.files import decode
from trialswitch.messages import Key, Message
from trialswitch.plan.document import Document, Location, parse_document
from trialswitch_schemas import rules

_CHECKS = [name for name, _ in inspect.getmembers(pa.Check, inspect.ismethod)]
_SCHEMA_KEYS = ["schema_type", "version", "api", "dataframe_library", *inspect.signature(pa.DataFrameSchema).parameters]
_COLUMN_KEYS = [*inspect.signature(pa.Column).parameters, *_CHECKS]


def check_sponsor_schema(records: Records, name: str, store: Store) -> None:
    """Apply a schema to a whole dataset, whose variable names are in upper case."""

    def check() -> list[Finding]:
        log = Log()
        try:
            _apply(replace(records, log=log), name, _read_schema(name, store))
        except InputError as error:
            log.extend(error.findings)
        return log.findings

    records.log.extend(records.dataset.remember(("schema", name, records.identifier), check))


def _apply(records: Records, name: str, schema: pa.DataFrameSchema) -> None:
    frame = records.dataset.to_frame()
    for variable, column in schema.columns.items():
        # Text files have no types and SAS has one kind of number, so a column takes the type asked for if it can.
        wanted = str(column.dtype).lower()
        if variable in frame and wanted.startswith(("str", "object")):
            frame[variable] = pd.Series(records.text(variable)).where(records.text(variable) != "")
        fractions = variable in frame and (pd.to_numeric(frame[variable], errors="coerce") % 1 > 0).any()
        column.coerce = column.dtype is not None and not ("int" in wanted and fractions)
    if failure := failures(schema, frame):
        for (variable, check), cases in failure.failure_cases.astype({"column": str, "check": str}).groupby(
            ["column", "check"]
        ):
            values = first_few(sorted(set(map(str, cases["failure_case"]))), 3)
            detail = f"The check {check} of {name} fails for the values {values}."
            subjects = records.subjects[cases["index"].dropna().to_numpy(int)] if records.identifier in records else ()
            records.log.add(
                rules.SPONSOR_SCHEMA, records.source, variable if variable in frame else "", detail, subjects
            )


def _read_schema(name: str, store: Store) -> pa.DataFrameSchema:
    document = parse_document(store.content(name, limits.PLAN_BYTES), name, store.path(name).parent)
    # pandera ignores a key that it does not know, so a misspelt check would pass everything.
    findings = [*document.findings, *_unknown_keys(document, (), document.data, _SCHEMA_KEYS)]
    columns = document.data.get("columns")
    for variable, column in columns.items() if isinstance(columns, dict) else ():
        findings += _unknown_keys(document, ("columns", variable), column, _COLUMN_KEYS)
    raise_errors(findings)
    try:
        schema = pa.DataFrameSchema.from_yaml(io.StringIO(decode(document.content, name)[0]))
    except Exception as error:
        raise refusal(
            "FILE",
            name,
            Message(
                f"This file is not a pandera schema ({describe(error)}).",
                advice="Save the schema with its to_yaml() method.",
            ),
        ) from None
    if not schema.columns and not schema.checks:
        raise refusal(
            "FILE",
            name,
            Message("The schema checks nothing.", advice=("List the variables to check under ", Key("columns"), ".")),
        )
    return _only_checking(schema)


def _only_checking(schema: pa.DataFrameSchema) -> pa.DataFrameSchema:
    """Switch off the settings with which pandera repairs the data or only prints a failure, since they hide it."""
    schema.add_missing_columns = False
    for part in (schema, *schema.columns.values()):
        part.drop_invalid_rows = False
        for check in part.checks:
            check.raise_warning, check.n_failure_cases = False, None
    for column in schema.columns.values():
        column.default = None
    # An optional variable in lower case would never be found, and so never be checked.
    plain = [name for name, column in schema.columns.items() if not column.regex]
    renamed = {name: variable_name(name) for name in plain if variable_name(name) not in schema.columns}
    return schema.rename_columns(renamed)


def _unknown_keys(document: Document, location: Location, block: Any, known: list[str]) -> list[Finding]:
    unknown = [key for key in block if key not in known] if isinstance(block, dict) else []
    return [document.error((*location, key), f"Unknown key. {suggestion(key, known)}") for key in unknown]
