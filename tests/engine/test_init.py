import shutil

import jsonschema
import pandas as pd
import pytest
import yaml

import trialswitch
from support import CROSSOVER, SHARED, refused, stat
from trialswitch.validation.observation import CASES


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
    assert plan["external"]["adtte"] == "ext_adtte.csv" and plan["defaults"]["variant"] == "refined"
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
    short = {"defaults": {"extrapolate": 240}, "report": {"footer": {"left": "One line"}, "outputs": ["overview"]}}
    validator.validate(yaml.safe_load(text) | short)
    for old, new in (
        ("denominator", "denominater"),
        ("strata", "stata"),
        ("endpoint", "endpont"),
        ("tvw}", "tvw, window: wide}"),
    ):
        assert not validator.is_valid(yaml.safe_load(text.replace(old, new)))


def uncommented(text, *values):
    for value in values:
        assert f"# {value}" in text
        text = text.replace(f"# {value}", value, 1)
    return text


def test_the_comments_on_a_sponsors_folder_lead_to_its_own_analysis(tmp_path):
    for path in (CASES / "sap").glob("ad*.csv"):
        shutil.copy(path, tmp_path)
    (tmp_path / "adae.RData").write_bytes(b"RDX3\nX\n")
    path = trialswitch.init(tmp_path)
    text = path.read_text()
    assert "adae.RData was not read. The file is an R data file" in text
    proposed = "{dataset: adrs.csv", "{dataset: adcm.csv", "{date: DCUTDT}", "ITTFL", '["Drug 10 mg", ', "[STRATA1]"
    text = uncommented(text, *proposed).replace("title: ", "title: T ").replace("control: ", "control: Placebo ")
    path.write_text(text)
    ours, theirs = trialswitch.run(path), trialswitch.run(CASES / "sap" / "plan.yaml", only="itt")
    assert ours.ok and ours.effects.index.tolist() == ["itt", "censor", "rpsftm"]
    for level in ("events", "progressed", "switched"):
        assert stat(ours, "", "n", "course", "(total)", level) == stat(theirs, "", "n", "course", "(total)", level)


def test_a_lone_adtte_and_an_adex(study, tmp_path):
    arms = study.tables["adsl"].set_index("USUBJID")["TRT01P"].replace({"A": "Placebo", "B": "Xanomeline 5 mg"})
    study.tables["adtte"].join(arms.rename("TRTP"), on="USUBJID").to_csv(tmp_path / "adtte.csv", index=False)
    doses = "S1,PLACEBO,2021-01-01,2021-01-09\nS1,XANOMELINE,2021-01-20,2021-01-22\n"
    doses += "".join(f"S{number},XANOMELINE,2021-01-01,2021-01-30\n" for number in range(2, 25, 2))
    (tmp_path / "adex.csv").write_text("USUBJID,EXTRT,ASTDT,AENDT\n" + doses)
    proposed = "{dataset: adex.csv, date: ASTDT", "{dataset: adex.csv, start: ASTDT, end: AENDT"
    plan = yaml.safe_load(uncommented(trialswitch.init(tmp_path).read_text(), *proposed))
    plan["trial"]["arms"] |= {"control": "Placebo", "experimental": "Xanomeline 5 mg"}
    plan["study"]["title"], plan["analyses"] = "T", plan["analyses"][:2]
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan))
    run = trialswitch.run(tmp_path / "plan.yaml")
    assert "adsl" not in plan["trial"] and stat(run, "", "median", "time_to_switch", "Placebo") == 20
    assert not [finding for finding in run.findings if finding.severity == "warning"]


def test_init_proposes_neither_the_dead_as_a_population_nor_screen_failures_as_an_arm(study, tmp_path):
    study.drop("adsl", columns=("ITTFL",)).put("adsl", DTHFL="Y", TRT01P="Screen Failure").write(tmp_path).unlink()
    text = trialswitch.init(tmp_path).read_text()
    assert "Flags found: DTHFL" in text and "DTHFL =" not in text and "pools" not in text


def filled_in(path):
    plan = yaml.safe_load(path.read_text())
    plan["trial"]["arms"] |= {"control": "A", "experimental": "B"}
    plan["study"], plan["analyses"] = {"id": "S", "title": "T"}, plan["analyses"][:1]
    plan["trial"] |= {"time_unit": "days"} if "time_unit" in plan["trial"] else {}
    path.write_text(yaml.safe_dump(plan))
    return path


DAYS = [3, 5, 8, 9, 4, 6, 7, 11]
DATES = {"RANDDT": "2021-01-01", "OSDT": [f"2021-01-{day:02}" for day in DAYS]}


@pytest.mark.parametrize(
    ("columns", "proposal"),
    [
        ({"USUBJID": list("abcdefgh"), **DATES, "DIED": [1, 1, 1, 0] * 2}, '{date: OSDT, event: "DIED = 1"}'),
        ({"SUBJID": range(8), **DATES, "DTHFL": ["Y", "Y", "Y", ""] * 2}, """{date: OSDT, event: 'DTHFL = "Y"'}"""),
        (
            {"patient_id": range(8), "OS_DAYS": DAYS, "PFSCNSR": 0, "OS_CNSR": [0, 0, 0, 1] * 2},
            '{time: OS_DAYS, event: "OS_CNSR = 0"}',
        ),
    ],
)
def test_an_adsl_alone_gives_a_plan_with_the_endpoint_in_adsl(columns, proposal, tmp_path):
    pd.DataFrame(columns | {"TRT01P": list("AAAABBBB")}).to_csv(tmp_path / "patients.csv", index=False)
    path = trialswitch.init(tmp_path)
    assert f"endpoint: {proposal}" in path.read_text()
    run = trialswitch.run(filled_in(path))
    assert [stat(run, "itt", name, "survival", "B") for name in ("n", "events", "median")] == [4, 3, 6.5]


def test_init_proposes_the_identifier_that_adsl_and_adtte_share(study, tmp_path):
    adsl, adtte = study.tables["adsl"], study.tables["adtte"]
    adsl.assign(SUBJID=adsl["USUBJID"], USUBJID="X" + adsl["USUBJID"]).to_csv(tmp_path / "adsl.csv", index=False)
    adtte.rename(columns={"USUBJID": "SUBJID"}).to_csv(tmp_path / "adtte.csv", index=False)
    path = filled_in(trialswitch.init(tmp_path))
    assert yaml.safe_load(path.read_text())["trial"]["subject"] == "SUBJID" and trialswitch.run(path).ok


def test_init_says_why_the_datasets_make_no_cohort(study, tmp_path):
    study.tables["ext_adsl"].to_csv(tmp_path / "adsl.csv", index=False)
    study.tables["adtte"].to_csv(tmp_path / "adtte.csv", index=False)
    assert "adsl.csv shares no subject with adtte.csv" in str(refused(trialswitch.init, tmp_path))
    (tmp_path / "adsl.csv").write_text("NUMMER,AGE\n1,50\n")
    (tmp_path / "adtte.csv").write_text("USUBJID,PARAMCD,AVAL\na,OS,1\n")
    reasons = str(refused(trialswitch.init, tmp_path))
    assert "adsl.csv has no subject identifier" in reasons and "adtte.csv has neither" in reasons
