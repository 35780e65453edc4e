"""One simulated trial, spoilt in the ways in which real ones are. The hazard ratios are those of the whole data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trialswitch
from support import refused, stat

MONTH = 30.4375
ITT, RPSFTM = 0.696, 0.575


@pytest.fixture
def trial():
    tables = {name: pd.read_csv(Path(__file__).parent / "trial" / f"{name}.csv") for name in ("adsl", "adtte")}
    times = {"progression": {"date": "PDDT"}, "switch": {"date": "XODT"}, "cutoff": {"date": "DCUTDT"}}
    arms = {"variable": "TRT01P", "control": "Control", "experimental": "Drug"}
    return {**tables, "endpoint": "OS", "arms": arms, **times}


def plan(trial, method="itt", external=None, **options):
    analyses = [{"id": "a", "method": method, **options}]
    sections = {"trial": trial} | ({"external": external} if external else {})
    return {"plan_version": 1, "study": {"id": "X", "title": "X"}, **sections, "analyses": analyses}


def hr(run):
    return round(stat(run, "a", "hr"), 3)


def warned(trial, *rules, **options):
    """The subjects of each warning, but for those on ADaM's required variables."""
    found = [own for own in trialswitch.check(plan(trial, **options)).findings if own.severity == "warning"]
    assert {own.rule for own in found} - {"W01"} == set(rules)
    return {subject for own in found for subject in own.subjects}


def study_day(adsl, name):
    return (pd.to_datetime(adsl[name]) - pd.to_datetime(adsl["RANDDT"])).dt.days + 1


def test_the_whole_data_has_no_warning(trial):
    assert warned(trial, method="rpsftm") == set()


def test_dataset_json_with_thousands(trial, tmp_path):
    adtte = trial["adtte"].assign(AVAL=trial["adtte"]["AVAL"].map("{:,}".format), SRCSEQ="1,2")
    columns = [{"name": name, "dataType": {"AVAL": "decimal", "CNSR": "integer"}.get(name, "string")} for name in adtte]
    content = {"datasetJSONVersion": "1.1", "records": 200, "columns": columns, "rows": adtte.to_numpy().tolist()}
    (tmp_path / "adtte.json").write_text(json.dumps(content))
    assert hr(trialswitch.run(plan(trial | {"adtte": tmp_path / "adtte.json"}))) == ITT


@pytest.mark.parametrize(("witness", "rule"), [("EVNTDESC", "W23"), ("DTHFL", "W24"), ("DTHDT", "W24")])
@pytest.mark.parametrize("rows", [slice(None), [2, 3]], ids=["all", "two"])
def test_cnsr_is_held_against_each_other_record_of_death(trial, witness, rule, rows):
    for name in ("adsl", "adtte"):
        trial[name] = trial[name].drop(columns=list({"EVNTDESC", "DTHFL", "DTHDT"} - {witness}), errors="ignore")
    trial["adtte"].loc[rows, "CNSR"] = 1 - trial["adtte"].loc[rows, "CNSR"]
    assert warned(trial, rule) == set(trial["adtte"].loc[rows, "USUBJID"])


def test_a_reversed_cnsr_shows_in_the_reasons_for_censoring(trial):
    adtte = trial["adtte"].drop(columns="EVNTDESC").assign(CNSDTDSC=np.where(trial["adtte"]["CNSR"], "Cut-off", ""))
    trial["adsl"] = trial["adsl"].drop(columns=["DTHFL", "DTHDT"])
    assert warned(trial | {"adtte": adtte}) == set()
    assert len(warned(trial | {"adtte": adtte.assign(CNSR=1 - adtte["CNSR"])}, "W23")) == 11


@pytest.mark.parametrize(("date", "rules"), [("2021-07-01", ["W24"]), ("2021-07-09", ["W24"]), ("2021-07-04", [])])
def test_the_day_of_death_is_the_end_of_follow_up(trial, date, rules):
    trial["adsl"].loc[1, "DTHDT"] = date
    assert warned(trial, *rules) == ({"X-0002"} if rules else set())


def test_a_death_after_the_cut_off_is_rightly_censored(trial):
    trial["adsl"].loc[3, ["DTHFL", "DTHDT"]] = "Y", "2024-08-01"
    assert warned(trial) == warned(trial | {"cutoff": None}) == set()


@pytest.mark.parametrize(
    ("code", "cnsr", "text", "rules"),
    [
        ("TTP", 1, "Death", []),
        ("PFS", 1, "Death after two missed visits", []),
        ("PFS", 1, "No progression", []),
        ("PFS", 1, "Progressive disease", ["W23"]),
        ("PFS", 0, "Last tumor assessment", ["W23"]),
    ],
)
def test_what_contradicts_cnsr_depends_on_the_parameter(trial, code, cnsr, text, rules):
    adtte = trial["adtte"].assign(PARAMCD=code, CNSR=cnsr, EVNTDESC=text)
    warned(trial | {"adsl": trial["adsl"].drop(columns=["DTHFL", "DTHDT"]), "adtte": adtte, "endpoint": code}, *rules)


