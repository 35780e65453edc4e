# Writes both.expected.csv: a second implementation of the methods, from the pages in docs/methods. It is plain and
# slow where the product is clever: a row for every day, and a general optimiser for every fit.
# Run it in this folder, with the package survival: Rscript reference.R
library(survival)
library(splines)

read <- function(stem) {
  d <- merge(read.csv(paste0(stem, "adsl.csv")), read.csv(paste0(stem, "adtte.csv")))
  data.frame(
    id = d$USUBJID, z = as.integer(d$TRT01P == "New"), SEX = d$SEX, SIZE = d$SIZE, T = d$AVAL, died = 1 - d$CNSR,
    C = d$CUTDY, s = d$XODY, scan = d$PDDY
  )
}
# p is the recorded progression unless a switch came first; the published methods take that switch for it.
timeline <- function(d) within(d, {
  switched <- !is.na(s)
  p <- ifelse(switched & scan > s, NA, scan)
  published_p <- pmin(scan, s, na.rm = TRUE)
  end <- pmin(T, s, na.rm = TRUE)
})
d <- timeline(read(""))

found <- list()
keep <- function(id, values, tolerance = 1e-6, variable = "effect", group = "", level = "", own = TRUE) {
  found[[length(found) + 1]] <<- data.frame(
    analysis_id = id, group = group, variable = variable, level = level, stat_name = names(values),
    stat = signif(values, 10), tolerance = signif(tolerance, 2),
    source = if (own) "second implementation in R (reference.R), not outside software" else "R 4.2.2, survival 3.5-3"
  )
}
save <- function(name) {
  write.csv(do.call(rbind, found), name, row.names = FALSE)
  found <<- list()
}
keep_fit <- function(id, name, fit, BIC = stats::BIC(fit)) {
  keep(id, c(loglik = as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC), 1e-5, name, "Standard", own = FALSE)
}
keep_term <- function(id, name, term, values) {
  keep(id, setNames(values, c("coefficient", "se")), 1e-5, name, "Standard", term, own = FALSE)
}
effect <- function(fit) c(log_hr = unname(coef(fit)[1]), se = sqrt(vcov(fit)[1, 1]))
outcome <- function(d, time, event) coxph(Surv(time, event) ~ z + strata(SEX), cbind(d, time, event))
weighted <- function(x, term = NULL) {
  coxph(reformulate(c("z", term, "strata(SEX)"), quote(Surv(from, to, dies))), x, weights = w, cluster = id)
}
subgroups <- function(id, fit, own) {
  each <- sapply(c(F = "F", M = "M"), function(sex) effect(fit(d[d$SEX == sex, ])))
  for (sex in colnames(each)) keep(id, each[, sex], variable = "subgroup", group = "SEX", level = sex, own = own)
  p <- 2 * pnorm(-abs(diff(each[1, ])) / sqrt(sum(each[2, ]^2)))
  keep(id, c(p_heterogeneity = unname(p)), variable = "subgroup", group = "SEX", own = own)
}

# ---- As randomised, and the naive adjustments

subgroups("itt", function(d) outcome(d, d$T, d$died), own = FALSE)
at <- summary(survfit(Surv(T, died) ~ z, d), times = 365)
gap <- diff(at$surv) + qnorm(c(0.5, 0.025, 0.975)) * sqrt(sum(at$std.err^2))
keep("itt", setNames(gap, c("difference", "lower", "upper")), variable = "landmark", level = "365", own = FALSE)
keep("censor", effect(outcome(d, d$end, d$died & !d$switched)), own = FALSE)
periods <- rbind(
  transform(d, from = 0, to = end, dies = died & !switched),
  transform(d[d$switched, ], from = s, to = T, dies = died == 1, z = 1 - z)
)
keep("as_treated", effect(coxph(Surv(from, to, dies) ~ z + strata(SEX), periods)), own = FALSE)

