"""Lifetime distributions. A new one is a file here and an entry in `FAMILIES`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..common.errors import DataError, lookup, unknown
from ..common.tables import split_list
from .base import Family, notice_edits
from .catalog.beta import Beta
from .catalog.birnbaum_saunders import BirnbaumSaunders
from .catalog.burr_xii import BurrXII
from .catalog.exponential import Exponential
from .catalog.exponentiated_weibull import ExponentiatedWeibull
from .catalog.frechet import Frechet
from .catalog.gamma import Gamma
from .catalog.generalized_exponential import GeneralizedExponential
from .catalog.generalized_gamma import GeneralizedGamma
from .catalog.gompertz import Gompertz
from .catalog.gumbel import Gumbel
from .catalog.inverse_gaussian import InverseGaussian
from .catalog.inverse_lindley import InverseLindley
from .catalog.kumaraswamy import Kumaraswamy
from .catalog.lindley import Lindley
from .catalog.log_logistic import LogLogistic
from .catalog.log_normal import LogNormal
from .catalog.logistic import Logistic
from .catalog.lomax import Lomax
from .catalog.normal import Normal
from .catalog.pareto import Pareto
from .catalog.rayleigh import Rayleigh
from .catalog.scaled_burr_xii import ScaledBurrXII
from .catalog.weibull import Weibull
from .compound.competing import Competing
from .compound.cure import Cure
from .compound.heaped import with_shares
from .compound.mixture import Mixture
from .compound.samples import of_families
from .compound.shifted import Shifted
from .compound.steps import as_numbers_in_order, step_stress_class, tampered_class
from .declaring import bounded, positive, real, vector
from .of_numpyro import from_numpyro
from .splines import spline
from .starting import Moments

__all__ = ["FAMILIES", "Family", "Moments", "bounded", "positive", "real", "vector"]

FAMILIES: dict[str, type[Family]] = {
    family.label(): family
    for family in (
        Beta,
        BirnbaumSaunders,
        BurrXII,
        Exponential,
        ExponentiatedWeibull,
        Frechet,
        Gamma,
        GeneralizedExponential,
        GeneralizedGamma,
        Gompertz,
        Gumbel,
        InverseGaussian,
        InverseLindley,
        Kumaraswamy,
        Lindley,
        LogLogistic,
        LogNormal,
        Logistic,
        Lomax,
        Normal,
        Pareto,
        Rayleigh,
        ScaledBurrXII,
        Weibull,
    )
}


def shifted(family: type[Family] | str) -> type[Family]:
    """Return the family of X = threshold + Y, where Y follows `family`. The threshold is any real number."""
    return Shifted._of(as_family(family))


def cure(family: type[Family] | str) -> type[Family]:
    """Return the family with S = cured + (1 - cured) S₀, in which the share `cured` never fails."""
    return Cure._of(as_family(family))


def _several(what: str, families: tuple[type[Family] | str, ...]) -> list[type[Family]]:
    if len(families) < 2:
        raise DataError(f"{what} takes two or more families, as in {what}(weibull, weibull), not {len(families)}")
    return list(map(as_family, families))


def mixture(*families: type[Family] | str) -> type[Family]:
    """Return the mixture of two or more families, whose parameters get the suffixes _1, _2, ...

    The weights are `weight_1`, ..., and the last is the rest. A fit orders the components of one family by median.
    """
    return Mixture._of(*_several("mixture", families))


def competing(*families: type[Family] | str) -> type[Family]:
    """Return the first failure among independent risks, whose parameters get the suffixes of their
    causes: _1, _2, ...
    """
    return Competing._of(*_several("competing", families))


def samples(families: Mapping[str, type[Family] | str], shared: Sequence[str] | str = ()) -> type[Family]:
    """Return the model of several independent samples, whose data are a dict with the same names.

    Args:
        families: Each sample's family by its name, which becomes the suffix of its parameters, as in `scale_x`.
        shared: The parameters that have one value in all the samples that have them.
    """
    if not isinstance(families, Mapping) or len(families) < 2:
        raise DataError("samples takes two or more families by name, as in {'x': fj.Weibull, 'y': fj.Weibull}")
    return of_families({name: as_family(family) for name, family in families.items()}, shared)


def step_stress(
    family: type[Family] | str, changes: Any, varies: str | None = None, stress: Any = None
) -> type[Family]:
    """Return the family of a step-stress test, by cumulative exposure.

    Args:
        family: The lifetimes under one constant stress.
        changes: The times at which the stress changes.
        varies: The parameter that depends on the stress; by default the time scale. It gets the suffixes _1, _2, ...
        stress: Each step's level. With it, that parameter is linear in the stress on its log or logit scale, and
            `at={"stress": ...}` gives the life under any constant one.
    """
    levels = None if stress is None else as_numbers_in_order("stress", stress, rising=False)
    return step_stress_class(as_family(family), as_numbers_in_order("changes", changes, rising=True), varies, levels)


def tampered(family: type[Family] | str, change: float) -> type[Family]:
    """Return the family of a partially accelerated test: after `change`, units age `acceleration` times as fast.

    `at={"step": 1}` gives the life in normal use.
    """
    time, *more = as_numbers_in_order("change", change, rising=True)
    if more:
        raise DataError("tampered takes one change; for several use step_stress")
    return tampered_class(as_family(family), time)


COMBINATORS: dict[str, Callable[..., type[Family]]] = {
    combinator.__name__: combinator for combinator in (shifted, cure, mixture, competing)
}
_MOST_BRACKETS = 20


def _numbers(text: str) -> Any:
    """Return one number, or a list of several."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise DataError(f"{text[:80]!r} is no number, and no list of numbers") from None
    return values if len(values) > 1 else values[0]


