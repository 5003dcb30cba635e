"""Periodic inspection."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values
from ..common.errors import require_number
from ..data.observations import FuzzyData
from ..data.rows import FLAT, TAILS
from ..families import Family
from ..objectives.likelihood.refinement import BY_NODES
from .base import Scheme
from .censoring import Lifetimes


@dataclass(frozen=True)
class Interval(Scheme):
    """Interval censoring: a failure is known to lie between two successive multiples of `width`."""

    name = "interval"
    is_cut = True
    width: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("width", self.width, above=0)

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        count = jnp.ceil(x / self.width)
        left, right = (count - 1) * self.width, count * self.width
        return FuzzyData({"a": left, "b": left, "c": right, "d": right}, FLAT)

    def observed(self, key: PRNGKeyArray, sample: Lifetimes, family: type[Family]) -> tuple[FuzzyData, ...]:
        failures, *survivors = super().observed(key, sample, family)
        if family._structure().is_regular and (family._structure().costly_tails or not family.has_tails()):
            failures = FuzzyData(failures.columns, failures.parts - TAILS | {BY_NODES})
        return failures, *survivors
