"""The Cox outcome model, for one dataset or pooled over imputations."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialswitch.errors import EstimationError, first_few
from trialswitch.estimator.contract import Estimate, Review, no_diagnostics
from trialswitch.estimator.diagnostics import Caution, Diagnostic, Value
from trialswitch.estimator.effect import LOG_RANK, Effect, normal_p
from trialswitch.estimator.options import Options
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Ints, Matrix
from trialswitch.kernels.cox import CoxFit, fit_cox
from trialswitch.kernels.logrank import LogRank
from trialswitch.kernels.newton import ALIASED, INFINITE
from trialswitch.trial.cohort import Trial
from trialswitch.trial.covariates import Design

Diagnose = Callable[[Review], Iterable[Diagnostic]]


def outcome_design(trial: Trial, rows: Rows, options: Options) -> tuple[Design, Ints]:
    """The outcome model's columns, the arm first, and each row's stratum."""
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
            yield Caution(
                f"Left out of the outcome model: {first_few(idle)}. Such a covariate is constant, or follows from "
                "the arm, the strata or other covariates. Remove it from `covariates`.",
                terms=idle,
            )


def fit_outcome(trial: Trial, rows: Rows, options: Options) -> OutcomeFit:
    """Fit the outcome model, or say why there is no hazard ratio."""
    rows = rows.validated()
    arms = rows.arm[rows.event]
    experimental = np.count_nonzero(arms)
    if not 0 < experimental < len(arms):
        name = trial.arm_names[int(experimental == 0)]
        raise EstimationError(f"There are no events in the arm {name}, so the hazard ratio cannot be estimated.")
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
        raise EstimationError("The arms are never at risk together in a stratum. Use fewer `strata`.")
    if INFINITE in states:
        names = first_few(name for name, state in zip(design.names, states, strict=True) if state == INFINITE)
        raise EstimationError(
            f"The outcome model's coefficient is infinite for: {names}. A group has no events while others are at "
            "risk, or a weight is extreme. Merge levels, or use fewer `covariates` or `strata`."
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
    """The estimate from one outcome model, with Wald limits.

    `logrank` makes the log-rank test the headline, for unweighted rows that start at 0.
    """
    fit = fit_outcome(trial, rows, options)
    rows = fit.rows
    robust = robust or rows.weight is not None or options.variance == "robust"
    if logrank and (rows.start is not None or rows.weight is not None):
        raise ValueError("The log-rank test is for unweighted rows that start at 0.")

    def effect() -> Effect:
        variance = "robust, clustered by subject" if robust else "model-based"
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
    trial: Trial, completed: Sequence[Rows], options: Options, diagnostics: Diagnose = no_diagnostics
) -> Estimate:
    """Rubin's rules over the robust fits of two or more completed datasets."""
    count = len(completed)
    completed = [rows.validated() for rows in completed]
    log_hrs = np.array([fit_outcome(trial, rows, options).log_hr for rows in completed])
    log_hr, between = float(log_hrs.mean()), float(log_hrs.var(ddof=1))

    @functools.cache
    def pooled() -> tuple[float, float, float]:
        """The SE, the share of the variance that is due to imputing, and the degrees of freedom."""
        # Fitted again, since a resample needs no variance and thousands of fits would not stay in memory.
        within = float(np.mean([fit_outcome(trial, rows, options).se(robust=True) ** 2 for rows in completed]))
        total = within + (1 + 1 / count) * between
        share = 1 - within / total
        return math.sqrt(total), share, (count - 1) / share**2 if share > 1e-9 else math.inf

    def effect() -> Effect:
        se, _, df = pooled()
        variance = f"robust, pooled over {count} imputations by Rubin's rules"
        own = Effect.from_se(log_hr, se, options.alpha, variance=variance, interval="t", test="t test", df=df)
        return replace(own, p_wald=own.p_value)

    def diagnose(review: Review) -> Iterator[Diagnostic]:
        yield from fit_outcome(trial, completed[0], options).cautions()
        se, share, df = pooled()
        missing, error = share + (1 - share) * 2 / (df + 3), math.sqrt(between / count)
        yield Value("imputations", "Imputations", count, "count")
        yield Value("fraction_missing_information", "Fraction of missing information", missing)
        yield Value("monte_carlo_error", "Monte Carlo error of the log hazard ratio", error)
        if error > 0.1 * se:
            yield Caution("The Monte Carlo error is over a tenth of the standard error. Raise `imputations`.")
        yield from diagnostics(review)

    return Estimate(log_hr, completed, effect, diagnose)
