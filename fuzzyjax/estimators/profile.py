"""Profile-likelihood intervals for any function of the parameters."""

from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..errors import Status
from ..numerics.arrays import Code, Scalar, Vector, by_precision
from ..numerics.linalg import quadratic
from .base import Inference, Solution, delta
from .maximize import code, maximize, unless
from .problem import Problem
from .targets import Target

_FARTHEST = 600.0  # standard errors, beyond which an end is taken to be the edge of the range
_STEPS = 40


def _linked(problem: Problem, solution: Solution, target: Target) -> tuple[Any, Scalar, Scalar]:
    """The target on the real line as a function of z, with its estimate and standard error."""
    linked = lambda z: target.linked(problem.model.at(z))
    z = solution.anchor.z
    return linked, linked(z), jnp.sqrt(quadratic(solution.anchor.spread, jax.jacfwd(linked)(z)))


def _pinned(problem: Problem, linked: Any, goal: Scalar, sd: Scalar, z: Vector) -> tuple[Vector, Code]:
    """The best z with the target held near `goal` by a spring. Wherever it settles is exactly on the profile."""
    spring = lambda z: -0.5 * ((linked(z) - goal) / (0.2 * sd)) ** 2
    ascent = maximize(problem.tilted(problem.coarse, spring), z, problem.scales, 100)
    converged = ascent.status == Status.CONVERGED
    # If the other parameters run to a boundary, the value they reach is still the supremum.
    return jnp.where(converged, ascent.summit, ascent.z), converged | (ascent.status == Status.NO_MAXIMUM)


def profile_curve(problem: Problem, solution: Solution, target: Target, reach: float = 3.5) -> tuple[Any, Any]:
    """Values of the target on both sides of its estimate, and the fall in log-likelihood at each."""
    linked, centre, sd = _linked(problem, solution, target)
    fine = problem.fine
    problem.before_loop()

    def step(z: Vector, distance: Scalar) -> tuple[Vector, tuple[Scalar, Scalar]]:
        z, ok = _pinned(problem, linked, centre + distance * sd, sd, z)
        return z, (target(problem.model.at(z)), jnp.where(ok, fine.value(z) - solution.anchor.value, jnp.nan))

    sides = jnp.linspace(0, reach, 25) * jnp.array([[-1.0], [1.0]])
    values, falls = lax.map(lambda side: lax.scan(step, solution.anchor.z, side)[1], sides)
    return jnp.concatenate([values[0, ::-1], values[1, 1:]]), jnp.concatenate([falls[0, ::-1], falls[1, 1:]])


def profile(problem: Problem, solution: Solution, target: Target, level: float) -> Inference:
    """The values at which the profile log-likelihood has fallen by half the χ² quantile."""
    normal = delta(problem.model, solution, target, level, "log")
    linked, centre, sd = _linked(problem, solution, target)
    wanted, tolerance = NormalDist().inv_cdf((1 + level) / 2), by_precision(1e-7, 3e-3)
    (coarse, _), fine = problem.before_loop(), problem.fine
    top = coarse.value(solution.anchor.z)

    def end(sign: Scalar) -> tuple[Scalar, Code]:
        # The signed root of the deviance is nearly linear in the distance: secants, kept inside a bracket.
        def search(state: dict[str, Any]) -> dict[str, Any]:
            distance, (near, far) = state["next"], state["bracket"]
            z, ok = _pinned(problem, linked, centre + sign * distance * sd, sd, state["inner"])
            miss = jnp.sqrt(jnp.maximum(2 * (top - coarse.value(z)), 0)) - wanted
            within = ok & (miss < 0)
            near, far = jnp.where(within, distance, near), jnp.where(within, far, distance)
            secant = distance - miss * (distance - state["last"]) / (miss - state["miss"])
            usable = ok & (secant > near) & (secant < jnp.minimum(far, 2 * distance))
            following = jnp.where(usable, secant, jnp.minimum((near + far) / 2, 2 * distance))
            inner = jnp.where(within, z, state["inner"])
            found = ok & (jnp.abs(miss) < tolerance)
            open_ = within & ((near > _FARTHEST) | (jnp.abs(linked(z) - centre) > endless))
            moved = dict(z=z, inner=inner, next=following, last=distance, miss=miss, bracket=(near, far))
            return moved | dict(found=found, open=open_, steps=state["steps"] + 1)

        zero, no = jnp.zeros(()), jnp.asarray(False)
        state = dict(z=solution.anchor.z, inner=solution.anchor.z, next=zero + wanted, last=zero, miss=zero - wanted)
        state |= dict(bracket=(zero, zero + jnp.inf), found=no, open=no, steps=code(0))
        state = lax.while_loop(lambda s: ~s["found"] & ~s["open"] & (s["steps"] < _STEPS), search, state)
        status = unless(solution.status, state["found"] | state["open"], Status.NOT_CONVERGED)
        same = jnp.abs(fine.value(state["z"]) - coarse.value(state["z"])) < 1e-5 * problem.size + 10 * tolerance
        return jnp.where(state["open"], sign * jnp.inf, linked(state["z"])), unless(status, same, Status.INACCURATE)

    bounds = target.bounds(problem.model.family)
    endless = jnp.inf if bounds.is_real else jnp.maximum(by_precision(15.0, 8.0), 4 * wanted * sd)
    ends, statuses = lax.map(end, jnp.array([-1.0, 1.0]))
    known = normal.stderr == 0
    low, high = jnp.where(known, normal.estimate, bounds.from_real(ends))
    return normal._replace(low=low, high=high, status=jnp.where(known, normal.status, statuses.max()))
