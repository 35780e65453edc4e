"""The plan as people type it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import trialswitch
from support import PAIRS, refused
from trialswitch.messages import Medium
from trialswitch.plan.document import parse_document

TEXT = PAIRS.read_text().replace("Matched pairs", "Zürich pairs")


def parse(text):
    return parse_document(text if isinstance(text, bytes) else text.encode(), "plan.yaml", PAIRS.parent)


def errors_in(text, tmp_path):
    for name in ("adsl.csv", "adtte.csv"):
        (tmp_path / name).write_bytes((PAIRS.parent / name).read_bytes())
    (tmp_path / "plan.yaml").write_text(text)
    return [
        finding
        for finding in refused(trialswitch.check, tmp_path / "plan.yaml").findings
        if finding.severity == "error"
    ]


def line_of(text, part):
    return text[: text.rindex(part)].count("\n") + 1


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", " \t\n")),
        TEXT.replace("\n  ", "\n\t").replace(": ", ":\t"),
        TEXT.replace("\n  ", "\n\u00a0\u00a0"),
        "---\n" + TEXT + "...\n",
    ],
    ids=range(12),
)
def test_encodings_line_ends_and_tabs_change_nothing(content):
    assert parse(content).data == parse(TEXT).data


def test_values_that_yaml_would_retype_stay_as_typed():
    typed = ["NO", "on", "1.10", "001", "0x1F", "1:30", "2024-01-02", "1_000", "NULL", ".nan", "="]
    assert parse(f"a: [{', '.join(typed)}]").data == {"a": typed}


def test_the_sas_operators_that_end_in_a_colon_need_no_quotes():
    data = parse('a: X =: "P" or X in: ("Q")\nb: {where: X ne: "R"}').data
    assert data == {"a": 'X =:"P" or X in:("Q")', "b": {"where": 'X ne:"R"'}}


def test_a_plan_error_keeps_its_parts_for_a_notebook(tmp_path):
    class Notebook(Medium):
        def choose(self, either):
            return either.in_call

    (error,) = errors_in(TEXT.replace("imputations: 5}", "imputation: 5}", 1), tmp_path)
    assert Notebook().write(error.message) == "Unknown argument. Did you mean 'imputations'?"


def test_aliases_and_merges_work():
    assert parse("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}").data["b"] == {"p": "1", "q": "3"}


def test_tabs_that_could_mean_two_things_are_refused_with_the_line():
    assert refused(parse, "a:\n  b:\n\tc: 1\n").findings[0].line == 3


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("endpoint: OS", "endpoint: OS\n  popluation: {A: B}", "Did you mean 'population'?"),
        ("endpoint: OS", "endpoint: OS\n  endpoint: PFS", "repeated"),
        ("kmi, imputations: 5", "kmi, imputation: 5", "Did you mean 'imputations'?"),
        ("kmi, imputations: 5", "kmi, imputations: 10001", "less than or equal to 10000"),
        ("kmi, imputations: 5", "kmi, bootstrap: 100001", "less than or equal to 100000"),
        ("kmi, imputations: 5", "kmi, alpha: .nan", "number"),
        ("kmi, imputations: 5", "kmi, importance: {AGE: 2}", "add it to `balance`"),
        ("kmi, imputations: 5", "kmi, extrapolate: {horizon: 9, label: x}", "`label` belongs outside this block"),
        ("kmi, imputations: 5", "kmi, extrapolate: {horizon: 9, rolle: x}", "Choose from: cured_after, cycle,"),
        ("kmi, imputations: 5", "kmi, horizon: 9", "`horizon` belongs within `extrapolate`"),
        ("endpoint: OS", "endpoint: OS\n  control: A", "`control` belongs within `arms`"),
        ("kmi, imputations: 5", "kmi, imputations: 2.5", "must be a whole number, not '2.5'"),
        ("method: kmi", "method: kmii", "Did you mean 'kmi'?"),
        ("id: kmi", "id: ../kmi", "is also a file name"),
        ("id: kmi", "id: RSI", "used by two analyses"),
        ("{strata: [PAIR]}", "{stata: [PAIR]}", "Did you mean 'strata'?"),
        ("{strata: [PAIR]}", "{ties: exact}", "SAS and R mean different things"),
        ("plan_version: 1", "plan_version: 3\nnovelty: 1", "plan_version 1 or 2, not 3"),
        ("{time: XODY}", "{time: XODY, date: XODT}", "Give one of"),
        ("endpoint: OS", "endpoint: !!python/object/apply:os.getcwd []", "not allowed"),
    ],
)
def test_each_mistake_gets_one_error_with_its_line_and_the_next_step(old, new, advice, tmp_path):
    text = TEXT.replace(old, new)
    (error,) = errors_in(text, tmp_path)
    assert advice in error.message
    assert error.line == line_of(text, new.splitlines()[0 if "novelty" in new else -1])


def test_mistakes_in_the_plan_and_in_its_options_come_together(tmp_path):
    text = TEXT.replace("id: PAIRS", "idd: PAIRS").replace("method: rsi", "method: rpsftm")
    assert {error.variable for error in errors_in(text, tmp_path)} == {
        "study.id",
        "study.idd",
        "analyses[4].imputations",
    }


@pytest.mark.parametrize(
    ("analysis", "key"),
    [
        ("method: rpsftm", "`trial.cutoff`"),
        ("method: rpsftm, recensor: no, exposure: on_treatment", "`trial.exposure_end`"),
        ("method: tvw, balance: PAIR", "`external`"),
        ("method: ipcw", "variables that predict switching"),
    ],
)
def test_a_method_that_lacks_data_names_the_plan_key_at_check_time(analysis, key, tmp_path):
    (error,) = errors_in(TEXT.replace("method: kmi, imputations: 5", analysis), tmp_path)
    assert key in error.message


@pytest.mark.parametrize(
    "text",
    [
        "a: &a0 [x, x]\n" + "".join(f"b{i}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(18)),
        "a: &a [*a]",
        "a: &a {<<: *a}",
        "a: " + "[" * 5000,
    ],
    ids=["laughs", "cycle", "merge cycle", "depth"],
)
def test_explosive_yaml_is_refused(text):
    assert refused(parse, text).findings[0].rule == "LIMIT"


def test_too_many_analyses_and_too_large_a_plan_are_refused(tmp_path):
    many = TEXT + "".join(f"  - {{id: a{i}, method: itt}}\n" for i in range(200))
    assert "at most 200" in errors_in(many, tmp_path)[0].message
    assert errors_in(TEXT + "#" * 2**20, tmp_path)[0].rule == "LIMIT"


@given(st.text(" \t\n:-[]{}&*!|>'\"#,?\\%@`ab1<\x01é", max_size=40))
def test_any_text_is_a_mapping_or_a_clear_error(text):
    try:
        assert isinstance(parse(text).data, dict)
    except trialswitch.InputError as error:
        assert "plan.yaml" in str(error)
