"""Each derivation on a table small enough to check by eye. Everybody starts on 1 January unless it says otherwise."""

import json

import numpy as np
import pandas as pd
import pytest

import trialswitch
from four_patients import ADCM, ADSL, ADTTE, BY_ADCM, NONE, derived, plan, same, table
from support import in_r, needs_r, refused, stat
from trialswitch.engine.metadata import endings
from trialswitch.engine.prepare import load_document, prepare


def test_arms_are_pooled_and_named():
    trial, counts, _ = derived()
    assert trial.arm.tolist() == [0, 0, 1, 1] and trial.arm_names == ("C", "Low + High")
    assert counts == {"arms.experimental": {"Low": 1, "High": 1}}


@pytest.mark.parametrize(
    "arms",
    [
        {"control": ["C", "low"], "experimental": ["Low", "High"]},
        {"control": "C", "experimental": ["Low", "Hihg"]},
        {"control": "C", "experimental": "Low", "labels": {"experimental": "c"}},
        {"control": None, "experimental": "Low"},
    ],
)
def test_arms_that_overlap_or_are_not_there_are_refused(arms):
    assert "arms" in str(refused(trialswitch.check, plan(arms={"variable": "ARM", **arms})))


def test_the_first_level_that_holds_wins_and_the_order_is_kept():
    levels = {"young": "AGE < 65", "older": "AGE < 70", "any": "AGE > 0"}
    trial, counts, found = derived(options={"strata": "G"}, derive={"G": levels}, missing="exclude")
    assert trial.variable("G").levels == ("young", "older", "any") and trial.variable("G").values.tolist() == [0, 2, 1]
    assert counts["derive.G"] == {"young": 1, "older": 1, "any": 1, "": 1, "(unknown)": 1}
    assert found["N10"] == found["W09"] == "c"


def test_a_derived_variable_may_use_another_and_define_the_arms_but_takes_no_name_twice():
    derive = {"DOSED": {"yes": "ARM != 'C'", "no": "ARM = 'C'"}, "G": {"E": "DOSED = 'yes'", "P": "DOSED = 'no'"}}
    assert derived(derive=derive, arms={"variable": "G", "control": "P", "experimental": "E"})[0].arm.sum() == 2
    assert "E23" in str(refused(trialswitch.check, plan(derive={"AGE": {"x": "AGE > 1"}})))


def test_a_variable_is_looked_for_in_adsl_and_then_on_the_endpoints_row():
    adtte = pd.concat([ADTTE.assign(PARAMCD="PFS", STRATUM="Z"), ADTTE.assign(AGE=[41, 70, NONE, 65])])
    trial, counts, found = derived(options={"strata": "STRATUM"}, adtte=adtte, population="AGE = 40 or STRATUM = 'Y'")
    assert trial.subjects.tolist() == ["a", "b", "d"] and trial.variable("STRATUM").levels == ("X", "Y")
    assert counts["lookup.STRATUM"] == {"found": 3, "none": 0} and found["W04"] == "a"


def test_repeated_rows_name_what_tells_them_apart_and_records_chooses():
    adtte = pd.concat([ADTTE[:2].assign(ANL01FL=None, CNSR=1), ADTTE])
    assert "differ in ANL01FL ('', 'Y'), CNSR" in str(refused(trialswitch.check, plan(adtte=adtte)))
    trial, counts, _ = derived(adtte=adtte, records="ANL01FL = 'Y'")
    assert trial.event.tolist() == [True, False, True, True] and counts["records.OS"] == {"kept": 4, "dropped": 2}


def test_repeated_rows_cannot_decide_the_population_by_their_order():
    adtte = pd.concat([ADTTE[:1].assign(STRATUM="Z"), ADTTE])
    assert "E06" in str(refused(trialswitch.check, plan(adtte=adtte, population="STRATUM != 'Z'")))


@pytest.mark.parametrize(
    "keys",
    [
        {"adsl": None, "adtte": ADTTE.assign(ARM=ADSL["ARM"])[::-1]},
        {"adtte": None, "endpoint": {"date": "OSDT", "event": "DTHFL = 'Y'"}},
        {"adtte": None, "endpoint": {"date": "OSDT", "event": "DTHFL = 'Y'"}, "time_unit": "months"},
        {"adtte": None, "endpoint": {"time": "OSDY", "event": "DTHFL = 'Y'", "unit": "days"}},
        {"adtte": ADTTE.drop(columns="STARTDT").assign(STARTDTM=ADTTE["STARTDT"] + "T18:00")},
        {"adtte": ADTTE.drop(columns="STARTDT"), "adsl": ADSL.rename(columns={"RANDDT": "T0"}), "origin": "T0"},
        {"adtte": ADTTE.assign(STARTDT="2020-06-01", AVALU="DAYS"), "origin": "RANDDT"},
    ],
    ids=range(7),
)
def test_wherever_the_endpoint_and_the_origin_are_the_times_are_the_same(keys):
    trial = derived(switch=BY_ADCM, **keys)[0]
    assert trial.time.tolist() == [30, 20, 10, 5] and trial.event.tolist() == [True, False, True, True]
    same(trial.switch, [12, NONE, NONE, NONE])


