"""The functions that estimators maximise: the likelihood, spacings, distances and the posterior."""
