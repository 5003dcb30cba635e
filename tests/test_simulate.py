"""What a study computes."""

import csv
import io

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import STUDY, Gompertz, assert_same_estimates, study, typical, values

import fuzzyjax as fj
from fuzzyjax.reporting import measures, medians
from fuzzyjax.storing.chunks import Chunk


def test_the_newton_row_of_abdul_hussein_and_al_mosawi():
    """Their Table 1 at n = 50 rests on 1,000 replications, whose error is added to ours."""
    summary = study(replications=20_000).summary()
    printed = {"bias": [0.029, 0.027], "rmse": [0.162, 0.226], "empse": [0.159, 0.224], "coverage": [0.945, 0.950]}
    for measure, expected in printed.items():
        error = summary[f"{measure}_mcse"] * np.sqrt(1 + 20)
        assert (abs(summary[measure] - expected) < 3 * error + 5e-4).all(), measure
    assert (summary["failures"] == 0).all()


def test_a_replayed_sample_gives_the_sweeps_estimate():
    result = study()
    fit, rows = fj.fit(fj.BurrXII, result.replay(7)), result.estimates().query("replication == 7")
    assert len(fit.data) == 50
    assert_allclose(rows["estimate"], values(fit.params), rtol=1e-8)
    assert_allclose(rows["stderr"], values(fit.stderr), rtol=1e-5)
    assert_allclose(rows[["low", "high"]], values(fit.confint()), rtol=1e-5)


def test_chunks_and_other_cells_change_nothing_and_true_values_share_a_program(caplog):
    base = study()
    assert_same_estimates(study(chunk=37), base)
    with jax.log_compiles():
        grid = study(truth=[fj.BurrXII(2.0, 1.0), STUDY["truth"]])
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]
    assert_allclose(grid.estimates(cell=1)["estimate"], base.estimates()["estimate"], rtol=1e-12)
    assert not np.isin(study(seed=2).estimates()["estimate"], base.estimates()["estimate"]).any()


def test_single_precision_sees_the_same_samples_and_is_close():
    single, double = study(dtype="float32").estimates(), study().estimates()
    assert (abs(single["estimate"] - double["estimate"]) < 1e-3 * double["stderr"]).all()
    assert not single["estimate"].equals(double["estimate"])


def test_failures_are_counted_by_status_and_left_in_the_estimates():
    """With one unit and a test that stops at the median, half the samples have no failure and so no maximum."""
    scheme = fj.observe.Exact(censoring=fj.observe.TypeI(np.log(2)))
    result = fj.simulate(fj.Exponential(1.0), 1, scheme, replications=1000, targets=["rate", "R(0.5)"])
    row, rows = result.summary().iloc[0], result.estimates()
    assert abs(row["failures"] - 500) < 4 * np.sqrt(250)
    assert row["failed_by_status"] == f"no-maximum {row['failures']}" and row["failed_by_status"] in repr(result)
    assert (rows["estimate"].isna() == (rows["status"] == "no-maximum")).all()
    rate, reliability = (rows[rows["target"] == name]["estimate"].to_numpy() for name in ("rate", "R(0.5)"))
    assert_allclose(reliability, np.exp(-0.5 * rate), rtol=1e-10)


def test_a_users_family_scheme_and_estimator_with_a_grid_of_priors():
    def doubled(key, x):
        return fj.crisp(2 * x)

    def middle(family, data, key):
        return family(0.2, 1 / data.core[0].mean())

    priors = [{"rate": "gamma(2, 1)"}, {"rate": "gamma(2, 50)"}]
    result = fj.simulate(typical(Gompertz), 20, doubled, ["map", middle], 30, prior=priors, fixed=["shape"])
    found = result.estimates().query("replication == 3").set_index(["cell", "method"])["estimate"]
    assert_allclose(found[0, "middle"], 1 / result.replay(3).core[0].mean())
    assert found[1, "middle"] == found[0, "middle"]
    assert found[1, "map"] < found[0, "map"] < 0.9


