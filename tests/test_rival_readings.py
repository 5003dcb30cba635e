"""Files with a second ordinary reading say which was taken, and files with one stay quiet. All numbers are made up."""

import datetime
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fuzzyjax as fj
from fuzzyjax.cli import main

RNG = np.random.default_rng(0)
T = np.array([34.0, 61, 88, 102, 131, 150, 177, 209, 240, 266])
FAILED = np.array([1, 1, 1, 0, 1, 1, 0, 1, 1, 0])
LEAD, BELOW = np.array([0.2, 0.2, 0.35, 0.8, 0.8, 0.52, 1.4, 0.27, 2.1, 0.61]), np.isin(np.arange(10), [0, 1, 3, 4])
MARKED = [f"<{x}" if below else str(x) for x, below in zip(LEAD, BELOW, strict=True)]
FIRST = pd.date_range("2022-03-01", periods=10, freq="14D")
LAST = FIRST + pd.to_timedelta(T, "D")
INF = np.inf
pytestmark = pytest.mark.filterwarnings("error")


def csv(table, **options):
    return fj.read(io.StringIO(pd.DataFrame(table).to_csv(index=False)), **options)


def rows(data):
    low, high = data.support
    return sorted((max(a, 0), b, w) for a, b, w in zip(low, high, data.weights, strict=True) if w)


NON_DETECTS = fj.interval(np.where(BELOW, 0, LEAD), LEAD)
LIFE_TABLE = {"time": [6, 12, 24], "units": [80, 74, 63], "fail": [6, 11, 22]}
BY_PERIOD = fj.interval([0, 6, 12, 24], [6, 12, 24, INF], weights=[6, 11, 22, 41])
LOOKED_AT = fj.interval([0, 0, 5, 10, 15], [10, 15, INF, INF, INF], weights=[3, 6, 30, 41, 22])
QUIET = {
    "parity": ({"time": RNG.integers(20, 60, 200), "parity": RNG.poisson(2, 200)}, None),
    "visits": ({"time": RNG.random(200), "event": RNG.integers(2, size=200), "visits": RNG.poisson(2, 200)}, None),
    "dates under died": ({"diagnosed": FIRST, "died": LAST, "Creatinine": LEAD}, fj.crisp(T)),
    "dates and a flag": ({"start": FIRST, "end": LAST, "event": 1 + 0 * FAILED, "bilirubin": LEAD}, fj.crisp(T)),
    "< in the cell": ({"Result": MARKED, "Censored": BELOW}, NON_DETECTS),
    "< in a column": ({"value": LEAD, "Remark": np.where(BELOW, "<", ""), "Censored": BELOW}, NON_DETECTS),
    "inspected": ({"hours": [5, 10, 15], "inspected": [30, 44, 28], "failed": [0, 3, 6]}, LOOKED_AT),
    "withdrawn": ({"failure time": T, "withdrawn": 2 * (1 - FAILED)}, fj.progressive(T, 2 * (1 - FAILED))),
    "withdrawn by week": (
        {"Week": [2, 5, 9], "Failures": [1, 1, 3], "Withdrawn": [0, 2, 4]},
        fj.progressive(fj.crisp([2, 5, 9], weights=[1, 1, 3]), [0, 2, 4]),
    ),
    "Minitab": (
        {"Start": ["*", 2, 4], "End": [2, 4, "*"], "Frequency": [3, 4, 5]},
        fj.interval([0, 2, 4], [2, 4, INF], weights=[3, 4, 5]),
    ),
    "row names": ({"": [1, 3, 4, 8, 9, 11, 12, 15, 16, 20], "time": T}, fj.crisp(T)),
    "row names, twice saved": ({"Unnamed: 0": [0, 3, 4, 8, 9, 11, 12, 15, 16, 20], "time": T}, fj.crisp(T)),
    "row names of a resample": ({"": [1, 3, 3.1, 8, 9, 1.1, 2, 5, 6, 2.1], "time": T}, fj.crisp(T)),
    "CNSR": ({"AVAL": T, "CNSR": 1 - FAILED}, fj.interval(T, np.where(FAILED, T, INF))),
}


@pytest.mark.parametrize("read", [csv, lambda columns: fj.from_frame(pd.DataFrame(columns))], ids=["file", "frame"])
@pytest.mark.parametrize("name", QUIET)
def test_one_ordinary_reading_is_quiet(name, read):
    columns, right = QUIET[name]
    data = read(columns)
    assert rows(data) == rows(right) if right else (data.weights == 1).all()


