"""Newton-Raphson within a trust radius (Nocedal and Wright, Numerical Optimization, chapters 3 and 4).

Each step evaluates the objective once, and then decides three things in turn: whether to accept the point, how long
the next step may be, and whether to stop. With g the gradient and H the Hessian, the Newton step is -H⁻¹ g and the
decrement is -g' H⁻¹ g, twice the gain that the step promises.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Count, Flag, Scalar, Vector, by_precision
from ..backend.loops import choose, while_loop, xp
from ..backend.partials import Derivatives, Differentiable
from ..common.errors import Status
from ..numerics.linalg import dot, factor
from ..numerics.status import Code, code
from .scales import Scales

RUNNING = -1


class Thresholds(NamedTuple):
    """Lengths are those of `Scales`, and pivots those of the Hessian scaled to a unit diagonal."""

    last_step: float  # taking a step this short leaves an error near its square
    rounding: float  # the relative error of the objective's value
    trusted_loss: float  # times the rounding: what a short full step may seem to lose, since its gain is unmeasurable
    singular_pivot: float  # below it, the step is mostly rounding error
    least_pivot: float  # the same, even on a ridge that is known to be straight
    no_gain: float  # a decrement that rounding could explain
    slight_gain: float  # a decrement with no statistical meaning
    least_radius: float  # a step that no longer changes z
    short_step: float = 1e-3  # within it, the quadratic model is exact to rounding
    step_per_pivot: float = 1 / 30  # on a narrow ridge the quadratic model holds only for steps below the pivot
    most_radius: float = 4.0  # a longer step on a log scale would mostly overflow
    steps_to_a_leap: int = 4  # most samples have converged by then
    least_leap: float = 1e3  # times `no_gain`: what a leap must promise, or rounding could keep it going
    way_back: float = 0.5  # the share of a leap that the step back to the ridge may take
    shrinkage: float = 4.0  # of the radius, after a rejected step
    drift_steps: int = 5  # long steps in a row without gain, which a true maximum never needs
    far: float = 10.0  # a factor of 22,000 from the automatic start
    no_gain_far_out: float = 1e-7  # a decrement that is enough there to end such a drift
    runaway_distance: float = 5.0  # a factor of 150 beyond the start, ...
    runaway_steps: int = 12  # ... after more steps than a maximum takes


DOUBLE = Thresholds(
    last_step=3e-5,
    rounding=1e-13,
    trusted_loss=1e5,
    singular_pivot=1e-10,
    least_pivot=5e-14,
    no_gain=1e-11,
    slight_gain=1e-4,
    least_radius=1e-14,
)
SINGLE = Thresholds(
    last_step=1e-3,
    rounding=1e-6,
    trusted_loss=10,
    singular_pivot=1e-5,
    least_pivot=1e-5,
    no_gain=1e-4,
    slight_gain=1e-2,
    least_radius=1e-7,
)
_ROUGHLY: dict[str, Any] = {"last_step": 0.05, "step_per_pivot": 1e3, "no_gain": 3e-4, "slight_gain": 1e-2}
_ROUGHLY |= {"drift_steps": 2, "least_radius": 1e-4}


class NewtonResult(NamedTuple):
    """The best point so far, and the full Newton step from it."""

    z: Vector
    at: Derivatives
    step: Vector
    status: Code
    steps: Count

    @property
    def maximiser(self) -> Vector:
        """The maximum of the quadratic model."""
        return self.z + self.step

    @property
    def predicted_value(self) -> Scalar:
        """The value of the quadratic model there."""
        return self.at.value + dot(self.at.gradient, self.step) / 2

    @property
    def best(self) -> Vector:
        """The maximiser after convergence, and otherwise the best point that was evaluated."""
        return xp.where(self.status == Status.CONVERGED, self.maximiser, self.z)


class State(NamedTuple):
    result: NewtonResult
    radius: Scalar
    record: Scalar  # the highest value so far, which only a leap falls below
    drift: Count  # successive long steps that gained nothing, as on the way to a boundary


class _Trial(NamedTuple):
    """A point that was tried, and the Newton step from it."""

    z: Vector
    at: Derivatives
    step: Vector
    length: Scalar
    decrement: Scalar
    pivot: Scalar  # the smallest; negative where the objective is not concave


class NewtonSolver(NamedTuple):
    objective: Differentiable
    scales: Scales
    max_steps: int | Count
    limits: Thresholds

    @classmethod
    def of(
        cls, objective: Differentiable, scales: Scales, max_steps: int | Count, last_step: float | None
    ) -> "NewtonSolver":
        limits = by_precision(DOUBLE, SINGLE)
        return cls(objective, scales, max_steps, limits._replace(last_step=last_step or limits.last_step))

    def init(self, z: Vector) -> State:
        """Return a state whose first step has length 0 and is accepted wherever the objective is finite."""
        nothing = Derivatives(xp.full((), -np.inf, z.dtype), xp.zeros_like(z), xp.zeros((len(z), len(z)), z.dtype))
        return State(
            NewtonResult(z, nothing, xp.zeros_like(z), code(RUNNING), code(0)),
            xp.ones((), z.dtype),
            nothing.value,
            code(0),
        )

    def step(self, state: State) -> State:
        best, limits = state.result, self.limits
        wanted = self.scales.length(best.step, best.z)
        trial = self._try(best.z + best.step * xp.where(wanted > state.radius, state.radius / wanted, 1))
        accepted = self._accepts(trial, best, wanted) | self._is_a_leap(trial, state, wanted)
        radius = self._next_radius(state.radius, wanted, accepted)
        drifting = (trial.length > limits.short_step) & (trial.decrement < limits.slight_gain)
        drift = xp.where(accepted, xp.where(drifting, state.drift + 1, 0), state.drift)

        status = xp.where(accepted, self._verdict(trial, drift), code(RUNNING))
        stuck = (radius < limits.least_radius) | (best.steps >= self.max_steps)
        failure = xp.where(~accepted & (best.steps == 0), code(Status.NOT_FINITE), code(Status.NOT_CONVERGED))
        status = xp.where((status == RUNNING) & stuck, failure, status)
        z, at, step = choose(accepted, trial[:3], best[:3])
        return State(
            NewtonResult(z, at, step, status, best.steps + 1), radius, xp.maximum(state.record, at.value), drift
        )

    def run(self, z: Vector) -> NewtonResult:
        """Return the end of the steps from z."""
        scales, limits = self.scales, self.limits
        end = while_loop(lambda state: state.result.status == RUNNING, self.step, self.init(z)).result
        # An unbounded objective never flattens: the steps lead away from the data's scale until arithmetic gives out.
        far = scales.distance(end.z) > scales.distance(z) + limits.runaway_distance
        stalled = (end.status == Status.NOT_CONVERGED) | (end.status == Status.SINGULAR)
        ran_away = stalled & far & (end.steps > limits.runaway_steps)
        return end._replace(status=xp.where(ran_away, code(Status.NO_MAXIMUM), end.status), steps=end.steps - 1)

    def _try(self, z: Vector) -> _Trial:
        at = self.objective(z)
        information = factor(-at.hessian)
        step = information.solve(at.gradient)
        return _Trial(z, at, step, self.scales.length(step, z), dot(at.gradient, step), information.least)

    def _accepts(self, trial: _Trial, best: NewtonResult, wanted: Scalar) -> Flag:
        noise = self.limits.rounding * (self.scales.size + xp.abs(trial.at.value))
        slack = noise * xp.where(wanted < self.limits.short_step, self.limits.trusted_loss, 1)
        finite = xp.isfinite(trial.at.value + trial.decrement + trial.pivot)
        return finite & (trial.at.value >= best.at.value - slack)

    def _is_a_leap(self, trial: _Trial, state: State, wanted: Scalar) -> Flag:
        """Return whether a lower point is kept, since it has only left a curved ridge and one short step leads back.

        Steps that must all rise would crawl along such a ridge, as in most families of three or more parameters.
        """
        best, limits = state.result, self.limits
        leads_back = trial.length < limits.way_back * xp.minimum(wanted, state.radius)
        is_promising = trial.at.value + trial.decrement / 2 > state.record + limits.least_leap * limits.no_gain
        return (best.steps >= limits.steps_to_a_leap) & (best.at.value >= state.record) & leads_back & is_promising

    def _next_radius(self, radius: Scalar, wanted: Scalar, accepted: Flag) -> Scalar:
        grown = xp.where(wanted > radius, xp.minimum(2 * radius, self.limits.most_radius), radius)
        return xp.where(accepted, grown, xp.minimum(wanted, radius) / self.limits.shrinkage)

    def _verdict(self, trial: _Trial, drift: Count) -> Code:
        """Return the status.

        A maximum needs a short step as well as a small gain: toward a boundary only the gain vanishes.
        """
        limits, pivot = self.limits, trial.pivot / self.scales.ridge
        level = xp.abs(trial.at.hessian.diagonal() * self.scales.unit**2).max() < limits.no_gain
        no_gain = xp.where(self.scales.distance(trial.z) > limits.far, limits.no_gain_far_out, 0)
        boundary = (trial.decrement < xp.maximum(limits.no_gain, no_gain)) & (drift >= limits.drift_steps)
        boundary |= (trial.decrement < limits.no_gain) & level
        short = trial.length < xp.minimum(limits.last_step, pivot * limits.step_per_pivot)
        # The decrement of a step that is short in units of the parameter, if each observation has information near 4.
        short &= trial.decrement < 4 * limits.last_step**2 * self.scales.size
        regular = (pivot > limits.singular_pivot) & (trial.pivot > limits.least_pivot)
        ridge = ~regular & (trial.decrement < limits.no_gain * limits.short_step)
        status = xp.where(ridge, code(Status.SINGULAR), code(RUNNING))
        status = xp.where(short & regular, code(Status.CONVERGED), status)
        return xp.where(boundary, code(Status.NO_MAXIMUM), status)


def holding(objective: Differentiable, held: Vector) -> Differentiable:
    """Return the objective as a function of the coordinates where `held` is 0, so that no step moves the others."""
    free = 1 - held

    def of_the_others(z: Vector) -> Derivatives:
        value, gradient, hessian = objective(z)
        return Derivatives(value, gradient * free, hessian * free * free[:, None] - xp.diag(held))

    return of_the_others


def maximize(
    objective: Differentiable, z: Vector, scales: Scales, max_steps: int | Count, last_step: float | None = None
) -> NewtonResult:
    """Maximise from z by Newton's method. `last_step` replaces that threshold."""
    return NewtonSolver.of(objective, scales, max_steps, last_step).run(z)


def maximize_roughly(objective: Differentiable, z: Vector, scales: Scales, max_steps: int | Count) -> NewtonResult:
    """Maximise from z only as long as the value still changes visibly. The end is a start for `maximize`, at best."""
    return NewtonSolver(objective, scales, max_steps, by_precision(DOUBLE, SINGLE)._replace(**_ROUGHLY)).run(z)
