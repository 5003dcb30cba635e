"""Units that were removed at an uncertain time: the rows and the grids of the integral in `stage_integral`."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ...backend import programs
from ...backend.arrays import Mask, Values, fresh_views, is_traced, pytree, static
from ...backend.loops import xp
from ...common.errors import DataError
from ...data.integration import representative
from ...data.membership import knots
from ...data.observations import FuzzyData
from ...data.removals import has_shared_times, reach
from ...data.rows import GAUSSIAN, STAGE, context, is_censored, possible_parts
from ...data.validation import fractional
from ...families.base import Family
from ...numerics import rules
from ...numerics.bounds import Bounds
from .grouping import padded, partition, rows_of_group
from .stage_integral import NODES, Failures, Places, Windows, derivatives_of, log_integral_over_stages

_LEAST_PANELS, _MOST_PANELS = 6, 128  # in a window; where there are more corners, some of them are passed over
_HALVINGS = 30  # of the first panel, where the density may be singular
_BELL_CUTS = (1e-6, 1e-3, 0.05, 0.5, 1.0)  # memberships at which a bell is cut into panels
_MOST_WORK, _MOST_POINTS = 1e8, 4e6  # numbers in the integral, and values of the density
_LEAST_ROOM = 8
_LONG = 1e5  # numbers, from which the integral's program repays the optimiser


class _Stage(NamedTuple):
    """A removal, with the rows of the imprecise failures that may lie in its window."""

    row: int
    removed: float
    low: float
    high: float
    before: Any
    after: Any


def _refusal(cause: str) -> DataError:
    return DataError(f"{cause}. If the times of the removals are known, give them to fj.progressive as times=")


def _stages(data: FuzzyData, support: Bounds) -> list[_Stage]:
    """Return the removals in order. An exact failure only bounds their windows."""
    number, (low, high), found = data.columns[STAGE].astype(int), np.clip(reach(data), *support), {}
    failures, removals = defaultdict(list), defaultdict(list)
    for row in np.flatnonzero((number > 0) & (data.weights > 0)).tolist():
        (removals if data.columns["c"][row] == np.inf else failures)[number[row]].append(row)
    for k in sorted(removals):
        before, after = (np.array(failures[j], int) for j in (k, k + 1))
        if (imprecise := before[low[before] < high[before]]).size:
            start = max(low[before].max(), found[k - 1].low if k - 1 in found else -np.inf)
            end = min(high[imprecise].max(), high[after].min(initial=np.inf))
            removed = float(data.weights[removals[k]].sum())
            found[k] = _Stage(removals[k][0], removed, start, end, imprecise, after[low[after] < high[after]])
    for k in reversed(found):
        stage = found[k]._replace(high=min(found[k].high, found[k + 1].high if k + 1 in found else np.inf))
        found[k] = stage._replace(
            before=stage.before[high[stage.before] > stage.low], after=stage.after[low[stage.after] < stage.high]
        )
    return list(found.values())


def _edges(data: FuzzyData, stages: Sequence[_Stage], support: Bounds) -> Any:
    """Return the ends of the panels, which overlapping windows share: the corners of the memberships, and more."""
    rows = data[np.concatenate([np.r_[stage.before, stage.after] for stage in stages])]
    smooth = rows[rows.column("kind") >= GAUSSIAN]
    corners = [*knots(rows), *rows.support, *(end for level in _BELL_CUTS for end in smooth.alpha_cut(level))]
    edges, ends = np.unique(np.concatenate(corners)), np.array([(stage.low, stage.high) for stage in stages])
    edges = np.union1d(edges[:: max(1, -(-np.diff(np.searchsorted(edges, ends)).max() // _MOST_PANELS))], ends)
    for stage in stages:
        # The more failures there are in a window, the more sharply its integrand peaks.
        count, width = data.weights[np.r_[stage.before, stage.after]].sum(), stage.high - stage.low
        own = edges[(edges >= stage.low) & (edges <= stage.high)]
        parts = np.ceil(np.diff(own) / width * np.clip(count / 2, _LEAST_PANELS, _MOST_PANELS / 2)).astype(int)
        more = [np.linspace(a, b, k + 1)[1:-1] for a, b, k in zip(own[:-1], own[1:], parts, strict=True) if k > 1]
        halvings = int(np.log2(count)) if count > _MOST_PANELS else 0
        more += [stage.low + width * 0.5 ** np.arange(1, _HALVINGS if stage.low == support.low else halvings)]
        edges = np.union1d(edges, np.concatenate([*more, stage.high - width * 0.5 ** np.arange(1, halvings)]))
    return edges


def _room(count: int, sizes_per_doubling: int = 1) -> int:
    """Return the least of a few sizes that holds `count`, so that data of one design share a few programs."""
    step = max(_LEAST_ROOM, 1 << max(0, (count - 1).bit_length() - sizes_per_doubling))
    return -(-count // step) * step


def _filled(lists: Sequence[Any], width: int) -> tuple[Any, Mask]:
    """Return lists of indices as the rows of an array of this width, or of none, and which entries are real."""
    places = np.arange(width if any(map(len, lists)) else 0)
    anything = np.concatenate(lists)[:1]
    real: Any = places < np.array([len(own) for own in lists])[:, None]
    return np.array([np.resize(own if len(own) else anything, len(places)) for own in lists], np.int32), real


class _Pieces:
    """The rows whose log-probabilities the integral needs."""

    def __init__(self, data: FuzzyData, family: type[Family]) -> None:
        self.data, self.family, self.groups, self.size = data, family, [], 0

    def add(self, rows: Any, keep_shape: bool, **changed: Any) -> Places:
        """Add copies of these rows of the data with some columns changed, and return their places."""
        shape = np.broadcast_shapes(rows.shape, *map(np.shape, changed.values()))
        kept = {n: v for n, v in self.data.columns.items() if n != "weights"} if keep_shape else context(self.data)
        columns = {name: values[rows] for name, values in kept.items()} | changed
        columns = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
        added, places = FuzzyData(columns, possible_parts(columns)), np.zeros(math.prod(shape), np.int32)
        for indices, parts in partition(added, self.family) if len(added) else ():
            self.groups.append(padded(rows_of_group(added, indices, parts)))
            places[indices] = self.size + np.arange(len(indices))
            self.size += len(self.groups[-1])
        return places.reshape(shape)  # pyright: ignore[reportReturnType]

    def failures(self, lists: Sequence[Any], width: int, x: Any, ends: Any) -> Failures:
        """Add the failures that reach into each window, which has the nodes `x`."""
        (rows, real), support = _filled(lists, width), self.family.domain()
        own, at = self.data[rows[..., None]], x[:, None]
        low, high = np.clip(own.support, *support)
        membership = np.where((at > low) & (at < high), own.membership(at), 0) + ~real[..., None]
        if context(self.data):
            at = np.where((at > low) & (at < high), at, representative(own, support))
        alike = rows[..., None] if context(self.data) else rows[:, :1, None]
        density = self.add(alike, False, **dict.fromkeys("abcd", at))
        start, end = ends[:, None, :1], ends[:, None, 1:]
        has_outside = np.concatenate([low < start, high > end], -1)
        after, until = own.column("after"), own.column("until")
        limits = (
            np.concatenate([after, np.maximum(after, end)], -1),
            np.concatenate([np.minimum(until, start), until], -1),
        )
        outside = np.zeros(has_outside.shape, np.int32)
        has_outside &= real[..., None]
        cut = {"after": limits[0][has_outside], "until": limits[1][has_outside]}
        outside[has_outside] = self.add(rows[has_outside.nonzero()[:2]], True, **cut)
        return Failures(self.data.weights[rows] * real, membership, density, outside, has_outside)  # pyright: ignore[reportArgumentType]


def _correction(windows: Windows, replaced: Places, known: list[Values]) -> list[Values]:
    return derivatives_of(
        lambda logs: log_integral_over_stages(windows, logs) - windows.removed @ logs[replaced], known
    )


@pytree
class Withdrawals:
    """What turns the likelihood of independent rows into that of units which were removed together."""

    pieces: tuple[FuzzyData, ...]
    windows: Windows
    replaced: Places  # the removed units as independent rows
    is_long: bool = static()

    @classmethod
    def of(cls, data: FuzzyData, family: type[Family]) -> Self | None:
        """Return the removals of some data, or None if they have none or are traced. `in_order` takes those."""
        if not has_shared_times(data) or is_traced(data) or len(data.shape) != 1:
            return None
        data = FuzzyData({name: np.asarray(values, float) for name, values in data.columns.items()}, data.parts)
        stages = _stages(data, family.domain())
        ends = np.array([(stage.low, stage.high) for stage in stages]).reshape(-1, 2)
        if not stages:
            return None
        if not (np.isfinite(ends).all() and (ends[:, 0] < ends[:, 1]).all()):
            raise _refusal("the failures at which units were removed cannot all have come in one order")
        if fractional(data)[~is_censored(data)].any():
            raise _refusal("the weights of failures must be counts where units were removed at one")
        # A failure that may lie in two windows comes first in both, once for each of its count.
        common = [np.intersect1d(one.after, other.before) for one, other in itertools.pairwise(stages)]
        common = [np.zeros(0, int), *common, np.zeros(0, int)]
        shared = [np.repeat(rows, np.round(data.weights[rows]).astype(int)) for rows in common]
        before = [np.r_[shared[k], np.setdiff1d(stage.before, common[k])] for k, stage in enumerate(stages)]
        after = [np.r_[shared[k + 1], np.setdiff1d(stage.after, common[k + 1])] for k, stage in enumerate(stages)]
        edges = _edges(data, stages, family.domain())
        by_window = [np.arange(*places) for places in np.searchsorted(edges, ends)]
        panels, real = _filled(by_window, _room(max(map(len, by_window)), sizes_per_doubling=2))
        few, nodes = max(map(len, shared)), panels.size * NODES
        points = nodes * (max(map(len, before)) + max(map(len, after)))
        work = points + nodes * panels.shape[1] * NODES * few
        if work > _MOST_WORK or points > _MOST_POINTS:
            raise _refusal("too many of the failures at which units were removed overlap")
        few, width, widths = _room(few), _room(max(map(len, before + after))), np.diff(edges)[panels]
        x = (edges[panels, None] + widths[..., None] * rules.legendre(NODES)[0]).reshape(len(stages), -1)
        pieces, rows = _Pieces(data, family), np.array([stage.row for stage in stages])
        is_shared: Any = np.arange(few) < np.array(list(map(len, shared)))[:, None]
        windows = Windows(
            cast(Any, np.array([stage.removed for stage in stages])),
            pieces.add(rows[:, None], False, a=x, b=x, c=np.inf, d=np.inf),
            widths * real,
            panels,
            pieces.failures(before, width, x, ends),
            pieces.failures(after, width, x, ends),
            is_shared[:-1],
            is_shared[1:],
        )
        replaced = pieces.add(rows, True)
        return cls(tuple(pieces.groups), windows, replaced, nodes * (width + panels.shape[1] * NODES * few) > _LONG)

    def correction(self, by_piece: Sequence[Sequence[Values]]) -> list[Values]:
        """Return what is to be added to the log-likelihood and its derivatives, from those of each piece's rows."""
        known = [xp.concatenate(parts, axis=-1) for parts in zip(*by_piece, strict=True)]
        spare = _room(known[0].shape[-1]) - known[0].shape[-1]
        known = [xp.pad(tensor, [(0, 0)] * (tensor.ndim - 1) + [(0, spare)]) for tensor in known]
        return programs.call(_correction, (), fresh_views(self.windows), self.replaced, known, optimise=self.is_long)
