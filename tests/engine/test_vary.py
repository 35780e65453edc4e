"""A variation is the same analysis typed by hand."""

import numpy as np
import pytest

import trialswitch
from support import crossover, refused, report_of, rows_of, stat, throwaway
from trialswitch import parallel
from trialswitch.plugin import Options, Rows, cox_estimate

PARENTS = {
    "tse": {"method": "tse", "confounders": ["SLDBL"], "bootstrap": 20},
    "ipcw": {"method": "ipcw", "denominator": ["SLDBL"], "variant": "refined"},
    "wkmi": {"method": "wkmi", "balance": ["SEX", "SLDBL"], "imputations": 4},
    "itt": {"method": "itt", "extrapolate": {"horizon": 200, "distributions": ["weibull"]}},
}
CHANGES = [
    ("tse", "recensor", False, "recensor: false", {"recensor": False}),
    ("tse", "distribution", "lognormal", "distribution: lognormal", {"distribution": "lognormal"}),
    ("tse", "confounders", ["AGE", "SLDBL"], "confounders: [AGE, SLDBL]", {"confounders": ["AGE", "SLDBL"]}),
    # The defaults of the variant follow the change, as they would in a plan.
    ("ipcw", "variant", "published", "variant: published", {"variant": "published"}),
    ("ipcw", "truncate", 0.95, "truncate: 0.95", {"truncate": 0.95}),
    ("wkmi", "variant", "refined", "variant: refined", {"variant": "refined"}),
    (
        "itt",
        "extrapolate.discount",
        0.05,
        "extrapolate.discount: 0.05",
        {"extrapolate": {"horizon": 200, "distributions": ["weibull"], "discount": 0.05}},
    ),
]


@pytest.fixture(scope="module")
def run():
    parents = [{"id": name, **options, "vary": {}} for name, options in PARENTS.items()]
    for name, option, value, *_ in CHANGES:
        parents[list(PARENTS).index(name)]["vary"][option] = [value]
    typed = [{"id": f"typed{n}", **PARENTS[own[0]], **own[4], "seed": own[0]} for n, own in enumerate(CHANGES)]
    return trialswitch.run(crossover(*parents, *typed))


@pytest.mark.parametrize("number", range(len(CHANGES)))
def test_a_variation_equals_the_analysis_typed_by_hand(run, number):
    (parent, _, _, level, _), typed = CHANGES[number], f"typed{number}"
    pairs = [((name, ""), (name, "effect", "")) for name in ("hr", "hr_lower", "hr_upper", "p_value")]
    pairs += [
        (("rmst", "Chemotherapy"), ("estimate", "rmst", "Chemotherapy")),
        (("rmst_difference", ""), ("difference", "rmst", "")),
    ]
    pairs += {
        "tse": [
            (("psi", ""), ("psi", "effect", "")),
            *(((n, ""), (n, "first_stage", "Chemotherapy")) for n in ("aic", "bic")),
        ],
        "ipcw": [((name, ""), (name, "diagnostic", "Chemotherapy")) for name in ("weight_min", "weight_max")],
        "itt": [(("weibull_discounted_difference", ""), ("discounted_difference", "extrapolation:weibull", ""))],
    }.get(parent, [])
    for (name, group), theirs in pairs:
        assert stat(run, parent, name, "sensitivity", group, level) == pytest.approx(
            stat(run, typed, *theirs), rel=1e-12
        )
    assert parent == "itt" or stat(run, parent, "hr", "sensitivity", "", level) != stat(run, parent, "hr")


def levels(run, analysis):
    rows = run.results.query(f"analysis_id == '{analysis}' and variable == 'sensitivity'")
    return list(dict.fromkeys(rows["level"]))


