"""The observation type."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from ..numerics.arrays import Values, ValuesLike, is_traced
from . import membership
from .display import as_html, as_text
from .integration import integrate
from .rows import Rows


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FuzzyData(Rows):
    """Observations as membership functions: a pytree of arrays with one entry for each observation.

    Build it with the constructors, such as `triangular` or `read`. The membership rises from `a` to `b`, is flat to
    `c` and falls to `d`. For an intuitionistic observation it is the weight (1 + μ - ν) / 2.
    """

    def membership(self, x: ValuesLike) -> Values:
        """The membership at `x`, which broadcasts against the observations."""
        return membership.membership(self, x)

    def alpha_cut(self, level: ValuesLike) -> tuple[Values, Values]:
        """The ends of the range where μ is at least `level` times its height."""
        return membership.alpha_cut(self, level)

    def integrate(self, g: Callable[[Values], Values], support: tuple[float, float] = (-np.inf, np.inf)) -> Values:
        """∫ g μ dx over `support` for each observation, and g(x) for an exact one.

        `g` gets an array with the nodes on its first axis and the observations on its last. Concrete data call it
        with NumPy arrays. The rule is tanh-sinh, so `g` may be singular at a corner or at an end of `support`.
        """
        return integrate(self, g, support)

    def __repr__(self) -> str:
        return f"FuzzyData(shape={self.shape})" if is_traced(self) or len(self.shape) != 1 else as_text(self)

    def _repr_html_(self) -> str | None:
        return None if is_traced(self) or len(self.shape) != 1 else as_html(self)
