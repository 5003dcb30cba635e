"""From the derivatives of each node's term to those of log P = log Σ exp(term).

With E the mean over the nodes, weighted by their shares of P, and l the term (Louis, 1982):

    (log P)_i   = E[l_i]
    (log P)_ij  = E[l_ij + d_i d_j],  where d_i = l_i - E[l_i]
    (log P)_ijk = E[l_ijk + l_ij d_k + l_ik d_j + l_jk d_i + d_i d_j d_k]

This is the chain rule of log-sum-exp and holds for any family. Every partial of the density comes from autodiff.
"""

import functools
import operator

from ...backend.arrays import Values
from ...backend.loops import stop_gradient, xp
from ...backend.mode import runs_long
from ...backend.partials import Index, Partials
from ...backend.vector_math import fast_exp, fast_log, fusion_barrier

_MOST_UNROLLED = 16  # nodes; beyond these an unrolled sum costs more to compile than it saves
_MOST_FOLDS = 6  # equal blocks of nodes that are added first, if there are more


def _total(values: Values) -> Values:
    """Return the sum over the nodes. Unrolled, it is one pass along the observations, and vectorises."""
    if not runs_long():
        return values.sum(0)
    if len(values) > _MOST_UNROLLED:
        folds = [k for k in range(2, _MOST_FOLDS + 1) if len(values) % k == 0 and len(values) <= k * _MOST_UNROLLED]
        if not folds:
            return values.sum(0)
        values = fusion_barrier(functools.reduce(operator.add, xp.split(values, folds[0])))
    return functools.reduce(operator.add, values)


def _masses(terms: Values, narrow: bool, sparse: bool = False) -> tuple[Values, Values]:
    """Return each node's mass relative to a reference, and the log of that reference.

    The largest node is always safe. On a narrow triangle the middle one is safe wherever the rule is any good, and
    it spares a second pass over the nodes.
    """
    # The maximum is not unrolled, since XLA would then recompute every node's term for each of the others.
    reference = stop_gradient(terms[len(terms) // 2] if narrow else terms.max(0))
    reference = xp.where(reference == -xp.inf, 0, reference) if sparse else reference
    return fast_exp(terms - reference), reference


def shares(terms: Values, narrow: bool) -> Values:
    """Return the conditional probability of each node, given its observation."""
    mass, _ = _masses(terms, narrow)
    return mass / _total(mass)


def over_nodes(terms: Partials, narrow: bool, complete: bool = False, sparse: bool = False) -> Partials:
    """Return the partials of each row's log P. With `complete` they are only E[l_ij], as if the exact value were known.

    With `sparse` a term may be 0, as a part is outside its support, and then its own partials may be anything.
    """
    if len(terms[()]) == 1:
        return {index: values[0] for index, values in terms.items()}
    mass, reference = _masses(terms[()], narrow, sparse)
    total = _total(mass)
    if sparse:
        terms = {index: xp.where(mass > 0, values, 0) for index, values in terms.items()}

    def mean(values: Values) -> Values:
        # A true division keeps XLA from summing each score again for every node of the Hessian.
        return _total(mass * values) / total

    scores = {index: mean(values) for index, values in terms.items() if len(index) == 1}
    d = {index[0]: terms[index] - score for index, score in scores.items()}

    def integrand(index: Index) -> Values:
        if complete:
            return terms[index]
        if len(index) == 2:
            return terms[index] + d[index[0]] * d[index[1]]
        i, j, k = index
        return terms[index] + terms[i, j] * d[k] + terms[i, k] * d[j] + (terms[j, k] + d[j] * d[k]) * d[i]

    higher = {index: mean(integrand(index)) for index in terms if len(index) > 1}
    return {(): fast_log(total) + reference, **scores, **higher}
