import numpy as np
import pytest

import trialswitch
from support import cli, refused, stat
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.validation.evidence.data_checks import observe_rule
from trialswitch_schemas.rules import RULES

ALL = slice(None)


def trial_of(study, folder, analysis="rpsftm"):
    return prepare(*load_document(study.write(folder), None)).selections[analysis].trial


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_finds_its_planted_fault_and_names_the_subjects(rule, tmp_path):
    observation = observe_rule(rule, tmp_path)
    assert observation.observed == observation.expected


def test_all_errors_come_at_once_with_file_variable_and_subject_and_nothing_is_written(study, tmp_path):
    study.put("adtte", CNSR="").put("adsl", 2, XODY="999", AGE="").put("ext_adtte", 3, AVAL="-4").drop("adqs", row=4)
    # The variable would switch pandera off, which must not switch the checks off.
    done = cli("run", study.write(tmp_path), "--out", tmp_path / "out", PANDERA_VALIDATION_ENABLED="False")
    assert done.returncode == 2 and not (tmp_path / "out").exists()
    for rule, place, subject in [
        ("E10", "adtte.csv, CNSR", "S1"),
        ("E14", "adsl.csv, XODY", "S3"),
        ("E20", "adsl.csv, AGE", "S3"),
        ("E09", "ext_adtte.csv, AVAL", "X4"),
        ("E20", "adqs.csv, ECOG", "S5"),
    ]:
        assert any(
            line.startswith(f"error {rule} [{place}]") and line.endswith(f"{subject}.")
            for line in done.stderr.splitlines()
        )


def test_errors_concern_only_what_the_plan_uses(study, tmp_path):
    study.put("adtte", 24, AVAL="-1").put("adsl", 1, ITTFL="N", AGE="", XODY="soon").put("adsl", RACE="asian").drop(
        "adqs", row=3
    )
    stopped, findings = study.findings(tmp_path)
    assert not stopped and [finding.rule for finding in findings] == ["N01"]


def test_a_missing_arm_or_endpoint_lists_those_present(study, tmp_path):
    study.set(endpoint="DOR", arms={"variable": "TRT01P", "control": "Placebo", "experimental": "B"})
    message = str(refused(trialswitch.check, study.write(tmp_path)))
    assert "'A', 'B'" in message and "'OS', 'PFS'" in message


def test_exclusion_is_per_analysis_and_counted(study, tmp_path):
    study.put("adsl", AGE="").set(missing="exclude").plan["analyses"] = [
        {"id": "with", "method": "itt"},
        {"id": "without", "method": "itt", "covariates": []},
    ]
    study.plan["defaults"]["covariates"] = ["AGE"]
    study.put("adsl", slice(1, None), AGE="50").put("adsl", 5, AGE="60").put("adsl", 10, AGE="40")
    run = trialswitch.run(study.write(tmp_path))
    assert [stat(run, name, "n", "survival", "A") for name in ("with", "without")] == [11, 12]
    assert stat(run, "with", "excluded_for_missing", "analysis_set") == 1


def test_the_external_cohort_is_renamed_to_the_trials_names(study, tmp_path):
    expected = trial_of(study, tmp_path, "tvw").external.design(["AGE", "SEX"]).matrix
    study.tables["ext_adsl"] = study.tables["ext_adsl"].rename(columns={"AGE": "YRS", "SEX": "GENDER", "USUBJID": "ID"})
    study.set("external", rename={"yrs": "age", "GENDER": "SEX", "ID": "USUBJID"})
    assert (trial_of(study, tmp_path, "tvw").external.design(["AGE", "SEX"]).matrix == expected).all()
    assert "GENDRE" in str(refused(trialswitch.check, study.set("external", rename={"GENDRE": "SEX"}).write(tmp_path)))


def test_dates_times_and_parameters_give_one_clock(study, tmp_path):
    by_time = trial_of(study, tmp_path)
    study.put("adsl", ALL, PDDT="2021-01-10").set(progression={"date": "PDDT"}, cutoff="2021-10-27")
    assert trial_of(study, tmp_path).progression.tolist() == by_time.progression.tolist() == [10] * 24
    assert trial_of(study, tmp_path).cutoff.tolist() == [300] * 24
    # A parameter that starts later is placed by its dates.
    study.put("adtte", slice(24, None), STARTDT="2021-01-06", AVAL="5").set(progression={"paramcd": "PFS"})
    assert trial_of(study, tmp_path).progression.tolist() == [10] * 24


