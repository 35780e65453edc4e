"""What an assessor gets by default, and what a released plan still gets."""

import html
import json
import re
import shutil
import subprocess

import openpyxl
import pikepdf
import pytest

import trialswitch
from read_back import pages_of
from support import PAIRS, ROOT, crossover, plan_at, refused, stat

RELEASED = ROOT / "tests" / "released" / "0.1.0"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    analyses = (
        {"id": "itt", "method": "itt", "role": "main", "subgroups": "SEX"},
        {"id": "censor", "method": "censor_switchers"},
        {"id": "tvw", "method": "tvw", "variant": "refined"},
    )
    report = {"time_unit": "months", "landmarks": [12], "levels": {"SEX": ["M", "F"]}, "labels": {"SEX": "Gender"}}
    plan = crossover(*analyses, plan_version=2, report=report)
    return trialswitch.run(plan, tmp_path_factory.mktemp("standard"), formats="pdf,xlsx,html")


@pytest.fixture(scope="module")
def pages(run):
    return pages_of(run.folder / "report.pdf")


def test_the_first_page_answers_the_question(run, pages):
    hr, lower, upper = (f"{stat(run, 'itt', name):.3f}" for name in ("hr", "hr_lower", "hr_upper"))
    switched = stat(run, "", "n", "course", "Chemotherapy", "switched")
    for part in ("Estimand", f"hazard ratio is {hr} (95% CI {lower} to {upper}", f"{switched:.0f} of 300", "†"):
        assert part in pages[0]
    assert "Switching is independent of prognosis" in pages[0] and f"{stat(run, 'tvw', 'hr'):.3f}" in pages[0]


def test_it_is_worded_and_numbered_for_an_assessor(pages):
    text = " ".join(pages)
    body = text[: text.rindex("Appendix")]
    assert not re.search(r"`|\[itt\]|ITTFL|variant:", body) and "variant: refined" in text
    assert set(re.findall(r"(?:Table|Figure) (14\.\d)", text)) == {"14.1", "14.2"}
    assert text.index("Gender: M") < text.index("Gender: F")
    assert all("NE: not estimable" in page for page in pages if "NE)" in page)


def test_counts_are_of_the_trial_and_donors_are_counted_apart(run):
    assert stat(run, "tvw", "n", "survival", "Chemotherapy") == 300
    assert 0 < stat(run, "tvw", "donors", "survival", "Chemotherapy") <= 1000
    rows = run.results.query("analysis_id == 'tvw' and variable == 'curve_at_risk' and group == 'Chemotherapy'")
    at_risk, weights = (rows.query(f"stat_name == '{name}'")["stat"] for name in ("at_risk", "weight_at_risk"))
    assert at_risk.iloc[0] == 300 == pytest.approx(weights.iloc[0]) and at_risk.is_monotonic_decreasing


def test_the_pdf_is_linearised_with_whole_fonts(run):
    with pikepdf.open(run.folder / "report.pdf") as pdf:
        assert pdf.is_linearized and pdf.check_linearization()
        fonts = [item for item in pdf.objects if isinstance(item, pikepdf.Dictionary) and "/FontName" in item]
        # A subset of what these pages use would take a few tens of kilobytes.
        assert fonts and all(len(font.FontFile2.read_bytes()) > 150_000 for font in fonts)


def test_sheets_are_named_for_their_content_and_no_cell_has_a_stray_bracket(run):
    workbook = openpyxl.load_workbook(run.folder / "report.xlsx")
    assert {"overview", "baseline", "itt survival", "tvw curves"} <= set(workbook.sheetnames)
    cells = [cell for sheet in workbook.worksheets[:-1] for row in sheet.iter_rows() for cell in row]
    shown = [cell.value if cell.data_type == "s" else cell.number_format for cell in cells if cell.value is not None]
    assert [text for text in shown if text.count("(") != text.count(")")] == []


