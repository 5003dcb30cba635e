"""A cell's samples as NumPy arrays, and the padding that lets cells share a program."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from ...backend import devices, programs
from ...backend.executor import executor
from ...backend.user_code import is_users
from ...data.pooling import by_name
from ...families import Family
from ...families.logarithms import OF_LOG
from ...models.model import Model
from ...models.population import Population
from ...objectives.likelihood.grouping import padded
from ...observe import Exact, Scheme
from ..design.cells import sample_words
from ..design.units import Truth, Units, build_model, family_of
from . import sweep
from .sweep import Sample, Sampling, Source

_DRAWN_ROWS = 2**14  # in one call of the program that draws
_MANY_TABLES = 8  # of quantiles, from which their program repays the optimiser

Indices = Int[np.ndarray, " replication"]


@functools.lru_cache(maxsize=256)
def _prepared(scheme: Scheme, family: type[Family], values: tuple[float, ...], double: bool, edits: int) -> Any:
    """Return what a scheme draws from. Cells with one truth share it, since a table of quantiles may take a second."""
    optimise = not family.defines("inverse") and executor().is_frequent((_prepared, family), _MANY_TABLES)
    with jax.enable_x64(double):
        return programs.run(sweep.prepare, (scheme,), family(*values), optimise=optimise)


@dataclasses.dataclass(frozen=True)
class SampleGenerator:
    """Draws any replication of one cell. It holds no arrays until it is used, so it is cheap to send to a worker."""

    truth: Truth
    n: int
    scheme: Scheme
    study_seed: int
    double: bool
    uncut: bool = False
    units: Units | None = None
    fixed: tuple[str, ...] = ()
    fitted: type[Family] | None = None  # if it is not the truth's family
    in_logs: bool = False  # whether the samples are the logarithms of the same lifetimes

    def has_logs(self) -> bool:
        """Return whether `in_logs` can be set."""
        return (
            self.scheme == Exact()
            and self.units is None
            and type(self.truth) in OF_LOG
            and not (self.in_logs or self.fitted)
        )

    @property
    def _drawn(self) -> Truth:
        return OF_LOG[type(self.truth)](**self.truth.params) if self.in_logs else self.truth

    @functools.cached_property
    def model_and_population(self) -> tuple[Model, Population | None]:
        return build_model(self._drawn, self.units, self.n, self.fixed, self.fitted)

    @property
    def rows(self) -> int:
        """About how many a sample has."""
        return self.scheme.rows(self.n) if self.units is None else self.n * (1 if self.scheme.censoring is None else 2)

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.scheme, None if self.scheme.counts_only() and self.units is None else self.n, self.uncut)

    @functools.cached_property
    def seed(self) -> Any:
        return sample_words(self.study_seed, self.truth, self.n)

    @functools.cached_property
    def source(self) -> Source:
        if self.units is not None:
            return Source(self.model_and_population[1], self.n)
        # Most schemes need only the quantile function, whose table may be costly to compile, so they share that.
        scheme = Exact(sampling=self.scheme.sampling) if type(self.scheme).prepare is Scheme.prepare else self.scheme
        family, values = family_of(self._drawn), tuple(self.truth.params.values())
        executor().notice_edits(filter(is_users, [type(scheme), *(leaf.family for leaf in family._structure().leaves)]))
        return Source(_prepared(scheme, family, values, self.double, executor().edits), self.n)

    def draw(self, indices: Indices, optimise: bool = False) -> Sample:
        """Return the samples of these replications, along a first axis."""
        size, parts = max(1, _DRAWN_ROWS // self.rows), []
        host = devices.available("cpu")[0]
        with jax.enable_x64(self.double):
            for start in range(0, len(indices), size):
                some = np.resize(indices[start : start + size], size).astype(np.uint32)
                arguments = self.source, self.seed, some
                parts.append(programs.run(sweep.draw, (self.sampling,), *arguments, optimise=optimise, device=host))
        return jax.tree.map(lambda *columns: np.concatenate(columns)[: len(indices)], *parts)

    def one(self, index: int) -> Sample:
        return jax.tree.map(lambda column: column[0], self.draw(np.array([index])))

    def replay(self, index: int) -> Any:
        """Return one replication's sample in float64, without the rows that have no weight."""
        model = self.model_and_population[0]
        data = model.for_user(model.joined(jax.tree.map(lambda column: column.astype(float), self.one(index))))
        data, samples = data[data.weights > 0], model.family._structure().samples
        return by_name(data, samples) if samples else data


def kinds(sample: Sample) -> list[tuple[frozenset[str], frozenset[str]]]:
    """Return what a program must know of each group, apart from its size."""
    return [(group.parts, frozenset(group.columns) - {"weights"}) for group in sample]


def fit_into(template: Sample, samples: Sample) -> Sample:
    """Return samples with the groups and sizes of `template`. The rows that this adds have weight 0."""
    count = len(samples[0])
    own = [padded(group, len(room)) for group, room in zip(samples, template, strict=False)]
    empty = [room.with_columns(weights=0 * room.weights) for room in template[len(samples) :]]
    return *own, *jax.tree.map(lambda column: np.broadcast_to(column, (count, len(column))), empty)
