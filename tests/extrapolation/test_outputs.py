"""The report's section, and extrapolation.xlsx as LibreOffice recalculates it."""

import html
import re
import zipfile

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
Q = 4e-5 * np.exp(0.09 * np.arange(101))
FLOOR = {"life_table": pd.DataFrame({"age": range(101), "male": Q, "female": Q / 2})}
PAYER = {"horizon": 240, "cycle": 12, "times": [48, 240], "distributions": "lognormal", "joint": True}
WANED, CURED = {"waning": {"from": 40.3, "to": 61}, "discount": 0.035}, {"cured_after": 100.7, "discount": 0.015}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    short = {"horizon": 61, "cycle": 3, "times": 60, "distributions": ["gengamma", "weibull"]}
    plan = crossover(
        {"id": "waned", "method": "itt", "extrapolate": PAYER | FLOOR | WANED},
        {"id": "cured", "method": "itt", "extrapolate": PAYER | FLOOR | CURED},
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


def choose(analysis, distribution, draw=0, **cells):
    return {"B4": analysis, "B5": distribution, "B6": draw} | cells


CHOICES = {
    **{name: choose("adjusted", name) for name in DISTRIBUTIONS},
    "short": choose("1", "gengamma"),
    "waned": choose("waned", "lognormal"),
    "cured": choose("cured", "lognormal"),
    "cured by hand": choose("waned", "lognormal", B11="none", B12="none", B14=100.7, B15=0.015),
    "draw": choose("adjusted", "weibull", 7),
    "no such fit": choose("1", "gamma"),
    "no such draw": choose("adjusted", "weibull", 31),
    "no table": choose("1", "weibull", B13="yes"),
    "half a waning": choose("cured", "lognormal", B11=30),
    # The other branches of the generalised gamma's formula.
    "typed": choose("adjusted", "gengamma", B23=3, B24=1.2, B25=-0.7, C23=3, C24=1.2, C25=0.009),
}


@pytest.fixture(scope="module")
def recalculated(run, tmp_path_factory):
    """The folder of recalculated workbooks: the sheet Survival for each choice, with every list in reverse order."""
    folder, book = tmp_path_factory.mktemp("book"), openpyxl.load_workbook(run.folder / "extrapolation.xlsx")
    for own in (own for own in book if own.auto_filter.ref):
        rows = list(own.iter_rows(min_row=2))
        values = [[(cell.value, cell.data_type) for cell in row] for row in reversed(rows)]
        for row, cells in zip(rows, values, strict=True):
            for cell, content in zip(row, cells, strict=True):
                cell.value, cell.data_type = content
    book.save(folder / "first.xlsx")
    # Saving through openpyxl for each choice would take longer than the rest of the test.
    with zipfile.ZipFile(folder / "first.xlsx") as source:
        parts = {name: source.read(name) for name in source.namelist()}
    for number, cells in enumerate(CHOICES.values()):
        xml = parts["xl/worksheets/sheet1.xml"].decode()
        for address, value in cells.items():
            content = f' t="inlineStr"><is><t>{value}</t></is>' if isinstance(value, str) else f"><v>{value}</v>"
            xml = re.sub(rf'<c r="{address}"[^>]*?(/>|>.*?</c>)', f'<c r="{address}"{content}</c>', xml, count=1)
        with zipfile.ZipFile(folder / f"choice{number}.xlsx", "w") as target:
            for name, content in (parts | {"xl/worksheets/sheet1.xml": xml}).items():
                target.writestr(name, content)
    libreoffice("csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,false,false", folder, *folder.glob("choice*.xlsx"))
    return folder


@needs_libreoffice
def test_the_sorted_and_recalculated_workbook_agrees_with_the_results(run, recalculated):
    shown = {
        name: pd.read_csv(recalculated / f"choice{number}.csv", header=None, index_col=0).iloc[:, :3]
        for number, name in enumerate(CHOICES)
    }
    assert not any(own.stack().str.match("#|Err:").any() for own in shown.values())
    stats = run.results.set_index(["analysis_id", "variable", "level", "stat_name", "group"])["stat"].sort_index()

    def pair(name, label):
        return shown[name].loc[[label]].iloc[0, :2].astype(float).tolist()

    analyses = dict.fromkeys(DISTRIBUTIONS, "adjusted") | {"short": "1", "waned": "waned", "cured": "cured"}
    for name, analysis in (analyses | {"cured by hand": "cured"}).items():
        own = stats[analysis, f"extrapolation:{CHOICES[name]['B5']}"]
        assert shown[name].loc["Time (months)"].tolist()[:2] == list(ARMS)
        for time in set(own.index.get_level_values("level")) - {""}:
            assert pair(name, time) == pytest.approx([own[time, "estimate", arm] for arm in ARMS], abs=1e-9)
        means = [own["", "mean", arm] for arm in ARMS]
        assert pair(name, "Mean up to the horizon") == pytest.approx(means)
        assert pair(name, "Mean by trapezoids over the cycles") == pytest.approx(means, rel=0.03)
        if analysis in ("waned", "cured"):
            expected = [*(own["", "discounted_mean", arm] for arm in ARMS), own["", "discounted_difference", ""]]
            assert shown[name].loc["Discounted mean"].astype(float).tolist() == pytest.approx(expected, rel=1e-9)
    shape, scale = sheet(run, "Draws").query("Distribution == 'weibull' and Draw == 7").iloc[0, 4:6]
    assert pair("draw", "60")[0] == pytest.approx(np.exp(-((60 / scale) ** shape)))
    assert [shown[name].loc["Status", 1] for name in ("no such fit", "no such draw", "no table", "half a waning")] == [
        "NE: the plan does not have this distribution",
        "NE: there is no such draw",
        "NE: this analysis has no life table",
        "NE: waning needs a start, and an end after it",
    ]
    u = [(q**-2, np.exp(q * (np.log(60) - 3) / 1.2) / q**2) for q in (-0.7, 0.009)]
    assert pair("typed", "60") == pytest.approx([special.gammainc(*u[0]), special.gammaincc(*u[1])], abs=1e-6)


@needs_libreoffice
def test_every_formula_is_stored_with_the_value_that_it_gives_after_sorting(run, recalculated):
    libreoffice("xlsx", recalculated / "again", recalculated / "first.xlsx")
    stored, again = (
        openpyxl.load_workbook(path, data_only=True, read_only=True)
        for path in (run.folder / "extrapolation.xlsx", recalculated / "again" / "first.xlsx")
    )
    for name in ("Survival", "Lookup", "Grid", "Cycles"):
        ours, theirs = (
            {cell.coordinate: cell.value for row in book[name].rows for cell in row if cell.value not in (None, "")}
            for book in (stored, again)
        )
        assert len(ours) > 100 and ours.keys() == theirs.keys()
        # These hold the numbers of rows, which the sorting has changed.
        for address in ("B1", "B3", "C3") * (name == "Lookup"):
            assert theirs.pop(address) > ours[address]
        for address, value in theirs.items():
            assert ours[address] == (value if isinstance(value, str) else pytest.approx(value, 1e-9)), (name, address)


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
    assert len(means) == 14 and all(f">{text} (" in page for text in means["stat_fmt"])
    text = " ".join(html.unescape(page).split())
    assert "mortality has no floor" in text and "population's hazard applies from 100.7 months." in text
    assert "discounted at 1.5% a year" in text
    plan = crossover({"id": "a", "method": "itt", "extrapolate": PAYER | FLOOR | WANED})
    wanted = {"extrapolation", "a.fits", "a.fitted_survival", "a.fitted_curves.control", "a.hazards.experimental"}
    wanted |= {"discounted_extrapolation", "a.implied_hazard_ratio", "a.extrapolation_assumptions"}
    assert wanted | {"a.log_cumulative_hazard"} <= set(trialswitch.outputs(plan)["name"])
