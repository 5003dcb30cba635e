"""What the releases promised: their interfaces, their samples and estimates, and the files that they wrote."""

import json
import shutil

import numpy as np
import pandas
import pytest
import released
import surface
from numpy.testing import assert_allclose
from samples import REFERENCE, assert_same_estimates, reference

import fuzzyjax as fj

# How the package calls an estimator. Its arguments never were public, so no program could call these.
PROTOCOL = {"solve", "infer", "space", "objective", "equation", "chain", "mean", "log_mean_exp", "point"}
PROTOCOL |= {"estimated", "summarised", "fixed_cost", "run", "screened", "rules", "has_shortcut", "require_dimension"}
PROTOCOL |= {"takes_edges", "ignores_padding", "magnifies_rounding", "needs_counts", "takes_logs", "require_model"}
RELEASES = "0.1.0", "e95445e"


def assert_accepts(now, then, place):
    """Every call that `then` accepted means the same to `now`."""
    required = {name for name, _, default in then if default is None}  # these may gain a default
    now = [[name, kind, None if name in required else default] for name, kind, default in now]
    positional = [argument for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional, place
    assert all(argument in now for argument in then), place
    assert all(default is not None or "VAR" in kind for *_, kind, default in (a for a in now if a not in then)), place


@pytest.mark.parametrize(
    ("name", "members"), [pair for release in RELEASES for pair in reference(f"interface-{release}").items()]
)
def test_a_released_name_keeps_its_members_and_arguments(name, members):
    now = surface.names()[name]
    for member, arguments in members.items():
        if not (name.startswith("estimators.") and member in PROTOCOL):
            assert member in now
            if arguments is not None:
                assert_accepts(now[member], arguments, member)


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_flags_keep_their_defaults(release):
    now = surface.flags()
    for command, flags in reference(f"flags-{release}").items():
        assert flags.items() <= now[command].items()


@pytest.mark.parametrize("scheme", released.SCHEMES, ids=lambda scheme: scheme.name)
def test_a_seed_gives_the_released_sample(scheme):
    now, then = released.sample(scheme), reference("samples-0.1.0")[repr(scheme).replace(", sampling=None", "")]
    assert now.keys() == then.keys()
    for name in then:
        assert_allclose(np.array(now[name], float), np.array(then[name], float), rtol=1e-13)


@pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
@pytest.mark.parametrize("name", released.FITS)
def test_a_released_fit_opens_whole_and_the_same_call_repeats_it(name):
    path = REFERENCE / "fits-v1" / f"{name}.json"
    opened, repeated = fj.Fit.from_json(path), fj.fit(fj.Weibull, released.DATA, **released.FITS[name])
    for fit in (opened, repeated):
        now = released.answers(fit)
        for question, then in reference("answers-0.1.0")[name].items():
            assert_allclose(now[question], then, rtol=1e-6, err_msg=question)
    stored, saved_again = json.loads(path.read_text()), json.loads(opened.to_json())
    assert all(saved_again[key] == stored[key] for key in ("solution", "data", "prior", "estimator", "params"))


def test_a_released_folder_opens_resumes_and_extends(tmp_path):
    folder = shutil.copytree(REFERENCE / "study-v1-grid", tmp_path / "old")
    old = fj.load_study(folder).estimates()
    assert len(old) == 4 * 6 * 3 * 3 and (old["status"] == "converged").all()
    fresh = fj.simulate(**released.STUDY, replications=9)
    numbers = ["estimate", "stderr", "low", "high"]
    assert_allclose(fresh.estimates().query("replication < 6")[numbers], old[numbers], rtol=1e-9)
    min((folder / "estimates").iterdir()).unlink()
    assert_same_estimates(fj.simulate(**released.STUDY, replications=9, out=folder), fresh, rtol=1e-9)


def test_a_stored_fit_of_a_model_opens_whole():
    opened, repeated, at = fj.Fit.from_json(REFERENCE / "fit-v2.json"), released.model_fit(), {"load": 2, "batch": "b"}
    assert opened.params.keys() == repeated.params.keys()
    assert_allclose(opened.cov, repeated.cov, rtol=1e-6)
    assert_allclose(opened.reliability(4.0, at=at).low, repeated.reliability(4.0, at=at).low, rtol=1e-6)


def test_a_stored_study_of_a_model_opens_and_extends(tmp_path):
    folder = shutil.copytree(REFERENCE / "study-v2", tmp_path / "old")
    assert len(fj.load_study(folder).estimates()) == 4 * 3
    fresh = fj.simulate(**released.MODEL_STUDY, replications=6)
    assert_same_estimates(fj.simulate(**released.MODEL_STUDY, replications=6, out=folder), fresh, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
@pytest.mark.parametrize("name", released.SECOND_FITS)
def test_a_fit_of_the_second_release_opens_whole_and_the_same_call_repeats_it(name):
    (family, data, options), path = released.SECOND_FITS[name], REFERENCE / "fits-e95445e" / f"{name}.json"
    opened = fj.Fit.from_json(path)
    assert opened.warnings == json.loads(path.read_text())["warnings"]
    for fit in (opened, fj.fit(family, data, **options)):
        assert_allclose(released.summary_of(fit), np.array(reference("answers-e95445e")[name], float), 1e-6, 1e-12)


def test_a_folder_of_the_second_release_opens_and_has_the_estimates_of_today(tmp_path):
    folder = shutil.copytree(REFERENCE / "study-e95445e", tmp_path / "old")
    fresh = fj.simulate(**released.SECOND_STUDY, replications=6)
    assert len(fj.load_study(folder).estimates()) == 4 * 2 * 2
    extended, now = fj.simulate(**released.SECOND_STUDY, replications=6, out=folder).estimates(), fresh.estimates()
    lost = (extended["method"] == "cvm") & (extended["replication"] == 1)  # the stored fit ran off toward F = 0
    assert extended["estimate"][lost].isna().all() and (now["status"][lost] == "converged").all()
    pandas.testing.assert_frame_equal(extended[~lost], now[~lost], rtol=1e-5, atol=0)


def test_a_folder_with_totals_opens_and_extends(tmp_path):
    """It has the estimates of 4 replications and the totals of 8 more."""
    folder, measures = shutil.copytree(REFERENCE / "study-v3", tmp_path / "old"), ["bias", "mse_mcse", "coverage"]
    for count in (12, 16):
        stored = (
            fj.load_study(folder) if count == 12 else fj.simulate(**released.SECOND_STUDY, replications=16, out=folder)
        )
        fresh = fj.simulate(**released.SECOND_STUDY, replications=count)
        stored, fresh = (result.summary().set_index("method") for result in (stored, fresh))
        assert_allclose(stored.loc["newton", measures], fresh.loc["newton", measures], rtol=1e-4)
        assert (stored.loc["cvm", "failures"] > fresh.loc["cvm", "failures"]).all()  # as in the test above
