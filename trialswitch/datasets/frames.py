"""Read DataFrames and Parquet files."""

from __future__ import annotations

import decimal
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialswitch import limits
from trialswitch.datasets import dates
from trialswitch.datasets.dataset import Column, Dataset, column_of, refuse_oversized, variable_name
from trialswitch.files import too_large


def read_frame(frame: pd.DataFrame, source: str) -> Dataset:
    """Read a DataFrame. A named index counts as columns, and labels come from `frame.attrs["labels"]`."""
    refuse_oversized(source, *frame.shape)
    labels: Mapping[Any, str] = frame.attrs.get("labels", {})
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return Dataset.of(
        source, [series_column(str(name), series, labels.get(name, "")) for name, series in frame.items()]
    )


def series_column(name: str, series: pd.Series[Any], label: str) -> Column:
    if series.dtype.kind == "M":
        days = (series.dt.tz_localize(None) - dates.EPOCH) / pd.Timedelta(days=1)
        return Column(name, "date", days.to_numpy(np.float64, na_value=np.nan), label)
    if series.dtype.kind == "f":
        # Through text, so that single precision gives 0.1 and not 0.10000000149.
        values = series.astype(str).replace("<NA>", "nan") if series.dtype.itemsize < 8 else series  # type: ignore[union-attr]
        return Column(name, "number", values.astype(np.float64).to_numpy(copy=True), label)
    cells = [
        None if missing else _python_value(cell) for cell, missing in zip(series.tolist(), series.isna(), strict=True)
    ]
    column = column_of(name, cells, label, strings="text")
    if isinstance(series.dtype, pd.CategoricalDtype):
        return Column(name, "text", Dataset.of(name, [column]).text(variable_name(name)), label)
    return column


def _python_value(cell: object) -> object:
    if isinstance(cell, bytes):
        return cell.decode()
    if isinstance(cell, np.generic):
        return cell.item()
    if isinstance(cell, str | int):
        return cell
    return float(cell) if isinstance(cell, decimal.Decimal) else cell if np.ndim(cell) == 0 else str(cell)  # type: ignore[arg-type]


def read_parquet(content: bytes, source: str) -> Dataset:
    import pyarrow
    from pyarrow import parquet

    file = parquet.ParquetFile(pyarrow.BufferReader(content), page_checksum_verification=True)
    refuse_oversized(source, file.metadata.num_rows, file.metadata.num_columns)
    if sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)) > limits.FILE_BYTES:
        raise too_large(source, limits.FILE_BYTES)
    batches, size = [], 0
    # Dictionary pages expand on reading, far beyond the sizes that the file states.
    for batch in file.iter_batches(batch_size=1024, use_threads=False):
        batches.append(batch)
        if (size := size + batch.nbytes) > limits.FILE_BYTES:
            raise too_large(source, limits.FILE_BYTES)
    table = pyarrow.Table.from_batches(batches, file.schema_arrow)
    frame = table.to_pandas(integer_object_nulls=True, use_threads=False)
    labels = {
        field.name: field.metadata[b"label"].decode() for field in table.schema if b"label" in (field.metadata or {})
    }
    frame.attrs["labels"] = {**frame.attrs.get("labels", {}), **labels}
    return replace(read_frame(frame, source), is_typed=True)
