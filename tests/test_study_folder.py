"""A study's folder loses nothing."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas
import pytest
from numpy.testing import assert_allclose
from own_families import Laplace
from samples import REFERENCE, STUDY_FILE, assert_same_estimates, study

import fuzzyjax as fj
from fuzzyjax.storing import study_folder


def chunks(folder):
    return sorted((folder / "estimates").glob("cell*.parquet"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def test_a_folder_holds_the_study_and_plain_parquet(tmp_path):
    result = study(out=tmp_path, chunk=64)
    manifest = json.loads((tmp_path / "study.json").read_text())
    assert manifest["format_version"] == 1 and manifest["versions"][0]["fuzzyjax"] == fj.__version__
    assert pandas.read_parquet(tmp_path / "estimates")["estimate"].tolist() == result.estimates()["estimate"].tolist()
    assert_same_estimates(fj.load_study(tmp_path), study())
    assert (fj.load_study(tmp_path).replay(3).core[0] == result.replay(3).core[0]).all()


def test_more_replications_extend_a_run_and_fewer_lose_nothing(tmp_path):
    study(out=tmp_path, replications=90)
    before = {path: path.stat().st_mtime_ns for path in chunks(tmp_path)}
    assert_same_estimates(study(out=tmp_path), study())
    assert_same_estimates(study(out=tmp_path, replications=50), study(replications=50))
    assert_same_estimates(fj.load_study(tmp_path), study())
    assert all(path.stat().st_mtime_ns == when for path, when in before.items())


def test_a_study_that_keeps_only_summaries_has_the_same_measures_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("fuzzyjax.study.simulate.ALWAYS_KEPT", 50)
    options = {"truth": fj.BurrXII(2.0, 0.5), "n": 10, "observe": "exact", "chunk": 40}  # some of which fail
    study(**options, out=tmp_path, keep="summaries", replications=130)
    next((tmp_path / "totals").iterdir()).write_text("{}")
    with pytest.warns(fj.FitWarning, match="lacks 40 of 130"):
        fj.load_study(tmp_path)
    study(**options, out=tmp_path, keep="summaries", replications=500)
    whole, first = study(**options, replications=500).summary(), study(**options, replications=50).summary()
    medians = [name for name in whole if name.startswith("median")]
    assert whole["failures"].all() and json.loads((tmp_path / "study.json").read_text())["format_version"] == 3
    for result in (fj.load_study(tmp_path), study(**options, keep="summaries", replications=500)):
        pandas.testing.assert_frame_equal(result.summary(), whole.assign(**first[medians]), rtol=1e-7)
        with pytest.warns(fj.FitWarning, match="lacks their estimates"):
            assert result.estimates()["replication"].max() == 49
    before = contents(tmp_path)
    with pytest.raises(fj.DataError, match="only as a summary.*500 or more"):
        study(**options, out=tmp_path, replications=100)
    with pytest.raises(fj.DataError, match="Did you mean 'summaries'"):
        study(**options, out=tmp_path, keep="summary")
    assert contents(tmp_path) == before


def test_damaged_and_missing_chunks_are_reported_and_recomputed(tmp_path):
    study(out=tmp_path, chunk=40)
    cut, flipped, gone = chunks(tmp_path)[:3]
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(bytes(b ^ (i == 900) for i, b in enumerate(flipped.read_bytes())))
    gone.unlink()
    with pytest.warns(fj.FitWarning, match="lacks 120 of 200 replications, with 2 damaged"):
        assert fj.load_study(tmp_path).summary()["replications"][0] == 80
    assert_same_estimates(study(out=tmp_path), study())


def test_a_full_disk_leaves_a_folder_that_resumes(tmp_path, monkeypatch):
    room = iter(range(3))  # for the manifest and two chunks

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        study(out=tmp_path, chunk=40)
    assert len(list((tmp_path / "estimates").iterdir())) == 2
    assert_same_estimates(study(out=tmp_path), study())


def test_a_second_process_is_refused_and_a_killed_one_resumes(tmp_path):
    """The killed process spreads its chunks over three devices, and the resumed one does not."""
    file, out, expected = tmp_path / "study.toml", tmp_path / "out", study(replications=3000)
    file.write_text(STUDY_FILE.replace("200", "3000") + "chunk = 1\n")
    command = [sys.executable, "-m", "fuzzyjax", "simulate", file, "--out", out]
    with subprocess.Popen(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}) as child:
        while len(chunks(out)) < 30 and child.poll() is None:
            time.sleep(0.01)
        child.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(fj.DataError, match="in use by another run"):
                study(out=out, replications=3000)
        finally:
            child.kill()
    assert 30 <= len(chunks(out)) < 3000
    assert_same_estimates(study(out=out, replications=3000), expected)


def test_another_study_and_another_folder_are_refused_untouched(tmp_path):
    study(out=tmp_path / "first")
    before = contents(tmp_path)
    with pytest.raises(fj.DataError, match="different study .seed is 1 there and 2 here"):
        study(out=tmp_path / "first", seed=2)
    with pytest.raises(fj.DataError, match="holds other files"):
        study(out=tmp_path)
    with pytest.raises(fj.DataError, match="no study folder"):
        fj.load_study(tmp_path)
    assert contents(tmp_path) == before


USERS_CODE = """
import jax.numpy as jnp, numpy as np, fuzzyjax as fj
TABLE, SETTINGS = np.array([1.0, 1.0]), {"shift": 0.0}

