import subprocess

import openpyxl
import pandas as pd
import pypdf
import pytest

import trialswitch
from support import CROSSOVER, KEY, PAIRS, ROOT, cli, crossover, needs_r, refused

ADTTE = pd.DataFrame(
    {
        "USUBJID": ["01", "02"],
        "PARAMCD": "OS",
        "AVAL": [10.0, None],
        "NOTE": ["a", "b"],
        "ADT": pd.to_datetime(["2021-03-01", None]),
    }
)
ANALYSES = [
    {"id": "itt", "method": "itt", "covariates": ["SLDBL", "AGEGR1"]},
    {"id": "msm", "method": "msm", "denominator": "ECOG"},
    {"id": "tvw", "method": "tvw"},
    {"id": "wkmi", "method": "wkmi", "imputations": 5},
]


def kinds(base, qc, **options):
    return [difference.kind for difference in trialswitch.compare(base, qc, **options).differences]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return trialswitch.run(crossover(*ANALYSES), tmp_path_factory.mktemp("run"), formats="none")


@pytest.mark.parametrize(
    ("qc", "expected"),
    [
        (ADTTE[::-1].rename(columns=str.lower), []),
        (ADTTE.assign(AVAL=[10 + 1e-8, None]), []),
        (ADTTE.assign(AVAL=[10 + 1e-6, 0]), ["unequal value"] * 2),
        (ADTTE.assign(ADT=pd.to_datetime(["2021-03-01 00:00:01", None])), ["unequal value"]),
        (ADTTE.assign(AVAL=["10", ""]), ["type differs"]),
        (ADTTE.assign(USUBJID=["1", "02"]), ["row only in base", "row only in QC"]),
        (ADTTE.assign(EXTRA=1).drop(columns="NOTE"), ["variable only in base", "variable only in QC"]),
        (pd.concat([ADTTE, ADTTE[:1]]), ["duplicate key in QC"]),
        (ADTTE.assign(PARAMCD="PFS"), ["row only in base"] * 2 + ["row only in QC"] * 2 + ["nothing compared"]),
    ],
)
def test_each_kind_of_difference_between_datasets(qc, expected):
    assert kinds(ADTTE, qc) == expected


def test_labels_differ_only_between_formats_that_have_them(tmp_path):
    one, other = ADTTE.copy(), ADTTE.copy()
    one.attrs["labels"], other.attrs["labels"] = {"AVAL": "Value"}, {"AVAL": "Analysis Value"}
    assert kinds(one, other) == ["label differs"]
    ADTTE.to_csv(tmp_path / "adtte.csv", index=False, sep=";", decimal=",", date_format="%d%b%Y")
    assert kinds(one, tmp_path / "adtte.csv") == []


def test_invisible_whitespace_is_made_visible():
    text = str(trialswitch.compare(ADTTE, ADTTE.assign(NOTE=["a ", "\u00a0b"])))
    assert "QC a·" in text and "QC <U+00A0>b" in text


def test_tolerances_by_flag_and_by_row():
    moved = ADTTE.assign(AVAL=[10.1, None])
    assert [
        bool(kinds(ADTTE, moved, **tolerance))
        for tolerance in ({"abs_tol": 0.11}, {"abs_tol": 0.09}, {"rel_tol": 0.011})
    ] == [False, True, False]
    assert kinds(ADTTE, moved.assign(tolerance=0.05), abs_tol=1) == ["unequal value"]
    assert "--abs" in str(refused(trialswitch.compare, ADTTE, moved, abs_tol=float("nan")))
    assert "tolerance" in str(refused(trialswitch.compare, ADTTE, moved.assign(tolerance="loose")))


def test_a_results_table_without_its_values_is_not_a_pass(run):
    assert kinds(run.folder, run.results[[*KEY, "method"]].assign(value="none"), subset=True) == ["nothing compared"]
    assert "STAT_NAME" in str(refused(trialswitch.compare, run.folder, run.results.drop(columns="stat_name")))


