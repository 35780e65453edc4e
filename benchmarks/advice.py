"""Does following a warning's advice improve the result? For the methods that use the trial's data alone.

Each case draws trials whose answer is known. In those that get the warning, it compares the analysis as planned with
the analysis as advised: the bias and root mean squared error of the log hazard ratio against the same trial without
switching, and how often the 95% interval holds the mean of those answers. Lines marked "not advised" show why.

    python benchmarks/advice.py [--trials 200] [CASE ...]
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.apply import Application
from trialswitch.estimator.registry import Registry
from trialswitch.plugin import Caution, Trial
from trialswitch.simulation.designs import design_of
from trialswitch.simulation.observed import as_trial
from trialswitch.validation.evidence.conduct import Practice

REGISTRY = Registry()


def illness_death(**changes: float) -> Callable[[int], tuple[Trial, Trial]]:
    design = design_of({"design": "illness_death", "n": 600, "worsened_switching": 1, "switch_window": 1.5} | changes)

    def draw(number: int) -> tuple[Trial, Trial]:
        observed, without = design.trial(1, number)
        return as_trial(observed, design.cohort(1, number, observed)), as_trial(without)

    return draw


@dataclass(frozen=True)
class Case:
    """`warning` is a part of the warning's text. Each of `advised` and `rejected` changes the planned options."""

    draw: Callable[[int], tuple[Trial, Trial]]
    planned: dict
    warning: str
    advised: list[dict]
    rejected: list[dict] = field(default_factory=list)


REFINED = {"variant": "refined"}
IPCW = {"method": "ipcw", "denominator": ["SLDBL"]} | REFINED
TSE = {"method": "tse", "confounders": ["SLDBL"], "bootstrap": 0}
GEST = TSE | {"method": "tse_gest"}
RPSFTM, EXTERNAL = {"method": "rpsftm"}, {"method": "ec_treated", "balance": ["SEX", "SLDBL"]}
USUAL, LONG_WAIT = illness_death(), illness_death(switch_window=6.5, p_switch=0.75)
# Without an effect, since recensoring has a bias of its own that would hide the confounder's.
BY_SIZE = Practice(by_size=-1, benefit=1, disease={"time_ratio": 1}).draw
BY_TIME, LEAVING = Practice(by_progression=1.5).draw, Practice(withdrawal=0.4).draw
TRUNCATED = [{"truncate": 0.01}, {"truncate": 0.05}]

