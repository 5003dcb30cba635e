"""Several samples, changing stress, records and ranked sets, each against SciPy, and with the other features."""

import json

import jax
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import fuzzyjax as fj
from fuzzyjax import cli, observe
from fuzzyjax.estimators import Bootstrap, MEstimator

RNG = np.random.default_rng
X, Y = 3 * RNG(1).weibull(2.0, 20), RNG(2).gamma(2.0, 1.0, 15)
TWO = {"x": fj.fuzzify(X, relative=0.1), "y": fj.fuzzify(Y, relative=0.1)}
COMMON = fj.samples({"x": fj.Weibull, "y": fj.Weibull}, shared=["shape"])
full = pytest.mark.full


def over_triangle(density, x, points=None):
    def one(peak):
        inside = [peak, *(p for p in points or () if 0.9 * peak < p < 1.1 * peak)]

        def weighted(t):
            return density(t) * (1 - abs(t / peak - 1) / 0.1)

        return integrate.quad(weighted, 0.9 * peak, 1.1 * peak, points=inside, epsabs=0)[0]

    return np.log([one(peak) for peak in np.atleast_1d(x)]).sum()


def within_mc(values, expected):
    assert abs(np.mean(values) - expected) < 4 * np.std(values) / np.sqrt(len(values))


@pytest.mark.parametrize(
    "method", ["newton", "mps", *(pytest.param(m, marks=full) for m in ("em", "em-mean", "lbfgs", "cvm", "wls", "map"))]
)
def test_samples_that_share_nothing_are_separate_fits(method):
    data = TWO | {"y": fj.concatenate([fj.crisp(Y - 2), fj.interval(1.0, np.inf, weights=3)])}
    both = fj.fit(fj.samples({"x": fj.Weibull, "y": fj.Normal}), data, method)
    apart = [fj.fit(family, data[name], method) for name, family in (("x", fj.Weibull), ("y", fj.Normal))]
    assert list(both.params.values()) == approx([v for fit in apart for v in fit.params.values()], rel=1e-5)
    assert list(both.stderr.values()) == approx([v for fit in apart for v in fit.stderr.values()], rel=1e-4)
    assert both.derived("P(x>y)").low == approx(fj.stress_strength(*apart).low, rel=1e-4)
    assert both.reliability(1.0, at="y").low == approx(apart[1].reliability(1.0).low, rel=1e-4)


def test_a_shared_shape_is_a_regression_on_the_sample():
    fit = fj.fit(COMMON, TWO)
    pooled = fj.fit(fj.Weibull, fit.data, formula="sample")
    assert fit.loglik == approx(pooled.loglik) == approx(float(fj.log_likelihood(fit.dist, TWO)), rel=1e-5)
    ratios = [one.contrast("h(2)", {"sample": "y"}, {"sample": "x"}) for one in (fit, pooled)]
    assert vars(ratios[0]) == approx(vars(ratios[1]), rel=1e-5)
    assert f"{ratios[1].estimate:.4g} ({ratios[1].low:.4g} to" in pooled.summary()
    assert fit.derived(lambda d: d["x"].scale / d["y"].scale).estimate == approx(
        np.exp(-pooled.params["scale:sample[T.y]"]), rel=1e-5
    )
    again = fj.Fit.from_json(fit.to_json())
    assert again.family is COMMON and again.table(["P(x>y)", "mean"]).equals(fit.table(["P(x>y)", "mean"]))
    assert r"$P(x>y)$ &" in fj.to_latex(fit.table("P(x>y)")) and "20 in x, 15 in y" in fit.summary()


def test_s_of_k_for_exponentials():
    """With r = rate_x / rate_y, S_x(Y) is Beta(1 / r, 1), so the survivors among k are beta-binomial."""
    fit = fj.fit(fj.samples({"x": "exponential", "y": "exponential"}), TWO, fixed={"rate_y": 0.8})
    expected = stats.betabinom(5, 0.8 / fit.params["rate_x"], 1).sf(2)
    assert fit.derived("P(x>y, 3 of 5)").estimate == approx(expected) == approx(fit.derived("P(y<x, 3 of 5)").estimate)


@full
def test_removals_at_uncertain_times_in_each_sample():
    data = {
        k: fj.progressive(fj.fuzzify(np.sort(v)[:6], relative=0.2), [2, 0, 1, 0, 0, 4]) for k, v in (("x", X), ("y", Y))
    }
    both = fj.fit(fj.samples({"x": fj.Weibull, "y": fj.Gamma}), data)
    assert both.loglik == approx(fj.fit(fj.Weibull, data["x"]).loglik + fj.fit(fj.Gamma, data["y"]).loglik)
    assert not both.warnings


