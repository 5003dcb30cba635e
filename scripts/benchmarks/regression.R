# Reads tables of left ends, right ends and covariates; the arguments are the rows, columns and tables.
# Prints the seconds for all fits, then each shape and its coefficients.
library(survival)
size <- as.integer(commandArgs(TRUE))
tables <- array(scan(file("stdin"), quiet = TRUE), size)
frames <- lapply(seq_len(size[3]), function(i) transform(as.data.frame(tables[, , i]), V1 = replace(V1, V1 == 0, NA)))
formula <- reformulate(paste0("V", 3:size[2]), quote(Surv(V1, V2, type = "interval2")))
fit <- function(frame) {
  found <- survreg(formula, frame, dist = "weibull")
  c(1 / found$scale, coef(found))
}
invisible(fit(frames[[1]]))
elapsed <- system.time(estimates <- sapply(frames, fit))[["elapsed"]]
cat(format(c(elapsed, estimates), digits = 15))
