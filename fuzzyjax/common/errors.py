"""How a computation fails: a status in the pure layer, an exception in the eager one."""

import difflib
import enum
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")
_EXACT_FLOATS = 2**53  # a larger float need not be the whole number that was typed


class Status(enum.IntEnum):
    """The outcome of an estimate. Compiled code carries the integer; `Status(int(code))` names it."""

    CONVERGED = 0
    NO_MAXIMUM = 1
    SINGULAR = 2
    NOT_CONVERGED = 3
    INACCURATE = 4
    NOT_FINITE = 5
    INVALID_DATA = 6
    NO_SPACINGS = 7
    OUT_OF_RANGE = 8
    POSTERIOR_INACCURATE = 9
    POOR_MIXING = 10
    RESAMPLES_FAILED = 11
    IMPROPER_POSTERIOR = 12
    IRREGULAR = 13
    NO_SOLUTION = 14
    NO_CENTRES = 15
    NOT_A_DENSITY = 16

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.NO_SOLUTION: "no member of the family was found with the sample's moments. Use 'newton' or another family",
    Status.NO_CENTRES: (
        "this method places each failure at its centre, and there is none, or one is left-censored with no lower end. "
        "Use 'newton'"
    ),
    Status.NOT_A_DENSITY: (
        "the family's density does not integrate to 1, disagrees with its CDF, or has a moving jump; fit() says which"
    ),
    Status.CONVERGED: "converged",
    Status.NO_MAXIMUM: (
        "no maximum: the objective keeps rising toward a boundary of the parameter space. "
        "Add observations that differ, fix a parameter or choose a simpler family"
    ),
    Status.SINGULAR: (
        "the information matrix is singular: the data do not determine every parameter. "
        "Fix a parameter or choose a simpler family"
    ),
    Status.NOT_CONVERGED: ("no convergence within the allowed steps. Give starting values, or raise max_steps"),
    Status.INACCURATE: (
        "the quadrature disagrees with a finer grid. The density may have many jumps, kinks or "
        "sharp peaks inside an observation; give the family's log_upper_tail, smooth it or narrow the observations"
    ),
    Status.NOT_FINITE: (
        "the likelihood is not finite at the starting values, or the target cannot be computed at the estimate. "
        "Give other starting values, rescale the data or check the family's log-density"
    ),
    Status.INVALID_DATA: "an observation is invalid or lies outside the family's support; fit() names the row",
    Status.NO_SPACINGS: (
        "no order of the observations gives positive spacings: they are nested or unbounded on the left, "
        "or the unnormalised form falls or passes 1. Use method 'newton'"
    ),
    Status.OUT_OF_RANGE: (
        "the approximation leaves the valid range, so the sample is too small for it. "
        "Use 'quadrature' for a posterior mean, or 'newton' without a correction"
    ),
    Status.POSTERIOR_INACCURATE: (
        "the posterior integral fails its own error check: the posterior is improper, heavy-tailed or "
        "strongly curved, or has a second mode. Give every parameter an informative prior with one peak, raise the "
        "points of 'quadrature', or use 'nuts'"
    ),
    Status.IMPROPER_POSTERIOR: (
        "the posterior is improper: its mass does not fall off there, so no mean or credible interval exists. "
        "Give every parameter a proper prior"
    ),
    Status.IRREGULAR: (
        "the maximum lies on a boundary, or an end of the support lies inside an observation, and this method needs "
        "a likelihood that is smooth there. Use 'newton', or a sampler with proper priors"
    ),
    Status.POOR_MIXING: "the chains have not mixed. Raise draws and warmup, or use 'nuts'",
    Status.RESAMPLES_FAILED: "most resamples have no estimate, so the sample is too small to bootstrap. Use 'newton'",
}


class DataError(ValueError):
    """Bad input. The message names the place and the cause."""


class DataWarning(UserWarning):
    """A file was read, but could mean something else. The message names the option that settles it."""


class FitError(RuntimeError):
    """No trustworthy estimate. `status` says why."""

    def __init__(self, status: Status, subject: str = "", message: str = "") -> None:
        """`message` replaces that of the status, where more is known of the cause and of what would help."""
        super().__init__(status, subject, message)
        self.status = status
        self.subject = subject
        self.message = message or status.message

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}" if self.subject else self.message


class FitWarning(UserWarning):
    """An estimate was returned, but a diagnostic calls for a second look."""


def unknown(what: str, name: object, valid: Iterable[str]) -> DataError:
    """Return the error for a misspelt name, with the nearest valid one."""
    names = list(valid)
    near = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return DataError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(names) or '(none)'}")


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def lookup(what: str, name: object, table: Mapping[str, T]) -> T:
    """Return the entry of a registry, whatever the name's case and separators."""
    for key, value in table.items():
        if isinstance(name, str) and _letters(key) == _letters(name):
            return value
    raise unknown(what, name, table)


def require_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return a whole number within limits, as an int. It may be written as a float, such as 1e4."""
    whole_float = isinstance(value, float) and value.is_integer() and abs(value) <= _EXACT_FLOATS
    if isinstance(value, bool) or not (whole_float or hasattr(value, "__index__")):
        raise DataError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < least:
        raise DataError(f"{name} must be at least {least}, not {number}")
    if most is not None and number > most:
        raise DataError(f"{name} is {number:,}, past the limit of {most:,}")
    return number


def require_count_field(options: Any, name: str, least: int = 1, most: int | None = None) -> None:
    """Check a field of a frozen dataclass as `require_count` does, and make it an int."""
    object.__setattr__(options, name, require_count(name, getattr(options, name), least, most))


def require_number(
    name: str, value: object, *, least: float = -math.inf, above: float = -math.inf, below: float = math.inf
) -> None:
    """Refuse anything but a finite number within limits. One that JAX is tracing cannot be looked at."""
    if type(value).__name__.endswith("Tracer") and getattr(value, "shape", None) == ():
        return
    is_duration = getattr(getattr(value, "dtype", None), "kind", "") == "m"  # which NumPy counts as a whole number
    if isinstance(value, bool) or is_duration or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    for holds, rule in ((number >= least, "at least"), (number > above, "above"), (number < below, "below")):
        if not holds:
            raise DataError(f"{name} must be {rule} {below if rule == 'below' else max(least, above):g}, not {value}")


def require_level(level: float) -> None:
    """Refuse a confidence level outside (0, 1)."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise DataError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}")
