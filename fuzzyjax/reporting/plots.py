"""Pictures of observations and fits. Each takes `ax=` and returns its axes, or for several panels the figure."""

import functools
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.errors import DataError, FitError, FitWarning, unknown
from ..data.rows import is_censored
from ..fitting.derived import bands, curves
from ..fitting.fitted import Fitted
from ..inference.targets import Hazard, Reliability
from ..nonparametric.estimates import KaplanMeier
from .comparisons import groups, life_stress, predictive, sensitivity
from .diagnostics import pp, qq, residuals, ttt
from .drawing import ACCENT, DATA, FIT, extent, literal, panel, panels, time_label
from .legends import legend
from .observations import draw_steps, memberships, nonparametric, observations, units
from .probability_paper import probability
from .profiles import CovariatePattern, covariate_patterns
from .summary import described

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "cdf",
    "contours",
    "density",
    "groups",
    "hazard",
    "life_stress",
    "memberships",
    "overview",
    "posterior",
    "pp",
    "predictive",
    "probability",
    "profile",
    "qq",
    "residuals",
    "ttt",
    "reliability",
    "sensitivity",
    "trace",
    "units",
]

_LAST_SHARE = 0.9995  # of the fit, beyond which the far ends of wide observations are not drawn
_FAR_APART = 20  # a ratio of two hazards, from which they are drawn on a log scale


def _times(fit: Fitted, count: int, shown: Sequence[CovariatePattern]) -> Any:
    """Return the times to draw: those of the data, and on to the median of each curve that has no data of its own."""
    (low, high), support = extent(fit.data), fit.family.domain()
    last = max(float(curves.of_distribution(fit, "quantile", np.array(_LAST_SHARE), own.row)) for own in shown)
    starts = np.asarray(fit.data.alpha_cut(0.5)[0])
    high = min(high, 1.1 * max(last, starts.max())) if last > 0 else high
    for profile in shown:
        if profile.at is not None and profile.data is None:
            median = float(curves.of_distribution(fit, "quantile", np.array(0.5), profile.row))
            high = max(high, 1.2 * median) if np.isfinite(median) else high
    low = 0.0 if 0 < low < high / 3 else low
    edges = np.linspace(max(low, support.low), min(high, support.high), count + 1)
    return np.r_[edges[0] + (edges[1] - edges[0]) / 4, edges[1:-1], edges[-1] - (edges[1] - edges[0]) / 4]


def _free(fit: Fitted, name: str | None) -> tuple[int, str]:
    names = list(fit._solved.model.free)
    if name is not None and name not in names:
        raise unknown("free parameter", name, names)
    return names.index(name or names[0]), name or names[0]


def _among_the_seen(fit: Fitted, profile: CovariatePattern) -> tuple[float, float]:
    """Return the fitted F at both ends of the range in which these rows could be seen, within which their steps lie."""
    assert (data := profile.data) is not None
    ends = data.column("entry").min(), data.column("cutoff").max()
    low, high = (
        float(curves.of_distribution(fit, "cdf", np.array(t), profile.row)) if np.isfinite(t) else float(t > 0)
        for t in ends
    )
    return low, high


def _histogram(fit: Fitted, profile: CovariatePattern, t: Any, ax: "Axes") -> float:
    """Draw the nonparametric estimate's mass in equal bins, and give its height. The survivors' mass is left out."""
    assert (data := profile.data) is not None
    if (found := nonparametric(data)) is None:
        return 0.0
    left, right, mass = (part[np.isfinite(found.steps.right), None] for part in found.steps[:3])
    failures, (low, high) = float(data.weights @ ~is_censored(data)), _among_the_seen(fit, profile)
    edges = np.linspace(t[0], t[-1], int(np.clip(2 * failures ** (1 / 3), 5, 40)) + 1)
    left = np.maximum(left, np.minimum(t[0], right))
    below = np.where(left < right, np.clip((edges - left) / np.maximum(right - left, 1e-300), 0, 1), right <= edges)
    heights = (high - low) * np.diff(np.r_[0, (mass * below).sum(0)[1:]]) / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color=DATA, alpha=0.25, label="nonparametric")
    return heights.max()


