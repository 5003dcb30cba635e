"""One writer for a folder, on a file system with no flock."""

import errno
import fcntl
import os
import socket
import subprocess
import sys

import pytest

import fuzzyjax as fj
from fuzzyjax.storing import lock


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.02)


def test_a_second_run_is_refused_until_the_first_has_ended(tmp_path):
    with lock.only_writer(tmp_path) as first:
        with pytest.raises(fj.DataError, match="in use"), lock.only_writer(tmp_path):
            pass
        first()
    with lock.only_writer(tmp_path) as second:
        second()


def test_a_killed_run_does_not_block_its_resume(tmp_path, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    (here := tmp_path / f".run@{socket.gethostname()}@{ended.pid}@a").touch()
    (elsewhere := tmp_path / ".run@node7@12@b").touch()
    monkeypatch.setattr(lock, "_STALE", 0.2)
    with lock.only_writer(tmp_path):
        assert not here.exists() and not elsewhere.exists()


def test_a_run_that_lost_its_place_stops_writing(tmp_path):
    with lock.only_writer(tmp_path) as require_place:
        next(tmp_path.glob(".run@*")).unlink()
        with pytest.raises(fj.DataError, match="taken over"):
            require_place()
