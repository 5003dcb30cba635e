"""A cell's samples as NumPy arrays."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from ...backend import programs
from ...backend.executor import executor
from ...backend.loops import side_by_side
from ...backend.mode import with_numpy
from ...backend.user_code import is_users
from ...data.pooling import by_name
from ...families import Family
from ...families.logarithms import OF_LOG
from ...models.model import Model
from ...models.population import Population
from ...observe import Exact, Scheme
from ..design.cells import sample_words
from ..design.units import Truth, Units, build_model, family_of
from . import sweep
from .sweep import Sample, Sampling, Source

_DRAWN_ROWS = 2**18  # at a time

Indices = Int[np.ndarray, " replication"]


@functools.lru_cache(maxsize=256)
def _prepared(scheme: Scheme, family: type[Family], values: tuple[float, ...], double: bool, edits: int) -> Any:
    """Return what a scheme draws from. Cells with one truth share it, since it may be a table of quantiles."""
    with jax.enable_x64(double):
        return programs.run(sweep.prepare, (scheme,), family(*values))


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

    def sample(self, index: Any) -> Sample:
        """Return the sample of a replication, or of a batch of them. It is drawn in the study's precision."""
        with jax.enable_x64(self.double):
            return programs.run(sweep.draw, (self.sampling,), self.source, self.seed, index.astype(np.uint32))

    def draw(self, indices: Indices) -> Sample:
        """Return the samples of these replications, along a first axis."""
        with with_numpy():
            return side_by_side(self.sample, indices, _DRAWN_ROWS // self.rows)

    def one(self, index: int) -> Sample:
        return self.sample(np.array(index))

    def replay(self, index: int) -> Any:
        """Return one replication's sample in float64, without the rows that have no weight."""
        model = self.model_and_population[0]
        data = model.for_user(model.joined(jax.tree.map(lambda column: column.astype(float), self.one(index))))
        data, samples = data[data.weights > 0], model.family._structure().samples
        return by_name(data, samples) if samples else data
