"""Array aliases, and the choice between NumPy for concrete values and JAX for traced ones."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float, Int

Values = Float[Array, "..."]
ValuesLike = Float[ArrayLike, "..."] | list[float] | tuple[float, ...]
Scalar = Float[Array, ""]
Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]
Code = Int[Array, ""]


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> ModuleType:
    """NumPy keeps concrete values in float64 and starts no backend."""
    return jnp if is_traced(*trees) else np


def floats(x: Any) -> Values:
    """`x` in the caller's precision."""
    return jnp.asarray(x, dtype=float)


def precision() -> np.finfo:
    """The limits of the caller's precision."""
    return np.finfo(jnp.result_type(float))


def by_precision(double: float, single: float) -> float:
    return double if precision().bits == 64 else single


def choose(condition: Any, yes: Any, no: Any) -> Any:
    """`where` over two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)
