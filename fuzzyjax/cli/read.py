"""`fuzzyjax read`."""

import argparse
import json

from ..common.tables import Table
from ..data.display import as_text
from . import inputs


def run(options: argparse.Namespace) -> int:
    account = inputs.account(options)
    data, columns, lines = inputs.load(options, found=account), account.columns(), account.lines()
    ambiguities = [ambiguity.message for ambiguity in data._ambiguities]
    if options.json:
        record = {
            "read": data.note,
            "rows": len(data),
            "n": float(data.weights.sum()),
            "columns": columns,
            "lines": lines,
        }
        print(json.dumps(record | {"warnings": ambiguities}, indent=2, allow_nan=False))
        return 0
    unit = "row" if account.plan.sheet.unit == "index" else account.plan.sheet.unit
    runs = [
        [" to ".join(dict.fromkeys(map(str, (run["first"], run["last"])))), run["taken_as"], run["text"]]
        for run in lines
    ]
    roles = [
        [str(c["column"]), c["name"], c["detail"] if c["taken_as"] == "role" else f"{c['taken_as']}: {c['detail']}"]
        for c in columns
    ]
    print(
        Table([unit, "taken as", ""], runs, labels=3).text(),
        Table(["column", "name", "taken as"], roles, labels=3).text(),
        as_text(data),
        *([f"{len(ambiguities)} doubt{'s' * (len(ambiguities) > 1)}, on standard error."] if ambiguities else []),
        sep="\n\n",
    )
    return 0
