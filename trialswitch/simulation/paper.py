"""The design of Shen, Fu and Lin's section 4, whose values are the defaults."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import log_ndtr

from trialswitch.estimator.apply import stream
from trialswitch.estimator.roots import refine
from trialswitch.kernels.compiler import Floats, Ints, Matrix
from trialswitch.simulation.observed import Observed
from trialswitch.simulation.parameters import CASE_MIXES, CaseMix, Parameters, Positive, Ratio, Share, variables_of
from trialswitch.units import DAYS_PER

_MONTH = DAYS_PER["months"]
_LONGEST_DAYS = 36_500


class Paper(Parameters):
    NO_EFFECT: ClassVar[dict[str, float | None]] = {"hr_progression": 1.0, "hr_survival": 1.0, "hr_switch": 1.0}

    rho: float = Field(default=0.5, ge=-1, le=1)
    """The correlation of the times to progression and death, in a Gaussian copula."""
    hr_u: Ratio = 0.6
    """The hazard ratio of the unmeasured prognostic factor U."""
    hr_switch: Ratio = 0.72
    """The effect of switching. A switcher's remaining survival time is divided by this hazard ratio."""
    deaths: int | None = Field(default=None, ge=1)
    """The number of deaths at the data cut-off. The default is 70% of `n`."""
    median_progression: Positive = 6
    """The median time to progression in the control arm, in months."""
    median_survival: Positive = 14
    """The median survival time in the control arm without switching, in months."""
    hr_progression: Ratio = 0.64
    """The treatment's hazard ratio for progression, given the prognostic factors."""
    hr_survival: Ratio = 0.72
    """The treatment's hazard ratio for death, given the prognostic factors."""
    p_switch: Share = 0.5
    """The proportion of control patients who switch after progression, if they live long enough."""
    hr_older: Ratio = 0.9
    """The hazard ratio of age 65 or over (AGEGR1)."""
    hr_female: Ratio = 0.8
    """The hazard ratio of women versus men (SEX)."""
    hr_medium: Ratio = 0.8
    """The hazard ratio of a medium versus a low biomarker level (BMRKR)."""
    hr_high: Ratio = 0.7
    """The hazard ratio of a high versus a low biomarker level (BMRKR)."""
    hr_sld: float = Field(default=1.005, ge=0.9, le=1.1)
    """The hazard ratio per millimetre of tumour size at baseline (SLDBL)."""
    p_older: Share = 0.5
    """The proportion of the trial's patients who are aged 65 or over."""
    p_female: Share = 0.5
    """The proportion of the trial's patients who are women."""
    p_u: Share = 0.5
    """The proportion of the trial's patients who have the unmeasured factor U."""
    p_medium: Share = 1 / 3
    """The proportion of the trial's patients with a medium biomarker level."""
    p_high: Share = 1 / 3
    """The proportion of the trial's patients with a high biomarker level."""
    median_sld: Positive = 80
    """The median tumour size at baseline (SLDBL) in the trial, in millimetres."""
    sd_log_sld: float = Field(default=0.66, ge=0, le=2)
    """The standard deviation of log tumour size, in both the trial and the external cohort."""
    external_p_older: Share | None = None
    """The proportion aged 65 or over among the external controls. By default it follows from `external`."""
    external_p_female: Share | None = None
    """The proportion of women among the external controls. By default it follows from `external`."""
    external_p_u: Share | None = None
    """The proportion with the factor U among the external controls. By default it follows from `external`."""
    external_p_medium: Share | None = None
    """The proportion with a medium biomarker among the external controls. By default it follows from `external`."""
    external_p_high: Share | None = None
    """The proportion with a high biomarker among the external controls. By default it follows from `external`."""
    external_median_sld: Positive | None = None
    """The median tumour size among the external controls. By default it follows from `external`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(mix.p_medium + mix.p_high > 1 + 1e-9 for mix in (self.trial_mix, self.external_mix)):
            raise ValueError("the proportions with BMRKR MEDIUM and HIGH add up to more than 1")
        if self.deaths is not None and self.deaths > self.n:
            raise ValueError("`deaths` is more than `n`")
        return self

    @property
    def trial_mix(self) -> CaseMix:
        return CaseMix(
            p_older=self.p_older,
            p_female=self.p_female,
            p_u=self.p_u,
            p_medium=self.p_medium,
            p_high=self.p_high,
            median_sld=self.median_sld,
        )

    @property
    def external_mix(self) -> CaseMix:
        preset = vars(self.trial_mix if self.external == "same" else CASE_MIXES[self.external])
        own = {name: getattr(self, f"external_{name}") for name in preset}
        return CaseMix(**preset | {name: value for name, value in own.items() if value is not None})

    def trial(self, seed: int, replicate: int) -> tuple[Observed, Observed]:
        subjects, cutoff_day = draw_trial(self, seed, replicate)
        return observe(subjects, cutoff_day), observe(subjects, cutoff_day, switching=False)

    def cohort(self, seed: int, replicate: int, trial: Observed) -> Observed:
        """Draw external controls, who are recruited and followed as the trial's patients were."""
        rng = np.random.default_rng(stream(seed, "external", self.key(external=True), replicate))
        subjects = _draw(self.effective(), self.external_mix, np.zeros(self.n_external, np.int64), rng)
        return observe(subjects, float(trial.entry[0] + trial.cutoff[0] - 1), switching=False)


