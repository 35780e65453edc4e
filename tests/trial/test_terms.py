"""Model terms: their grammar, their columns, and where they are allowed."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

import trialswitch
from support import apply, crossover, diagnostic, frame_of, in_r, needs_r, refused, small_plan, stat, world
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.estimator.options import Options
from trialswitch.plan.fields import Terms
from trialswitch.plan.terms import label_term, standard_term
from trialswitch.plugin import EstimationError, Rows, Trial, Variable, cox_estimate
from trialswitch.trial.covariates import Covariates, History

read = TypeAdapter(Terms).validate_python


def four():
    """S0 progresses on day 10, S1 never does, S2 switches on day 30 first, and S3 progresses on day 40."""
    history = History(np.array([0, 2, 3, 4, 5]), np.r_[-np.inf, 20, [-np.inf] * 3], np.array([1.0, 8, 2, 4, 0]))
    variables = [
        Variable("A", "", np.array([1.0, 2, 3, 4])),
        Variable("G", "", np.array([0.0, 1, 1, 0]), ("F", "M")),
        Variable("L", "", np.array([1.0, 2, 4, 0]), history=history),
    ]
    return Trial(
        time=np.full(4, 100.0),
        event=np.ones(4, bool),
        progression=np.array([10, np.nan, 30, 40]),
        progression_censored=np.array([np.nan, np.nan, 30, np.nan]),
        row=np.arange(4),
        covariates=Covariates(["S0", "S1", "S2", "S3"], {own.name: own for own in variables}),
        from_progression=False,
        arm=np.zeros(4, np.int64),
        switch=np.array([np.nan, np.nan, 30, 40]),
        cutoff=np.full(4, 100.0),
        exposure_end=np.full(4, np.nan),
        arm_names=("C", "E"),
    )


def columns(*terms, **where):
    design = four().design(read(terms), **where)
    return dict(zip(design.names, design.matrix.T.tolist(), strict=True))


def test_a_spline_survives_a_yaml_flow_list():
    typed = yaml.safe_load("[spline(AGE, 3), SEX, Spline( LOG(ldh), df = 3)*sex, spline(BMI, 2), Log(Progression)]")
    assert read(typed) == ("spline(AGE, 3)", "SEX", "spline(log(LDH), 3)*SEX", "spline(BMI, 2)", "log(PROGRESSION)")


@pytest.mark.parametrize(
    "term", ["spline(A)", "spline(A, 0)", "spline(A, 2.5)", "spline(A", "A**2", "log()", "log(A*B)"]
)
def test_a_malformed_term_is_refused(term):
    with pytest.raises(ValueError, match=r"as in|write a product"):
        read([term])


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(["log", "spline", "LOG", "(", ")", "*", ", ", "3", "a", " ", "é", ": "]), max_size=9))
def test_the_standard_form_is_stable_and_can_be_put_into_words(pieces):
    try:
        term = standard_term("".join(pieces))
    except ValueError:
        return
    assert standard_term(term) == term
    assert label_term(term, str)


def test_a_repeated_variable_is_a_power_unless_it_is_categorical():
    assert columns("A*A*G*G") == {
        "A": [1, 2, 3, 4],
        "G: M": [0, 1, 1, 0],
        "A * A": [1, 4, 9, 16],
        "A * G: M": [0, 2, 3, 0],
        "A * A * G: M": [0, 4, 9, 0],
    }


def test_a_stratum_can_also_enter_by_its_logarithm():
    assert list(columns("log(A)", factors=["A"])) == ["A: 2", "A: 3", "A: 4", "log(A)"]


def test_a_longitudinal_variable_is_transformed_as_it_stands_at_each_time():
    found = columns("log(L)*A", "L*L", who=np.array([0, 0, 1]), at=np.array([19.0, 20, 20]))
    assert found["log(L) * A"] == pytest.approx([0, np.log(8), 2 * np.log(2)])
    assert found["L * L"] == [1, 64, 4]
    with pytest.raises(EstimationError, match="L is zero or negative for S3"):
        columns("log(L)")


def test_progressed_starts_on_the_day_of_a_recorded_progression():
    found = columns("progressed*log(progression)", at=np.array([9.0, 99, 30, 40]))
    assert found == {"progressed": [0, 0, 0, 1], "progressed * log(progression)": [0, 0, 0, np.log(40)]}
    owner, day = four().measurement_days(read(["progressed"]), np.arange(4))
    assert (owner.tolist(), day.round(6).tolist()) == ([0, 3], [10, 40])
    assert four().before_progression(read(["A*progression", "progressed", "log(L)"])) == ("A", "log(L)")


@pytest.mark.parametrize("term", ["spline(A, 2)", "spline(progression, 2)", "spline(L, 2)"])
def test_a_resample_keeps_the_knots(term):
    trial, index = four(), np.array([3, 3, 2])
    whole, part = trial.design(read([term])), trial.take(index, None).design(read([term]))
    assert part.names == whole.names
    np.testing.assert_allclose(part.matrix, whole.matrix[index])


def test_a_spline_coefficient_compares_a_knot_with_the_first():
    found = columns("spline(A, 3)")
    assert list(found) == [f"spline(A, 3): {knot} versus 1" for knot in (2, 3, 4)]
    np.testing.assert_allclose(list(found.values()), np.eye(4)[1:], atol=1e-12)


@needs_r
def test_cox_models_with_terms_agree_with_r():
    trial, rng = world(), np.random.default_rng(1)
    values = {"A": rng.lognormal(4, 0.3, len(trial)), "D": rng.normal(22000, 200, len(trial))}
    variables = {name: Variable(name, "", own) for name, own in values.items()}
    variables["G"] = Variable("G", "", rng.integers(0, 3, len(trial)) * 1.0, ("a", "b", "c"))
    trial = replace(trial, covariates=Covariates(trial.subjects, variables), external=None)
    models = {
        "A*A*A": "poly(A, 3)",
        "D*D": "poly(D, 2)",
        "log(A)*G": "log(A) * factor(G)",
        "spline(A, 1)": "A",
        "spline(D, 8)": "ns(D, 8)",
        "spline(log(A), 3)*G": "ns(log(A), 3) * factor(G)",
    }
    script = "\n".join(
        f"f <- coxph(Surv(time, event) ~ arm + {formula}, d); out(m{n} = c(coef(f)[1], sqrt(vcov(f)[1, 1])))"
        for n, formula in enumerate(models.values())
    )
    expected = in_r(script, d=frame_of(trial))
    for n, term in enumerate(models):
        effect = cox_estimate(trial, Rows.of(trial), Options(covariates=[term])).effect()
        assert (effect.log_hr, effect.se) == pytest.approx(expected[f"m{n}"], abs=1e-6), term


def check(analysis, **changes):
    plan = crossover({"id": "a", **analysis}, defaults={})
    plan["trial"] |= changes
    return prepare(*load_document(plan, None)).selections["a"].trial


@pytest.mark.parametrize(
    ("analysis", "rule", "words"),
    [
        ({"method": "itt", "covariates": ["progressed"]}, "E40", "known at randomisation"),
        ({"method": "itt", "strata": ["progression"]}, "E40", "known at randomisation"),
        ({"method": "ec_treated", "balance": ["progression"]}, "E40", "known at randomisation"),
        ({"method": "ipcw", "denominator": ["log(progression)"]}, "E40", "not yet progressed"),
        ({"method": "ipcw", "denominator": ["AGE"], "numerator": ["progression"]}, "E40", "`numerator`"),
        ({"method": "ipcw", "denominator": ["log(progressed)"]}, "E43", "0 or 1"),
        ({"method": "itt", "covariates": ["log(SEX)"]}, "E43", "categorical"),
        ({"method": "ipcw", "denominator": ["spline(ECOG, 9)"]}, "E43", "too few different values"),
        ({"method": "ipcw", "denominator": ["log(ECOG)"]}, "E42", "XO301-"),
        ({"method": "itt", "covariates": ["sqrt(AGE)"]}, "E01", "log(A) or spline(A, df)"),
        ({"method": "itt", "covariates": ["__import__('os').getpid()"]}, "E01", "A model term is written"),
    ],
)
def test_check_refuses_a_term_that_its_model_cannot_have(analysis, rule, words):
    (error,) = (own for own in refused(check, analysis).findings if own.severity == "error")
    assert error.rule == rule
    assert words in str(error)


def test_a_term_of_progression_needs_its_time():
    error = refused(check, {"method": "ipcw", "denominator": ["progressed"]}, progression=None)
    assert "E41" in str(error)


def test_only_a_logarithm_that_the_model_reads_must_exist():
    columns = {"X": [1, 0, 2, -1, 3, 0], "PD": [2, 2, 2, 2, 2, ""], "XO": [3, "", "", "", "", ""]}
    times = {"progression": {"time": "PD"}, "switch": {"time": "XO"}}

    def named(**analysis):
        plan = small_plan([9] * 6, [1] * 6, "CCEECC", {"id": "a", **analysis}, trial=times, **columns)
        return [own.subjects for own in refused(trialswitch.check, plan).findings if own.rule == "E42"]

    assert named(method="itt", covariates=["log(X)"]) == [("S001", "S003", "S005")]
    assert named(method="tse", confounders=["log(X)"], recensor=False) == [("S001",)]


def test_a_variable_of_the_data_wins():
    rng = np.random.default_rng(2)
    x = rng.normal(size=40)
    names = ["X", "progression", "progressed", "log(X)"]
    analyses = [{"id": f"a{n}", "method": "itt", "covariates": [name]} for n, name in enumerate(names)]
    plan = small_plan(rng.exponential(np.exp(x)), [1] * 40, "CE" * 20, *analyses, **dict.fromkeys(names, x))
    run = trialswitch.run(plan)
    assert len({stat(run, own["id"], "log_hr") for own in analyses}) == 1


@needs_r
def test_progressed_in_a_switching_model_agrees_with_r():
    trial = replace(world(), external=None)
    early = trial.switched & (np.arange(len(trial)) % 4 == 0)
    censored = np.where(early, trial.switch, np.nan)
    trial = replace(trial, progression=np.where(early, trial.switch, trial.progression), progression_censored=censored)
    frame = frame_of(trial).assign(pd=trial.recorded_progression, id=np.arange(len(trial)))
    script = """
    d <- subset(d, arm == 0); d$end <- pmin(d$time, d$switch, na.rm = TRUE)
    long <- tmerge(d, d, id = id, xo = event(end, !is.na(switch)), gone = tdc(pd - 1e-3))
    long$late <- ifelse(long$gone == 1, log(long$pd), 0)
    out(beta = coef(coxph(Surv(tstart, tstop, xo) ~ gone + late, long)))"""
    table = diagnostic(apply("ipcw", trial, denominator=["progressed*log(progression)"]), "denominator_model")
    assert list(table.rows)[:2] == ["progressed", "progressed * log(progression)"]
    assert list(table.measures[0].values)[:2] == pytest.approx(in_r(script, d=frame)["beta"], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("SEX: M * log(AGE)", "Sex: M × log(Age)"),
        ("AGE * AGE", "Square of Age"),
        ("AGE*AGE", "Age (linear and quadratic)"),
        ("AGE*SEX", "Age × Sex with the main effects"),
        ("spline(AGE, 3)", "Age (natural cubic spline, 3 df)"),
        ("spline(AGE, 3): 58 versus 31", "Age (spline): 58 versus 31"),
        ("log(PROGRESSION)", "log(Time of progression)"),
        ("CYP: *1/*2", "CYP: *1/*2"),
    ],
)
def test_a_term_is_put_into_words(text, words):
    assert label_term(text, lambda name: {"AGE": "Age", "SEX": "Sex"}.get(name, name)) == words
