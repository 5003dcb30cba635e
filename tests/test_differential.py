"""Random problems beside a many-start SciPy solver with its own quadrature. A success must be the highest maximum."""

import functools
import warnings

import numpy as np
import own_families as own
import pytest
from samples import FAMILIES, Gompertz, case, values
from scipy import optimize, special

import fuzzyjax as fj

CASES, IN_CI = 1000, 12


def _lindley(x, t):
    return 2 * np.log(t) - np.log1p(t) + np.log1p(x) - t * x, np.log1p(t * x / (1 + t)) - t * x


def _burr(x, a, b, s=1.0):
    y = a * np.log(x / s)
    return np.log(a * b / x) - np.logaddexp(0, -y) - b * np.logaddexp(0, y), -b * np.logaddexp(0, y)


def _weibull(x, k, s):
    return np.log(k / x) + k * np.log(x / s) - (x / s) ** k, -((x / s) ** k)


def _normal(x, m, s):
    return -(((x - m) / s) ** 2) / 2 - np.log(s * np.sqrt(2 * np.pi)), special.log_ndtr((m - x) / s)


def _of_reciprocal(pair, x):
    return pair[0] - 2 * np.log(x), np.log(-np.expm1(pair[1]))


def _generalized_exponential(x, k, r):
    log_base = np.where(r * x < 1, np.log(-np.expm1(-r * x)), np.log1p(-np.exp(-r * x)))
    return np.log(k * r) - r * x + (k - 1) * log_base, np.log(-np.expm1(k * log_base))


def _alpha_power(x, alpha, k, s):
    (log_f, log_s), a = _weibull(x, k, s), np.log(alpha) + 1e-300
    return np.log(a / -np.expm1(-a)) - a * np.exp(log_s) + log_f, np.log(np.expm1(-a * np.exp(log_s)) / np.expm1(-a))


# log f and log S from the textbooks, and the power of the unit of time in each parameter; None if there is no scale.
TEXTBOOK = {
    fj.BurrXII: (_burr, None),
    fj.Exponential: (lambda x, r: (np.log(r) - r * x, -r * x), [-1]),
    fj.Frechet: (lambda x, k, s: _of_reciprocal(_weibull(1 / x, k, 1 / s), x), [0, 1]),
    fj.Gamma: (
        lambda x, k, s: (
            k * np.log(x / s) - x / s - np.log(x) - special.gammaln(k),
            np.log(special.gammaincc(k, x / s)),
        ),
        [0, 1],
    ),
    fj.GeneralizedExponential: (_generalized_exponential, [0, -1]),
    fj.InverseLindley: (lambda x, t: _of_reciprocal(_lindley(1 / x, t), x), None),
    fj.Lindley: (_lindley, None),
    fj.LogLogistic: (lambda x, k, s: _burr(x, k, 1, s), [0, 1]),
    fj.LogNormal: (lambda x, m, s: (_normal(np.log(x), m, s)[0] - np.log(x), _normal(np.log(x), m, s)[1]), None),
    fj.Lomax: (lambda x, k, s: _burr(x, 1, k, s), [0, 1]),
    fj.Normal: (_normal, None),
    fj.Rayleigh: (lambda x, s: _weibull(x, 2, np.sqrt(2) * s), [1]),
    fj.ScaledBurrXII: (_burr, [0, 0, 1]),
    fj.Weibull: (_weibull, [0, 1]),
    Gompertz: (lambda x, k, r: (np.log(k * r) + r * x - k * np.expm1(r * x), -k * np.expm1(r * x)), [0, -1]),
    own.AlphaPowerWeibull: (_alpha_power, [0, 0, 1]),
}
TYPICAL = {family: pair[0] for family, pair in FAMILIES.items()} | {own.AlphaPowerWeibull: (0.5, 2.0, 2.0)}


def problem(seed, families=tuple(TEXTBOOK), sizes=(6, 10, 20, 40, 80)):
    """A family with its true parameters, and the corners (a, b, c, d) and counts of a sample."""
    rng, family = np.random.default_rng(seed), families[seed % len(families)]
    formulas, powers = TEXTBOOK[family]
    theta = np.array(TYPICAL[family]) * np.exp(rng.uniform(-0.5, 0.5, len(TYPICAL[family])))
    grid = np.geomspace(1e-6, 1e9, 6000)
    with np.errstate(all="ignore"):
        x = np.interp(
            rng.exponential(size=rng.choice(sizes)), -np.nan_to_num(formulas(grid, *theta)[1], nan=-1e300), grid
        )
    if powers:
        unit = 10 ** rng.uniform(-4, 6)
        x, theta = x * unit, theta * unit ** np.array(powers)
    spread, width = (
        rng.choice([0.02, 0.1, 0.3, 0.6]) * rng.uniform(0.3, 1, (2, len(x))),
        np.median(x) / rng.choice([2, 6]),
    )
    left = np.floor(x / width) * width
    kinds = np.array(
        [[x] * 4, [left, left, left + width, left + width], [x * (1 - spread[0]), x, x, x * (1 + spread[1])]]
    )
    kinds = np.r_[kinds, [[x * (1 - spread[0]), x * (1 - spread[0] / 3), x * (1 + spread[1] / 3), x * (1 + spread[1])]]]
    kind = rng.integers(len(kinds) + 1)
    corners = (
        kinds[rng.integers(len(kinds), size=len(x)), :, np.arange(len(x))].T if kind == len(kinds) else kinds[kind]
    )
    stop = [np.inf, np.quantile(x, 0.7), 2 * np.quantile(x, 0.8) * rng.uniform(0.3, 1.5, len(x))][rng.integers(3)]
    corners = np.where(x > stop, [stop + 0 * x] * 2 + [np.inf + 0 * x] * 2, corners)
    return family, theta, corners, rng.integers(1, 3, len(x)) if rng.random() < 0.2 else np.ones(len(x))


