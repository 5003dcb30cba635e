"""Answers that are rounded to an unknown unit, against SciPy, and with the other features."""

import jax
import numpy as np
import pytest
from pytest import approx
from samples import values
from scipy import optimize, stats

import fuzzyjax as fj
from fuzzyjax import cli, observe

full = pytest.mark.full
RNG = np.random.default_rng(4)
X, UNITS = 14 * RNG.weibull(1.6, 300), np.array([1, 4, 6])
USED = RNG.choice(UNITS, 300, p=[0.4, 0.35, 0.25])
ANSWERS, ALIVE = (np.round(X / USED) * USED)[:250], np.full(12, 20.0)
DATA = fj.concatenate([fj.rounded(ANSWERS, UNITS), fj.interval(ALIVE, np.inf)])


def log_probabilities(twin, shares, answers=ANSWERS, units=UNITS, entry=-np.inf):
    y, units = answers, np.array(units)[:, None]
    masses = twin.cdf(np.maximum(y + units / 2, entry)) - twin.cdf(np.maximum(y - units / 2, entry))
    return np.log(np.r_[shares, 1 - sum(shares)] @ ((y % units == 0) * masses) / twin.sf(entry))


def loglik(shape, scale, *shares):
    twin = stats.weibull_min(shape, scale=scale)
    return log_probabilities(twin, shares).sum() + twin.logsf(ALIVE).sum()


def assert_level(function, fit):
    best, steps = values(fit.params), 1e-3 * np.diag(values(fit.stderr))
    assert fit.loglik == approx(function(*best), abs=1e-6)
    assert [function(*best + h) - function(*best - h) for h in steps] == approx(0 * best, abs=1e-6)


class Density(fj.Family):
    shape: float = fj.positive()
    scale: float = fj.positive()

    def log_density(self, x):
        return (
            jax.numpy.log(self.shape / x) + self.shape * jax.numpy.log(x / self.scale) - (x / self.scale) ** self.shape
        )


@pytest.mark.parametrize(
    ("family", "method"),
    [
        (fj.Weibull, "newton"),
        (fj.Weibull, "em"),
        pytest.param(fj.Weibull, "lbfgs", marks=full),
        pytest.param(Density, "newton", marks=full),
    ],
)
def test_the_shares_are_estimated_with_censored_rows_beside_them(family, method):
    fit = fj.fit(family, DATA, method)
    assert_level(loglik, fit)
    assert fj.Fit.from_json(fit.to_json(), family=family).summary() == fit.summary()
    assert "share_1, share_2: the answers rounded to 1, 4. The rest are rounded to 6." in fit.summary()


@full
@pytest.mark.parametrize("method", ["map", "lindley", "tierney-kadane", "metropolis", "nuts", "cox-snell", "bootstrap"])
def test_other_methods_are_near_the_mle(method):
    fit, mle = fj.fit(fj.Weibull, DATA, method), fj.fit(fj.Weibull, DATA)
    assert fit.loglik == approx(loglik(*fit.params.values()), abs=1e-6)
    assert (np.abs(values(fit.params) - values(mle.params)) < 0.4 * values(mle.stderr)).all()
    assert values(fit.stderr) == approx(values(mle.stderr), rel=0.2)


def test_one_unit_is_plain_rounding():
    assert np.array(fj.rounded([0.3, 1.2], 0.1).support) == approx(np.array([[0.25, 1.15], [0.35, 1.25]]))


def test_regression_truncation_and_weights():
    answers = ANSWERS[ANSWERS > 1]
    z, weights = np.arange(len(answers)) % 2, 1 + np.arange(len(answers)) % 3
    data = fj.rounded(answers, UNITS, weights=weights).with_covariates({"z": z}).truncated(entry=1.7)

    def function(shape, a, b, *shares):
        return (
            log_probabilities(stats.weibull_min(shape, scale=np.exp(a + b * z)), shares, answers, entry=1.7) @ weights
        )

    assert_level(function, fj.fit(fj.Weibull, data, formula="z"))