@full
def test_samples_under_jax_and_a_loss():
    def shape(x, y):
        return fj.estimate(
            COMMON, {"x": fj.fuzzify(x, relative=0.1), "y": fj.fuzzify(y, relative=0.1)}, nodes=6
        ).dist.shape

    expected = fj.fit(COMMON, TWO).params["shape"]
    with jax.enable_x64():
        assert jax.jit(jax.vmap(shape))(np.stack([X, 2 * X]), np.stack([Y, Y])) == approx(expected, rel=1e-6)
    own = MEstimator(lambda dist, data: -fj.log_probabilities(dist, data))
    assert fj.fit(COMMON, TWO, own).params["shape"] == approx(expected, rel=1e-6)


@pytest.mark.parametrize("scheme", [None, pytest.param({"x": "exact", "y": "exact"}, marks=full)])
def test_a_bootstrap_keeps_each_samples_size(scheme):
    """Were the sizes random, some resamples of the two values would be empty and fail."""
    data = {"x": fj.crisp(X), "y": fj.crisp([1.0, 2.0])}
    fit = fj.fit(fj.samples({"x": "exponential", "y": "exponential"}), data, Bootstrap(400, observe=scheme))
    assert fit.diagnostics["failed_resamples"] == 0
    within_mc(1 / fit.draws["rate_y"], 1.5)


def test_a_study_with_a_plan_for_each_sample(tmp_path):
    (tmp_path / "s.toml").write_text("""
family = "samples(x=exponential, y=exponential)"
truth = { rate_x = 2.0, rate_y = 1.0 }
n = { x = 12, y = 9 }
observe = { x = { scheme = "exact", censoring = { type = "type-ii", failures = 6 } }, y = "exact" }
targets = { R = "P(x>y)", rate = "rate_x", life = "mean" }
replications = 4000
""")
    fj.simulate(**fj.read_study(tmp_path / "s.toml"), out=tmp_path / "out")
    study = fj.load_study(tmp_path / "out")
    table = study.summary().set_index("target")
    assert table.truth.to_dict() == approx({"R": 1 / 3, "rate": 2, "life | x": 0.5, "life | y": 1})
    assert abs(table["mean"]["rate"] - 2 * 6 / 5) < 4 * table.bias_mcse["rate"]
    assert {name: data.weights.sum() for name, data in study.replay(3).items()} == {"x": 12, "y": 9}
    assert "(12, 9)" in study.to_latex(paper=True)


@pytest.mark.parametrize(
    "plan",
    [
        observe.Balanced([1, 0, 2, 0, 0]),
        pytest.param(observe.Progressive([3, 0, 5, 0, 0]), marks=full),
        pytest.param(observe.Blocks([10, 14], [observe.TypeII(2), observe.Progressive([4, 0, 0])]), marks=full),
    ],
)
def test_one_plan_for_the_pooled_units(plan):
    """With a common rate, the total time on test up to the fifth failure is Gamma(5) under any such plan."""
    truth = fj.samples({"x": "exponential", "y": "exponential"}, shared="rate")(rate=2.0)
    study = fj.simulate(truth, 12, observe.Exact(censoring=plan), replications=2000)
    assert stats.kstest(5 * 2 / study.estimates().estimate, stats.gamma(5).cdf).pvalue > 1e-4
    assert [data.weights.sum() for data in study.replay(0).values()] == [12, 12]


@pytest.mark.parametrize(
    ("plan", "end"),
    [
        (observe.GeneralizedHybrid(6, 1.0, least=4), 4),
        (observe.GeneralizedHybrid(6, 5.5, least=4), 5.5),
        (observe.GeneralizedHybrid(6, 2.0, latest=4.5), 4.5),
        (observe.GeneralizedHybrid(6, 7.5, latest=9.0), 7.5),
        (observe.UnifiedHybrid(6, 1.0, least=4, latest=2.5), 4),
        (observe.UnifiedHybrid(6, 1.0, least=4, latest=8.5), 6),
        (observe.GeneralizedProgressiveHybrid([0, 0, 0, 0, 5], 1.5, 3), 3),
    ],
)
def test_a_plan_on_a_complete_sample(plan, end):
    data = observe.Exact(censoring=plan).apply(RNG(0).permutation(np.arange(1.0, 11)))
    assert data.core[0].tolist() == [*range(1, int(end) + 1), end]
    assert data.weights.tolist() == [1] * int(end) + [10 - int(end)]


@full
@pytest.mark.parametrize(
    "plan",
    [
        observe.UnifiedHybrid(8, 0.5, least=4, latest=0.9),
        observe.GeneralizedProgressiveHybrid([2, 0, 1, 0, 0, 3], 0.4, 3),
        observe.Blocks([5, 7], observe.TypeII(3)),
    ],
)
def test_failures_less_the_time_on_test_have_mean_zero(plan):
    keys = jax.random.split(jax.random.key(0), 5000)
    data = jax.vmap(lambda key: observe.Exact(censoring=plan).sample(key, fj.Exponential(1.0), 12))(keys)
    assert np.all(data.weights.sum(1) == 12)
    within_mc(np.sum(data.weights * (np.isfinite(data.corners[2]) - data.corners[0]), 1), 0)