def with_pfs(trial):
    adsl, os = trial["adsl"], trial["adtte"]
    pfs, progressed = os.assign(PARAMCD="PFS"), adsl["PDDT"].notna()
    pfs.loc[progressed, "AVAL"], pfs.loc[progressed, "ADT"] = study_day(adsl, "PDDT"), adsl["PDDT"]
    pfs.loc[progressed, ["CNSR", "EVNTDESC"]] = 0, "PROGRESSION"
    return trial | {"adtte": pd.concat([os, pfs], ignore_index=True), "progression": {"paramcd": "PFS"}}


def test_a_pfs_death_before_the_end_of_survival_is_listed(trial):
    trial = with_pfs(trial)
    assert warned(trial) == set()
    trial["adtte"].loc[[200, 202], "EVNTDESC"] = "DEATH"
    assert warned(trial, "W25") == {"X-0001", "X-0003"}


def test_progressions_are_no_deaths_when_pfs_is_the_plans_own_endpoint(trial):
    trial = with_pfs(trial) | {"switch": {"date": "XODT"}}
    expected = trialswitch.run(plan(trial, "tse", bootstrap=0))
    trial["switch"], trial["endpoint"] = {"date": "XODT"}, "PFS"
    observed = trialswitch.run(plan(trial, "tse", bootstrap=0, endpoint="OS"))
    assert stat(observed, "a", "psi") == stat(expected, "a", "psi")


@pytest.mark.parametrize("name", ["XOMONTHS", "XOTIME"])
def test_switches_in_months_beside_days_show_by_their_name_or_their_size(trial, name):
    trial["adsl"][name] = (study_day(trial["adsl"], "XODT") / MONTH).round(2)
    warned(trial | {"switch": {"time": name}}, "W26")
    warned(trial | {"switch": {"time": name, "unit": "months"}})


def test_the_unit_in_a_label_is_read(trial):
    trial["adsl"]["XOTIME"] = study_day(trial["adsl"], "XODT") / MONTH
    trial["adsl"].attrs["labels"] = {"XOTIME": "Time to switch (months)"}
    assert hr(trialswitch.run(plan(trial | {"switch": {"time": "XOTIME"}}, "rpsftm"))) == RPSFTM


def test_the_unit_in_param_is_read_and_held_against_avalu(trial):
    adtte = trial["adtte"].assign(PARAM="Overall Survival (Months)")
    warned(trial | {"adtte": adtte}, "W13")
    adtte = adtte.assign(AVAL=adtte["AVAL"] / MONTH).drop(columns=["AVALU", "ADT"])
    assert hr(trialswitch.run(plan(trial | {"adtte": adtte}, "rpsftm"))) == RPSFTM


def test_a_study_day_beside_aval_in_months(trial):
    trial["adsl"]["XODY"] = study_day(trial["adsl"], "XODT")
    trial["adtte"] = trial["adtte"].assign(AVAL=trial["adtte"]["AVAL"] / MONTH, AVALU="MONTHS")
    assert hr(trialswitch.run(plan(trial | {"switch": {"time": "XODY", "unit": "days"}}, "rpsftm"))) == RPSFTM


@pytest.mark.parametrize(
    ("table", "name", "value"),
    [
        ("adtte", "STARTDT", None),
        ("adsl", "XODT", "2022-03"),
        ("adsl", "XODT", "2020-01-01"),
        ("adsl", "XODT", "2024-01-01"),
    ],
)
def test_a_date_stops_only_the_analyses_that_need_it(trial, table, name, value):
    trial[table].loc[0, name] = value
    run = trialswitch.run(plan(trial))
    assert hr(run) == ITT and {own.subjects for own in run.findings if own.rule == "W27"} == {("X-0001",)}
    assert np.isnan(stat(run, "", "n", "course", "Control", "switched"))
    errors = [own for own in refused(trialswitch.check, plan(trial, "rpsftm")).findings if own.severity == "error"]
    assert [(own.variable, own.subjects) for own in errors] == [(name, ("X-0001",))]


def test_a_faulty_progression_does_not_stop_rpsftm_but_a_faulty_switch_stops_what_needs_progression(trial):
    trial["adsl"].loc[0, "PDDT"] = "2022-02"
    assert hr(trialswitch.run(plan(trial, "rpsftm"))) == RPSFTM
    assert "E11" in str(refused(trialswitch.check, plan(trial, "tse")))


def test_a_baseline_drawn_on_the_day_of_the_first_dose(trial):
    trial["longitudinal"] = Path(__file__).parent / "trial" / "adlb.csv"
    assert hr(trialswitch.run(plan(trial, "ipcw", denominator="LDH"))) == 0.729


