"""`fuzzyjax compare`."""

import argparse
import json

from ..common.tables import Table, number, split_list
from ..results.compare import ranking, relevant_warnings
from ..storing import records
from . import inputs


def _estimates(params: dict[str, float]) -> str:
    return ", ".join(f"{name} {number(value, 5)}" for name, value in params.items())


def run(options: argparse.Namespace) -> int:
    data = inputs.load(options, [options.formula] if options.formula else [])
    rows = ranking(data, options.families and split_list(options.families), options.by, options.formula)
    fitted = [row for row in rows if not row["reason"]]
    if options.json:
        print(
            json.dumps(
                records.encode(
                    {"families": rows, "read": data.note, "warnings": [doubt.message for doubt in data._doubts]}
                ),
                indent=2,
                allow_nan=False,
            )
        )
        return 0 if fitted else 1
    keys = ("loglik", "aic", "delta_aic", "bic", "delta_bic")
    cells = [[row["family"], _estimates(row["params"]), *(f"{row[key]:.2f}" for key in keys)] for row in fitted]
    failed = [f"{row['family']} failed: {row['reason']}." for row in rows if row["reason"]]
    failed += [f"Warning for {note}." for note in relevant_warnings(fitted)]
    header = ["family", "estimates", "loglik", "AIC", "AIC - best", "BIC", "BIC - best"]
    print(inputs.described(data), Table(header, cells, notes=failed, labels=2).text(), sep="\n\n")
    return 0 if fitted else 1
