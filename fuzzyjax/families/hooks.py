"""What the numerical defaults need to know of a family."""

from typing import Any, ClassVar, Protocol

from ..backend.arrays import Values
from ..numerics.bounds import Bounds
from .structure import Structure
from .supports import Limits


class Hooks(Protocol):
    """The part of `Family` that they call."""

    _needs_panels: ClassVar[bool]

    def log_density(self, x: Values) -> Values: ...

    def log_lower_tail(self, x: Values) -> Values: ...

    def log_upper_tail(self, x: Values) -> Values: ...

    def _limits(self) -> Limits: ...

    def _break_points(self) -> tuple[Any, ...]: ...

    @classmethod
    def _structure(cls) -> Structure: ...

    def inverse(self, p: Values) -> Values: ...

    @property
    def batch_shape(self) -> tuple[int, ...]: ...

    @classmethod
    def defines(cls, hook: str) -> bool: ...

    @classmethod
    def has_tails(cls) -> bool: ...

    @classmethod
    def domain(cls) -> Bounds: ...

    @classmethod
    def parameters(cls) -> dict[str, Bounds]: ...
