"""Pictures that set a fit beside the nonparametric estimate, and that estimate itself."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.errors import DataError, FitError, FitWarning, require_level, unknown
from ..data import covariates
from ..data.observations import FuzzyData
from ..data.rows import is_censored
from ..families import Frechet, Gumbel, Logistic, LogLogistic, LogNormal
from ..fitting import curves
from ..fitting.curves import Numbers
from ..fitting.fitted import Fitted
from ..fitting.inputs import concrete
from ..fitting.residuals import cox_snell
from ..inference.intervals import normal_quantile
from ..inference.targets import Reliability
from ..nonparametric.estimates import General, KaplanMeier, estimate
from .drawing import ACCENT, DATA, FIT, extent, literal, panel
from .profiles import Profile, profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000  # that are drawn
_LEAST_IN_A_GROUP = 5  # observations at some covariates, from which they get points of their own
_LEAST_GROUPED = 0.25  # the share of the data that such groups must hold
_BARS = 8  # intervals on a curve that has no formula for them
_SHARES = (1e-4, 1e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999)


class _Points(NamedTuple):
    """Of the nonparametric CDF: the middle of each step, or its top if the step lies somewhere in a range."""

    x: Numbers
    share: Numbers
    mass: Numbers


def _points(data: FuzzyData, cdf: Callable[[Numbers], Numbers]) -> _Points:
    """Truncated data only show the shape of the CDF within their windows, so the fitted `cdf` places those."""
    found = estimate(data)
    for message in found.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    left, right, mass = found.steps[:3]
    top, wide = np.cumsum(mass), right - left > 0
    # The last range has no top to show, so it shows its foot.
    x, share = (
        np.where(wide & (top > 1 - 1e-9), left, right),
        np.where(wide, np.where(top > 1 - 1e-9, top - mass, top), top - mass / 2),
    )
    shown = np.flatnonzero(np.isfinite(x) & (share > 1e-12) & ~(wide & (top > 1 - 1e-9) & np.isin(left, right[:-1])))
    shown = shown[~(wide & np.isinf(right) & (len(mass) > 1))[shown]]
    if not len(shown):
        raise DataError("the nonparametric estimate has no step to draw: these data hold no failure, or only one class")
    shown = shown[np.unique(np.linspace(0, len(shown) - 1, _MOST_POINTS).astype(int))]
    entry, cutoff = data.column("entry").min(), data.column("cutoff").max()
    low, high = (float(cdf(np.array(end))) if np.isfinite(end) else float(end > 0) for end in (entry, cutoff))
    return _Points(x[shown], low + (high - low) * share[shown], mass[shown])


def _exponential(hazard: Numbers) -> Numbers:
    return -np.expm1(-np.maximum(hazard, 0))


def _own_points(fit: Fitted, profile: Profile, data: FuzzyData | None) -> _Points:
    """Those of `data`, or else of all the rows, moved to the profile's covariates by their residuals."""
    if data is not None:
        return _points(data, lambda t: curves.of_distribution(fit, "cdf", t, profile.row))
    points = _points(cox_snell(fit), _exponential)
    return points._replace(x=curves.of_distribution(fit, "quantile", _exponential(points.x), profile.row))


