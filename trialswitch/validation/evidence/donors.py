"""Evidence for the donor methods' allowance for dropout, their variance and their checks of the external cohort."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from trialswitch.estimator.apply import Application
from trialswitch.estimator.diagnostics import Caution, Value
from trialswitch.estimator.monte_carlo import percentile_limit_error, t_limit_error
from trialswitch.estimator.resamples import Resamples
from trialswitch.simulation.observed import Observed, as_trial
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Variable
from trialswitch.validation.evidence.donor_trials import Scenario, Source, analyse, true_log_hr
from trialswitch.validation.observation import Observation

_ALGEBRA = "algebra"
_TRUTH = "simulated truth: the same trials with nobody switching; 0.015 and three standard errors"
_WITH_SQUARE = ["MARKER", "STAGE", "MARKER*MARKER"]


def _small_cohort(*subjects: tuple[int, float, int, float, float]) -> Observed:
    """Make a cohort from each subject's arm, time, death, progression and switch. The cut-off is day 400."""
    arm, time, event, progression, switch = np.array(subjects, dtype=np.float64).T.copy()
    return Observed(
        variables={"X": Variable("X", "", 0 * time)},
        arm=arm.astype(np.int64),
        entry=0 * time,
        time=time,
        event=event > 0,
        progression=progression,
        switch=switch,
        cutoff=np.full(len(time), 400.0),
    )


def _three_dropouts() -> Trial:
    """Make a trial in which G is 4/5 from day 20, 3/5 from day 100 and 2/5 from day 150, with a switch on day 40.

    The switcher's three donors die on days 100, 200 and 500.
    """
    never = math.nan
    controls = [(0, 300, 1, 30, 40), (0, 400, 0, never, never), *((0, day, 0, never, never) for day in (20, 100, 150))]
    trial = _small_cohort(*controls, (0, 10, 1, never, never), (1, 90, 1, never, never), (1, 400, 0, never, never))
    return as_trial(trial, _small_cohort(*((0, day, 1, 30, never) for day in (100, 200, 500))))


def dropout_by_algebra(scratch: Path) -> Iterator[Observation]:
    trial, draws = _three_dropouts(), 1000
    (rows,) = analyse(trial, 0, "tvw", variant="refined", balance=["X"]).estimate.rows
    assert rows.weight is not None
    imputed = analyse(trial, 0, "wkmi", variant="refined", balance=["X"], imputations=draws).estimate.rows
    # The donors' survival before that day, times G(t-) / G(40).
    for day, expected in ((100, 1.0), (101, 2 / 3 * 3 / 4), (151, 2 / 3 * 2 / 4), (400, 1 / 3 * 2 / 4)):
        weight = float(rows.weight @ (rows.at_risk(day) & (rows.subject >= len(trial))))
        yield Observation(f"tvw: the switcher's weight at risk on day {day}", expected, weight, _ALGEBRA, 1e-9)
        share, error = np.mean([own.stop[0] >= day for own in imputed]), math.sqrt(expected * (1 - expected) / draws)
        test = f"wkmi: the share of imputations that are at risk on day {day}"
        yield Observation(test, expected, float(share), f"{_ALGEBRA}; four standard errors", 4 * error)
    yield Observation(
        "tvw: the weight of the death on day 200", 1 / 6, float(rows.weight @ (rows.stop == 200)), _ALGEBRA, 1e-9
    )
    (published,) = analyse(trial, 0, "tvw", balance=["X"], window="none").estimate.rows
    assert published.weight is not None
    weight = float(published.weight @ (published.stop == 200))
    yield Observation("Published tvw: the weight of the death on day 200", 1 / 3, weight, _ALGEBRA, 1e-9)


def _bias(test: str, scenario: Scenario, trials: int, method: str, **options: object) -> Observation:
    drawn = map(scenario.draw, range(trials))
    errors = [
        analyse(own, n, method, **options).estimate.log_hr - true_log_hr(truth) for n, (own, truth) in enumerate(drawn)
    ]
    tolerance = round(0.015 + 3 * float(np.std(errors, ddof=1)) / math.sqrt(trials), 3)
    return Observation(
        f"{test}: bias in log hazard ratio over {trials} trials", 0.0, float(np.mean(errors)), _TRUTH, tolerance
    )


def dropout_by_simulation(scratch: Path) -> Iterator[Observation]:
    long = Scenario(hazard_ratio=1, cured=0.55, switching=0.7, registry=Source(size=700, duration=2500))
    lost = replace(long, trial=Source(size=700, duration=2500, dropout=0.35))
    yield _bias("Refined tvw, heavy dropout", lost, 20, "tvw", variant="refined")
    yield _bias("Refined wkmi, heavy dropout", lost, 20, "wkmi", variant="refined", imputations=10)
    leaving, test = Scenario(switching=0.3, withdrawal=0.9), "Refined tvw of progressors, withdrawal after progression"
    yield _bias(test, leaving, 40, "tvw", variant="refined", replace="progressors")
    seen = replace(long, trial=Source(size=700, accrual=1200, duration=1400, last_contact=90))
    yield _bias("Refined tvw, survivors censored at their last contact", seen, 60, "tvw", variant="refined")


