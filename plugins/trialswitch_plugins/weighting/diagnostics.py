"""How large the weights are, and whether they balance the confounders."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    Floats,
    Key,
    Matrix,
    Measure,
    Message,
    Series,
    Trial,
    Value,
    Var,
    listing,
)
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.models import effective_size
from trialswitch_plugins.shared.wording import WITHOUT_NON_SWITCHERS, the_arm
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.weights import WeightedArm

_PERIODS, _BINS = 40, 30
# A shift counts if it is this many SDs of the confounder, and this many of its own standard errors. Untruncated weights
# often leave up to 0.2 SD without any bias, because the rare subjects with the largest weights are missing by chance.
_TOLERATED_SHIFT, _TOLERATED_IF_TRUNCATED, _SHIFT_IN_SE = 0.2, 0.1, 3
# One subject dominates with this share of the arm, if their weight is also this many times the mean.
_DOMINANT_SHARE, _DOMINANT_RATIO = 0.1, 3
_MORE_FLEXIBLE = (
    "If such a variable is continuous, give it a spline in ",
    Key("denominator"),
    ", as in spline(AGE, 3). If the imbalance remains, compare the result with ",
    Key("method", "rpsftm"),
    " or a method with external controls.",
)


def _in_force(weighted: WeightedArm) -> tuple[Floats, list[Floats]]:
    """Return evenly spaced times, and the weights of those at risk at each."""
    times = weighted.rows.stop.max() * np.arange(1, 41) / 41
    return times, [weighted.weight[weighted.rows.at_risk(time)] for time in times]


def _dominant_subject(weighted: WeightedArm, arm: str) -> Iterator[Diagnostic]:
    """Warn if one subject carries much of the arm's weighted follow-up or deaths.

    Large weights alone are no fault: they are how the method removes confounding, and the robust variance allows for
    them. The error grows only once a single subject's outcome moves the estimate.
    """
    rows, found = weighted.rows, []
    for what, amount in (("follow-up", weighted.spans()), ("deaths", rows.event)):
        carried, plain = (np.bincount(rows.subject, amount * weight) for weight in (weighted.weight, 1.0))
        if plain.any():
            who = carried.argmax()
            share = carried[who] / carried.sum()
            found.append((share, share * plain.sum() / plain[who], what))
    label = "Largest share of the weighted follow-up or deaths that one patient carries (%)"
    yield Value("weight_largest_share", label, 100 * max(found)[0], "percent", arm)
    if dominant := [own for own in found if own[0] > _DOMINANT_SHARE and own[1] > _DOMINANT_RATIO]:
        share, ratio, what = max(dominant)
        message = Message(
            f"Extreme weights in {the_arm(arm)}: one patient, whose weight is {ratio:.1f} times the mean, carries "
            f"{share:.0%} of the arm's weighted {what}.",
            "Few similar patients stayed without switching, so the hazard ratio depends heavily on this patient's "
            "outcome.",
            (WITHOUT_NON_SWITCHERS, " Keep every confounder in the model, since removing one brings back its bias."),
        )
        yield Caution(message, assumption=assumptions.POSITIVITY)


def weight_diagnostics(weighted: WeightedArm, arm: str) -> Iterator[Diagnostic]:
    """Summarise an arm's weights, overall and over time."""
    spans = weighted.spans()
    weight, spans = weighted.weight[spans > 0], spans[spans > 0]
    mean = np.average(weight, weights=spans)
    variation = np.sqrt(np.average((weight - mean) ** 2, weights=spans)) / mean
    yield Value("weight_min", "Smallest weight", weight.min(), group=arm)
    yield Value("weight_mean", "Mean weight", mean, group=arm)
    yield Value("weight_max", "Largest weight", weight.max(), group=arm)
    yield Value("weight_cv", "Coefficient of variation of the weights", variation, group=arm)
    yield from _dominant_subject(weighted, arm)
    times, in_force = _in_force(weighted)
    times, in_force = times[3::4], in_force[3::4]
    measures = [
        Measure("time", "Time", times, "time"),
        Measure("at_risk", "Patients at risk", [len(w) for w in in_force], "count"),
        Measure("effective_size", "Effective sample size", [effective_size(w) for w in in_force], "size"),
        Measure("min", "Smallest weight", [w.min() for w in in_force]),
        Measure("mean", "Mean weight", [w.mean() for w in in_force]),
        Measure("max", "Largest weight", [w.max() for w in in_force]),
        Measure("cv", "Coefficient of variation", [w.std() / w.mean() for w in in_force]),
    ]
    points = [str(point + 1) for point in range(len(times))]
    yield DiagnosticTable("weights", "Weights over time", "Time point", points, measures, group=arm, listing=True)


