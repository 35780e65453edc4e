"""How often the 95% interval of a difference in extrapolated means covers the truth after `rpsftm`.

Usage: python benchmarks/extrapolation_coverage.py [--scenario payer] [--trials 1000] [--resamples 200] [--jobs 2]

In the scenario `plain`, survival is Weibull in both arms. In `payer` it is log-logistic, and the estimand is the
discounted difference with waning and a life table. The naive interval is that of a fit to the adjusted times as if
they had been observed. The target for the bootstrap is 93% to 97%.
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import trialswitch

SHAPE, SCALE, RATIO, SUBJECTS = 1.3, 18.0, 1.5, 500
COMMON = {"time": "time", "event": "event", "arm": "arm", "control": 0, "time_unit": "months"}
AGES, WANING, RATE = np.arange(60, 86), {"from": 48, "to": 72}, 0.035
# A synthetic life table, with Gompertz mortality.
HAZARDS = {sex: level * np.exp(0.095 * np.arange(111)) for sex, level in (("M", 4e-5), ("F", 2.5e-5))}
LIFE_TABLE = pd.DataFrame({"age": np.arange(111)} | {sex: -np.expm1(-own) for sex, own in HAZARDS.items()})
SCENARIOS = {
    "plain": {"horizon": 240, "distributions": ["weibull"]},
    "payer": {
        "horizon": 480,
        "distributions": ["loglogistic"],
        "waning": WANING,
        "life_table": LIFE_TABLE,
        "discount": RATE,
    },
}


def truth(scenario):
    """Integrate the true hazards over steps of a hundredth of a month, without any code of trialswitch."""
    step = 0.01
    time = np.arange(step / 2, SCENARIOS[scenario]["horizon"], step)
    curves = [(stats.fisk if scenario == "payer" else stats.weibull_min)(SHAPE, scale=SCALE * x) for x in (1, RATIO)]
    control, experimental = (np.exp(curve.logpdf(time) - curve.logsf(time)) for curve in curves)

    def survival(hazard):
        return np.exp(-step * (hazard.cumsum(axis=-1) - hazard / 2))

    if scenario == "plain":
        return step * (survival(experimental) - survival(control)).sum()
    attained = np.minimum(AGES[:, None] + time // 12, 110).astype(int)
    each = np.vstack([own[attained] / 12 for own in HAZARDS.values()])
    floor = np.average(each, axis=0, weights=survival(each))
    own = np.interp(time, list(WANING.values()), [1, 0])
    waned = own * experimental + (1 - own) * control
    gap = survival(np.maximum(waned, floor)) - survival(np.maximum(control, floor))
    return step * gap @ (1 + RATE) ** (-time / 12)


def trial(rng, scenario):
    """Controls progress part of the way through their lives, and 80% of them then switch."""
    standard = np.exp(rng.logistic(size=SUBJECTS) / SHAPE) if scenario == "payer" else rng.weibull(SHAPE, SUBJECTS)
    arm, untreated = np.arange(SUBJECTS) % 2, SCALE * standard
    switch = np.where((arm == 0) & (rng.random(SUBJECTS) < 0.8), untreated * rng.beta(2, 3, SUBJECTS), np.nan)
    off_drug = np.where(arm == 1, 0, np.fmin(switch, untreated))
    death, cutoff = off_drug + RATIO * (untreated - off_drug), rng.uniform(30, 42, SUBJECTS)
    time = np.minimum(death, cutoff)
    columns = {"time": time, "event": death <= cutoff, "switch": np.where(switch < time, switch, np.nan)}
    baseline = {"age": rng.choice(AGES, SUBJECTS), "sex": rng.choice(list(HAZARDS), SUBJECTS)}
    return pd.DataFrame(columns | baseline | {"arm": arm, "cutoff": cutoff})


def difference(fit, scenario):
    rows = fit.results.query("variable.str.startswith('extrapolation:') and group == ''").set_index("stat_name")
    names = ["discounted_difference" + end for end in ("", "_lower", "_upper")]
    return rows.loc[names if scenario == "payer" else ["difference", "lower", "upper"], "stat"].tolist()


def intervals(number, scenario, resamples):
    warnings.simplefilter("ignore", UserWarning)
    patients, common = trial(np.random.default_rng(number), scenario), COMMON | {"extrapolate": SCENARIOS[scenario]}
    options = {"switch": "switch", "cutoff": "cutoff", "bootstrap": resamples, "seed": str(number)}
    adjusted = trialswitch.estimate(patients, "rpsftm", **common, **options)
    rows = adjusted.subjects[["time", "event"]].join(patients[["arm", "age", "sex"]])
    return difference(adjusted, scenario), difference(trialswitch.estimate(rows, "itt", **common), scenario)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", choices=SCENARIOS, default="payer")
    for name, default in (("trials", 1000), ("resamples", 200), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    tasks = (joblib.delayed(intervals)(n, arguments.scenario, arguments.resamples) for n in range(arguments.trials))
    found, true = np.array(joblib.Parallel(arguments.jobs)(tasks)), truth(arguments.scenario)
    print(f"The true difference is {true:.2f} months; the estimates' mean is {found[:, 0, 0].mean():.2f}.")
    print("| Interval | Coverage | Monte Carlo error | Mean width |\n|---|---|---|---|")
    for name, (_, lower, upper) in zip(("Bootstrap", "Naive"), found.transpose(1, 2, 0), strict=True):
        share = np.mean((lower <= true) & (true <= upper))
        error = np.sqrt(share * (1 - share) / len(lower))
        print(f"| {name} | {share:.1%} | {error:.1%} | {np.mean(upper - lower):.1f} |")


if __name__ == "__main__":
    main()
