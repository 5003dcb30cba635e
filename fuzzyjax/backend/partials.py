"""The kernel: a function's partial derivatives in its parameters at many points, by forward-mode autodiff.

This is the only place where a family's formulas are differentiated for a fit. Under JAX the derivatives become part
of the caller's program. With NumPy each function and order is one small tape for a single point, which serves every
sample size, grid, method and number of samples.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from . import programs
from .arrays import Matrix, Scalar, Values, Vector
from .batches import Batch, current_lanes, has_batch
from .loops import side_by_side, xp
from .mode import uses_numpy
from .staging import stage
from .tapes import Tape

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


_BLOCK = 8192  # points that pass through a tape together, whose values stay in a core's cache
_LEAST_LANES = 256  # in such a block, if there are so many
_MOST_ENTRIES = 2**16  # likewise in an array of a tape that has arrays for each point, as a quadrature has
_SHARED_BLOCK = 256  # points of a function that `shares_work`
_MOST_CHAINS = 20  # highest derivatives that are traced one by one, which spares all the products with 0


class Pointwise:
    """A pytree that is a JAX function of some parameters and a point, and broadcasts over both."""

    def __call__(self, parameters: Parameters, point: Any) -> Values:
        raise NotImplementedError

    def shares_work(self) -> bool:
        """Return whether points that have the same parameters cost far less together than one by one."""
        return False

    def values(self, parameters: Parameters, points: Any = ()) -> Values:
        return _with_numpy(self, points, parameters, 0)[()] if uses_numpy() else self(parameters, points)

    def at_each(self, z: Values) -> Values:
        """Return the values of a function that takes no point and need not broadcast, at each column of z."""
        return self.values(list(z)) if uses_numpy() else jax.vmap(lambda z: self(list(z), ()), 1)(z)

    def slope_at_each(self, z: Values) -> tuple[Values, Values]:
        """Return `slope` at each column of z, with the columns on the last axis."""
        if not uses_numpy():
            return jax.vmap(self.slope, 1, -1)(z)
        value, gradient = side_by_side(self.slope, z.T, _BLOCK)
        return value, gradient.T

    def at_points(self, points: Any, example: Parameters) -> Callable[[Parameters, int], Partials]:
        """Return the function (parameters, order) -> all partials up to that order.

        Under JAX, work on the points alone is done once.
        """
        if uses_numpy():
            return functools.partial(_with_numpy, self, points)
        return functools.partial(_traced, stage(self.__call__, example, points))

    def slope(self, z: Vector) -> tuple[Scalar, Vector]:
        """Return the value and gradient of a function that takes no point."""
        return programs.call(slope_of, (), self, z)

    def derivatives(self, z: Vector) -> Derivatives:
        """Return the value, gradient and Hessian of a function that takes no point."""
        return programs.call(derivatives_of, (), self, z)


def slope_of(function: Pointwise, z: Vector) -> tuple[Scalar, Vector]:
    gradient, value = jax.jacfwd(lambda z: (function(list(z), ()),) * 2, has_aux=True)(z)
    return value, gradient


def derivatives_of(function: Pointwise, z: Vector) -> Derivatives:
    return differentiate(lambda z: function(list(z), ()), z)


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


def kernel(order: int, function: Pointwise, parameters: Parameters, point: Any) -> Partials:
    """Return the partials up to `order` at one point."""
    if order == 0:
        return {(): jnp.asarray(function(parameters, point))}
    if len(indices(len(parameters), order)) <= _MOST_CHAINS and not function.shares_work():
        return _traced(stage(function.__call__, parameters, point), parameters, order)
    found = at_zero(lambda step: function(list(jnp.stack(parameters) + step), point), len(parameters), order)
    return {index: found[r][..., *index] for r in range(order + 1) for index in indices(len(parameters), r)}


def _with_numpy(function: Pointwise, points: Any, parameters: Parameters, order: int) -> Partials:
    """Return the partials up to `order` at points of any shape, for one sample or for a batch."""
    leaves, structure = jax.tree.flatten(([xp.asarray(eta, float) for eta in parameters], points))
    leaves = list(map(xp.asarray, leaves))
    shape, varies = np.broadcast_shapes(*(leaf.shape for leaf in leaves)), [leaf.ndim > 0 for leaf in leaves]
    columns = [xp.broadcast_to(leaf, shape).ravel() for leaf in leaves if leaf.ndim]

    def arguments(entries: Sequence[Any]) -> tuple[Any, ...]:
        each = iter(entries)
        return function, *structure.unflatten([next(each) if leaf.ndim else leaf for leaf in leaves])

    def of_entries(entries: Sequence[Values]) -> Partials:
        return programs.run(kernel, (order,), *arguments(entries))

    if not columns:
        return of_entries([])
    if function.shares_work() and not any(varies[: len(parameters)]):
        blocks = np.resize(np.arange(size := math.prod(shape)), (-(-size // _SHARED_BLOCK), _SHARED_BLOCK))
        parts = [of_entries([column[block] for column in columns]) for block in blocks]
        return {index: xp.concatenate([part[index] for part in parts])[:size].reshape(shape) for index in parts[0]}
    program, inputs = programs.prepared(kernel, (order,), arguments([np.zeros((), c.dtype) for c in columns]))
    width = _MOST_ENTRIES // _BLOCK
    if isinstance(program.code, Tape):
        varies = [False] * (len(inputs) - len(leaves)) + varies
        once, rest = program.code.split(tuple(varies))
        if rest.is_elementwise:
            shared = once.for_batch(*(value for value, flag in zip(inputs, varies, strict=True) if not flag))
            return program.structure.unflatten(_in_blocks(rest, columns, shared, shape))
        width = rest.width
    found = side_by_side(of_entries, columns, _MOST_ENTRIES // width)
    return {index: values.reshape(shape) for index, values in found.items()}


def _even_slices(count: int, most: int) -> list[slice]:
    size = -(-count // -(-count // most))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _in_blocks(tape: Tape, columns: list[Any], shared: list[Any], shape: tuple[int, ...]) -> list[Any]:
    """Return the results of an elementwise tape, which takes plain arrays of points by lanes and leaves NumPy to
    broadcast them. This is where a study spends most of its time.
    """
    lanes, size = current_lanes(), len(columns[0])
    if lanes is None or not has_batch([columns, shared]):
        found = np.empty((len(tape.outputs), size))
        for block in _even_slices(size, _BLOCK):
            for row, values in zip(found, tape(*(column[block] for column in columns), *shared), strict=True):
                row[block] = values
        return list(found.reshape(-1, *shape))
    found = np.empty((len(tape.outputs), size, lanes.size))
    columns, shared = list(map(lanes.in_full, columns)), list(map(lanes.values_of, shared))
    for some in _even_slices(lanes.size, max(_LEAST_LANES, _BLOCK // size)):
        own, width = [values[some] if values.ndim else values for values in shared], some.stop - some.start
        for points in _even_slices(size, _BLOCK // width):
            block, rows = [column[points, some] for column in columns], found[:, points, some]
            if is_turned := width < points.stop - points.start:  # NumPy is fast only along a long last axis
                block, rows = [np.ascontiguousarray(column.T) for column in block], rows.transpose(0, 2, 1)
            values = tape(*block, *(value[:, None] if is_turned and value.ndim else value for value in own))
            for row, value in zip(rows, values, strict=True):
                row[...] = value
    return [Batch(row.reshape(*shape, -1), lanes) for row in found]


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
