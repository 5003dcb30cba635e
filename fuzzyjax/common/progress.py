"""Telling a waiting user what the wait is for.

Work announces itself with `doing`. On a terminal or in a notebook, a thread shows the announcements in force once the
wait has grown long, with a bar if one of them has a known length, and clears the line when the work ends.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from .tables import printable

PATIENCE = 2.0  # seconds of silence before a wait is explained
_REFRESH = 0.2  # seconds between two drawings of the line


@dataclass(eq=False)
class Activity:
    """A piece of work. If it has a `total`, add to `done` as it advances."""

    label: str
    total: int | None = None
    done: int = 0
    unit: str = ""


def is_watched() -> bool:
    """Return whether standard error is a terminal or a notebook's cell."""
    return "ipykernel" in type(sys.stderr).__module__ or bool(sys.stderr and sys.stderr.isatty())


class _Display:
    """The one line that all threads share."""

    def __init__(self) -> None:
        self.lock, self.activities = threading.Lock(), list[Activity]()
        self.thread: threading.Thread | None = None
        self.began = self.due = 0.0
        self.width = 0

    def add(self, activity: Activity, at_once: bool) -> None:
        with self.lock:
            if not self.activities:
                self.began = time.monotonic()
                self.due = self.began + PATIENCE
            self.activities.append(activity)
            if at_once:
                self.due = self.began
                self._draw()
            if self.thread is None or not self.thread.is_alive():
                self.thread = threading.Thread(target=self._watch, name="fuzzyjax progress", daemon=True)
                self.thread.start()

    def remove(self, activity: Activity) -> None:
        with self.lock:
            self.activities.remove(activity)
            if self.width and not self.activities:
                self._write("")

    def _watch(self) -> None:
        while True:
            time.sleep(_REFRESH)
            with self.lock:
                if not self.activities:
                    self.thread = None
                    return
                if time.monotonic() >= self.due:
                    self._draw()

    def _draw(self) -> None:
        from tqdm import tqdm

        label = printable(": ".join(dict.fromkeys(activity.label for activity in self.activities)))
        elapsed = time.monotonic() - self.began
        counted = next((activity for activity in self.activities if activity.total), None)
        if counted is None:
            self._write(f"{label} [{tqdm.format_interval(elapsed)}]")
        else:
            style = {"prefix": label, "unit": f" {counted.unit}", "unit_scale": True}
            self._write(tqdm.format_meter(counted.done, counted.total or 0, elapsed, **style))

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # a closed stream must not cost the result
            sys.stderr.write("\r" + line.ljust(self.width) + ("" if line else "\r"))
            sys.stderr.flush()
        self.width = len(line)


_display = _Display()


@contextlib.contextmanager
def doing(label: str, total: int | None = None, unit: str = "", *, show: bool | None = None) -> Iterator[Activity]:
    """Announce work for the length of the block. `show` is True to draw at once, anywhere, and False for never."""
    activity = Activity(label, total, unit=unit)
    joins = bool(_display.activities) or (is_watched() and not _silenced)
    if show is False:
        _silenced.append(activity)
    elif show or joins:
        _display.add(activity, at_once=bool(show))
    try:
        yield activity
    finally:
        if show is False:
            _silenced.remove(activity)
        elif show or joins:
            _display.remove(activity)


_silenced: list[Activity] = []  # work that asked for silence, which holds for its worker threads too
