"""The datasets of a plan, each read once and hashed as it was read."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from trialswitch import limits
from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.frames import read_frame
from trialswitch.datasets.reader import WORKBOOK, parse_dataset
from trialswitch.files import read_bytes, sha256


@dataclass(frozen=True)
class InputFile:
    """An input and its checksum. `name` is as the plan writes it, and a DataFrame has no `path`."""

    name: str
    sha256: str
    path: Path | None


class Store:
    """Reads and caches the files of a folder. `frames` replace the files of the same names."""

    def __init__(self, folder: Path, frames: Mapping[str, pd.DataFrame] | None = None) -> None:
        self._folder, self._frames = folder, frames or {}
        self._datasets: dict[tuple[str, str | None, str], Dataset] = {}
        self._contents: dict[str, bytes] = {}
        self.inputs: dict[str, InputFile] = {}

    def path(self, name: str) -> Path:
        # A plan written on Windows should run elsewhere too.
        return self._folder / name.replace("\\", "/")

    def has(self, name: str) -> bool:
        return name in self._frames or os.path.isfile(self.path(name))  # noqa: PTH113

    def content(self, name: str, limit: int = limits.FILE_BYTES) -> bytes:
        if name not in self._contents:
            self._contents[name] = read_bytes(self.path(name), limit)
            self.inputs[name] = InputFile(name, sha256(self._contents[name]), self.path(name))
        return self._contents[name]

    def dataset(self, name: str, role: str = "", encoding: str | None = None) -> Dataset:
        """Read a dataset. `role` picks the sheet of a workbook."""
        is_workbook = name not in self._frames and self.content(name).startswith(WORKBOOK)
        key = name, encoding, role if is_workbook else ""
        if key not in self._datasets:
            if name in self._frames:
                self._datasets[key] = read_frame(self._frames[name], name)
                self.inputs[name] = InputFile(
                    name, sha256(self._frames[name].to_csv(lineterminator="\n").encode()), None
                )
            else:
                self._datasets[key] = parse_dataset(self.content(name), name, encoding=encoding, role=role)
        return self._datasets[key]


def read_table(
    source: str | Path | pd.DataFrame, encoding: str | None = None, name: str = "DataFrame"
) -> tuple[Dataset, InputFile]:
    """Read one dataset that belongs to no plan."""
    name = name if isinstance(source, pd.DataFrame) else str(source)
    store = Store(Path(), {name: source} if isinstance(source, pd.DataFrame) else None)
    return store.dataset(name, encoding=encoding), store.inputs[name]


def read_dataset(path: str | Path, *, encoding: str | None = None) -> pd.DataFrame:
    """Read a dataset of any supported format into a DataFrame, by the same rules as a run.

    Parameters
    ----------
    path : str or Path
        The file to read.
    encoding : str, optional
        The encoding of the file's text. It is needed only if that is neither UTF-8 nor Windows-1252.

    Returns
    -------
    pandas.DataFrame
        The dataset, with variable names in upper case. The variables' labels are in `attrs["labels"]`.

    Raises
    ------
    InputError
        If the file cannot be read.
    """
    return read_table(path, encoding)[0].to_frame()
