"""Compiling programs, and keeping them between processes."""
