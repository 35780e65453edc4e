"""Weights from pooled logistic models of switching."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import Diagnostic, Estimate, EstimationError, Floats, Ints, Rows, Trial, fit_logistic
from trialswitch_plugins.shared.models import model_diagnostics
from trialswitch_plugins.shared.steps import StepDesigns, cut_into_steps
from trialswitch_plugins.weighting.weights import WeightedArm, WeightOptions, product_of_earlier, weighted_estimate


def logistic_estimate(trial: Trial, options: WeightOptions, *, keep_switchers: bool) -> Estimate:
    """Switchers are censored at the switch or, if kept, get a last row with a "has switched" term."""
    distinct, frequency = trial.distinct
    return weighted_estimate(
        distinct,
        options,
        lambda arm: _weigh(distinct, frequency, arm, options, keep_switchers),
        None if distinct is trial else frequency,
    )


def _weigh(trial: Trial, frequency: Floats, arm: int, options: WeightOptions, keep_switchers: bool) -> WeightedArm:
    steps = cut_into_steps(trial, arm, options.interval, after_progression=options.after_progression)
    designs = StepDesigns(trial, steps, options, frequency)
    if designs.switches.all():
        raise EstimationError(f"Everybody at risk in the arm {trial.arm_names[arm]} switched, so nobody can stand in.")
    models = {"denominator": designs.of(options.denominator)}
    if options.stabilized:
        models["numerator"] = designs.of(options.numerator)
    fits = {
        name: fit_logistic(design.matrix, designs.switches, firth=options.firth, frequency=designs.frequency)
        for name, design in models.items()
    }
    # The probability of what was seen in each step: switching, or staying.
    seen = {name: np.where(designs.switches, fit.probability, 1 - fit.probability) for name, fit in fits.items()}
    factor = np.ones(len(steps.subject))
    factor[steps.at_risk] = seen.get("numerator", 1.0) / seen["denominator"]
    weight = product_of_earlier(steps.subject, factor)
    event = steps.last & ~steps.switches & trial.event[steps.subject]
    rows = Rows(steps.subject, steps.stop, event, trial.arm[steps.subject], steps.start)
    if keep_switchers:
        who = steps.subject[steps.switches]
        term = {f"has switched, {trial.arm_names[arm]}": np.ones(len(who))}
        after = Rows(who, trial.time[who], trial.event[who], trial.arm[who], trial.switch[who], terms=term)
        rows, weight = Rows.stack((rows, after)), np.concatenate((weight, (weight * factor)[steps.switches]))

    def spans() -> Ints:
        assert rows.start is not None
        first, last = np.floor(rows.start / options.interval + 1e-9), np.ceil(rows.stop / options.interval - 1e-9)
        return np.asarray(np.maximum(last - first, 1) * frequency[rows.subject], dtype=np.int64)

    def diagnostics() -> Iterator[Diagnostic]:
        for name, fit in fits.items():
            title, se = f"Logistic switching model ({name})", fit.standard_errors(designs.subject)
            yield from model_diagnostics(
                f"{name}_model",
                title,
                trial.arm_names[arm],
                models[name].names,
                fit.coefficients,
                se,
                fit.state,
                "Odds ratio",
            )

    return WeightedArm(rows, weight, spans, diagnostics)
