"""Studies on other hardware: CUDA, several devices and a cluster."""

import itertools
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import numpy as np
import pandas
import pytest
from samples import ROOT, STUDY, assert_same_estimates, case, prior_for, study

import fuzzyjax as fj
from fuzzyjax import cli
from fuzzyjax.backend import programs
from fuzzyjax.backend.executor import executor
from fuzzyjax.cli.device import Agreement
from fuzzyjax.estimators import METHODS
from fuzzyjax.storing.study_folder import Folder
from fuzzyjax.study.design.arguments import design
from fuzzyjax.study.execution import bundles, retries
from fuzzyjax.study.execution.batching import Batching
from fuzzyjax.study.execution.cluster import _Cluster
from fuzzyjax.study.execution.job import Job
from fuzzyjax.study.execution.planning import plan
from fuzzyjax.study.execution.sweep import sweep
from fuzzyjax.study.execution.tasks import Backlog, Task
from fuzzyjax.study.execution.workers import Team, Workers


@pytest.mark.parametrize(
    ("truth", "dtype", "methods"),
    [
        case(fj.Exponential(1.0), "float64", ["newton", "lindley", "metropolis"], always=True),
        case(fj.Exponential(1.0), "float64", list(METHODS), always=False),
        case(fj.Weibull(2.0, 1.0), "float32", list(METHODS), always=False),
    ],
)
def test_the_sweep_of_every_method_lowers_for_cuda_without_the_host(truth, dtype, methods):
    prior = prior_for("e-bayes" if "e-bayes" in methods else "lindley", {next(iter(truth.params)): "gamma(2, 1)"})
    options = {"prior": prior, "targets": None, "fixed": (), "interval": None, "level": 0.95, "dtype": dtype}
    (job,) = plan(design(**STUDY | {"truth": truth}, methods=methods, **options), 10**6)
    arguments = job.arguments, job.generator.source, np.zeros((1, 4), np.uint32), np.int32(1)
    with jax.enable_x64(dtype == "float64"):
        traced = jax.jit(sweep, static_argnums=(0, 1)).trace(job.analysis, job.generator.sampling, *arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text and "lapack" not in text
    assert dtype == "float64" or "f64" not in text


ON_THREE_DEVICES = """
import collections, json, sys
import jax
from samples import study
from fuzzyjax.study.execution import batching

batching.BREAK_EVEN = 0
calls, call = collections.Counter(), jax.stages.Compiled.__call__

def counted(self, *arguments):
    results = call(self, *arguments)
    if results[-1].dtype == "int8":  # the statuses of some replications
        calls.update(device.id for device in results[-1].devices())
    return results

jax.stages.Compiled.__call__ = counted
study(replications=1200, chunk=40, out=sys.argv[1])
print(json.dumps(calls))
"""


@pytest.mark.full
def test_a_study_on_several_devices_uses_each_and_gives_the_result_of_one(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", ON_THREE_DEVICES, tmp_path]
    calls = json.loads(subprocess.run(command, check=True, env=environment, stdout=subprocess.PIPE).stdout)
    assert sorted(calls) == ["0", "1", "2"] and sum(calls.values()) >= 30
    assert jax.local_device_count() == 1
    assert_same_estimates(fj.load_study(tmp_path), study(replications=1200))


@pytest.mark.full
def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path, compiled_studies):
    from distributed import Client, LocalCluster

    expected, killed = study(replications=2000), []
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, local_directory=tmp_path / "dask", **options) as cluster, Client(cluster) as client:
        victim, finished = next(iter(client.run(os.getpid).values())), threading.Event()

        def written():
            return len(list((tmp_path / "out").glob("estimates/cell*")))

        def kill():
            while written() < 5 and not finished.is_set():
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            killed.append(written())

        killer = threading.Thread(target=kill)
        killer.start()
        try:
            result = study(replications=2000, chunk=20, out=tmp_path / "out", scheduler=cluster.scheduler_address)
        finally:
            finished.set()
            killer.join()
        assert 5 <= killed[0] < 100
        assert_same_estimates(result, expected)
        assert_same_estimates(study(scheduler=client), study())


