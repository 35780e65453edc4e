# Double programming in R: derive RPSFTM's times and IPCW's weights from ADaM, by docs/methods.md, and hold them against
# a run. Nothing of the run is read until the comparison at the end.
#
#   Rscript examples/qc_derive.R ADAM RUN OUT
#
# Like any QC program it is written for one plan, the one in docs/qc.md. If the folder has adqs.csv, the switching model
# also has the ECOG score over time.
library(survival)

arguments <- commandArgs(trailingOnly = TRUE)
adam <- function(name) read.csv(file.path(arguments[1], paste0(name, ".csv")), na.strings = "")
month <- 30.4375

# One row per subject, in days. The day of randomisation is day 1.
os <- subset(adam("adtte"), PARAMCD == "OS", c(USUBJID, STARTDT, AVAL, CNSR))
d <- merge(subset(adam("adsl"), ITTFL == "Y"), os, by = "USUBJID")
day <- function(date) as.numeric(as.Date(date) - as.Date(d$STARTDT)) + 1
d <- transform(d, arm = as.integer(TRT01P == "Experimental"), time = AVAL, event = as.integer(CNSR == 0))
d$cutoff <- day(d$DCUTDT)
d$switch <- ifelse(d$arm == 0 & day(d$TR02SDT) < d$time, day(d$TR02SDT), NA)
d$until_switch <- pmin(d$time, d$switch, na.rm = TRUE)

# RPSFTM: psi is where the log-rank test finds the arms' untreated times alike.
at <- function(psi) {
  on_drug <- ifelse(d$arm == 1, d$time, d$time - d$until_switch)
  untreated <- d$time - on_drug + exp(psi) * on_drug
  limit <- ifelse(d$arm == 0, d$cutoff * min(1, exp(psi)), Inf)
  data.frame(untreated, limit, time = pmin(untreated, limit), event = d$event * (untreated <= limit))
}
excess <- function(psi) {
  test <- survdiff(Surv(time, event) ~ d$arm + strata(d$SEX), at(psi))
  sum(test$obs[2, ] - test$exp[2, ])
}
grid <- seq(-2, 2, length.out = 101)
changes <- which(diff(sign(sapply(grid, excess))) != 0)
bracket <- grid[changes[which.min(abs(grid[changes] + 0.02))] + 0:1]
lower_sign <- sign(excess(bracket[1]))
while (diff(bracket) > 1e-6) bracket[if (sign(excess(mean(bracket))) == lower_sign) 1 else 2] <- mean(bracket)
own <- at(bracket[2])
times <- data.frame(
  USUBJID = d$USUBJID,
  untreated_time = own$untreated / month,
  recensoring_time = ifelse(d$arm == 0, own$limit / month, NA),
  recensored = as.integer(own$untreated > own$limit),
  time = ifelse(d$arm == 0, own$time, d$time) / month,
  event = ifelse(d$arm == 0, own$event, d$event)
)

# IPCW: Cox models of switching in the control arm. A score applies after its day, and the baseline's from the start.
control <- subset(d, arm == 0)
with_ecog <- file.exists(file.path(arguments[1], "adqs.csv"))
scores <- if (with_ecog) subset(adam("adqs"), PARAMCD == "ECOG") else data.frame(USUBJID = d$USUBJID, ADY = 1, AVAL = 0)
periods <- do.call(rbind, lapply(split(control, control$USUBJID), function(one) {
  seen <- scores[scores$USUBJID == one$USUBJID & (scores$ADY <= 1 | scores$ADY < one$until_switch), ]
  seen <- seen[order(seen$ADY), ]
  seen <- seen[seq(max(which(seen$ADY <= 1)), nrow(seen)), ]
  stop <- c(seen$ADY[-1], one$until_switch)
  data.frame(
    one[c("USUBJID", "SEX", "SLDBL")], ECOG = seen$AVAL, start = c(0, seen$ADY[-1]), stop,
    switched = stop == one$until_switch & !is.na(one$switch), row.names = NULL
  )
}))
x <- as.matrix(periods[c("SLDBL", if (with_ecog) "ECOG")])
fit <- coxph(Surv(start, stop, switched) ~ x + strata(SEX), periods)
periods$risk <- exp(drop(x %*% coef(fit)))

# At each switch, everybody at risk gains their risk score times Efron's step of the baseline hazard.
efron <- function(risk, switches) sum(1 / (sum(risk) - (seq_len(sum(switches)) - 1) / sum(switches) * sum(risk[switches])))
moments <- unique(periods[periods$switched, c("SEX", "stop")])
rises <- do.call(rbind, Map(function(sex, t) {
  set <- periods[periods$SEX == sex & periods$start < t & periods$stop >= t, ]
  switches <- set$switched & set$stop == t
  data.frame(USUBJID = set$USUBJID, t, rise = set$risk * efron(set$risk, switches) - efron(0 * set$risk + 1, switches))
}, moments$SEX, moments$stop))

# A weight matters only at deaths, so a new row starts at the last death before each switch.
deaths <- c(0, sort(unique(d$time[d$event == 1 & is.na(d$switch)])))
rises$from <- deaths[findInterval(rises$t, deaths, left.open = TRUE)]
by_subject <- split(rises, factor(rises$USUBJID, d$USUBJID))
weights <- do.call(rbind, lapply(seq_len(nrow(d)), function(i) {
  own <- by_subject[[i]]
  start <- sort(unique(c(0, own$from)))
  data.frame(
    USUBJID = d$USUBJID[i], start = start / month, stop = c(start[-1], d$until_switch[i]) / month,
    event = c(0 * start[-1], d$event[i] * is.na(d$switch[i])),
    weight = exp(sapply(start, function(t) sum(own$rise[own$from <= t])))
  )
}))

# The tables are kept under the run's names, for `trialswitch compare`.
agrees <- function(ours, name) {
  dir.create(dirname(file.path(arguments[3], name)), showWarnings = FALSE, recursive = TRUE)
  write.csv(ours, file.path(arguments[3], name), row.names = FALSE)
  theirs <- read.csv(file.path(arguments[2], name))[names(ours)]
  sorted <- function(rows) rows[order(rows$USUBJID, rows[[2]]), ]
  a <- sorted(ours)
  b <- sorted(theirs)
  same <- identical(a$USUBJID, b$USUBJID) && all(is.na(a) == is.na(b)) &&
    all(abs(a[-1] - b[-1]) <= 1e-5 * abs(a[-1]), na.rm = TRUE)
  cat(name, if (same) "agrees:" else "DIFFERS:", nrow(ours), "rows derived,", nrow(theirs), "in the run\n")
  same
}
quit(status = as.integer(!all(agrees(times, "trace/rpsftm.subjects.csv"), agrees(weights, "data/ipcw.csv"))))
