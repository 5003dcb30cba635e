"""Performance measures with Monte Carlo errors, as defined by Morris, White and Crowther (2019), in bounded memory."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

from ..common.errors import Status
from ..storing.study_folder import Chunk

MEASURES = (
    *("mean", "bias", "mse", "rmse", "empse", "modelse", "low", "high", "length", "coverage"),
    *("median", "median_bias", "median_abs_error", "median_length"),
)
_KEPT = 200_000  # replications that are held for the medians; a longer run takes a second pass
_Z = 1.96

Column = Float[np.ndarray, " replication"]


class _Moments:
    """Means and variances of several series, merged block by block (Chan, Golub and LeVeque, 1983)."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares = 0, np.zeros(()), np.zeros(())

    def add(self, block: Float[np.ndarray, "series replication"]) -> None:
        if count := block.shape[1]:
            mean, total = block.mean(1), self.count + count
            between = (mean - self.mean) ** 2 * (self.count * count / total) if self.count else 0
            self.squares = self.squares + ((block - mean[:, None]) ** 2).sum(1) + between
            self.count, self.mean = total, self.mean * (self.count / total) + mean * (count / total)


def _series(values: Float[np.ndarray, "4 replication"], truth: float) -> Float[np.ndarray, "series replication"]:
    estimate, stderr, low, high = values
    covered = np.where(np.isnan(low) | np.isnan(high), np.nan, (low <= truth) & (truth <= high))
    error = estimate - truth
    return np.stack([error, np.abs(error), high - low, error**2, stderr**2, low, high, covered])


def _ranks(count: int) -> Any:
    """Return the two middle ranks, and those that bound the median's 95% interval (McKean and Schrader, 1984)."""
    outer = max(0, round((count + 1) / 2 - _Z * np.sqrt(count) / 2) - 1)
    return np.array([outer, (count - 1) // 2, count // 2, count - 1 - outer])


def _order_statistics(kept: Column, count: int, again: Callable[[], Iterable[Column]]) -> Column:
    """Return the values at `_ranks`. The kept values are a random sample, so they bracket those of the whole run."""
    ranks = _ranks(count)
    if np.isnan(kept).any():
        return np.full(len(ranks), np.nan)
    if len(kept) == count:
        return np.partition(kept, ranks)[ranks]
    reach = min(0.5, 4 / np.sqrt(len(kept)))
    for low, high in (np.quantile(kept, [0.5 - reach, 0.5 + reach], method="nearest"), (-np.inf, np.inf)):
        below, inside = 0, []
        for block in again():
            below += int((block < low).sum())
            inside.append(block[(block >= low) & ~(block > high)])
        near = np.sort(np.concatenate(inside))
        if ranks[0] >= below and ranks[-1] < below + len(near):
            return near[ranks - below]
    return np.full(len(ranks), np.nan)


def _root(mean: float, error: float) -> tuple[float, float]:
    """Return the square root of a mean, with its error by the delta method."""
    return np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else error


def _measures(moments: _Moments, order: list[Column], truth: float) -> dict[str, tuple[float, float]]:
    n = np.float64(moments.count)
    sd = np.sqrt(moments.squares / (n - 1))
    bias, _, length, mse, variance, low, high, covered = zip(moments.mean, sd / np.sqrt(n), strict=True)
    median_bias, absolute, median_length = (((v[1] + v[2]) / 2, (v[3] - v[0]) / (2 * _Z)) for v in order)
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


def summarise(chunks: Callable[[], Iterable[Chunk]], methods: int, truths: list[float]) -> list[dict[str, Any]]:
    """Return one cell's measures over the successful replications: a row for each method and, within
    it, each target.
    """
    pairs = [(m, t) for m in range(methods) for t in range(len(truths))]

    def successes(chunk: Chunk, m: int, t: int) -> Float[np.ndarray, "series replication"]:
        return _series(chunk.values[chunk.status[:, m, t] == 0, m, t].T.astype(float), truths[t])

    def second_pass(m: int, t: int, series: int) -> Callable[[], Iterable[Column]]:
        return lambda: (successes(chunk, m, t)[series] for chunk in chunks())

    moments = {pair: _Moments() for pair in pairs}
    kept: dict[tuple[int, int], list[Any]] = {pair: [] for pair in pairs}
    counts = {pair: np.zeros(len(Status), int) for pair in pairs}
    rows = []
    with np.errstate(all="ignore"):
        for chunk in chunks():
            for m, t in pairs:
                series = successes(chunk, m, t)
                if moments[m, t].count < _KEPT:
                    kept[m, t].append(series[:3].copy())
                moments[m, t].add(series)
                counts[m, t] += np.bincount(chunk.status[:, m, t], minlength=len(Status))
        for m, t in pairs:
            found = dict.fromkeys(MEASURES, (np.nan, np.nan))
            if count := moments[m, t].count:
                order = [_order_statistics(v, count, second_pass(m, t, i)) for i, v in enumerate(np.hstack(kept[m, t]))]
                found = _measures(moments[m, t], order, truths[t])
            total = int(counts[m, t].sum())
            reasons = ", ".join(f"{Status(code)} {k}" for code, k in enumerate(counts[m, t]) if code and k)
            row = {"replications": total, "failures": total - count, "failed_by_status": reasons}
            for name, (value, error) in found.items():
                row |= {name: float(value), f"{name}_mcse": float(error)}
            rows.append(row)
    return rows
