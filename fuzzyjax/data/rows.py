"""Observations as columns of numbers."""

import dataclasses
import functools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from ..backend.arrays import Values, is_traced, namespace

POLYGON, INTUITIONISTIC, GAUSSIAN, BELL = 0.0, 1.0, 2.0, 3.0

# The shapes that may occur in a data set. They are static, so that compiled code leaves out the rest.
POINT, FLANK, CORE, LEFT_TAIL, RIGHT_TAIL = "point", "flank", "core", "left tail", "right tail"
SKEW, POWER, OUTER, SMOOTH = "skew", "power", "outer", "smooth"
CAUSED = "caused"  # a failure whose cause is known
RANKED = "ranked"  # a range in a row that has `POWERS`
BLURRED = "blurred"  # a time that is counted from an imprecise start
TAILS = frozenset({LEFT_TAIL, RIGHT_TAIL})
FLAT = TAILS | {CORE}


# The columns of one membership.
CORNERS = ("a", "b", "c", "d", "outer_left", "outer_right")
FORM = ("kind", "w", "u", "left_power", "right_power", "width", "slope")

# In the time between two events, the columns above are those of the end. The start has its own after a prefix, with its
# range and the growth rate of its density. Both count from one origin, which is in the start's range.
START, END_LIMITS = "start:", ("end:after", "end:until")
OF_EVENT = ("low", "high", "growth", *CORNERS, *FORM)
SEEN, SEEN_BY = "seen:", "seen:by"  # the start again, for a case that is in the data since it ended by then

# A rounded answer has a column for each unit: that unit, negated if the answer is no multiple of it. Other rows have 0.
ANSWER, UNITS = "answer", tuple(f"unit:{k}" for k in range(8))

# The columns that make an observation: those that are times, and all of them. The others are a row's context.
TIMES = (*CORNERS, "after", "until", *END_LIMITS, ANSWER)
STAGE = "stage"  # of a test with removals at uncertain times; see `removals.stages`
SHAPE = (*TIMES, *FORM, STAGE, *(START + name for name in OF_EVENT), *UNITS)
WINDOW = ("entry", "cutoff")
POWERS = ("below", "above")  # of F and of S in the density of a record or an order statistic
RECORD = "record"  # its number in its sequence; see `records`
COVARIATE = "covariate:"  # before a covariate's name
SAMPLE = "sample:"  # before a sample's number; the column is 1 in that sample's rows

_CONSTANT = {"kind": POLYGON, "u": 0.0, "after": -np.inf, "until": np.inf}
_CONSTANT |= {"entry": -np.inf, "cutoff": np.inf, "cause": 0.0, STAGE: 0.0, RECORD: 0.0, **dict.fromkeys(POWERS, 0.0)}
_CONSTANT |= {"end:after": -np.inf, "end:until": np.inf, SEEN_BY: np.inf, **dict.fromkeys(UNITS, 0.0)}
_CONSTANT |= {prefix + name: 0.0 for prefix in (START, SEEN) for name in ("low", "high", "growth", "kind", "u")}
_ALIAS = {"outer_left": "a", "outer_right": "d", ANSWER: "b"}
_FLAT_EVENT = {"outer_left": "a", "outer_right": "d", "a": "low", "b": "low", "c": "high", "d": "high"}
_ALIAS |= {prefix + name: prefix + other for prefix in (START, SEEN) for name, other in _FLAT_EVENT.items()}


def possible_parts(columns: Collection[str]) -> frozenset[str]:
    """Return every shape that data with these columns could hold."""
    optional = {"left_power": POWER, "right_power": POWER, "outer_left": OUTER, "width": SMOOTH, "cause": CAUSED}
    optional |= {"below": RANKED, START + "high": BLURRED, START + "width": SMOOTH}
    optional |= {START + "left_power": POWER, START + "right_power": POWER}
    return FLAT | {POINT, FLANK, SKEW} | {part for name, part in optional.items() if name in columns}


KINDS = ("float", "int", "bool", "levels")  # of a covariate; the numbers of the last are indices


class Covariate(NamedTuple):
    """What a column of numbers stands for. A missing value is NaN."""

    name: str
    kind: str
    levels: tuple[Any, ...] = ()


class Ambiguity(NamedTuple):
    """About how a file was read."""

    message: str
    covariate: str = ""  # a column whose use in a formula settles it


class Origin(NamedTuple):
    """Where the rows were read."""

    source: str
    unit: str  # such as "line"
    places: Any  # the number of each row's line; None for a data frame
    roles: tuple[tuple[str, str], ...]  # the header of a column with a role, and the column of `Rows` that it became
    quantity: str = ""  # what the lifetimes are called there, with their unit

    def taken(self, index: Any) -> "Origin":
        return self._replace(
            places=None if self.places is None or is_traced(index) else np.atleast_1d(self.places[index])
        )