def test_a_lone_adtte_loses_no_subject_who_lacks_the_endpoint():
    adtte = ADTTE.assign(ARM=ADSL["ARM"], PARAMCD=["OS", "PFS", "OS", "OS"])
    assert refused(trialswitch.check, plan(adsl=None, adtte=adtte)).findings[0].subjects == ("b",)


def test_another_origin_moves_aval_and_every_time_with_it():
    adsl = ADSL.assign(TRTSDT=["2021-01-03", *ADSL["RANDDT"][1:]], PDTIME=[8, NONE, NONE, NONE])
    trial, _, found = derived(adsl=adsl, origin="TRTSDT", switch=BY_ADCM, progression={"time": "PDTIME"})
    assert (trial.time[0], trial.switch[0], trial.progression[0], found["W38"]) == (28, 10, 6, "a")


def test_the_first_record_on_or_after_the_origin_counts_and_for_exposure_the_last():
    trial, counts, found = derived("censor_switchers", switch=BY_ADCM, exposure_end=BY_ADCM)
    same(trial.switch, [12, NONE, NONE, NONE])
    same(trial.exposure_end, [25, 21, NONE, NONE])
    assert counts["switch"] == {"records": 4, "undated": 0, "before_origin": 1, "found": 2, "after_follow_up": 1}
    assert (found["N13"], found["N06"]) == ("a", "b")


def test_a_record_on_the_origin_is_day_one_and_where_may_name_the_subjects_variables():
    source = {"dataset": ADCM[:2].assign(USUBJID=["a", "b"], ASTDT="2021-01-01"), "date": "ASTDT", "where": "AGE > 65"}
    same(derived(switch=source)[0].switch, [NONE, 1, NONE, NONE])


def test_a_partial_date_stops_the_run_only_on_a_record_that_is_selected():
    error = refused(trialswitch.check, plan("censor_switchers", switch=BY_ADCM | {"where": None}))
    assert "lacks its day" in str(error) and error.findings[0].subjects == ("a",)


@pytest.mark.parametrize(
    ("date", "time", "event", "switch"),
    [
        ("2021-01-10", [10, 10, 10], [0, 0, 1], NONE),
        ("2021-01-12", [12, 12, 10], [0, 0, 1], NONE),
        ("2021-01-21", [21, 20, 10, 1], [0, 0, 1, 0], 12),
    ],
)
def test_an_earlier_cut(date, time, event, switch):
    trial, counts, found = derived("rpsftm", cut_at=date, switch=BY_ADCM)
    assert (trial.time.tolist(), trial.event.tolist(), trial.cutoff[0]) == (time, event, time[0])
    same(trial.switch[0], switch)
    assert found.get("N12", "") == "d" * (len(time) == 3) and counts["cut_at"]["events"] == 3 - sum(event) - (
        len(time) == 3
    )
    assert "W35" not in found


def test_a_death_after_the_cut_is_no_reason_for_censoring_also_without_adt():
    adtte = ADTTE.drop(columns="ADT").assign(
        AVALU="DAYS", EVNTDESC=np.where(ADTTE["CNSR"].astype(int), "ALIVE", "DEATH")
    )
    prepared = prepare(*load_document(plan(adtte=adtte, cut_at="2021-01-28"), None))
    assert endings(prepared.cohorts["a"]["(total)"]).tolist() == [
        "Event-free at the data cut",
        "ALIVE",
        "DEATH",
        "DEATH",
    ]


def test_a_cut_keeps_an_earlier_censoring_of_progression_and_forgets_what_came_later():
    pfs = ADTTE.assign(PARAMCD="PFS", AVAL=[25, 7, 9, 5], CNSR=[0, 1, 0, 1]).drop(columns="ADT").assign(AVALU="DAYS")
    adsl = ADSL.assign(XO=[28, NONE, 9.5, NONE])
    keys = {"adsl": adsl, "adtte": pd.concat([ADTTE, pfs]), "progression": {"paramcd": "PFS"}, "switch": {"time": "XO"}}
    trial = derived(cut_at="2021-01-15", **keys)[0]
    same(trial.progression, [NONE, NONE, 9])
    same(trial.progression_censored, [NONE, 7, NONE])
    assert trial.ignored_switch.tolist() == [False, False, True]
    assert derived(cut_at="2021-01-09", **keys)[0].ignored_switch is None


