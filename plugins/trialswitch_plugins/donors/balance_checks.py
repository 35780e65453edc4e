"""Check how closely donors resemble the patients whom they replace: in means, variances and other variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialswitch.plugin import (
    ESTIMATED,
    Caution,
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    EstimationError,
    Floats,
    Ints,
    Key,
    Matrix,
    Measure,
    Message,
    Phrase,
    Series,
    Trial,
    Value,
    Var,
    fit_cox,
    listing,
    normal_p,
    uses,
)
from trialswitch_plugins.donors.balance import DEFAULT_PENALTY, BalanceColumns, BalanceOptions
from trialswitch_plugins.shared import assumptions
from trialswitch_plugins.shared.wording import p_text

# In SDs. Weights can balance a mean exactly; the nearest neighbours of a skewed variable cannot.
WEIGHTED_IMBALANCE, MATCHED_IMBALANCE = 0.1, 0.25
# A variance ratio is warned of outside 4/5 to 5/4, and beyond this many standard errors.
_VARIANCE_RATIO, _CLEAR = 1.25, 3.0
# A difference matters if it predicts this difference in the log hazard, and both tests are significant at this level.
_MATERIAL, _LEVEL = 0.03, 0.01
_EVENTS_PER_COLUMN, _MOST_LEVELS = 5, 20

IMBALANCE = (
    "Imbalance is the square root of the sum of the squared standardised differences, each times its importance."
)


@dataclass(frozen=True)
class Group:
    """One side of a comparison. `name` is a plural noun phrase, and `columns` has a row for each `subject`.

    The weights sum to 1. A subject may have several rows.
    """

    name: str
    subject: Ints
    columns: Matrix
    weight: Floats

    @classmethod
    def unweighted(cls, name: str, subject: Ints, columns: Matrix) -> Group:
        return cls(name, subject, columns, np.full(len(subject), 1 / len(subject)))

    @cached_property
    def means(self) -> Floats:
        return np.asarray(self.weight @ self.columns)

    def mean(self, values: Floats) -> tuple[float, float]:
        """Return the weighted mean of the values that are known, and its sampling variance."""
        known = ~np.isnan(values) & (self.weight > 0)
        if not known.any():
            return math.nan, math.nan
        weight = self.weight[known] / self.weight[known].sum()
        mean = float(weight @ values[known])
        return mean, float((np.bincount(self.subject[known], weight * (values[known] - mean)) ** 2).sum())

    def variance(self, column: int) -> tuple[float, float]:
        return self.mean((self.columns[:, column] - self.means[column]) ** 2)


def _variance_ratio(target: Group, donors: Group, column: int) -> tuple[float, float]:
    """Return the variance ratio of the donors versus the trial's group, and the z statistic of its logarithm."""
    (ours, our_error), (theirs, their_error) = target.variance(column), donors.variance(column)
    if not (ours > 1e-12 and theirs > 1e-12):
        return math.nan, math.nan
    se = math.sqrt(our_error / ours**2 + their_error / theirs**2)
    return theirs / ours, abs(math.log(theirs / ours)) / se if se > 1e-9 else math.nan


def _is_marked(ratio: float, z: float) -> bool:
    return z > _CLEAR and not 1 / _VARIANCE_RATIO <= ratio <= _VARIANCE_RATIO


