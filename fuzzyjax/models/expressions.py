"""The expressions in a formula, such as I(1 / (temp + 273.15)). They are interpreted here, and never run as Python."""

import ast
import functools
import json
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import is_traced, namespace
from ..common.errors import DataError, unknown
from ..data.covariates import Column, Table, as_series, one_spelling
from ..data.rows import Covariate
from ..data.validation import row_place

_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
FUNCTIONS = (*_ELEMENTWISE, "I", "Q", "C", "factor", "relevel", "offset", "poly", "bs", "center", "scale")
FUNCTIONS += ("arrhenius",)
_KELVIN, _BOLTZMANN = 273.15, 8.617333262e-5  # at 0 °C; in eV a kelvin
_TREATMENT = ("Treatment", "contr.treatment")  # patsy's name, and that of formulaic and R
_MOST_REPEATED = 10**6  # values from which a polynomial or a spline is learnt
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: operator.pow, ast.Mod: operator.mod, ast.FloorDiv: operator.floordiv},
    **{ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Eq: operator.eq, ast.NotEq: operator.ne},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_MOST_BASIS_FUNCTIONS, _MOST_LEVELS = 50, 500

Basis = dict[str, Any]  # the columns of a polynomial or a spline, by their labels


class Learnt(NamedTuple):
    """What the data have fixed, by expression, so that new rows are coded in the same way."""

    centres: dict[str, tuple[Any, Any]]  # a mean and a standard deviation
    bases: dict[str, str]  # formulaic's state of a polynomial or a spline, as JSON
    is_open: bool = True  # whether these are the data to learn from, or else new rows


def _dotted(node: ast.expr) -> str | None:
    """Return a name such as tumour.grade, which Python takes for an attribute; or None for any other expression."""
    if isinstance(node, ast.Attribute):
        return (first := _dotted(node.value)) and f"{first}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _parsed(text: str) -> tuple[ast.expr, dict[str, str]]:
    """Return an expression's tree, and the names in backticks by those that stand for them there."""
    quoted = {}

    def alias(match: re.Match[str]) -> str:
        quoted[name := f"_column_{match[1].encode().hex()}"] = match[1]
        return name

    try:
        return ast.parse(re.sub("`([^`]*)`", alias, text), mode="eval").body, quoted
    except (SyntaxError, RecursionError):
        raise DataError(f"cannot read {text!r}") from None


def columns_in(text: str) -> list[str]:
    """Return the names of the columns in an expression."""
    tree, quoted = _parsed(text)
    found, waiting = [], [tree]
    while waiting:
        match node := waiting.pop():
            case ast.Call(ast.Name("Q"), [ast.Constant(str() as name)]):
                found.append(name)
            case ast.Call():
                waiting += node.args[:1]
            case _ if name := _dotted(node):
                found.append(quoted.get(name, name))
            case _:
                waiting += [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)][::-1]
    return found


class _Treatment(NamedTuple):
    """The coding of levels by their differences from a reference level, which is by default the first."""

    reference: Any = None


def _constant(node: ast.expr) -> Any:
    """Return an option of a function: a number, a word, a list of those, or a reference level."""
    name = _dotted(node.func if isinstance(node, ast.Call) else node)
    if name in ("TRUE", "FALSE"):
        return name == "TRUE"
    given = [*node.args, *(keyword.value for keyword in node.keywords)] if isinstance(node, ast.Call) else []
    if name in _TREATMENT and len(given) <= 1:
        return _Treatment(*map(_constant, given))
    if name == "c" and given:  # R's vector
        return list(map(_constant, given))
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise DataError(f"{ast.unparse(node)} must be a number, a word in quotes or a list of those") from None


def _repeated(x: Any, weights: Any) -> Any:
    """Return each value as often as it counts. Shares, and very large counts, give evenly spaced quantiles."""
    total, order = weights.sum(), np.argsort(x)
    size = int(total) if (weights == np.round(weights)).all() and total <= _MOST_REPEATED else _MOST_REPEATED
    spaced = x[order][np.searchsorted(np.cumsum(weights[order]), (np.arange(size) + 0.5) * total / size)]
    spaced[[0, -1]] = x[weights > 0].min(), x[weights > 0].max()
    return spaced


def level_index(levels: Sequence[Any], wanted: Any) -> int | None:
    """Return where a level stands. 10, 10.0 and "10" are the same level, unless more than one of them is there."""

    def as_number(level: Any) -> Any:
        try:
            return float(level)
        except ValueError:
            return level

    for key in (str, as_number, lambda level: one_spelling(str(level))):
        if key(wanted) in (keys := list(map(key, levels))):
            return keys.index(key(wanted))
    return None


def _place_of(level: Any, meaning: Covariate) -> int:
    if (place := level_index(meaning.levels, level)) is None:
        raise unknown(f"level of {meaning.name}", str(level), list(map(str, meaning.levels)))
    return place


