"""The entry points: `fit`, `estimate`, their results, comparisons and tests of fit."""