def test_description_keeps_a_progression_on_the_day_of_death(study, tmp_path):
    study.put("adtte", 25, AVAL="32", ADT="2021-02-01")
    s2 = trial_of(study, tmp_path).subjects.tolist().index("S2")
    assert np.isnan(trial_of(study.set(progression={"paramcd": "PFS"}), tmp_path).progression[s2])
    assert trial_of(study.set(progression={"paramcd": "PFS", "description": "PD"}), tmp_path).progression[s2] == 32


def test_the_unit_comes_from_the_dates_and_rounded_months_keep_a_last_day_switch_in_place(study, tmp_path):
    adtte = study.drop("adtte", columns=("AVALU",)).tables["adtte"]
    adtte["AVAL"] = (adtte["AVAL"].astype(float) / 30.4375).round(1)
    study.put("adsl", XODT="2021-01-31").set(switch={"date": "XODT"}, progression={"paramcd": "PFS"})
    trial = trial_of(study, tmp_path)
    assert trial.time[0] == 30.4375 and not trial.switched.any()


def test_an_unknown_unit_is_no_error_until_it_is_needed(study, tmp_path):
    study.drop("adtte", columns=("AVALU", "ADT")).plan["analyses"] = [{"id": "itt", "method": "itt"}]
    assert trialswitch.check(study.write(tmp_path)).ok
    study.plan["report"] = {"time_unit": "months"}
    assert "E12" in str(refused(trialswitch.check, study.write(tmp_path)))


def test_a_longitudinal_value_holds_after_its_day_and_the_last_early_one_from_the_start(study, tmp_path):
    study.drop("adqs", columns=("ADT",)).repeat("adqs", ADY="-3", AVAL="7").repeat("adqs", ADY="9", AVAL="2")
    trial, times = trial_of(study, tmp_path, "ipcw"), np.array([0.0, 9, 9.5])
    assert trial.design(["ECOG"], who=np.zeros(3, int), at=times, inclusive=False).matrix.ravel().tolist() == [0, 0, 2]
    assert trial.design(["ECOG"], who=np.zeros(3, int), at=times).matrix.ravel().tolist() == [0, 2, 2]


def test_categorical_and_leading_zeros_make_numbers_levels(study, tmp_path):
    study.put("adsl", ALL, GRADE="1", SITE="01").put("adsl", GRADE="10", SITE="02").put("adsl", 1, GRADE="2.0")
    study.set("analysis", covariates=["GRADE", "SITE"]).set(categorical=["GRADE"])
    assert trial_of(study, tmp_path).design(["GRADE", "SITE"]).names == ("GRADE: 2", "GRADE: 10", "SITE: 02")


@pytest.mark.parametrize(
    ("schema", "found"),
    [
        ("columns: {AGE: {dtype: int64, greater_than: 18}, SITEID: {dtype: str}, SEX: {isin: [F, M]}}", None),
        ("columns: {COUNTRY: {dtype: str}}", "COUNTRY"),
        ("columns: {XODY: {nullable: false}}", "Subjects (18)"),
        ("columns: {SEX: {dtype: float64}}", "E24 [adsl.csv, SEX]"),
        ("columns: {AGE: {checks: {greater_then: 60}}}", "greater_then"),
        ("columns: {AGE: {greater_then: 60}}", "greater_then"),
        ("colums: {AGE: {}}", "rules.yaml"),
    ],
)
def test_a_sponsors_schema(schema, found, study, tmp_path):
    stopped, findings = study.file("rules.yaml", schema.encode()).set(schemas={"adsl": "rules.yaml"}).findings(tmp_path)
    assert stopped == bool(found) and (found or "") in " ".join(map(str, findings))


@pytest.mark.parametrize(
    "schema",
    [
        "drop_invalid_rows: true\ncolumns: {AGE: {greater_than: 200}}",
        "columns: {AGE: {greater_than: 200, drop_invalid_rows: true}}",
        "columns: {AGE: {checks: {greater_than: {min_value: 200, options: {raise_warning: true}}}}}",
        "columns: {age: {greater_than: 200, required: false}}",
        "columns: {XODY: {nullable: false, default: 1}}",
        "add_missing_columns: true\ncolumns: {COUNTRY: {nullable: true}}",
    ],
)
def test_no_setting_of_a_sponsors_schema_silences_a_failure(schema, study, tmp_path):
    stopped, findings = study.file("rules.yaml", schema.encode()).set(schemas={"adsl": "rules.yaml"}).findings(tmp_path)
    assert stopped and [finding.rule for finding in findings] == ["E24"]
