"""The time between two imprecise events, against nested SciPy integrals, and with the other features."""

import datetime

import jax
import numpy as np
import pytest
from pytest import approx
from samples import case, values
from scipy import integrate, stats

import fuzzyjax as fj
from fuzzyjax import cli, observe

full = pytest.mark.full
RNG = np.random.default_rng(3)
STARTS = RNG.uniform(0, 8, 30)
ENDS = STARTS + RNG.gamma(3.0, 1.2, 30)
FIRST, LAST, ONSET = np.floor(STARTS / 3) * 3, np.floor(STARTS / 3) * 3 + 3, np.floor(ENDS)
WINDOWS = fj.between(fj.interval(FIRST, LAST), fj.interval(ONSET, ONSET + 1), growth=0.3)
EVENTS = {
    "window": lambda t: fj.interval(t - 1, t + 1.5),
    "exact": fj.crisp,
    "triangle": lambda t: fj.triangular(t - 1, t, t + 0.5),
    "powers": lambda t: fj.trapezoidal(t - 1, t - 0.2, t, t + 1, 0.5, 2),
    "intuitionistic": lambda t: fj.intuitionistic(t - 0.5, t, t + 0.5, w=0.6, u=0.2, outer=(t - 1, t + 0.7)),
    "gaussian": lambda t: fj.gaussian(t, 0.3),
    "bell": lambda t: fj.bell(t, 0.4, 2),
    "open": lambda t: fj.interval(t, np.inf),
}


def over(event, g, low=-np.inf, high=np.inf, more=()):
    """∫ g μ from low to high, or g at an exact event."""
    a, d = (float(end[0]) for end in event.support)
    if a == d:
        return g(a) * (low <= a <= high)
    inner = [*np.ravel(event.corners), *(event.core[0][0] + np.array([-30, -2, 2, 30])), *more]
    edges = np.unique(np.clip([a, d, *inner], max(a, low), min(d, high)))
    return sum(
        integrate.fixed_quad(lambda u, p=p, q=q: integrand(event, g, p, q, u), 0, 1, n=60)[0]
        for p, q in zip(edges[:-1], edges[1:], strict=True)
        if np.isfinite(q - p)
    )


def integrand(event, g, p, q, u):
    t = p + (q - p) * np.sin(np.pi * u / 2) ** 2  # which tames a power at either end
    return (
        np.vectorize(g, otypes=[float])(t)
        * event.membership(t[:, None])[:, 0]
        * (q - p)
        * np.pi
        / 2
        * np.sin(np.pi * u)
    )


def chance(twin, start, end, growth=0.0, seen_by=np.inf):
    def over_start(g):
        return over(start, lambda s: np.exp(growth * s) * g(s), more=[*np.ravel([*end.corners, *end.support]), seen_by])

    def given(s):
        if end.core[1][0] == np.inf:
            return twin.cdf(seen_by - s) - twin.cdf(end.core[0][0] - s)
        if end.support[0][0] == end.support[1][0]:
            return twin.pdf(end.core[0][0] - s)
        edges = np.unique(
            np.clip([*np.ravel([*end.corners, *end.support]), *(end.core[0] + [-2, 2])], s, min(seen_by, s + 60))
        )
        u, w = np.polynomial.legendre.leggauss(60)
        t = edges[:-1, None] + np.diff(edges)[:, None] * np.sin(np.pi * (u + 1) / 4) ** 2
        weights = np.diff(edges)[:, None] * np.pi / 4 * np.sin(np.pi * (u + 1) / 2) * w
        return (twin.pdf(t - s) * end.membership(t[..., None])[..., 0] * weights).sum()

    return over_start(given) / over_start(lambda s: twin.cdf(seen_by - s))


def windows_loglik(twin, growth=0.3):
    u, w = np.polynomial.legendre.leggauss(200)
    s = FIRST + 3 * (u[:, None] + 1) / 2
    weight = w[:, None] * np.exp(growth * s)
    return np.log((weight * (twin.cdf(ONSET + 1 - s) - twin.cdf(ONSET - s))).sum(0) / weight.sum(0)).sum()


