"""Choosing the Gauss rule that a sweep tries first. Samples that fail its check still get a finer one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ...backend import programs
from ...backend.mode import with_numpy
from ...common.errors import Status
from ...data.observations import FuzzyData
from ...families import Family
from ...inference import starting
from ...inference.problem import Inputs, Problem
from ...models.priors import Prior
from ...objectives.likelihood.refinement import Method, Resolution, Rule, first_resolution, method_for
from ...observe import Scheme
from ..design.units import family_of
from .samples import Sampler
from .sweep import Sample

_LOPSIDED, _NEAR_THE_END = 3, 11  # the ratio of a piece's ends, from which it gets this many nodes
_RULES = 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 40, 48, 64
_SAMPLES, _MOST_FAILURES = 20, 1  # a failure costs about three fits, so one in twenty is worth less than a node
_MOST_ROWS, _MOST_CELLS, _MOST_STEPS = 2000, 4, 20  # which keep a pilot under a second

_chosen: dict[Any, int | None] = {}


def guess(scheme: Scheme, failures: FuzzyData, family: type[Family]) -> int:
    """The scheme's own choice of nodes, unless some piece of a first sample comes near the start of the support."""
    nodes, start = scheme.first_nodes(), family.domain().low
    if method_for(failures.parts, Rule(nodes, 0), family) is not Method.GAUSS or not np.isfinite(start):
        return nodes
    (low, _), (_, c) = failures.support, failures.core
    return _NEAR_THE_END if (c - start > _LOPSIDED * (low - start)).any() else nodes


def _is_enough(sampler: Sampler, sample: Sample, nodes: int) -> bool:
    model = sampler.posed[0]
    problem = Problem.of(Inputs(model, sample, Prior({}, ()), {}), Resolution.of(nodes), checked=True)
    truth = starting.in_range(model, {name: sampler.truth.params[name] for name in model.free})
    found = problem.climb(problem.coarse(), problem.fine(), truth, _MOST_STEPS)
    return found.status not in (Status.INACCURATE, Status.NOT_FINITE)


def _fewest_nodes(sampler: Sampler) -> int | None:
    """The samples take turns, and the rule grows whenever too many of them have failed it."""
    drawn, rung, failed = sampler.draw(np.arange(_SAMPLES)), 0, []
    with with_numpy():
        for i in range(_SAMPLES):
            sample = jax.tree.map(lambda column, i=i: column[i], drawn)
            failed += [] if _is_enough(sampler, sample, _RULES[rung]) else [sample]
            while len(failed) > _MOST_FAILURES:
                if (rung := rung + 1) == len(_RULES):
                    return None
                failed = [sample for sample in failed if not _is_enough(sampler, sample, _RULES[rung])]
    return _RULES[rung]


def tried(samplers: Sequence[Sampler], example: Sample, guessed: Resolution) -> Resolution:
    """The smallest rule that nearly all of some trial samples pass, in the median one of some cells of one kind."""
    first, family, parts = samplers[0], family_of(samplers[0].truth), [group.parts for group in example]
    rule = Rule(_RULES[-1], 0)
    by_gauss = any(method_for(own, rule, family) in (Method.GAUSS, Method.TRIANGLE) for own in parts)
    if not by_gauss or not first.double or first.rows > _MOST_ROWS or first.scheme.name == "custom":
        return guessed
    needs = []
    for sampler in samplers[:: -(-len(samplers) // _MOST_CELLS)]:
        edits = programs.edits([type(sampler.scheme), *(leaf.family for leaf in family._leaves())])
        key = family, repr((sampler.truth, sampler.units)), sampler.scheme, sampler.n, sampler.fixed, edits
        if key not in _chosen:
            _chosen[key] = _fewest_nodes(dataclasses.replace(sampler, study_seed=0))
        needs.append(_chosen[key] or np.inf)
    nodes = sorted(needs)[len(needs) // 2]
    return guessed if nodes == np.inf else first_resolution(int(nodes), parts, family)
