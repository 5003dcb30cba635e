"""A rule for each row, inside a program whose shapes are fixed."""

import jax
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from samples import Gompertz
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.backend.mode import with_numpy
from fuzzyjax.inference.problem import Inputs, Problem
from fuzzyjax.models.priors import Prior
from fuzzyjax.objectives.likelihood.refinement import Resolution, Rule
from fuzzyjax.objectives.likelihood.row_by_row import SortedGroup
from fuzzyjax.study.design.arguments import design
from fuzzyjax.study.execution.planning import plan

STEPS = fj.step_stress(fj.Weibull, [2.0], stress=[1, 2])(2.0, 2.0, -0.8)


def by_row(dist, data, rule):
    """Each row's log-probability, and their total."""
    model = plan(design(truth=dist, n=5), 1)[0].arguments.model
    with jax.enable_x64(True), with_numpy():
        problem = Problem.of(Inputs(model, (data,), Prior({}, ()), {}), Resolution(rule, rule))
        likelihood, z = problem.coarse(), model.z(np.array(list(dist.params.values())))
        assert isinstance(likelihood.groups[0], SortedGroup) == bool(rule.easy)
        return likelihood.by_row(z)[0].value, likelihood.value(z)


@pytest.mark.parametrize("n", [24, 144])  # the rows are ranked in one of two ways
def test_the_wide_rows_get_the_many_nodes_wherever_they_stand(n):
    rng = np.random.default_rng(n)
    x, spread = rng.uniform(1, 3, n), rng.permutation(np.where(np.arange(n) < n // 3, 0.9, 0.01))
    data, frozen = fj.triangular(x * (1 - spread), x, x * (1 + spread)), stats.weibull_min(2.5, scale=2)
    expected = np.array([oracle.log_likelihood(frozen, data[i : i + 1]) for i in range(n)])
    rows, total = by_row(fj.Weibull(2.5, 2.0), data, Rule(32, 40, easy=3, hard_share=1 / 3))
    assert_allclose(rows, expected, atol=1e-8)
    assert total == approx(expected.sum(), abs=1e-7)
    assert np.abs(by_row(fj.Weibull(2.5, 2.0), data, Rule(3, 40))[0] - expected).max() > 1e-4


@pytest.mark.parametrize(("crossing", "is_finite"), [(8, True), (9, False)])
def test_a_row_across_a_jump_that_finds_no_place_gives_no_number(crossing, is_finite):
    data = fj.fuzzify(np.r_[np.linspace(2.5, 4, 32 - crossing), np.linspace(1.95, 2.05, crossing)], relative=0.05)
    total = by_row(STEPS, data, Rule(6, 40, easy=6, hard_share=0.25))[1]
    assert total == approx(by_row(STEPS, data, Rule(0, 80))[1] if is_finite else np.nan, abs=1e-8, nan_ok=True)


@pytest.mark.full
@pytest.mark.parametrize(
    ("truth", "scheme"),
    [
        (STEPS, fj.observe.Relative(0.05)),
        (fj.BurrXII(1.25, 1.5), fj.observe.Absolute(0.5)),
        (Gompertz(0.1, 1.0), fj.observe.Relative(0.8)),
    ],
    ids=["steps", "absolute", "overflowing"],
)
def test_a_long_sweep_has_the_estimates_of_single_fits(truth, scheme, monkeypatch):
    monkeypatch.setattr("fuzzyjax.study.execution.planning._LONG_ALONE", 0)
    result = fj.simulate(truth, 50, scheme, replications=12)
    for replication, found in result.estimates().groupby("replication"):
        fit = fj.fit(type(truth), result.replay(replication))
        gaps = (found["estimate"] - list(fit.params.values())) / found["stderr"]
        assert (gaps.abs() < 1e-3).all()


@pytest.mark.full
@pytest.mark.parametrize("family", [fj.Weibull, type(STEPS)])
def test_censored_triangles_under_vmap_have_the_estimates_of_single_fits(family, x64):
    def observed(x):
        low, high, end = 0.95 * x, 1.05 * x, 3.5
        corners = (low, end), (x, end), (x, np.inf), (high, np.inf)
        return fj.trapezoidal(*(jax.numpy.where(x < end, own, cut) for own, cut in corners))

    x = 3 * np.random.default_rng(0).weibull(2.0, (3, 40))
    x[2, :20] = np.linspace(1.95, 2.05, 20)  # more rows across the change of stress than have places
    found = jax.jit(jax.vmap(lambda x: fj.estimate(family, observed(x)).dist))(x)
    for i, own in enumerate(x):
        expected = fj.fit(family, jax.tree.map(np.asarray, observed(own))).params
        assert {name: float(value[i]) for name, value in found.params.items()} == approx(expected, rel=1e-5)
