"""One sample's part in a model of several."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Matrix, Values, Vector, floats
from ..backend.loops import xp
from ..data.pooling import samples_in
from ..data.rows import Rows
from ..families.base import Family
from .model import Model


class SampleModel(NamedTuple):
    """A sample's own model, in which nothing is fixed, and the place of each of its parameters in the whole."""

    whole: Model
    model: Model
    names: tuple[str, ...]

    def z(self, z: Vector) -> Vector:
        """Return the sample's z, from that of the whole."""
        free, known = list(self.whole.free), self.whole.fixed
        pairs = zip(self.names, self.model.free.values(), strict=True)
        return xp.stack([b.to_real(floats(known[name])) if name in known else z[free.index(name)] for name, b in pairs])

    def lifted(self, tensor: Values, order: int) -> Values:
        """Return derivatives of this order in the z of the whole, from those in the sample's. They come first."""
        places = np.array([self.names.index(name) if name in self.names else -1 for name in self.whole.free])
        for axis in range(order):
            is_own = (places >= 0).reshape(-1, *[1] * (tensor.ndim - axis - 1))
            tensor = xp.where(is_own, xp.take(tensor, np.maximum(places, 0), axis), 0)
        return tensor

    def each_lifted(self, tensors: Sequence[Values]) -> list[Values]:
        """Return `lifted` of a value, a gradient and so on."""
        return [self.lifted(tensor, order) for order, tensor in enumerate(tensors)]

    def lowered(self, matrix: Matrix) -> Matrix:
        """Return the sample's part of a covariance of the whole."""
        select = xp.asarray([[name == free for free in self.whole.free] for name in self.names], matrix.dtype)
        return select @ matrix @ select.T


def sample_models(whole: Model) -> list[SampleModel]:
    """Return the part of each sample, or nothing for a model of one."""
    family: Any = whole.family
    found = []
    for k, own in enumerate(family._components[: len(family._structure().samples)]):
        names = {key: family._name(k, key) for key in own.parameters()}
        ranges = {key: whole.free[name] for key, name in names.items() if name in whole.free}
        found.append(SampleModel(whole, Model.of(own, {}).within(ranges), tuple(names.values())))
    return found


def family_of_rows(family: type[Family], rows: Rows) -> type[Family]:
    """Return the family of the one sample that these rows belong to, or else the whole."""
    own = samples_in(rows)
    return family._components[own[0]] if len(own) == 1 and family._structure().samples else family
