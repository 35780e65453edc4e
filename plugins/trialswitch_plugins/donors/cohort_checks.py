"""Check that the external cohort is followed for long enough, and that enough of its patients carry weight."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    DiagnosticPlot,
    Flags,
    Floats,
    Key,
    Message,
    Phrase,
    Rows,
    Series,
    Trial,
    Value,
)
from trialswitch_plugins.shared import assumptions

_MARKED_FOLLOW_UP = 1.5
_FEWEST_DONORS = 30
_BINS = 20


def _median_follow_up(time: Floats, event: Flags) -> float:
    """Return the median of the reverse Kaplan-Meier curve, or the longest time if the curve never falls to a half."""
    curve = Rows(subject=np.arange(len(time)), stop=time, event=~event, arm=np.zeros(len(time), np.int64)).curve()
    return float(np.fmin(curve.quantile(0.5, 0.05, "plain")[0], time.max()))


def follow_up_check(trial: Trial, *, if_longer: Phrase = "") -> Iterator[Diagnostic]:
    """Compare the median follow-ups. `if_longer` is the advice for a method that a longer follow-up biases too."""
    assert trial.external is not None
    if trial.external.from_progression:
        return
    ratio = _median_follow_up(trial.external.time, trial.external.event) / _median_follow_up(trial.time, trial.event)
    yield Value("follow_up_ratio", "Median follow-up in the external cohort, divided by the trial's", ratio, "ratio")
    finding = f"The median follow-up in the external cohort is {ratio:.2f} times that in the trial."
    if ratio < 1 / _MARKED_FOLLOW_UP:
        message = Message(
            finding,
            "External controls are censored early, so late survival without the experimental treatment is estimated "
            "from few patients, who may not be typical.",
            ("Use a cohort with longer follow-up, or shorten the trial's follow-up with ", Key("cut_at"), "."),
        )
        yield Caution(message, assumption=assumptions.SAME_RECORDING)
    elif ratio > _MARKED_FOLLOW_UP and if_longer:
        consequence = (
            "External controls are followed for longer than the trial's controls, so they make up too much of the "
            "control arm late in follow-up. This biases the hazard ratio."
        )
        yield Caution(Message(finding, consequence, if_longer), assumption=assumptions.SAME_RECORDING)


def pool_size_check(effective: float, needed: float, advice: Phrase = "") -> Iterator[Diagnostic]:
    """Warn if the `effective` number of external controls is below that `needed` for a valid confidence interval."""
    yield Value("effective_pool", "Effective number of external controls in the whole analysis", effective, "size")
    if effective < max(needed, _FEWEST_DONORS):
        message = Message(
            f"Too few external controls carry the weight: their effective number is {effective:.1f}.",
            "The confidence interval may be too narrow.",
            ("Use a larger cohort, or one that resembles the trial more closely.", advice),
        )
        yield Caution(message, assumption=assumptions.OVERLAP)


def weight_histogram(weights: Floats) -> DiagnosticPlot:
    """Plot the total weight of each external control who could have been used."""
    used = weights[weights > 0].round(9)
    counts, edges = np.histogram(used, _BINS, (0.0, float(used.max())))
    note = "A weight of 1 counts as one patient of the trial."
    if unused := len(weights) - len(used):
        note += f" The {unused} of {len(weights)} external controls whose weight is zero are not shown."
    return DiagnosticPlot(
        "weight_histogram",
        "Histogram of the weights of the external controls",
        "Weight",
        "Number of external controls",
        [Series("External controls", edges, np.append(counts, 0), "bars")],
        note=note,
        supplementary=True,
    )
