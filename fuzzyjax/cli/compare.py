"""`fuzzyjax compare`."""

import argparse
import json

from .. import records
from ..results.compare import ranking
from ..tables import Table, number
from . import inputs


def run(options: argparse.Namespace) -> int:
    data = inputs.load(options)
    rows = ranking(data, options.families and [name.strip() for name in options.families.split(",")], options.by)
    fitted = [row for row in rows if not row["reason"]]
    if options.json:
        print(json.dumps(records.encode({"families": rows, "read": data.note}), indent=2, allow_nan=False))
        return 0 if fitted else 1
    keys = ("loglik", "aic", "delta_aic", "bic", "delta_bic")
    shown = lambda row: ", ".join(f"{name} {number(value, 5)}" for name, value in row["params"].items())
    cells = [[row["family"], shown(row), *(f"{row[key]:.2f}" for key in keys)] for row in fitted]
    failed = [f"{row['family']} failed: {row['reason']}." for row in rows if row["reason"]]
    header = ["family", "estimates", "loglik", "AIC", "AIC - best", "BIC", "BIC - best"]
    print(inputs.described(data), Table(header, cells, notes=failed, labels=2).text(), sep="\n\n")
    return 0 if fitted else 1
