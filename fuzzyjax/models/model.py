"""The model: a map from one flat, named vector θ and the rows to each row's distribution."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..common.errors import DataError, unknown
from ..data.rows import Rows
from ..families import Family
from ..numerics.arrays import Flag, Scalar, Values, Vector, is_traced, pytree, static
from ..numerics.backend import xp
from ..numerics.bounds import REAL, Bounds


@pytree
class Model:
    """A family, with some parameters fixed and the others given by θ.

    Each entry of θ has a range, and z is the image of θ on the real line, where the optimisers work. A parameter of
    the family is either an entry of θ under its own name, or a regression: entries named "parameter:column" multiply
    the columns of the same names. On the real line it is called its linear predictor, η.

    Derivatives are taken for each row in the few η, and only then carried over to θ, so a compiled program does not
    grow with the number of coefficients.
    """

    family: type[Family] = static()
    ranges: tuple[tuple[str, Bounds], ...] = static()
    fixed: dict[str, Any]

    @classmethod
    def of(cls, family: type[Family], fixed: Mapping[str, Any], columns: Mapping[str, Sequence[str]] = {}) -> Self:
        """`columns` names the columns of each parameter that has a regression."""
        ranges: list[tuple[str, Bounds]] = []
        for name, bounds in family.parameters().items():
            if name in columns:
                ranges += [(f"{name}:{column}", REAL) for column in columns[name]]
            elif name not in fixed:
                ranges.append((name, bounds))
        return cls(family, tuple(ranges), dict(fixed))

    @property
    def free(self) -> dict[str, Bounds]:
        """The names and ranges of the entries of θ."""
        return dict(self.ranges)

    def __len__(self) -> int:
        return len(self.ranges)

    def within(self, narrower: Mapping[str, Bounds]) -> Self:
        """The same model with some entries of θ confined to other ranges."""
        return dataclasses.replace(self, ranges=tuple((name, narrower.get(name, b)) for name, b in self.ranges))

    def theta(self, z: Vector) -> Vector:
        return xp.stack([bounds.from_real(z[i]) for i, (_, bounds) in enumerate(self.ranges)])

    def z(self, theta: Vector) -> Vector:
        return xp.stack([bounds.to_real(theta[i]) for i, (_, bounds) in enumerate(self.ranges)])

    def slope(self, theta: Vector) -> Vector:
        """dθ/dz."""
        return xp.stack([bounds.slope(theta[i]) for i, (_, bounds) in enumerate(self.ranges)])

    def log_jacobian(self, z: Vector | Sequence[Scalar]) -> Scalar:
        """log |dθ/dz|."""
        return functools.reduce(xp.add, [bounds.log_slope(z[i]) for i, (_, bounds) in enumerate(self.ranges)])

    def contains(self, theta: Vector) -> Flag:
        return xp.stack([bounds.contains(theta[i]) for i, (_, bounds) in enumerate(self.ranges)]).all(0)

    def _links(self) -> dict[str, Bounds]:
        """The parameters that θ sets, each with the range whose map to the real line gives its η."""
        free = self.free
        return {name: free.get(name, b) for name, b in self.family.parameters().items() if name not in self.fixed}

    @property
    def has_regression(self) -> bool:
        return any(":" in name for name, _ in self.ranges)

    def _owners(self) -> list[int]:
        """For each entry of θ, the η that it enters."""
        names = list(self._links())
        return [names.index(name.partition(":")[0]) for name, _ in self.ranges]

    def predictors(self, z: Vector, rows: Rows) -> list[Values]:
        """Each η: a scalar, or for a regression a value for each row."""
        terms: list[list[Values]] = [[] for _ in self._links()]
        for i, (owner, (name, _)) in enumerate(zip(self._owners(), self.ranges, strict=True)):
            terms[owner].append(z[i] * rows.columns[name] if ":" in name else z[i])
        return [functools.reduce(xp.add, parts) for parts in terms]

    def dist(self, eta: Vector | Sequence[Values]) -> Family:
        """The distribution at these linear predictors. Without a regression they are z."""
        values = {name: bounds.from_real(eta[i]) for i, (name, bounds) in enumerate(self._links().items())}
        return self.family(**self.fixed, **values)

    def chain_rule(self, tensor: Values, rows: Rows) -> Values:
        """Each row's derivatives of any order in z, from those in η. The rows are on the last axis."""
        if not self.has_regression:
            return tensor
        design = xp.stack([rows.column(name) for name, _ in self.ranges])  # a column of ones for a plain parameter
        for axis in range(tensor.ndim - 1):
            moved = xp.moveaxis(tensor, axis, -2)[..., np.array(self._owners()), :] * design
            tensor = xp.moveaxis(moved, -2, axis)
        return tensor

    def parameters(self, theta: Vector | Sequence[Any]) -> dict[str, Any]:
        """θ and the fixed values by name, in the family's order."""
        values = dict(zip(self.free, theta, strict=True)) | self.fixed
        return {name: values[name] for name in self.family.parameters()}

    def full_covariance(self, covariance: Any) -> Any:
        """The covariance of `parameters`, with zeros for the fixed ones."""
        select = np.array([[name == free for free in self.free] for name in self.family.parameters()], covariance.dtype)
        return select @ covariance @ select.T if self.fixed else covariance


def parameter_values(what: str, given: Mapping[str, Any] | Family | None, family: type[Family]) -> dict[str, Any]:
    """A user's values for some parameters, checked. `what` names the argument in an error."""
    values = given.params if isinstance(given, Family) else {} if given is None else given
    if not isinstance(values, Mapping):
        raise DataError(f"{what} maps parameter names to values, such as {{{next(iter(family.parameters()))!r}: 2.0}}")
    checked = {}
    for name, value in values.items():
        if name not in family.parameters():
            raise unknown(f"parameter in {what}", name, family.parameters())
        bounds = family.parameters()[name]
        if not is_traced(value):
            if np.shape(value) or np.asarray(value).dtype.kind not in "fiu" or not bounds.contains(value):
                raise DataError(f"{what}: {name} must be a number in {bounds}, not {value!r}")
            value = float(value)
        checked[name] = value
    return checked
