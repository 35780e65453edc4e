"""Report the coefficients and the fit of the models that a method uses on the way to its outcome model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trialswitch.plugin import (
    ALIASED,
    ESTIMATED,
    INFINITE,
    AftFit,
    Caution,
    CoxFit,
    Diagnostic,
    DiagnosticTable,
    Floats,
    Ints,
    LogisticFit,
    Measure,
    Message,
    Var,
    listing,
    normal_p,
)
from trialswitch_plugins.shared.wording import the_arm

SPLINE, INTERCEPT, LOG_SCALE = "Time spline", "Intercept", "Log(scale)"


def model_cautions(title: str, terms: Sequence[str], state: Ints) -> Iterator[Caution]:
    """Warn of the coefficients that are infinite, and of those that could not be estimated."""
    if separated := [term for term, own in zip(terms, state, strict=True) if own == INFINITE]:
        message = Message(
            (f"{title}: the coefficient is infinite for ", listing(list(map(Var, separated))), " (separation)."),
            "One group of patients has no events in this model, or only events. The fitted values converged and are "
            "used.",
            "If a level has only a few patients, merge it with a similar level. Do not remove a confounder.",
        )
        yield Caution(message, terms=separated)
    if idle := [term for term, own in zip(terms, state, strict=True) if own == ALIASED]:
        message = Message(
            (f"{title}: no coefficient could be estimated for ", listing(list(map(Var, idle))), "."),
            "A term that is constant, or that follows from the other terms, is left out of the model.",
        )
        yield Caution(message, terms=idle)


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """A fitted model as it is reported. `ratio` names the exponential of a coefficient.

    `loglik` is NaN where it is not valid. `size` is the sample size in the BIC, and `unit` says what it counts.
    """

    terms: Sequence[str]
    coefficients: Floats
    se: Floats
    state: Ints
    ratio: str
    loglik: float
    size: float
    unit: str
    note: str = ""
    supplementary: bool = False

    @classmethod
    def cox(cls, fit: CoxFit, terms: Sequence[str]) -> FittedModel:
        return cls(
            terms=terms,
            coefficients=fit.coefficients,
            se=fit.standard_errors(),
            state=fit.state,
            ratio="Hazard ratio",
            loglik=fit.loglik,
            size=int(fit.sets.events.sum()),
            unit="events",
        )

    @classmethod
    def logistic(
        cls, fit: LogisticFit, terms: Sequence[str], subject: Ints, *, firth: bool = False, note: str = ""
    ) -> FittedModel:
        """Describe a pooled logistic model, whose standard errors are clustered by `subject`."""
        intercept, se = fit.intercept(subject)
        return cls(
            terms=(INTERCEPT, *terms),
            coefficients=np.append(intercept, fit.coefficients),
            se=np.append(se, fit.standard_errors(subject)),
            state=np.append(ESTIMATED, fit.state),
            ratio="Odds ratio",
            loglik=math.nan if firth else fit.loglik,
            size=len(subject),
            unit="intervals",
            note=f"Standard errors are robust, clustered by patient. {note}".strip(),
        )

    @classmethod
    def aft(cls, fit: AftFit, terms: Sequence[str], subjects: float) -> FittedModel:
        """Describe an accelerated failure time model of times in days."""
        summary = fit.summary()
        return cls(
            terms=(INTERCEPT, *terms, LOG_SCALE)[: len(summary.coefficients)],
            coefficients=summary.coefficients,
            se=summary.se,
            state=summary.state,
            ratio="Time ratio",
            loglik=summary.loglik,
            size=subjects,
            unit="patients",
            note="The model is of the logarithm of time in days.",
        )

    def diagnostics(self, name: str, title: str, arm: str = "") -> Iterator[Diagnostic]:
        """Yield the model's warnings, its table of coefficients and, where they are valid, its measures of fit."""
        if not self.terms:
            return
        yield from model_cautions(f"{title} in {the_arm(arm)}" if arm else title, self.terms, self.state)
        shown = np.where(self.state == ESTIMATED, self.coefficients, np.nan)
        measures = [
            Measure("coefficient", "Coefficient", shown, "significant"),
            Measure("se", "Standard error", self.se, "significant"),
            Measure("ratio", f"{self.ratio}, exp(coefficient)", np.exp(np.minimum(shown, 700)), "ratio"),
            Measure("p_value", "p-value", [normal_p(z) for z in shown / self.se], "p"),
        ]
        note = f"The p-values are from Wald tests. {self.note}".strip()
        # Earlier releases printed only the models that have a covariate.
        new = self.supplementary or all(
            term in (INTERCEPT, LOG_SCALE) or term.startswith(SPLINE) for term in self.terms
        )
        yield DiagnosticTable(name, title, "Term", list(self.terms), measures, note, arm, supplementary=new)
        if math.isfinite(self.loglik):
            parameters = int(np.count_nonzero(self.state != ALIASED))
            measures = [
                Measure("loglik", "Log-likelihood", [self.loglik], "size"),
                Measure("aic", "AIC", [2 * parameters - 2 * self.loglik], "size"),
                Measure("bic", "BIC", [math.log(self.size) * parameters - 2 * self.loglik], "size"),
            ]
            note = f"The sample size in the BIC is {self.size:.0f} {self.unit}."
            yield DiagnosticTable(name, title, "", [""], measures, note, arm, supplementary=True)


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else np.nan
