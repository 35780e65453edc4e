"""The manual's examples run, its links lead somewhere, and its reference pages are current."""

import doctest
import importlib
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from support import ROOT
from trialswitch.plan.report import ReportPlan

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
WRITTEN = [page for page in PAGES if page.parent.name != "reference"]


def blocks(page):
    """Each block's language and text, with the output that a `text` block straight after it quotes."""
    return re.findall(r"(?ms)^```(sh|python|yaml)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", page.read_text("utf-8"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in WRITTEN if blocks(page)], ids=name_of)
def test_the_examples_run_and_give_the_output_quoted(page, tmp_path):
    """`sh` and `python` blocks are run. A `yaml` block is saved under the name in its first line, if it has one."""
    if "Rscript" in page.read_text("utf-8") and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text, output in blocks(page):
        if language != "yaml":
            program = ["bash", "-e"] if language == "sh" else [sys.executable]
            (tmp_path / "example").write_text(text)
            done = subprocess.run([*program, "example"], cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stdout + done.stderr
            quoted = [line.strip() for line in output.splitlines() if line.strip() != "..."]
            assert [line for line in quoted if line not in done.stdout + done.stderr] == [], done.stdout + done.stderr
        elif named := re.match(r"# (\S+\.yaml)\n", text):
            (tmp_path / named[1]).write_text(text)
        elif "report" in (keys := yaml.safe_load(text)):
            ReportPlan.model_validate(keys["report"])
    for analysis, quoted in re.findall(r"(?m)^\| `(\w+)` \| (\d\.\d{3} \(.*?\)) \|", page.read_text("utf-8")):
        rows = pd.read_csv(tmp_path / "run" / "results.csv", dtype=str).query("variable == 'effect'")
        printed = rows[rows["analysis_id"] == analysis].set_index("stat_name")["stat_fmt"]
        assert quoted == "{hr} ({hr_lower}, {hr_upper})".format(**printed)


@pytest.mark.filterwarnings("ignore::trialswitch.TrialswitchWarning")
def test_the_notebook_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = DOCS / "tutorials" / "notebook.md"
    failed, attempted = doctest.testfile(str(page), module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert attempted > 20 and not failed
    assert {path.name for path in tmp_path.glob("*.png")} == set(
        re.findall(r"\]\((\S+\.png)\)", page.read_text("utf-8"))
    )


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8")) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]


def test_the_reference_pages_are_current():
    generate = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    stale = [
        name for name, text in generate["pages"]().items() if (generate["FOLDER"] / name).read_text("utf-8") != text
    ]
    assert not stale, "Run `make docs`."


@pytest.mark.parametrize(
    "release", sorted((ROOT / "tests" / "released").glob("*/api.json")), ids=lambda path: path.parent.name
)
def test_every_released_name_is_still_public(release):
    for name, released in json.loads(release.read_text()).items():
        module = importlib.import_module(name)
        assert set(released) <= set(module.__all__) and all(hasattr(module, own) for own in module.__all__)