def test_a_results_table_as_sas_or_r_would_save_it(run, tmp_path):
    part = run.results.query("analysis_id == 'itt' and variable in ['effect', 'survival', 'curve_at_risk']")[
        [*KEY, "stat"]
    ]
    part = part.assign(level=pd.to_numeric(part["level"]), group=part["group"].replace("", None))
    part.to_csv(tmp_path / "qc.csv", index=False, na_rep="NA")
    part.to_excel(tmp_path / "qc.xlsx", index=False)
    assert (
        kinds(run.folder, tmp_path / "qc.csv", subset=True)
        == kinds(run.folder, tmp_path / "qc.xlsx", subset=True)
        == []
    )


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("hr", lambda hr: round(hr, 2), "Rounding"),
        ("hr", lambda hr: round(1 / hr, 4), "inverted"),
        ("median", lambda months: months * 30.4375, "in days, and the run's in months"),
        (
            "hr",
            lambda hr: trialswitch.run(crossover(ANALYSES[0] | {"ties": "breslow"})).effects["hr"].item(),
            "Breslow's gives",
        ),
        ("hr", lambda hr: hr * 1.07, ""),
    ],
)
def test_the_usual_cause_is_suggested_only_where_it_fits(run, name, change, cause):
    row = run.results.query("analysis_id == 'itt' and stat_name == @name")[[*KEY, "stat"]][:1]
    (difference,) = trialswitch.compare(
        run.folder, row.assign(stat=change(row["stat"].item())), subset=True
    ).differences
    assert cause in difference.cause and bool(cause) == bool(difference.cause)


def test_two_runs_list_the_options_and_inputs_that_differ(run, tmp_path):
    plan = crossover(ANALYSES[0] | {"ties": "breslow"}, *ANALYSES[1:])
    plan["trial"]["adsl"] = plan["trial"]["adsl"][::-1]
    comparison = trialswitch.compare(run.folder, trialswitch.run(plan, tmp_path, formats="none").folder)
    assert [item.variable for item in comparison.context] == ["analyses.itt.ties", "trial.adsl"]
    assert {difference.key[0] for difference in comparison.differences} == {"itt"}


def test_the_command_exits_0_1_and_2_and_writes_a_report_to_sign(tmp_path):
    folder, reference = (
        trialswitch.run(PAIRS, tmp_path / "run", formats="none").folder,
        PAIRS.with_suffix(".expected.csv"),
    )
    assert cli("compare", folder, reference, "--subset").returncode == 0
    (tmp_path / "moved.csv").write_text(reference.read_text().replace("hr,0.8,", "hr,0.8000002,"))
    done = cli("compare", folder, tmp_path / "moved.csv", "--subset", "--out", tmp_path / "qc")
    assert done.returncode == 1 and "itt / effect / hr" in done.stdout
    text = " ".join(page.extract_text() for page in pypdf.PdfReader(tmp_path / "qc" / "comparison.pdf").pages)
    assert "Not compared" in text and "0.8000002" in text and "Signature" in text
    assert "All differences" in openpyxl.load_workbook(tmp_path / "qc" / "comparison.xlsx").sheetnames
    assert trialswitch.verify(tmp_path / "qc").ok and cli("compare", folder, CROSSOVER / "absent.csv").returncode == 2


@needs_r
@pytest.mark.parametrize(
    ("analysis", "covariates"), [("itt", "SLDBL + AGEGR1"), ("msm", ""), ("tvw", ""), ("wkmi", "")]
)
def test_the_example_qc_program_reproduces_an_analysis_from_its_data(run, analysis, covariates, tmp_path):
    subprocess.run(
        ["Rscript", ROOT / "examples" / "qc_refit.R", run.folder, analysis, tmp_path / "qc.csv", covariates], check=True
    )
    comparison = trialswitch.compare(run.folder, tmp_path / "qc.csv", subset=True)
    assert comparison.ok and comparison.rows_compared == 5, str(comparison)


