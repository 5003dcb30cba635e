"""The retry ladder of `fit`, `estimate` and `simulate`: how a sample is tried first, and what follows each failure."""

import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..common.errors import Status, lookup
from ..data.observations import FuzzyData
from ..estimators.base import Estimator
from ..families.base import Family
from ..inference.global_search import may_have_several_maxima
from ..inference.problem import NO_SHORTCUTS, Shortcuts
from ..models.priors import Prior
from ..numerics.status import has_estimate
from ..objectives.likelihood.refinement import Resolution, first_resolution, nodes_for

_MANY_ROWS = 20_000  # from which run time outweighs compile time, so cheaper grids and starts are worth trying
_USUAL_SPREAD, _SPREAD_FOR_MANY = 0.45, 0.12  # of the triangles that the first rule suits


class Search(enum.Enum):
    """When a higher maximum is sought."""

    NEVER = "never"
    IF_WEAK = "if the maximisation fails, or the data barely determine a parameter"
    IF_IMPLAUSIBLE = "likewise with a wider margin, or if the maximum fits the data poorly"
    ALWAYS = "always"


class Pending(enum.IntEnum):
    """Codes that stand in for a `Status` until the next attempt. No user sees them."""

    NEEDS_SEARCH = -2
    NO_MAXIMUM_ON_THIS_GRID = -3


class Attempt(NamedTuple):
    """How one sample is fitted. A program is compiled for it."""

    resolution: Resolution
    search: Search
    shortcuts: Shortcuts = NO_SHORTCUTS
    fallback: "Attempt | None" = None  # what follows any failure, so that its status is that of a single fit


def search_option(search: Any) -> str:
    """Return a user's `search=`, checked."""
    return lookup("search", search, {name: name for name in ("auto", "always", "never")})


def search_policy(option: str, family: type[Family], prior: Prior, for_one_peak: Search, otherwise: Search) -> Search:
    """Return the policy that `search=` names. The last two arguments are what the caller means by "auto"."""
    if option != "auto":
        return Search(option)
    if not prior.has_one_peak():
        return Search.ALWAYS
    return otherwise if may_have_several_maxima(family) else for_one_peak


def first_attempt(family: type[Family], groups: Sequence[FuzzyData], search: Search) -> Attempt:
    """Return the attempt with which a single fit begins."""
    many = sum(map(len, groups)) >= _MANY_ROWS
    resolution = first_resolution(
        nodes_for(_SPREAD_FOR_MANY if many else _USUAL_SPREAD), (g.parts for g in groups), family
    )
    # Where nothing else is tried, the start decides which of several maxima is found.
    from_centres = many and not (search is Search.NEVER and may_have_several_maxima(family))
    return Attempt(resolution, search, Shortcuts(from_centres=from_centres))


def with_search(attempt: Attempt) -> Attempt:
    """Return the attempt with a search, which sets out and ends as that of a single fit does."""
    shortcuts = attempt.shortcuts._replace(from_centres=False, loose_tolerance=False)
    return attempt._replace(search=Search.ALWAYS, shortcuts=shortcuts)


def next_attempt(estimator: Estimator, attempt: Attempt, status: int) -> Attempt | None:
    """Return what to try after an attempt has ended with this status or `Pending` code, or None if that is final."""
    if has_estimate(status):
        return None
    shortcuts = attempt.shortcuts
    in_full = attempt._replace(shortcuts=shortcuts._replace(cap_steps=False, interpolate=False))
    if shortcuts.cap_steps and status == Status.NOT_CONVERGED:
        return in_full
    if shortcuts.interpolate and status == Status.POSTERIOR_INACCURATE:
        return in_full
    if status == Pending.NEEDS_SEARCH:
        return with_search(in_full)
    if attempt.fallback is not None and status != Status.INVALID_DATA:
        return attempt.fallback
    if status == Status.NO_MAXIMUM:
        return None
    resolution = estimator.finer(attempt.resolution, public_status(status))
    strictly = in_full.shortcuts._replace(loose_tolerance=False)  # which on a narrow ridge may have been the cause
    return in_full._replace(resolution=resolution, shortcuts=strictly) if resolution else None


def public_status(status: Any) -> Any:
    """Return the `Status` code for an attempt that no other follows."""
    return status + (status == Pending.NO_MAXIMUM_ON_THIS_GRID) * (Status.NO_MAXIMUM - Pending.NO_MAXIMUM_ON_THIS_GRID)
