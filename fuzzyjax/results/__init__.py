"""The eager layer for one data set: `fit`, its result, comparisons and plots."""
