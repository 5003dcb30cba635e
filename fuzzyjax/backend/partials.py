"""The kernel: a function's partial derivatives in its parameters at many points, by forward-mode autodiff.

This is the only place where a family's formulas are differentiated for a fit. Under JAX the derivatives become part
of the caller's program. With NumPy each function and order is one small program for blocks of points, which serves
every sample size, grid and method.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from . import programs
from .arrays import Matrix, Scalar, Values, Vector
from .loops import xp
from .mode import uses_numpy
from .staging import stage

Index = tuple[int, ...]  # the parameters of a partial derivative in rising order: (0, 1) is ∂²/∂η₀∂η₁, () the value
Partials = dict[Index, Values]
Parameters = Sequence[Values]


class Derivatives(NamedTuple):
    """A scalar function at one point."""

    value: Scalar
    gradient: Vector
    hessian: Matrix

    def plus(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)

    def times(self, factor: Scalar | float) -> "Derivatives":
        return Derivatives(factor * self.value, factor * self.gradient, factor * self.hessian)


Differentiable = Callable[[Vector], Derivatives]


class Blocks(NamedTuple):
    """The points in one call of a program: `small`, or from `many` points on `large`, with the optimiser on."""

    small: int
    large: int
    many: int


_FOR_DRAWS = Blocks(small=512, large=1024, many=4096)
_SHARED_BLOCK = 256


class Pointwise:
    """A pytree that is a JAX function of some parameters and a point, and broadcasts over both."""

    blocks: ClassVar[Blocks] = Blocks(small=4, large=1024, many=4096)

    def __call__(self, parameters: Parameters, point: Any) -> Values:
        raise NotImplementedError

    def block_sizes(self) -> Blocks:
        return self.blocks

    def shares_work(self) -> bool:
        """Return whether points that have the same parameters cost far less together than one by one."""
        return False

    def values(self, parameters: Parameters, points: Any = ()) -> Values:
        return _by_program(self, points, parameters, 0)[()] if uses_numpy() else self(parameters, points)

    def at_each(self, z: Values) -> Values:
        """Return the values of a function that takes no point and need not broadcast, at each column of z."""
        if uses_numpy():
            return _by_program(self, (), list(z), 0, _FOR_DRAWS)[()]
        return jax.vmap(lambda z: self(list(z), ()), 1)(z)

    def slope_at_each(self, z: Values) -> tuple[Values, Values]:
        """Return `slope` at each column of z, with the columns on the last axis."""
        if uses_numpy():
            value, gradient = tensors(_by_program(self, (), list(z), 1, _FOR_DRAWS), len(z))
            return value, gradient
        return jax.vmap(self.slope, 1, -1)(z)

    def at_points(self, points: Any, example: Parameters) -> Callable[[Parameters, int], Partials]:
        """Return the function (parameters, order) -> all partials up to that order.

        Work on the points alone is done once.
        """
        if uses_numpy():
            return functools.partial(_by_program, self, points)
        return functools.partial(_traced, stage(self.__call__, example, points))

    def slope(self, z: Vector) -> tuple[Scalar, Vector]:
        """Return the value and gradient of a function that takes no point."""
        if uses_numpy():
            value, gradient = tensors(_by_program(self, (), list(z), 1), len(z))
            return value, gradient
        gradient, value = jax.jacfwd(lambda z: (self(list(z), ()),) * 2, has_aux=True)(z)
        return value, gradient

    def derivatives(self, z: Vector) -> Derivatives:
        """Return the value, gradient and Hessian of a function that takes no point."""
        if uses_numpy():
            return Derivatives(*tensors(_by_program(self, (), list(z), 2), len(z)))
        return differentiate(lambda z: self(list(z), ()), z)


def differentiate(function: Callable[[Vector], Scalar], z: Vector) -> Derivatives:
    """Return the derivatives of any scalar JAX function."""

    def gradient(z: Vector) -> tuple[Vector, tuple[Scalar, Vector]]:
        slope, value = jax.jacfwd(lambda z: (function(z),) * 2, has_aux=True)(z)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(z)
    return Derivatives(value, slope, hessian)


@functools.cache
def indices(size: int, order: int) -> tuple[Index, ...]:
    """Return the distinct partial derivatives of one order."""
    return tuple(itertools.combinations_with_replacement(range(size), order))


def tensors(partials: Partials, size: int) -> list[Values]:
    """Return the value, gradient, Hessian and so on as symmetric arrays. The axes of the points come last."""

    def tensor(index: Index, order: int) -> Values:
        if len(index) == order:
            return partials[tuple(sorted(index))]
        return xp.stack([tensor((*index, i), order) for i in range(size)])

    return [tensor((), order) for order in range(max(map(len, partials)) + 1)]


Chain = Callable[[Parameters], list[Values]]  # a function and its successive derivatives: f, f_i, f_ij, ...


def _in_parameter(chain: Chain, i: int) -> Chain:
    """Return the chain with one more derivative, in parameter i.

    The other tangents are symbolic zeros, and cost nothing.
    """

    def longer(eta: Parameters) -> list[Values]:
        values, slopes = jax.jvp(lambda s: chain([*eta[:i], s, *eta[i + 1 :]]), (eta[i],), (jnp.ones_like(eta[i]),))
        return [*values, slopes[-1]]

    return longer


def _traced(function: Callable[[Parameters], Values], parameters: Parameters, order: int) -> Partials:
    found: Partials = {}
    for index in indices(len(parameters), order):
        chain = functools.reduce(_in_parameter, index, lambda eta: [function(eta)])
        for length, value in enumerate(chain(list(parameters))):
            found.setdefault(index[:length], value)
    return found


def _in_direction(chain: Chain, direction: Values) -> Chain:
    def longer(eta: Parameters) -> list[Values]:
        values, slopes = jax.jvp(chain, (list(eta),), (list(direction),))
        return [*values, slopes[-1]]

    return longer


def kernel(function: Pointwise, parameters: Values, directions: Values, points: Any) -> Values:
    """Return, for each point of a block, the function and its successive derivatives in that point's own directions.

    Since the directions are arguments, the program does not grow with the number of parameters.
    """

    def at_point(parameters: Values, directions: Values, point: Any) -> Values:
        chain = functools.reduce(_in_direction, directions, lambda eta: [function(eta, point)])
        return jnp.stack(chain(list(parameters)))

    return jax.vmap(at_point, -1, -1)(parameters, directions, points)


def shared_kernel(function: Pointwise, parameters: Vector, directions: Values, points: Any) -> Values:
    """Return the function and its successive derivatives at a block of points, for each set of directions."""

    def along(directions: Values) -> Values:
        chain = functools.reduce(_in_direction, directions, lambda eta: [function(eta, points)])
        return jnp.stack(chain(list(parameters)))

    return jax.vmap(along)(directions)


def _by_shared_program(function: Pointwise, points: Any, parameters: Parameters, order: int) -> Partials:
    """Pass the points through `shared_kernel` in blocks. One program serves every order up to the second."""
    wanted = indices(len(parameters), max(order, 2))
    leaves, structure = jax.tree.flatten(points)
    shape, blocks = np.broadcast_shapes(*map(np.shape, leaves)), []
    leaves = [np.broadcast_to(leaf, shape).ravel() for leaf in leaves]
    arguments = function, np.array(parameters, float), np.eye(len(parameters))[np.array(wanted)]
    for start in range(0, math.prod(shape), _SHARED_BLOCK):
        block = [np.resize(leaf[start : start + _SHARED_BLOCK], _SHARED_BLOCK) for leaf in leaves]
        blocks.append(programs.run(shared_kernel, (), *arguments, structure.unflatten(block)))
    chains: Any = np.concatenate(blocks, -1)[..., : math.prod(shape)].reshape(len(wanted), -1, *shape)
    return {index[:level]: chains[k, level] for level in range(order + 1) for k, index in enumerate(wanted)}


def _by_program(
    function: Pointwise, points: Any, parameters: Parameters, order: int, blocks: Blocks | None = None
) -> Partials:
    """Return the partials up to `order`.

    Each point goes through `kernel` once for each highest derivative, in blocks.
    """
    if function.shares_work() and not any(map(np.ndim, parameters)):
        return _by_shared_program(function, points, parameters, order)
    wanted = indices(len(parameters), order)
    leaves, structure = jax.tree.flatten(points)
    shape = np.broadcast_shapes(*map(np.shape, [*parameters, *leaves]))
    size = math.prod(shape)
    count = len(wanted) * size
    small, large, many = blocks or function.block_sizes()
    long = count >= many
    block = large if long else small
    # The last block is filled up with points from the start of the list.
    length = -(-count // block) * block

    def listed(values: Any) -> Any:
        values = np.asarray(values)
        copies = np.empty((-(-length // size), *shape), values.dtype)
        copies[...] = values
        return copies.ravel()[:length]

    columns, leaves = np.array([listed(p) for p in parameters], float).reshape(-1, length), list(map(listed, leaves))
    directions = np.zeros((order, len(parameters), length))
    for k, index in enumerate(wanted):
        directions[range(order), index, k * size : (k + 1) * size] = 1
    found = np.empty((order + 1, length))
    for start in range(0, length, block):
        part = slice(start, start + block)
        arguments = columns[:, part], directions[..., part], structure.unflatten([leaf[part] for leaf in leaves])
        found[:, part] = programs.run(kernel, (), function, *arguments, optimise=long)
    chains: Any = found[:, :count].reshape(order + 1, len(wanted), *shape)
    return {index[:level]: chains[level, k] for level in range(order + 1) for k, index in enumerate(wanted)}


def taylor(known: Sequence[Values], step: Vector) -> Values:
    """Return the Taylor polynomial at `step` of functions whose value, gradient and so on are known as `tensors`."""
    total = known[-1]
    for order in range(len(known) - 1, 0, -1):
        total = known[order - 1] + jnp.tensordot(step, total, 1) / order
    return total


def at_zero(function: Callable[[Vector], Scalar], size: int, order: int) -> list[Values]:
    """Return the value, gradient and so on of a JAX function at 0. With `taylor` inside, this is the chain rule."""

    def longer(chain: Callable[[Vector], list[Values]]) -> Callable[[Vector], list[Values]]:
        def with_slope(step: Vector) -> list[Values]:
            slope, found = jax.jacfwd(lambda step: ((found := chain(step))[-1], found), has_aux=True)(step)
            return [*found, slope]

        return with_slope

    return functools.reduce(lambda chain, _: longer(chain), range(order), lambda step: [function(step)])(
        jnp.zeros(size)
    )
