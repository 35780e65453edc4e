"""The manual's examples run, its links lead somewhere, and its reference pages are current."""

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

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """`sh` and `python` blocks are run. A `yaml` block is saved under the name in its first line."""
    return re.findall(r"(?ms)^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run_and_give_the_hazard_ratios_quoted(page, tmp_path):
    if "Rscript" in page.read_text("utf-8") and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page):
        if language != "yaml":
            program = ["bash", "-e"] if language == "sh" else [sys.executable]
            (tmp_path / "example").write_text(text)
            done = subprocess.run([*program, "example"], cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stdout + done.stderr
        elif named := re.match(r"# (\S+\.yaml)\n", text):
            (tmp_path / named[1]).write_text(text)
        else:
            ReportPlan.model_validate(yaml.safe_load(text)["report"])
    for analysis, quoted in re.findall(r"(?m)^\| `(\w+)` \| (\d\.\d{3} \(.*?\)) \|", page.read_text("utf-8")):
        rows = pd.read_csv(tmp_path / "run" / "results.csv", dtype=str).query("variable == 'effect'")
        printed = rows[rows["analysis_id"] == analysis].set_index("stat_name")["stat_fmt"]
        assert quoted == "{hr} ({hr_lower}, {hr_upper})".format(**printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8")) if anchor else []
        assert not anchor or anchor in [heading.lower().replace(" ", "-").replace("'", "") for heading in headings]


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
