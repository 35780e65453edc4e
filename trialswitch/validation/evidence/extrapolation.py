"""Extrapolation against flexsurv, R and algebra."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from trialswitch.datasets.life_table import read_life_table
from trialswitch.datasets.store import Store
from trialswitch.engine.run import run
from trialswitch.errors import InputError
from trialswitch.estimator.contract import ReferenceCase
from trialswitch.estimator.extrapolation import stacked
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.parametric import ParametricFit
from trialswitch.plan.document import read_document
from trialswitch.results.extrapolation import covariance
from trialswitch.results.extrapolation_rows import GENERAL_POPULATION
from trialswitch.validation.evidence.estimators import case_values
from trialswitch.validation.evidence.runs import LABEL, pairs_plan
from trialswitch.validation.observation import CASES, Observation

_CROSSOVER = CASES / "crossover"


def distributions(scratch: Path) -> Iterator[Observation]:
    found = [
        observation
        for name in ("extrapolation", "parametric")
        for observation in case_values(ReferenceCase(_CROSSOVER / f"{name}.yaml", _CROSSOVER / f"{name}.expected.csv"))
    ]
    yield from found
    lacking = [name for name in DISTRIBUTIONS if not any(f"extrapolation:{name}/" in own.test for own in found)]
    yield Observation("Distributions without reference values", [], lacking)


def weights_and_entry(scratch: Path) -> Iterator[Observation]:
    """The first subject has (0, 1] with weight 1 and dies in (1, 3] with weight 2; the second has (2, 4] with 1/2."""
    columns: dict[str, Any] = {"subject": [0, 0, 1], "start": [0, 1, 2], "stop": [1, 3, 4], "weight": [1, 2, 0.5]}
    rows = Rows(**columns, event=np.array([False, True, False]), arm=np.zeros(3, np.int64))
    fit = ParametricFit.of(DISTRIBUTIONS["exponential"], stacked([rows], 1.0))
    yield Observation(
        "Exponential rate with weights and delayed entry",
        1 / 3,
        math.exp(fit.theta[0]),
        "algebra: 2 events in 6 units of time",
        1e-7,
    )
    source = "algebra: the subjects' scores are 1/3 and -1/3, and the information is 2"
    yield Observation(
        "Variance of the log exponential rate, clustered by subject",
        1 / 18,
        float(covariance(fit, [rows], 1.0)[0, 0]),
        source,
        1e-6,
    )


def refusals(scratch: Path) -> Iterator[Observation]:
    few = run(pairs_plan({"id": "itt", "method": "itt", "extrapolate": "100"}))
    means = few.results.query("variable == 'extrapolation:gengamma' and stat_name == 'mean'")["stat_fmt"]
    yield Observation("Means of a generalised gamma fit to nine subjects in each arm", ["NE", "NE"], means.tolist())
    yield Observation(
        "A warning says that there are too few events", True, "5 for each parameter" in " ".join(few.warnings["itt"])
    )
    plain = run(_CROSSOVER / "extrapolation.yaml", only="rpsftm")
    limits = plain.results.query("variable.str.startswith('extrapolation:') and stat_name.str.endswith('lower')")
    yield Observation(
        "Confidence limits of an extrapolated RPSFTM analysis without a bootstrap",
        ["NE"],
        sorted(set(limits["stat_fmt"])),
    )
    yield Observation(
        "A warning says that the uncertainty of psi is not included",
        True,
        "uncertainty of psi" in " ".join(plain.warnings["rpsftm"]),
    )


def workbook(scratch: Path) -> Iterator[Observation]:
    plan = read_document(_CROSSOVER / "parametric.yaml").data
    plan["trial"] |= {name: _CROSSOVER / f"{name}.csv" for name in ("adsl", "adtte")}
    plan["trial"]["arms"]["labels"], plan["report"]["detail"] = {"control": LABEL}, "summary"
    run(plan, scratch, formats="xlsx")
    book = openpyxl.load_workbook(scratch / "extrapolation.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if LABEL in str(cell.value)]
    yield Observation(
        "Types of the cells that hold the user's label (s means text)",
        ["s"],
        sorted({cell.data_type for cell in cells}),
    )
    yield Observation(
        "The Weibull shape of the control arm", 0.86545262, book["Parameters"]["G2"].value, "flexsurv 2.3.2", 5e-4
    )
    sheet = book["Survival"]
    yield Observation(
        "Cell type of the last survival probability (f means formula)", "f", sheet.cell(sheet.max_row, 2).data_type
    )
    yield Observation("Macros in the workbook", None, book.vba_archive)


def _exponential_plan(**keys: object) -> dict[str, Any]:
    """Ten patients in each arm die, with hazards of 1/2 and 1/8 a year. All are 60, and their population's is 1/4."""
    time, subjects = np.outer([2, 8], np.arange(1, 11) / 5.5).ravel(), [f"S{number}" for number in range(20)]
    adsl = pd.DataFrame(
        {"USUBJID": subjects, "ARM": list("C" * 10 + "E" * 10), "AGE": 60, "SEX": "F", "T": time, "D": 1}
    )
    trial = {"adsl": adsl, "endpoint": {"time": "T", "event": "D = 1"}, "time_unit": "years"}
    analysis = {
        "id": "a",
        "method": "itt",
        "extrapolate": {"horizon": 40, "times": 10, "distributions": "exponential"} | keys,
    }
    return {
        "plan_version": 2,
        "study": {"id": "A", "title": "Algebra"},
        "trial": trial | {"arms": {"variable": "ARM", "control": "C", "experimental": "E"}},
        "report": {"time_unit": "years"},
        "analyses": [analysis],
    }


