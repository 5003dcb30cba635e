"""The one gate between what data and models bring, and what methods and analyses allow for.

Each method and analysis lists the features for which it has been shown to be right, and is refused any other. No list
stands for "all of them", so a new feature is refused everywhere until it is added by name. `tests/test_gate.py` checks
every pair that is allowed against something independent.
"""

import enum
import functools
from collections.abc import Iterable
from typing import NamedTuple

from .errors import DataError


class Feature(enum.Enum):
    """Something that sets a problem apart from one random sample of one distribution. The value names it for users."""

    # Rows that have distributions of their own
    REGRESSION = "a regression"
    CAUSES = "competing risks with known causes"
    SAMPLES = "several samples"
    RANKS = "ranked sets"
    SEEN_BY = "cases that were seen by a date"
    WINDOWS = "truncation windows that differ from row to row"
    # Rows that depend on each other
    TYPE_II = "Type II or progressive censoring"
    REMOVALS = "units removed at an imprecise failure"
    RECORDS = "records"
    OVERLAPS = "imprecise records that overlap"
    # One distribution of a special kind, or seen in a special way
    WINDOW = "truncation"
    ROUNDED = "answers rounded to unknown units"
    SHARES = "weights that are no counts"
    STEPS = "a changing stress"
    CURE = "a cure model"
    MOVING_EDGE = "an estimated end of the support"
    # What a fit adds
    ON_A_BOUNDARY = "an estimate on a boundary"
    OWN_OBJECTIVE = "a loss, a penalty or an estimator of your own"
    ROBUST = "robust errors"
    CLUSTERS = "clusters"


Features = frozenset[Feature]


def features(names: str) -> Features:
    """Return the features that some text names, as in "RANKS STEPS"."""
    return frozenset(Feature[name] for name in names.split())


ONE_DISTRIBUTION = features("TYPE_II STEPS CURE MOVING_EDGE")
"""What leaves every row a draw from the same distribution. Type II censoring only moves the end with the failures."""

ROW_BY_ROW = ONE_DISTRIBUTION | features("REGRESSION CAUSES SAMPLES RANKS SEEN_BY WINDOWS WINDOW ROUNDED SHARES")
"""What leaves each row a term of its own in the likelihood, whose score has mean 0."""

IN_THE_LIKELIHOOD = ROW_BY_ROW | features("REMOVALS RECORDS OVERLAPS")
"""What the likelihood as a whole allows for."""

OF_A_FIT = features("ON_A_BOUNDARY OWN_OBJECTIVE ROBUST CLUSTERS")
_NOT_ONE_CURVE = features("RANKS ROUNDED")  # whose rows are no draws from S, or need a fit to say what they are
_REMEDIES = {
    Feature.REMOVALS: "If the times of the removals are known, give them to fj.progressive as times=",
    Feature.SHARES: "Multiply shares by the sample size",
    Feature.ON_A_BOUNDARY: "A fit by 'quadrature' or a sampler has no such boundary",
}


class Allowance(NamedTuple):
    """What a method or an analysis allows for."""

    subject: str  # its name in a sentence
    allows: Features
    instead: str  # what to use when it is refused

    def holds_for(self, brought: Iterable[Feature]) -> bool:
        return self.allows.issuperset(brought)

    def require(self, brought: Iterable[Feature]) -> None:
        """Refuse, by name, the first feature that is brought and not allowed for."""
        refused = set(brought) - self.allows
        for feature in Feature:
            if feature in refused:
                remedy = f". {_REMEDIES[feature]}" if feature in _REMEDIES else ""
                raise DataError(f"{self.subject} cannot take {feature.value}; {self.instead}{remedy}")


