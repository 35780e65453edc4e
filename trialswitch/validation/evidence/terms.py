"""Test the model columns that terms and covariates give, and plant a fault for each of their rules."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from trialswitch.engine.prepare import load_document, prepare
from trialswitch.trial.build import Selection
from trialswitch.validation.evidence.data_checks import Study
from trialswitch.validation.observation import Observation

_ALL = slice(None)
_ALGEBRA = "algebra"

FAULTS: dict[str, tuple[Callable[[Study], Study], str]] = {
    "E40": (lambda s: s.only("itt", covariates=["progressed"]), ""),
    "E41": (lambda s: s.only("ipcw", denominator=["progressed"]).set(progression=None), ""),
    "E42": (lambda s: s.only("itt", covariates=["log(AGE)"]).put("adsl", AGE="0"), "S1"),
    "E43": (lambda s: s.only("itt", covariates=["log(SEX)"]), ""),
    "W60": (lambda s: s.only("itt", covariates=["USUBJID"]), ""),
    "N30": (lambda s: s.only("itt", covariates=["DIAGDT"]).put("adsl", _ALL, DIAGDT="2020-06-01"), ""),
}


def _selection(study: Study, folder: Path) -> Selection:
    (selection,) = prepare(*load_document(study.write(folder), None)).selections.values()
    return selection


def columns(scratch: Path) -> Iterator[Observation]:
    """Check the columns. Ages run from 50 to 73. S1 is 50, was diagnosed on 1960-12-31, and progresses on day 10."""
    terms = ["AGE*AGE", "log(AGE)", "DIAGDT", "spline(AGE, 2)", "log(PROGRESSION)"]
    study = Study().only("tse", confounders=terms).put("adsl", _ALL, DIAGDT="1960-12-31")
    trial = _selection(study, scratch).trial
    design = trial.design(terms)
    found = dict(zip(design.names, design.matrix.T, strict=True))
    first = {"AGE": 50, "AGE * AGE": 2500, "log(AGE)": np.log(50), "DIAGDT": 365, "log(progression)": np.log(10)}
    for name, value in first.items():
        yield Observation(
            f"The first patient's value in the model column {name}", float(value), found[name][0], _ALGEBRA, 1e-9
        )
    # The natural spline through (-1, 0), (0, 1) and (1, 0) is 1 - 1.5 u^2 + 0.5 |u|^3.
    u = np.abs(found["AGE"] - 61.5) / 11.5
    error = np.abs(found["spline(AGE, 2): 61.5 versus 50"] - (1 - 1.5 * u**2 + 0.5 * u**3)).max()
    yield Observation("Largest error of a natural cubic spline", 0.0, error, _ALGEBRA, 1e-9)
    around = trial.design(["PROGRESSED"], who=np.zeros(2, np.int64), at=np.array([9.0, 10.0])).matrix[:, 0]
    yield Observation("The term progressed on days 9 and 10, for a progression on day 10", [0.0, 1.0], around.tolist())


def exclusions(scratch: Path) -> Iterator[Observation]:
    """Exclude the six patients who never progress, by a covariate that is recorded at progression."""
    study = Study().put("adsl", slice(5), PDDY="", XODY="").set(missing="exclude")
    warned = bool(_selection(study.only("itt", covariates=["PDDY"]), scratch).warnings)
    yield Observation("Excluding the patients who never progress gives a warning", True, warned)
    warned = bool(_selection(study.only("itt", covariates=["AGE"]).put("adsl", 10, AGE=""), scratch).warnings)
    yield Observation("Excluding one ordinary patient gives a warning", False, warned)
