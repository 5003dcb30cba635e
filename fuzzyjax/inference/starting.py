"""Starting values: the family's own guess from the moments of the observations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..compiling import programs
from ..data.integration import representative
from ..data.observations import FuzzyData
from ..data.rows import POINT
from ..families import Family, Moments
from ..models.model import Model
from ..numerics.arrays import Scalar, Values, Vector, floats, precision
from ..numerics.backend import xp
from ..numerics.bounds import POSITIVE
from ..numerics.special import fast_log

_TIED = 30  # a standard deviation within this many roundings of 0 means that all the values are equal
_SD_OF_TIES = 0.5  # what stands in for it then: on a log scale, or else as a share of the value


def centres(group: FuzzyData, family: type[Family]) -> Values:
    """One point for each observation, strictly inside the support."""
    exact = group.parts <= {POINT} and not family.closed_support
    return group.columns["b"] if exact else floats(representative(group, family.domain()))


def moments(groups: Sequence[FuzzyData], family: type[Family], size: Scalar) -> Moments:
    """The weighted moments of the centres, mapped to the real line."""
    support, x = family.domain(), xp.concatenate([centres(group, family) for group in groups])
    t = fast_log(x) if support == POSITIVE else support.to_real(x)
    if any("weights" in group.columns for group in groups):
        weights = xp.concatenate([floats(group.weights) for group in groups])
        counted = weights > 0
        mean = (xp.where(counted, t, 0) * weights).sum() / size
        variance = (xp.where(counted, t - mean, 0) ** 2 * weights).sum() / size
        least, most = xp.where(counted, t, np.inf).min(), xp.where(counted, t, -np.inf).max()
    else:
        mean, least, most = t.mean(), t.min(), t.max()
        variance = ((t - mean) ** 2).mean()
    sd = xp.sqrt(variance)
    tied = sd <= _TIED * precision().eps * (xp.abs(mean) + (not support.is_real))
    stand_in = xp.where(mean == 0, 1, _SD_OF_TIES * xp.abs(mean)) if support.is_real else _SD_OF_TIES
    return Moments(mean, xp.where(tied, stand_in, sd), least, most)


def _initial(family: type[Family], moments: Moments) -> tuple[dict[str, Values], Scalar]:
    dist = family.initial(moments)
    return {name: floats(value) for name, value in dist.params.items()}, dist._ridge()


def automatic(family: type[Family], moments: Moments) -> tuple[dict[str, Values], Scalar]:
    """The family's starting values by name, and how narrow a ridge it expects there."""
    return programs.call(_initial, (family,), moments)


def in_range(model: Model, values: Mapping[str, Any]) -> Vector:
    """z at these values, or the middle of a range that a prior has narrowed past them."""
    theta = [xp.where(bounds.contains(values[name]), values[name], bounds.inside) for name, bounds in model.ranges]
    return model.z(floats(xp.stack(theta)))
