"""Rows about several samples, changing stress and costly targets."""

from collections.abc import Iterator

import fuzzyjax as fj

from .cold_starts import once
from .sweeps import Sweep
from .timing import Bench, Row, against, at_most, duration, on_device

_PLAIN = fj.Weibull(2.0, 3.0)
_MOST_COLD_SECONDS = 60


def models(bench: Bench) -> Iterator[Row]:
    both = fj.samples({"x": fj.Weibull, "y": fj.Weibull}, shared=["shape"])(shape=2.0, scale_x=3.0, scale_y=2.0)
    steps, triangles = fj.step_stress(fj.Weibull, [2.0])(2.0, 3.0, 1.5), fj.observe.Relative(0.05)
    for work, truth, scheme, n, fits, target in [
        ("Two Weibull samples of 50 with one shape", both, triangles, {"x": 50, "y": 50}, 2, 3),
        ("A Weibull under two steps of stress", steps, triangles, 50, 1, 5),
        ("The same with exact values", steps, "exact", 50, 1, 5),
    ]:
        plain, sweep = (Sweep(bench, truth=t, n=m, observe=scheme) for t, m in ((_PLAIN, 50), (truth, n)))
        sweep.check_against_fit(type(truth))
        base, ours = bench.medians(plain.measure, sweep.measure)
        beside = f"{fits} plain: {duration(fits * base)}"
        yield Row(work, on_device(ours), sweep.compiling, beside, *at_most(ours / (fits * base), target))


def entropy(bench: Bench) -> Iterator[Row]:
    options = {"truth": _PLAIN, "methods": ["metropolis"], "prior": {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"}}
    plain, costly = (Sweep(bench, 512, targets=[target], **options) for target in ("shape", "entropy"))
    base, ours = bench.medians(plain.measure, costly.measure)
    beside = f"The shape: {duration(base)}"
    yield Row("Entropy by `metropolis`", on_device(ours), costly.compiling, beside, *at_most(ours / base, 2))


def stress_strength_paper(_: Bench) -> Iterator[Row]:
    seconds = once("stress-strength")
    target = against(f"< {_MOST_COLD_SECONDS} s", met=seconds < _MOST_COLD_SECONDS)
    yield Row("The stress-strength paper's study, from a cold start", on_device(seconds), target=target)
