"""The role of each column as it is being decided, with the doubts and the options that settle them."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..common.errors import DataError, unknown
from ..common.tables import printable
from ..data.rows import Ambiguity
from .column import Column
from .sheet import Sheet
from .vocabulary import COUNT, ROLES, plain, role_of

Layout = dict[str, int]
_BY_COUNT = {1: "x", 2: "left right", 3: "a b c", 4: "a b c d", 5: "a b c w u"}

_ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1|row[._]?names?")  # what pandas and R call a column with no header

HOW = "Say what the columns mean with --columns, such as --columns a,b,c or --columns left=From,right=To"


class Options(NamedTuple):
    columns: Any = None
    decimal: str | None = None
    ignore: Any = None
    event_value: Any = None
    dates: str | None = None
    in_formula: Sequence[str] = ()  # the names that a formula uses
    about: float | None = None
    words: Any = None
    rounded: Any = None
    growth: float | None = None
    seen_by: Any = None

    @property
    def one_list(self) -> bool:
        """Whether the user says that all the numbers are one sample."""
        words = [] if isinstance(self.columns, Mapping) else as_list(self.columns)
        return len(words) == 1 and role_of(words[0]) == "x" and "=" not in words[0]


def as_list(given: Any) -> list[str]:
    if isinstance(given, str):
        return [word.strip() for word in given.split(",")]
    return [] if given is None else list(map(str, given)) if isinstance(given, Sequence | set) else [str(given)]


def by_count(indices: Sequence[int]) -> Layout:
    if len(indices) not in _BY_COUNT:
        one = " If they are all one sample, give --columns x" if indices else ""
        raise DataError(f"{len(indices)} columns of numbers with no header have no standard meaning. {HOW}.{one}")
    return dict(zip(_BY_COUNT[len(indices)].split(), indices, strict=True))


def _role(word: str) -> str:
    if (role := role_of(word)) not in ROLES:
        raise unknown("column role", word, ROLES)
    return str(role)


def _index(wanted: str | int, names: Sequence[str]) -> int:
    for same in (str.strip, plain):
        matches = [i for i, name in enumerate(names) if same(name) == same(str(wanted)) != ""]
        if len(matches) > 1:
            raise DataError(f"several columns are named {wanted!r}; give its number instead, counting from 1")
        if matches:
            return matches[0]
    number = str(wanted).strip().removeprefix("#")
    if number.isdecimal() and len(number) < 9 and 1 <= int(number) <= len(names):
        return int(number) - 1
    raise unknown("column", wanted, names)


class Plan:
    """`layout` maps each role to its column, and `given` is the part of it that the user named."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self.options, self.columns = sheet, options, sheet.columns
        self.layout: Layout = {}
        self.ambiguities: list[Ambiguity] = []
        self.notes: list[str] = []
        self.unit = ""  # of the lifetimes, where the cells or their dates decide it
        self.skipped = {i: "empty" for i, c in enumerate(self.columns) if c.missing.all() and not role_of(c.name)}
        first = self.columns[0]
        if _ROW_NAMES.fullmatch(first.name) and first.labels_rows and sum(c.has_values for c in self.columns) > 1:
            self.skipped[0] = "numbers the rows"
        names = [options.ignore] if options.ignore in sheet.names else as_list(options.ignore)
        self.ignored = {_index(name, sheet.names) for name in names}
        self.given = self._requested() if options.columns is not None else {}
        self.since_last_row = "inspection" in self.given  # whether a row's failures came since the time in the last
        if self.since_last_row:
            self.given["x"] = self.given.pop("inspection")
        if both := self.ignored & set(self.given.values()):
            raise DataError(f"the column {sheet.names[both.pop()]!r} is both ignored and given a role")
        self.layout |= self.given
        for index, name in enumerate(sheet.names):  # a column in a formula is no count
            if (
                name in options.in_formula
                and (role_of(name) == "count" or self.columns[index].words & COUNT)
                and index not in self.given.values()
            ):
                self.ignored.add(index)
        self.skipped = {i: reason for i, reason in self.skipped.items() if i not in self.given.values()}

    def _requested(self) -> Layout:
        columns, names = self.options.columns, self.sheet.names
        words, used = as_list(columns), [i for i in range(len(names)) if self.skipped.get(i) != "empty"]
        if isinstance(columns, Mapping):
            pairs = [(_role(role), _index(name, names)) for role, name in columns.items()]
        elif any("=" in word for word in words):
            pairs = [(_role(word.split("=")[0]), _index(word.split("=", 1)[-1], names)) for word in words]
        elif all(plain(word) and plain(word) in map(plain, names) for word in words):
            indices, roles = [_index(word, names) for word in words], list(map(role_of, words))
            if not (all(roles) or {"status", "event", "censored", "count"} & set(roles)):
                return by_count(indices)
            pairs = [(role, index) for role, index in zip(roles, indices, strict=True) if role not in (None, "status")]
        else:
            for candidates in (used, [i for i in used if names[i]], [i for i in used if i not in self.ignored]):
                if len(words) == len(candidates):
                    break
            else:
                raise DataError(
                    f"--columns gives {len(words)} roles for {len(used)} columns; write _ for one to leave out"
                )
            placed = list(zip(words, candidates, strict=True))
            self.ignored |= {index for word, index in placed if word in ("", "_", "-")}
            pairs = [(_role(word), index) for word, index in placed if word not in ("", "_", "-")]
        if len(dict(pairs)) < len(pairs):
            raise DataError("--columns gives the same role twice")
        return {str(role): index for role, index in pairs}

    def free(self) -> dict[int, Column]:
        """Return the columns that may yet get a role."""
        taken = {*self.layout.values(), *self.ignored, *self.skipped}
        return {i: column for i, column in enumerate(self.columns) if i not in taken}

    def column(self, role: str) -> Column:
        return self.columns[self.layout[role]]

    def has(self, *roles: str) -> bool:
        """Return whether any of these roles is taken."""
        return any(role in self.layout for role in roles)

    def guessed(self, role: str) -> bool:
        """Return whether a role is taken, and not by the user's word."""
        return role in self.layout and role not in self.given

    def reassign(self, **roles: int) -> None:
        """Give columns these roles in place of any that they have."""
        self.layout = {role: i for role, i in self.layout.items() if i not in roles.values()} | roles

    def name(self, index: int) -> str:
        """Return the column for a message."""
        name = self.columns[index].name
        return f"column {index + 1}" if not name or self.sheet.header is None else f"the column {name[:60]!r}"

    def _handle(self, index: int) -> str:
        """Return the column for an option: its name, or its number where the name would not do."""
        name = self.columns[index].name
        usable = name and self.sheet.names.count(name) == 1 and printable(name) == name and len(name) < 60
        usable = usable and not set(name) & set(",=") and name[0] not in "-#"
        return name if usable else f"#{index + 1}" if str(index + 1) in self.sheet.names else str(index + 1)

    def option(self, *without: str, **roles: int) -> str:
        """Return the --columns that adds these roles to those that the user gave."""
        kept = self.given if self.sheet.header is not None else {r: i for r, i in self.layout.items() if r in ROLES}
        kept = {role: i for role, i in kept.items() if i not in roles.values() and role not in without}
        time = "inspection" if self.since_last_row and "x" not in roles else "time"
        pairs = [f"{time if role == 'x' else role}={self._handle(i)}" for role, i in (kept | roles).items()]
        return f"--columns {shlex.quote(','.join(pairs))}"

    def ignoring(self, index: int) -> str:
        return f"--ignore {shlex.quote(','.join(map(self._handle, sorted({*self.ignored, index}))))}"

    def ambiguity(self, message: str, covariate: int | None = None) -> None:
        """Record a doubt about how the file was read.

        `covariate` is a column whose use in a formula would settle it.
        """
        self.ambiguities.append(Ambiguity(message, "" if covariate is None else self.columns[covariate].name))
