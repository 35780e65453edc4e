"""Check the uncertainty of imputation and of the bootstrap by simulation.

    python benchmarks/imputation_variance.py [--trials 300] [variance] [curves] [monte-carlo]

variance: the standard errors of the imputation methods, without a treatment effect and with 80% of controls switching.
curves: the standard error of the control arm's restricted mean in refined kmi, by Rubin's rules and by the bootstrap.
monte-carlo: the reported Monte Carlo error of a confidence limit, against the SD of the limits over random seeds.
"""

import argparse
from dataclasses import replace

import numpy as np

from trialswitch.estimator.curves import Horizons
from trialswitch.estimator.monte_carlo import percentile_limit_error, t_limit_error
from trialswitch.estimator.resamples import Resamples
from trialswitch.plugin import Value
from trialswitch.validation.evidence.donor_trials import Scenario, analyse, true_log_hr

HEAVY = Scenario(hazard_ratio=1, switching=0.8)


def value(application, name):
    return next(item.value for item in application.diagnostics() if isinstance(item, Value) and item.name == name)


def variance(trials):
    drawn = [HEAVY.draw(number) for number in range(trials)]
    truth = np.array([true_log_hr(unswitched) for _, unswitched in drawn])
    for method, variant in [("kmi", "refined"), ("wkmi", "refined"), ("kmi", "published"), ("rsi", "published")]:
        fits = [analyse(trial, number, method, variant=variant) for number, (trial, _) in enumerate(drawn)]
        estimate, se, p_value = np.array([(own.effect.log_hr, own.effect.se, own.effect.p_value) for own in fits]).T
        print(
            f"{variant} {method}: bias {np.mean(estimate - truth):+.3f}, SE/SD {se.mean() / estimate.std():.2f}, ",
            end="",
        )
        print(f"rejects in {np.mean(p_value < 0.05):.1%}")
        if (method, variant) == ("kmi", "refined"):
            rubin = np.array([value(own, "rubin_se") for own in fits])
            rejects = np.mean(np.abs(estimate) > 1.96 * rubin)
            print(f"  by Rubin's rules: SE/SD {rubin.mean() / estimate.std():.2f}, rejects in {rejects:.1%}")


def curves(trials):
    found = []
    for number in range(trials):
        plain = analyse(HEAVY.draw(number)[0], number, "kmi", variant="refined")
        plain = replace(plain, horizons=Horizons(tau=700))
        resampled = plain.varied(plain.options.model_copy(update={"bootstrap": 20, "imputations": 5}))
        curve = plain.curves.curves[0]
        found.append((curve.means[0], curve.mean_variances[0] ** 0.5, resampled.resamples.curves[:, 0, -1].std(ddof=1)))
    rubin, bootstrap = np.mean(found, axis=0)[1:] / np.std(found, axis=0)[0]
    print(f"Restricted mean, SE/SD: Rubin's rules {rubin:.2f}, bootstrap {bootstrap:.2f}")


def monte_carlo(trials):
    def show(label, reported, limits, se):
        actual = np.sqrt(np.var(limits, axis=0).mean()) / se
        warned = np.mean(np.array(reported) > 0.1)
        print(f"{label:44} reported {np.mean(reported):.3f}, actual {actual:.3f}, warned in {warned:.0%}")

    rng = np.random.default_rng(1)
    shapes = {
        "normal": rng.standard_normal,
        "heavy-tailed": lambda count: rng.standard_t(6, count),
        "skewed": lambda count: rng.gamma(10, size=count),
    }
    for shape, draw in shapes.items():
        for percentile, count in [(False, 50), (False, 300), (True, 300), (True, 1000)]:
            samples = [draw(count) for _ in range(3 * trials)]
            effects = [Resamples(own, own, None, (), 1.0, percentile).infer(0.0, own, 0.05) for own in samples]
            reported = [(percentile_limit_error if percentile else t_limit_error)(own, 0.05) for own in samples]
            label = f"{count} resamples, {shape}, {effects[0].interval.split()[-1]}"
            show(label, reported, [(own.lower, own.upper) for own in effects], np.std(samples))
    trial = HEAVY.draw(0)[0]
    for method in ("wkmi", "kmi"):
        for count in (10, 50):
            fits = [analyse(trial, seed, method, variant="refined", imputations=count) for seed in range(trials // 2)]
            limits, se = (
                [(own.effect.lower, own.effect.upper) for own in fits],
                np.mean([own.effect.se for own in fits]),
            )
            show(
                f"{count} imputations, refined {method}",
                [value(own, "imputations_limit_error") for own in fits],
                limits,
                se,
            )


if __name__ == "__main__":
    parts = {"variance": variance, "curves": curves, "monte-carlo": monte_carlo}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=300)
    given = parser.parse_args()
    for name in given.parts or parts:
        parts[name](given.trials)
