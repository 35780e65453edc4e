"""Test RPSFTM and IPE, and the advice of their warnings, on simulated trials with a known answer.

Usage: python benchmarks/common_effect.py exposure|advice [--trials 200]

`exposure` gives the mean of psi when dosing is interrupted and the drug acts for 30 days more, with the options and
the dosing records right and wrong. `advice` takes the trials in which the test-based interval draws a warning, and
compares its coverage of the true hazard ratio with that of the bootstrap interval which the warning advises.
"""

import argparse
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialswitch.estimator.apply import Application
from trialswitch.estimator.registry import Registry
from trialswitch.plugin import Caution, EstimationError
from trialswitch.trial.periods import Periods
from trialswitch.validation.evidence.exposure import PSI, interrupted_trial

LAG = 30


def apply(method, trial, **options):
    estimator = Registry().load(method)
    return Application(estimator, trial, estimator.options.model_validate(options), (1,))


def without_some_switchers_doses(trial):
    periods = trial.exposure
    kept = (trial.arm[periods.owner] == 1) | (periods.owner % 4 == 0)
    return replace(trial, exposure=Periods(periods.owner[kept], periods.start[kept], periods.stop[kept], trial.time))


def exposure(count):
    trials = [interrupted_trial(seed, 600, LAG, cutoff=1100) for seed in range(count)]
    right = {"exposure": "on_treatment", "lag": LAG}
    cases = {
        "On treatment, with the lag": (trials, right),
        "The same, without recensoring": (trials, right | {"recensor": False}),
        "The same, without the doses of half the switchers": (list(map(without_some_switchers_doses, trials)), right),
        "On treatment, without the lag": (trials, {"exposure": "on_treatment"}),
        "Treatment group, which ignores the lag": (trials, {"lag": LAG}),
    }
    print(f"True psi: {PSI}\n| Analysis | Method | Trials with a root | Mean psi | Monte Carlo error |")
    for name, (own, options) in cases.items():
        for method in ("rpsftm", "ipe"):
            estimates = []
            for trial in own:
                with suppress(EstimationError):
                    estimates.append(apply(method, trial, psi_range=(-4, 4), **options).estimate)
            psi = np.array([estimate.psi for estimate in estimates])
            print(f"| {name} | {method} | {len(psi)} | {psi.mean():.3f} | {psi.std() / len(psi) ** 0.5:.3f} |")


def exponential_trial(seed, size, psi):
    """Times are exponential, so the true log hazard ratio is psi. 80% of the controls switch if they live to."""
    rng, frame = np.random.default_rng(seed), interrupted_trial(seed, size, 0, cutoff=900)
    untreated, wait = rng.exponential(400, size), rng.exponential(120, size)
    begins = np.minimum(np.where(frame.arm, 0, np.where(rng.random(size) < 0.8, wait, np.inf)), untreated)
    time = begins + (untreated - begins) * np.exp(-psi)
    observed = np.minimum(time, frame.cutoff)
    switch = np.where((frame.arm == 0) & (begins < observed), begins, np.nan)
    return replace(frame, time=observed, event=time <= frame.cutoff, switch=switch, progression=switch, exposure=None)


def advice(count):
    print("| Method | True psi | Warned trials | Test-based coverage | Bootstrap coverage |")
    for method in ("rpsftm", "ipe"):
        for psi in (-0.15, -0.5):
            covered = []
            for seed in range(count):
                trial = exponential_trial(seed, 200, psi)
                with suppress(EstimationError):
                    first = apply(method, trial, psi_range=(-5, 5))
                    if any(isinstance(own, Caution) and "bootstrap" in own.text for own in first.diagnostics()):
                        effects = first.effect, first.rerun(bootstrap=100)
                        covered.append([effect.lower <= psi <= effect.upper for effect in effects])
            shares = " | ".join(f"{share:.0%}" for share in np.mean(covered, axis=0)) if covered else "|"
            print(f"| {method} | {psi} | {len(covered)} of {count} | {shares} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["exposure", "advice"])
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    {"exposure": exposure, "advice": advice}[arguments.study](arguments.trials)