Static = tuple[frozenset[str], tuple[Covariate, ...], Any]


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """The columns of a `FuzzyData`, on which the other modules of this folder work."""

    columns: dict[str, Any]
    parts: frozenset[str]
    note: str = ""
    """How the data were read, or their source. It does not pass through JAX transformations."""
    _valid: bool = False  # a constructor has checked these very arrays, and made them read-only

    _covariates: tuple[Covariate, ...] = ()
    _ambiguities: tuple[Ambiguity, ...] = ()  # like the note, they do not pass through JAX transformations
    _origin: Origin | None = None  # nor does this
    _rule: Any = None  # of quadrature, if a fit has handed these rows to a user's function

    def tree_flatten(self) -> tuple[tuple[dict[str, Any]], Static]:
        return (self.columns,), (self.parts, self._covariates, self._rule)

    @classmethod
    def tree_unflatten(cls, parts: Static, children: tuple[dict[str, Any]]) -> Self:
        return cls(children[0], parts[0], _covariates=parts[1], _rule=parts[2])

    def column(self, name: str) -> Any:
        """Return a stored column, or its default."""
        if name in self.columns:
            return self.columns[name]
        if name in _ALIAS:
            return self.column(_ALIAS[name])
        return np.full(self.shape, _CONSTANT.get(name, 0.0 if name.startswith(SAMPLE) else 1.0))

    @property
    def corners(self) -> tuple[Values, Values, Values, Values]:
        """(a, b, c, d)."""
        return self.columns["a"], self.columns["b"], self.columns["c"], self.columns["d"]

    @property
    def weights(self) -> Values:
        """The frequency of each observation."""
        return self.column("weights")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each column."""
        return np.shape(self.columns["a"])

    @property
    def core(self) -> tuple[Values, Values]:
        """The ends of the range where the membership is highest."""
        b, c = self.columns["b"], self.columns["c"]
        if is_blurred(self):  # it is flat where the end's core holds every start, and else is given by its middle
            b, c = (x - self.column(START + side) for x, side in zip(end_of(self).core, ("low", "high"), strict=True))
            xp, is_peaked = namespace(b, c), b > c
            middle = (xp.where(is_peaked, b, 0) + xp.where(is_peaked, c, 0)) / 2
            b, c = xp.where(is_peaked, middle, b), xp.where(is_peaked, middle, c)
        return self._within_window(b), self._within_window(c)

    def _within_window(self, x: Values) -> Values:
        after, until = self._limits()
        if after is not None:
            x = namespace(x, after).where(after > x, after, x)
        return x if until is None else namespace(x, until).where(until < x, until, x)

    def _limits(self) -> tuple[Values | None, Values | None]:
        """Return where the membership is cut off, by the end of a test or by truncation; None on a
        side where none is.
        """
        after, until = (
            [self.columns[name] for name in names if name in self.columns]
            for names in (("after", "entry"), ("until", "cutoff"))
        )
        xp = namespace(after, until) if after or until else np
        return functools.reduce(xp.maximum, after) if after else None, functools.reduce(
            xp.minimum, until
        ) if until else None

    @property
    def support(self) -> tuple[Values, Values]:
        """The ends of the range where the membership is positive, within the row's truncation."""
        (low, high), (after, until) = (self.column("outer_left"), self.column("outer_right")), self._limits()
        if is_blurred(self):
            low, high = end_of(self).support
            low, high = low - self.column(START + "high"), high - self.column(START + "low")
        if after is not None:
            low = namespace(low, after).maximum(low, after)
        return low, high if until is None else namespace(high, until).minimum(high, until)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Self:
        xp = namespace(self, index)
        columns = {name: xp.atleast_1d(xp.asarray(values)[index]) for name, values in self.columns.items()}
        origin = self._origin and self._origin.taken(index)
        return dataclasses.replace(self, columns=columns, note="", _valid=False, _origin=origin)

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def with_columns(self, **columns: Any) -> Self:
        """Return a copy with these columns replaced, unchecked."""
        return dataclasses.replace(self, columns=self.columns | columns, note="", _valid=False)


def context(data: Rows) -> dict[str, Any]:
    """Return the columns that say which unit a row is about, and not what was seen of it."""
    return {name: values for name, values in data.columns.items() if name not in (*SHAPE, "weights")}


def powers(data: Rows) -> tuple[Any, ...]:
    """Return each row's powers of F and of S, or nothing for plain draws."""
    return tuple(map(data.column, POWERS)) if POWERS[0] in data.columns else ()


def is_truncated(data: Rows) -> bool:
    return any(name in data.columns for name in (*WINDOW, SEEN_BY))


def is_blurred(data: Rows) -> bool:
    """Return whether some rows may be counted from an imprecise start."""
    return START + "high" in data.columns


def end_of(data: Rows) -> Rows:
    """Return the membership of the end, for rows that are the time between two events."""
    columns = {name: values for name, values in data.columns.items() if name in (*CORNERS, *FORM)}
    limits = {name.removeprefix("end:"): data.columns[name] for name in END_LIMITS if name in data.columns}
    return Rows(columns | limits, data.parts - {BLURRED} - (set() if "width" in columns else {SMOOTH}))


def start_of(data: Rows, prefix: str = START) -> Rows:
    """Return the membership of the start, with a column "growth" if it has a rate."""
    columns = {name: data.columns[prefix + name] for name in OF_EVENT if prefix + name in data.columns}
    parts = possible_parts(columns) - (set() if "b" in columns else {FLANK, SKEW})
    limits = {"after": data.column(prefix + "low"), "until": data.column(prefix + "high")}
    return Rows(columns | {name: data.column(prefix + name) for name in "abcd"} | limits, parts)


def units_in(data: Rows) -> list[str]:
    """Return the columns of the units to which some answers may have been rounded."""
    return [name for name in UNITS if name in data.columns]


def is_rounded(data: Rows) -> Any:
    """Return the rows that are answers rounded to one of several units."""
    return data.column(UNITS[0]) != 0


def is_censored(data: Rows) -> Any:
    """Return the rows that say of their unit only that it outlived some time."""
    return data.columns["c"] == np.inf


def open_ambiguities(data: Rows, in_formulas: Collection[str]) -> list[Ambiguity]:
    return [ambiguity for ambiguity in data._ambiguities if ambiguity.covariate not in in_formulas]