@pytest.mark.parametrize(
    ("model", "steps"),
    [
        (fj.step_stress(fj.Weibull, [1, 2])(2.0, 4.0, 2.0, 1.0), [stats.weibull_min(2, scale=s) for s in (4, 2, 1)]),
        pytest.param(
            fj.step_stress(fj.LogNormal, [1, 2], stress=[0, 1, 3])(1.0, -0.4, 0.7),
            [stats.lognorm(0.7, scale=np.exp(1 - 0.4 * s)) for s in (0, 1, 3)],
            marks=pytest.mark.full,
        ),
        pytest.param(
            fj.step_stress(fj.Lomax, [1, 2], "shape")(1.0, 2.0, 5.0, 3.0),
            [stats.lomax(c, scale=3) for c in (1, 2, 5)],
            marks=pytest.mark.full,
        ),
    ],
)
def test_cumulative_exposure(model, steps):
    ages = [0, steps[1].ppf(steps[0].cdf(1))]
    ages.append(steps[2].ppf(steps[1].cdf(ages[1] + 1)))

    def of(name, t):
        k = min(int(np.ceil(t)) - 1, 2)
        return getattr(steps[k], name)(ages[k] + t - k)

    x = np.array([0.5, 0.95, 1.5, 2.1, 3.0])
    with jax.enable_x64():
        assert model.cdf(x) == approx([of("cdf", t) for t in x]) and model.quantile(model.cdf(x)) == approx(x)
        expected = over_triangle(lambda t: of("pdf", t), x, [1, 2])
        assert fj.log_likelihood(model, fj.fuzzify(x, relative=0.1)) == approx(expected)


def test_exponential_steps_are_failures_over_exposure():
    failures, exposure = (
        np.array([(X <= 2).sum(), (X > 2).sum()]),
        np.array([np.minimum(X, 2).sum(), (X - 2)[X > 2].sum()]),
    )
    first, second = failures / exposure
    fit = fj.Fit.from_json(fj.fit("step-stress(exponential, changes=2, stress=[1, 3])", fj.crisp(X)).to_json())
    assert fit.mean(at={"stress": [1, 3, -1]}).estimate == approx([1 / first, 1 / second, second / first**2])
    tampered = fj.fit(fj.tampered(fj.Exponential, 2), fj.crisp(X))
    assert list(tampered.params.values()) == approx([first, second / first])
    assert tampered.hazard(1.0, at={"step": [1, 2]}).estimate == approx([first, second])


@full
@pytest.mark.parametrize("method", ["newton", "mps", "tierney-kadane"])
def test_a_study_of_step_stress(method):
    truth = fj.step_stress(fj.Weibull, [2.0], stress=[1, 2])(2.0, 2.0, -0.8)
    scheme = observe.NoisyReport(relative=0.1, censoring=observe.TypeI(4.0))
    table = fj.simulate(truth, 300, scheme, method, 300, targets=["q(0.1)"], at={"stress": 1.2}).summary().iloc[0]
    assert table.truth == approx(stats.weibull_min(2, scale=np.exp(2 - 0.96)).ppf(0.1))
    assert abs(table.coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 300) and table.failures == 0


@full
def test_steps_with_causes_and_a_users_family():
    class Own(fj.Family):
        scale: float = fj.positive()

        def log_density(self, x):
            return -x / self.scale - jax.numpy.log(self.scale)

    cause = 1 + np.arange(20) % 2
    family = fj.competing(fj.step_stress(Own, [2]), fj.step_stress(fj.Exponential, [2]))
    fit = fj.fit(family, fj.crisp(X).with_causes(cause))
    assert fit.params["scale_1_1"] == approx(np.minimum(X, 2).sum() / ((X <= 2) & (cause == 1)).sum(), rel=1e-5)


def test_records():
    x = np.array([0.4, 1.1, 1.3, 2.9])
    assert fj.fit(fj.Exponential, fj.records(x)).params["rate"] == approx(4 / 2.9)
    twin, lower = stats.gamma(2.0, scale=1.5), np.array([2.9, 1.4, 1.1, 0.4])  # whose triangles do not overlap
    expected = over_triangle(lambda t: twin.pdf(t) / twin.cdf(t), lower[:-1]) + over_triangle(twin.pdf, lower[-1])
    with jax.enable_x64():
        data = fj.records(fj.fuzzify(lower, relative=0.1), "lower")
        assert fj.log_likelihood(fj.Gamma(2.0, 1.5), data) == approx(expected)
    with pytest.raises(fj.DataError, match="row 3.*no upper record"):
        fj.records([1.0, 3.0, 2.0])
    with pytest.raises(fj.DataError, match="records"):
        fj.fit(fj.Weibull, fj.records(x), "mps")