def test_the_standard_sets_have_what_assessors_ask_for():
    analyses = {
        "rpsftm": ({}, ["recensor: false", "test: cox", "switcher_effect: 0.5"]),
        "ipcw": (
            {"denominator": ["SLDBL", "SEX"], "strata": []},
            ["truncate: 0.99", "model: logistic", "denominator: [spline(SLDBL, 3), SEX]", "variant: refined"],
        ),
        "tse": (
            {"bootstrap": 0},
            ["recensor: false", *(f"distribution: {d}" for d in ("exponential", "lognormal", "loglogistic"))],
        ),
        "tvw": ({"balance": ["SEX", "SLDBL"]}, ["window: band", "penalty: 0.1", "balance: [SEX]", "balance: [SLDBL]"]),
    }
    plan = crossover(*({"id": name, "method": name, "vary": "standard", **own[0]} for name, own in analyses.items()))
    run = trialswitch.run(plan)
    for name, (_, wanted) in analyses.items():
        assert set(wanted) <= set(levels(run, name)), name
    assert not {"test: logrank", "exposure: on_treatment"} & set(levels(run, "rpsftm"))


def test_the_standard_set_leaves_out_what_the_data_do_not_allow():
    analysis = {"id": "a", "method": "rpsftm", "recensor": False, "vary": "standard"}
    plan = crossover(analysis)
    del plan["trial"]["cutoff"]
    found = levels(trialswitch.run(plan), "a")
    assert "test: cox" in found and "recensor: true" not in found


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"recensr": [False]}, "Did you mean 'recensor'"),
        ({"distribution": ["lognormel"]}, "lognormal"),
        ({"covariates": [["NOSUCH"]]}, "NOSUCH"),
        ({"exposure": ["on_treatment"]}, "exposure"),
        ({"recensor": []}, "No value"),
        ("all", "vary: standard"),
    ],
)
def test_a_wrong_option_or_value_is_an_error_at_check(vary, words):
    assert words in str(refused(trialswitch.check, crossover({"id": "a", "method": "rpsftm", "vary": vary})))


def test_a_variation_that_fails_is_ne_with_its_reason_and_one_that_warns_is_marked():
    vary = {"psi_range": [[1, 2]], "switcher_effect": [0.5]}
    analyses = (
        {"id": "a", "method": "rpsftm", "role": "main", "vary": vary},
        {"id": "b", "method": "ipcw", "denominator": "SLDBL", "vary": {"numerator": ["AGE"]}},
    )
    report = report_of(crossover(*analyses, plan_version=2))
    parent, failed, halved = rows_of(report, "a.sensitivity")
    assert parent[0].startswith("As specified") and failed[0].endswith("†") and failed[1].startswith("NE")
    assert "root" in " ".join(next(own for own in report.outputs if own.key == "a.sensitivity").footnotes)
    assert f"gives a hazard ratio of {halved[1][:5]}" in dict(report.facts)["Estimand without switching"]
    assert rows_of(report, "b.sensitivity")[1][0].endswith("†")
    assert any("“Numerator: Age” has a warning" in row[1] for row in rows_of(report, "warnings"))


def test_a_plugin_is_varied_with_its_random_numbers_and_keeps_an_option_named_vary():
    class Jitter(Options):
        spread: float = 0.1

    class Older(Options):
        vary: int = 0

    def estimate(trial, options, rng):
        noise = np.exp(getattr(options, "spread", getattr(options, "vary", 0)) * rng.normal(size=len(trial)))
        return cox_estimate(trial, Rows.of(trial, trial.time * noise), options)

    plugin = throwaway(estimate, options=Jitter)
    varied, typed = {"id": "a", "vary": {"spread": [1]}}, {"id": "b", "spread": 1, "seed": "a"}
    run = trialswitch.run(crossover(*({"method": plugin.name, **own} for own in (varied, typed))), plugins=[plugin])
    assert stat(run, "a", "hr", "sensitivity", "", "spread: 1") == stat(run, "b", "hr")
    older = crossover({"id": "a", "method": plugin.name, "vary": 1})
    assert stat(trialswitch.run(older, plugins=[throwaway(estimate, options=Older)]), "a", "hr") == stat(run, "b", "hr")


def test_workers_give_the_same_numbers_and_progress_is_shown(monkeypatch):
    plan = crossover({"id": "a", "method": "itt", "vary": {"ties": ["breslow"], "strata": [[], ["SEX"]]}})
    alone, shown = trialswitch.run(plan), []
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_SECONDS", 0)
    together = trialswitch.run(plan, jobs=2, progress=lambda *step: shown.append(step))
    assert together.results.equals(alone.results) and ("Sensitivity analyses", 3, 3) in shown
