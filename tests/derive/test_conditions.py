"""Conditions on records, with SQLite as the independent evaluator."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialswitch.datasets.frames import read_frame
from trialswitch.datasets.reader import parse_dataset
from trialswitch.derive.conditions import Outcome
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.records import Records
from trialswitch.plan.conditions import parse_condition

VALUES = {
    "N": [-1.5, 0, 2, 10, 65],
    "T": ["a", "A", "b c", "it's", "NA", "or", "Z"],
    "D": ["1999-12-31", "2021-03-01", "2021-03-02", "2024-02-29"],
}
SIGNS = {"=": "eq", "!=": "ne", "<>": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}

rng = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {kind + n: rng.choice(np.array([*own, None], dtype=object), 150) for kind, own in VALUES.items() for n in "12"}
).assign(USUBJID=[f"S{n}" for n in range(150)])
TYPED = TABLE.astype({"N1": float, "N2": float, "D1": "datetime64[s]", "D2": "datetime64[s]"})
DATASETS = [read_frame(TYPED, "frame"), parse_dataset(TABLE.to_csv(index=False).encode(), "a.csv")]
DATABASE = sqlite3.connect(":memory:", check_same_thread=False)
TABLE.to_sql("t", DATABASE, dtype={n: "real" if n[0] == "N" else "text collate nocase" for n in TABLE})


@st.composite
def comparisons(draw):
    """As a plan would have it, and as SQL."""
    kind = draw(st.sampled_from("NTD"))
    name = st.sampled_from([kind + "1", kind + "2", kind.lower() + "1"]).map(lambda text: (text, text))

    def literal(value):
        sql = str(value) if kind == "N" else "'" + value.replace("'", "''") + "'"
        return draw(st.sampled_from([sql, str(value) if kind != "T" else f'"{value}"'])), sql

    value, form = st.sampled_from(VALUES[kind]), draw(st.sampled_from(["value", "mirrored", "names", "in", "is"]))
    (ours, theirs), negation = draw(name), draw(st.sampled_from(["", "not ", "NOT "]))
    if form == "is":
        return f"{ours} is {negation}missing", f"{theirs} is {negation}null"
    if form == "in":
        lists = zip(*map(literal, draw(st.lists(value, min_size=1, max_size=3))), strict=True)
        return tuple(f"{ours} {negation}in ({', '.join(own)})" for own in lists)
    sides = [(ours, theirs), draw(name) if form == "names" else literal(draw(value))][
        :: -1 if form == "mirrored" else 1
    ]
    sign = draw(st.sampled_from(list(SIGNS)))
    return (
        f"{sides[0][0]} {draw(st.sampled_from([sign, SIGNS[sign]]))} {sides[1][0]}",
        f"{sides[0][1]} {sign} {sides[1][1]}",
    )


def combined(parts):
    forms = st.sampled_from(["{} and {}", "{} OR {}", "not {}", "({})", "not ({} or {})", "({} or {}) and {}"])
    return st.builds(
        lambda form, *own: tuple(form.format(*texts) for texts in zip(*own, strict=True)), forms, *[parts] * 3
    )


@given(st.lists(st.recursive(comparisons(), combined, max_leaves=9), min_size=3, max_size=3))
def test_true_false_and_unknown_are_as_in_sqlite(conditions):
    for ours, sql in conditions:
        expected = [row[0] for row in DATABASE.execute(f"select {sql} from t")]
        for dataset in DATASETS:
            outcome = Outcome(Records.whole(dataset, Log()), parse_condition(ours), ("population",))
            observed = [
                1 if true else 0 if false else None for true, false in zip(outcome.true, outcome.false, strict=True)
            ]
            assert observed == expected, ours


def judged(condition, text):
    """The subjects selected from a CSV file, or None if it is refused, and each finding's subjects."""
    records = Records.whole(parse_dataset(text.encode(), "a.csv"), log := Log())
    try:
        outcome = Outcome(records, parse_condition(condition), ("population",))
        outcome.report(records.found, must_select=True)
        selected = "".join(records.subjects[outcome.true])
    except Unusable:
        selected = None
    return selected, {finding.rule: "".join(finding.subjects) for finding in log.findings}


PEOPLE = """USUBJID,AGE,SEX,FLAG,SITE,CODE,RANDDT,EXDT,RESULT,DRUG
a,40,F,Y,101,01,01MAR2021:23:00:00,22340,3,Drug
b,70,M,,102,02,02MAR2021,22341,PD,Drug.
c,NA,F,N,101,10,MAR2021,,9,Other
"""


@pytest.mark.parametrize(
    ("condition", "selected", "findings"),
    [
        ("AGE < 65", "a", {"N10": "c"}),
        ("AGE < 65 or SEX = 'f'", "ac", {}),
        ("FLAG = 'Y'", "a", {}),
        ("FLAG != 'Y'", "c", {"N10": "b"}),
        ("SITE = '101'", "ac", {}),
        ("CODE = '01'", "a", {}),
        ("CODE = 1", "a", {"W32": ""}),
        ("SEX = 1", None, {"E26": ""}),
        ("AGE = 'old'", None, {"E26": ""}),
        ("AGE < '65'", None, {"E26": ""}),
        ("AGE < 2021-01-01", None, {"E26": ""}),
        ("RANDDT < '02MAR2021'", None, {"E26": ""}),
        ("RANDDT < 2021", None, {"E26": ""}),
        ("AGE < SEX", None, {"E26": ""}),
        ("SEX = F", None, {"E01": ""}),
        ("SEX = 'X'", None, {"E03": ""}),
        ("SEX in ('F', 'X')", "ac", {"W17": ""}),
        ("SEX != 'X'", "abc", {"W17": ""}),
        ("RANDDT <= 2021-03-01", "a", {"E11": "c"}),
        ("RANDDT <= 2021-03-01 and FLAG = 'Y'", "a", {}),
        ("EXDT = RANDDT", "ab", {"E11": "c", "N10": "c"}),
        ("RESULT > 5 and SEX = 'F'", "c", {"W32": ""}),
        ("DRUG = 'drug'", "a", {"W28": "b"}),
    ],
)
def test_what_a_condition_finds(condition, selected, findings):
    assert judged(condition, PEOPLE) == (selected, findings)


@pytest.mark.parametrize("codes", [("SIM-0001", "SIM-0002"), ("01-01-01", "01-01-02"), ("2001-01", "2001-02")])
def test_codes_that_look_like_dates_are_still_text(codes):
    assert judged(f"CODE != '{codes[0]}'", "USUBJID,CODE\na,{}\nb,{}\n".format(*codes)) == ("b", {})
