"""Pictures of the observations themselves, and of their nonparametric estimate."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend.arrays import Numbers
from ..common.errors import DataError, FitError, FitWarning, require_level
from ..data.membership import knots
from ..data.observations import FuzzyData
from ..data.rows import is_censored
from ..fitting.inputs import concrete
from ..inference.intervals import normal_quantile
from ..nonparametric.estimates import General, KaplanMeier, estimate
from .drawing import ACCENT, DATA, FIT, extent, panel, time_label
from .legends import legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHAPES, _FEW_SHAPES = 200, 40
_MOST_BARS = 400  # rows of failures that are drawn one by one
_PROFILES = 6  # intervals on a curve that has no formula for them
_MOST_PROFILED = 2000  # rows, beyond which those would take many seconds
_SURVIVORS = "#9ecae1"


def _evenly(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def memberships(data: FuzzyData, ax: "Axes | None" = None) -> "Axes":
    """Draw the membership functions; of more than 200 rows, an even selection. Censored ones are dashed."""
    data, ax = concrete(data), panel(ax)
    (low, high), shown = extent(data), data[_evenly(len(data), _MOST_SHAPES)]
    places = np.sort(np.clip(np.stack([*shown.support, *knots(shown)]), low, high), axis=0)
    x = np.linspace(places[:-1], places[1:], 80).reshape(-1, len(shown))
    x = np.sort(np.concatenate([x, np.nextafter(places[:1], -np.inf), np.nextafter(places[-1:], np.inf)]), axis=0)
    heights = shown.membership(x)
    lines = ax.plot(x, heights, color=DATA, linewidth=1, alpha=max(0.2, min(0.8, 12 / len(shown))))
    for i, row in enumerate(np.flatnonzero(is_censored(shown))):
        lines[row].set(color=FIT, linestyle="--", label=None if i else "still working")
    title = "Observations" if len(shown) == len(data) else f"{len(shown)} of {len(data):,} observations"
    top = 1.05 * max(1, heights.max())
    ax.set(title=title, xlabel=time_label(data), ylabel="membership", xlim=(low, high), ylim=(0, top))
    legend(ax)
    return ax


def units(data: FuzzyData, ax: "Axes | None" = None) -> "Axes":
    """Draw the units from the shortest time to the longest: where each failure may lie, and how long a survivor ran."""
    data, ax = concrete(data), panel(ax)
    (left, right), data = extent(data), data[data.weights > 0]
    middles = np.where(is_censored(data), data.core[0], np.clip(data.alpha_cut(0.5), left, right).mean(0))
    data = data[np.lexsort((is_censored(data), middles))]
    edges, alive = np.r_[0, np.cumsum(data.weights)], is_censored(data)
    if alive.any():
        ages = np.where(alive, np.clip(data.core[0], left, right), left)
        options: Any = {"orientation": "horizontal", "fill": True, "baseline": left, "color": _SURVIVORS}
        ax.stairs(ages, edges, label=f"still working ({data.weights[alive].sum():,.10g})", **options)
    if not alive.all():
        rows = np.flatnonzero(~alive)[_evenly(int((~alive).sum()), _MOST_BARS)]
        failures, label = data[rows], f"failed ({data.weights[~alive].sum():,.10g})"
        _failures(ax, failures, edges[rows], (left, right), label)
    ax.set(title="Observations", xlabel=time_label(data), ylabel="units, in order", xlim=(left, right))
    ax.set_ylim(-0.02 * edges[-1], 1.02 * edges[-1])
    legend(ax)
    return ax


def _failures(ax: "Axes", failures: FuzzyData, below: Numbers, limits: tuple[float, float], label: str) -> None:
    """Draw an exact failure as a dot. Any other is a bar, which is darker where its membership is over a half."""
    exact = failures.support[0] == failures.support[1]
    if exact.any():
        x, y = failures.core[0][exact], (below + failures.weights / 2)[exact]
        ax.vlines(x, below[exact], (below + failures.weights)[exact], color=ACCENT, linewidth=1.5)
        ax.plot(x, y, "o", color=ACCENT, markersize=4 if exact.sum() < 50 else 1.5, label=label)
    for level, alpha in ((0.01, 0.3), (0.5, 0.7)) if not exact.all() else ():
        low, high = np.clip(failures[~exact].alpha_cut(level), *limits)
        name = label if level == 0.5 and not exact.any() else None
        options: Any = {"color": ACCENT, "alpha": alpha, "align": "edge", "label": name, "linewidth": 0}
        ax.barh(below[~exact], high - low, failures.weights[~exact], low, **options)


def observations(data: FuzzyData, ax: "Axes | None" = None) -> "Axes":
    """Draw a few fuzzy failures as `memberships`, and anything else as `units`."""
    (low, high), (b, c) = data.support, data.core
    is_plain = len(data) <= _FEW_SHAPES and ((low < b) | (c < high)).all() and not is_censored(data).any()
    return (memberships if is_plain else units)(data, ax)


def nonparametric(data: FuzzyData) -> KaplanMeier | General | None:
    """Return the estimate for a picture, which goes on with a warning if there is none."""
    try:
        return estimate(data)
    except (FitError, DataError) as error:
        warnings.warn(f"the picture lacks the nonparametric estimate: {error}", FitWarning, stacklevel=4)
        return None


def draw_steps(
    ax: "Axes",
    data: FuzzyData,
    found: KaplanMeier | General,
    limits: tuple[float, float],
    level: float | None,
    color: str,
    labels: tuple[str | None, str | None, str | None],
    scale: Callable[[Numbers], Numbers] = lambda survival: survival,
) -> None:
    """Draw a nonparametric S(t) on some scale, a box wherever it is not unique, and its pointwise intervals.

    It stops where the last survivor was last seen. The labels are those of these three parts.
    """
    steps, (low, high) = found.steps, limits
    high = max(low, min(high, steps.left[-1])) if steps.right[-1] == np.inf else high
    t = np.unique(np.clip(np.r_[low, steps.right, high], low, high))
    ax.step(t, scale(steps.sf(t)), where="post", color=color, linewidth=1.1, label=labels[0])
    ranges = np.clip(steps.undetermined(), low, high)
    if len(ranges := ranges[ranges[:, 1] - ranges[:, 0] > 1e-3 * (high - low)]):
        bottom, top = map(scale, steps.sf_range(ranges.mean(1)))
        box: Any = {"align": "edge", "color": ACCENT if labels[1] else color, "alpha": 0.25, "label": labels[1]}
        ax.bar(ranges[:, 0], top - bottom, np.diff(ranges)[:, 0], bottom, **box)
    if level is None:
        return
    require_level(level)
    z, style = normal_quantile(level), {"color": color, "label": labels[2]}
    if isinstance(found, KaplanMeier):
        low, high = map(scale, found.interval(t, z)[:2])
        ax.fill_between(t, low, high, step="post", alpha=0.15, linewidth=0, **style)
    elif len(data) <= _MOST_PROFILED:
        t = np.linspace(t[min(1, len(t) - 1)], t[max(-2, -len(t))], _PROFILES + 2)[1:-1]
        low, high = map(scale, found.interval(t, z)[:2])
        ax.vlines(t, low, high, alpha=0.35, linewidth=3, **style)


def survival_steps(data: FuzzyData, found: KaplanMeier | General, level: float | None, ax: "Axes | None") -> "Axes":
    """Draw a nonparametric estimate by itself."""
    (low, high), ax = extent(data), panel(ax)
    low = 0.0 if 0 < low < high / 3 else low
    draw_steps(
        ax, data, found, (low, high), level, FIT, ("estimate", "not unique", f"{100 * (level or 0):g}% pointwise")
    )
    ax.set(title="Nonparametric estimate", xlabel=time_label(data), ylabel="R(t)", xlim=(low, high), ylim=(0, 1.02))
    legend(ax)
    return ax
