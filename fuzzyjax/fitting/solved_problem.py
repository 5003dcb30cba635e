"""A problem with its solution, and what can be computed from the two."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from ..backend.executor import executor
from ..backend.mode import with_numpy
from ..common import progress
from ..common.errors import FitWarning, Status
from ..common.gate import Analysis, Feature, Features
from ..estimators import Estimator
from ..estimators.bayes.base import Bayes, WithPrior
from ..families.base import with_panels
from ..inference import starting
from ..inference.losses import SquaredError
from ..inference.objective import LogPosterior
from ..inference.problem import Inputs, Problem
from ..inference.solution import Inference, Solution
from ..inference.targets import Parameter, Target
from ..models.features import features_of
from ..models.model import Model
from ..numerics.status import has_estimate
from ..objectives.likelihood.refinement import Resolution, finer
from ..objectives.likelihood.total_mass import log_total_mass
from .attempts import Search
from .checks import existence, tails

T = TypeVar("T")

_NORMALISED = 1e-8  # how closely the rule for one smooth peak must find a total of 1, if it is to give the tails


@dataclasses.dataclass(frozen=True)
class SolvedProblem:
    """A single fit's inputs and solution, as NumPy values."""

    estimator: Estimator
    resolution: Resolution
    inputs: Inputs
    solution: Solution
    messages: tuple[str, ...] = ()
    withheld: Mapping[str, float] = dataclasses.field(default_factory=dict)  # inf or NaN, where there is no estimate
    search: Search = Search.IF_WEAK  # the policy of the fit
    seed: int = 0
    before_format_3: bool = False  # as in `Options`
    has_lost_its_scheme: bool = False  # whether it is a parametric bootstrap that was opened from a file

    @property
    def model(self) -> Model:
        return self.inputs.model

    @property
    def formulas(self) -> dict[str, str]:
        return {
            name: self.inputs.codings[name].formula
            for name in self.model.family.parameters()
            if name in self.inputs.codings
        }

    @property
    def edges(self) -> dict[str, float]:
        """The parameters whose estimate lies on an edge, with its kind. A posterior mean never does."""
        edge = None if self.estimator.traits().takes_means else self.solution.mode.edge
        return (
            {}
            if edge is None
            else {name: kind for name, kind in zip(self.model.free, edge.tolist(), strict=True) if kind}
        )

    @functools.cached_property
    def features(self) -> Features:
        """All that the data, the model and the fit bring to an analysis."""
        of_fit = self.estimator.traits().brings | ({Feature.ON_A_BOUNDARY} if self.edges else set())
        return features_of(self.model, self.inputs.groups) | of_fit

    def require(self, analysis: Analysis) -> None:
        """Refuse an analysis that does not allow for this fit."""
        analysis.require(self.features)

    @functools.cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.inputs, self.resolution, checked=True)

    @functools.cached_property
    def _with_tails(self) -> Problem:
        """The problem with a family whose CDF can be trusted at the estimate."""
        model = self.model
        leaves = [] if model.family.has_tails() else model.leaves(model.z(self.solution.theta))
        if not any(abs(log_total_mass(*leaf)) > _NORMALISED for leaf in leaves):
            return self._problem
        return dataclasses.replace(self._problem, model=dataclasses.replace(model, family=with_panels(model.family)))

    def compute(self, task: Callable[[Problem], T], label: str, needs_cdf: bool = True) -> T:
        """Return a function of the problem, computed with NumPy. `label` tells a waiting user what it is."""
        executor().new_call()
        with with_numpy(), progress.doing(label):
            return task(self._with_tails if needs_cdf else self._problem)

    def posterior(self) -> LogPosterior:
        """Return the posterior density of z, for a method that has a prior."""
        assert isinstance(self.estimator, WithPrior)
        return LogPosterior(self.estimator.data_term(), jacobian=True)

    @functools.cached_property
    def _tails(self) -> tails.Tails:
        problem = self.estimator.restrict_to_prior(self._problem).under_prior()
        z = starting.in_range(problem.model, dict(zip(self.model.free, self.solution.theta, strict=True)))
        return tails.follow(self.posterior(), problem, z)

    def require_proper(self, subject: str) -> None:
        if not self.inputs.prior.is_proper(self.model.free):

            def check(problem: Problem) -> None:
                existence.require_proper(self.estimator.restrict_to_prior(problem).under_prior(), self._tails, subject)

            self.compute(check, "checking", needs_cdf=False)

    def missing(self, target: Target) -> tuple[float, str] | None:
        """Return what to show in place of a Bayes estimate that does not exist, and why; or None if it exists."""
        method = self.estimator
        if not isinstance(method, Bayes) or existence.surely_exists(self.model, self.inputs.prior, target, method.loss):
            return None

        def judge(problem: Problem) -> tuple[float, str] | None:
            return existence.missing(method.restrict_to_prior(problem).under_prior(), self._tails, target, method.loss)

        return self.compute(judge, "checking", needs_cdf=not isinstance(target, Parameter))

    def has_variance(self, target: Target) -> bool:
        """Return whether a target's posterior variance is finite, if the method takes means over the posterior."""
        method = self.estimator
        if not method.traits().takes_means or existence.surely_exists(
            self.model, self.inputs.prior, target, SquaredError()
        ):
            return True

        def judge(problem: Problem) -> bool:
            return existence.has_variance(method.restrict_to_prior(problem).under_prior(), self._tails, target)

        return self.compute(judge, "checking", needs_cdf=not isinstance(target, Parameter))

    @functools.cached_property
    def without_variance(self) -> list[str]:
        """The parameters that have an estimate and no finite posterior variance."""
        return [
            name for name in self.model.free if name not in self.withheld and not self.has_variance(Parameter(name))
        ]

    def infer(self, target: Target, level: float, interval: str) -> Inference:
        """Return a target's estimate and interval, with the status of that computation."""
        self.require(Analysis.TARGETS)
        method, is_parameter = self.estimator, isinstance(target, Parameter)
        solution = self.solution._replace(accurate=None)  # a parameter without an estimate still has its interval

        def task(problem: Problem) -> Inference:
            return method._inference(method.restrict_to_prior(problem), solution, target, level, interval)

        found = self.compute(task, "intervals", needs_cdf=not is_parameter)
        if found.status == Status.INACCURATE and (resolution := finer(self.resolution, Status.INACCURATE)):
            return dataclasses.replace(self, resolution=resolution).infer(target, level, interval)
        if not is_parameter and has_estimate(found.status) and (missing := self.missing(target)):
            warnings.warn(missing[1], FitWarning, stacklevel=5)
            ends = found[2:4] if solution.draws is not None else (np.nan, np.nan)
            return Inference(*np.array([missing[0], np.nan, *ends]), status=found.status)
        if has_estimate(found.status) and found.stderr > 0 and not self.has_variance(target):
            return found._replace(stderr=np.array(np.inf))
        return found
