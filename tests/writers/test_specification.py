"""The report says what was done: options, labels, assumptions, estimands and the checklist."""

import json
import re

import pytest

import trialswitch
from support import ROOT, crossover, report_of, rows_of, throwaway
from trialswitch.engine.prepare import bind, load_document
from trialswitch.estimator.registry import Registry
from trialswitch.messages import Medium
from trialswitch.plugin import Caution, Options, Rows, cox_estimate
from trialswitch.report.labels import label_analyses

ESTIMATORS = Registry().load_all()


@pytest.mark.parametrize("method", ESTIMATORS)
def test_every_option_of_a_built_in_method_has_words_of_its_own(method):
    """That changing each option changes the printed table is a requirement of `validate`, which the tests run."""
    estimator = ESTIMATORS[method]
    worded = estimator.describe(estimator.options.model_validate(dict(estimator.example))).settings
    assert set(estimator.options.model_fields) <= {*worded, *Options.model_fields}


@pytest.fixture(scope="module")
def report():
    analyses = (
        {"id": "itt", "method": "itt", "role": "main"},
        {"id": "a", "method": "rpsftm", "role": "main", "prespecified": True, "rationale": "Because."},
        {"id": "b", "method": "rpsftm", "recensor": False, "switcher_effect": 0.37},
        {"id": "c", "method": "rpsftm", "test": "cox", "psi_range": [-1.5, 1]},
        {"id": "ipcw", "method": "ipcw", "denominator": ["SLDBL"], "vary": {"truncate": [0.99]}},
        {"id": "censor", "method": "censor_switchers"},
    )
    labels = {"time_unit": "months", "labels": {"SLDBL": "Tumour size"}}
    return report_of(crossover(*analyses, plan_version=2, report=labels))


def test_the_table_prints_every_setting_with_the_variables_names(report):
    rows = dict(rows_of(report, "c.specification"))
    assert rows["Search interval for psi"].startswith("-1.5 to 1") and "Cox" in rows["Test for g-estimation"]
    assert "Seed 301" in rows["Random numbers"] and "“c”" in rows["Random numbers"]
    assert "Distribution of that test: Weibull" in rows["Settings without effect here"]
    assert "Tumour size [SLDBL]" in dict(rows_of(report, "ipcw.specification")).values()


def test_siblings_are_labelled_by_how_they_differ(report):
    labels = [row[0] for row in rows_of(report, "overview")]
    assert labels[1].startswith("RPSFTM (main)") and "Cox model test" in labels[3]
    assert labels[2].startswith("RPSFTM without recensoring, switchers' effect 37%")
    assert not re.search(r"analysis \d", " ".join(labels))


def test_no_two_analyses_share_a_label_and_the_one_with_the_default_is_plain():
    lags = [{"lag": 0}, {"lag": 90}, {"lag": 90, "recensor": False}, {"lag": 90, "seed": "x"}]
    plan = crossover(
        *({"id": f"a{n}", "method": "rpsftm", "exposure": "on_treatment", **own} for n, own in enumerate(lags))
    )
    analyses = bind(*load_document(plan, None), (), ()).analyses
    assert list(label_analyses(analyses, "days", Medium().write).values()) == [
        "RPSFTM",
        "RPSFTM, effect lagged by 90 days [a1]",
        "RPSFTM without recensoring, effect lagged by 90 days",
        "RPSFTM, effect lagged by 90 days [a3]",
    ]


def test_assumptions_follow_the_options_and_stand_beside_their_evidence(report):
    common, relative = (dict(rows_of(report, f"{name}.assumptions")) for name in "ab")
    assert "cannot test" in common["Common treatment effect"]
    assert "Common treatment effect" not in relative and "37%" in relative["Known relative effect in switchers"]
    curves = next(own.caption for own in report.outputs if own.key == "a.counterfactual")
    assert curves in common["Randomisation"]
    censored = dict(rows_of(report, "censor.assumptions"))
    assert "Evidence against" in censored["Switching is independent of prognosis"]


def test_psi_stands_with_the_acceleration_factor_and_the_time_ratio(report):
    rows = {row[0].removesuffix(" (95% CI)"): row[-1] for row in rows_of(report, "a.survival")}
    psi, factor, ratio = (
        [float(own) for own in re.findall(r"-?\d+\.\d+", rows[name])]
        for name in ("psi", "Acceleration factor, exp(psi)", "Time ratio, exp(−psi)")
    )
    assert psi[0] < 0 and factor == pytest.approx([2.718281828**own for own in psi], abs=2e-3)
    assert ratio == pytest.approx([1 / factor[0], 1 / factor[2], 1 / factor[1]], abs=5e-3)


