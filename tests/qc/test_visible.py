"""Whatever a reader can see is compared, in every format; pagination and the run stamp are not."""

import random
import shutil

import pytest

import trialswitch
from printed_outputs import WRITERS, changed, changes_for, table, written
from support import ROOT, libreoffice, needs_libreoffice, refused

SHARED = ROOT.parent / "shared"
PAIRS = sorted((SHARED / "faults" / "pairs").glob("*/*.base*"))
NAMED = {
    "cited-page": "page 47",
    "cut-off-with-time": "30NOV2024",
    "dco": "2023-09-30",
    "figure": "picture differs",
    "heading-spans-other-columns": "spans other columns",
    "hidden-column": "[hidden: Placebo]",
    "folder": "t4.lst",
    "listing-title": "ITT",
    "merged-away": "QC B",
    "number-format": "<0.04",
    "print-header": "ITT",
    "raised-digit": "10^{2}",
    "value-under-other-arm": "Hazard ratio, High",
    **dict.fromkeys(("fixed-width", "text-listing", "word-table"), "[Hazard ratio, Drug]: base 0.72, QC 0.92"),
}


@pytest.mark.parametrize("base", PAIRS, ids=lambda path: path.name)
def test_the_pairs_that_an_earlier_release_got_wrong(base):
    result = trialswitch.compare(base, base.with_name(base.name.replace(".base", ".qc")))
    if base.parent.name == "agree":
        assert result.ok and "group labels that a page repeats" in str(result)
    else:
        assert NAMED[base.name.partition(".")[0]] in "\n".join(map(str, result.differences))


@pytest.mark.parametrize("path", sorted((SHARED / "tables").glob("*")), ids=lambda path: path.name)
def test_other_softwares_tables_agree_with_themselves(path):
    result = trialswitch.compare(path, path)
    assert result.ok and result.values_compared >= 40


@pytest.mark.parametrize("form", WRITERS)
def test_every_visible_change_is_found(form, tmp_path):
    output = table(seed=1, per_page=4, visits=2, picture=1)
    base, draw = written(output, tmp_path / f"base.{form}"), random.Random(form)
    passed = [
        name
        for name in changes_for(form)
        if trialswitch.compare(base, written(changed(output, name, draw), tmp_path / f"qc.{form}")).ok
    ]
    assert passed == []


@pytest.mark.parametrize("form", WRITERS)
def test_other_page_breaks_widths_and_run_stamp_agree_but_hide_no_change(form, tmp_path):
    base = written(table(), tmp_path / f"base.{form}")
    other = table(per_page=7, run="02APR2025 08:01", widths=[14, 12, 16, 15, 17])
    result = trialswitch.compare(base, written(other, tmp_path / f"qc.{form}"))
    assert result.ok and "02APR2025 08:01" in str(result) and "3 pages in base and 2 in QC" in str(result)
    for name in ("value moved", "heading span", "headings swapped", "row repeated"):
        assert not trialswitch.compare(
            base, written(changed(other, name, random.Random(0)), tmp_path / f"qc.{form}")
        ).ok
    other.pages[1].rows[0][0].text = "Week 4"
    assert not trialswitch.compare(base, written(other, tmp_path / f"qc.{form}")).ok


@pytest.mark.parametrize(("one", "other"), [("docx", "rtf"), ("docx", "xlsx"), ("rtf", "xlsx")])
def test_word_rtf_and_sheets_are_compared_with_each_other(one, other, tmp_path):
    base, output = written(table(picture=1), tmp_path / f"base.{one}"), table(per_page=12, picture=1)
    assert trialswitch.compare(base, written(output, tmp_path / f"qc.{other}")).ok
    for name in ("value moved", "heading span", "super", "picture"):
        assert not trialswitch.compare(
            base, written(changed(output, name, random.Random(0)), tmp_path / f"qc.{other}")
        ).ok


@pytest.mark.parametrize(("one", "other", "advice"), [("pdf", "rtf", "another PDF"), ("docx", "lst", "text listing")])
def test_a_pdf_or_listing_is_compared_with_its_own_kind_only(one, other, advice, tmp_path):
    files = (written(table(), tmp_path / f"t.{form}") for form in (one, other))
    assert advice in str(refused(trialswitch.compare, *files))


@pytest.mark.parametrize("form", ["rtf", "docx", "xlsx", "pdf"])
def test_pictures_can_be_left_out_and_the_verdict_says_so(form, tmp_path):
    base, qc = (written(table(visits=1, picture=shade), tmp_path / f"{shade}.{form}") for shade in (1, 2))
    assert [own.kind for own in trialswitch.compare(base, qc).differences] == ["picture differs"]
    result = trialswitch.compare(base, qc, ignore_pictures=True)
    assert result.ok and "Pictures were not compared" in result.verdict
    written(changed(table(visits=1, picture=2), "digit", random.Random(0)), qc)
    assert not trialswitch.compare(base, qc, ignore_pictures=True).ok


def test_a_folder_fails_on_any_file_that_differs(tmp_path):
    written(table(), tmp_path / "a" / "t.rtf")
    for name in ("history/notes.odt", "deep/er/.notes", "manifest.json", "figure.png", "t.log"):
        (tmp_path / "a" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "a" / name).write_text("one")
    qc = shutil.copytree(tmp_path / "a", tmp_path / "b")
    (qc / "Thumbs.db").write_text("")
    assert "Thumbs.db" in str(result := trialswitch.compare(tmp_path / "a", qc)) and result.ok
    for name in ("history/notes.odt", "deep/er/.notes", "manifest.json", "figure.png", "t.log"):
        (qc / name).write_text("two")
        assert [own.key[0] for own in trialswitch.compare(tmp_path / "a", qc).differences] == [name]
        assert trialswitch.compare(tmp_path / "a", qc, ignore="*.log", ignore_pictures=True).ok == name.endswith("g")
        (qc / name).write_text("one")


@needs_libreoffice
def test_word_files_and_workbooks_agree_after_libreoffice_has_saved_them(tmp_path):
    output = table(picture=1)
    output.pages[0].rows[0][2].look, output.pages[0].rows[1][2].look = "strike", "super"
    for form in ("docx", "xlsx"):
        libreoffice(form, tmp_path / "qc", written(output, tmp_path / "base" / f"t.{form}"))
    result = trialswitch.compare(tmp_path / "base", tmp_path / "qc")
    assert result.ok and result.values_compared > 100, str(result)
