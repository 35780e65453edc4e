import csv
import gzip
import io
import json
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import trialswitch
from support import SHARED, needs_shared, refused
from trialswitch.datasets.reader import parse_dataset
from trialswitch.validation.evidence.readers import EXPECTED, SAMPLES, summary

FILES = {name: content for family in SAMPLES.values() for name, content in family().items()}
SELF_CHECKING = [name for name in FILES if not name.endswith(("csv", "tsv"))]


def table(content, name="data.csv", **options):
    dataset = parse_dataset(content.encode() if isinstance(content, str) else content, name, **options)
    return {column: dataset.text(column).tolist() for column in dataset.columns}


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_table(name):
    assert summary(parse_dataset(FILES[name], name)) == EXPECTED


@pytest.mark.parametrize("name", ["v5.xpt", "v8.xpt", "sample.sas7bdat"])
def test_labels_are_kept(name):
    assert parse_dataset(FILES[name], name).to_frame().attrs["labels"] == {"AVAL": "Analysis Value"}


@pytest.mark.parametrize("name", SELF_CHECKING)
def test_a_file_cut_anywhere_is_refused_by_name(name):
    content = FILES[name]
    # A transport file without any observations is whole, so that one cut cannot be told.
    header_only = content.find(b"HEADER RECORD*******OBS") + 80
    for size in {*range(0, len(content), 80), *range(1, len(content), len(content) // 25), len(content) - 1} - {
        header_only
    }:
        assert refused(parse_dataset, content[:size], name).findings[0].source == name


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_in_windows_1252_with_an_unusual_date_format(version, tmp_path):
    frame = pd.DataFrame({"USUBJID": ["Zxrich"], "ADT": [22340.0], "CNSR": [0.0]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=version, variable_format={"ADT": "JULIAN7."})
    dataset = parse_dataset((tmp_path / "a.xpt").read_bytes().replace(b"Zxrich", b"Z\xfcrich"), "a.xpt")
    assert dataset.to_frame().iloc[0].tolist() == ["Zürich", pd.Timestamp("2021-03-01"), 0]
    assert "Windows-1252" in dataset.remarks[0]


def test_a_transport_file_with_two_datasets_is_refused():
    assert "several datasets" in str(refused(parse_dataset, FILES["v5.xpt"] + FILES["v5.xpt"][240:], "a.xpt"))


def test_na_is_a_value_unless_the_file_quotes_its_text_as_r_does():
    assert table("USUBJID,REGION\n1,NA\n2,EU\n")["REGION"] == ["NA", "EU"]
    assert table('"USUBJID","REGION"\n1,NA\n2,EU\n')["REGION"] == ["NA", "EU"]
    assert table('"","USUBJID","REGION"\n"1","a",NA\n"2","b","NA"\n')["REGION"] == ["", "NA"]


def test_titles_padding_empty_rows_and_protected_zeros():
    content = 'sep=;\nStudy 1, final; a title\n\n usubjid ; Note ;\n="007"; "a; ""b""\nc" ;\n;;\n'
    assert table(content) == {"USUBJID": ["007"], "NOTE": ['a; "b"\nc']}


@pytest.mark.parametrize(
    ("content", "line"),
    [("USUBJID,A\n1,2\n3\n", 3), ("USUBJID,A\n1,2,5\n", 2), ('USUBJID,A\n1,"x\n2,y\n', 2), ("USUBJID,A,\n1,2,3\n", 2)],
)
def test_a_ragged_or_unclosed_line_is_refused_by_number(content, line):
    assert refused(table, content).findings[0].line == line


@pytest.mark.parametrize("content", ["", "\n\n", "USUBJID,age,AGE\n1,2,3\n", b"\x00\x01\x02\x81", b"**COMPRESSED** "])
def test_what_is_no_table_is_refused(content):
    assert "data.csv" in str(refused(table, content))


def test_in_a_comma_separated_file_a_point_is_a_decimal_point_but_a_comma_needs_evidence():
    dataset = parse_dataset(b'USUBJID,A,B\ns,1.234,"1,234"\n', "data.csv")
    assert dataset.numbers("A").values[0] == 1.234 and "decimal_mark" in dataset.numbers("B").problems[0]


def test_a_declared_encoding_is_used():
    assert table("USUBJID,X\n1,東京\n".encode("shift_jis"), encoding="shift_jis")["X"] == ["東京"]


def test_a_workbook_with_several_tables_needs_a_named_sheet():
    content = workbook(Notes=[["hello"]], ADSL=[["USUBJID", "A"], [1, 2]], ADTTE=[["USUBJID", "B"], [1, 3]])
    assert table(content, "both.xlsx", role="adtte") == {"USUBJID": ["1"], "B": ["3"]}
    assert "Notes, ADSL, ADTTE" in str(refused(table, content, "both.xlsx"))


def test_a_formula_without_a_stored_value_is_not_read_as_missing():
    assert "formula" in str(refused(table, workbook(ADSL=[["USUBJID", "A"], [1, "=1+1"]]), "a.xlsx"))


def test_a_dataframe_keeps_long_identifiers_categories_and_local_dates():
    from trialswitch.datasets.frames import read_frame

    frame = pd.DataFrame(
        {"A": pd.Categorical([1]), "ADT": pd.to_datetime(["2021-03-01T23:00-05:00"]), "B": pd.array([None], "Int64")}
    )
    dataset = read_frame(frame.set_axis(pd.Index([2**60 + 1], name="usubjid")), "frame")
    assert [dataset.text(name)[0] for name in dataset.columns] == [str(2**60 + 1), "1", "2021-03-01T23:00:00", ""]
    assert not dataset.is_numeric("A")


@needs_shared
def test_whas500_has_500_rows_and_215_deaths():
    frame = trialswitch.read_dataset(SHARED / "whas500" / "whas500.sas7bdat")
    assert (len(frame), frame["FSTAT"].sum()) == (500, 215)


@needs_shared
@pytest.mark.parametrize(
    "other", ["json-1.0/adtte.json", "json-1.1/adtte.json", "json-1.1/adtte.ndjson", "json-1.1/adtte.dsjc"]
)
def test_cdiscs_files_hold_the_same_values_as_its_transport_file(other):
    comparison = trialswitch.compare(SHARED / "pilot/adtte.xpt", SHARED / "pilot" / other)
    assert comparison.rows_compared == 254
    assert not [
        difference for difference in comparison.differences if difference.kind not in ("type differs", "label differs")
    ]


def _zip_bomb():
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/a.xml", "w") as member,
    ):
        for _ in range(300):
            member.write(bytes(2**20))
    return buffer.getvalue()


OVERSIZED = {
    "huge.csv": lambda path: subprocess.run(["truncate", "-s", "20G", path], check=True),
    "wide.csv": lambda path: path.write_text("USUBJID,A\n" + "," * 31_000_000),
    "bomb.dsjc": lambda path: path.write_bytes(gzip.compress(bytes(2**24), 1) * 400),
    "bomb.xlsx": lambda path: path.write_bytes(_zip_bomb()),
    "bomb.parquet": lambda path: pd.DataFrame({"A": pd.Categorical(["x" * 10**5] * 10**5)}).to_parquet(
        path, store_schema=False
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_input_is_refused_under_a_cap_on_memory_and_time(name, tmp_path):
    OVERSIZED[name](tmp_path / name)
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31)); "
        "resource.setrlimit(resource.RLIMIT_CPU, (60, 60)); import trialswitch; trialswitch.read_dataset(sys.argv[1])"
    )
    last_line = subprocess.run(
        [sys.executable, "-c", script, tmp_path / name], capture_output=True, text=True
    ).stderr.splitlines()[-1]
    assert "error LIMIT" in last_line and name in last_line and " over " in last_line


