"""The ADaM-shaped datasets and the ARS reporting event."""

import errno
import json
import math
import shutil
import subprocess
import sys

import jsonschema
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import trialswitch
from support import ROOT, crossover, in_r, refused, small_plan, stat
from trialswitch.datasets.frames import read_frame
from trialswitch.derive.log import Log
from trialswitch.derive.records import Records
from trialswitch.exports import transport
from trialswitch.exports.ars_conditions import as_in_data, where_clause
from trialswitch.plan.conditions import parse_condition
from trialswitch.validation.evidence.qc import dangling_ids

STANDARDS = ROOT.parent / "shared" / "standards"
needs_standards = pytest.mark.skipif(not STANDARDS.is_dir(), reason="CDISC's schemas in ../shared are not here")
POPULATION = "ITTFL = 'Y' and not (AGE > 80 or SEX is missing)"
ANALYSES = [
    {"id": "itt", "method": "itt", "covariates": ["SLDBL", "AGEGR1"], "subgroups": "AGEGR1", "reason": "protocol"},
    {
        "id": "rpsftm_recensored",
        "method": "rpsftm",
        "reason": "Asked by a payer",
        "purpose": "Secondary",
        "vary": {"recensor": [False]},
    },
    {"id": "msm", "method": "msm", "denominator": "ECOG", "interval": 90},
    {"id": "tvw", "method": "tvw", "variant": "refined", "neighbors": 5},
    {"id": "external", "method": "ec_unweighted"},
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


def spelt(clause):
    if own := clause.get("condition"):
        return f"{own['dataset']}.{own['variable']} {own['comparator']} {own['value']}"
    own = clause["compoundExpression"]
    return f"{own['logicalOperator']}({', '.join(map(spelt, own['whereClauses']))})"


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
    assert dangling_ids(event | {"dataSubsets": []}) == ["SUBSET1", "SUBSET3"]


def test_the_results_are_those_of_results_csv_as_strings(run, event):
    names = {group["id"]: group["name"] for own in event["analysisGroupings"] for group in own.get("groups", ())}
    factors, found = {own["id"]: own["name"] for own in event["analysisGroupings"]}, {}
    for analysis in event["analyses"]:
        analysis_id, variable = analysis["id"].split(":")[:2]
        for result in analysis["results"]:
            first, last = result["resultGroups"][0], result["resultGroups"][-1]
            group = factors[last["groupingId"]] if variable == "subgroup" else names.get(first.get("groupId"), "")
            group = "Chemotherapy" if group == "External controls" else group
            key = analysis_id, group, variable, last.get("groupValue", ""), result["operationId"].rpartition(":")[2]
            found[key] = result["rawValue"], result["formattedValue"]
    rows = pd.read_csv(run.folder / "results.csv", dtype=str, keep_default_na=False)
    exported = "effect survival landmark rmst proportional_hazards subgroup outcome_model sensitivity"
    rows = rows[rows["variable"].isin(exported.split())]
    assert len(found) == len(rows) and {"outcome_model", "sensitivity"} <= set(rows["variable"])
    for row in rows.itertuples():
        raw, formatted = found[row.analysis_id, row.group, row.variable, row.level, row.stat_name]
        assert formatted == row.stat_fmt and float(raw or "inf") == float(row.stat or "inf")


def test_conditions_reasons_and_purposes_are_the_plans(run, event):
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
    assert set(event["analysisSets"][0]) == {"id", "name", "level", "order"} and "A ≤ B" in warnings(done, "ARS")
    assert event["analyses"][0]["reason"] == {"controlledTerm": "SPECIFIED IN SAP"}


def test_external_controls_have_their_own_study_and_group(run, event):
    plan, frame = crossover(), trialswitch.read_dataset(run.folder / "adam" / "adttesw.xpt")
    studies = pd.concat([plan[side]["adsl"] for side in ("trial", "external")]).set_index("USUBJID")["STUDYID"]
    assert frame["STUDYID"].tolist() == studies[frame["USUBJID"]].tolist() and frame["STUDYID"].nunique() == 2
    assert set(frame.query("COHORT == 'EXTERNAL'")["TRTDESC"]) == {"External controls"}
    assert all(own.count("(months)") == 1 and "days" not in own.lower() for own in frame["PARAM"].unique())
    parts = {own["id"]: own for key in ("analyses", "analysisSets", "analysisGroupings") for own in event[key]}
    analysis = parts["external:survival:arm"]
    control, _ = parts[analysis["orderedGroupings"][0]["groupingId"]]["groups"]
    assert (control["name"], spelt(control)) == ("External controls", "NOT(EXT_ADSL.USUBJID EQ [''])")
    count = next(own for own in analysis["results"] if own["operationId"].endswith(":n"))
    assert (count["resultGroups"][0]["groupId"], int(count["rawValue"])) == (
        control["id"],
        len(plan["external"]["adsl"]),
    )
    trial = parts[analysis["analysisSetId"]]["compoundExpression"]["whereClauses"][0]["subClauseId"]
    assert spelt(parts[trial]).endswith("ADSL.TRT01P EQ ['Experimental'])")


def test_the_datasets_keep_adsls_values_and_types_and_one_name_for_each_arm_code(tmp_path):
    columns = {"STUDYID": "S1", "AGE": [50, 70] * 6, "CODE": [1, 1, 3] * 4, "KG": [5, 1, 2, 7, 3, 4] * 2}
    whole = {"id": "a", "method": "itt", "strata": "GROUP", "covariates": ["CODE", "log(KG)"]}
    keys = {"derive": {"GROUP": {"young": "AGE < 65", "old": "AGE >= 65"}}, "categorical": "CODE", "subject": "SUBJID"}
    keys["arms"] = {"variable": "TRT01P", "control": "C", "experimental": ["E", "F"]}
    times, high = [3, 5, 8, 9, 4, 6, 7, 11, 2, 10, 12, 1], {"id": "b", "method": "itt", "estimand": "high"}
    plan = small_plan(times, [1] * 12, "CCCCEEEEFFFF", whole, high, trial=keys, **columns)
    plan["estimands"] = {"high": {"arms": keys["arms"] | {"experimental": "F"}}}
    for name in ("adsl", "adtte"):
        plan["trial"][name] = plan["trial"][name].rename(columns={"USUBJID": "SUBJID"})
    done = trialswitch.run(plan, tmp_path, formats="adam,trace")
    frame = trialswitch.read_dataset(tmp_path / "adam" / "adttesw.xpt")
    assert set(zip(frame["TRTPN"], frame["TRTP"], strict=True)) == {(0, "C"), (1, "Experimental")}
    assert set(frame["TRTDESC"]) == {"C", "E + F", "F"} and "TRTDESC" in warnings(done, "ADAM")
    first = frame.query("ANLID == 'a'")
    assert set(frame["STUDYID"]) == {"S1"} and first["USUBJID"].tolist() == plan["trial"]["adsl"]["SUBJID"].tolist()
    assert first["CODE"].tolist() == columns["CODE"] and first["GROUP"].tolist() == ["young", "old"] * 6
    sheets = pd.read_excel(tmp_path / "adam" / "variables.xlsx", sheet_name=None)
    origins = sheets["Variables"].set_index("Variable")["Origin"]
    assert (
        origins[["STUDYID", "CODE", "KG"]].eq("Predecessor").all() and origins[["USUBJID", "GROUP"]].eq("Derived").all()
    )
    assert "CODE, log(KG)" in (model := sheets["Parameters"]["Model"][0]) and "categorical: CODE" in model
    assert "SUBJID=S000" in (tmp_path / "trace" / "sources.csv").read_text()


@pytest.mark.parametrize(
    ("population", "stated"),
    [
        ('FLAG = "y"', "ADSL.FLAG EQ ['Y']"),
        ('CITY ne "rome"', "NOT(ADSL.CITY IN ['ROME', 'Rome'])"),
        ('CITY like "O%"', "ADSL.CITY IN ['Oslo', 'Oxford']"),
        ('CITY < "p"', "ADSL.CITY IN ['', 'Oslo', 'Oxford']"),
        ("AGE < 65", "AND(ADSL.AGE LT ['65'], NOT(ADSL.AGE EQ ['']))"),
        ("AGE ne 70", "NOT(OR(ADSL.AGE EQ ['70'], ADSL.AGE EQ ['']))"),
    ],
)
def test_a_condition_has_the_datas_own_values_and_selects_the_same_in_sas(population, stated):
    table = {"USUBJID": list("abcde"), "FLAG": "Y", "AGE": [50, 70, None, 60, 40]}
    table["CITY"] = ["Rome", "ROME", None, "Oslo", "Oxford"]
    records = Records.whole(read_frame(pd.DataFrame(table), "adsl"), Log())
    clause = as_in_data(parse_condition(population).clause, records)
    assert spelt(where_clause(clause, lambda name: ("ADSL", name))) == stated


def test_the_arms_and_the_parameter_are_spelt_as_in_the_data(tmp_path):
    plan = small(trial={"arms": {"variable": "TRT01P", "control": "c", "experimental": "e"}})
    plan["trial"]["adtte"]["PARAMCD"] = "Os"
    trialswitch.run(plan, tmp_path, formats="ars")
    event = json.loads((tmp_path / "ars.json").read_text("utf-8"))
    stated = [*event["analysisSets"], *event["dataSubsets"], event["analysisGroupings"][0]["groups"][0]]
    assert list(map(spelt, stated)) == ["ADSL.TRT01P IN ['C', 'E']", "ADTTE.PARAMCD EQ ['Os']", "ADSL.TRT01P EQ ['C']"]


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on a file's size is Linux's")
@pytest.mark.parametrize("size", [0, 80, 500, 1040, 5000, 12000, 12079])
def test_a_transport_file_that_the_disk_cuts_short_is_an_error(size, tmp_path):
    import resource

    frame, before = pd.DataFrame({"A": [1.5] * 1001, "B": "xyz"}), resource.getrlimit(resource.RLIMIT_FSIZE)
    items = [transport.Item(name, name, kind, "Derived", "") for name, kind in (("A", "double"), ("B", "string"))]
    with pytest.raises(OSError, match="too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            transport.write_transport(tmp_path / "a.xpt", "A", items, frame)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.skipif(sys.platform != "linux", reason="/dev/full is Linux's")
def test_a_full_disk_under_a_transport_file_gives_the_usual_refusal(tmp_path, monkeypatch):
    write = transport.write_transport

    def to_a_full_disk(path, *arguments):
        path.symlink_to("/dev/full")
        write(path, *arguments)

    monkeypatch.setattr(transport, "write_transport", to_a_full_disk)
    error = refused(trialswitch.run, small(), tmp_path / "run", formats="adam")
    assert error.__cause__.errno == errno.ENOSPC and not (tmp_path / "run" / "adam").exists()


def test_each_switch_source_is_traced_and_the_earliest_is_exported(tmp_path):
    sources = [{"time": "XODY"}, {"time": "NEXTDY", "therapy": "NEXT"}]
    columns = {"XODY": [2, 4, *[None] * 6], "NEXTDY": [None, 1, *[None] * 6], "NEXT": [None, "Drug B", *[None] * 6]}
    plan = small({"id": "censor", "method": "censor_switchers"}, trial={"switch": sources}, **columns)
    trialswitch.run(plan, tmp_path, formats="adam,ars,trace")
    frame = trialswitch.read_dataset(tmp_path / "adam" / "adttesw.xpt")
    assert frame[["AVAL", "CNSR"]][:3].values.tolist() == [[2, 1], [1, 1], [8, 0]]
    traced = pd.read_csv(tmp_path / "trace" / "sources.csv").query("USUBJID == 'S001'").set_index("item")["values"]
    assert (traced["switch.1"], traced["switch.2"]) == ("XODY=4", "NEXTDY=1; NEXT=Drug B")
    assert dangling_ids(json.loads((tmp_path / "ars.json").read_text("utf-8"))) == []