def weight_plots(arms: Mapping[str, WeightedArm]) -> Iterator[DiagnosticPlot]:
    """Plot the range of each arm's weights over time, and their histogram."""
    lines, bars = [], []
    for arm, weighted in arms.items():
        times, in_force = _in_force(weighted)
        for label, summary in (("Largest", np.max), ("Median", np.median), ("Smallest", np.min)):
            lines.append(Series(f"{label}, {arm}", times, [float(summary(w)) for w in in_force]))
    spans = {arm: weighted.spans() for arm, weighted in arms.items()}
    edges = np.histogram_bin_edges(np.concatenate([arms[arm].weight[spans[arm] > 0] for arm in arms]).round(9), _BINS)
    for arm, weighted in arms.items():
        counts = np.histogram(weighted.weight.round(9), edges, weights=spans[arm])[0]
        bars.append(Series(arm, edges, np.append(100 * counts / counts.sum(), 0.0), "bars"))
    note = "The lines show the weights of the patients at risk at each time."
    yield DiagnosticPlot("weight_curve", "Weights over time", "Time", "Weight", lines, True, True, note=note)
    note = (
        "A patient's weight counts once for each time at which the outcome model uses it. The horizontal axis ends "
        "at the largest weight."
    )
    title = "Distribution of the weights"
    yield DiagnosticPlot(
        "weight_histogram", title, "Weight", "Share of weights (%)", bars, note=note, supplementary=True
    )


def balance_at_risk(trial: Trial, arm: int, weighted: WeightedArm, options: WeightOptions) -> Iterator[Diagnostic]:
    """Measure how far switching moves each confounder's mean among those at risk, before and after weighting.

    In each period, those who stay to its end are compared with themselves and that period's switchers together.
    """
    members, name = np.flatnonzero(trial.arm == arm), trial.arm_names[arm]
    end, switch = np.fmin(trial.time, trial.switch)[members], trial.switch[members]
    deaths = np.sort(trial.time[trial.event & ~trial.switched])
    ends = np.unique(np.quantile(deaths, np.arange(1, _PERIODS) / _PERIODS, method="inverted_cdf"))
    rows, unstabilised = weighted.rows, weighted.weight / weighted.numerator / weighted.for_dropout
    terms = trial.before_progression(options.denominator)
    names = [*trial.design(terms, who=members[:1]).names, "Progressed"]

    def confounders(time: Floats) -> Matrix:
        design = trial.design(terms, who=members, at=time, inclusive=False).matrix
        return np.column_stack((design, trial.recorded_progression[members] <= time))

    # Each subject's part of the shift, without and with weights.
    parts, earlier, begin = np.zeros((2, len(members), len(names))), np.ones(len(members)), -1.0
    for until in ends:
        stay = (end >= until) & ~(switch < until)
        if not stay.any():
            break
        in_force, now = rows.at_risk(until), np.zeros(len(trial))
        now[rows.subject[in_force]] = unstabilised[in_force]
        both, values = stay | ((switch >= begin) & (switch < until)), confounders(np.minimum(end, until))
        # A shift matters for the deaths that are still to come.
        to_come = 1 - deaths.searchsorted(until) / len(deaths)
        for part, (old, new) in zip(parts, ((both, stay), (earlier * both, now[members] * stay)), strict=True):
            change = new / new.sum() - old / old.sum()
            part += to_come * change[:, None] * (values - old @ values / old.sum())
        earlier, begin = now[members], until
    spread = np.vstack((confounders(end / 4), confounders(3 * end / 4))).std(axis=0)
    varies = spread > 0
    if not varies.any():
        return
    parts, names = (
        parts[:, :, varies] / spread[varies],
        [term for term, kept in zip(names, varies, strict=True) if kept],
    )
    (before, after), se = parts.sum(axis=1), np.sqrt((parts[1] ** 2).sum(axis=0))
    yield DiagnosticTable(
        "balance_at_risk",
        "Balance of the confounders among patients at risk",
        "Variable",
        names,
        [Measure("before", "Shift before weighting", before), Measure("after", "Shift after weighting", after)],
        "The shift is the change in a variable's mean among patients at risk that comes from censoring the switchers. "
        "It is given in standard deviations, and averaged over the deaths. Good weights bring it close to zero.",
        name,
    )
    tolerated = _TOLERATED_IF_TRUNCATED if options.truncate else _TOLERATED_SHIFT
    beyond = np.abs(after) > np.maximum(tolerated, _SHIFT_IN_SE * se)
    # Progression in the published variant has a check of its own, which knows whether it matters.
    left = [
        ("progression" if term == "Progressed" else Var(term), f" ({shift:+.2f} standard deviations)")
        for term, shift, flagged in zip(names, after, beyond, strict=True)
        if flagged and (options.refined or term != "Progressed")
    ]
    if left:
        message = Message(
            (
                f"In {the_arm(name)}, the weights do not restore the balance of ",
                listing(left),
                " among patients at risk.",
            ),
            "Some confounding remains, so the hazard ratio may be biased.",
            ("Remove ", Key("truncate"), ".") if options.truncate else _MORE_FLEXIBLE,
        )
        yield Caution(message, assumption=assumptions.SWITCHING_MODEL)
