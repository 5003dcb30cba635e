"""The result of a fit."""

import os
from typing import TYPE_CHECKING, Any

from ..families import Family
from ..fitting.fitted import Fitted
from ..reporting import plots, summary
from ..storing import saved_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Fitted):
    """A fitted distribution with its uncertainty. `fj.fit` and `Fit.from_json` make one.

    Interval methods take `level` and `method`. The kinds of interval are "log" (symmetric on the log or logit
    scale), "wald" and "profile" for maximum likelihood, "percentile" and "bca" for the bootstrap, and "hpd" and
    "equal-tailed" for `quadrature` and the samplers. The first of each is the default.
    """

    def summary(self, level: float = 0.95, method: str | None = None) -> str:
        """The estimates with intervals, how much the fuzziness matters, and the diagnostics, as a table of text."""
        return summary.table(self, level, method, full=True).shown()

    def plot(self, ax: Any = None, *, at: Any = None) -> "Figure":
        """An overview in four panels, or six with chains. `ax` is that many axes to draw in.

        A regression has a curve for each row of `at`, or else for some of its own covariates.
        """
        return plots.overview(self, ax=ax, at=at)

    def to_dict(self) -> dict[str, Any]:
        """The estimates and diagnostics as JSON values, without the data."""
        return saved_fit.results(self)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The whole fit, data included, as JSON text. With `path` it is also written there, atomically."""
        return saved_fit.dump(self, path)

    @classmethod
    def from_json(
        cls, source: str | os.PathLike[str], *, family: type[Family] | None = None, prior: Any = None
    ) -> "Fit":
        """A fit from `to_json`'s text or file. A user's own family, or a composite prior, must be given again."""
        return cls(*saved_fit.load(source, family, prior))

    def __repr__(self) -> str:
        return summary.table(self, 0.95, None, full=False).text()

    def _repr_html_(self) -> str:
        return summary.table(self, 0.95, None, full=False).html()
