import doctest
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import trialswitch
from support import CROSSOVER, crossover, in_r, needs_r, refused, stat

pytestmark = pytest.mark.filterwarnings("ignore::trialswitch.TrialswitchWarning")

FOREIGN = re.compile(r"AVAL|CNSR|ADSL|adsl|ADTTE|ADY|PARAMCD|USUBJID|\bplan\b|trial\.|SIZE|SEX|_DAY|ECOG|`\w+: ")
NAMES = {"time": "days", "event": "died", "arm": "arm", "control": "Chemotherapy"}


def plain(prefix=""):
    adsl, adtte = (pd.read_csv(CROSSOVER / f"{prefix}{name}.csv") for name in ("adsl", "adtte"))
    both = adsl.merge(adtte.query("PARAMCD == 'OS'"), on="USUBJID", suffixes=("", "_"))
    days = {"pd_day": "PDDT", "switch_day": "TR02SDT", "cutoff_day": "DCUTDT"}
    times = {
        name: (pd.to_datetime(both[own]) - pd.to_datetime(both["STARTDT"])).dt.days + 1
        for name, own in days.items()
        if own in both
    }
    columns = {"days": both["AVAL"], "died": both["CNSR"] == 0, "arm": both.get("TRT01P"), "sex": both["SEX"]}
    return pd.DataFrame(columns | times | {"size": both["SLDBL"]})


@pytest.fixture
def patients():
    return plain()


@needs_r
def test_a_stratified_hazard_ratio_in_months_is_rs(patients):
    patients = patients.assign(days=patients["days"] / 30.4375, arm=(patients["arm"] != "Chemotherapy") * 1)
    fit = trialswitch.estimate(patients, "itt", **NAMES | {"control": 0}, strata=["sex"], time_unit="months")
    expected = in_r("out(hr = summary(coxph(Surv(days, died == 'True') ~ arm + strata(sex), d))$conf.int)", d=patients)
    assert [fit.hr, fit.hr_lower, fit.hr_upper] == pytest.approx(expected["hr"][[0, 2, 3]], rel=1e-7)


