"""A row's probability as a sum of terms: P = exp(offset) (Σ w f(x) + a flat range by the CDF + the cured)."""

from typing import Any, NamedTuple

import numpy as np

from ...backend.arrays import Values, floats
from ...backend.loops import stop_gradient, xp
from ...backend.partials import Parameters, Pointwise
from ...data.events import chance_of_being_seen
from ...data.integration import representative
from ...data.membership import height
from ...data.observations import FuzzyData
from ...data.rounding import under_each_unit
from ...data.rows import CORE, FLAT, LEFT_TAIL, RIGHT_TAIL, SEEN_BY, TAILS, powers, units_in
from ...models.model import Model
from . import by_parts
from .formulas import LogCured, LogDensity, LogMass, WithShare
from .grids import Cores, Density, discretize, span_of
from .refinement import WIDE, Integration, Rule, method_for


class Terms(NamedTuple):
    sources: list[tuple[Pointwise, Any]]  # each formula with its points, which give the logs of some of the terms
    x: Values | None  # the nodes, whose terms come first
    offset: Values | float = 0.0


def terms(model: Model, eta: Parameters, data: FuzzyData, rule: Rule, nodes_only: bool = False) -> Terms:
    """Return the terms whose sum is each row's probability. With `nodes_only` no range is left to the CDF."""
    if units_in(data):
        return _over_units(model, eta, data, rule, nodes_only)
    family, support = model.family, model.family.domain()
    method = method_for(data.parts, rule, family, nodes_only)
    cores, (detached, eta) = Cores.of(data, family, method, nodes_only), stop_gradient((model, list(eta)))
    if family._structure().is_one_piece:
        density = Density(support, family.closed_support, LogDensity(detached).of_x(eta, powers(data)))
        grid = discretize(data, density, method, rule, cores.by_nodes)
        found = Terms([] if grid.x is None else [(LogDensity(model), (*grid[:2], *powers(data)))], grid.x, grid.offset)
    else:
        parts = by_parts.nodes(detached, eta, data, method, rule, cores.by_nodes)
        sources = [(by_parts.LogPart(model, formula.index), node) for formula, node, _ in parts]
        found = Terms(sources, xp.concatenate([x for *_, x in parts]) if parts else None)  # pyright: ignore
    if cores.by_cdf is not None:
        adaptive = method is Integration.ADAPTIVE and found.x is not None
        safe = stop_gradient(found.x[0] if adaptive else floats(representative(data, support)))  # pyright: ignore
        by_cdf, options = cores.by_cdf, (data.parts & TAILS, method is Integration.CDF and CORE in data.parts)
        if adaptive and family._structure().is_regular:
            # A tail too far out for floating point adds nothing, and must not turn the derivatives into NaN.
            span = stop_gradient(span_of(data, support, by_cdf, safe))
            by_cdf &= LogMass(detached, *options).values(eta, span) != -np.inf
        found.sources.append((LogMass(model, *options), span_of(data, support, by_cdf, safe)))
    elif family._structure().cure_shares and RIGHT_TAIL in data.parts:
        found.sources.append((LogCured(model), floats(xp.where(data.core[1] == np.inf, xp.log(height(data)), -np.inf))))
    return found


def _over_units(model: Model, eta: Parameters, data: FuzzyData, rule: Rule, nodes_only: bool) -> Terms:
    """Return the terms of rounded answers: those under each unit, times its share. The nodes go unit by unit."""
    by_nodes, others, places = [], [], []
    for k, (view, is_allowed) in enumerate(under_each_unit(data)):
        own = terms(model, eta, view, rule, nodes_only)
        log_weight = floats(xp.where(is_allowed, own.offset, -np.inf))
        for formula, points in own.sources:
            is_flat = isinstance(formula, LogMass | LogCured)
            (others if is_flat else by_nodes).append((WithShare(model, formula, k), (points, log_weight)))
        places += [] if own.x is None else [own.x]
    return Terms(by_nodes + others, xp.concatenate(places) if places else None)


def window_terms(model: Model, eta: Parameters, data: FuzzyData, rule: Rule) -> Terms:
    """Return the terms of the probability that each row was seen at all, such as P(entry < X <= cutoff)."""
    if SEEN_BY in data.columns:
        return terms(model, eta, chance_of_being_seen(data), rule)
    entry, cutoff = floats(data.column("entry")), floats(data.column("cutoff"))
    parts = FLAT if {"entry", "cutoff"} <= set(data.columns) else {RIGHT_TAIL if "entry" in data.columns else LEFT_TAIL}
    if "cutoff" in data.columns and model.family._structure().cure_shares:
        parts = FLAT  # a row with no cutoff counts the cured
    if not model.family.has_tails():
        parts = {*parts, WIDE}
    window = FuzzyData({"a": entry, "b": entry, "c": cutoff, "d": cutoff}, frozenset(parts))
    return terms(model, eta, window, rule._replace(gauss=1))
