"""ipcw and msm, against weights built step by step in R."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import apply, cautions, diagnostic, frame_of, in_r, needs_r
from trialswitch.testing import simulated_trial

TRIAL = replace(simulated_trial(n=300, n_external=10), external=None)

STEPS = """
d$id <- seq_len(nrow(d)); d$switched <- !is.na(d$switch)
x <- do.call(rbind, lapply(d$id, function(i) {{
  ends <- sort(unique(c(seq({interval}, 1e4, {interval}), d$switch[i], d$time[i]))); ends <- ends[ends <= d$time[i]]
  data.frame(d[i, ], start = c(0, head(ends, -1)), stop = ends, row.names = NULL)
}}))
x$dies <- x$event == 1 & x$stop == x$time
x$after <- x$switched & x$stop > x$switch
x$cross <- x$switched & x$stop == x$switch
whole <- x$arm == 0 & !x$after & (x$switched | x$stop < x$time)
times <- x$stop[x$cross]
seen <- function(f, used) {{
  steps <- x[used, ]
  steps$spline <- if ({df} > 0) ns(steps$stop, knots = quantile(times, seq_len({df} - 1) / {df}),
    Boundary.knots = range(times)) else 0
  p <- fitted(glm(f, binomial, steps, epsilon = 1e-13))
  replace(rep(1, nrow(x)), used, ifelse(steps$cross, p, 1 - p))
}}
x$factor <- {numerator} / seen(cross ~ SEX + SLDBL + spline, whole & {eligible})
x$w <- ave(x$factor, x$id, FUN = function(f) cumprod(c(1, head(f, -1))))
if (!{keep}) x <- x[!x$after, ]
x$w[x$arm == 0] <- pmin(x$w[x$arm == 0], quantile(x$w[x$arm == 0], {cap}))
f <- coxph(Surv(start, stop, dies) ~ arm {term} + strata(SEX), x, weights = w, cluster = id)
out(effect = c(coef(f)[1], sqrt(vcov(f)[1, 1])))
"""


@needs_r
@pytest.mark.parametrize("method", ["ipcw", "msm"])
@pytest.mark.parametrize(
    "options",
    [
        {"spline_df": 0},
        {"spline_df": 1, "interval": 45},
        {"spline_df": 4, "stabilized": False},
        {"truncate": 0.05, "stabilized": False},
        {"after_progression": True, "truncate": 0.9},
    ],
)
def test_logistic_weights_match_glm_and_coxph(method, options):
    cap = options.get("truncate", 1)
    script = STEPS.format(
        interval=options.get("interval", 30),
        df=options.get("spline_df", 3),
        eligible="!is.na(x$progression) & x$stop >= x$progression" if options.get("after_progression") else "TRUE",
        numerator="seen(cross ~ SEX + spline, whole)" if options.get("stabilized", True) else "1",
        cap=max(cap, 1 - cap),
        keep="TRUE" if method == "msm" else "FALSE",
        term="+ after" * (method == "msm"),
    )
    effect = apply(
        method, TRIAL, strata=["SEX"], **options, **({"model": "logistic"} if method == "ipcw" else {})
    ).effect
    assert_allclose([effect.log_hr, effect.se], in_r(script, d=frame_of(TRIAL))["effect"], atol=1e-6)


@needs_r
def test_truncated_cox_weights_match_survfit_on_rows_split_at_every_death():
    r = in_r(
        """
        d$id <- seq_len(nrow(d)); d$end <- pmin(d$time, d$switch,
          na.rm = TRUE); d$dies <- d$event == 1 & is.na(d$switch)
        deaths <- sort(unique(d$end[d$dies]))
        x <- survSplit(Surv(end, dies) ~ ., d, cut = deaths)
        x <- x[x$end %in% deaths, ]
        model <- coxph(Surv(end, !is.na(switch)) ~ SLDBL + AGEGR1, subset(d, arm == 0))
        base <- basehaz(model, centered = FALSE)
        hazard <- c(0, base$hazard)[findInterval(x$end, base$time) + 1] * exp(cbind(x$SLDBL, x$AGEGR1) %*% coef(model))
        x$w <- ifelse(x$arm == 0, pmin(exp(hazard), quantile(exp(hazard)[x$arm == 0], 0.9)), 1)
        f <- coxph(Surv(tstart, end, dies) ~ arm, x, weights = w, cluster = id)
        out(effect = c(coef(f), sqrt(vcov(f))))
        """,
        d=frame_of(TRIAL),
    )
    effect = apply("ipcw", TRIAL, denominator=["SLDBL", "AGEGR1"], stabilized=False, truncate=0.1).effect
    assert_allclose([effect.log_hr, effect.se], r["effect"], atol=1e-6)


@pytest.mark.parametrize("model", ["cox", "logistic"])
def test_equal_numerator_and_denominator_is_censoring_at_the_switch(model):
    application = apply("ipcw", TRIAL, model=model, numerator=["SLDBL"])
    censored = apply("censor_switchers", TRIAL, variance="robust").effect
    assert (application.effect.log_hr, application.effect.se) == pytest.approx((censored.log_hr, censored.se))
    assert diagnostic(application, "weight_cv") == pytest.approx(0, abs=1e-9)
    assert "for which the outcome model does not adjust" in cautions(application)


@pytest.mark.parametrize("model", ["cox", "logistic"])
def test_a_level_without_switchers_is_a_warning_that_firth_removes(model):
    trial = replace(TRIAL, switch=np.where(TRIAL.variable("SEX").values == 1, np.nan, TRIAL.switch))
    application = apply("ipcw", trial, model=model, denominator=["SEX"], stabilized=False)
    assert "infinite for SEX: M (separation)" in cautions(application)
    (rows,) = application.estimate.rows
    assert_allclose(rows.weight[trial.variable("SEX").values[rows.subject] == 1], 1, atol=1e-6)
    assert "separation" not in cautions(apply("ipcw", trial, model="logistic", denominator=["SEX"], firth=True))


def test_extreme_weights_are_warned_of():
    trial = replace(simulated_trial(n=600, n_external=10, p_switch=0.95, switch_window=2), external=None)
    assert "Extreme weights" in cautions(apply("ipcw", trial, after_progression=True, stabilized=False))
    assert "Extreme weights" not in cautions(apply("ipcw", TRIAL))