@pytest.mark.parametrize("kept", [10**6, 300])
def test_measures_follow_their_definitions_in_any_chunking(kept, monkeypatch):
    """The formulas are those of Morris, White and Crowther (2019), Table 6."""
    monkeypatch.setattr(medians, "_HELD", kept)
    rng, truth = np.random.default_rng(0), 0.5
    b, se = rng.normal(0.52, 0.15, 1001), rng.uniform(0.1, 0.2, 1001)
    numbers, status = np.stack([b, se, b - 1.96 * se, b + 1.96 * se], 1), np.where(np.arange(1001) == 5, 1, 0)
    parts = np.split(np.arange(1001), [1, 300, 301, 900])
    (row,) = measures.summarise(
        [lambda i=i: Chunk(numbers[i, None, None], status[i, None, None]) for i in parts], 1, [truth]
    )
    b, se, n = b[status == 0], se[status == 0], 1000
    squares, covered = (b - truth) ** 2, np.mean(abs(b - truth) <= 1.96 * se)
    expected = {
        "bias": (b.mean() - truth, b.std(ddof=1) / np.sqrt(n)),
        "mse": (squares.mean(), np.sqrt(((squares - squares.mean()) ** 2).sum() / (n * (n - 1)))),
        "empse": (b.std(ddof=1), b.std(ddof=1) / np.sqrt(2 * (n - 1))),
        "modelse": (np.sqrt(np.mean(se**2)), np.sqrt(np.var(se**2, ddof=1) / (4 * n * np.mean(se**2)))),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / n)),
        "length": (3.92 * se.mean(), 3.92 * se.std(ddof=1) / np.sqrt(n)),
    }
    for name, pair in expected.items():
        assert_allclose([row[name], row[f"{name}_mcse"]], pair, rtol=1e-11, err_msg=name)
    assert_allclose([row["median"], row["median_abs_error"]], [np.median(b), np.median(abs(b - truth))])
    assert row["failures"] == 1


@pytest.mark.parametrize("kind", ["normal", "tied", "rising", "infinite", "nan"])
def test_medians_are_exact_in_one_pass_and_little_memory(kind, monkeypatch):
    monkeypatch.setattr(medians, "_HELD", 500)
    x = np.random.default_rng(1).normal(size=40_000)
    x = {"tied": x.round(), "rising": np.sort(x), "infinite": np.where(x > -1, np.inf, x)}.get(kind, x)
    x[30_000] = np.nan if kind == "nan" else x[30_000]
    reads, middle = [], medians.Middle()

    def read(part):
        reads.append(part)
        return Chunk(np.repeat(part, 4).reshape(-1, 1, 1, 4), np.zeros((len(part), 1, 1), np.int8))

    (row,) = measures.summarise([lambda part=part: read(part) for part in np.split(x, 100)], 1, [0.0])
    assert_allclose([row["median"], row["median_abs_error"]], [np.median(x), np.median(abs(x))], rtol=0)
    assert (len(reads) > 100) == (kind == "rising")
    for part in np.split(x, 100):
        middle.add(part)
    assert len(middle._values) + middle._waiting < 3000


def test_tables_keep_a_users_text_as_text(tmp_path):
    result = study(methods={"=1+1 <b>_&|\x1b[2J": "newton"})
    rows = list(csv.DictReader(io.StringIO(result.to_csv(tmp_path / "table.csv"))))
    assert rows[0]["method"].startswith("'=1+1")
    assert float(rows[1]["bias"]) == result.summary()["bias"][1]
    assert (tmp_path / "table.csv").read_text() == result.to_csv()
    assert r"\textless{}b\textgreater{}\_\&" in result.to_latex()
    assert r"\<b\>\_\&\|" in result.to_markdown()
    assert "<b>" not in result._repr_html_()
    assert "\x1b" not in repr(result)


def test_the_progress_bar_shows_only_when_asked_for_or_on_a_terminal(capsys):
    study()
    assert capsys.readouterr().err == ""
    study(progress=True)
    assert "samples/s" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": ["newtn"]}, "Did you mean 'newton'"),
        ({"truth": fj.BurrXII(-1.0, 1.0)}, "alpha must be a number in"),
        ({"n": 10**7}, "past the limit of 1,000,000"),
        ({"n": [50, 50]}, "twice"),
        ({"replications": 10**10}, "past the limit"),
        ({"targets": ["alfa"]}, "Did you mean 'alpha'"),
        ({"prior": {"alpha": "gamma(1, 1)"}}, "no method uses one"),
        ({"observe": fj.observe.Exact(censoring=fj.observe.TypeII(51))}, "needs n of at least 51"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(changes, message, tmp_path):
    with pytest.raises(fj.DataError, match=message):
        study(out=tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()
