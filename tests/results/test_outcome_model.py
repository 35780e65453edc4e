"""The outcome model's table and checks against R, and the faults of reporting."""

import pandas as pd
import pytest

import trialswitch
from support import ROOT, crossover, in_r, needs_r, report_of, rows_of, stat
from trialswitch.results.stats import p_value_text


@needs_r
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_coefficients_fit_statistics_and_schoenfeld_residuals_are_those_of_r(ties, tmp_path):
    analysis = {"id": "a", "method": "itt", "covariates": ["AGE", "SLDBL"], "strata": "SEX", "ties": ties}
    run = trialswitch.run(crossover(analysis), tmp_path, formats="none")
    script = f"""
        fit <- coxph(Surv(stop, event) ~ arm + AGE + SLDBL + strata(stratum), rows, ties = "{ties}")
        residuals <- sort(residuals(fit, "scaledsch")[, 1])
        out(all = c(coef(fit), sqrt(diag(vcov(fit))), logLik(fit), AIC(fit), BIC(fit), residuals))
    """
    expected = in_r(script, rows=pd.read_csv(tmp_path / "data" / "a.csv"))["all"]
    ours = [
        stat(run, "a", name, "outcome_model", "", term)
        for name in ("coefficient", "se")
        for term in ("arm", "AGE", "SLDBL")
    ]
    ours += [stat(run, "a", name, "outcome_model") for name in ("loglik", "aic", "bic")]
    ours += sorted(run.results.query("variable == 'schoenfeld' and group == 'Residual' and stat_name == 'y'")["stat"])
    assert ours == pytest.approx(list(expected), rel=1e-6, abs=1e-7)


def test_a_likelihood_is_reported_only_where_it_is_valid():
    analyses = [{"id": name, "method": name, "covariates": "AGE"} for name in ("rpsftm", "ec_treated")]
    analyses.append({"id": "wkmi", "method": "wkmi", "covariates": "AGE", "imputations": 3})
    rows = trialswitch.run(crossover(*analyses)).results.query("variable == 'outcome_model'")
    assert set(rows.query("level == 'AGE'")["analysis_id"]) == {"rpsftm", "ec_treated", "wkmi"}
    assert not rows["stat_name"].isin(["loglik", "aic", "bic"]).any()


def test_a_subgroup_without_a_hazard_ratio_keeps_its_counts_and_medians():
    plan = ROOT / "tests" / "results" / "subgroup-without-events" / "plan.yaml"
    rows = trialswitch.run(plan).results.query("variable == 'subgroup'")
    (level,) = rows[(rows["stat_name"] == "hr") & rows["stat"].isna()]["level"].unique()
    printed = rows[rows["level"] == level].set_index("stat_name")["stat_fmt"]
    names = [f"{arm}_{name}" for arm in ("control", "experimental") for name in ("n", "events", "median")]
    assert printed[names].tolist() == ["6", "6", "373.5", "6", "0", "NE"]


def test_a_subgroup_whose_adjustment_fails_is_counted_as_observed():
    plan = crossover(
        {"id": "a", "method": "rpsftm", "psi_range": [-0.55, -0.51], "strata": [], "subgroups": "BMRKR"}, plan_version=2
    )
    forest = next(own for own in report_of(plan).outputs if own.key == "a.subgroup_forest")
    failed = [row for row in forest.plot.rows if row.text.startswith("NE")]
    assert failed and all(int(row.cells[0]) > int(row.cells[1]) > 0 and row.cells[2] == "NE" for row in failed)
    assert "counted as observed" in " ".join(forest.footnotes)


@pytest.mark.parametrize(
    ("value", "places", "text"),
    [(1, 4, ">0.9999"), (0.99995, 4, ">0.9999"), (0.99994, 4, "0.9999"), (0.0009, 3, "<0.001"), (0.9996, 3, ">0.999")],
)
def test_a_p_value_never_reads_as_zero_or_one(value, places, text):
    assert p_value_text(value, places) == text


def test_a_shell_sets_the_decimals_of_p_values():
    report = report_of(crossover({"id": "a", "method": "itt"}, report={"decimals": {"p": 2}}))
    assert rows_of(report, "overview")[0][4] == "<0.01"
