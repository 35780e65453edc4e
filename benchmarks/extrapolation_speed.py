"""The CPU time of 1,000 resamples with seven distributions, as a multiple of that of the RPSFTM adjustment alone.

Usage: python benchmarks/extrapolation_speed.py [--scale 1] [--rounds 3]

The target is at most 9. `speed.py --jobs rpsftm,extrapolation` gives the same jobs in calls of R's coxph.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import speed
from extrapolation_coverage import LIFE_TABLE

ASSUMPTIONS = {"horizon": 480, "waning": {"from": 36, "to": 60}, "life_table": LIFE_TABLE, "discount": 0.035}
VARIANTS = {
    "Seven distributions": {},
    "Seven joint models": {"joint": True},
    "Seven distributions with waning, a life table and discounting": ASSUMPTIONS,
}


def seconds(job):
    began = time.process_time()
    job()
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        speed.copy_case(folder := Path(scratch, "case"), arguments.scale)
        (alone := speed.make_job("rpsftm", folder, arguments.scale))()
        print("| Job | Seconds | Times the adjustment alone |\n|---|---|---|")
        for name, keys in VARIANTS.items():
            speed.JOBS[name] = None, speed.JOBS["rpsftm"][1] | {"extrapolate": speed.EXTRAPOLATE | keys}
            (job := speed.make_job(name, folder, arguments.scale))()
            # They take turns, as a machine's speed drifts.
            rounds = [(seconds(job), seconds(alone)) for _ in range(arguments.rounds)]
            ratio = statistics.median(own / base for own, base in rounds)
            print(f"| {name} | {statistics.median(own for own, _ in rounds):.2f} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main()
