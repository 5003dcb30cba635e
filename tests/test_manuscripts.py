"""Checking manuscripts. Each formula here was derived by hand; a comment marks the verdict that its line must get."""

import json
import random
import re
from html.parser import HTMLParser

import jax.numpy as jnp
import numpy as np
import pytest

import fuzzyjax as fj
from experiments import planted_errors
from fuzzyjax.cli import main
from fuzzyjax.families import FAMILIES

PAPERS = {
    "censored": r"""
\newcommand{\pd}[2]{\frac{\partial #1}{\partial #2}} \def\S{\sum_{i=1}^n}
The survival function is \( S(t)=(1+\theta t)^{-\kappa} \), so that the hazard rate is
\[ h(t)=\frac{\kappa\theta}{1+\theta t} \] % agrees
\[ f(t)=h(t)S(t)=\kappa\theta(1+\theta t)^{-\kappa+1}. \] % differs
\begin{equation} \log L=\S\delta_i\log(\kappa\theta)-\S(\kappa+\delta_i)\log u_i \end{equation} % agrees
where $u_i=1+\theta t_i$. % defines
\begin{align*}
\pd{\log L}{\kappa} &= \frac1\kappa\S\delta_i-\S\log u_i=0, \\ % agrees
\partial\log L/\partial\theta &= \frac1\theta\S\delta_i % differs
  -\kappa\S\frac{t_i}{u_i} \\
\frac{\partial^2\log L}{\partial\theta\partial\kappa} &= -\S t_i/u_i % agrees
\end{align*}
Equating the derivative to zero gives
\[ \hat\kappa=\frac{\S\delta_i}{\S\log(1+\hat\theta t_i)} \] % agrees
""",
    "unicode": r"""
Rayleigh lifetimes have $f(x) = 2θx e^{−θx²}$, and 95% of them are short.
$$ ℓ(θ) = n \ln θ − θ ∑ x_i² + C $$ % agrees
$$ ℓ'(θ) = n/θ − ∑ x_i² $$ % agrees
$$ ℓ''(θ) = −n/θ $$ % differs
$$ E(X) = \frac{\Gamma(3/2)}{\sqrt θ} = \frac12\sqrt{π/θ} $$ % agrees
$$ E[X^r] = θ^{-r/2}\,\Gamma(r/2) $$ % differs
$$ \operatorname{Var}(X) = (4-π)/(4θ) $$ % agrees
$$ I(θ) = -E[ℓ''(θ)] = n/θ^2 $$ % agrees
""",
    "matrix": r"""
\[ f(x;\mu,\sigma)=\frac{1}{x\sigma}\phi\left(\frac{\ln x-\mu}{\sigma}\right),\quad x>0 \] % defines
\[ F(x)=\Phi\Big(\frac{\ln x-\mu}{\sigma}\Big) \] % agrees
Let $z_i=(\ln x_i-\mu)/\sigma$ and $\boldsymbol\theta=(\mu,\sigma)^T$.
\[ \nabla\ell=\left(\frac1\sigma\sum z_i,\ -\frac n\sigma+\frac1\sigma\sum z_i^2\right)^T \] % agrees
\[ \frac{\partial^2\ell}{\partial\theta\partial\theta^T}=-\frac1{\sigma^2}\begin{pmatrix} n & 2\sum z_i \\ % differs
 2\sum z_i & 3\sum z_i^2+n \end{pmatrix} \]
\[ I_{11}=n/\sigma^2 \] % agrees
\[ I_{22}=n/\sigma^2 \] % differs
\[ \frac{\partial\ell}{\partial\sigma^2}=-\frac{n}{2\sigma^2}+\frac{1}{2\sigma^4}\sum(\ln x_i-\mu)^2 \] % agrees
""",
    "type II": r"""
\[ F(x)=1-\exp(-\lambda x^\beta) \] % defines
\[ L\propto(\lambda\beta)^r\prod_{i=1}^r x_{(i)}^{\beta-1} % agrees
 \exp\Big\{-\lambda\Big[\sum_{i=1}^r x_{(i)}^\beta+(n-r)x_{(r)}^\beta\Big]\Big\} \]
\[ \frac{\partial\ln L}{\partial\lambda}=\frac r\lambda-\sum_{i=1}^r x_{(i)}^\beta \] % differs
\[ \frac{\partial^2\ln L}{\partial\lambda^2}=-\frac n{\lambda^2} \] % differs
\[ \frac{\partial\ln L}{\partial\beta}=0 \] % defines
\[ \frac{\partial\ln L}{\partial\lambda}=\frac r\lambda-T \] % undecided
""",
    "layout": r"""
\[ F(x)=1-e^{-\lambda x^\beta} \] % defines
\[ L=C\prod_{i=1}^m f(x_i)[1-F(x_i)]^{R_i} \] % agrees
where $C=n(n-R_1-1)\cdots$ and $S_k=\sum_{i=1}^m(1+R_i)x_i^\beta\log^kx_i$.
\begin{equation}\begin{split}
\frac{\partial\ln L}{\partial\beta}&=\frac m\beta+\sum_{i=1}^m\ln x_i\\ % agrees
&\quad-\lambda S_1=0 \end{split}\end{equation}
\[ L_{\beta\beta}=-m/\beta^2-\lambda S_1 \] % differs
\[ -\mathrm{E}\,\frac{\partial^2\log f(X)}{\partial\lambda^2}=\lambda^{-2} \] % agrees
""",
    "fuzzy": r"""
\[ g(y)=\theta y^{\theta-1},\ 0<y<1 \] % defines
\[ l(\theta)=n\log\theta+\sum_{j=1}^n\log\int_0^1 y^{\theta-1}w_j(y)\,\mathrm{d}y \] % agrees
\[ l_\theta=\frac n\theta+\sum_{j=1}^n\frac{\int y^{\theta-1}\log y\;w_j(y)dy}{\int y^{\theta}w_j(y)dy} \] % differs
\[ \int_0^x t^{a-1}e^{-t}dt=\Gamma(a)-\Gamma(a,x) \] % agrees
""",
}
PAPERS = {name: r"\documentclass{article}" * (name != "unicode") + text for name, text in PAPERS.items()}


