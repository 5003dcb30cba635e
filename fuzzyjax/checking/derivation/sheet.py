"""The formulas of an appendix, before they are written in any language.

K is the log-density and M the log-survival function. Where a row's probability is an integral C of the density, the
derivatives of log C are polynomials in the ratios C_a / C, and each C_a integrates f times a polynomial in K_a.
"""

from dataclasses import dataclass

from ...common.errors import lookup, require_count
from ...families import Family, as_family
from ...formulas import tree
from ...formulas.symbolic import Expression, Translation, sp
from ...formulas.tree import Node
from .derivatives import Derivatives, Orders, all_orders

OBSERVED = ("exact", "censored", "fuzzy")
HIGHEST = 3


@dataclass(frozen=True)
class Sheet:
    """Each dict is by the parameters of a derivative. A variable such as "K 0 1" is K's, in parameters 0 and 1."""

    family: type[Family]
    observed: str
    low: Node
    high: Node
    density: Node
    log_density: dict[Orders, Node]
    log_survival: dict[Orders, Node]  # empty unless the data are censored, and it has a closed form
    over_density: dict[Orders, Node]  # f_a / f in terms of K; empty unless a row is an integral
    of_integral: dict[Orders, Node]  # the derivative of log C, in terms of C

    def key(self, letter: str, wrt: Orders) -> str:
        return " ".join([letter, *(str(list(self.family.parameters()).index(name)) for name in wrt)])


def _chain_rule(outer: Expression, letter: str, names: list[str], wanted: list[Orders]) -> dict[Orders, Node]:
    """Return each derivative of outer(g) in the derivatives of g, and for exp without the factor exp(g)."""
    symbols = [sp.Symbol(f"p{k}") for k in range(len(names))]
    inner, found = sp.Function("g")(*symbols), {}
    for wrt in wanted:
        whole = outer(inner).diff(*(symbols[names.index(name)] for name in wrt)) if wrt else outer(inner)
        whole = sp.expand(whole / (sp.exp(inner) if outer is sp.exp else 1))
        named = {
            d: sp.Symbol(" ".join([letter, *sorted(str(symbols.index(v)) for v in d.variables)]))
            for d in whole.atoms(sp.Derivative)
        }
        found[wrt] = Translation().closed(whole.xreplace(named).xreplace({inner: sp.Symbol(letter)}))
    return found


def sheet_of(family: type[Family] | str, observed: str, order: int) -> Sheet:
    family, observed = as_family(family), lookup("kind of data", observed, {kind: kind for kind in OBSERVED})
    names, derivatives = list(family.parameters()), Derivatives(family)
    wanted, form = all_orders(names, require_count("order", order, least=0, most=HIGHEST)), derivatives.form

    def checked(role: str) -> dict[Orders, Node]:
        return dict(zip(wanted, map(derivatives.translation.closed, derivatives.checked(role, wanted)), strict=True))

    log_density, translation = checked("f"), derivatives.translation
    has_tail = observed == "censored" and (
        not translation.expression(tree.substituted(form["S"], {})).has(sp.Integral)
        or bool(family._structure().cure_shares)
    )
    integrals = wanted if observed != "exact" and not has_tail else []
    return Sheet(
        family,
        observed,
        form.low,
        form.high,
        translation.closed(sp.powsimp(translation.expression(tree.substituted(form["f"], {})), combine="exp")),
        log_density,
        checked("S") if has_tail else {},
        _chain_rule(sp.exp, "K", names, integrals),
        _chain_rule(sp.log, "C", names, integrals),
    )
