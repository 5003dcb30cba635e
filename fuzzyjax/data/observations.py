"""The observation type."""

import dataclasses
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import jax
import numpy as np

from ..backend.arrays import Values, ValuesLike, is_traced, namespace
from ..common.errors import DataError
from . import covariates, membership
from .display import as_html, as_text
from .durations import in_days
from .integration import integrate
from .rows import CAUSED, CORE, COVARIATE, FLANK, FLAT, POINT, POWERS, RANKED, SKEW, Rows
from .validation import Place, refuse, row_place, validate

if TYPE_CHECKING:
    import pandas


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FuzzyData(Rows):
    """Observations as membership functions: a pytree of arrays with one entry for each observation.

    Build it with the constructors, such as `triangular` or `read`. The membership rises from `a` to `b`, is flat to
    `c` and falls to `d`. For an intuitionistic observation it is the weight (1 + μ - ν) / 2.
    """

    def membership(self, x: ValuesLike) -> Values:
        """Return the membership at `x`, which broadcasts against the observations."""
        return membership.membership(self, x)

    def alpha_cut(self, level: ValuesLike) -> tuple[Values, Values]:
        """Return the ends of the range where μ is at least `level` times its height."""
        return membership.alpha_cut(self, level)

    def integrate(self, g: Callable[[Values], Values], support: tuple[float, float] = (-np.inf, np.inf)) -> Values:
        """Return ∫ g μ dx over `support` for each observation, and g(x) for an exact one.

        `g` gets an array with the nodes on its first axis and the observations on its last. Concrete data call it
        with NumPy arrays. The rule is tanh-sinh, so `g` may be singular at a corner or at an end of `support`.
        """
        return integrate(self, g, support)

    @property
    def covariates(self) -> "pandas.DataFrame":
        """The covariates, with a row for each observation. Inside `jax.jit` or a loss they are a dict of arrays."""
        table = covariates.table_of(self)
        if is_traced(columns := {name: column.values for name, column in table.items()}):
            return cast(Any, columns)
        return covariates.as_frame(table, len(self))

    def with_covariates(self, frame: Any) -> Self:
        """Return a copy with more covariates, from a pandas, polars or Arrow table or a dict of columns, row by row.

        They replace those of the same names. Levels keep the order of a categorical column, and are otherwise sorted.
        """
        table = covariates.table_of(self) | covariates.broadcast(covariates.from_any(frame), self.shape)[0]
        columns, meanings = covariates.columns_of(table)
        valid = self._valid and not is_traced(columns)
        columns = {name: frozen(values, self.shape) for name, values in columns.items()}
        return dataclasses.replace(self, columns=self.columns | columns, _covariates=meanings, _valid=valid)

    def truncated(self, entry: ValuesLike | None = None, cutoff: ValuesLike | None = None) -> Self:
        """Return a copy whose rows were seen only because entry < X <= cutoff.

        A row's probability is then ∫ f μ over its window, divided by the probability of the window.
        """
        given = {name: values for name, values in (("entry", entry), ("cutoff", cutoff)) if values is not None}
        return with_context(self, given)

    def with_causes(self, cause: Any) -> Self:
        """Return a copy with the cause of each failure: 1, 2, ..., and 0 or missing if censored or of unknown cause."""
        column = covariates.encode("cause", cause)
        if column.meaning.kind == "levels":
            raise DataError(f"causes are numbered 1, 2, ... like the risks, not {list(column.meaning.levels[:5])}")
        return with_context(self, {"cause": column.values})

    def ranked(self, rank: Any, size: Any) -> Self:
        """Return a copy as a ranked set sample: each row is number `rank`, from the smallest, in a set of `size`."""
        rank, size = as_numbers("rank", rank), as_numbers("size", size)
        if not is_traced(rank, size):
            try:
                is_wrong = np.broadcast_to(
                    ~((rank >= 1) & (rank <= size) & (rank % 1 == 0) & (size % 1 == 0)), self.shape
                )
            except ValueError:
                raise DataError(f"give one rank and one size, or one for each of the {len(self):,} rows") from None
            refuse(self, is_wrong, "the rank must be a whole number from 1 to the size of its set")
        return with_context(self, {"below": rank - 1, "above": size - rank})

    def __repr__(self) -> str:
        return f"FuzzyData(shape={self.shape})" if is_traced(self) or len(self.shape) != 1 else as_text(self)

    def _repr_html_(self) -> str | None:
        return None if is_traced(self) or len(self.shape) != 1 else as_html(self)


def have_same_rows(one: FuzzyData, other: FuzzyData, but_for: Collection[str] = ()) -> bool:
    """Return whether two concrete data sets have the same rows, in any order. A covariate counts if both have it."""
    shared = {COVARIATE + covariate.name for covariate in set(one._covariates) & set(other._covariates)}
    names = {name for name in one.columns | other.columns if name in shared or not name.startswith(COVARIATE)}
    names = sorted(names - set(but_for))
    tables = [np.array([data.column(name) for name in names])[:, data.weights > 0] for data in (one, other)]
    return np.array_equal(*(table[:, np.lexsort(table)] for table in tables), equal_nan=True)


def frozen(array: Any, shape: tuple[int, ...]) -> Any:
    """Return a read-only copy, so that no later change reaches validated data."""
    if not isinstance(array, np.ndarray):
        return namespace(array).broadcast_to(array, shape)
    copy = np.empty(shape)
    copy[...] = array
    copy.setflags(write=False)
    return copy


def as_numbers(name: str, value: Any) -> Any:
    """Return an argument as an array of floats. Durations are in days."""
    if (days := in_days(value)) is not None:
        return np.asarray(days)
    try:
        if getattr(getattr(value, "dtype", None), "kind", "") == "M":
            raise TypeError("these are dates; subtract the start from them")
        return namespace(value).asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}") from None


Data = TypeVar("Data", bound=FuzzyData)


def with_context(data: Data, given: dict[str, Any], place: Place = row_place) -> Data:
    """Return the data with an entry, a cutoff, a cause or powers for each row, checked if they are concrete."""
    columns, parts = dict(data.columns), set(data.parts)
    for name, values in given.items():
        array = as_numbers(name, values)
        try:
            array = frozen(namespace(array).where(array != array, 0, array) if name == "cause" else array, data.shape)
        except ValueError:
            raise DataError(f"{name} has the shape {array.shape}, and the data {data.shape}") from None
        columns[name] = array
        if name == "cause":
            parts |= {CAUSED}
        elif name in POWERS:
            parts |= {RANKED} if parts != {POINT} else set()
        elif not is_traced(array) and (array == (np.inf if name == "cutoff" else -np.inf)).all():
            del columns[name]
        else:  # a window takes a triangle's symmetry, and gives a censored row a second end
            parts |= ({SKEW} if FLANK in parts else set()) | ({CORE} if parts & FLAT else set())
    if not (traced := is_traced(columns)):
        validate(Rows(columns, frozenset(parts)), place)
    return dataclasses.replace(data, columns=columns, parts=frozenset(parts), _valid=data._valid and not traced)
