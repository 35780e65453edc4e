"""Warnings about an analysis's extrapolation. Each warning names all the distributions that it concerns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from trialswitch.estimator.resamples import TOLERATED_FAILURES
from trialswitch.kernels.extrapolation import Projection
from trialswitch.kernels.parametric import ParametricFit, Sample
from trialswitch.messages import Key, Message
from trialswitch.results.extrapolation import MOST_FAILED, Extrapolation, Model

# A smaller share of a curve changes no mean.
_MATERIAL = 0.001
# With this many expected, to see no event has a probability under 1%.
_MISSING_EVENTS = 5
# A change in survival within the follow-up that can be seen beside the Kaplan-Meier curve.
_VISIBLE = 0.02
_OUTSIDE_EVIDENCE = "Compare the curves with long-term evidence from outside the trial."


def _shown(time: float, unit: str) -> str:
    return f"{time:.3g} {unit}" if time < 100 else f"{time:.0f} {unit}"


def _listed(details: Mapping[str, str]) -> str:
    return "; ".join(title + f" ({text})" * bool(text) for title, text in details.items())


def extrapolation_warnings(extrapolation: Extrapolation, unit: str, *, lacks_bootstrap: bool) -> Iterator[Message]:
    horizon, follow_up = extrapolation.plan.horizon, min(arm.last_time for arm in extrapolation.arms)
    if lacks_bootstrap:
        yield Message(
            "The extrapolation has no confidence intervals.",
            "Without a bootstrap, they would leave out the uncertainty of psi.",
            ("Set ", Key("bootstrap", 1000), "."),
        )
    if horizon < follow_up:
        yield Message(
            f"The extrapolation's horizon of {_shown(horizon, unit)} lies within the follow-up.",
            "The extrapolated means are therefore not lifetime means.",
            ("Check that ", Key("horizon"), " is in the report's unit of time."),
        )
    for place in (0, 1):
        yield from _of_fits(extrapolation, place)
        yield from _of_curves(extrapolation, place, unit)
    if crossings := {
        model.title: f"at {_shown(time, unit)}"
        for model in extrapolation.models
        if (time := _crossing(model, follow_up, extrapolation.projection))
    }:
        yield Message(
            f"The arms' extrapolated curves cross beyond the data: {_listed(crossings)}.",
            "The reversal of the treatment effect comes from the model, and was not observed.",
            ("Consider ", Key("joint", True), ", or ", Key("waning"), " before the crossing."),
        )


def _of_fits(extrapolation: Extrapolation, place: int) -> Iterator[Message]:
    """Warn of fits that are missing, or that often failed. A joint fit is mentioned once."""
    arm, joint = extrapolation.arms[place], extrapolation.plan.joint
    found = {model.title: model.arms[place] for model in extrapolation.models}
    if not all(isinstance(own, str) for own in found.values()) and (arm.sample.event & (arm.sample.stop == 0)).any():
        yield Message(
            f"The {arm.name} arm has events at time zero.",
            "The parametric fits place them at half the shortest other time, and may depend on that choice.",
            "Check the dates of these events.",
        )
    if joint and place:
        return
    where = "In the joint model of both arms" if joint else f"In the {arm.name} arm"
    for reason in dict.fromkeys(own for own in found.values() if isinstance(own, str)):
        titles = _listed({title: "" for title, own in found.items() if own == reason})
        yield Message(
            f"{where}, these distributions are not estimable because {reason}: {titles}.",
            advice=("Use the other distributions, or remove these from ", Key("distributions"), "."),
        )
    if failed := {
        title: f"{own.failed / len(own.draws):.0%}"
        for title, own in found.items()
        if not isinstance(own, str) and own.draws is not None and own.failed > TOLERATED_FAILURES * len(own.draws)
    }:
        yield Message(
            f"{where}, a parametric fit failed in many bootstrap resamples: {_listed(failed)}.",
            f"Its confidence intervals may be too narrow, and there are none if over {MOST_FAILED:.0%} failed.",
            "Prefer a distribution with fewer parameters.",
        )


def _of_curves(extrapolation: Extrapolation, place: int, unit: str) -> Iterator[Message]:
    arm, projection = extrapolation.arms[place], extrapolation.projection
    models = [model for model in extrapolation.models if place in model.fitted]
    fitted, where = {model.title: model.fitted[place] for model in models}, f"In the {arm.name} arm"
    # The general population's hazard, or the control arm's after waning, takes the place of the fitted tail.
    keeps_tail = not (projection.population or (projection.waning and place))
    plateaus = {title: own.fit.distribution.plateau(own.fit.theta) for title, own in fitted.items() if keeps_tail}
    if details := {title: f"levels off at {share:.1%}" for title, share in plateaus.items() if share >= _MATERIAL}:
        yield Message(
            f"{where}, an extrapolated curve never reaches zero: {_listed(details)}.",
            "Its mean therefore grows with the horizon.",
            ("Add the general population's mortality with ", Key("life_table"), "."),
        )
    missed = {title: _expected_after_last_event(own.fit, arm.sample) for title, own in fitted.items()}
    if details := {title: f"expects {count:.0f} events" for title, count in missed.items() if count >= _MISSING_EVENTS}:
        last_event = _shown(float(arm.sample.events[0][-1]), unit)
        yield Message(
            f"The {arm.name} arm ends in a plateau, with no event after {last_event}, and a parametric fit does not "
            f"follow it: {_listed(details)}.",
            "Long-term survival may be underestimated.",
            ("If a cure is clinically plausible, consider ", Key("cured_after"), "."),
        )
    if details := {title: f"{own.beyond:.0%}" for title, own in fitted.items() if own.beyond > 0.5}:
        yield Message(
            f"{where}, most of an extrapolated mean lies beyond the last observation, at "
            f"{_shown(arm.last_time, unit)}: {_listed(details)}.",
            "Such a mean depends more on the model than on the data.",
            _OUTSIDE_EVIDENCE,
        )
    changes = {model.title: _change_within(model, place, arm.last_time, projection) for model in models}
    if details := {title: f"{100 * change:+.1f}" for title, change in changes.items() if abs(change) >= _VISIBLE}:
        yield Message(
            f"{where}, the assumptions about waning, cure or general population mortality change the fitted survival "
            f"within the follow-up, by these percentage points: {_listed(details)}.",
            "The extrapolated curve then departs from what the trial observed.",
            ("Check the life table, and the times of ", Key("waning"), " and ", Key("cured_after"), "."),
        )


def _expected_after_last_event(fit: ParametricFit, sample: Sample) -> float:
    last = sample.events[0][-1]
    later = sample.stop > last
    entry, end = (fit.log_survival(np.maximum(times[later], last)) for times in (sample.start, sample.stop))
    return float(sample.weight[later] @ (entry - end))


def _change_within(model: Model, place: int, last_time: float, projection: Projection) -> float:
    """Return the largest change that the assumptions make to an arm's fitted survival while it was observed."""
    if not projection.alters_curves:
        return 0.0
    times = np.linspace(0, min(last_time, projection.horizon), 50)
    changes = projection.survival(model.curves, times)[place, 0] - model.fitted[place].fit.survival(times)
    return float(changes[np.abs(changes).argmax()])


def _crossing(model: Model, first: float, projection: Projection) -> float | None:
    if len(model.fitted) < 2 or not 0 < first < projection.horizon:
        return None
    times = np.geomspace(first, projection.horizon, 2000)
    control, experimental = projection.survival(model.curves, times)[:, 0]
    side = np.sign(experimental - control)
    crossed = (side * side[0] < 0) & (np.maximum(control, experimental) >= _MATERIAL)
    return float(times[crossed][0]) if crossed.any() else None
