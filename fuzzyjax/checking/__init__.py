"""Claimed formulas against automatic differentiation."""
