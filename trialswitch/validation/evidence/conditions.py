"""Conditions select the subjects that a SAS programmer expects, in every file format."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from trialswitch.datasets.dataset import Dataset
from trialswitch.datasets.frames import read_frame
from trialswitch.datasets.reader import parse_dataset
from trialswitch.derive.conditions import Outcome
from trialswitch.derive.log import Log
from trialswitch.derive.records import Records
from trialswitch.plan.conditions import parse_condition
from trialswitch.validation.evidence.data_checks import Study
from trialswitch.validation.observation import Observation

# Each condition with the subjects for whom it is true, and those for whom it is unknown.
_EXPECTED = {
    'REASON ne "PROTOCOL VIOLATION"': ("bcd", ""),
    'REASON not in ("DEATH", "PROTOCOL VIOLATION")': ("bd", ""),
    'not (REASON = "DEATH")': ("abd", ""),
    'EMPTY ^= "Y"': ("abcd", ""),
    "REASON ~= EMPTY": ("ac", ""),
    'REASON < "E"': ("bcd", ""),
    "AGE ne 50": ("bc", "d"),
    "50 <= AGE < 70": ("ab", "d"),
    "AGE between 70 and 65 | AGE = .": ("bcd", ""),
    "missing(REASON) & AGE > .": ("b", ""),
    'REASON like "_EA%" or upcase(strip(REASON)) contains "VIOL"': ("ac", ""),
    'REASON ^=: "PROTO"': ("bcd", ""),
    "RANDDT <= '30JUN2020'd": ("ab", "c"),
}


def in_every_format(frame: pd.DataFrame, folder: Path) -> dict[str, Dataset]:
    """Write a table in each format that can be written here, and read it back."""
    import pyreadstat

    texts = [name for name in frame if frame[name].dtype.kind not in "fM"]
    blanked, workbook = frame.fillna(dict.fromkeys(texts, "")), io.BytesIO()
    frame.to_excel(workbook, index=False)
    folder.mkdir(parents=True, exist_ok=True)
    pyreadstat.write_xport(blanked, str(folder / "a.xpt"))
    types = {"f": "double", "M": "date"}
    document = {
        "datasetJSONVersion": "1.1.0",
        "records": len(frame),
        "columns": [{"name": name, "dataType": types.get(frame[name].dtype.kind, "string")} for name in frame],
        "rows": json.loads(frame.to_json(orient="values", date_format="iso")),
    }
    files = {
        "a.csv": frame.to_csv(index=False).encode(),
        "a.xlsx": workbook.getvalue(),
        "a.parquet": frame.to_parquet(),
        "a.xpt": (folder / "a.xpt").read_bytes(),
        "a.json": json.dumps(document).encode(),
    }
    read = {name: parse_dataset(content, name) for name, content in files.items()}
    return read | {"a DataFrame": read_frame(frame, "a DataFrame")}


def selections(scratch: Path) -> Iterator[Observation]:
    subjects = pd.DataFrame(
        {
            "USUBJID": list("abcd"),
            "REASON": ["PROTOCOL VIOLATION", None, "DEATH", None],
            "EMPTY": None,
            "AGE": [50, 65, 70, None],
            "RANDDT": pd.to_datetime(["2020-01-15", "2020-06-30", "", "2020-07-01"]),
        }
    )
    formats = [Records.whole(dataset, Log()) for dataset in in_every_format(subjects, scratch).values()]

    def shown(true: str, unknown: str) -> str:
        return f"true for {', '.join(true)}" + f"; unknown for {', '.join(unknown)}" * bool(unknown)

    for text, expected in _EXPECTED.items():
        found = set()
        for records in formats:
            outcome = Outcome(records, parse_condition(text), ("population",))
            found.add(shown("".join(records.subjects[outcome.true]), "".join(records.subjects[outcome.unknown])))
        yield Observation(
            f"Patients selected by the condition {text}, in {len(formats)} file formats",
            shown(*expected),
            " or ".join(sorted(found)),
        )


def _with_blank_status(study: Study) -> Study:
    study.put("adsl", slice(None), STATUS="DEAD", OSDY="40").put("adsl", STATUS="").put("adsl", 1, STATUS="ALIVE")
    return study.set(endpoint={"time": "OSDY", "event": 'STATUS ne "ALIVE"'}, time_unit="days")


FAULTS: dict[str, tuple[Callable[[Study], Study], str]] = {
    "W70": (_with_blank_status, "S1"),
    "W71": (lambda s: s.put("adsl", RACE="Asian").set(population='RACE like "AS%"'), "S1"),
    "N40": (lambda s: s.put("adsl", RACE="").put("adsl", 1, RACE="WHITE").set(population='RACE ne "WHITE"'), "S1"),
}
