"""The card under test. In a rehearsal a second CPU device stands in for it, and gets a GPU's plan of batches."""

import dataclasses
import os
from typing import Any
from unittest import mock

import jax
import numpy as np

import fuzzyjax as fj
from fuzzyjax.cli.device import Agreement
from fuzzyjax.study.execution.batching import Batching
from fuzzyjax.study.execution.job import Job

IS_REHEARSAL = "FUZZYJAX_REHEARSAL" in os.environ
_STAND_IN_MEMORY = 2**31


def host() -> Any:
    return jax.devices("cpu")[0]


def card() -> Any:
    """Return the GPU, its stand-in, or None."""
    if not IS_REHEARSAL:
        return jax.devices()[0] if jax.default_backend() != "cpu" else None
    stand_in = jax.devices("cpu")[1]
    Batching.of = lambda device: Batching(_STAND_IN_MEMORY if device == stand_in else None)
    return stand_in


def simulate_on(device: Any, **study: Any) -> fj.StudyResult:
    """Run a study whose first attempts are compiled for this device, however short it is."""
    planned = Job.planned

    def compiled(job: Job, replications: float) -> Job:
        job = planned(job, replications)
        return job if job.is_retry else dataclasses.replace(job, is_traced=True)

    with jax.default_device(device), mock.patch.object(Job, "planned", compiled):
        return fj.simulate(**study, progress=False)


def agreement(found: fj.StudyResult, expected: fj.StudyResult) -> Agreement:
    """Compare the replications whose estimates both studies have kept."""
    tables = [result.estimates() for result in (found, expected)]
    last, arrays = min(table["replication"].max() for table in tables), []
    for table in tables:
        rows = table[table["replication"] <= last].sort_values(["cell", "replication"], kind="stable")
        samples = (last + 1) * rows["cell"].nunique()
        arrays.append(rows[["estimate", "stderr", "low", "high"]].to_numpy().reshape(samples, -1, 4))
        arrays.append(np.array(rows["status"].astype(str)).reshape(samples, -1))
    return Agreement.of(*arrays)
