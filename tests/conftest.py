"""Set-up for the whole suite. Compilation takes most of its time, so XLA's optimiser is off unless --full is given."""

import ctypes
import gc
import importlib.metadata
import os
import sys
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
gc.set_threshold(100_000, 20, 100)  # tracing makes millions of objects, and the caches keep them
MOST_MEMORY = 2.6e9  # bytes


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the exhaustive tests, and compile as a user would")
    parser.addoption("--gpu", action="store_true", help="run only the tests that need a GPU, compiled as a user would")


def pytest_configure(config):
    config.addinivalue_line("markers", "full: exhaustive, and run only with --full")
    config.addinivalue_line("markers", "gpu: needs a GPU, and is skipped where there is none")
    if hasattr(config, "workerinput"):
        return
    assert "jax" not in sys.modules, "the settings below must precede the import of JAX"
    folder = tempfile.TemporaryDirectory(prefix="fuzzyjax-tests-")
    config.add_cleanup(folder.cleanup)
    # Workers and child processes inherit these, and so share the programs that any of them compiles.
    os.environ |= {"FUZZYJAX_CACHE": folder.name}
    os.environ |= {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}
    # Each process would take three quarters of a GPU. Without --gpu none is used, since other tests count devices.
    os.environ |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    if not config.getoption("--gpu"):
        os.environ["JAX_PLATFORMS"] = "cpu"
    if not (config.getoption("--full") or config.getoption("--gpu")):
        old = importlib.metadata.version("jaxlib").startswith("0.10.")
        flags = ["backend_optimization_level=0", "cpu_parallel_codegen_split_count=1"]
        flags += ["cpu_use_fusion_emitters=false"] * old
        os.environ["XLA_FLAGS"] = " ".join(f"--xla_{flag}" for flag in flags)
        os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"


def pytest_collection_modifyitems(config, items):
    # The longest files go first, so that the workers finish together.
    items.sort(key=lambda item: item.path.stem not in ("test_experiments", "test_findings", "test_methods"))

    def is_wanted(item):
        if config.getoption("--gpu"):
            return item.get_closest_marker("gpu")
        return config.getoption("--full") or not item.get_closest_marker("full")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.fixture(autouse=True)
def within_the_memory():
    """A worker drops its programs before they fill the memory."""
    import jax
    import psutil

    from fuzzyjax.backend.executor import executor

    yield
    if psutil.Process().memory_info().rss > MOST_MEMORY:
        executor().programs.clear()
        jax.clear_caches()
        gc.collect()
        if sys.platform == "linux":  # whose allocator would keep what was freed
            ctypes.CDLL(None).malloc_trim(0)


@pytest.fixture
def compiled_studies(monkeypatch):
    """Every study, however short, runs as a compiled program, and so do its retries."""
    monkeypatch.setattr("fuzzyjax.study.execution.job.repays_compiling", lambda *_: True)


def pytest_sessionfinish():
    gc.freeze()  # spares pytest's closing collections from walking JAX's caches


@pytest.fixture
def x64():
    """Double precision for the pure layer. Everything else runs under JAX's default, as most users' code does."""
    import jax

    with jax.enable_x64(True):
        yield
