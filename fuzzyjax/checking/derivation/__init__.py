"""Formulas written out for a reader. The estimators never use them."""
