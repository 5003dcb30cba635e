"""The calls whose results from release 0.1.0 are kept in `reference/`."""

import numpy as np

import fuzzyjax as fj
from fuzzyjax import estimators, observe

X = np.array([1.2, 2.3, 2.9, 3.4, 4.1, 4.8, 5.9, 7.5, 3.1, 5.2, 3.7, 4.4])
DATA = fj.concatenate([fj.triangular(0.9 * X, X, 1.05 * X), fj.interval(6.0, np.inf, weights=2)])
PRIOR = {"shape": "gamma(2, 1)", "scale": "gamma(2, 0.4)"}
FITS = {
    "em": {"method": "em"},
    "fixed": {"fixed": {"shape": 2.0}},
    "bootstrap": {"method": estimators.Bootstrap(60), "seed": 3},
    "lindley": {"method": estimators.Lindley(loss=estimators.Linex(0.5)), "prior": PRIOR},
    "tierney-kadane": {"method": "tierney-kadane", "prior": PRIOR},
    "quadrature": {"method": estimators.Quadrature(1024), "prior": PRIOR},
    "metropolis": {"method": estimators.Metropolis(60, 20, 2), "prior": PRIOR, "seed": 3},
}
STUDY = {
    "truth": fj.Weibull(2.0, 5.0),
    "n": [20, 30],
    "observe": [observe.Relative(0.05), observe.Relative(0.05, censoring=observe.TypeII(0.8))],
    "methods": ["newton", "lindley", "tierney-kadane"],
    "targets": ["shape", "scale", "R(4)"],
    "prior": PRIOR,
    "seed": 7,
}
LATER_INTERVALS = {"bootstrap-t"}  # for which that release stored nothing
SCHEMES = [
    observe.Exact(censoring=observe.TypeI(5.0)),
    observe.Absolute(0.5, censoring=observe.Progressive([2, 0, 1])),
    observe.Interval(2.0),
    observe.Intuitionistic(0.5),
    observe.NoisyReport(relative=0.1),
    observe.NoisyReport(absolute=0.3),
    observe.Partition((2.0, 4.0, 6.0)),
]


def answers(fit):
    """All that a fit says of itself."""
    found = {"params": list(fit.params.values()), "cov": fit.cov.tolist(), "loglik": fit.loglik}
    for kind in (kind for kind in estimators.METHODS[fit.method].intervals if kind not in LATER_INTERVALS):
        found[f"confint {kind}"] = list(map(list, fit.confint(0.9, kind).values()))
        found[f"R(4) {kind}"] = list(vars(fit.reliability(4.0, 0.9, kind)).values())
    return found


def sample(scheme):
    """The columns of one replication's sample."""
    first = fj.simulate(fj.Weibull(2.0, 5.0), 7, scheme, _first_guess, replications=3, seed=7).replay(2)
    return {name: [repr(value) for value in column.tolist()] for name, column in sorted(first.columns.items())}


def _first_guess(family, data, key):
    return family(1.0, 1.0)


# These give format version 2, which came with models.
MODEL_DATA = fj.fuzzify(X, relative=0.1).with_covariates({"load": np.arange(12.0) % 4, "batch": ["a", "b"] * 6})
MODEL_STUDY = {
    "truth": fj.regression(fj.Weibull, {"scale": "load"}, {"shape": 2.0, "scale:Intercept": 1.0, "scale:load": -0.2}),
    "covariates": {"load": [0.0, 1.0, 2.0]},
    "entry": 0.2,
    "n": 30,
    "seed": 7,
}


def model_fit():
    return fj.fit(fj.Weibull, MODEL_DATA.truncated(entry=0.5), formula="load + batch")


# Those whose files and answers are from the second release.
CAUSES = fj.fuzzify(X, relative=0.05).with_causes([1, 2] * 6)
SECOND_FITS = {
    "mps": (fj.Weibull, DATA, {"method": "mps"}),
    "ad": (fj.Weibull, DATA, {"method": "ad"}),
    "map-spacings": (fj.Weibull, DATA, {"method": estimators.MAP(likelihood="spacings"), "prior": PRIOR}),
    "corner": (fj.Pareto, fj.crisp(X), {}),
    "competing": (fj.competing(fj.Exponential, fj.Rayleigh), CAUSES, {}),
}
SECOND_STUDY = {
    "truth": fj.Lomax(1.0, 2.0),
    "n": 40,
    "observe": observe.Exact(censoring=observe.Hybrid(36, 50.0, "first")),
    "methods": ["newton", "cvm"],
    "seed": 7,
}


def summary_of(fit):
    """The estimates, their covariance, the log-likelihood and the default intervals."""
    return [
        *fit.params.values(),
        *fit.cov.ravel().tolist(),
        fit.loglik,
        *np.ravel(list(fit.confint().values())).tolist(),
    ]
