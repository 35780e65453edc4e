import re
import shutil

import jsonschema
import pandas as pd
import pytest
import yaml
from pydantic import Field

import trialswitch
from support import crossover, refused, small_plan, stat, throwaway
from trialswitch.audit.chain import AuditLog
from trialswitch.datasets import store
from trialswitch.engine.execute import execute, resolved_plan
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.parallel import no_progress
from trialswitch.plugin import Options
from trialswitch.report.build import Provenance, build_report
from trialswitch.report.elements import text_of
from trialswitch.validation.observation import CASES

SAP = CASES / "sap" / "plan.yaml"
TEXT = SAP.read_text()


def report_of(plan):
    prepared = prepare(*load_document(plan, None))
    versions = dict.fromkeys(("trialswitch", "python", "system"), "1")
    provenance = Provenance("0", resolved_plan(prepared), {}, versions, {}, [])
    return build_report(execute(prepared, AuditLog(), 1, False, no_progress), provenance)


@pytest.fixture
def edited(tmp_path):
    def edit(old, new):
        assert TEXT.count(old) == 1
        shutil.copytree(SAP.parent, tmp_path / "sap", dirs_exist_ok=True)
        (path := tmp_path / "sap" / "plan.yaml").write_text(TEXT.replace(old, new))
        return path, TEXT[: TEXT.index(old)].count("\n") + 1

    return edit


def test_every_output_states_its_own_estimand():
    report = report_of(SAP)
    expected = {
        "itt": ["Main", 'Population: ITTFL = "Y".', "Overall Survival", "2024-09-30", "level: 95%."],
        "rpsftm_high": ["High dose against placebo", "level: 95%."],
        "rpsftm_fit": ['(ECOGBL < 2 or BMRKR = "HIGH")'],
        "pfs": ['Progression-Free Survival (PARQUAL = "CENTRAL")'],
        "look": ["interim", "2023-05-31", "97.54% for the hazard ratio, 95% for curves"],
        "interim": ["interim", "2023-05-31"],
        "central": ["central", "Progression-Free Survival"],
    }
    for prefix, parts in expected.items():
        lines = [output.population for output in report.outputs if output.key.startswith(prefix + ".")]
        # The confidence level is stated only above outputs that have an interval.
        assert lines and all(part in line for line in lines for part in parts if "95%" not in part), prefix
        levels = [line for line in lines if "Confidence level" in line]
        assert levels and all(part in line for line in levels for part in parts), prefix
    tables = {output.key: output for output in report.outputs}
    for analysis in ("itt", "rpsftm_high", "look"):
        assert all(part in tables[f"{analysis}.survival"].population for part in expected[analysis]), analysis
    ids = {key: re.findall(r"\[(\w+)\]", str(own.rows)) for key, own in tables.items() if key.endswith("overview")}
    assert ids == {
        "overview": ["itt", "tse"],
        "high.overview": ["rpsftm_high"],
        "fit.overview": ["rpsftm_fit"],
        "central.overview": ["pfs"],
        "interim.overview": ["rpsftm_interim", "look"],
        "anytherapy.overview": ["censor"],
    }
    assert "Drug 20 mg" in tables["rpsftm_high.survival"].heads[2] and "2024" not in report.footing
    assert "97.54% CI, one-sided" in tables["interim.overview"].rows[1].cells[0]
    assert any("One-sided p-value" in str(row.cells[0]) for row in tables["look.survival"].rows)


def test_each_file_is_read_once_and_descriptive_rows_carry_the_estimands_name(monkeypatch):
    read = []
    monkeypatch.setattr(store, "parse_dataset", lambda *a, f=store.parse_dataset, **k: read.append(a[1]) or f(*a, **k))
    run = trialswitch.run(SAP, only=["rpsftm", "look"])
    assert sorted(read) == ["adcm.csv", "adrs.csv", "adsl.csv", "adtte.csv"]
    assert run.effects.index.tolist() == ["rpsftm_high", "rpsftm_fit", "rpsftm_interim", "look"]
    # R counts 157 + 312 in the trial, and 149 + 283 at the interim cut.
    assert [stat(run, name, "analysed", "analysis_set", "(total)") for name in ("", "interim")] == [469, 432]
    assert stat(run, "interim", "entered_after_cut", "analysis_set", "(total)") == 37
    assert trialswitch.run(SAP, only="rpsftm_fit").effects.equals(run.effects.loc[["rpsftm_fit"]].dropna(axis=1))


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("ECOGBL < 2 or", "ECOGBL < or", "ECOGBL < [here]or"),
        ("ECOGBL < 2", "ECOGLB < 2", "Did you mean ECOGBL?"),
        ("older: AGE >= 65", "older: AGE >= old", "put it in quotes"),
        ('AVALC = "PD"', "AVALC = 4", "AVALC holds text"),
        ('"CENTRAL"', '"BICR"', "'CENTRAL'"),
        ("dataset: adrs.csv", "dataset: adrs.xpt", "adrs.xpt"),
        ("adcm.csv, date: ASTDT, where: CMCAT", "adxx.csv, date: ASTDT, where: CMCAT", "does not exist"),
        ("cut_at: 2023-05-31", "cutat: 2023-05-31", "Did you mean 'cut_at'?"),
        ("cut_at: 2023-05-31", "cut_at: 31/05/2023", "YYYY-MM-DD"),
        ("cut_at: 2023-05-31", "cut_at: 2003-05-31", "A whole arm entered after"),
        ("estimand: central", "estimand: centre", "Did you mean 'central'?"),
        ("id: pfs", "id: Central", "also the name of an estimand"),
        ("id: pfs", "id: rpsftm_fit", "used by two analyses"),
    ],
)
def test_each_mistake_gets_one_error_with_its_line(edited, old, new, advice):
    path, line = edited(old, new)
    (error,) = (own for own in refused(trialswitch.check, path).findings if own.severity == "error")
    assert advice in error.message and (error.source, error.line) == (str(path), line)


