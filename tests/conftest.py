"""Set-up for the whole suite. Compilation takes most of its time, so XLA's optimiser is off unless --full is given."""

import importlib.metadata
import os
import sys
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the exhaustive tests, and compile as a user would")


def pytest_configure(config):
    config.addinivalue_line("markers", "full: exhaustive, and run only with --full")
    if hasattr(config, "workerinput"):
        return
    assert "jax" not in sys.modules, "the settings below must precede the import of JAX"
    folder = tempfile.TemporaryDirectory(prefix="fuzzyjax-tests-")
    config.add_cleanup(folder.cleanup)
    # Workers and child processes inherit these, and so share the programs that any of them compiles.
    os.environ |= {"JAX_COMPILATION_CACHE_DIR": folder.name, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.2"}
    os.environ |= {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}
    if not config.getoption("--full"):
        old = importlib.metadata.version("jaxlib").startswith("0.10.")
        os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0" + " --xla_cpu_use_fusion_emitters=false" * old


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("full")])
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture
def x64():
    """Double precision for the pure layer. Everything else runs under JAX's default, as most users' code does."""
    import jax

    with jax.enable_x64(True):
        yield
