"""The pure layer and studies under a user's own JAX: edited code, meshes, strict settings and awkward shapes."""

import dataclasses
import os
import shutil
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

import fuzzyjax as fj
from fuzzyjax.backend import user_code

W, X = fj.Weibull(2.0, 3.0), np.array([0.4, 1.1, 1.9, 2.6])


@dataclasses.dataclass(slots=True)
class Slots:
    value: float


def settings(monkeypatch):
    """Ways to keep a number, each with a function that reads it and one that changes it."""
    slots, series, large, plain = Slots(2.0), pd.Series([2.0]), np.full(5000, 2.0), 2.0
    monkeypatch.setenv("KNOWN_SHAPE", "2")

    def rebind(value):
        nonlocal plain
        plain = value

    return {
        "slots": (lambda: slots.value, lambda v: setattr(slots, "value", v)),
        "series": (lambda: series[0], lambda v: series.update(pd.Series([v]))),
        "large array": (lambda: large[7], large.fill),
        "environment": (lambda: float(os.environ["KNOWN_SHAPE"]), lambda v: monkeypatch.setenv("KNOWN_SHAPE", str(v))),
        "closure": (lambda: plain, rebind),
    }


@pytest.mark.parametrize("kind", ["slots", "series", "large array", "environment", "closure"])
def test_a_changed_setting_reaches_the_next_call(kind, monkeypatch):
    read, change = settings(monkeypatch)[kind]

    class Known(fj.Family):
        scale: float = fj.positive()

        def log_upper_tail(self, x):
            return -((x / self.scale) ** read())

    assert (user_code.snapshot(Known) is not None) == (kind == "closure")
    plain, target = fj.fit(fj.Exponential, fj.crisp(X)), lambda dist: read() * dist.rate
    for shape in (2.0, 4.0):
        change(shape)
        assert Known(1.0).sf(1.1) == approx(np.exp(-(1.1**shape)), rel=1e-5)
        assert plain.derived(target).estimate == approx(shape / X.mean())
    for shape in (4.0, 2.0) if kind in ("slots", "closure") else ():
        change(shape)
        assert fj.fit(Known, fj.crisp(X), search="never").params["scale"] == approx(np.mean(X**shape) ** (1 / shape))


def python(code, **env):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.full
def test_the_cache_can_be_deleted_beside_jaxs_own(tmp_path):
    env = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    code = "import fuzzyjax as fj; assert fj.fit(fj.Exponential, fj.crisp([1, 3])).params['rate'] > 0.4999"
    python(code, **env, FUZZYJAX_CACHE=str(tmp_path / "own"))
    assert list((tmp_path / "own").iterdir())
    shutil.rmtree(tmp_path / "own")
    for _ in range(2):
        python(code, **env, FUZZYJAX_CACHE=str(tmp_path / "own"))


MESHES = """
import jax, numpy as np, fuzzyjax as fj
from jax.sharding import AxisType, Mesh, PartitionSpec as P
jax.config.update("jax_enable_x64", True)
x = np.random.default_rng(0).weibull(2, (4, 10))
def each(x):
    return %s
right = jax.jit(jax.vmap(each))(x)
mesh = Mesh(np.reshape(jax.devices(), (2, 2)), ("d", "other"))
found = jax.jit(jax.shard_map(jax.vmap(each), mesh=mesh, in_specs=P("d"), out_specs=P("d")))(x)
np.testing.assert_allclose(found, right, rtol=1e-7, equal_nan=False)
explicit = jax.make_mesh((4,), ("d",), (AxisType.Explicit,))
found = jax.jit(jax.vmap(each))(jax.device_put(x, jax.NamedSharding(explicit, P("d"))))
np.testing.assert_allclose(found, right, rtol=1e-7)
with jax.set_mesh(explicit):
    np.testing.assert_allclose(jax.jit(jax.vmap(each))(jax.device_put(x, P("d"))), right, rtol=1e-7)
    assert abs(fj.fit(fj.Exponential, fj.crisp(x[0])).params["rate"] * x[0].mean() - 1) < 1e-9
"""


