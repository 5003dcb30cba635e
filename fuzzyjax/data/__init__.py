"""Observations: their type, constructors, files and the bundled data sets."""