@pytest.mark.parametrize(
    ("start", "end", "growth", "seen_by"),
    [
        case("window", "window", -0.8, 4.0, always=True),
        case("triangle", "exact", 0.5, None, always=True),
        case("window", "open", 0.0, None, always=False),
        case("exact", "triangle", 0.0, 3.2, always=False),
        case("triangle", "triangle", 0.0, 3.2, always=False),
        case("window", "open", 0.4, 6.0, always=False),
        case("powers", "intuitionistic", 0.3, None, always=False),
        case("gaussian", "powers", 0.5, 5.0, always=False),
        case("bell", "gaussian", 0.0, None, always=False),
        case("intuitionistic", "bell", -0.3, None, always=False),
    ],
)
def test_the_probability_is_that_of_the_end_over_the_start(start, end, growth, seen_by):
    starts, ends, twin = (
        EVENTS[start](np.array([0.0, 2.5])),
        EVENTS[end](np.array([3.0, 3.0])),
        stats.gamma(2.6, scale=0.9),
    )
    data = fj.between(starts, ends, growth, seen_by)
    expected = [np.log(chance(twin, starts[i], ends[i], growth, seen_by or np.inf)) for i in range(2)]
    for i in range(2):
        known = fj.concatenate([data[i], fj.crisp([1.0, 2.0, 4.0])])
        fit = fj.fit(fj.Gamma, known, "map", {"scale": "normal(0.9, 1e-7)"}, fixed={"shape": 2.6}, search="never")
        assert fit.loglik - twin.logpdf([1, 2, 4]).sum() == approx(expected[i], abs=3e-6)


def test_two_windows_are_a_trapezoid():
    data, same = fj.between(fj.interval(1, 3), fj.interval(4, 5)), fj.trapezoidal(1, 2, 3, 4)
    x = np.linspace(0, 5, 21)[:, None]
    assert data.membership(x) == approx(same.membership(x) / 2)
    assert np.array(data.alpha_cut(np.array([[0], [0.3], [1]]))) == approx(
        np.array(same.alpha_cut(np.array([[0], [0.3], [1]])))
    )
    assert data.integrate(lambda x: x) == approx(2.5)


@pytest.mark.parametrize(
    "method",
    [
        "newton",
        "em",
        *(
            pytest.param(m, marks=full)
            for m in ("lbfgs", "mps", "cox-snell", "quadrature", "bootstrap", "tierney-kadane", "metropolis", "ad")
        ),
    ],
)
def test_each_method_takes_it_and_saves_it(method):
    fit, mle = fj.fit(fj.Gamma, WINDOWS, method), fj.fit(fj.Gamma, WINDOWS)
    assert fit.loglik == approx(windows_loglik(stats.gamma(fit.params["shape"], scale=fit.params["scale"])), abs=1e-5)
    assert np.all(
        np.abs(values(fit.params) - values(mle.params))
        < (1e-4 if method in ("em", "lbfgs") else 1.5) * values(mle.stderr)
    )
    assert fj.Fit.from_json(fit.to_json()).summary() == fit.summary()


def test_weights_covariates_and_late_entry():
    group, keep = np.arange(30) % 2, ONSET - LAST > -1
    end = fj.interval(ONSET, ONSET + 1, weights=1 + group).with_covariates({"g": group})
    data = fj.between(fj.interval(FIRST, LAST), end, seen_by=ONSET.max() + 1)[keep].truncated(entry=0.5)
    fit = fj.fit(fj.Weibull, data, formula="g", search="never")
    repeated = data[np.repeat(np.arange(len(data)), data.weights.astype(int))]
    again = fj.fit(fj.Weibull, repeated.with_columns(weights=np.ones(len(repeated))), formula="g", search="never")
    assert fit.params == approx(again.params, rel=1e-5)
    scale = np.exp(fit.params["scale:Intercept"] + fit.params["scale:g"] * group[keep])
    twin, (u, w) = stats.weibull_min(fit.params["shape"], scale=scale), np.polynomial.legendre.leggauss(2000)
    s = FIRST[keep] + 1.5 * (u[:, None] + 1)

    def between(low, high):
        return w @ (twin.cdf(np.maximum(high - s, 0.5)) - twin.cdf(np.maximum(low - s, 0.5)))

    expected = np.log(between(ONSET[keep], ONSET[keep] + 1) / between(-np.inf, ONSET.max() + 1))
    assert fit.loglik == approx(expected @ data.weights, abs=1e-5)


@full
def test_a_threshold_and_the_pure_layer(x64):
    fit = fj.fit(fj.shifted(fj.Gamma), WINDOWS, fixed={"shape": 3.0})

    def loglik(scale, threshold):
        return windows_loglik(stats.gamma(3.0, threshold, scale))

    best = np.array([fit.params["scale"], fit.params["threshold"]])
    assert [loglik(*best + h) - loglik(*best - h) for h in 1e-3 * np.eye(2)] == approx([0, 0], abs=1e-6)

    def scale(growth):
        data = fj.between(fj.interval(FIRST, LAST), fj.interval(ONSET, ONSET + 1), growth)
        return fj.estimate(fj.Gamma, data, fixed={"shape": 3.0}, nodes=24).dist.scale

    both = jax.jit(jax.value_and_grad(scale))
    assert float(both(0.0)[1]) == approx(float(both(1e-3)[0] - both(-1e-3)[0]) / 2e-3, rel=1e-4)


