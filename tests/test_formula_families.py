"""Families from printed formulas, against SciPy and mpmath."""

import pickle

import jax
import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.cli import main
from fuzzyjax.families import parse

GE = r"F(x) = \left(1 - e^{-\lambda x}\right)^\alpha"
mp = mpmath.MPContext()
mp.dps = 700
# Each formula, its options, parameters, and its F in mpmath.
FORMULAS = [
    (GE, {}, (2.5, 1.5), lambda x, a, r: (1 - mp.exp(-r * x)) ** a),
    ("S(t) = 1 - (1 - exp(-lambda*t))^alpha", {}, (0.4, 1.5), lambda x, a, r: (1 - mp.exp(-r * x)) ** a),
    ("R(t) = exp(-(t/s)^k)", {}, (0.7, 2.0), lambda x, k, s: 1 - mp.exp(-((x / s) ** k))),
    (r"F(x) = 1 - (1 + x^c)^{-k}", {}, (2.0, 3.0), lambda x, c, k: 1 - (1 + x**c) ** -k),
    (r"F(x) = \frac{x^b}{a^b + x^b}", {}, (2.0, 3.0), lambda x, a, b: x**b / (a**b + x**b)),
    ("H(x) = a*(exp(b*x) - 1)", {}, (0.5, 0.005), lambda x, a, b: 1 - mp.exp(-a * mp.expm1(b * x))),
    (
        "h(t) = a + b*t^c",
        {},
        (0.5, 0.1, 0.3),
        lambda x, a, b, c: 1 - mp.exp(-a * x - b * x ** (mp.mpf(c) + 1) / (mp.mpf(c) + 1)),
    ),
    ("h(t) = a*b*t^(b - 1)/(1 + t^b)", {}, (2.0, 0.6), lambda x, a, b: 1 - (1 + x**b) ** -a),
    (
        "F(x) = pnorm(z); z = (log(x) - mu)/sigma",
        {"real": ["mu"]},
        (-1.0, 2.0),
        lambda x, m, s: mp.ncdf((mp.log(x) - m) / s),
    ),
    (
        r"F(x) = \frac{1 - e^{-b x}}{1 - (1 - a) e^{-b x}}",
        {},
        (0.25, 1.0),
        lambda x, a, b: (1 - mp.exp(-b * x)) / (1 - (1 - a) * mp.exp(-b * x)),
    ),
    (
        "F(x) = (1 + p)*G - p*G^2; G = 1 - exp(-r*x)",
        {"bounded": {"p": (-1, 1)}},
        (0.5, 1.0),
        lambda x, p, r: (1 + p) * (g := 1 - mp.exp(-r * x)) - p * g**2,
    ),
    (
        r"F(x) = 1 - \left[1 - (1 - e^{-x^c})^a\right]^b",
        {},
        (2.0, 3.0, 0.5),
        lambda x, a, b, c: 1 - (1 - (1 - mp.exp(-(x**c))) ** a) ** b,
    ),
    (r"F(x) = \gamma(a, bx)/\Gamma(a)", {}, (2.0, 0.5), lambda x, a, b: mp.gammainc(a, 0, b * x, regularized=True)),
]


