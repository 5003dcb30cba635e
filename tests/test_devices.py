"""Studies on other hardware: CUDA, several devices and a cluster."""

import os
import signal
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import pytest
from samples import STUDY, assert_same_estimates, case, study

import fuzzyjax as fj
from fuzzyjax.estimators import METHODS
from fuzzyjax.study.design import design
from fuzzyjax.study.job import Job
from fuzzyjax.study.sweep import sweep


@pytest.mark.parametrize(
    ("truth", "dtype"),
    [case(fj.Exponential(1.0), "float64", always=True), case(fj.Weibull(2.0, 1.0), "float32", always=False)],
)
def test_the_sweep_of_every_method_lowers_for_cuda_without_the_host(truth, dtype):
    options = {"prior": None, "targets": None, "fixed": (), "interval": None, "level": 0.95, "dtype": dtype}
    plan = design(**STUDY | {"truth": truth}, methods=list(METHODS), **options)
    job = Job(plan, plan.cells[0])
    with jax.enable_x64(dtype == "float64"):
        program = jax.export.export(jax.jit(sweep.__wrapped__, static_argnums=0), platforms=["cuda"])
        text = program(job.shape, job.arguments(), np.zeros((1, 4), np.uint32), np.int32(1)).mlir_module()
    assert "stablehlo.while" in text
    assert "callback" not in text and "lapack" not in text
    assert dtype == "float64" or "f64" not in text


def test_threads_take_every_local_device():
    code = """
import jax, threading
from fuzzyjax.study import job, workers
everyone = threading.Barrier(5, timeout=60)
job.Job.run = lambda *_: (everyone.wait(), job._device())[1]
with workers.local() as pool:
    used = {device for _, device in pool.run([None], [workers.Task(0, i, i + 1) for i in range(5)])}
assert used == set(jax.local_devices()) and len(used) == 5
"""
    one_core = "import os; os.sched_getaffinity = lambda _: {0}\n"
    subprocess.run([sys.executable, "-c", one_core + code], check=True, env=os.environ | {"JAX_NUM_CPU_DEVICES": "5"})


def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path):
    from distributed import Client, LocalCluster

    expected, killed = study(replications=2000), []
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, local_directory=tmp_path / "dask", **options) as cluster, Client(cluster) as client:
        victim, finished = next(iter(client.run(os.getpid).values())), threading.Event()
        written = lambda: len(list((tmp_path / "out").glob("estimates/cell*")))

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
