"""Life tables in the layouts of statistical offices, and the faults that are refused. All values are synthetic."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import trialswitch
from support import CROSSOVER, plan_at, refused, small_plan, stat
from trialswitch.datasets.life_table import read_life_table
from trialswitch.datasets.store import Store

MALE, FEMALE = ((level * np.exp(0.09 * np.arange(101))).round(7) for level in (5e-5, 3e-5))
ROWS = list(zip(range(101), MALE.tolist(), FEMALE.tolist(), strict=True))
WIDE = pd.DataFrame(ROWS, columns=["age", "male", "female"])


def lines(row, head, last="100+", foot=""):
    body = [row.format(x=last if x == 100 else x, y=x + 1, m=m, f=f) for x, m, f in ROWS]
    return "\n".join([head, *body, foot])


LONG = lines("{x},M,{m}\n{x},F,{f}", "age,sex,qx")
LAYOUTS = {
    "long": LONG,
    "long with other columns": lines("2020,Female,{x},0.5,{f},9\n2020,Male,{x},0.5,{m},9", "Year,Sex,Age,mx,q(x),ex"),
    "sex in its first row only": "Sex,Age,qx\nMen"
    + lines(",{x},{m}", "").strip()
    + "\nWomen"
    + lines(",{x},{f}", "")[1:],
    "titles and notes": lines(
        "{x},0.1,{f},{m}",
        "Life table by age, sex and year\nMales, females, 2020\n\nAge (years),Total,Females,Males",
        "100 and over",
        "\nSource: nobody, 2021\n1. Provisional",
    ),
    "blocks side by side": lines(
        "{x},0.5,{m},99,,{x},0.5,{f},99", "Title\nMales,,,,,Females\nage,mx,qx,lx,,age,mx,qx,lx"
    ),
    "two header rows": lines(
        '{x},{m},"99,000",{f},"99,000"',
        "Exact age,Male,,Female,\n,Death probability,Number of lives,Death probability,Number of lives",
    ),
    "measure above the sexes": lines("{x},0.5,0.5,{m},{f}", ",mx,,qx,\nAge,Male,Female,Male,Female"),
    "sex and measure in one heading": lines("{x}|{m}|7|{f}|8", "x|qx_male|ex_male|qx_female|ex_female", "≥100"),
    "intervals and decimal commas": lines("{x}–{y};{m};{f}", "Alter;Männer;Frauen", "100").replace(".", ","),
    "spaces": lines("  {x}   {f}  {m}", "Somewhere, period 1x1\n\n Age Female Male"),
    "words for ages": lines("{x} years\t{m}\t{f}", "Age\tM\tF", "100").replace("\n0 years", "\nUnder 1 year"),
}


def read(folder, text, encoding="utf-8"):
    (folder / "life.csv").write_text(text, encoding)
    return read_life_table(Store(folder), "life.csv")


def is_right(table):
    return [(table[sex].first, table[sex].q.tolist()) for sex in ("male", "female")] == [
        (0, MALE.tolist()),
        (0, FEMALE.tolist()),
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_published_layouts_are_read_alike(layout, encoding, tmp_path):
    assert is_right(read(tmp_path, LAYOUTS[layout], encoding))


def test_a_workbook_with_several_tables_needs_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on age", "and sex"])
    for title, scale in (("2019", 0.5), ("2020", 1)):
        sheet = book.create_sheet(title)
        for row in (["Life table"], [], ["Age", "Males", "Females"], *((x, m * scale, f * scale) for x, m, f in ROWS)):
            sheet.append(row)
    book.save(tmp_path / "life.xlsx")
    assert "the sheets 2019 and 2020" in str(refused(read_life_table, Store(tmp_path), "life.xlsx"))
    assert "No sheet is named '2021'" in str(refused(read_life_table, Store(tmp_path), "life.xlsx", "2021"))
    assert is_right(read_life_table(Store(tmp_path), "life.xlsx", "2020"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LONG.replace(f"70,F,{FEMALE[70]}\n", ""), "ages are missing (female): 70"),
        (LONG.replace(f"70,F,{FEMALE[70]}", "70,F,"), "at age 70 (female) is missing"),
        (LONG.replace(f"70,F,{FEMALE[70]}", "70,F,16.3"), "is '16.3', but must be a number from 0 to 1"),
        (LONG.replace(f"70,F,{FEMALE[70]}", "70,F,-0.01"), "from 0 to 1"),
        (LONG.replace("\n70,F", "\n70-74,F"), "'70-74' where a single year"),
        (LONG.replace("\n70,F", "\n70+,F"), "open-ended age 70+"),
        (LONG.replace("0.", "0,"), "more values than there are headings"),
        (LONG.replace("qx", "mx"), "do not show which column"),
        (LONG + LONG, "age 0 (male) more than once"),
        (LONG.replace(",M,", ",H,").replace(",F,", ",M,"), "more than once"),
        (lines("{x},M,{m}", "age,sex,qx") + "0,F,0.1\n1,F,0.1", "it ends at age 1"),
        (lines("{x},{m}", "age,qx"), "do not show which column"),
        (lines("{x},{m},{f}", "Central death rates (mx)\nage,male,female"), "do not show which column"),
        (lines("{x},{m},{m},{f}", "age,male 2019,male 2020,female"), "do not show which column"),
        (WIDE.assign(male=1 - MALE).to_csv(index=False), "like probabilities of survival"),
        ("USUBJID,AVAL\n1,2\n", "No life table was found"),
        ("", "No life table was found"),
    ],
    ids=lambda value: value[:25],
)
def test_a_faulty_table_is_refused(text, said, tmp_path):
    error = str(refused(read, tmp_path, text))
    assert said in error and "life.csv" in error


def plan_with(table, trial=None, **columns):
    analysis = {"id": "a", "method": "itt", "extrapolate": {"horizon": 9000, "life_table": table}}
    columns = {"AGE": [50, 60, 70, 80], "SEX": list("MFMF")} | columns
    return small_plan([10, 20, 30, 40], [1, 1, 1, 1], "CECE", analysis, trial=trial, **columns)


@pytest.mark.parametrize(
    ("table", "columns", "said", "subjects"),
    [
        (WIDE, {"AGE": [50, None, 999, 80]}, "AGE is missing or is not a number", ("S001", "S002")),
        (WIDE, {"AGE": ["50", "60", "70", ">89"]}, "AGE is missing or is not a number", ("S003",)),
        (WIDE, {"AGEU": ["YEARS"] * 3 + ["MONTHS"]}, "AGE is not in years", ("S003",)),
        (WIDE, {"SEX": ["M", "", "M", "F"]}, "SEX is missing", ("S001",)),
        (WIDE, {"SEX": list("MFUF")}, "no rows for SEX 'U'", ("S002",)),
        (WIDE[["age", "male"]], {}, "no rows for SEX 'F'", ("S001", "S003")),
        (WIDE[55:], {}, "starts at age 55", ("S000",)),
        (WIDE[:76], {}, "ends at age 75 (female)", ("S003",)),
    ],
)
def test_a_patient_whom_the_table_lacks_is_an_error_even_if_missing_values_exclude(table, columns, said, subjects):
    error = refused(trialswitch.check, plan_with(table, {"missing": "exclude"}, **columns))
    assert [own.subjects for own in error.findings if said in own.message] == [subjects]


def test_a_table_that_ends_early_warns_unless_its_last_age_is_open_ended():
    short = WIDE[:86].astype({"age": str})
    for table, warned in ((short, True), (short.replace({"age": {"85": "85+"}}), False)):
        assert any("ends at age 85" in own.message for own in trialswitch.check(plan_with(table)).findings) == warned


def test_other_variables_and_codes_can_be_named():
    coded = WIDE.set_axis(["age", 1, 2], axis=1).melt("age", var_name="sex", value_name="qx")
    named = {"file": coded, "age": "ALTER", "sex": "SEXN"}
    runs = plan_with(WIDE), plan_with(named, AGE=[1] * 4, ALTER=[50, 60, 70, 80], SEXN=[1, 2, 1, 2])
    assert len({stat(trialswitch.run(plan), "a", "mean", "general_population") for plan in runs}) == 1


def test_the_table_is_an_input_of_the_run(tmp_path):
    plan = plan_at(CROSSOVER / "parametric.yaml")
    for name in ("adsl", "adtte"):
        plan["trial"][name] = shutil.copy(CROSSOVER / f"{name}.csv", tmp_path)
    keys = {"horizon": 240, "distributions": "weibull", "life_table": str(tmp_path / "life.csv")}
    plan["analyses"] = [{"id": "a", "method": "itt", "extrapolate": keys}]
    assert "does not exist" in str(refused(trialswitch.check, plan))
    (tmp_path / "life.csv").write_text(LONG)
    run = trialswitch.run(plan, tmp_path / "run", formats="none")
    assert trialswitch.verify(run.folder, rerun=True).ok
    (tmp_path / "life.csv").write_text(LONG + "Changed")
    assert "life.csv: this input has changed" in " ".join(trialswitch.verify(run.folder, rerun=True).problems)
