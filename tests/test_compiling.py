"""Few programs, kept between processes, and never a stale one."""

import collections
import errno
import io
import operator
import os
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import assert_same_estimates, lifetimes

import fuzzyjax as fj
from fuzzyjax.backend import cache, executor, options, programs
from fuzzyjax.common import progress
from fuzzyjax.common.machine import share_of_memory_maps
from fuzzyjax.study.execution import job

X = lifetimes(fj.Weibull, 20)


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """The names of the programs that get made, starting from an empty memory and an empty cache."""
    found, trace = [], programs._trace
    monkeypatch.setenv("FUZZYJAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(executor, "_executor", executor.Executor())
    monkeypatch.setattr(
        programs, "_trace", lambda own, *a, **k: found.append(own.function.__name__) or trace(own, *a, **k)
    )
    return found


def entries():
    return sorted(Path(os.environ["FUZZYJAX_CACHE"]).glob("*"))


def rate_as_in_a_new_process(compiled):
    """How many programs a fit makes when none is in memory. Its estimate is checked."""
    executor.executor().programs.clear()
    compiled.clear()
    assert_allclose(fj.fit(fj.Exponential, fj.crisp(X)).params["rate"], 1 / X.mean(), rtol=1e-12)
    return len(compiled)


def test_sizes_kinds_and_methods_share_the_programs_of_a_family(compiled):
    fj.fit(fj.Weibull, fj.crisp(X), "em")
    count = len(compiled)
    fj.fit(fj.Weibull, fj.fuzzify(X[:7], relative=0.1)).summary()
    fj.fit(fj.Weibull, fj.trapezoidal(0.8 * X, X, 1.1 * X, 1.2 * X), "em")
    assert len(compiled) == count == 3  # the starting values, the density, and its derivatives


def test_a_fit_does_not_depend_on_how_many_came_before(compiled):
    data = fj.concatenate([fj.fuzzify(X, relative=0.1), fj.interval(3, np.inf)])
    first, count = fj.fit(fj.Weibull, data), len(compiled)
    for _ in range(150):
        last = fj.fit(fj.Weibull, data)
    assert len(compiled) == count and last.params == first.params and np.array_equal(last.cov, first.cov)


def test_a_papers_study_compiles_nothing_and_has_the_estimates_of_compiled_sweeps(compiled, monkeypatch, caplog):
    schemes = [fj.observe.Relative(0.05), fj.observe.Relative(0.04, censoring=fj.observe.TypeII(0.8))]
    design = {"truth": [fj.Rayleigh(1.0), fj.Rayleigh(2.0)], "n": [10, 25], "observe": schemes, "replications": 50}
    with jax.log_compiles():
        on_the_host = fj.simulate(**design)
    assert compiled.count("kernel") == 2  # the density and the tail, for all eight cells
    assert not any(record.getMessage().startswith("Compiling") for record in caplog.records)
    monkeypatch.setattr(job, "repays_compiling", lambda work, _: work > 500)
    assert_same_estimates(on_the_host, fj.simulate(**design), rtol=1e-7)
    assert compiled.count("sweep") == 4


def test_failures_that_are_run_again_get_the_same_estimates_with_and_without_a_program(monkeypatch):
    wide = fj.observe.Custom(lambda key, x: fj.fuzzify(x, relative=0.4), nodes=4)
    results = []
    for is_compiled in (False, True):
        monkeypatch.setattr(job, "repays_compiling", lambda *_, is_compiled=is_compiled: is_compiled)
        results.append(fj.simulate(fj.Rayleigh(1.0), 10, wide, replications=8))
    assert not results[0].summary()["failures"].any()
    assert_same_estimates(*results, rtol=1e-10)


def test_a_bad_entry_is_compiled_again_and_replaced(compiled):
    assert rate_as_in_a_new_process(compiled) == len(entries()) == 2
    assert rate_as_in_a_new_process(compiled) == 0
    first, second = entries()
    whole = first.read_bytes()
    damages = [lambda: first.write_bytes(whole[:500]), lambda: second.write_bytes(whole), lambda: first.chmod(0o666)]
    damages.append(lambda: cache.write(first.stem, b"a whole entry that is no program"))
    for damage in damages:
        damage()
        assert [rate_as_in_a_new_process(compiled) for _ in range(2)] == [1, 0]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_refuses_costs_time_only(code, compiled, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert [rate_as_in_a_new_process(compiled) for _ in range(2)] == [2, 2]
    assert not entries()


def test_the_cache_can_be_off_or_impossible_and_keeps_to_its_size(compiled, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    for place in ("off", tmp_path / "file" / "cache"):
        monkeypatch.setenv("FUZZYJAX_CACHE", str(place))
        assert [rate_as_in_a_new_process(compiled) for _ in range(2)] == [2, 2]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
    monkeypatch.setenv("FUZZYJAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    for age, key in enumerate("abc"):
        cache.write(key, bytes(1000))
        os.utime(tmp_path / "cache" / f"{key}.program", (age, age))
    assert [path.stem for path in entries()] == ["b", "c"]


def test_an_option_that_the_compiler_does_not_know_is_left_out(compiled, monkeypatch):
    monkeypatch.setitem(options._QUICK, "xla_cpu_withdrawn_option", True)
    assert programs.run(jnp.fft.fft, (), np.ones(4))[0] == 4
    assert executor.executor().unknown_options >= {"xla_cpu_withdrawn_option"}


SETTINGS = {"power": 1.0}
TABLE = np.ones(3)


def helper():
    return SETTINGS["power"] * jnp.asarray(TABLE)[1]


def with_known_power(power=helper):
    class Known(fj.Family):
        """A Weibull of known shape k, whose rate is estimated by 1 / mean(x^k)."""

        rate: float = fj.positive()

        def log_density(self, x):
            k = power()
            return jnp.log(self.rate * k) + (k - 1) * jnp.log(x) - self.rate * x**k

    return Known


def assert_power(family, k):
    assert_allclose(fj.fit(family, fj.crisp(X)).params["rate"], 1 / np.mean(X**k), rtol=1e-10)


def test_an_edited_family_never_gets_a_stale_program(compiled, monkeypatch):
    family = with_known_power()
    assert_power(family, 1)
    compiled.clear()
    assert_power(with_known_power(), 1)
    assert not compiled
    monkeypatch.setitem(SETTINGS, "power", 2.0)
    assert_power(family, 2)
    monkeypatch.setitem(globals(), "TABLE", np.array([1, 1.5, 1]))
    assert_power(with_known_power(), 3)
    assert_power(family, 3)
    assert_power(with_known_power(lambda: 1 + 1e-7), 1 + 1e-7)


def test_an_edited_derivative_rule_never_gets_a_stale_program(compiled):
    def family(slope):
        identity = jax.custom_jvp(lambda rate: rate)
        identity.defjvps(lambda tangent, *_: slope * tangent)

        class Ruled(fj.Family):
            rate: float = fj.positive()

            def log_density(self, x):
                return jnp.log(identity(self.rate)) - identity(self.rate) * x

        return Ruled

    assert family(1.0)._fingerprint() == family(1.0)._fingerprint() != family(2.0)._fingerprint()


def test_an_edited_function_never_gets_a_stale_program(compiled):
    fit = fj.fit(fj.Exponential, fj.crisp(X))
    for factor in (2.0, 3.0):
        assert_allclose(fit.derived(lambda dist, factor=factor: factor * dist.rate).estimate, factor / X.mean())


def test_an_edited_method_that_only_a_target_calls_never_gets_a_stale_program(compiled):
    for factor in (2.0, 3.0):

        class WithMethod(fj.Exponential):
            def multiple(self, factor=factor):
                return factor * self.rate

        found = fj.fit(WithMethod, fj.crisp(X)).derived(operator.methodcaller("multiple"))
        assert_allclose(found.estimate, factor / X.mean())


@pytest.mark.full
def test_a_prior_keeps_the_order_of_its_numbers_in_every_process(tmp_path):
    """NumPyro's own order follows the hash seed. The posterior is Gamma(3 + 2, 2 + 3)."""
    code = """
import numpyro.distributions as dist, fuzzyjax as fj
for prior in (dist.Gamma(3.0, 2.0), dist.Gamma(3.0, 2.0, validate_args=True)):
    print(fj.fit(fj.Exponential, fj.crisp([1, 2]), "map", {"rate": prior}).params["rate"])
"""
    for seed in "123":
        environment = os.environ | {"FUZZYJAX_CACHE": str(tmp_path), "PYTHONHASHSEED": seed}
        printed = subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True).stdout
        assert_allclose(np.array(printed.split(), float), [4 / 5, 4 / 5])


@pytest.mark.full
def test_two_processes_at_once_fill_a_cache_from_which_a_third_compiles_nothing(tmp_path):
    code = """
import jax, fuzzyjax as fj
from samples import Gompertz
jax.config.update("jax_log_compiles", True)
print(fj.fit(Gompertz, fj.fuzzify([1, 2, 2.5, 3, 4], relative=0.1), "lindley", {"rate": "gamma(2, 3)"}).params)
print(fj.simulate(fj.Rayleigh(1.0), 5, replications=3))
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": str(Path(__file__).parent)}
    del environment["FUZZYJAX_CACHE"]

    def start(seed):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", code], env=environment | {"PYTHONHASHSEED": seed}, **pipes)

    (first, log), (second, _) = [process.communicate() for process in (start("1"), start("2"))]
    third, last_log = start("3").communicate()
    assert "Rayleigh" in first and first == second == third
    for name in ("kernel", "draw"):
        assert f"Finished tracing {name} " in log and f"Finished tracing {name} " not in last_log
    assert {path.suffix for path in (tmp_path / "fuzzyjax").iterdir()} == {".program"}


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_long_wait_says_what_it_is_doing_on_a_terminal_only(compiled, monkeypatch):
    run = programs.run

    def slowly(function, *arguments, **options):
        """Each kind of work lasts until the display has had its turn."""
        time.sleep(0.05 * (function.__name__ == "multinomial"))
        return run(function, *arguments, **options)

    monkeypatch.setattr(programs, "run", slowly)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0.005)
    for stream in (Terminal(), io.StringIO()):
        monkeypatch.setattr(sys, "stderr", stream)
        fj.fit(fj.Exponential, fj.crisp(X), fj.estimators.Bootstrap(50))
        shown = stream.getvalue()
        if stream.isatty():
            assert "compiling" in shown and "fitting: resampling:   0%|" in shown and shown.endswith(" \r")
        else:
            assert not shown


def test_a_short_wait_is_silent(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "PATIENCE", 3600)
    fj.fit(fj.Exponential, fj.crisp(X))
    assert not sys.stderr.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the memory maps of a process")
def test_old_programs_are_dropped_before_the_memory_maps_run_out(monkeypatch):
    def compile_sizes(sizes):
        for size in sizes:
            assert programs.run(jnp.cumsum, (), np.ones(size), optimise=True)[-1] == size
        return share_of_memory_maps()

    monkeypatch.setattr(executor.executor(), "programs", collections.OrderedDict())
    monkeypatch.setattr("fuzzyjax.backend.executor._ALWAYS_IN_MEMORY", 1)
    before, limit = compile_sizes([100]), compile_sizes(range(101, 111))
    monkeypatch.setattr("fuzzyjax.backend.executor._MOST_MAPS", limit)
    assert compile_sizes(range(111, 141)) < limit + (limit - before) and len(executor.executor().programs) < 30
