"""Choosing the Gauss rule that a sweep tries first. Samples that fail its check still get a finer one."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np

from ...backend.executor import executor
from ...backend.mode import with_numpy
from ...common.errors import Status
from ...data.observations import FuzzyData
from ...families import Family
from ...inference import starting
from ...inference.problem import Inputs, Problem
from ...models.priors import Prior
from ...objectives.likelihood.refinement import Integration, Resolution, Rule, first_resolution, method_for
from ...observe import Scheme
from ..design.units import family_of
from .samples import SampleGenerator
from .sweep import Sample

_LOPSIDED, _NEAR_THE_END = 3, 11  # the ratio of a piece's ends, from which it gets this many nodes
_RULES = 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 40, 48, 64
_SAMPLES, _MOST_FAILURES = 20, 1  # a failure costs about three fits, so one in twenty is worth less than a node
_MOST_ROWS, _MOST_CELLS, _MOST_STEPS = 2000, 4, 20  # which keep a pilot under a second


def guess(scheme: Scheme, failures: FuzzyData, family: type[Family]) -> int:
    """Return the scheme's own choice of nodes, unless some piece of a first sample comes near the
    start of the support.
    """
    nodes, start = scheme.first_nodes(), family.domain().low
    if method_for(failures.parts, Rule(nodes, 0), family) is not Integration.GAUSS or not np.isfinite(start):
        return nodes
    (low, _), (_, c) = failures.support, failures.core
    return _NEAR_THE_END if (c - start > _LOPSIDED * (low - start)).any() else nodes


def _is_enough(generator: SampleGenerator, sample: Sample, nodes: int) -> bool:
    model = generator.model_and_population[0]
    problem = Problem.of(Inputs(model, sample, Prior({}, ()), {}), Resolution.of(nodes), checked=True)
    truth = problem.start if generator.fitted else starting.in_range(model, generator.truth.params)
    found = problem.maximize_checked(problem.coarse(), problem.fine(), truth, _MOST_STEPS)
    return found.status not in (Status.INACCURATE, Status.NOT_FINITE)


def _fewest_nodes(generator: SampleGenerator) -> int | None:
    """Return the fewest Gauss nodes that nearly all trial samples pass.

    The samples take turns, and the rule grows whenever too many of them have failed it.
    """
    drawn, rung, failed = generator.draw(np.arange(_SAMPLES)), 0, []
    with with_numpy():
        for i in range(_SAMPLES):
            sample = jax.tree.map(lambda column, i=i: column[i], drawn)
            failed += [] if _is_enough(generator, sample, _RULES[rung]) else [sample]
            while len(failed) > _MOST_FAILURES:
                if (rung := rung + 1) == len(_RULES):
                    return None
                failed = [sample for sample in failed if not _is_enough(generator, sample, _RULES[rung])]
    return _RULES[rung]


def tried(generators: Sequence[SampleGenerator], example: Sample, guessed: Resolution) -> Resolution:
    """Return the smallest rule that nearly all of some trial samples pass, in the median one of some
    cells of one kind.
    """
    first, family, parts = (
        generators[0],
        generators[0].fitted or family_of(generators[0].truth),
        [group.parts for group in example],
    )
    rule = Rule(_RULES[-1], 0)
    by_gauss = any(method_for(own, rule, family) in (Integration.GAUSS, Integration.TRIANGLE) for own in parts)
    if not by_gauss or not first.double or first.rows > _MOST_ROWS or first.scheme.name == "custom":
        return guessed
    needs = []
    for generator in generators[:: -(-len(generators) // _MOST_CELLS)]:
        key = family, repr((generator.truth, generator.units)), generator.scheme, generator.n, generator.fixed
        trial = functools.partial(_fewest_nodes, dataclasses.replace(generator, study_seed=0))
        code = [type(generator.scheme), *(leaf.family for leaf in family._structure().leaves)]
        needs.append(executor().memo(key, trial, code) or np.inf)
    nodes = sorted(needs)[len(needs) // 2]
    return guessed if nodes == np.inf else first_resolution(int(nodes), parts, family)