def assert_table_or_clear_error(content, name):
    try:
        dataset = parse_dataset(content, name)
    except trialswitch.InputError as error:
        # A cause would mean that an unforeseen exception was caught, and not that the fault was understood.
        assert name in str(error) and error.__cause__ is None
    else:
        assert len(dataset.to_frame()) == len(dataset)


@given(
    st.one_of(st.binary(max_size=60), st.text(',;\t|"\n\r =NA1.aé', max_size=60).map(str.encode)),
    st.sampled_from([b"", b"USUBJID,A\n"]),
)
def test_fuzzed_text_is_a_table_or_a_clear_error(content, header):
    # These first bytes send a file to a library's reader, and not to ours.
    assume(not content.startswith((b"PAR1", b"PK", b"HEADER RECORD")))
    assert_table_or_clear_error(header + content, "data.csv")


@given(
    st.lists(st.lists(st.text(',;\t|"\n xé1', max_size=5), min_size=2, max_size=2), min_size=1, max_size=4),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_the_csv_module_writes_is_read_back(rows, delimiter, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [["USUBJID", "A", "B"], *(["s", *row] for row in rows)]
    )
    found = table(text.getvalue())
    assert [found["A"], found["B"]] == [[row[i].strip() for row in rows] for i in (0, 1)]


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)


@given(st.sampled_from(["v1.0.json", "v1.1.json"]), st.data(), JSON)
def test_dataset_json_with_any_part_replaced_is_a_table_or_a_clear_error(name, data, value):
    document = node = json.loads(FILES[name])
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not isinstance(node[key], dict | list) or data.draw(st.integers(0, 5)) == 0:
            break
        node = node[key]
    node[key] = value
    assert_table_or_clear_error(json.dumps(document).encode(), name)


@given(st.sampled_from(["v1.1.ndjson", "zlib.dsjc", "gzip.dsjc"]), st.integers(0, 10**4), st.binary(max_size=3))
def test_dataset_json_with_damaged_bytes_is_a_table_or_a_clear_error(name, position, damage):
    position %= len(FILES[name])
    assert_table_or_clear_error(FILES[name][:position] + damage + FILES[name][position + 1 :], name)