def imputation_variance(scratch: Path) -> Iterator[Observation]:
    scenario, trials = Scenario(hazard_ratio=1, switching=0.8, registry=Source(size=1)), 300
    fits = (analyse(scenario.draw(n)[0], n, "kmi", variant="refined", imputations=5).effect for n in range(trials))
    estimate, se = np.array([(own.log_hr, own.se) for own in fits]).T
    test = f"Refined kmi, 80% switching: mean standard error divided by the SD of {trials} estimates"
    yield Observation(test, 1.0, float(se.mean() / estimate.std(ddof=1)), "simulation; three standard errors", 0.12)


def _warnings(application: Application) -> str:
    return " ".join(item.text for item in application.diagnostics() if isinstance(item, Caution))


def _share(test: str, expected: float, words: str, scenario: Scenario, method: str, **options: object) -> Observation:
    texts = [_warnings(analyse(scenario.draw(n)[0], n, method, **options)) for n in range(8)]
    share = float(np.mean([words in text for text in texts]))
    return Observation(f"{method}, {test}: share of trials warned of '{words}'", expected, share, tolerance=0.25)


def spread(scratch: Path) -> Iterator[Observation]:
    wider = Scenario(curvature=0.12).with_registry(marker_sd=1.5)
    large = replace(wider, trial=Source(size=8000)).with_registry(size=8000).draw(0)[0]
    for terms, expected in ((["MARKER"], 2.25), (["MARKER*MARKER"], 1.0)):
        items = analyse(large, 0, "ec_treated", balance=terms).diagnostics()
        ratio = next(item.value for item in items if isinstance(item, Value) and item.name == "largest_variance_ratio")
        yield Observation(f"Variance ratio after balancing {terms[0]}", expected, ratio, tolerance=0.08 * expected)
    for method, options in (("ec_treated", {}), ("tvw", {"variant": "refined"})):
        yield _share("a wider cohort", 1.0, "Add MARKER*MARKER", wider, method, **options)
        yield _share("the square balanced", 0.0, "The variance of", wider, method, balance=_WITH_SQUARE, **options)
        yield _share("a like cohort", 0.0, "The variance of", Scenario(), method, **options)


def omitted(scratch: Path) -> Iterator[Observation]:
    sicker, words = Scenario().with_registry(marker_mean=0.4), "Add MARKER to"
    yield _share("an unbalanced variable that differs", 1.0, words, sicker, "ec_treated", balance=["STAGE"])
    yield _share("an unbalanced variable that does not differ", 0.0, words, Scenario(), "ec_treated", balance=["STAGE"])
    for method in ("tvw", "kmi"):
        selective = Scenario(selection=1.5)
        yield _share("an omitted confounder", 1.0, words, selective, method, balance=["STAGE"], variant="refined")


def drift(scratch: Path) -> Iterator[Observation]:
    late = Scenario().with_registry(delay=100, missed=0.15)
    sicker = Scenario().with_registry(progression_hazard=1.8, death_hazard=1.8)
    for test, expected, words, scenario, corrected in (
        ("late records", 1.0, "points to a difference in how progression is assessed or recorded", late, False),
        ("late records", 0.0, "set `drift_correction", late, False),
        ("late records, corrected for drift", 1.0, "Remove `drift_correction`", late, True),
        ("a sicker cohort", 1.0, "points to a difference in prognosis", sicker, False),
        (
            "earlier progression alone",
            1.0,
            "do not show which",
            Scenario().with_registry(progression_hazard=1.6),
            False,
        ),
    ):
        yield _share(test, expected, words, scenario, "tvw", variant="refined", drift_correction=corrected)


def monte_carlo(scratch: Path) -> Iterator[Observation]:
    rng, source = np.random.default_rng(1), "the SD of the limit over 400 seeds"
    for percentile, count in ((False, 50), (True, 400)):
        samples = rng.standard_normal((400, count))
        effects = [Resamples(own, own, None, (), 1.0, percentile).infer(0.0, own, 0.05) for own in samples]
        reported = np.mean([(percentile_limit_error if percentile else t_limit_error)(own, 0.05) for own in samples])
        actual = float(np.std([own.upper for own in effects], ddof=1))
        test = f"Monte Carlo error of a {effects[0].interval} limit from {count} resamples"
        yield Observation(test, actual, float(reported), source, round(0.15 * actual, 3))
    trial = Scenario(trial=Source(size=200), registry=Source(size=200)).draw(0)[0]
    for method, option, few, enough in (("itt", "bootstrap", 100, 400), ("wkmi", "imputations", 5, 200)):
        for count in (few, enough):
            warned = "Monte Carlo" in _warnings(analyse(trial, 0, method, **{option: count}))
            yield Observation(f"{method} with {option}: {count} warns of Monte Carlo error", count == few, warned)
