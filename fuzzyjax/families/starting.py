"""Starting values for a family that gives none."""

import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Scalar
from .hooks import Hooks

F = TypeVar("F", bound=Hooks)
# Stand-ins for the sample: the mean, 1.5 standard deviations to each side, and with little weight the extremes.
_OFFSETS = -1.5, 0.0, 1.5
_WEIGHTS = 0.22, 0.55, 0.22, 0.005, 0.005


class Moments(NamedTuple):
    """A summary of the observations on the real line: of log x for a family on (0, inf), of x for one on all reals."""

    mean: Scalar
    sd: Scalar
    least: Scalar
    most: Scalar


def search_start(family: type[F], moments: Moments) -> F:
    """Return the best of a few guesses at each parameter (1, the data's scale, its inverse, ...) on five stand-in
    points.
    """
    domain = family.domain()
    mean, sd = moments.mean, moments.sd
    size = jnp.log(sd) if domain.is_real else mean
    zero = jnp.zeros_like(mean)
    guesses = []
    # A parameter that moves an end of the support also tries the places just beyond the data, and their distance.
    ends = domain.from_real(jnp.stack([moments.least - sd / 10, moments.most + sd / 10]))
    beyond = jnp.append(ends, ends[1] - ends[0])
    for name, bounds in family.parameters().items():
        one_sided = [zero] if bounds.is_finite else [zero, size, -size, -jnp.log(sd)]
        options = [zero, mean] if bounds.is_real else one_sided
        guesses.append(bounds.from_real(jnp.stack(options)))
        if name in family._structure().edges:
            guesses[-1] = jnp.append(jnp.where(bounds.contains(beyond), beyond, bounds.inside), guesses[-1])
    choices = np.array(list(itertools.product(*[range(len(guess)) for guess in guesses])))
    columns = [guess[choice] for guess, choice in zip(guesses, choices.T, strict=True)]
    inner = jnp.clip(mean + sd * np.array(_OFFSETS), moments.least, moments.most)
    points = domain.from_real(jnp.concatenate([inner, jnp.stack([moments.least, moments.most])]))
    make: Callable[..., F] = family
    score = (np.array(_WEIGHTS)[:, None] * make(*columns).log_density(points[:, None])).sum(0)
    best = jnp.argmax(jnp.where(jnp.isfinite(score), score, -jnp.inf))
    return make(*[column[best] for column in columns])
