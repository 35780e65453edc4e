"""The keys for datasets as sponsors hold them: another identifier, values on one day, and several switch sources."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trialswitch
from four_patients import ADCM, ADSL, ADTTE, BY_ADCM, NONE, derived, plan, same, table
from support import refused, stat
from trialswitch.engine.prepare import load_document, prepare

ADLB = table("""
    USUBJID PARAMCD ADY AVAL ASEQ ADTM             ATM
    a       LDH     1   9    1    2021-01-01T08:00 8:00
    a       LDH     5   1    4    2021-01-05T09:00 9:00
    a       LDH     5   7    2    2021-01-05T17:30 17:30
    a       LDH     5   4    3    2021-01-05T08:00 8:00
    b       LDH     1   3    1    2021-01-01T08:00 8:00
""")
PLAIN = ADLB.drop(columns=["ASEQ", "ADTM", "ATM"])


def ldh(**keys):
    trial, counts, _ = derived("ipcw", {"denominator": "LDH"}, switch=BY_ADCM, **keys)
    return trial.design(["LDH"], who=np.array([0, 0, 1]), at=np.array([0.0, 6, 6])).matrix.ravel().tolist(), counts


def renamed(frame, names=None):
    return frame.assign(SUBJID=frame["USUBJID"].map(names or str)).drop(columns="USUBJID")


def test_subject_names_the_identifier_of_every_dataset():
    keys = {"adsl": renamed(ADSL), "adtte": renamed(ADTTE), "switch": BY_ADCM | {"dataset": renamed(ADCM)}}
    keys |= {"longitudinal": renamed(PLAIN), "same_day": "max"}
    trial = derived("ipcw", {"denominator": "LDH"}, subject="subjid", **keys)[0]
    assert trial.subjects.tolist() == list("abcd") and trial.time.tolist() == [30, 20, 10, 5]
    same(trial.switch, [12, NONE, NONE, NONE])
    assert "`subject: SUBJID`" in str(refused(trialswitch.check, plan(**keys)))
    error = refused(trialswitch.check, plan(subject="SUBJID", **keys | {"switch": BY_ADCM})).findings[0]
    assert error.variable == "SUBJID" and "`subject: USUBJID`" in error.message


def test_usubjid_stays_an_ordinary_variable_beside_subject():
    adsl = renamed(ADSL).assign(USUBJID=["X-1", "X-2", "X-3", "X-4"])
    trial = derived(adsl=adsl, adtte=renamed(ADTTE), subject="SUBJID", population="USUBJID != 'X-2'")[0]
    assert trial.subjects.tolist() == list("acd")


def test_an_identifier_that_lost_its_zeros_in_one_dataset_is_refused():
    padded = {"a": "007", "b": "100", "c": "101", "d": "102"}
    keys = {"adsl": renamed(ADSL, padded), "adtte": renamed(ADTTE, padded), "subject": "SUBJID"}
    source = BY_ADCM | {"dataset": renamed(ADCM, {"a": 7, "b": 100})}
    assert "'7' for '007'" in str(refused(trialswitch.check, plan(switch=source, **keys)))


@pytest.mark.parametrize(("how", "value"), [("last", 4), ("mean", 4), ("min", 1), ("max", 7)])
def test_same_day_resolves_values_for_the_cohort_or_for_one_dataset(how, value):
    adlb = PLAIN if how != "mean" else PLAIN.iloc[[0, 1, 3, 2, 4]]
    assert ldh(longitudinal=adlb, same_day=how)[0] == [9, value, 3]
    values, counts = ldh(longitudinal={"dataset": adlb, "same_day": how}, same_day="min")
    assert values == [9, value, 3] and counts["same_day.LDH"]["days"] == 1


@pytest.mark.parametrize(("columns", "value"), [(["ADTM", "ASEQ"], 7), (["ATM"], 7), (["ASEQ"], 1)])
@pytest.mark.parametrize("order", [1, -1])
def test_the_last_value_is_that_with_the_latest_time_or_sequence_number(columns, value, order):
    values, counts = ldh(longitudinal=ADLB[[*PLAIN, *columns]][::order], same_day="last")
    assert values == [9, value, 3] and counts["same_day.LDH"] == {"days": 1, "by_file_order": 0}


def test_the_report_counts_the_days_that_only_the_order_of_the_file_decided():
    assert ldh(longitudinal=PLAIN, same_day="last")[1]["same_day.LDH"] == {"days": 1, "by_file_order": 1}


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({}, "`same_day` to last, mean, min or max"),
        ({"same_day": "mean", "categorical": "LDH"}, "`same_day: last`"),
        (
            {"same_day": "max", "longitudinal": PLAIN.assign(AVALC=list("vwxyz")).drop(columns="AVAL")},
            "`same_day: last`",
        ),
        ({"longitudinal": [{"dataset": PLAIN, "same_day": how} for how in ("min", "max")]}, "one `same_day`"),
    ],
)
def test_values_on_one_day_that_the_plan_cannot_resolve_are_refused(keys, advice):
    error = refused(ldh, **{"longitudinal": PLAIN} | keys).findings[0]
    assert (error.rule, error.subjects) == ("E17", ("a",)) and advice in error.message


def test_a_record_whose_parameter_is_misspelt_is_not_dropped_silently():
    adlb = PLAIN.assign(PARAMCD=["LDH", "LDH.", "LDH1", "ldh", "LDH"])
    assert derived("ipcw", {"denominator": "LDH"}, switch=BY_ADCM, longitudinal=adlb)[2]["W28"] == "a"


LATER = table("""
    USUBJID CMDECOD     ASTDT
    a       Docetaxel   2021-01-15
    b       Paclitaxel  2021-01-05
    b       Carboplatin 2021-01-05
    b       Docetaxel   2021-01-09
    c       -           2021-01-04
