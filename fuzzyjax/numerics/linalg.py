"""Cholesky factors of tiny matrices, unrolled: a LAPACK call for each member of a batch costs more than a fit."""

from typing import NamedTuple

import jax.numpy as jnp

from .arrays import Matrix, Scalar, Vector, precision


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
        return jnp.stack([value / scale for value, scale in zip(x, self.scale, strict=True)])

    def inverse_root(self) -> Matrix:
        """R with R R' equal to the inverse."""
        unit = lambda j: [(i == j) / jnp.sqrt(pivot) for i, pivot in enumerate(self.pivots)]
        return jnp.stack([self._back(unit(j)) for j in range(len(self.pivots))], axis=1)

    def inverse(self) -> Matrix:
        root = self.inverse_root()
        return sum((root[:, j, None] * root[:, j] for j in range(len(root))), jnp.zeros(()))

    def log_determinant(self) -> Scalar:
        return sum((jnp.log(d) + 2 * jnp.log(s) for d, s in zip(self.pivots, self.scale, strict=True)), jnp.zeros(()))


def factor(a: Matrix) -> Factor:
    info = precision()
    size = len(a)
    scale = [jnp.sqrt(jnp.maximum(jnp.abs(a[i, i]), float(info.tiny) ** 0.5)) for i in range(size)]
    lower: list[list[Scalar]] = []
    pivots: list[Scalar] = []
    least = jnp.ones(())
    for i in range(size):
        row: list[Scalar] = []
        for j in range(i):
            entry = a[i, j] / (scale[i] * scale[j]) - sum(row[k] * lower[j][k] * pivots[k] for k in range(j))
            row.append(entry / pivots[j])
        pivot = a[i, i] / scale[i] ** 2 - sum(row[k] ** 2 * pivots[k] for k in range(i))
        least = jnp.minimum(least, pivot)
        lower.append(row)
        pivots.append(jnp.maximum(jnp.abs(pivot), 100 * info.eps))
    return Factor(scale, lower, pivots, least)


def dot(a: Vector, b: Vector) -> Scalar:
    """A dot product that fuses with its neighbours."""
    return sum((a[i] * b[i] for i in range(len(a))), jnp.zeros(()))


def quadratic(a: Matrix, v: Vector) -> Scalar:
    return sum((v[i] * dot(a[i], v) for i in range(len(v))), jnp.zeros(()))
