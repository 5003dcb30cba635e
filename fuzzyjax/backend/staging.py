"""Split f(parameters, data) so that work on the data alone is done once, outside an optimiser's loop.

XLA does not move log x out of a `while_loop`. This does it for any function, a user's log-density included, and
swaps in vectorised forms of exp, log, log1p and expm1 on the way.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from .arrays import Values
from .executor import executor
from .meshes import varying
from .mode import runs_long
from .vector_math import fast_exp, fast_log, vector_exp, vector_expm1, vector_log, vector_log1p

_SPECIAL = ("lgamma", "digamma", "polygamma", "erf", "erfc")
_COSTLY = 12  # operations in a chain, from which a scalar is worth computing once for all the nodes
_FASTER = {"exp": vector_exp, "log": vector_log, "log1p": vector_log1p, "expm1": vector_expm1}


class _Pending(NamedTuple):
    """A value that depends on the parameters: result `slot` of step `step`. Step 0 is the parameters."""

    step: int
    slot: int
    effort: int = 0  # the length of the longest chain of operations that leads to it


def _scalar_fusion_barrier(value: Values, parameter: Values) -> Values:
    """Return `value`, divided by a 1 that the compiler cannot see.

    XLA copies cheap operations into the loop over the nodes, however many there are, but stops at a division. The
    same then holds for every derivative of the value.
    """
    return value / lax.stop_gradient(1 + 0 * parameter)


def _zero_or_log(base: Values) -> tuple[Values, Values]:
    return base == 0, fast_log(jnp.where(base == 0, 1, base))


def _power(zero: Values, log: Values, power: Values) -> Values:
    """Return base^power from the log of the base, which may be known before the power is."""
    return jnp.where(zero & (power != 0), jnp.where(power > 0, 0, jnp.inf), fast_exp(power * log))


def _identity(value: Any) -> Any:
    if isinstance(value, _Pending):
        return value
    return (jax.typeof(value), repr(value)) if isinstance(value, int | float) else id(value)


def _option(value: Any) -> Any:
    try:
        return hash(value), value
    except TypeError:
        return id(value)


def bind(equation: Any) -> Callable[..., Any]:
    """Return one operation of a traced function as a function of its inputs."""
    return lambda *values: equation.primitive.bind(*values, **equation.primitive.get_bind_params(equation.params))


def stage(function: Callable[..., Values], example: Sequence[Values], *data: Any) -> Callable[..., Values]:
    """Return the function `parameters -> function(parameters, *data)`, with its data-only part already computed.

    This reads JAX's traced form, which JAX may change. The function is then used as it is, which is only slower.
    """
    if can_stage():
        return _staged(function, example, *data)
    executor().say_once("staging", f"JAX {jax.__version__} traces in a way that is new here, so sweeps will be slower")
    return lambda parameters: function(list(parameters), *data)


@functools.cache
def can_stage() -> bool:
    """Return whether this JAX lets a traced function be replayed, judged by a small example."""

    def example(parameters: Sequence[Values], x: Values) -> Values:
        return jax.jit(jnp.multiply)(jax.nn.relu(parameters[0]), jnp.log(x))

    try:
        jax.eval_shape(lambda a, x: _staged(example, [a], x)([a]), np.float32(1), np.ones(2, np.float32))
    except (AttributeError, KeyError, TypeError, ValueError):
        return False
    return True


def _staged(function: Callable[..., Values], example: Sequence[Values], *data: Any) -> Callable[..., Values]:
    steps: list[tuple[Callable[..., Any], list[Any]]] = []
    seen: dict[Any, tuple[list[Any], list[Any]]] = {}
    scalars = [_Pending(0, index) for index, value in enumerate(example) if not jnp.ndim(value)]

    def apply(operation: Callable[..., Any], inputs: list[Any], count: int = 1, effort: int = 1) -> list[Any]:
        if pending := [value.effort for value in inputs if isinstance(value, _Pending)]:
            steps.append((operation, inputs))
            return [_Pending(len(steps), index, max(pending) + effort) for index in range(count)]
        return jax.tree.leaves(operation(*inputs))

    def compute_once(value: Any, aval: Any) -> Any:
        """Make a costly function of the parameters alone, such as log Γ(shape), finish before it meets the nodes."""
        costly = isinstance(value, _Pending) and value.effort >= _COSTLY and aval.size == 1 and aval.dtype.kind == "f"
        return apply(_scalar_fusion_barrier, [value, scalars[0]])[0] if costly and scalars else value

    def evaluate(equation: Any, inputs: list[Any]) -> list[Any]:
        name = equation.primitive.name
        if name == "jit":
            return walk(equation.params["jaxpr"], inputs)
        if any(out.aval.size > 1 for out in equation.outvars):
            inputs = [compute_once(value, atom.aval) for value, atom in zip(inputs, equation.invars, strict=True)]
        if name in _FASTER and runs_long() and equation.outvars[0].aval.ndim:
            return apply(_FASTER[name], inputs)
        if name == "pow" and isinstance(inputs[1], _Pending) and equation.invars[0].aval.ndim:
            zero, log = apply(_zero_or_log, inputs[:1], count=2)
            return apply(_power, [zero, log, inputs[1]])
        return apply(bind(equation), inputs, len(equation.outvars), _COSTLY if name in _SPECIAL else 1)

    def walk(closed: Any, arguments: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

        def read(atom: Any) -> Any:
            return atom.val if isinstance(atom, core.Literal) else known[atom]

        for equation in jaxpr.eqns:
            inputs = [read(atom) for atom in equation.invars]
            # Work that a formula repeats is traced, and later differentiated, only once.
            key = equation.primitive, tuple(map(_option, equation.params.values())), tuple(map(_identity, inputs))
            if key not in seen:
                seen[key] = evaluate(equation, inputs), inputs  # holding the inputs keeps their ids unique
            known.update(zip(equation.outvars, seen[key][0], strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    traced = jax.make_jaxpr(function)(varying(list(example)), *data)
    (result,) = walk(traced, [*(_Pending(0, index) for index in range(len(example))), *jax.tree.leaves(data)])

    needed = {result.step} if isinstance(result, _Pending) else set()
    for step in range(len(steps), 0, -1):
        if step in needed:
            needed.update(value.step for value in steps[step - 1][1] if isinstance(value, _Pending))

    def finish(parameters: Sequence[Values]) -> Values:
        done = {0: varying(list(parameters))}

        def fetch(value: Any) -> Any:
            return done[value.step][value.slot] if isinstance(value, _Pending) else value

        for step in sorted(needed - {0}):
            operation, inputs = steps[step - 1]
            done[step] = jax.tree.leaves(operation(*map(fetch, inputs)))
        return jnp.asarray(fetch(result))

    return finish