def _with_options(kind: str, arguments: list[str], known: Mapping[str, type[Family]]) -> type[Family]:
    """Return the family of a label such as "tampered(weibull, change=5)" or "samples(x=gamma, y=gamma)"."""
    pairs = [argument.partition("=") for argument in arguments[kind != "samples" :]]
    options: dict[str, Any] = {name.strip(): value.strip() for name, _, value in pairs}
    if not all(options.values()) or len(options) < len(pairs):
        raise DataError(f"write the options of {kind} once each, as name=value, with any list in [brackets]")
    if kind == "samples":
        shared = re.findall(r"[^][,\s]+", options.pop("shared", ""))
        return samples({name: parse(text, known) for name, text in options.items()}, shared)
    maker, names = (tampered, ["change"]) if kind == "tampered" else (step_stress, ["changes", "varies", "stress"])
    for name in options.keys() - names:
        raise unknown(f"option of {kind}", name, names)
    if names[0] not in options:
        raise DataError(f"{kind} needs its times, as in {kind}(weibull, {names[0]}=5)")
    values: Any = {name: text if name == "varies" else _numbers(text.strip("[]")) for name, text in options.items()}
    return maker(parse(arguments[0], known), **values)


def parse(text: str, known: Mapping[str, type[Family]] = FAMILIES) -> type[Family]:
    """Return a family from its label, such as "cure(mixture(weibull, gamma))" or "S(t) = exp(-t/s)"."""
    if design := re.fullmatch(r"(?s)\s*(samples|step[-_]stress|tampered)\s*\((.*)\)\s*", text):
        if text.count("(") > _MOST_BRACKETS * 10:
            raise DataError(f"cannot read the family {text[:80]!r}, which has too many brackets")
        return _with_options(design[1], split_list(design[2]), known)
    if "=" in text and not re.match(rf"\s*(rounded|{'|'.join(COMBINATORS)})\s*\(", text):
        from .formula.family import parse_family

        return parse_family(text)
    if "(" not in text and ")" not in text:
        return lookup("family", text, known)
    match = re.fullmatch(r"(?s)\s*(\w+)\s*\((.*)\)\s*", text)
    if not match or text.count("(") != text.count(")") or len(re.findall(r"\w\w\w\w\s*\(", text)) > _MOST_BRACKETS:
        raise DataError(f"cannot read the family {text[:80]!r}; write it as cure(weibull) or mixture(weibull, gamma)")
    if match[1] == "numpyro":
        return from_numpyro(match[2].strip())
    if match[1] == "spline":
        return spline(_numbers(match[2]))
    if match[1] == "rounded" and (count := match[2].rpartition(",")[2].strip()) in tuple("2345678"):
        return with_shares(parse(match[2].rpartition(",")[0].strip(), known), int(count))
    combinator, components = lookup("way to make a family", match[1], COMBINATORS), split_list(match[2])
    if combinator in (shifted, cure) and len(components) > 1:
        raise DataError(f"{combinator.__name__} takes one family, not {len(components)}")
    return combinator(*(parse(component, known) for component in components))


def as_family(family: type[Family] | str) -> type[Family]:
    """Return a family's class, from itself or its name."""
    if isinstance(family, str):
        family = parse(family)
    if isinstance(family, Family):
        raise DataError(f"give the family {type(family).__name__} itself, and any known values as start= or fixed=")
    if not (isinstance(family, type) and issubclass(family, Family)):
        raise DataError(f"a family is a subclass of fj.Family or a name such as 'weibull', not {family!r}")
    notice_edits(family)
    return family
