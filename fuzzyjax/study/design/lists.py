"""Arguments of a study that take one value or several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.errors import DataError

MAX_CELLS = 10**5


def listed(name: str, value: Any) -> list[Any]:
    """Return the entries of the argument `name`, which may be one value or several."""
    many = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
    if many and not len(value):
        raise DataError(f"{name} is empty; give at least one")
    if many and len(value) > MAX_CELLS:
        raise DataError(f"{name} has {len(value):,} entries, past the limit of {MAX_CELLS:,} cells")
    return list(value) if many else [value]


def require_distinct(name: str, labels: Sequence[Any]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise DataError(f"{name} holds {label} twice")
        seen.add(label)
