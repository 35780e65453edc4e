"""The ADaM-shaped datasets and the ARS reporting event."""

import json
import math
import shutil
import subprocess

import jsonschema
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import trialswitch
from support import ROOT, crossover, in_r, refused, small_plan, stat
from trialswitch.validation.evidence.qc import dangling_ids

STANDARDS = ROOT.parent / "shared" / "standards"
needs_standards = pytest.mark.skipif(not STANDARDS.is_dir(), reason="CDISC's schemas in ../shared are not here")
POPULATION = "ITTFL = 'Y' and not (AGE > 80 or SEX is missing)"
ANALYSES = [
    {"id": "itt", "method": "itt", "covariates": ["SLDBL", "AGEGR1"], "subgroups": "AGEGR1", "reason": "protocol"},
    {"id": "rpsftm_recensored", "method": "rpsftm", "reason": "Asked by a payer", "purpose": "Secondary"},
    {"id": "msm", "method": "msm", "denominator": "ECOG", "interval": 90},
    {"id": "tvw", "method": "tvw", "variant": "refined", "neighbors": 5},
    {"id": "rsi", "method": "rsi", "imputations": 2},
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    plan = crossover(*ANALYSES, report={"time_unit": "months", "landmarks": [6, 12]})
    plan["trial"]["population"] = POPULATION
    return trialswitch.run(plan, tmp_path_factory.mktemp("run"), formats="adam,ars")


@pytest.fixture(scope="module")
def event(run):
    return json.loads((run.folder / "ars.json").read_text("utf-8"))


def warnings(run, rule):
    return " ".join(own.message for own in run.findings if own.rule == rule)


def small(*analyses, trial=None, **columns):
    return small_plan([3, 5, 8, 9, 4, 6, 7, 11], [1] * 8, "CCCCEEEE", *analyses, trial=trial, **columns)


def test_haven_reads_the_transport_files_and_cox_gives_the_reported_hazard_ratios(run):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(haven)"], capture_output=True).returncode
    ):
        pytest.skip("R with the haven package is not installed")
    found = in_r(f"""
        t <- haven::read_xpt('{run.folder.as_posix()}/adam/adttesw.xpt')
        w <- haven::read_xpt('{run.folder.as_posix()}/adam/adwgtsw.xpt')
        stopifnot(attr(t$AVAL, 'label') == 'Analysis Value', !anyDuplicated(t[c('USUBJID', 'PARAMCD')]))
        one <- function(id, terms) coef(coxph(reformulate(c('TRTPN', terms, 'strata(STRATUM)'),
            quote(Surv(AVAL, 1 - CNSR))), t[t$ANLID == id, ]))[1]
        many <- function(id, terms) coef(coxph(reformulate(c('TRTPN', terms, 'strata(STRATUM)'),
            quote(Surv(ASTART, AVAL, 1 - CNSR))), w[w$ANLID == id, ], weights = WEIGHT, robust = FALSE))[1]
        out(itt = one('itt', c('SLDBL', 'AGEGR1')), rpsftm_recensored = one('rpsftm_recensored', NULL),
            msm = many('msm', 'TERM1'), tvw = many('tvw', NULL))
    """)
    assert len(found) == 4
    for analysis, (log_hr,) in found.items():
        assert math.exp(log_hr) == pytest.approx(stat(run, analysis, "hr"), rel=1e-7)


@pytest.mark.parametrize("name", ["adttesw", "adwgtsw"])
def test_both_forms_hold_the_same_and_the_sheet_describes_each_variable(run, name):
    path = run.folder / "adam" / name
    result = trialswitch.compare(path.with_suffix(".xpt"), path.with_suffix(".json"), rel_tol=1e-14)
    frame = trialswitch.read_dataset(path.with_suffix(".xpt"))
    assert result.ok and result.rows_compared == len(frame), str(result)
    sheet = pd.read_excel(run.folder / "adam" / "variables.xlsx").query("Dataset == @name.upper()")
    assert dict(zip(sheet["Variable"], sheet["Label"], strict=True)) == frame.attrs["labels"]
    assert sheet[["Origin", "Derivation"]].notna().all(axis=None)


def test_observed_values_are_those_of_adtte_and_what_is_left_out_is_said(run):
    frame = trialswitch.read_dataset(run.folder / "adam" / "adwgtsw.json")
    plan = crossover()
    source = pd.concat([plan[side]["adtte"] for side in ("trial", "external")]).query("PARAMCD == 'OS'")
    both = frame.merge(source, on="USUBJID", suffixes=("", "_source"))
    assert len(both) == len(frame) and (both["OBSCNSR"] == (both["CNSR_source"] > 0)).all()
    assert (both["OBSAVAL"] * 30.4375).tolist() == pytest.approx(both["AVAL_source"].tolist())
    assert "rsi is in neither dataset" in warnings(run, "ADAM")


