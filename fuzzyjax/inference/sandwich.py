"""The covariance of an estimate that holds even if the model is wrong (Huber, 1967; White, 1982)."""

from ..backend.arrays import Matrix, Values
from ..backend.loops import xp


def sandwich(inverse: Matrix, scores: Values, weights: Values) -> Matrix:
    """Return H⁻¹ (Σ w g gᵀ) H⁻¹ from H⁻¹ and each unit's gradient g, on the last axis and here centred."""
    influence = xp.where(weights > 0, inverse @ scores, 0)
    influence = influence - (influence @ weights)[:, None] / weights.sum()
    return (influence * weights) @ influence.T
