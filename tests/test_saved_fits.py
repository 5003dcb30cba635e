import json
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import REFERENCE, lifetimes

import fuzzyjax as fj

DATA = fj.crisp(lifetimes(fj.Exponential, 60))


def test_a_bayesian_fit_comes_back_whole(tmp_path):
    fit = fj.fit(fj.Exponential, DATA, "metropolis", {"rate": "gamma(2, 3)"})
    fit.to_json(tmp_path / "fit.json")
    loaded = fj.Fit.from_json(tmp_path / "fit.json")
    assert loaded.to_json() == fit.to_json()
    assert loaded.confint() == fit.confint()
    assert_array_equal(loaded.draws["rate"], fit.draws["rate"])


def test_a_fit_of_format_1_opens():
    fit = fj.Fit.from_json(REFERENCE / "fit-v1.json")
    assert_allclose(list(fit.params.values()), [1.215545, 71.83222], rtol=1e-6)
    assert fit.n == 105 and np.isinf(fit.data.support[1][-1])
    assert_allclose(fit.reliability(6).estimate, np.exp(-((6 / 71.83222) ** 1.215545)), rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 99}, "99"), ({"solution": {}}, "damaged"), ({"built_in_family": False}, "family=")],
)
def test_a_fit_that_cannot_be_opened_says_why(change, message):
    with pytest.raises(fj.DataError, match=message):
        fj.Fit.from_json(json.dumps(json.loads((REFERENCE / "fit-v1.json").read_text()) | change))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("the disk is full")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="fit.json"):
        fj.Fit.from_json(REFERENCE / "fit-v1.json").to_json(tmp_path / "fit.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
