"""A study in batches on the host reports what `fit` reports for each of its samples."""

import warnings

import numpy as np
import own_families as own
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import case, prior_for, values

import fuzzyjax as fj
from fuzzyjax import observe
from fuzzyjax.estimators import METHODS

RANDOM = ("bootstrap", "metropolis", "gibbs", "nuts")  # to which a study gives seeds of its own
WEIBULL = "; G = 1 - exp(-(x/s)^k)"
SCHEMES = {
    "censored triangles": observe.Relative(0.1, censoring=observe.TypeI(2.5)),
    "intervals": observe.Interval(0.5),
    "progressive": observe.Exact(censoring=observe.Progressive((3, *[0] * 15, 4))),
    "wide": observe.Absolute(1.0),
}


def assert_as_fits(study, family, method="newton", prior=None, count=None, rtol=1e-5):
    """Return how many samples have an estimate. One of which `fit` warns that a boundary is higher has none."""
    table = study.estimates()
    by_sample = table["estimate"].to_numpy().reshape(table["replication"].nunique(), -1)[:count]
    for i, estimates in enumerate(by_sample):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                right = values(fj.fit(family, study.replay(i), method, prior).params)
            except fj.FitError:
                right = np.nan
        is_lower = any("higher toward a boundary" in str(warning.message) for warning in caught)
        assert_allclose(estimates, np.nan if is_lower else right, rtol=rtol, atol=1e-7, err_msg=f"sample {i}")
    return np.isfinite(by_sample).all(1).sum()


@pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
@pytest.mark.parametrize(
    ("method", "kind"),
    [
        case(method, kind, always=kind == "censored triangles" or method in ("newton", "mps", "tierney-kadane"))
        for method in METHODS
        for kind in SCHEMES
        if method not in RANDOM
    ],
)
def test_every_method_in_a_batch(method, kind):
    prior = prior_for(method, {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"})
    study = fj.simulate(fj.Weibull(2.0, 2.0), 24, SCHEMES[kind], method, 4, prior=prior)
    assert assert_as_fits(study, fj.Weibull, method, prior) or method == "mps"


@pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
@pytest.mark.parametrize(
    ("truth", "scheme"),
    [
        (fj.mixture(fj.Normal, fj.Normal)(0.0, 1.0, 4.0, 1.0, 0.4), observe.Absolute(0.2)),
        (fj.shifted(fj.Weibull)(3.0, 2.0, 1.0), observe.Exact()),
        (fj.cure(fj.Weibull)(2.0, 1.0, 0.1), observe.Relative(0.05, censoring=observe.TypeI(2.0))),
        (fj.Gamma(2.0, 1.0), observe.Interval(1.0, censoring=observe.TypeI(4.0))),
        (fj.Pareto(2.0, 1.0), observe.Exact()),
    ],
    ids=lambda thing: type(thing).__name__,
)
def test_models_in_a_batch(truth, scheme):
    assert assert_as_fits(fj.simulate(truth, 40, scheme, replications=6), type(truth)) > 2


@pytest.mark.parametrize(
    ("text", "truth", "n"),
    [
        ("F(x) = (1 + p)*G - p*G^2; G = 1 - exp(-x/s); -1 < p < 1", {"p": 0.5, "s": 1.0}, 120),
        ("F(x) = G^a" + WEIBULL, {"a": 0.8, "k": 1.5, "s": 1.0}, 25),
    ],
    ids=["a higher peak", "a higher boundary"],
)
def test_a_default_study_misses_nothing_that_a_search_finds(text, truth, n):
    """In these designs the screen alone passes one sample in fourteen whose nearest maximum is not the highest."""
    family = fj.parse_family(text)
    study = fj.simulate(family(**truth), n, replications=200)
    assert assert_as_fits(study, family, count=40) > 20
    nearest = fj.simulate(family(**truth), n, replications=200, search="never").estimates()["estimate"]
    assert (~np.isclose(study.estimates()["estimate"], nearest, rtol=1e-4, equal_nan=True)).mean() > 0.03


def test_a_study_reports_the_highest_of_a_cauchys_peaks():
    study = fj.simulate(own.Cauchy(0.0), 5, replications=1500, seed=1)
    for row in study.estimates().itertuples():
        x = study.replay(row.replication).core[0]
        grid = np.append(x[:, None] + np.linspace(-1.5, 1.5, 301), row.estimate)
        heights = -np.log1p((x[:, None] - grid) ** 2).sum(0)
        assert heights.max() - heights[-1] < 1e-3


def test_a_fit_finds_the_highest_peak_beside_an_outlier():
    x, grid = np.array([-1.129, -0.749, 2.903, 4.694, 58.077]), np.linspace(-5, 60, 65001)
    with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
        found = values(fj.fit(own.Cauchy, fj.crisp(x)).params)
    assert_allclose(found, grid[np.log1p((x[:, None] - grid) ** 2).sum(0).argmin()], atol=1e-3)


def test_each_resample_goes_to_its_own_highest_peak():
    x, grid = np.r_[np.linspace(-1, 1, 11), np.linspace(9, 11, 9)], np.linspace(-2, 12, 1401)
    counts = np.random.default_rng(0).multinomial(20, np.ones(20) / 20, 20_000)
    right = grid[(counts @ np.log1p((x[:, None] - grid) ** 2)).argmin(1)].std()
    with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
        fit = fj.fit(own.Cauchy, fj.crisp(x), fj.estimators.Bootstrap(1000))
    assert_allclose(values(fit.stderr), right, rtol=0.06)  # four standard errors of this two-point distribution's


def test_no_digit_depends_on_the_chunks_or_on_the_other_cells():
    family = fj.parse_family("F(x) = pgamma((x/s)^k, a)")
    truths, scheme = [family(a=2.0, k=1.5, s=1.0), family(a=1.0, k=2.0, s=1.0)], SCHEMES["censored triangles"]
    options = {"replications": 12, "targets": ["a", "q(0.9)"], "search": "always"}
    with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
        alone = fj.simulate(truths[0], 20, scheme, **options | {"replications": 1}).estimates()
        among = fj.simulate(truths, [20, 30], scheme, chunk=5, **options).estimates()
    columns = ["estimate", "stderr"]
    assert np.isfinite(alone["estimate"]).all()
    assert_array_equal(alone[columns], among[columns][:2])


def test_a_maximum_far_along_a_curved_ridge_is_reached():
    """Steps that must all rise are still crawling after a hundred, at a shape of about 60."""
    family, scheme = fj.parse_family("F(x) = pgamma((x/s)^k, a)"), observe.Exact(censoring=observe.TypeI(2.6))
    study = fj.simulate(family(a=2.0, k=1.5, s=1.0), 100, scheme, replications=500, targets=["a"], search="never")
    table = study.estimates()
    far = table.loc[table["estimate"].idxmax()]
    with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
        in_prentices_form = fj.fit(fj.GeneralizedGamma, study.replay(far["replication"]))
    assert far["estimate"] > 100
    assert_allclose(far["estimate"], values(in_prentices_form.params)[2] ** -2, rtol=1e-4)


@pytest.mark.parametrize("step", [0.5, 0.04])
def test_joining_the_ties_of_intervals_changes_no_estimate(step):
    """With the finer step some samples have more than 32 distinct rows, and some fewer."""
    study = fj.simulate(fj.Weibull(2.0, 1.0), 60, observe.Interval(step), replications=30)
    distinct = [len(np.unique(study.replay(i).core[0])) for i in range(30)]
    assert max(distinct) < 10 or min(distinct) <= 32 < max(distinct)
    assert assert_as_fits(study, fj.Weibull, rtol=1e-7) == 30


@pytest.mark.parametrize(("n", "scheme"), [(600, observe.Relative(0.9)), (140_000, observe.Exact())])
def test_samples_that_are_too_long_for_one_block(n, scheme):
    assert assert_as_fits(fj.simulate(fj.Rayleigh(1.0), n, scheme, replications=2), fj.Rayleigh, rtol=1e-7) == 2
