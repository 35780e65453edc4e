# Writes the datasets: a trial in which both arms switch, some before progression, and an external cohort.
# Run it in this folder: Rscript data.R
set.seed(2)
cohort <- function(n, prefix, arm, switching) {
  female <- rbinom(n, 1, 0.5)
  size <- round(rlnorm(n, log(60), 0.4), 1)
  scale <- exp(0.2 * female - 0.006 * (size - 60))
  pace <- ifelse(arm == 1, 1.4, 1)
  onset <- 200 * scale * rweibull(n, 1.2) * pace
  death <- pmin(onset + 300 * scale * rweibull(n, 1.3) * pace, 2000 * rexp(n))
  seen <- ceiling(onset / 28) * 28
  early <- ceiling(rexp(n, ifelse(arm == 1, 1 / 3000, 1 / 1200)))
  willing <- runif(n) < plogis(ifelse(arm == 1, -0.9, 0.2) + 0.01 * (size - 60))
  switch <- ifelse(early < seen, early, ifelse(willing, seen + floor(runif(n) * 75), Inf))
  switch[!switching] <- Inf
  death <- ifelse(switch < death, switch + (death - switch) * ifelse(arm == 1, 1 / 1.4, 1.4), death)
  cutoff <- sample(600:1000, n, replace = TRUE)
  end <- pmin(cutoff, ceiling(rexp(n, 1 / 6000)))
  time <- pmin(ceiling(death), end)
  switch <- ifelse(switch < time, switch, NA)
  id <- sprintf("%s%03d", prefix, seq_len(n))
  adsl <- data.frame(
    USUBJID = id, TRT01P = ifelse(arm == 1, "New", "Standard"), SEX = ifelse(female == 1, "F", "M"), SIZE = size,
    PDDY = ifelse(seen < time, seen, NA), XODY = switch, XOCDY = ifelse(arm == 0, switch, NA), CUTDY = cutoff
  )
  adtte <- data.frame(USUBJID = id, PARAMCD = "OS", AVAL = time, AVALU = "DAYS", CNSR = as.integer(death > end))
  stem <- if (prefix == "X") "ext_" else ""
  write.csv(adsl, paste0(stem, "adsl.csv"), row.names = FALSE, na = "", quote = FALSE)
  write.csv(adtte, paste0(stem, "adtte.csv"), row.names = FALSE, quote = FALSE)
}
cohort(400, "T", rep(0:1, 200), rep(TRUE, 400))
cohort(300, "X", rep(0, 300), rep(FALSE, 300))
