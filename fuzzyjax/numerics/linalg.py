"""Cholesky factors of small matrices. Tiny ones are unrolled, since a LAPACK call for each costs more than a fit."""

from typing import NamedTuple

import numpy as np

from ..backend.arrays import Count, Matrix, Scalar, Vector, precision
from ..backend.loops import scan, xp

MOST_UNROLLED = 6  # rows; the operations of an unrolled factor grow with their cube
_LEAST_PIVOT = 100  # in units of rounding; a smaller pivot is raised to this, so that a solve stays finite


class _Unrolled(NamedTuple):
    """A = S L D L' S with unit lower L and diagonal S and D, made positive definite where A is not.

    `least` is the smallest signed pivot of the matrix scaled to a unit diagonal, so it does not depend on
    the units of the parameters: near 0 the matrix is singular, and below 0 it is indefinite.
    """

    scale: list[Scalar]
    lower: list[list[Scalar]]
    pivots: list[Scalar]
    least: Scalar

    def solve(self, b: Vector) -> Vector:
        y: list[Scalar] = []
        for i, row in enumerate(self.lower):
            y.append(b[i] / self.scale[i] - sum(row[k] * y[k] for k in range(i)))
        return self._back([value / pivot for value, pivot in zip(y, self.pivots, strict=True)])

    def _back(self, y: list[Scalar]) -> Vector:
        x = list(y)
        for i in reversed(range(len(x))):
            x[i] = x[i] - sum(self.lower[k][i] * x[k] for k in range(i + 1, len(x)))
        return xp.stack([value / scale for value, scale in zip(x, self.scale, strict=True)])

    def inverse_root(self) -> Matrix:
        """Return R with R R' equal to the inverse."""
        size = len(self.pivots)
        columns = [[(i == j) / xp.sqrt(self.pivots[i]) for i in range(size)] for j in range(size)]
        return xp.stack([self._back(column) for column in columns], axis=1)

    def inverse(self) -> Matrix:
        root = self.inverse_root()
        return sum((root[:, j, None] * root[:, j] for j in range(len(root))), xp.zeros(()))

    def log_determinant(self) -> Scalar:
        return sum((xp.log(d) + 2 * xp.log(s) for d, s in zip(self.pivots, self.scale, strict=True)), xp.zeros(()))


class _Looped(NamedTuple):
    """The factors of a larger matrix, as the inverse of S L and the diagonal of D."""

    reducer: Matrix
    scale: Vector
    pivots: Vector
    least: Scalar

    def solve(self, b: Vector) -> Vector:
        return ((self.reducer * b).sum(1) / self.pivots * self.reducer.T).sum(1)

    def inverse_root(self) -> Matrix:
        return self.reducer.T / xp.sqrt(self.pivots)

    def inverse(self) -> Matrix:
        root = self.inverse_root()
        return (root[:, None] * root).sum(-1)

    def log_determinant(self) -> Scalar:
        return (xp.log(self.pivots) + 2 * xp.log(self.scale)).sum()


def _by_elimination(a: Matrix) -> _Looped:
    """Factorise by Gaussian elimination on A and the identity side by side, a column at a time."""
    info, places = precision(), np.arange(len(a))
    scale = xp.sqrt(xp.maximum(xp.abs(a.diagonal()), float(info.tiny) ** 0.5))

    def eliminate(both: Matrix, i: Count) -> tuple[Matrix, tuple[Scalar, Scalar]]:
        pivot = xp.maximum(xp.abs(both[i, i]), _LEAST_PIVOT * info.eps)
        return both - xp.where(places > i, both[:, i] / pivot, 0)[:, None] * both[i], (both[i, i], pivot)

    first = xp.concatenate([a / scale / scale[:, None], xp.eye(len(a), dtype=scale.dtype)], axis=1)
    last, (signed, pivots) = scan(eliminate, first, xp.asarray(places))
    return _Looped(last[:, len(a) :] / scale, scale, pivots, xp.minimum(signed.min(), 1))


def factor(a: Matrix) -> _Unrolled | _Looped:
    """Return the modified Cholesky factorisation of a symmetric matrix: a negative pivot is replaced by its size."""
    info, size = precision(), len(a)
    if size > MOST_UNROLLED:
        return _by_elimination(a)
    scale = [xp.sqrt(xp.maximum(xp.abs(a[i, i]), float(info.tiny) ** 0.5)) for i in range(size)]
    lower: list[list[Scalar]] = []
    pivots: list[Scalar] = []
    least = xp.ones(())
    for i in range(size):
        row: list[Scalar] = []
        for j in range(i):
            entry = a[i, j] / (scale[i] * scale[j]) - sum(row[k] * lower[j][k] * pivots[k] for k in range(j))
            row.append(entry / pivots[j])
        pivot = a[i, i] / scale[i] ** 2 - sum(row[k] ** 2 * pivots[k] for k in range(i))
        least = xp.minimum(least, pivot)
        lower.append(row)
        pivots.append(xp.maximum(xp.abs(pivot), _LEAST_PIVOT * info.eps))
    return _Unrolled(scale, lower, pivots, least)


def covariance_root(covariance: Matrix) -> Matrix:
    """Return the upper triangular R with R R' equal to `covariance`."""
    return factor(factor(covariance).inverse()).inverse_root()


def dot(a: Vector, b: Vector) -> Scalar:
    """Return a dot product that fuses with its neighbours."""
    if len(a) > MOST_UNROLLED:
        return (a * b.T).sum(-1).T
    return sum((a[i] * b[i] for i in range(len(a))), xp.zeros(()))


def quadratic(a: Matrix, v: Vector) -> Scalar:
    """Return v' A v, for one v or for each column."""
    if len(v) > MOST_UNROLLED:
        return (v * (a @ v)).sum(0)
    return sum((v[i] * dot(a[i], v) for i in range(len(v))), xp.zeros(()))
