"""What a posterior says of each row, draw by draw."""

from typing import Any

import jax
import numpy as np

from ...backend import programs
from ...backend.arrays import Values
from ...data.covariates import table_of
from ...data.integration import representative
from ...data.observations import FuzzyData
from ...data.rows import SEEN, WINDOW
from ...families import Family
from ...models.population import Population
from ...models.regression import design, distributions
from ...numerics import random
from ...objectives.likelihood.direct import log_probabilities, under_rule
from ...objectives.likelihood.grouping import for_family, narrowed
from ...objectives.likelihood.refinement import Rule
from ..solved_problem import SolvedProblem

_ROWS_AT_ONCE = 4096


def of_draws(family: type[Family], rule: Rule, data: FuzzyData, columns: Any, params: Any, seed: random.Seed) -> Any:
    window = {name: values for name, values in data.columns.items() if name in WINDOW or name.startswith(SEEN)}

    def one(draw: tuple[Any, Any]) -> tuple[Values, Values]:
        dist = distributions(family, draw[0], columns)
        terms = log_probabilities(dist, under_rule(data, rule))
        return terms, Population(dist, window, 0 * terms[0]).lifetimes(draw[1], len(data))

    keys = jax.random.split(random.from_words(seed), len(jax.tree.leaves(params)[0]))
    return jax.lax.map(one, (params, keys), batch_size=max(1, _ROWS_AT_ONCE // len(data)))


def by_draw_and_row(solved: SolvedProblem, data: FuzzyData, seed: int) -> dict[str, dict[str, Any]]:
    """Return ArviZ's groups for the log-likelihood, the predictive draws and the data."""
    model, draws, codings = solved.model, np.asarray(solved.solution.draws), solved.inputs.codings
    flat = draws.reshape(-1, len(model))
    params = {name: np.broadcast_to(value, len(flat)) for name, value in model.parameters(list(flat.T)).items()}
    columns = design(codings, table_of(data), data.shape) if codings else {}
    rows = narrowed(for_family(data, model.family), model.family.domain())
    rule = solved.resolution.fine._replace(
        gauss=solved.resolution.fine.gauss
        * (len(solved.inputs.groups) == 1 and solved.inputs.groups[0].parts == rows.parts)
    )
    with jax.enable_x64(True):
        found = programs.run(
            of_draws, (model.family, rule), rows, columns, params, random.seed_words(seed), optimise=True
        )
    terms, lives = (values.reshape(*draws.shape[:-1], len(data)) for values in found)
    return {
        "log_likelihood": {"life": np.where(data.weights > 0, terms, 0) * data.weights},
        "posterior_predictive": {"life": lives},
        "observed_data": {"life": np.asarray(representative(data, model.family.domain()))},
    }
