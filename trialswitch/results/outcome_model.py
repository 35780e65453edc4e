"""The Cox outcome model of any analysis: its coefficients, its fit, and the checks of proportional hazards."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from trialswitch.errors import EstimationError
from trialswitch.estimator.apply import Application
from trialswitch.estimator.diagnostics import Caution, Diagnostic, DiagnosticPlot, DiagnosticTable, Measure, Series
from trialswitch.estimator.effect import critical_value, normal_p
from trialswitch.estimator.outcome import OutcomeFit, fit_outcome, outcome_design
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Floats
from trialswitch.kernels.newton import ESTIMATED
from trialswitch.kernels.schoenfeld import scaled_schoenfeld_residuals
from trialswitch.messages import Message
from trialswitch.results.stats import Sheet, p_value_text

OUTCOME_MODEL, SCHOENFELD, ARM = "outcome_model", "schoenfeld", "arm"
PROPORTIONAL_HAZARDS = "Proportional hazards"
_SMOOTHED_POINTS = 40


class OutcomeModel:
    """The model refitted to the analysis's rows. It has no fits if an estimator got its answer in some other way."""

    def __init__(self, application: Application, completed: Sequence[Rows]) -> None:
        self._application, self._trial, self._options = application, application.trial, application.options
        self._completed, self._fits = completed, list[OutcomeFit]()
        # With the arm as its only term, the pooled effect says all that a refit of every imputation would.
        if len(completed) == 1 or self._options.covariates:
            with suppress(EstimationError):
                self._fits = [fit_outcome(self._trial, rows, self._options) for rows in completed]
        self._is_unweighted = len(completed) == 1 and completed[0].weight is None
        # Weights, imputation and an estimated psi each invalidate the likelihood and the test's variance.
        self._is_as_observed = self._is_unweighted and application.estimate.psi is None

    def record_test(self, sheet: Sheet) -> Iterator[Caution]:
        """Record Grambsch and Therneau's test of the arm, against the Kaplan-Meier transform of time."""
        if not self._is_as_observed:
            return
        p_value = math.nan
        for fit in self._fits:
            curve = fit.rows.curve()
            before = np.r_[1.0, curve.survival][curve.time.searchsorted(fit.cox.sets.time * (1 - 1e-9))]
            p_value = normal_p(fit.cox.proportionality_z(1 - before))
        sheet.add("proportional_hazards", "p_value", p_value, "p")
        if p_value < 0.05:
            message = Message(
                f"The test of proportional hazards has a p-value of {p_value_text(p_value)}.",
                "The treatment effect appears to change over time, so the hazard ratio is an average that depends on "
                "the length of follow-up.",
                "Report the restricted mean survival time beside the hazard ratio.",
            )
            yield Caution(message, assumption=PROPORTIONAL_HAZARDS)

    def diagnostics(self) -> Iterator[Diagnostic]:
        log_hr = self._application.estimate.log_hr
        if self._fits and math.isclose(np.mean([fit.log_hr for fit in self._fits]), log_hr, abs_tol=1e-7):
            yield self._coefficients(self._fits[0].names, *self._pooled())
            if self._is_as_observed:
                yield self._fit_statistics(self._fits[0])
            if self._is_unweighted and not self._application.brief:
                yield self._schoenfeld(self._fits[0])
        elif len(self._completed) > 1 and not self._options.covariates:
            yield self._coefficients((ARM,), np.array([log_hr]), np.full(1, np.nan))

    def _pooled(self) -> tuple[Floats, Floats]:
        """Return the coefficients and their standard errors, by Rubin's rules if there are several fits."""
        effect, count = self._application.estimate.effect(), len(self._fits)
        robust = not self._is_unweighted or self._options.variance == "robust" or effect.p_score is not None
        estimates = np.array([np.where(fit.cox.state == ESTIMATED, fit.cox.coefficients, np.nan) for fit in self._fits])
        within = np.mean([fit.cox.standard_errors(fit.rows.subject if robust else None) ** 2 for fit in self._fits], 0)
        between = (1 + 1 / count) * estimates.var(axis=0, ddof=1) if count > 1 else 0.0
        return estimates.mean(axis=0), np.sqrt(within + between)

    def _coefficients(self, names: Sequence[str], coefficients: Floats, se: Floats) -> DiagnosticTable:
        """The arm has the analysis's own uncertainty, so that the report gives the treatment effect one interval."""
        effect, reach = self._application.effect, critical_value(self._options.effect_alpha) * se
        se, lower, upper = (
            np.append(own, others[1:])
            for own, others in zip(
                (effect.se, effect.lower, effect.upper), (se, coefficients - reach, coefficients + reach), strict=True
            )
        )
        ratios = np.exp(np.minimum([coefficients, lower, upper], 700))
        measures = [
            Measure("coefficient", "Coefficient", coefficients, "significant"),
            Measure("se", "Standard error", se, "significant"),
            Measure("ratio", "Hazard ratio", ratios[0], "ratio"),
            Measure("ratio_lower", "Lower confidence limit", ratios[1], "ratio"),
            Measure("ratio_upper", "Upper confidence limit", ratios[2], "ratio"),
        ]
        notes = [
            "The treatment's standard error and confidence interval are those of the analysis. The other terms have "
            "Wald intervals that treat the adjustment as known." * (len(names) > 1)
            if not self._is_as_observed or self._options.bootstrap
            else "",
            "No log-likelihood, AIC or BIC is given, because the adjustment changes the data to which the model "
            "is fitted." * (not self._is_as_observed),
        ]
        note = " ".join(filter(None, notes))
        return DiagnosticTable(OUTCOME_MODEL, "Cox outcome model", "Term", names, measures, note, supplementary=True)

    @staticmethod
    def _fit_statistics(fit: OutcomeFit) -> DiagnosticTable:
        """As in SAS and R, the BIC of a Cox model counts events."""
        loglik, terms = fit.cox.loglik, int((fit.cox.state == ESTIMATED).sum())
        measures = [
            Measure("loglik", "Log partial likelihood", [loglik], "size"),
            Measure("aic", "AIC", [2 * terms - 2 * loglik], "size"),
            Measure("bic", "BIC", [math.log(fit.rows.event.sum()) * terms - 2 * loglik], "size"),
        ]
        return DiagnosticTable(OUTCOME_MODEL, "Cox outcome model", "", [""], measures, supplementary=True)

    def _schoenfeld(self, fit: OutcomeFit) -> DiagnosticPlot:
        design = outcome_design(self._trial, fit.rows, self._options)[0].matrix
        times, residuals = scaled_schoenfeld_residuals(
            fit.cox, design, fit.rows.event, efron=self._options.ties == "efron"
        )
        ranks, points = np.arange(len(times)), np.linspace(0, len(times) - 1, _SMOOTHED_POINTS)
        kernel = np.exp(-0.5 * ((ranks - points[:, None]) / (0.12 * len(times))) ** 2)
        series = [
            Series("Residual", times, residuals, "points"),
            Series("Moving average", np.interp(points, ranks, times), kernel @ residuals / kernel.sum(axis=1)),
        ]
        return DiagnosticPlot(
            SCHOENFELD,
            "Scaled Schoenfeld residuals",
            "Time",
            "Log hazard ratio",
            series,
            x_is_time=True,
            reference_y=(fit.log_hr,),
            note="Under proportional hazards, the moving average stays near the horizontal line, which is the "
            "estimate.",
            supplementary=True,
        )
