"""Studies on other hardware: CUDA, several devices and a cluster."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import pytest
from samples import ROOT, STUDY, assert_same_estimates, case, study

import fuzzyjax as fj
from fuzzyjax.estimators import METHODS
from fuzzyjax.study.design import design
from fuzzyjax.study.planning import plan
from fuzzyjax.study.sweep import sweep


@pytest.mark.parametrize(
    ("truth", "dtype"),
    [case(fj.Exponential(1.0), "float64", always=True), case(fj.Weibull(2.0, 1.0), "float32", always=False)],
)
def test_the_sweep_of_every_method_lowers_for_cuda_without_the_host(truth, dtype):
    options = {"prior": None, "targets": None, "fixed": (), "interval": None, "level": 0.95, "dtype": dtype}
    (job,) = plan(design(**STUDY | {"truth": truth}, methods=list(METHODS), **options), 10**6)
    arguments = job.arguments, job.sampler.source, np.zeros((1, 4), np.uint32), np.int32(1)
    with jax.enable_x64(dtype == "float64"):
        traced = jax.jit(sweep, static_argnums=(0, 1)).trace(job.analysis, job.sampler.sampling, *arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text and "lapack" not in text
    assert dtype == "float64" or "f64" not in text


ON_THREE_DEVICES = """
import collections, json, sys
import jax
from samples import study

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


def test_a_study_on_several_devices_uses_each_and_gives_the_result_of_one(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", ON_THREE_DEVICES, tmp_path]
    calls = json.loads(subprocess.run(command, check=True, env=environment, stdout=subprocess.PIPE).stdout)
    assert sorted(calls) == ["0", "1", "2"] and sum(calls.values()) >= 30
    assert jax.local_device_count() == 1
    assert_same_estimates(fj.load_study(tmp_path), study(replications=1200))


def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path):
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
