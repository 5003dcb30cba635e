import ast
import graphlib
import importlib
import re
import subprocess
import sys

from samples import ROOT

import fuzzyjax as fj

PACKAGE = ROOT / "fuzzyjax"
LAYERS = re.findall(r"(?m)^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text())


def test_the_type_stub_lists_the_public_names():
    assert all(getattr(fj, name) is not None for name in fj.__all__)
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text())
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


def imports():
    """For each module, the package's modules that it imports, inside functions and for type checkers too."""
    paths = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
    found = {}
    for module, path in paths.items():
        found[module] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    choices = (*base, alias.name), (*base, alias.name, "__init__"), base, (*base, "__init__")
                    found[module].add(next(choice for choice in choices if choice in paths))
    return found


def test_the_architecture_page_lists_every_folder_and_no_module_is_loose():
    assert {module[0] for module in imports()} == {*LAYERS, "__init__", "__main__"}


def test_imports_point_only_to_earlier_layers():
    for module, imported in imports().items():
        if module[0] in LAYERS:
            assert all(LAYERS.index(other[0]) <= LAYERS.index(module[0]) for other in imported), module


def test_no_import_goes_round_in_a_circle():
    graphlib.TopologicalSorter(imports()).prepare()  # raises CycleError, with the circle


def test_every_estimator_with_a_name_is_listed():
    from fuzzyjax.estimators import METHODS, Custom, Estimator

    for module in imports():
        if module[0] == "estimators" and module[-1] != "__init__":
            loaded = vars(importlib.import_module(".".join(["fuzzyjax", *module]))).values()
            named = {k for k in loaded if isinstance(k, type) and issubclass(k, Estimator) and "name" in vars(k)}
            assert named <= {*METHODS.values(), Custom}, module