def _points_by_profile(fit: Fitted, shown: list[Profile]) -> tuple[dict[int, _Points], bool]:
    """The points of each curve that has some, and whether they are all the rows, moved to the middle curve."""
    if not fit.formula:
        return {0: _own_points(fit, shown[0], fit.data)}, False
    groups = {i: profile.data for i, profile in enumerate(shown) if profile.data is not None}
    groups = {i: data for i, data in groups.items() if data.weights @ ~is_censored(data) >= _LEAST_IN_A_GROUP}
    if sum(data.weights.sum() for data in groups.values()) >= _LEAST_GROUPED * fit.n:
        return {i: _own_points(fit, shown[i], data) for i, data in groups.items()}, False
    return {len(shown) // 2: _own_points(fit, shown[len(shown) // 2], None)}, True


def _scatter(ax: "Axes", x: Numbers, y: Numbers, color: str = DATA, label: str | None = None) -> None:
    ax.plot(x, y, "o", color=color, markersize=4 if len(x) < 200 else 2, alpha=0.8, linestyle="none", label=label)


def _paper(fit: Fitted) -> tuple[str, Callable[[Numbers], Numbers], Callable[[Numbers], Numbers]]:
    """The name, and the map from F to the axis with its inverse."""
    from scipy import special

    if fit.family in (LogLogistic, Logistic):
        return "Logistic" if fit.family is Logistic else "Log-logistic", special.logit, special.expit
    if fit.family in (Frechet, Gumbel):
        return fit.family.__name__, lambda p: -np.log(-np.log(p)), lambda y: np.exp(-np.exp(-y))
    if fit.family is LogNormal or fit.family.domain().low < 0:
        return "Log-normal" if fit.family is LogNormal else "Normal", special.ndtri, special.ndtr
    return "Weibull", lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))


def _failure_band(fit: Fitted, t: Numbers, profile: Profile, level: float) -> Numbers:
    """F(t), with the ends of its interval."""

    def at(time: float) -> Any:
        try:
            return 1 - fit._at_row(Reliability, np.array([time]), profile.row, level, None)[0, :3]
        except FitError:
            return np.full(3, np.nan)

    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return np.array(list(map(at, t))).T


def probability(fit: Fitted, ax: "Axes | None" = None, *, level: float = 0.95, at: Any = None) -> "Axes":
    """The fit with its band, and the nonparametric points, on probability paper.

    The paper is the family's own, on which its CDF is straight, or else Weibull or normal paper. A regression has a
    line for each row of `at`. If the data have no groups at those covariates, all the rows are moved to the middle one.
    """
    from matplotlib import ticker

    require_level(level)
    shown, ax, (name, forward, back) = profiles(fit, at), panel(ax), _paper(fit)
    points, moved = _points_by_profile(fit, shown)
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
        fitted, upper, lower = np.clip(_failure_band(fit, t, profile, level), 1e-15, 1 - 1e-15)
        band = None if profile.label else f"{100 * level:g}% pointwise band"
        ax.fill_between(t, lower, upper, color=profile.color, alpha=0.15, linewidth=0, label=band)
        ax.plot(t, fitted, color=profile.color, label=profile.label or literal(fit.family.__name__))
        if i in points:
            label = f"all rows, moved to {profile.label}" if moved else None if profile.label else "nonparametric"
            _scatter(ax, points[i].x, points[i].share, profile.color if profile.label else DATA, label)
    ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, 1e-15, 1 - 1e-15)), back))
    ticks, span = [], forward(high) - forward(low)
    for share in sorted((s for s in _SHARES if low <= s <= high), key=lambda s: s not in (0.01, 0.1, 0.5, 0.9)):
        ticks += (
            [share]
            if all(abs(forward(np.array(share)) - forward(np.array(other))) > span / 16 for other in ticks)
            else []
        )
    ax.set_yticks(ticks, [f"{100 * share:g}" for share in ticks])
    ax.set(
        title=f"{name} probability paper",
        xlabel="lifetime",
        ylabel="failed (%)",
        ylim=(low, high),
        xscale="log" if on_log else "linear",
    )
    ax.margins(x=0.02)
    if on_log and (decades := np.ptp(np.log10(ax.get_xlim()))) < 6:
        ax.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)) if decades > 0.8 else ticker.MaxNLocator(6)
        )
        ax.xaxis.set(major_formatter=ticker.StrMethodFormatter("{x:g}"), minor_formatter=ticker.NullFormatter())
    ax.grid(alpha=0.25)
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def _against_diagonal(ax: "Axes", x: Numbers, y: Numbers, **labels: str) -> "Axes":
    finite = np.isfinite(x) & np.isfinite(y)
    ends = [min(x[finite].min(), y[finite].min()), max(x[finite].max(), y[finite].max())]
    ax.plot(ends, ends, color=FIT, linewidth=1)
    _scatter(ax, x[finite], y[finite])
    ax.set(**labels)
    return ax


