"""Bias, coverage and rejection rates over the replicates of a study."""

from __future__ import annotations

import math

import numpy as np

from trialswitch.kernels.compiler import Floats

COLUMNS = (
    *("replicates", "failed", "hr", "bias", "bias_mcse", "sd", "mean_se", "coverage", "rejection"),
    *("coverage_mcse", "rejection_mcse", "true_hr"),
    *("warned", "rmst_tau", "true_rmst", "rmst_bias", "rmst_bias_mcse"),
)
LEVEL = 0.05


def summarise(values: Floats, days_per_unit: float) -> dict[str, float]:
    """Summarise one analysis from a row of FIELDS for each replicate. Failed replicates are counted and left out."""
    done = values[~np.isnan(values[:, 0])]
    summary = dict.fromkeys(COLUMNS, math.nan) | {"replicates": len(values), "failed": len(values) - len(done)}
    if len(done) < 2:
        return summary
    log_hr, se, lower, upper, p, unswitched, warned = done.T[:7]
    tau, mean, true_mean = done.T[7:] / days_per_unit
    # The estimand is the mean over trials; one trial's own unswitched result is as noisy as the estimate.
    truth, root = unswitched.mean(), math.sqrt(len(done))
    rates = {"coverage": np.mean((lower <= truth) & (truth <= upper)), "rejection": np.mean((log_hr < 0) & (p < LEVEL))}
    measures = {
        "hr": np.exp(log_hr.mean()),
        "bias": (log_hr - unswitched).mean(),
        "bias_mcse": (log_hr - unswitched).std(ddof=1) / root,
        "sd": log_hr.std(ddof=1),
        "mean_se": se[np.isfinite(se)].mean() if np.isfinite(se).any() else math.nan,
        "true_hr": np.exp(truth),
        "warned": warned.mean(),
        "rmst_tau": tau.mean(),
        "true_rmst": true_mean.mean(),
        "rmst_bias": (mean - true_mean).mean(),
        "rmst_bias_mcse": (mean - true_mean).std(ddof=1) / root,
        **rates,
        **{f"{name}_mcse": math.sqrt(rate * (1 - rate)) / root for name, rate in rates.items()},
    }
    return summary | {name: float(value) for name, value in measures.items()}
