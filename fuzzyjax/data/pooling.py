"""Several samples as one data set. The user's has the covariate "sample", and a fit's a column for each sample."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..backend.arrays import is_traced, namespace
from ..common.errors import DataError
from .constructors import concatenate
from .covariates import table_of
from .observations import FuzzyData
from .rows import COVARIATE, SAMPLE, Covariate, Rows
from .validation import refuse

NAME = "sample"


def pooled(data: Any, names: Sequence[str]) -> Any:
    """Return the data sets of a dict as one, if the model has samples of these names."""
    if not names or not isinstance(data, Mapping):
        return data
    if set(data) != set(names) or not all(isinstance(own, FuzzyData) for own in data.values()):
        raise DataError(f"the data must be a dict with a data set for each of {', '.join(names)}, such as fj.crisp(x)")
    whole, meaning = concatenate([data[name] for name in names]), Covariate(NAME, "levels", tuple(names))
    place = np.repeat(np.arange(len(names), dtype=float), [data[name].shape[-1] for name in names])
    others = tuple(covariate for covariate in whole._covariates if covariate.name != NAME)
    columns = whole.columns | {COVARIATE + NAME: np.broadcast_to(place, whole.shape)}
    return dataclasses.replace(whole, columns=columns, _covariates=(*others, meaning))


def markers(data: Rows, names: Sequence[str]) -> dict[str, Any]:
    """Return the column of each sample, from the covariate."""
    if not names or samples_in(data):
        return {}
    if NAME not in (table := table_of(data)):
        raise DataError(f"give the samples as a dict with the keys {', '.join(names)}, or in a covariate {NAME!r}")
    (_, kind, levels), values = table[NAME]
    if kind == "levels":
        codes = {str(level): place for place, level in enumerate(levels)}
    else:
        codes = {name: int(name) for name in names if name.isdecimal()}
    found = {f"{SAMPLE}{k}": 1.0 * (values == codes.get(name, np.nan)) for k, name in enumerate(names)}
    if not is_traced(values):
        refuse(data, sum(found.values()) == 0, f"the sample is none of {', '.join(names)}")
        for name in (name for name, marks in zip(names, found.values(), strict=True) if not marks.any()):
            raise DataError(f"the sample {name} has no rows")
    return found


def samples_in(data: Rows) -> list[int]:
    """Return the numbers of the samples that these rows may belong to."""
    return sorted(int(name.removeprefix(SAMPLE)) for name in data.columns if name.startswith(SAMPLE))


def marked(data: FuzzyData, sample: int | None) -> FuzzyData:
    """Return rows that all belong to one sample, or with None say nothing of samples."""
    columns = {name: values for name, values in data.columns.items() if not name.startswith(SAMPLE)}
    mark = {} if sample is None else {f"{SAMPLE}{sample}": namespace(data).ones(data.shape)}
    return FuzzyData(columns | mark, data.parts, _covariates=data._covariates)


def of_sample(groups: Iterable[FuzzyData], sample: int) -> tuple[FuzzyData, ...]:
    """Return the groups of one sample. In a group that holds several, the others' rows get the weight 0."""

    def own(group: FuzzyData) -> FuzzyData:
        if len(samples_in(group)) > 1:
            group = group.with_columns(weights=group.weights * group.columns[f"{SAMPLE}{sample}"])
        return marked(group, None)

    return tuple(own(group) for group in groups if sample in samples_in(group))


def by_name(data: FuzzyData, names: Sequence[str]) -> dict[str, FuzzyData]:
    """Return concrete pooled data as a dict again."""
    data = data.with_columns(**markers(data, names))
    return {name: marked(data[data.column(f"{SAMPLE}{k}") > 0], None) for k, name in enumerate(names)}
