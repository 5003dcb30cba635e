"""Formulas that are written out, against finite differences of SciPy and against the engine."""

import shutil
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.checking.derivation.as_code import program
from fuzzyjax.cli import main
from fuzzyjax.families import FAMILIES

full = pytest.mark.full


class Maxwell(fj.Family):
    scale: float = fj.positive()

    def log_density(self, x):
        return 0.5 * jnp.log(2 / jnp.pi) + 2 * jnp.log(x) - (x / self.scale) ** 2 / 2 - 3 * jnp.log(self.scale)


class Broken(fj.Family):
    rate: float = fj.positive()

    def log_upper_tail(self, x):
        return -self.rate * jnp.where(x < 1, x, 2 * x - 1)


def test_a_users_class_has_its_derivative():
    found = fj.derive(Maxwell, "scale", "scale")
    log_f = [stats.maxwell(scale=1.5 + h).logpdf(2.0) for h in (-1e-4, 0, 1e-4)]
    value = found.subs({symbol: {"x": 2, "scale": 1.5}[symbol.name] for symbol in found.free_symbols})
    assert float(value) == approx(np.diff(log_f, 2)[0] / 1e-8, rel=1e-5)


def test_a_family_in_pieces_is_refused():
    with pytest.raises(fj.DataError, match="in pieces"):
        fj.derive(Broken, "x")


OTHERS = [
    Maxwell,
    "cure(weibull)",
    "mixture(exponential, rayleigh)",
    "competing(exponential, weibull)",
    "shifted(gamma)",
]
CASES = [("lindley", "fuzzy"), ("S(t) = exp(-lambda*t^k)", "censored")]
CASES += [pytest.param(family, "exact", marks=full) for family in (*FAMILIES, *OTHERS)]
CASES += [
    pytest.param(f, kind, marks=full)
    for f in ("gamma", "log-normal", "cure(weibull)")
    for kind in ("censored", "fuzzy")
]


@pytest.mark.parametrize("family, observed", CASES)
def test_the_checker_and_tex_accept_an_appendix(family, observed, tmp_path):
    text = fj.appendix(family, observed, order=2)
    report = fj.check_paper(text)
    assert report.counts["agrees"] + report.counts["defines"] == len(report.equations)
    assert all(e.verdict == "agrees" for e in report.equations if r"\ell" in e.left)
    if shutil.which("pdflatex"):
        (tmp_path / "a.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{text}\end{{document}}"
        )
        subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, capture_output=True, check=True)


X, FAILED, THETA = np.array([0.6, 1.1, 2.3]), np.array([1, 0, 1]), [1.4, 1.8]
CORNERS = X[:, None] + [-0.3, -0.1, 0.0, 0.4]
DATA = {
    "exact": (fj.crisp(X), [X], "c(0.6, 1.1, 2.3)"),
    "censored": (fj.interval(X, np.where(FAILED, X, np.inf)), [X, FAILED], "c(0.6, 1.1, 2.3), c(1, 0, 1)"),
    "fuzzy": (fj.trapezoidal(*CORNERS.T), [CORNERS], "outer(c(0.6, 1.1, 2.3), c(-0.3, -0.1, 0, 0.4), `+`)"),
}
FUNCTIONS = ("log_likelihood", "score", "hessian", "third_derivatives")


@pytest.mark.full
@pytest.mark.parametrize(
    "family, observed",
    [(fj.Weibull, "fuzzy"), *((f, kind) for f in (fj.Gamma, fj.LogNormal) for kind in DATA)],
)
def test_the_programs_give_what_autodiff_does(x64, family, observed):
    data, arguments, in_r = DATA[observed]
    functions = [lambda theta: fj.log_likelihood(family(*theta), data)]
    for _ in range(3):
        functions.append(jax.jacfwd(functions[-1]))
    expected = np.concatenate([np.ravel(v) for v in jax.jit(lambda t: [f(t) for f in functions])(jnp.array(THETA))])
    names = {}
    exec(program(family, observed, 3, "python"), names)
    assert np.concatenate([np.ravel(names[name](THETA, *arguments)) for name in FUNCTIONS]) == approx(
        expected, rel=1e-6
    )
    if shutil.which("Rscript"):
        calls = ", ".join(f"{name}(c(1.4, 1.8), {in_r})" for name in FUNCTIONS)
        text = program(family, observed, 3, "r") + f'cat(sprintf("%.12g", c({calls})))'
        output = subprocess.run(["Rscript", "-"], input=text, capture_output=True, text=True, check=True).stdout
        assert list(map(float, output.split())) == approx(expected, rel=1e-6)


def test_the_command_names_what_is_wrong(capsys):
    assert main(["derive", "--family", "exponential", "--observed", "fuzy"]) == 2
    assert "fuzzy" in capsys.readouterr().err
