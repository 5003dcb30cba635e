"""Quantities that are computed from a finished fit."""
