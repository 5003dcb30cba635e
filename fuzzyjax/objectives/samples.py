"""The objectives of several samples: each sample's own, in its own parameters, added up."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ..backend.arrays import Mask, Matrix, Scalar, Values, Vector, floats
from ..backend.loops import xp
from ..backend.partials import Derivatives
from ..data.observations import FuzzyData
from ..data.pooling import marked, samples_in
from ..data.rows import SAMPLE
from ..models.model import Model
from ..models.samples import SampleModel, sample_models
from .likelihood.group import Group
from .likelihood.refinement import Rule
from .likelihood.row_by_row import SortedGroup


def _added(terms: Iterable[Sequence[Values]]) -> list[Values]:
    return [functools.reduce(xp.add, parts) for parts in zip(*terms, strict=True)]


class Summed(NamedTuple):
    """A sum of functions such as `Likelihood`, one for each sample."""

    terms: Sequence[tuple[SampleModel, Any]]

    def __call__(self, z: Vector) -> Derivatives:
        return Derivatives(*_added(sample.each_lifted(term(sample.z(z))) for sample, term in self.terms))

    def value(self, z: Vector) -> Scalar:
        return functools.reduce(xp.add, [term.value(sample.z(z)) for sample, term in self.terms])

    def third_derivative_contraction(self, z: Vector, covariance: Matrix) -> Vector:
        own = ((s, term.third_derivative_contraction(s.z(z), s.lowered(covariance))) for s, term in self.terms)
        return functools.reduce(xp.add, [sample.lifted(vector, 1) for sample, vector in own])


@dataclass(frozen=True)
class GroupOfSamples:
    """A `Group` under a model of several samples. Its rows are mostly of one, and else each takes its own sample's."""

    data: FuzzyData
    members: tuple[
        tuple[SampleModel, Group | SortedGroup, Mask | None], ...
    ]  # each with its rows, unless it has them all

    @classmethod
    def of(cls, model: Model, data: FuzzyData, rule: Rule, nodes_only: bool = False) -> Self:
        samples, present, rows = sample_models(model), samples_in(data), marked(data, None)
        masks = [None if len(present) == 1 else data.columns[f"{SAMPLE}{k}"] > 0 for k in present]
        groups = [SortedGroup.of(samples[k].model, rows, rule, nodes_only) for k in present]
        return cls(data, tuple(zip([samples[k] for k in present], groups, masks, strict=True)))

    def total(self, z: Vector, order: int, weights: Values | None, complete: bool = False) -> list[Values]:
        def own(mask: Mask | None) -> Values | None:
            return weights if mask is None else floats(mask) * (1 if weights is None else weights)

        return _added(s.each_lifted(group.total(s.z(z), order, own(mask), complete)) for s, group, mask in self.members)

    def by_row(self, z: Vector, order: int) -> list[Values]:
        return _added(
            [_only(mask, tensor) for tensor in sample.each_lifted(group.by_row(sample.z(z), order))]
            for sample, group, mask in self.members
        )

    def conditional(self, z: Vector) -> tuple[Values, Values]:
        found = [(*group.conditional(sample.z(z)), mask) for sample, group, mask in self.members]
        return xp.concatenate([x for x, *_ in found]), xp.concatenate([_only(mask, p) for _, p, mask in found])


def _only(mask: Mask | None, values: Values) -> Values:
    return values if mask is None else xp.where(mask, values, 0)
