"""The report's section, and extrapolation.xlsx as LibreOffice recalculates it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import special

import trialswitch
from support import crossover, libreoffice, needs_libreoffice
from trialswitch.kernels.distributions import DISTRIBUTIONS

LABEL, TIMES = '=1+1 | * ? "A"', ["0", "6", "60", "240"]
ARMS = (LABEL, "Experimental")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    short = {"horizon": 61, "cycle": 3, "times": 60, "distributions": ["gengamma", "weibull"]}
    plan = crossover(
        {"id": "1", "method": "censor_switchers", "extrapolate": short},
        {
            "id": "adjusted",
            "method": "rpsftm",
            "bootstrap": 30,
            "extrapolate": {"horizon": 240, "cycle": 6, "times": TIMES},
        },
    )
    plan["trial"]["arms"]["labels"], plan["report"]["detail"] = {"control": LABEL}, "summary"
    return trialswitch.run(plan, tmp_path_factory.mktemp("run"), formats="xlsx,html")


def sheet(run, name):
    return pd.read_excel(run.folder / "extrapolation.xlsx", name, dtype={"Analysis": str})


@needs_libreoffice
def test_the_recalculated_workbook_agrees_with_the_results_for_every_distribution(run, tmp_path):
    choices = [("adjusted", name, 0) for name in DISTRIBUTIONS]
    choices += [("1", "gengamma", 0), ("adjusted", "weibull", 7), ("1", "gamma", 0), ("adjusted", "weibull", 31)]
    book = openpyxl.load_workbook(run.folder / "extrapolation.xlsx")
    for number, choice in enumerate(choices):
        book["Survival"]["B4"], book["Survival"]["B5"], book["Survival"]["B6"] = choice
        book.save(tmp_path / f"{number}.xlsx")
    # The other branches of the generalised gamma's formula.
    book["Survival"]["B5"], book["Survival"]["B6"] = "gengamma", 0
    for column, q in zip("BC", (-0.7, 0.009), strict=True):
        for row, value in enumerate((3, 1.2, q), 12):
            book["Survival"][f"{column}{row}"] = value
    book.save(tmp_path / f"{len(choices)}.xlsx")
    libreoffice(
        "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,false", tmp_path / "csv", *tmp_path.glob("*.xlsx")
    )
    shown = [
        pd.read_csv(tmp_path / "csv" / f"{n}.csv", header=None, index_col=0).iloc[:, :2]
        for n in range(len(choices) + 1)
    ]
    assert not any(own.stack().str.match("#|Err:").any() for own in shown)
    stats = pd.read_csv(run.folder / "results.csv", dtype={"analysis_id": str, "level": str}).fillna({"level": ""})
    stats = stats.set_index(["analysis_id", "variable", "level", "stat_name", "group"])["stat"]

    def pair(table, label):
        return table.loc[[label]].iloc[0].astype(float).tolist()

    for (analysis, name, _), table in zip(choices[:11], shown, strict=False):
        assert table.loc["Time (months)"].tolist() == list(ARMS)
        for time in TIMES if analysis == "adjusted" else ["60"]:
            expected = [stats[analysis, f"extrapolation:{name}", time, "estimate", arm] for arm in ARMS]
            assert pair(table, time) == pytest.approx(expected, abs=1e-9)
        means = [stats[analysis, f"extrapolation:{name}", "", "mean", arm] for arm in ARMS]
        assert pair(table, "Mean up to the horizon") == pytest.approx(means)
        assert pair(table, "Mean by trapezoids over the cycles") == pytest.approx(means, rel=0.02)
    shape, scale = sheet(run, "Draws").query("Distribution == 'weibull' and Draw == 7").iloc[0, 4:6]
    assert pair(shown[11], "60")[0] == pytest.approx(np.exp(-((60 / scale) ** shape)))
    assert [own.loc["Status", 1] for own in shown[12:14]] == ["NE: not in the plan", "NE: there is no such draw"]
    u = [(q**-2, np.exp(q * (np.log(60) - 3) / 1.2) / q**2) for q in (-0.7, 0.009)]
    assert pair(shown[14], "60") == pytest.approx([special.gammainc(*u[0]), special.gammaincc(*u[1])], abs=1e-6)


def test_the_covariance_is_that_of_both_arms_draws_and_the_square_of_its_factor(run):
    chosen = "Analysis == 'adjusted' and Distribution == 'weibull'"
    covariance, factor = (sheet(run, name).query(chosen) for name in ("Covariance", "Cholesky"))
    assert covariance["Parameter"].tolist() == ["log(shape)", "log(scale)"] * 2
    draws = np.log(sheet(run, "Draws").query(chosen).filter(regex="parameter [12]"))
    lower = factor.iloc[:, 6:10].to_numpy()
    assert covariance.iloc[:, 6:10].to_numpy() == pytest.approx(np.cov(draws.T)) == lower @ lower.T


def test_the_report_has_the_means_and_a_shell_can_choose_the_rest(run):
    page = (run.folder / "report.html").read_text("utf-8")
    means = run.results.query("variable.str.startswith('extrapolation:') and stat_name == 'difference'")
    assert len(means) == 12 and all(f">{text} (" in page for text in means["stat_fmt"])
    plan = crossover({"id": "a", "method": "itt", "extrapolate": {"horizon": 240, "times": 60}})
    wanted = {"extrapolation", "a.fits", "a.fitted_survival", "a.fitted_curves.control", "a.hazards.experimental"}
    assert wanted | {"a.log_cumulative_hazard"} <= set(trialswitch.outputs(plan)["name"])