# ---- Structural methods

rescaled <- function(d, kept, factor) {
  u <- kept + (d$T - kept) * factor
  limit <- d$C * pmin(1, factor)
  list(time = pmin(u, limit), event = d$died & u <= limit)
}
second_stage <- function(d, start, psi) {
  with(rescaled(d, ifelse(d$switched, start, d$T), exp(psi[d$z + 1])), outcome(d, time, event))
}
root <- function(f) uniroot(f, c(-1.5, 1.5), tol = 1e-8)$root

psi <- root(function(psi) {
  on_drug <- ifelse(d$z == 1, d$end, d$T - d$end)
  test <- with(rescaled(d, d$T - on_drug, exp(psi)), survdiff(Surv(time, event) ~ d$z + strata(d$SEX)))
  sum(test$obs[2, ] - test$exp[2, ])
})
# A step function can change sign several times within a step of the product's grid.
keep("rpsftm", c(psi = psi, log_hr = unname(coef(second_stage(d, d$s, c(psi, -psi))))), 0.005)

tse <- function(d) second_stage(d, d$published_p - 1, sapply(0:1, function(arm) {
  terms <- c("switched", "SIZE", if (length(unique(d$SEX)) > 1) "SEX")
  -coef(survreg(reformulate(terms, quote(Surv(T - published_p + 1, died))), d[d$z == arm, ]))[2]
}))
keep("tse", effect(tse(d)))
subgroups("tse", tse, own = TRUE)

first <- survreg(Surv(T - published_p + 1, died) ~ switched + SIZE + SEX, d[d$z == 0, ])
keep_fit("tse", "first_stage", first, BIC = AIC(first, k = log(length(first$linear.predictors))))
keep_term("tse", "first_stage", "Intercept", summary(first)$table["(Intercept)", 1:2])
keep_term("tse", "first_stage", "Log(scale)", summary(first)$table["Log(scale)", 1:2])

refined_tse <- function(id, terms) {
  best <- lapply(0:1, function(arm) {
    x <- d[d$z == arm & !is.na(d$p), ]
    optimize(function(psi) {
      x$u <- x$end - x$p + 1 + (x$T - x$end) * exp(psi)
      survreg(reformulate(terms, quote(Surv(u, died))), x)$loglik[2] + psi * sum(x$died & x$switched)
    }, c(-2, 2), maximum = TRUE, tol = 1e-9)
  })
  psi <- sapply(best, `[[`, "maximum")
  keep(id, c(psi = psi[1], effect(second_stage(d, d$s, psi))), 1e-5)
  # The parameters are the terms, the intercept, the scale and psi.
  loglik <- best[[1]]$objective
  keep(id, c(loglik = loglik, aic = 2 * (length(terms) + 3) - 2 * loglik), 1e-5, "first_stage", "Standard")
}
refined_tse("tse_refined", c("SIZE", "SEX", "log(p)"))
refined_tse("tse_refined_without_time", c("SIZE", "SEX"))

# ---- The refined switching models. `last` is the last day of a phase's clock on which a subject could switch.

phases <- function(x) list(
  transform(x, origin = 0, first = 1, last = pmin(s, T - 1, p - 1, na.rm = TRUE), event = switched & is.na(p)),
  transform(x[!is.na(x$p), ], origin = p, first = 0, last = pmin(s, T - 1, na.rm = TRUE) - p, event = switched)
)
confounders <- function(x) c("SIZE", if (any(x$origin > 0)) "log(origin)")
steps_of <- function(x, interval) {
  step_of <- function(day) pmax(ceiling(day / interval) - 1, 0)
  with_switch <- step_of(x$last[x$event])
  positions <- x$last[x$event] - with_switch * interval
  steps <- merge(x, data.frame(step = min(with_switch):max(with_switch)))
  steps$switches <- steps$event & steps$step == step_of(steps$last)
  reach <- steps$last - steps$step * interval
  steps$exposure <- ifelse(steps$switches, 1, ifelse(reach < 1 & steps$step > 0, 0, ecdf(positions)(reach)))
  steps <- steps[steps$exposure > 0, ]
  knots <- NULL
  for (q in quantile(with_switch, 0:3 / 3)) knots <- c(knots, min(max(floor(q), tail(knots, 1) + 1), max(with_switch)))
  knots <- unique(knots)
  steps$spline <- ns(steps$step, knots = knots[-c(1, length(knots))], Boundary.knots = range(knots))
  model <- reformulate(c("SEX", confounders(x), "spline"), "switches")
  steps$q <- fitted(glm(model, quasibinomial, steps, weights = exposure, epsilon = 1e-13))
  structure(steps, positions = positions)
}

