"""A company's shell in every format, the names that it may use, and its mock."""

import re

import openpyxl
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import trialswitch
from read_back import ALL, pages_of, rtf_text, texts
from support import KEY, PAIRS, ROOT, cli, crossover, plan_at, refused, throwaway
from trialswitch.plan.shell import OutputPlan
from trialswitch.plugin import EstimationError
from trialswitch.simulation.example import write_demo

ODD = ["=1+1 {{ 7*7 }}", r"<b>{\rtf \par} {page}"]
ANALYSES = {"id": "itt", "method": "itt", "role": "main"}, {"id": "censor", "method": "censor_switchers"}
SHELL = {
    "header": {"left": ["{sponsor}", "Protocol {study}"], "right": ["Page {page} of {pages}"]},
    "footer": {"left": ["Status: {status}"]},
    "outputs": [
        {"name": "forest", "number": "14.2.9", "file": "f_os", "rows": [{"censor": "Naive"}, "itt"]},
        {
            "name": "censor.survival",
            "number": "14.2.3.1",
            "file": "t_os",
            "titles": ["Our title", ODD[0]],
            "footnotes": [ODD[1]],
            "rows": ["hr", {"median": "Our median"}],
        },
    ],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    plan = crossover(*ANALYSES, plan_version=2, report=SHELL)
    plan["study"] |= {"sponsor": "Acme {study}"}
    return trialswitch.run(plan, tmp_path_factory.mktemp("shell"), formats=ALL).folder


def test_the_shell_holds_alike_in_every_format(folder):
    printed = pd.read_csv(folder / "results.csv", dtype=str, keep_default_na=False).set_index(KEY)["stat_fmt"]
    hr, median = printed["censor", "", "effect", "", "hr"], printed["censor", "Chemotherapy", "survival", "", "median"]
    for name, text in texts(folder).items():
        expected = ["Acme {study}", "Protocol XO301", "Status: DRAFT", "Table 14.2.3.1", "Figure 14.2.9", *ODD]
        assert [part for part in expected if part not in text] == [], name
        assert text.rindex(f"CI) {hr}") < text.rindex(f"Our median {median}"), name
        assert "25th percentile" not in text and "Baseline characteristics" not in text, name
        # Ours stay, and the sponsor's follow them.
        assert text.rindex("Cox model") < text.rindex(ODD[1]), name


def test_an_output_with_a_file_stands_alone_and_keeps_its_warning(folder):
    assert sorted(path.name for path in (folder / "pdf").iterdir()) == ["f_os.pdf", "t_os.pdf"]
    assert sorted(path.name for path in (folder / "rtf").iterdir()) == ["f_os.rtf", "t_os.rtf"]
    (page,) = pages_of(folder / "pdf" / "t_os.pdf")
    assert "Page 1 of 1" in page and "Naive †" in pages_of(folder / "pdf" / "f_os.pdf")[0]
    for text in (page, " ".join(rtf_text(folder / "rtf" / "t_os.rtf").split())):
        assert f"{ODD[0]} †" in text and "come after progression" in text and "see Table" not in text
    assert {"f_os", "t_os"} <= set(openpyxl.load_workbook(folder / "report.xlsx").sheetnames)
    assert cli("verify", folder).returncode == 0


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"outputs": ["itt.survivl"]}, "Did you mean 'itt.survival'"),
        ({"outputs": [{"name": "itt.survival", "rows": ["mean"]}]}, "Choose from: events"),
        ({"outputs": [{"name": "itt.curves", "rows": ["hr"]}]}, "remove `rows`"),
        ({"outputs": [{"name": "forest", "file": "../f"}]}, "without a folder"),
        ({"outputs": [{"name": "forest", "file": "a"}, {"name": "overview", "file": "A"}]}, "used twice"),
        ({"header": {"left": "{sponser}"}}, "Did you mean 'sponsor'"),
        ({"shell": "nowhere.yaml"}, "nowhere.yaml"),
    ],
)
def test_a_wrong_shell_is_an_error_at_check(report, message):
    assert message in str(refused(trialswitch.check, crossover(*ANALYSES, report=report)))


@given(st.text(st.sampled_from("a1./\\: *\n\0~"), max_size=6) | st.sampled_from(["CON", "nul.x", "C:a", "a."]))
def test_no_file_name_leaves_its_folder_or_fails_on_windows(name):
    try:
        file = OutputPlan(name="forest", file=name).file
    except ValidationError:
        assert not re.fullmatch("[a1]+", name)
    else:
        assert re.fullmatch(r"[a1]([a1. ]*[a1])?", file)


def test_the_example_shell_gives_a_mock_of_the_demo_with_or_without_its_datasets(tmp_path):
    plan = yaml.safe_load(write_demo(tmp_path).read_text())
    plan["report"] |= {"shell": "shell.yaml", "decimals": {"hr": 4}}
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan))
    (tmp_path / "shell.yaml").write_bytes((ROOT / "examples" / "company-shell.yaml").read_bytes())
    names = trialswitch.outputs(tmp_path / "plan.yaml").set_index("name")
    assert "median" in names.loc["rpsftm.survival", "rows"] and names.loc["forest", "kind"] == "figure"
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    trialswitch.outputs(tmp_path / "plan.yaml", tmp_path / "mock", formats="rtf")
    text = " ".join(rtf_text(tmp_path / "mock" / "rtf" / "t_os_rpsftm.rtf").split())
    # The plan's own key wins over the shell's.
    assert "MOCK" in text and "Example Pharma" in text and re.search(r"x\.xxxx \(x+\.xxxx, x+\.xxxx\)", text)
    assert not re.search(r"\d\.\d", text.partition("(N=")[2].partition("Cox model")[0])


def test_an_output_of_a_failed_analysis_keeps_its_file_and_says_why(tmp_path):
    def fails_on_few(trial, options, rng):
        if len(trial) < 100:
            raise EstimationError("There are too few.")
        return throwaway().estimate(trial, options, rng)

    report = {"outputs": [{"name": "a.survival", "file": "t_a"}]}
    plan = plan_at(PAIRS, analyses=[{"id": "a", "method": "mine"}], report=report)
    trialswitch.run(plan, tmp_path, formats="rtf", plugins=[throwaway(fails_on_few)])
    assert "There are too few." in rtf_text(tmp_path / "rtf" / "t_a.rtf")
