"""Pictures that compare: groups, stresses, widths of the flanks, and a posterior's predictions with the data."""

import warnings
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..backend.arrays import Numbers
from ..common.errors import DataError, FitWarning, require_count, require_level, unknown
from ..common.gate import Analysis
from ..data import covariates
from ..data.covariates import Column
from ..data.features import features_of_data
from ..data.integration import representative
from ..data.observations import FuzzyData
from ..data.rows import is_censored
from ..families.compound.heaped import without_shares
from ..fitting.derived import curves
from ..fitting.derived.replicates import replicates
from ..fitting.derived.residuals import as_seen
from ..fitting.fitted import Fitted, as_points
from ..fitting.inputs import concrete
from ..nonparametric.estimates import KaplanMeier
from ..nonparametric.log_rank import log_rank
from ..numerics.bounds import POSITIVE, REAL
from .drawing import ACCENT, DATA, FIT, extent, literal, panel, panels, time_label
from .legends import legend
from .observations import draw_steps, nonparametric
from .profiles import covariate_patterns

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS, _MOST_PANELS = 10, 12
_ROW_OF_TEXT = 0.075  # of the axes' height, for a group's numbers at risk


def _covariate(data: FuzzyData, name: str) -> Column:
    if name not in (table := covariates.table_of(data)):
        raise unknown("covariate", name, table)
    return table[name]


def _at_risk(data: FuzzyData, t: Numbers) -> Numbers:
    """Return how many units were under watch just before each time. An imprecise one leaves at its centre."""
    leaves = np.where(is_censored(data), data.core[0], representative(data, REAL))
    return ((leaves >= t[:, None]) & (data.column("entry") < np.nextafter(t, np.inf)[:, None])) @ data.weights


def _fitted_curve(fit: Fitted, rows: FuzzyData, t: Numbers) -> Numbers:
    """Return the mean of the fitted S(t) over some of a fit's rows."""
    if samples := fit.family._structure().samples:
        shares = [rows.weights @ rows.column(f"sample:{k}") / rows.weights.sum() for k in range(len(samples))]
        return np.array(shares) @ [
            curves.of_distribution(fit, "sf", t, row) for row in fit._rows({"sample": list(samples)})[0]
        ]
    if not fit.formula:
        return curves.of_distribution(fit, "sf", t)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, 500).astype(int))]
    return curves.of_rows(fit, "sf", t[:, None], rows) @ rows.weights / rows.weights.sum()


def groups(data: Fitted | FuzzyData, by: str, ax: "Axes | None" = None, *, level: float | None = 0.95) -> "Axes":
    """Draw the nonparametric R(t) of each group, the numbers at risk, and the log-rank test that all are equal.

    Given a fit, each group also gets a dashed curve: the mean over its rows of their fitted R(t). The axes'
    attribute `test` has the name, the statistic, its degrees of freedom and the p-value.

    Args:
        by: The covariate whose values make the groups.
        level: That of the bands, which are drawn for exact and right-censored data.
    """
    fit, data = (data, as_seen(data)) if isinstance(data, Fitted) else (None, concrete(data))
    column = _covariate(data, by)
    kept = (data.weights > 0) & ~np.isnan(column.values)
    levels, places = np.unique(column.values[kept], return_inverse=True)
    if len(levels) > _MOST_GROUPS:
        raise DataError(
            f"{by} has {len(levels):,} values, past the limit of {_MOST_GROUPS} groups; put them in classes"
        )
    if (lacking := np.isnan(column.values) & (data.weights > 0)).any():
        warnings.warn(f"{lacking.sum():,} rows have no value of {by}, and are left out", FitWarning, stacklevel=2)
    whole = data if fit is None else fit.data
    own = _covariate(whole, by).values
    counted = (whole.weights > 0) & ~np.isnan(own)
    Analysis.LOG_RANK.require(features_of_data([data]))
    test = log_rank(whole[counted], np.searchsorted(levels, own[counted]))
    (low, high), ax, data = extent(data), panel(ax), data[kept]
    low = 0.0 if 0 < low < high / 3 else low
    ax.set_xlim(low - 0.05 * (high - low), high + 0.03 * (high - low))
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    ax.set_xticks(ticks)
    for k, name in enumerate(covariates.as_series(column._replace(values=levels)).tolist()):
        rows, color, label = (
            data[places == k],
            f"C{k}",
            literal(f"{by}={name:g}" if isinstance(name, float) else f"{by}={name}"),
        )
        if found := nonparametric(rows):
            band = level if isinstance(found, KaplanMeier) else None
            draw_steps(ax, rows, found, (low, high), band, color, (label, None, None))
        if fit is not None:
            t = np.linspace(low, high, 200)[1:]
            ax.plot(t, _fitted_curve(fit, rows, t), "--", color=color, linewidth=1)
        for tick, count in zip(ticks, _at_risk(rows, ticks), strict=True):
            ax.text(tick, -(k + 1.9) * _ROW_OF_TEXT, f"{count:,.0f}", color=color, ha="center", fontsize="small")
    ax.text(low, -0.9 * _ROW_OF_TEXT, "at risk", color=DATA, fontsize="small")
    ax.axhspan(-(len(levels) + 1.3) * _ROW_OF_TEXT, 0, color=DATA, alpha=0.05, linewidth=0)
    title = f"{test.name}: χ² = {test.statistic:.3g} on {test.df} df, p = {test.p_value:.2g}"
    ax.set(title=title[0].upper() + title[1:], xlabel=time_label(whole), ylabel="R(t)", yticks=np.linspace(0, 1, 6))
    ax.set_ylim(-(len(levels) + 1.3) * _ROW_OF_TEXT, 1.02)
    legend(ax)
    ax.test = test  # pyright: ignore[reportAttributeAccessIssue]
    return ax


