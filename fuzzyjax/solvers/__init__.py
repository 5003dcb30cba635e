"""Algorithms that know objectives and no statistics."""