@pytest.mark.parametrize("spelt", [lambda value: value, lambda value: f"{value:.3f} (NE, NE)"], ids=["number", "text"])
def test_a_subset_whose_values_are_misnamed_is_not_a_pass(spelt, run):
    rows = run.results.query("stat_name == 'hr'")
    qc = rows[[*KEY, "stat_fmt"]].assign(value=(2 * rows["stat"]).map(spelt), source="R 4.2")
    (difference,) = trialswitch.compare(run.folder, qc, subset=True).differences
    assert (difference.kind, difference.variable) == ("variable only in QC", "VALUE")
    ignoring = trialswitch.compare(run.folder, qc, subset=True, ignore="value")
    assert ignoring.ok and "Compared: STAT_FMT." in str(ignoring)
    assert (
        f"Not compared: {len(run.results) - len(rows)} of the {len(run.results)} rows of base; "
        "METHOD, STAT (only in base); SOURCE (only in QC); VALUE (ignored); a run's data/"
    ) in str(ignoring)


def test_a_misnamed_date_is_a_difference_and_ignore_takes_only_columns_that_can_be_left_out():
    assert kinds(ADTTE, ADTTE.rename(columns={"ADT": "DATE"}), subset=True) == ["variable only in QC"]
    assert kinds(ADTTE, ADTTE.assign(AVAL="x", EXTRA=1), ignore="aval,extra") == []
    assert kinds(ADTTE, ADTTE, ignore="AVAL,NOTE,ADT") == ["nothing compared"]
    assert "Did you mean 'AVAL'" in str(refused(kinds, ADTTE, ADTTE, ignore="AVALL"))
    assert "is a key" in str(refused(kinds, ADTTE, ADTTE, ignore="USUBJID"))


def test_a_pass_shows_the_tolerances_that_the_qc_table_gave_itself():
    loose = ADTTE.assign(AVAL=[20, None], tolerance=[50, None])
    assert "1 rows have their own from the QC table, of up to 50" in str(trialswitch.compare(ADTTE, loose))
    assert kinds(ADTTE, loose, ignore="tolerance") == ["unequal value"]


def test_rename_pairs_analyses_and_columns(run):
    base = run.results.query("variable == 'effect'")
    qc = base.replace({"analysis_id": {"tvw": "weights"}}).rename(columns={"stat": "value"})
    assert not trialswitch.compare(base, qc).ok
    assert kinds(base, qc, rename="tvw=weights,stat=value") == []
    assert kinds(base, qc, rename={"weights": "tvw", "stat": "value"}) == []
    assert "No analysis, column" in str(refused(kinds, base, qc, rename="stat=value,tvw=wieghts"))
    assert "A=B" in str(refused(kinds, base, qc, rename="stat"))
    assert kinds(ADTTE, ADTTE.assign(VALUE=ADTTE["AVAL"]), rename="AVAL=VALUE") == ["variable only in QC"]


@pytest.mark.parametrize("analysis", ["msm", "tvw", "wkmi"])
def test_model_data_has_its_keys_by_default_and_they_match_within_the_tolerance(run, analysis, tmp_path):
    path = run.folder / "data" / f"{analysis}.csv"
    rows = pd.read_csv(path).sample(frac=1, random_state=1)
    rows.to_csv(tmp_path / "qc.csv", float_format="%.12g")
    assert kinds(path, tmp_path / "qc.csv") == []
    rows.iloc[0, rows.columns.get_loc("weight")] += 1
    assert sorted(kinds(path, rows[:-1])) == ["row only in base", "unequal value"]


def test_whole_numbers_in_a_key_are_never_merely_close():
    base = pd.DataFrame({"ID": [1000000001, 7], "DAY": [0.5, 1.5], "X": 1})
    assert kinds(base, base.assign(DAY=[0.51, 1.49]), keys="ID,DAY", abs_tol=0.02) == []
    assert kinds(base, base.assign(ID=[1000000002, 7]), keys="ID,DAY") == ["row only in base", "row only in QC"]
    assert kinds(base, base.assign(DAY=[0.5001, 1.5]), keys="ID,DAY") == ["row only in base", "row only in QC"]
