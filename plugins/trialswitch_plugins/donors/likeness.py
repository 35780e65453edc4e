"""Check the conditional exchangeability of the external and trial controls and, if it fails, find the likely cause.

A difference in prognosis moves progression and death in the same direction. A progression that is recorded late, or
never, moves them in opposite directions: the time that is gained before progression is lost after it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from trialswitch.plugin import (
    CONTROL,
    Caution,
    Diagnostic,
    Effect,
    EstimationError,
    Key,
    Message,
    Note,
    Phrase,
    Trial,
    Value,
)
from trialswitch_plugins.donors.balance import MatchOptions
from trialswitch_plugins.donors.comparison import Comparison, Outcome
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.wording import the_arm

_LEVEL, _STRICT_LEVEL = 0.05, 0.01
# Two like curves are this many standard errors apart somewhere in about 1% of trials.
_MARKED_GAP = 3.5
# The drift correction is advised unless it would reverse the difference after progression by this share.
_OVERSHOOT = 0.25
_OUTCOMES: dict[Outcome, str] = {
    "drift": "Progression-free survival",
    "early_death": "Death without a recorded progression",
    "after_progression": "Survival after progression",
}
_TRIAL_ALONE = "Also report a method that uses the trial alone."
_COMPARE_RECORDS = "Compare how progression is defined, assessed and recorded in the two sources."


def _label(outcome: Outcome) -> str:
    return f"{_OUTCOMES[outcome]}, weighted external versus trial controls"


def _values(outcome: Outcome, effect: Effect) -> Iterator[Value]:
    label = _label(outcome)
    yield Value(f"{outcome}_hr", f"{label}: hazard ratio", math.exp(effect.log_hr), "ratio")
    yield Value(f"{outcome}_hr_lower", f"{label}: lower confidence limit", math.exp(effect.lower), "ratio")
    yield Value(f"{outcome}_hr_upper", f"{label}: upper confidence limit", math.exp(effect.upper), "ratio")
    yield Value(f"{outcome}_p_value", f"{label}: p-value", effect.p_value, "p")


def cause_of_drift(drift: Effect, deaths: list[Effect]) -> Literal["recording", "prognosis", "unknown"]:
    """Judge a difference in progression-free survival by the direction of the hazard ratios of death."""
    agree = {own.log_hr * drift.log_hr > 0 for own in deaths if own.p_value < _LEVEL}
    return "recording" if agree == {False} else "prognosis" if agree == {True} else "unknown"


@dataclass(frozen=True)
class Likeness:
    """The checks for one analysis.

    `uses_progression` says that the method chooses external controls by their progression. `adjustable` says that it
    has the options `drift_correction` and `tipping_point`, and `factor` is that of a drift correction in use.
    """

    trial: Trial
    options: MatchOptions
    penalty: float
    uses_progression: bool = False
    adjustable: bool = False
    factor: float | None = None

    def diagnostics(self) -> Iterator[Diagnostic]:
        trial = self.trial
        assert trial.external is not None
        if not (trial.arm == CONTROL).any():
            yield Note(
                "The trial has no control arm, so the data cannot show whether the external cohort is comparable."
            )
            return
        if not (trial.progressed.any() and trial.external.progressed.any()):
            advice = "Give ", Key("trial.progression"), " and ", Key("external.progression"), "."
            yield self._unchecked("drift", "Progression is not recorded in both sources.", advice)
            return
        found: dict[Outcome, Effect] = {}
        gap, reported = 0.0, None
        if trial.external.from_progression:
            yield Note(
                "Progression-free survival was not compared between external and trial controls, because follow-up in "
                "the external cohort starts at progression."
            )
        else:
            try:
                comparison = Comparison(trial, self.options, self.penalty)
                found["drift"], gap = comparison.compare().effect(), comparison.widest_gap()
            except EstimationError as error:
                yield self._unchecked("drift", error.message.finding)
            else:
                yield from _values("drift", found["drift"])
                yield Value("drift_gap", f"{_label('drift')}: widest gap (standard errors)", gap)
        try:
            comparison = Comparison(trial, self.options, self.penalty, "after_progression")
            found["after_progression"] = comparison.compare().effect()
            reported = comparison.compare(self.factor).effect() if self.factor else found["after_progression"]
        except EstimationError as error:
            yield self._unchecked("after_progression", error.message.finding)
        else:
            yield from _values("after_progression", reported)
        if "drift" in found:
            # Many trials have too few such deaths, which is no cause for concern.
            with suppress(EstimationError):
                found["early_death"] = Comparison(trial, self.options, self.penalty, "early_death").compare().effect()
                yield from _values("early_death", found["early_death"])
        yield from self._cautions(found, gap, reported)

    def _cautions(self, found: dict[Outcome, Effect], gap: float, reported: Effect | None) -> Iterator[Caution]:
        drift, early = found.get("drift"), found.get("early_death")
        if drift and drift.p_value < _LEVEL:
            deaths = {outcome: own for outcome, own in found.items() if outcome != "drift"}
            cause = cause_of_drift(drift, list(deaths.values()))
            shown = [self._differs(outcome, own) for outcome, own in deaths.items() if own.p_value < _LEVEL]
            yield self._drift(" ".join([self._differs("drift", drift, first=True), *shown]), cause)
            if cause == "recording":
                return
        elif early and early.p_value < _STRICT_LEVEL:
            cause_text = (
                "One source may leave progressions unrecorded, or its patients may die of other causes more often. "
            )
            yield self._recording(self._differs("early_death", early, first=True), cause_text)
        elif gap > _MARKED_GAP:
            finding = (
                f"Progression is recorded at different times in the external cohort and in {self._arm}: their curves "
                f"of progression-free survival are up to {gap:.1f} standard errors apart."
            )
            yield self._recording(finding, "The two sources probably have different schedules of assessments. ")
        if reported and reported.p_value < _LEVEL:
            yield self._after_progression(reported)

    @property
    def _arm(self) -> str:
        return the_arm(self.trial.arm_names[CONTROL])

    def _differs(self, outcome: Outcome, effect: Effect, *, first: bool = False) -> str:
        better = effect.log_hr < 0
        how = ("rarer" if better else "more common") if outcome == "early_death" else "longer" if better else "shorter"
        where = f"in the external cohort than in {self._arm}" if first else "in the external cohort"
        hr, lower, upper = map(math.exp, (effect.log_hr, effect.lower, effect.upper))
        interval = f"{100 * (1 - self.options.alpha):.10g}% CI {lower:.2f} to {upper:.2f}"
        return f"{_OUTCOMES[outcome]} is {how} {where} (hazard ratio {hr:.2f}, {interval})."

    def _unchecked(self, outcome: Outcome, reason: Phrase, advice: Phrase = "") -> Caution:
        finding = f"{_OUTCOMES[outcome]} could not be compared between external and trial controls. ", reason
        return Caution(Message(finding, "A difference between the cohorts could therefore go unnoticed.", advice))

    def _recording(self, finding: str, cause: str) -> Caution:
        consequence = (
            "A recorded progression is then not the same stage of disease in both sources, which biases a method that "
            "chooses external controls by their progression."
            if self.uses_progression
            else "This method does not use progression, so a difference in recording does not bias it. However, such "
            "a difference can hide a difference in prognosis."
        )
        advice: list[Phrase] = [_COMPARE_RECORDS]
        if self.factor:
            consequence += " The drift correction treats the difference as one of prognosis, which can add to the bias."
            advice += [" Remove ", Key("drift_correction"), "."]
        if self.uses_progression:
            advice += [" Also report ", Key("method", "ec_treated"), ", which does not use progression."]
        return Caution(Message(finding, cause + consequence, tuple(advice)), assumption=assumptions.SAME_RECORDING)

    def _drift(self, finding: str, cause: str) -> Caution:
        if cause == "recording":
            return self._recording(
                finding,
                "Progression and death differ in opposite directions, which points to a difference in how progression "
                "is assessed or recorded, such as late or missing records. ",
            )
        advice: Phrase
        if cause == "prognosis":
            consequence = (
                "Progression and death differ in the same direction, which points to a difference in prognosis that "
                "the balanced variables do not explain (drift). "
            ) + (
                "The drift correction removes the bias only if that difference changes the time to death by the same "
                "factor as the time to progression."
                if self.factor
                else "This biases the hazard ratio."
            )
            correct = " As a sensitivity analysis, set ", Key("drift_correction", True), "."
            advice = (
                ("Add any further prognostic variables to ", Key("balance"), f". {_TRIAL_ALONE}"),
                correct if self.adjustable and not self.factor and self._correction_fits() else "",
            )
        else:
            consequence = (
                "The cause may be a difference in prognosis that the balanced variables do not explain (drift), or a "
                "difference in how progression is assessed or recorded. The data do not show which. "
            ) + (
                "The drift correction assumes a difference in prognosis, and adds bias if the cause is the recording."
                if self.factor
                else "Either can bias the hazard ratio."
                if self.uses_progression
                else "A difference in prognosis would bias the hazard ratio."
            )
            both = " Report the result both with and without ", Key("drift_correction"), "."
            advice = f"{_COMPARE_RECORDS} {_TRIAL_ALONE}", both if self.factor else ""
        return Caution(Message(finding, consequence, advice), assumption=assumptions.EXCHANGEABILITY)

    def _correction_fits(self) -> bool:
        """Say whether the drift correction would narrow the difference in survival after progression.

        It overshoots if the cohorts differ more in progression than in death, and should not be advised then.
        """
        try:
            later = Comparison(self.trial, self.options, self.penalty, "after_progression")
            factor = Comparison(self.trial, self.options, self.penalty).correction()
            return later.compare(factor).log_hr / later.compare().log_hr > -_OVERSHOOT
        except (EstimationError, ZeroDivisionError):
            return False

    def _after_progression(self, effect: Effect) -> Caution:
        tipping = " Set ", Key("tipping_point", True), " to see how large a difference would change the conclusion."
        message = Message(
            (
                self._differs("after_progression", effect, first=True),
                " Switchers are censored in this comparison",
                ", and the external times include the drift correction." if self.factor else ".",
            ),
            "The cohorts may differ in prognosis or in treatment after progression, which biases the hazard ratio. "
            "Selective switching, or a difference in when progression is recorded, gives the same finding.",
            (f"Find out which treatments each cohort had after progression. {_TRIAL_ALONE}", tipping * self.adjustable),
        )
        return Caution(message, assumption=assumptions.EXCHANGEABILITY)
