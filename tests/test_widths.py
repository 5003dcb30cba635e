"""How much the widths matter: refits with stretched flanks, and the range of an estimate over the α-cuts."""

import itertools
import json

import numpy as np
import pytest
from pytest import approx

import fuzzyjax as fj
from fuzzyjax import cli

X = np.array([1.2, 2.3, 2.9, 3.4, 4.1, 4.8, 5.9, 7.5])
KINDS = {
    "trapezoids": lambda k: fj.trapezoidal(X - 0.1 - 0.4 * k, X - 0.1, X, X + 0.2 * k, left_power=2),
    "gaussian": lambda k: fj.gaussian(X, 0.3 * k) if k else fj.crisp(X),
    "shoulders": lambda k: fj.concatenate([fj.fuzzify(X, relative=0.2 * k), fj.trapezoidal(6 - k, 6, np.inf, np.inf)]),
    "between": lambda k: fj.between(
        fj.interval(-0.5 * k, 0.5 * k), fj.triangular(X - k / 4, X, X + k / 4), 0.4, seen_by=9
    ),
}


@pytest.mark.parametrize("kind", [*list(KINDS)[:3], pytest.param("between", marks=pytest.mark.full)])
def test_a_width_is_the_fit_to_data_of_that_width(kind):
    table = fj.fit(fj.Weibull, KINDS[kind](1)).sensitivity([0, 2], {"B10": "q(0.1)"})
    for row in table.itertuples():
        expected = fj.fit(fj.Weibull, KINDS[kind](row.width)).quantile(0.1)
        assert (row.estimate, row.low, row.high) == approx((expected.estimate, expected.low, expected.high), rel=1e-5)
    assert table.target.tolist() == ["B10"] * 2


def test_a_width_with_no_fit_is_a_gap_and_data_with_no_flanks_say_so():
    with pytest.warns(fj.FitWarning, match="at the width 40 there is no fit"):
        table = fj.fit(fj.Normal, fj.fuzzify(X, absolute=0.5)).sensitivity([1, 40], "sigma")
    assert table.estimate.isna().tolist() == [False, True]
    with pytest.warns(fj.FitWarning, match="no flanks"):
        fj.fit(fj.Weibull, fj.interval(X, X + 1)).sensitivity([2])


def test_the_command_line(tmp_path, capsys):
    words = ["--sensitivity", "0,1", "--quantile", "0.1", "--json", "--sensitivity-plot", str(tmp_path / "s.png")]
    cli.run(["fit", "batteries", "--family", "gamma", *words])
    found = json.loads(capsys.readouterr().out)["sensitivity"]
    cores = fj.fit(fj.Gamma, fj.crisp(fj.datasets.load("batteries").core[0]))
    assert [row["estimate"] for row in found[:3]] == approx([*cores.params.values(), cores.quantile(0.1).estimate])
    assert (tmp_path / "s.png").stat().st_size > 5000


def test_the_range_of_a_spread_by_brute_force():
    """A standard deviation is not monotone in the data: its least is inside the box, and its greatest at a corner."""
    peaks, half = np.array([1.0, 2.0, 2.2, 3.5]), np.array([0.3, 0.9, 1.0, 0.5])
    data = fj.triangular(peaks - half, peaks, peaks + half, weights=[1, 1, 2, 1])
    table = fj.fit(fj.Normal, data).fuzzy_estimate("sigma", [0, 0.6, 1])
    for alpha, low, high in table.values:
        ends = [np.repeat(end, [1, 1, 2, 1]) for end in data.alpha_cut(alpha)]
        assert high == approx(max(map(np.std, itertools.product(*zip(*ends, strict=True)))), rel=1e-6)
        assert low == approx(min(np.std(np.clip(centre, *ends)) for centre in np.linspace(1, 3.5, 5001)), rel=1e-6)


@pytest.mark.full
@pytest.mark.parametrize("method", ["newton", "mps"])
def test_the_range_of_a_reliability_with_a_censored_row_holds_a_grid(method):
    peaks = np.array([1.0, 2.0, 3.1])
    data = fj.concatenate([fj.fuzzify(peaks, relative=0.2), fj.trapezoidal(2.0, 2.6, np.inf, np.inf)])
    ((_, low, high),) = fj.fit(fj.Weibull, data, method).fuzzy_estimate("R(2)", [0]).values
    grid = itertools.product(*(np.linspace(0.8 * x, 1.2 * x, 3) for x in peaks), [2.0, 2.6])
    found = [fj.fit(fj.Weibull, fj.interval(x, [*x[:3], np.inf]), method).reliability(2.0).estimate for x in grid]
    assert min(found) - 0.01 < low <= min(found) + 1e-6 and max(found) - 1e-6 <= high < max(found) + 0.01


@pytest.mark.full
def test_the_range_of_a_coefficient_and_of_a_posterior_mean():
    z, data = np.arange(8) % 2, fj.fuzzify(X, relative=0.1)
    slope = fj.fit(fj.Exponential, data.with_covariates({"z": z}), formula="z").fuzzy_estimate("rate:z", [0])
    assert slope.values[0, 1:] == approx(np.log(X[z == 0].sum() / X[z == 1].sum() * np.array([0.9 / 1.1, 1.1 / 0.9])))
    mean = fj.fit(fj.Exponential, data, "quadrature", {"rate": "gamma(2, 1)"}).fuzzy_estimate("rate", [0.5])
    assert mean.values[0, 1:] == approx(10 / (1 + X.sum() * np.array([1.05, 0.95])), rel=1e-4)