def density(fit: Fitted, ax: "Axes | None" = None, *, at: Any = None) -> "Axes":
    """Draw the fitted density over a histogram of the nonparametric estimate, in which no survivor is a failure.

    A regression has a curve for each row of `at`, or else for some of its own covariates, and no histogram.
    """
    shown = covariate_patterns(fit, at)
    ax, t = panel(ax), _times(fit, 200, shown)
    top = _histogram(fit, shown[0], t, ax) if len(shown) == 1 and shown[0].data is not None else 0
    for profile in shown:
        fitted = np.exp(curves.of_distribution(fit, "log_prob", t, profile.row))
        ax.plot(t, fitted, color=profile.color, label=profile.label or fit.family.__name__)
        top = max(top, fitted[3:].max())
    ax.set(title="Density", xlabel=time_label(fit.data), ylabel="f(t)", xlim=(t[0], t[-1]), ylim=(0, 1.15 * top))
    legend(ax)
    return ax


def cdf(fit: Fitted, ax: "Axes | None" = None, *, at: Any = None, level: float | None = 0.95) -> "Axes":
    """Draw the fitted CDF beside the nonparametric estimate, with that estimate's pointwise intervals.

    A regression's curve has the estimate of the rows with its covariates. Under truncation the fit places the steps.
    """
    shown = covariate_patterns(fit, at)
    ax, t = panel(ax), _times(fit, 600, shown)
    for profile in shown:
        if profile.data is not None and (found := nonparametric(profile.data)):
            (low, high), alone = _among_the_seen(fit, profile), not profile.label
            labels = (
                ("nonparametric", "not unique", f"its {100 * (level or 0):g}% limits") if alone else (None, None, None)
            )
            own_level = level if alone or isinstance(found, KaplanMeier) else None
            limits = max(t[0], profile.data.column("entry").min()), t[-1]
            color = DATA if alone else profile.color
            draw_steps(
                ax, profile.data, found, limits, own_level, color, labels, lambda s, a=low, b=high: b - (b - a) * s
            )
        fitted = curves.of_distribution(fit, "cdf", t, profile.row)
        ax.plot(t, fitted, color=profile.color, label=profile.label or fit.family.__name__)
    title = "Distribution function" + ", fitted and nonparametric" * bool(shown[0].label)
    top = min(1.02, 1.1 * ax.dataLim.y1)  # a test with few failures is all near 0
    ax.set(
        title=title,
        xlabel=time_label(fit.data),
        ylabel="F(t)",
        xlim=(t[0], t[-1]),
        ylim=(0, 1.02 if top > 0.6 else top),
    )
    legend(ax)
    return ax


def _band(fit: Fitted, name: str, ax: "Axes", level: float, t: Any, profile: CovariatePattern) -> Any:
    """Draw an estimate with its pointwise band, leaving a gap where the method has no valid value."""
    rows, band = [], f"{100 * level:g}% pointwise band"
    for point in t:
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):  # the picture shows what they say
                kind = Reliability if name == "reliability" else Hazard
                rows.append(fit._at_row(kind, np.array([point]), profile.row, level, None)[0, :3])
        except FitError:
            rows.append((np.nan,) * 3)
    table = np.array(rows)
    estimate, low, high = (bands.make_monotone(t, table) if name == "reliability" else table).T
    ax.fill_between(t, low, high, color=profile.color, alpha=0.2, linewidth=0, label=None if profile.label else band)
    ax.plot(t, estimate, color=profile.color, label=profile.label or "estimate")
    title = f"{name.capitalize()}, with {band}s" if profile.label else name.capitalize()
    ax.set(title=title, xlabel=time_label(fit.data), xlim=(t[0], t[-1]))
    return estimate if profile.label else high


