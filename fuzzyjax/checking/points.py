"""The seeded points at which a claim is tried, and the values of a function there."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float

from ..common.errors import DataError
from .calculus import Function, call

BLOCK = 64  # points in one batch; with one size, JAX compiles each operation once for all checks
_END_GAPS = (
    1e-9,
    1e-6,
    1e-4,
    1e-3,
)  # shares of a range; the very end is left out, since a formula may be singular there
_CORNERS = 32
_NEAR = (1e-1, 3e-2, 1e-2, 1e-3)  # shares of a range

Columns = dict[str, Any]
Table = Float[np.ndarray, "point entry"]


def _is_range(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(isinstance(v, numbers.Real) for v in value)


def _spread(name: str, low: float, high: float, count: int, rng: np.random.Generator) -> Any:
    """Return one point in each of `count` strata. In a positive range every other one is on the log scale."""
    if not (low < high and math.isfinite(high - low)):
        raise DataError(f"the range of {name} must be finite with low < high, not ({low}, {high})")
    u = (np.arange(count) + rng.random(count)) / count
    x = low + (high - low) * u
    if low > 0:
        x[::2] = low * (high / low) ** u[::2]
    return rng.permutation(x)


@dataclass(frozen=True)
class Points:
    varied: Columns
    constants: dict[str, Any]
    ranges: dict[str, tuple[float, float]]

    @classmethod
    def draw(cls, over: Mapping[str, Any], count: int, seed: int) -> Self:
        if not isinstance(over, Mapping) or not over:
            raise DataError("over maps each argument to its range, such as {'x': (0.2, 5), 'alpha': (0.5, 3)}")
        rng, varied, constants, ranges = np.random.default_rng(seed), {}, {}, {}
        for name in sorted(over):
            value = over[name]
            if _is_range(value):
                ranges[name] = low, high = float(value[0]), float(value[1])
                varied[name] = _spread(name, low, high, count, rng)
            elif isinstance(value, range):
                varied[name] = rng.integers(len(value), size=count) * float(value.step) + value.start
            else:
                constants[name] = np.asarray(value, float) if isinstance(value, list | tuple) else value
        return cls({name: varied[name] for name in over if name in varied}, constants, ranges)

    def __len__(self) -> int:
        return len(next(iter(self.varied.values()), [0]))

    def point(self, index: int) -> dict[str, float]:
        numeric = {name: value for name, value in self.constants.items() if isinstance(value, numbers.Real)}
        return {name: float(value) for name, value in ({k: v[index] for k, v in self.varied.items()} | numeric).items()}

    def around(self, index: int, offsets: Float[np.ndarray, " point"]) -> "Points":
        """Return points at relative `offsets` along a line from one of these, away from the nearer end
        of each range.
        """
        varied = {name: np.full(len(offsets), column[index]) for name, column in self.varied.items()}
        for i, (name, (low, high)) in enumerate(self.ranges.items()):
            at = varied[name][0]
            size = min(abs(at) if low > 0 or high < 0 else math.inf, high - low) / (1 + 0.37 * i)
            varied[name] = at + offsets * (size if at - low < high - at else -size)
        return Points(varied, self.constants, self.ranges)

    def _with(self, index: Any, changes: Columns) -> "Points":
        return Points(
            {name: column[index] for name, column in self.varied.items()} | changes, self.constants, self.ranges
        )

    def at_the_ends(self) -> "Points":
        """Return points just inside the ends of the ranges: one range at a time, and then the corners."""
        gaps, rng = np.tile(_END_GAPS, 2), np.random.default_rng(0)
        count = len(gaps) * len(self.ranges)
        index, changes = np.arange(-(-(count + _CORNERS) // BLOCK) * BLOCK) % len(self), {}
        for i, (name, (low, high)) in enumerate(self.ranges.items()):
            reach = np.array([min(high - low, low) if low > 0 else high - low, low - high])
            sides, own = rng.integers(2, size=len(index)), slice(i * len(gaps), (i + 1) * len(gaps))
            sides[own] = np.repeat([0, 1], len(_END_GAPS))
            gap = np.full(len(index), _END_GAPS[-1])
            gap[own] = gaps
            moved = (np.arange(len(index)) >= count) | (np.arange(len(index)) // len(gaps) == i)
            changes[name] = np.where(moved, np.array([low, high])[sides] + reach[sides] * gap, self.varied[name][index])
        return self._with(index, changes)

    def near(self, index: int) -> "Points":
        """Return points scattered around one of these, at several distances."""
        rng, changes = np.random.default_rng(0), {}
        for name, (low, high) in self.ranges.items():
            moved = self.varied[name][index] + (high - low) * np.resize(_NEAR, BLOCK) * rng.uniform(-1, 1, BLOCK)
            changes[name] = np.where((moved > low) & (moved < high), moved, self.varied[name][index])
        return self._with(np.full(BLOCK, index), changes)

    def evaluate(self, function: Function) -> Table:
        """Return the values at every point: all at once for a JAX function, else one point at a time."""

        def at(values: Columns) -> Any:
            return call(function, {**self.constants, **values})

        try:
            blocks = np.resize(np.arange(len(self)), (-(-len(self) // BLOCK), BLOCK))
            batch = jax.vmap(lambda values: jax.numpy.asarray(at(values)))
            found = [_real(batch({name: column[block] for name, column in self.varied.items()})) for block in blocks]
            return np.concatenate(found)[: len(self)].reshape(len(self), -1)
        except Exception:  # NumPy, SciPy and math reject tracers in many ways; a real fault comes again below
            pass
        rows = []
        for i in range(len(self)):
            try:
                with np.errstate(all="ignore"):
                    rows.append(_real(at({name: column[i] for name, column in self.varied.items()})).ravel())
            except (ZeroDivisionError, OverflowError, ValueError) as error:
                if type(error) is ValueError and not any(text in str(error) for text in ("math domain", "expected a")):
                    raise
                if isinstance(error, DataError):
                    raise
                rows.append(np.array([np.nan]))
        return np.stack(np.broadcast_arrays(*rows))


def _real(values: Any) -> Any:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise DataError(f"a formula must return numbers, not {values!r}")
    return np.where(np.imag(array) == 0, np.real(array), np.nan).astype(float)
