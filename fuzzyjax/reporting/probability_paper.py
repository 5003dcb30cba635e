"""Probability paper."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend.arrays import Numbers
from ..common.errors import FitError, FitWarning, require_level
from ..families import Frechet, Gumbel, Logistic, LogLogistic, LogNormal
from ..families.compound.heaped import without_shares
from ..fitting.derived import curves
from ..fitting.fitted import Fitted
from ..inference.targets import Reliability
from .drawing import DATA, literal, panel, time_label
from .legends import legend
from .points import points_by_profile, scatter
from .profiles import CovariatePattern, covariate_patterns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = (1e-4, 1e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999)
_EXTREME = 1e-15  # the nearest that a probability on the axis comes to 0 or 1
Scale = Callable[[Numbers], Numbers]


def _paper(fit: Fitted) -> tuple[str, Scale, Scale]:
    """Return the name, and the map from F to the axis with its inverse."""
    from scipy import special

    family = without_shares(fit.family)
    if family in (LogLogistic, Logistic):
        return "Logistic" if family is Logistic else "Log-logistic", special.logit, special.expit
    if family in (Frechet, Gumbel):
        return family.__name__, lambda p: -np.log(-np.log(p)), lambda y: np.exp(-np.exp(-y))
    if family is LogNormal or family.domain().low < 0:
        return "Log-normal" if family is LogNormal else "Normal", special.ndtri, special.ndtr
    return "Weibull", lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))


def _failure_band(fit: Fitted, t: Numbers, profile: CovariatePattern, level: float) -> Numbers:
    """Return F(t), with the ends of its interval."""

    def at(time: float) -> Any:
        try:
            return 1 - fit._at_row(Reliability, np.array([time]), profile.row, level, None)[0, :3]
        except FitError:
            return np.full(3, np.nan)

    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return np.array(list(map(at, t))).T


def _label_shares(ax: "Axes", forward: Scale, low: float, high: float) -> None:
    """Label the axis with as many round percentages as have room, the commonest first."""
    ticks, room = [], np.ptp(forward(np.array([low, high]))) / 16
    for share in sorted((s for s in _SHARES if low <= s <= high), key=lambda s: s not in (0.01, 0.1, 0.5, 0.9)):
        if (np.abs(forward(np.array(ticks)) - forward(np.array(share))) > room).all():
            ticks.append(share)
    ax.set_yticks(ticks, [f"{100 * share:g}" for share in ticks])


def _label_log_times(ax: "Axes") -> None:
    """Label a log axis of time with plain numbers, unless they span many decades."""
    from matplotlib import ticker

    if (decades := np.ptp(np.log10(ax.get_xlim()))) < 6:
        by_decade = ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,))
        ax.xaxis.set_major_locator(by_decade if decades > 0.8 else ticker.MaxNLocator(6))
        ax.xaxis.set(major_formatter=ticker.StrMethodFormatter("{x:g}"), minor_formatter=ticker.NullFormatter())


def probability(fit: Fitted, ax: "Axes | None" = None, *, level: float = 0.95, at: Any = None) -> "Axes":
    """Draw the fit with its band, and the nonparametric points, on probability paper.

    The paper is the family's own, on which its CDF is straight, or else Weibull or normal paper. A regression has a
    line for each row of `at`. If the data have no groups at those covariates, all the rows are moved to the middle one.
    """
    require_level(level)
    shown, ax, (name, forward, back) = covariate_patterns(fit, at), panel(ax), _paper(fit)
    points, moved = points_by_profile(fit, shown)
    shares = np.concatenate([found.share for found in points.values()])
    low, high = back(forward(np.array([shares.min(), shares.max()])) + np.array([-0.7, 0.3]))
    high, on_log = min(high, 1 - 1e-6), fit.family.domain().low >= 0
    for i, profile in enumerate(shown):
        times = np.r_[
            points[i].x if i in points else [],
            curves.of_distribution(fit, "quantile", np.array([low, high]), profile.row),
        ]
        times = times[np.isfinite(times) & ((times > 0) | (not on_log))]
        t = (np.geomspace if on_log else np.linspace)(times.min(), times.max(), 50)
        fitted, upper, lower = np.clip(_failure_band(fit, t, profile, level), _EXTREME, 1 - _EXTREME)
        band = None if profile.label else f"{100 * level:g}% pointwise band"
        ax.fill_between(t, lower, upper, color=profile.color, alpha=0.15, linewidth=0, label=band)
        ax.plot(t, fitted, color=profile.color, label=profile.label or literal(fit.family.__name__))
        if i in points:
            label = f"all rows, moved to {profile.label}" if moved else None if profile.label else "nonparametric"
            scatter(ax, points[i].x, points[i].share, profile.color if profile.label else DATA, label)
    ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, _EXTREME, 1 - _EXTREME)), back))
    _label_shares(ax, forward, low, high)
    ax.set(title=f"{name} probability paper", xlabel=time_label(fit.data), ylabel="failed (%)", ylim=(low, high))
    ax.margins(x=0.02)
    if on_log:
        ax.set_xscale("log")
        _label_log_times(ax)
    ax.grid(alpha=0.25)
    legend(ax)
    return ax