psi <- sapply(0:1, function(arm) {
  steps <- steps_of(phases(d[d$z == arm, ])[[2]], 7)
  x <- steps[!duplicated(steps$id), ]
  clock <- transform(x, T = T - p + 1, C = C - p + 1)
  root(function(psi) {
    residual <- residuals(with(rescaled(clock, x$end - x$p + 1, exp(psi)), coxph(Surv(time, event) ~ strata(x$SEX))))
    sum(steps$exposure * (steps$switches - steps$q) * residual[match(steps$id, x$id)])
  })
})
keep("tse_gest_refined", c(psi = psi[1], log_hr = unname(coef(second_stage(d, d$s, psi)))), 0.005)

# ---- Weighting. A hazard is a table of its rises: whose, on which day since randomisation, and by how much.

cox_model <- function(x, terms) {
  coxph(reformulate(c(terms, "strata(SEX)"), quote(Surv(last, event))), x[x$last >= x$first, ], model = TRUE)
}
cox_rises <- function(x, terms) {
  x <- x[x$last >= x$first, ]
  fit <- cox_model(x, terms)
  base <- basehaz(fit, centered = FALSE)
  base$SEX <- if (is.null(base$strata)) x$SEX[1] else sub("SEX=", "", base$strata)
  base$size <- ave(base$hazard, base$SEX, FUN = function(h) diff(c(0, h)))
  x$risk <- if (length(terms)) c(exp(model.matrix(fit) %*% coef(fit))) else 1
  with(subset(merge(x, base), time <= last & size > 0), data.frame(id, day = origin + time, size = size * risk))
}
logistic_rises <- function(steps) {
  parts <- data.frame(part = 1:8, within = quantile(attr(steps, "positions"), 1:8 / 8, type = 1))
  x <- merge(steps[c("id", "origin", "last", "step", "q")], parts)
  x <- x[x$step * 30 + x$within <= x$last, ]
  with(x, data.frame(id, day = origin + step * 30 + within, size = log((1 - q * (part - 1) / 8) / (1 - q * part / 8))))
}
by_arm <- function(f) do.call(rbind, lapply(split(d, d$z), f))
by_phase <- function(f) by_arm(function(x) do.call(rbind, lapply(phases(x), f)))
# A row for each day, whose weight has the rises up to `lag` days before.
daily <- function(rises, lag) {
  x <- d[rep(seq_len(nrow(d)), d$end), ]
  x$to <- sequence(d$end)
  total <- tapply(rises$size, paste(rises$id, rises$day + lag), sum)[paste(x$id, x$to)]
  w <- exp(ave(ifelse(is.na(total), 0, total), x$id, FUN = cumsum))
  transform(x, from = to - 1, dies = died & !switched & to == T, w = as.numeric(w))
}
curves <- function(id, x) {
  fit <- survfit(Surv(from, to, dies) ~ z, x, weights = w, id = id)
  keep(id, c(estimate = summary(fit, times = 365)$surv[1]), variable = "landmark", group = "Standard", level = "365")
}

