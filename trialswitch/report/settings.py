"""Every option of an analysis in words: the method's own, those that all methods have, and any that nobody worded."""

from __future__ import annotations

from collections.abc import Sequence

from trialswitch.estimator.binding import Method
from trialswitch.estimator.description import Setting
from trialswitch.estimator.extrapolation_settings import extrapolation_settings
from trialswitch.estimator.options import Options, extrapolation_of
from trialswitch.messages import Phrase, Var, as_yaml, listing

CURVE_INTERVALS = {"log-log": "log-log", "log": "log", "plain": "linear"}


def percent(alpha: float) -> str:
    """Return the confidence level that goes with a two-sided significance level."""
    return f"{100 * (1 - alpha):.10g}%"


def named(terms: Sequence[str]) -> Phrase:
    return listing([Var(term) for term in terms], limit=len(terms))


def _common(options: Options, unit: str) -> dict[str, Setting]:
    strata, covariates, count = named(options.strata), named(options.covariates), options.bootstrap
    sides, ties = f"{'one' if options.sides == 1 else 'two'}-sided", f"{options.ties.capitalize()}'s method"
    variance = "robust" if options.variance == "robust" else "model-based"
    tau, scale = f"{options.tau:.10g} {unit}" if options.tau else "", CURVE_INTERVALS[options.conf_type]
    interval = "percentile" if options.bootstrap_interval == "percentile" else "t"
    return {
        "strata": Setting(
            "Stratification factors",
            strata if options.strata else "None",
            ("stratified by ", strata) if options.strata else "unstratified",
        ),
        "covariates": Setting(
            "Covariates of the outcome model",
            covariates if options.covariates else "None",
            ("adjusted for ", covariates) if options.covariates else "without covariates",
        ),
        "ties": Setting("Tied event times", ties, f"{ties} for ties"),
        "variance": Setting("Variance of an unweighted Cox model", variance.capitalize(), f"{variance} variance"),
        "alpha": Setting("Significance level", f"{options.alpha:.10g}", f"significance level {options.alpha:.10g}"),
        "sides": Setting("P-value", sides.capitalize() + ", for benefit" * (options.sides == 1), f"{sides} test"),
        "bootstrap": Setting(
            "Bootstrap resamples",
            f"{count}, drawn within arm and stratum" if count else "None",
            f"{count} bootstrap resamples" if count else "without bootstrap",
        ),
        "bootstrap_interval": Setting(
            "Bootstrap confidence interval", f"{interval} interval", f"bootstrap {interval} interval", bool(count)
        ),
        "conf_type": Setting("Scale of Kaplan-Meier confidence intervals", scale.capitalize(), f"{scale} intervals"),
        "tau": Setting(
            "Horizon of the restricted mean",
            tau or "The shorter arm's follow-up",
            f"restricted mean up to {tau or 'the end of follow-up'}",
        ),
    }


def settings_of(method: Method, unit: str) -> dict[str, Setting]:
    """Return the method's settings and then the common ones, by option. No option is ever left out."""
    options, settings = method.options, dict(method.description.settings)
    # A plugin that declares a common option again may mean something else by it.
    common = {
        name: setting
        for name, setting in _common(options, unit).items()
        if type(options).model_fields[name].annotation == Options.model_fields[name].annotation
    }
    extrapolation = extrapolation_of(options)
    for name, value in options.model_dump(mode="json").items():
        if name not in settings | common and (name != "extrapolate" or not (extrapolation or value is None)):
            label = name.replace("_", " ")
            settings[name] = Setting(label.capitalize(), as_yaml(value), f"{label} {as_yaml(value)}")
    settings |= {name: setting for name, setting in common.items() if name not in settings}
    return settings | (extrapolation_settings(extrapolation, unit) if extrapolation else {})
