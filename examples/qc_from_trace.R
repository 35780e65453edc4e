# Rebuild the rows of an outcome model from a run's trace/, by the rules in docs/trace.md.
#
#   Rscript examples/qc_from_trace.R RUN OUT ID...
#   trialswitch compare RUN/data OUT --subset
#
# It serves the methods that rescale times, `ipcw`, and `tvw` in both variants.
arguments <- commandArgs(trailingOnly = TRUE)
dir.create(arguments[2], showWarnings = FALSE)

rescaled <- function(s) {
  time <- s$observed_time
  after <- ifelse(is.na(s$switch), 0, time - s$switch)
  if (!is.null(s$time_on_drug)) after <- ifelse(is.na(s$switch), 0, s$time_on_drug)
  # The two-stage methods may rescale the time from progression, and not the time from the switch.
  time <- if (all(abs(time + (s$time_factor - 1) * after - s$unswitched_time) < 1e-8)) {
    time + (s$time_factor - 1) * after
  } else {
    s$unswitched_time
  }
  limit <- ifelse(is.na(s$recensoring_time), Inf, s$cutoff * pmin(1, s$time_factor))
  event <- s$observed_event * (time * (1 - 1e-9) <= limit)
  data.frame(USUBJID = s$USUBJID, start = 0, stop = pmin(time, limit), event, weight = 1)
}

as_observed <- function(s, until = NA) {
  data.frame(
    USUBJID = s$USUBJID, start = rep(0, nrow(s)), stop = pmin(s$observed_time, until, na.rm = TRUE),
    event = s$observed_event * is.na(until), weight = rep(1, nrow(s))
  )
}

weighted <- function(s, w) {
  cap <- ave(w$weight, s$arm_name[match(w$USUBJID, s$USUBJID)], FUN = max)
  w$weight <- pmin(w$p_numerator / w$p_denominator, cap)
  last <- w[!duplicated(w[c("USUBJID", "row_start")], fromLast = TRUE), ]
  rows <- data.frame(USUBJID = last$USUBJID, start = last$row_start, last[c("stop", "event", "weight")])
  rbind(rows, as_observed(s[!s$USUBJID %in% w$USUBJID, ]))
}

replaced <- function(s, pairs, options) {
  trial <- s[s$cohort == "trial", ]
  own <- as_observed(trial, trial$replaced_from)
  rows <- data.frame(USUBJID = pairs$donor, pairs[c("start", "stop", "event", "weight")])
  if (options$refined) {
    rows$weight <- pairs$probability
    return(rbind(cbind(own, stands_for = own$USUBJID), cbind(rows, stands_for = pairs$switcher)))
  }
  # If a donor's follow-up ends at the same time for every switcher, their rows follow each other and the weights add up.
  if (options$own_clock) {
    rows <- rows[order(rows$USUBJID, rows$start), ]
    last <- !duplicated(rows$USUBJID, fromLast = TRUE)
    rows$weight <- ave(rows$weight, rows$USUBJID, FUN = cumsum)
    rows$stop <- ifelse(last, rows$stop, c(rows$start[-1], NA))
    rows$event <- rows$event * last
    rows <- rows[rows$stop > rows$start, ]
  }
  rbind(own, rows)
}

for (analysis in arguments[-(1:2)]) {
  # Only the names of data/'s columns are read: they say which variant ran, and which covariates to carry.
  wanted <- names(read.csv(file.path(arguments[1], "data", paste0(analysis, ".csv")), nrows = 1))
  trace <- function(name) {
    path <- file.path(arguments[1], "trace", paste(analysis, name, "csv", sep = "."))
    if (file.exists(path)) read.csv(path, na.strings = "")
  }
  s <- trace("subjects")
  pairs <- trace("donors")
  w <- trace("weights")
  rows <- if (!is.null(pairs)) {
    own_clock <- all(tapply(pairs$stop, pairs$donor, function(stop) diff(range(stop)) < 1e-9))
    replaced(s, pairs, list(refined = "stands_for" %in% wanted, own_clock = own_clock))
  } else if (!is.null(w)) {
    weighted(s, w)
  } else {
    rescaled(s)
  }
  rows <- rows[rows$weight >= 1e-8, ]
  who <- s[match(rows$USUBJID, s$USUBJID), c("cohort", "arm_name")]
  whose <- match(if (is.null(rows$stands_for)) rows$USUBJID else rows$stands_for, s$USUBJID)
  carried <- setdiff(intersect(wanted, names(s)), c(names(rows), names(who)))
  write.csv(cbind(rows, who, s[whose, carried, drop = FALSE]), file.path(arguments[2], paste0(analysis, ".csv")), row.names = FALSE)
}
