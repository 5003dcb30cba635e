"""Tables for a journal, pictures of fit, and a user's own code on the command line."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import lifetimes, study, typical

import fuzzyjax as fj
from fuzzyjax import cli

HOSTILE = r"50% & \input{x} #1_ $a$ α"


@pytest.fixture(scope="module")
def result():
    return study(methods={HOSTILE: "newton", "ls": "ls"}, n=list(range(20, 29)), replications=20)


def test_a_studys_table_has_its_numbers_with_the_best_in_bold(result):
    text, table = result.to_latex(measures=["bias", "mse"], best=True, digits=3), result.summary()
    rows = [line.split("&")[-2:] for line in text.splitlines() if "& MSE &" in line]
    numbers = np.array([[re.search(r"\d+\.\d+", cell)[0] for cell in row] for row in rows], float)
    assert_allclose(numbers, table["mse"].to_numpy().reshape(-1, 2, 2).transpose(0, 2, 1).reshape(-1, 2), atol=5e-4)
    assert [["{b}" in cell for cell in row] for row in rows] == (numbers == numbers.min(1)[:, None]).tolist()
    assert "longtable" in text and r"$\alpha$" in text and r"\input" not in text
    assert "booktabs" not in result.to_latex()
    with pytest.raises(fj.DataError, match="label"):
        result.to_latex(label=r"a}\input{x")


def has_booktabs():
    return shutil.which("pdflatex") and subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).stdout


@pytest.mark.skipif(not has_booktabs(), reason="it needs TeX with booktabs")
def test_tex_sets_every_table_within_the_page(result, tmp_path):
    data = fj.datasets.load("batteries")
    families = fj.compare(data, ["gamma", "normal", "beta"], criteria=["aic", "aicc", "bic", "hqic", "ks", "cvm", "ad"])
    methods = fj.compare_methods(fj.Gamma, data, {HOSTILE: "newton", "em": "em"}, targets=["shape", "R(100)"])
    tables = [
        result.to_latex(caption=HOSTILE),
        fj.fit(fj.Gamma, data).to_latex(),
        *map(fj.to_latex, (families, methods)),
    ]
    begin = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text("\n".join([begin, *tables, r"\end{document}"]))
    log = subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Overfull" not in log.stdout


def perfect(kind):
    """Samples that follow their model as closely as they can."""
    x = lifetimes(fj.Weibull, 400)
    if kind == "regression":
        load = np.arange(400) % 7
        return fj.fit(fj.Weibull, fj.crisp(x * np.exp(load)).with_covariates({"load": load}), formula="load")
    step = x[200] / 5
    kinds = {
        "censored": lambda: fj.interval(np.minimum(x, x[300]), np.where(x > x[300], np.inf, x)),
        "intervals": lambda: fj.interval(np.floor(x / step) * step, np.floor(x / step) * step + step),
        "triangles": lambda: fj.fuzzify(x, relative=0.02),
        "truncated": lambda: fj.crisp(x[100:]).truncated(x[99]),
    }
    return fj.fit(fj.Weibull, kinds[kind]())


@pytest.mark.parametrize("kind", ["censored", "intervals", "triangles", "truncated", "regression"])
def test_the_points_of_a_perfect_sample_lie_on_the_line(kind):
    fit = perfect(kind)

    def points(plot):
        return next(line for line in plot(fit, ax=Figure().subplots()).lines if line.get_marker() == "o").get_data()

    assert_allclose(*points(fj.plots.pp), atol=0.01)
    (steps,) = [line for line in fj.plots.residuals(fit).lines if line.get_label() == "nonparametric"]
    drawn = points(fj.plots.residuals) if kind == "intervals" else np.array(steps.get_data())[:, :-1]
    assert_allclose(*(-np.expm1(-v) for v in drawn), atol=0.01)
    assert np.median(np.abs(np.log(np.divide(*points(fj.plots.qq))))) < 0.01
    if kind != "regression":
        t, share = points(fj.plots.probability)
        assert_allclose(share, typical(fj.Weibull).cdf(t), atol=0.01)


def test_the_total_time_on_test_is_the_textbooks():
    x = np.array([1.0, 2.0, 4.0, 9.0])
    share, total = fj.plots.ttt(fj.crisp(x), ax=Figure().subplots()).lines[1].get_data()
    assert_allclose([share, total], [np.arange(5) / 4, np.array([0, 4, 7, 11, 16]) / 16])


CODE = """
import jax.numpy as jnp
import fuzzyjax as fj
from beside import twice

class Decay(fj.Family):
    rate: float = fj.positive()
    def log_upper_tail(self, x):
        return -self.rate * x
    def inverse(self, p):
        return -jnp.log1p(-p) / self.rate

def by_mean(family, data, key):
    return family(data.weights.sum() / (data.weights @ data.core[0]))

def doubled(key, x):
    return fj.crisp(twice(x))

def half_life(dist):
    return jnp.log(2) / dist.rate
"""
STUDY = """family = "Decay"
truth = { rate = 1.0 }
n = 10
replications = 8
observe = "doubled"
methods = ["newton", "by_mean"]
targets = ["half_life"]
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    files = {
        "mine.py": CODE,
        "beside.py": "def twice(x):\n    return 2 * x\n",
        "study.toml": STUDY,
        "a.csv": "x\n1\n2\n6\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    monkeypatch.chdir(tmp_path)


def test_a_users_code_reaches_fit_and_compare(own, capsys):
    line = "fit a.csv --code mine.py --family Decay --method by_mean --target half_life --gof --resamples 9 --json"
    assert cli.run([*line.split(), "--latex", "a.tex"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert_allclose(found["targets"]["half_life"]["estimate"], 3 * np.log(2))
    assert 0 < found["goodness_of_fit"]["ad"]["p_value"] <= 1
    assert cli.run(["compare", "a.csv", "--code", "mine.py", "--families", "Decay,exponential", "--json"]) == 0
    assert_allclose(*(row["loglik"] for row in json.loads(capsys.readouterr().out)["families"]))
    assert cli.run(["simulate", "study.toml"]) == 2  # a study file runs no code


@pytest.mark.full
def test_a_users_code_reaches_workers_that_lack_the_file(own):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        Path("code").mkdir()
        for name in ("mine.py", "beside.py"):
            shutil.move(name, "code")
        line = "simulate study.toml --code code/mine.py --out out --latex out/a.tex"
        line += f" --scheduler {cluster.scheduler_address}"
        assert cli.run(line.split()) == 0
    estimates = fj.load_study("out").estimates()
    assert_allclose(*(part["estimate"] for _, part in estimates.groupby("method", observed=True)), rtol=1e-6)


def test_a_fault_in_a_users_code_names_its_line(tmp_path, capsys):
    (path := tmp_path / "mine.py").write_text("x = 1\ny = z\n")
    assert cli.run(["fit", "batteries", "--family", "gamma", "--code", str(path)]) == 2
    assert "line 2: NameError" in capsys.readouterr().err
