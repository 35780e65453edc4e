import numpy as np
import pandas as pd
import pytest

import trialswitch
from support import CROSSOVER, crossover, in_r, needs_r, refused, stat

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
        ({"days": -1}, {}, "[patients, days] days is missing or negative"),
        ({"switch_day": 9999}, {"method": "censor_switchers", "switch": "switch_day"}, "[patients, switch_day]"),
        ({"sex": None}, {"strata": "sex"}, 'set `missing="exclude"`'),
        ({"arm": "Third"}, {}, "Say which arm is `experimental`"),
        ({}, {"control": "Chemo"}, "arm has 'Chemotherapy', 'Experimental'"),
        ({}, {"control": None}, "Say which arm is the `control`"),
        ({}, {"time": "day"}, "Did you mean 'days'?"),
        ({}, {"strata": ["sx"]}, "Did you mean sex?"),
        ({}, {"bootstap": 10}, "Did you mean 'bootstrap'?"),
        ({}, {"method": "rpsftm", "switch": "switch_day"}, "the argument `cutoff`. Give it, or set `recensor=False`"),
    ],
)
def test_messages_use_the_callers_names(patients, values, arguments, message):
    patients = patients.astype(object)
    for name, value in values.items():
        patients.loc[7, name] = value
    text = str(refused(trialswitch.estimate, patients, **{"method": "itt"} | NAMES | arguments))
    assert message in text and not any(word in text for word in ("AVAL", "CNSR", "ADSL", "adsl", "USUBJID", "the plan"))


def test_a_method_that_gives_no_number_raises(patients):
    with pytest.raises(trialswitch.EstimationError, match="no events"):
        trialswitch.estimate(patients.assign(died=patients["arm"] == "Chemotherapy"), "itt", **NAMES)
