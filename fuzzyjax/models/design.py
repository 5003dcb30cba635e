"""Giving a model and its rows the design of a regression, in orthonormal columns."""

import dataclasses
from typing import Any

import jax
import numpy as np

from ..backend.arrays import is_traced, namespace
from ..common.errors import DataError
from .coding import INTERCEPT, Columns
from .model import DESIGN, OFFSET, DesignBasis, Model
from .table import Entry

_COLLINEAR = 1e-11  # the share of a column's length that the earlier ones leave, below which it is rounding error
_INVOLVED = 1e-7  # the share of a column that another one supplies, from which an error names that one

_SPANNED = 1e-7  # the share of a column's length that may lie outside the span of others

_BLOCK = 8192  # rows that are factorised at one time, so that they stay in a core's cache


def _triangle(x: Any, root_weights: Any) -> Any:
    """Return R with R' R = X' W X and a positive diagonal, by QR, which does not square the condition of X."""
    xp, size = namespace(x, root_weights), x.shape[0]
    if xp is np:
        blocks = [x[:, i : i + _BLOCK] * root_weights[i : i + _BLOCK] for i in range(0, x.shape[1], _BLOCK)]
        weighted = np.concatenate([np.zeros((size, size)), *(np.linalg.qr(block.T, mode="r") for block in blocks)])
    else:
        weighted = jax.lax.stop_gradient(xp.concatenate([xp.zeros((size, size)), (x * root_weights).T]))
    r = xp.linalg.qr(weighted, mode="r")
    return r * xp.where(r.diagonal() < 0, -1, 1)[:, None]


def _refuse_collinear(entries: list[Entry], r: Any) -> None:
    lengths = np.linalg.norm(r, axis=0)
    if (collinear := r.diagonal() <= _COLLINEAR * lengths).any():
        j = int(collinear.argmax())
        shares = np.abs(np.linalg.solve(r[:j, :j], r[:j, j])) * lengths[:j]
        others = [entries[i].column for i in np.flatnonzero(shares > _INVOLVED * lengths[j])]
        fault = "0 in every row" if not others else "constant" if others == [INTERCEPT] else ""
        fault = fault or f"collinear with {', '.join(map(repr, others))}"
        parameter, column = entries[j]
        raise DataError(
            f"the column {column!r} in the formula of {parameter} is {fault}, so the data cannot give its coefficient. "
            f"Leave it out, or hold {entries[j].name!r} with fixed="
        )


def with_design(model: Model, columns: Columns, weights: Any) -> tuple[Model, dict[str, Any]]:
    """Return the model with its basis, and the columns that its rows need. `columns` are by coefficient."""
    xp, free = namespace(columns, weights), list(model.free)
    shares, for_rows = weights / weights.sum(), {}
    basis, inverse = xp.eye(len(free)), xp.eye(len(free))
    for parameter in model.links():
        own = [entry for entry in model.table if entry.is_coefficient and entry.parameter == parameter]
        if held := [model.fixed[e.name] * columns[e.name] for e in own if e.name in model.fixed]:
            for_rows[OFFSET + parameter] = sum(held)
        if estimated := [entry for entry in own if entry.name not in model.fixed]:
            names = [entry.name for entry in estimated]
            x = xp.stack([columns[name] for name in names])
            r = _triangle(x, xp.sqrt(shares))
            if not is_traced(r):
                _refuse_collinear(estimated, r)
            first, change = free.index(names[0]), xp.linalg.inv(r)
            for_rows |= {f"{DESIGN}{first + i}": column for i, column in enumerate(change.T @ x)}
            place = xp.eye(len(free))[:, first : first + len(names)]
            rest = 1 - place.sum(1)
            basis, inverse = basis * rest + place @ change @ place.T, inverse * rest + place @ r @ place.T
    middle = xp.stack([columns[e.name] @ shares if e.is_coefficient else xp.ones(()) for e in model.table])
    return dataclasses.replace(model, design_basis=DesignBasis(basis, inverse, middle)), for_rows


def spans(offered: Any, wanted: Any) -> bool:
    """Return whether each column of `wanted` is a combination of those of `offered`."""
    lengths = np.linalg.norm(offered, axis=0)
    offered = offered / np.where(lengths > 0, lengths, 1)
    left = wanted - offered @ np.linalg.lstsq(offered, wanted, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= _SPANNED * np.linalg.norm(wanted, axis=0)).all())