def inner(x):
    return 1.0 * x

class Own(fj.Family):
    rate: float = fj.positive()
    def log_density(self, x):
        return jnp.log(inner(self.rate)) - inner(self.rate) * x
    def inverse(self, p):
        return -jnp.log1p(-p) / inner(self.rate)

def scheme(key, x):
    return fj.crisp(x + SETTINGS["shift"])

def estimator(family, data, key):
    def guess():
        return TABLE[1] / data.core[0].mean()  # by moments
    return family(guess())

def target(dist):
    return dist.rate ** 2
"""


def study_with(code, replications, out):
    names = {"__name__": "users_code"}
    exec(code, names)
    options = {"targets": names["target"], "replications": replications, "out": out}
    return fj.simulate(names["Own"](1.0), 5, names["scheme"], names["estimator"], **options)


@pytest.fixture(scope="module")
def users_folder(tmp_path_factory):
    study_with(USERS_CODE, 4, folder := tmp_path_factory.mktemp("users"))
    return folder


@pytest.mark.parametrize(
    "edit",
    [
        ("1.0 * x", "1.001 * x"),
        ("[1.0, 1.0]", "[1.0, 2.0]"),
        ('"shift": 0.0', '"shift": 1e-4'),
        (".mean()", ".max()"),
        ("** 2", "** 3"),
    ],
    ids=["family's helper", "array", "dict", "inner function", "target"],
)
def test_an_edit_that_changes_the_results_does_not_resume(edit, users_folder):
    before = contents(users_folder)
    for replications in (4, 8):
        with pytest.raises(fj.DataError, match="different code: in replication 0 of cell 0"):
            study_with(USERS_CODE.replace(*edit), replications, users_folder)
    assert contents(users_folder) == before


def test_a_harmless_edit_resumes(users_folder, tmp_path):
    folder = shutil.copytree(users_folder, tmp_path / "copy")
    edited = (
        USERS_CODE.replace("# by moments", "# a comment").replace("guess", "renamed").replace("** 2", "* dist.rate")
    )
    assert_same_estimates(study_with(edited, 8, folder), study_with(USERS_CODE, 8, None))


@pytest.mark.parametrize(
    ("version", "moved", "extends"), [("0.3.0", 2, True), ("0.3.0", 10, False), (fj.__version__, 2, False)]
)
def test_only_a_folder_from_before_the_searches_may_differ_in_rare_samples(version, moved, extends, tmp_path):
    truth, write = Laplace(1.0), study_folder.Folder.write

    def at_other_maxima(folder, cell, span, chunk):
        chunk.values[: max(0, moved - span[0]), ..., 0] *= 2
        write(folder, cell, span, chunk)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study_folder, "__version__", version)
        patch.setattr(study_folder.Folder, "write", at_other_maxima)
        stored = fj.simulate(truth, 20, replications=100, out=tmp_path).estimates()["estimate"]
    before = contents(tmp_path)
    if extends:
        longer = fj.simulate(truth, 20, replications=120, out=tmp_path).estimates()["estimate"]
        assert len(longer) == 120
        assert_allclose(longer[:100], stored, rtol=0)
    else:
        with pytest.raises(fj.DataError, match="computed by different code"):
            fj.simulate(truth, 20, replications=120, out=tmp_path)
        assert contents(tmp_path) == before


def test_a_folder_of_uncut_reports_opens_and_replays_and_is_never_extended(tmp_path):
    folder = shutil.copytree(REFERENCE / "study-v1-uncut", tmp_path / "old")
    old, before = fj.load_study(folder), contents(folder)
    assert old.replay(1).support[1].tolist().count(2.0) > 0
    assert_allclose(fj.fit(fj.Exponential, old.replay(1)).params["rate"], old.estimates()["estimate"][1], rtol=1e-8)
    scheme = fj.observe.Interval(1.0, censoring=fj.observe.TypeI(1.5))
    with pytest.raises(fj.DataError, match="past the end of the test.*another folder"):
        fj.simulate(fj.Exponential(1.0), 40, scheme, replications=8, out=folder)
    assert contents(folder) == before


def test_a_folder_of_format_1_opens_and_extends(tmp_path):
    folder = shutil.copytree(REFERENCE / "study-v1", tmp_path / "old")
    old = fj.load_study(folder)
    assert_same_estimates(old, study(replications=8), rtol=1e-9)
    assert_allclose(study(out=folder).estimates()["estimate"][:16], old.estimates()["estimate"], rtol=0)
    (folder / "study.json").write_text((folder / "study.json").read_text().replace('version": 1', 'version": 99'))
    with pytest.raises(fj.DataError, match="99"):
        fj.load_study(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "Did you mean 'replications'"),
        ("burr-xii", "bur-xii", "Did you mean 'burr-xii'"),
        ("spread", "spred", "Did you mean 'spread'"),
        ('"newton"', '{ name = "bootstrap", resample = 9 }', "Did you mean 'resamples'"),
        ("1.25", "-1.25", "alpha must be a number"),
        ("1.25", "\"__import__('os').getcwd()\"", "alpha must be a number"),
        ("n = [50]", "n = [50", "not valid TOML"),
    ],
)
def test_a_bad_study_file_is_refused_with_the_nearest_name(old, new, message, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY_FILE.replace(old, new))
    with pytest.raises(fj.DataError, match=message):
        fj.read_study(tmp_path / "study.toml")
