"""Remove an effect of switching that is known from elsewhere, such as a trial of the drug in the later line."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    Estimate,
    Estimator,
    Key,
    Measure,
    Message,
    Need,
    Options,
    ReferenceCase,
    Review,
    Rows,
    Series,
    Trial,
    cox_estimate,
    hookimpl,
)

CASE = Path(__file__).parent / "case"


class KnownEffectOptions(Options):
    time_ratio: PositiveFloat
    """The factor by which switching multiplies a patient's remaining survival time, exp(−psi)."""
    recensor: bool = True
    """Recensor each arm that has switchers at each patient's earliest possible counterfactual censoring time."""

    def needs(self) -> set[Need]:
        return {"trial.cutoff"} if self.recensor else set()


def estimate(trial: Trial, options: KnownEffectOptions, rng: np.random.Generator) -> Estimate:
    shrunk = np.where(trial.switched, trial.switch + (trial.time - trial.switch) / options.time_ratio, trial.time)
    recensored = np.isin(trial.arm, trial.switching_arms) & options.recensor
    limit = np.where(recensored, trial.cutoff / max(options.time_ratio, 1), np.inf)
    rows = Rows.of(trial, np.minimum(shrunk, limit), trial.event & (shrunk <= limit))

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield Caution(
            Message(
                "The time ratio for switching was taken as known.",
                "The confidence interval does not include the uncertainty in the time ratio, so it may be too narrow.",
                ("Repeat the analysis with other plausible values of ", Key("time_ratio"), "."),
            )
        )
        observed, kept = (np.bincount(trial.arm[event], minlength=2) for event in (trial.event, rows.event))
        measures = [
            Measure("observed", "Observed events", observed, "count"),
            Measure("kept", "Events after recensoring", kept, "count"),
        ]
        yield DiagnosticTable("events", "Events before and after recensoring", "Arm", trial.arm_names, measures)
        ratios = options.time_ratio * np.array([0.5, 0.75, 1, 1.5, 2])
        line = Series("Hazard ratio", ratios, [np.exp(review.rerun(time_ratio=r, bootstrap=0).log_hr) for r in ratios])
        yield DiagnosticPlot("by_time_ratio", "Sensitivity to the time ratio", "Time ratio", "Hazard ratio", [line])

    return cox_estimate(trial, rows, options, diagnose)


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="known_effect",
        version="1.0",
        api_version=1,
        title="Adjustment for a known effect of switching",
        strategy="Hypothetical: the effect if no patient had switched treatment",
        assumptions=["Switching multiplies every switcher's remaining survival time by the given time ratio."],
        references=["The second stage of two-stage estimation, with the first stage's result taken from elsewhere."],
        estimate=estimate,
        options=KnownEffectOptions,
        needs=["trial.switch"],
        example={"time_ratio": 1.4},
        reference_cases=[ReferenceCase(CASE / "plan.yaml", CASE / "expected.csv")],
    )
