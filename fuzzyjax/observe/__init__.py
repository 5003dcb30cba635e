"""How a simulation observes its lifetimes. A new scheme is a file here and an entry in `SCHEMES`."""

from collections.abc import Callable
from typing import Any

from ..common.errors import DataError, lookup
from .base import Custom, Scheme
from .between import Between
from .censoring import Progressive, TypeI, TypeII
from .hybrid import GeneralizedHybrid, GeneralizedProgressiveHybrid, UnifiedHybrid
from .interval import Inspections, Interval
from .intuitionistic import Intuitionistic
from .noisy_report import NoisyReport
from .partition import Partition
from .plans import Adaptive, BinomialRemovals, FirstFailure, Hybrid, ProgressiveHybrid, ProgressiveTypeI
from .pooled import Balanced, Blocks
from .rounded import Rounded
from .sampling import RankedSet, Records
from .spreads import Absolute, Exact, Relative

__all__ = [
    "Absolute",
    "Adaptive",
    "Balanced",
    "BinomialRemovals",
    "Between",
    "Blocks",
    "Rounded",
    "GeneralizedHybrid",
    "GeneralizedProgressiveHybrid",
    "UnifiedHybrid",
    "RankedSet",
    "Records",
    "Custom",
    "Exact",
    "FirstFailure",
    "Hybrid",
    "Inspections",
    "Interval",
    "Intuitionistic",
    "NoisyReport",
    "Partition",
    "Progressive",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "Relative",
    "TypeI",
    "TypeII",
]

SCHEMES: dict[str, Any] = {
    kind.name: kind
    for kind in (
        Exact,
        Relative,
        Absolute,
        Interval,
        Inspections,
        Intuitionistic,
        Partition,
        NoisyReport,
        Between,
        Rounded,
    )
}
CENSORING = {
    kind.name: kind
    for kind in (
        *(TypeI, TypeII, Progressive, Hybrid, ProgressiveHybrid),
        *(Adaptive, FirstFailure, BinomialRemovals, ProgressiveTypeI),
        *(GeneralizedHybrid, UnifiedHybrid, GeneralizedProgressiveHybrid, Balanced, Blocks),
    )
}
SAMPLING = {kind.name: kind for kind in (Records, RankedSet)}


def as_scheme(observe: Any) -> Scheme:
    """Return a scheme from itself, from the name of one that needs no options, or from a function
    `(key, x) -> data`.
    """
    if isinstance(observe, Scheme):
        return observe
    if isinstance(observe, str):
        try:
            return lookup("scheme", observe, SCHEMES)()
        except TypeError:
            raise DataError(f"the scheme {observe!r} needs options, as in fj.observe.Relative(0.05)") from None
    if isinstance(observe, Callable) and not isinstance(observe, type):
        return Custom(observe)
    raise DataError(f"observe must be a scheme such as fj.observe.Relative(0.05), not {observe!r}")