@pytest.mark.parametrize("name", PAPERS)
def test_verdicts_and_corrections(name):
    text = PAPERS[name]
    marks = {k: m[1] for k, line in enumerate(text.split("\n"), 1) if (m := re.search(r" % (\w+)$", line))}
    equations = fj.check_paper(text).equations
    assert {e.line: e.verdict for e in equations if e.line in marks or e.verdict == "differs"} == marks
    wrong = [e for e in equations if e.verdict == "differs"]
    again = fj.check_paper(text + "".join(f"\nAlso \\[ {e.left} = {e.correction} \\]" for e in wrong))
    assert [e.verdict for e in again.equations[-len(wrong) :]] == ["agrees"] * len(wrong)


def lines(*formulas):
    return "".join(f"And $$ {formula} $$\n" for formula in formulas)


EXPONENTIAL = r"f(x)=\theta e^{-\theta x}"
SCORE = r"\frac{\partial\ell}{\partial\theta}"


@pytest.mark.parametrize(
    "right, words",
    [
        (r"\frac n\theta+\sum x_i", "sign"),
        (r"\frac1\theta-\sum x_i", "factor of $n$"),
        (r"n\theta^{-2}-\sum x_i", "exponent"),
        (r"\frac n\theta", "missing"),
        (r"\frac n\theta-x_i", "sum"),
    ],
)
def test_the_error_is_named(right, words):
    assert words in fj.check_paper(lines(EXPONENTIAL, f"{SCORE}={right}")).equations[-1].diagnosis


def test_what_inherits_an_error_is_marked():
    text = lines(
        EXPONENTIAL, r"\ell=2n\log\theta-\theta\sum x_i", rf"{SCORE}=2n/\theta-\sum x_i", rf"{SCORE}=n/\theta-n\bar x"
    )
    found = [(e.verdict, e.inherits) for e in fj.check_paper(text).equations[1:]]
    assert found == [("differs", ()), ("agrees", (2,)), ("agrees", ())]
    text = lines(EXPONENTIAL, rf"{SCORE}=-n/\theta-\sum x_i", r"\ell''(\theta)=n/\theta^2")
    assert fj.check_paper(text).equations[-1].inherits == (2,)


def test_a_wrong_abbreviation_or_density_is_blamed():
    text = lines(
        r"F(x)=1-(1+x^c)^{-k}", r"u_i=1-x_i^c", r"\ell_k=n/k-\sum\log u_i", r"\ell_{kc}=-\sum x_i^c\log x_i/u_i"
    )
    found = fj.check_paper(text).equations
    assert [(e.verdict, e.inherits) for e in found[1:]] == [("differs", ()), ("agrees", (2,)), ("agrees", (2,))]
    found = fj.check_paper(lines(r"f(x)=\theta x e^{-\theta x}, x>0", rf"{SCORE}=n/\theta-\sum x_i")).equations
    assert found[0].verdict == "differs" != found[1].verdict


@pytest.mark.parametrize(
    "tail", [r"+ \mystery{x}", r"+ \frac{1}{", r"+ \cdots", "+ open('a').read()", ", x^2 + 1", r"\pm 1"]
)
def test_what_is_not_read_whole_gets_no_verdict(tail):
    found = fj.check_paper(
        lines(EXPONENTIAL, rf"\frac{{\partial\log f(x)}}{{\partial\theta}}=\frac1\theta-x {tail}")
    ).equations[-1]
    assert found.verdict == "unread" and "stopped at" in found.diagnosis


def test_hints_supply_the_model():
    text = lines(r"\frac{\partial^2\ell}{\partial\rho^2}=-n\psi'(\rho)", r"E(X)=\rho/\eta")
    assert fj.check_paper(text).counts["agrees"] == 0
    found = fj.check_paper(text, family="gamma", symbols={r"\rho": "shape", "eta": "scale"}, over={"ρ": (1, 2)})
    assert [e.verdict for e in found.equations] == ["agrees", "differs"]