@functools.cache
def _rule(panels):
    u, w = np.polynomial.legendre.leggauss(8)
    return ((np.arange(panels)[:, None] + (u + 1) / 2) / panels).reshape(-1, 1), np.tile(w / 2, panels) / panels


def log_likelihood(family, corners, counts, panels):
    """By parts, P is the mean of S over the left flank less its mean over the right one, so it needs no density."""
    formulas, (a, b, c, d), (u, w) = (
        TEXTBOOK[family][0],
        corners,
        _rule(panels if (corners[0] < corners[1]).any() else 1),
    )
    exact, ends = a == d, np.isfinite(d) & (a < d)
    left, right = a[~exact] + (b - a)[~exact] * u, c[ends] + (d[ends] - c[ends]) * u

    def at(theta):
        first = np.where((left > 0) | (family is fj.Normal), formulas(left, *theta)[1], 0)
        top = first[0]  # measured from the highest S of each row, so that no tail underflows
        mass = w @ np.expm1(first - top) + ~ends[~exact]
        mass[ends[~exact]] -= w @ np.expm1(formulas(right, *theta)[1] - top[ends[~exact]])
        total = counts[exact] @ formulas(a[exact], *theta)[0] + counts[~exact] @ (np.log(mass) + top)
        return total if np.isfinite(total) else -1e300

    return at


def highest(family, truth, corners, counts, rng):
    """The best value that Nelder-Mead finds from the truth and from starts around it."""
    real = np.array([name == "mu" for name in family.parameters()])
    rough, fine = (log_likelihood(family, corners, counts, panels) for panels in (2, 40))

    def theta(z):
        return np.where(real, truth + z, truth * np.exp(np.clip(z, -12, 12)))

    def climb(z):
        options = {"xatol": 1e-3, "fatol": 1e-5, "initial_simplex": z + np.vstack([0 * z, 0.5 * np.eye(len(z))])}
        return optimize.minimize(lambda z: -rough(theta(z)), z, method="Nelder-Mead", options=options).x

    starts = [0 * truth, *rng.uniform(-2.5, 2.5, (2 * len(truth) + 1, len(truth)))]
    return max((fine(theta(z)), theta(z).tolist()) for z in map(climb, starts))


def outcome(seed):
    """ "right", "flagged" or "refused"; it asserts that a success is right."""
    family, truth, corners, counts = problem(seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = fj.fit(family, fj.trapezoidal(*corners, weights=counts))
        except fj.FitError:
            return "refused"
        assert abs(fit.loglik - log_likelihood(family, corners, counts, 40)(values(fit.params))) < 1e-5
        if any("boundary" in warning for warning in fit.warnings):
            return "flagged"
        best, place = highest(family, truth, corners, counts, np.random.default_rng(seed))
    assert best < fit.loglik + 1e-3, (fit.params, place)
    return "right"


def well_behaved_alarms(count):
    """The seeds of the fits that warn or fail, of `count` samples of 30 or more from two-parameter families."""
    families = tuple(f for f in TEXTBOOK if len(f.parameters()) < 3 and f is not fj.Lomax)
    alarms = []
    for seed in range(10**6, 10**6 + count):
        family, _, corners, counts = problem(seed, families, sizes=(30, 60, 120))
        with warnings.catch_warnings(action="error", category=fj.FitWarning):
            try:
                fit = fj.fit(family, fj.trapezoidal(*corners, weights=counts))
                fit.confint(), fit.reliability(np.median(corners[1]))
            except (fj.FitWarning, fj.FitError):
                alarms.append(seed)
    return alarms


@pytest.mark.parametrize("family", [case(i, always=i >= len(TEXTBOOK) - IN_CI // 3) for i in range(len(TEXTBOOK))])
def test_no_success_is_wrong(family, request):
    seeds = range(family, CASES + len(TEXTBOOK), len(TEXTBOOK))
    found = [outcome(seed) for seed in (seeds if request.config.getoption("--full") else seeds[:3])]
    # Small samples of a three-parameter family often have no maximum, and those of the others seldom.
    hard = len(list(TEXTBOOK)[family].parameters()) > 2 or list(TEXTBOOK)[family] in (fj.Lomax, Gompertz)
    assert found.count("right") >= max(1, (0.25 if hard else 0.85) * len(found) - 1)


@pytest.mark.full
def test_false_alarms_are_rare():
    assert len(well_behaved_alarms(400)) < 4
