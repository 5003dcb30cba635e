"""A distribution of this package as one of NumPyro's."""

import math
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution, constraints

from ..backend.arrays import Values, is_traced


class Lifetime(Distribution):
    """It wraps a distribution, whose parameters give the batch shape."""

    arg_constraints = {}
    pytree_data_fields = ("dist",)

    def __init__(self, dist: Any) -> None:
        self.dist = dist
        super().__init__(dist.batch_shape)

    @property
    def support(self) -> Any:  # pyright: ignore[reportIncompatibleVariableOverride]
        low, high = self.dist.support
        has_low, has_high = (
            is_traced(end) and math.isfinite(far) or (not is_traced(end) and np.isfinite(end).all())
            for end, far in zip((low, high), (0.0, self.dist.domain().high), strict=True)
        )
        if has_low and has_high:
            return constraints.interval(low, high)
        return (
            constraints.greater_than(low) if has_low else constraints.less_than(high) if has_high else constraints.real
        )

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Values:
        return self.dist.sample(
            jax.random.wrap_key_data(key) if key.dtype == np.uint32 else key, sample_shape + self.batch_shape
        )

    def log_prob(self, value: Any, intermediates: Any = None) -> Values:
        return self.dist.log_prob(value)

    def cdf(self, value: Any) -> Values:
        return self.dist.cdf(value)

    def icdf(self, q: Any) -> Values:
        return self.dist.quantile(q)


class Observed(Lifetime):
    """It stands for observations, whose log-probabilities it has whatever value it is asked about."""

    pytree_data_fields = ("dist", "terms")

    def __init__(self, dist: Any, terms: Values) -> None:
        self.dist, self.terms = dist, terms
        Distribution.__init__(self, terms.shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Values:
        return self.terms
