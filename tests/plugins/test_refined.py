"""The refined variants on cases that algebra solves. cases/two_way has the comparison with R."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trialswitch
from support import apply, cautions, crossover, diagnostic, refused, small_plan, stat, world
from trialswitch import EstimationError
from trialswitch.estimator.bootstrap import resample
from trialswitch.plugin import Note, Rows, Variable
from trialswitch.testing import check_estimator, simulated_trial
from trialswitch.trial.covariates import Covariates

NAN = np.nan
INTERNAL = ["ipcw", "msm", "tse", "tse_gest", "rsi", "kmi"]
EXTERNAL = ["wrsi", "wkmi", "tvw"]


def refined(method, trial, **options):
    return apply(method, trial, variant="refined", **options)


def with_pool(controls, pool, cutoff=1000):
    """Rows of (time, event, progression[, switch]); two experimental subjects come after the controls."""
    time, event, progression, switch = np.array([*controls, (50, 1, NAN, NAN), (900, 1, NAN, NAN)], dtype=float).T
    size, theirs, base = len(time), np.array(pool, dtype=float).T, simulated_trial(n=10, n_external=10)
    names = [str(number) for number in range(size + len(pool))]
    covariates, first = (
        Covariates(names, {"X": Variable("X", "", np.zeros(len(names)))}),
        ~np.isnan(switch) & ~(progression <= switch),
    )
    columns = {"time": theirs[0].copy(), "event": theirs[1] > 0, "progression": theirs[2].copy()}
    return replace(
        base,
        time=time.copy(),
        event=event > 0,
        progression=np.fmin(progression, switch),
        progression_censored=np.where(first, switch, NAN),
        switch=switch.copy(),
        arm=(np.arange(size) >= len(controls)) * 1,
        cutoff=np.full(size, float(cutoff)),
        exposure_end=np.full(size, NAN),
        row=np.arange(size),
        covariates=covariates,
        external=replace(base.external, **columns, row=np.arange(size, len(names)), covariates=covariates),
    )


def replacement(trial, **options):
    """The rows that take the first subject's place, as {(start, stop, event): weight}."""
    (rows,) = refined("tvw", trial, balance=["X"], window="none", min_donors=1, **options).estimate.rows
    own, found = rows.where((rows.subject >= len(trial)) & (rows.represented == 0)), {}
    for *key, weight in zip(own.start, own.stop, own.event, own.weight, strict=True):
        found[tuple(key)] = found.get(tuple(key), 0) + weight
    return found


CONTROLS = [(500, 1, 30, 40), (60, 1, NAN, NAN)]
# After progression they live 5, 70, 120 (censored), 170 and 270 days. The first dies within the switcher's wait.
POOL = [(15, 1, 10), (90, 1, 20), (150, 0, 30), (210, 1, 40), (320, 1, 50)]


def test_a_switcher_becomes_their_aligned_donors_curve():
    expected = {(40, 100, True): 1 / 4, (40, 200, True): 3 / 8, (40, 300, True): 3 / 8}
    assert replacement(with_pool(CONTROLS, POOL)) == pytest.approx(expected)


def test_the_curve_is_cut_at_the_switchers_own_cut_off_or_where_it_ends():
    assert replacement(with_pool(CONTROLS, POOL, 140)) == pytest.approx(
        {(40, 100, True): 1 / 4, (40, 140, False): 3 / 4}
    )
    assert replacement(with_pool(CONTROLS, POOL[:3])) == pytest.approx(
        {(40, 100, True): 1 / 2, (40, 150, False): 1 / 2}
    )


def test_somebody_who_switched_first_gets_unshifted_donors_who_had_not_progressed():
    trial = with_pool([(500, 1, 90, 40), CONTROLS[1]], [*POOL, (70, 1, NAN), (35, 1, NAN)])
    assert replacement(trial) == pytest.approx({(40, 70, True): 1 / 2, (40, 320, True): 1 / 2})


def test_a_donor_must_have_entered_the_cohort_by_the_time_they_take_over():
    trial = with_pool(CONTROLS, POOL)
    # On their own clocks they take over 10 days after progression: on days 30, 40, 50 and 60.
    late = replace(trial, external=replace(trial.external, entry=np.array([0, 31, 40, 51, 60.0])))
    assert replacement(late) == pytest.approx({(40, 300, True): 1})


