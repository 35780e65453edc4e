"""Draw a trial and an external cohort. Times are whole days, as they would be in ADaM."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from trialswitch.estimator.apply import stream
from trialswitch.estimator.roots import refine
from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.simulation.scenario import CaseMix, Scenario
from trialswitch.trial.cohort import Cohort, Trial
from trialswitch.trial.covariates import Covariates, Variable
from trialswitch.units import DAYS_PER

ARM_NAMES = ("Control", "Experimental")
LEVELS = {"AGEGR1": ("<65", ">=65"), "SEX": ("F", "M"), "BMRKR": ("HIGH", "LOW", "MEDIUM"), "SLDBL": None}

_MONTH = DAYS_PER["months"]
_LONGEST_DAYS = 36_500


@dataclass(frozen=True)
class Subjects:
    """What would happen with endless follow-up. `death` is with switching, `unswitched_death` without."""

    covariates: dict[str, Floats]
    arm: Ints
    entry: Floats
    dropout: Floats
    progression: Floats
    switch: Floats
    death: Floats
    unswitched_death: Floats


@dataclass(frozen=True)
class Observed:
    """Those who entered by the cut-off. `entry` is in days from the first possible entry."""

    covariates: dict[str, Floats]
    arm: Ints
    entry: Floats
    time: Floats
    event: Flags
    progression: Floats
    switch: Floats
    cutoff: Floats


def _log_hazard_ratio(
    scenario: Scenario, older: Floats, female: Floats, u: Floats, medium: Floats, high: Floats, sld: Floats
) -> Floats:
    ratios = (
        scenario.hr_older,
        scenario.hr_female,
        scenario.hr_u,
        scenario.hr_medium,
        scenario.hr_high,
        scenario.hr_sld,
    )
    return np.asarray(np.clip(np.log(ratios) @ np.array([older, female, u, medium, high, sld]), -200, 200))


@functools.lru_cache(maxsize=4096)
def _median_in_hazard_units(scenario: Scenario) -> float:
    """The t at which the mean of exp(-t × hazard ratio) over the trial's covariates and U is one half."""
    mix = scenario.trial_mix
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(80)
    binary = [((0.0, 1 - p), (1.0, p)) for p in (mix.p_older, mix.p_female, mix.p_u)]
    marker = ((0.0, 1 - mix.p_medium - mix.p_high), (1.0, mix.p_medium), (2.0, mix.p_high))
    sld = zip(mix.median_sld * np.exp(scenario.sd_log_sld * nodes), node_weights / node_weights.sum(), strict=True)
    grid = np.array(list(itertools.product(*binary, marker, sld)))
    (older, female, u, level, size), share = grid[:, :, 0].T, grid[:, :, 1].prod(axis=1)
    ratio = np.exp(_log_hazard_ratio(scenario, older, female, u, level == 1, level == 2, size))
    return math.exp(refine(lambda log_t: 0.5 - share @ np.exp(-math.exp(log_t) * ratio), -200, 200, True, 1e-9))


def _draw(scenario: Scenario, mix: CaseMix, arm: Ints, rng: np.random.Generator) -> Subjects:
    size = len(arm)
    older, female, u, marker, entry, willing, delay = rng.random((7, size))
    first, second, spread = rng.standard_normal((3, size))
    older, female, u = older < mix.p_older, female < mix.p_female, u < mix.p_u
    high, medium = marker < mix.p_high, (marker >= mix.p_high) & (marker < mix.p_high + mix.p_medium)
    sld = np.round(mix.median_sld * np.exp(scenario.sd_log_sld * spread), 1)
    risk = np.exp(_log_hazard_ratio(scenario, older, female, u, medium, high, sld)) * _median_in_hazard_units(scenario)

    def days(normal: Floats, median: float, treatment: float) -> Floats:
        return np.asarray(-log_ndtr(-normal) * median * _MONTH / (risk * np.where(arm, treatment, 1.0)))

    progression = days(first, scenario.median_progression, scenario.hr_progression)
    death = days(
        scenario.rho * first + math.sqrt(1 - scenario.rho**2) * second, scenario.median_survival, scenario.hr_survival
    )
    switch = progression + delay * scenario.switch_window * _MONTH
    switch = np.where((arm == 0) & (willing < scenario.p_switch) & (switch < death), switch, np.nan)
    yearly = -math.log1p(-scenario.dropout)
    dropout = rng.standard_exponential(size) * (DAYS_PER["years"] / yearly if yearly else np.inf)
    return Subjects(
        {"AGEGR1": older * 1.0, "SEX": 1.0 - female, "BMRKR": 1.0 - high + medium, "SLDBL": sld},
        arm,
        np.floor(entry * scenario.accrual * _MONTH),
        dropout,
        np.where(progression < death, progression, np.nan),
        switch,
        np.where(np.isnan(switch), death, switch + (death - switch) / scenario.hr_switch),
        death,
    )


