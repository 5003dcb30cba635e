"""The library leaves the process as it found it, and no result depends on what ran before."""

import ast
import logging
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from samples import ROOT, lifetimes

import fuzzyjax as fj
from fuzzyjax.backend import executor, programs, staging, user_code

X = np.array([0.3, 1.2, 0.8, 2.9])


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    monkeypatch.setenv("FUZZYJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(executor, "_executor", executor.Executor())


def test_single_precision_after_double():
    def mean(rate):
        return fj.estimate(fj.Exponential, fj.crisp(X), "quadrature", prior={"rate": dist.Gamma(2.0, rate)}).dist.rate

    kept = jax.jit(mean)
    with jax.enable_x64(True):
        assert_allclose(kept(1.0), 6 / 6.2, rtol=1e-7)
    single = jax.vmap(mean)(np.array([1.0, 2.0], np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, [6 / 6.2, 6 / 7.2], rtol=1e-4)


def test_no_module_changes_the_process_or_lets_a_clock_choose():
    forbidden = {"clear_caches", "setswitchinterval", "set_threshold", "disable", "freeze"}
    clocks = set()
    for path in (ROOT / "fuzzyjax").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        assert not forbidden & {node.attr for node in nodes if isinstance(node, ast.Attribute)}, path
        if any(alias.name == "time" for node in nodes if isinstance(node, ast.Import) for alias in node.names):
            clocks.add(path.stem)
    assert clocks <= {"progress", "lock", "cache", "cluster", "device"}  # which wait, show or measure


def test_an_edit_to_a_family_leaves_the_users_own_programs_compiled():
    traces, power = [], [1]

    class Edited(fj.Family):
        rate: float = fj.positive()

        def log_upper_tail(self, x):
            return -self.rate * x ** power[0]

    own = jax.jit(lambda x: traces.append(x) or x + 1)
    for power[0] in (1, 2):
        own(1.0)
        assert_allclose(fj.fit(Edited, fj.crisp(X), search="never").params["rate"], 1 / np.mean(X ** power[0]))
    own(1.0)
    assert len(traces) == 1


@pytest.mark.parametrize("broken", ["serialize", "deserialize_and_load"])
def test_a_cache_that_jax_no_longer_serves_says_so_once(broken, fresh, monkeypatch, caplog):
    if broken != "serialize":
        programs.run(jnp.cumsum, (), X, optimise=True)
        executor.executor().programs.clear()
    monkeypatch.delattr(f"jax.experimental.serialize_executable.{broken}")
    with caplog.at_level(logging.WARNING, "fuzzyjax"):
        assert_allclose(programs.run(jnp.cumsum, (), X, optimise=True), np.cumsum(X), rtol=1e-5)
    assert len(caplog.records) == 1 and "cache" in caplog.text


def test_this_jax_has_the_unstable_parts_that_speed_rests_on(fresh, tmp_path, caplog):
    assert staging.can_stage() and user_code._rule_marker()
    with caplog.at_level(logging.WARNING, "fuzzyjax"):
        for _ in range(2):
            fj.fit(fj.Exponential, fj.crisp(X))
            programs.run(jnp.cumsum, (), X, optimise=True)
            executor.executor().programs.clear()
    assert any(tmp_path.iterdir()) and not caplog.records


def test_without_staging_the_estimate_is_the_same(fresh, monkeypatch, caplog, x64):
    monkeypatch.setattr(staging, "can_stage", lambda: False)
    x = lifetimes(fj.Rayleigh, 7)
    assert_allclose(fj.estimate(fj.Rayleigh, fj.crisp(x)).dist.scale, np.sqrt(np.mean(x**2) / 2))
    assert "slower" in caplog.text


def test_an_optimised_sweep_of_fuzzy_rows_gives_what_the_host_and_single_fits_give():
    """The rest of the default run turns the compiler's optimiser off."""
    code = """
import numpy as np, fuzzyjax as fj
from fuzzyjax.study.execution import batching
design = fj.BurrXII(1.25, 1.5), 50, fj.observe.Relative(0.05, censoring=fj.observe.TypeI(3.0))
on_the_host = fj.simulate(*design, replications=10_000).estimates()
batching.BREAK_EVEN = 10**5
study = fj.simulate(*design, replications=10_000)
table = study.estimates()
assert (table["status"] == "converged").all() and not table.equals(on_the_host)
np.testing.assert_allclose(table["estimate"], on_the_host["estimate"], rtol=1e-6)
np.testing.assert_allclose(table["stderr"], on_the_host["stderr"], rtol=1e-4)
for i in (0, 9_999):
    fit = fj.fit(fj.BurrXII, study.replay(i))
    expected = np.transpose([list(fit.params.values()), list(fit.stderr.values())])
    np.testing.assert_allclose(table[table["replication"] == i][["estimate", "stderr"]], expected, rtol=1e-4)
"""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment | {"FUZZYJAX_CACHE": "off"})


WITHOUT_POSIX = """
import os, sys, warnings
import filelock, jax, pandas, pyarrow.parquet  # which choose their own ways by the platform's name
del os.getuid, os.sched_getaffinity, os.fork
sys.modules["resource"] = sys.modules["pwd"] = None
warnings.filterwarnings("error", category=EncodingWarning, module="fuzzyjax")
from fuzzyjax import cli
from fuzzyjax.backend import cache

assert cli.main(["fit", "batteries", "--family", "exponential", "--latex", "fit.tex"]) == 0
assert cli.main(["simulate", "study.toml", "--out", "größe", "--table", "table.md"]) == 0
assert cache.folder().is_relative_to(os.environ["LOCALAPPDATA"])
for folder, trusted in ((os.environ["HOME"], True), (os.getcwd(), False)):
    os.environ["FUZZYJAX_CACHE"] = folder
    cache.write("key", b"program")
    assert (cache.read("key") == b"program") == trusted
"""


def test_the_commands_run_without_posix_on_a_windows_console(tmp_path):
    (tmp_path / "study.toml").write_text('family = "exponential"\ntruth = { rate = 1 }\nn = 5\nreplications = 4\n')
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(tmp_path / "me"), "LOCALAPPDATA": str(tmp_path / "me" / "local")}
    environment |= {"PYTHONIOENCODING": "cp437", "PYTHONWARNDEFAULTENCODING": "1"}
    subprocess.run([sys.executable, "-c", WITHOUT_POSIX], check=True, cwd=tmp_path, env=environment)
    assert len(fj.load_study(tmp_path / "größe").estimates()) == 4
