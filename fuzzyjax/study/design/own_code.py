"""A user's own families, estimators, schemes and targets, by the names that they have in a Python file."""

import importlib.util
import os
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...backend.user_code import is_users
from ...common.errors import DataError
from ...families import FAMILIES, Family, as_family, parse
from ...inference.targets import Function

Names = Mapping[str, Any]
_MODULE = "__fuzzyjax_code__"


def failure_in(path: Path, error: BaseException) -> DataError:
    """Return the error for an exception in a user's file, with its line."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    place = f"{path}, line {lines[-1]}" if lines else str(path)
    reason = str(error).partition("\n")[0]
    return DataError(f"{place}: {type(error).__name__}: {reason}")


def load(file: str | os.PathLike[str] | None) -> Names:
    """Run a file as a module, and give its public names. It may import the files beside it."""
    if file is None:
        return {}
    path = Path(file).resolve()
    if not path.is_file():
        raise DataError(f"{file}: no such file")
    if (spec := importlib.util.spec_from_file_location(_MODULE, path)) is None:
        raise DataError(f"{file}: the code must be a Python file, with a name that ends in .py")
    module, known = importlib.util.module_from_spec(spec), set(sys.modules) - {_MODULE}
    sys.modules[_MODULE] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))  # from the source, and never stale bytecode
    except (Exception, SystemExit) as error:
        raise failure_in(path, error) from None
    finally:
        sys.path.remove(str(path.parent))
    _send_by_value([sys.modules[name] for name in set(sys.modules) - known], path.parent)
    return {name: value for name, value in vars(module).items() if not name.startswith("_")}


def _send_by_value(modules: list[Any], folder: Path) -> None:
    """Make the user's modules travel by value, since the workers of a cluster do not have the files."""
    try:
        import cloudpickle
    except ImportError:
        return
    for module in modules:
        file = Path(getattr(module, "__file__", None) or "/")
        if file.is_relative_to(folder) and "site-packages" not in file.parts and is_users(module):
            cloudpickle.register_pickle_by_value(module)


def families(names: Names) -> dict[str, type[Family]]:
    """Return the families that a file defines or makes, by their names there.

    A base class with no density is left out.
    """
    found = {name: value for name, value in names.items() if isinstance(value, type) and issubclass(value, Family)}
    hooks = "log_density", "log_upper_tail", "log_lower_tail"
    return {name: f for name, f in found.items() if f not in FAMILIES.values() and any(map(f.defines, hooks))}


def family(text: Any, names: Names) -> type[Family]:
    """Return the family of this name. A user's family comes before a built-in one of the same name."""
    own = families(names)
    if own and isinstance(text, str):
        return parse(text, own | {name: kind for name, kind in FAMILIES.items() if name not in own})
    return as_family(text)


def find(name: Any, names: Names, kind: Any) -> Any:
    """Return the user's function, or instance of `kind`, of this name; or None."""
    found = names.get(name) if isinstance(name, str) else None
    is_own_function = (
        callable(found) and not isinstance(found, type) and (is_users(found) or not hasattr(found, "__name__"))
    )
    return found if is_own_function or isinstance(found, kind) else None


def function(name: Any, names: Names) -> Any:
    if (found := find(name, names, ())) is None:
        raise DataError(f"{name!r} is no function of yours; give the file that defines it with --code")
    return found


def target(name: Any, names: Names, of: type[Family]) -> Any:
    """Return the user's function of this name as a target, or else the name."""
    found = None if name in list(of.parameters()) else find(name, names, ())
    return name if found is None else Function(found, name=name)
