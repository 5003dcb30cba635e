"""What each column means, from a header, from the number of columns, or from the user's word."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common.errors import DataError, unknown
from ..data import constructors as make
from ..data.observations import FuzzyData
from .cells import Column, Where

Layout = dict[str, int]

_ALIASES = {
    "x": "x time times t value values lifetime lifetimes life duration survivaltime failuretime ttf",
    "left": "left lower low lo min minimum lowerbound lowerlimit leftend",
    "right": "right upper high hi max maximum upperbound upperlimit rightend",
    "center": "center centre mode peak middle mid modal mostlikely",
    "left_spread": "leftspread spreadleft lspread",
    "right_spread": "rightspread spreadright rspread",
    "spread": "spread",
    "event": "event events failed failure died dead death observed delta",
    "censored": "censored iscensored rightcensored suspended",
    "status": "status cens censor censoring state indicator",
    "count": "count counts frequency freq weight weights",
}
_EXTRAS = ("count", "w", "u", "left_power", "right_power", "outer_left", "outer_right")
_ROLE = {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
_ROLE |= {role.replace("_", ""): role for role in (*"abcd", *_EXTRAS)}
ROLES = sorted(set(_ROLE.values()) - {"status"})

# The columns of each layout, in the order of its corners.
_SHAPES = (
    ("a", "b", "c", "d"),
    ("a", "b", "c"),
    ("a", "x", "b"),
    ("left", "center", "right"),
    ("left", "x", "right"),
    ("center", "left_spread", "right_spread"),
    ("x", "left_spread", "right_spread"),
    ("center", "spread"),
    ("x", "spread"),
    ("left", "right"),
    ("x", "event"),
    ("x", "censored"),
    ("x",),
)
_BY_COUNT = {1: "x", 2: "left right", 3: "a b c", 4: "a b c d", 5: "a b c w u"}
_HOW = "Say what the columns mean with --columns, such as --columns a,b,c or --columns left=From,right=To"


def _plain(name: str) -> str:
    """A header without its case, spacing, or unit in brackets."""
    return "".join(filter(str.isalnum, re.sub(r"\s*[(\[].*[)\]]\s*$", "", name).casefold()))


def role_of(name: str) -> str | None:
    return _ROLE.get(_plain(name))


def _complete(layout: Layout, names: Sequence[str]) -> Layout:
    """The part of `layout` that makes one kind of observation. Any other column with a known meaning is an error."""
    if "status" in layout:
        name = names[layout["status"]]
        time = names[layout["x"]] if "x" in layout else "TIME"
        raise DataError(
            f"the column {name!r} is ambiguous: 1 may mean failed or censored. Give --columns "
            f"'time={time},event={name}' if 1 is a failure, or 'time={time},censored={name}' if 1 is censored"
        )
    shape = next((shape for shape in _SHAPES if set(shape) <= set(layout)), ())
    corners = len(shape) > 2 or "spread" in shape
    # Beside full corners, a column such as "time" is only an extra.
    allowed = {*shape, *(_EXTRAS if corners else ["count"]), *(["x"] if corners else [])}
    found = ", ".join(repr(names[index]) for index in layout.values())
    if not shape:
        raise DataError(f"the columns {found or list(names)} make no observation: a corner or end is missing. {_HOW}")
    if stray := [role for role in layout if role not in allowed]:
        raise DataError(f"{names[layout[stray[0]]]!r} does not fit the columns {found}; one may be missing. {_HOW}")
    for role, partner in (("w", "u"), ("u", "w"), ("outer_left", "w"), ("outer_right", "w")):
        if role in layout and partner not in layout:
            raise DataError(f"the column {names[layout[role]]!r} needs a column {partner!r} beside it. {_HOW}")
    return {role: layout[role] for role in (*shape, *_EXTRAS) if role in layout}


def _by_count(indices: Sequence[int]) -> Layout:
    if len(indices) not in _BY_COUNT:
        raise DataError(f"{len(indices)} columns with no header have no standard meaning. {_HOW}")
    return dict(zip(_BY_COUNT[len(indices)].split(), indices, strict=True))


def _by_name(names: Sequence[str], indices: Sequence[int]) -> Layout:
    layout: Layout = {}
    for index in indices:
        if role := role_of(names[index]):
            if role in layout:
                raise DataError(f"both {names[layout[role]]!r} and {names[index]!r} could be {role}. {_HOW}")
            layout[role] = index
    return layout


def _role(word: str) -> str:
    if (role := role_of(word)) not in ROLES:
        raise unknown("column role", word, ROLES)
    return str(role)


def _index(wanted: str | int, names: Sequence[str]) -> int:
    for same in (str.strip, _plain):
        matches = [i for i, name in enumerate(names) if same(name) == same(str(wanted))]
        if len(matches) > 1:
            raise DataError(f"several columns are named {wanted!r}; give its number in --columns, counting from 1")
        if matches:
            return matches[0]
    if str(wanted).strip().isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise unknown("column", wanted, names)


def _requested(columns: Any, names: Sequence[str], used: Sequence[int]) -> Layout:
    words = [word.strip() for word in columns.split(",")] if isinstance(columns, str) else list(map(str, columns))
    if isinstance(columns, Mapping):
        pairs = [(_role(role), _index(name, names)) for role, name in columns.items()]
    elif any("=" in word for word in words):
        pairs = [(_role(word.split("=")[0]), _index(word.split("=", 1)[-1], names)) for word in words]
    elif all(_plain(word) in map(_plain, names) for word in words):
        indices = [_index(word, names) for word in words]
        known = [role_of(word) is not None for word in words]
        return (
            _by_name(names, indices)
            if all(known) or {"status", "event", "censored", "count"} & set(map(role_of, words))
            else _by_count(indices)
        )
    elif len(words) == len(used):
        pairs = [(_role(word), index) for word, index in zip(words, used, strict=True) if word not in ("", "_", "-")]
    else:
        raise DataError(f"--columns gives {len(words)} roles for {len(used)} columns; write _ for one to leave out")
    if len(dict(pairs)) < len(pairs):
        raise DataError("--columns gives the same role twice")
    return dict(pairs)


def resolve(names: Sequence[str], used: Sequence[int], has_header: bool, columns: Any) -> Layout:
    """The index of the column that plays each role. `used` lists the columns that are not empty."""
    if columns is not None:
        return _complete(_requested(columns, names, used), names)
    if not has_header or (len(used) == 1 and role_of(names[used[0]]) in (None, "center")):
        return _by_count(used)
    return _complete(_by_name(names, used), names)


def build(values: dict[str, Column], where: Where) -> FuzzyData:
    """Observations from the columns of a complete layout, in its order."""
    weights = values.get("count")
    main = [column for role, column in values.items() if role not in _EXTRAS]
    more: dict[str, Any] = {role: values[role] for role in ("left_power", "right_power") if role in values}
    for role in ("event", "censored"):
        if role in values:
            if (bad := ~np.isin(values[role], (0, 1))).any():
                row = int(bad.argmax())
                raise DataError(f"{where(row)}: {role} must be 0 or 1 (or true or false), not {values[role][row]:g}")
            main = [main[0], np.where(values[role] == (role == "event"), main[0], np.inf)]
    if any("spread" in role for role in values):
        main = [main[0] - main[1], main[0], main[0] + main[-1]]
    with make.naming_rows(where):
        if "w" in values:
            if "outer_left" in values or "outer_right" in values:
                more["outer"] = values.get("outer_left", main[0]), values.get("outer_right", main[-1])
            return make.intuitionistic(*main, w=values["w"], u=values["u"], weights=weights, **more)
        constructor: Any = (make.crisp, make.interval, make.triangular, make.trapezoidal)[len(main) - 1]
        return constructor(*main, weights=weights, **more)
