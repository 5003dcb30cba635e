"""The maximum of the likelihood over all distributions, computed with NumPy and SciPy."""
