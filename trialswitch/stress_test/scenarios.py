"""The scenarios: the fitted model as it is, and with one assumption broken at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.estimator.apply import stream
from trialswitch.plan.model import StressPlan
from trialswitch.simulation.course import Conduct
from trialswitch.simulation.observed import Observed
from trialswitch.stress_test.model import Model

AS_FITTED = "as_fitted"


@dataclass(frozen=True, kw_only=True)
class Breach:
    """How a scenario departs from the fitted model.

    `effect` multiplies psi, and `gain` the switchers' psi too. `fitter` is the odds ratio of switching per SD of
    unmeasured fitness. `times` multiplies all of the external controls' times, and `care` their time after progression.
    """

    title: str
    text: str
    effect: float = 1.0
    gain: float = 1.0
    fitter: float = 1.0
    times: float = 1.0
    care: float = 1.0


def breaches(plan: StressPlan, *, with_cohort: bool) -> dict[str, Breach]:
    """Return the scenarios by name. Those about the external cohort are included only `with_cohort`."""

    def gain(title: str, multiple: float) -> Breach:
        effect = f"The switchers' effect (psi) is {multiple:g} times that of the randomised treatment."
        return Breach(title=title, text=effect if multiple else "Switching has no effect on survival.", gain=multiple)

    found = {
        AS_FITTED: Breach(
            title="As fitted",
            text="There is a common treatment effect and no unmeasured confounding, and the external controls are "
            "conditionally exchangeable with the trial's controls."
            if with_cohort
            else "There is a common treatment effect and no unmeasured confounding.",
        ),
        "no_effect": Breach(title="No effect", text="The treatment has no effect on survival.", effect=0.0),
        "switchers_gain_less": gain("Switchers gain less", plan.switchers_gain_less),
        "switchers_gain_more": gain("Switchers gain more", plan.switchers_gain_more),
        "fitter_switch": Breach(
            title=f"{'Fitter' if plan.fitter_switch >= 1 else 'Frailer'} patients switch",
            text="An unmeasured confounder, fitness, multiplies the odds of switching by "
            f"{plan.fitter_switch:g} per standard deviation.",
            fitter=plan.fitter_switch,
        ),
    }
    of_cohort = {
        "frailer_cohort": Breach(
            title=f"{'Frailer' if plan.frailer_cohort <= 1 else 'Fitter'} external controls",
            text=f"The external controls' times to progression and death are multiplied by {plan.frailer_cohort:g}.",
            times=plan.frailer_cohort,
        ),
        "worse_later_care": Breach(
            title=f"{'Worse' if plan.worse_later_care <= 1 else 'Better'} later care",
            text=f"The external controls' survival after progression is multiplied by {plan.worse_later_care:g}.",
            care=plan.worse_later_care,
        ),
    }
    return found | (of_cohort if with_cohort else {})


@dataclass(frozen=True)
class Stressed:
    """One scenario as a design. A replicate has the same patients in every scenario, so only the breach differs."""

    estimand: str
    model: Model
    breach: Breach

    def key(self, *, external: bool) -> str:
        own = self.breach
        return repr((self.estimand, own.effect, own.gain, own.fitter, *((own.times, own.care) if external else ())))

    def trial(self, seed: int, replicate: int) -> tuple[Observed, Observed]:
        model, breach, rng = self.model, self.breach, np.random.default_rng(stream(seed, self.estimand, replicate))
        ratio, subjects = model.conduct.time_ratio**breach.effect, model.trial.drawn(rng)
        conduct = replace(model.conduct, time_ratio=ratio, switch_ratio=ratio**breach.gain)
        design, cutoff, lives = subjects.design, subjects.cutoff, model.disease.draw(subjects.design, rng)
        shift = math.log(breach.fitter) * lives.fitness
        planned = model.practice.switch_days(design, model.arm, conduct.found(lives, model.arm), shift, rng)
        followed = conduct.record(lives, subjects.variables, model.arm, cutoff, planned, cutoff)
        observed, unswitched = model.practice.with_dropout(*followed, design, rng)
        return replace(observed, arm_names=model.arm_names), replace(unswitched, arm_names=model.arm_names)

    def cohort(self, seed: int, replicate: int, trial: Observed) -> Observed:
        assert self.model.cohort is not None
        rng = np.random.default_rng(stream(seed, "external", self.estimand, replicate))
        subjects = self.model.cohort.drawn(rng)
        lives = self.model.disease.draw(subjects.design, rng, 1 / self.breach.times, self.breach.care)
        controls, conduct = np.zeros(len(subjects.cutoff), np.int64), Conduct(scan=self.model.conduct.scan)
        return conduct.observe(lives, subjects.variables, controls, subjects.cutoff, rng)[1]