@pytest.mark.parametrize("text, options, values, cdf", FORMULAS, ids=[case[0] for case in FORMULAS])
def test_both_tails_and_the_density_keep_their_digits(x64, text, options, values, cdf):
    dist, x = fj.parse_family(text, **options)(*values), np.array([1e-30, 1e-8, 0.3, 1.0, 4.0, 60.0, 900.0])
    found = np.array(jax.jit(lambda: (dist.log_cdf(x), dist.log_sf(x), dist.log_prob(x)))())
    for at, own in zip(map(mp.mpf, x), found.T, strict=True):
        step = at * mp.mpf(10) ** -40
        density = (cdf(at + step, *values) - cdf(at - step, *values)) / (2 * step)
        expected = [mp.log(cdf(at, *values)), mp.log(1 - cdf(at, *values)), mp.log(density)]
        assert own == approx(list(map(float, expected)), rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(
    "text, options, twin",
    [
        (r"f(x; a, b) = \frac{x^{a-1} e^{-x/b}}{\Gamma(a)\, b^a}, \quad x > 0", {}, fj.Gamma),
        ("f(y) = a*b*y^(a-1)*(1 - y^a)^(b-1)", {}, fj.Kumaraswamy),
        ("f(x) = dnorm((x - μ)/σ)/σ", {"real": "mu"}, fj.Normal),
        (r"\bar F(x; a, s) = (s/x)^a, \; x \ge s", {}, fj.Pareto),
    ],
)
@pytest.mark.filterwarnings("ignore:.*end of the support")
def test_a_fit_is_that_of_the_built_in_family(text, options, twin):
    data = fj.crisp(stats.beta(4, 3).rvs(40, random_state=1))
    found, expected = (fj.fit(family, data) for family in (fj.parse_family(text, **options), twin))
    assert list(found.params.values()) == approx(list(expected.params.values()), rel=1e-6)


def test_it_is_stored_sent_and_combined_without_code(tmp_path):
    family, x = fj.parse_family(GE), stats.gamma(3).rvs(40, random_state=2)
    assert parse(family.label()) is family is pickle.loads(pickle.dumps(family))
    assert family(alpha=2, lambda_=3).params == {"alpha": 2, "lambda": 3}
    data = fj.interval(np.minimum(x, 4), np.where(x < 4, x + 0.2, np.inf))
    fit, twin = fj.fit(fj.cure(family), data), fj.fit(fj.cure(fj.GeneralizedExponential), data)
    assert fit.aic == approx(twin.aic, abs=1e-7)
    assert fj.Fit.from_json(fit.to_json()).reliability(2).estimate == approx(twin.reliability(2).estimate, rel=1e-5)


def test_a_study_file_and_the_command_line_take_a_formula(tmp_path, capsys):
    (tmp_path / "s.toml").write_text(
        "family = 'S(t) = exp(-lambda*t)'\ntruth = [{lambda = 2}]\nn = 20\nreplications = 40\n"
    )
    assert main(["simulate", str(tmp_path / "s.toml"), "--out", str(tmp_path / "runs")]) == 0
    study = fj.load_study(tmp_path / "runs")
    row = study.summary().iloc[0]
    assert row["bias"] == approx(2 / 19, abs=4 * row["bias_mcse"])
    assert len(study.replay(3)) == 20
    assert main(["compare", "batteries", "--families", "weibull,S(t) = exp(-(t/s)^k)"]) == 0


@pytest.mark.parametrize(
    "text, cause",
    [
        ("f(x) = exp(-a*x)", "add up to"),
        ("f(x) = a/x", "no density"),
        ("F(x) = exp(-a*x)", "falls"),
        ("S(x) = (1 + exp(-a*x))/2", "does not run from 1 to 0"),
        ("f(x) = p*exp(-x) + (1 - p)*2*exp(-2*x)", "bounded="),
        ("S(x) = exp(-ax)", r"a\*x"),
        ("S(x) = exp(-x)", "no parameter"),
        ("S(x) = foo(a*x)", "foo is no function"),
        ("S(x) = __import__('os')", "no function"),
        ("g(x) = a*exp(-a*x)", "left side"),
        ("S(x) = exp(-cdf*x)", "cannot be called"),
        ("S(x) = exp(-a*x); b > 0", "b is no parameter"),
        ("S(x) = exp(-9^9^9^9*a*x)", "no survival function"),
        ("S(x) = " + "(" * 300 + "x" + ")" * 300, "nested"),
    ],
)
def test_what_is_no_distribution_is_refused(text, cause):
    with pytest.raises(fj.DataError, match=cause):
        fj.parse_family(text)
