"""The entry points for one data set, and the `Fit` that they return."""
