"""From the tokens of a display to its equations, each a chain of sides, and the conditions beside them."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .parser import split
from .tokens import Token

_RELATIONS = ("=", r"\propto", r"\approx")
_COMPARISONS = ("<", ">", r"\le", r"\ge", r"\in", r"\ne", r"\notin", r"\forall", r"\to")
_PUNCTUATION = (",", ";", ".", "text", r"\sim")
_CONTINUING = ("+", "-", "*", "/", *_RELATIONS)
_LAYOUTS = ("aligned", "split", "gathered", "alignedat", "multlined", "subequations", "dcases")
_NUMBER = re.compile(r"\((\d+(?:\.\d+)*[a-z]?|[A-Z]\.?\d+)\)")


class Statement(NamedTuple):
    sides: list[list[Token]]
    relations: tuple[str, ...]  # between them
    conditions: list[list[Token]]
    label: str = ""

    @property
    def position(self) -> int:
        return min((token.position for side in self.sides for token in side), default=0)


class Bound(NamedTuple):
    """`lower` < `upper`, each as tokens."""

    lower: list[Token]
    upper: list[Token]


def _texts(tokens: Sequence[Token]) -> list[str]:
    return [token.text for token in tokens]


def _has(tokens: Sequence[Token], signs: Collection[str]) -> bool:
    return bool(split(tokens, signs)[1])


def _without_layout(tokens: Sequence[Token]) -> list[Token]:
    """Return the tokens without the environments that only align, and with a density in cases as its one branch."""
    found, i = [], 0
    while i < len(tokens):
        token, i = tokens[i], i + 1
        end = next((j for j in range(i, len(tokens)) if tokens[j].kind == "end"), i) if token.kind == "begin" else i
        is_table = token.kind == "begin" and token.text == "array" and "=" in _texts(tokens[i:end])
        if token.kind == "begin" and token.text in ("cases", "dcases"):
            rows = [split(row, ("&",))[0] for row in split(tokens[i:end], ("\\\\",))[0] if row]
            rest = [row for row in rows if [t for t in _texts(row[0]) if t not in ",;."] not in (["0"], ["1"])]
            if len(rest) == 1 < len(rows) and end + 1 >= len(tokens) - 3:
                found += [*rest[0][0], token._replace(kind="sign", text=","), *itertools.chain(*rest[0][1:])]
                i = end + 1
                continue
        if token.kind == "begin" and (is_table or token.text == "alignedat"):
            i += _texts(tokens[i:]).index("}") + 1 if "}" in _texts(tokens[i:]) else 0
            tokens = [*tokens[:end], *tokens[end + 1 :]]
        elif not (token.kind in ("begin", "end") and token.text in _LAYOUTS[:-1]):
            found.append(token)
    return found


def _rows(tokens: Sequence[Token]) -> list[list[Token]]:
    """Split at line breaks. Brackets may span those, but braces and matrices do not."""
    rows, depth = [[]], 0
    for token in tokens:
        depth += (token.kind == "begin" or token.text == "{") - (token.kind == "end" or token.text == "}")
        if token.text == "\\\\" and depth <= 0:
            rows.append([])
        else:
            rows[-1].append(token)
    return rows


def _printed_number(row: list[Token]) -> tuple[list[Token], str]:
    """Return a row without a number such as (3.2) at its start or end, and that number."""
    for size in range(3, min(len(row), 7) + 1):
        first, last = (_NUMBER.fullmatch("".join(_texts(part))) for part in (row[:size], row[-size:]))
        before = row[-size - 1] if len(row) > size else None
        if last and (before is None or before.text in (r"\quad", r"\eqno", ",", ".", ";", "&")):
            return [t for t in row[:-size] if t.text != r"\eqno"], last[1]
        if (
            first
            and "." in first[1]
            and len(row) > size
            and row[size].kind != "number"
            and row[size].text not in "^*+-/"
        ):
            return row[size:], first[1]
    return row, ""


def _starts_anew(row: Sequence[Token], last: Sequence[Token]) -> bool:
    bare = [token for token in row if token.text not in ("&", r"\quad")]
    texts, relation = (
        _texts(row),
        next((i for i, t in enumerate(row) if t.text in _RELATIONS and _is_outside(row, i)), None),
    )
    if not bare or relation is None or bare[0].text in _RELATIONS or not any(t.text in _RELATIONS for t in last):
        return False
    is_aligned = "&" in texts[max(0, relation - 1) : relation + 2] and texts[0] != "&"
    is_only_zero = [t for t in texts[relation + 1 :] if t not in "&,.;"][:2] == ["0"]
    ended = last[-1].text in (",", ".", ";")
    is_about_a_derivative = bool({r"\partial", "E", "ell", "l", "L"} & set(texts[:relation]))  # as in -E[...] = ...
    goes_on = last[-1].text in _CONTINUING or (
        bare[0].text in _CONTINUING and not (bare[0].text == "-" and is_about_a_derivative)
    )
    return is_aligned or ended or not (goes_on or (is_only_zero and not is_about_a_derivative))


def _is_outside(row: Sequence[Token], place: int) -> bool:
    texts = _texts(row[:place])
    return texts.count("{") == texts.count("}")


def _without_alignment(tokens: Sequence[Token]) -> list[Token]:
    """Drop each &. One between two equations of a row becomes a comma."""
    cells = split(tokens, ("&",))[0] if any(t.kind == "begin" for t in tokens) else _cells(tokens)
    found: list[Token] = []
    for cell, following in zip(cells, [*cells[1:], []], strict=True):
        is_left_side = cell and following and following[0].text in _RELATIONS and not _has(cell, _RELATIONS)
        if (
            is_left_side
            and _has(found, _RELATIONS)
            and cell[0].text not in _CONTINUING
            and found[-1].text not in _CONTINUING
        ):
            found.append(cell[0]._replace(kind="sign", text=","))
        found += cell
    return found


def _cells(tokens: Sequence[Token]) -> list[list[Token]]:
    cells: list[list[Token]] = [[]]
    for token in tokens:
        cells.append([]) if token.text == "&" else cells[-1].append(token)
    return cells


def _clauses(tokens: Sequence[Token]) -> list[list[Token]]:
    """Split at punctuation and words, and at wide spaces that stand between two relations."""
    found: list[list[Token]] = []
    for clause in split(tokens, _PUNCTUATION)[0]:
        for k, part in enumerate(filter(None, split(clause, (r"\quad",))[0])):
            part = [token for token in part if token.text != r"\quad"]
            stands_alone = _has(part, (*_RELATIONS, *_COMPARISONS)) or len(part) == 1
            goes_on = bool(found) and (
                found[-1][-1].text in _CONTINUING
                or (
                    part[0].text in _CONTINUING
                    and not _has(part[1:], _COMPARISONS)
                    and (part[0].text != "-" or not _has(part, _RELATIONS))
                )
            )
            if found and (goes_on or (k and not stands_alone)):
                found[-1] += part
            else:
                found.append(part)
    return found


def _is_range_of_index(clause: Sequence[Token]) -> bool:
    texts = _texts(clause)
    return (
        len(texts) >= 3
        and texts[1] == "="
        and clause[2].kind == "number"
        and len(texts) in (3, 7)
        and texts[0] in "ijkrs"
    )


def _of_chain(tokens: Sequence[Token], label: str) -> tuple[list[Statement], list[list[Token]]]:
    statements, conditions, listed = [], [], []
    for clause in _clauses(_without_alignment(tokens)):
        before, *after = split(clause, _COMPARISONS)[0]
        sides, relations = split(before, _RELATIONS)
        if relations and not _is_range_of_index(clause):
            statements.append(Statement(sides, relations, conditions, label))
            listed = []
        elif after:
            conditions.append([*listed, *clause])  # as in a, b > 0
            listed = []
        elif len(clause) <= 7 and not {"\\frac", "\\sum", "^"} & set(_texts(clause)) or not statements:
            listed += [*clause, clause[0]._replace(kind="sign", text=",")]
        else:  # what follows an equation, and is neither another nor a condition, must not be passed over
            statements[-1].sides[-1].extend([clause[0]._replace(kind="sign", text=","), *clause])
    return statements, conditions


def statements_in(tokens: Sequence[Token]) -> tuple[list[Statement], list[list[Token]]]:
    """Return the equations of one display or of inline mathematics, and all its conditions."""
    chains: list[tuple[list[Token], dict[str, str]]] = []
    for row in _rows(_without_layout(tokens)):
        labels = {token.kind: token.text for token in row if token.kind in ("tag", "label")}
        row, printed = _printed_number([token for token in row if token.kind not in ("tag", "label")])
        if not chains or (chains[-1][0] and _starts_anew(row, chains[-1][0])):
            chains.append(([], {}))
        elif _has(row, _COMPARISONS) and not _has(row, _RELATIONS) and row[0].text not in _CONTINUING:
            row.insert(0, row[0]._replace(kind="sign", text=","))
        indent = next((k for k, token in enumerate(row) if token.text not in ("&", r"\quad")), len(row))
        chains[-1][0].extend(row[indent:])
        chains[-1][1].update(labels | ({"printed": printed} if printed else {}))
    statements, conditions = [], []
    for chain, labels in chains:
        own, beside = _of_chain(chain, labels.get("tag") or labels.get("printed") or labels.get("label", ""))
        statements, conditions = [*statements, *own], [*conditions, *beside]
    return statements, conditions


def bounds_in(condition: Sequence[Token]) -> list[Bound]:
    """Return what 0 < p < 1, a, b > 0 or x ∈ (0, 1) says."""
    if r"\in" in (texts := _texts(condition)):
        place, infinity = texts.index(r"\in"), Token("sign", r"\infty")
        names, within = split(condition[:place], (",",))[0], [t for t in condition[place + 1 :] if t.text not in "{}"]
        ends = split(within[1:-1], (",",))[0] if len(within) > 4 else []
        if _texts(within[:1]) == ["R"]:
            ends = [[Token("number", "0")] if "+" in texts else [Token("sign", "-"), infinity], [infinity]]
        return [b for name in names for b in (Bound(ends[0], name), Bound(name, ends[1]))] if len(ends) == 2 else []
    parts, signs = split(condition, _COMPARISONS)
    found = []
    for (left, right), sign in zip(itertools.pairwise(parts), signs, strict=True):
        if sign in ("<", ">", r"\le", r"\ge"):
            pairs = itertools.product(split(left, (",",))[0], split(right, (",",))[0])
            found += [Bound(a, b) if sign in ("<", r"\le") else Bound(b, a) for a, b in pairs if a and b]
    return found
