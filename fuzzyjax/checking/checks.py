"""The eager entry points for checking formulas."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ..backend import devices
from ..backend.user_code import reached
from ..common.errors import DataError, require_count, require_number, unknown
from ..families import Family
from .calculus import Function, call, derivative, require_arguments
from .expectation import expectation
from .points import Points, Table
from .report import CheckReport, announce
from .verdict import judge

_FLOAT32 = 2 * float(np.finfo(np.float32).eps)  # the error that a few such constants leave
_FEW_BITS = 12  # a number with no more than these, such as 2.5, is exact in any precision


def _made_in_float32(value: Any) -> bool:
    """Return whether a constant holds numbers that have been rounded to float32, as `jnp.log(2.0)` is by default."""
    if not isinstance(value, float | np.floating | np.ndarray | jax.Array):
        return False
    x = np.asarray(value, float)
    return bool(
        ((x == x.astype(np.float32)) & (np.frexp(x)[0] * 2**_FEW_BITS % 1 != 0) & (x % 1 != 0) & np.isfinite(x)).any()
    )


def _label(claimed: Function) -> str:
    name, code = getattr(claimed, "__name__", "claim"), getattr(claimed, "__code__", None)
    return f"the claim on line {code.co_firstlineno}" if name == "<lambda>" and code else name


def check_derivative(
    claimed: Function,
    of: Function,
    wrt: str | Sequence[str | Sequence[str]],
    over: Mapping[str, Any],
    *,
    name: str = "",
    points: int = 256,
    seed: int = 0,
    rtol: float = 1e-9,
) -> CheckReport:
    """Compare a claimed partial derivative with automatic differentiation, in float64, at seeded points.

    Args:
        claimed: The formula to check, written with NumPy, SciPy, `math` or JAX.
        of: The function that it claims to differentiate, written with `jax.numpy`.
        wrt: A name for each differentiation: ("alpha", "alpha", "beta") is ∂³/∂α²∂β. A list in place of a name
            adds an axis: with `names = ["a", "b"]`, `[names]` is the gradient and `[names, names]` the Hessian.
        over: For each argument, a range (low, high), a `range` of whole numbers, or a constant such as a data set.
            Each function gets the arguments that it names.
        name: A label for the report, such as an equation's number.
        points: How many points to try.
        seed: The seed of the points.
        rtol: The relative tolerance. Larger differences pass only if they behave as rounding error does.
    """
    points = require_count("points", points, most=10**6)
    seed = require_count("seed", seed, least=0)
    require_number("rtol", rtol, least=0, below=1)
    order, tried = (wrt,) if isinstance(wrt, str) else tuple(wrt), Points.draw(over, points, seed)
    require_arguments("claimed", claimed, over)
    require_arguments("of", of, over)
    axes = [[names] if isinstance(names, str) else list(names) for names in order]
    for variable in itertools.chain(*axes):
        if variable not in over:
            raise unknown("name in wrt", variable, over)
    name, reports = name or _label(claimed), []
    shape = tuple(len(names) for names in order if not isinstance(names, str))
    if not all(shape):
        raise DataError("a list in wrt needs at least one name")
    for place, variables in zip(np.ndindex(shape), itertools.product(*axes), strict=True):
        entry = functools.partial(_entry, claimed, shape, place) if shape else claimed
        reports.append((variables, _checked(entry, of, variables, tried, name, rtol)))
    wrong = [(variables, report) for variables, report in reports if not report]
    report = wrong[0][1] if wrong else max((report for _, report in reports), key=lambda r: r.max_relative_error)
    if wrong and shape:
        words = "; ".join(f"in ({', '.join(variables)}) {report.diagnosis}" for variables, report in wrong)
        report = dataclasses.replace(report, diagnosis=words)
    return announce(report)


def _entry(claimed: Function, shape: tuple[int, ...], place: tuple[int, ...], /, **values: Any) -> Any:
    found = call(claimed, values)
    for size, k in zip(shape, place, strict=True):
        if not (isinstance(found, list | tuple) or np.ndim(found)) or len(found) != size:
            raise DataError(f"the claim must give its entries in the shape {shape}, as the lists in wrt say")
        found = found[k]
    return found


def _checked(
    claimed: Function, of: Function, order: Sequence[str], tried: Points, name: str, rtol: float
) -> CheckReport:
    true = derivative(of, *order) if order else of

    def both(at: Points) -> tuple[Table, Table]:
        try:
            truth = at.evaluate(true)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            raise DataError("`of` cannot be differentiated: write it with jax.numpy, not NumPy or math") from None
        values = at.evaluate(claimed)
        if values.shape[1] not in (1, truth.shape[1]):
            raise DataError(f"the claim gives {values.shape[1]} numbers at a point, and the truth {truth.shape[1]}")
        return np.broadcast_to(values, truth.shape), truth

    def natural() -> float:
        sizes = [np.abs((tried.constants | tried.varied)[variable]).mean() or 1 for variable in order]
        return float(np.median(np.abs(tried.evaluate(of))) / np.prod(sizes)) or 1.0

    with devices.exactly(), np.errstate(all="ignore"):
        report = judge(name, both, tried, rtol, natural)
        if not report and any(_made_in_float32(value) for value in reached([claimed, of, tried.constants])):
            report = judge(report.name, both, tried, max(rtol, _FLOAT32), natural, _FLOAT32)
            report = dataclasses.replace(
                report, note="to float32 only, since it uses a constant that was made in float32"
            )
        if not report and order and set(order) <= tried.point(0).keys():
            from .locating import as_manuscript

            report = dataclasses.replace(report, _manuscript=as_manuscript(claimed, of, order, tried))
        return report


def check_identity(claimed: Function, of: Function, over: Mapping[str, Any], **options: Any) -> CheckReport:
    """Check that two functions are equal. Both may use any library; the options are those of `check_derivative`."""
    return check_derivative(claimed, of, (), over, **options)


def check_expectation(
    claimed: Function,
    of: Function,
    under: type[Family] | Callable[..., Family],
    over: Mapping[str, Any],
    *,
    wrt: str | Sequence[str] = (),
    **options: Any,
) -> CheckReport:
    """Check a claimed E[of(x, ...)], or with `wrt` a derivative of it. The options are those of `check_derivative`.

    Args:
        under: The family of x, whose parameters are names in `over`, or a function of those names that returns a
            distribution.
    """
    require_arguments("of", of, [*over, "x"])
    require_arguments("under", under, over)

    def mean(**values: Any) -> Any:
        return expectation(call(under, values), lambda x: call(of, values | {"x": x}))

    return check_derivative(claimed, mean, wrt, over, **options)
