"""The random intuitionistic triangles of Roohanizadeh, Baloui Jamkhaneh and Deiri."""

from dataclasses import dataclass

from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values
from ..common.errors import require_number
from ..data.constructors import intuitionistic
from ..data.observations import FuzzyData
from ..numerics import random
from .base import Scheme


@dataclass(frozen=True)
class Intuitionistic(Scheme):
    """The peak is x, each foot is uniform within `spread` of it, w is uniform on (0, 1) and u on (0, 1 - w)."""

    name = "intuitionistic"
    spread: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("spread", self.spread, above=0)

    def first_nodes(self) -> int:
        return 6

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        left, right, w, u = random.uniform(key, (4, len(x)))
        return intuitionistic(x - self.spread * left, x, x + self.spread * right, w=w, u=u * (1 - w))
