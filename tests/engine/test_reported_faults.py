"""Faults that users of other tools have reported. Weights times ten is among the Cox kernel's tests."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import trialswitch
from support import ADJUSTMENTS, crossover, refused, small_plan, stat, throwaway
from trialswitch.plugin import Rows, cox_estimate

TIME, EVENT, ARM = [1, 2, 3, 4, 5, 6, 2.5, 4.5, 7, 9], [1] * 9 + [0], "CCCCCCEEEE"
NONE = [np.nan] * 10


def test_an_empty_switch_column_leaves_every_adjustment_equal_to_itt():
    plan = crossover(
        *({"id": name, "method": name} for name in ["itt", *ADJUSTMENTS]),
        defaults={"denominator": "SLDBL", "bootstrap": 0},
    )
    plan["trial"]["adsl"]["TR02SDT"] = ""
    run = trialswitch.run(plan)
    assert run.effects["hr"].tolist() == pytest.approx([stat(run, "itt", "hr")] * 12)
    assert "nothing to adjust" in run.warnings["rpsftm"][-1]


def test_a_subject_who_was_never_dosed_and_died_stays_in_itt():
    plan = small_plan(
        TIME, EVENT, ARM, TRT01A=["", *ARM[1:]], SAFFL=["N"] + ["Y"] * 9, TRTSDT=[""] + ["2021-01-01"] * 9
    )
    assert stat(trialswitch.run(plan), "itt", "events", "survival", "C") == 6


@pytest.mark.parametrize(
    "method", ["itt", "censor_switchers", "exclude_switchers", "time_varying_treatment", "ipcw", "msm", "rpsftm", "tse"]
)
@pytest.mark.parametrize("first_day", [0, 1])
def test_no_event_is_lost_on_day_one_or_to_a_switch_on_the_day_of_death(method, first_day):
    # The first subject dies at once. The third switches on the day of death; the last control switches and lives.
    sources = {"switch": {"time": "XODY"}, "progression": {"time": "PDDY"}}
    plan = small_plan(
        [first_day, *TIME[1:], 8, 9.5],
        [*EVENT, 1, 0],
        ARM + "CC",
        {"id": "a", "method": method},
        trial=sources,
        XODY=[np.nan, np.nan, 3, *NONE[3:], 3, 4],
        PDDY=[first_day, 2, 3, 1, *NONE[4:], 2, 2],
        X=[1, 2] * 6,
    )
    plan["defaults"] = {"denominator": "X", "recensor": False, "bootstrap": 0, "interval": 2, "spline_df": 0}
    run = trialswitch.run(plan)
    assert not run.failures
    assert stat(run, "a", "events", "survival", "C") == 6 + (method in ("itt", "rpsftm", "tse"))


def test_a_tenth_plus_two_tenths_is_three_tenths():
    def results(time, switch):
        analyses = {"id": "itt", "method": "itt"}, {"id": "tv", "method": "time_varying_treatment"}
        plan = small_plan(
            [time, *TIME[1:6], 0.3, *TIME[7:]],
            EVENT,
            ARM,
            *analyses,
            trial={"switch": {"time": "XO"}},
            XO=[switch, switch, *NONE[2:]],
        )
        return trialswitch.run(plan).results

    pd.testing.assert_frame_equal(results(0.1 + 0.2, 0.3), results(0.3, 0.3))
    pd.testing.assert_frame_equal(results(0.3, 0.1 + 0.2), results(0.3, 0.3))


def test_exact_ties_are_refused():
    assert "SAS and R" in str(
        refused(trialswitch.check, small_plan(TIME, EVENT, ARM, {"id": "a", "method": "itt", "ties": "exact"}))
    )


def test_the_median_of_one_to_six_is_three_and_a_half_and_one_death_in_four_has_none():
    run = trialswitch.run(small_plan(TIME, [1] * 7 + [0] * 3, ARM))
    assert stat(run, "itt", "median", "survival", "C") == 3.5
    assert math.isnan(stat(run, "itt", "median", "survival", "E"))


def test_no_deaths_in_an_arm_is_not_estimable_with_the_reason():
    run = trialswitch.run(small_plan(TIME, [1] * 6 + [0] * 4, ARM))
    assert run.failures == {"itt": "There are no events in the E arm, so the hazard ratio cannot be estimated."}
    assert set(run.results.query("analysis_id == 'itt' and variable == 'effect'")["stat_fmt"]) == {"NE"}


def test_a_stratum_with_one_arm_adds_nothing():
    stratified = small_plan(
        [*TIME, 1, 2], [*EVENT, 1, 1], ARM + "CC", {"id": "itt", "method": "itt", "strata": "S"}, S=[1] * 10 + [2, 2]
    )
    pd.testing.assert_frame_equal(
        trialswitch.run(stratified).effects, trialswitch.run(small_plan(TIME, EVENT, ARM)).effects
    )


@pytest.mark.parametrize("value", [3.3, "same"])
def test_a_constant_covariate_is_named(value):
    run = trialswitch.run(
        small_plan(TIME, EVENT, ARM, {"id": "itt", "method": "itt", "covariates": "FLAT"}, FLAT=value)
    )
    assert "FLAT" in run.warnings["itt"][0]
    pd.testing.assert_frame_equal(run.effects, trialswitch.run(small_plan(TIME, EVENT, ARM)).effects)


@pytest.mark.parametrize(("control", "experimental"), [("Placebo", "Drug"), (1, 0), (0, 1), ("NO", "ON")])
def test_labels_curves_and_at_risk_rows_stay_with_their_arm(control, experimental):
    arms = {"variable": "TRT01P", "control": control, "experimental": experimental}
    run = trialswitch.run(small_plan(TIME, EVENT, [control] * 6 + [experimental] * 4, trial={"arms": arms}))
    assert stat(run, "itt", "hr") < 1
    assert stat(run, "itt", "at_risk", "curve_at_risk", str(control), "0") == 6
    assert stat(run, "itt", "time", "curve", str(experimental), "1") == 2.5


def test_a_subject_in_three_weighted_rows_counts_once():
    def thrice(trial, options, rng):
        rows = replace(Rows.of(trial), weight=np.full(10, 0.5))
        return cox_estimate(trial, Rows.stack([rows] * 3), options)

    run = trialswitch.run(
        small_plan(TIME, EVENT, ARM, {"id": "a", "method": "mine"}) | {"report": {"landmarks": 3}},
        plugins=[throwaway(thrice)],
    )
    assert (stat(run, "a", "at_risk", "landmark", "C", "3"), stat(run, "a", "n", "survival", "C")) == (4, 6)


def test_median_follow_up_is_the_reverse_kaplan_meier():
    # Censoring on days 4, 5 and 6 among the three left: the reversed curve falls to 2/3, then 1/3.
    run = trialswitch.run(small_plan(TIME, [1, 1, 1, 0, 0, 0, 1, 1, 1, 0], ARM))
    assert stat(run, "", "median", "follow_up", "C") == 5


@pytest.mark.parametrize(
    "options", [{"method": "tvw"}, {"method": "ec_switchers"}, {"method": "ec_switchers", "weighting": "ipw"}]
)
def test_external_controls_aged_40_to_50_for_switchers_of_70_to_80_show_the_imbalance(options):
    plan = crossover({"id": "a", "balance": ["AGE"], **options})
    for section, youngest in (("trial", 70), ("external", 40)):
        plan[section]["adsl"]["AGE"] = youngest + plan[section]["adsl"]["AGE"] % 11
    run = trialswitch.run(plan)
    assert any(text.startswith("Imbalance") and "AGE (+2." in text for text in run.warnings["a"])
    assert "W07" in [finding.rule for finding in run.findings]


@pytest.mark.parametrize("name", ["time", "weight", "event", "arm", "stop"])
def test_a_covariate_may_have_the_name_of_one_of_our_columns(name, tmp_path):
    def run(variable, out=None):
        plan = small_plan(
            TIME,
            EVENT,
            ARM,
            {"id": "a", "method": "itt", "covariates": variable},
            **{variable: [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]},
        )
        return trialswitch.run(plan, out, formats="none")

    pd.testing.assert_frame_equal(run(name, tmp_path).effects, run("X").effects)
    assert trialswitch.read_dataset(tmp_path / "data" / "a.csv")[
        "TIME" if name == "time" else f"{name.upper()}_ADSL"
    ].tolist()[:3] == [3, 1, 4]