DOUBTED = {
    "sampling dates": ({"Opened": FIRST, "Closed": LAST, "Nitrate": LEAD}, "time=Nitrate", fj.crisp(LEAD)),
    "a unit in the name": ({"Zn_mg_kg": LEAD, "Censored": BELOW}, "left_censored=Censored", NON_DETECTS),
    "an analyte": ({"Arsenic": LEAD, "censored": 1 * BELOW}, "left_censored=censored", NON_DETECTS),
    "< beside the value": ({"value": LEAD, "reported": MARKED}, "time=reported", NON_DETECTS),
    "< among qualifiers": (
        {"value": LEAD, "qual": np.where(BELOW, "<", ["J", ""] * 5)},
        "left_censored=qual",
        NON_DETECTS,
    ),
    "a life table": (LIFE_TABLE, "inspection=time", BY_PERIOD),
    "numbers of units": ({"hours": [5, 10, 15], "n": [30, 44, 28], "failed": [0, 3, 6]}, "inspected=n", LOOKED_AT),
    "a weight": ({"time": T, "event": FAILED, "weight": [14, 12, 15, 9, 11, 13, 8, 10, 7, 9]}, "count=weight", None),
}


@pytest.mark.parametrize("name", DOUBTED)
def test_a_second_reading_is_named_and_its_option_gives_it(name):
    columns, option, right = DOUBTED[name]
    with pytest.warns(fj.DataWarning, match=f"--columns {option}"):
        csv(columns)
    settled = csv(columns, columns=option)
    assert right is None or rows(settled) == rows(right)


@pytest.mark.parametrize(
    ("header", "labels", "failure", "is_doubted"),
    [
        ("censored", {0: "Censored", 1: "Relapse"}, 1, True),
        ("dead", {0: "yes", 1: "no"}, 0, True),
        ("event", {0: "Recurrence", 1: "Alive without recurrence"}, 0, True),
        ("status", {0: "Relapse", 1: "Censored"}, 0, False),
        ("event", {0: "Censored", 1: "Relapse"}, 1, False),
    ],
)
def test_value_labels_are_heeded(header, labels, failure, is_doubted, tmp_path, recwarn):
    import pyreadstat

    frame = pd.DataFrame({"time": T, header: FAILED})
    pyreadstat.write_dta(frame, str(tmp_path / "trial.dta"), variable_value_labels={header: labels})
    assert (np.isfinite(fj.read(tmp_path / "trial.dta").support[1]) == (failure == FAILED)).all()
    assert any("value labels" in str(warning.message) for warning in recwarn) == is_doubted


def test_the_advice_on_reasons_for_censoring():
    with pytest.raises(fj.DataError, match="--event-value 0 if"):
        csv({"time": T, "censored": np.where(FAILED, 0, [1, 2] * 5)})


@pytest.mark.parametrize("kind", [pd.to_timedelta, pd.Series, np.array, list])
def test_durations_are_days(kind):
    spans = kind([datetime.timedelta(hours=12 * t) for t in T])
    assert fj.crisp(spans).core[0] == approx(T / 2)
    assert fj.from_frame({"wear": spans, "load": LEAD}).core[0] == approx(T / 2)
    assert fj.crisp(T).with_covariates({"wait": spans}).covariates.wait.tolist() == approx(T / 2)
    fit = fj.fit(fj.Exponential, fj.crisp(spans))
    with pytest.warns(fj.DataWarning, match="taken in days"):
        assert fit.reliability(spans[1]).estimate == approx(np.exp(-T[1] / T.mean()))


def test_dates_and_durations_are_never_raw_integers():
    for call in (
        lambda: fj.crisp(FIRST),
        lambda: fj.Exponential(1.0).sf(np.timedelta64(3, "D")),
        lambda: fj.observe.TypeI(np.timedelta64(3, "ns")),
    ):
        with pytest.raises(fj.DataError):
            call()


def test_levels_that_look_alike():
    sites = ["São Paulo", unicodedata.normalize("NFD", "São  Paulo "), "Rio", "Rio", "rio"] * 2
    for data in (csv({"time": T, "site": sites}), fj.crisp(T).with_covariates({"site": sites})):
        assert list(data.covariates.site.cat.categories) == ["Rio", "São Paulo", "rio"]
        with pytest.warns(fj.FitWarning, match="'Rio' and 'rio'"):
            fj.fit(fj.Exponential, data, formula="site")


def test_a_formula_may_name_the_entry_time_and_not_the_counts():
    data = csv({"Entry time": T / 3, "time": T, "weight": 1 + FAILED})
    by_hand = fj.fit(fj.Exponential, data.with_covariates({"e": T / 3}), formula="e")
    for name in ("`Entry time`", "entry"):
        assert fj.fit(fj.Exponential, data, formula=name).loglik == approx(by_hand.loglik)
    with pytest.raises(fj.DataError, match="--ignore weight"):
        fj.fit(fj.Exponential, data, formula="weight")


def test_the_command_names_lines_and_drops_rows_on_request(tmp_path, capsys):
    (path := tmp_path / "cohort.csv").write_text("Cohort 7\n\ntime,weight\n12,3\n30,\n0,5\n44,1\n51,2\n")
    command = ["fit", str(path), "--formula", "weight", "--family"]
    assert main([*command, "exponential"]) == 2 and "line 5" in capsys.readouterr().err
    assert main([*command, "weibull", "--missing", "drop"]) == 2 and "line 6" in capsys.readouterr().err
    assert main([*command, "exponential", "--missing", "drop"]) == 0
    assert "1 of 5 rows are left out" in " ".join(capsys.readouterr().out.split())
