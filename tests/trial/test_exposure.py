"""Exposure from dosing records, and the lag of rpsftm and ipe."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trialswitch
from support import SHARED, apply, cautions, diagnostic, needs_shared, refused, small_plan, stat
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.trial.periods import Periods
from trialswitch.validation.evidence import exposure as evidence
from trialswitch.validation.evidence.exposure import PSI, dosed, interrupted_trial

ORIGIN = pd.Timestamp("2021-03-01")


def with_doses(records, *analyses, **trial):
    """Each record is a patient's number, a first day and a last day. The controls S000 and S001 switch on day 2."""
    owner, first, last = zip(*records, strict=True)
    dates = {name: ORIGIN + pd.to_timedelta(np.array(days) - 1, "D") for name, days in (("S", first), ("E", last))}
    adex = pd.DataFrame({"USUBJID": [f"S{number:03d}" for number in owner], **dates})
    keys = {"exposure": {"dataset": adex, "start": "S", "end": "E"}, "switch": {"time": "XO"}, **trial}
    return small_plan([30, 20, 25, 40], [1] * 4, "CCEE", *analyses, trial=keys, RANDDT=ORIGIN, XO=[2, 2, None, None])


def selected(plan):
    (selection,) = prepare(*load_document(plan, None)).selections.values()
    return selection.trial


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.sampled_from([0, 2, 3]), st.integers(-8, 45), st.integers(0, 12)), max_size=10),
    st.integers(0, 9),
)
def test_the_days_on_the_drug_are_those_of_a_calendar(drawn, lag):
    records = [(owner, first, first + length) for owner, first, length in drawn] + [(2, 5, 5)]
    trial = selected(with_doses(records))
    expected = [
        len(
            {
                day
                for own, first, last in records
                if own == who
                for day in range(first, last + lag + 1)
                if 1 <= day <= end
            }
        )
        for who, end in enumerate(trial.time)
    ]
    assert trial.exposure.days(lag).tolist() == expected


@pytest.mark.parametrize("gather", [evidence.days, evidence.known_psi])
def test_the_evidence_for_validate_holds(gather, tmp_path):
    assert [own for own in gather(tmp_path) if not own.passed] == []


def test_an_earlier_data_cut_ends_the_periods():
    trial = selected(with_doses([(2, 1, 22), (3, 1, 3), (3, 15, 18)], cut_at="2021-03-10"))
    assert trial.exposure.days(2).tolist() == [0, 0, 10, 5]


def test_study_days_are_not_taken_for_dates():
    plan = with_doses([(2, 1, 22), (3, 1, 3)])
    plan["trial"]["exposure"]["dataset"]["S"] = [1, 1]
    assert "study day" in str(refused(selected, plan))


def test_on_treatment_names_both_keys_that_can_give_the_exposure():
    analysis = {"id": "a", "method": "ipe", "exposure": "on_treatment", "recensor": False}
    error = refused(selected, with_doses([(2, 1, 2)], analysis, exposure=None))
    assert "`trial.exposure` or `trial.exposure_end`" in str(error)


@pytest.mark.parametrize("method", ["rpsftm", "ipe"])
def test_the_unswitched_times_are_the_untreated_times_of_controls_and_the_observed_times_of_the_others(method):
    trial = interrupted_trial(2, 400, 30, twins=True)
    application = apply(method, trial, exposure="on_treatment", lag=30)
    (rows,), nonswitchers = application.estimate.rows, ~trial.switched[::2]
    assert_allclose(rows.stop[1::2], trial.time[1::2])
    twins_untreated = (trial.time - trial.exposure.days(30) * (1 - np.exp(PSI)))[1::2]
    assert_allclose(twins_untreated[nonswitchers], trial.time[::2][nonswitchers])
    assert_allclose(rows.stop[::2], twins_untreated, rtol=1e-4)
    assert diagnostic(application, "counterfactual_hr") == pytest.approx(1, abs=0.01)
    assert abs(apply(method, trial, exposure="on_treatment").estimate.psi - PSI) > 0.05


def test_a_lag_extends_an_end_of_exposure_as_it_does_a_single_period():
    trial = interrupted_trial(3, 300, 0, cutoff=900)
    owner, first = np.unique(trial.exposure.owner, return_index=True)
    start, stop = trial.exposure.start[first], trial.exposure.stop[first]
    end = np.full(len(trial), np.nan)
    end[owner] = stop
    one_period = replace(trial, exposure=Periods(owner, start, stop, trial.time))
    found = [
        apply("rpsftm", own, exposure="on_treatment", lag=200, psi_range=(-4, 4)).estimate.psi
        for own in (one_period, replace(trial, exposure=None, exposure_end=end))
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-5)


def test_a_lag_without_effect_and_switchers_without_doses_are_warned_of():
    trial = interrupted_trial(4, 300, 0)
    assert "lag of 30 days has no effect" in cautions(apply("ipe", trial, lag=30))
    assert "no dose" not in cautions(apply("rpsftm", trial, exposure="on_treatment"))
    periods, kept = trial.exposure, trial.arm[trial.exposure.owner] == 1
    lacking = replace(trial, exposure=Periods(periods.owner[kept], periods.start[kept], periods.stop[kept], trial.time))
    assert "switchers have no dose" in cautions(apply("rpsftm", lacking, exposure="on_treatment"))


def test_the_summary_the_trace_and_explain_show_the_exposure(study, tmp_path):
    periods = [
        ("S2", "2021-01-01", "2021-01-04"),
        ("S2", "2021-01-03", "2021-01-08"),
        ("S2", "2021-01-21", "2021-03-01"),
    ]
    study = dosed(study, *periods).only("rpsftm", exposure="on_treatment", lag=2, covariates=[])
    run = trialswitch.run(study.write(tmp_path), tmp_path / "run", formats="trace")
    counts = [stat(run, "", "n", "exposure", "B", level) for level in ("dosed", "interrupted", "on_drug_at_end")]
    assert counts == [12, 1, 1]
    assert (stat(run, "", "min", "time_on_drug", "B"), stat(run, "", "median", "time_on_drug", "A")) == (20, 6)
    traced = pd.read_csv(run.folder / "trace" / "rpsftm.exposure.csv").query("USUBJID == 'S2'")
    assert traced[["start", "stop"]].to_numpy().tolist() == [[0, 10], [20, 32]]
    story = trialswitch.explain(run.folder, "S2")
    assert "ASTDT=2021-01-01; AENDT=2021-01-08; merged records=2 -> 8" in story
    assert "including any lag: 22." in story


@needs_shared
def test_psi_agrees_with_the_reference():
    run = trialswitch.run(SHARED / "exposure" / "plan.yaml")
    for row in pd.read_csv(SHARED / "exposure" / "plan.expected.csv").itertuples():
        assert stat(run, row.analysis_id, "psi") == pytest.approx(row.stat, abs=row.tolerance)
