"""Check `compare` against an independent judge: LibreOffice renders both sides, and the pages are compared by pixel.

Each file has one seeded change. The renderings are PDFs from other software, so they are compared as PDFs too.
Needs soffice and pdftoppm. Usage: python benchmarks/compare_judged.py [SEED]
"""

import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import trialswitch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from printed_outputs import WRITERS, changed, changes_for, table, written

# Markup around one value of an RTF table. The judge decides which of these show.
MARKUP = (
    *(r"{\up8 %s}", r"{\dn8 %s}", r"{\striked1 %s}", r"{\deleted %s}", r"{\fs1 %s}", r"{\v %s}", r"%s{\v 9}"),
    *(r"{\*\bkmkstart a}%s{\*\bkmkend a}", r"{%s}", r"%s\emdash ", r"%s{\super\chftn}{\footnote\pard Note}"),
    *(r"{\field{\*\fldinst HYPERLINK a}{\fldrslt %s}}", r"{\lang1031 %s}", r"%s\u8224?", r"%s\par 1"),
    r"%s{\shp{\*\shpinst\shpleft0\shptop0\shpright900\shpbottom300{\sp{\sn shapeType}{\sv 1}}}}",
)


def rendered(files, folder):
    """Return each file's PDF. A PDF is its own rendering."""
    if files[0].suffix == ".pdf":
        return files
    options = ["--infilter=Text"] * (files[0].suffix == ".lst")
    profile = f"-env:UserInstallation={(folder.parent / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", *options, "--convert-to", "pdf", "--outdir", folder, *files]
    subprocess.run(command, check=True, capture_output=True)
    return [folder / f"{file.stem}.pdf" for file in files]


def pixels(pdf):
    return subprocess.run(["pdftoppm", "-r", "60", "-gray", pdf], check=True, capture_output=True).stdout


def files_of(form, seed, folder):
    output, draw = table(seed, per_page=4, visits=2, picture=1), random.Random(seed)
    files = [written(output, folder / f"base.{form}")]
    files += [written(changed(output, name, draw), folder / f"{name}.{form}") for name in changes_for(form)]
    for number, markup in enumerate(MARKUP if form == "rtf" else ()):
        value = "{" + draw.choice(output.pages).rows[1][draw.randrange(2, 5)].text + "}"
        files.append(folder / f"markup {number}.rtf")
        files[-1].write_text(files[0].read_text().replace(value, markup % value, 1))
    return files


def main(seed):
    print("| Format | Visible changes | Found | Invisible changes | Reported |\n| --- | --- | --- | --- | --- |")
    counts, missed = {}, []
    with tempfile.TemporaryDirectory() as scratch:
        for form in WRITERS:
            files = files_of(form, seed, Path(scratch, form))
            pdfs = rendered(files, Path(scratch, f"{form}-rendered"))
            pages = list(map(pixels, pdfs))
            for name, paths in {form: files, **({"LibreOffice's PDFs": pdfs} if form != "pdf" else {})}.items():
                for path, own in zip(paths[1:], pages[1:], strict=True):
                    is_visible, is_found = own != pages[0], not trialswitch.compare(paths[0], path).ok
                    counts.setdefault(name, Counter())[is_visible, is_found] += 1
                    missed += [f"{form}: {path.name} (visible: {is_visible})"] * (is_visible != is_found)
    for name, own in counts.items():
        visible, invisible = (own[seen, True] + own[seen, False] for seen in (True, False))
        print(f"| {name} | {visible} | {own[True, True]} | {invisible} | {own[False, True]} |")
    print("The judge and compare disagree on:", *missed or ["none"], sep="\n  ")
    return any(own[True, False] for own in counts.values())


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1))
