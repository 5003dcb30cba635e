"""The scheme of a study with several samples."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend.arrays import floats
from ..common.errors import DataError, require_count
from ..data.observations import FuzzyData
from ..data.pooling import marked
from ..families.base import Family
from ..models.population import Population
from ..numerics import random
from .base import MAX_ROWS, Scheme, removal_key
from .censoring import Test
from .rounded import Rounded

_SAMPLES = 2**31 + 2**16  # the first of the branches of a key that the samples take


@dataclass(frozen=True)
class BySample(Scheme):
    """Each sample has its size and its scheme. If they are `pooled`, one test under their common plan has all units."""

    name = "by-sample"
    names: tuple[str, ...]
    sizes: tuple[int, ...]
    schemes: tuple[Scheme, ...]
    pooled: bool = False

    @classmethod
    def of(cls, names: Sequence[str], sizes: Any, observe: Scheme | Mapping[str, Scheme]) -> "BySample":
        """Return the scheme from a size and a scheme for each sample, or one for all."""

        def each(what: str, given: Any) -> tuple[Any, ...]:
            if isinstance(given, Mapping) and set(given) != set(names):
                raise DataError(f"{what} needs an entry for each of the samples {', '.join(names)}, and no other")
            return tuple(given[name] if isinstance(given, Mapping) else given for name in names)

        counts = tuple(require_count("n", size, most=MAX_ROWS) for size in each("n", sizes))
        is_pooled = isinstance(observe, Scheme) and observe.censoring is not None
        return cls(tuple(names), counts, each("observe", observe), is_pooled)

    def in_words(self, signature: Callable[[Any], str]) -> str:
        if len(set(self.schemes)) == 1 and (self.pooled or self.schemes[0].censoring is None):
            return signature(self.schemes[0]) + ", pooled" * self.pooled
        return "; ".join(f"{name}: {signature(own)}" for name, own in zip(self.names, self.schemes, strict=True))

    def require_size(self, n: int) -> None:
        if self.pooled and (plan := self.schemes[0].censoring) is not None:
            return plan.require_sizes(self.sizes)
        for name, size, scheme in zip(self.names, self.sizes, self.schemes, strict=True):
            try:
                scheme.require_size(size)
            except DataError as error:
                raise DataError(f"the sample {name}: {error}") from None

    def reporting_as(self, other: Scheme) -> Scheme:
        reports = other.schemes if isinstance(other, BySample) else [other] * len(self.names)
        return dataclasses.replace(self, schemes=tuple(map(Scheme.reporting_as, self.schemes, reports)))

    def _completed(self, truth: Any) -> Any:
        rounding = {(own.units, own.shares) for own in self.schemes if isinstance(own, Rounded) and len(own.units) > 1}
        if len(rounding) > 1:
            raise DataError("samples that are rounded to several units must have the same units and shares")
        return Rounded(*rounding.pop())._completed(truth) if rounding else truth

    def first_nodes(self) -> int:
        nodes = [scheme.first_nodes() for scheme in self.schemes if scheme.name != "exact"] or [super().first_nodes()]
        return min(nodes) and max(nodes)

    def has_end(self) -> bool:
        return all(scheme.has_end() for scheme in self.schemes)

    def rows(self, n: int) -> int:
        return 2 * n if self.pooled else sum(map(lambda scheme, size: scheme.rows(size), self.schemes, self.sizes))

    def prepare(self, dist: Family) -> Any:
        members = [dist._under("sample", name) for name in self.names]
        if self.pooled:
            return [Population(member, {}, floats(0)) for member in members]
        return [scheme.source(member) for scheme, member in zip(self.schemes, members, strict=True)]

    source = prepare

    def sample_groups(self, key: PRNGKeyArray, source: Any, n: int) -> tuple[FuzzyData, ...]:
        keys = [random.branch(key, jnp.uint32(_SAMPLES + k)) for k in range(len(self.names))]
        parts: list[Any] = list(zip(self.schemes, keys, source, self.sizes, strict=True))
        if self.pooled and (plan := self.schemes[0].censoring) is not None:
            units = [scheme.draw_units(*rest) for scheme, *rest in parts]
            test = plan.follow_pooled(removal_key(key), jnp.concatenate([x for _, x in units]), self.sizes)
            tests = map(Test, *(jnp.split(column, np.cumsum(self.sizes)[:-1]) for column in test))
            samples = [
                scheme.of_test(key, *own, test)
                for (scheme, key, *_), own, test in zip(parts, units, tests, strict=True)
            ]
        else:
            samples = [scheme.sample_groups(*rest) for scheme, *rest in parts]
        return tuple(marked(group, k) for k, groups in enumerate(samples) for group in groups)
