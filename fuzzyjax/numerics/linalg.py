"""Cholesky factors of tiny matrices, unrolled: a LAPACK call for each member of a batch costs more than a fit."""

from typing import NamedTuple

from .arrays import Matrix, Scalar, Vector, precision
from .backend import xp

_LEAST_PIVOT = 100  # in units of rounding; a smaller pivot is raised to this, so that a solve stays finite


class Factor(NamedTuple):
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
        """R with R R' equal to the inverse."""
        size = len(self.pivots)
        columns = [[(i == j) / xp.sqrt(self.pivots[i]) for i in range(size)] for j in range(size)]
        return xp.stack([self._back(column) for column in columns], axis=1)

    def inverse(self) -> Matrix:
        root = self.inverse_root()
        return sum((root[:, j, None] * root[:, j] for j in range(len(root))), xp.zeros(()))

    def log_determinant(self) -> Scalar:
        return sum((xp.log(d) + 2 * xp.log(s) for d, s in zip(self.pivots, self.scale, strict=True)), xp.zeros(()))


def factor(a: Matrix) -> Factor:
    """The modified Cholesky factorisation of a symmetric matrix: a negative pivot is replaced by its size."""
    info = precision()
    size = len(a)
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
    return Factor(scale, lower, pivots, least)


def covariance_root(covariance: Matrix) -> Matrix:
    """The upper triangular R with R R' equal to `covariance`."""
    return factor(factor(covariance).inverse()).inverse_root()


def dot(a: Vector, b: Vector) -> Scalar:
    """A dot product that fuses with its neighbours."""
    return sum((a[i] * b[i] for i in range(len(a))), xp.zeros(()))


def quadratic(a: Matrix, v: Vector) -> Scalar:
    """v' A v."""
    return sum((v[i] * dot(a[i], v) for i in range(len(v))), xp.zeros(()))
