"""The fuzzy EM algorithm (Denœux, 2011)."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Count, Flag, Scalar, Values, Vector, floats
from ...backend.loops import choose, while_loop, with_entry, xp
from ...backend.partials import Derivatives
from ...common.errors import Status
from ...data.observations import FuzzyData
from ...data.rows import RIGHT_TAIL, is_censored, units_in
from ...inference.objective import LIKELIHOOD
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...numerics.random import Seed
from ...numerics.status import code, require
from ...objectives.likelihood.total import Likelihood, points
from ...solvers.confirmation import Maximum
from ...solvers.first_order import conclude, has_converged, may_succeed
from ...solvers.newton import NewtonResult, maximize
from .newton import MaximumLikelihood

_M_STEPS = 30  # Newton steps in one M-step
_USUAL_STEPS = 30
_GROWTH = 4.0  # the first limit on SQUAREM's step length, and the factor by which it grows and shrinks
_PATIENCE, _CRAWL_PER_ROW = 30, 1e-7  # a smaller gain over that many steps is no progress


def e_step(latent: Likelihood, z: Vector) -> list[FuzzyData]:
    """Return the nodes as exact values, each weighted by its conditional probability and its row's frequency.

    A censored unit that may be cured has no such values, so its row stays as it is.
    """
    completed = []
    for group in latent.groups:
        rows, (x, probability) = group.data, group.conditional(z)
        stays = is_censored(rows) & bool(latent.model.family._structure().cure_shares)
        completed.append(points(x, xp.nan_to_num(probability * rows.weights * ~stays), rows))
        for k, name in enumerate(names := units_in(rows)):  # each unit has an equal run of the nodes
            is_own = np.repeat(np.arange(len(names)) == k, x.size // len(names))
            completed[-1] = completed[-1].with_columns(**{name: floats(2 * is_own - 1)})
        if latent.model.family._structure().cure_shares and RIGHT_TAIL in rows.parts:
            completed.append(rows.with_columns(weights=rows.weights * stays))
    return completed


def m_step(
    problem: Problem, completed: Sequence[FuzzyData], z: Vector, whole: Likelihood | None = None
) -> NewtonResult:
    """Return the fit of the completed data, from z. A step that fails to converge has still not gone down.

    The E-step completes each row by itself. If rows depend on each other, what that adds to the `whole` likelihood is
    maximised along with them, as a penalty would be, so the whole still rises at every step.
    """
    of_completed = Likelihood.of(problem.model, completed, problem.resolution.coarse)
    if whole is None or not whole.joint:
        return maximize(of_completed, z, problem.scales, _M_STEPS)
    row_by_row = dataclasses.replace(whole, joint=())
    return maximize(lambda z: of_completed(z).plus(whole(z)).plus(row_by_row(z).times(-1)), z, problem.scales, _M_STEPS)


def within_reach(problem: Problem, maximum: Maximum) -> Maximum:
    """Return the maximum, as a failure if an end of the support lies inside a row: no M-step can move an end past a
    node.
    """
    model, clear = problem.model, xp.asarray(True)
    for rows in problem.groups if model.family._structure().edges else ():
        (low, high), parts = rows.support, model.dist(model.predictors(maximum.z, rows))._parts()
        for end in (end for part in parts if part.moves() for end in part.ends()):
            clear &= ~((low < end) & (end < high) & (rows.weights > 0)).any()
    return maximum._replace(status=require(maximum.status, clear, Status.IRREGULAR))


class _State(NamedTuple):
    z: Vector
    at: Derivatives
    previous: Vector
    before_that: Vector
    longest: Scalar  # the limit on SQUAREM's step length
    history: Values  # the log-likelihood after each step
    steps: Count


def _extrapolated(state: _State, unit: Vector) -> tuple[Vector, Scalar]:
    """Return SQUAREM's point z₀ + 2 α r + α² v, with r and v the first and second differences, and its
    step length α.
    """
    r, v = state.previous - state.before_that, state.z - 2 * state.previous + state.before_that
    ratio = xp.sqrt(((r / unit) ** 2).sum() / ((v / unit) ** 2).sum())
    length = xp.clip(xp.nan_to_num(ratio, nan=1.0), 1, state.longest)
    return state.before_that + 2 * length * r + length**2 * v, length


@dataclass(frozen=True)
class EM(MaximumLikelihood):
    """The MLE by maximising E[log f(X; θ) | observations, current θ] again and again.

    With `accelerate`, every third step starts from a SQUAREM extrapolation (Varadhan and Roland, 2008) and is
    kept only if the likelihood does not fall. The likelihood after each step is `diagnostics["history"]`.
    """

    name = "em"
    max_steps: int = 2000
    accelerate: bool = True

    def cost(self) -> float:
        return 30

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        newton, scales = within_reach(problem, LIKELIHOOD.maximum(problem)), problem.scales
        likelihood, latent = problem.coarse(), problem.coarse(nodes_only=True)
        most_steps = problem.step_limit(self.max_steps, _USUAL_STEPS)

        def step(state: _State) -> _State:
            extrapolates = (state.steps % 3 == 2) & self.accelerate
            far, length = _extrapolated(state, scales.unit)
            base = xp.where(extrapolates, far, state.z)
            z = m_step(problem, e_step(latent, base), base, likelihood).best
            at = likelihood(z)
            kept = ~extrapolates | (at.value >= state.at.value)
            z, at = choose(kept, (z, at), (state.z, state.at))
            grown = xp.where(length == state.longest, _GROWTH * state.longest, state.longest)
            longest = xp.where(extrapolates, xp.where(kept, grown, 1 + length / _GROWTH), state.longest)
            history = with_entry(state.history, state.steps + 1, at.value)
            return _State(z, at, state.z, state.previous, longest, history, state.steps + 1)

        def unfinished(state: _State) -> Flag:
            # On a ridge that defeats Newton's method too, EM would crawl through all its steps for nothing.
            gain = state.at.value - xp.take(state.history, xp.maximum(state.steps - _PATIENCE, 0), 0)
            crawling = ~newton.ok & (state.steps >= _PATIENCE) & (gain < _CRAWL_PER_ROW * problem.size)
            running = may_succeed(newton) & (state.steps < most_steps) & xp.isfinite(state.at.value)
            return running & ~crawling & ~has_converged(state.z, state.at, scales)

        z, at = problem.given_start, likelihood(problem.given_start)
        history = with_entry(xp.full(self.max_steps + 1, np.nan), 0, at.value)
        last = while_loop(unfinished, step, _State(z, at, z, z, xp.full((), _GROWTH), history, code(0)))
        found = conclude(last.z, last.at, last.steps, problem.fine(), scales, newton)
        return at_maximum(problem.model, found, found.value, history=last.history)