@full
@pytest.mark.parametrize(
    "scheme",
    [
        observe.Between(3.0, 1.0, 0.4, seen_by=9.0),
        observe.Between(4.0, 0.0, -0.3),
        observe.Between(2.0, 2.0, censoring=observe.TypeI(5.0)),
    ],
)
def test_a_study_has_nominal_coverage(scheme):
    table = fj.simulate(fj.LogNormal(1.3, 0.4), 150, scheme, replications=300).summary()
    assert (abs(table.coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 300)).all() and not table.failures.any()
    assert (abs(table.bias) < 0.2 * table.empse + 4 * table.bias_mcse).all()


@full
def test_a_test_of_fit_and_a_parametric_bootstrap():
    scheme = observe.Between(2.0, 1.0, 0.2, seen_by=12.0)
    data = scheme.sample(0, fj.Weibull(4.0, 4.0), 150)
    with pytest.warns(fj.FitWarning, match="have no estimate"):  # those that look like a rate of 0
        assert fj.fit(fj.Exponential, data).goodness_of_fit(99).p_value.max() < 0.02
    fit = fj.fit(fj.Weibull, data)
    for given in (None, scheme):
        assert fit.goodness_of_fit(99, observe=given).p_value.min() > 0.01
    resampled = fj.fit(fj.Weibull, data, fj.estimators.Bootstrap(200, observe=scheme))
    assert values(resampled.stderr) == approx(values(fit.stderr), rel=4 / np.sqrt(2 * 200) + 0.1)


def test_a_date_is_its_whole_day(tmp_path, capsys):
    def day(number):
        return datetime.date(2024, 2, 20) + datetime.timedelta(int(number))

    columns = [[day(t) for t in own] for own in (FIRST, LAST - 1, ONSET)]
    lines = [f"{a:%d/%m/%Y},{b:%d/%m/%Y},{c:%d/%m/%Y},{c:%d/%m/%Y}" for a, b, c in zip(*columns, strict=True)]
    (path := tmp_path / "cases.csv").write_text("\n".join(["EL,ER,SL,SR", *lines]))
    expected = fj.between(fj.interval(FIRST, LAST), fj.interval(ONSET, ONSET + 1), 0.3, seen_by=21)
    for data in (
        fj.read(path, growth=0.3, seen_by="2024-03-11", strict=True),
        fj.between((columns[0], columns[1]), np.array(columns[2], "datetime64[D]"), 0.3, day(20)),
    ):
        assert data.columns.keys() == expected.columns.keys()
        assert all(data.columns[name] == approx(column) for name, column in expected.columns.items())
    cli.run(["fit", str(path), "--family", "gamma", "--growth", "0.3"])
    assert f"{fj.fit(fj.Gamma, WINDOWS).params['shape']:.6g}" in capsys.readouterr().out


def test_a_lone_er_is_a_covariate_and_an_open_end_is_censored():
    assert list(fj.from_frame({"time": [1.5, 2.5, 4.1], "ER": [0.3, 8.2, 5.5]}, ignore=None).covariates) == ["ER"]
    data = fj.from_frame({"start_left": [0, 1], "start_right": [2, 2], "end_left": [5, 6], "end_right": [6, np.nan]})
    assert np.array(data.support).tolist() == [[3, 4], [6, np.inf]]


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: fj.between(fj.interval(-np.inf, 1), fj.crisp(3.0)), "row 1.*open end"),
        (lambda: fj.between(fj.crisp([0.0, 1.0]), fj.crisp([2.0, 3.0, 4.0])), "2 rows and the end 3"),
        (lambda: fj.between(fj.interval(0, 1), fj.crisp([2.0, 7.0]), seen_by=5), "row 2.*after seen_by"),
        (lambda: fj.between(fj.bell(0, 1, 2), fj.crisp(3.0), growth=0.1), "bell"),
        (lambda: fj.fit(fj.Gamma, fj.between(fj.interval([0, 5], 6), fj.interval(3, 4))), "row 2.*outside"),
        (lambda: fj.fit(fj.Gamma, fj.between(fj.interval(0, 1), fj.crisp([2, 3]), seen_by=5), "mps"), "seen by a date"),
        (lambda: fj.from_frame({"EL": [0, 3], "ER": [1, 2], "SL": [4, 4], "SR": [5, 5]}), "row 2.*start's window"),
        (lambda: fj.from_frame({"time": [1.0, 2.0]}, growth=0.1), "start and an end"),
    ],
)
def test_what_is_refused(action, words):
    with pytest.raises(fj.DataError, match=words):
        action()
