"""Reproductions of five papers, and an experiment of our own. Run them with `scripts/reproduce`."""