def balance_diagnostics(
    columns: BalanceColumns,
    target: Group,
    donors: Group,
    advice: Phrase,
    *,
    weighted: bool = True,
    group: str = "",
    remark: str = "",
    tolerated: float = WEIGHTED_IMBALANCE,
) -> Iterator[Diagnostic]:
    """Tabulate standardised mean differences and variance ratios, and warn of differences beyond `tolerated`."""
    if not columns.names:
        return
    pool = columns.pool.mean(axis=0)
    before, after = ((target.means - means) / columns.importance for means in (pool, donors.means))
    ratios = np.array([_variance_ratio(target, donors, place)[0] for place in range(len(columns.names))])
    continuous = ratios[columns.numeric & ~np.isnan(ratios)]
    before_weighting, after_weighting = " before weighting" * weighted, " after weighting" * weighted
    measures = [
        Measure("target_mean", f"Mean in {target.name}", target.means / columns.multiplier),
        Measure("pool_mean", f"Mean in {donors.name}{before_weighting}", pool / columns.multiplier),
        Measure("before", f"SMD{before_weighting}", before),
    ]
    if weighted:
        label = f"Mean in {donors.name} after weighting"
        measures.insert(2, Measure("weighted_mean", label, donors.means / columns.multiplier))
        measures.append(Measure("after", "SMD after weighting", after))
    note = (
        f"SMD: standardised mean difference, which is the mean in {target.name} minus the mean in {donors.name}, "
        "divided by the standard deviation in both groups together."
    )
    if len(continuous):
        measures.append(Measure("variance_ratio", f"Variance ratio{after_weighting}", ratios, "ratio"))
        note += f" Variance ratio: the variance in {donors.name} divided by the variance in {target.name}."
    yield DiagnosticTable(
        "balance",
        "Covariate balance",
        "Variable",
        columns.names,
        measures,
        f"{note} {remark}".strip(),
        group,
        dots=("before", "after") if weighted else ("before",),
        dot_axis="Standardised mean difference (SMD)",
    )
    label = f"Largest absolute standardised mean difference{after_weighting}"
    yield Value("largest_imbalance", label, float(np.abs(after).max()), group=group)
    if len(continuous):
        furthest = float(continuous[np.abs(np.log(continuous)).argmax()])
        yield Value(
            "largest_variance_ratio",
            f"Variance ratio of a continuous variable that is furthest from 1{after_weighting}",
            furthest,
            "ratio",
            group,
        )
    left = [
        (Var(name), f" ({gap:+.2f})") for name, gap in zip(columns.names, after, strict=True) if abs(gap) > tolerated
    ]
    if left:
        message = Message(
            (
                f"Imbalance remains between {target.name} and {donors.name}. The standardised mean difference is "
                f"beyond {tolerated:g} for ",
                listing(left),
                ".",
            ),
            "A difference in a variable that predicts survival biases the hazard ratio.",
            advice,
        )
        yield Caution(message, assumption=assumptions.OVERLAP)


class ExternalBalance:
    """Checks of what `balance` leaves out. They use a Cox model of survival among the external controls in `pool`.

    The model has the balanced columns. If the controls take over `after_progression`, it starts at progression.
    """

    def __init__(
        self,
        trial: Trial,
        columns: BalanceColumns,
        pool: Ints,
        target: Group,
        donors: Group,
        *,
        after_progression: bool,
    ) -> None:
        self._trial, self._columns, self._target, self._donors = trial, columns, target, donors
        everyone = trial.everyone
        self._who = pool[everyone.progressed[pool]] if after_progression else pool
        origin = everyone.progression[self._who] if after_progression else np.zeros(len(pool))
        self._matrix = np.column_stack((columns.of(self._who), np.log1p(origin)))
        self._stop, self._event = everyone.time[self._who] - origin, everyone.event[self._who]
        self._start = np.zeros(len(origin)) if everyone.entry is None else (everyone.entry[self._who] - origin).clip(0)

    def _effect(self, candidate: Matrix) -> tuple[Floats, float]:
        """Return the coefficients of further columns in the model, and a p-value."""
        from scipy.special import chdtrc

        used, width = ~np.isnan(candidate).any(axis=1) & (self._start <= self._stop), candidate.shape[1]
        if self._event[used].sum() < _EVENTS_PER_COLUMN * (width + 1):
            return np.zeros(width), math.nan
        outcome = self._stop[used], self._event[used], np.zeros(used.sum(), np.int64)
        try:
            null, full = (
                fit_cox(matrix[used], *outcome, start=self._start[used])
                for matrix in (self._matrix, np.column_stack((self._matrix, candidate)))
            )
        except EstimationError:
            return np.zeros(width), math.nan
        estimated = full.state[-width:] == ESTIMATED
        statistic = max(2 * (full.loglik - null.loglik), 0.0)
        p_value = float(chdtrc(estimated.sum(), statistic)) if estimated.any() else math.nan
        return np.where(estimated, full.coefficients[-width:], 0.0), p_value

    def spread(self, remedy: Callable[[Var], Phrase], *, per_switcher: bool = False) -> Iterator[Caution]:
        """Warn of each continuous variable whose variance differs, and name the term that balances it.

        Weights `per_switcher` spread donors around each switcher's value, so their variance is larger even in an
        identical cohort. That is warned of only if the cohort itself differs, or if the square predicts survival.
        """
        columns, target, donors = self._columns, self._target, self._donors
        pool = Group.unweighted(donors.name, np.arange(len(columns.pool)), columns.pool)
        for place in np.flatnonzero(columns.numeric).tolist():
            name, (ratio, z) = columns.names[place], _variance_ratio(target, donors, place)
            if f"{name} * {name}" in columns.names or not _is_marked(ratio, z):
                continue
            p_value = self._effect((self._matrix[:, [place]] - target.means[place]) ** 2)[1]
            if per_switcher and not (p_value < _LEVEL or _is_marked(*_variance_ratio(target, pool, place))):
                continue
            message = Message(
                ("The variance of ", Var(name), f" in {donors.name} is {ratio:.2f} times that in {target.name}."),
                (
                    "Matching the means does not match the spread, which biases the hazard ratio unless the effect of "
                    "the variable is linear.",
                    f" In the external cohort its square predicts survival ({p_text(p_value)})." * (p_value < _LEVEL),
                ),
                remedy(Var(f"{name}*{name}")),
            )
            yield Caution(message, terms=[name], assumption=assumptions.EXCHANGEABILITY)

    def omitted(self, adjusted: tuple[str, ...], remedy: Callable[[Var], Phrase]) -> Iterator[Diagnostic]:
        """Warn of each baseline variable in the plan that is not `adjusted` for, predicts survival, and differs."""
        others, row, target, donors = self._trial.other_baseline, self._trial.everyone.row, self._target, self._donors
        allowed_for = {use.name for use in uses("balance", adjusted)}
        found: dict[str, tuple[float, float, float]] = {}
        for name, variable in others.variables.items():
            if name in allowed_for or len(variable.levels or ()) > _MOST_LEVELS:
                continue
            candidate = others.design(row, (name,), (), None, True).matrix
            coefficients, p_survival = self._effect(candidate[self._who])
            score = candidate @ coefficients
            (ours, our_error), (theirs, their_error) = (own.mean(score[own.subject]) for own in (target, donors))
            if not math.isnan(p_survival) and our_error + their_error > 0:
                found[name] = theirs - ours, normal_p((theirs - ours) / math.sqrt(our_error + their_error)), p_survival
        if not found:
            return
        gaps, p_difference, p_prognosis = np.array(list(found.values())).T
        flagged = (np.abs(gaps) > _MATERIAL) & (p_difference < _LEVEL) & (p_prognosis < _LEVEL)
        yield DiagnosticTable(
            "omitted_balance",
            "Baseline variables that were not balanced",
            "Variable",
            list(found),
            [
                Measure("p_difference", "Differs between the groups (p-value)", p_difference, "p"),
                Measure("p_survival", "Predicts survival (p-value)", p_prognosis, "p"),
                Measure("ratio", "Hazard ratio that the difference predicts", np.exp(gaps), "ratio"),
            ],
            f"The comparison is of {donors.name}, as weighted in the analysis, versus {target.name}. The effect on "
            "survival is from a Cox model of the external cohort that includes the balanced variables.",
            listing=True,
            supplementary=True,
        )
        label = "Other baseline variables that predict survival and differ between the cohorts"
        yield Value("unbalanced_variables", label, int(flagged.sum()), "count")
        for name, (gap, differs, predicts) in (item for item, own in zip(found.items(), flagged, strict=True) if own):
            message = Message(
                (
                    "The baseline variable ",
                    Var(name),
                    f" differs between {target.name} and {donors.name} ({p_text(differs)}). It predicts survival "
                    f"({p_text(predicts)}), and it was not balanced.",
                ),
                f"This difference alone would make the hazard of {donors.name} {math.exp(gap):.2f} times as high, "
                "which biases the hazard ratio.",
                remedy(Var(name)),
            )
            yield Caution(message, terms=[name], assumption=assumptions.EXCHANGEABILITY)


