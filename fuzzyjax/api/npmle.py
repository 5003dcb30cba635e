"""The nonparametric estimate, for users."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ..backend.arrays import ValuesLike
from ..common import progress
from ..common.errors import FitWarning, require_level
from ..common.tables import Table, number
from ..data.display import composition
from ..data.observations import FuzzyData
from ..fitting.fitted import FloatOrArray, Interval, as_interval, as_points
from ..fitting.inputs import concrete
from ..inference.intervals import normal_quantile
from ..nonparametric.estimates import KaplanMeier, estimate
from ..reporting.observations import survival_steps

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MOST_SHOWN = 20


class NPMLE:
    """The distribution that maximises the likelihood among all. `fj.npmle` makes one.

    Where the data only say that some mass lies in a range, `sf` and `cdf` put it at the right end, and
    `undetermined` lists the range. Under truncation the estimate is that of X within the union of the windows.
    """

    def __init__(self, data: FuzzyData) -> None:
        self._data, self._estimate = data, estimate(data)
        self._steps = self._estimate.steps

    @property
    def loglik(self) -> float:
        """The log-likelihood, in which an exact value adds the log of its mass."""
        return self._steps.loglik

    @property
    def violation(self) -> float:
        """The largest relative error in the conditions for a maximum. It is below 1e-7, and 0 for Kaplan-Meier."""
        return self._steps.violation

    @property
    def warnings(self) -> list[str]:
        """What calls for a second look, in words."""
        return list(self._estimate.warnings)

    @property
    def masses(self) -> "pandas.DataFrame":
        """A row for each step: its mass lies in (left, right], or at that point if the two are equal."""
        import pandas

        return pandas.DataFrame({name: getattr(self._steps, name) for name in ("left", "right", "mass")})

    @property
    def undetermined(self) -> list[tuple[float, float]]:
        """The ranges of t within which other maxima have another S(t)."""
        return [(low, high) for low, high in self._steps.undetermined().tolist()]

    def sf(self, t: ValuesLike) -> FloatOrArray:
        """Return S(t) = P(X > t)."""
        found: Float[np.ndarray, "..."] = self._steps.sf(as_points("t", t))
        return found if np.ndim(found) else float(found)

    def cdf(self, t: ValuesLike) -> FloatOrArray:
        """Return F(t) = P(X ≤ t)."""
        return 1 - self.sf(t)

    def reliability(self, t: ValuesLike, level: float = 0.95) -> Interval:
        """Return S(t) with an interval: Greenwood's log-log one for Kaplan-Meier, and else the profile likelihood's."""
        require_level(level)
        times = as_points("t", t)
        with progress.doing("intervals"), np.errstate(over="ignore", under="ignore"):
            low, high, stderr = self._estimate.interval(times.ravel(), normal_quantile(level))
        return as_interval(np.c_[self._steps.sf(times.ravel()), low, high, stderr], times.shape)

    def plot(self, ax: "Axes | None" = None, *, level: float | None = 0.95) -> "Axes":
        """Draw S(t), with a box wherever it is not unique, and its intervals unless `level` is None."""
        return survival_steps(self._data, self._estimate, level, ax)

    def _table(self) -> Table:
        left, right, mass = (part[:_MOST_SHOWN] for part in self._steps[:3])
        places = [number(b) if a == b else f"({number(a)}, {number(b)}]" for a, b in zip(left, right, strict=True)]
        rows = list(zip(places, map(number, mass), map(number, self._steps.sf(right)), strict=True))
        name = "Kaplan-Meier" if isinstance(self._estimate, KaplanMeier) else "Nonparametric"
        notes = [f"{len(rows)} of {len(self._steps.mass):,} steps; log-likelihood {self.loglik:.7g}"]
        notes += [f"S(t) is not unique within {count:,} of the ranges."] if (count := len(self.undetermined)) else []
        notes += [f"Warning: {warning}." for warning in self.warnings]
        return Table(["time", "mass", "S after"], rows, f"{name} estimate ({composition(self._data)})", notes)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def npmle(data: FuzzyData) -> NPMLE:
    """Return the maximum of the likelihood over all distributions. Covariates and causes play no part.

    It is Kaplan and Meier's estimate for right-censored data, Turnbull's for intervals, which are taken as
    (left, right], and the maximum of Σ log Σ_j p_j μ(x_j) for fuzzy data.

    Raises:
        FitError: The conditions for a maximum could not be verified, as under some truncation that has none.
    """
    with progress.doing("fitting"):
        curve = NPMLE(concrete(data))
    for message in curve.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return curve
