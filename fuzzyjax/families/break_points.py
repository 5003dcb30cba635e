"""The points at which a user's density has a kink or a jump, read from the traced form of its formula.

Each comparison, `abs`, `maximum` or `minimum` that involves x changes branch where some function of x, its switch, is
0. If the switch is linear in x or in log x, that place has a closed form that is differentiable in the parameters. The
integrals are cut there, so a cheap rule serves on each side. Any other break is left to `numerics.panels`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ..backend import devices, programs
from ..backend.arrays import Mask, Values, floats
from ..backend.executor import executor
from ..backend.mode import with_jax
from ..backend.staging import bind
from ..numerics import rules

_DIFFERENCES = {"lt", "le", "gt", "ge", "max", "min"}  # operations that switch where their two arguments are equal
_SIGNS = {"abs", "sign"}
_PROBES = 0.0, -4.0, -9.0  # shifts of all parameters on their real lines, at which the formula is examined
_SAME = 1e-9  # the relative difference between two computations of one place
_GUARD = 1e-7, 1e12  # a fixed switch outside this range of sizes, other than 0, only guards against overflow
_NEIGHBOURHOOD, _NODES = 0.02, 6  # of a switch, as a share of its place; and the Gauss nodes that test it
_BROKEN = 1e-11  # the relative error of that Gauss rule, above which the log-density is not smooth there
_MOST = 32  # break points of one family


class Switch(NamedTuple):
    """A break point that moves with the parameters."""

    number: int  # in the order in which the formula reaches its switches
    in_logs: bool  # whether it is linear in log x, or else in x


class BreakPoints(NamedTuple):
    fixed: tuple[float, ...] = ()
    moving: tuple[Switch, ...] = ()


def _inner_function(equation: Any) -> Any:
    """Return the traced function that an operation calls. One with its own derivative is smooth, unless it is relu."""
    if equation.primitive.name == "jit":
        return equation.params["jaxpr"]
    inner = equation.params.get("call_jaxpr")
    return inner if inner is not None and "relu" in str(inner) else None


def switches_in(function: Callable[[Any, Values], Any], dist: Any, x: Values) -> list[Values]:
    """Return the value at x of each switch in `function(dist, x)`."""
    switches = []

    def walk(closed: Any, arguments: list[tuple[Any, bool]]) -> list[tuple[Any, bool]]:
        """Evaluate a traced function on pairs of a value and whether it depends on x."""
        jaxpr = closed.jaxpr
        known = dict(zip(jaxpr.constvars, ((value, False) for value in closed.consts), strict=True))
        known |= dict(zip(jaxpr.invars, arguments, strict=True))

        def read(atom: Any) -> tuple[Any, bool]:
            return (atom.val, False) if isinstance(atom, core.Literal) else known[atom]

        for equation in jaxpr.eqns:
            inputs, name = list(map(read, equation.invars)), equation.primitive.name
            values, of_x = [value for value, _ in inputs], any(depends for _, depends in inputs)
            if of_x and (inner := _inner_function(equation)) is not None:
                results = walk(inner, inputs)
            else:
                if of_x and name in _DIFFERENCES | _SIGNS and equation.invars[0].aval.dtype.kind == "f":
                    switches.extend(jnp.ravel(values[0] - values[1] if name in _DIFFERENCES else values[0]))
                results = [(value, of_x) for value in jax.tree.leaves(bind(equation)(*values))]
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    traced = jax.make_jaxpr(lambda dist, x: function(dist, x))(dist, x)
    walk(traced, [*((value, False) for value in jax.tree.leaves(dist)), (x, True)])
    return switches


def _switches(dist: Any, x: Values) -> list[Values]:
    return switches_in(lambda dist, x: dist.log_density(x), dist, x)


def _zeros(dist: Any, x: float) -> Values:
    """Return, by scale (x, then log x) and switch, where the switch's tangent at x crosses 0."""
    values, slopes = jax.jvp(lambda x: jnp.stack(_switches(dist, x)), (floats(x),), (floats(1),))
    return jnp.stack([x - values / slopes, x * jnp.exp(-values / (slopes * x))])


def _examine(family: Any, z: Values) -> tuple[Values, Mask]:
    """Return `_zeros` at these parameters, and whether each is a break: exact, inside the support, and not smooth."""
    dist, support = (
        family(*(b.from_real(t) for b, t in zip(family.parameters().values(), z, strict=True))),
        family.domain(),
    )
    places, again = (_zeros(dist, float(support.from_real(np.float64(t)))) for t in (0.3, 0.9))
    half = _NEIGHBOURHOOD * jnp.where(places == 0, 1, jnp.abs(places))
    u, w = (rules.column(part, 2) for part in rules.legendre(_NODES))
    across, left, right = dist.log_density(places + half * np.stack([2 * u - 1, -u, u]))
    error = (w * (2 * across - left - right)).sum(0)
    broken = jnp.abs(error) > _BROKEN * (1 + jnp.abs(across).max(0))
    return places, broken & support.contains(places) & (jnp.abs(places - again) <= _SAME * jnp.abs(places))


def _at_probes(family: Any, z: Values) -> tuple[Values, Mask]:
    return jax.vmap(functools.partial(_examine, family))(z)


def _read(family: Any) -> BreakPoints:
    z = np.linspace(0.2, 0.7, len(family.parameters())) + np.array(_PROBES)[:, None]
    if not jax.eval_shape(lambda theta, x: _switches(family(*theta), x), z[0], np.float64(1)):
        return BreakPoints()
    places, broken = programs.run(_at_probes, (family,), z)
    fixed, moving = set(), {}
    for in_logs, number in np.argwhere(broken.any(0)).tolist():
        place = places[:, in_logs, number]
        if not np.allclose(place, place[0], rtol=_SAME, atol=0):
            moving.setdefault(f"{place[0]:.9g}", Switch(number, bool(in_logs)))
        elif place[0] == 0 or _GUARD[0] < abs(place[0]) < _GUARD[1]:
            fixed.add(float(f"{place[0]:.14g}"))
    return (
        BreakPoints(tuple(sorted(fixed)), tuple(moving.values()))
        if len(fixed) + len(moving) <= _MOST
        else BreakPoints()
    )


def break_points(family: Any) -> BreakPoints:
    """Return the break points of a family with a fixed support. None are found in a formula that cannot be read."""

    def read() -> BreakPoints:
        try:
            with devices.exactly(), with_jax(long_run=False):
                return _read(family)
        except Exception:  # JAX's traced form may change, and a fault in the formula is reported where it is used
            return BreakPoints()

    return executor().memo((break_points, family), read)


def moving_places(switches: tuple[Switch, ...], dist: Any) -> list[Values]:
    """Return where these break points of a distribution lie, as a JAX function of its parameters."""
    x = float(dist.domain().from_real(np.float64(0.3)))
    in_logs, numbers = (np.array([int(switch[i]) for switch in switches]) for i in (1, 0))

    def of_one(*theta: Values) -> Values:
        values, slopes = jax.jvp(
            lambda x: jnp.stack(_switches(type(dist)(*theta), x))[numbers], (floats(x),), (floats(1),)
        )
        step = -values / slopes
        return jnp.where(in_logs, x * jnp.exp(jnp.where(in_logs, step, 0) / x), x + step)

    size = len(dist.parameters())
    places = jnp.vectorize(of_one, signature=",".join(["()"] * size) + "->(k)")(*map(floats, dist.params.values()))
    return list(jnp.moveaxis(places, -1, 0))
