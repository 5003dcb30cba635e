"""Choosing the Gauss rule that a sweep tries first. Samples that fail its check still get a finer one."""

import dataclasses
import functools
import itertools
import operator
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
from ...objectives.likelihood.refinement import Integration, Resolution, Rule, method_for
from ...objectives.likelihood.row_by_row import can_be_sorted
from ...observe import Scheme
from ..design.units import family_of
from .samples import SampleGenerator
from .sweep import Sample

_LOPSIDED, _NEAR_THE_END = 3, 11  # the ratio of a piece's ends, from which it gets this many nodes
_RULES = 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 40, 48, 64
_SAMPLES, _MOST_FAILURES = 20, 1  # a failure costs about three fits, so one in twenty is worth less than a node
_HARD_SHARES = 1 / 6, 1 / 3, 1 / 2, 2 / 3
_WORTH_SORTING = 0.8  # of the nodes that one rule for all rows takes
_SAMPLES_FOR_SORTING = 40  # more, since some of so many choices would pass by luck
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


class _Trial:
    """One sample, and the maximum that the last rule found for it."""

    def __init__(self, generator: SampleGenerator, sample: Sample) -> None:
        model = generator.model_and_population[0]
        self.problem = Problem.of(Inputs(model, sample, Prior({}, ()), {}), Resolution.of(_RULES[0]), checked=True)
        self.start = self.problem.start if generator.fitted else starting.in_range(model, generator.truth.params)

    def passes(self, resolution: Resolution) -> bool:
        problem = dataclasses.replace(self.problem, resolution=resolution)
        found = problem.maximize_checked(problem.coarse(), problem.fine(), self.start, _MOST_STEPS)
        self.start = found.z if found.ok else self.start
        return found.status not in (Status.INACCURATE, Status.NOT_FINITE)


def _fewest_nodes(trials: Sequence[_Trial]) -> int | None:
    """Return the fewest Gauss nodes that nearly all trial samples pass.

    The samples take turns, and the rule grows whenever too many of them have failed it.
    """
    rung, failed = 0, []
    for trial in trials:
        failed += [] if trial.passes(Resolution.of(_RULES[rung])) else [trial]
        while len(failed) > _MOST_FAILURES:
            if (rung := rung + 1) == len(_RULES):
                return None
            failed = [trial for trial in failed if not trial.passes(Resolution.of(_RULES[rung]))]
    return _RULES[rung]


def _row_by_row(trials: Sequence[_Trial], plain: Resolution) -> Resolution:
    """Return the cheapest choice of a rule for each row that nearly all samples pass, if any repays the sorting."""
    family, groups = trials[0].problem.model.family, trials[0].problem.groups
    if not any(can_be_sorted(group, plain.coarse, family) for group in groups):
        return plain
    # A row that is cut has a rule for each flank on each side of each break point.
    cuts = sum(len(points.fixed) for points in family._structure().break_points)
    hard = plain.coarse.gauss * (2 * (cuts + 1) if cuts else 1)
    choices = sorted(
        (share * hard + (1 - share) * easy, easy, share) for easy in _RULES if easy < hard for share in _HARD_SHARES
    )
    choices = [(easy, share) for cost, easy, share in choices if cost <= _WORTH_SORTING * hard]
    passing = [trial for trial in trials if choices and trial.passes(plain)]
    for easy, share in choices:
        resolution = plain.row_by_row(easy, share)
        failures = (trial for trial in passing if not trial.passes(resolution))
        if len(failed := list(itertools.islice(failures, _MOST_FAILURES + 1))) <= _MOST_FAILURES:
            return resolution
        passing.sort(key=lambda trial: trial not in failed)  # these will most likely fail the next one too
    return plain


def _cheapest(generator: SampleGenerator) -> Resolution | None:
    drawn = generator.draw(np.arange(_SAMPLES_FOR_SORTING))
    with with_numpy():
        trials = [_Trial(generator, jax.tree.map(operator.itemgetter(i), drawn)) for i in range(_SAMPLES_FOR_SORTING)]
        nodes = _fewest_nodes(trials[:_SAMPLES])
        return None if nodes is None else _row_by_row(trials, Resolution.of(nodes))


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
        trial = functools.partial(_cheapest, dataclasses.replace(generator, study_seed=0))
        code = [type(generator.scheme), *(leaf.family for leaf in family._structure().leaves)]
        needs.append(executor().memo(key, trial, code))
    needs.sort(key=lambda found: np.inf if found is None else found.coarse.mean_nodes())
    return needs[len(needs) // 2] or guessed
