"""Pictures that set a fit beside the nonparametric estimate, and that estimate itself."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend.arrays import Numbers
from ..common.errors import DataError, unknown
from ..data import covariates
from ..data.observations import FuzzyData
from ..fitting.derived import curves
from ..fitting.derived.residuals import as_seen, cox_snell
from ..fitting.fitted import Fitted
from ..fitting.inputs import concrete
from ..inference.places import condition_of
from ..nonparametric.estimates import estimate
from .drawing import ACCENT, DATA, FIT, literal, panel, time_label
from .legends import legend
from .observations import draw_steps, nonparametric
from .points import MOST_POINTS, exponential, on_hazard_scale, own_points, scatter
from .profiles import covariate_patterns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS, _BINS = 10, 6  # of a covariate, beyond which its values are put in bins
_BOUND = "#6baed6"
_FEW_POINTS = 100  # that are drawn beside their steps


def _against_diagonal(ax: "Axes", x: Numbers, y: Numbers, **labels: str) -> "Axes":
    finite = np.isfinite(x) & np.isfinite(y)
    ends = [min(x[finite].min(), y[finite].min()), max(x[finite].max(), y[finite].max())]
    ax.plot(ends, ends, color=FIT, linewidth=1)
    scatter(ax, x[finite], y[finite])
    ax.set(**labels)
    return ax


def pp(fit: Fitted, ax: "Axes | None" = None) -> "Axes":
    """Draw the nonparametric CDF against the fitted one. For a regression both are those of the residuals."""
    points, ax = on_hazard_scale(fit), panel(ax)
    ax.plot([0, 1], [0, 1], color=FIT, linewidth=1)
    scatter(ax, exponential(points.x), points.share)
    ax.set(
        title="P-P plot",
        xlabel=f"fitted probability ({literal(fit.family.__name__)})",
        ylabel="nonparametric probability",
    )
    return ax


def qq(fit: Fitted, ax: "Axes | None" = None, *, at: Any = None) -> "Axes":
    """Draw the nonparametric quantiles against the fitted ones.

    A regression's rows are moved to the covariates `at`, or else to typical ones, by their residuals.
    """
    shown = covariate_patterns(fit, at)
    profile = shown[len(shown) // 2]
    if profile.data is None and condition_of(profile.row):
        raise DataError(f"no unit ran under the constant stress of {profile.label}, so a Q-Q plot takes no such at=")
    points = own_points(fit, profile, None if fit.formula else profile.data)
    fitted = curves.of_distribution(fit, "quantile", points.share, profile.row)
    title = f"Q-Q plot, at {profile.label}" if profile.label else "Q-Q plot"
    return _against_diagonal(
        panel(ax),
        fitted,
        points.x,
        title=title,
        xlabel=f"{time_label(fit.data)}, fitted by {literal(fit.family.__name__)}",
        ylabel=f"{time_label(fit.data)}, nonparametric",
    )


def _cumulative_hazard(fit: Fitted, ax: "Axes") -> "Axes":
    """Draw the nonparametric cumulative hazard of the residuals up to the last failure, with its intervals."""
    data, points = cox_snell(fit), on_hazard_scale(fit)
    entry, end = max(0.0, data.column("entry").min()), 1.03 * points.x[np.isfinite(points.x)].max()
    top = 1.25 * max(end, -np.log1p(-points.share).min())
    ax.plot([0, end], [0, end], color=FIT, linewidth=1, label="the model")
    if "cutoff" not in data.columns and (found := nonparametric(data)):
        labels = "nonparametric", None, "95% pointwise"
        draw_steps(
            ax, data, found, (entry, end), 0.95, DATA, labels, lambda s: entry - np.log(np.maximum(s, np.exp(-2 * top)))
        )
    if len(points.x) < _FEW_POINTS or "cutoff" in data.columns:
        scatter(ax, points.x, -np.log1p(-points.share))
    ax.set(title="Cox-Snell residuals", xlabel="residual", ylabel="its cumulative hazard", xlim=(0, end), ylim=(0, top))
    legend(ax)
    return ax


def _mean_residuals(ax: "Axes", x: Numbers, low: Numbers, high: Numbers, weights: Numbers) -> None:
    """Draw the mean residual in each level or bin of x, with two standard errors. A range counts by its expected value.

    Survivors' lower bounds alone would show a false trend wherever the censoring varies.
    """
    from scipy import stats

    known = ~np.isnan(x) & (weights > 0)
    x, low, high, weights = (column[known] for column in (x, low, high, weights))
    flip = np.where(low > 0, -1, 1)  # to the lower tail, where the masses keep their digits
    with np.errstate(invalid="ignore", divide="ignore"):
        mass = flip * (stats.norm.cdf(flip * high) - stats.norm.cdf(flip * low))
        means = np.where(mass > 1e-9, (stats.norm.pdf(low) - stats.norm.pdf(high)) / mass, np.clip(0, low, high))
    edges = np.unique(x) if len(np.unique(x)) <= _MOST_LEVELS else np.quantile(x, np.arange(_BINS) / _BINS)
    bins = np.unique(np.searchsorted(edges, x, "right"), return_inverse=True)[1]
    place, mean, square = (np.bincount(bins, weights * v) / np.bincount(bins, weights) for v in (x, means, means**2))
    error = 2 * np.sqrt(square / np.bincount(bins, weights))
    ax.errorbar(place, mean, error, fmt="s", color=ACCENT, markersize=5, zorder=3, label="mean, allowing for censoring")


def residuals(fit: Fitted, ax: "Axes | None" = None, *, against: str | None = None) -> "Axes":
    """Draw the cumulative hazard of the Cox-Snell residuals -log S(x), which is the diagonal under the model.

    With the name of a covariate in `against`, it draws each row's normal quantile residual against that, and their
    means. A trend in those calls for another term, and a changing spread for a formula on the shape.
    """
    if against is None:
        return _cumulative_hazard(fit, panel(ax))
    from scipy.special import ndtri_exp

    data = cox_snell(fit)
    if against not in (table := covariates.table_of(data)):
        raise unknown("covariate", against, table)
    meaning, x = table[against]
    entry, cutoff = np.maximum(data.column("entry"), 0), data.column("cutoff")
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.maximum(data.alpha_cut(0.5), entry)
        beyond = np.where(
            ends < cutoff, entry - ends + np.log(np.expm1(ends - cutoff) / np.expm1(entry - cutoff)), -np.inf
        )
    low, high = -ndtri_exp(beyond)
    _mean_residuals(ax := panel(ax), x, low, high, np.asarray(data.weights))
    if len(levels := np.unique(x[~np.isnan(x)])) <= _MOST_LEVELS:  # spread the rows of a level sideways
        x = x + 0.3 * np.diff(levels).min(initial=np.ptp(levels) or 1) * (np.arange(len(x)) * 0.618 % 1 - 0.5)
    counted = (data.weights > 0) & (np.arange(len(x)) % -(-len(x) // MOST_POINTS) == 0)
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
    scatter(ax, x[closed], (low[closed] + high[closed]) / 2)
    for rows, y, marker, label in ((above, low, "^", "still working: at least"), (below, high, "v", "at most")):
        if rows.any():
            ax.plot(x[rows], y[rows], marker, color=_BOUND, markersize=4, fillstyle="none", label=label)
    if meaning.kind == "levels":
        ax.set_xticks(range(len(meaning.levels)), [literal(str(level)) for level in meaning.levels])
    ax.set(title="Quantile residuals", xlabel=literal(against), ylabel="residual on the normal scale")
    legend(ax)
    return ax


def ttt(data: FuzzyData | Fitted, ax: "Axes | None" = None) -> "Axes":
    """Draw the scaled total time on test, ∫ S up to each time, against F there, from the nonparametric estimate.

    It lies above the diagonal for a rising hazard, and below it for a falling one. With censoring, both axes are
    scaled by their values at the last failure. Given a fit, it adds the fitted curve.
    """
    fit = data if isinstance(data, Fitted) else None
    data = as_seen(data) if isinstance(data, Fitted) else concrete(data)
    if fit is not None and (fit.formula or fit.family._structure().samples):
        raise DataError("the total time on test is that of one sample; give the rows of one group, or use residuals")
    steps = estimate(data).steps
    left, right, mass = (part[np.isfinite(steps.right)] for part in steps[:3])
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
    legend(ax)
    return ax