@pytest.mark.parametrize(
    "each",
    [
        "fj.estimate(fj.Weibull, fj.fuzzify(x, relative=0.05), nodes=4).dist.shape",
        *(
            pytest.param(each, marks=pytest.mark.full)
            for each in (
                "jax.grad(lambda s: fj.log_likelihood(fj.Weibull(2.0, s), fj.fuzzify(x, relative=0.5)))(x[0] + 1)",
                "jax.grad(lambda x: fj.estimate(fj.Exponential, fj.fuzzify(x, relative=0.1)).dist.rate)(x)",
                "fj.estimate(fj.Weibull, fj.crisp(x), 'lbfgs').dist.shape",
                "fj.estimate(fj.Exponential, fj.crisp(x), fj.estimators.Bootstrap(20)).dist.rate",
                "jax.grad(lambda a: fj.Gamma(a, 1.0).quantile(0.3))(x[0])",
            )
        ),
    ],
)
def test_shard_map_and_an_explicit_mesh(each):
    python(MESHES % each, XLA_FLAGS=os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=4")


def test_strict_settings():
    code = """
import jax, fuzzyjax as fj
study = fj.simulate(fj.Weibull(2.0, 3.0), 20, fj.observe.Relative(0.1), replications=8, targets=["R(1)"])
assert study.summary().failures[0] == 0
repr(fit := fj.fit(fj.Weibull, study.replay(0)))
assert jax.device_get(fj.estimate(fj.Weibull, fit.data, nodes=4).status) == 0
"""
    python(code, JAX_NUMPY_RANK_PROMOTION="raise", JAX_TRANSFER_GUARD="disallow", JAX_NUMPY_DTYPE_PROMOTION="strict")


@pytest.mark.parametrize("corners", [(1, 2, 2, 4), (1, 1, 2, 2)])
def test_the_gradient_in_a_width_of_0(corners, x64):
    def loglik(e):
        return fj.log_likelihood(W, fj.trapezoidal(*(corner + e * i for i, corner in enumerate(corners))), nodes=16)

    assert float(jax.grad(loglik)(0.0)) == approx(float(loglik(1e-7) - loglik(0.0)) / 1e-7, rel=1e-5)


def test_a_column_of_parameters_is_not_summed_against_every_row():
    with pytest.raises(fj.DataError, match="drop the last axis"):
        fj.log_likelihood(fj.Weibull(2.0, X[:, None]), fj.crisp(X))


def test_a_survival_function_that_rises_has_no_density():
    class Wavy(fj.Family):
        depth: float = fj.positive()

        def log_upper_tail(self, x):
            return -x - self.depth * jnp.sin(x)

    assert np.isfinite(Wavy(3.0).log_prob([1.0, 3.0])).tolist() == [True, False]


def test_expectations_of_vectors_and_batches(x64):
    found = fj.expectation(fj.Weibull(2.0, np.array([3.0, 1.0])), lambda x: jnp.stack([x, x**2]))
    assert np.asarray(found) == approx(np.array([[3 * special.gamma(1.5), 9], [special.gamma(1.5), 1]]))
    two = fj.mixture(fj.Weibull, fj.Weibull)(2.0, 1.0, 2.0, 900.0, 0.5)
    assert fj.expectation(two, lambda x: x) == approx(450.5 * special.gamma(1.5))


def test_expectations_follow_a_moving_jump(x64):
    value, slope = jax.value_and_grad(lambda c: fj.expectation(fj.Exponential(1.5), lambda x: 1.0 * (x**2 > c**2)))(2.0)
    assert (value, slope) == approx((np.exp(-3), -1.5 * np.exp(-3)))


def test_a_derivative_in_an_array(x64):
    assert np.asarray(fj.derivative(lambda b: (b**3).sum(), "b")(b=X)) == approx(3 * X**2)
    assert np.asarray(fj.derivative(lambda b: (b**3).sum(), "b", "b")(b=X)) == approx(np.diag(6 * X))
    assert np.asarray(fj.derivative(lambda b: b**3, "b", "b")(b=X)) == approx(6 * X)
    assert np.asarray(fj.derivative(lambda b: b * b.sum(), "b")(b=X)) == approx(X[:, None] + X.sum() * np.eye(4))


def test_the_checker_raises_no_false_alarm():
    def tanh(claim):
        return fj.check_derivative(claim, of=lambda t: jnp.tanh(t), wrt="t", over={"t": (0, 20)})

    def power(constant):
        return fj.check_derivative(lambda t: constant * np.exp2(t), of=lambda t: 2.0**t, wrt="t", over={"t": (0, 3)})

    assert tanh(lambda t: 1 / np.cosh(t) ** 2) and not tanh(lambda t: 1 / np.cosh(t) ** 2 + 1e-9)
    assert "float32" in repr(report := power(float(np.float32(np.log(2))))) and report
    assert not power(0.6931472) and not power(np.float32(0.69315))
    kinked = {"of": lambda x: jnp.minimum(x, 2.0), "under": fj.Exponential, "over": {"rate": (0.5, 3)}}
    assert fj.check_expectation(lambda rate: -np.expm1(-2 * rate) / rate, **kinked)