PROBE = """<script>
const plot = document.querySelector(".explorer [data-values]"), tip = document.querySelector(".tip");
const data = JSON.parse(plot.dataset.values), frame = plot.querySelector("svg").getBoundingClientRect();
const share = (12 - data.limits[0]) / (data.limits[1] - data.limits[0]);
const clientX = frame.left + frame.width * (data.across[0] + share * (data.across[1] - data.across[0]));
const look = () => {
  plot.dispatchEvent(new PointerEvent("pointermove", {clientX, clientY: 100}));
  const lines = [...plot.querySelectorAll('[id*="-series-"]')];
  const drawn = lines.filter((line) => getComputedStyle(line).display != "none");
  return {tip: tip.hidden ? "" : tip.textContent, drawn: drawn.length};
};
const before = look();
document.querySelector(".switches input").click();
const links = [...document.querySelectorAll("nav a")].map((link) => link.hash);
document.body.textContent = JSON.stringify({
  before, after: look(), broken: links.filter((hash) => !document.querySelector(hash)),
  sidebar: getComputedStyle(document.querySelector("nav")).position,
  fetched: performance.getEntriesByType("resource").length,
});
</script></body>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_a_browser_values_follow_the_pointer_and_curves_switch_off(run, tmp_path):
    page = (run.folder / "report.html").read_text("utf-8")
    assert not re.search(r"""(src|href)=["'](?!#|data:)|url\((?!#|["']?data:)|@import""", page)
    (tmp_path / "probe.html").write_text(page.replace("</body>", PROBE), "utf-8")
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--window-size=1400,900", f"--user-data-dir={tmp_path}/p"]
    command = ["chromium", *flags, *offline, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=180).stdout
    seen = json.loads(html.unescape(re.search(r"<body[^>]*>(\{.*\})", dom)[1]))
    rates = [
        f"{stat(run, 'itt', 'estimate', 'landmark', arm, '12'):.3f}  {arm}" for arm in ("Experimental", "Chemotherapy")
    ]
    assert all(rate in seen["before"]["tip"] for rate in rates)
    assert rates[0] not in seen["after"]["tip"] and rates[1] in seen["after"]["tip"]
    assert (seen["before"]["drawn"], seen["after"]["drawn"]) == (4, 3)
    assert (seen["broken"], seen["sidebar"], seen["fetched"]) == ([], "fixed", 0)


def test_a_plan_of_version_1_writes_the_released_file_names(tmp_path):
    trialswitch.run(RELEASED / "plan.yaml", tmp_path, formats="rtf")
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("[rf]*/*")}
    released = set((ROOT / "tests" / "writers" / "file-names-0.1.0.txt").read_text().split())
    assert len(released) > 40 and released <= written


def colours(folder):
    found = re.findall(r"#([0-9a-f]{2})([0-9a-f]{2})([0-9a-f]{2})\b", next(folder.glob("figures/*.svg")).read_text())
    return {"".join(parts) for parts in found if len(set(parts)) > 1}


def test_figures_are_in_colour_or_grey_or_a_style_files(tmp_path):
    (tmp_path / "ours.mplstyle").write_text("axes.prop_cycle: cycler('color', ['112233', '445566'])")
    (tmp_path / "faulty.mplstyle").write_text("lines.widht: 2")
    found = []
    for number, look in enumerate(({}, {"style": "greyscale"}, {"mplstyle": str(tmp_path / "ours.mplstyle")})):
        plan = plan_at(PAIRS, report=look | {"outputs": ["itt.curves"]})
        found.append(colours(trialswitch.run(plan, tmp_path / str(number), only="itt", formats="html").folder))
    assert found == [{"0072b2", "d55e00"}, set(), {"112233", "445566"}]
    plan = plan_at(PAIRS, report={"mplstyle": str(tmp_path / "faulty.mplstyle")})
    assert "lines.widht" in str(refused(trialswitch.check, plan))


def test_a_character_that_no_font_has_is_warned_of(tmp_path):
    plan = plan_at(PAIRS, report={"outputs": [{"name": "itt.survival", "titles": "Title \U0010fff0"}]})
    run = trialswitch.run(plan, tmp_path, only="itt", formats="html")
    assert any("No font on this machine" in finding.message for finding in run.findings)


def test_a_character_that_the_bold_font_lacks_is_still_printed(tmp_path):
    plan = plan_at(PAIRS, report={"outputs": [{"name": "itt.survival", "titles": "a ⊗ ⌘ ℥ ☺ ♀ b", "file": "t"}]})
    trialswitch.run(plan, tmp_path, only="itt", formats="pdf")
    assert "a⊗⌘℥☺♀b" in pages_of(tmp_path / "pdf" / "t.pdf")[0].replace(" ", "")