def _life_table(ages: Sequence[object] = ("60", "61+"), q: float = -math.expm1(-1 / 4)) -> pd.DataFrame:
    return pd.DataFrame({"Age": ages, "Males": 0.5, "Females": q})


def assumptions(scratch: Path) -> Iterator[Observation]:
    def area(rate: float) -> float:
        return -math.expm1(-40 * rate) / rate

    table, force, model = _life_table(), math.log(1.035), "extrapolation:exponential"
    cases: list[tuple[dict[str, Any], list[tuple[str, str, str, float]]]] = [
        (
            {"joint": True},
            [(model, "", "hazard_ratio", 1 / 4), (model, "", "hazard_ratio_upper", math.exp(1.959964 * 0.2**0.5) / 4)],
        ),
        # On average, the arm has its own hazard for four years and the control arm's for six.
        ({"waning": {"from": 2, "to": 6}}, [(model, "E", "estimate", math.exp(-3.5)), (model, "", "implied_hr", 1)]),
        (
            {"life_table": table},
            [
                (model, "C", "mean", area(1 / 2)),
                (model, "E", "mean", area(1 / 4)),
                (GENERAL_POPULATION, "", "mean", area(1 / 4)),
            ],
        ),
        ({"life_table": table, "cured_after": 3}, [(model, "C", "estimate", math.exp(-3 / 2 - 7 / 4))]),
        ({"discount": 0.035}, [(model, "", "discounted_difference", area(1 / 8 + force) - area(1 / 2 + force))]),
    ]
    for keys, values in cases:
        results = run(_exponential_plan(**keys)).results
        for variable, group, name, expected in values:
            (found,) = results["stat"][
                (results[["variable", "group", "stat_name"]] == [variable, group, name]).all(axis=1)
            ]
            test = f"With {' and '.join(keys)}: {'/'.join(filter(None, (variable, group, name)))}"
            yield Observation(test, expected, float(found), "algebra: constant hazards", 1e-6)


def life_tables(scratch: Path) -> Iterator[Observation]:
    (scratch / "life.csv").write_text(
        "Life table, 2020\n\nMales;;;Females\nage;qx;;age;qx\n0;0,01;;0;0,02\n1+;0,3;;1+;0,4\n"
    )
    table = read_life_table(Store(scratch), "life.csv")
    found = [table[sex].q.tolist() for sex in ("male", "female")]
    yield Observation(
        "Probabilities read from a life table with a title, decimal commas and an open-ended last age",
        [[0.01, 0.3], [0.02, 0.4]],
        found,
    )
    for fault, faulty, words in (
        ("a gap", _life_table(("60", "62+")), "missing (male): 61"),
        ("a probability above 1", _life_table(q=22), "from 0 to 1"),
        ("no row for the patients' age", _life_table(("61", "62+")), "some patients are younger"),
        ("no column for the patients' sex", _life_table().drop(columns="Females"), "no rows for SEX 'F'"),
    ):
        try:
            run(_exponential_plan(life_table=faulty))
            said = ""
        except InputError as error:
            said = str(error)
        yield Observation(f"A life table with {fault} is refused, with the reason", True, words in said)


def workbook_inputs(scratch: Path) -> Iterator[Observation]:
    run(_exponential_plan(life_table=_life_table(), cured_after=3, discount=0.035), scratch, formats="xlsx")
    formulae, values = (
        {
            row[0]: row
            for row in openpyxl.load_workbook(scratch / "extrapolation.xlsx", data_only=stored).worksheets[0].values
        }
        for stored in (False, True)
    )
    yield Observation("The time of cure that is in use", 3, values["Cured after (years)"][3], tolerance=0)
    yield Observation("The discounted mean is a formula", "=", str(formulae["Discounted mean"][2])[:1])
    rate = 1 / 4 + math.log(1.035)
    stored = values["Discounted mean"][2]
    yield Observation(
        "Stored value of the formula for the discounted mean",
        -math.expm1(-40 * rate) / rate,
        stored,
        "algebra: constant hazards",
        1e-6,
    )