def reliability(
    fit: Fitted, ax: "Axes | None" = None, *, level: float = 0.95, alpha: float | None = None, at: Any = None
) -> "Axes":
    """Draw R(t) with its band, and with `alpha` the fuzzy band from the ends of the α-cuts."""
    shown = covariate_patterns(fit, at)
    ax, t = panel(ax), _times(fit, 80, shown)
    for profile in shown:
        _band(fit, "reliability", ax, level, t, profile)
        if alpha is not None:
            fuzzy, color = fit.fuzzy_reliability(t, alpha, at=profile.at), profile.color if profile.label else ACCENT
            label = f"ends of the {alpha:g}-cuts" if profile is shown[-1] else None
            ax.plot(t, fuzzy.low, "--", color=color, linewidth=1, label=label)
            ax.plot(t, fuzzy.high, "--", color=color, linewidth=1)
    fall = 1.1 * (1 - ax.dataLim.y0)
    ax.set(ylabel="R(t)", ylim=(0, 1.02) if not 0 < fall < 0.6 else (1 - fall, 1 + 0.02 * fall))
    legend(ax)
    return ax


def hazard(fit: Fitted, ax: "Axes | None" = None, *, level: float = 0.95, at: Any = None) -> "Axes":
    """Draw h(t) with its band."""
    shown = covariate_patterns(fit, at)
    ax, t = panel(ax), _times(fit, 80, shown)
    heights = np.array([_band(fit, "hazard", ax, level, t, profile)[1:] for profile in shown])
    top, middles = heights[np.isfinite(heights)].max(initial=1e-300), heights[:, len(t) // 2]
    if middles.max() > _FAR_APART * middles.min() > 0:
        ax.set(ylabel="h(t)", yscale="log", ylim=(middles.min() / _FAR_APART, 2 * top))
    else:
        ax.set(ylabel="h(t)", ylim=(0, (1.1 if len(shown) == 1 else 1.5) * top))
    legend(ax)
    return ax


def contours(fit: Fitted, ax: "Axes | None" = None, *, params: tuple[str, str] | None = None) -> "Axes":
    """Draw the joint likelihood-ratio regions of two parameters, with any others held at their estimates."""
    model, solution = fit._solved.model, fit._solved.solution
    if len(model) < 2:
        raise DataError("contours need two free parameters; use profile")
    (i, first), (j, second) = (_free(fit, name) for name in params or list(model.free)[:2])

    if edges := {first, second} & set(fit._solved.edges):
        raise DataError(f"contours are drawn around a regular maximum, and {edges.pop()} is at a boundary")
    if fit._solved.withheld:
        raise DataError(f"contours are drawn around the estimate, and {next(iter(fit._solved.withheld))} has none")

    def axis(name: str) -> Any:
        bounds, value = model.free[name], fit.params[name]
        reach = 4.5 * fit.stderr[name] / bounds.slope(value)
        return bounds.from_real(
            bounds.to_real(value) + np.linspace(-1, 1, 71) * min(reach, np.inf if bounds.is_real else 4)
        )

    x, y = np.meshgrid(axis(first), axis(second))
    theta = np.tile(solution.theta, (x.size, 1))
    theta[:, i], theta[:, j] = x.ravel(), y.ravel()
    heights = np.nan_to_num(curves.log_likelihoods(fit, theta).reshape(x.shape), nan=-1e300, neginf=-1e300)
    fall = np.minimum(max(heights.max(), fit.loglik) - heights, 50)
    ax, levels = panel(ax), {-np.log(1 - share): f"{share:.0%}" for share in (0.5, 0.9, 0.99)}
    ax.clabel(ax.contour(x, y, fall, list(levels), colors=FIT, linewidths=1), fmt=levels, fontsize=8)
    ax.plot(fit.params[first], fit.params[second], "o", color=ACCENT)
    ax.set(title="Likelihood regions", xlabel=literal(first), ylabel=literal(second))
    for values, limit in ((x[fall < 6], ax.set_xlim), (y[fall < 6], ax.set_ylim)):
        if np.ptp(values):
            limit(values.min(), values.max())
    return ax


def profile(fit: Fitted, param: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the profile log-likelihood of a parameter, with the cut-off of its 95% interval."""
    name = _free(fit, param)[1]
    values, falls = curves.profile(fit, name)
    ax = panel(ax)
    ax.plot(values[falls > -7], falls[falls > -7], color=FIT)
    ax.axhline(-1.9207, color=ACCENT, linestyle="--", linewidth=1, label="95% cut-off")
    ax.set(title="Profile likelihood", xlabel=literal(name), ylabel="log-likelihood less its maximum")
    legend(ax)
    return ax


def posterior(fit: Fitted, param: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a parameter's marginal posterior, or its bootstrap distribution, with the estimate and the 95% interval."""
    solution, (i, name) = fit._solved.solution, _free(fit, param)
    if solution.draws is None:
        raise DataError(f"method {fit.method!r} has no draws; use 'quadrature', a sampler or 'bootstrap'")
    points, mass = curves.weighted_draws(fit)
    values, mass, ax = points[mass > 0, i], mass[mass > 0], panel(ax)
    low, high = np.quantile(values, [0.001, 0.998], weights=mass, method="inverted_cdf")
    fine, edges = np.histogram(values, 400, (low - 0.1 * (high - low), high + 0.1 * (high - low)), weights=mass)
    kernel = np.exp(-0.5 * (np.arange(-30, 31) / 8) ** 2)
    x, smooth = (edges[1:] + edges[:-1]) / 2, np.convolve(fine, kernel / kernel.sum(), "same") / np.diff(edges)
    inside, ends = fit._solved.model.free[name].contains(x), fit.confint()[name]
    ax.plot(x[inside], smooth[inside], color=FIT)
    ax.fill_between(x, smooth, where=(x > ends[0]) & (x < ends[1]), color=FIT, alpha=0.2, label="95% interval")
    ax.axvline(fit.params[name], color=ACCENT, linewidth=1, label="estimate")
    title = "Bootstrap distribution" if fit.method == "bootstrap" else "Posterior"
    ax.set(title=title, xlabel=literal(name), ylabel="density", ylim=(0, None))
    legend(ax)
    return ax


def trace(fit: Fitted, param: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a parameter's chains after warm-up."""
    name, chains = _free(fit, param)[1], fit.draws
    if chains is None or "rhat" not in fit.diagnostics:
        raise DataError(f"method {fit.method!r} has no chains; use 'metropolis', 'gibbs' or 'nuts'")
    ax = panel(ax)
    ax.plot(chains[name].T, linewidth=0.4, alpha=0.6)
    ax.set(title=f"Chains (R-hat {fit.diagnostics['rhat'][name]:.3f})", xlabel="draw", ylabel=literal(name))
    return ax


def overview(fit: Fitted, ax: Any = None, *, at: Any = None) -> "Figure":
    """Draw the observations, the CDF, the reliability and the hazard; with chains, also a posterior and its trace."""
    views: list[Any] = [functools.partial(view, at=at) for view in (cdf, reliability, hazard)]
    views += [posterior, trace] if "rhat" in fit.diagnostics else []
    figure, axes = panels(ax, 1 + len(views), columns=2)
    observations(fit.data, ax=axes[0])
    for view, axis in zip(views, axes[1:], strict=True):
        view(fit, ax=axis)
    if ax is None:
        model = described(fit) if fit.formula or len(fit.params) > 3 else repr(fit.dist)
        figure.suptitle(f"{model} by {fit.method}, n = {fit.n:,}", parse_math=False)
    return figure
