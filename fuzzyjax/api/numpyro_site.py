"""Observations as a site of a NumPyro model."""

from typing import Any

import jax.numpy as jnp

from ..backend.arrays import Values, floats
from ..backend.mode import own_settings
from ..common.errors import DataError
from ..data.covariates import table_of
from ..data.integration import representative
from ..data.observations import FuzzyData
from ..data.records import as_whole_sequences, may_overlap, numbered_throughout
from ..data.removals import has_shared_times
from ..families import Family
from ..models.regression import Regression
from ..objectives.likelihood.direct import in_each_row, log_likelihood


def numpyro_site(name: str, dist: Family | Regression, data: FuzzyData | None = None) -> Values:
    """Add lifetimes to a NumPyro model: observed, with a term for each row, or with `data=None` drawn.

    The term of a row is its weight times its log-probability. The value of an observed site is the rows' centres.
    """
    import numpyro

    from ..families.for_numpyro import Observed

    sample: Any = numpyro.sample
    if not isinstance(dist, Family | Regression) or (data is None and isinstance(dist, Regression)):
        raise DataError(f"dist must be a distribution such as fj.Weibull(shape, scale), not {dist!r}")
    if data is None:
        return sample(name, dist.to_numpyro())  # pyright: ignore[reportAttributeAccessIssue]
    data = as_whole_sequences(data)
    with own_settings():
        terms, weights = in_each_row(dist, data, is_rare=True), floats(data.weights)
    terms = weights * jnp.where((weights == 0) & (terms == -jnp.inf), 0, terms)
    if has_shared_times(data):
        numpyro.factor(f"{name}_removals", log_likelihood(dist, data) - terms.sum())
    elif may_overlap(numbered_throughout(data)):  # no record then has a term of its own
        numpyro.factor(f"{name}_records", log_likelihood(dist, data))
        terms = jnp.zeros_like(terms)
    own = dist._given(table_of(data), data.shape) if isinstance(dist, Regression) else dist
    return sample(name, Observed(own, terms), obs=floats(representative(data, own.domain())))
