"""A fit with standard errors that hold under a wrong model, or for rows that are dependent within clusters."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...backend.arrays import floats
from ...common.errors import DataError, FitError, Status, unknown
from ...common.gate import Analysis, features
from ...data.covariates import table_of
from ...data.observations import FuzzyData
from ...estimators.base import Estimator, Traits
from ...inference.problem import Problem
from ...inference.sandwich import sandwich
from ...inference.solution import Solution, at_maximum
from ...numerics.linalg import factor
from ..inputs import Options, prepare
from ..solved_problem import SolvedProblem

_CLUSTER = "cluster"  # a column that follows each row into its group
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Robust(Estimator):
    """Stands for a method whose estimate has been given a sandwich covariance."""

    name = "robust"
    of: Estimator
    cluster: str | None

    def traits(self) -> Traits:
        brings = self.of.traits().brings | features("ROBUST CLUSTERS" if self.cluster else "ROBUST")
        return Traits(self.of.traits().allows & Analysis.ROBUST_ERRORS.allows, brings=brings)

    def label(self) -> str:
        return f"{self.of.label()} with robust errors" + (f" by {self.cluster}" if self.cluster else "")


def _clusters(data: FuzzyData, cluster: str) -> np.ndarray:
    if cluster not in (table := table_of(data)):
        raise unknown("covariate for the clusters", cluster, table)
    if np.isnan(values := table[cluster].values).any():
        raise DataError(f"row {np.isnan(values).argmax() + 1} has no value of {cluster}")
    return np.unique(values, return_inverse=True)[1].astype(float)


def robust(solved: SolvedProblem, data: FuzzyData, cluster: str | None) -> SolvedProblem:
    method, model = solved.estimator.of if isinstance(solved.estimator, Robust) else solved.estimator, solved.model
    solved.require(Analysis.ROBUST_ERRORS)
    if solved.withheld:
        raise DataError(f"robust errors need an estimate, and {next(iter(solved.withheld))} has none")
    rows = data.with_columns(**{_CLUSTER: _clusters(data, cluster)}) if cluster else data
    options = Options(solved.inputs.prior.as_given(), None, model.fixed, solved.formulas, solved.before_format_3)
    again = dataclasses.replace(solved, inputs=prepare(model.family, rows, method, options))

    def with_sandwich(problem: Problem) -> tuple[Solution, int]:
        z, weights = model.z(solved.solution.theta), np.concatenate([group.weights for group in problem.groups])
        scores, information = method.scores(problem, z)
        if not (information := factor(information)).least > 0:
            raise FitError(Status.SINGULAR, "robust errors")
        if cluster:
            places = np.concatenate([group.columns[_CLUSTER] for group in problem.groups]).astype(int)
            scores = scores - (scores @ weights)[:, None] / weights.sum()
            scores, weights = (
                np.stack([np.bincount(places, row * weights) for row in scores]),
                np.bincount(places, weights) > 0,
            )
        covariance = sandwich(information.inverse(), floats(scores), floats(weights))
        mode = solved.solution.mode._replace(z=z, covariance=covariance)
        return at_maximum(model, mode, solved.solution.loglik)._replace(status=solved.solution.status), weights.sum()

    solution, units = again.compute(with_sandwich, "robust errors", needs_cdf=False)
    if units <= len(model):
        raise DataError(
            f"{units:g} {'clusters' if cluster else 'units'} cannot give robust errors of {len(model)} parameters"
        )
    few = [f"robust errors from only {units:g} clusters tend to be too small"] * bool(cluster and units < _FEW_CLUSTERS)
    return dataclasses.replace(
        solved, estimator=Robust(method, cluster), solution=solution, messages=(*solved.messages, *few)
    )
