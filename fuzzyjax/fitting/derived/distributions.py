"""A distribution's methods at many parameters and points."""

from ...backend.arrays import Values, pytree, static
from ...backend.partials import Parameters, Pointwise
from ...inference.places import Condition
from ...models.model import Model


@pytree
class Method(Pointwise):
    """One of a distribution's methods, by name."""

    model: Model
    name: str = static()
    condition: Condition | None = None

    def __call__(self, parameters: Parameters, point: Values) -> Values:
        dist, own = self.model.dist(parameters), self.condition
        return getattr(dist if own is None else dist._under(own.name, own.value), self.name)(point)
