"""The same work as other software does it. Each runs on one core."""

import ctypes
import math
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import integrate, optimize, stats

from .timing import Skipped

Numbers = Float[np.ndarray, "..."]
SPREAD = 0.05
# The three-point Gauss rule for the weight 1 - |t|, whose second and fourth moments are 1/6 and 1/15.
NODES, WEIGHTS = np.sqrt(0.4) * np.array([-1, 0, 1]), np.array([5, 14, 5]) / 24
HERE = Path(__file__).parent


def scipy_fuzzy_burr(peaks: Numbers) -> Numbers:
    """Adaptive quadrature for each triangle, inside BFGS."""

    def weighted(x: float, peak: float, alpha: float, beta: float) -> float:
        return (1 - abs(x / peak - 1) / SPREAD) * alpha * beta * x ** (alpha - 1) / (1 + x**alpha) ** (beta + 1)

    def deviance(z: Numbers) -> float:
        theta, total = np.exp(z).tolist(), 0.0
        for peak in peaks.tolist():
            ends = peak * (1 - SPREAD), peak * (1 + SPREAD)
            total -= math.log(integrate.quad(weighted, *ends, args=(peak, *theta), points=[peak])[0])
        return total

    return np.exp(optimize.minimize(deviance, np.zeros(2), method="BFGS").x)


def scipy_burr(x: Numbers) -> Numbers:
    return np.array(stats.burr12.fit(x, floc=0, fscale=1)[:2])


def numpy_metropolis(peaks: Numbers, start: Numbers, cov: Numbers, draws: int, seed: int) -> Numbers:
    """A random walk on log θ under the prior 1/θ, given the mode and the ideal proposal for nothing."""
    log_x, rng = np.log(peaks * (1 + SPREAD * NODES[:, None])), np.random.default_rng(seed)

    def log_posterior(z: Numbers) -> float:
        alpha, beta = math.exp(z[0]), math.exp(z[1])
        density = np.exp((alpha - 1) * log_x - (beta + 1) * np.log1p(np.exp(alpha * log_x)))
        return np.log(WEIGHTS @ density).sum() + len(peaks) * (z[0] + z[1])

    steps = rng.multivariate_normal([0, 0], 2.38**2 / 2 * cov / np.outer(start, start), draws)
    z, chain = np.log(start), np.empty((draws, 2))
    height = log_posterior(z)
    for i, threshold in enumerate(np.log(rng.random(draws))):
        if (reached := log_posterior(z + steps[i])) - height > threshold:
            z, height = z + steps[i], reached
        chain[i] = z
    return np.exp(chain)


def interval_weibull() -> dict[str, Callable[[Numbers, Numbers], Any]]:
    """Fitters from the two ends of the intervals to (shape, scale)."""
    try:
        import lifelines
        import surpyval
    except ImportError as error:
        raise Skipped(f"{error.name} is not installed") from None

    def by_scipy(left: Numbers, right: Numbers) -> Any:
        return stats.weibull_min.fit(stats.CensoredData.interval_censored(left, right), floc=0)[::2]

    def by_lifelines(left: Numbers, right: Numbers) -> Any:
        fitter = lifelines.WeibullFitter().fit_interval_censoring(left, right)
        return fitter.rho_, fitter.lambda_

    def by_surpyval(left: Numbers, right: Numbers) -> Numbers:
        return surpyval.Weibull.fit(xl=left, xr=right).params[::-1]

    return {"SciPy": by_scipy, "lifelines": by_lifelines, "SurPyval": by_surpyval}


def _in_r(script: str, text: str, *arguments: object) -> tuple[float, list[float]]:
    if not shutil.which("Rscript"):
        raise Skipped("R is absent (Debian: r-cran-survival)")
    command = ["Rscript", HERE / script, *map(str, arguments)]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    if done.returncode:
        raise Skipped(f"R failed: {' '.join(done.stderr.split())[:100]}")
    elapsed, *estimates = map(float, done.stdout.split())
    return elapsed, estimates


def _lines(samples: Numbers) -> str:
    return "\n".join(" ".join(map(repr, sample.ravel().tolist())) for sample in samples)


def survreg(ends: Float[np.ndarray, "sample 2 row"]) -> tuple[float, Numbers]:
    """The seconds for each fit by R's own clock, and the estimates."""
    elapsed, estimates = _in_r("survreg.R", _lines(ends))
    return elapsed / len(ends), np.reshape(estimates, (-1, 2))


def survreg_with_covariates(tables: Float[np.ndarray, "sample column row"]) -> tuple[float, Numbers]:
    """The same, where the covariates follow the two ends."""
    elapsed, estimates = _in_r("regression.R", _lines(tables), *tables.shape[::-1])
    return elapsed / len(tables), np.reshape(estimates, (len(tables), -1))


