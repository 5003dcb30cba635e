"""A formula's terms. formulaic parses it and decides which levels are left out; it never evaluates any of it."""

import functools
import keyword
import math
import re
from collections.abc import Mapping
from typing import Any

from ..common.errors import DataError

MAX_LENGTH, MAX_COLUMNS = 4000, 500
_MOST_PRODUCTS = 20_000  # that the parser may form before it drops the repeats

Term = tuple[str, ...]  # the factors of a product, each a column's name or an expression; () is the intercept
Scoped = tuple[tuple[str, bool], ...]  # the same, each with whether its first level is left out


def _products(node: Any) -> float:
    """Return a bound on the number of terms that a parsed formula expands to."""
    if not hasattr(node, "operator"):
        return 1
    sizes, symbol = list(map(_products, node.args)), node.operator.symbol
    if symbol in ("**", "^"):
        power = getattr(node.args[1], "token", "")
        return sizes[0] ** min(int(power), 30) if power.isdecimal() else sizes[0]
    if symbol in ("+", "-"):
        return sum(sizes)
    return math.prod(size + (symbol != ":") for size in sizes)


def _refuse_lost_powers(node: Any, formula: str) -> None:
    """Raise for `x^2` and `x*x`, which in a formula cross x with itself, and so are plain x."""
    if not hasattr(node, "operator"):
        return
    first, last, symbol = (
        getattr(node.args[0], "token", None),
        getattr(node.args[-1], "token", None),
        node.operator.symbol,
    )
    is_power = symbol in ("**", "^") and _products(node.args[0]) == 1 and last != "1"
    if is_power or (symbol in ("*", ":") and first is not None and first == last):
        power = f"I({first or '...'}^{last if is_power else 2})"
        raise DataError(f"in the formula {formula!r} a term is crossed with itself, which adds nothing; write {power}")
    for argument in node.args:
        _refuse_lost_powers(argument, formula)


def _as_python(formula: str) -> str:
    """Return a formula without those of R's spellings that Python's grammar lacks, or reads otherwise."""
    pieces = re.split(r"""(`[^`]*`|"[^"]*"|'[^']*')""", formula.strip().removeprefix("~"))
    for i in range(0, len(pieces), 2):  # outside the quotes
        text = re.sub(r"\bas\.factor\(", "factor(", pieces[i].replace("^", "**"))
        pieces[i] = re.sub(r"(?<![\w.])[^\W\d][\w.]*", lambda name: _quoted_if_odd(name[0]), text)
    return "".join(pieces)


def _quoted_if_odd(name: str) -> str:
    is_odd = not all(part.isidentifier() and not keyword.iskeyword(part) for part in name.split("."))
    return f"`{name}`" if is_odd and "." in name else name


def is_offset(factor: str) -> bool:
    """Return whether a term's coefficient is known to be 1."""
    return factor.startswith("offset(")


@functools.lru_cache(maxsize=256)
def parse(formula: str) -> tuple[tuple[Term, ...], frozenset[str]]:
    """Return the terms in formulaic's order, and the factors that are plain names."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if len(formula) > MAX_LENGTH:
        raise DataError(f"a formula has {len(formula):,} characters, past the limit of {MAX_LENGTH:,}")
    text = _as_python(formula)
    try:
        tree = DefaultFormulaParser().get_ast(text)
        _refuse_lost_powers(tree, formula)
        if _products(tree) > _MOST_PRODUCTS:
            raise DataError(f"the formula {formula!r} expands past the limit of {MAX_COLUMNS} columns")
        parsed = Formula.from_spec(text)
    except DataError:
        raise
    except (FormulaicError, SyntaxError, ValueError, LookupError, OverflowError, RecursionError, MemoryError) as error:
        raise DataError(f"cannot read the formula {formula!r}: {str(error).partition(chr(10))[0]}") from None
    if not isinstance(parsed, SimpleFormula):
        raise DataError(f"the formula {formula!r} must be a right-hand side alone, such as 'age + sex', with no ~ or |")
    factors = [factor for term in parsed for factor in term.factors]
    if any(factor.eval_method.value == "literal" and factor.expr != "1" for factor in factors):
        raise DataError(f"the formula {formula!r} holds a number or text as a term; put arithmetic inside I(...)")
    if not factors:
        raise DataError(f"the formula {formula!r} has no terms")
    terms = tuple(tuple(f.expr for f in term.factors if f.eval_method.value != "literal") for term in parsed)
    if any(len(term) > 1 and any(map(is_offset, term)) for term in terms):
        raise DataError(f"in the formula {formula!r} an offset must be a term of its own")
    return terms, frozenset(factor.expr for factor in factors if factor.eval_method.value == "lookup")


def of_full_rank(terms: tuple[Term, ...], has_levels: Mapping[str, bool]) -> tuple[Scoped, ...]:
    """Return the products whose columns span the terms without repeating one another."""
    if any(has_levels.values()):
        return _scoped(terms, tuple(has_levels.items()))
    return tuple(tuple((factor, False) for factor in term) for term in terms)


@functools.lru_cache(maxsize=256)
def _scoped(terms: tuple[Term, ...], has_levels: tuple[tuple[str, bool], ...]) -> tuple[Scoped, ...]:
    import pandas
    from formulaic import Formula

    if sum(2 ** sum(dict(has_levels)[factor] for factor in term) for term in terms) > _MOST_PRODUCTS:
        raise DataError(f"the formula expands past the limit of {MAX_COLUMNS} columns")
    # formulaic sees a table of two rows under names of ours, so that no text of the user's reaches its evaluator.
    aliases = {factor: f"x{i}" for i, (factor, _) in enumerate(has_levels)}
    table = {aliases[f]: pandas.Categorical(["a", "b"]) if levels else [1.0, 2.0] for f, levels in has_levels}
    products = [":".join(aliases[factor] for factor in term) or "1" for term in terms]
    spec: Any = Formula.from_spec([*products], ordering="none").get_model_matrix(pandas.DataFrame(table)).model_spec
    factors = {alias: factor for factor, alias in aliases.items()}
    return tuple(
        tuple((factors[scoped.factor.expr], scoped.reduced) for scoped in product.factors)
        for term in spec.structure
        for product in term.scoped_terms
    )