def test_progressors_are_replaced_from_progression_whether_they_switch_or_not():
    switcher, stayer = (with_pool([(500, 1, 30, switch), (300, 1, 20, 25), CONTROLS[1]], POOL) for switch in (40, NAN))
    expected = {(30, 35, True): 0.2, (30, 100, True): 0.2, (30, 200, True): 0.3, (30, 300, True): 0.3}
    assert replacement(switcher, replace="progressors") == pytest.approx(expected)
    assert replacement(stayer, replace="progressors") == pytest.approx(expected)
    assert "add `variant: refined`" in str(
        refused(trialswitch.check, crossover({"id": "a", "method": "tvw", "replace": "progressors"}))
    )


@given(st.lists(st.tuples(st.integers(11, 60), st.booleans()), min_size=1, max_size=12), st.integers(41, 100))
def test_the_rows_have_the_donors_kaplan_meier_curve(donors, cutoff):
    found = replacement(with_pool(CONTROLS, [(time + 5, event, 5) for time, event in donors], cutoff))
    time, event = np.array(donors).T
    curve = Rows(np.arange(len(time)), time + 30.0, event > 0, 0 * time).curve()
    assert sum(found.values()) == pytest.approx(1)
    for day, survival in zip(curve.time[curve.time <= cutoff], curve.survival, strict=False):
        assert 1 - sum(w for (_, stop, died), w in found.items() if died and stop <= day) == pytest.approx(survival)


def test_imputations_draw_from_that_curve():
    trial = with_pool(CONTROLS, POOL[1:] * 25, cutoff=250)
    completed = refined("wkmi", trial, balance=["X"], window="none", imputations=800).estimate.rows
    drawn = [(rows.stop[0], rows.event[0]) for rows in completed]
    shares = {outcome: drawn.count(outcome) / 800 for outcome in set(drawn)}
    assert shares == pytest.approx(
        {(100, True): 1 / 4, (200, True): 3 / 8, (250, False): 3 / 8}, abs=4 * math.sqrt(0.25 / 800)
    )


@pytest.mark.parametrize("pair", [("wrsi", "wkmi"), ("rsi", "kmi")])
def test_the_two_kinds_of_imputation_coincide(pair):
    assert refined(pair[0], world()).effect == refined(pair[1], world()).effect


def test_a_full_window_is_thinned_without_changing_the_result_much():
    trial = world(n_external=6000)
    thin, full = (refined("tvw", trial, max_donors=most) for most in (200, None))
    assert (
        max(diagnostic(thin, "donors").measures[2].values) == 200 < max(diagnostic(full, "donors").measures[2].values)
    )
    assert thin.effect.log_hr == pytest.approx(full.effect.log_hr, abs=0.1 * full.effect.se)


@pytest.mark.parametrize(("model", "weight"), [("cox", math.exp(1 / 4 + 1 / 3)), ("logistic", 2)])
def test_those_who_stay_inherit_the_weight_of_those_who_switched_as_long_after_progression(model, weight):
    # Of four who progress on different days, two switch 5 days later. One never progresses.
    times = {"progression": {"time": "PDDY"}, "switch": {"time": "XODY"}}
    plan = small_plan(
        [300, 300, 200, 210, 220, 150, 250],
        [1] * 7,
        "CCCCCEE",
        {
            "id": "a",
            "method": "ipcw",
            "variant": "refined",
            "model": model,
            "denominator": "X",
            "progression_time": False,
        },
        trial=times,
        PDDY=[10, 50, 30, 70, NAN, NAN, NAN],
        XODY=[15, 55, *[NAN] * 5],
        X=[1, 2, 1, 2, 1, 1, 1],
    )
    assert stat(trialswitch.run(plan), "a", "weighted_events", "survival", "C") == pytest.approx(2 * weight + 1)


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "lognormal", "loglogistic"])
def test_without_a_wait_the_refined_first_stage_is_the_published_one(distribution):
    trial = world(switch_window=0)
    # On a scale so fine that the one day by which the two differ does not count.
    trial = replace(trial, **{name: 1e5 * getattr(trial, name) for name in ("time", "progression", "switch", "cutoff")})
    published, own = (
        apply("tse", trial, variant=name, progression_time=False, distribution=distribution)
        for name in ("published", "refined")
    )
    assert_allclose([own.estimate.psi, *own.psi_limits], [published.estimate.psi, *published.psi_limits], atol=1e-4)


