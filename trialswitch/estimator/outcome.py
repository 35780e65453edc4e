"""The Cox outcome model, for one dataset or pooled over imputations."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from trialswitch import limits
from trialswitch.errors import EstimationError
from trialswitch.estimator.contract import Estimate, Review, no_diagnostics
from trialswitch.estimator.diagnostics import Caution, Diagnostic, Value
from trialswitch.estimator.effect import LOG_RANK, Effect, critical_value, normal_p
from trialswitch.estimator.monte_carlo import limit_diagnostics
from trialswitch.estimator.options import Options
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Ints, Matrix
from trialswitch.kernels.cox import CoxFit, fit_cox
from trialswitch.kernels.logrank import LogRank
from trialswitch.kernels.newton import ALIASED, INFINITE
from trialswitch.messages import Key, Message, Var, listing
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Design

Diagnose = Callable[[Review], Iterable[Diagnostic]]

# Below this ratio to the reported standard error, that of Rubin's rules is too small by more than chance.
_NARROW = 0.8


class NoHazardRatio(EstimationError):
    """The outcome model cannot be fitted. `rows` are those that the adjustment gave, with its `options`."""

    rows: Sequence[Rows] = ()
    options: Options | None = None


@contextmanager
def _keeping(rows: Sequence[Rows], options: Options) -> Iterator[None]:
    """Attach the rows to a failure of the outcome model, so that counts and medians can still be reported."""
    try:
        yield
    except EstimationError as error:
        failure = NoHazardRatio(*error.args)
        failure.rows, failure.options = rows, options
        raise failure from error


def outcome_design(trial: Trial, rows: Rows, options: Options) -> tuple[Design, Ints]:
    """Return the outcome model's columns, of which the arm is the first, and each row's stratum."""
    everyone, who = trial.everyone, rows.represented
    names: tuple[str, ...] = ("arm", *rows.terms)
    matrix: Matrix = rows.arm.astype(np.float64)[:, None]
    if options.covariates or rows.terms:
        covariates = everyone.design(options.covariates, who=who)
        names += covariates.names
        matrix = np.column_stack((matrix, *rows.terms.values(), covariates.matrix))
    return Design(names, matrix), everyone.strata(options.strata)[who]


@dataclass
class OutcomeFit:
    rows: Rows
    names: tuple[str, ...]
    stratum: Ints
    cox: CoxFit

    @property
    def log_hr(self) -> float:
        return float(self.cox.coefficients[0])

    def se(self, robust: bool) -> float:
        return float(self.cox.standard_errors(self.rows.subject if robust else None)[0])

    def cautions(self) -> Iterator[Caution]:
        idle = [name for name, state in zip(self.names, self.cox.state, strict=True) if state == ALIASED]
        if idle:
            message = Message(
                ("The outcome model has no coefficient for ", listing(list(map(Var, idle))), "."),
                "A covariate that is constant, or that follows from the arm, the strata or the other covariates, is "
                "left out of the model.",
                ("Remove it from ", Key("covariates"), "."),
            )
            yield Caution(message, terms=idle)


def fit_outcome(trial: Trial, rows: Rows, options: Options) -> OutcomeFit:
    """Fit the outcome model, or say why there is no hazard ratio."""
    rows = rows.validated()
    arms = rows.arm[rows.event]
    experimental = np.count_nonzero(arms)
    if not 0 < experimental < len(arms):
        name = trial.arm_names[int(experimental == 0)]
        raise EstimationError(f"There are no events in the {name} arm, so the hazard ratio cannot be estimated.")
    design, stratum = outcome_design(trial, rows, options)
    cox = fit_cox(
        design.matrix,
        rows.stop,
        rows.event,
        stratum,
        start=rows.start,
        weight=rows.weight,
        ties=options.ties,
        order=rows.sort(),
    )
    states = cox.state.tolist()
    if states[0] == ALIASED:
        finding = "The hazard ratio cannot be estimated, because no stratum has both arms at risk when an event occurs."
        raise EstimationError(Message(finding, advice=("Use fewer ", Key("strata"), ".")))
    if INFINITE in states:
        names: list[str | Var] = ["the treatment arm", *map(Var, design.names[1:])]
        infinite = [name for name, state in zip(names, states, strict=True) if state == INFINITE]
        raise EstimationError(
            Message(
                ("In the outcome model, the coefficient is infinite for ", listing(infinite), "."),
                "One group of patients has no events while others are at risk, or a weight is extreme.",
                ("Merge small levels, or use fewer ", Key("covariates"), " or ", Key("strata"), "."),
            )
        )
    return OutcomeFit(rows, design.names, stratum, cox)


def cox_estimate(
    trial: Trial,
    rows: Rows,
    options: Options,
    diagnostics: Diagnose = no_diagnostics,
    *,
    logrank: bool = False,
    robust: bool = False,
) -> Estimate:
    """Fit one outcome model, and return its estimate with a Wald confidence interval.

    `logrank` makes the log-rank test the main test. It is for unweighted rows that start at 0.
    """
    with _keeping((rows,), options):
        fit = fit_outcome(trial, rows, options)
    rows = fit.rows
    robust = robust or rows.weight is not None or options.variance == "robust"
    if logrank and (rows.start is not None or rows.weight is not None):
        raise ValueError("The log-rank test is for unweighted rows that start at 0.")

    def effect() -> Effect:
        variance = "robust, clustered by patient" if robust else "model-based"
        wald = Effect.from_se(
            fit.log_hr, fit.se(robust), options.alpha, variance=variance, interval="Wald", test="Wald test"
        )
        p_score = normal_p(fit.cox.robust_score_z(rows.subject)) if robust else None
        wald = replace(wald, p_wald=wald.p_value, p_score=p_score)
        if not logrank:
            return wald
        z = LogRank(rows.arm, fit.stratum, rows.stop).z(rows.stop, rows.event)
        return replace(wald, p_value=normal_p(z), p_logrank=normal_p(z), direction=z, test=LOG_RANK)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from fit.cautions()
        yield from diagnostics(review)

    return Estimate(fit.log_hr, (rows,), effect, diagnose)


def pooled_estimate(
    trial: Trial,
    completed: Sequence[Rows],
    options: Options,
    diagnostics: Diagnose = no_diagnostics,
    *,
    expected: Callable[[], Rows] | None = None,
) -> Estimate:
    """Pool the robust fits of two or more completed datasets by Rubin's rules.

    Those rules understate the variance if each imputation draws from a few donors. `expected` then gives the weighted
    rows to which the completed datasets average, and their robust variance plus the Monte Carlo variance is used.
    """
    count = len(completed)
    completed = [rows.validated() for rows in completed]
    with _keeping(completed, options):
        log_hrs = np.array([fit_outcome(trial, rows, options).log_hr for rows in completed])
    log_hr, between = float(log_hrs.mean()), float(log_hrs.var(ddof=1))

    @functools.cache
    def by_rubin() -> _Pooled:
        # Fitted again, since a resample needs no variance and thousands of fits would not stay in memory.
        within = float(np.mean([fit_outcome(trial, rows, options).se(robust=True) ** 2 for rows in completed]))
        return _Pooled(within, (1 + 1 / count) * between, count)

    @functools.cache
    def pooled() -> _Pooled:
        if expected is None:
            return by_rubin()
        return _Pooled(fit_outcome(trial, expected(), options).se(robust=True) ** 2, between / count, count)

    def effect() -> Effect:
        variance = f"robust, pooled over {count} imputations by Rubin's rules"
        if expected is not None:
            variance = f"robust, clustered by donor, plus the Monte Carlo variance of {count} imputations"
        se, df = pooled().se, pooled().df
        own = Effect.from_se(log_hr, se, options.alpha, variance=variance, interval="t", test="t test", df=df)
        return replace(own, p_wald=own.p_value)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from fit_outcome(trial, completed[0], options).cautions()
        rubin, error = by_rubin(), math.sqrt(between / count)
        missing = rubin.share + (1 - rubin.share) * 2 / (rubin.df + 3)
        yield Value("imputations", "Number of imputations", count, "count")
        yield Value("fraction_missing_information", "Fraction of missing information", missing)
        yield Value("monte_carlo_error", "Monte Carlo error of the log hazard ratio", error)
        if review.effect.se > 0:
            # Resamples set the width of a bootstrap interval, so the imputations then move only its centre.
            width = 0.0 if options.bootstrap else pooled().half_width_error(options.alpha)
            share = math.hypot(error, width) / review.effect.se
            yield from limit_diagnostics(share, count, "imputations", "imputations", limits.IMPUTATIONS)
        if expected is not None:
            yield Value("rubin_se", "Standard error of the log hazard ratio by Rubin's rules (not used)", rubin.se)
            if not options.bootstrap and rubin.se < _NARROW * pooled().se:
                yield Caution(_narrow_curves(rubin.se / pooled().se))
        yield from diagnostics(review)

    return Estimate(log_hr, completed, effect, diagnose)


@dataclass(frozen=True)
class _Pooled:
    """A variance in two parts, of which `random` is proportional to the variance between `count` imputations."""

    fixed: float
    random: float
    count: int

    @property
    def se(self) -> float:
        return math.sqrt(self.fixed + self.random)

    @property
    def share(self) -> float:
        return 1 - self.fixed / (self.fixed + self.random)

    @property
    def df(self) -> float:
        return (self.count - 1) / self.share**2 if self.share > 1e-9 else math.inf

    def half_width_error(self, alpha: float) -> float:
        """Return the Monte Carlo error of the distance from the estimate to a confidence limit."""
        return critical_value(alpha, self.df) * self.se / math.sqrt(2 * self.df)


def _narrow_curves(ratio: float) -> Message:
    return Message(
        f"The imputed outcomes come from few donors, and Rubin's rules give only {ratio:.0%} of the standard error of "
        "the log hazard ratio.",
        "The confidence interval of the hazard ratio allows for this. The confidence intervals of the survival curves, "
        "medians and means use Rubin's rules, and are too narrow.",
        ("Set ", Key("bootstrap", 1000), " before quoting those intervals."),
    )