def c_kernel(folder: Path) -> Callable[[Numbers], Numbers]:
    """From rows of 50 uniform draws to rows of two estimates and their standard errors."""
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-mprefer-vector-width=512", "-fPIC"]
    # Linking apart from compiling keeps -ffast-math from changing this process's floating-point mode.
    steps = [*flags, "-c", HERE / "burr.c", "-o", "burr.o"], ["-shared", "burr.o", "-o", "burr.so", "-lmvec", "-lm"]
    if not shutil.which("cc") or any(
        subprocess.run(["cc", *s], cwd=folder, capture_output=True).returncode for s in steps
    ):
        raise Skipped("no C compiler builds against glibc's vector libm here")
    library, pointer = ctypes.CDLL(str(folder / "burr.so")), np.ctypeslib.ndpointer(float, flags="C")
    library.sweep.argtypes = [ctypes.c_long, pointer, pointer]

    def sweep(uniform: Numbers) -> Numbers:
        found = np.empty((len(uniform), 4))
        library.sweep(len(uniform), uniform, found)
        return found

    return sweep


def cuda_kernel(folder: Path, on_the_card: bool = True) -> Callable[[Numbers], tuple[Numbers, float]]:
    """As `c_kernel`, with the seconds that the kernel took. Without a card it is compiled for an H100 all the same, and
    its arithmetic runs on the host.
    """
    flags = ["-O3", "-arch=native" if on_the_card else "-arch=sm_90", "-shared", "-Xcompiler", "-fPIC"]
    flags += ["--Werror", "all-warnings"]  # a call of the host's functions from the kernel is only a warning
    if not shutil.which("nvcc"):
        raise Skipped("nvcc is not installed")
    subprocess.run(["nvcc", *flags, HERE / "burr.cu", "-o", folder / "burr-cuda.so"], check=True)
    library, pointer = ctypes.CDLL(str(folder / "burr-cuda.so")), np.ctypeslib.ndpointer(float, flags="C")
    run = library.sweep_on_card if on_the_card else library.sweep_on_host
    run.argtypes, run.restype = [ctypes.c_long, pointer, pointer], ctypes.c_double

    def sweep(uniform: Numbers) -> tuple[Numbers, float]:
        found = np.empty((len(uniform), 4))
        if (seconds := run(len(uniform), uniform, found)) < 0:
            raise RuntimeError(f"CUDA gave error {-seconds:.0f}")
        return found, seconds

    return sweep


_SURVFIT = """library(survival); d <- matrix(scan(file("stdin"), quiet = TRUE), ncol = 2, byrow = TRUE)
censored <- is.infinite(d[, 2]); d[censored, 2] <- NA
s <- if (all(censored | d[, 1] == d[, 2])) Surv(d[, 1], !censored) else Surv(d[, 1], d[, 2], type = "interval2")
took <- system.time(fit <- survfit(s ~ 1, timefix = FALSE, robust = FALSE))[["elapsed"]]
cat(took, format(summary(fit, times = as.numeric(commandArgs(TRUE)))$surv, digits = 15))"""


def survfit(left: Numbers, right: Numbers, times: Numbers) -> tuple[float, Numbers]:
    """The seconds that R takes for the nonparametric estimate, and S at these times."""
    if not shutil.which("Rscript"):
        raise Skipped("it needs R")
    rows = "\n".join(f"{a!r} {b!r}" for a, b in zip(left.tolist(), right.tolist(), strict=True)).replace("inf", "Inf")
    command = ["Rscript", "-e", _SURVFIT, *map(str, times)]
    took, *survival = map(
        float, subprocess.run(command, input=rows, capture_output=True, text=True, check=True).stdout.split()
    )
    return took, np.array(survival)


def numpy_fuzzy_burr(peaks: Numbers) -> Numbers:
    """Newton's method on many samples at once, on the same three nodes, with derivatives worked out by hand."""
    log_x, z = np.log(peaks * (1 + SPREAD * NODES[:, None, None])), np.zeros((2, len(peaks)))
    for _ in range(100):
        alpha, beta = np.exp(z)[:, :, None]
        t = alpha * log_x
        power = np.exp(t)
        s, p = np.log1p(power), power / (1 + power)
        mass = WEIGHTS[:, None, None] * np.exp(t - log_x - (beta + 1) * s)
        mass /= mass.sum(0)
        r = t * (1 - (beta + 1) * p)
        d0, d1 = 1 + r, 1 - beta * s
        g0, g1 = (mass * d0).sum(0), (mass * d1).sum(0)
        h00 = ((mass * (r - (beta + 1) * p * (1 - p) * t * t + d0 * d0)).sum(0) - g0 * g0).sum(1)
        h01 = ((mass * (d0 * d1 - beta * p * t)).sum(0) - g0 * g1).sum(1)
        h11 = ((mass * (d1 * d1 - beta * s)).sum(0) - g1 * g1).sum(1)
        g0, g1 = g0.sum(1), g1.sum(1)
        step = np.array([h01 * g1 - h11 * g0, h01 * g0 - h00 * g1]) / (h00 * h11 - h01 * h01)
        z += step / np.maximum(1, np.abs(step).max(0))
        if np.abs(step).max() < 1e-5:
            break
    return np.exp(z).T