@pytest.mark.parametrize("method", INTERNAL + EXTERNAL)
def test_conformance(method):
    example = apply(method, None).estimator.example
    check_estimator(
        method, {**example, "variant": "refined", **({"imputations": 5} if "imputations" in example else {})}
    )


@pytest.mark.parametrize("method", ["ipcw", "msm", "tse", "tse_gest", "tvw"])
def test_a_resample_counts_each_copy_as_a_subject(method):
    (sample,) = resample(world(early_switching=0.5), (), np.random.default_rng(2), 1)
    everyone = sample.everyone
    covariates = Covariates(everyone.subjects, {name: everyone.variable(name) for name in sample.covariates.variables})
    pool = replace(sample.external, row=np.arange(len(sample), len(everyone)), covariates=covariates)
    copies = replace(sample, row=np.arange(len(sample)), covariates=covariates, external=pool)
    assert refined(method, sample).estimate.log_hr == pytest.approx(refined(method, copies).estimate.log_hr, abs=1e-9)


@pytest.mark.parametrize("variant", ["published", "refined"])
@pytest.mark.parametrize("method", INTERNAL)
def test_with_nobody_left_to_stand_in_there_is_no_number(method, variant):
    with pytest.raises(EstimationError, match="In the Control arm, every patient who progressed"):
        _ = apply(method, world(p_switch=1, switch_window=1), variant=variant).estimate


def test_an_option_beside_the_variant_wins():
    plan = crossover({"id": "a", "method": "tvw", "window": "none"}, {"id": "b", "method": "itt"})
    plan["defaults"]["variant"] = "refined"
    result = trialswitch.run(plan)._results.analyses[0]
    assert (result.method.options.window, result.method.options.align_progression) == ("none", True)


def test_a_few_stray_switches_before_progression_are_modelled_on_time_alone():
    application = refined("ipcw", world(early_switching=0.03), denominator=["SLDBL*SEX"])
    assert any(isinstance(item, Note) and "time alone" in item.text for item in application.diagnostics())
    assert not cautions(application)


def test_published_weights_are_quiet_when_switching_has_nothing_to_do_with_progression():
    trial = world(n=1000)
    wait = np.ceil(np.random.default_rng(1).exponential(900, len(trial)))
    switch = np.where((trial.arm == 0) & (wait < trial.time), wait, NAN)
    first = ~np.isnan(switch) & ~(trial.progression <= switch)
    changes = {"progression": np.fmin(trial.progression, switch), "progression_censored": np.where(first, switch, NAN)}
    assert not cautions(apply("ipcw", replace(trial, switch=switch, **changes)))
    assert not cautions(apply("censor_switchers", replace(trial, switch=switch, **changes)))


def test_the_balance_check_sees_a_confounder_that_truncation_leaves():
    trial = world(n=3000, p_switch=0.7)
    trial = replace(trial, switch=np.where(trial.variable("SEX").values == 1, trial.switch, NAN))
    whole, capped = (refined("ipcw", trial, denominator=["SEX"], truncate=share) for share in (None, 0.5))
    before, after = (measure.values[0] for measure in diagnostic(whole, "balance_at_risk").measures)
    assert before < -0.1 and abs(after) < abs(before) / 2
    assert "do not restore the balance of SEX: M" in cautions(capped)


def test_the_share_who_died_waiting_is_that_of_the_design():
    # Half of the eight would switch after 10 days; of the two who die sooner, one would have.
    controls = [(25, 1, 20, NAN)] * 2 + [(200, 1, 20, 30)] * 3 + [(100, 1, 20, NAN)] * 3
    application = apply("censor_switchers", with_pool(controls, POOL))
    assert diagnostic(application, "died_waiting") == pytest.approx(25)
