"""The exports hold the input data's own values, types and cohorts."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

from trialswitch.datasets.store import read_dataset
from trialswitch.engine.run import run
from trialswitch.validation.evidence.data_checks import Study
from trialswitch.validation.observation import Observation


def own_values(scratch: Path) -> Iterator[Observation]:
    study = Study().put("adsl", slice(None), CODE="1").put("adsl", slice(12, None), CODE="3")
    arms = {"variable": "TRT01P", "control": "a", "experimental": "b"}
    study.set(arms=arms, categorical=["CODE"]).plan |= {
        "study": {"id": "Study 1", "title": "Exports"},
        "defaults": {},
        "analyses": [
            {"id": "itt", "method": "itt", "strata": ["CODE"]},
            {"id": "external", "method": "ec_unweighted", "balance": ["AGE"]},
        ],
    }
    run(study.write(scratch / "data"), scratch / "run", formats="adam,ars")
    frame = read_dataset(scratch / "run" / "adam" / "adttesw.xpt")
    studies = sorted(set(frame["COHORT"] + " " + frame["STUDYID"]))
    yield Observation("Exported STUDYID of the trial and of the external controls", ["EXTERNAL X", "TRIAL S"], studies)
    yield Observation(
        "A numeric stratification factor is exported as a number", [1.0, 3.0], sorted(set(frame["CODE"].dropna()))
    )
    event = json.loads((scratch / "run" / "ars.json").read_text("utf-8"))
    trial, external = (grouping["groups"][0] for grouping in event["analysisGroupings"] if not grouping["dataDriven"])
    yield Observation("Exported name of the control arm, spelt as in the data", ["A"], trial["condition"]["value"])
    yield Observation(
        "Exported control group of an analysis that replaces the control arm with external controls",
        "External controls",
        external["name"],
    )
