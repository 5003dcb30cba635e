"""Covariates and formulas."""

import json

import formulaic
import jax
import numpy as np
import pandas
import pyarrow
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import in_polars, values
from scipy import stats

import fuzzyjax as fj

inf, RNG, N = np.inf, np.random.default_rng(0), 90
FRAME = pandas.DataFrame(
    {
        "load": RNG.uniform(1, 3, N),
        "line": RNG.choice(["night", "day", "late"], N),
        "lot": RNG.choice([10, 20], N),
        "new": RNG.random(N) < 0.5,
        "hours run": RNG.uniform(0, 9, N),
    }
)
X = np.exp(3 - 0.4 * FRAME["load"].to_numpy() + 0.5 * RNG.normal(size=N))
DATA = fj.crisp(X).with_covariates(FRAME)
CENSORED = fj.interval(np.minimum(X, 14), np.where(X > 14, inf, X)).with_covariates(FRAME)
FORMULAS = [
    "load + line",
    "line * load + new",
    "0 + line + load:line",
    "C(lot) * line",
    "line:C(lot)",
    "line / load",
    "(load + lot + new)**2",
    "I(1/(load+273.15)) + log(`hours run`)",
    "poly(load, 3) + center(lot)",
    "poly(load, 2, raw=True) + scale(lot)",
    "bs(load, df=5) + `hours run`",
    "bs(load, knots=[2], degree=2):line",
    "C(line, levels=['night', 'day', 'late']) + exp(-load) + I(load > 2)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_lognormal_regression_is_least_squares_on_formulaics_design(formula):
    design, fit = formulaic.model_matrix(formula, FRAME), fj.fit(fj.LogNormal, DATA, formula=formula)
    inverse = np.linalg.pinv(design.to_numpy(float))
    beta = inverse @ np.log(X)
    sigma = np.sqrt(np.mean((np.log(X) - design.to_numpy(float) @ beta) ** 2))
    assert list(fit.params) == [*(f"mu:{name}" for name in design), "sigma"]
    assert_allclose(values(fit.params), [*beta, sigma], rtol=1e-7, atol=1e-9)
    assert_allclose(fit.cov[:-1, :-1], sigma**2 * inverse @ inverse.T, rtol=1e-6, atol=1e-9)
    # Two rows alone would give other levels, centres and knots.
    medians = fj.Fit.from_json(fit.to_json()).quantile(0.5, at=FRAME[3:5]).estimate
    assert_allclose(np.log(medians), design.to_numpy(float)[3:5] @ beta, rtol=1e-8)


@pytest.mark.parametrize("convert", [in_polars, pyarrow.Table.from_pandas, lambda f: f.to_dict("list")])
def test_any_table_gives_the_same_covariates(convert):
    pandas.testing.assert_frame_equal(fj.crisp(X).with_covariates(convert(FRAME)).covariates, DATA.covariates)
    assert DATA.covariates.to_dict("list") == FRAME.to_dict("list")


def test_a_categorical_column_sets_the_baseline_and_unused_levels_go():
    line = pandas.Categorical(FRAME["line"], ["night", "unused", "late", "day"])
    fit = fj.fit(fj.LogNormal, DATA.with_covariates({"line": line}), formula="line")
    assert list(fit.params)[1:3] == ["mu:line[T.late]", "mu:line[T.day]"]


def test_slicing_joining_spreading_and_saving_keep_the_context():
    first = (
        fj.crisp([3, 4]).with_covariates({"site": "b", "age": [1, 2]}).truncated(entry=[1, 2]).with_causes([1, None])
    )
    joined = fj.concatenate([first, fj.interval(5, 6).with_covariates({"site": ["a"]}).truncated(cutoff=9)])
    data = fj.Fit.from_json(fj.fit(fj.Exponential, fj.fuzzify(joined[::-1], relative=0.1)).to_json()).data
    assert data.covariates["site"].tolist() == ["a", "b", "b"]
    assert_array_equal(data.covariates["age"], [np.nan, 2, 1])
    assert_array_equal(
        [data.column(name) for name in ("entry", "cutoff", "cause")], [[-inf, 2, 1], [9, inf, inf], [0, 0, 1]]
    )


@pytest.mark.parametrize(("shift", "factor"), [(2020, 1), (1.7e9, 1e5), (0, 1e9), (2e-3, 1e-5)])
def test_units_change_only_the_coefficients(shift, factor):
    plain = fj.fit(fj.Weibull, CENSORED, formula="load + I(load**2)")
    fit = fj.fit(fj.Weibull, CENSORED.with_covariates({"u": shift + factor * FRAME["load"]}), formula="u + I(u**2)")
    assert_allclose(fit.loglik, plain.loglik, atol=1e-6)
    assert_allclose(fit.stderr["scale:I(u ** 2)"] * factor**2, plain.stderr["scale:I(load ** 2)"], rtol=1e-5)
    ours, theirs = fit.reliability(9, at={"u": shift + factor * 2}), plain.reliability(9, at={"load": 2})
    assert_allclose(list(vars(ours).values()), list(vars(theirs).values()), rtol=1e-5)


def test_a_fixed_coefficient_is_an_offset():
    fit = fj.fit(fj.Weibull, DATA, formula="load", fixed={"scale:load": -0.4})
    scaled = fj.fit(fj.Weibull, fj.crisp(X * np.exp(0.4 * FRAME["load"])))
    assert_allclose([fit.params["shape"], np.exp(fit.params["scale:Intercept"])], values(scaled.params), rtol=1e-8)
    assert fit.stderr["scale:load"] == 0


def test_a_profile_interval_of_a_coefficient_has_the_deviance_at_its_ends():
    fit = fj.fit(fj.Weibull, CENSORED, formula="load + line")
    for end in fit.confint(method="profile")["scale:load"]:
        test = fj.likelihood_ratio(fj.fit(fj.Weibull, CENSORED, formula="load + line", fixed={"scale:load": end}), fit)
        assert_allclose([test.df, test.p_value], [1, 0.05], rtol=1e-5)


def test_the_summary_has_p_values_and_time_ratios_where_they_mean_something():
    def row(family, formula):
        fit = fj.fit(family, DATA, formula=formula)
        return fit, next(line for line in repr(fit).splitlines() if ":load" in line)

    fit, line = row(fj.Exponential, "load")
    beta, error = fit.params["rate:load"], fit.stderr["rate:load"]
    assert f"{2 * stats.norm.sf(abs(beta) / error):.3g}" in line and f"{np.exp(-beta):.4g} (" in line
    assert "(" not in row(fj.Weibull, {"shape": "load"})[1] + row(fj.Normal, "load")[1]


def test_at_gives_an_axis_for_its_rows_and_a_curve_for_each():
    fit, at = fj.fit(fj.Weibull, DATA, formula="load + line"), {"load": [1, 2, 3], "line": "day"}
    found = fit.reliability([5, 9], at=at).estimate
    assert_allclose(found, fit.dist.at(at).sf(np.array([[5], [9]])).T, rtol=1e-5)
    assert isinstance(fit.mean(at={"load": 1, "line": "day"}).estimate, float)
    for plot in (fj.plots.reliability, fj.plots.hazard, fj.plots.cdf, fj.plots.density):
        assert plot(fit, at=at).get_legend_handles_labels()[1] == [f"load={load}, line=day" for load in (1, 2, 3)]


MORE = {"twice": 2 * FRAME["load"] + 1, "one": 1.0, "gap": FRAME["load"].where(FRAME.index != 7)}
MORE |= {"site": np.where(X > 14, "spared", "used"), "spared": X > 14}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("load + twice", "'twice'.*collinear with 'Intercept', 'load'"),
        ("one", "'one'.*constant"),
        ("gap", "row 8 .*'gap' is missing"),
        ("laod", "unknown covariate 'laod'. Did you mean 'load'"),
        ("site", "level 'spared' of site has no failures"),
        ("spared", "level True of spared has no failures"),
        ("log(load - 2)", r"row \d+ .*log\(load - 2\)"),
        ("log(line)", "line holds levels"),
        ("x ~ load", "right-hand side"),
        ("load +", "cannot read"),
        ({"sacle": "load"}, "unknown parameter in formula 'sacle'"),
        ("poly(load, 1000000000)", "0 to 50"),
        ("I(9**9**9**9 * load)", "is inf"),
        ("*".join(f"x{i}" for i in range(40)), "past the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_in_a_formula_is_named(formula, message):
    with pytest.raises(fj.DataError, match=message):
        fj.fit(fj.Weibull, CENSORED.with_covariates(MORE), formula=formula)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"load": 1, "line": "dusk"}, "line has the unseen level 'dusk'"),
        ({"load": 1}, "needs the covariate 'line'"),
        ({"load": "heavy", "line": "day"}, "load holds numbers"),
        ({"load": [1, None], "line": "day"}, "row 2 .*missing"),
        (None, "needs covariates"),
    ],
)
def test_a_fault_in_at_is_named(at, message):
    with pytest.raises(fj.DataError, match=message):
        fj.fit(fj.Weibull, DATA, formula="load + line").reliability(5, at=at)


