import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from samples import Gompertz, case, in_scipy, lifetimes, reference, typical

import fuzzyjax as fj
from fuzzyjax.backend.mode import with_numpy
from fuzzyjax.backend.partials import differentiate
from fuzzyjax.models.design import with_design
from fuzzyjax.models.model import Model
from fuzzyjax.objectives.likelihood.grouping import grouped
from fuzzyjax.objectives.likelihood.refinement import Rule
from fuzzyjax.objectives.likelihood.total import Likelihood

pytestmark = pytest.mark.usefixtures("x64")
inf = np.inf
CASES = reference("probabilities")


def observations(cases):
    corners, powers = (np.array([c[key] for c in cases], float).T for key in ("corners", "powers"))
    return fj.trapezoidal(*corners, *powers)


def random_cases(family, rng):
    """One observation of each hard kind, placed by the quantiles of a distribution with random parameters."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def draw(steepness=(0.8, 6)):
        first, second = between(*steepness), between(0.3, 3) if family == "BurrXII" else between(1e-6, 1e8)
        dist = getattr(fj, family)(*(first, second)[: len(getattr(fj, family).parameters())])
        return dist, in_scipy(dist).ppf

    kinds = {
        "narrow": lambda q, x: [0.95 * x, x, x, 1.05 * x],
        "almost exact": lambda q, x: [x * (1 - 1e-8), x, x, x * (1 + 1e-8)],
        "interval": lambda q, x: [x, x, *[x * between(1.001, 30)] * 2],
        "left shoulder": lambda q, x: [0, 0, x, x * between(1.1, 5)],
        "falls from 0": lambda q, x: [0, 0, 0, x],
        "crosses 0": lambda q, x: [-x * between(0.1, 3), x, x, 2 * x],
        "right shoulder": lambda q, x: [x / between(1.1, 5), x, inf, inf],
        "far tail": lambda q, x: [*[q(1 - 1e-9) * between(1, 1.5)] * 2, inf, inf],
        "decades wide": lambda q, x: [x / between(10, 100), x, x, x * between(10, 100)],
        "peak in a flank": lambda q, x: [q(0.5) / 5, q(0.5) / 2, q(0.5) / 2, q(0.5) * 1.6],
        "power flanks": lambda q, x: [0.5 * x, x, 1.2 * x, 2 * x],
    }
    steepness = {"left shoulder": (0.2, 0.9), "falls from 0": (0.2, 0.9), "peak in a flank": (8, 20)}
    for kind, corners in kinds.items():
        dist, q = draw(steepness.get(kind, (0.8, 6)))
        powers = [between(0.25, 4), between(0.25, 4)] if kind == "power flanks" else [1, 1]
        yield {
            "about": kind,
            "params": dist.params,
            "corners": corners(q, q(rng.uniform(0.05, 0.95))),
            "powers": powers,
        }


def derivatives(family, cases, directions):
    """log P and three derivatives of each case, along each of its directions, with the parameters broadcast."""
    data, params = observations(cases), np.array([list(c["params"].values()) for c in cases], float).T

    def along(direction):
        def orders(s):
            return fj.log_probabilities(getattr(fj, family)(*(params + s * direction)), data)[None]

        def one_more(lower):
            return lambda s: (lambda v, slope: jnp.concatenate([v, slope[-1:]]))(*jax.jvp(lower, (s,), (1.0,)))

        return one_more(one_more(one_more(orders)))(0.0)

    compiled = jax.jit(along)
    return np.array([compiled(direction) for direction in directions])


@pytest.mark.parametrize("family", oracle.TEXTBOOK)
def test_hard_observations_hold_to_the_third_derivative(family, request):
    """The stored cases and random ones of the same kinds. Four directions determine a symmetric third-order tensor."""
    rng, stored = np.random.default_rng(1), [c for c in CASES if c["family"] == family]
    drawn = [c for _ in range(12 if request.config.getoption("--full") else 1) for c in random_cases(family, rng)]
    params = np.array([list(c["params"].values()) for c in stored + drawn], float).T
    directions = [params * np.array(v)[: len(params), None] for v in ([0.6, -0.8], [1, 0], [0.1, 1], [0.8, 0.6])]
    found = derivatives(family, stored + drawn, directions)
    for i, c in enumerate(stored):
        for direction, orders in zip(directions, found, strict=True):
            tensors = (np.array(c[key]) for key in ("gradient", "hessian", "third"))
            expected = [functools.reduce(np.dot, [direction[:, i]] * t.ndim, t) for t in tensors]
            assert abs(orders[0, i] - c["value"]) < 1e-8, c["about"]
            assert_allclose(orders[1:, i], expected, rtol=1e-6, err_msg=c["about"])
    for i, c in enumerate(drawn, len(stored)):
        with mp.workdps(100 if c["about"] == "far tail" else 45):

            def log_p(*theta, c=c):
                return oracle.log_probability(family, theta, c["corners"], c["powers"])

            expected = oracle.along(log_p, params[:, i], directions[0][:, i])
        assert abs(found[0, 0, i] - expected[0]) < 1e-8, c
        assert_allclose(found[0, 1:, i], expected[1:], rtol=1e-6, err_msg=str(c))


@pytest.mark.parametrize("c", [case(c, always=c["about"] in ("exact value", "interval"), id=c["about"]) for c in CASES])
def test_a_stored_case_holds_by_itself(c):
    """Alone, an observation gets a program with only the parts that it needs."""
    data = fj.trapezoidal(*np.array(c["corners"], float), *c["powers"])

    def log_p(theta):
        return fj.log_likelihood(getattr(fj, c["family"])(*theta), data)

    value, gradient = jax.jit(jax.value_and_grad(log_p))(np.array(list(c["params"].values()), float))
    assert abs(value - c["value"]) < 1e-8
    assert_allclose(gradient, c["gradient"], rtol=1e-6)


MIXED = fj.concatenate(
    [
        fj.crisp([0.4, 2.0], weights=[2, 0]),
        fj.interval([0, 1, 3], [0.8, 2.5, inf], weights=[1, 1, 4]),
        fj.triangular([1.9, -0.3], [2, 0.5], [2.1, 1]),
        fj.trapezoidal([0, 1], [0, 2], [0.3, inf], [0.6, inf]),
        fj.intuitionistic(1, 1.5, 2, 2.4, w=0.6, u=0.3, outer=(0.7, 3), left_power=2),
        fj.gaussian(1.5, 0.3),
        fj.bell(2, 0.3, 3),
    ]
)


@pytest.mark.parametrize("family", [case(fj.Weibull, always=True), case(Gompertz, always=False)])
def test_mixed_kinds_match_scipy_in_value_and_in_reverse_mode(family):
    theta = np.array(list(typical(family).params.values()))
    value, gradient = jax.jit(jax.value_and_grad(lambda theta: fj.log_likelihood(family(*theta), MIXED)))(theta)

    def expected(theta):
        return oracle.log_likelihood(in_scipy(family(*theta)), MIXED)

    assert abs(value - expected(theta)) < 1e-8
    assert_allclose(gradient, oracle.slope_and_curvature(expected, theta)[0], rtol=1e-6)


@pytest.mark.parametrize(
    "family", [case(f, always=f is fj.BurrXII) for f in (fj.BurrXII, fj.Gamma, fj.Normal, Gompertz)]
)
def test_the_tuned_path_matches_plain_autodiff(family):
    x = lifetimes(family, 8)
    data = fj.concatenate([fj.fuzzify(x, relative=0.03), fj.crisp(x[:2], weights=2), fj.interval(x[:2], [x[3], inf])])
    model = Model.of(family, {})
    z = np.asarray(model.z(np.array(list(typical(family).params.values())))) + 0.1
    assert_matches_autodiff(model, data, z, model.dist)


def assert_matches_autodiff(model, data, z, dist_at):
    """Three orders of derivatives, under JAX and with NumPy."""
    groups, weight = grouped(data, model.family), np.eye(len(z)) + 0.3

    def tuned(z, groups):
        likelihood = Likelihood.of(model, groups, Rule(10, 56))  # 6 nodes leave 4e-8 on the widest interval
        return *likelihood(z), likelihood.third_derivative_contraction(z, weight)

    def plain(z):
        at = differentiate(lambda z: fj.log_likelihood(dist_at(z), data), z)
        return (at.hessian * weight).sum(), at

    third_derivative_contraction, expected = jax.jit(jax.jacfwd(plain, has_aux=True))(z)
    compiled = jax.jit(tuned)(z, groups)
    with with_numpy():
        at_once = tuned(z, groups)
    for found in (compiled, at_once):
        for ours, theirs in zip(found, (*expected, third_derivative_contraction), strict=True):
            assert_allclose(ours, theirs, rtol=1e-9)


def test_a_model_gives_each_row_its_own_distribution():
    x, load = lifetimes(fj.Weibull, 9), np.linspace(-1, 2, 9)
    data = fj.concatenate([fj.fuzzify(x[:6], relative=0.03), fj.interval(x[6:], inf)])
    design = {"scale:Intercept": np.ones(9), "scale:load": load}
    model, columns = with_design(Model.of(fj.Weibull, {}, design), design, data.weights)
    assert list(model.free) == ["shape", "scale:Intercept", "scale:load"]
    z = np.array([0.5, 0.6, -0.2])
    standard = (load - load.mean()) / load.std()
    data = data.with_columns(**columns)
    assert_matches_autodiff(model, data, z, lambda z: fj.Weibull(jnp.exp(z[0]), jnp.exp(z[1] + z[2] * standard)))


def test_traced_data_give_a_status_value_and_leave_the_rest_of_a_batch_alone():
    def log_p(scale, corners):
        return fj.log_likelihood(fj.Weibull(1.0, scale), fj.triangular(*corners), nodes=12)

    corners = np.array([[1.0, 1, 2], [2, 2, 2], [-3, -2, -1], [3, 2, 1]])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(log_p), (None, 0)))(1.0, corners)
    assert_allclose(value, [-2, -2, -inf, np.nan], rtol=1e-12)
    assert np.isfinite(slope).all()


@pytest.mark.parametrize("weighted", [False, True])
def test_the_tuned_path_sums_a_large_group_in_blocks(weighted):
    """For an exponential, ∫ f μ over a triangle has a closed form. The last block is partly padding."""
    x = np.linspace(0.5, 4, 9001)
    weights = np.arange(len(x)) % 3 if weighted else None
    groups = grouped(fj.triangular(0.9 * x, x, 1.2 * x, weights=weights), fj.Exponential)

    def likelihood():
        return Likelihood.of(Model.of(fj.Exponential, {}), groups, Rule(8, 56))

    tuned = jax.jit(lambda z: likelihood()(z))(np.array([-0.3]))

    def exact(z):
        r = jnp.exp(z) * x
        rows = jnp.log((jnp.expm1(0.1 * r) / 0.1 + jnp.expm1(-0.2 * r) / 0.2) / r) - r
        return jnp.sum(rows * (weights if weighted else 1))

    expected = jax.jit(lambda z: (exact(z), jax.grad(exact)(z), jax.grad(jax.grad(exact))(z)))(-0.3)
    assert likelihood().groups[0].block
    assert_allclose([part.item() for part in tuned], expected, rtol=1e-10)


def test_many_rows_are_done_in_blocks_with_the_same_result():
    x = np.linspace(0.5, 4, 2500)
    found = fj.log_probabilities(fj.Exponential(1 / x), fj.fuzzify(x, relative=0.1), nodes=6)
    assert_allclose(found, np.log(2 * (np.cosh(0.1) - 1) / 0.1) - 1, rtol=1e-11)
