"""Test exposure from dosing records with known day counts, trials with a known psi, and a fault for each rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from trialswitch.engine.prepare import load_document, prepare
from trialswitch.estimator.apply import Application
from trialswitch.estimator.registry import Registry
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Covariates
from trialswitch.trial.periods import Periods
from trialswitch.validation.evidence.data_checks import Study
from trialswitch.validation.observation import Observation

PSI = -0.6
_PERIODS = 6


def dosed(study: Study, *periods: tuple[str, str, str]) -> Study:
    """Add ADEX. The experimental arm takes the drug on days 1 to 25, and switchers on days 20 to 25.

    Each of the `periods` is a subject, a first date and a last date. They replace that subject's usual record.
    """
    usual = [(f"S{n + 1}", "2021-01-01" if n % 2 else "2021-01-20", "2021-01-25") for n in range(24) if n % 4 != 2]
    rows = [*(row for row in usual if row[0] not in {own[0] for own in periods}), *periods]
    study.table("adex", **dict(zip(("USUBJID", "ASTDT", "AENDT"), map(list, zip(*rows, strict=True)), strict=True)))
    return study.set(exposure_end=None, exposure={"dataset": "adex.csv", "start": "ASTDT", "end": "AENDT"})


def _late(*numbers: int) -> Callable[[Study], Study]:
    return lambda study: dosed(study, *((f"S{number}", "2021-06-01", "2021-06-02") for number in numbers))


def _named(numbers: range) -> str:
    return " ".join(sorted(f"S{number}" for number in numbers))


FAULTS: dict[str, tuple[Callable[[Study], Study], str]] = {
    "E44": (lambda s: dosed(s, ("S2", "2021-01-09", "2021-01-08")), "S2"),
    "E45": (
        lambda s: dosed(s, *((f"S{n}", "2021-01-01", "2021-01-09") for n in range(1, 24, 2))),
        _named(range(1, 24, 2)),
    ),
    "E46": (_late(*range(2, 16, 2)), _named(range(2, 16, 2))),
    "W61": (lambda s: dosed(s, ("S2", "", "2021-01-08")), "S2"),
    "W62": (lambda s: dosed(s, ("S2", "2021-01-01", "")), "S2"),
    "W63": (_late(1), "S1"),
    "W64": (lambda s: dosed(s, ("S3", "2021-01-20", "2021-01-25")), "S3"),
    "W65": (lambda s: dosed(s, ("S2", "2020-12-30", "2021-01-25")), "S2"),
    "W66": (_late(2, 4), "S2 S4"),
    "N31": (lambda s: dosed(s, ("S2", "2021-01-01", "")).put("adtte", 1, CNSR="1", EVNTDESC=""), "S2"),
    "N32": (_late(2), "S2"),
}


def days(scratch: Path) -> Iterator[Observation]:
    """Count the days on the drug. Sn is followed for 30 + n days from 1 January 2021, and periods are January days."""
    cases = {
        "One day": ("S2", [(3, 3)], 1, 4),
        "Overlapping and nested records": ("S4", [(5, 12), (1, 10), (2, 3)], 12, 15),
        "A gap of two days": ("S6", [(1, 10), (13, 20)], 18, 23),
        "An open end before a later record": ("S8", [(1, 0), (11, 15)], 15, 18),
        "An open end at the last record": ("S10", [(1, 5), (21, 0)], 25, 28),
    }
    periods = [
        (subject, f"2021-01-{first:02d}", f"2021-01-{last:02d}" if last else "")
        for subject, own, *_ in cases.values()
        for first, last in own
    ]
    study = dosed(Study(), *periods).only("itt")
    trial = prepare(*load_document(study.write(scratch), None)).selections["itt"].trial
    assert trial.exposure is not None
    for test, (subject, _, *expected) in cases.items():
        found = [float(trial.exposure.days(lag)[trial.row[trial.subjects == subject]][0]) for lag in (0, 3)]
        yield Observation(
            f"{test}: days on the drug, without and with a lag of 3 days", list(map(float, expected)), found
        )


def interrupted_trial(seed: int, size: int, lag: float, *, twins: bool = False, cutoff: float = 1e6) -> Trial:
    """Simulate a drug that slows time by exp(PSI) while it is taken and for `lag` days more.

    Frailer patients stop sooner, and fitter controls switch more often. `twins` gives both arms the same untreated
    times, so that PSI makes them identical.
    """
    rng, arm = np.random.default_rng(seed), np.arange(size) % 2
    fitness, luck = rng.normal(size=size), rng.weibull(1.5, size)
    if twins:
        fitness, luck = fitness[::2].repeat(2), luck[::2].repeat(2)
    untreated = 450 * luck * np.exp(0.3 * fitness)
    switches = (arm == 0) & (rng.random(size) < 1 / (1 + np.exp(-0.7 - fitness)))
    begins = np.where(arm, 0.0, np.where(switches, untreated * rng.uniform(0.1, 0.6, size), np.inf))
    on, off = rng.exponential(50, (2, size, _PERIODS))
    on *= np.exp(0.4 * fitness)[:, None]
    stop = begins[:, None] + np.cumsum(on + off, axis=1) - off
    start, time = stop - on, untreated.copy()
    for who in np.flatnonzero(np.isfinite(begins)):
        acts_until = np.minimum(stop[who] + lag, np.append(start[who, 1:], np.inf))
        edges = np.r_[0.0, np.column_stack((start[who], acts_until)).ravel(), 1e7]
        pace = np.resize([1.0, math.exp(PSI)], len(edges) - 1)
        time[who] = np.interp(untreated[who], np.r_[0.0, np.cumsum(pace * np.diff(edges))], edges)
    limit = cutoff * rng.uniform(0.7, 1, size)
    observed = np.minimum(time, limit)
    owner, period = np.nonzero(start < observed[:, None])
    switch = np.where(switches & (begins < observed), begins, np.nan)
    return Trial(
        time=observed,
        event=time <= limit,
        progression=switch,
        row=np.arange(size),
        covariates=Covariates([f"S{number}" for number in range(size)], {}),
        from_progression=False,
        arm=arm,
        switch=switch,
        cutoff=limit,
        exposure_end=np.full(size, np.nan),
        arm_names=("Control", "Experimental"),
        exposure=Periods(owner, start[owner, period], np.minimum(stop[owner, period], observed[owner]), observed),
    )


def known_psi(scratch: Path) -> Iterator[Observation]:
    for method in ("rpsftm", "ipe"):
        estimator = Registry().load(method)
        for lag in (0, 30):
            options = estimator.options.model_validate({"exposure": "on_treatment", "lag": lag})
            psi = Application(estimator, interrupted_trial(1, 400, lag, twins=True), options, (1,)).estimate.psi
            yield Observation(
                f"Estimate of psi by {method.upper()}, with gaps in dosing and a lag of {lag} days",
                PSI,
                psi,
                tolerance=1e-4,
            )
