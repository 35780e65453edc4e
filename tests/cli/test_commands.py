import doctest
import importlib
import os
import pty
import subprocess
import sys

import pytest
import typer

import trialswitch
from support import PAIRS, ROOT, cli, install_plugin
from trialswitch.cli import app


def test_help_lists_every_command_without_loading_a_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "trialswitch", "--help"], capture_output=True, text=True
    )
    for command in ("demo", "init", "check", "run", "methods", "compare", "verify", "validate", "simulate", "study"):
        assert f"\n  {command} " in done.stdout
    # Typer 0.16 itself loads rich.
    of_typer = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", "import typer"], capture_output=True, text=True
    )
    assert not {"numpy", "pydantic", "rich"} & set(done.stderr.split()) - set(of_typer.stderr.split())


def test_methods_describes_one_estimator_from_its_metadata():
    text = cli("methods", "tvw").stdout
    assert all(
        part in text for part in ("window (symmetric)", "balance (required)", "Assumptions:", "arXiv 2606.06441")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.yaml", "--out", "OUT"], "does not exist"),
        (["run", PAIRS, "--out", "OUT", "--only", "ittt"], "Did you mean 'itt'"),
        (["run", PAIRS, "--out", "OUT", "--jobs", "0"], "--jobs"),
        (["run", PAIRS], "--out"),
        (["verify"], "DIR"),
        (["methods", "tvww"], "Did you mean 'tvw'"),
        (["verify", "OUT"], "no finished run"),
        (["simulate", "--out", "OUT", "--set", "rho"], "KEY=VALUE"),
    ],
)
def test_a_users_mistake_exits_2_without_a_traceback(arguments, message, tmp_path):
    done = cli(*(tmp_path / "out" if part == "OUT" else part for part in arguments))
    assert done.returncode == 2 and message in done.stderr and not (tmp_path / "out").exists()


def test_progress_shows_on_a_terminal_and_not_in_a_log(tmp_path):
    command = [sys.executable, "-m", "trialswitch", "run", PAIRS, "--out", tmp_path, "--formats", "none"]
    ours, theirs = pty.openpty()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"Analyses" in os.read(ours, 2**16)
    assert subprocess.run(command, capture_output=True, text=True).stderr == ""


def test_the_example_plugin_is_listed_runs_with_a_bootstrap_and_in_a_study_and_is_validated(tmp_path):
    source = (
        f"import sys; sys.path.append({str(ROOT / 'examples' / 'plugin')!r}); from trialswitch_known_effect import *"
    )
    install_plugin(tmp_path, "known_effect", source)
    plan = trialswitch.simulate(tmp_path / "trial", n=200)
    plan.write_text(plan.read_text() + "  - {id: own, method: known_effect, time_ratio: 1.4, bootstrap: 50}\n")
    script = f"""
import pathlib, trialswitch
from trialswitch.estimator.registry import Registry
from trialswitch.validation.requirements import gather, load_requirements
assert "known_effect" in set(trialswitch.methods()["name"])
assert trialswitch.run({str(plan)!r}, "run", only="own", formats="html").ok
analyses = [dict(id="own", method="known_effect", time_ratio=1 / 0.72)]
definition = dict(study_version=1, replicates=50, analyses=analyses)
(row,) = trialswitch.study(definition, "study", formats="none").summary.itertuples()
assert abs(row.bias) < 4 * row.bias_mcse
(own,) = (r for r in load_requirements(Registry()) if r.estimator == "known_effect")
assert [row.status for row in gather(own, Registry(), pathlib.Path())] == ["pass"] * 9
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "Events before and after recensoring" in page and "bootstrap, 50 resamples" in page


def test_every_option_has_help_and_every_summary_fits_the_list_of_commands():
    for name, command in typer.main.get_command(app).commands.items():
        assert command.get_short_help_str(65) == command.help.split("\n")[0], name
        assert [own.name for own in command.params if not own.help] == [], name


def test_the_examples_in_the_docstrings_of_run_and_check_hold():
    outcome = doctest.testmod(importlib.import_module("trialswitch.engine.run"))
    assert outcome.attempted >= 8 and not outcome.failed