""")
CROSSOVER = {"time": "XO", "label": "Protocol crossover"}
THERAPY = {"dataset": LATER, "date": "ASTDT", "therapy": "CMDECOD"}


def test_the_earliest_source_counts_and_the_report_says_how_many_switched_by_each_and_to_what(tmp_path):
    keys = {"adsl": ADSL.assign(XO=[15, 8, NONE, NONE]), "switch": [CROSSOVER, THERAPY | {"arms": "both"}]}
    same(derived(**keys)[0].switch, [15, 5, 4, NONE])
    rows = trialswitch.run(plan(**keys)).results.query("stat_name == 'n' and variable.str.startswith('switch_')")
    assert rows.pivot_table("stat", ["variable", "level"], "group")[["C", "Low + High"]].T.to_dict("list") == {
        ("switch_source", "1"): [1, 0],
        ("switch_source", "2"): [1, 1],
        ("switch_therapy:2", "(not recorded)"): [0, 1],
        ("switch_therapy:2", "Carboplatin + Paclitaxel"): [1, 0],
    }
    trialswitch.run(plan(**keys), tmp_path, formats="html,trace")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Protocol crossover" in page and "Switched to Carboplatin + Paclitaxel" in page
    assert {"switch.1", "switch.2"} <= set(pd.read_csv(tmp_path / "trace" / "sources.csv")["item"])


def test_each_source_has_its_own_arms():
    trial, _, found = derived(
        adsl=ADSL.assign(XO=[NONE, NONE, NONE, 2]), switch=[CROSSOVER | {"arms": "both"}, THERAPY]
    )
    same(trial.switch, [15, 5, NONE, 2])
    assert found["W21"] == "c" and trial.ignored_switch.tolist() == [False, False, True, False]


def test_a_therapy_may_come_from_adsl_and_one_source_has_no_rows_by_source():
    adsl = ADSL.assign(XO=[15, 8, NONE, NONE], TRT02P=["Drug", "DRUG", "", ""])
    run = trialswitch.run(plan(adsl=adsl, switch={"time": "XO", "therapy": "TRT02P"}))
    assert stat(run, "", "n", "switch_therapy:1", "C", "DRUG") == 2 and "switch_source" not in set(
        run.results["variable"]
    )


def test_a_fault_in_one_source_leaves_no_switch_half_counted():
    keys = {"adsl": ADSL.assign(XO=[99, NONE, NONE, NONE]), "switch": [CROSSOVER, THERAPY]}
    assert refused(trialswitch.check, plan("censor_switchers", **keys)).findings[0].variable == "XO"
    assert np.isnan(stat(trialswitch.run(plan(**keys)), "", "n", "course", "C", "switched"))


@pytest.mark.parametrize(
    ("second", "message"), [({"dat": "XO"}, "Did you mean 'date'"), (THERAPY | {"therapy": "DRUG"}, "`therapy` names")]
)
def test_a_mistake_in_a_listed_source_is_refused_once(second, message):
    found = refused(trialswitch.check, plan(switch=[THERAPY, second])).findings
    (error,) = (own for own in found if own.severity == "error")
    assert message in error.message and error.line


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.none() | st.integers(2, 20), min_size=2, max_size=2), min_size=2, max_size=3))
def test_a_list_of_sources_equals_one_variable_with_their_minimum(days):
    columns = {f"X{number}": np.array([*own, None, None], dtype=float) for number, own in enumerate(days)}
    adsl = ADSL.assign(**columns, FIRST=np.fmin.reduce(list(columns.values())))
    listed, single = (derived(adsl=adsl, switch=own)[0] for own in ([{"time": x} for x in columns], {"time": "FIRST"}))
    same(listed.switch, single.switch)


def test_patients_whom_a_missing_number_leaves_out_are_counted():
    keys = {
        "population": "AGE < 99",
        "switch": BY_ADCM | {"where": "DOSE > 0", "dataset": LATER.assign(DOSE=[1, NONE, NONE, 1, 1])},
    }
    run = trialswitch.run(plan(**keys))
    assert stat(run, "", "outside_for_missing", "analysis_set", "(total)") == 1
    assert [stat(run, "", "n", "derivation:switch", "(total)", name) for name in ("unknown", "unknown_subjects")] == [
        2,
        1,
    ]


@pytest.mark.parametrize(
    ("stated", "label"),
    [
        *(
            (f"Overall Survival{unit}", "Overall Survival")
            for unit in (" (days)", " [Day(s)]", " in days", ", days", "")
        ),
        ("PFS (days) by investigator", "PFS by investigator"),
        ("Survival (days from randomisation)", "Survival (from randomisation)"),
        ("Days to death", "Time to death"),
        ("Survival at 90 days", "Survival at 90 days"),
        ("Death within 30 days (ITT)", "Death within 30 days (ITT)"),
    ],
)
def test_the_endpoints_label_has_no_unit(stated, label):
    assert prepare(*load_document(plan(adtte=ADTTE.assign(PARAM=stated)), None)).estimands[0].endpoint == label
