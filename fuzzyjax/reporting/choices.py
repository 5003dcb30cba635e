"""How often an information criterion chooses each of the families that a study has fitted to the same samples."""

import collections
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..common.errors import DataError, lookup
from ..storing.chunks import Chunk

LOGLIK = "loglik"
_SAMPLE = ("dist", "n", "observe", "prior")  # cells that agree in these have the same samples
_PENALTIES: dict[str, Callable[[int, int], float]] = {
    "aic": lambda k, n: 2 * k,
    "aicc": lambda k, n: 2 * k + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf,
    "bic": lambda k, n: k * math.log(n),
    "hqic": lambda k, n: 2 * k * math.log(math.log(n)) if n > 1 else math.inf,
}


def choices(
    cells: Sequence[dict[str, Any]],
    methods: Sequence[str],
    chunks_of: Callable[[int], Iterable[Chunk]],
    criteria: Sequence[str],
) -> list[dict[str, Any]]:
    if "family" not in cells[0] or LOGLIK not in cells[0]["targets"]:
        raise DataError("this study fits one family; give fj.simulate a list as family=")
    rivals, rows = collections.defaultdict(list), []
    for place, cell in enumerate(cells):
        rivals[tuple(cell[name] for name in _SAMPLE)].append(place)
    for sample, places in rivals.items():
        values = [
            np.concatenate([np.empty((0, len(methods))), *(chunk.values[:, :, -1, 0] for chunk in chunks_of(place))])
            for place in places
        ]
        if len(set(map(len, values))) > 1:
            raise DataError("the families have different numbers of replications so far; finish the study")
        for criterion in [criteria] if isinstance(criteria, str) else criteria:
            penalty = lookup("criterion", criterion, _PENALTIES)
            scores = np.stack(
                [penalty(cells[p]["parameters"], cells[p]["n"]) - 2 * v for p, v in zip(places, values, strict=True)]
            )
            scores = np.where(np.isnan(scores), np.inf, scores)
            for m, method in enumerate(methods):
                best = scores[..., m].argmin(0)[np.isfinite(scores[..., m]).any(0)]
                for k, place in enumerate(places):
                    share = float((best == k).mean()) if len(best) else math.nan
                    what = {"method": method, "criterion": criterion, "family": cells[place]["family"], "share": share}
                    error = math.sqrt(share * (1 - share) / max(1, len(best)))
                    rows.append(dict(zip(_SAMPLE, sample, strict=True)) | what | {"share_mcse": error})
    return rows
