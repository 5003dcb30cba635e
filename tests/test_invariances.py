"""Features crossed at random: a model, a kind of data, weights, a method and a prior, under changes that keep a fit.

FUZZYJAX_CROSSINGS sets how many are drawn under --full.
"""

import os
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from samples import case

import fuzzyjax as fj

W, E = fj.Weibull, fj.Exponential
MODELS = {"plain": W, "known shape": W, "cure": fj.cure(W), "mixture": fj.mixture(E, E), "causes": fj.competing(E, W)}
KINDS = ("exact", "interval", "triangle", "bell", "removals")
METHODS = ("newton", "newton", "em", "lbfgs", "map", "tierney-kadane", "lindley", "quadrature", "cox-snell", "mps")
QUICK, MANY = (1, 2), int(os.environ.get("FUZZYJAX_CROSSINGS", "16"))


class Case(NamedTuple):
    model: str
    kind: str
    method: str
    formula: str | None
    truncated: bool
    bounded: bool  # whether the prior is
    rows: dict

    @classmethod
    def draw(cls, seed):
        rng, n = np.random.default_rng(seed), 60
        model, kind, method = (str(rng.choice(list(options))) for options in (MODELS, KINDS, METHODS))
        formula, load = rng.choice([None, None, "load", "scale(load)"]), rng.integers(3, size=n) * 1.0
        first, second = rng.exponential(3, n), 2 * rng.weibull(2.5, n)
        t = {"mixture": first * rng.choice([0.05, 1], n), "causes": np.minimum(first, second)}.get(model, second)
        t = t * np.exp(0.2 * load * bool(formula))
        end = 6.0 if model == "cure" else rng.choice([np.quantile(t, 0.85), np.inf])
        alive = (t > end) | ((rng.random(n) < 0.3) & (model == "cure"))
        t, order = np.where(alive, end, t), np.argsort(np.where(alive, np.inf, t))
        rows = {"t": t, "alive": alive, "load": load, "entry": t * rng.uniform(0, 0.3, n)}
        rows |= {"cause": np.where(alive, 0, 1 + (second < first)), "count": rng.integers(0, 4, n)}
        rows = {name: values[order] for name, values in rows.items()} | {"removed": 5 * (np.arange(n) == 30)}
        rows["count"][30] = 1
        return cls(model, kind, method, formula, rng.random() < 0.3 and model != "mixture", rng.random() < 0.5, rows)

    def data(self, unit=1.0):
        t, alive, count = self.rows["t"] * unit, self.rows["alive"], self.rows["count"]
        x, w = t[~alive], count[~alive]
        failures = {
            "exact": lambda: fj.crisp(x, weights=w),
            "interval": lambda: fj.interval(0.8 * x, 1.1 * x, weights=w),
            "bell": lambda: fj.gaussian(x, 0.05 * x, weights=w),
        }.get(self.kind, lambda: fj.triangular(0.9 * x, x, 1.15 * x, weights=w))()
        data = fj.concatenate([failures, fj.interval(t, np.inf, weights=count)[alive]])
        data = data.with_covariates({"load": self.rows["load"]})
        data = data.truncated(entry=self.rows["entry"] * unit) if self.truncated else data
        data = data.with_causes(self.rows["cause"]) if self.model == "causes" else data
        return fj.progressive(data, self.rows["removed"] * ~alive) if self.kind == "removals" else data

    def fit(self, data, unit=1.0, **options):
        """Return the fit, or the kind of its refusal. The prior follows the unit of time."""
        family, prior = MODELS[self.model], {}
        if self.method in ("map", "tierney-kadane", "lindley", "quadrature"):
            for name in family.parameters():
                if name.startswith("shape") and self.model != "known shape":
                    prior[name] = "uniform(1, 2.6)" if self.bounded else "gamma(4, 2)"
                elif name.startswith(("scale", "rate")) and self.formula:
                    prior[f"{name}:{self.formula}"] = "uniform(-0.3, 0.15)" if self.bounded else "normal(0, 1)"
                elif name.startswith(("scale", "rate")):
                    prior[name] = f"gamma(1.5, {0.3 * unit ** (1 if name.startswith('rate') else -1)})"
        fixed = {"shape": 2.0} if self.model == "known shape" else None
        try:
            with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
                return fj.fit(family, data, self.method, prior, fixed=fixed, formula=self.formula, **options)
        except (fj.DataError, fj.FitError) as error:
            return type(error).__name__


def in_first_unit(params, unit):
    def converted(name, value):
        power = 1 if name.startswith("scale") else -1 if name.startswith("rate") else 0
        return (
            value - power * np.log(unit) if name.endswith("Intercept") else value / unit ** (power * (":" not in name))
        )

    return {name: converted(name, value) for name, value in params.items()}


@pytest.mark.parametrize("seed", [case(seed, always=seed in QUICK) for seed in range(MANY)])
def test_a_fit_keeps_its_invariances(seed):
    drawn = Case.draw(seed)
    data = drawn.data()
    fit, repeated = drawn.fit(data), data[np.repeat(np.arange(len(data)), data.weights.astype(int))]
    others = {
        "repeated rows": (drawn.fit(repeated.with_columns(weights=np.ones(len(repeated)))), 1.0),
        "order of rows": (drawn.fit(data[np.random.default_rng(seed).permutation(len(data))]), 1.0),
        "unit of time": (drawn.fit(drawn.data(1000.0), 1000.0), 1000.0),
    }
    if isinstance(fit, str):
        assert {change: other for change, (other, _) in others.items()} == dict.fromkeys(others, fit), drawn[:-1]
        return
    if drawn.model == "mixture" and not drawn.formula:
        one, two, weight = fit.params.values()
        others["order of components"] = (
            drawn.fit(data, start={"rate_1": two, "rate_2": one, "weight_1": 1 - weight}),
            1.0,
        )
    for change, (other, unit) in others.items():
        assert not isinstance(other, str), (change, drawn[:-1])
        for name, value in in_first_unit(other.params, unit).items():
            error = 1e-4 * np.nan_to_num(fit.stderr[name]) + 1e-9
            assert value == approx(fit.params[name], abs=error, nan_ok=True), (change, name, drawn[:-1])
    again = fj.Fit.from_json(fit.to_json())
    assert (repr(again.params), again.warnings) == (repr(fit.params), fit.warnings), drawn[:-1]
