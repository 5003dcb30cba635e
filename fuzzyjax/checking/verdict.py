"""Telling a wrong formula from a rounded one.

A difference beyond the tolerance is probed along a short line. A wrong formula's error is smooth there, while
rounding error is as rough as it is large.
"""

from collections.abc import Callable

import numpy as np

from .points import BLOCK, Points, Table
from .report import CheckReport

_LENGTHS = (1e-8, 1e-5, 1e-3, 3e-2)
_PROBES, _DEGREE = BLOCK // len(_LENGTHS), 6
_ROUGHNESS = 12  # a difference within this many times its own scatter is rounding
_EPS = float(np.finfo(float).eps)

Both = Callable[[Points], tuple[Table, Table]]


def _scatter(both: Both, points: Points, index: int) -> Table:
    """For each entry, the largest scatter of the difference about a polynomial, over lines of several lengths."""
    u = np.sort(np.random.default_rng(0).random(_PROBES))
    claimed, truth = both(points.around(index, np.outer(_LENGTHS, u).ravel()))
    lines = np.nan_to_num(claimed - truth, nan=0, posinf=0, neginf=0).reshape(len(_LENGTHS), _PROBES, -1)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * u - 1, _DEGREE))[0]
    return np.abs(lines - basis @ (basis.T @ lines)).max((0, 1))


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


def judge(name: str, both: Both, points: Points, rtol: float, natural: Callable[[], float]) -> CheckReport:
    """`natural` gives the size that the truth would have if it did not vanish."""
    claimed, truth = both(points)

    def report(at: int, error: float, diagnosis: str) -> CheckReport:
        values = float(claimed.flat[at]), float(truth.flat[at])
        return CheckReport(name, not diagnosis, error, points.point(at // truth.shape[1]), *values, diagnosis)

    for values, what in (
        (truth, "the true value is not finite, so nothing is shown"),
        (claimed, "the claim is not finite"),
    ):
        if (bad := ~np.isfinite(values)).any():
            return report(int(bad.argmax()), np.inf, f"{what} at {bad.any(1).sum()} of {len(bad)} points")
    miss, typical = np.abs(claimed - truth), np.median(np.abs(truth), axis=0)
    if not (miss <= rtol * np.abs(truth)).all():
        size = natural()
        typical = np.where(np.abs(truth).max(0) < 100 * _EPS * size, size, typical)
    errors = miss / np.maximum(np.maximum(np.abs(truth), 1e-3 * typical), np.finfo(float).tiny)
    wrong = miss > rtol * np.abs(truth) + 64 * _EPS * typical
    # A wrong sign or factor is equally bad everywhere. Fewer digits keep rounding from choosing the point to show.
    ranked = errors.astype(np.float32)
    for index in np.argsort(-np.where(wrong, ranked, -1).max(1), kind="stable")[: wrong.any(1).sum()]:
        real = wrong[index] & (miss[index] > _ROUGHNESS * _scatter(both, points, index))
        if real.any():
            at = index * truth.shape[1] + int(np.where(real, ranked[index], -1).argmax())
            return report(int(at), float(errors.max()), _diagnosis(claimed, truth, wrong, float(typical.max())))
    noisy = (wrong & (errors > 1e-5)).any(1).mean() > 0.5
    return report(int(errors.argmax()), float(errors.max()), "too noisy to confirm at most points" if noisy else "")
