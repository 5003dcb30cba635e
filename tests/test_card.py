"""A GPU gives the CPU's results. `scripts/check-card right` runs these side by side, and `--rehearse` without one."""

import os
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cards.card import IS_REHEARSAL, agreement, host, simulate_on
from cards.card import card as find_card
from samples import ROOT, STUDY, Gompertz

import fuzzyjax as fj
from fuzzyjax.backend.executor import executor
from fuzzyjax.backend.vector_math import vector_log
from fuzzyjax.cli.device import sweeps
from fuzzyjax.estimators import METHODS
from fuzzyjax.study.execution.batching import Batching

pytestmark = pytest.mark.gpu


@pytest.fixture
def card():
    return find_card() or pytest.skip("needs a GPU and --gpu")


def python(code, *arguments, **settings):
    start = "import sys\nfrom cards.card import card, simulate_on\nfrom samples import STUDY\n"
    settings |= {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests", ROOT / "scripts")))}
    return subprocess.Popen([sys.executable, "-c", start + code, *arguments], env=os.environ | settings)


def test_a_users_vmap_and_its_gradient_agree(card, x64):
    def shape(x):
        return fj.estimate(fj.Weibull, fj.fuzzify(x, relative=0.05)).params["shape"]

    x = np.random.default_rng(0).weibull(2, (256, 30))
    found = {}
    for device in (card, host()):
        with jax.default_device(device):
            found[device] = jax.jit(jax.vmap(jax.value_and_grad(shape)))(x)
        assert found[device][0].devices() == {device}
    for ours, right in zip(*found.values(), strict=True):
        np.testing.assert_allclose(ours, right, rtol=1e-6, atol=1e-9, equal_nan=False)


@pytest.mark.parametrize("resumed_on", ["card", "cpu"])
def test_a_study_that_is_killed_resumes(card, resumed_on, tmp_path):
    # The run is far too long to end by itself. It is resumed up to a replication beyond the last that it wrote.
    with python("simulate_on(card(), **STUDY, replications=10**8, chunk=512, out=sys.argv[1])", tmp_path) as process:
        while len(list(tmp_path.glob("estimates/cell*"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    written = max(int(path.name.split("-")[2]) for path in tmp_path.glob("estimates/cell*"))
    study = STUDY | {"replications": written + 1024}
    found = simulate_on(card if resumed_on == "card" else host(), **study, out=tmp_path)
    assert len(found.estimates()) == 2 * study["replications"]
    assert agreement(found, simulate_on(host(), **study)).holds()


def test_a_second_process_loads_its_programs_from_the_cache(card, tmp_path):
    run = "simulate_on(card(), **STUDY, replications=5000, out=sys.argv[1])"
    without_compiler = "import jax\njax.stages.Lowered.compile = None\n"
    for name, code in (("first", run), ("second", without_compiler + run)):
        assert python(code, tmp_path / name, FUZZYJAX_CACHE=str(tmp_path / "cache")).wait() == 0
    assert agreement(*(fj.load_study(tmp_path / name) for name in ("first", "second"))) == (0, 0)


def test_a_batch_that_is_too_large_for_the_memory_is_narrowed(card, monkeypatch):
    monkeypatch.setattr(executor(), "widest_batches", {})
    with monkeypatch.context() as patch:
        patch.setattr(Batching, "of", lambda device: Batching(2**26))
        found = simulate_on(card, **STUDY, replications=20_000)
    assert max(executor().widest_batches.values()) < 20_000 == len(found.estimates()) / 2
    assert agreement(found, simulate_on(host(), **STUDY, replications=20_000)).holds()


OUT_OF_MEMORY = """
from fuzzyjax.backend.executor import executor
from fuzzyjax.study.execution.batching import Batching
Batching.that_fit = lambda self, lanes, needed: lanes
simulate_on(card(), **STUDY, replications=2**18, out=sys.argv[1])
assert executor().widest_batches
"""


def test_a_batch_that_runs_out_of_memory_all_the_same_is_halved(card, tmp_path):
    if IS_REHEARSAL:
        pytest.skip("only a GPU has a limit to its memory")
    share = 1.5e9 * 0.75 / Batching.of(card).memory  # half of what the batch needs
    assert python(OUT_OF_MEMORY, tmp_path, XLA_PYTHON_CLIENT_MEM_FRACTION=f"{share:.4f}").wait() == 0
    assert agreement(fj.load_study(tmp_path), simulate_on(host(), **STUDY, replications=2**18)).holds()


def test_the_logarithm_of_a_subnormal_number_is_no_plateau(card, x64):
    with jax.default_device(card):
        found = float(jax.jit(vector_log)(jnp.full(4, 1e-320))[0])
    assert found == pytest.approx(np.log(1e-320)) or found == -np.inf  # a CPU flushes it to 0


def studies():
    regression = fj.regression(fj.Weibull, "dose", {"shape": 2.0, "scale:Intercept": 1.0, "scale:dose": 0.5})
    others = {
        "censored": {"observe": fj.observe.Relative(0.05, censoring=fj.observe.TypeII(0.8))},
        "regression": {"truth": regression, "covariates": {"dose": np.linspace(0, 1, 50)}},
        "class": {"truth": Gompertz(0.1, 1.0)},
        "some fail": {"truth": fj.BurrXII(2.0, 0.5), "n": 10, "observe": "exact"},
        "float32": {"dtype": "float32"},
    }
    return sweeps() | {name: STUDY | changes for name, changes in others.items()}


SLOW_FIRST = [
    "nuts",
    "gibbs",
    "metropolis",
    "quadrature",
    "bootstrap",
    "newton, a formula",
    "class",
    "newton, triangles of 80%",
]
KINDS = [*SLOW_FIRST, "newton, wide gamma", "newton, intervals", "newton", "censored", "regression", "some fail"]
KINDS += ["float32", "em", "lbfgs", "mps", "moments", "cox-snell", "lindley", "tierney-kadane"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_sweep_agrees(card, kind):
    assert set(KINDS) == set(studies())
    study = studies()[kind]
    method = METHODS[study.get("methods", "newton")]()
    study |= {"replications": max(8, int((2000 if IS_REHEARSAL else 20_000) / method.cost()))}
    found, expected = simulate_on(card, **study), simulate_on(host(), **study | {"dtype": "float64"})
    assert agreement(found, expected).holds(study.get("dtype", "float64"), method.traits().magnifies_rounding)
