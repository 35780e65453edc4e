"""The crossover datasets, saved again in each way, give the same numbers."""

import csv
import gzip
import json

import pandas as pd
import pyreadstat
import pytest
import yaml

import trialswitch
from support import CROSSOVER, refused

NAMES = ("adsl", "adtte", "adqs", "ext_adsl", "ext_adtte")
ONLY = "itt,rpsftm,ipcw,tvw"
EPOCH = pd.Timestamp("1960-01-01")


def original(name):
    frame = pd.read_csv(CROSSOVER / f"{name}.csv", dtype={"SUBJID": str})
    return frame.assign(**{column: pd.to_datetime(frame[column]) for column in frame if column.endswith("DT")})


def with_dates(frame, convert):
    return frame.assign(**{column: convert(frame[column]) for column in frame if column.endswith("DT")})


def text(**options):
    return lambda frame, path: frame.to_csv(path, index=False, **options)


def counts(origin, per_day=1):
    return lambda frame, path: with_dates(frame, lambda days: (days - origin).dt.days * per_day).to_csv(
        path, index=False, na_rep="."
    )


def transport(version):
    return lambda frame, path: pyreadstat.write_xport(
        with_dates(frame, lambda days: (days - EPOCH).dt.days), path, file_format_version=version
    )


def dataset_json(form):
    def write(frame, path):
        frame = with_dates(
            frame, lambda days: (days - EPOCH).dt.days if form == "1.0" else days.dt.strftime("%Y-%m-%d")
        )
        rows = json.loads(frame.to_json(orient="values"))
        columns = [
            {
                "name": name,
                "type" if form == "1.0" else "dataType": "string" if frame[name].dtype == object else "float",
            }
            for name in frame
        ]
        top = {"datasetJSONVersion": "1.1.0", "records": len(rows), "columns": columns}
        old = {
            "datasetJSONVersion": "1.0.0",
            "clinicalData": {"itemGroupData": {"IG": {"records": len(rows), "items": columns, "itemData": rows}}},
        }
        content = "\n".join(
            map(json.dumps, {"1.0": [old], "1.1": [top | {"rows": rows}]}.get(form, [top, *rows]))
        ).encode()
        path.write_bytes(gzip.compress(content) if form == "dsjc" else content)

    return write


def untidy(frame, path):
    frame = (
        frame.sample(frac=1, random_state=1)
        .replace({"Y": " y", "OS": "os "})
        .rename(columns=lambda name: f" {name.lower()} ")
    )
    path.write_text("Study XO301\n\n" + frame.to_csv(index=False).replace("\n", "\n\n", 5) + ",,,\n")


WAYS = {
    "bom.csv": text(encoding="utf-8-sig", lineterminator="\r\n"),
    "utf16.tsv": text(encoding="utf-16", sep="\t", date_format="%m/%d/%Y"),
    "german.csv": text(encoding="cp1252", sep=";", decimal=",", date_format="%d.%m.%Y"),
    "sas.csv": text(date_format="%d%b%Y", na_rep="."),
    "r.csv": text(quoting=csv.QUOTE_NONNUMERIC, date_format="%Y-%m-%dT10:30:00"),
    "readr.csv": text(na_rep="NA"),
    "quoted.csv": text(quoting=csv.QUOTE_ALL),
    "untidy.csv": untidy,
    "days.csv": counts(EPOCH),
    "seconds.csv": counts(EPOCH, 86400),
    "serials.csv": counts(pd.Timestamp("1899-12-30")),
    "v5.xpt": transport(5),
    "v8.xpt": transport(8),
    "v10.json": dataset_json("1.0"),
    "v11.json": dataset_json("1.1"),
    "lines.ndjson": dataset_json("ndjson"),
    "packed.dsjc": dataset_json("dsjc"),
    "book.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "columns.parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.fixture(scope="module")
def expected():
    return trialswitch.run(CROSSOVER / "paper.yaml", only=ONLY).results


def resaved(folder, suffix, write):
    plan = (CROSSOVER / "paper.yaml").read_text().replace(".csv", f".{suffix}")
    (folder / "plan.yaml").write_text(plan)
    for name in NAMES:
        write(original(name), folder / f"{name}.{suffix}")
    return folder / "plan.yaml"


@pytest.mark.parametrize("way", WAYS)
def test_the_same_numbers(way, tmp_path, expected):
    run = trialswitch.run(resaved(tmp_path, way, WAYS[way]), only=ONLY)
    pd.testing.assert_frame_equal(run.results, expected, check_exact=True)
    assert not run.findings


def test_dataframes_give_the_same_numbers(expected):
    run = trialswitch.run(CROSSOVER / "paper.yaml", only=ONLY, data={f"{name}.csv": original(name) for name in NAMES})
    pd.testing.assert_frame_equal(run.results, expected, check_exact=True)


def test_short_years_ask_for_date_format_which_then_gives_the_same_numbers(tmp_path, expected):
    path = resaved(tmp_path, "csv", text(date_format="%d/%m/%y"))
    assert "`date_format` to dmy" in str(refused(trialswitch.check, path))
    plan = yaml.safe_load(path.read_text())
    plan["trial"]["date_format"] = plan["external"]["date_format"] = "dmy"
    path.write_text(yaml.safe_dump(plan))
    pd.testing.assert_frame_equal(trialswitch.run(path, only=ONLY).results, expected, check_exact=True)
