"""Checking and timing fuzzyjax on a GPU, and compiling for one that is not there."""