def _traced_as_levels(column: Column, levels: Sequence[Any] | None) -> Column:
    (name, kind, own), values = column
    if levels is None and kind != "levels":
        raise DataError(f"{name} is traced, so its levels are not known; give them as C({name}, levels=[...])")
    if levels is None or levels == own:
        return column
    codes = [level_index(own, level) if kind == "levels" else level for level in levels]
    indices = namespace(values).select([values == code for code in codes], list(map(float, range(len(levels)))), np.nan)
    return Column(Covariate(name, "levels", tuple(levels)), indices)


def as_levels(column: Column, levels: Sequence[Any] | None = None) -> Column:
    """Return the column as indices into `levels`, which are by default those that occur in it."""
    name, values = column.meaning.name, column.values
    if is_traced(values):
        return _traced_as_levels(column, levels)
    distinct, places = np.unique(values, return_inverse=True)
    if len(distinct) > _MOST_LEVELS:
        raise DataError(f"{name} has {len(distinct):,} levels, past the limit of {_MOST_LEVELS}")
    seen = as_series(column._replace(values=distinct)).tolist()
    levels = list(seen if levels is None else levels)
    indices = [level_index(levels, level) for level in seen]
    if None in indices:
        valid = ", ".join(map(repr, levels))
        raise DataError(f"{name} has the unseen level {seen[indices.index(None)]!r}; the model knows {valid}")
    return Column(Covariate(name, "levels", tuple(levels)), np.array(indices, float)[places].reshape(np.shape(values)))


