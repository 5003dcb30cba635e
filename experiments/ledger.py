"""A paper's printed formulas, each with what it claims to be and, where it differs, a correction."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import fuzzyjax as fj

Function = Callable[..., Any]
_POINTS = 64

# Formulas that sum over observations are tried on these. They are skewed and wide, so no term is negligible.
TRIANGLES = fj.triangular([0.2, 0.5, 0.9, 1.6, 2.4], [0.5, 0.8, 1.5, 2.0, 3.3], [0.6, 1.4, 1.9, 2.9, 3.8])


def integral(g: Function, data: fj.FuzzyData = TRIANGLES) -> Any:
    """∫ g μ dx for each observation."""
    return data.integrate(g, (0, math.inf))


def log_likelihood(dist: fj.Family, data: fj.FuzzyData = TRIANGLES) -> Any:
    return jnp.log(integral(lambda x: jnp.exp(dist.log_density(x)), data)).sum()


def hessian(function: Function, names: tuple[str, str], values: Mapping[str, Any]) -> Any:
    return jnp.array([[fj.derivative(function, i, j)(**values) for j in names] for i in names])


def gradient(function: Function, names: tuple[str, str], values: Mapping[str, Any]) -> Any:
    return jnp.array([fj.derivative(function, name)(**values) for name in names])


def inverse(matrix: Any) -> Any:
    return jnp.linalg.inv(matrix)


def newton_step(function: Function, names: tuple[str, str], values: Mapping[str, Any]) -> Any:
    at = jnp.array([values[name] for name in names])
    return at - inverse(hessian(function, names, values)) @ gradient(function, names, values)


def maximiser(function: Function, start: Any) -> Any:
    """The positive argument that maximises a function that is concave in its log, by Newton's method."""
    slope = jax.grad(lambda z: function(jnp.exp(z)))

    def step(_: int, z: Any) -> Any:
        first, second = jax.value_and_grad(slope)(z)
        return z + jnp.clip(first / jnp.abs(second), -0.5, 0.5)

    return jnp.exp(jax.lax.fori_loop(0, 30, step, jnp.log(start)))


def kernel(log_density: Function, *names: str) -> Function:
    """A log-density less its value where the named parameters are 1, for claims that hold up to a constant."""
    plain = fj.derivative(log_density)
    return lambda **values: plain(**values) - plain(**values | dict.fromkeys(names, 1.0))


class Finding(NamedTuple):
    label: str
    printed: fj.CheckReport | None  # None for a formula that the extracted text does not give whole
    note: str
    corrected: fj.CheckReport | None


@dataclass
class Paper:
    authors: str
    title: str
    over: dict[str, Any]
    entries: list[Callable[[], Finding]] = field(default_factory=list)
    definitions: str = ""

    def claim(
        self,
        label: str,
        printed: Function,
        of: Function,
        *wrt: str,
        fix: tuple[str, Function] | None = None,
        under: Any = None,
        note: str = "",
    ) -> None:
        """`printed` claims to be `of`, its derivative in `wrt`, or with `under` the same of its expectation."""

        def check(name: str, claimed: Function) -> fj.CheckReport:
            if under is None:
                return fj.check_derivative(claimed, of, wrt, self.over, name=name, points=_POINTS)
            over = {key: value for key, value in self.over.items() if key != "x"}
            return fj.check_expectation(claimed, of, under, over, wrt=wrt, name=name, points=_POINTS)

        def judge() -> Finding:
            report, corrected = check(label, printed), fix and check(f"{label}, corrected", fix[1])
            return Finding(label, report, " ".join(filter(None, [note, fix and fix[0]])), corrected)

        self.entries.append(judge)

    def unreadable(self, label: str, why: str) -> None:
        self.entries.append(lambda: Finding(label, None, why, None))

    def defines(self, labels: str) -> None:
        """Numbered equations that claim nothing: definitions, and general results that are quoted."""
        self.definitions = labels

    def check(self) -> list[Finding]:
        return [entry() for entry in self.entries]
