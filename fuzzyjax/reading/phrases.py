"""Answers in English: "about 3 years", "between 3 and 4", "less than a month", "still working at 5"."""

import re
from typing import NamedTuple

# In days. A year is Julian, and a month a twelfth of it.
UNITS = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
UNITS |= {"months": 365.25 / 12, "years": 365.25, "decades": 3652.5}
_SHORT = {"sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "wk": "weeks", "mo": "months"}
_SHORT |= {"mth": "months", "yr": "years"}
_SPELLINGS = {word + s: unit for word, unit in ({u[:-1]: u for u in UNITS} | _SHORT).items() for s in ("s", "")}
_LETTERS = {"d": "days", "w": "weeks", "y": "years"}  # only straight after a number, since alone they may be flags
_NUMERALS = "zero one two three four five six seven eight nine ten eleven twelve"
_NUMBERS = {word: str(i) for i, word in enumerate(_NUMERALS.split())} | {"a": "1", "an": "1", "half a": "5e-1"}
_NUMBERS |= {"half an": "5e-1"}

_ABOUT = r"about|approx(?:imately|\.)?|around|roughly|circa|ca\.?|c\.|[~≈∼]"
_UNIT = rf" ?(?:{'|'.join(_SPELLINGS)})\b\.?"
_NUMBER = rf"-?(?:\d[\d.,]*+|[.,]\d++)(?:e[+-]?\d++)?|(?:{_NUMERALS.replace(' ', '|')})\b|(?:half )?an?(?={_UNIT})"
_AMOUNT = rf"(?:({_ABOUT}) ?)?({_NUMBER})({_UNIT}|(?<=\d)[dwy]\b)?( ?-?ish| or so)?"
_STILL = (
    r"still (?:working|running|operating|alive|going|in service|in use|ok)|working|running|alive|censored|suspended"
)
_FORMS = {
    "value": r"(?:(?:exactly|at|(?:failed|died) at) )?{0}",
    "range": r"(?:(?:failed |died )?(?:somewhere )?between {0} and {0})",
    "span": r"(?:from )?{0} ?(?:-|--|\u2014|to) ?{0}",
    "spread": r"{0} ?(?:±|\+/-|\+-) ?{0}",
    "below": r"(?:(?:failed |died )?(?:less than|fewer than|shorter than|no more than|not more than|at most|under"
    r"|below|up to|within|before|by) |(?:<=?|≤) ?){0}",
    "or below": r"{0} (?:or less|or fewer|or under|at most)",
    "above": rf"(?:(?:at least|more than|greater than|longer than|no less than|over|above|(?:{_STILL}) (?:at|after)"
    r"|survived(?: past| beyond)?) |(?:>=?|≥) ?){0}",
    "or above": r"{0}(?: ?\+| (?:or more|or longer|or over|at least|and counting))",
}
_PATTERNS = [(form.removeprefix("or "), re.compile(text.replace("{0}", _AMOUNT))) for form, text in _FORMS.items()]


class Amount(NamedTuple):
    number: str
    unit: str = ""  # a key of `UNITS`
    is_vague: bool = False  # whether it is said with "about"


def unit_named(word: str) -> str:
    """Return the unit of time that a word names, or nothing."""
    return (_SPELLINGS | _LETTERS).get(word.strip(" .").casefold(), "")


def parse(cell: str) -> tuple[str, list[Amount]] | None:
    """Return a phrase's form and its one or two amounts, or None for any other cell.

    The forms are value, range, spread, below and above.
    """
    text = re.sub(r"^(\d[\d.,]*)\+ ?(\w+)$", r"\1 \2+", " ".join(cell.casefold().split()))  # as in "5+ years"
    for form, pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            parts = [match.groups()[i : i + 4] for i in range(0, len(match.groups()), 4)]
            amounts = [
                Amount(_NUMBERS.get(number, number), unit_named(unit or ""), bool(before or after))
                for before, number, unit, after in parts
            ]
            if form == "span":  # "about 3 to 4" is vague at both ends
                form, amounts = "range", [a._replace(is_vague=any(b.is_vague for b in amounts)) for a in amounts]
            shared = next((amount.unit for amount in reversed(amounts) if amount.unit), "")
            return form, [amount._replace(unit=amount.unit or shared) for amount in amounts]
    return None
