# Writes the two *.expected.csv files: a second implementation of the methods, from docs/methods.md. It is plain and
# slow where the product is clever: a row for every day, and a general optimiser for every fit.
# Run it in this folder, with the packages survival and quadprog: Rscript reference.R
library(survival)
library(splines)
set.seed(1)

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
external <- timeline(read("ext_"))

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

psi <- sapply(0:1, function(arm) {
  x <- d[d$z == arm & !is.na(d$p), ]
  optimize(function(psi) {
    u <- x$end - x$p + 1 + (x$T - x$end) * exp(psi)
    survreg(Surv(u, died) ~ SIZE + SEX, x)$loglik[2] + psi * sum(x$died & x$switched)
  }, c(-2, 2), maximum = TRUE, tol = 1e-9)$maximum
})
keep("tse_refined", c(psi = psi[1], effect(second_stage(d, d$s, psi))), 1e-5)

# ---- The refined switching models. `last` is the last day of a phase's clock on which a subject could switch.

phases <- function(x) list(
  transform(x, origin = 0, first = 1, last = pmin(s, T - 1, p - 1, na.rm = TRUE), event = switched & is.na(p)),
  transform(x[!is.na(x$p), ], origin = p, first = 0, last = pmin(s, T - 1, na.rm = TRUE) - p, event = switched)
)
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
  steps$q <- fitted(glm(switches ~ SEX + SIZE + spline, quasibinomial, steps, weights = exposure, epsilon = 1e-13))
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

