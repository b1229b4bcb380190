"""Two ways in which mechanical plants are often typed, written again so that their LFT is small and cheap to build."""

from functools import reduce

from robustkit.model.exact.rational import Rational, TooComplex
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.symbolic import Ring
from robustkit.model.formula.tree import Formula, Inverse, Product, Realisation, Series, Sum
from robustkit.model.lft.algebra import LFT, STATE
from robustkit.model.lft.formulas import formula_of
from robustkit.model.lft.realise import realise
from robustkit.model.time.copies import factors_of


def in_short_form(formula: Formula) -> Formula:
    """An equal formula with the same modes. Only scalar parts in constant parameters are changed."""

    def rule(node: Formula) -> Formula | None:
        if not (node.unknowns and node.dynamic):
            return node
        if node.shape != f.SCALAR or not all(isinstance(u, Parameter) and u.is_constant_gain for u in node.unknowns):
            return None
        return _as_feedback(node) if isinstance(node, Inverse) else _as_mode(node) if type(node) is Product else None

    return rewriting.rewritten(formula, rule)


def _is_uncertain_divisor(factor: Formula) -> bool:
    return isinstance(factor, Inverse) and factor.dynamic and any(map(_divides, factor.children))


def _divides(node: Formula) -> bool:
    return any(isinstance(each, Inverse) and each.dynamic for each in rewriting.walk(node))


def _is_polynomial(node: Formula) -> bool:
    """Such as L s + R, whose inverse is proper."""
    return isinstance(node, Sum) and node.dynamic and not _divides(node)


def _as_feedback(node: Inverse) -> Formula | None:
    """1 / (1/G + H) as the loop y = G e, e = u - H y. That never forms 1/G, which is improper."""
    (total,) = node.children
    terms = total.children if isinstance(total, Sum) else ()
    inverted = [term for term in terms if any(map(_is_uncertain_divisor, factors_of(term)))]
    if len(inverted) != 1:
        return None
    factors = factors_of(inverted[0])
    if not all(
        each.shape == f.SCALAR and (isinstance(each, Inverse | f.Fixed) or _is_polynomial(each)) for each in factors
    ):
        return None
    forward = [factor.children[0] if isinstance(factor, Inverse) else f.invert(factor) for factor in factors]
    G = in_short_form(reduce(f.multiply, reversed(forward)))
    H = in_short_form(reduce(f.add, [term for term in terms if term is not inverted[0]]))
    return f.entry(f.invert(f.grid([[f.scalar(1), f.negate(G)], [H, f.scalar(1)]])), 0, 1)


def _as_mode(node: Formula) -> Formula | None:
    """(c w² + d w s) / (a s² + b w s + e w²) in the variable s / w, which uses w twice and not three times."""
    divisors = [each for each in rewriting.walk(node) if isinstance(each, Inverse) and each.dynamic]
    if len(divisors) != 1 or any(isinstance(each, Realisation | Series) for each in rewriting.walk(node)):
        return None
    ring = Ring(node)
    try:
        entry = ring.expanded(node)[0, 0]
    except TooComplex:
        return None
    if not isinstance(entry, Rational):
        return None
    powers = [key for side in ring.parts(entry) for key in side.monoms()]
    for index, w in enumerate(ring.unknowns, 1):
        if {key[0] + key[index] for key in powers} in ({1}, {2}):
            unit = realise(
                rewriting.substituted(node, {u: f.scalar(1) if u is w else f.leaf(u) for u in ring.unknowns})
            )
            if unit.proper and (n := unit.order):
                system = unit.system.keeping(
                    sorted(range(len(unit.system.slots)), key=lambda k: unit.system.slots[k] is STATE)
                )
                speed = f.diagonal([f.widened(f.leaf(w), n), f.scalar(1)])
                return f.realisation(f.multiply(speed, formula_of(LFT(system.slots[:-n], system.X))), n, "s")
    return None
