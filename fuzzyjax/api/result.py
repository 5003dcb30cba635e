"""The result of a fit."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from ..common.errors import FitWarning
from ..families import Family
from ..fitting.derived.sensitivity import sensitivity
from ..fitting.fitted import Dist, Fitted
from ..nonparametric.edf_statistics import NAMES
from ..reporting import journal, plots, summary
from ..reporting.latex import Style
from ..storing import saved_fit
from .fuzzy_estimate import fuzzy_estimate
from .goodness import p_values

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Fit(Fitted[Dist]):
    """A fitted distribution with its uncertainty. `fj.fit` and `Fit.from_json` make one.

    Interval methods take `level` and `method`. The kinds of interval are "log" (symmetric on the log or logit
    scale), "wald" and "profile" for maximum likelihood, "percentile" and "bca" for the bootstrap, and "hpd" and
    "equal-tailed" for `quadrature` and the samplers. The first of each is the default.
    """

    def summary(self, level: float = 0.95, method: str | None = None) -> str:
        """Return the estimates with intervals, how much the fuzziness matters, and the diagnostics, as
        a table of text.
        """
        return summary.table(self, level, method, full=True).shown()

    def table(
        self, targets: Any = None, level: float = 0.95, method: str | None = None, *, at: Any = None
    ) -> "pandas.DataFrame":
        """Return any targets of a study with their standard errors and intervals. `fj.to_latex` takes the table.

        A dict names the targets. The default is the free parameters.
        """
        import pandas

        rows = []
        for label, target in self._labelled(targets, at):
            estimate, low, high, stderr = self._infer(target, level, method)
            rows.append({"target": label, "estimate": estimate, "stderr": stderr, "low": low, "high": high})
        table = pandas.DataFrame(rows)
        table.attrs["level"] = level
        return table

    def sensitivity(
        self,
        widths: Any = (0, 0.5, 1, 2),
        targets: Any = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        at: Any = None,
    ) -> "pandas.DataFrame":
        """Return the targets of `table` from refits with every flank stretched about its core by each of the `widths`.

        1 is this fit, and 0 leaves the cores. The columns are width, target, estimate, low and high. In the time
        between two events the whole start is stretched, since it makes the flanks.
        """
        return sensitivity(self, widths, targets, level, method, at)

    def fuzzy_estimate(self, target: Any, alphas: Any = None, *, at: Any = None) -> "pandas.DataFrame":
        """Return the least and the greatest estimate of a target from exact values inside each α-cut.

        The columns are alpha, low and high. Together they are the estimate as a fuzzy number, and no confidence
        interval. A censored row stays censored. The extremes come from a local search with many starts, along the
        gradient in the data, so the true range is at least this wide.

        Args:
            target: A parameter's name, or any other target of `table`.
            alphas: The levels; by default 0, 0.25, 0.5, 0.75 and 1, with 0.05 for 0 if a membership has no feet.
        """
        return fuzzy_estimate(self, target, alphas, at)

    def plot(self, ax: Any = None, *, at: Any = None) -> "Figure":
        """Draw an overview in four panels, or six with chains. `ax` is that many axes to draw in.

        A regression has a curve for each row of `at`, or else for some of its own covariates.
        """
        return plots.overview(self, ax=ax, at=at)

    def goodness_of_fit(self, resamples: int = 999, seed: int = 0, *, observe: Any = None) -> "pandas.DataFrame":
        """Return the Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling tests: rows "ks", "cvm" and "ad".

        The columns are `statistic` and `p_value`, from resamples that are each fitted again. Where no p-value is
        valid it is NaN, and a warning says why. A fit by spacings, moments or a distance is tested at its own
        estimate, and any other at the MLE. `attrs["resamples"]` says how the resamples were made.

        Args:
            resamples: How many to fit.
            seed: Their seed.
            observe: The scheme from `fj.observe` that made the data, if it is known.
        """
        import pandas

        found = p_values.goodness_of_fit(self._solved, resamples, seed, observe)
        for message in found.messages:
            warnings.warn(message, FitWarning, stacklevel=2)
        table = pandas.DataFrame({"statistic": found.statistics, "p_value": found.p_values}, pandas.Index(NAMES))
        table.attrs |= {"resamples": found.how, "warnings": found.messages}
        return table

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        level: float = 0.95,
        interval: str | None = None,
        digits: int = 4,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """Return the estimates and intervals as a booktabs table. With `path` it is also written there."""
        return journal.of_fit(self, level, interval, Style(digits, False, caption, label)).saved(path)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimates and diagnostics as JSON values, without the data."""
        return saved_fit.results(self)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the whole fit, data included, as JSON text. With `path` it is also written there, atomically."""
        return saved_fit.dump(self, path)

    @classmethod
    def from_json(
        cls, source: str | os.PathLike[str], *, family: type[Family] | None = None, prior: Any = None
    ) -> "Fit":
        """Return a fit from `to_json`'s text or file.

        A user's own family, or a composite prior, must be given again.
        """
        return cls(*saved_fit.load(source, family, prior))

    def __repr__(self) -> str:
        return summary.table(self, 0.95, None, full=False).text()

    def _repr_html_(self) -> str:
        return summary.table(self, 0.95, None, full=False).html()
