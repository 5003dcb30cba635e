"""Work goes to the device that the manual names. A second CPU device stands in for a GPU, and is JAX's default."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import ROOT

from fuzzyjax.backend import devices, lanes, vector_math
from fuzzyjax.objectives.likelihood import row_by_row

WITH_A_CARD = """
import jax, numpy as np, fuzzyjax as fj
from jax._src import compiler
from fuzzyjax.backend import devices

card, host = jax.devices()
devices._local = lambda platform: [host if platform == "cpu" else card]
used, compile_ = set(), compiler.compile_or_get_cached

def counted(backend, computation, on, *more, **options):
    used.update(on.flat)
    return compile_(backend, computation, on, *more, **options)

compiler.compile_or_get_cached = counted

def uses(work):
    used.clear()
    work()
    return used

x = -np.log((np.arange(20) + 0.5) / 20)
"""
SMALL_WORK = """
fit = fj.fit(fj.Exponential, fj.fuzzify(x, relative=0.1))
for work in (
    lambda: fj.Weibull(2.0, 3.0).cdf(1.0),
    lambda: fit.dist.sample(0, 5),
    lambda: fit.goodness_of_fit(resamples=20),
    lambda: fj.fit(fj.parse_family("f(x) = b*exp(-b*abs(x))"), fj.fuzzify(x, relative=0.1)),
    lambda: fj.simulate(fj.Exponential(1.0), [10, 20], replications=1000),
    lambda: fj.best_plan([(fj.Exponential(1.0), "exact")]),
):
    assert uses(work) <= {host}, work
"""
STUDIES = """
from fuzzyjax.study.execution import batching
batching.BREAK_EVEN = 0
assert card in uses(lambda: fj.simulate(fj.Exponential(1.0), 10, replications=20))
with jax.default_device(host):
    assert uses(lambda: fj.simulate(fj.Rayleigh(1.0), [10, 12], replications=20)) == {host}
with jax.default_device(card):
    assert uses(lambda: fj.fit(fj.Rayleigh, fj.crisp(np.tile(x, 10**4)))) == {card}
"""


@pytest.mark.parametrize("work", [SMALL_WORK, STUDIES], ids=["small work", "studies"])
def test_only_a_long_study_takes_the_card_and_the_users_choice_reaches_every_thread(work):
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu", "FUZZYJAX_CACHE": "off", "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", WITH_A_CARD + work], check=True, env=os.environ | settings)


def test_a_small_program_stays_on_the_cpu_unless_the_user_chooses(monkeypatch):
    monkeypatch.setattr(devices, "_local", lambda platform: [platform or "gpu"])
    assert [devices.for_arguments([np.zeros(3), np.zeros(n)]) for n in (1000, 10**6)] == ["cpu", "gpu"]
    with jax.default_device(jax.devices()[0]):
        assert devices.for_arguments([np.zeros(3)]) is jax.devices()[0]


def test_a_users_vmap_on_the_cpu_keeps_its_narrow_lanes_beside_a_card(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with jax.default_device(jax.devices("cpu")[0]):
        traced = jax.make_jaxpr(jax.vmap(lambda x: lanes.where_needed(None, jnp.sin, (x,), x, 4)))(np.ones(64))
    assert "length=16" in str(traced)


def lowered(function, platform, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize("name", ["log", "log1p", "exp", "expm1"])
def test_a_gpu_gets_its_own_exp_and_log(name, x64):
    function = getattr(vector_math, f"vector_{name}")
    on_a_cpu, on_a_card = (lowered(function, platform, np.ones(8)) for platform in ("cpu", "cuda"))
    assert "stablehlo.divide" in on_a_cpu and "stablehlo.divide" not in on_a_card


def test_a_gpu_ranks_rows_by_sorting_and_gets_the_same_order(x64):
    difficulty = np.random.default_rng(0).integers(0, 9, 50) / 4
    texts = [lowered(row_by_row._hardest_first, platform, difficulty) for platform in ("cpu", "cuda")]
    assert ["stablehlo.sort" in text for text in texts] == [False, True]
    order = np.argsort(-difficulty, kind="stable")
    for ranked in (row_by_row._by_sorting, row_by_row._by_comparing_pairs):
        np.testing.assert_array_equal(ranked(difficulty), [order, np.argsort(order)])