whole <- function(terms) by_arm(function(x) cox_rises(transform(x, origin = 0, first = 1, last = end, event = switched), terms))
whole_stabilised <- rbind(whole("SIZE"), transform(whole(NULL), size = -size))
keep("ipcw", effect(weighted(daily(whole_stabilised, 0))))
curves("ipcw", daily(whole("SIZE"), 0))
cox_switching <- by_phase(function(x) cox_rises(x, confounders(x)))
rows <- daily(cox_switching, 1)
keep("ipcw_refined", effect(weighted(rows)))
curves("ipcw_refined", rows)
later <- cox_model(phases(d[d$z == 0, ])[[2]], c("SIZE", "log(p)"))
keep_fit("ipcw_refined", "denominator_model_after_progression", later)
keep_term("ipcw_refined", "denominator_model_after_progression", "Log time of progression", coef(summary(later))[2, c(1, 3)])
keep("ipcw_refined_without_time", effect(weighted(daily(by_phase(function(x) cox_rises(x, "SIZE")), 1))))
rows <- daily(by_phase(function(x) logistic_rises(steps_of(x, 30))), 1)
keep("ipcw_logistic_refined", effect(weighted(rows)))

seen <- by_phase(function(x) with(steps_of(x, 30), data.frame(id, chance = ifelse(switches, q, 1 - q * exposure))))
rate <- ave(d$switched, d$z, FUN = sum) / ave(ceiling(d$end / 30), d$z, FUN = sum)
after <- transform(d, to = T, from = s, dies = died == 1, w = as.numeric(rate / tapply(seen$chance, seen$id, prod)[id]))
after <- after[d$switched, ]
msm <- function(after) {
  effect(weighted(rbind(transform(rows, on = 0), transform(after, on = 1)), c("I(on * z)", "I(on * (1 - z))")))
}
keep("msm_refined", msm(after))

# ---- Dropout. Most survivors are censored at the cut-off itself, so any earlier censoring is dropout.

dropout_rises <- function(keep_switchers) by_arm(function(x) {
  x <- transform(x, dropped = !died & T < C)
  x <- transform(x, until = ifelse(dropped, T, T - 1), event = dropped & !switched, origin = 0, first = 0)
  x <- transform(x, last = pmin(until, s, na.rm = TRUE))
  on_time <- function(x) cox_rises(transform(x, SEX = "all"), NULL)
  modelled <- function(x, terms) if (sum(x$event) < 5 * (1 + length(terms))) on_time(x) else cox_rises(x, terms)
  rbind(
    modelled(transform(x, last = pmin(last, p - 1, na.rm = TRUE), event = event & is.na(p)), "SIZE"),
    modelled(transform(x[!is.na(x$p), ], origin = p, last = last - p), c("SIZE", "log(p)")),
    if (keep_switchers) modelled(transform(x[x$switched, ], origin = s, last = until - s, event = dropped), "SIZE"),
    transform(on_time(if (keep_switchers) transform(x, last = until, event = dropped) else x), size = -size)
  )
})
with_dropout <- function(x, rises) {
  x <- transform(x[rep(seq_len(nrow(x)), x$to - x$from), ], day = from + sequence(x$to - x$from))
  for (own in split(rises, rises$id)) {
    here <- x$id == own$id[1]
    x$w[here] <- x$w[here] * exp(outer(x$day[here], own$day, ">") %*% own$size)
  }
  subset(transform(x, from = day - 1, to = day, dies = dies & day == to), select = -day)
}
keep("ipcw_dropout", effect(weighted(with_dropout(daily(whole_stabilised, 0), dropout_rises(FALSE)))))
keep("ipcw_refined_dropout", effect(weighted(with_dropout(daily(cox_switching, 1), dropout_rises(FALSE)))))
rises <- dropout_rises(TRUE)
rows <- with_dropout(rows, rises)
keep("msm_refined_dropout", msm(with_dropout(after, rises)))

save("both.expected.csv")
