"""Finding plugins, surviving bad ones, and the conformance checks."""

import random
import types
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import trialswitch
from support import PAIRS, as_randomised, cli, install_plugin, plan_at, throwaway
from trialswitch.plugin import Effect, Estimate, Options, Rows, hookimpl
from trialswitch.testing import check_estimator

ITT, MINE = {"id": "itt", "method": "itt"}, {"id": "mine", "method": "mine"}


def test_an_object_with_the_hook_is_a_plugin():
    plugin = types.SimpleNamespace(trialswitch_estimator=hookimpl(lambda: throwaway()))
    effects = trialswitch.run(plan_at(PAIRS, analyses=[MINE]), plugins=[plugin]).effects
    assert effects.loc["mine", "hr"] == pytest.approx(0.8)


def _scribble(trial, options, rng):
    trial.time[0] = 1


@pytest.mark.parametrize(
    ("plugin", "reason"),
    [
        (throwaway(lambda *_: 1 / 0), "ZeroDivisionError"),
        (throwaway(lambda *_: exit(3)), "SystemExit"),
        (throwaway(lambda *_: 0.7), "returned float"),
        (throwaway(lambda *arguments: replace(as_randomised(*arguments), log_hr=np.nan)), "not finite"),
        (throwaway(lambda trial, *_: trial.design(["AGE"])), "variables() method of its options omits"),
        (
            throwaway(lambda trial, options, rng: as_randomised(replace(trial, time=-trial.time), options, rng)),
            "negative",
        ),
        (
            throwaway(lambda trial, options, rng: as_randomised(replace(trial, arm=trial.arm * 2), options, rng)),
            "neither 0 nor 1",
        ),
        (throwaway(_scribble), "read-only"),
        (throwaway(api_version=2), "built for plugin API version 2"),
    ],
)
def test_a_faulty_estimator_fails_alone_with_its_reason(plugin, reason):
    run = trialswitch.run(plan_at(PAIRS, analyses=[MINE, ITT]), plugins=[plugin])
    assert reason in run.failures["mine"] and list(run.failures) == ["mine"]
    assert np.isnan(run.effects.loc["mine", "hr"]) and run.effects.loc["itt", "hr"] == pytest.approx(0.8)


def test_two_plugins_with_one_name_are_both_named():
    run = trialswitch.run(plan_at(PAIRS, analyses=[ITT]), plugins=[throwaway(name="itt")])
    assert f"from trialswitch {trialswitch.__version__} and the calling script" in run.failures["itt"]


def test_an_installed_plugin_that_fails_to_load_exits_1_while_the_others_finish(tmp_path):
    install_plugin(tmp_path, "broken", "import a_missing_library")
    for name in ("adsl.csv", "adtte.csv", "plan.yaml"):
        (tmp_path / name).write_text((PAIRS.parent / name).read_text().replace("method: rsi", "method: broken"))
    done = cli("run", tmp_path / "plan.yaml", "--out", tmp_path / "out", "--formats", "html", PYTHONPATH=str(tmp_path))
    assert done.returncode == 1 and "a_missing_library" in done.stderr
    assert "a_missing_library" in (tmp_path / "out" / "report.html").read_text("utf-8")
    hr = pd.read_csv(tmp_path / "out" / "results.csv").query("stat_name == 'hr'")
    assert hr["stat"].isna().tolist() == [False, False, False, True, False]
    listing = cli("methods", PYTHONPATH=str(tmp_path))
    assert listing.returncode == 1 and "FAILED TO LOAD" in listing.stdout and "tvw" in listing.stdout


def test_only_selects_before_methods_are_looked_up():
    assert trialswitch.run(plan_at(PAIRS, analyses=[ITT, MINE]), only="itt").ok


class Undocumented(Options):
    knob: float = 1


def _shifted(by):
    def estimate(trial, options, rng):
        own = as_randomised(trial, options, rng)
        shift = by(trial)
        return replace(own, log_hr=own.log_hr + shift, effect=lambda: replace(own.effect(), log_hr=own.log_hr + shift))

    return throwaway(estimate)


def _tamper(trial):
    trial.cutoff.setflags(write=True)
    trial.cutoff[0] += 1
    return 0


def _always(trial, options, rng):
    return Estimate(0.1, [Rows.of(trial)], lambda: Effect.from_se(0.1, 1, 0.05, variance="", interval="", test=""))


@pytest.mark.parametrize(
    ("plugin", "check"),
    [
        (throwaway(assumptions=[]), "metadata"),
        (throwaway(options=Undocumented), "metadata"),
        (_shifted(lambda trial: random.random() / 1e9), "determinism"),
        (_shifted(lambda trial: trial.time[0] / 1e4), "row order"),
        (_shifted(_tamper), "inputs untouched"),
        (throwaway(_always), "failure on degenerate data"),
        (_shifted(lambda trial: pd.Series(0, index=trial.subjects).reindex(["x"]).size), "resampling"),
        (
            throwaway(lambda *arguments: replace(as_randomised(*arguments), diagnostics=lambda review: ["text"])),
            "a complete result",
        ),
    ],
)
def test_each_conformance_check_catches_its_fault_and_no_other(plugin, check):
    with pytest.raises(AssertionError) as caught:
        check_estimator(plugin)
    assert [line.partition(":")[0] for line in str(caught.value).splitlines()] == [check]