def test_a_missing_dataset_writes_nothing(edited, tmp_path):
    path, line = edited("dataset: adrs.csv", "dataset: gone.csv")
    assert f"line {line}" in str(refused(trialswitch.run, path, tmp_path / "out")) and not (tmp_path / "out").exists()


def test_an_estimand_has_its_own_needs(edited):
    path, _ = edited("    label: High dose against placebo", "    switch:")
    assert "'rpsftm_high' (rpsftm) needs the plan key `trial.switch`" in str(refused(trialswitch.check, path))


def test_the_old_forms_are_short_for_the_new_and_the_external_endpoint_follows_the_trials():
    analyses = [{"id": "a", "method": "ec_unweighted"}, {"id": "b", "method": "itt"}]
    old = crossover(*(own | {"endpoint": "PFS"} for own in analyses), {"id": "os", "method": "itt"})
    new = crossover(*(own | {"estimand": "pfs"} for own in analyses), estimands={"pfs": {"endpoint": "PFS"}})
    old["trial"]["population"] = {"BMRKR": ["low", "HIGH"], "ITTFL": "Y"}
    new["trial"]["population"] = "BMRKR in ('low', 'HIGH') and ITTFL = 'Y'"
    first, second = (trialswitch.run(own).results.query("analysis_id in ('a', 'b')") for own in (old, new))
    pd.testing.assert_frame_equal(first, second)
    overview = next(output for output in report_of(old).outputs if output.key == "overview")
    assert [row.heading for row in overview.rows] == [True, False, True, False, False]


def test_an_estimand_replaces_single_keys_of_external():
    plan = crossover({"id": "a", "method": "ec_unweighted", "estimand": "women"})
    run = trialswitch.run(plan | {"estimands": {"women": {"external": {"population": "SEX = 'F'"}}}})
    assert (
        stat(run, "women", "analysed", "analysis_set", "(external)") == (plan["external"]["adsl"]["SEX"] == "F").sum()
    )


def test_seed_replaces_the_id_in_the_random_stream():
    analyses = {"id": "mine"}, {"id": "yours", "seed": "mine"}, {"id": "other"}
    run = trialswitch.run(crossover(*(own | {"method": "itt", "bootstrap": 10} for own in analyses)))
    assert stat(run, "mine", "se") == stat(run, "yours", "se") != stat(run, "other", "se")


def test_prespecified_and_rationale_are_printed_with_the_assumptions():
    analysis = {"id": "a", "method": "itt", "prespecified": False, "rationale": "Asked for."}
    report = report_of(small_plan([1, 3, 2, 4], [1] * 4, "CCEE", analysis))
    rows = [list(map(text_of, row.cells)) for own in report.outputs if own.key == "a.assumptions" for row in own.rows]
    assert ["Prespecified", "No"] in rows and ["Rationale", "Asked for."] in rows


def test_a_plugin_keeps_an_option_that_has_the_name_of_a_later_key():
    class Mine(Options):
        estimand: str = "ATE"
        seed: int = Field(default=0)

    plan = small_plan([1, 3, 2, 4], [1] * 4, "CCEE", {"id": "a", "method": "mine", "estimand": "ATT", "seed": 7})
    (analysis,) = prepare(*load_document(plan, None), plugins=[throwaway(options=Mine)]).analyses
    assert (analysis.method.options.estimand, analysis.method.options.seed, analysis.plan.seed) == ("ATT", 7, None)


def test_a_method_that_is_not_written_for_late_entry_is_refused():
    plan = crossover({"id": "a", "method": "mine"}, {"id": "b", "method": "itt"}, defaults={})
    plan["external"]["entry"] = {"date": "PDDT"}
    error = refused(trialswitch.check, plan, plugins=[throwaway(needs=["external"])])
    (finding,) = (own for own in error.findings if own.severity == "error")
    assert "'a' (mine) cannot allow for `external.entry`" in finding.message and finding.line


def test_the_resolved_plan_is_a_plan_and_the_json_schema_knows_estimands(monkeypatch):
    monkeypatch.chdir(SAP.parent)
    resolved = resolved_plan(prepare(*load_document(SAP, None)))
    assert resolved_plan(prepare(*load_document(resolved, None)))["trial"] == resolved["trial"]
    validator = jsonschema.Draft202012Validator(trialswitch.plan_schema())
    text = TEXT.replace("2023-05-31", "'2023-05-31'")
    validator.validate(yaml.safe_load(text))
    assert not validator.is_valid(yaml.safe_load(text.replace("cut_at", "cutat")))