class Analysis(Allowance, enum.Enum):
    """What can be asked of data or of a fit."""

    TARGETS = "an estimate with its interval", IN_THE_LIKELIHOOD | OF_A_FIT, "use the fit's `dist`"
    BCA = (
        "a BCa interval",
        ROW_BY_ROW - features("SHARES") | features("ON_A_BOUNDARY OWN_OBJECTIVE"),
        "use 'percentile' or 'bootstrap-t'",
    )
    ROBUST_ERRORS = (
        "a sandwich of robust errors",
        ROW_BY_ROW | features("OWN_OBJECTIVE ROBUST CLUSTERS"),
        "use the fit's own intervals",
    )
    LIKELIHOOD_RATIO = "a likelihood ratio", IN_THE_LIKELIHOOD | features("ON_A_BOUNDARY"), "use a fit by 'newton'"
    LIKELIHOOD_PICTURES = (
        "a picture of the likelihood",
        IN_THE_LIKELIHOOD | features("ON_A_BOUNDARY OWN_OBJECTIVE"),
        "draw it for a fit by 'newton'",
    )
    PREDICTION = "a prediction, which rests on the likelihood,", IN_THE_LIKELIHOOD, "use a plain fit"
    FORECAST = "a forecast", ROW_BY_ROW - features("RANKS SEEN_BY"), "use `predict` with given=, of a plain fit"
    STRESS_STRENGTH = (
        "stress_strength",
        IN_THE_LIKELIHOOD - features("SAMPLES") | OF_A_FIT,
        "use fit.derived('P(x>y)')",
    )
    REFITS = "a refit to the centres, the cuts or other widths", IN_THE_LIKELIHOOD | OF_A_FIT, "call fj.fit"
    FUZZY_ESTIMATE = "a fuzzy estimate", IN_THE_LIKELIHOOD - features("OVERLAPS") | OF_A_FIT, "use `sensitivity`"
    INFORMATION_LOST = (
        "the share of information lost",
        ROW_BY_ROW - features("CURE MOVING_EDGE") | features("RECORDS OWN_OBJECTIVE ROBUST CLUSTERS"),
        "use `sensitivity`",
    )
    DISTANCES = (
        "a test of fit, or its statistic,",
        ROW_BY_ROW - features("SAMPLES RANKS") | OF_A_FIT - features("CLUSTERS"),
        "compare families by AIC or by fj.likelihood_ratio, or test one plain sample",
    )
    RESIDUALS = (
        "a picture of residuals",
        ROW_BY_ROW - features("SAMPLES RANKS") | OF_A_FIT,
        "use `plots.cdf` or `plots.probability`",
    )
    REPLICATES = (
        "a posterior predictive check",
        ROW_BY_ROW - features("RANKS ROUNDED SEEN_BY"),
        "compare families by AIC or by fj.likelihood_ratio",
    )
    POINTWISE = "a log-likelihood for each row", ROW_BY_ROW - features("RANKS"), "use fj.log_likelihood"
    NONPARAMETRIC = "the nonparametric estimate", ROW_BY_ROW - _NOT_ONE_CURVE, "fit a family, and draw that"
    LOG_RANK = "the log-rank test", ROW_BY_ROW - _NOT_ONE_CURVE, "use fj.likelihood_ratio with the group in a formula"


# Features that cannot be in one model, whatever the method.
CONFLICTS = (
    ("CURE", "RANKS RECORDS", "units that never fail have no order"),
    ("RANKS RECORDS", "WINDOW SEEN_BY", "their order would be one within the window"),
    ("SAMPLES", "REGRESSION", "pool them, and put the sample in the formula as a factor"),
    ("RECORDS", "REMOVALS RANKS", "each has an order of its own"),
    ("OVERLAPS", "ROUNDED MOVING_EDGE", "give exact records, or fix that end"),
)


@functools.cache
def require_compatible(brought: Features) -> None:
    for ones, others, why in CONFLICTS:
        pair = [next((f for f in Feature if f in features(names) & brought), None) for names in (ones, others)]
        if pair[0] and pair[1]:
            raise DataError(f"{pair[0].value} cannot go with {pair[1].value}: {why}")
