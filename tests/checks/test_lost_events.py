"""No switch or progression vanishes with only a note, and a misread date is refused with its likely cause."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import trialswitch
from support import SHARED, refused, stat
from trialswitch.engine.prepare import load_document, prepare

FAULTS = SHARED.parent / "faults"
needs_faults = pytest.mark.skipif(not FAULTS.is_dir(), reason="the faulty trials in ../shared/faults are not here")

ADSL, ADTTE = (pd.read_csv(Path(__file__).parent / "trial" / f"{name}.csv") for name in ("adsl", "adtte"))
SWITCHERS = ADSL[ADSL["XODT"].notna()].reset_index(drop=True)
START, SWITCH = pd.to_datetime(SWITCHERS["RANDDT"]), pd.to_datetime(SWITCHERS["XODT"])
END = pd.to_datetime(SWITCHERS.merge(ADTTE, on="USUBJID")["ADT"])
DAY = pd.Timedelta(days=1)


def plan(method="censor_switchers", **keys):
    arms = {"variable": "TRT01P", "control": "Control", "experimental": "Drug"}
    trial = {"adsl": ADSL, "adtte": ADTTE, "endpoint": "OS", "arms": arms, "switch": {"date": "XODT"}} | keys
    analyses = [{"id": "a", "method": method}]
    return {"plan_version": 2, "study": {"id": "X", "title": "X"}, "trial": trial, "analyses": analyses}


def adcm(dates, where=None, **columns):
    dates = dates.dt.strftime("%Y-%m-%d") if dates.dtype.kind == "M" else dates
    table = pd.DataFrame({"USUBJID": SWITCHERS["USUBJID"], "ASTDT": dates, **columns})
    return {"dataset": table, "date": "ASTDT", "where": where}


def first(count, values, others=SWITCH):
    return others.where(others.index >= count, values)


def warnings(*arguments, **keys):
    found = trialswitch.check(plan(*arguments, **keys)).findings
    return {own.rule: own for own in found if own.severity == "warning" and own.rule != "W01"}


def error(*arguments, **keys):
    (found,) = (own for own in refused(trialswitch.check, plan(*arguments, **keys)).findings if own.severity == "error")
    return found


def since(origin):
    return (SWITCH - pd.Timestamp(origin)).dt.days


MISREAD = [
    ((SWITCH - START).dt.days + 1, "study day"),
    (((SWITCH - START).dt.days / 30.4375).round(1), "study day"),
    (since("1970-01-01"), "R or Python (1970)"),
    (since("1970-01-01") * 86400, "R or Python (1970)"),
    (SWITCH + 3653 * DAY, "R or Python (1970)"),
    (SWITCH + 21916 * DAY, "Excel (1900)"),
]


@pytest.mark.parametrize(("values", "cause"), MISREAD, ids=range(len(MISREAD)))
@pytest.mark.parametrize("place", ["dataset", "adsl"])
def test_a_misread_date_is_refused_with_its_cause(values, cause, place):
    source = adcm(values)
    keys = {"switch": source}
    if place == "adsl":
        keys = {"adsl": ADSL.merge(source["dataset"], how="left"), "switch": {"date": "ASTDT"}}
    found = error(**keys)
    assert (found.rule, found.variable, len(found.subjects)) == ("E29", "ASTDT", len(SWITCHERS))
    assert cause in found.message


@pytest.mark.parametrize("key", ["progression", "exposure_end"])
def test_any_misread_time_is_a_warning_if_no_analysis_needs_it(key):
    found = warnings("itt", **{key: adcm(since("1970-01-01"))})
    assert list(found) == ["W27"] and "date origin" in found["W27"].message


@pytest.mark.parametrize("origin", ["1960-01-01", "1899-12-30"])
def test_the_day_counts_of_sas_and_excel_are_read_without_a_warning(origin):
    assert warnings(switch=adcm(since(origin))) == {}


@pytest.mark.parametrize(
    ("count", "dates", "why", "cause"),
    [
        (12, START - 200 * DAY, "before the time origin", "prior therapy"),
        (3, SWITCH - 3653 * DAY, "before the time origin", "date origin"),
        (1, pd.Timestamp("1900-01-01"), "before the time origin", "placeholder"),
        (1, pd.Timestamp("2199-12-31"), "after the end of follow-up", "placeholder"),
        (1, END + 20 * DAY, "after the end of follow-up", "after their death"),
        (12, END, "on the last day", "censored at the switch"),
    ],
    ids=range(6),
)
def test_discarded_switches_are_counted_in_a_warning_with_the_likely_cause(count, dates, why, cause):
    (found,) = warnings(switch=adcm(first(count, dates))).values()
    assert found.subjects == tuple(SWITCHERS["USUBJID"][:count])
    assert all(text in found.message for text in (f"For {count} of the {len(SWITCHERS)} patients", why, cause))


def test_discarded_progressions_are_warned_of_too_and_an_earlier_cut_hides_nothing():
    assert "recorded progression" in warnings(progression=adcm(first(12, START - 200 * DAY)))["W46"].message
    assert "W46" in warnings(switch=adcm(first(1, END + 20 * DAY)), cut_at="2023-01-01")


def test_switches_that_a_missing_number_leaves_out_are_warned_of():
    dose = first(12, np.nan, pd.Series(10.0, SWITCH.index))
    found = warnings(switch=adcm(SWITCH, "DOSE > 0", DOSE=dose))["W46"]
    assert len(found.subjects) == 12 and "number or date" in found.message


def test_prior_therapy_that_a_category_sets_apart_draws_no_warning():
    drug = first(12, "CISPLATIN", pd.Series("DOCETAXEL", SWITCH.index))
    assert warnings(switch=adcm(first(12, START - 200 * DAY), CMDECOD=drug)) == {}


def test_switches_after_the_end_of_progression_free_survival_draw_no_warning():
    adtte = ADTTE.assign(PARAMCD="PFS", AVAL=10, CNSR=1).drop(columns=["ADT", "EVNTDESC"]).assign(AVALU="DAYS")
    assert warnings(switch=adcm(SWITCH), adtte=adtte, endpoint="PFS") == {}


def test_a_parameter_whose_events_all_fall_on_the_day_of_death_is_warned_of():
    adtte = pd.concat([ADTTE, ADTTE.assign(PARAMCD="PD")]).drop(columns="EVNTDESC")
    assert "day of death" in warnings(adtte=adtte, progression={"paramcd": "PD"})["W46"].message


@pytest.mark.parametrize(
    ("dates", "flag", "count", "evidence"),
    [
        (START.dt.to_period("Y").dt.start_time, "M", 1, "ASTDTF"),
        (START.dt.to_period("M").dt.start_time, "D", 1, "ASTDTF"),
        (END.dt.to_period("Y").dt.end_time, "M", 1, "ASTDTF"),
        (START.dt.to_period("Y").dt.start_time, None, 2, "1 January"),
    ],
    ids=range(4),
)
def test_even_one_date_that_imputation_moved_out_of_follow_up_is_warned_of(dates, flag, count, evidence):
    flags = {"ASTDTF": first(count, flag, pd.Series("", SWITCH.index))} if flag else {}
    found = warnings(switch=adcm(first(count, dates), **flags))
    assert list(found) == ["W47"] and evidence in found["W47"].message and len(found["W47"].subjects) == count


def test_an_imputed_date_years_before_the_trial_is_history():
    flags = first(1, "M", pd.Series("", SWITCH.index))
    assert warnings(switch=adcm(first(1, pd.Timestamp("2015-01-01")), ASTDTF=flags)) == {}


def test_an_imputed_date_of_adsl_is_refused_with_its_flag():
    adsl = ADSL.assign(XODTF="")
    adsl.loc[0, ["XODT", "XODTF"]] = ADSL["RANDDT"][0][:4] + "-01-01", "M"
    found = error(adsl=adsl)
    assert found.rule == "E13" and "XODTF" in found.message


def with_record(text):
    source = adcm(SWITCH)
    source["dataset"].loc[len(SWITCH)] = SWITCHERS["USUBJID"][0], text
    return source


@pytest.mark.parametrize(
    "text", ["2015", "2016-03", "2016-03-UN", "2016---15", "03/2016", "UNMAR2016", "UNUNK2016", "2031", "2031-01"]
)
def test_a_partial_date_that_cannot_be_the_switch_changes_nothing(text):
    observed, expected = (
        prepare(*load_document(plan(**keys), None)).selections["a"].trial.switch
        for keys in ({"switch": with_record(text)}, {})
    )
    np.testing.assert_array_equal(observed, expected)


@pytest.mark.parametrize("date", [START[0], SWITCH[0]])
@pytest.mark.parametrize("form", ["%Y", "%Y-%m", "UN%b%Y"])
def test_a_partial_date_that_could_be_the_switch_is_refused(date, form):
    assert error(switch=with_record(date.strftime(form))).rule == "E11"


SWITCH_DAY = (pd.to_datetime(ADSL["XODT"]) - pd.to_datetime(ADSL["RANDDT"])).dt.days + 1
TREATED = ADSL["TRT01P"] == "Drug"


@pytest.mark.parametrize("fill", [0, 1, -1, ADTTE["AVAL"]], ids=["zero", "day 1", "negative", "end of follow-up"])
def test_a_filled_switch_time_of_the_experimental_arm_is_no_switch_and_draws_no_advice_to_count_it(fill):
    run = trialswitch.run(plan(adsl=ADSL.assign(XO=SWITCH_DAY.where(~TREATED, fill)), switch={"time": "XO"}))
    assert stat(run, "a", "hr") == stat(trialswitch.run(plan()), "a", "hr")
    assert "both" not in str([*run.findings, run.warnings]) and "switch_ignored" not in set(run.results["level"])
    assert ("W48" in [own.rule for own in run.findings]) == isinstance(fill, int)


def test_the_first_dose_of_the_experimental_arm_cannot_count_as_a_switch():
    adsl = ADSL.assign(XODT=ADSL["XODT"].where(~TREATED, ADSL["RANDDT"]))
    assert list(warnings(adsl=adsl)) == ["W48"]
    assert error(adsl=adsl, switch={"date": "XODT", "arms": "both"}).rule == "E30"


def test_zero_for_all_non_switchers_is_named_as_the_cause():
    found = warnings(adsl=ADSL.assign(XO=SWITCH_DAY.fillna(0)), switch={"time": "XO"})
    assert set(found) == {"W19", "W48"} and "0 is filled in for non-switchers" in found["W19"].message
    assert len(found["W19"].subjects) == (~TREATED).sum() - len(SWITCHERS)


CUTOFF_DAY = (pd.to_datetime(ADSL["DCUTDT"]) - pd.to_datetime(ADSL["RANDDT"])).dt.days + 1


@pytest.mark.parametrize(
    ("kind", "values", "placeholder"),
    [
        ("date", ADSL["DCUTDT"], "9999-12-31"),
        ("date", ADSL["DCUTDT"], "2030-01-01"),
        ("time", CUTOFF_DAY, 9999),
        ("time", CUTOFF_DAY, 999999),
    ],
    ids=range(4),
)
def test_a_placeholder_among_the_cut_offs_is_named(kind, values, placeholder):
    assert warnings("rpsftm", adsl=ADSL.assign(CUT=values), cutoff={kind: "CUT"}) == {}
    found = warnings("rpsftm", adsl=ADSL.assign(CUT=first(3, placeholder, values)), cutoff={kind: "CUT"})["W18"]
    assert (found.variable, len(found.subjects)) == ("CUT", 3) and str(placeholder) in found.message


@needs_faults
@pytest.mark.parametrize(
    ("folder", "change", "analysis", "hr", "warned"),
    [
        ("study-day-as-date", ("date: ASTDY", "date: ASTDT"), "censor", 0.718, ""),
        ("partial-date-before-origin", ("", ""), "rpsftm", 0.561, ""),
        ("switch-zero-advice", ("", ""), "rpsftm", 0.561, "XODAYS"),
        ("no-usubjid", ("trial:", "trial:\n  subject: SUBJID"), "itt", 0.741, ""),
        ("placeholder-cutoff-unwarned", ("", ""), "rpsftm", 0.635, "DCUTDT"),
        ("placeholder-cutoff-unwarned", ("DCUTDT", "TRUEDT"), "rpsftm", 0.603, ""),
        ("imputed-switch-dropped", ("", ""), "itt", 0.741, "ASTDTF"),
    ],
)
def test_the_reported_faults_give_their_right_values(folder, change, analysis, hr, warned, monkeypatch):
    monkeypatch.chdir(FAULTS / folder)
    run = trialswitch.run(yaml.safe_load(Path("plan.yaml").read_text().replace(*change)), only=[analysis])
    texts = [str(own) for own in run.findings if own.severity == "warning" and own.rule != "W01"]
    assert round(stat(run, analysis, "hr"), 3) == hr and len(texts) == bool(warned)
    assert all(warned in text and "arms: both" not in text for text in texts)


@needs_faults
def test_the_reported_study_day_is_refused():
    assert "study day" in str(refused(trialswitch.check, FAULTS / "study-day-as-date" / "plan.yaml"))
