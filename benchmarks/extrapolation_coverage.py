"""How often the 95% interval of a difference in extrapolated means holds the truth after `rpsftm`.

Usage: python benchmarks/extrapolation_coverage.py [--trials 600] [--resamples 200] [--jobs 2]

Survival is Weibull in both arms. The naive interval is that of a fit to the adjusted times as if observed.
"""

import argparse

import joblib
import numpy as np
import pandas as pd
from scipy import integrate, stats

import trialswitch

SHAPE, SCALE, RATIO, HORIZON, SUBJECTS = 1.3, 18.0, 1.5, 240, 500
COMMON = {"time": "time", "event": "event", "arm": "arm", "control": 0, "time_unit": "months"}
EXTRAPOLATE = {"horizon": HORIZON, "distributions": ["weibull"]}


def trial(rng):
    """Controls progress part of the way through their lives, and 80% of them then switch."""
    arm, untreated = np.arange(SUBJECTS) % 2, SCALE * rng.weibull(SHAPE, SUBJECTS)
    switch = np.where((arm == 0) & (rng.random(SUBJECTS) < 0.8), untreated * rng.beta(2, 3, SUBJECTS), np.nan)
    off_drug = np.where(arm == 1, 0, np.fmin(switch, untreated))
    death, cutoff = off_drug + RATIO * (untreated - off_drug), rng.uniform(30, 42, SUBJECTS)
    time = np.minimum(death, cutoff)
    columns = {"time": time, "event": death <= cutoff, "switch": np.where(switch < time, switch, np.nan)}
    return pd.DataFrame(columns | {"arm": arm, "cutoff": cutoff})


def difference(fit):
    rows = fit.results.query("variable == 'extrapolation:weibull' and group == ''").set_index("stat_name")
    return rows.loc[["difference", "lower", "upper"], "stat"].tolist()


def intervals(number, resamples):
    patients = trial(np.random.default_rng(number))
    options = {"switch": "switch", "cutoff": "cutoff", "bootstrap": resamples, "seed": str(number)}
    adjusted = trialswitch.estimate(patients, "rpsftm", **COMMON, **options, extrapolate=EXTRAPOLATE)
    rows = adjusted.subjects[["time", "event"]].assign(arm=patients["arm"])
    return difference(adjusted), difference(trialswitch.estimate(rows, "itt", **COMMON, extrapolate=EXTRAPOLATE))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("trials", 600), ("resamples", 200), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    control, experimental = (
        integrate.quad(stats.weibull_min(SHAPE, scale=scale).sf, 0, HORIZON)[0] for scale in (SCALE, SCALE * RATIO)
    )
    truth, tasks = (
        experimental - control,
        (joblib.delayed(intervals)(n, arguments.resamples) for n in range(arguments.trials)),
    )
    found = np.array(joblib.Parallel(arguments.jobs)(tasks))
    print(f"The true difference is {truth:.2f} months; the estimates' mean is {found[:, 0, 0].mean():.2f}.")
    print("| Interval | Coverage | Monte Carlo error | Mean width |\n|---|---|---|---|")
    for name, (_, lower, upper) in zip(("Bootstrap", "Naive"), found.transpose(1, 2, 0), strict=True):
        share = np.mean((lower <= truth) & (truth <= upper))
        error = np.sqrt(share * (1 - share) / len(lower))
        print(f"| {name} | {share:.1%} | {error:.1%} | {np.mean(upper - lower):.1f} |")


if __name__ == "__main__":
    main()