def test_it_is_the_plan_that_it_gives_and_keeps_the_callers_index(patients):
    patients = patients.set_axis(np.arange(600) // 2)[::-1]
    before = patients.copy()
    fit = trialswitch.estimate(patients, "rpsftm", **NAMES, switch="switch_day", cutoff="cutoff_day", strata="sex")
    by_adam = trialswitch.run(crossover({"id": "a", "method": "rpsftm"}, defaults={"strata": "SEX"}))
    assert [fit.hr, fit.p_value] == pytest.approx([stat(by_adam, "a", name) for name in ("hr", "p_value")])
    pd.testing.assert_frame_equal(trialswitch.run(fit.plan).results, fit.results)
    pd.testing.assert_frame_equal(patients, before)
    subjects = fit.subjects
    assert subjects.index.equals(patients.index) and subjects["observed_time"].tolist() == patients["days"].tolist()
    # The model's own definition: time after the switch shrinks by exp(psi).
    dead = subjects[subjects["switch"].notna() & (subjects["event"] == 1)]
    after = (dead["time"] - dead["switch"]) / (dead["observed_time"] - dead["switch"])
    assert after.to_numpy() == pytest.approx(np.exp(stat(by_adam, "a", "psi")))
    assert "Chemotherapy, adjusted" in [text.get_text() for text in fit.plot().texts]


def test_external_controls_have_the_same_columns(patients):
    call = {"switch": "switch_day", "progression": "pd_day", "external": plain("ext_"), "balance": ["size"]}
    fit = trialswitch.estimate(patients, "ec_switchers", **NAMES, **call)
    by_adam = trialswitch.run(crossover({"id": "a", "method": "ec_switchers"}, defaults={"balance": "SLDBL"}))
    assert fit.hr == pytest.approx(stat(by_adam, "a", "hr"))


def test_any_column_names_will_do_and_a_notebook_shows_the_warnings_as_text(patients):
    patients = patients.rename(columns={"died": "or", "days": "OS (d)"}).assign(SEX=1, sex=["<i>F", "<i>F.", "M"] * 200)
    fit = trialswitch.estimate(patients, "itt", **NAMES | {"time": "OS (d)", "event": "or"}, strata=["sex"])
    assert "[patients, sex]" in fit.warnings[0] and fit.warnings[0] in repr(fit)
    assert "Hazard ratio" in fit._repr_html_() and "&lt;i&gt;F." in fit._repr_html_() and "<i>" not in fit._repr_html_()


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        ({"died": 2}, {}, "[patients, died] Use 1 for an event and 0 for a censoring, not 2. Subjects (1): 7."),
        ({"died": None}, {}, "[patients, died]"),
        ({"days": -1}, {}, "[patients, days] The time to the event or to censoring is missing or negative"),
        ({"switch_day": 9999}, {"method": "censor_switchers", "switch": "switch_day"}, "[patients, switch_day]"),
        ({"sex": None}, {"strata": "sex"}, 'set `missing="exclude"`'),
        ({"arm": "Third"}, {}, "Say which arm is `experimental`"),
        ({}, {"control": "Chemo"}, "arm has 'Chemotherapy', 'Experimental'"),
        ({}, {"control": None}, "Say which arm is the `control`"),
        ({}, {"time": "day"}, "Did you mean 'days'?"),
        ({}, {"strata": ["sx"]}, "Did you mean sex?"),
        ({}, {"bootstap": 10}, "Did you mean 'bootstrap'?"),
        (
            {},
            {"method": "rpsftm", "switch": "switch_day"},
            "needs `cutoff`. Add it to the call, or set `recensor=False`",
        ),
        ({"switch_day": -5}, {"method": "censor_switchers", "switch": "switch_day"}, "[patients, switch_day]"),
        ({}, {"method": "tse", "switch": "switch_day", "cutoff": "cutoff_day"}, "needs `progression`"),
        ({}, {"method": "rpsftm", "switch": "switch_day", "cutoff": 30}, "cutoff"),
        ({}, {"method": "ipcw", "switch": "switch_day", "denominator": ["sise"]}, "size"),
        ({"size": 0}, {"covariates": ["log(size)"]}, "size"),
        ({"size": "big"}, {"covariates": ["size"]}, "size"),
        ({}, {"subject": "patient"}, "`subject` names 'patient'"),
        ({}, {"id": "sex"}, "`longitudinal=`"),
    ],
)
def test_messages_use_the_callers_names(patients, values, arguments, message):
    patients = patients.astype(object)
    for name, value in values.items():
        patients.loc[7, name] = value
    text = str(refused(trialswitch.estimate, patients, **{"method": "itt"} | NAMES | arguments))
    assert message in text and not FOREIGN.search(text), text


def test_a_method_that_gives_no_number_raises(patients):
    with pytest.raises(trialswitch.EstimationError, match="no events"):
        trialswitch.estimate(patients.assign(died=patients["arm"] == "Chemotherapy"), "itt", **NAMES)


@pytest.fixture
def visits():
    records = pd.read_csv(CROSSOVER / "adqs.csv")
    numbers = {subject: number for number, subject in enumerate(pd.read_csv(CROSSOVER / "adsl.csv")["USUBJID"], 1000)}
    return pd.DataFrame({"patient": records["USUBJID"].map(numbers), "day": records["ADY"], "ecog": records["AVAL"]})


IPCW = {"switch": "switch_day", "progression": "pd_day", "denominator": ["size", "ecog"], "visit_time": "day"}


