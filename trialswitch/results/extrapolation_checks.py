"""What is wrong with an analysis's parametric fits. Each warning names all the distributions that it concerns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from trialswitch.estimator.resamples import TOLERATED_FAILURES
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.parametric import ParametricFit, Sample
from trialswitch.results.extrapolation import MOST_FAILED, Arm, ArmFit, Extrapolation, Model

# A smaller share of a curve changes no mean.
_MATERIAL = 0.001
# With this many expected, to see no event has a probability under 1%.
_MISSING_EVENTS = 5


def _shown(time: float) -> str:
    return f"{time:.3g}" if time < 100 else f"{time:.0f}"


def _listed(details: Mapping[str, str]) -> str:
    return "; ".join(DISTRIBUTIONS[name].title + f" ({text})" * bool(text) for name, text in details.items())


def extrapolation_warnings(extrapolation: Extrapolation, unit: str, *, lacks_bootstrap: bool) -> Iterator[str]:
    if lacks_bootstrap:
        yield f"Extrapolation: {extrapolation.uncertainty[0].lower()}{extrapolation.uncertainty[1:]} Set `bootstrap`."
    if (horizon := extrapolation.plan.horizon) < min(arm.last_time for arm in extrapolation.arms):
        yield (
            f"Extrapolation: the horizon of {_shown(horizon)} {unit} lies within the follow-up, so the means are not "
            "those of a lifetime. Check that `horizon` is in the unit of `report.time_unit`."
        )
    for place, arm in enumerate(extrapolation.arms):
        found = {model.name: model.arms[place] for model in extrapolation.models}
        yield from (f"Extrapolation of {arm.name}: {text}" for text in _of_arm(arm, found, unit))
    crossings = {
        model.name: f"at {_shown(time)} {unit}"
        for model in extrapolation.models
        if (time := _crossing(model, min(arm.last_time for arm in extrapolation.arms), extrapolation.plan.horizon))
    }
    if crossings:
        yield (
            f"Extrapolation: the arms' curves cross beyond the data, so the model alone reverses the effect. "
            f"This concerns: {_listed(crossings)}."
        )


def _of_arm(arm: Arm, found: Mapping[str, ArmFit | str], unit: str) -> Iterator[str]:
    fitted = {name: own for name, own in found.items() if isinstance(own, ArmFit)}
    for reason in dict.fromkeys(own for own in found.values() if isinstance(own, str)):
        yield f"{reason}. Not estimable: {_listed({name: '' for name, own in found.items() if own == reason})}."
    if fitted and (arm.sample.event & (arm.sample.stop == 0)).any():
        yield "events at time zero count as half the shortest other time, and the fits may depend on that choice."
    plateaus = {name: own.fit.distribution.plateau(own.fit.theta) for name, own in fitted.items()}
    missed = {name: _expected_after_last_event(own.fit, arm.sample) for name, own in fitted.items()}
    failed = {name: own.failed / len(own.draws) for name, own in fitted.items() if own.draws is not None}
    last_event = float(arm.sample.events[0].max(initial=0))
    for text, details in (
        (
            "a curve never reaches zero, so its mean grows with the horizon",
            {name: f"levels off at {100 * share:.1f}%" for name, share in plateaus.items() if share >= _MATERIAL},
        ),
        (
            f"the arm ends in a plateau, without events after {_shown(last_event)} {unit}, which a fit does not follow",
            {name: f"expects {count:.0f} events" for name, count in missed.items() if count >= _MISSING_EVENTS},
        ),
        (
            f"most of a mean lies beyond the data, which ends at {_shown(arm.last_time)} {unit}",
            {name: f"{100 * own.beyond:.0f}%" for name, own in fitted.items() if own.beyond > 0.5},
        ),
        (
            f"a fit failed in many resamples, so its intervals may be too narrow; above {MOST_FAILED:.0%} it has none",
            {name: f"{share:.0%}" for name, share in failed.items() if share > TOLERATED_FAILURES},
        ),
    ):
        if details:
            yield f"{text}. This concerns: {_listed(details)}."


def _expected_after_last_event(fit: ParametricFit, sample: Sample) -> float:
    last = sample.events[0][-1]
    later = sample.stop > last
    entry, end = (fit.log_survival(np.maximum(times[later], last)) for times in (sample.start, sample.stop))
    return float(sample.weight[later] @ (entry - end))


def _crossing(model: Model, first: float, horizon: float) -> float | None:
    if len(model.fitted) < 2 or not 0 < first < horizon:
        return None
    times = np.geomspace(first, horizon, 2000)
    control, experimental = (own.fit.survival(times) for own in model.fitted.values())
    side = np.sign(experimental - control)
    crossed = (side * side[0] < 0) & (np.maximum(control, experimental) >= _MATERIAL)
    return float(times[crossed][0]) if crossed.any() else None
