"""Time delays. In a formula a delay is a slot that is known, but not rational."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from math import comb, factorial, inf, perm, sqrt

import numpy as np

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.exact.matrices import Exact
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.elementary import Elementary
from robustkit.model.formula.enclosures import float_range
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.tree import Delay, Fixed, Formula, Inverse, Leaf, Product, Sum
from robustkit.model.formula.unknowns import Group, Leftover, Unknown
from robustkit.numerics.tolerances import MANY_ROUNDINGS

_LARGEST_RADIUS = 1e100  # stands for an infinite one, which has no exact number
_APART = exact.number("0.9")  # the ratio of the two sets of poles in the weight of a hold, which keeps them simple


@dataclass(frozen=True, eq=False, kw_only=True)
class Remainder(Leftover):
    """What a Padé approximation P leaves out: the delay is P (1 + remainder)."""

    delay: Delay
    order: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Hold(Unknown):
    """What is left of exp(-T s) when the first `order` terms of its series are taken off, over s^order:

        φ_k(x) = k (1 - φ_(k-1)(x)) / x = k ∫ (1 - τ)^(k-1) exp(-x τ) dτ over [0, 1],   φ_0(x) = exp(-x),   x = T s.

    It is 1 at s = 0, and at most 1 in size on and right of the axis. With an uncertain T the slot is T φ_1 instead.
    """

    delay: Delay
    order: int


@dataclass(frozen=True, eq=False, kw_only=True)
class HoldError(Leftover):
    """What the approximation of a hold leaves out, over its weight. The bound holds on and right of the axis only."""

    size: Callable[[float], float]  # when the parameters are scaled by this


@lru_cache(maxsize=256)
def hold(delay: Delay, order: int) -> Hold:
    return Hold(f"the hold with {delay.name}", position=(*delay.position, order), delay=delay, order=order)


def exponential(argument: Formula) -> Formula:
    """exp(-T s), where T is a constant or a formula in parameters."""
    argument = rewriting.unnamed(argument)
    if (
        argument.shape != f.SCALAR
        or argument.variable != "s"
        or not all(isinstance(unknown, Parameter) and unknown.is_constant_gain for unknown in argument.unknowns)
    ):
        raise ModelError("a delay is exp(-T*s), with T one number or a parameter that does not vary in time.")
    for point in ({}, rewriting.generic_point(argument.unknowns)):
        value = f.divide(rewriting.substituted(argument, point), f.S)
        if f.number_of(value) is None:
            raise ModelError("exp takes a constant, or -T*s for a delay. Move any other terms out of it.")
    duration = f.negate(rewriting.rewritten(argument, lambda node: _at_one(node) if isinstance(node, Fixed) else None))
    if duration.unknowns and duration_range(duration, 1.0)[0] < 0:
        raise ModelError("the delay can be negative within its range. Give it a range that starts at 0 or above.")
    return rewriting.delay(duration)


def _at_one(node: Fixed) -> Formula:
    top, bottom = rational.parts(node.matrix[0, 0])
    if node.shape != f.SCALAR or not bottom(1):
        raise ModelError("write the delay as exp(-T*s), with T made of plain numbers and parameters.")
    return f.scalar(top(1) / bottom(1))


def duration_range(node: Formula, radius: float) -> tuple[float, float]:
    """An interval that holds a scalar formula while each parameter has |δ| ≤ `radius`, by interval arithmetic."""
    if isinstance(node, Elementary):
        return float_range(node, radius)
    parts = [duration_range(child, radius) for child in node.children]
    if isinstance(node, Leaf) and isinstance(node.unknown, Parameter):
        least, most = (node.unknown.value(exact.number(sign * min(radius, _LARGEST_RADIUS))) for sign in (-1, 1))
        if least is None or most is None or not least < node.unknown.centre < most:
            return -inf, inf
        return exact.to_float(least), exact.to_float(most)
    if isinstance(node, Sum):
        return sum(low for low, _ in parts), sum(high for _, high in parts)
    if isinstance(node, Product):
        corners = [a * b if a and b else 0.0 for a in parts[0] for b in parts[1]]
        return min(corners), max(corners)
    if isinstance(node, Inverse):
        low, high = parts[0]
        return (1 / high, 1 / low) if low > 0 or high < 0 else (-inf, inf)
    return (exact.to_float(f.known_number(node)),) * 2


def pade(duration: Formula, order: int) -> Formula:
    """The diagonal Padé approximation of exp(-T s), which is all-pass: q(-T s) / q(T s).

        q(x) = Σ C(n, k) (2n - k)! / (2n)! x^k,   k = 0 ... n = `order`

    An uncertain duration is used just n times.
    """
    scale = f.number_of(duration) or exact.ONE
    top, bottom = (_denominator(order, sign * scale) for sign in (-1, 1))
    known = f.scalar(rational.ratio(top, bottom), "s")
    if not duration.unknowns:
        return known if f.number_of(duration) else f.scalar(1)
    A, B, C, D = (f.fixed(part) for part in _ladder(order))
    return f.add(D, f.multiply(f.multiply(C, f.invert(f.subtract(f.multiply(duration, f.S), A))), B))


def _denominator(order: int, scale: exact.Number) -> exact.Polynomial:
    """q(scale s)."""
    return rational.polynomial(comb(order, k) * scale**k / perm(2 * order, k) for k in range(order + 1))


def _ladder(order: int) -> tuple[Exact, Exact, Exact, Exact]:
    """The approximation of exp(-x) as (1 - t) / (1 + t), with t = 1 / (2/x + 1 / (6/x + 1 / (10/x + ...))).

    A diagonal scaling makes this realisation lossless. So the repeats of an uncertain delay have good scalings that
    change little with frequency, which those of a companion form have not.
    """
    links = np.eye(order, k=-1, dtype=int) - np.eye(order, k=1, dtype=int)
    links[0, 0] = -1
    inverse = exact.inverse(exact.from_floats(links))
    assert inverse is not None, "the ladder is stable, so it has no mode at zero"
    A = inverse * exact.from_floats(4 * np.arange(order)[None] + 2)
    return A, -exact.product(A, A[:, :1]) / 2, -2 * exact.eye(order)[:1], exact.ONE + A[:1, :1]


@lru_cache(maxsize=256)
def _remainder(delay: Delay, order: int) -> Remainder:
    return Remainder(
        f"remainder of {delay.name}", position=(Group.REMAINDERS, *delay.position), delay=delay, order=order
    )


def approximations(unknowns: Iterable[Unknown], order: int) -> dict[Unknown, Formula]:
    """Values that keep all uncertainty, and write each delay as its approximation times (1 + remainder)."""
    return {
        unknown: f.multiply(pade(unknown.duration, order), f.add(f.scalar(1), f.leaf(_remainder(unknown, order))))
        if isinstance(unknown, Delay)
        else f.leaf(unknown)
        for unknown in unknowns
    }


def hold_approximation(slot: Hold, order: int) -> Formula:
    """A formula whose set holds the slot: the hold of the Padé approximation P, plus a weight times its error."""
    duration = slot.delay.duration
    if duration.unknowns:  # (1 - P) / s, by the resolvent identity
        A, B, C, _ = _ladder(order)
        lag = f.invert(f.subtract(f.multiply(duration, f.S), f.fixed(A)))
        inverse = exact.inverse(A)
        assert inverse is not None, "the ladder is stable"
        value = f.multiply(duration, f.multiply(f.multiply(f.fixed(-exact.product(C, inverse)), lag), f.fixed(B)))
        longest = exact.number(duration_range(duration, 1.0)[1])
        weight = longest * _error_weight(longest, 1, order)
    else:
        longest = f.known_number(duration)
        order = max(order, slot.order)
        entry = rational.ratio(*(_denominator(order, sign * longest) for sign in (-1, 1)))
        for k in range(1, slot.order + 1):
            entry = (1 - entry) * (k / longest) * (1 / rational.S)
        value, weight = f.scalar(entry, "s"), _error_weight(longest, slot.order, order)
    size = partial(_growth, duration, exact.to_float(longest), 2 * order + 1)
    error = HoldError(f"remainder of {slot.name}", position=(Group.REMAINDERS, *slot.position), size=size)
    return f.add(value, f.multiply(f.leaf(error), f.scalar(weight, "s")))


def _error_weight(duration: exact.Number, k: int, n: int) -> rational.Entry:
    """A stable W that bounds the error k! |exp(-x) - P(x)| / |x|^k of φ_k on the axis, where x = duration · s.

    The phase error of P grows at the rate g = |x^n / Q(x)|², where Q is the monic denominator, and g rises from 0 to 1.
    So |exp(-x) - P| ≤ min(|x| g, 2). Up to any |x| = a that is at most √2 |x| g / |1 + x/a|, and beyond it at most
    2 √2 |x| g / (a g(a) |1 + x/a|). |Q| rises too, so one of its two factors may be taken at a smaller x.
    """
    a, lead = 2 * n + 2, _denominator(n, exact.ONE)[n]
    at_a = _denominator(n, exact.number(a))
    real, imaginary = (sum(c * (-1) ** i for i, c in enumerate(at_a.coeffs()[odd::2])) for odd in (0, 1))
    g = exact.to_float((lead * a**n) ** 2 / (real**2 + imaginary**2))
    gain = exact.number(f"{1.01 * sqrt(2) * max(1, 2 / (a * g)):.3g}") * factorial(k) * lead**2
    x = duration * rational.S.numerator
    bottom = _denominator(n, duration) * _denominator(n, _APART * duration) * (1 + x / a)
    return rational.ratio(gain * x ** (2 * n + 1 - k), bottom)


def _growth(duration: Formula, longest: float, power: int, scale: float) -> float:
    """By how much the bound on a hold's error grows when the parameters are scaled: g(λ x) ≤ λ^(2n) g(x) for λ ≥ 1."""
    ratio = max(1.0, max(map(abs, duration_range(duration, scale))) / longest)
    return float(ratio**power) * (1 + MANY_ROUNDINGS) if ratio < _LARGEST_RADIUS ** (1 / power) else inf


def delayed_terms(node: Formula) -> dict[exact.Number, Formula] | None:
    """The formula as a sum of G_T exp(-T s) with known T. None if it divides by a delayed term."""
    if not any(isinstance(unknown, Delay) for unknown in node.unknowns):
        return {exact.ZERO: node}
    if isinstance(node, Leaf) and isinstance(node.unknown, Delay):
        return {f.known_number(node.unknown.duration): f.scalar(1)}
    children = [terms for terms in map(delayed_terms, node.children) if terms is not None]
    if len(children) < len(node.children) or not isinstance(node, Sum | Product):
        return None
    pieces: dict[exact.Number, list[tuple[int, int, Formula]]] = {}
    if isinstance(node, Sum):
        for corner, terms in zip(node.corners, children, strict=True):
            for duration, term in terms.items():
                pieces.setdefault(duration, []).append((*corner, term))
    else:
        for first, left in children[0].items():
            for second, right in children[1].items():
                pieces.setdefault(first + second, []).append((0, 0, f.multiply(left, right)))
    return {duration: f.placed(node.shape, terms) for duration, terms in pieces.items()}
