"""Families made from families."""
