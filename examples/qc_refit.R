# Double programming in R: refit an analysis from a run's data/ folder, and write a table for `trialswitch compare`.
#
#   Rscript examples/qc_refit.R RUN ANALYSIS_ID OUT.csv [COVARIATES] [TIES]
#   trialswitch compare RUN OUT.csv --subset
#
# COVARIATES is a model term such as "AGE + SEX", as in the plan. Weighted rows get the robust variance.
# The interval is compared only where it is the Cox model's own; remove those rows for a bootstrap or for rpsftm.
library(survival)

arguments <- commandArgs(trailingOnly = TRUE)
analysis <- arguments[2]
covariates <- if (length(arguments) > 3 && nzchar(arguments[4])) arguments[4]
ties <- if (length(arguments) > 4) arguments[5] else "efron"

# An id that Windows reserves, such as aux.1, has a tilde in its file's name.
stem <- sub("^(con|prn|aux|nul|(com|lpt)[0-9])([.]|$)", "\\1~\\3", analysis, ignore.case = TRUE)
rows <- read.csv(file.path(arguments[1], "data", paste0(stem, ".csv")), na.strings = "")
# A row that starts at 0 is at risk at time 0 too.
rows$start[rows$start == 0] <- -1
model <- reformulate(
  c("arm", grep("^term_", names(rows), value = TRUE), covariates, "strata(stratum)"),
  quote(Surv(start, stop, event))
)
imputed <- "imputation" %in% names(rows)
robust <- imputed || any(rows$weight != 1 | rows$cohort == "external")

fits <- sapply(if (imputed) split(rows, rows$imputation) else list(rows), function(completed) {
  fit <- coxph(model, completed, weights = weight, cluster = USUBJID, ties = ties)
  c(coef(fit)[1], (if (robust) fit$var else fit$naive.var)[1, 1])
})

# Rubin's rules; with one dataset they give the fit itself and a normal interval.
m <- ncol(fits)
log_hr <- mean(fits[1, ])
between <- if (imputed) (1 + 1 / m) * var(fits[1, ]) else 0
se <- sqrt(mean(fits[2, ]) + between)
reach <- se * qt(0.975, if (between > 0) (m - 1) * (se^2 / between)^2 else Inf)

write.csv(
  data.frame(
    analysis_id = analysis, group = "", variable = "effect", level = "",
    stat_name = c("log_hr", "se", "hr", "hr_lower", "hr_upper"),
    stat = c(log_hr, se, exp(log_hr + c(0, -reach, reach))),
    tolerance = 1e-6
  ),
  arguments[3], row.names = FALSE
)
