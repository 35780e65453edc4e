import shutil

import jsonschema
import pytest
import yaml

import trialswitch
from support import CROSSOVER, SHARED, refused


@pytest.fixture
def folder(tmp_path):
    for name in ("adsl", "adtte", "adqs", "ext_adsl", "ext_adtte"):
        shutil.copy(CROSSOVER / f"{name}.csv", tmp_path)
    return tmp_path


def test_init_fills_in_what_it_finds_and_check_asks_for_the_rest(folder):
    (folder / "broken.xpt").write_text("no")
    path = trialswitch.init(folder)
    text = path.read_text()
    plan = yaml.safe_load(text)
    assert [plan["trial"][key] for key in ("adsl", "adtte", "longitudinal", "endpoint")] == [
        "adsl.csv",
        "adtte.csv",
        "adqs.csv",
        "OS",
    ]
    assert plan["external"]["adtte"] == "ext_adtte.csv" and plan["analyses"][-1]["window"] == "band"
    assert all(
        part in text
        for part in ("OS, PFS", "Chemotherapy, Experimental", "RANDDT, PDDT, DCUTDT, TR02SDT", "broken.xpt")
    )
    asked = str(refused(trialswitch.check, path))
    for key in ("study.title", "arms.control", "arms.experimental", "defaults.balance"):
        assert key in asked

    plan["study"]["title"], plan["defaults"]["balance"] = "Title", "SLDBL"
    plan["trial"]["arms"] |= {"control": "Chemotherapy", "experimental": "Experimental"}
    path.write_text(yaml.safe_dump(plan))
    asked = str(refused(trialswitch.check, path))
    assert all(
        f"`{key}`" in asked for key in ("trial.switch", "trial.cutoff", "trial.progression", "external.progression")
    )
    plan["trial"] |= {"switch": {"date": "TR02SDT"}, "cutoff": {"date": "DCUTDT"}, "progression": {"date": "PDDT"}}
    plan["external"]["progression"] = {"date": "PDDT"}
    path.write_text(yaml.safe_dump(plan))
    assert trialswitch.run(path).ok


def test_init_overwrites_no_plan_and_says_when_it_finds_no_data(folder):
    (folder / "plan.yaml").write_text("mine")
    (folder / "empty").mkdir()
    assert "already a plan" in str(refused(trialswitch.init, folder)) and (folder / "plan.yaml").read_text() == "mine"
    assert "Found no ADSL" in str(refused(trialswitch.init, folder / "empty"))


def test_text_in_the_data_cannot_add_keys_to_the_plan(study, tmp_path):
    study.put("adsl", slice(None), STUDYID="NO: #1").put("adsl", TRT01P="x\nseed: 1").write(tmp_path).unlink()
    plan = yaml.safe_load(trialswitch.init(tmp_path).read_text())
    assert plan["study"]["id"] == "NO: #1" and "seed" not in plan


def test_the_json_schema_accepts_the_reference_plans_and_rejects_misspellings():
    validator = jsonschema.Draft202012Validator(trialswitch.plan_schema())
    for path in [*CROSSOVER.glob("*.yaml"), *SHARED.glob("shiva/*.yaml"), *SHARED.glob("pilot/*.yaml")]:
        validator.validate(yaml.safe_load(path.read_text()))
    text = (CROSSOVER / "paper.yaml").read_text()
    for old, new in (
        ("denominator", "denominater"),
        ("strata", "stata"),
        ("endpoint", "endpont"),
        ("tvw}", "tvw, window: wide}"),
    ):
        assert not validator.is_valid(yaml.safe_load(text.replace(old, new)))
