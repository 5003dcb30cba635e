"""Withholding the Bayes estimates that do not exist."""

import math

import numpy as np

from ...backend.arrays import Mask, Vector
from ...backend.loops import xp
from ...common.errors import FitError, Status
from ...inference.losses import CustomLoss, GeneralEntropy, Linex, Loss, SquaredError
from ...inference.objective import LogPosterior
from ...inference.problem import Problem
from ...inference.targets import Parameter, Target
from ...models.model import Model
from ...models.priors import Prior
from ...numerics.status import Code, code, require
from . import tails


def surely_exists(model: Model, prior: Prior, target: Target, loss: Loss) -> bool:
    """Return whether the mean is finite under any proper posterior, or under these priors for any
    bounded likelihood.
    """
    if isinstance(loss, CustomLoss):  # of which nothing is known, so that only the method's own check holds
        return True
    bounds, free = target.bounds(model.family), model.within(dict(prior.ranges)).free
    if isinstance(target, Parameter) and target.name in free:
        bounds = free[target.name]
        if isinstance(loss, SquaredError) and prior.has_light_tails(target.name):
            return True
    if isinstance(loss, GeneralEntropy):
        return bounds.high < math.inf if loss.q < 0 else bounds.low > 0
    if isinstance(loss, Linex):
        return bounds.low > -math.inf if loss.a > 0 else bounds.high < math.inf
    return bounds.is_finite


def _doubtful(model: Model, prior: Prior, loss: Loss) -> list[Target]:
    return [Parameter(name) for name in model.free if not surely_exists(model, prior, Parameter(name), loss)]


def is_in_doubt(model: Model, prior: Prior, loss: Loss) -> bool:
    """Return whether some data could leave the posterior improper, or a parameter without an estimate."""
    return not prior.is_proper(model.free) or bool(_doubtful(model, prior, loss))


def _direction(problem: Problem, ridge: int) -> str:
    (name, bounds), up = problem.model.ranges[ridge % len(problem.model)], ridge < len(problem.model)
    return f"as {name} goes to {bounds.high if up else bounds.low:g}"


def require_proper(problem: Problem, found: tails.Tails, subject: str) -> None:
    if found.level().any() and (level := tails.trusted(problem, found, found.level()).level()).any():
        where = _direction(problem, int(np.argmax(level)))
        raise FitError(Status.IMPROPER_POSTERIOR, f"{subject}, {where}")


def has_variance(problem: Problem, found: tails.Tails, target: Target) -> bool:
    ridges, _ = tails.diverging(problem, found, target, SquaredError(), power=2)
    return not (
        ridges.any()
        and tails.diverging(problem, tails.trusted(problem, found, ridges), target, SquaredError(), 2)[0].any()
    )


def status_of_means(problem: Problem, posterior: LogPosterior, loss: Loss, z: Vector) -> Code:
    """Return whether the posterior is proper and every parameter has its estimate, for a caller that cannot raise."""
    model, status, doubtful = problem.model, code(Status.CONVERGED), _doubtful(problem.model, problem.prior, loss)

    def faults(found: tails.Tails) -> Mask:
        return xp.stack([found.level(), *(tails.diverging(problem, found, target, loss)[0] for target in doubtful)])

    found = tails.follow(posterior, problem, z)
    is_level, *diverge = faults(tails.trusted(problem, found, faults(found).any(0)))
    status = require(status, ~is_level.any() | problem.prior.is_proper(model.free), Status.IMPROPER_POSTERIOR)
    return require(status, ~xp.array(diverge, bool).any(), Status.POSTERIOR_INACCURATE)


def missing(problem: Problem, found: tails.Tails, target: Target, loss: Loss) -> tuple[float, str] | None:
    """Return what to show in place of an estimate that does not exist, and why."""
    ridges, signs = tails.diverging(problem, found, target, loss)
    if ridges.any():
        ridges, signs = tails.diverging(problem, tails.trusted(problem, found, ridges), target, loss)
    if not ridges.any():
        return None
    directions = set(signs[ridges].tolist())
    # Where the formula tends to a finite end of the range, or may be ∞ - ∞, that is no estimate either.
    bounds = target.bounds(problem.model.family)
    end = math.nan if bounds.is_real and isinstance(loss, SquaredError) else bounds[int(max(directions) > 0)]
    what = "posterior mean" if isinstance(loss, SquaredError) else f"Bayes estimate under {loss}"
    reason = (
        f"{target.label()} has no {what}: the integral diverges {_direction(problem, int(np.argmax(ridges)))}. "
        "Give proper priors with lighter tails, or use the credible interval of 'quadrature' or a sampler"
    )
    return end if len(directions) == 1 and math.isinf(end) else math.nan, reason