def test_nothing_is_cut_silently(tmp_path):
    long = [{"id": f"analysis_{n}", "method": "itt", "covariates": ["BIOMARKER1", "KG", "ASEQ"]} for n in (1, 2)]
    long[0]["label"], level = "é" * 150, "=" + "é" * 99
    plan = small(*long, BIOMARKER1=[level, "b"] * 4, KG=[1, 5, 2, 0, 3, 1, 4, 2], ASEQ=7)
    plan["trial"]["adsl"].attrs["labels"] = {"KG": "é" * 30}
    done = trialswitch.run(plan, tmp_path / "fits", formats="adam")
    frame, meta = pyreadstat.read_xport(done.folder / "adam" / "adttesw.xpt", encoding="utf-8")
    (renamed,) = frame.filter(like="BIOM_").columns
    assert set(frame[renamed]) == {level, "b"} and frame["PARAMCD"].nunique() == 2
    assert meta.column_names_to_labels["KG"] == "é" * 18 + "..."
    for text in (
        f"BIOMARKER1 is called {renamed}",
        "ASEQ is called ASEQ_",
        "label of KG is cut",
        "PARAM of",
        "beyond ASCII",
    ):
        assert text in warnings(done, "ADAM")
    sheets = openpyxl.load_workbook(done.folder / "adam" / "variables.xlsx")
    assert "é" * 30 in str(list(sheets["Variables"].values)) and "é" * 150 in str(list(sheets["Parameters"].values))
    plan = small(*long, BIOMARKER1=[level + "é", "b"] * 4, KG=[1, 5, 2, 0, 3, 1, 4, 2], ASEQ=7)
    (finding,) = refused(trialswitch.run, plan, tmp_path / "unfit", formats="adam").findings
    assert (finding.variable, finding.subjects[0]) == ("BIOMARKER1", "S000") and not (tmp_path / "unfit").exists()


@needs_standards
@pytest.mark.parametrize(
    ("name", "schema"), [("ars", "ars"), ("adam/adttesw", "dataset-json-1.1"), ("adam/adwgtsw", "dataset-json-1.1")]
)
def test_the_exports_pass_cdiscs_schemas(run, name, schema):
    content, schema = (
        json.loads(path.read_text("utf-8"))
        for path in (run.folder / f"{name}.json", STANDARDS / f"{schema}.schema.json")
    )
    jsonschema.validate(content, schema)


def test_every_id_refers_to_something(event):
    assert dangling_ids(event) == [] and event["outputs"]
    assert dangling_ids(event | {"dataSubsets": []}) == ["SUBSET1"]


def test_the_results_are_those_of_results_csv_as_strings(run, event):
    names = {group["id"]: group["name"] for own in event["analysisGroupings"] for group in own.get("groups", ())}
    factors, found = {own["id"]: own["name"] for own in event["analysisGroupings"]}, {}
    for analysis in event["analyses"]:
        analysis_id, variable = analysis["id"].split(":")[:2]
        for result in analysis["results"]:
            first, last = result["resultGroups"][0], result["resultGroups"][-1]
            group = factors[last["groupingId"]] if variable == "subgroup" else names.get(first.get("groupId"), "")
            key = analysis_id, group, variable, last.get("groupValue", ""), result["operationId"].rpartition(":")[2]
            found[key] = result["rawValue"], result["formattedValue"]
    rows = pd.read_csv(run.folder / "results.csv", dtype=str, keep_default_na=False)
    rows = rows[rows["variable"].isin(["effect", "survival", "landmark", "rmst", "proportional_hazards", "subgroup"])]
    assert len(found) == len(rows)
    for row in rows.itertuples():
        raw, formatted = found[row.analysis_id, row.group, row.variable, row.level, row.stat_name]
        assert formatted == row.stat_fmt and float(raw or "inf") == float(row.stat or "inf")


def test_conditions_reasons_and_purposes_are_the_plans(run, event):
    def spelt(clause):
        if own := clause.get("condition"):
            return f"{own['dataset']}.{own['variable']} {own['comparator']} {own['value']}"
        own = clause["compoundExpression"]
        return f"{own['logicalOperator']}({', '.join(map(spelt, own['whereClauses']))})"

    assert spelt(event["analysisSets"][0]) == (
        "AND(AND(ADSL.ITTFL EQ ['Y'], NOT(OR(ADSL.AGE GT ['80'], ADSL.SEX EQ ['']))), "
        "ADSL.TRT01P IN ['Chemotherapy', 'Experimental'])"
    )
    analyses = {own["id"]: own for own in event["analyses"]}
    terms = {
        own["id"]: own["submissionValue"] for part in event["terminologyExtensions"] for own in part["sponsorTerms"]
    }
    itt, rpsftm = analyses["itt:effect"], analyses["rpsftm_recensored:effect"]
    assert itt["reason"] == {"controlledTerm": "SPECIFIED IN PROTOCOL"}
    assert rpsftm["purpose"] == {"controlledTerm": "SECONDARY OUTCOME MEASURE"}
    assert terms[rpsftm["reason"]["sponsorTermId"]] == "Asked by a payer"
    assert terms[itt["purpose"]["sponsorTermId"]] == "NOT STATED" and "`purpose` of itt" in warnings(run, "ARS")
    assert analyses["tvw:effect"]["analysisSetId"] != itt["analysisSetId"]


def test_a_condition_that_ars_cannot_state_is_given_in_words_with_a_warning(tmp_path):
    plan = small(trial={"population": "A <= B"}, A=[1] * 8, B=[2] * 8) | {"defaults": {"reason": "sap"}}
    done = trialswitch.run(plan, tmp_path, formats="ars")
    event = json.loads((tmp_path / "ars.json").read_text("utf-8"))
    assert set(event["analysisSets"][0]) == {"id", "name", "level", "order"} and "A <= B" in warnings(done, "ARS")
    assert event["analyses"][0]["reason"] == {"controlledTerm": "SPECIFIED IN SAP"}
