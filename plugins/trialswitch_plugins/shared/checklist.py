"""What assessors ask to see for each family of methods."""

from __future__ import annotations

from functools import partial

from trialswitch.plugin import ChecklistItem

SWITCHING_MODELS = ("denominator_model", "denominator_model_before_progression", "denominator_model_after_progression")

_structural = partial(ChecklistItem, family="RPSFTM, IPE and g-estimation")
_rescaled = partial(ChecklistItem, family="Methods with counterfactual times")
_observational = partial(ChecklistItem, family="IPCW, MSM and two-stage estimation")
_weighting = partial(ChecklistItem, family="IPCW and MSM")
_two_stage = partial(ChecklistItem, family="Two-stage estimation")
_external = partial(ChecklistItem, family="External controls")

_RECENSORING = _rescaled("recensoring", "Results with and without recensoring", ("sensitivity",), varied=("recensor",))
_G_ESTIMATION = (
    _structural(
        "estimation",
        "The test with its covariates and strata, the search interval, and the number of roots",
        ("specification", "diagnostics"),
    ),
    _structural(
        "psi",
        "The estimating function against psi, counterfactual curves by arm, and psi and the time ratio with intervals",
        ("estimating_function", "counterfactual", "diagnostics"),
    ),
)
_CONFOUNDING = (
    _observational("confounding", "Justification of no unmeasured confounding", ("assumptions",), ("rationale",)),
    _observational(
        "predictors",
        "The data and time-varying predictors in the model, and missing values by predictor and arm",
        ("specification", "missing_values", "definitions"),
    ),
)
_SECONDARY_BASELINE = _two_stage(
    "secondary_baseline",
    "The secondary baseline, and the time from it to the switch",
    ("specification", "course", "wait"),
)

COMMON_EFFECT = (
    _structural("common_effect", "Justification of the effect assumed in switchers", ("assumptions",), ("rationale",)),
    _structural(
        "structural_model", "The structural model and the definition of exposure", ("specification", "exposure")
    ),
    *_G_ESTIMATION,
    _RECENSORING,
)
_FIRST_STAGE = (
    *_CONFOUNDING,
    _SECONDARY_BASELINE,
    _two_stage("first_stage", "The first-stage model, with its covariates and fit", ("first_stage",)),
    _two_stage("other_covariates", "Other first-stage covariates", ("sensitivity",), varied=("confounders",)),
    _RECENSORING,
)
TSE = (
    *_FIRST_STAGE,
    _two_stage(
        "other_distributions",
        "Other first-stage distributions, with AIC and BIC",
        ("sensitivity",),
        varied=("distribution",),
    ),
)
TSE_GEST = (*_FIRST_STAGE, *_G_ESTIMATION)
WEIGHTING = (
    *_CONFOUNDING,
    _weighting("positivity", "Positivity: predictors by arm and switching status", ("baseline", "diagnostics")),
    _weighting(
        "weight_model", "The weight model: its type, spline, penalty, stabilisation and truncation", ("specification",)
    ),
    _weighting(
        "weights",
        "The switching model's coefficients, and the distribution of the weights",
        (*SWITCHING_MODELS, "weight_histogram", "weight_curve"),
    ),
    _weighting(
        "other_forms",
        "Other splines and functional forms, with AIC, BIC and the range of the weights",
        ("sensitivity",),
        varied=("denominator", "spline_df"),
    ),
    _weighting("other_truncations", "Other truncations of the weights", ("sensitivity",), varied=("truncate",)),
)
EXTERNAL = (
    _external(
        "eligibility", "The index date and the eligibility of the external controls", ("definitions", "analysis_sets")
    ),
    _external("balance", "Covariate balance", ("balance", "baseline")),
    _external("external_missing", "Missing data in each source", ("missing_values", "baseline")),
    _external("recording", "How outcomes were recorded in each source", ("assumptions", "definitions"), ("rationale",)),
)
