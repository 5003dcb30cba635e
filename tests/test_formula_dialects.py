"""Formulas as the users of R, patsy and formulaic write them, and formulas on weighted rows."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import fuzzyjax as fj

RNG = np.random.default_rng(0)
LOAD, ARM, TIME = RNG.uniform(1, 9, 30), np.tile(["a", "b", "placebo"], 10), RNG.exponential(3, 30)
DATA = fj.crisp(TIME).with_covariates({"load": LOAD, "arm": ARM, "tumour.grade": ARM, "dose.1": LOAD})


def by_scipy(*columns, offset=0):
    x = np.transpose([np.ones(30), *columns])
    return optimize.root(lambda b: x.T @ (1 - TIME * np.exp(x @ b + offset)), np.zeros(x.shape[1]), tol=1e-12).x


AGAINST_PLACEBO = [ARM == "a", ARM == "b"]


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("I(1 + load^(1/2))", [1 + LOAD**0.5]),
        ("log10(load)", [np.log10(LOAD)]),
        ("np.log(dose.1, 2)", [np.log2(LOAD)]),
        ("as.factor(tumour.grade)", [ARM == "b", ARM == "placebo"]),
        ("abs(Q('dose.1') - 4)", [abs(LOAD - 4)]),
        ("I(arm == 'placebo')", [ARM == "placebo"]),
        ("C(arm, contr.treatment(base='placebo'))", AGAINST_PLACEBO),
        ("C(arm, Treatment(reference='placebo'))", AGAINST_PLACEBO),
        ("relevel(factor(arm), ref='placebo')", AGAINST_PLACEBO),
        ("factor(arm, levels=c('placebo', 'a', 'b'))", AGAINST_PLACEBO),
    ],
)
def test_a_formula_gives_its_columns_on_old_and_new_rows(formula, columns):
    fit, right = fj.fit(fj.Exponential, DATA, formula=formula), by_scipy(*columns)
    assert list(fit.params.values()) == approx(right)
    first = DATA.covariates.iloc[0].to_dict()
    assert fit.dist.at(first).rate == approx(np.exp(right @ [1, *(column[0] for column in columns)]))


def test_an_offset_has_the_coefficient_1():
    fit = fj.fit(fj.Exponential, DATA, formula="offset(log(load))")
    assert fit.params == approx({"rate:Intercept": by_scipy(offset=np.log(LOAD))[0], "rate:offset(log(load))": 1})
    truth = fj.regression(fj.Exponential, "offset(log(load))", {"rate:Intercept": 0.0})
    assert truth.at({"load": 3.0}).rate == approx(3)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("load + load^2", r"write I\(load\^2\)"),
        ("load*load", r"write I\(load\^2\)"),
        ("offset(load):arm", "term of its own"),
        ("relevel(arm, ref='plazebo')", "placebo"),
        ("C(arm, contr.sum)", "must be a number"),
    ],
)
def test_what_would_be_dropped_is_refused(formula, words):
    with pytest.raises(fj.DataError, match=words):
        fj.fit(fj.Exponential, DATA, formula=formula)


def test_incomplete_rows_are_dropped_and_counted_on_request():
    data = DATA.with_covariates({"load": np.where(np.arange(30) < 2, np.nan, LOAD), "unused": np.nan})
    with pytest.raises(fj.DataError, match="missing='drop'"):
        fj.fit(fj.Exponential, data, formula="log(load)")
    fit = fj.fit(fj.Exponential, data, formula="log(load)", missing="drop")
    assert fit.params == approx(fj.fit(fj.Exponential, DATA[2:], formula="log(load)").params)
    assert fit.warnings == ["2 of 30 rows are left out for a missing covariate: load in 2"]


@pytest.mark.parametrize("formula", ["scale(load)", "center(load)", "poly(load, 2)", "bs(load, df=4)"])
def test_weights_are_frequencies(formula):
    counts = np.where(LOAD.max() == LOAD, 0, 1 + 5 * (LOAD < 3))
    weighted = fj.crisp(TIME, weights=counts).with_covariates({"load": LOAD})
    repeated = DATA[np.repeat(np.arange(30), counts)]
    fit = fj.fit(fj.Exponential, weighted, formula=formula)
    assert fit.params == approx(fj.fit(fj.Exponential, repeated, formula=formula).params)
    assert fj.Fit.from_json(fit.to_json()).warnings == []


def test_a_group_without_failures_is_refused_only_if_it_has_no_maximum():
    load, t = np.repeat([1.0, 2.0], 6), np.tile(np.arange(1.0, 7), 2)
    data = fj.interval(t, np.where(load == 2, np.inf, t)).with_covariates({"load": load})
    right = optimize.brentq(lambda b: 6 - (load * t * np.exp(b * load)).sum(), -10, 10)
    assert fj.fit(fj.Exponential, data, formula="0 + load").params["rate:load"] == approx(right)
    with pytest.raises(fj.DataError, match="no failures"):
        fj.fit(fj.Exponential, data, formula="load")
