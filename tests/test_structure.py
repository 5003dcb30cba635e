"""Break points, tables of a density, vectors of parameters and values that a family takes from its row."""

import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from samples import Gompertz, case, in_scipy, lifetimes, values
from scipy import integrate, optimize, stats

import fuzzyjax as fj
from fuzzyjax.families import break_points
from fuzzyjax.families.declaring import from_row, vector
from fuzzyjax.families.survival_table import log_survival


class Steps(fj.Family):
    """A hazard that is level between 0, 1, 2.5 and infinity."""

    rate: tuple = vector(3, fj.positive())

    def log_density(self, x):
        spent = jnp.minimum(x, 1), jnp.clip(x - 1, 0, 1.5), jnp.maximum(x - 2.5, 0)
        hazard = jnp.where(x <= 1, self.rate[0], jnp.where(x <= 2.5, self.rate[1], self.rate[2]))
        return jnp.log(hazard) - sum(rate * time for rate, time in zip(self.rate, spent, strict=True))


class Laplace(fj.Family):
    mu: float = fj.real()
    scale: float = fj.positive()
    support = (-np.inf, np.inf)

    def log_density(self, x):
        return -jnp.abs(x - self.mu) / self.scale - jnp.log(2 * self.scale)


class LogLaplace(fj.Family):
    mu: float = fj.real()
    scale: float = fj.positive()

    def log_density(self, x):
        return -jnp.abs(jnp.log(x) - self.mu) / self.scale - jnp.log(2 * self.scale * x)


class Guarded(fj.Family):
    """Smooth, for all its branches."""

    rate: float = fj.positive()

    def log_density(self, x):
        x = jnp.maximum(x, 1e-300)
        return jnp.log(self.rate) - jnp.where(x < 3, self.rate * x, -jnp.log(jnp.exp(-self.rate) ** x))


class Weibull(fj.Family):
    shape: float = fj.positive()
    scale: float = fj.positive()

    def log_density(self, x):
        return jnp.log(self.shape / x) + self.shape * jnp.log(x / self.scale) - (x / self.scale) ** self.shape


class Cauchy(fj.Family):
    mu: float = fj.real()
    support = (-np.inf, np.inf)

    def log_density(self, x):
        return -jnp.log(np.pi * (1 + (x - self.mu) ** 2))


X = lifetimes(fj.Weibull, 20)


def test_break_points_are_read_from_the_formula(x64):
    """If JAX's traced form changes, this fails while fits only become slow."""
    assert Steps(1.0, 2.0, 3.0)._break_points() == (1, 2.5)
    assert_allclose(Laplace(-7.0, 2.0)._break_points(), [-7])
    assert_allclose(LogLaplace(np.array([0.0, 9.0]), 2.0)._break_points(), [np.exp([0, 9])])
    assert Guarded(1.0)._break_points() == Gompertz(1.0, 1.0)._break_points() == ()


def steps_log_likelihood(rate, data):
    def density(x):
        spent = np.clip(x - np.array([0, 1, 2.5]), 0, [1, 1.5, np.inf])
        return rate[np.searchsorted([1, 2.5], x)] * np.exp(-spent @ rate)

    def probability(a, b, d):
        if a == d:
            return density(b)
        inside = [point for point in (1, 2.5, b) if a < point < d]
        return integrate.quad(lambda x: density(x) * np.interp(x, [a, b, d], [0, 1, 0]), a, d, points=inside)[0]

    a, b, _, d = data.corners
    return np.log(list(map(probability, a, b, d))).sum()


def assert_is_the_maximum(fit, loglik):
    theta = values(fit.params)
    gradient, hessian = oracle.slope_and_curvature(loglik, theta)
    assert abs(fit.loglik - loglik(theta)) < 1e-7
    assert gradient @ fit.cov @ gradient < 1e-9
    assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=2e-3, atol=1e-6)


def test_a_vector_of_rates_with_jumps_is_fitted_on_a_gauss_rule(x64):
    data = fj.concatenate([fj.fuzzify(X, relative=0.15), fj.crisp([1.0, 2.5])])
    fit = fj.fit(Steps, data)
    assert list(fit.params) == ["rate0", "rate1", "rate2"] and fit._solved.resolution.coarse.gauss == 8
    assert_is_the_maximum(fit, lambda rate: steps_log_likelihood(rate, data))
    assert_allclose(fit.reliability(3.0).estimate, np.exp(-np.array(fit.dist.rate) @ [1, 1.5, 0.5]), rtol=1e-9)
    # Here all rows are one group, in which a value on a break point must count once.
    assert_allclose(fj.log_likelihood(fit.dist, data, nodes=8), fit.loglik, rtol=1e-9)


def test_a_formula_that_cannot_be_read_gets_the_same_fit(monkeypatch):
    class Unread(Steps):
        pass

    data = fj.fuzzify(X[::3], relative=0.15)
    expected = fj.fit(Steps, data, fixed={"rate0": 0.3, "rate2": 1.5}, search="never")
    monkeypatch.delattr(break_points.core, "Literal")
    assert not Unread._structure().break_points
    monkeypatch.undo()
    fit = fj.fit(Unread, data, fixed=expected.fixed, search="never")
    assert_allclose([*values(fit.params), fit.loglik], [*values(expected.params), expected.loglik], rtol=1e-6)


