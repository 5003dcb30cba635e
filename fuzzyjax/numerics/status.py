"""A `Status` as a value in a computation."""

from jaxtyping import Array, Int

from ..backend.arrays import Flag
from ..backend.loops import xp
from ..common.errors import Status

Code = Int[Array, ""]


def code(status: int) -> Code:
    return xp.asarray(int(status), "int32")


def require(status: Code, condition: Flag, otherwise: Status) -> Code:
    """Return `status`, turned into `otherwise` if it is a success and `condition` does not hold."""
    return xp.where((status == Status.CONVERGED) & xp.logical_not(condition), code(otherwise), status)


def has_estimate(status: Code | int) -> Flag | bool:
    """Return whether there are numbers to show. Chains that mix poorly are returned, with a warning, for inspection."""
    return (status == Status.CONVERGED) | (status == Status.POOR_MIXING)
