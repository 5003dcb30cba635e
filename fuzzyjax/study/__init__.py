"""Simulation studies: observation schemes, the batched runner, the result store and performance measures."""
