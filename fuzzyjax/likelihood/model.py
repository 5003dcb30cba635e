"""A family with some parameters fixed, and its free ones mapped to the real line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp

from ..families import Family
from ..numerics.arrays import Vector
from ..numerics.bounds import Bounds


@dataclass(frozen=True)
class Model:
    """θ is the vector of free parameters, and z its image on the real line, where the optimisers work."""

    family: type[Family]
    free: dict[str, Bounds]
    fixed: Mapping[str, Any]

    @classmethod
    def of(cls, family: type[Family], fixed: Mapping[str, Any]) -> Self:
        return cls(family, {name: b for name, b in family.parameters().items() if name not in fixed}, fixed)

    def __len__(self) -> int:
        return len(self.free)

    def _each(self, action: str, values: Any) -> Any:
        return [getattr(bounds, action)(values[i]) for i, bounds in enumerate(self.free.values())]

    def theta(self, z: Vector) -> Vector:
        return jnp.stack(self._each("from_real", z))

    def z(self, theta: Vector) -> Vector:
        return jnp.stack(self._each("to_real", theta))

    def slope(self, theta: Vector) -> Vector:
        """dθ/dz."""
        return jnp.stack(self._each("slope", theta))

    def log_slope(self, z: Vector) -> Any:
        """The log-Jacobian of z -> θ."""
        return sum(self._each("log_slope", z))

    def contains(self, theta: Vector) -> Any:
        return jnp.stack(self._each("contains", theta)).all(0)

    def dist(self, theta: Vector | Sequence[Any]) -> Family:
        return self.family(**self.fixed, **{name: theta[i] for i, name in enumerate(self.free)})

    def at(self, z: Vector | Sequence[Any]) -> Family:
        return self.dist(self._each("from_real", z))
