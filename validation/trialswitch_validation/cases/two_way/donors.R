# Writes imputation.expected.csv and external.expected.csv: a second implementation of the refined donor methods, from
# docs/methods/external-controls.md and docs/methods/imputation.md.
# Run it in this folder, with the package survival: Rscript donors.R
library(survival)
set.seed(1)

# The product gives each switcher's dropouts to their donors in turn, where this script splits them among all donors.
# The estimates are the same, and the standard errors differ slightly. This tolerance is about 0.2% of them.
TURNS <- 3e-4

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
keep <- function(id, values, tolerance, variable = "effect") {
  found[[length(found) + 1]] <<- data.frame(
    analysis_id = id, group = "", variable = variable, level = "", stat_name = names(values),
    stat = signif(values, 10), tolerance = signif(tolerance, 2),
    source = "second implementation in R (donors.R), not outside software"
  )
}
save <- function(name) {
  write.csv(do.call(rbind, found), name, row.names = FALSE)
  found <<- list()
}
effect <- function(fit) c(log_hr = unname(coef(fit)[1]), se = sqrt(vcov(fit)[1, 1]))
weighted <- function(x) coxph(Surv(from, to, dies) ~ z + strata(SEX), x, weights = w, cluster = id)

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
# G, the Kaplan-Meier curve of not having dropped out, for each arm.
dropout <- lapply(0:1, function(arm) {
  fit <- survfit(Surv(T, !died & T < C) ~ 1, d[d$z == arm, ])
  list(times = fit$time[fit$n.event > 0], G = stepfun(fit$time, c(1, fit$surv)))
})
# The weighted rows. Each donor's row is cut at every dropout time, and each piece has the factor G(t-) / G(s).
replaced <- function(d, start, donors) {
  later <- Map(function(k, donors) {
    x <- data.frame(outcomes(donors, d$C[k]), from = start[k], z = d$z[k], SEX = d$SEX[k])
    own <- dropout[[d$z[k] + 1]]
    x <- survSplit(Surv(from, to, dies) ~ ., x[x$w > 0, ], cut = own$times)
    transform(x, w = w * own$G(from) / own$G(start[k]))
  }, which(!is.na(start))[lengths(donors) > 0], donors[lengths(donors) > 0])
  own <- with(d, data.frame(id, to = pmin(T, start, na.rm = TRUE), dies = 1 * (died & is.na(start)), w = 1, from = 0, z, SEX))
  subset(do.call(rbind, c(list(own), later)), w >= 1e-8)
}
impute <- function(ids, d, who, donors, by_donor, imputations = 1500, planned = 400) {
  clustered <- effect(weighted(replaced(d, d$s, donors)))[["se"]]
  everybody <- c(d$id, external$id)
  donors <- lapply(donors, function(x) if (length(x)) c(x, list(place = match(x$id, everybody))))
  fits <- replicate(imputations, {
    luck <- rexp(length(everybody))
    time <- d$end
    event <- d$died & !d$switched
    for (k in which(lengths(donors) > 0)) {
      curve <- outcomes(donors[[k]], d$C[who[k]], donors[[k]]$w * luck[donors[[k]]$place])
      drawn <- sample.int(length(curve$w), 1, prob = curve$w)
      own <- dropout[[d$z[who[k]] + 1]]
      later <- own$times[own$times > d$s[who[k]]]
      leaves <- c(later, Inf)[sample.int(length(later) + 1, 1, prob = -diff(c(own$G(c(d$s[who[k]], later)), 0)))]
      time[who[k]] <- min(curve$to[drawn], leaves)
      event[who[k]] <- curve$dies[drawn] && curve$to[drawn] <= leaves
    }
    effect(coxph(Surv(time, event) ~ d$z + strata(d$SEX), robust = TRUE))
  })
  between <- var(fits[1, ])
  se <- sqrt(mean(fits[2, ]^2) + (1 + 1 / planned) * between)
  # Four Monte Carlo errors of the difference between the two implementations.
  spread <- 4 * sqrt(1 / imputations + 1 / planned) * c(sqrt(between), sqrt(2 * between^2 + var(fits[2, ]^2)) / (2 * se))
  if (by_donor) {
    se <- sqrt(clustered^2 + between / planned)
    spread[2] <- TURNS
  }
  for (id in ids) keep(id, c(log_hr = mean(fits[1, ]), se = se), spread)
}

who <- which(d$switched)
impute(c("rsi_refined", "kmi_refined"), d, who, lapply(who, function(k) {
  arm <- d[d$z == d$z[k], ]
  donors <- window(d[k, ], d$s[k], arm)
  distance <- colSums((t(scaling(arm)(donors)) - c(scaling(arm)(d[k, ])))^2)
  if (nrow(donors)) transform(donors[distance <= sort(distance)[min(10, nrow(donors))] + 1e-12, ], w = 1)
}), by_donor = TRUE)
save("imputation.expected.csv")

d <- timeline(transform(read(""), s = ifelse(z == 0, s, NA)))
# Minimise |x'w - target|^2 + 0.01 |w|^2 over w >= 0 with sum 1, by a primal active set method.
balance <- function(x, target) {
  Q <- tcrossprod(sweep(x, 2, target)) + diag(0.01, nrow(x))
  w <- rep(1 / nrow(x), nrow(x))
  free <- w > 0
  repeat {
    best <- numeric(length(w))
    best[free] <- prop.table(solve(Q[free, free, drop = FALSE], rep(1, sum(free))))
    if (any(best < 0)) {
      room <- ifelse(best < 0, w / (w - best), Inf)
      w <- w + min(room) * (best - w)
      free[which.min(room)] <- FALSE
      next
    }
    w <- best
    slope <- c(Q %*% w) - c(w %*% Q %*% w)
    if (min(slope) > -1e-12) return(w)
    free[which.min(slope)] <- TRUE
  }
}
balanced <- function(who, start) {
  scaled <- scaling(rbind(d[who, ], external))
  Map(function(k, start) {
    donors <- window(d[k, ], start, external)
    subset(transform(donors, w = balance(scaled(donors), c(scaled(d[k, ])))), w >= 1e-8)
  }, who, start)
}
tvw <- function(id, start) {
  who <- which(!is.na(start))
  keep(id, effect(weighted(replaced(d, start, balanced(who, start[who])))), c(1e-5, TURNS))
}
tvw("tvw_refined", d$s)
tvw("progressors_refined", ifelse(d$z == 0, d$published_p, NA))
who <- which(d$switched)
impute(c("wrsi_refined", "wkmi_refined"), d, who, balanced(who, d$s[who]), by_donor = FALSE)

ours <- d[d$z == 0 & !is.na(d$p), ]
theirs <- external[!is.na(external$p), ]
both <- rbind(ours, theirs)
x <- cbind(scaling(both)(both), log(both$p + 1) / sqrt(mean((log(both$p + 1) - mean(log(both$p + 1)))^2)))
pool <- x[-seq_len(nrow(ours)), ]
n <- nrow(pool)
share <- balance(pool, colMeans(x[seq_len(nrow(ours)), ]))
both <- transform(both, external = rep(0:1, c(nrow(ours), n)), w = c(rep(1, nrow(ours)), nrow(ours) * share))
fit <- coxph(Surv(end - p, died & !switched) ~ external, subset(both, w >= 1e-8), weights = w, robust = TRUE)
keep("tvw_refined", c(after_progression_hr = exp(unname(coef(fit))), after_progression_hr_lower = exp(confint(fit)[1])), 1e-5, "diagnostic")
save("external.expected.csv")