class Interpreter:
    """Evaluates expressions on a table. What is not yet in `learnt` is learnt from that table, and added to it.

    The rows then count as often as their `weights` say.
    """

    def __init__(self, table: Table, learnt: Learnt, weights: Any = None) -> None:
        self.table, self.learnt, self.weights = table, learnt, weights
        self.used: dict[str, Covariate] = {}
        self.quoted: dict[str, str] = {}

    def column(self, name: str) -> Column:
        if name not in self.table:
            raise unknown("covariate", name, self.table)
        column = self.table[name]
        if not is_traced(column.values) and (missing := np.flatnonzero(np.isnan(column.values))).size:
            more = f" ({len(missing) - 1:,} more like it)" if len(missing) > 1 else ""
            where = row_place(int(missing[0]))
            raise DataError(
                f"{where}: the covariate {name!r} is missing{more}. "
                "Fill it in, or leave such rows out with missing='drop' (--missing drop)"
            )
        self.used[name] = column.meaning
        return column

    def expression(self, text: str) -> Column | Basis:
        tree, self.quoted = _parsed(text)
        try:
            with np.errstate(all="ignore"):
                value = self._evaluate(tree)
        except (RecursionError, OverflowError):
            raise DataError(f"cannot read {text!r}") from None
        return value if isinstance(value, Column | dict) else Column(Covariate(text, "float"), value)

    def _numbers(self, node: ast.expr) -> Any:
        value = self._evaluate(node)
        if isinstance(value, dict):
            raise DataError(f"{ast.unparse(node)} has several columns, so it can only be a term of its own")
        if isinstance(value, Column) and value.meaning.kind == "levels":
            raise DataError(f"{value.meaning.name} holds levels such as {value.meaning.levels[0]!r}, not numbers")
        return value.values if isinstance(value, Column) else value

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Name() | ast.Attribute() if name := _dotted(node):
                return self.column(self.quoted.get(name, name))
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._numbers(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._numbers(left), self._numbers(right))
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[ast.Constant(str() as word)]):
                column = self._as_column(ast.unparse(left), left)
                known = self.learnt.is_open or word in column.meaning.levels
                truth = _OPERATORS[type(op)](column.values, _place_of(word, column.meaning) if known else -1)
                return Column(Covariate(ast.unparse(node), "bool"), 1.0 * truth)
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                truth = _OPERATORS[type(op)](self._numbers(left), self._numbers(right))
                return Column(Covariate(ast.unparse(node), "bool"), 1.0 * truth)
            case ast.Call(func, [first, *rest], keywords) if (
                name := str(_dotted(func)).removeprefix("np.")
            ) in FUNCTIONS:
                function = (
                    functools.partial(self._elementwise, name)
                    if name in _ELEMENTWISE
                    else getattr(self, f"_{name.lower()}")
                )
                options = {str(keyword.arg): _constant(keyword.value) for keyword in keywords}
                try:
                    return function(ast.unparse(node), first, *map(_constant, rest), **options)
                except DataError:
                    raise
                except (TypeError, ValueError, LookupError) as error:
                    raise DataError(f"{ast.unparse(node)}: {str(error).rpartition('() ')[2]}") from None
        raise DataError(
            f"{ast.unparse(node)[:80]} is not allowed. A formula may use columns, arithmetic and {', '.join(FUNCTIONS)}"
        )

    def _as_column(self, name: str, node: ast.expr) -> Column:
        value = self._evaluate(node)
        return value if isinstance(value, Column) else Column(Covariate(name, "float"), self._numbers(node))

    def _elementwise(self, name: str, call: str, node: ast.expr, base: float | None = None) -> Any:
        if base is not None and name != "log":
            raise DataError(f"{call}: {name} takes one argument")
        values = getattr(namespace(x := self._numbers(node)), name)(x)
        return values if base is None else values / np.log(base)

    def _arrhenius(self, call: str, node: ast.expr) -> Any:
        """Return 1 / (k T) of a temperature in °C, whose coefficient is an activation energy in eV."""
        kelvin = self._numbers(node) + _KELVIN
        return 1 / (_BOLTZMANN * namespace(kelvin).where(kelvin > 0, kelvin, np.nan))

    def _offset(self, call: str, node: ast.expr) -> Any:
        return self._numbers(node)

    def _q(self, call: str, node: ast.expr) -> Column:
        return self.column(str(_constant(node)))

    def _i(self, call: str, node: ast.expr) -> Any:
        return self._evaluate(node)

    def _c(self, call: str, node: ast.expr, contrasts: Any = None, *, levels: Sequence[Any] | None = None) -> Column:
        if not isinstance(contrasts, _Treatment | None):
            raise DataError(f"{call}: levels are coded by contr.treatment(base=...), or ordered by levels=[...]")
        column = as_levels(self._as_column(call, node), None if levels is None else tuple(levels))
        # New rows may lack the reference level. They are put in the order that was learnt in any case.
        if contrasts is None or contrasts.reference is None or not self.learnt.is_open:
            return column
        first, found = _place_of(contrasts.reference, column.meaning), column.meaning.levels
        return as_levels(column, (found[first], *found[:first], *found[first + 1 :]))

    def _factor(self, call: str, node: ast.expr, levels: Sequence[Any] | None = None) -> Column:
        return self._c(call, node, levels=levels)

    def _relevel(self, call: str, node: ast.expr, ref: Any) -> Column:
        return self._c(call, node, _Treatment(ref))

    def _center(self, call: str, node: ast.expr) -> Any:
        return self._scale(call, node, scale=False)

    def _scale(self, call: str, node: ast.expr, center: bool = True, scale: bool = True, ddof: float = 1) -> Any:
        x = self._numbers(node)
        if not isinstance(center, bool) or not isinstance(scale, bool):
            raise DataError(f"{call}: center and scale are True or False; write other values as I((x - 10) / 2)")
        if call not in self.learnt.centres:
            xp, weights = namespace(x, self.weights), np.ones(np.shape(x)) if self.weights is None else self.weights
            # Shares do not tell the sample size, so the number of rows stands in for it.
            size = xp.where((weights == xp.round(weights)).all(), weights.sum(), (weights > 0).sum())
            mean = (weights * x).sum() / weights.sum() if center else 0.0
            variance = (weights * (x - mean) ** 2).sum() / weights.sum() * size / (size - ddof)
            self.learnt.centres[call] = mean, variance**0.5 if scale else 1.0
        mean, sd = self.learnt.centres[call]
        return (x - mean) / sd

    def _basis(self, transform: Callable[..., Any], call: str, node: ast.expr, **options: Any) -> Any:
        x, state = self._numbers(node), json.loads(self.learnt.bases.get(call, "{}"))
        if is_traced(x):
            raise DataError(f"{call} needs concrete covariates; close over the data, or add its columns beforehand")
        sizes = [options.get("degree", 1), options.get("df") or 1, len(options.get("knots") or ())]
        if not all(isinstance(size, int) and 0 <= size <= _MOST_BASIS_FUNCTIONS for size in sizes):
            raise DataError(f"{call}: a degree, and a number of columns or knots, is 0 to {_MOST_BASIS_FUNCTIONS}")
        if not state and self.weights is not None and not is_traced(self.weights):
            transform(_repeated(x, self.weights), **options, _state=state)
        found = transform(np.atleast_1d(x), **options, _state=state)
        lists = {key: [v[i] for i in sorted(v)] if isinstance(v, dict) else v for key, v in state.items()}
        self.learnt.bases[call] = json.dumps(lists, default=lambda value: np.asarray(value).tolist())
        return found

    def _poly(self, call: str, node: ast.expr, degree: int = 1, raw: bool = False) -> Basis:
        from formulaic.transforms import poly

        columns = np.asarray(self._basis(poly, call, node, degree=degree, raw=raw)).T
        return {str(i + (not raw)): column for i, column in enumerate(columns)}

    def _bs(
        self, call: str, node: ast.expr, df: int | None = None, knots: Any = None, degree: int = 3, **more: Any
    ) -> Basis:
        from formulaic.transforms import basis_spline

        if hidden := [name for name in more if name.startswith("_")]:
            raise DataError(f"{call} has no option {hidden[0]!r}")
        found = self._basis(basis_spline, call, node, df=df, knots=knots, degree=degree, **more)
        return {str(label): column for label, column in found.items()}