CASES = {
    "censored": Case(USUAL, {"method": "censor_switchers"}, "come after progression", [IPCW]),
    "excluded": Case(USUAL, {"method": "exclude_switchers"}, "breaks the randomisation", [IPCW]),
    "as-treated": Case(USUAL, {"method": "time_varying_treatment"}, "come after progression", [IPCW]),
    "published-ipcw": Case(USUAL, IPCW | {"variant": "published"}, "refined variant", [REFINED]),
    "published-msm": Case(USUAL, IPCW | {"method": "msm", "variant": "published"}, "refined variant", [REFINED]),
    "published-tse": Case(LONG_WAIT, TSE, "refined variant", [REFINED]),
    "published-gest": Case(LONG_WAIT, GEST, "depends on the time since progression", [REFINED]),
    "positivity": Case(illness_death(p_switch=0.93, switch_window=0.5), IPCW, "Positivity", [RPSFTM, EXTERNAL]),
    "extreme-weights": Case(
        Practice(by_size=-2, share=0.7).draw, IPCW, "Extreme weights", [RPSFTM], [*TRUNCATED, {"denominator": ["SEX"]}]
    ),
    "truncated": Case(USUAL, IPCW | {"truncate": 0.2}, "restore the balance", [{"truncate": None}]),
    "unbalanced": Case(
        Practice(by_size=2, share=0.65).draw,
        IPCW,
        "restore the balance",
        [{"denominator": ["spline(SLDBL, 3)"]}, RPSFTM],
        [{"denominator": ["SLDBL*SEX"]}],
    ),
    "confounder-ipcw": Case(BY_SIZE, IPCW | {"denominator": ["SEX"]}, "Add SLDBL", [{"denominator": ["SEX", "SLDBL"]}]),
    "confounder-tse": Case(BY_SIZE, TSE | REFINED | {"confounders": []}, "Add SLDBL", [{"confounders": ["SLDBL"]}]),
    "time-ipcw": Case(BY_TIME, IPCW | {"progression_time": False}, "time of progression", [{"progression_time": True}]),
    "time-tse": Case(BY_TIME, TSE, "time of progression", [REFINED]),
    "numerator": Case(
        Practice(by_size=-1).draw,
        IPCW | {"numerator": ["SLDBL"]},
        "The numerator",
        [{"numerator": []}, {"covariates": ["SLDBL"]}],
    ),
    "dropout-ipcw": Case(LEAVING, IPCW, "dropout depends", [{"dropout": True}]),
    "dropout-msm": Case(LEAVING, IPCW | {"method": "msm"}, "dropout depends", [{"dropout": True}]),
    "dropout-tse": Case(LEAVING, TSE | REFINED, "dropout depends", [IPCW | {"dropout": True}]),
    "early-switches": Case(
        illness_death(early_switching=1, p_switch=0.3), TSE | REFINED, "before any recorded", [IPCW]
    ),
    "no-bootstrap": Case(illness_death(p_switch=0.75), TSE | REFINED, "as known", [{"bootstrap": 60}]),
    "recensoring": Case(illness_death(time_ratio=2.5), RPSFTM, "Recensoring removes", [{"recensor": False}]),
    "jump": Case(illness_death(n=60, time_ratio=2), RPSFTM, "jumps at", [{"recensor": False}]),
}


def application(trial: Trial, given: dict) -> Application:
    estimator = REGISTRY.load(given["method"])
    options = {key: value for key, value in given.items() if key in estimator.options.model_fields}
    return Application(estimator, trial, estimator.options.model_validate(options), (1,), brief=True)


def outcome(trial: Trial, without: Trial, given: dict) -> tuple[float, float, float, float]:
    """Return the answer for the same outcome model, the estimate, and its confidence limits."""
    answer = application(without, given | {"method": "itt", "bootstrap": 0}).estimate.log_hr
    try:
        effect = application(trial, given).effect
    except EstimationError:
        return answer, np.nan, np.nan, np.nan
    return answer, effect.log_hr, effect.lower, effect.upper


def is_warned(trial: Trial, case: Case) -> bool:
    try:
        found = application(trial, case.planned).diagnostics()
        return any(isinstance(item, Caution) and case.warning in item.text for item in found)
    except EstimationError:
        return False


def study(name: str, case: Case, trials: int) -> None:
    drawn = [case.draw(number) for number in range(trials)]
    warned = [pair for pair in drawn if is_warned(pair[0], case)]
    print(f"{name}: warned in {len(warned)} of {trials} trials")
    lines = [("planned", {}), *(("advised", own) for own in case.advised)]
    for label, change in [*lines, *(("not advised", own) for own in case.rejected)] if warned else []:
        given = case.planned | change
        mean = np.mean([application(own, given | {"method": "itt"}).estimate.log_hr for _, own in drawn])
        found = np.array([outcome(*pair, given) for pair in warned])
        answer, estimate, lower, upper = found[np.isfinite(found[:, 1])].T
        error, covered = estimate - answer, np.mean((lower < mean) & (mean < upper))
        figures = f"bias {error.mean():+.3f}  error {np.sqrt(np.mean(error**2)):.3f}  coverage {covered:4.0%}"
        print(f"  {label:12}{figures}  {change or ''}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    for chosen in arguments.cases or CASES:
        study(chosen, CASES[chosen], arguments.trials)
