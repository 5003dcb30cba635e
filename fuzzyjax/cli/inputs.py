"""The DATA argument, and output paths."""

import argparse
import dataclasses
import difflib
import os
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..common.errors import DataError
from ..common.tables import printable
from ..data.constructors import fuzzify
from ..data.covariates import of_other_case
from ..data.observations import FuzzyData
from ..data.rows import Ambiguity, open_ambiguities
from ..models.coding import names_in
from ..reading import account_of, announce, datasets
from ..reading.plan import Options
from ..reading.roles.account import Account
from ..reading.vocabulary import role_of
from ..reporting.latex import Style


def _columns(given: list[str] | None) -> Any:
    """Return the roles that --columns gives.

    Roles by name add up, so the advice of several messages can be followed at once.
    """
    if not given or len(given) == 1 or not all("=" in word for text in given for word in text.split(",")):
        return given and given[-1]
    return {role_of(role) or role: name for text in given for role, name in (w.split("=", 1) for w in text.split(","))}


def account(options: argparse.Namespace, in_formula: Sequence[str] = ()) -> Account:
    source, ignore = options.data, options.ignore and ",".join(options.ignore)
    passed = {key: getattr(options, key) for key in Options._fields if key not in ("columns", "ignore", "in_formula")}
    reading = Options(_columns(options.columns), ignore=ignore, in_formula=in_formula, **passed)
    name, path = source.lower().replace("-", "_"), Path(source).expanduser()
    if name in datasets.names() and not os.path.isfile(path):
        if given := [key for key in (*Options._fields, "sheet", "encoding") if getattr(options, key, None) is not None]:
            raise DataError(f"--{given[0].replace('_', '-')} is for files, and {name} is a bundled data set")
        return account_of(datasets.path_of(name), None, None, reading)._replace(data=datasets.load(name))
    if source != "-" and not os.path.exists(path):
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        near = difflib.get_close_matches(path.name, [*datasets.names(), *beside], n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise DataError(f"{source}: no such file or bundled data set.{hint} See 'fuzzyjax datasets'")
    return account_of(source, options.sheet, options.encoding, reading)


def load(options: argparse.Namespace, formulas: Iterable[str] = (), found: Account | None = None) -> FuzzyData:
    """Return the observations, with a note of how they were read and spread.

    A formula settles doubts about its columns.
    """
    used = names_in(formulas := list(formulas))
    data = (found or account(options, used)).data
    if used:
        from ..fitting.inputs import for_formula

        data, dropped = for_formula(data, dict(zip(formulas, formulas, strict=True)), options.missing)
        data = dataclasses.replace(data, note="; ".join([data.note, *dropped]))
    doubts = [
        *open_ambiguities(data, used),
        *map(Ambiguity, of_other_case(c for c in data._covariates if c.name in used)),
    ]
    data = dataclasses.replace(data, _ambiguities=tuple(doubts))
    announce(data._ambiguities, options.strict)
    if options.relative is None and options.absolute is None:
        return data
    exact = int((data.support[0] == data.support[1]).sum())
    if not exact:
        raise DataError("--relative and --absolute spread exact values, and these data have none")
    spread = f"{options.absolute:g}" if options.relative is None else f"{100 * options.relative:g}%"
    note = f"{data.note} Exact values ({exact:,} rows) are spread to triangles of ±{spread}."
    return dataclasses.replace(fuzzify(data, options.relative, options.absolute), note=note)


def described(data: FuzzyData) -> str:
    return textwrap.fill(printable(data.note), 110)


def require_writable(path: str | None, source: str) -> None:
    """Refuse an output path before the work, not after it."""
    if path is None:
        return
    folder = Path(path).parent
    if not folder.is_dir() or Path(path).is_dir():
        raise DataError(f"{path}: {'this is a folder' if folder.is_dir() else 'its folder does not exist'}")
    if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
        raise DataError(f"{path} is the input; write the output to another file")


def latex_style(options: argparse.Namespace, source: str) -> dict[str, Any]:
    """Return the keywords of `to_latex`, checked before the work."""
    found = {name: getattr(options, name) for name in ("digits", "best", "caption", "label")}
    Style(**found)
    if getattr(options, "out", None) is None or Path(options.latex or "").parent != Path(options.out):
        require_writable(options.latex, source)
    return found
