"""Files that could be read in a wrong way without any sign of it."""

import bz2
import gzip
import io
import json
import math

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from support import refused
from trialswitch import InputError, limits
from trialswitch.datasets import encodings, numbers
from trialswitch.datasets.reader import parse_dataset


def aval(content, name):
    parsed = parse_dataset(content, name).numbers("AVAL")
    return [problem or value for value, problem in zip(parsed.values, parsed.problems, strict=True)]


def dataset_json(values, declared="decimal", other="1,2"):
    columns = [{"name": "AVAL", "dataType": declared}, {"name": "SRCSEQ", "dataType": "string"}]
    rows = [[value, other] for value in values]
    return json.dumps({"datasetJSONVersion": "1.1", "records": len(rows), "columns": columns, "rows": rows}).encode()


def transport(tmp_path, **columns):
    pyreadstat.write_xport(pd.DataFrame(columns), tmp_path / "a.xpt", column_labels=["Ort ###", *list(columns)[1:]])
    return (tmp_path / "a.xpt").read_bytes()


@pytest.mark.parametrize("other", ["1,2", "1.2", "x"])
def test_in_dataset_json_a_comma_separates_thousands_whatever_other_columns_hold(other):
    assert aval(dataset_json(["715", "1,048", "1,048.5", "1.048"], other=other), "a.json") == [715, 1048, 1048.5, 1.048]
    assert aval(dataset_json(["1,048", "1,5"], other=other), "a.json") == [1048, numbers.NOT_A_NUMBER]


def test_text_in_a_typed_format_takes_no_decimal_mark_from_other_columns(tmp_path):
    frame = pd.DataFrame({"AVAL": ["1.048", "2.500"], "SRCSEQ": "1,2"})
    assert aval(transport(tmp_path, **frame), "a.xpt") == aval(frame.to_parquet(), "a.parquet") == [1.048, 2.5]
    assert aval(dataset_json(["1,048"], "string"), "a.json") == [numbers.AMBIGUOUS]


def test_a_workbooks_true_number_keeps_its_value_beside_text():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in (["USUBJID", "AVAL", "SRCSEQ"], ["a", 1.048, "1,2"], ["b", "NA", "1,2"]):
        book.active.append(row)
    book.save(buffer)
    first, second = aval(buffer.getvalue(), "a.xlsx")
    assert first == 1.048 and math.isnan(second)


@pytest.mark.parametrize(("delimiter", "value", "other"), [(",", '"1,048"', '"1,2"'), (";", "1.048", "1.2")])
def test_another_column_does_not_make_a_thousand_among_whole_numbers_a_decimal(delimiter, value, other):
    lines = [("AVAL", "SRCSEQ"), ("715", other), (value, other), ("401", other)]
    assert aval("\n".join(map(delimiter.join, lines)).encode(), "a.csv") == [715, numbers.AMBIGUOUS, 401]


@pytest.mark.parametrize("stump", ["é".encode()[:1], "日".encode()[:1], "日".encode()[:2]])
def test_a_value_cut_in_mid_character_leaves_the_rest_of_the_file_utf_8(stump, tmp_path):
    as_xpt = transport(tmp_path, CITY=["Zürich", "Orl###"]).replace(b"###", stump.ljust(3))
    as_csv = "CITY,N\nZürich,1\n".encode() + b"Orl" + stump + b",2\n"
    for dataset in (parse_dataset(as_xpt, "a.xpt"), parse_dataset(as_csv, "a.csv")):
        assert dataset.text("CITY").tolist() == ["Zürich", "Orl"] and dataset.remarks == (encodings.CUT_CHARACTER,)
    assert parse_dataset(as_xpt, "a.xpt").columns["CITY"].label == "Ort"


def test_a_last_letter_in_windows_1252_is_not_taken_for_a_cut_character(tmp_path):
    content = transport(tmp_path, CITY=["Caf###"]).replace(b"###", b"\xe9  ")
    assert parse_dataset(content, "a.xpt").text("CITY").tolist() == ["Café"]


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("shift_jis", "東京の病院、第一"),
        ("cp932", "①東京、"),
        ("gbk", "上海仁济医院"),
        ("euc_kr", "서울대학교"),
        ("cp1251", "Ђорђе Ѓ"),
    ],
)
def test_a_sas_file_in_another_encoding_is_not_called_damaged(encoding, text, tmp_path):
    encoded = text.encode(encoding)
    content = transport(tmp_path, CITY=["#" * len(encoded), "Rome"]).replace(b"#" * len(encoded), encoded)
    dataset = parse_dataset(content, "a.xpt", encoding=encoding)
    assert dataset.text("CITY").tolist() == [text, "Rome"] and not dataset.remarks
    try:
        (message,) = parse_dataset(content, "a.xpt").remarks
    except InputError as error:
        message = str(error)
        assert encoding in message
    assert "`encoding`" in message and "damaged" not in message
    assert encoding in str(refused(parse_dataset, content, "a.xpt", encoding="utf-8"))


def test_a_shift_jis_value_and_label_that_were_cut_in_mid_character(tmp_path):
    content = transport(tmp_path, CITY=["###"]).replace(b"###", "東京".encode("shift_jis")[:3])
    dataset = parse_dataset(content, "a.xpt", encoding="shift_jis")
    assert (dataset.text("CITY")[0], dataset.columns["CITY"].label) == ("東", "Ort 東")
    assert dataset.remarks == (encodings.CUT_CHARACTER,)


def test_the_header_is_found_by_subjid_too():
    assert list(parse_dataset(b"Study 1,final\nSUBJID,A,B\n1,2,3\n", "a.csv").columns) == ["SUBJID", "A", "B"]


@pytest.mark.parametrize(("line", "name"), [(b"1\n", "a.csv"), (b"1\r", "a.csv"), (b"[1]\n", "a.ndjson")])
def test_short_lines_count_towards_the_size_limit(line, name):
    assert refused(parse_dataset, gzip.compress(line * (limits.ROWS + 1), 1), name).findings[0].rule == "LIMIT"


@pytest.mark.parametrize(
    ("content", "name", "kind"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "adsl.RData", "an R data file"),
        (gzip.compress(b"X\n\0\0\0\3"), "adsl.rds", "an R data file"),
        (bz2.compress(b"RDX2\nX\n"), "adsl.rda", "an R data file"),
        (b"<stata_dta><header>", "adsl.dta", "a Stata file"),
    ],
    ids=range(4),
)
def test_a_format_that_is_not_read_is_named(content, name, kind):
    assert kind in str(refused(parse_dataset, content, name))