@pytest.mark.parametrize(("argument", "unit", "days"), [("subject", "days", 1), ("id", "months", 30.4375)])
def test_visits_give_the_result_of_the_same_plan(patients, visits, argument, unit, days):
    patients = patients.assign(patient=np.arange(1000, 1600))
    patients[["days", "pd_day", "switch_day"]] /= days
    call = {argument: "patient", "longitudinal": visits.assign(day=visits["day"] / days, note="x"), "time_unit": unit}
    fit = trialswitch.estimate(patients, "ipcw", **NAMES, **IPCW, **call, strata="sex")
    by_adam = trialswitch.run(
        crossover({"id": "a", "method": "ipcw", "denominator": ["SLDBL", "ECOG"]}, defaults={"strata": "SEX"})
    )
    assert [fit.hr, fit.hr_lower] == pytest.approx([stat(by_adam, "a", name) for name in ("hr", "hr_lower")], rel=1e-9)
    assert trialswitch.run(fit.plan).effects["hr"].item() == fit.hr
    assert set(fit.data["patient"]) == set(patients["patient"]) and {"sex", "start", "stop"} <= set(fit.data)
    assert fit.data["weight"].max() >= stat(by_adam, "a", "weight_max", "diagnostic", "Chemotherapy") * (1 - 1e-9)
    assert ("Chemotherapy", "ecog") in fit.diagnostics["denominator_model"].index
    assert not FOREIGN.search(" ".join(fit.warnings)), fit.warnings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda visits: visits.drop(columns="patient"), "`subject` names 'patient'"),
        (lambda visits: visits.assign(day=visits["day"].mask(visits.index == 0)), "[longitudinal, day]"),
        (lambda visits: pd.concat([visits, visits[:1].assign(ecog=9)]), "same_day"),
        (lambda visits: visits[visits["patient"] % 7 > 0], 'missing="exclude"'),
        (lambda visits: visits.assign(size=1.0), "size"),
        (lambda visits: visits.rename(columns={"ecog": "ps"}), "ecog"),
    ],
)
def test_faulty_visits_are_refused_in_the_callers_terms(patients, visits, change, message):
    call = {"subject": "patient", "longitudinal": change(visits)}
    text = str(
        refused(trialswitch.estimate, patients.assign(patient=np.arange(1000, 1600)), "ipcw", **NAMES, **IPCW, **call)
    )
    assert message in text and not FOREIGN.search(text), text


@pytest.mark.parametrize("method", ["censor_switchers", "rpsftm"])
def test_a_switch_time_of_zero_for_non_switchers_draws_a_python_warning(patients, method):
    patients["switch_day"] = patients["switch_day"].fillna(0)
    with pytest.warns(trialswitch.TrialswitchWarning) as caught, suppress(trialswitch.EstimationError):
        trialswitch.estimate(patients, method, **NAMES, switch="switch_day", cutoff="cutoff_day")
    texts = [str(own.message) for own in caught]
    assert any("switch_day" in text and " 0" in text for text in texts) and caught[0].filename == __file__
    assert not FOREIGN.search(" ".join(texts)), texts


def test_a_fit_gives_its_summary_plots_variations_and_extrapolation(patients):
    more = {"vary": {"recensor": [False]}, "extrapolate": {"horizon": 5000, "distributions": "weibull"}}
    call = NAMES | {"switch": "switch_day", "cutoff": "cutoff_day"}
    fit, other = (trialswitch.estimate(patients, "rpsftm", **call, **own) for own in (more, {"recensor": False}))
    assert fit.summary().loc["time ratio, exp(-psi)", "estimate"] == pytest.approx(np.exp(-fit.psi))
    assert fit.sensitivity["hr"].to_dict() == {"as specified": fit.hr, "recensor: false": other.hr}
    means = fit.extrapolation.loc["weibull"]
    assert means.loc["", "difference"] == pytest.approx(
        means.loc["Experimental", "mean"] - means.loc["Chemotherapy", "mean"]
    )
    assert other.sensitivity.empty and other.extrapolation.empty and "Sensitivity analyses" in fit._repr_html_()
    assert {"curves", "estimating_function", "sensitivity_forest"} <= set(fit.plots)
    for name in fit.plots:
        axes = Figure().subplots()
        assert fit.plot(name, ax=axes) is axes and axes.has_data()
    # The adjusted curve passes through the adjusted median.
    line = fit.plot(ax=Figure().subplots()).lines[1]
    assert (
        line.get_xdata()[np.argmax(np.array(line.get_ydata()) < 0.5)]
        >= fit.summary().loc["median, Chemotherapy", "estimate"]
    )


@pytest.mark.parametrize("name", ["estimate", "run", "check", "compare"])
def test_the_docstrings_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(getattr(trialswitch, name), globs={})
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


def test_the_docstring_lists_every_built_in_method():
    assert [name for name in trialswitch.methods()["name"] if f'``"{name}"``' not in trialswitch.estimate.__doc__] == []