def test_without_startdt_dates_count_from_randdt(trial):
    trial |= {"adtte": trial["adtte"].drop(columns="STARTDT"), "cutoff": "2024-06-28"}
    run = trialswitch.run(plan(trial, "rpsftm"))
    assert hr(run) == RPSFTM and "N11" in [own.rule for own in run.findings]
    errors = refused(trialswitch.check, plan(trial | {"adsl": trial["adsl"].drop(columns="RANDDT")}, "rpsftm")).findings
    assert [own.rule for own in errors if own.severity == "error"] == ["E27"]


def test_a_single_arm_against_external_controls(trial):
    treated = trial["adsl"]["TRT01P"] == "Drug"
    ours, theirs = (
        {name: trial[name][own] for name in ("adsl", "adtte")} | {"endpoint": "OS"} for own in (treated, ~treated)
    )
    ours["arms"] = {"variable": "TRT01P", "experimental": "Drug"}
    run = trialswitch.run(plan(ours, "ec_unweighted", theirs))
    assert hr(run) == ITT and stat(run, "a", "n", "survival", "External controls") == 100
    assert "needs a control arm" in str(refused(trialswitch.check, plan(ours, "itt", theirs)))


@pytest.mark.parametrize("cutoff", [{"time": "CUTMO"}, {"date": "DCUTDT"}])
def test_aval_rounded_to_two_decimals_of_a_month_is_not_past_the_cut_off(trial, cutoff):
    trial["adsl"]["CUTMO"] = study_day(trial["adsl"], "DCUTDT") / MONTH
    adtte = trial["adtte"].assign(AVAL=(trial["adtte"]["AVAL"] / MONTH).round(2), AVALU="MONTHS").drop(columns="ADT")
    assert (adtte["AVAL"] > trial["adsl"]["CUTMO"]).any()
    assert warned(trial | {"adtte": adtte, "cutoff": cutoff}, method="rpsftm") == set()
    adtte.loc[3, "AVAL"] += 0.03
    assert "E15" in str(refused(trialswitch.check, plan(trial | {"adtte": adtte, "cutoff": cutoff}, "rpsftm")))


@pytest.mark.parametrize(
    "spelling", ["Control.", "Con trol", "Contrl", "Contorl", "Ｃｏｎｔｒｏｌ", "<b>Control</b>", "Control\tmore"]
)
def test_a_near_miss_of_an_arms_name(trial, spelling):
    trial["adsl"].loc[0, "TRT01P"] = spelling
    assert warned(trial, "W28") == {"X-0001"}


@pytest.mark.parametrize(
    ("ours", "other"),
    [("Drug 10 mg", "Drug 20 mg"), ("Drug 1.5 mg", "Drug 15 mg"), ("Arm B", "Arm C"), ("DrugA", "DrugB"), ("X+", "X-")],
)
def test_a_third_arm_is_no_near_miss(trial, ours, other):
    trial["adsl"] = trial["adsl"].replace({"Drug": ours})
    trial["adsl"].loc[1, "TRT01P"], trial["arms"]["experimental"] = other, ours
    assert warned(trial) == set()


@pytest.mark.parametrize(
    ("table", "name", "values"), [("adsl", "TRT01PN", (1, 2)), ("adtte", "TRTP", ("Control", "Drug"))]
)
def test_the_arm_is_held_against_its_twins(trial, table, name, values):
    trial[table][name] = np.where(trial["adsl"]["TRT01P"] == "Control", *values)
    assert warned(trial) == set()
    trial[table].loc[0, name] = values[1]
    assert warned(trial, "W29") == {"X-0001"}


def test_arms_that_are_swapped_throughout(trial):
    trial["adsl"]["ARM"] = np.where(trial["adsl"]["TRT01P"] == "Control", "Drug", "Control")
    assert len(warned(trial, "W29")) == 200


def test_a_study_day_that_counts_from_the_first_dose_matters_only_if_it_is_used(trial):
    adsl = trial["adsl"]
    adsl["TRTSDT"], adsl["XODY"] = pd.to_datetime(adsl["RANDDT"]) + pd.Timedelta(days=2), study_day(adsl, "XODT") - 2
    assert warned(trial) == set()
    assert warned(trial | {"switch": {"time": "XODY"}}, "W30") == set(adsl["USUBJID"][adsl["XODT"].notna()])


def test_a_flagged_switch_without_a_date_and_a_start_that_is_not_randomisation(trial):
    trial["adsl"]["XOFL"] = np.where(trial["adsl"]["XODT"].notna(), "Y", "N")
    trial["adsl"].loc[0, "XODT"], trial["adsl"].loc[1, "RANDDT"] = None, "2021-05-01"
    assert warned(trial, "W30") == {"X-0001", "X-0002"}
