"""The verdict on one claim."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..common.tables import printable


@dataclass(frozen=True, repr=False)
class CheckReport:
    """The outcome of a check. It is true only if the claim holds."""

    name: str
    ok: bool
    """Whether the claim agrees with the truth at every point, to the tolerance or to its own rounding."""
    max_relative_error: float
    """Relative to the truth; where that is near 0, to a thousandth of its typical size."""
    worst_point: dict[str, float]
    claimed: float
    """The claim at the worst point."""
    truth: float
    """The true value at the worst point."""
    diagnosis: str
    """What is wrong, in words; empty for a claim that holds."""
    note: str = ""
    """Any limit on the verdict."""

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        name = printable(self.name)
        if self.ok:
            return f"ok        {name} (largest relative error {self.max_relative_error:.1e})" + f": {self.note}" * bool(
                self.note
            )
        point = ", ".join(f"{key} = {value:.6g}" for key, value in self.worst_point.items())
        values = f"claimed {self.claimed:.10g}, true {self.truth:.10g}"
        return f"MISMATCH  {name}: {self.diagnosis}\n          worst at {printable(point) or 'the one point'}: {values}"


_listener: contextvars.ContextVar[Callable[[CheckReport], None] | None] = contextvars.ContextVar("on", default=None)


@contextlib.contextmanager
def listening(listener: Callable[[CheckReport], None]) -> Iterator[None]:
    """Pass every report that is made inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(report: CheckReport) -> CheckReport:
    if listener := _listener.get():
        listener(report)
    return report
