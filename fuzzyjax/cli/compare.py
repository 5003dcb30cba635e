"""`fuzzyjax compare`."""

import argparse
import json
from typing import Any

from ..api.compare import ranking, relevant_warnings, shown_and_ranked
from ..common.tables import Table, number, split_list
from ..families import FAMILIES
from ..nonparametric.edf_statistics import NAMES
from ..reporting import journal
from ..reporting.latex import Style
from ..storing import records
from ..study.design import own_code
from . import inputs


def _estimates(params: dict[str, float]) -> str:
    return ", ".join(f"{name} {number(value, 5)}" for name, value in params.items())


def _table(rows: list[dict[str, Any]], shown: list[str]) -> Table:
    titles = {"loglik": "loglik"}
    for name in shown:
        titles[name] = title = {"aicc": "AICc", "cvm": "CvM"}.get(name, name.upper())
        titles |= {} if name in NAMES else {f"delta_{name}": f"{title} - best"}
    fitted = [row for row in rows if not row["reason"]]
    cells = [
        [row["family"], _estimates(row["params"]), *(f"{row[key]:.{4 if key in NAMES else 2}f}" for key in titles)]
        for row in fitted
    ]
    notes = [f"{row['family']} failed: {row['reason']}." for row in rows if row["reason"]]
    notes += [f"Warning for {note}." for note in relevant_warnings(fitted)]
    return Table(["family", "estimates", *titles.values()], cells, notes=notes, labels=2)


def run(options: argparse.Namespace) -> int:
    names, style = own_code.load(options.code), inputs.latex_style(options, options.data)
    shown, by = shown_and_ranked(options.criteria and options.criteria.split(","), options.by)
    families = [*FAMILIES.values(), *own_code.families(names).values()]
    if options.families is not None:
        families = [own_code.family(text, names) for text in split_list(options.families)]
    data = inputs.load(options, [options.formula] if options.formula else [])
    rows = ranking(data, families, shown, by, options.formula)
    if options.json:
        found = {
            "families": rows,
            "read": data.note,
            "warnings": [ambiguity.message for ambiguity in data._ambiguities],
        }
        print(json.dumps(records.encode(found), indent=2, allow_nan=False))
    else:
        print(inputs.described(data), _table(rows, shown).text(), sep="\n\n")
    if all(row["reason"] for row in rows):
        return 1
    if options.latex:
        kept = [{key: row[key] for key in ("family", "params", "loglik", *shown, "status", "reason")} for row in rows]
        journal.of_families(kept, Style(**style)).saved(options.latex)
    return 0
