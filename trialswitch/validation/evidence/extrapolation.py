"""Parametric fits against flexsurv, R and algebra."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from trialswitch.engine.run import run
from trialswitch.estimator.contract import ReferenceCase
from trialswitch.estimator.extrapolation import stacked
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.parametric import ParametricFit
from trialswitch.plan.document import read_document
from trialswitch.results.extrapolation import covariance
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
        "The exponential rate", 1 / 3, math.exp(fit.theta[0]), "algebra: 2 events in 6 units of time", 1e-7
    )
    source = "algebra: the subjects' scores are 1/3 and -1/3, and the information is 2"
    yield Observation("The variance of its log", 1 / 18, float(covariance(fit, [rows], 1.0)[0, 0]), source, 1e-6)


def refusals(scratch: Path) -> Iterator[Observation]:
    few = run(pairs_plan({"id": "itt", "method": "itt", "extrapolate": "100"}))
    means = few.results.query("variable == 'extrapolation:gengamma' and stat_name == 'mean'")["stat_fmt"]
    yield Observation("Means of a generalised gamma fit to nine subjects an arm", ["NE", "NE"], means.tolist())
    yield Observation("The reason is given", True, "5 for each parameter" in " ".join(few.warnings["itt"]))
    plain = run(_CROSSOVER / "extrapolation.yaml", only="rpsftm")
    limits = plain.results.query("variable.str.startswith('extrapolation:') and stat_name.str.endswith('lower')")
    yield Observation("Limits after rpsftm without a bootstrap", ["NE"], sorted(set(limits["stat_fmt"])))
    yield Observation("The reason is given", True, "uncertainty of psi" in " ".join(plain.warnings["rpsftm"]))


def workbook(scratch: Path) -> Iterator[Observation]:
    plan = read_document(_CROSSOVER / "parametric.yaml").data
    plan["trial"] |= {name: _CROSSOVER / f"{name}.csv" for name in ("adsl", "adtte")}
    plan["trial"]["arms"]["labels"], plan["report"]["detail"] = {"control": LABEL}, "summary"
    run(plan, scratch, formats="xlsx")
    book = openpyxl.load_workbook(scratch / "extrapolation.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if LABEL in str(cell.value)]
    yield Observation("Kinds of cell that hold the label", ["s"], sorted({cell.data_type for cell in cells}))
    yield Observation(
        "The Weibull shape of the control arm", 0.86545262, book["Parameters"]["G2"].value, "flexsurv 2.3.2", 5e-4
    )
    sheet = book["Survival"]
    yield Observation("The last survival is a formula", "f", sheet.cell(sheet.max_row, 2).data_type)
    yield Observation("Macros", None, book.vba_archive)