@pytest.mark.parametrize("units", [[1, 5, 4], [1, 4, 5]])
def test_a_share_of_0_is_an_estimate(units):
    answers = np.round(X / np.where(USED == 1, 1, 4)) * np.where(USED == 1, 1, 4)
    answers = answers[answers % 5 != 0]

    def falling(p):
        return -log_probabilities(stats.weibull_min(p[0], scale=p[1]), p[2:], answers, [1, 4]).sum()

    best = optimize.minimize(falling, [1.6, 14, 0.4], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    with pytest.warns(fj.FitWarning, match="rounded to (5 is estimated at 0|that unit)"):
        fit = fj.fit(fj.Weibull, fj.rounded(answers, units))
    assert values(fit.params)[:3] == approx(best, rel=1e-5)


@full
def test_two_samples_a_cure_and_the_pure_layer(x64):
    both = fj.fit(fj.samples({"a": "weibull", "b": "weibull"}, ["shape", "scale"]), {"a": DATA[:100], "b": DATA[100:]})
    plain = fj.fit(fj.Weibull, DATA)
    assert both.params == approx(plain.params, rel=1e-5)
    assert fj.log_likelihood(plain.dist, DATA) == approx(plain.loglik)

    def function(shape, scale, cured, *shares):
        twin = stats.weibull_min(shape, scale=scale)
        return (log_probabilities(twin, shares) + np.log1p(-cured)).sum() + 80 * np.log(
            cured + (1 - cured) * twin.sf(45)
        )

    assert_level(
        function, fj.fit(fj.cure(fj.Weibull), fj.concatenate([DATA[:250], fj.interval(45, np.inf, weights=80)]))
    )
    traced = jax.jit(lambda y: fj.estimate(fj.Weibull, fj.rounded(y, UNITS)).params)(ANSWERS)
    assert traced == approx(fj.fit(fj.Weibull, DATA[:250]).params, rel=1e-5)


@full
def test_a_study_a_test_of_fit_and_a_bootstrap(tmp_path):
    scheme = observe.Rounded([1, 4], [0.6], censoring=observe.TypeI(22.0))
    fj.simulate(fj.Weibull(1.6, 14.0), 300, scheme, replications=400, out=tmp_path)
    study = fj.load_study(tmp_path)
    table = study.summary()
    assert (
        table.truth.tolist() == [1.6, 14, 0.6] and (abs(table.coverage - 0.95) < 4 * np.sqrt(0.05 * 0.95 / 400)).all()
    )
    fit = fj.fit(fj.Weibull, study.replay(0))
    assert values(fit.params) == approx(study.estimates().estimate[:3], rel=1e-5)
    assert (
        fit.goodness_of_fit(99).p_value.min()
        > 0.01
        == fj.fit(fj.Exponential, fit.data).goodness_of_fit(99).p_value.max()
    )
    resampled = fj.fit(
        fj.Weibull, fit.data, fj.estimators.Bootstrap(200, observe=observe.Rounded([1, 4], censoring=scheme.censoring))
    )
    assert values(resampled.stderr) == approx(values(fit.stderr), rel=4 / np.sqrt(2 * 200))


def test_a_heaped_file_says_so_and_is_fitted_by_a_flag(tmp_path, capsys):
    answers = np.round(np.tile(X, 3) / np.tile(np.where(USED == 1, 1, 4), 3)) * np.tile(np.where(USED == 1, 1, 4), 3)
    (path := tmp_path / "recalled.csv").write_text("\n".join(["weeks", *(f"{y:g}" for y in answers)]))
    with pytest.warns(fj.DataWarning, match="heaped on the multiples of 4. Give --rounded 1,4 "):
        fj.read(path)
    cli.run(["fit", str(path), "--family", "weibull", "--rounded", "1,4", "--strict"])
    assert f"{fj.fit(fj.Weibull, fj.rounded(answers, [1, 4])).params['share_1']:.6g}" in capsys.readouterr().out


@pytest.mark.parametrize("scale", [2, 10, 300])
@pytest.mark.parametrize("shape", [0.6, 5])
def test_plainly_rounded_values_raise_no_doubt(shape, scale):
    x = np.ceil(scale * np.random.default_rng(0).weibull(shape, 20_000))
    assert len(fj.from_frame({"days": np.minimum(x, 3 * scale)}, strict=True)) == len(x)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: fj.rounded([4, 2.5], [1, 2]), "row 2.*multiple of none"),
        (lambda: fj.rounded([4], [2, 2]), "twice"),
        (lambda: fj.fit(fj.Weibull, DATA, "mps"), "unknown units"),
        (lambda: fj.fit(fj.Weibull, DATA, "em-mean"), "unknown units"),
        (lambda: fj.log_likelihood(fj.Weibull(1.0, 1.0), DATA), "needs their shares"),
        (lambda: fj.fit(fj.Weibull, fj.concatenate([DATA, fj.rounded([4], [1, 2, 4])])), "different units"),
        (lambda: fj.simulate(fj.Weibull(1.0, 9.0), 20, observe.Rounded([1, 2])), "give their shares"),
    ],
)
def test_what_is_refused(action, words):
    with pytest.raises(fj.DataError, match=words):
        action()
