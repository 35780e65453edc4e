"""Dates as covariates, missing values, and the variables that an analysis does not use."""

import numpy as np
import pandas as pd
import pytest

import trialswitch
from support import SHARED, crossover, needs_shared, refused, small_plan, stat, world
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.trial.missing import Gaps, MissingValues, selection_warnings

FAULTS = SHARED.parent / "faults"
DAYS = np.array([0, 13, 45, 46, 200, 380, 400, 777]) + 21915
DATES = pd.Timestamp("1960-01-01") + pd.to_timedelta(DAYS, "D")


def prepared(plan, only=()):
    return prepare(*load_document(plan, None), only)


def with_covariate(values, name="DIAGDT", **trial):
    analysis = {"id": "a", "method": "itt", "covariates": [name]}
    return small_plan(range(1, 9), [1] * 8, "CE" * 4, analysis, trial=trial, **{name: values})


@pytest.mark.parametrize("pattern", [None, "%Y-%m-%d", "%d%b%Y", "%d/%m/%Y", "%Y%m%d", "%Y-%m-%dT08:30"])
@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "parquet"])
def test_a_date_is_a_number_of_days(form, pattern, tmp_path):
    plan = with_covariate(DATES.strftime(pattern) if pattern else DATES)
    if form != "frame":
        getattr(plan["trial"]["adsl"], f"to_{form}".replace("xlsx", "excel"))(tmp_path / f"adsl.{form}", index=False)
        plan["trial"]["adsl"] = str(tmp_path / f"adsl.{form}")
    variable = prepared(plan).selections["a"].trial.variable("DIAGDT")
    assert (variable.levels, variable.values.tolist()) == (None, DAYS.tolist())


def test_what_only_resembles_a_date_is_left_alone():
    def variable(*arguments, **trial):
        return next(
            iter(prepared(with_covariate(*arguments, **trial)).selections["a"].trial.covariates.variables.values())
        )

    assert variable([2.5, 30000, 4, 2020, 6, 7, 8, 9], "PSADT").values[1] == 30000
    assert variable(["2020-01", "2020-07"] * 4).levels == ("2020-01", "2020-07")
    assert len(variable(DATES, categorical=["DIAGDT"]).levels) == 8


def test_a_partial_date_among_whole_ones_is_an_error():
    error = refused(prepared, with_covariate([*DATES.strftime("%Y-%m-%d")[:7], "2021-03"]))
    assert [own.subjects for own in error.findings if own.rule == "E11"] == [("S007",)]


@needs_shared
def test_a_date_in_a_transport_file_gives_the_hazard_ratio_of_its_number():
    run = trialswitch.run(FAULTS / "date-covariate-as-categories" / "plan.yaml")
    assert [stat(run, name, "hr") for name in ("as_date", "as_number")] == pytest.approx([0.759] * 2, abs=5e-4)


@pytest.mark.parametrize(
    ("option", "levels", "warned"),
    [("covariates", 7, False), ("covariates", 8, True), ("strata", 20, False), ("strata", 21, True)],
)
def test_too_many_levels_for_sixty_events(option, levels, warned):
    analysis, sites = {"id": "a", "method": "itt", option: ["SITE"]}, [f"s{n % levels}" for n in range(60)]
    findings = trialswitch.check(small_plan(range(1, 61), [1] * 60, "CE" * 30, analysis, SITE=sites)).findings
    assert ("W60" in [own.rule for own in findings]) == warned


@needs_shared
def test_the_day_of_progression_as_a_covariate_is_warned_of():
    selections = prepared(FAULTS / "progression-as-covariate" / "plan.yaml").selections
    (warning,) = selections["trap"].warnings
    assert "PDDY" in warning
    assert f"Control arm, 0 of the {len(selections['trap'].excluded)} excluded patients progressed" in warning
    assert not selections["ipcw"].warnings


def test_exclusions_are_warned_of_when_they_depend_on_the_outcome_and_seldom_otherwise():
    trial, rng = world(), np.random.default_rng(3)
    everyone = trial.everyone
    external = np.arange(len(everyone)) >= len(trial)

    def share_warned(chance, times=10, first_stage=False):
        draws = (rng.random(len(everyone)) < chance for _ in range(times))
        gaps = (Gaps(own, own & (not first_stage), own & first_stage) for own in draws)
        return np.mean([any(selection_warnings(trial, {"X": own})) for own in gaps])

    assert share_warned(0.15, times=60) <= 0.05
    assert share_warned(0.5 * ~everyone.progressed) == 1
    assert share_warned(0.3 * (everyone.time < np.median(everyone.time)) + 0.05) == 1
    assert share_warned(0.5 * (external & ~everyone.event)) == 1
    modelled = np.append(trial.progressed & (trial.arm == 0), np.zeros(external.sum(), bool))
    assert share_warned(0.2 * modelled, times=20, first_stage=True) <= 0.1
    assert share_warned(0.6 * modelled * (everyone.time < np.median(everyone.time)), first_stage=True) == 1


def test_missing_values_are_counted_before_anybody_is_excluded():
    analysis = {"id": "a", "method": "tse", "covariates": ["X"], "confounders": ["Y"], "recensor": False}
    trial = {"progression": {"time": "PD"}, "switch": {"time": "XO"}, "missing": "exclude"}
    nan = np.nan
    columns = {"X": [nan, 1, 2, 3, nan, nan], "Y": [nan, nan, nan, 1, nan, 1], "PD": [2, 2, nan, 2, 2, 2]}
    plan = small_plan([9] * 6, [1] * 6, "CCCCEE", analysis, trial=trial, XO=[nan, nan, nan, 3, nan, nan], **columns)
    assert prepared(plan).selections["a"].missing == (
        MissingValues("X", 0, needed=4, missing=1),
        MissingValues("X", 1, needed=2, missing=2),
        MissingValues("Y", 0, needed=3, missing=2),
    )


def test_other_baseline_has_all_that_the_plan_names_whichever_analyses_run():
    analyses = [
        {"id": "a", "method": "itt"},
        {"id": "b", "method": "ipcw", "denominator": ["log(SLDBL)", "ECOG"], "subgroups": ["SEX"]},
    ]
    plan = crossover(*analyses, defaults={}, report={"baseline": ["AGE"]})
    plan["trial"]["adsl"].loc[0, "AGE"] = np.nan
    for only in ((), ["a"]):
        selection = prepared(plan, only).selections["a"]
        assert list(selection.trial.other_baseline.variables) == ["AGE", "SEX", "SLDBL"]
        assert not selection.excluded
