# Writes parametric.expected.csv: what extrapolation.expected.csv lacks, from the description in docs/extrapolation.md.
# Run it in this folder: Rscript parametric.R
library(survival)
d <- merge(read.csv("adsl.csv"), subset(read.csv("adtte.csv"), PARAMCD == "OS"), by = "USUBJID")
d$t <- d$AVAL / 30.4375
d$event <- d$CNSR == 0
rows <- NULL
add <- function(group, name, level, values, tolerance, source) {
  rows <<- rbind(rows, data.frame(analysis_id = "itt", group, variable = paste0("extrapolation:", name), level,
                                  stat_name = names(values), stat = signif(values, 9), tolerance, source))
}
area <- function(survival) integrate(survival, 0, 240, rel.tol = 1e-11, subdivisions = 1000)$value
z <- qnorm(0.975)
means <- list()
for (arm in c("Chemotherapy", "Experimental")) {
  own <- d[d$TRT01P == arm, ]
  # R's own natural spline basis spans the same curves as Royston and Parmar's.
  knots <- quantile(log(own$t[own$event]), 0:4 / 4, names = FALSE)
  basis <- function(x) cbind(1, splines::ns(x, knots = knots[2:4], Boundary.knots = knots[c(1, 5)]))
  x <- log(own$t)
  level <- basis(x)
  slope <- ((basis(x + 1e-5) - basis(x - 1e-5)) / 2e-5)[own$event, ]
  beta <- coef(lm.fit(level, x - 3))
  for (step in 1:50) {
    hazard <- exp(drop(level %*% beta))
    rise <- drop(slope %*% beta)
    score <- crossprod(level, own$event - hazard) + crossprod(slope, 1 / rise)
    beta <- beta + drop(solve(crossprod(level * hazard, level) + crossprod(slope / rise), score)) / (1 + (step < 10))
  }
  loglik <- sum((log(hazard) - x)[own$event]) + sum(log(rise)) - sum(hazard)
  survival <- function(t) exp(-exp(drop(basis(log(t)) %*% beta)))
  source <- "a second implementation in R, with splines::ns"
  add(arm, "spline3", "", c(loglik = loglik, bic = 5 * log(nrow(own)) - 2 * loglik, mean = area(survival),
                            setNames(knots, paste0("knot", 0:4))), 1e-4, source)
  add(arm, "spline3", "60", c(estimate = survival(60)), 1e-6, source)

  fit <- survreg(Surv(t, event) ~ 1, own)
  theta <- c(coef(fit), log(fit$scale))
  mean_at <- function(p) area(function(t) pweibull(t, exp(-p[2]), exp(p[1]), lower.tail = FALSE))
  se_of <- function(f) {
    gradient <- sapply(1:2, function(j) (f(theta + 1e-4 * (1:2 == j)) - f(theta - 1e-4 * (1:2 == j))) / 2e-4)
    sqrt(drop(gradient %*% vcov(fit) %*% gradient))
  }
  limits <- function(f) unname(f(theta)) + c(-z, z) * se_of(f)
  source <- "R's survreg and the delta method"
  add(arm, "weibull", "", setNames(240 * plogis(limits(function(p) qlogis(mean_at(p) / 240))), c("mean_lower", "mean_upper")),
      1e-4, source)
  add(arm, "weibull", "60", setNames(exp(-exp(limits(function(p) (log(60) - p[1]) / exp(p[2])))), c("upper", "lower")),
      1e-6, source)
  means[[arm]] <- c(mean_at(theta), se_of(mean_at))
}
gap <- means[[2]][1] - means[[1]][1]
add("", "weibull", "", gap + c(difference = 0, lower = -z, upper = z) * sqrt(means[[1]][2]^2 + means[[2]][2]^2), 1e-4, source)
write.csv(rows, "parametric.expected.csv", row.names = FALSE)
