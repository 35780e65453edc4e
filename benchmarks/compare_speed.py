"""Time `compare` on listings of 100 and 1,000 pages. Ten times the pages should take about ten times as long.

The QC side has other page breaks, a wrong digit in one row of each hundred, and one row fewer.
Usage: python benchmarks/compare_speed.py [FORMAT...]
"""

import sys
import tempfile
import time
from pathlib import Path

import trialswitch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from printed_outputs import WRITERS, table, written

ROWS_PER_PAGE = 32


def seconds(form, pages, folder):
    visits = pages * ROWS_PER_PAGE // 4
    base, qc = (table(per_page=rows, visits=visits) for rows in (ROWS_PER_PAGE, ROWS_PER_PAGE - 1))
    rows = [row for page in qc.pages for row in page.rows][::100]
    for row in rows:
        row[2].text += "9"
    del qc.pages[pages // 2].rows[-1 if qc.pages[pages // 2].rows[-1][1].text != "n" else -2]
    files = [written(own, folder / f"{name}.{form}") for name, own in (("base", base), ("qc", qc))]
    start = time.process_time()
    found = len(trialswitch.compare(*files).differences)
    assert found == len(rows) + 1, (found, len(rows) + 1)
    return time.process_time() - start


if __name__ == "__main__":
    print("| Format | CPU seconds, 100 pages | CPU seconds, 1,000 pages | Ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or WRITERS:
            _, small, large = (seconds(name, pages, Path(scratch)) for pages in (2, 100, 1000))
            print(f"| {name} | {small:.2f} | {large:.1f} | {large / small:.1f} |", flush=True)
