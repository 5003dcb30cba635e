"""What is checked once for a whole study, since a sweep cannot afford it for each sample."""

import warnings
from collections.abc import Sequence
from typing import cast

import jax
import numpy as np

from ..backend.arrays import Vector
from ..backend.mode import with_numpy
from ..common.errors import DataError, FitError, FitWarning
from ..estimators.bayes.base import Bayes
from ..families import Family
from ..fitting.checks import family_check
from ..fitting.solved_problem import SolvedProblem
from ..inference.problem import Inputs, Problem
from ..inference.solution import Solution
from ..inference.targets import MaximumValue
from ..models.model import Model
from ..objectives.likelihood.total_mass import has_smooth_leaves
from .design.cells import Study
from .design.units import family_of, typical
from .execution.job import Job

_MOST_TRUTHS = 16


def _has_rough_density(truth: Family, fixed: Sequence[str]) -> bool:
    """Return whether a user's density needs panels at this true value. It raises or warns if that is no density."""
    if truth._structure().is_built_in:
        return False
    model = Model.of(type(truth), {name: truth.params[name] for name in fixed if name in truth.params})
    with with_numpy():
        z = model.z(jax.tree.map(np.asarray, [truth.params[name] for name in model.free]))
        for message in family_check.check(model, z, 0 * z + 1):
            warnings.warn(message, FitWarning, stacklevel=2)
        return not has_smooth_leaves(model, z)


def rough_families(study: Study) -> set[type[Family]]:
    """Return the families that need panels, judged at some of their true values."""
    cells = {(family_of(cell.truth), repr(cell.truth)): cell for cell in study.cells}
    truths = [typical(cell.truth, cell.units) for cell in cells.values()]
    some = [
        *truths[:: -(-len(truths) // _MOST_TRUTHS)],
        *{type(truth): truth for truth in truths[_MOST_TRUTHS:]}.values(),
    ]
    return {type(truth) for truth in some if _has_rough_density(truth, study.fixed)}


def require_samples(job: Job) -> None:
    # A table of quantiles may fail in its far tails, which a sample all but never reaches.
    if any(np.isnan(part).mean() > 0.5 for part in jax.tree.leaves(job.generator.source)):
        raise DataError(
            f"{job.generator.truth!r} cannot be sampled from its density alone. That takes one smooth peak, and a "
            "total of 1 within the range of floating point. Give the family's log_upper_tail or inverse"
        )


def _near(job: Job, inputs: Inputs) -> Vector:
    """Return the true parameters, or for another family its starting values."""
    if job.generator.fitted is None:
        return cast(Vector, np.array([job.generator.truth.params[name] for name in inputs.model.free]))
    with with_numpy():
        return inputs.model.theta(Problem.of(inputs, job.analysis.attempt.resolution).start)


def check_fitted_family(job: Job) -> None:
    """Raise or warn if a user's family that is fitted to another truth is no distribution."""
    model = job.arguments.model
    if job.generator.fitted is not None and not model.family._structure().is_built_in:
        sample = jax.tree.map(lambda column: column.astype(float), job.generator.one(0))
        with with_numpy():
            scales = Problem.of(Inputs(model, sample, job.arguments.prior, {}), job.analysis.attempt.resolution).scales
            for message in family_check.check(model, scales.origin, scales.unit):
                warnings.warn(message, FitWarning, stacklevel=2)


def warn_of_missing_means(study: Study, jobs: Sequence[Job]) -> None:
    """Warn of posterior means that do not exist, judged for each family and prior on the first of the
    smallest samples.
    """
    methods = {
        method.estimator.loss: method.estimator for method in study.methods if isinstance(method.estimator, Bayes)
    }
    smallest: dict[tuple[type[Family], str], Job] = {}
    for cell, job in sorted(zip(study.cells, jobs, strict=True), key=lambda pair: -pair[0].n):
        smallest[cell.fitted or family_of(cell.truth), cell.prior_label] = job
    for job in smallest.values():
        (_, model, prior, targets), generator = job.arguments, job.generator
        where = f"at n = {generator.n} under {generator.truth!r}"
        for method in methods.values():
            sample = jax.tree.map(lambda column: column.astype(float), generator.one(0))
            theta = _near(job, Inputs(model, sample, prior, {}))
            solved = SolvedProblem(
                method, job.analysis.attempt.resolution, Inputs(model, sample, prior, {}), Solution.near(theta)
            )
            try:
                solved.require_proper(where)
                reasons = [
                    f"{where}, {missing[1]}"
                    for missing in map(solved.missing, (t for t in targets if not isinstance(t, MaximumValue)))
                    if missing
                ]
            except FitError as error:
                reasons = [str(error)]
            for reason in reasons:
                warnings.warn(f"{reason}. The study's figures for it estimate nothing", FitWarning, stacklevel=3)
