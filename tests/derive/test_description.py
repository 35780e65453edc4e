"""The descriptive tables agree with the analyses' own, and keep one format along a row."""

import numpy as np
import pytest

import trialswitch
from support import in_r, needs_r, small_plan, stat

TIME = np.random.default_rng(1).integers(1, 900, 120)
EVENT, ARM = np.arange(120) % 5 > 0, "CE" * 60


@needs_r
def test_the_descriptive_median_has_the_interval_of_the_plans_defaults_as_in_r(tmp_path):
    plan = small_plan(TIME, EVENT * 1, ARM) | {"defaults": {"conf_type": "log", "alpha": 0.1}}
    run = trialswitch.run(plan, tmp_path, formats="html")
    expected = in_r(
        "f <- survfit(Surv(AVAL, 1 - CNSR) ~ 1, d, conf.type = 'log', conf.int = 0.9);"
        "out(q = unlist(quantile(f, 0.5)))",
        d=plan["trial"]["adtte"][::2],
    )["q"]
    for analysis, variable in (("", "observed_survival"), ("itt", "survival")):
        observed = [stat(run, analysis, f"median{end}", variable, "C") for end in ("", "_lower", "_upper")]
        assert observed == pytest.approx(expected)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        "Median follow-up (days) (90% CI)" in page and "Brookmeyer-Crowley method with the log transformation" in page
    )


@pytest.mark.parametrize(("control", "experimental", "places"), [(4.84, 11.2, 1), (2.0, 2.25, 3)])
def test_a_baseline_variable_has_one_number_of_decimals(control, experimental, places):
    plan = small_plan(TIME, EVENT * 1, ARM, X=[control, experimental, 1, 1] * 30) | {"report": {"baseline": "X"}}
    rows = trialswitch.run(plan).results.query("variable == 'baseline:X' and stat_name != 'missing'")
    assert {len(text.partition(".")[2]) for text in rows["stat_fmt"]} == {places}