@pytest.mark.parametrize(
    "code",
    [
        "I(open('{}', 'w'))",
        "{{__import__('pathlib').Path('{}').touch()}}",
        "I(load.tofile('{}'))",
        "np.save('{}', load)",
        "C(line, levels=[open('{}', 'w')])",
        "I([open('{}', 'w') for _ in load])",
        "I((lambda: open('{}', 'w'))())",
    ],
)
def test_a_formula_runs_no_code_wherever_it_comes_from(code, tmp_path):
    formula, record = code.format(tmp_path / "touched"), json.loads(fj.fit(fj.Weibull, DATA, formula="load").to_json())
    truth = fj.regression(fj.Weibull, formula, {"shape": 2, "scale:Intercept": 1})
    for use in (
        lambda: fj.fit(fj.Weibull, DATA, formula=formula),
        lambda: fj.Fit.from_json(json.dumps(record | {"formula": {"scale": formula}})),
        lambda: fj.simulate(truth, 20, covariates=FRAME),
    ):
        with pytest.raises(fj.DataError, match="not allowed|must be a number"):
            use()
    assert not list(tmp_path.iterdir())


def test_traced_covariates_and_levels_under_jit_vmap_and_grad(x64):
    """For a lognormal the slope is linear in log x, with the weights of least squares."""
    formula = "center(load) + line"
    weights = np.linalg.pinv(formulaic.model_matrix(formula, FRAME).to_numpy(float))[1]

    def slope(data, factor):
        found = fj.estimate(fj.LogNormal, data.with_columns(**dict.fromkeys("abcd", X**factor)), formula=formula)
        return found.params["mu:center(load)"]

    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(slope, 1), (None, 0)))(DATA, np.array([1.0, 2.0]))
    assert_allclose([value, gradient], weights @ np.log(X) * np.array([[1, 2], [1, 1]]), rtol=1e-8)


def test_many_coefficients_in_the_pure_layer(x64):
    formula = "line * load + C(lot) * new"
    fit, pure = fj.fit(fj.Weibull, CENSORED, formula=formula), fj.estimate(fj.Weibull, CENSORED, formula=formula)
    assert_allclose(values(pure.params), values(fit.params), rtol=1e-8)
    assert_allclose(fj.log_likelihood(fit.dist, CENSORED), fit.loglik, rtol=1e-12)