cox_rises <- function(x, terms) {
  x <- x[x$last >= x$first, ]
  fit <- coxph(reformulate(c(terms, "strata(SEX)"), quote(Surv(last, event))), x, model = TRUE)
  base <- basehaz(fit, centered = FALSE)
  base <- transform(base, SEX = sub("SEX=", "", strata), size = ave(hazard, strata, FUN = function(h) diff(c(0, h))))
  x$risk <- if (length(terms)) exp(x$SIZE * coef(fit)) else 1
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
keep("ipcw", effect(weighted(daily(rbind(whole("SIZE"), transform(whole(NULL), size = -size)), 0))))
curves("ipcw", daily(whole("SIZE"), 0))
rows <- daily(by_phase(function(x) cox_rises(x, "SIZE")), 1)
keep("ipcw_refined", effect(weighted(rows)))
curves("ipcw_refined", rows)
rows <- daily(by_phase(function(x) logistic_rises(steps_of(x, 30))), 1)
keep("ipcw_logistic_refined", effect(weighted(rows)))

seen <- by_phase(function(x) with(steps_of(x, 30), data.frame(id, chance = ifelse(switches, q, 1 - q * exposure))))
rate <- ave(d$switched, d$z, FUN = sum) / ave(ceiling(d$end / 30), d$z, FUN = sum)
after <- transform(d, to = T, from = s, dies = died == 1, w = as.numeric(rate / tapply(seen$chance, seen$id, prod)[id]))
rows <- rbind(transform(rows, on = 0), transform(after[d$switched, ], on = 1))
keep("msm_refined", effect(weighted(rows, c("I(on * z)", "I(on * (1 - z))"))))

# ---- Donors

# For one subject who is replaced from `start`: the eligible donors within the window, with their times on that clock.
window <- function(i, start, pool) {
  if (is.na(i$p)) return(transform(pool, time = end)[pool$end > start & (is.na(pool$p) | pool$p > start), ])
  pool <- transform(pool[!is.na(pool$p), ], time = end - p + i$p)
  gap <- abs(sapply(pool$p, function(t) sum(pool$p > t)) - sum(pool$p > i$p))
  eligible <- pool$time > start
  if (!any(eligible)) return(pool[0, ])
  pool[eligible & gap <= max(0.1 * nrow(pool), sort(gap[eligible])[min(5, sum(eligible))]), ]
}
scaling <- function(over) function(x) cbind((x$SEX == "M") / sd(over$SEX == "M"), x$SIZE / sd(over$SIZE))
# Their weighted Kaplan-Meier curve up to the cut-off, as a probability for each donor's outcome.
outcomes <- function(donors, cutoff, w = donors$w) {
  horizon <- min(cutoff, max(donors$time))
  dies <- donors$died & !donors$switched & donors$time <= horizon
  lasts <- !dies & donors$time >= horizon
  chance <- numeric(length(w))
  for (t in sort(unique(donors$time[dies]))) {
    now <- dies & donors$time == t
    chance[now] <- (1 - sum(chance)) * w[now] / sum(w[donors$time >= t])
  }
  chance[lasts] <- max(1 - sum(chance), 0) * w[lasts] / sum(w[lasts])
  list(id = donors$id, to = pmin(donors$time, horizon), dies = dies, w = chance)
}
impute <- function(ids, d, who, donors, imputations = 1500, planned = 400) {
  everybody <- c(d$id, external$id)
  donors <- lapply(donors, function(x) if (length(x)) c(x, list(place = match(x$id, everybody))))
  fits <- replicate(imputations, {
    luck <- rexp(length(everybody))
    time <- d$end
    event <- d$died & !d$switched
    for (k in which(lengths(donors) > 0)) {
      curve <- outcomes(donors[[k]], d$C[who[k]], donors[[k]]$w * luck[donors[[k]]$place])
      drawn <- sample.int(length(curve$w), 1, prob = curve$w)
      time[who[k]] <- curve$to[drawn]
      event[who[k]] <- curve$dies[drawn]
    }
    effect(coxph(Surv(time, event) ~ d$z + strata(d$SEX), robust = TRUE))
  })
  between <- var(fits[1, ])
  se <- sqrt(mean(fits[2, ]^2) + (1 + 1 / planned) * between)
  # Four Monte Carlo errors of the difference between the two implementations.
  spread <- 4 * sqrt(1 / imputations + 1 / planned) * c(sqrt(between), sqrt(2 * between^2 + var(fits[2, ]^2)) / (2 * se))
  for (id in ids) keep(id, c(log_hr = mean(fits[1, ]), se = se), spread)
}

who <- which(d$switched)
impute(c("rsi_refined", "kmi_refined"), d, who, lapply(who, function(k) {
  arm <- d[d$z == d$z[k], ]
  donors <- window(d[k, ], d$s[k], arm)
  distance <- colSums((t(scaling(arm)(donors)) - c(scaling(arm)(d[k, ])))^2)
  if (nrow(donors)) transform(donors[distance <= sort(distance)[min(10, nrow(donors))] + 1e-12, ], w = 1)
}))
save("both.expected.csv")

d <- timeline(transform(read(""), s = ifelse(z == 0, s, NA)))
balanced <- function(who, start) {
  scaled <- scaling(rbind(d[who, ], external))
  Map(function(k, start) {
    donors <- window(d[k, ], start, external)
    x <- scaled(donors)
    n <- nrow(x)
    solution <- quadprog::solve.QP(x %*% t(x) + diag(0.01, n), x %*% t(scaled(d[k, ])), cbind(1, diag(n)), c(1, numeric(n)), 1)
    subset(transform(donors, w = solution$solution), w >= 1e-8)
  }, who, start)
}
tvw <- function(id, start) {
  who <- which(!is.na(start))
  later <- Map(function(k, donors) data.frame(outcomes(donors, d$C[k]), from = start[k], z = 0, SEX = d$SEX[k]), who, balanced(who, start[who]))
  own <- with(d, data.frame(id, to = pmin(T, start, na.rm = TRUE), dies = died & is.na(start), w = 1, from = 0, z, SEX))
  keep(id, effect(weighted(subset(do.call(rbind, c(list(own), later)), w >= 1e-8))), 1e-5)
}
tvw("tvw_refined", d$s)
tvw("progressors_refined", ifelse(d$z == 0, d$published_p, NA))
who <- which(d$switched)
impute(c("wrsi_refined", "wkmi_refined"), d, who, balanced(who, d$s[who]))

ours <- d[d$z == 0 & !is.na(d$p), ]
theirs <- external[!is.na(external$p), ]
both <- rbind(ours, theirs)
x <- cbind(scaling(both)(both), log(both$p + 1) / sqrt(mean((log(both$p + 1) - mean(log(both$p + 1)))^2)))
pool <- x[-seq_len(nrow(ours)), ]
n <- nrow(pool)
share <- quadprog::solve.QP(
  pool %*% t(pool) + diag(0.01, n), pool %*% colMeans(x[seq_len(nrow(ours)), ]), cbind(1, diag(n)), c(1, numeric(n)), 1
)$solution
both <- transform(both, external = rep(0:1, c(nrow(ours), n)), w = c(rep(1, nrow(ours)), nrow(ours) * share))
fit <- coxph(Surv(end - p, died & !switched) ~ external, subset(both, w >= 1e-8), weights = w, robust = TRUE)
keep("tvw_refined", c(after_progression_hr = exp(unname(coef(fit))), after_progression_hr_lower = exp(confint(fit)[1])), 1e-5, "diagnostic")
save("external.expected.csv")
