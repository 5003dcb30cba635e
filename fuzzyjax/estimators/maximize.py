"""Safeguarded Newton-Raphson, and the verdict on where it ends."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from ..errors import Status
from ..likelihood.derivatives import Derivatives, Objective
from ..numerics.arrays import Code, Matrix, Scalar, Vector, by_precision, choose
from ..numerics.linalg import dot, factor

RUNNING = -1


class Scales(NamedTuple):
    """What counts as near and far for one problem."""

    size: Scalar  # the number of observations
    unit: Vector  # a typical change in each coordinate
    real: tuple[bool, ...]  # coordinates that are not on a log or logit scale
    origin: Vector  # the automatic starting values

    def length(self, step: Vector, z: Vector) -> Scalar:
        sizes = [
            jnp.abs(step[i]) / jnp.maximum(self.unit[i], jnp.abs(z[i] - self.origin[i])) if real else jnp.abs(step[i])
            for i, real in enumerate(self.real)
        ]
        return jnp.stack(sizes).max() if len(sizes) > 2 else jnp.maximum(sizes[0], sizes[-1])

    def distance(self, z: Vector) -> Scalar:
        far = jnp.abs(z - self.origin) / self.unit
        return jnp.where(jnp.array(self.real), jnp.log1p(far), far).max()


class Ascent(NamedTuple):
    """The best point so far, and the full Newton step from it."""

    z: Vector
    at: Derivatives
    step: Vector
    status: Code
    steps: Code

    @property
    def summit(self) -> Vector:
        return self.z + self.step

    @property
    def height(self) -> Scalar:
        return self.at.value + dot(self.at.gradient, self.step) / 2


class Maximum(NamedTuple):
    """A checked maximum, with the inverse of the negative Hessian there."""

    z: Vector
    value: Scalar
    spread: Matrix
    status: Code
    steps: Code

    @property
    def ok(self) -> Code:
        return self.status == Status.CONVERGED


def code(status: int) -> Code:
    return jnp.asarray(int(status), jnp.int32)


def unless(status: Code, condition: Code, failure: Status) -> Code:
    """`status`, turned into `failure` if it is a success and `condition` does not hold."""
    return jnp.where((status == Status.CONVERGED) & ~condition, code(failure), status)


def default_tolerance() -> float:
    """The last step's size. Taking it leaves an error near its square."""
    return by_precision(3e-5, 1e-3)


def maximize(
    objective: Objective, z: Vector, scales: Scales, max_steps: int | Code, tolerance: float | None = None
) -> Ascent:
    """Newton steps within a trust radius, with one evaluation of the objective for each.

    A maximum needs a small step as well as a small decrement: on the way to a boundary the gains vanish while
    the steps stay long, and `drift` counts such steps.
    """
    tolerance = tolerance or default_tolerance()
    singular, flat = by_precision(1e-10, 1e-5), by_precision(1e-11, 1e-4)

    def advance(state: tuple[Ascent, Scalar, Code]) -> tuple[Ascent, Scalar, Code]:
        best, radius, drift = state
        wanted = scales.length(best.step, best.z)
        trial = best.z + best.step * jnp.where(wanted > radius, radius / wanted, 1)
        at = objective(trial)
        curvature = factor(-at.hessian)
        step = curvature.solve(at.gradient)
        decrement, length = dot(at.gradient, step), scales.length(step, trial)
        # A tiny full step is taken on trust, since its gain can be smaller than the rounding of the value.
        noise = by_precision(1e-13, 1e-6) * (scales.size + jnp.abs(at.value))
        slack = noise * jnp.where(wanted < 1e-3, by_precision(1e5, 10), 1)
        accept = jnp.isfinite(at.value + decrement + curvature.least) & (at.value >= best.at.value - slack)

        small = (length < jnp.minimum(tolerance, curvature.least / 30)) & (decrement < 4 * tolerance**2 * scales.size)
        drift = jnp.where(
            accept, jnp.where((length > 1e-3) & (decrement < by_precision(1e-4, 1e-2)), drift + 1, 0), drift
        )
        level = jnp.abs(at.hessian.diagonal() * scales.unit**2).max() < flat
        status = jnp.select(
            [
                ~accept,
                (decrement < flat) & ((drift >= 5) | level),
                small & (curvature.least > singular),
                (decrement < flat / 1e3) & (curvature.least <= singular),
            ],
            [code(RUNNING), code(Status.NO_MAXIMUM), code(Status.CONVERGED), code(Status.SINGULAR)],
            code(RUNNING),
        )
        radius = jnp.where(
            accept, jnp.where(wanted > radius, jnp.minimum(2 * radius, 4), radius), jnp.minimum(wanted, radius) / 4
        )
        stuck = (radius < by_precision(1e-14, 1e-7)) | (best.steps >= max_steps)
        failure = jnp.where(~accept & (best.steps == 0), code(Status.NOT_FINITE), code(Status.NOT_CONVERGED))
        status = jnp.where((status == RUNNING) & stuck, failure, status)
        trial, at, step = choose(accept, (trial, at, step), best[:3])
        return Ascent(trial, at, step, status, best.steps + 1), radius, drift

    nothing = Derivatives(jnp.full((), -jnp.inf, z.dtype), jnp.zeros_like(z), jnp.zeros((len(z), len(z)), z.dtype))
    first = Ascent(z, nothing, jnp.zeros_like(z), code(RUNNING), code(0))
    end = lax.while_loop(lambda state: state[0].status == RUNNING, advance, (first, jnp.ones((), z.dtype), code(0)))[0]
    # An unbounded objective never flattens: it climbs away from the data's own scale until arithmetic gives out.
    fled = (scales.distance(end.z) > scales.distance(z) + 5) & (end.steps > 12)
    stalled = (end.status == Status.NOT_CONVERGED) | (end.status == Status.SINGULAR)
    return end._replace(status=jnp.where(stalled & fled, code(Status.NO_MAXIMUM), end.status), steps=end.steps - 1)


def agree(coarse: Scalar, fine: Scalar, size: Scalar) -> Code:
    """Whether two grids give the same log-likelihood."""
    return jnp.abs(fine - coarse) < by_precision(1e-7, 3e-5) * size + by_precision(1e-12, 3e-6) * jnp.abs(fine)


def certify(ascent: Ascent, fine: Objective, scales: Scales) -> Maximum:
    """Check a maximum on the finer grid, which also supplies the last digits and the information."""
    z = ascent.summit
    at = fine(z)
    curvature = factor(-at.hessian)
    step = curvature.solve(at.gradient)
    # What the coarse grid's gradient would be here, by the trapezoid rule along the last step, to third order.
    expected = ascent.at.gradient + jnp.stack([dot(row, ascent.step) for row in ascent.at.hessian + at.hessian]) / 2
    miss = at.gradient - expected
    still = dot(miss, curvature.solve(miss)) < by_precision(1e-13, 1e-7) * scales.size
    status = unless(ascent.status, still & agree(ascent.height, at.value, scales.size), Status.INACCURATE)
    status = unless(status, curvature.least > 0, Status.SINGULAR)
    return Maximum(z + step, at.value, curvature.inverse(), status, ascent.steps)
