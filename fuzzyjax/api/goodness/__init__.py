"""Tests of fit, with p-values from resamples."""