def _on_hazard_scale(fit: Fitted) -> _Points:
    """The points with the fitted cumulative hazard in place of time."""
    if fit.formula:
        return _points(cox_snell(fit), _exponential)
    points = _own_points(fit, profiles(fit, None)[0], fit.data)
    return points._replace(x=-curves.of_distribution(fit, "log_sf", points.x))


def pp(fit: Fitted, ax: "Axes | None" = None) -> "Axes":
    """The nonparametric CDF against the fitted one. For a regression both are those of the residuals."""
    points, ax = _on_hazard_scale(fit), panel(ax)
    ax.plot([0, 1], [0, 1], color=FIT, linewidth=1)
    _scatter(ax, _exponential(points.x), points.share)
    ax.set(
        title="P-P plot",
        xlabel=f"fitted probability ({literal(fit.family.__name__)})",
        ylabel="nonparametric probability",
    )
    return ax


def qq(fit: Fitted, ax: "Axes | None" = None, *, at: Any = None) -> "Axes":
    """The nonparametric quantiles against the fitted ones.

    A regression's rows are moved to the covariates `at`, or else to typical ones, by their residuals.
    """
    shown = profiles(fit, at)
    profile = shown[len(shown) // 2]
    points = _own_points(fit, profile, None if fit.formula else fit.data)
    fitted = curves.of_distribution(fit, "quantile", points.share, profile.row)
    title = f"Q-Q plot, at {profile.label}" if profile.label else "Q-Q plot"
    return _against_diagonal(
        panel(ax),
        fitted,
        points.x,
        title=title,
        xlabel=f"fitted quantile ({literal(fit.family.__name__)})",
        ylabel="nonparametric quantile",
    )


def residuals(fit: Fitted, ax: "Axes | None" = None, *, against: str | None = None) -> "Axes":
    """The cumulative hazard of the Cox-Snell residuals -log S(x), which is the diagonal under the model.

    With the name of a covariate in `against`, it draws each row's normal quantile residual against that. A trend
    calls for another term, and a changing spread for a formula on the shape.
    """
    if against is None:
        points = _on_hazard_scale(fit)
        return _against_diagonal(
            panel(ax),
            points.x,
            -np.log1p(-points.share),
            title="Cox-Snell residuals",
            xlabel="residual",
            ylabel="its cumulative hazard",
        )
    from scipy.special import ndtri_exp

    if against not in (table := covariates.table_of(fit.data)):
        raise unknown("covariate", against, table)
    (meaning, x), data, ax = table[against], cox_snell(fit), panel(ax)
    entry, cutoff = np.maximum(data.column("entry"), 0), data.column("cutoff")
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.maximum(data.alpha_cut(0.5), entry)
        beyond = np.where(
            ends < cutoff, entry - ends + np.log(np.expm1(ends - cutoff) / np.expm1(entry - cutoff)), -np.inf
        )
    low, high = -ndtri_exp(beyond)
    if len(levels := np.unique(x[~np.isnan(x)])) <= 10:  # spread the rows of a level sideways
        x = x + 0.3 * np.diff(levels).min(initial=np.ptp(levels) or 1) * (np.arange(len(x)) * 0.618 % 1 - 0.5)
    counted = (data.weights > 0) & (np.arange(len(x)) % -(-len(x) // _MOST_POINTS) == 0)
    closed, above, below = (
        counted & m
        for m in (
            np.isfinite(low) & np.isfinite(high),
            np.isfinite(low) & np.isinf(high),
            np.isinf(low) & np.isfinite(high),
        )
    )
    ax.axhline(0, color=FIT, linewidth=1)
    ax.vlines(x[closed], low[closed], high[closed], color=DATA, linewidth=0.8, alpha=0.6)
    _scatter(ax, x[closed], (low[closed] + high[closed]) / 2)
    for rows, y, marker, label in ((above, low, "^", "at least"), (below, high, "v", "at most")):
        if rows.any():
            ax.plot(x[rows], y[rows], marker, color=ACCENT, markersize=4, fillstyle="none", label=label)
            ax.legend(frameon=True, edgecolor="none", fontsize="small")
    if meaning.kind == "levels":
        ax.set_xticks(range(len(meaning.levels)), [literal(str(level)) for level in meaning.levels])
    ax.set(title="Quantile residuals", xlabel=literal(against), ylabel="residual on the normal scale")
    return ax


def ttt(data: FuzzyData | Fitted, ax: "Axes | None" = None) -> "Axes":
    """The scaled total time on test, ∫ S up to each time, against F there, from the nonparametric estimate.

    It lies above the diagonal for a rising hazard, and below it for a falling one. With censoring, both axes are
    scaled by their values at the last failure. Given a fit, it adds the fitted curve.
    """
    fit = data if isinstance(data, Fitted) else None
    data = data.data if isinstance(data, Fitted) else concrete(data)
    if fit is not None and fit.formula:
        raise DataError("the total time on test is that of one sample; give the rows of one group, or use residuals")
    left, right, mass = (part[np.isfinite(steps.right)] for steps in [estimate(data).steps] for part in steps[:3])
    start = max(0.0, data.column("entry").min())
    if not len(mass) or right[0] < 0:
        raise DataError("the total time on test needs failures, and lifetimes that are not negative")
    x, share = np.r_[start, (np.maximum(left, start) + right) / 2], np.r_[0, np.cumsum(mass)]
    # Within a range the mass is taken as evenly spread.
    total = np.r_[0, np.cumsum(np.diff(x) * (1 - share[:-1])) + (1 - share[1:]) * (right - x[1:])]
    ax = panel(ax)
    ax.plot([0, 1], [0, 1], "--", color=DATA, linewidth=0.8, label="constant hazard")
    ax.plot(
        share / share[-1], total / total[-1], "o-", color=DATA, markersize=3 * (len(x) < 100), label="nonparametric"
    )
    if fit is not None:
        t = start + (right[-1] - start) * np.linspace(0, 1, 400) ** 2
        survival = curves.of_distribution(fit, "sf", t)
        area = np.r_[0, np.cumsum(np.diff(t) * (survival[1:] + survival[:-1]) / 2)]
        ax.plot(
            (survival[0] - survival) / (survival[0] - survival[-1]),
            area / area[-1],
            color=FIT,
            label=literal(fit.family.__name__),
        )
    ax.set(title="Total time on test", xlabel="share of the failures", ylabel="scaled time on test")
    ax.legend(frameon=False, loc="lower right" if np.mean(total / total[-1] - share / share[-1]) > 0 else "upper left")
    return ax


def survival_steps(data: FuzzyData, found: KaplanMeier | General, level: float | None, ax: "Axes | None") -> "Axes":
    steps, (low, high), ax = found.steps, extent(data), panel(ax)
    low = 0.0 if 0 < low < high / 3 else low
    t = np.unique(np.clip(np.r_[low, steps.right, high], low, high))
    ax.step(t, steps.sf(t), where="post", color=FIT, label="estimate")
    if len(ranges := np.clip(steps.undetermined(), low, high)):
        bottom, top = steps.sf_range(ranges.mean(1))
        ax.bar(
            ranges[:, 0],
            top - bottom,
            np.diff(ranges)[:, 0],
            bottom,
            align="edge",
            color=ACCENT,
            alpha=0.25,
            label="not unique",
        )
    if level is not None:
        require_level(level)
        label, z = f"{100 * level:g}% pointwise", normal_quantile(level)
        if isinstance(found, KaplanMeier):
            t = np.unique(np.minimum(t, data.core[0].max()))
            ax.fill_between(t, *found.interval(t, z)[:2], step="post", color=FIT, alpha=0.15, linewidth=0, label=label)
        else:
            t = np.linspace(t[min(1, len(t) - 1)], t[-2], _BARS + 2)[1:-1]
            ax.vlines(t, *found.interval(t, z)[:2], color=FIT, alpha=0.35, linewidth=3, label=label)
    ax.set(title="Nonparametric estimate", xlabel="lifetime", ylabel="R(t)", xlim=(low, high), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax
