"""`extrapolate` in a plan: its results, its refusals and its warnings."""

import numpy as np
import pytest
from scipy import stats

import trialswitch
from support import crossover, refused, small_plan, stat, throwaway
from trialswitch import parallel
from trialswitch.plugin import Options

SHARES = (np.arange(200) + 0.5) / 200
USUAL = stats.weibull_min(1.2, scale=300).ppf(SHARES)


def run_of(control, event=True, experimental=USUAL, **keys):
    time, events = np.r_[control, experimental], np.r_[np.broadcast_to(event, len(control)), [True] * len(experimental)]
    analysis = {"id": "a", "method": "itt", "extrapolate": {"horizon": 5000, **keys}}
    run = trialswitch.run(small_plan(time, events * 1, "C" * len(control) + "E" * len(experimental), analysis))
    assert run.ok
    means = run.results.query("variable.str.startswith('extrapolation:') and stat_name == 'mean' and group == 'C'")
    return dict(zip(means["variable"].str[14:], means["stat"], strict=True)), " ".join(run.warnings.get("a", ()))


def test_five_events_support_one_parameter():
    means, said = run_of(np.r_[10, 30, 50, 90, 120, [200] * 20], np.arange(25) < 5)
    assert (
        means.pop("exponential") == pytest.approx(860 * (1 - np.exp(-5000 / 860))) and np.isnan([*means.values()]).all()
    )
    assert "In the C arm, these distributions are not estimable because the arm has 5 events" in said
    assert "for each parameter: Weibull;" in said and "most of an extrapolated mean" in said


def test_a_plateau():
    means, said = run_of(np.r_[stats.expon(20, 30).ppf(SHARES[::2]), [1500] * 100], np.arange(200) < 100)
    assert np.isnan(means["gengamma"]) and "Q runs away to below -10" in said and means["gompertz"] > 2000
    assert "ends in a plateau" in said and "never reaches zero" in said and "Gompertz (levels off at 5" in said


def test_a_generalised_gamma_that_is_log_normal_or_runs_away():
    means, said = run_of(stats.lognorm(0.7, scale=200).ppf(SHARES))
    assert np.isnan(means["gengamma"]) and "Q is zero" in said
    assert means["lognormal"] == pytest.approx(200 * np.exp(0.7**2 / 2), rel=0.01)
    means, said = run_of(400 * SHARES)
    assert np.isnan(means["gengamma"]) and "Q runs away to above 10" in said and means["weibull"] > 0


def test_a_spline_that_rises_or_has_no_place_for_its_knots():
    means, said = run_of(np.r_[10 + SHARES[::2], 1000 + 100 * SHARES[::2]])
    assert np.isnan(means["spline2"]) and "the fitted survival rises" in said
    means, said = run_of(np.repeat([30, 60, 90], [120, 40, 40]))
    assert np.isnan(means["spline1"]) and "place the knots" in said


def test_curves_that_cross_beyond_the_data_and_quiet_where_all_is_well():
    control = stats.weibull_min(0.8, scale=200).ppf(SHARES)
    # The two Weibull curves meet at 675 days.
    _, said = run_of(control.clip(max=400), control < 400, distributions="weibull")
    assert "cross beyond the data" in said and 640 < float(said.rpartition("(at ")[2].split()[0]) < 710
    assert "xtrapolat" not in run_of(0.8 * USUAL, distributions=["weibull", "gamma"])[1]


def test_a_death_at_time_zero_counts_as_half_the_shortest_time():
    means, said = run_of(np.r_[0, USUAL])
    assert means == pytest.approx(run_of(np.r_[USUAL[0] / 2, USUAL])[0]) and "events at time zero" in said


def test_a_horizon_within_the_follow_up_suggests_the_wrong_unit():
    assert "horizon of 240 days lies within" in run_of(USUAL, horizon=240, distributions="weibull")[1]


def test_the_bootstrap_carries_the_uncertainty_of_psi_whatever_the_workers_and_changes_no_other_result(monkeypatch):
    analysis = {"id": "a", "method": "rpsftm", "recensor": False, "bootstrap": 200}
    asked = {"extrapolate": {"horizon": 240, "distributions": "exponential"}}
    run = trialswitch.run(crossover(analysis | asked, {"id": "itt", "method": "itt", "bootstrap": 200} | asked))

    def width(name):
        lower, upper = (
            stat(run, name, f"mean_{end}", "extrapolation:exponential", "Chemotherapy") for end in ("lower", "upper")
        )
        return np.log(upper / lower)

    # The log of an exponential mean has the variance 1 / events, and the control arm has 226.
    assert width("itt") == pytest.approx(2 * 1.96 / np.sqrt(226), rel=0.2) and width("a") > 1.15 * width("itt")
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_SECONDS", 0)
    own = run.results.query("analysis_id == 'a'")
    assert trialswitch.run(crossover(analysis | asked), jobs=2).results.query("analysis_id == 'a'").equals(own)
    assert trialswitch.run(crossover(analysis)).effects.loc["a"].equals(run.effects.loc["a"].dropna())


def test_any_estimator_extrapolates_and_lifelines_agrees():
    asked = {"horizon": 240, "distributions": ["weibull", "gamma", "spline1"]}
    analyses = [{"id": name, "method": name} for name in ("mine", "ipcw", "wkmi")]
    plan = crossover(*analyses, {"id": "off", "method": "itt", "extrapolate": False})
    plan["defaults"] |= {"extrapolate": asked, "denominator": ["SLDBL"], "imputations": 3}
    run = trialswitch.run(plan, plugins=[throwaway()], cross_check=True)
    rows = run.results.query("variable == 'extrapolation:weibull' and group == 'Chemotherapy'")
    table = rows.pivot(index="analysis_id", columns="stat_name", values="stat")
    assert run.ok and table["aic"].notna().to_dict() == {"ipcw": False, "mine": True, "wkmi": False}
    assert (table["mean_lower"] < table["mean"]).all() and (table["mean"] < table["mean_upper"]).all()
    assert len(run.results.query("level.str.startswith('loglik:') and stat_name == 'difference'")) == 6


def test_a_plugin_keeps_an_option_of_that_name():
    class Own(Options):
        extrapolate: bool = False

    plan = crossover({"id": "a", "method": "mine", "extrapolate": True})
    run = trialswitch.run(plan, plugins=[throwaway(options=Own)])
    assert run.ok and not run.results["variable"].str.startswith("extrapolation").any()


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"times": [60]}, "The time up to which the mean is taken"),
        ({"horizon": 240, "distributions": ["weibul"]}, "Did you mean 'weibull'"),
        ({"horizon": 240, "cycles": 1}, "Did you mean 'cycle'"),
        ({"horizon": 240, "cycle": 0.001}, "lengthen `cycle`"),
        ({"horizon": 240, "times": ["5 years"]}, "is not a time"),
        ({"horizon": 240, "discount": 3.5}, "For 3.5%, write 0.035"),
        ({"horizon": 240, "cured_after": 60}, "no life table is given"),
        ({"horizon": 240, "waning": {"from": 60, "to": 36}}, "before it starts"),
        ({"horizon": 240, "waning": {"form": 36, "to": 60}}, "Did you mean 'from'"),
        (True, "horizon"),
    ],
)
def test_faulty_keys_are_refused(keys, advice):
    assert advice in str(refused(trialswitch.check, crossover({"id": "a", "method": "itt", "extrapolate": keys})))
