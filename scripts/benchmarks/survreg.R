# Reads one sample a line (left ends, then right ends). Prints the seconds for all fits, then each shape and scale.
library(survival)
ends <- as.matrix(read.table(file("stdin")))
n <- ncol(ends) / 2
ends[ends == 0] <- NA
fit <- function(row) {
  found <- survreg(Surv(row[1:n], row[n + 1:n], type = "interval2") ~ 1, dist = "weibull")
  c(1 / found$scale, exp(coef(found)))
}
invisible(fit(ends[1, ]))
elapsed <- system.time(estimates <- apply(ends, 1, fit))[["elapsed"]]
cat(format(c(elapsed, estimates), digits = 15))
