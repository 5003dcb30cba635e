"""Observations, their membership functions and their covariates."""
