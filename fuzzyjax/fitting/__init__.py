"""Running an estimator on a problem: the driver, the retry ladder and the checks of a single fit."""
