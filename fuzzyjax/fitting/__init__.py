"""Running an estimator on one data set: under the caller's transformations, or on concrete data."""
