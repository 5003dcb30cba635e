"""Write the tables of docs/combinations.md from what each method and analysis declares."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fuzzyjax.common.gate import CONFLICTS, OF_A_FIT, Analysis, Feature, Features, features
from fuzzyjax.estimators import METHODS

PAGE = Path(__file__).parent.parent / "docs" / "combinations.md"
ANALYSES = {
    Analysis.TARGETS: "Targets",
    Analysis.REFITS: "`centres`, `sensitivity`, `fuzzy_reliability`",
    Analysis.FUZZY_ESTIMATE: "`fuzzy_estimate`",
    Analysis.INFORMATION_LOST: "`information_lost`",
    Analysis.BCA: "`bca`",
    Analysis.ROBUST_ERRORS: "`robust`",
    Analysis.LIKELIHOOD_RATIO: "`likelihood_ratio`",
    Analysis.LIKELIHOOD_PICTURES: "Plots of the likelihood",
    Analysis.PREDICTION: "`predict`",
    Analysis.FORECAST: "`forecast`",
    Analysis.STRESS_STRENGTH: "`stress_strength`",
    Analysis.DISTANCES: "`goodness_of_fit`",
    Analysis.RESIDUALS: "Residuals",
    Analysis.REPLICATES: "`plots.predictive`",
    Analysis.POINTWISE: "Rows in `to_arviz`",
    Analysis.NONPARAMETRIC: "`npmle`",
    Analysis.LOG_RANK: "`plots.groups`",
}


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |\n"


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _ticks(allowed: Mapping[str, Features], shown: Sequence[Feature]) -> str:
    """Return a table by feature. Names that allow for the same features share a column."""
    columns: dict[Features, list[str]] = {}
    for name, allows in allowed.items():
        columns.setdefault(allows.intersection(shown), []).append(name)
    rows = [_row(_capitalised(f.value), *("✓" if f in allows else "" for allows in columns)) for f in shown]
    return _row("", *map(", ".join, columns.values())) + "|---|" + ":-:|" * len(columns) + "\n" + "".join(rows)


def _listed(names: str) -> str:
    return _capitalised("; ".join(feature.value for feature in Feature if feature in features(names)))


def tables() -> str:
    methods = {f"`{name}`": method().traits().allows for name, method in METHODS.items()}
    conflicts = [_row(_listed(ones), _listed(others), _capitalised(why)) for ones, others, why in CONFLICTS]
    return "\n".join(
        [
            "## Methods\n",
            _ticks(methods, [feature for feature in Feature if feature not in OF_A_FIT]),
            "## Analyses\n",
            _ticks({ANALYSES[analysis]: analysis.allows for analysis in Analysis}, list(Feature)),
            "## Features that exclude each other\n",
            _row("This", "With", "Why, or what to do") + "|---|---|---|\n" + "".join(conflicts),
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition("## Methods\n")[0] + tables())
