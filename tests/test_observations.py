import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fuzzyjax as fj

inf = np.inf
gaps = st.floats(0.01, 50)
powers = st.floats(0.3, 4)


@pytest.mark.parametrize(
    ("data", "x", "expected"),
    [
        (fj.crisp(2), [1, 2], [0, 1]),
        (fj.interval(1, inf), [0.5, 1, 1e9], [0, 1, 1]),
        (fj.triangular(1, 2, 6), [1, 1.5, 2, 5, 7], [0, 0.5, 1, 0.25, 0]),
        (fj.triangular(1, 2, 6, 2, 0.5), [1.5, 5], [0.25, 0.5]),
        (fj.trapezoidal(1, 1, 3, 5), [0.9, 1, 2, 4], [0, 1, 1, 0.5]),
        (fj.trapezoidal(1, 2, inf, inf), [1.25, 1e9], [0.25, 1]),
        (fj.gaussian(3, 2), [3, 5], [1, np.exp(-0.5)]),
        (fj.bell(3, 2, 1.5), [3, 5, -1], [1, 0.5, 1 / 9]),
        # At 1.5, μ = 0.3 and ν = 0.5 + 0.5 × 0.2.
        (fj.intuitionistic(1, 2, 3, w=0.6, u=0.2), [1, 1.5, 2], [0, 0.35, 0.7]),
        # At 0.5, μ = 0 and ν = 0.75 + 0.25 × 0.2; at 1.5, μ = 0.3 and ν = 0.25 + 0.75 × 0.2.
        (fj.intuitionistic(1, 2, 3, w=0.6, u=0.2, outer=(0, 4)), [0, 0.5, 1.5], [0, 0.1, 0.45]),
        # At 1.5, μ = 0.6 / 4 and ν = 1 / 4 + 0.2 / 4.
        (fj.intuitionistic(1, 2, 3, 4, w=0.6, u=0.2, left_power=2), [1.5, 2.5, 3.5], [0.425, 0.7, 0.35]),
    ],
)
def test_memberships(data, x, expected):
    assert_allclose(data.membership(np.array(x, float)), expected, atol=1e-15)


@given(st.floats(-50, 50), gaps, gaps, gaps, powers, powers, st.floats(0.01, 1))
def test_cuts_invert_the_membership_and_the_area_has_its_closed_form(a, rise, flat, fall, left, right, level):
    data = fj.trapezoidal(*np.cumsum([a, rise, flat, fall]), left, right)
    assert_allclose(data.membership(np.array(data.alpha_cut(level))), level, rtol=1e-5)
    assert_allclose(data.integrate(np.ones_like), rise / (1 + left) + flat + fall / (1 + right), rtol=1e-9)


def test_integrals_of_every_kind():
    kinds = [fj.crisp(2), fj.interval(1, inf), fj.gaussian(0, 1), fj.triangular(0, 0, 1)]
    expected = [np.exp(-2), np.exp(-1), np.sqrt(2 * np.pi * np.e) * 0.15865525393145707, np.exp(-1)]
    assert_allclose(fj.concatenate(kinds).integrate(lambda x: np.exp(-x), (0, inf)), expected, rtol=1e-9)


def test_kinds_mix_broadcast_and_slice():
    data = fj.concatenate([fj.triangular(0, [1, 2], 4, weights=3), fj.gaussian(5, 1), fj.crisp(7)])
    assert len(data) == 4
    assert data.weights.tolist() == [3, 3, 1, 1]
    assert_allclose(data[1:3].core, [[2, 5], [2, 5]])
    assert_allclose(data.support, [[0, 0, -inf, 7], [4, 4, inf, 7]])


def test_fuzzify_spreads_only_exact_rows():
    assert_allclose(fj.fuzzify([-2, 10], relative=0.1).support, [[-2.2, 9], [-1.8, 11]])
    assert_allclose(fj.fuzzify(fj.interval([1, 3], [1, inf]), absolute=0.5).support, [[0.5, 3], [1.5, inf]])


def test_data_do_not_follow_later_changes_to_the_callers_array():
    x = np.array([1.0, 2.0])
    data = fj.crisp(x)
    x[0] = np.nan
    assert data.core[0][0] == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fj.triangular([1, 3], 2, 4), "row 2.*out of order"),
        (lambda: fj.crisp([1, 2, np.nan]), "row 3.*NaN"),
        (lambda: fj.crisp([]), "no rows"),
        (lambda: fj.crisp(inf), "row 1.*infinity"),
        (lambda: fj.crisp(["a"]), "must hold numbers"),
        (lambda: fj.crisp([1, 2], weights=[1, -1]), "row 2.*weight is negative"),
        (lambda: fj.triangular(1, 2, inf), "infinitely wide"),
        (lambda: fj.triangular([1, 2], [2, 3, 4], 5), "differ in length"),
        (lambda: fj.intuitionistic(1, 2, 3, w=[0.5, 0.7], u=0.4), r"row 2.*w \+ u > 1"),
        (lambda: fj.intuitionistic(1, 2, 3, w=0.1, u=0.8, left_power=0.3), "negative near a foot"),
        (lambda: fj.intuitionistic(1, 2, 3, w=0.5, u=0.2, outer=(1.5, 4)), "enclose"),
        (lambda: fj.gaussian(1, 0), "positive"),
        (lambda: fj.fuzzify([1]), "exactly one"),
        (lambda: fj.fit(fj.Gamma, fj.triangular([1, -3], [2, -2], [3, -1])), "row 2.*outside the support"),
        (lambda: fj.fit(fj.Gamma, [1, 2]), r"fj\.crisp"),
        (lambda: fj.fit(fj.Gamma, fj.crisp([1, 2], weights=0)), "no rows"),
        (lambda: fj.datasets.load("bateries"), "Did you mean 'batteries'"),
    ],
)
def test_bad_observations_name_the_row_and_the_cause(build, message):
    with pytest.raises(fj.DataError, match=message):
        build()


def test_the_bundled_data_sets():
    assert [len(fj.datasets.load(name)) for name in fj.datasets.names()] == [15, 30, 20, 72, 19, 48, 14, 30]
    assert all(fj.datasets.source(name) in fj.datasets.load(name).note for name in fj.datasets.names())


def test_data_show_briefly_in_a_terminal_and_a_notebook():
    data = fj.fuzzify(np.arange(1, 5001), relative=0.1)
    assert "5,000" in repr(data) and len(repr(data).splitlines()) < 30
    assert "<table>" in data._repr_html_()