def test_the_first_page_has_each_analysis_under_its_own_estimand(report):
    facts = dict(report.facts)
    assert {"Population", "Treatments", "Endpoint", "Intercurrent event"} <= set(facts)
    assert "(ITT)" in facts["Estimand as randomised"] and "RPSFTM" not in facts["Estimand as randomised"]
    assert "RPSFTM, the prespecified main analysis" in facts["Estimand without switching"]
    assert "The 4 other adjusted analyses" in facts["Estimand without switching"]


def test_footnotes_explain_only_what_their_output_has(report):
    notes = " ".join(note for output in (*report.outputs, report.summary) for note in output.footnotes)
    assert not re.search(r"(?i)donor|arrow|external control|imputation", notes)
    shell = {"outputs": [{"name": "itt.survival", "rows": ["events"]}]}
    (table,) = report_of(crossover({"id": "itt", "method": "itt"}, report=shell)).outputs
    assert not re.search(r"Cox|Kaplan|CI", " ".join(table.footnotes))


def test_the_checklist_ends_the_report_and_points_to_an_output_or_a_plan_key(report):
    assert report.outputs[-1].key == "checklist"
    rows, captions = (
        {row[0]: row[-1] for row in rows_of(report, "checklist")},
        {o.key: o.caption for o in report.outputs},
    )
    assert rows["Other truncations of the weights"] == f"{captions['ipcw.sensitivity']}."
    assert (
        "“vary.denominator”" in rows["Other splines and functional forms, with AIC, BIC and the range of the weights"]
    )
    # Analyses that were typed by hand answer an item too.
    assert captions["b.survival"] in rows["Results with and without recensoring"]
    found, lacking = rows["Why the method was chosen"].split("\n")
    assert found == f"{captions['a.assumptions']}." and "IPCW" in lacking and "“rationale”" in lacking


def test_a_plugins_plain_strings_and_own_options_are_printed_as_they_are():
    class Own(Options):
        shrinkage: float = 0.25

    def estimate(trial, options, rng):
        return cox_estimate(trial, Rows.of(trial), options, lambda review: [Caution("SEX is odd. Use `x`.")])

    plugin = throwaway(estimate, options=Own, assumptions=["All is well."])
    plan = crossover({"id": "own", "method": plugin.name}, plan_version=2, report={"labels": {"SEX": "Gender"}})
    report = report_of(plan, plugins=[plugin])
    rows = dict(rows_of(report, "own.assumptions"))
    assert (rows["Assumption"], rows["Warnings"]) == ("All is well.", "SEX is odd. Use `x`.")
    assert dict(rows_of(report, "own.specification"))["Shrinkage"] == "0.25"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_released_outputs_keep_their_numbers(release):
    """The list is what 0.2.0 printed for the plans of both releases."""
    released = json.loads((ROOT / "tests" / "writers" / "numbers-0.2.0.json").read_text())[release]
    captions = {own.key: own.caption for own in report_of(ROOT / "tests" / "released" / release / "plan.yaml").outputs}
    # The table of advice precedes this one whenever a warning gives advice, and the plan's few resamples now draw one.
    released.pop("software" if "advice" in captions else "", None)
    assert len(released) > 25 and {key: captions.get(key) for key in released} == released


def test_a_shell_chooses_renames_and_orders_the_new_outputs_and_rows():
    outputs = [
        {"name": "checklist", "rows": ["rationale"]},
        {"name": "a.specification", "titles": "Ours", "rows": [{"recensor": "Re-censoring"}, "seed"]},
        {"name": "a.sensitivity", "rows": [{"recensor: false": "Uncensored"}, "parent"]},
        {"name": "a.outcome_model", "rows": ["AGE"]},
    ]
    plan = crossover(
        {"id": "a", "method": "rpsftm", "covariates": "AGE", "vary": {"recensor": [False]}}, report={"outputs": outputs}
    )
    trialswitch.check(plan)
    report = report_of(plan)
    firsts = [[row[0] for row in rows_of(report, own["name"])] for own in outputs]
    assert firsts == [
        ["Why the method was chosen"],
        ["Re-censoring", "Random numbers"],
        ["Uncensored", "As specified"],
        ["AGE"],
    ]
