"""The donor methods' allowance for dropout, model terms in `balance`, and the checks of the external cohort."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trialswitch
from support import cautions, crossover, diagnostic, frame_of, in_r, needs_r, refused, stat
from trialswitch.estimator.outcome import NoHazardRatio
from trialswitch.plugin import Caution, Message, Note
from trialswitch.testing import simulated_trial
from trialswitch.validation.evidence.donor_trials import Scenario, Source, analyse
from trialswitch_plugins.donors.dropout import Dropout
from trialswitch_plugins.donors.external_donors import external_donors
from trialswitch_plugins.donors.outcomes import Outcomes

SMALL = Scenario(trial=Source(size=200, dropout=0.3), registry=Source(size=200))
TRIAL = SMALL.draw(0)[0]


@given(st.integers(0, 1000))
@settings(max_examples=10, deadline=None)
def test_a_switchers_weight_at_risk_is_the_donors_curve_times_the_chance_of_not_dropping_out(number):
    trial = SMALL.draw(number)[0]
    options = analyse(trial, 0, "tvw", variant="refined").options
    donors = external_donors(trial, options)
    outcomes = Outcomes(trial, options, donors)
    found, plain, owner = outcomes.distribution(), outcomes.probabilities(donors.pairs.weight), donors.pairs.owner
    here = trial.arm == 0
    dropped = trial.time[here & ~trial.event & (trial.time < trial.cutoff)]
    for day in (200, 400, dropped[0], 700):
        factors = {d: 1 - (dropped == d).sum() / (trial.time[here] >= d).sum() for d in dropped}
        kept = [np.prod([own for d, own in factors.items() if start < d < day]) for start in donors.start]
        expected = np.bincount(owner, plain * (outcomes.stop >= day)) * kept[: owner.max() + 1]
        assert_allclose(np.bincount(owner[found.pair], found.probability * (found.stop >= day)), expected, atol=1e-12)


def test_censoring_at_the_last_contact_is_not_dropout_and_the_report_says_so():
    trial = Scenario(cured=0.5, trial=Source(size=800, dropout=1e-9, last_contact=60)).draw(0)[0]
    dropout = Dropout(trial, 0)
    assert (dropout.contact_interval, len(dropout.times)) == (62, 0) and dropout.lag == pytest.approx(30, abs=4)
    notes = [own.text for own in analyse(trial, 0, "tvw", variant="refined").diagnostics() if isinstance(own, Note)]
    assert any("last 62 days" in text for text in notes)
    assert not any(Dropout(SMALL.draw(number)[0], 0).contact_interval for number in range(50))


def test_the_trace_has_the_dropouts_and_their_curve():
    tables = {own.name: own.columns for own in analyse(TRIAL, 0, "kmi", variant="refined").estimate.trace()}
    donors, dropped = tables["donors"], tables["donors"]["dropout"]
    totals = np.bincount(donors["switcher"], donors["probability"])
    assert_allclose(totals[totals > 0], 1)
    assert dropped.any() and not (donors["weight"][dropped].any() or donors["event"][dropped].any())
    assert set(donors["stop"][dropped]) <= set(tables["dropout"]["time"])


@pytest.mark.parametrize(
    ("term", "columns", "moment"),
    [("MARKER*MARKER", 2, np.square), ("spline(MARKER, 2)", 2, np.asarray), ("MARKER*STAGE", 3, np.asarray)],
)
def test_a_model_term_is_balanced(term, columns, moment):
    trial = SMALL.with_registry(marker_sd=1.5).draw(0)[0]
    application = analyse(trial, 0, "ec_treated", balance=[term], importance={term: 2}, penalty=1e-6)
    (rows,) = application.estimate.rows
    values = moment(trial.everyone.variable("MARKER").values[rows.subject])
    assert len(diagnostic(application, "balance").rows) == columns
    means = [np.average(values[rows.arm == arm], weights=rows.weight[rows.arm == arm]) for arm in (0, 1)]
    assert means[0] == pytest.approx(means[1], abs=1e-5)


def test_terms_work_through_a_plan_in_every_donor_method():
    terms, timed = ["log(SLDBL)", "AGE*AGE", "spline(AGE, 2)"], ["log(SLDBL)", "log(progression)", "progressed"]
    analyses = [{"id": name, "method": name, "balance": terms} for name in ("ec_unweighted", "ec_treated")]
    analyses += [{"id": "ec_switchers", "method": "ec_switchers", "balance": timed[:2], "importance": {"SLDBL": 2}}]
    analyses += [{"id": name, "method": name, "balance": timed, "imputations": 2} for name in ("kmi", "wkmi")]
    run = trialswitch.run(
        crossover(*analyses, {"id": "tvw", "method": "tvw", "variant": "refined", "balance": timed[:2]})
    )
    assert not run.failures
    for name in ("ec_switchers", "tvw"):
        assert abs(stat(run, name, "after", "balance", level="log(progression)")) < 0.02
    early = crossover({"id": "a", "method": "ec_treated", "balance": ["progression"]})
    assert "progression" in str(refused(trialswitch.check, early))


def test_the_time_of_progression_does_not_choose_donors_for_those_who_switched_before_it():
    trial = simulated_trial(design="illness_death", n=200, n_external=200, early_switching=1)
    early = np.flatnonzero(trial.switched & np.isnan(trial.recorded_progression))

    def weights(*balance):
        donors = external_donors(trial, analyse(trial, 0, "tvw", variant="refined", balance=balance).options)
        return donors.pairs.weight[np.isin(donors.switchers[donors.pairs.owner], early)]

    assert len(early) > 10
    assert_allclose(weights("SLDBL", "log(progression)"), weights("SLDBL"), atol=1e-8)


@needs_r
def test_the_variance_ratio_and_the_propensity_model_agree_with_r():
    trial = SMALL.with_registry(marker_mean=0.4, marker_sd=1.3).draw(0)[0]
    r = in_r(
        """
        f <- glm(y ~ MARKER + STAGE, binomial, rbind(cbind(a, y = 1), cbind(b, y = 0)), epsilon = 1e-12)
        spread <- function(x, w) cov.wt(cbind(x), w, method = "ML")$cov
        ratio <- spread(b$MARKER, exp(predict(f, b))) / spread(a$MARKER, rep(1, nrow(a)))
        out(ratio = ratio, coefficient = coef(f))
        """,
        a=frame_of(trial).query("arm == 1")[["MARKER", "STAGE"]],
        b=frame_of(trial.external)[["MARKER", "STAGE"]],
    )
    application = analyse(trial, 0, "ec_treated", weighting="ipw")
    assert diagnostic(application, "largest_variance_ratio") == pytest.approx(r["ratio"][0])
    assert_allclose(diagnostic(application, "propensity_model").measures[0].values, r["coefficient"], rtol=1e-6)


@pytest.mark.parametrize("method", ["ec_treated", "ec_switchers", "tvw", "wkmi"])
def test_the_histogram_counts_each_external_control_with_weight(method):
    application = analyse(TRIAL, 0, method)
    (bars,) = diagnostic(application, "weight_histogram").series
    (rows,) = analyse(TRIAL, 0, method.replace("wkmi", "tvw")).estimate.rows
    assert bars.y.sum() == len(set(rows.subject[rows.subject >= len(TRIAL)])) and len(bars.x) == len(bars.y)


def test_a_variable_that_the_cohort_lacks_is_not_tested():
    trial = Scenario().with_registry(marker_mean=0.5).draw(0)[0]
    assert "Add MARKER" in cautions(analyse(trial, 0, "ec_treated", balance=["STAGE"]))
    marker = trial.covariates["MARKER"]
    lacking = replace(marker, values=np.where(np.arange(len(marker.values)) < len(trial), marker.values, np.nan))
    others = type(trial.covariates)(trial.covariates.subjects, {"MARKER": lacking})
    assert "MARKER" not in cautions(analyse(replace(trial, other_baseline=others), 0, "ec_treated", balance=["STAGE"]))


@pytest.mark.parametrize("method", ["ec_unweighted", "ec_treated", "ec_switchers", "tvw", "wrsi", "rsi"])
def test_every_warning_keeps_its_advice_apart(method):
    poor = Scenario(selection=2, longest_wait=200).with_registry(size=60, marker_mean=1, delay=150, duration=700)
    found = [own.text for own in analyse(poor.draw(0)[0], 0, method).diagnostics() if isinstance(own, Caution)]
    assert found and all(isinstance(text, Message) for text in found)
    assert not any("`" in Message(text.finding, text.consequence) for text in found)


@pytest.mark.parametrize("method", ["tvw", "kmi"])
def test_a_failed_outcome_model_keeps_its_rows(method):
    with pytest.raises(NoHazardRatio, match="no events in the Experimental arm") as caught:
        _ = analyse(replace(TRIAL, event=TRIAL.event & (TRIAL.arm == 0)), 0, method).estimate
    assert caught.value.rows[0].arm.sum() == 100
