"""The numbers and users' text, read back from each format."""

import http.server
import json
import re
import threading

import openpyxl
import pandas as pd
import pypdf
import pytest

import trialswitch
from read_back import ALL, Page, texts
from support import KEY, PAIRS, as_randomised, cli, crossover, plan_at, refused, throwaway
from trialswitch.plugin import DiagnosticPlot, DiagnosticTable, Measure, Series, Value

LABELS = ["=1+1", "#N/A", "{{ 7*7 }}", r"{\rtf \par}", "µ ≥ ψ", r"$x^$ _x0041_", "</style>&amp;<b>"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    analyses = {"id": "rpsftm", "method": "rpsftm"}, {"id": "ec", "method": "ec_treated", "subgroups": "SEX"}
    plan = crossover(*analyses, report={"time_unit": "months", "landmarks": [12]})
    plan["study"] |= {"sponsor": "Acme", "status": "final"}
    return trialswitch.run(plan, tmp_path_factory.mktemp("run"), formats=ALL).folder


def test_every_format_shows_the_numbers_of_results_csv(folder):
    printed = pd.read_csv(folder / "results.csv", dtype=str, keep_default_na=False).set_index(KEY)["stat_fmt"]

    def line(pattern, analysis, variable, *names, group="", level=""):
        return pattern.format(*(printed[analysis, group, variable, level, name] for name in names))

    expected = [
        line("{} ({}, {})", "rpsftm", "effect", "psi", "psi_lower", "psi_upper"),
        line("{} ({})", "", "baseline:SLDBL", "mean", "sd", group="(external)"),
    ]
    expected.append(
        line(
            "SLDBL {} {} {} {} {}",
            "ec",
            "balance",
            "target_mean",
            "pool_mean",
            "weighted_mean",
            "before",
            "after",
            level="SLDBL",
        )
    )
    expected.append(
        line("F {} {} ({}, {})", "ec", "subgroup", "n", "hr", "hr_lower", "hr_upper", group="SEX", level="F")
    )
    for analysis in ("rpsftm", "ec"):
        expected.append(
            line("{} ({}, {}) {} {} {}", analysis, "effect", "hr", "hr_lower", "hr_upper", "log_hr", "se", "p_value")
        )
        for variable, level, names in (
            ("survival", "", ("median", "median_lower", "median_upper")),
            ("landmark", "12", ("estimate", "lower", "upper")),
        ):
            expected.append(
                " ".join(
                    line("{} ({}, {})", analysis, variable, *names, group=arm, level=level)
                    for arm in ("Chemotherapy", "Experimental")
                )
            )
    for name, text in texts(folder).items():
        # In the workbook each limit has a cell, and no bracket.
        own = [re.sub(r"\((\S+), (\S+)\)", r"\1 to \2", part) for part in expected] if name == "xlsx" else expected
        assert [part for part in own if part not in text] == [], name


def test_the_workbook_has_every_result_at_full_precision_a_linked_index_and_frozen_heads(folder):
    results, listed = pd.read_csv(folder / "results.csv"), pd.read_excel(folder / "report.xlsx", "Results")
    pd.testing.assert_series_equal(listed["stat"], results["stat"], rtol=1e-14)
    workbook = openpyxl.load_workbook(folder / "report.xlsx")
    links = [cell.hyperlink.location for cell in workbook["Index"]["A"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in workbook.sheetnames[1:]]
    # A frozen methods paragraph would fill the screen.
    tables = [sheet for sheet in workbook if sheet.title.startswith("Table")]
    assert all(bool(sheet.freeze_panes) != ("Methods" in sheet["A2"].value) for sheet in tables)
    assert "analysis" in [cell.value for cell in workbook["Audit log"]["E"]]


def test_the_pdf_has_its_margins_fonts_bookmarks_and_no_raster_image(folder):
    reader, fingerprint = (
        pypdf.PdfReader(folder / "report.pdf"),
        json.loads((folder / "manifest.json").read_text())["fingerprint"],
    )
    assert reader.page_mode == "/UseOutlines" and "Comparison of the analyses" in [
        item.title for item in reader.outline if not isinstance(item, list)
    ]
    for number, page in enumerate(reader.pages, 1):
        sizes = set()

        def visit(text, matrix, text_matrix, font, size, sizes=sizes):
            a, b, *_ = pypdf.mult(text_matrix, matrix)
            if text.strip():
                sizes.add(round(size * (a * a + b * b) ** 0.5, 1))
                assert "STIXGeneral" in font["/BaseFont"]

        text = page.extract_text(visitor_text=visit)
        assert all(
            part in text
            for part in ("Acme", "XO301", "FINAL", "2024-06-13", fingerprint, f"Page {number} of {len(reader.pages)}")
        )
        assert min(sizes) >= 9 and max(sizes) <= 12 and not page.images
        titled = re.search(r"(Table|Figure) 14\.", text) and "Population: ITTFL = Y" in text
        assert number <= 3 or titled or re.search(r"Table 14[.\d]+ \(continued\)", text)


@pytest.fixture
def server():
    """A server on loopback that records what it is asked for."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{own.server_port}", requests
        own.shutdown()


def test_labels_come_out_as_typed_everywhere_and_nothing_is_fetched(tmp_path, server):
    address, requests = server
    image = f"<img src={address}/a>"

    def with_diagnostics(*arguments):
        estimate = as_randomised(*arguments)
        table = DiagnosticTable(
            "own", "Own table", "Label", LABELS, [Measure("n", "Number", range(7), "count")], dots=["n"]
        )
        plot = DiagnosticPlot("line", "Own plot", LABELS[2], LABELS[5], [Series(f"_{image}", [0, 1], [0, 1])])
        estimate.diagnostics = lambda review: [table, plot, Value("v", "bell \x07", 1)]
        return estimate

    plan = plan_at(PAIRS, analyses=[{"id": "a", "method": "mine", "label": image}])
    plan["study"] |= {"sponsor": LABELS[6], "title": LABELS[3]}
    plan["trial"]["adsl"] = plan["trial"]["adsl"].replace({"Control": LABELS[0], "Experimental": LABELS[4]})
    plan["trial"]["arms"] |= {"control": LABELS[0], "experimental": LABELS[4]}
    run = trialswitch.run(plan, tmp_path, formats=ALL, plugins=[throwaway(with_diagnostics)])
    for name, text in texts(tmp_path).items():
        assert [
            label for label in (*LABELS, image, r"bell \x07", "no reference evidence") if label not in text
        ] == [], name
    cells = [
        cell for sheet in openpyxl.load_workbook(tmp_path / "report.xlsx") for row in sheet.iter_rows() for cell in row
    ]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert not {"img", "b", "link"} & Page(tmp_path / "report.html").tags and requests == []
    assert (tmp_path / "report.html").read_text("utf-8").count("<script") == 1
    assert LABELS[0] in set(pd.read_csv(tmp_path / "results.csv")["group"]) and "W08" in [f.rule for f in run.findings]


def test_the_plan_sets_titles_numbers_decimals_and_paper_and_a_sponsor_overrides_templates(tmp_path, server):
    address, requests = server
    (tmp_path / "ours").mkdir()
    (tmp_path / "secret.txt").write_text("secret")
    cover = (
        f'<img src="{address}/logo"><link rel="attachment" href="{(tmp_path / "secret.txt").as_uri()}">Our own cover'
    )
    (tmp_path / "ours" / "cover.html").write_text(cover + '{% include "default/cover.html" %}')
    report = {
        "templates": tmp_path / "ours",
        "paper": "A4",
        "decimals": {"hr": 1},
        "titles": {"overview": "Key results", "overveiw": "x"},
    }
    report["numbering"] = {"prefix": "9.10", "numbers": {"overview": "7"}}
    trialswitch.run(plan_at(PAIRS, report=report), tmp_path / "out", only="itt", formats="pdf")
    reader = pypdf.PdfReader(tmp_path / "out" / "report.pdf")
    text = " ".join(" ".join(page.extract_text() for page in reader.pages).split())
    for part in (
        "Our own cover",
        "PAIRS: Matched pairs solved by algebra",
        "Table 7 Key results",
        "Table 9.10.2.1",
        "0.8 (0.2, 3.0)",
        "Did you mean 'overview'?",
    ):
        assert part in text
    assert round(reader.pages[0].mediabox.width) == 842 and requests == [] and not reader.attachments


def test_a_faulty_template_or_format_is_refused_before_anything_is_computed(tmp_path):
    (tmp_path / "table.html").write_text("\n{% for %}")
    assert refused(trialswitch.check, plan_at(PAIRS, report={"templates": tmp_path})).findings[0].line == 2
    assert "Did you mean 'xlsx'" in str(refused(trialswitch.run, PAIRS, tmp_path / "out", formats="xls"))


def test_with_source_date_epoch_two_runs_give_the_same_pdf_and_word_bytes(tmp_path):
    for seed in "01":
        arguments = "run", PAIRS, "--out", tmp_path / seed, "--only", "itt", "--formats", "pdf,docx"
        assert cli(*arguments, SOURCE_DATE_EPOCH="1700000000", PYTHONHASHSEED=seed).returncode == 0
    for name in ("report.pdf", "report.docx"):
        assert (tmp_path / "0" / name).read_bytes() == (tmp_path / "1" / name).read_bytes()


def test_results_display_in_a_notebook():
    assert "0.800 (0.215, 2.979)" in trialswitch.run(PAIRS)._repr_html_()