def test_inputs_keep_their_lines_and_stay_in_the_folder(tmp_path):
    folder = tmp_path / "paper"
    folder.mkdir()
    (tmp_path / "secret.tex").write_text("$$a=b$$")
    (folder / "link.tex").symlink_to(tmp_path / "secret.tex")
    (folder / "part.tex").write_text("\n\n" + lines(rf"{SCORE}=n/\theta"))
    (folder / "a.tex").write_text(
        lines(EXPONENTIAL) + "\\input{part}\n% \\input{none}\n" + lines(r"E(X)=1/\theta \tag{7}")
    )
    assert [(e.file, e.line, e.label) for e in fj.check_paper(folder / "a.tex").equations] == [
        ("", 1, ""),
        ("part.tex", 3, ""),
        ("", 4, "7"),
    ]
    for name, cause in (("../secret", "outside"), ("link", "outside"), ("a", "already"), ("none", "no such")):
        (folder / "a.tex").write_text(rf"\input{{{name}}}")
        with pytest.raises(fj.DataError, match=cause):
            fj.check_paper(folder / "a.tex")


@pytest.mark.parametrize(
    "text",
    [
        r"\def\a{\a\a} $\a$",
        r"\def\a#1{#1#1#1#1#1#1#1#1}$" + r"\a{" * 12 + "x" + "}" * 12 + "$",
        "$$" + "x+" * 30_000 + "$$",
        "$x$" * 10**6,
    ],
    ids=["recursion", "growth", "display", "size"],
)
def test_limits(text):
    with pytest.raises(fj.DataError, match="limit"):
        fj.check_paper(text)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in range(1, 6))])
def test_damaged_text_gives_a_report(seed):
    rng = random.Random(seed)
    displays = [
        line.partition(" %")[0] for text in PAPERS.values() for line in text.split("\n") if line[:2] in ("$$", r"\[")
    ]
    pieces = [re.findall(r"\\[a-zA-Z]+|\\?.", line) for line in displays]
    for _ in range(150):
        own = list(rng.choice(pieces))
        for _ in range(rng.randint(1, 3)):
            k = rng.randrange(1, len(own) - 1)
            own[k : k + rng.randrange(3)] = [rng.choice(rng.choice(pieces)) + " " for _ in range(rng.randrange(3))]
        report = fj.check_paper("\n" + "".join(own))
        assert all(e.correction is None or e.verdict == "differs" for e in report.equations)
        assert "<script" not in report.to_html()


def test_the_command_and_its_page(tmp_path, capsys):
    paper, page = tmp_path / "<b>.md", tmp_path / "a.html"
    hostile = r"<script>alert(1)</script>"
    paper.write_text(
        lines(
            EXPONENTIAL,
            rf"{SCORE}=n/\theta+\sum x_i \tag{{<img src=x>}}",
            rf"y=\text{{{hostile}}}",
            rf"y_{{\text{{{hostile}}}}}=x",
        )
    )
    assert main(["check", str(paper), "--html", str(page), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["counts"]["differs"] == 1
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(page.read_text())
    assert (
        {"math", "menclose"} <= set(tags)
        and not {"script", "img", "link"} & set(tags)
        and "http:" not in page.read_text()
    )
    paper.write_text(lines(EXPONENTIAL, rf"{SCORE}=n/\theta-\sum x_i"))
    assert main(["check", str(paper)]) == 0


def test_a_claim_in_python_is_located_and_a_hessian_is_one_call():
    def log_f(x, k, s):
        return jnp.log(k / s) + (k - 1) * jnp.log(x / s) - (x / s) ** k

    def hessian(x, k, s, more=1):
        u, log = (x / s) ** k, np.log(x / s)
        mixed = (u - 1 + k * u * log) / s
        return [[-1 / k**2 - u * log**2, mixed], [mixed, k * (1 - (k + more) * u) / s**2]]

    over, both = {"x": (0.2, 5), "k": (0.5, 3), "s": (1, 4)}, [["k", "s"]] * 2
    assert fj.check_derivative(hessian, log_f, both, over)
    report = fj.check_derivative(lambda x, k, s: hessian(x, k, s, -1), log_f, both, over)
    assert report.diagnosis.startswith("in (s, s)") and ";" not in report.diagnosis
    assert "sign" in report.location and report.correction
    with pytest.raises(fj.DataError, match="shape"):
        fj.check_derivative(lambda k: [k], log_f, both, over)


@pytest.mark.parametrize(
    "name", [name if name == "lomax" else pytest.param(name, marks=pytest.mark.full) for name in FAMILIES]
)
def test_planted_errors_are_caught_and_nothing_else(name):
    counts = planted_errors.measured(FAMILIES[name], "complete")
    assert {key for key in counts if ", " in key} == {"right, agrees", "planted, differs"}
    assert counts["corrected"] == counts["planted, differs"]
