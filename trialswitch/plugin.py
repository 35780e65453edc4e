"""Everything that an estimator may use. The built-in ones use nothing else."""

from trialswitch.errors import EstimationError, first_few
from trialswitch.estimator.contract import API_VERSION, Estimate, Estimator, ReferenceCase, Review
from trialswitch.estimator.description import Assumption, ChecklistItem, Description, Setting
from trialswitch.estimator.diagnostics import (
    BalancingProblem,
    Caution,
    Diagnostic,
    DiagnosticPlot,
    DiagnosticTable,
    Measure,
    Note,
    Series,
    Value,
)
from trialswitch.estimator.effect import Effect, critical_value, normal_p
from trialswitch.estimator.options import Need, Options
from trialswitch.estimator.outcome import cox_estimate, pooled_estimate
from trialswitch.estimator.registry import hookimpl
from trialswitch.estimator.roots import Scan, refine
from trialswitch.estimator.rows import Rows
from trialswitch.estimator.trace import TraceTable
from trialswitch.kernels.aft import AftFit, AftModel
from trialswitch.kernels.balancing import balancing_weights
from trialswitch.kernels.compiler import TIE, FlagBuffer, FlagMatrix, Flags, FloatBuffer, Floats, Ints, Matrix, kernel
from trialswitch.kernels.cox import CoxFit, fit_cox
from trialswitch.kernels.logistic import LogisticFit, fit_logistic
from trialswitch.kernels.logrank import LogRank
from trialswitch.kernels.newton import ALIASED, ESTIMATED, INFINITE
from trialswitch.limits import IMPUTATIONS as MAX_IMPUTATIONS
from trialswitch.limits import MODEL_ROWS as MAX_ROWS
from trialswitch.limits import RESAMPLES as MAX_RESAMPLES
from trialswitch.messages import THE_PLAN, Key, Message, Phrase, Var, listing
from trialswitch.plan.fields import Name, Names, Terms, Use, uses
from trialswitch.plan.terms import variables_in
from trialswitch.trial.cohort import CONTROL, EXPERIMENTAL, Cohort, Trial, spread
from trialswitch.trial.covariates import Design, Variable

__all__ = [
    "ALIASED",
    "API_VERSION",
    "CONTROL",
    "ESTIMATED",
    "EXPERIMENTAL",
    "INFINITE",
    "MAX_IMPUTATIONS",
    "MAX_RESAMPLES",
    "MAX_ROWS",
    "THE_PLAN",
    "TIE",
    "AftFit",
    "AftModel",
    "Assumption",
    "BalancingProblem",
    "Caution",
    "ChecklistItem",
    "Cohort",
    "CoxFit",
    "Description",
    "Design",
    "Diagnostic",
    "DiagnosticPlot",
    "DiagnosticTable",
    "Effect",
    "Estimate",
    "EstimationError",
    "Estimator",
    "FlagBuffer",
    "FlagMatrix",
    "Flags",
    "FloatBuffer",
    "Floats",
    "Ints",
    "Key",
    "LogRank",
    "LogisticFit",
    "Matrix",
    "Measure",
    "Message",
    "Name",
    "Names",
    "Need",
    "Note",
    "Options",
    "Phrase",
    "ReferenceCase",
    "Review",
    "Rows",
    "Scan",
    "Series",
    "Setting",
    "Terms",
    "TraceTable",
    "Trial",
    "Use",
    "Value",
    "Var",
    "Variable",
    "balancing_weights",
    "cox_estimate",
    "critical_value",
    "first_few",
    "fit_cox",
    "fit_logistic",
    "hookimpl",
    "kernel",
    "listing",
    "normal_p",
    "pooled_estimate",
    "refine",
    "spread",
    "uses",
    "variables_in",
]
