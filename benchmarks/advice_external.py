"""Follow the advice of each warning of the donor methods, in simulated trials whose answer is known.

    python benchmarks/advice_external.py [--trials 100] [CASE ...]

For each case, the first line is the analysis as planned, with the share of trials that got the warning. Each further
line follows one piece of advice in the trials that were warned. Lines marked "rejected" are advice that the warnings
do not give, because it makes the result worse or does nothing. Bias and RMSE are of the log hazard ratio, against the
same trial with nobody switching. SE/SD is the mean standard error divided by the SD of the estimates in all trials.
"""

import argparse
import re
from dataclasses import dataclass, field, replace

import numpy as np

from trialswitch.plugin import Caution, EstimationError
from trialswitch.validation.evidence.donor_trials import Scenario, Source, analyse, true_log_hr

USUAL = Scenario()
REFINED = {"variant": "refined"}
TVW, KMI, IPCW = ({"method": name} | REFINED for name in ("tvw", "kmi", "ipcw"))
TREATED, SQUARE = {"method": "ec_treated"}, {"balance": ["MARKER", "STAGE", "MARKER*MARKER"]}
TIMED = {"balance": ["MARKER", "STAGE", "log(progression)"]}
CORRECTED = TVW | {"drift_correction": True}
WIDE = replace(USUAL, curvature=0.12).with_registry(marker_sd=1.4)
DISTANT = USUAL.with_registry(marker_mean=1.6, size=300)
SLOWER = replace(USUAL, dependence=0.5).with_registry(progression_hazard=0.5)
LATE = USUAL.with_registry(delay=100, missed=0.15)


@dataclass
class Case:
    """`warning` is a pattern in the warning. An advice is the options to use, or a scenario with the options."""

    scenario: Scenario
    planned: dict
    warning: str
    advice: dict = field(default_factory=dict)


