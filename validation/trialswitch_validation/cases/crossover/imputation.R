# Writes imputation.expected.csv: a second implementation of rsi and kmi, from docs/methods/imputation.md.
# Run it in this folder: Rscript imputation.R
library(survival)
set.seed(1)
imputations <- 3000
planned <- 400
d <- merge(read.csv("adsl.csv"), subset(read.csv("adtte.csv"), PARAMCD == "OS"), by = "USUBJID")
day <- function(date) as.numeric(as.Date(ifelse(date == "", NA, date)) - as.Date(d$STARTDT)) + 1
d$z <- as.integer(d$TRT01P == "Experimental")
d$event <- as.integer(d$CNSR == 0)
d$s <- ifelse(d$z == 0 & day(d$TR02SDT) < d$AVAL, day(d$TR02SDT), NA)
d$p <- pmin(day(d$PDDT), d$s, na.rm = TRUE)
switchers <- which(!is.na(d$s))
candidates <- which(d$z == 0 & is.na(d$s) & !is.na(d$p))
x <- cbind(d$AGEGR1 == "<65", d$SEX == "F", d$SLDBL)
x <- sweep(x, 2, apply(x[c(switchers, candidates), ], 2, sd), "/")

donors_of <- function(i, pool, later) {
  gap <- abs(later - sum(d$p[pool] > d$p[i]))
  eligible <- d$AVAL[pool] > d$s[i]
  if (!any(eligible)) return(integer(0))
  reach <- max(0.1 * length(pool), sort(gap[eligible])[min(5, sum(eligible))])
  donors <- pool[eligible & gap <= reach]
  distance <- colSums((t(x[donors, , drop = FALSE]) - x[i, ])^2)
  donors[distance <= sort(distance)[min(10, length(donors))] + 1e-12]
}

draw <- list(
  rsi = function(time, event) { k <- sample.int(length(time), 1); c(time[k], event[k]) },
  kmi = function(time, event) {
    deaths <- sort(unique(time[event == 1]))
    curve <- cumprod(vapply(deaths, function(t) 1 - sum(time == t & event == 1) / sum(time >= t), 0))
    reached <- which(curve <= runif(1))
    if (length(reached)) c(deaths[reached[1]], 1) else c(max(time), 0)
  }
)

rows <- lapply(names(draw), function(method) {
  fits <- replicate(imputations, {
    pool <- sample(candidates, replace = TRUE)
    later <- vapply(d$p[pool], function(t) sum(d$p[pool] > t), 0)
    time <- d$AVAL
    event <- d$event
    for (i in switchers) {
      donors <- donors_of(i, pool, later)
      outcome <- if (length(donors)) draw[[method]](d$AVAL[donors], d$event[donors]) else c(d$s[i], 0)
      time[i] <- outcome[1]
      event[i] <- outcome[2]
    }
    fit <- coxph(Surv(time, event) ~ d$z + strata(d$SEX, d$BMRKR), robust = TRUE)
    c(coef(fit), vcov(fit))
  })
  between <- var(fits[1, ])
  se <- sqrt(mean(fits[2, ]) + (1 + 1 / planned) * between)
  # Four Monte Carlo errors of the difference between the two implementations.
  spread <- 4 * sqrt(1 / imputations + 1 / planned)
  data.frame(
    analysis_id = method, group = "", variable = "effect", level = "", stat_name = c("log_hr", "se"),
    stat = signif(c(mean(fits[1, ]), se), 8),
    tolerance = signif(spread * c(sqrt(between), sqrt(2 * between^2 + var(fits[2, ])) / (2 * se)), 2),
    source = "second implementation of the trialswitch specification in R (imputation.R, survival 3.5-3), not outside software; 3000 imputations"
  )
})
write.csv(do.call(rbind, rows), "imputation.expected.csv", row.names = FALSE)