def add_to_balance(term: Var) -> Phrase:
    return "Add ", term, " to ", Key("balance"), "."


def closer_balance(options: BalanceOptions) -> Phrase:
    """Advise on imbalance that balancing weights leave."""
    if options.max_weight is not None:
        return "Raise or remove ", Key("max_weight"), "."
    if min(options.penalty) > DEFAULT_PENALTY:
        return "Set ", Key("penalty", DEFAULT_PENALTY), "."
    return "Use a cohort with more patients who resemble the trial's."


def penalty_diagnostics(
    penalties: tuple[float, ...], outcome: Callable[[float], tuple[float, float]]
) -> Iterator[Diagnostic]:
    """Show the trade-off between the penalties. `outcome` gives a penalty's imbalance and effective sample size."""
    grid = sorted(set(penalties))
    if len(grid) < 2:
        return
    imbalance, size = zip(*map(outcome, grid), strict=True)
    title = "Imbalance and effective sample size for each penalty"
    measures = [
        Measure("imbalance", "Imbalance", imbalance),
        Measure("effective_size", "Effective sample size", size, "size"),
    ]
    note = f"{IMBALANCE} The analysis uses the smallest penalty."
    yield Value("penalty", "Penalty on uneven weights that was used", grid[0])
    yield DiagnosticTable("penalty_grid", title, "Penalty", [f"{value:.10g}" for value in grid], measures, note)
    series = [Series("Path", size, imbalance), Series("Penalties, ascending from the left", size, imbalance, "points")]
    yield DiagnosticPlot("penalty_curve", title, "Effective sample size", "Imbalance", series, note=note)
