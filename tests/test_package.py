import ast
import subprocess
import sys

import pytest
from samples import ROOT

import fuzzyjax as fj

LAYERS = ["numerics", "families", "data", "likelihood", "estimators", "results", "study", "checking", "cli"]
# Released names stay. Add to this list, and never take from it.
RELEASED = """BurrXII CheckReport DataError Estimate Exponential Family Fit FitError FitWarning Frechet FuzzyData Gamma
GeneralizedExponential Interval InverseLindley Lindley LogLogistic LogNormal Lomax Normal Rayleigh ScaledBurrXII Status
StudyResult Weibull bell bounded check_derivative check_expectation check_identity compare concatenate crisp datasets
derivative estimate estimators expectation fit from_frame fuzzify gaussian interval intuitionistic load_study
log_likelihood log_probabilities observe plots positive prior_from_moments read read_study real simulate trapezoidal
triangular"""


def test_the_public_names_are_the_released_ones_and_the_type_stub_lists_them():
    assert fj.__all__ == sorted(RELEASED.split())
    assert all(getattr(fj, name) is not None for name in fj.__all__)
    stub = ast.parse((ROOT / "fuzzyjax" / "__init__.pyi").read_text())
    listed = {alias.asname for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert listed - {"__version__"} == set(fj.__all__)


def test_importing_changes_no_setting_starts_no_backend_and_loads_nothing_heavy():
    code = """
import sys, jax
before = dict(jax.config.values)
import fuzzyjax as fj
fj.fit, fj.simulate, fj.estimate, fj.check_derivative, fj.estimators.NUTS(), fj.Gamma(2, 3)
data = fj.fuzzify([0.1, 1 + 1e-12], relative=0.05)
assert data.core[0][1] == 1 + 1e-12
assert {name: jax.config.values[name] for name in before} == before
assert not {"numpyro", "optax", "pandas", "matplotlib"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend runs
assert len(jax.devices("cpu")) == 3
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_to_earlier_layers(layer):
    for path in (ROOT / "fuzzyjax" / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "fuzzyjax").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                assert node.module.partition(".")[0] not in LAYERS[LAYERS.index(layer) + 1 :], path
