"""Models beside an independent likelihood: each on random data, and each crossed with every method."""

import itertools
import warnings

import jax
import numpy as np
import pytest
from models import MODELS, family_of, sample
from numpy.testing import assert_allclose
from samples import case, prior_for, values
from scipy import optimize

import fuzzyjax as fj
from fuzzyjax.estimators import METHODS, Bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
KINDS, WINDOWS = ("exact", "intervals", "triangles", "mixed"), (None, "entry", "cutoff", "both")


def random_cases(count, always):
    for seed in range(count):
        name, turn = list(MODELS)[seed % len(MODELS)], seed // len(MODELS)
        kind, regression, window = (
            KINDS[(seed + turn) % 4],
            (seed // 3 + turn // 4) % 2 == 1,
            WINDOWS[(seed // 2 + turn // 2) % 4],
        )
        words = "-".join(filter(None, [str(seed), name, kind, "regression" * regression, window]))
        yield case(name, seed, kind, regression, window, always=seed in always, id=words)


def assert_is_the_maximum(found, fit):
    """The oracle's value, slope and curvature in standard errors, and no higher point on the way from the truth."""
    assert abs(found.loglik(fit.params) - fit.loglik) < 1e-6
    regular = np.isfinite(values(fit.stderr))
    root = np.zeros((len(regular), regular.sum()))
    root[regular] = np.linalg.cholesky(fit.cov[regular][:, regular])

    def at(y):
        return found.loglik(dict(zip(fit.params, values(fit.params) + root @ y, strict=True)))

    steps = 0.004 * np.eye(root.shape[1])
    assert max(abs(at(h) - at(-h)) for h in steps) / 0.008 < 2e-3
    if regular.all():
        moves = [*steps, steps.sum(0) / np.sqrt(len(steps))]
        assert_allclose([(at(h) + at(-h) - 2 * at(0 * h)) / 0.004**2 for h in moves], -1, rtol=0.01)
    scale = np.where(regular, values(fit.stderr), 0.05 * values(fit.params) + 0.01)

    def loss(y):
        value = found.loglik(dict(zip(fit.params, values(found.truth) + scale * y, strict=True)))
        return -value if np.isfinite(value) else 1e9

    assert -optimize.minimize(loss, 0 * scale, method="BFGS", options={"maxiter": 6}).fun < fit.loglik + 1e-6


@pytest.mark.parametrize(("name", "seed", "kind", "regression", "window"), list(random_cases(48, always={2, 3, 5, 8})))
def test_a_model_fits_random_data(name, seed, kind, regression, window):
    found = sample(name, seed, kind, regression, window)
    assert_is_the_maximum(found, found.fit())


CROSSED = {
    "regression": ("weibull", "triangles", True, None),
    "truncation": ("weibull", "mixed", False, "both"),
    "shifted": ("shifted", "exact", False, None),
    "cure": ("cure", "intervals", False, None),
    "mixture": ("mixture", "exact", False, None),
    "competing": ("competing", "exact", False, None),
}
MATCHING, NOT_ONE_SAMPLE = ["moments", "ls", "wls", "cvm", "ad"], ["regression", "truncation", "competing"]
REFUSED = {
    **{
        (m, model): f"cannot take.* {model}" for m in ("mps", "mps-unnormalized", *MATCHING) for model in NOT_ONE_SAMPLE
    },
    **{(method, model): "up to 3" for method in ("quadrature", "e-bayes") for model in ("mixture", "competing")},
    ("em-mean", "cure"): "cannot take a cure model",
}
IN_CI = {*REFUSED, ("em", "truncation"), ("em", "cure"), ("cox-snell", "regression"), ("lindley", "regression")}
IN_CI |= {("bootstrap", "regression"), ("mps", "shifted"), ("metropolis", "mixture"), ("moments", "mixture")}
IN_CI |= {("cvm", "cure")}


def weak_prior(fit):
    def one(name, value):
        if ":" in name or name == "threshold":
            return f"normal({value}, {6 * fit.stderr[name]})"
        return "uniform(0, 1)" if name in ("cured", "weight_1") else f"gamma(2, {2 / value})"

    return {name: one(name, value) for name, value in fit.params.items()}


@pytest.mark.parametrize(
    ("method", "model"), [case(*pair, always=pair in IN_CI) for pair in itertools.product(METHODS, CROSSED)]
)
def test_a_method_takes_a_model_or_says_why_not(method, model):
    name, *options = CROSSED[model]
    found = sample(name, 0, *options, n=200)
    if reason := REFUSED.get((method, model)):
        with pytest.raises(fj.DataError, match=f"'{method}'.*{reason}"):
            found.fit(method)
        return
    mle = found.fit()
    fit = found.fit(Bootstrap(200) if method == "bootstrap" else method, prior_for(method, weak_prior(mle)))
    assert fit.status == fj.Status.CONVERGED
    assert abs(found.loglik(fit.params) - fit.loglik) < 1e-6
    # In standard errors. The other methods differ from the MLE by O(1/n), but for two that ignore part of the data.
    distance = np.abs(values(fit.params) - values(mle.params)) / values(mle.stderr)
    if method in MATCHING:  # An inefficient estimate's distance from the MLE varies less than the estimate (Hausman).
        assert (distance * values(mle.stderr) < 3 * values(fit.stderr)).all()
    elif method not in ("em-mean", "mps-unnormalized"):
        assert distance.max() < (1e-4 if method in ("newton", "lbfgs", "em", "m-estimator") else 1.2)
    assert all(low < fit.params[key] < high for key, (low, high) in fit.confint().items())
    at = {"load": 0.5} if fit.formula else None
    reliability, opened = fit.reliability(8, at=at), fj.Fit.from_json(fit.to_json())
    assert 0 < reliability.low < reliability.estimate < reliability.high < 1
    assert (opened.params, opened.warnings) == (fit.params, fit.warnings)
    assert_allclose(list(vars(opened.reliability(8, at=at)).values()), list(vars(reliability).values()), rtol=1e-9)


@pytest.mark.full
@pytest.mark.parametrize("name", MODELS)
def test_the_pure_likelihood_and_its_gradient(name, x64):
    found = sample(name, 1, "mixed", window="entry", n=30)
    # Beside the truth, where an end of the support meets the end of an interval and the slope has a jump.
    family, data, theta = family_of(found.model), found.data(), 0.999 * values(found.truth)
    value, gradient = jax.jit(jax.value_and_grad(lambda theta: fj.log_likelihood(family(*theta), data)))(theta)

    def oracle(theta):
        return found.loglik(dict(zip(found.truth, theta, strict=True)))

    assert_allclose(value, oracle(theta), rtol=1e-8)
    differences = [(oracle(theta + h) - oracle(theta - h)) / (2 * h.sum()) for h in 1e-5 * np.diag(theta)]
    assert_allclose(gradient, differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", [case(name, always=False) for name in ("pareto", "cure", "mixture")])
def test_the_pure_estimate_is_that_of_a_fit(name, x64):
    found = sample(name, 2, "exact")
    with warnings.catch_warnings(action="ignore"):
        pure = fj.estimate(family_of(found.model), found.data())
    assert pure.ok
    assert_allclose(values(pure.params), values(found.fit().params), rtol=1e-7)
