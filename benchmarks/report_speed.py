"""Time a run of the paper's ten methods with each report format, beside the same run without a report.

Usage: python benchmarks/report_speed.py [--repeats 3]

Each run is a new process with one worker, at standard detail. The runs take turns, as a machine's speed drifts.
The targets are that PDF and Excel together take at most 4 times the numbers alone, and Word no longer than PDF.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pikepdf

CASE = Path(__file__).parents[1] / "validation/trialswitch_validation/cases/crossover"
FORMATS = ("none", "pdf,xlsx", "pdf", "docx")


def timed(plan, formats, out):
    """Return the seconds of a run, by the clock and of the processor."""
    command = [sys.executable, "-m", "trialswitch", "run", plan, "--out", out, "--formats", formats]
    began = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0, command
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as scratch:
        plan = shutil.copytree(CASE, Path(scratch, "case")) / "paper.yaml"
        plan.write_text(plan.read_text().replace("plan_version: 1", "plan_version: 2"))
        # The first run may have to compile the kernels.
        timed(plan, "none", Path(scratch, "first"))
        rounds = [
            {formats: timed(plan, formats, Path(scratch, f"{formats}{number}")) for formats in FORMATS}
            for number in range(repeats)
        ]
        with pikepdf.open(Path(scratch, "pdf0", "report.pdf")) as pdf:
            figures = len(list(Path(scratch, "pdf0", "figures").iterdir()))
            print(f"The report has {len(pdf.pages)} pages and {figures} figures.\n")
    print("| --formats | Seconds | Ratio to none | Processor seconds | Ratio to none |\n|---|--:|--:|--:|--:|")
    for formats in FORMATS:
        cells = [
            f"{statistics.median(own[formats][kind] for own in rounds):.1f} | "
            f"{statistics.median(own[formats][kind] / own['none'][kind] for own in rounds):.2f}"
            for kind in (0, 1)
        ]
        print(f"| {formats} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