@pytest.mark.parametrize("family", [case(Laplace, always=True), case(LogLaplace, always=False)])
def test_a_kink_that_moves_has_its_share_in_the_information(family):
    data = fj.fuzzify(X, relative=0.3)

    def loglik(theta):
        mu, scale = theta
        dist = stats.laplace(mu, scale) if family is Laplace else stats.loglaplace(1 / scale, scale=np.exp(mu))

        def probability(b):
            def integrand(x):
                return dist.pdf(x) * (1 - abs(x - b) / (0.3 * b))

            cuts = np.sort([0.7 * b, b, 1.3 * b, np.clip(dist.median(), 0.7 * b, 1.3 * b)])
            return sum(integrate.fixed_quad(integrand, *ends, n=30)[0] for ends in zip(cuts, cuts[1:], strict=False))

        return np.log(list(map(probability, X))).sum()

    assert_is_the_maximum(fj.fit(family, data, search="never"), loglik)


@pytest.mark.full
def test_spacings_and_a_study_take_a_density_with_jumps():
    def cdf(rate, x):
        return -np.expm1(-np.clip(np.subtract.outer(x, [0, 1, 2.5]), 0, [1, 1.5, np.inf]) @ rate)

    def objective(log_rate):
        offsets, weights = np.linspace(0.95, 1.05, 4001), np.bartlett(4001)
        averaged = cdf(np.exp(log_rate), np.outer(X, offsets)) @ weights / weights.sum()
        return -np.log(np.diff(averaged, prepend=0, append=1)).sum()

    expected = np.exp(optimize.minimize(objective, np.zeros(3), method="BFGS", tol=1e-9).x)
    assert_allclose(values(fj.fit(Steps, fj.fuzzify(X, relative=0.05), "mps").params), expected, rtol=1e-5)
    study = fj.simulate(Steps(0.3, 0.6, 1.0), 60, fj.observe.Relative(0.1), replications=3)
    assert_allclose(study.estimates()["estimate"][:3], values(fj.fit(Steps, study.replay(0)).params), rtol=1e-6)


@pytest.mark.parametrize(
    ("dist", "twin"),
    [
        (Weibull(0.4, 1e4), stats.weibull_min(0.4, scale=1e4)),
        (Weibull(30.0, 1e-3), stats.weibull_min(30, scale=1e-3)),
        case(Cauchy(5.0), stats.cauchy(5), always=False),
        case(Gompertz(0.2, 0.9), in_scipy(Gompertz(0.2, 0.9)), always=False),
    ],
)
def test_a_table_of_the_density_gives_the_survival_function_far_into_its_tail(dist, twin, x64):
    x = np.r_[twin.ppf(np.geomspace(1e-12, 0.5, 30)), twin.isf(np.geomspace(0.5, 1e-100, 70))]
    assert_allclose(log_survival(dist, x), twin.logsf(x), rtol=1e-8, atol=1e-8)
    assert_allclose(log_survival(dist, np.resize([-np.inf, np.inf], 100))[:2], [0, -np.inf])


def test_risks_that_give_only_a_density_have_the_fit_of_those_with_a_tail():
    failures = fj.fuzzify(np.r_[X, 0.8 * X**0.5], relative=0.05).with_causes([1] * 19 + [0] + [2] * 20)
    data = fj.concatenate([failures, fj.interval(2.5, np.inf, weights=3)])
    own, built_in = (fj.fit(fj.competing(risk, risk), data, search="never") for risk in (Weibull, fj.Weibull))
    assert_allclose([*values(own.params), own.loglik], [*values(built_in.params), built_in.loglik], rtol=1e-7)
    assert_allclose(own.cov, built_in.cov, rtol=1e-5, atol=1e-9)


def test_a_distribution_sees_its_row():
    class StepStress(fj.Family):
        """Each unit's rate changes at a time of its own."""

        before: float = fj.positive()
        after: float = fj.positive()
        change: float = from_row()

        def log_density(self, x):
            early = jnp.minimum(x, self.change)
            return (
                jnp.log(jnp.where(x > self.change, self.after, self.before))
                - self.before * early
                - self.after * (x - early)
            )

    change = np.resize([1.0, 1.5, 2.0], len(X))
    fit = fj.fit(StepStress, fj.crisp(X).with_covariates({"change": change}), search="never")
    early = np.minimum(X, change)
    expected = (change >= X).sum() / early.sum(), (change < X).sum() / (X - early).sum()
    assert_allclose([fit.params["before"], fit.params["after"]], expected, rtol=1e-8)


def test_no_role_is_read_from_a_parameters_name():
    class Named(fj.Family):
        threshold_of_pain: float = fj.positive()
        scale_2: float = fj.positive()

        def log_upper_tail(self, x):
            return -((x / self.scale_2) ** self.threshold_of_pain)

    assert fj.fit(Named, fj.crisp(X)).warnings == []
    structure = fj.competing(fj.shifted(Named), fj.cure(fj.Rayleigh))._structure()
    assert structure.thresholds == ("threshold_1",) and structure.cure_shares == ("cured_2",)
    assert structure.risks == (("threshold_of_pain_1", "scale_2_1", "threshold_1"), ("scale_2", "cured_2"))
