"""Quadrature nodes and weights, as NumPy constants."""

import numpy as np
from jaxtyping import Float

from ..backend.arrays import cached_arrays

Nodes = Float[np.ndarray, " k"]
_CUBIC_SHARE = 0.15  # the share of the range, at each end, over which `graded` crowds its nodes


@cached_arrays
def legendre(size: int) -> tuple[Nodes, Nodes]:
    """Return the nodes and weights of Gauss-Legendre on [0, 1]."""
    u, w = np.polynomial.legendre.leggauss(size)
    return (u + 1) / 2, w / 2


@cached_arrays
def triangle(size: int) -> tuple[Nodes, Nodes]:
    """Return the Gauss rule for the weight 1 - |u| on [-1, 1], by Lanczos on a finer rule and Golub-Welsch."""
    half, weight = legendre(size + 2)
    u, w = np.r_[half - 1, half], np.r_[weight * half, weight * (1 - half)]
    basis, _ = np.linalg.qr(np.polynomial.legendre.legvander(u, size - 1) * np.sqrt(w)[:, None])
    points, vectors = np.linalg.eigh(basis.T @ (u[:, None] * basis))
    return (points - points[::-1]) / 2, vectors[0] ** 2


@cached_arrays
def graded(size: int) -> tuple[Nodes, Nodes]:
    """Return Gauss-Legendre on [0, 1] through a map that is cubic at both ends, which tames power
    singularities there.
    """
    u, w = legendre(size)

    def rise(v: Nodes) -> Nodes:
        return v**3 / (v + _CUBIC_SHARE) ** 2

    def slope(v: Nodes) -> Nodes:
        return rise(v) * (3 / v - 2 / (v + _CUBIC_SHARE))

    total = rise(u) + rise(1 - u)
    w = w * (slope(u) * rise(1 - u) + rise(u) * slope(1 - u)) / total**2
    return rise(u) / total, w / w.sum()


@cached_arrays
def clenshaw_curtis(size: int) -> tuple[Nodes, Nodes, Nodes]:
    """Return Clenshaw-Curtis on [0, 1] for an odd size: the nodes, their weights, and those of the rule on every other
    node.
    """
    t = -np.cos(np.linspace(0, np.pi, size))

    def weights(t: Nodes) -> Nodes:
        return np.linalg.solve(np.polynomial.legendre.legvander(t, len(t) - 1).T, np.eye(len(t))[0])

    coarse = np.zeros(size)
    coarse[::2] = weights(t[::2])
    return (t + 1) / 2, weights(t), coarse


@cached_arrays
def tanh_sinh(size: int) -> tuple[Nodes, Nodes, Nodes]:
    """Return Tanh-sinh on [0, 1]: the nodes, their distances from 1, and the weights."""
    t = np.linspace(-4.2, 4.2, size)
    u, rest = 1 / (1 + np.exp(-np.pi * np.sinh(t))), 1 / (1 + np.exp(np.pi * np.sinh(t)))
    return u, rest, (t[1] - t[0]) * np.pi * np.cosh(t) * u * rest


def column(values: Nodes, ndim: int) -> Float[np.ndarray, "k ..."]:
    """Return `values` along a new first axis, ahead of `ndim` others."""
    return values.reshape(-1, *[1] * ndim)


def tanh_sinh_at(t: Nodes) -> tuple[Nodes, Nodes]:
    """Return the tanh-sinh nodes on (0, 1) for even steps t around 0, and their weights up to a factor."""
    u = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    return u, np.cosh(t) * u * u[::-1]
