"""The checker, measured: right formulas pass, and each fails with one sign, factor, exponent or term changed."""

import ast
import copy

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from samples import case
from scipy import special

import fuzzyjax as fj

NAMES = {"log": np.log, "exp": np.exp, "sin": np.sin, "cos": np.cos, "psi": special.digamma, "sqrt": np.sqrt}
OVER = {"x": (0.2, 5), "a": (0.5, 3), "b": (0.5, 4)}


def weibull(x, a, b):
    return jnp.log(a / b) + (a - 1) * jnp.log(x / b) - (x / b) ** a


def burr(x, a, b):
    return jnp.log(a * b) + (a - 1) * jnp.log(x) - (b + 1) * jnp.log1p(x**a)


# A function, the names to differentiate in, the derivative as worked out by hand, and other ranges.
RIGHT = [
    (weibull, "a", "1 / a + log(x / b) - (x / b) ** a * log(x / b)", {}),
    (weibull, "bb", "a / b ** 2 - a * (a + 1) * (x / b) ** a / b ** 2", {}),
    (
        weibull,
        "ab",
        "-1 / b + (x / b) ** a / b + a * (x / b) ** a * log(x / b) / b",
        {"x": (1e3, 1e4), "b": (1e3, 1e4)},
    ),
    (burr, "a", "1 / a + log(x) - (b + 1) * x ** a * log(x) / (1 + x ** a)", {"x": (1e-3, 1e3)}),
    (burr, "aa", "-1 / a ** 2 - (b + 1) * x ** a * log(x) ** 2 / (1 + x ** a) ** 2", {}),
    (burr, "aaa", "2 / a ** 3 - (b + 1) * x ** a * (1 - x ** a) * log(x) ** 3 / (1 + x ** a) ** 3", {}),
    (lambda x, a, b: (a - 1) * jnp.log(x) - x / b - gammaln(a) - a * jnp.log(b), "a", "log(x) - psi(a) - log(b)", {}),
    (lambda x, a: 2 * jnp.log(a) - jnp.log1p(a) - a / x, "aa", "1 / (1 + a) ** 2 - 2 / a ** 2", {"a": (1e-2, 1e3)}),
    (lambda x, a, b: -(((jnp.log(x) - a) / b) ** 2) / 2 - jnp.log(b), "b", "(log(x) - a) ** 2 / b ** 3 - 1 / b", {}),
    (lambda x: -jnp.logaddexp(0, -x), "x", "1 - 1 / (1 + exp(-x))", {"x": (0, 60)}),
    (lambda x: jnp.log(-jnp.expm1(-x)), "x", "1 / (1 - exp(-x)) - 1", {"x": (1e-3, 30)}),
    (lambda x: 2 * jnp.sin(x / 2) ** 2, "", "1 - cos(x)", {"x": (1e-6, 1)}),
    (lambda x: 1 / (jnp.sqrt(x**2 + 1) + x), "", "sqrt(x ** 2 + 1) - x", {"x": (1, 1e5)}),
    (lambda x: x**2 + jnp.sin(x), "x", "2 * x + cos(x)", {"x": (1e6, 1e7)}),
    (lambda x, a: a * x + jnp.sin(50 * x) / 1e6, "x", "a + cos(50 * x) / 20000", {}),
]
OPPOSITE = {ast.Add: ast.Sub, ast.Sub: ast.Add}


def changes(node):
    """What one slip can make of a part of a formula."""
    if isinstance(node, ast.BinOp) and type(node.op) in OPPOSITE:
        yield "sign", ast.BinOp(node.left, OPPOSITE[type(node.op)](), node.right)
        yield "term", node.left
        yield "factor", ast.BinOp(node.left, node.op, ast.BinOp(ast.Constant(2), ast.Mult(), node.right))
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        yield "exponent", ast.BinOp(node.left, node.op, ast.BinOp(node.right, ast.Add(), ast.Constant(1)))
    elif isinstance(node, ast.BinOp):
        yield "factor", node.left
    elif isinstance(node, ast.UnaryOp):
        yield "sign", node.operand


def mutants(text):
    tree = ast.parse(text, mode="eval")
    for place, node in enumerate(ast.walk(tree)):
        for kind, replacement in changes(node):
            changed = copy.deepcopy(tree)
            target = list(ast.walk(changed))[place]

            class Replace(ast.NodeTransformer):
                def visit(self, node, target=target, replacement=replacement):
                    return replacement if node is target else self.generic_visit(node)

            yield kind, ast.unparse(Replace().visit(changed))


def passes(function, wrt, text, ranges, seed=0):
    claim = eval(f"lambda x, a, b: {text}", dict(NAMES))
    return fj.check_derivative(claim, function, tuple(wrt), OVER | ranges, seed=seed).ok


@pytest.mark.parametrize(
    "formula", [case(formula, always=i % 3 == 0, id=formula[2]) for i, formula in enumerate(RIGHT)]
)
def test_every_mutant_is_caught(formula):
    function, wrt, text, ranges = formula
    slips = list(mutants(text))
    assert len(slips) >= 3
    assert [slip for slip in slips if passes(function, wrt, slip[1], ranges)] == []


@pytest.mark.parametrize(("function", "wrt", "text", "ranges"), RIGHT, ids=[formula[2] for formula in RIGHT])
def test_no_right_formula_raises_an_alarm(function, wrt, text, ranges, request):
    seeds = range(10 if request.config.getoption("--full") else 1)
    assert [seed for seed in seeds if not passes(function, wrt, text, ranges, seed)] == []


@pytest.mark.parametrize(
    ("claimed", "of", "span"),
    [
        (lambda x: np.where(x < 1.01, 0, 2 * x), lambda x: x**2, (1, 5)),
        (lambda x: np.where(x > 4.99999, 0, 2 * x), lambda x: x**2, (1, 5)),
        (lambda x: np.round(x), lambda x: x * jnp.floor(x), (100, 1000)),
        (lambda x: np.round(2 * x, 3), lambda x: x**2, (1, 5)),
        (lambda x: 2 * x - np.cos(x), lambda x: x**2 + jnp.sin(x), (1e5, 1e6)),
    ],
    ids=["low end", "high end", "round for floor", "three decimals", "small fast term"],
)
def test_a_fault_that_looks_like_rounding_or_hides_at_an_end_is_caught(claimed, of, span):
    assert not fj.check_derivative(claimed, of, "x", {"x": span}).ok
