"""Draw docs/concepts.png: the parts of a membership, and the probability of an observation."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fuzzyjax as fj

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#555555"
A, B, C, D, LEVEL = 2.0, 3.0, 4.0, 5.5, 0.5


def main() -> None:
    observation, x = fj.trapezoidal(A, B, C, D), np.linspace(0, 8, 801)
    membership = np.asarray(observation.membership(x[:, None]))[:, 0]
    density = np.asarray(fj.Weibull(2.0, 4.0).log_prob(x))
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")

    left.plot(x, membership, color=BLUE)
    for low, high, height, name in (
        (B, C, 1.0, "core"),
        (*np.ravel(observation.alpha_cut(LEVEL)), LEVEL, "α-cut at ½"),
    ):
        left.plot([low, high], [height, height], color=ORANGE, linewidth=3)
        left.text((low + high) / 2, height + 0.04, name, ha="center", color=ORANGE)
    left.text(2.6, 0.75, "left flank", ha="right", color=BLUE)
    left.text(4.6, 0.75, "right flank", color=BLUE)
    for foot, side, shift in ((A, "right", -0.1), (D, "left", 0.1)):
        left.plot(foot, 0, "o", color=GREY)
        left.text(foot + shift, 0.04, "foot", ha=side, color=GREY)
    left.set(title="An observation: probably 3 to 4 years", ylabel="membership μ(x)", ylim=(-0.05, 1.15))

    right.plot(x, np.exp(density), color=GREY, label="density f")
    right.fill_between(x, np.exp(density) * membership, color=BLUE, alpha=0.4, label="f × μ, whose area is P")
    right.set(title="Its probability under one distribution", ylabel="density", ylim=(0, 0.3))
    right.legend(frameon=False)
    for axes in (left, right):
        axes.set_xlabel("lifetime x in years")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "concepts.png", dpi=110)


if __name__ == "__main__":
    main()
