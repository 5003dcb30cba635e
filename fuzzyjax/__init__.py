"""Lifetime distributions from imprecise observations, in JAX.

The names in `__all__` are the public interface. They load on first use, so importing the package changes no JAX
setting and starts no backend. `__init__.pyi` lists the same names for type checkers.
"""

import importlib
from typing import Any

from .common.version import __version__ as __version__

_NAMES = {
    "checking.calculus": "derivative",
    "checking.expectation": "expectation",
    "checking.checks": "check_derivative check_expectation check_identity",
    "checking.report": "CheckReport",
    "checking.papers.check": "check_paper",
    "checking.papers.equation": "Equation",
    "checking.papers.report": "PaperReport",
    "checking.derivation.derivatives": "derive",
    "checking.derivation.as_latex": "appendix",
    "families.formula.family": "parse_family",
    "data.constructors": "bell concatenate crisp fuzzify gaussian interval intuitionistic trapezoidal triangular",
    "data.observations": "FuzzyData",
    "data.records": "records",
    "data.events": "between",
    "data.rounding": "rounded",
    "models.hyperpriors": "hyperprior",
    "data.removals": "progressive",
    "reading": "from_frame read",
    "common.errors": "DataError DataWarning FitError FitWarning Status",
    "api.estimate": "Estimate estimate",
    "models.regression": "Regression regression",
    "api.ratio": "LikelihoodRatio likelihood_ratio",
    "api.stress": "stress_strength",
    "models.priors": "prior_from_moments",
    "families": (
        "Beta BirnbaumSaunders BurrXII Exponential ExponentiatedWeibull Family Frechet Gamma GeneralizedExponential "
        "GeneralizedGamma Gompertz Gumbel InverseGaussian InverseLindley Kumaraswamy Lindley LogLogistic LogNormal "
        "Logistic Lomax Normal Pareto Rayleigh ScaledBurrXII Weibull bounded competing cure mixture positive real "
        "shifted from_numpyro spline vector samples step_stress tampered"
    ),
    "objectives.likelihood.direct": "log_likelihood log_probabilities",
    "api.numpyro_site": "numpyro_site",
    "api.information": "information",
    "api.best_plan": "BestPlan best_plan",
    "api.compare": "compare",
    "api.fit": "fit no_failure_bound",
    "api.methods": "compare_methods",
    "api.npmle": "NPMLE npmle",
    "reporting.journal": "to_latex",
    "api.result": "Fit",
    "fitting.fitted": "Interval",
    "study.result": "StudyResult",
    "study.simulate": "load_study simulate",
    "study.design.study_file": "read_study",
}
_MODULES = {
    "datasets": "reading.datasets",
    "estimators": "estimators",
    "observe": "observe",
    "plots": "reporting.plots",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()} | _MODULES

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES[name]}", __name__)
    globals()[name] = value = module if name in _MODULES else getattr(module, name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
