"""Rows about `fj.estimate` and `fj.log_likelihood` in a user's own JAX program. Times are CPU times."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

import fuzzyjax as fj

from .sweeps import OwnBurr
from .timing import Bench, Row, at_most, duration

N, LANES, SWEPT = 50, 8192, 100_000
TRUTH, STOP, STEP = fj.Weibull(2.0, 10.0), 12.0, 2.0
MOST = 8  # times the cost of a fit in `fj.simulate`


def cpu_time(work: Callable[[], Any], count: int) -> Callable[[], float]:
    def measure() -> float:
        start = time.process_time()
        jax.block_until_ready(work())
        return (time.process_time() - start) / count

    return measure


def triangles(spread: float) -> tuple[Callable[..., fj.FuzzyData], Any]:
    return lambda x: fj.fuzzify(x, relative=spread), fj.observe.Relative(spread)


def inspected(x: Any) -> fj.FuzzyData:
    return fj.interval(STEP * jnp.floor(x / STEP), STEP * jnp.floor(x / STEP) + STEP)


def censored(x: Any) -> fj.FuzzyData:
    return fj.fuzzify(fj.interval(jnp.minimum(x, STOP), jnp.where(x < STOP, x, jnp.inf)), relative=0.05)


def _row(
    bench: Bench, title: str, truth: Any, seen: Any, over: Any = jax.vmap, keys: Any = None, **options: Any
) -> Row:
    observe, scheme = seen
    keys = jax.random.split(jax.random.key(0), LANES) if keys is None else keys
    search = options.get("search", "auto")
    fits = jax.jit(over(lambda key: fj.estimate(type(truth), observe(truth.sample(key, N)), search=search).status))
    compiling = bench.compiling(title, lambda: jax.block_until_ready(fits(keys)))
    assert np.mean(np.asarray(fits(keys)) == 0) > 0.99

    def sweep() -> None:
        fj.simulate(truth, N, scheme, replications=SWEPT, **options)

    sweep()
    ours, swept = bench.medians(cpu_time(lambda: fits(keys), len(keys)), cpu_time(sweep, SWEPT))
    return Row(title, duration(ours), compiling, f"`simulate`: {duration(swept)}", *at_most(ours / swept, MOST))


def own_vmap(bench: Bench) -> Iterator[Row]:
    own, few = OwnBurr(1.25, 1.5), jax.random.split(jax.random.key(0), 512)
    with jax.enable_x64():
        for spread in (0.05, 0.2, 0.8):
            yield _row(bench, f"`vmap(estimate)`, triangles of ±{spread:.0%}", TRUTH, triangles(spread))
        yield _row(bench, "Intervals", TRUTH, (inspected, fj.observe.Interval(STEP)))
        yield _row(bench, "Censored", TRUTH, (censored, fj.observe.Relative(0.05, censoring=fj.observe.TypeI(STOP))))
        yield _row(bench, "A user's family, never searched", own, triangles(0.05), search="never")
        yield _row(bench, "A user's family, always searched", own, triangles(0.05), keys=few)


def other_transformations(bench: Bench) -> Iterator[Row]:
    devices, spread = np.array(jax.devices()), PartitionSpec("lanes")

    def mapped(each: Any) -> Any:
        return jax.shard_map(jax.vmap(each), mesh=Mesh(devices, ("lanes",)), in_specs=spread, out_specs=spread)

    with jax.enable_x64():
        yield _row(bench, "Under `shard_map`", TRUTH, triangles(0.05), mapped)
        yield _row(bench, "Under `scan`", TRUTH, triangles(0.05), lambda each: lambda keys: jax.lax.map(each, keys))
        explicit = NamedSharding(Mesh(devices, ("lanes",), axis_types=(AxisType.Explicit,)), spread)
        keys = jax.device_put(jax.random.split(jax.random.key(0), LANES), explicit)
        yield _row(bench, "With explicit sharding", TRUTH, triangles(0.05), keys=keys)
    yield _row(bench, "In float32", TRUTH, triangles(0.05), dtype="float32")


def gradient(bench: Bench) -> Iterator[Row]:
    with jax.enable_x64():
        data, shapes = fj.fuzzify(TRUTH.sample(0, N), relative=0.05), jnp.linspace(1.5, 2.5, LANES)

        def steps(nodes: int | None) -> Callable[[], Any]:
            step = jax.value_and_grad(lambda shape: fj.log_likelihood(fj.Weibull(shape, 10.0), data, nodes=nodes))
            run = jax.jit(lambda shapes: jax.lax.map(step, shapes))
            return lambda: jax.block_until_ready(run(shapes))

        checked, unchecked = steps(None), steps(4)
        compiling = bench.compiling("gradient", checked)
        np.testing.assert_allclose(checked()[0], unchecked()[0], rtol=1e-9)
        ours, bare = bench.medians(cpu_time(checked, LANES), cpu_time(unchecked, LANES))
        beside = f"`nodes=4`, unchecked: {duration(bare)}"
        yield Row("`log_likelihood` and its gradient", duration(ours), compiling, beside, *at_most(ours / bare, MOST))
