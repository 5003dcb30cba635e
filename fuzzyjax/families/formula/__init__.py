"""Families that are given by a printed formula."""
