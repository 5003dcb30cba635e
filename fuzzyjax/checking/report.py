"""The verdict on one claim."""

import contextlib
import contextvars
import dataclasses
import functools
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

    _manuscript: str = dataclasses.field(default="", compare=False)  # the function and the claim, as LaTeX

    @functools.cached_property
    def _located(self) -> tuple[str, str]:
        if not self._manuscript:
            return "", ""
        from .papers.check import check_paper

        found = check_paper(self._manuscript).equations[-1]
        return (found.diagnosis, found.correction) if found.correction else ("", "")

    @property
    def location(self) -> str:
        """Which term or factor of a derivative is wrong, if the claim is a formula in single numbers; else empty."""
        return self._located[0]

    @property
    def correction(self) -> str:
        """The right derivative as LaTeX, if there is a `location`."""
        return self._located[1]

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
        lines = [f"MISMATCH  {name}: {self.diagnosis}", f"worst at {printable(point) or 'the one point'}: {values}"]
        return "\n          ".join(lines + [self.location, f"it should be {self.correction}"] * bool(self.correction))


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