CASES = {
    "nothing-wrong-tvw": Case(USUAL, TVW, "."),
    "nothing-wrong-ec_treated": Case(USUAL, TREATED, "."),
    "nothing-wrong-kmi": Case(USUAL, KMI | {"imputations": 100}, "."),
    "unweighted": Case(
        USUAL.with_registry(marker_mean=0.4), {"method": "ec_unweighted"}, "Imbalance", {"ec_treated": TREATED}
    ),
    "ipw": Case(
        WIDE.with_registry(marker_mean=0.8, marker_sd=0.7),
        TREATED | {"weighting": "ipw"},
        "Imbalance",
        {"weighting: balance": TREATED},
    ),
    "penalty": Case(
        USUAL.with_registry(marker_mean=0.6), TREATED | {"penalty": 300}, "Imbalance", {"penalty: 0.01": TREATED}
    ),
    "few-controls": Case(
        DISTANT,
        TREATED,
        "Too few",
        {
            "a larger cohort": (DISTANT.with_registry(size=1500), TREATED),
            "rejected, a higher penalty": TREATED | {"penalty": 30},
            "rejected, max_weight": TREATED | {"max_weight": 0.01},
            "rejected, fewer variables": TREATED | {"balance": ["STAGE"]},
        },
    ),
    "capped": Case(DISTANT, TREATED | {"max_weight": 0.01}, "Imbalance", {"no max_weight": TREATED}),
    "few-controls-imputed": Case(
        USUAL.with_registry(size=40),
        {"method": "wkmi", "window": "band", "imputations": 10},
        "Too few",
        {"bootstrap": {"method": "wkmi", "window": "band", "imputations": 10, "bootstrap": 25}},
    ),
    "spread-ec_treated": Case(WIDE, TREATED, r"MARKER\*MARKER", {"the square": TREATED | SQUARE}),
    "spread-tvw": Case(WIDE, TVW, r"MARKER\*MARKER", {"the square": TVW | SQUARE}),
    "spread-harmless": Case(replace(WIDE, curvature=0), TREATED, r"MARKER\*MARKER", {"the square": TREATED | SQUARE}),
    "omitted-ec_treated": Case(
        USUAL.with_registry(marker_mean=0.35), TREATED | {"balance": ["STAGE"]}, "not balanced", {"add it": TREATED}
    ),
    "omitted-tvw": Case(replace(USUAL, selection=1.2), TVW | {"balance": ["STAGE"]}, "not balanced", {"add it": TVW}),
    "sicker": Case(
        USUAL.with_registry(progression_hazard=1.5, death_hazard=1.5),
        TVW,
        "set `drift_correction",
        {"drift_correction": CORRECTED, "the trial alone": IPCW},
    ),
    # The warning withholds this advice from most of these trials, and it makes the others worse.
    "sicker-mostly-in-progression": Case(
        USUAL.with_registry(progression_hazard=1.8, death_hazard=1.25),
        TVW,
        "set `drift_correction",
        {"drift_correction": CORRECTED, "the trial alone": IPCW},
    ),
    "earlier-progression-alone": Case(
        USUAL.with_registry(progression_hazard=1.5),
        TVW,
        "do not show which",
        {"the trial alone": IPCW, "rejected, drift_correction": CORRECTED},
    ),
    "recorded-late": Case(
        LATE,
        TVW,
        "points to a difference in how",
        {"ec_treated": TREATED, "rejected, drift_correction": CORRECTED},
    ),
    "recorded-late-corrected": Case(LATE, CORRECTED, "assessed or recorded", {"no drift_correction": TVW}),
    "unrecorded": Case(USUAL.with_registry(missed=0.2), TVW, "record", {"ec_treated": TREATED}),
    "drift-factor": Case(
        USUAL.with_registry(progression_hazard=1.5, death_hazard=1.5, size=300),
        CORRECTED,
        "leaves out the uncertainty",
        {"bootstrap": CORRECTED | {"bootstrap": 20}},
    ),
    "later-care": Case(USUAL.with_registry(death_hazard=1.5), TVW, "after progression", {"the trial alone": IPCW}),
    "shorter-follow-up": Case(
        replace(USUAL, cured=0.3).with_registry(accrual=300, duration=550),
        TVW,
        "median follow-up",
        {
            "an earlier cut-off": (
                replace(USUAL, cured=0.3, trial=Source(size=500, duration=750)).with_registry(
                    accrual=300, duration=550
                ),
                TVW,
            )
        },
    ),
    "longer-follow-up": Case(
        replace(USUAL, cured=0.3, trial=Source(size=500, duration=750)).with_registry(duration=2500),
        {"method": "tvw", "window": "band"},
        "median follow-up",
        {"variant: refined": TVW},
    ),
    "symmetric-window": Case(
        USUAL,
        {"method": "tvw"},
        "markedly",
        {"window: band": {"method": "tvw", "window": "band"}, "variant: refined": TVW},
    ),
    "wide-band": Case(
        SLOWER, TVW | {"band": 0.9}, "markedly", {"rejected, log(progression)": TVW | TIMED | {"band": 0.9}}
    ),
    "died-waiting": Case(replace(USUAL, longest_wait=200), {"method": "ec_switchers"}, "died between", {"tvw": TVW}),
    "died-waiting-kmi": Case(
        replace(USUAL, longest_wait=200),
        {"method": "kmi", "imputations": 10},
        "died between",
        {"variant: refined": KMI},
    ),
    "poor-matches": Case(
        replace(USUAL, selection=1.3, switching=0.7),
        KMI,
        "Imbalance",
        {"ipcw": IPCW, "importance": KMI | {"importance": {"MARKER": 3}}},
    ),
    "withdrawal-tvw": Case(
        replace(USUAL, withdrawal=0.5), TVW, "dropout depends", {"ipcw with dropout": IPCW | {"dropout": True}}
    ),
    "withdrawal-kmi": Case(
        replace(USUAL, withdrawal=0.5), KMI, "dropout depends", {"ipcw with dropout": IPCW | {"dropout": True}}
    ),
}


def fit(scenario, options, number, pattern=None):
    """Return one trial's estimate, truth and standard error, and whether it was warned."""
    trial, unswitched = scenario.draw(number)
    try:
        application = analyse(trial, number, **options)
        texts = [item.text for item in application.diagnostics() if isinstance(item, Caution)] if pattern else []
        warned = any(re.search(pattern, text) for text in texts if "Monte Carlo" not in text)
        return application.effect.log_hr, true_log_hr(unswitched), application.effect.se, warned
    except EstimationError:
        return np.nan, np.nan, np.nan, False


def line(label, fits, among):
    estimate, truth, se, _ = fits.T
    error = (estimate - truth)[among & np.isfinite(estimate)]
    figures = f"{error.mean():+7.3f} {np.sqrt((error**2).mean()):6.3f} {np.nanmean(se) / np.nanstd(estimate):6.2f}"
    print(f"  {label:34}{figures}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=100)
    given = parser.parse_args()
    print(f"{'':36}{'Bias':>7} {'RMSE':>6} {'SE/SD':>6}")
    for name in given.cases or CASES:
        case, numbers = CASES[name], range(given.trials)
        planned = np.array([fit(case.scenario, case.planned, number, case.warning) for number in numbers])
        warned = planned[:, 3] > 0
        among = warned if case.advice and warned.any() else np.ones(len(warned), bool)
        print(name)
        line(f"as planned, {warned.mean():.0%} warned", planned, among)
        for label, advice in case.advice.items():
            scenario, options = advice if isinstance(advice, tuple) else (case.scenario, advice)
            line(label, np.array([fit(scenario, options, number) for number in numbers]), among)
