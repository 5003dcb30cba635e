"""Performance measures with Monte Carlo errors, as defined by Morris, White and Crowther (2019), in bounded memory."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..common import threads
from ..common.errors import Status
from ..storing.chunks import Chunk, Totals, blocks
from .medians import Column, Middle, Z

MEASURES = (
    *("mean", "bias", "mse", "rmse", "empse", "modelse", "low", "high", "length", "coverage"),
    *("median", "median_bias", "median_abs_error", "median_length"),
)
_WITH_MEDIANS = 3  # series: the error, its absolute value and the interval's length

Reader = Callable[[], Chunk | Totals]
Series = Float[np.ndarray, " series"]


def _root(mean: float, error: float) -> tuple[float, float]:
    """Return the square root of a mean, with its error by the delta method."""
    return np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else error


def _measures(count: int, means: Series, squares: Series, order: list[Any], truth: float) -> dict[str, Any]:
    n = np.float64(count)
    sd = np.sqrt(squares / (n - 1))
    bias, length, mse, variance, low, high, covered = zip(means, sd / np.sqrt(n), strict=True)
    median_bias, absolute, median_length = (((v[1] + v[2]) / 2, (v[3] - v[0]) / (2 * Z)) for v in order)
    return {
        "mean": (truth + bias[0], bias[1]),
        "bias": bias,
        "mse": mse,
        "rmse": _root(*mse),
        "empse": (sd[0], sd[0] / np.sqrt(2 * (n - 1))),
        "modelse": _root(*variance),
        "low": low,
        "high": high,
        "length": length,
        "coverage": (covered[0], np.sqrt(max(covered[0] * (1 - covered[0]), 0) / n)),
        "median": (truth + median_bias[0], median_bias[1]),
        "median_bias": median_bias,
        "median_abs_error": absolute,
        "median_length": median_length,
    }


def _reduced(truths: Sequence[float], read: Reader) -> tuple[Totals, list[Column]]:
    """Return a run's totals, and the successes of each series that has a median, pair after pair."""
    if isinstance(found := read(), Totals):
        return found, []
    totals, done = [], 0
    kept = np.empty((found.status[0].size, _WITH_MEDIANS, len(found.status)))
    for block in blocks(found, truths):
        (error, length, *_), place = block.series, kept[..., done : done + block.status.shape[1]]
        place[:, 0], place[:, 1], place[:, 2] = error, np.abs(error), length
        totals.append(Totals.of_block(block))
        done += block.status.shape[1]
    succeeded = np.ascontiguousarray(found.status.reshape(done, -1).T) == 0
    columns = [column if ok.all() else column[ok] for own, ok in zip(kept, succeeded, strict=True) for column in own]
    return functools.reduce(Totals.merged, totals), columns


def _one_pass(readers: Sequence[Reader], pairs: int, truths: Sequence[float], middles: dict[int, Middle]) -> Totals:
    """Return the totals of all runs, and feed each of these middles its series."""
    totals = Totals.empty(pairs)
    for own, columns in threads.mapped(functools.partial(_reduced, truths), readers):
        totals = totals.merged(own)
        for place, middle in middles.items() if columns else ():
            middle.add(columns[place])
    return totals


def summarise(readers: Sequence[Reader], methods: int, truths: Sequence[float]) -> list[dict[str, Any]]:
    """Return one cell's measures over its successes: a row for each method and, within it, each target.

    The medians are of the runs whose estimates were kept.
    """
    pairs = methods * len(truths)
    middles = {place: Middle() for place in range(_WITH_MEDIANS * pairs)}
    totals = _one_pass(readers, pairs, truths, middles)
    order = [middle.order_statistics() for middle in middles.values()]
    for place in [place for place, found in enumerate(order) if found is None]:
        _one_pass(readers, pairs, truths, {place: (whole := Middle(narrows=False))})
        order[place] = whole.order_statistics()
    rows = []
    for pair, counts in enumerate(totals.counts):
        found = dict.fromkeys(MEASURES, (np.nan, np.nan))
        if counts[0]:
            own, truth = order[_WITH_MEDIANS * pair : _WITH_MEDIANS * (pair + 1)], truths[pair % len(truths)]
            with np.errstate(all="ignore"):
                found = _measures(counts[0], totals.means[:, pair], totals.squares[:, pair], own, truth)
        reasons = ", ".join(f"{Status(code)} {k}" for code, k in enumerate(counts) if code and k)
        row = {"replications": int(counts.sum()), "failures": int(counts[1:].sum()), "failed_by_status": reasons}
        for name, (value, error) in found.items():
            row |= {name: float(value), f"{name}_mcse": float(error)}
        rows.append(row)
    return rows
