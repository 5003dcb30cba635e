"""Pictures of a study."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..common.errors import DataError, unknown
from ..storing.chunks import Chunk
from .drawing import DATA, literal, panel, panels
from .legends import legend
from .measures import MEASURES

_GROUPS = ("dist", "observe", "prior")


def _choose(what: str, name: str | None, valid: Iterable[str], default: Iterable[str]) -> list[str]:
    if name is not None and name not in valid:
        raise unknown(what, name, valid)
    return list(default) if name is None else [name]


def _curves(rows: list[dict[str, Any]], measure: str, target: str, level: float, ax: Any) -> None:
    varied = [name for name in _GROUPS if len({row[name] for row in rows}) > 1]

    def group(row: dict[str, Any]) -> tuple[str, ...]:
        return tuple(row[name] for name in varied)

    methods, groups = (list(dict.fromkeys(map(key, rows))) for key in (lambda row: row["method"], group))
    for (m, method), (g, settings) in itertools.product(enumerate(methods), enumerate(groups)):
        own = [row for row in rows if (row["method"], group(row), row["target"]) == (method, settings, target)]
        if own:
            n, y, error = zip(*sorted((row["n"], row[measure], row[f"{measure}_mcse"]) for row in own), strict=True)
            many = len(methods) > 1
            style = {"color": f"C{m if many else g}", "linestyle": ("-", "--", ":", "-.")[g % 4 if many else 0]}
            label = literal(", ".join(str(word) for word in (method if many or not varied else "", *settings) if word))
            ax.errorbar(n, y, 2 * np.array(error), marker="osD^v"[g % 5], markersize=3, lw=1.2, label=label, **style)
    if measure in ("bias", "median_bias", "coverage"):
        ax.axhline(level if measure == "coverage" else 0, color=DATA, linewidth=0.8, zorder=0)
    elif measure in ("mse", "rmse") and any(row[measure] > 0 for row in rows if row["target"] == target):
        ax.set_yscale("log")
    sizes = sorted({row["n"] for row in rows})
    ax.set(xscale="log", xlabel="n", ylabel=literal(f"{measure} of {target}"))
    ax.set_xticks(sizes, list(map(str, sizes)))
    ax.set_xticks([], minor=True)


def against_n(rows: list[dict[str, Any]], level: float, measure: str | None, target: str | None, ax: Any) -> Any:
    names = dict.fromkeys(row["target"] for row in rows)
    shown = _choose("measure", measure, MEASURES, ("bias", "mse", "coverage"))
    pairs = list(itertools.product(_choose("target", target, names, names), shown))
    figure, axes = panels(ax, len(pairs), columns=len(shown) if len(shown) > 1 else 3)
    for (name, kind), axis in zip(pairs, axes, strict=True):
        _curves(rows, kind, name, level, axis)
    entries = {text: line for axis in axes for line, text in zip(*axis.get_legend_handles_labels(), strict=True)}
    if ax is None and len(axes) > 1:
        columns = max(1, 40 * min(len(axes), 3) // (8 + max(map(len, entries))))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
    else:
        legend(axes[0])
    return axes[0] if measure and target else figure


def histogram(chunks: Iterable[Chunk], methods: list[str], cell: dict[str, Any], target: str | None, ax: Any) -> Any:
    names = list(cell["targets"])
    (target,) = _choose("target", target, names, names[:1])
    values = np.concatenate([np.empty((0, len(methods))), *(c.values[:, :, names.index(target), 0] for c in chunks)])
    if not np.isfinite(values).any():
        raise DataError(f"this cell has no estimates of {target} to draw")
    # A few huge estimates would squeeze the rest into one bar.
    low, high = np.nanquantile(values, [0.001, 0.995])
    edges, ax = np.histogram_bin_edges([low, high], 40), panel(ax)
    for method, column in zip(methods, values.T, strict=True):
        heights = np.histogram(column[np.isfinite(column)], edges)[0] / len(column) / np.diff(edges)
        ax.stairs(heights, edges, fill=len(methods) == 1, alpha=0.7, linewidth=1.3, label=literal(method))
    ax.axvline(float(cell["targets"][target]), color="black", linewidth=1, label="truth")
    ax.set(xlabel=literal(f"estimate of {target}"), ylabel="density")
    ax.set_title(literal(f"{cell['dist']}, n = {cell['n']}"), fontsize="medium")
    legend(ax)
    return ax
