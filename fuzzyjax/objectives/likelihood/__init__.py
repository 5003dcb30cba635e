"""Quadrature rules, log P, its derivatives and conditional expectations."""
