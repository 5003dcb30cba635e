"""Which columns together make an observation."""

from ...common.errors import DataError
from ..plan import HOW, Plan
from ..vocabulary import OF_CORNERS

# The columns of each kind of observation, in the order of its corners.
VALUE, ENDS, DURATION = ("x",), ("left", "right"), ("start", "end")
START_WINDOW, END_WINDOW = ("start_left", "start_right"), ("end_left", "end_right")
EVENTS = ((*START_WINDOW, *END_WINDOW), ("start", *END_WINDOW), (*START_WINDOW, "end"))
SHAPES = (
    *EVENTS,
    ("a", "b", "c", "d"),
    ("a", "b", "c"),
    ("a", "x", "b"),
    ("left", "center", "right"),
    ("left", "x", "right"),
    ("center", "left_spread", "right_spread"),
    ("x", "left_spread", "right_spread"),
    ("center", "spread"),
    ("x", "spread"),
    ENDS,
    VALUE,
    DURATION,
)
OF_SHAPES = {role for shape in SHAPES for role in shape}
_PARTNERS = {"w": "u", "u": "w", "outer_left": "w", "outer_right": "w"}


def shape_of(plan: Plan) -> tuple[str, ...]:
    """Return the first shape of observation that is complete and holds all the roles that the user named."""
    whole = [shape for shape in SHAPES if set(shape) <= set(plan.layout)]
    named = [shape for shape in whole if OF_SHAPES & set(plan.given) <= set(shape)]
    return next(iter(named or whole), ())


def is_sloped(shape: tuple[str, ...]) -> bool:
    """Return whether a shape gives triangles or trapezoids."""
    return shape not in EVENTS and (len(shape) > 2 or "spread" in shape)


def are_bins(plan: Plan) -> bool:
    """Return whether each row is a class: a range such as 10-20, or one that begins where the last one ends."""
    if shape_of(plan) == VALUE:
        return not plan.column("x").has_numbers and len(plan.column("x").levels) == len(plan.sheet)
    if shape_of(plan) != ENDS or len(plan.sheet) < 2:
        return False
    return bool((plan.column("left").values[1:] == plan.column("right").values[:-1]).all())


def complete(plan: Plan) -> None:
    """Keep the columns of one kind of observation.

    Another column with a known meaning is an error, unless the user named the roles.
    """
    shape, names = shape_of(plan), plan.sheet.names
    found = ", ".join(repr(names[index]) for index in plan.layout.values())
    if not shape:
        raise DataError(f"the columns {found or names[:20]} make no observation: a corner or end is missing. {HOW}")
    unused = (OF_SHAPES - set(shape)) | (set() if is_sloped(shape) else set(OF_CORNERS))
    for role in [role for role in plan.layout if role in unused]:
        index = plan.layout.pop(role)
        is_true_value = is_sloped(shape) and role == "x"  # simulated files often keep it beside the corners
        if role in plan.given or not (plan.given or is_true_value):
            hint = "" if role in plan.given else f". If it has no role, give {plan.ignoring(index)}"
            raise DataError(f"{names[index]!r} does not fit the columns {found}; one may be missing. {HOW}{hint}")
    for role, partner in _PARTNERS.items():
        if plan.has(role) and not plan.has(partner):
            raise DataError(f"{plan.name(plan.layout[role])} needs a column {partner!r} beside it. {HOW}")
    for role in filter(plan.has, ("at_risk", "inspected")):
        if not plan.has("count"):
            raise DataError(
                f"{plan.name(plan.layout[role])} needs the numbers of failures beside it; name them with "
                f"--columns count=NAME"
            )
    plan.layout = {role: plan.layout[role] for role in (*shape, *plan.layout)}
