"""The fitted model as it is, and with one thing broken."""

from __future__ import annotations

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
    """`effect` and `gain` multiply the log time ratios of the drug and a switch; `times` and `care` the cohort's."""

    title: str
    text: str
    effect: float = 1.0
    gain: float = 1.0
    fitter: float = 1.0
    times: float = 1.0
    care: float = 1.0


def breaches(plan: StressPlan, *, with_cohort: bool) -> dict[str, Breach]:
    def gain(title: str, multiple: float) -> Breach:
        text = f"A switch has {multiple:g} times the drug's log time ratio."
        return Breach(title=title, text=text if multiple else "A switch does nothing.", gain=multiple)

    found = {
        AS_FITTED: Breach(
            title="As fitted",
            text="The drug has one time ratio, those who progress switch at random, and any cohort differs only as "
            "measured.",
        ),
        "no_effect": Breach(title="No effect", text="The drug does nothing.", effect=0.0),
        "switchers_gain_less": gain("Switchers gain less", plan.switchers_gain_less),
        "switchers_gain_more": gain("Switchers gain more", plan.switchers_gain_more),
        "fitter_switch": Breach(
            title=f"{'Fitter' if plan.fitter_switch >= 1 else 'Frailer'} patients switch",
            text=f"Each SD of unmeasured fitness multiplies the odds of switching by {plan.fitter_switch:g}.",
            fitter=plan.fitter_switch,
        ),
    }
    of_cohort = {
        "frailer_cohort": Breach(
            title=f"{'Frailer' if plan.frailer_cohort <= 1 else 'Fitter'} cohort",
            text=f"All the external cohort's times are multiplied by {plan.frailer_cohort:g}.",
            times=plan.frailer_cohort,
        ),
        "worse_later_care": Breach(
            title=f"{'Worse' if plan.worse_later_care <= 1 else 'Better'} later care",
            text=f"The external cohort's time after progression is multiplied by {plan.worse_later_care:g}.",
            care=plan.worse_later_care,
        ),
    }
    return found | (of_cohort if with_cohort else {})


@dataclass(frozen=True)
class Stressed:
    """A design. Every scenario has the same subjects in a replicate, so that they differ by the breach alone."""

    estimand: str
    model: Model
    breach: Breach

    def key(self, *, external: bool) -> str:
        own = self.breach
        return repr((self.estimand, own.effect, own.gain, own.fitter, *((own.times, own.care) if external else ())))

    def trial(self, seed: int, replicate: int) -> tuple[Observed, Observed]:
        model, breach, rng = self.model, self.breach, np.random.default_rng(stream(seed, self.estimand, replicate))
        ratio, subjects = model.conduct.time_ratio**breach.effect, model.trial.drawn(rng)
        conduct = replace(model.conduct, time_ratio=ratio, switch_ratio=ratio**breach.gain, fitter=breach.fitter)
        lives = model.disease.draw(subjects.design, rng)
        observed, unswitched = conduct.observe(lives, subjects.variables, model.arm, subjects.cutoff, rng)
        return replace(observed, arm_names=model.arm_names), replace(unswitched, arm_names=model.arm_names)

    def cohort(self, seed: int, replicate: int, trial: Observed) -> Observed:
        assert self.model.cohort is not None
        rng = np.random.default_rng(stream(seed, "external", self.estimand, replicate))
        subjects = self.model.cohort.drawn(rng)
        lives = self.model.disease.draw(subjects.design, rng, 1 / self.breach.times, self.breach.care)
        controls, conduct = np.zeros(len(subjects.cutoff), np.int64), Conduct(scan=self.model.conduct.scan)
        return conduct.observe(lives, subjects.variables, controls, subjects.cutoff, rng)[1]
