"""The bundled data sets, each with its source."""

import dataclasses
from pathlib import Path

from ...common.errors import lookup
from ...data.observations import FuzzyData
from .. import read

__all__ = ["load", "names", "source"]

_BURR = (
    "as listed by Abdul Hussein and Al-Mosawi, Estimating the Parameters of Burr Type XII Distribution with Fuzzy "
    "Observations"
)
_BIAS = (
    "as listed by Al-Shomrani, An improvement in maximum likelihood estimation of the Burr XII distribution parameters"
)
_SOURCES = {
    "air_conditioning": f"Times between failures of aircraft air conditioning. Lawless (2011), {_BURR}.",
    "batteries": (
        "Fictitious battery lifetimes in hours, as triangles. Ashok and Nagamani, Adaptive estimation: Fuzzy "
        "data-driven gamma distribution via Bayesian and maximum likelihood approaches."
    ),
    "electronic_components": f"Months to failure of electronic components. Wingo (1993), {_BIAS}.",
    "guinea_pigs": (
        "Days survived by guinea pigs infected with tubercle bacilli. Bjerkedal (1960), as listed by Chaturvedi, "
        "Singh and Singh, Maximum Product Spacings Estimator for Fuzzy Data Using Inverse Lindley Distribution."
    ),
    "insulating_fluid": f"Minutes to breakdown of insulating fluid at 34 kV. Zimmer, Keats and Wang (1998), {_BURR}.",
    "poison": f"Survival times of poisoned animals. Box and Cox (1964), {_BURR}.",
    "rat_radiation": f"Percentages of irradiated rats that survived. Efron (1988), {_BIAS}.",
    "weibull_intuitionistic": (
        "Simulated intuitionistic triangles from Weibull(5, 10). Roohanizadeh, Baloui Jamkhaneh and Deiri, Parameters "
        "and reliability estimation for the Weibull distribution based on intuitionistic fuzzy lifetime data, Table 1."
    ),
}


def names() -> list[str]:
    """Return the names that `load` takes."""
    return list(_SOURCES)


def source(name: str) -> str:
    """Return what a data set holds and where it comes from."""
    return lookup("data set", name, _SOURCES)


def path_of(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.csv")


def load(name: str) -> FuzzyData:
    """Return a bundled data set, in its source's units."""
    name = lookup("data set", name, {key: key for key in _SOURCES})
    return dataclasses.replace(read(path_of(name)), note=f"{name}: {source(name)}")
