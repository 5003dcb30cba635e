"""A run of replications: its estimates, or only the totals that a study's measures need."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..common.errors import Status

SERIES = ("error", "length", "squared error", "variance", "low", "high", "covered")
_BLOCK = 2**14  # estimates whose series stay in a core's cache


class Chunk(NamedTuple):
    """Successive replications. The last axis of `values` is the estimate, its standard error, low and high."""

    values: Float[np.ndarray, "replication method target 4"]
    status: Int[np.ndarray, "replication method target"]

    @classmethod
    def joined(cls, chunks: Sequence["Chunk"]) -> "Chunk":
        return chunks[0] if len(chunks) == 1 else cls(*(np.concatenate(part) for part in zip(*chunks, strict=True)))


class Block(NamedTuple):
    """The `SERIES` of a few replications, for each pair of a method and a target. Those of a failure are 0."""

    series: Float[np.ndarray, "series pair replication"]
    status: Int[np.ndarray, "pair replication"]


def blocks(chunk: Chunk, truths: Sequence[float]) -> Iterator[Block]:
    """Yield a chunk in parts, with each estimate set against the true value of its target.

    Each part overwrites the last, since fresh memory would take longer than the arithmetic.
    """
    truth = np.tile(truths, chunk.status.shape[1])[:, None]
    step = max(1, _BLOCK // len(truth))
    room = np.empty(len(SERIES) * len(truth) * min(step, len(chunk.status)))
    for start in range(0, len(chunk.status), step):
        status = np.ascontiguousarray(chunk.status[start : start + step].reshape(-1, len(truth)).T)
        series = room[: len(SERIES) * status.size].reshape(-1, *status.shape)
        error, length, squared, variance, low, high, covered = series
        for k, own in enumerate((error, variance, low, high)):
            own[...] = chunk.values[start : start + step, ..., k].reshape(-1, len(truth)).T
        with np.errstate(all="ignore"):
            error -= truth
            np.subtract(high, low, out=length)
            np.square(error, out=squared)
            np.square(variance, out=variance)
        covered[...] = (low <= truth) & (truth <= high)
        covered[np.isnan(low) | np.isnan(high)] = np.nan
        series.reshape(len(SERIES), -1)[:, np.flatnonzero(status != 0)] = 0
        yield Block(series, status)


class Totals(NamedTuple):
    """How many replications had each status, and the mean and the sum of squares about it of each of the `SERIES`."""

    counts: Int[np.ndarray, "pair status"]
    means: Float[np.ndarray, "series pair"]
    squares: Float[np.ndarray, "series pair"]

    @classmethod
    def empty(cls, pairs: int) -> "Totals":
        return cls(np.zeros((pairs, len(Status)), int), *np.zeros((2, len(SERIES), pairs)))

    @classmethod
    def of_block(cls, block: Block) -> "Totals":
        """Return the totals of a block, whose series this centres."""
        (series, status), failed = block, np.flatnonzero(block.status != 0)
        counts = np.zeros((len(status), len(Status)), int)
        np.add.at(counts, (failed // status.shape[1], status.ravel()[failed]), 1)
        counts[:, 0] = status.shape[1] - counts.sum(1)
        with np.errstate(all="ignore"):
            means = np.einsum("...i->...", series) / np.maximum(counts[:, 0], 1)
            series -= means[..., None]
            series.reshape(len(SERIES), -1)[:, failed] = 0
            return cls(counts, means, np.einsum("...i,...i", series, series))

    @classmethod
    def of(cls, chunk: Chunk, truths: Sequence[float]) -> "Totals":
        return functools.reduce(Totals.merged, map(Totals.of_block, blocks(chunk, truths)))

    def merged(self, other: "Totals") -> "Totals":
        """Return the totals of both runs together (Chan, Golub and LeVeque, 1983)."""
        mine, theirs = self.counts[:, 0], other.counts[:, 0]
        both = np.maximum(mine + theirs, 1)
        with np.errstate(all="ignore"):
            between = np.where(mine * theirs > 0, (other.means - self.means) ** 2 * (mine / both * theirs), 0)
            means = self.means * (mine / both) + other.means * (theirs / both)
            return Totals(self.counts + other.counts, means, self.squares + other.squares + between)