def observe(subjects: Subjects, cutoff_day: float, *, switching: bool = True) -> Observed:
    cutoff = cutoff_day - subjects.entry + 1
    death = subjects.death if switching else subjects.unswitched_death
    end = np.minimum(subjects.dropout, cutoff)
    time = np.maximum(np.ceil(np.minimum(death, end)), 1)
    progression = np.where(subjects.progression <= end, np.maximum(np.ceil(subjects.progression), 1), np.nan)
    # A switch on the last day of follow-up changes nothing.
    switch = np.where(switching & (np.ceil(subjects.switch) < time), np.ceil(subjects.switch), np.nan)
    entered = cutoff >= 1
    columns: tuple[Any, ...] = (subjects.arm, subjects.entry, time, death <= end, progression, switch, cutoff)
    return Observed(
        {name: values[entered] for name, values in subjects.covariates.items()}, *(c[entered] for c in columns)
    )


def draw_trial(scenario: Scenario, seed: int, replicate: int) -> tuple[Subjects, float]:
    """The randomised subjects and the day of the cut-off."""
    scenario, rng = scenario.effective(), np.random.default_rng(stream(seed, scenario.key(external=False), replicate))
    arm = rng.permutation(np.arange(scenario.n) < round(scenario.n * scenario.allocation)).astype(np.int64)
    subjects = _draw(scenario, scenario.trial_mix, arm, rng)
    last_day = subjects.entry + np.maximum(np.ceil(np.minimum(subjects.death, subjects.dropout)), 1) - 1
    deaths = np.sort(last_day[subjects.death <= subjects.dropout])
    wanted = scenario.deaths or round(0.7 * scenario.n)
    return subjects, min(float(deaths[wanted - 1] if wanted <= len(deaths) else last_day.max()), _LONGEST_DAYS)


def draw_external(scenario: Scenario, seed: int, replicate: int, cutoff_day: float) -> Observed:
    """External controls, accrued and followed as the trial was, who cannot switch."""
    rng = np.random.default_rng(stream(seed, "external", scenario.key(external=True), replicate))
    subjects = _draw(scenario.effective(), scenario.external_mix, np.zeros(scenario.n_external, np.int64), rng)
    return observe(subjects, cutoff_day, switching=False)


@functools.lru_cache(maxsize=8)
def identifiers(prefix: str, count: int) -> list[str]:
    return [f"{prefix}-{number:0{max(4, len(str(count)))}d}" for number in range(1, count + 1)]


def as_trial(trial: Observed, external: Observed | None = None) -> Trial:
    """What an estimator would see after the cohorts were written as ADaM and read again."""
    cohorts, size = [trial] + ([external] if external else []), len(trial.time)
    subjects = identifiers("SIM01", size) + (identifiers("EXT01", len(external.time)) if external else [])
    variables = {
        name: Variable(name, "", np.concatenate([cohort.covariates[name] for cohort in cohorts]), levels)
        for name, levels in LEVELS.items()
    }
    covariates, rows = Covariates(subjects, variables), np.arange(len(subjects))

    def course(cohort: Observed, row: Ints) -> dict[str, Any]:
        first = ~np.isnan(cohort.switch) & ~(cohort.progression <= cohort.switch)
        return {
            "time": cohort.time,
            "event": cohort.event,
            "progression": np.fmin(cohort.progression, cohort.switch),
            "progression_censored": np.where(first, cohort.switch, np.nan) if first.any() else None,
            "row": row,
            "covariates": covariates,
            "from_progression": False,
        }

    return Trial(
        **course(trial, rows[:size]),
        arm=trial.arm,
        switch=trial.switch,
        cutoff=trial.cutoff,
        exposure_end=np.full(size, np.nan),
        arm_names=ARM_NAMES,
        external=Cohort(**course(external, rows[size:])) if external else None,
    )