def _stresses(fit: Fitted, stress: str | None, at: Any) -> tuple[str, Numbers, dict[str, Any]]:
    """Return the stress's name, the values that the plot must reach, and the other covariates."""
    used = [c for coding in fit._solved.inputs.codings.values() for c in coding.covariates]
    numeric = list(dict.fromkeys(c.name for c in used if c.kind != "levels"))
    given = dict(at or {})
    if not used and "stress" in fit.family._conditions():
        return (
            "stress",
            np.r_[cast(Any, without_shares(fit.family))._options["stress"], np.ravel(given.get("stress", []))].astype(
                float
            ),
            {},
        )
    if not numeric or (stress is not None and stress not in numeric):
        raise DataError("a life-stress plot needs a formula in a numeric covariate, or a step-stress law, as stress=")
    stress, table = stress or numeric[0], covariates.table_of(fit.data)
    reached = np.r_[table[stress].values, as_points(stress, given.pop(stress, [])).ravel()]
    middle = {
        c.name: table[c.name]._replace(values=np.quantile(table[c.name].values, 0.5, method="nearest")) for c in used
    }
    typical = {name: values[0] for name, values in covariates.as_lists(middle).items() if name != stress}
    return stress, reached, typical | given


def _units_at_stress(ax: "Axes", data: FuzzyData, x: Numbers) -> None:
    """Draw each failure, or the range in which it lies, and each survivor as an arrowhead with its count."""
    alive, (low, high), counted = is_censored(data), data.alpha_cut(0.5), data.weights > 0
    failed, middles = counted & ~alive, np.asarray(representative(data, POSITIVE))
    ax.vlines(x[failed], np.where(low > 0, low, middles)[failed], high[failed], color=DATA, linewidth=0.8, alpha=0.6)
    ax.plot(x[failed], middles[failed], "o", color=DATA, markersize=3.5, alpha=0.7, label="failed")
    if (alive := alive & counted).any():
        places, owner = np.unique(np.c_[x, data.core[0]][alive], axis=0, return_inverse=True)
        ax.plot(*places.T, "^", color=ACCENT, fillstyle="none", markersize=6, label="still working")
        for place, count in (
            zip(places, np.bincount(owner.ravel(), data.weights[alive]), strict=True) if len(places) < 20 else ()
        ):
            ax.annotate(f"{count:g}", tuple(place), (4, 3), textcoords="offset points", color=ACCENT, fontsize="small")


