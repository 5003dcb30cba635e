"""A batch gives what NumPy gives for each sample, and a tape what JAX gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special
from numpy.testing import assert_allclose, assert_array_equal

from fuzzyjax.backend import programs
from fuzzyjax.backend.loops import in_parts, only_if, side_by_side, when, while_loop, with_entry, xp
from fuzzyjax.backend.mode import with_numpy
from fuzzyjax.backend.tapes import Tape

RNG = np.random.default_rng(0)
A, V = RNG.normal(size=(41, 3, 4)), RNG.uniform(0.5, 3, size=(41, 4))  # for 41 samples
K = np.arange(12.0).reshape(3, 4)


def halved_until_small(x):
    return while_loop(lambda s: s[0].max() > 0.3, lambda s: (s[0] / 2 + 0 * x, s[1] + 1), (x, 0))


def nested(a, v):
    def of_row(row):
        return when(row[0] > 0, lambda: halved_until_small(xp.abs(row) * v)[0], v)

    return side_by_side(of_row, a, 50)


WITH_NUMPY = [
    lambda a, v: a * v + K - v[0] / a[:, :1],
    lambda a, v: K @ v + a @ v,
    lambda a, v: (a.T @ a) @ K.T,
    lambda a, v: v @ a.T,
    lambda a, v: xp.where(a > 0, v, K).sum(-1),
    lambda a, v: a.max((0, 1)) + a.mean() + a.prod(0).min(),
    lambda a, v: xp.stack([v, K[0], a[1]], -1),
    lambda a, v: xp.concatenate([a, K, v[None]]).T,
    lambda a, v: xp.vstack([v, a]).reshape(2, -1),
    lambda a, v: xp.append(v, 2.0),
    lambda a, v: xp.array([v[0], 1.0]) + xp.full(2, v[1]),
    lambda a, v: xp.moveaxis(a[None], 0, -1)[..., 0],
    lambda a, v: a[np.array([2, 0]), 1:],
    lambda a, v: a[:, xp.argsort(v)],
    lambda a, v: a[xp.argmax(a, 0), np.arange(4)],
    lambda a, v: a[None, :, None, xp.argmin(v)],
    lambda a, v: (a[:, None] * K)[xp.argsort(a[:, 0]), :, xp.argmax(v)],
    lambda a, v: a[..., xp.argsort(a)[:2]],
    lambda a, v: xp.take(K, xp.argsort(v), 1),
    lambda a, v: xp.take_along_axis(K, xp.argsort(a), 1),
    lambda a, v: with_entry(K, (1, xp.argmax(v)), v[0]),
    lambda a, v: with_entry(a, (..., np.array([0, 2])), v[:2]),
    lambda a, v: xp.cumsum(a, 1) + xp.sort(a) + xp.diff(a, axis=0).sum(),
    lambda a, v: xp.split(v, [1])[1],
    lambda a, v: xp.diag(v) + (a.T @ a).diagonal() + xp.trace(a.T @ a),
    lambda a, v: xp.einsum("ij,j,kj->ik", a, v, K),
    lambda a, v: xp.tensordot(a, K.T, 1),
    lambda a, v: xp.searchsorted(xp.sort(v), a),
    lambda a, v: xp.linalg.inv(a @ a.T),
    lambda a, v: xp.clip(K, v[0], 5) + xp.nan_to_num(xp.log(a)) + xp.zeros_like(a),
    lambda a, v: halved_until_small(v),
    lambda a, v: when(v[0] > 2, lambda: a * v, K),
    lambda a, v: in_parts(lambda: (a * v).sum(0), 5),
    lambda a, v: nested(a, v),
]


def each_and_all(function, count=None):
    with with_numpy():
        each = jax.tree.map(lambda *parts: np.stack(parts), *map(function, A[:count], V[:count]))
        return each, side_by_side(lambda own: function(*own), (A[:count], V[:count]), 100)


@pytest.mark.parametrize("function", WITH_NUMPY)
def test_a_batch_is_numpy_for_each_sample_whatever_its_size(function):
    each, together = each_and_all(function)
    jax.tree.map(lambda found, right: assert_allclose(found, right, rtol=1e-9, atol=1e-12, strict=True), together, each)
    for count in (1, 3):
        jax.tree.map(
            lambda few, many: assert_array_equal(few, many[: len(few)]), each_and_all(function, count)[1], together
        )


def test_work_that_only_some_samples_want():
    with with_numpy():
        assert only_if(False, lambda: 1) is None
        found = side_by_side(lambda v: only_if(v[0] > 2, lambda: 2 * v), V, 100)
    assert_array_equal(found[V[:, 0] > 2], 2 * V[V[:, 0] > 2])
    assert (found[:, 0] > 4).all()


def test_python_cannot_branch_on_a_batch():
    with pytest.raises(TypeError, match="when"):
        each_and_all(lambda a, v: a if v[0] > 1 else -a)


WITH_JAX = [
    lambda a, v: jnp.tanh(a) ** 3 - v**-2 + v**a + lax.rsqrt(v) + jnp.round(a) + jnp.arctan2(a, v),
    lambda a, v: -(-a * -v) - (-a + -v) + (-a - v) * -a - (a - -v),
    lambda a, v: (
        special.gammaln(v) + special.polygamma(2, v) + special.erfc(a) + special.log_ndtr(9 * a) + special.ndtri(v / 4)
    ),
    lambda a, v: jax.hessian(lambda v: special.logsumexp(a * v) + jax.nn.softplus(v).prod())(v),
    lambda a, v: jax.jacrev(lambda v: jnp.cumsum(jnp.diff(v)[::-1] ** 2) * v[::2].sum())(v),
    lambda a, v: jnp.einsum("ij,kj,j->ki", a, K, v) + jax.vmap(jnp.dot)(a, a),
    lambda a, v: jnp.pad(a, ((1, 0), (0, 2))).T.reshape(2, -1).max(0),
    lambda a, v: lax.pad(a, 7.0, ((-1, 1, 1), (2, -2, 0))),
    lambda a, v: jnp.stack([*a, v], 1) + jnp.concatenate(jnp.split(v, [1])[::-1]),
    lambda a, v: jnp.sort(a) + jnp.argsort(-v) + a.argmin(0) + lax.cummax(a, 1, reverse=True) + jnp.cumprod(v),
    lambda a, v: jnp.lexsort((v, jnp.round(a[0]))),
    lambda a, v: jnp.asarray(K)[:, jnp.argsort(v)] + a[jnp.argmax(v) % 3] + jnp.take_along_axis(a, jnp.argsort(a), 1),
    lambda a, v: jnp.take(v, (4 * a).astype(int), mode="fill", fill_value=-1) + v[(4 * a).astype(int)],
    lambda a, v: a.at[1, (2 * v).astype(int)].add(v).at[jnp.argmax(v)].set(0),
    lambda a, v: lax.dynamic_update_slice(a, lax.dynamic_slice(a, (jnp.argmax(v), 1), (2, 2)), (0, jnp.argmin(v))),
    lambda a, v: jnp.searchsorted(jnp.sort(v), a + 1) + jnp.interp(a, jnp.sort(v), v),
    lambda a, v: (1e10 * jnp.log(a)).astype(jnp.int32),
    lambda a, v: jax.checkpoint(jnp.sin)(a),
    lambda a, v: (7 * a).astype(int) // 2 + (7 * a).astype(int) % 3,
    lambda a, v: lax.while_loop(lambda s: s.max() > 0.3, lambda s: s * jnp.tanh(v), v),
    lambda a, v: lax.scan(lambda s, row: (s * row, s.sum()), v, a, reverse=True),
    lambda a, v: lax.switch(v[0].astype(int), [lambda: a, lambda: a * v, lambda: jnp.exp(a)]),
]


@pytest.mark.parametrize("function", [*WITH_JAX, lambda a, v: special.i0e(a) * v])
def test_a_program_is_jax_for_one_sample_and_for_a_batch(function, x64):
    assert isinstance(programs.prepared(function, (), (A[0], V[0]))[0].code, Tape) == (function in WITH_JAX)
    right = jax.vmap(function)(A, V)
    for found in each_and_all(lambda a, v: programs.run(function, (), a, v)):
        jax.tree.map(lambda own, other: assert_allclose(own, other, rtol=1e-11, atol=1e-13, strict=True), found, right)
