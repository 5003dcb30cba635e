"""The verdict on a claim: first at the seeded points, then at the ends of the ranges and around the worst point."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .points import Points, Table
from .report import CheckReport
from .rounding import EPS, Both, is_rounding

_NEAR_ZERO = 1e-3  # of the truth's typical size; an error is relative to no less
_NOISY = 1e-5  # a relative error that confirms nothing, even if it is rounding


class _Sizes(NamedTuple):
    """The size of the true value of each entry."""

    typical: Table
    largest: Table
    rounding: float  # the relative error of its terms


def _diagnosis(claimed: Table, truth: Table, wrong: Table, typical: float) -> str:

    def close(a: Table, b: Table | float) -> bool:
        return bool((np.abs(a - b) <= 1e-7 * (np.abs(claimed) + np.abs(truth) + 1e-3 * typical)).all())

    if not np.abs(truth).max() > 1e-13 * typical:
        constant = (
            f"; the claim is off by the constant {claimed.flat[0]:.6g}" if close(claimed, claimed.flat[0]) else ""
        )
        return f"the true value is 0{constant}"
    if close(claimed, -truth):
        return "off by a sign"
    factor, shift = (float(np.median(v)) for v in (claimed[truth != 0] / truth[truth != 0], claimed - truth))
    rest = np.abs(claimed - truth).max()
    if truth.size > 1 and close(claimed, factor * truth) and np.abs(claimed - factor * truth).max() < 1e-3 * rest:
        return f"off by the constant factor {factor:.10g}"
    if truth.size > 1 and close(claimed, truth + shift) and np.abs(claimed - truth - shift).max() < 1e-3 * rest:
        return f"off by the constant {shift:.6g}"
    return f"differs at {wrong.any(1).sum()} of {len(wrong)} points"


def _judge_at(
    name: str, both: Both, points: Points, values: tuple[Table, Table], rtol: float, sizes: _Sizes
) -> tuple[CheckReport, int, float]:
    """Return the verdict at some points, the worst of them, and the share at which the claim is too
    noisy to confirm.
    """
    (claimed, truth), typical = values, sizes.typical
    miss = np.nan_to_num(np.abs(claimed - truth), nan=0, posinf=0)
    scale = np.fmax(np.maximum(np.abs(truth), _NEAR_ZERO * typical), np.finfo(float).tiny)
    errors = miss / scale
    wrong = miss > rtol * np.abs(truth) + sizes.rounding * typical
    # What is left of a difference of terms as large as the truth gets elsewhere in the range.
    cancelled = miss <= 64 * EPS * sizes.largest

    def report(at: int, diagnosis: str) -> tuple[CheckReport, int, float]:
        index, numbers = at // truth.shape[1], (float(claimed.flat[at]), float(truth.flat[at]))
        noisy = float((wrong & ~cancelled & (errors > _NOISY)).any(1).mean())
        return (
            CheckReport(name, not diagnosis, float(errors.max()), points.point(index), *numbers, diagnosis),
            index,
            noisy,
        )

    # A wrong sign or factor is equally bad everywhere. Fewer digits keep rounding from choosing the point to show.
    ranked = errors.astype(np.float32)
    for index in np.argsort(-np.where(wrong, ranked, -1).max(1), kind="stable")[: wrong.any(1).sum()]:
        suspects = wrong[index] & ~(cancelled[index] & ((claimed[index] == 0) | (truth[index] == 0)))
        for entry in sorted(np.flatnonzero(suspects), key=lambda entry: -ranked[index, entry]):
            size = np.inf if cancelled[index, entry] else max(scale[index, entry], typical[entry])
            if not is_rounding(both, points, index, int(entry), miss[index, entry], size):
                finite = np.isfinite(claimed - truth).all(1)
                diagnosis = _diagnosis(claimed[finite], truth[finite], wrong[finite], float(typical.max()))
                return report(int(index * truth.shape[1] + entry), diagnosis)
    return report(int(errors.argmax()), "")


def judge(
    name: str, both: Both, points: Points, rtol: float, natural: Callable[[], float], rounding: float = 64 * EPS
) -> CheckReport:
    """Return the verdict on one claim. `natural` gives the size that the truth would have if it did not vanish."""
    claimed, truth = both(points)
    for values, what in (
        (truth, "the true value is not finite, so nothing is shown"),
        (claimed, "the claim is not finite"),
    ):
        if (bad := ~np.isfinite(values)).any():
            at, diagnosis = int(bad.argmax()), f"{what} at {bad.any(1).sum()} of {len(bad)} points"
            numbers = float(claimed.flat[at]), float(truth.flat[at])
            return CheckReport(name, False, np.inf, points.point(at // truth.shape[1]), *numbers, diagnosis)
    typical, largest = np.median(np.abs(truth), axis=0), np.abs(truth).max(0)
    if not (np.abs(claimed - truth) <= rtol * np.abs(truth)).all():
        size = natural()
        typical = np.where(largest < 100 * EPS * size, size, typical)
    sizes = _Sizes(typical, largest, rounding)
    report, worst, noisy = _judge_at(name, both, points, (claimed, truth), rtol, sizes)
    if report.ok and noisy > 0.5:
        return dataclasses.replace(report, ok=False, diagnosis="too noisy to confirm at most points")
    if report.ok and points.ranges:
        for more, where in (
            (points.at_the_ends(), "near an end of a range"),
            (points.near(worst), "in a narrow region"),
        ):
            if not (found := _judge_at(name, both, more, both(more), rtol, sizes)[0]):
                return dataclasses.replace(found, diagnosis=f"differs {where}")
    return report
