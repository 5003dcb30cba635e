"""Checking the equations of a manuscript, as they are printed."""