@pytest.fixture
def as_on_a_gpu(monkeypatch, compiled_studies):
    """The calls that a GPU's plan makes, as (batches, replications in each)."""
    calls, call = [], Job._call

    def counted(job, indices, shape, device):
        calls.append(shape)
        return call(job, indices, shape, device)

    def counted_bundle(jobs, indices, shape):
        calls.append(shape)
        return bundle_call(jobs, indices, shape)

    expected, bundle_call = study(replications=1000), bundles._call
    monkeypatch.setattr(Batching, "of", lambda device: Batching(2**34))
    monkeypatch.setattr(bundles, "_call", counted_bundle)
    monkeypatch.setattr(Job, "_call", counted)
    return calls, expected


def test_a_gpus_plan_computes_what_is_asked_in_one_call(as_on_a_gpu):
    calls, expected = as_on_a_gpu
    assert_same_estimates(study(replications=1000), expected, rtol=1e-9)
    assert calls == [(1, 1024)]


def test_a_gpus_batch_is_filled_across_cells_and_chunks(as_on_a_gpu, monkeypatch):
    calls, compiled, compile_ = as_on_a_gpu[0], [], jax.stages.Lowered.compile
    options = {"truth": [fj.Weibull(shape, 1.0) for shape in (1.0, 2.0, 3.0)], "n": [20, 24], "replications": 90}
    options["targets"] = ["shape", "R(1)"]

    def counted(lowered, *arguments):
        compiled.append("xi8>" in lowered.as_text())  # only a program that fits has statuses
        return compile_(lowered, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr("fuzzyjax.study.execution.job.repays_compiling", lambda work, _: work > 5000)  # no retry does
        patch.setattr(jax.stages.Lowered, "compile", counted)
        found = study(**options, chunk=45)
    assert calls == [(6, 48)] * 2 and sum(compiled) == 2  # one for each size
    monkeypatch.undo()
    assert_same_estimates(found, study(**options), rtol=1e-9)


def test_a_bundle_that_runs_out_of_memory_is_halved(as_on_a_gpu, monkeypatch):
    (calls, expected), call = as_on_a_gpu, bundles._call

    def with_little_memory(jobs, indices, shape):
        if shape[0] > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return call(jobs, indices, shape)

    monkeypatch.setattr(bundles, "_call", with_little_memory)
    assert_same_estimates(study(replications=1000, chunk=200), expected, rtol=1e-9)
    assert calls == [(2, 256)] * 3


def test_the_tasks_that_are_left_over_take_the_program_of_a_full_batch(as_on_a_gpu, monkeypatch):
    calls, expected = as_on_a_gpu
    monkeypatch.setattr(Batching, "widest", lambda *_: 512)
    assert_same_estimates(study(replications=1000, chunk=200), expected, rtol=1e-9)
    assert calls == [(2, 256)] * 3


@pytest.mark.full
def test_eight_cells_with_their_retries_need_few_programs(as_on_a_gpu, monkeypatch):
    shapes, run = set(), Job.on_device

    def counted(job, device, width, function, static, *arguments):
        shapes.add((function, static, tuple(map(np.shape, jax.tree.leaves(arguments)))))
        return run(job, device, width, function, static, *arguments)

    monkeypatch.setattr(Job, "on_device", counted)
    monkeypatch.setattr(Batching, "widest", lambda *_: 3 * 24_576)
    truths = [fj.BurrXII(alpha, beta) for alpha in (1.0, 2.0, 3.0, 4.0) for beta in (0.5, 1.5)]
    found = fj.simulate(truths, 20, fj.observe.Relative(0.05), replications=20_000)
    assert found.summary()["failures"].any() and 2 <= len(shapes) <= 6


def test_totals_that_are_taken_on_the_device_are_those_of_the_estimates(as_on_a_gpu, monkeypatch):
    options = {"truth": fj.BurrXII(2.0, 0.5), "n": 10, "observe": "exact", "replications": 550}  # some of which fail
    monkeypatch.setattr("fuzzyjax.study.simulate.ALWAYS_KEPT", 50)
    with monkeypatch.context() as patch:
        patch.setattr(Batching, "widest", lambda *_: 512)
        found = study(**options, keep="summaries", chunk=500).summary()
    assert max(size for _, size in as_on_a_gpu[0]) <= 64  # only the first 50 and the failures came to the host
    monkeypatch.undo()
    expected = study(**options).summary()
    measures = [name for name in expected if not name.startswith("median")]
    assert expected["failures"].all()
    pandas.testing.assert_frame_equal(found[measures], expected[measures], rtol=1e-6)


@pytest.mark.full
@pytest.mark.parametrize(
    ("method", "home"),
    [
        ("em", "em"),
        ("lbfgs", "lbfgs"),
        ("em-mean", "em_mean"),
        (fj.estimators.Bootstrap(200), "resampling"),
        (fj.estimators.Bootstrap(50, observe=fj.observe.Exact()), "resampling"),
    ],
)
def test_a_method_with_a_loop_of_its_own_leaves_slow_samples_too(method, home, monkeypatch, compiled_studies):
    options = {"truth": fj.Weibull(2.0, 1.0), "n": 15, "observe": fj.observe.Interval(0.5), "methods": method}
    expected, slow, completed = study(**options), [], retries.completed

    def counted(works, chunks):
        slow.append(np.mean(chunks[0].status == fj.Status.NOT_CONVERGED))
        return completed(works, chunks)

    monkeypatch.setattr(f"fuzzyjax.estimators.classical.{home}._USUAL_STEPS", 2)
    monkeypatch.setattr(Batching, "of", lambda device: Batching(2**34))
    monkeypatch.setattr(retries, "completed", counted)
    assert_same_estimates(study(**options), expected, rtol=1e-6)
    assert slow[0] > 0.2


def test_a_gpus_batch_leaves_slow_samples_to_a_small_one(as_on_a_gpu, monkeypatch):
    """Some samples have no value below 1, and their climbs take dozens of steps toward a boundary."""
    options, slow, completed = {"truth": fj.BurrXII(2.0, 0.5), "n": 10, "observe": "exact"}, [], retries.completed
    monkeypatch.setattr(
        retries,
        "completed",
        lambda works, c: slow.extend(c[0].status[:, 0, 0] == fj.Status.NOT_CONVERGED) or completed(works, c),
    )
    found = study(**options, replications=500)
    monkeypatch.undo()
    assert 0 < np.mean(slow) < 0.1 and sum(count * size for count, size in as_on_a_gpu[0]) < 1000
    assert_same_estimates(found, study(**options, replications=500), rtol=1e-6)


def test_a_root_that_a_gpus_batch_cuts_short_is_sought_again(monkeypatch, compiled_studies):
    options = {"observe": "exact", "n": 20, "methods": "moments", "replications": 16}
    expected = study(**options)
    monkeypatch.setattr(Batching, "of", lambda device: Batching(2**34))
    monkeypatch.setattr("fuzzyjax.fitting.driver._USUAL_STEPS", 2)
    assert (expected.estimates()["status"] == "converged").any()
    assert_same_estimates(study(**options), expected, rtol=1e-6)


@pytest.mark.parametrize("count", [1, 17, 1025, 65_537, 10**6])
def test_a_gpus_batches_have_one_size_and_are_two_thirds_full(count):
    size = Batching(2**34).shape(count, 50, 50, False, 2**16)[1]
    assert size <= 2**16 and -(-count // size) * size <= max(1.5 * count, 16)


def test_a_batch_is_sized_from_its_programs_memory(as_on_a_gpu, monkeypatch):
    (calls, expected), needed, figure = as_on_a_gpu, [], programs.bytes_needed
    monkeypatch.setattr(programs, "bytes_needed", lambda *a, **k: needed.append(figure(*a, **k)) or needed[-1])
    monkeypatch.setattr(executor(), "widest_batches", {})
    study(replications=1000)
    monkeypatch.setattr(Batching, "of", lambda device: Batching(needed[0]))
    assert_same_estimates(study(replications=1000), expected, rtol=1e-9)
    assert calls[2:] == [(1, 256)] * 4 and 0.1 < needed[-1] / needed[0] < 0.4


def test_the_steps_of_a_sampler_do_not_narrow_its_batch():
    (job,) = plan(design(**STUDY, methods="nuts"), 10**4)
    assert Batching(80 * 2**30).chunk(job.work(), job.estimates(), 10**4, 10**4, 10**4 * job.work()) == 10**4


def test_a_long_study_has_few_files_each_of_little_work():
    arguments = fj.read_study(ROOT / "experiments/al_shomrani_bias_correction/grid.toml")
    works = [n * 506 for n in arguments["n"]] * len(arguments["truth"])
    total = 5000 * sum(works)
    sizes = [Batching().chunk(work, 6, 5000, 5000 * len(works) // 2, total) for work in works]
    assert sum(-(-5000 // size) for size in sizes) < 2000
    assert max(size * work for size, work in zip(sizes, works, strict=True)) <= total / 1000


def test_a_device_that_does_not_state_its_memory_gets_wide_batches():
    silent = types.SimpleNamespace(platform="gpu", memory_stats=lambda: None)
    assert Batching.of(silent).that_fit(2**20, 11 * 10**9) == 2**20


def test_a_gpu_runs_two_batches_at_once_however_many_threads_send_them(as_on_a_gpu, monkeypatch):
    (job,), inside, most = plan(design(**STUDY), 10), [], []

    def slow(*arguments, **options):
        inside.append(None)
        most.append(len(inside))
        time.sleep(0.05)
        inside.pop()

    monkeypatch.setattr(programs, "bytes_needed", lambda *_, **__: 0)
    monkeypatch.setattr(programs, "run", slow)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: job.on_device("one card", 16), range(8)))
    assert len(most) == 8 and max(most) <= 2


def test_a_cluster_of_gpus_gets_chunks_that_fill_them(as_on_a_gpu):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as cluster, Client(cluster) as client:
        assert_same_estimates(study(replications=1000, scheduler=client), as_on_a_gpu[1], rtol=1e-9)
    assert as_on_a_gpu[0] == [(1, 1024)]


def test_each_worker_of_a_mixed_cluster_gets_chunks_of_its_own_size(as_on_a_gpu, monkeypatch):
    import dask
    from distributed import Client, LocalCluster, get_worker

    def plan_of_worker(device):
        return Batching(2**34 if get_worker().name == 0 else None)

    def counted(job, indices):
        sizes[get_worker().name].append(len(indices))
        return run(job, indices)

    sizes, run = {0: [], 1: []}, Job.compiled
    monkeypatch.setattr(Batching, "of", plan_of_worker)
    monkeypatch.setattr(Batching, "widest", lambda *_: 256)
    monkeypatch.setattr(Job, "compiled", counted)
    memory = lambda dask_worker: 2**34 if dask_worker.name == 0 else None  # noqa: E731
    monkeypatch.setattr("fuzzyjax.study.execution.cluster._asking_for_memory", lambda: memory)
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp"} | LOOPBACK
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
    ):
        assert_same_estimates(study(replications=1000, scheduler=client), as_on_a_gpu[1], rtol=1e-9)
    # Each worker is sent three chunks, which it runs in any order. The rest goes to the first that finishes one.
    assert [sorted(sizes[name]) for name in (0, 1)] in (
        [[61, 250, 250, 250], [63, 63, 63]],
        [[250, 250, 250], [61, 63, 63, 63]],
    )


def test_the_tasks_that_a_lost_team_had_gathered_are_done_by_another(as_on_a_gpu, monkeypatch):
    def at_once(_, bundle):
        (future := Future()).set_result([None] * len(bundle.tasks))
        return future

    monkeypatch.setattr(Batching, "widest", lambda *_: 512)
    jobs, turns = plan(design(**STUDY), 10), itertools.count()
    tasks = [Task(0, 0, 10), *(Task(0, start, start + 500) for start in range(10, 4000, 500))]
    workers = Workers(lambda: [Team(Batching(None if next(turns) else 2**34), 1, at_once)])
    assert sorted(task for task, _ in workers.run(jobs, Backlog(tasks))) == tasks


def test_a_batch_that_runs_out_of_memory_is_halved(as_on_a_gpu, monkeypatch):
    (calls, expected), call = as_on_a_gpu, Job._call

    def with_little_memory(job, indices, shape, device):
        if shape[1] > 256:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return call(job, indices, shape, device)

    monkeypatch.setattr(Job, "_call", with_little_memory)
    monkeypatch.setattr(executor(), "widest_batches", {})
    assert_same_estimates(study(replications=1000), expected, rtol=1e-9)
    assert calls == [(1, 256)] * 4


@pytest.mark.full
def test_the_command_that_checks_a_device(capsys):
    assert cli.run(["device", "--replications", "200", "--method", "newton", "--method", "metropolis"]) == 0
    assert capsys.readouterr().out.count("agrees") == 7


def test_a_device_is_said_to_differ_if_a_number_or_a_status_does():
    right, statuses = np.tile([1.0, 0.1, 0.8, 1.2], (100, 1)), np.zeros(100)
    assert Agreement.of(right + 1e-7, statuses, right, statuses).holds()
    assert not Agreement.of(right + 1e-4, statuses, right, statuses).holds()
    assert not Agreement.of(right, np.arange(100) == 7, right, statuses).holds()
    assert not Agreement.of(right * np.nan, statuses, right, statuses).holds()


LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def test_a_run_waits_aloud_for_workers_and_refuses_one_of_another_version(capsys, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("fuzzyjax.study.execution.workers._PATIENCE", 0.1)
    monkeypatch.setattr("fuzzyjax.study.execution.cluster.__version__", "0.0.1")
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as cluster:
        wait = _Cluster.while_waiting
        monkeypatch.setattr(_Cluster, "while_waiting", lambda self: wait(self) or cluster.scale(1))
        with pytest.raises(fj.DataError, match=f"has fuzzyjax {fj.__version__}.*every worker fuzzyjax 0.0.1"):
            study(scheduler=cluster.scheduler_address)
    assert "waiting for workers" in capsys.readouterr().err


SCHEDULER = f"""
import time, distributed
cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **{LOOPBACK})
print(cluster.scheduler_address, flush=True)
time.sleep(600)
"""


def test_a_lost_scheduler_is_named_and_the_work_is_kept(tmp_path, monkeypatch):
    import dask

    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True) as process:
        address, write = process.stdout.readline().strip(), Folder.write
        try:
            with monkeypatch.context() as patch, dask.config.set({"distributed.comm.timeouts.connect": "3s"}):
                patch.setattr(Folder, "write", lambda *arguments: write(*arguments) or process.kill())
                with pytest.raises(ConnectionError, match=f"{address} was lost.*resumes"):
                    study(chunk=10, out=tmp_path, scheduler=address)
        finally:
            process.kill()
    assert list(tmp_path.glob("estimates/cell*"))
    assert_same_estimates(study(out=tmp_path), study())


def test_a_row_of_the_check_of_a_card_that_fails_or_hangs_costs_only_itself(tmp_path):
    from cards.__main__ import Part, Row, run_part

    codes = {"hangs": "print('so far', flush=True); import time; time.sleep(600)", "fails": "1/0", "works": "print(42)"}
    rows = [Row(name, ("-c", code), 3 if name == "hangs" else 60) for name, code in codes.items()]
    assert not run_part(Part(rows), log := tmp_path / "rows.txt")
    assert re.search(r"(?s)STOPPED +hangs.*so far.*FAILED +fails.*ZeroDivision.*ok +works.*42", log.read_text())
    assert not run_part(Part(rows[-1:]), log, seconds=0) and "NOT RUN" in log.read_text()