ADLB = table("""
    USUBJID PARAMCD ADY AVAL AVALC ABLFL LAB
    a       LDH     -5  1    -     -     X
    a       LDH     3   2    -     Y     X
    a       LDH     9   -    3     -     X
    a       LDH     9   99   -     -     Y
    b       LDH     -9  4    -     Y     X
    b       LDH     -2  5    -     -     X
    b       LDH     12  6    -     Y     X
""")
ADQS = table("""
    USUBJID PARAMCD ADY AVALC
    a       STATE   1   well
    a       STATE   4   ill
    b       STATE   1   well
""")


def test_longitudinal_values_from_several_datasets_with_ablfl_and_avalc():
    longitudinal = [{"dataset": ADLB, "where": "LAB = 'X'"}, {"dataset": ADQS}]
    trial, counts, _ = derived("ipcw", {"denominator": ["LDH", "STATE"]}, longitudinal=longitudinal, switch=BY_ADCM)
    design = trial.design(["LDH", "STATE"], who=np.array([0, 0, 1, 1]), at=np.array([0.0, 9, 0, 12]))
    assert design.names == ("LDH", "STATE: well") and design.matrix.tolist() == [[2, 1], [3, 0], [4, 1], [6, 1]]
    assert counts["longitudinal.LDH"] == {"baseline": 2, "superseded": 2, "avalc": 1}


def with_late_entry(method="ec_unweighted"):
    rng = np.random.default_rng(3)
    days = rng.integers(1, 300, 120)
    adsl = pd.DataFrame({"USUBJID": range(100, 220), "ARM": "E", "OSDY": days, "DIED": rng.random(120) < 0.8})
    adsl = adsl.assign(DIED=adsl["DIED"] * 1, ENTRY=[0] * 40 + [*rng.integers(-20, 120, 80)])
    cohort = {"adtte": None, "endpoint": {"time": "OSDY", "event": "DIED = 1"}, "time_unit": "days"}
    ours = plan(method, adsl=adsl[:40], arms={"variable": "ARM", "experimental": "E"}, **cohort)
    return ours | {"external": cohort | {"adsl": adsl[40:], "entry": {"time": "ENTRY"}}}, adsl


@needs_r
def test_external_controls_are_at_risk_only_after_entry_as_in_r():
    late, adsl = with_late_entry()
    run, never = trialswitch.run(late), adsl["ENTRY"] >= adsl["OSDY"]
    expected = in_r(
        "out(hr = exp(coef(coxph(Surv(pmax(ENTRY, 0), OSDY, DIED) ~ I(USUBJID < 140), d))),"
        "median = median(survfit(Surv(pmax(ENTRY, 0), OSDY, DIED) ~ 1, d[d$USUBJID >= 140, ])))",
        d=adsl[~never],
    )
    assert stat(run, "a", "hr") == pytest.approx(expected["hr"][0], rel=1e-7)
    assert stat(run, "", "median", "observed_survival", "(external)") == expected["median"][0]
    assert stat(run, "", "never_at_risk", "analysis_set", "(external)") == never.sum() > 0


def test_every_derivation_is_counted_in_the_report_and_the_audit_log(tmp_path):
    keys = {"records": "ANL01FL = 'Y'", "derive": {"G": {"all": "ARM is not missing"}}, "cut_at": "2021-01-28"}
    trialswitch.run(plan(options={"strata": "STRATUM"}, switch=BY_ADCM, **keys), tmp_path, formats="html")
    events = map(json.loads, (tmp_path / "audit.jsonl").read_text().splitlines())
    (logged,) = next(event for event in events if event["event"] == "derivations")["details"]["estimands"]
    keys = ["records.OS", "arms.experimental", "derive.G", "switch", "cut_at", "lookup.STRATUM"]
    assert [own["key"] for own in logged["derivations"]] == keys
    assert logged["derivations"][4]["counts"] == {"censored": 1, "events": 1, "switch": 0}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(own["text"].split(" where ")[0].split("'")[0] in page for own in logged["derivations"])


def test_an_analysiss_own_endpoint_needs_adtte():
    keys = {"adtte": None, "endpoint": {"date": "OSDT", "event": "DTHFL = 'Y'"}}
    error = refused(trialswitch.check, plan(options={"endpoint": "PFS"}, **keys)).findings[0]
    assert "`adtte` is needed" in error.message and error.line