@pytest.mark.parametrize(
    "family", [fj.Weibull(2.0, 3.0), pytest.param(fj.shifted(fj.Weibull)(2.0, 3.0, 0.0), marks=full)]
)
def test_ranked_intervals_and_survivors(family):
    left, right, rank = np.array([0, 1, 2.5, 2]), np.array([1, 2, np.inf, 2]), np.array([1, 3, 2, 4])
    order, twin = stats.beta(rank, 5 - rank), stats.weibull_min(2, scale=3)
    expected = np.where(
        left < right, order.cdf(twin.cdf(right)) - order.cdf(twin.cdf(left)), order.pdf(twin.cdf(2)) * twin.pdf(2)
    )
    with jax.enable_x64():
        assert fj.log_probabilities(family, fj.interval(left, right).ranked(rank, 4)) == approx(np.log(expected))


def test_a_study_of_records():
    """The 60th record of a unit exponential is Gamma(60), far past where 1 - F can be told from 0."""
    study = fj.simulate(fj.Exponential(1.0), 60, observe.Exact(sampling=observe.Records()), replications=2000)
    assert stats.kstest(60 / study.estimates().estimate, stats.gamma(60).cdf).pvalue > 1e-4


@full
def test_ranked_sets_in_a_study_a_bootstrap_and_a_file():
    scheme = observe.Interval(0.5, sampling=observe.RankedSet(3), censoring=observe.TypeI(4.0))
    truth = fj.Weibull(2.0, 3.0)
    study = fj.simulate(truth, 150, scheme, replications=500)
    table = study.summary()
    assert (abs(table.empse - table.modelse) < 4 * table.empse_mcse).all()
    fit = fj.fit(fj.Weibull, study.replay(0), Bootstrap(200))
    assert fj.Fit.from_json(fit.to_json()).summary() == fit.summary()
    assert fj.fit(fj.Weibull, fit.data, "em").params == approx(fj.fit(fj.Weibull, fit.data).params, rel=1e-5)


@full
def test_a_cell_with_its_own_covariates():
    truth = fj.regression(fj.Exponential, "z", {"rate:Intercept": 0.0, "rate:z": 1.0})
    cells = [{"n": 200, "covariates": {"z": [0, width]}} for width in (1, 2)]
    table = fj.simulate(truth, cells=cells, targets="rate:z", replications=50).summary()
    assert table.modelse.tolist() == approx([np.sqrt(0.02), np.sqrt(0.02) / 2]) and table.covariates[1] == "z=(0, 2)"


def test_the_command_line(tmp_path, capsys):
    rows = [f"{float(x)!r},{name}" for name, values in (("x", X), ("y", Y)) for x in values]
    (tmp_path / "d.csv").write_text("\n".join(["time,lot", *rows]))
    words = [
        "--family",
        "exponential",
        "--samples",
        "lot",
        "--target",
        "P(x>y)",
        "--mean",
        "--predict",
        "1/3",
        "--json",
        "--latex",
    ]
    cli.run(["fit", str(tmp_path / "d.csv"), *words, str(tmp_path / "t.tex"), "--caption", r"Of \(R_{s,k}\) at 5$"])
    targets = json.loads(capsys.readouterr().out)["targets"]
    assert targets["P(x>y)"]["estimate"] == approx(X.mean() / (X.mean() + Y.mean()))
    assert targets["mean | sample=y"]["estimate"] == approx(Y.mean())
    assert r"\caption{Of \(R_{s,k}\) at 5\$}" in (tmp_path / "t.tex").read_text()


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: fj.samples({"x": fj.Weibull, "y": fj.Normal}, shared=["shape"]), "shared"),
        (lambda: fj.fit(COMMON, TWO["x"]), "dict"),
        (lambda: fj.fit(COMMON, TWO, formula="z"), "formula"),
        (lambda: fj.fit(COMMON, TWO, "moments"), "several samples"),
        (lambda: fj.fit(COMMON, TWO).reliability(1.0), "name one"),
        (lambda: fj.fit(COMMON, TWO).derived("P(x>z)"), "'z'"),
        (lambda: fj.fit(COMMON, TWO).goodness_of_fit(), "several samples"),
        (lambda: fj.step_stress(fj.Weibull, [2, 1]), "rising"),
        (lambda: fj.step_stress(fj.Normal, [2]), r"\(0, inf\)"),
        (lambda: fj.crisp(X).ranked(5, 4), "rank"),
        (lambda: fj.simulate(fj.Weibull(1, 1), 9, observe.Exact(censoring=observe.Balanced([1]))), "samples"),
    ],
)
def test_what_is_refused(action, words):
    with pytest.raises(fj.DataError, match=words):
        action()