def life_stress(
    fit: Fitted, ax: "Axes | None" = None, *, stress: str | None = None, at: Any = None, level: float = 0.95
) -> "Axes":
    """Draw the fitted B10, median and B90 lives against the stress, with the B10's band and the units of the test.

    Args:
        stress: The covariate; by default the formula's first numeric one.
        at: A stress to which the curves go on, such as that of use, and other covariates, which are else typical.
    """
    require_level(level)
    (stress, reached, others), ax = _stresses(fit, stress, at), panel(ax)
    grid = np.linspace(reached.min(), reached.max(), 25)
    rows = {name: [value] * len(grid) for name, value in others.items()} | {stress: grid}
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        lives = fit.quantile([0.1, 0.5, 0.9], level, at=rows)
    band = f"its {100 * level:g}% band"
    for k, (label, style) in enumerate((("B10", "-"), ("median", "--"), ("B90", ":"))):
        ax.plot(grid, lives.estimate[:, k], style, color=FIT, label=label)
        if not k:
            ax.fill_between(grid, lives.low[:, 0], lives.high[:, 0], color=FIT, alpha=0.15, linewidth=0, label=band)
    if fit.formula:
        _units_at_stress(ax, fit.data, _covariate(fit.data, stress).values)
    where = ", ".join(f"{name}={value}" for name, value in others.items())
    ax.set(title=literal("Life against stress" + f", at {where}" * bool(where)), xlabel=literal(stress))
    ax.set(ylabel=time_label(fit.data), yscale="log" if fit.family.domain().low >= 0 else "linear")
    legend(ax)
    return ax


def sensitivity(fit: "Fitted | pandas.DataFrame", ax: Any = None, **options: Any) -> "Figure":
    """Draw each target with its interval against the factor by which the flanks are stretched, in a panel of its own.

    It takes a fit with the options of `Fit.sensitivity`, or the table that came from that.
    """
    if isinstance(fit, Fitted):
        options = {"widths": (0, 0.5, 1, 1.5, 2)} | options
    table: Any = fit.sensitivity(**options) if isinstance(fit, Fitted) else fit  # pyright: ignore
    names = list(dict.fromkeys(table["target"]))
    if len(names) > _MOST_PANELS:
        raise DataError(f"there are {len(names)} targets, past the limit of {_MOST_PANELS} panels; give targets=")
    figure, axes = panels(ax, len(names), columns=2 if len(names) == 4 else 3)
    for name, axis in zip(names, axes, strict=True):
        own = table[table["target"] == name].sort_values("width")
        band = f"{100 * table.attrs.get('level', 0.95):g}% interval"
        axis.fill_between(own["width"], own["low"], own["high"], color=FIT, alpha=0.2, linewidth=0, label=band)
        axis.plot(own["width"], own["estimate"], "o-", color=FIT, markersize=3, label="estimate")
        if len(stated := own[own["width"] == 1]):
            axis.plot(stated["width"], stated["estimate"], "o", color=ACCENT, label="widths as given")
        axis.set(xlabel="factor on the flanks", ylabel=literal(name))
    legend(axes[0])
    return figure


def predictive(fit: Fitted, ax: "Axes | None" = None, *, at: Any = None, count: int = 60, seed: int = 0) -> "Axes":
    """Draw the nonparametric R(t) over those of samples that the posterior predicts: a posterior predictive check.

    Each replicate has the data's size, and is drawn from one posterior draw. It is exact, and is censored as the data
    are, so the estimate of imprecise data may vary more. A regression has one for each row of `at` that has units.
    """
    if not fit._solved.estimator.bayesian:
        raise DataError(f"method {fit.method!r} has no posterior to predict from; use a Bayesian one, such as 'nuts'")
    fit._solved.require(Analysis.REPLICATES)
    shown = [profile for profile in covariate_patterns(fit, at) if profile.data is not None]
    if not shown or any("cutoff" in profile.data.columns for profile in shown if profile.data is not None):
        raise DataError("a predictive check needs units at the covariates of at=, and no right truncation")
    rng, ax, (low, high) = np.random.default_rng(require_count("seed", seed, least=0)), panel(ax), extent(fit.data)
    z = fit._plausible.z[:, rng.choice(len(fit._plausible.mass), require_count("count", count), p=fit._plausible.mass)]
    for profile in shown:
        assert (data := profile.data) is not None
        color = profile.color
        for i, sample in enumerate(replicates(fit, data, profile.row, z, rng)):
            steps = KaplanMeier(sample).steps
            t = np.r_[low, steps.right[np.isfinite(steps.right)], steps.left[-1]]
            label = None if i or profile is not shown[0] else "predicted samples"
            ax.step(t, steps.sf(t), where="post", color=color, alpha=0.15, linewidth=0.7, label=label)
        if found := nonparametric(data):
            draw_steps(
                ax, data, found, (low, high), None, "black", ("the data" if profile is shown[0] else None, None, None)
            )
    title = "Posterior predictive check"
    ax.set(
        title=title,
        xlabel=time_label(fit.data),
        ylabel="R(t)",
        xlim=(low, high),
        ylim=(max(0, 1 - 1.1 * (1 - ax.dataLim.y0)), None),
    )
    legend(ax)
    return ax