@dataclass(frozen=True, kw_only=True)
class Subjects:
    """The patients' times before any censoring. `death` is with switching, and `unswitched_death` without."""

    traits: Matrix
    arm: Ints
    entry: Floats
    dropout: Floats
    progression: Floats
    switch: Floats
    death: Floats
    unswitched_death: Floats


def _log_hazard_ratio(
    scenario: Paper, older: Floats, female: Floats, u: Floats, medium: Floats, high: Floats, sld: Floats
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
def _median_in_hazard_units(scenario: Paper) -> float:
    """Return the t at which the mean of exp(-t × hazard ratio) over the trial's covariates and U is one half."""
    mix = scenario.trial_mix
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(80)
    binary = [((0.0, 1 - p), (1.0, p)) for p in (mix.p_older, mix.p_female, mix.p_u)]
    marker = ((0.0, 1 - mix.p_medium - mix.p_high), (1.0, mix.p_medium), (2.0, mix.p_high))
    sld = zip(mix.median_sld * np.exp(scenario.sd_log_sld * nodes), node_weights / node_weights.sum(), strict=True)
    grid = np.array(list(itertools.product(*binary, marker, sld)))
    (older, female, u, level, size), share = grid[:, :, 0].T, grid[:, :, 1].prod(axis=1)
    ratio = np.exp(_log_hazard_ratio(scenario, older, female, u, level == 1, level == 2, size))
    return math.exp(refine(lambda log_t: 0.5 - share @ np.exp(-math.exp(log_t) * ratio), -200, 200, True, 1e-9))


def _draw(scenario: Paper, mix: CaseMix, arm: Ints, rng: np.random.Generator) -> Subjects:
    size = len(arm)
    older, female, u, marker, entry, willing, delay = rng.random((7, size))
    first, second, spread = rng.standard_normal((3, size))
    traits = mix.traits(older, female, marker, scenario.sd_log_sld * spread)
    log_ratio = _log_hazard_ratio(scenario, traits[0], traits[1], (u < mix.p_u) * 1.0, *traits[2:])
    risk = np.exp(log_ratio) * _median_in_hazard_units(scenario)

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
        traits=traits,
        arm=arm,
        entry=np.floor(entry * scenario.accrual * _MONTH),
        dropout=dropout,
        progression=np.where(progression < death, progression, np.nan),
        switch=switch,
        death=np.where(np.isnan(switch), death, switch + (death - switch) / scenario.hr_switch),
        unswitched_death=death,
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
    return Observed(
        variables=variables_of(subjects.traits[:, entered]),
        arm=subjects.arm[entered],
        entry=subjects.entry[entered],
        time=time[entered],
        event=(death <= end)[entered],
        progression=progression[entered],
        switch=switch[entered],
        cutoff=cutoff[entered],
    )


def draw_trial(scenario: Paper, seed: int, replicate: int) -> tuple[Subjects, float]:
    """Draw the randomised patients, and return them with the day of the data cut-off."""
    scenario, rng = scenario.effective(), np.random.default_rng(stream(seed, scenario.key(external=False), replicate))
    subjects = _draw(scenario, scenario.trial_mix, scenario.arms(rng), rng)
    last_day = subjects.entry + np.maximum(np.ceil(np.minimum(subjects.death, subjects.dropout)), 1) - 1
    deaths = np.sort(last_day[subjects.death <= subjects.dropout])
    wanted = scenario.deaths or round(0.7 * scenario.n)
    return subjects, min(float(deaths[wanted - 1] if wanted <= len(deaths) else last_day.max()), _LONGEST_DAYS)
