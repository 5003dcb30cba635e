"""Censoring plans against life tests that are run unit by unit, and cells listed one by one."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import case

import fuzzyjax as fj
from fuzzyjax import observe

N, REMOVALS, TRUTH = 24, [4, 0, 0, 3, 0, 0, 2, 0, 0, 0, 0, 3], fj.Weibull(2.0, 10.0)
PLANS = {
    "first": observe.Hybrid(12, 8.2),
    "last": observe.Hybrid(12, 8.2, stop="last"),
    "progressive-hybrid": observe.ProgressiveHybrid(REMOVALS, 10.3),
    "adaptive": observe.Adaptive(REMOVALS, 5.3),
    "first-failure": observe.FirstFailure(REMOVALS, 3),
    "binomial": observe.BinomialRemovals(12, 0.15),
    "type-i": observe.ProgressiveTypeI([4.5, 8.2, 12.0], [0.25, 0.5, 0.5]),
}


def life_test(name, rng):
    """The number of failures, the sum of their times, and the sum of the censoring times."""
    group = 3 if name == "first-failure" else 1
    alive, failed, censored = list(10 * rng.weibull(2, (N, group)).min(1)), [], []

    def remove(count, time):
        for _ in range(count):
            alive.pop(rng.integers(len(alive)))
            censored.extend([time] * group)

    clock = {"first": [(8.2, 1)], "progressive-hybrid": [(10.3, 1)], "last": [(8.2, None)]}.get(name, [])
    clock = [(4.5, 0.25), (8.2, 0.5), (12, 0.5)] if name == "type-i" else clock
    while alive:
        if clock and clock[0][0] < min(alive):
            time, share = clock.pop(0)
            remove(int((len(failed) >= 12 if share is None else share) * len(alive) + 0.5), time)
            continue
        failed.append(time := alive.pop(np.argmin(alive)))
        censored += [time] * (group - 1)
        if len(failed) == 12 and name != "type-i" and not (name == "last" and clock):
            remove(len(alive), time)
        elif name == "binomial":
            remove(rng.binomial(len(alive) - 12 + len(failed), 0.15), time)
        elif name in ("progressive-hybrid", "first-failure") or (name == "adaptive" and time < 5.3):
            remove(REMOVALS[len(failed) - 1], time)
    return len(failed), sum(failed), sum(censored)


def totals(data):
    x, weights, failed = data.core[0], data.weights, np.isfinite(data.core[1])
    return weights @ failed, weights @ (x * failed), weights @ (x * ~failed)


@pytest.mark.parametrize("units", ["alike", "different"])
@pytest.mark.parametrize("name", PLANS)
def test_a_plan_is_its_life_test(name, units, x64):
    from fuzzyjax.models.population import Population

    scheme, count, rng = observe.Exact(censoring=PLANS[name]), 3000, np.random.default_rng(0)

    def draw(key):
        if units == "alike":
            return scheme.sample(key, TRUTH, N)
        return fj.concatenate(scheme.sample_groups(key, Population(TRUTH, {}, 0.0), N))

    samples = jax.tree.map(np.asarray, jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), count)))
    assert (samples.weights.sum(1) == N * (3 if name == "first-failure" else 1)).all()
    ours = np.array([totals(samples[i]) for i in range(count)])
    theirs = np.array([life_test(name, rng) for _ in range(count)])
    assert (np.abs(ours.mean(0) - theirs.mean(0)) <= 4 * np.sqrt((ours.var(0) + theirs.var(0)) / count)).all()


SCHEMES = {
    "interval": lambda plan: observe.Interval(3.0, censoring=plan),
    "noisy": lambda plan: observe.NoisyReport(relative=0.3, censoring=plan),
    "partition": lambda plan: observe.Partition((2, 5, 8, 11, 15), censoring=plan),
    "relative": lambda plan: observe.Relative(0.05, censoring=plan),
    "absolute": lambda plan: observe.Absolute(0.2, censoring=plan),
    "intuitionistic": lambda plan: observe.Intuitionistic(0.05, censoring=plan),
}


@pytest.mark.parametrize(
    ("plan", "scheme"),
    [case(*pair, always=pair == ("adaptive", "interval")) for pair in itertools.product(PLANS, SCHEMES)],
)
def test_the_score_has_mean_zero_under_each_plan_and_scheme(plan, scheme, x64):
    """That holds only if each report is cut where the test cut it. Narrow schemes miss it by very little."""
    observed, count = SCHEMES[scheme](PLANS[plan]), 1500

    def score(key):
        data = observed.sample(key, TRUTH, N)
        return jax.jacfwd(lambda z: fj.log_likelihood(fj.Weibull(*z), data))(np.array([2.0, 10.0]))

    found = np.asarray(jax.jit(lambda keys: jax.lax.map(score, keys))(jax.random.split(jax.random.key(1), count)))
    assert (np.abs(found.mean(0)) < 4 * found.std(0) / np.sqrt(count)).all()


def test_listed_cells_run_from_a_file_and_replay_from_their_folder(tmp_path):
    (path := tmp_path / "study.toml").write_text(
        """family = "exponential"
        truth = { rate = [0.5, 1.0] }
        replications = 20
        targets = ["rate", "median"]
        [[cells]]
        n = 6
        observe = { scheme = "exact", censoring = { type = "adaptive", removals = [1, 0, 2], time = 0.4 } }
        [[cells]]
        n = 9
        truth = { rate = 2.0 }
        observe = { scheme = "exact", censoring = { type = "progressive-type-i", times = [0.5], shares = [0.5] } }
        """
    )
    fj.simulate(**fj.read_study(path), out=tmp_path / "out")
    result = fj.load_study(tmp_path / "out")
    assert result.summary()["n"].tolist() == [6] * 4 + [9] * 2
    for cell in range(3):
        count, *times = totals(result.replay(7, cell))
        found = result.estimates(cell).query("replication == 7")["estimate"]
        assert_allclose(found, [count / sum(times), np.log(2) * sum(times) / count], rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: observe.Exact(censoring=PLANS["adaptive"]).sample(0, TRUTH, 25), "add up to 24 units, and n is 25"),
        (
            lambda: fj.simulate(TRUTH, cells=[{"n": 20, "observe": observe.Exact(censoring=PLANS["first-failure"])}]),
            "entry 1.*24 groups",
        ),
        (lambda: fj.simulate(TRUTH, 5, observe.Exact(censoring=PLANS["binomial"])), "at least 12"),
        (lambda: fj.simulate(TRUTH, 5, cells=[{"n": 5}]), "either n"),
        (lambda: fj.simulate(TRUTH, cells=[{"n": 5, "observ": "exact"}]), "Did you mean 'observe'"),
        (lambda: observe.ProgressiveTypeI([2, 1], [0.5, 1]), "must rise"),
        (lambda: observe.Hybrid(3, 1.0, stop="soon"), "first, last"),
        (lambda: observe.Exact().sample(0, fj.cure(fj.Exponential)(1.0, 0.5), 30), "never fail"),
    ],
)
def test_a_bad_plan_is_named(make, message):
    with pytest.raises(fj.DataError, match=message):
        make()
