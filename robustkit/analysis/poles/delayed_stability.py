"""Counts the unstable roots of a characteristic function with delays, by the argument principle."""

import math
from functools import reduce

import flint
import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational, roots
from robustkit.model.lft.quasi import Quasi, QuasiMatrix

_MAX_INTERVALS = 300_000  # along the axis. With more, the count is left open
_FIRST_POINTS = 64  # spread evenly in log ω
_HIGHEST_FREQUENCY = 1e100  # at which the leading term is still waited for
_CLEARANCE = 0.9  # a disc's radius over its centre's size. Below 1 the argument stays within π/2 of the centre's
_NARROWEST = 1e-13  # relative. A root is then on the axis, or too near it to tell
_LOWEST_FREQUENCY = 1e-10  # of the slowest root: below it, widths are taken relative to this
_MOST_STEPS = 2000  # the degree in exp(-h s) up to which common factors are looked for
_EXACT_STEPS = 60  # and up to which the roots of a polynomial in it alone are located exactly


def unstable_roots(function: Quasi) -> tuple[float, float]:
    """The least and the most roots of f(s) = Σ p_k(s) exp(-T_k s) that can be on or right of the axis.

    The polynomial factor common to all terms is counted exactly, and the rest by the argument principle.
    The two numbers are equal when the count is proved. The most is infinite when it is not.
    """
    fixed = sum(not root.stable for root in roots.roots(function.content))
    rest = function.over(function.content)
    least, most = _count(rest) if rest.has_delays else (0, 0)
    return fixed + least, fixed + most


def _count(function: Quasi) -> tuple[float, float]:
    """The same for a function with no such factor.

    The argument principle needs the undelayed coefficient of the highest power to outweigh the delayed ones together.
    That always holds for a retarded system, and for a neutral one it keeps the chains of roots left of the axis.
    """
    degree = function.degree
    leading = [
        abs(polynomial[degree]) for duration, polynomial in function.terms.items() if duration and polynomial[degree]
    ]
    own = abs(function.undelayed[degree])
    if sum(leading, exact.ZERO) >= own:
        # Delays pass high frequencies round a loop. With one such loop above unit gain, a chain of roots is unstable.
        return (math.inf, math.inf) if len(leading) == 1 and leading[0] > own else (0, math.inf)
    if function.at_zero * function.undelayed[degree] <= 0:  # a real root at or right of zero
        return max(1, _winding(function) or 0), _winding(function) or math.inf
    count = _winding(function)
    return (0, math.inf) if count is None else (count, count)


def _winding(function: Quasi, at_origin: int = 0) -> int | None:
    """The number of roots right of the axis, n/2 - Δ/π, or None if a root may be on it.

    n is the degree, and Δ the change of arg f(jω) from ω = 0 to where the leading term takes over, less the angle
    that is left between f and that term. The axis is cut until the values on each interval lie in a disc clear of
    zero, so no turn can be missed. With a root of order m at the origin, all this is of f(s) / s^m.
    """
    degree, (slow, end) = function.degree, function.span()
    while True:  # beyond `end`, in the whole right half plane, the leading term outweighs all others
        centre, radius = function.enclose_tail(np.array([end]), degree)
        if radius[0] < abs(centre[0]):
            break
        end *= 2
        if end > _HIGHEST_FREQUENCY:
            return None
    start, first = _near_the_origin(function, at_origin) if at_origin else (0.0, 0.0)
    ends = np.r_[start, np.geomspace(max(slow / 10, 2 * start), max(end, 4 * start), _FIRST_POINTS)]
    while True:
        centres, radii = function.enclose(ends[:-1], ends[1:])
        coarse = ~(radii < _CLEARANCE * np.abs(centres))
        if not coarse.any():
            break
        middles = (ends[:-1] + ends[1:])[coarse] / 2
        narrow = np.diff(ends)[coarse] < _NARROWEST * np.maximum(middles, slow * _LOWEST_FREQUENCY)
        if len(ends) > _MAX_INTERVALS or narrow.any():
            return None
        ends = np.sort(np.r_[ends, middles])
    values = function.enclose(ends, ends)[0]
    turned = np.angle(centres / values[:-1]).sum() + np.angle(values[1:] / centres).sum()
    turned -= np.angle(values[-1] / (centre[0] * 1j**degree))
    if at_origin:
        turned += np.angle(values[0] / (first * 1j**at_origin))
    return round(float((degree - at_origin) / 2 - turned / np.pi))


def _near_the_origin(function: Quasi, order: int) -> tuple[float, float]:
    """A radius r within which f(s) differs from its first term c s^m by less than half of that, and c.

    By Cauchy's estimate the other terms sum to at most 2 F (r/R)^(m + 1) for r ≤ R/2, where F bounds |f| on |s| = R.
    """
    derivative, R = function, function.span()[0]
    for _ in range(order):
        derivative = derivative.derivative()
    first = exact.to_float(derivative.at_zero) / math.factorial(order)
    F = sum(
        math.exp(exact.to_float(T) * R) * abs(exact.to_float(c)) * R**k
        for T, polynomial in function.terms.items()
        for k, c in enumerate(polynomial.coeffs())
    )
    return R * min(0.5, abs(first) * R**order / F / 5), first


def moving_poles_right_of_the_axis(matrix: QuasiMatrix) -> tuple[float, float]:
    """The least and the most poles of a transfer matrix that its delays move, and that lie right of the axis.

    With q = exp(-h s) for a common step h of the delays, each entry is a ratio of polynomials in s and q, whose common
    factors cancel exactly. What is left shares no root but s = 0, since exp(-h s) is transcendental for any other
    algebraic s. Poles on the axis are not counted: an enclosure of the gain cannot pass over them.
    """
    denominator = matrix.denominator
    if unstable_roots(denominator.over(denominator.content))[1] == 0:
        return 0, 0
    parts = [denominator, *(top for row in matrix.numerators for top in row)]
    step = reduce(lambda common, T: common.gcd(T), (T for part in parts for T in part.terms), exact.ZERO)
    if max(T for part in parts for T in part.terms) > _MOST_STEPS * step:
        return 0, math.inf
    ring = flint.fmpq_mpoly_ctx.get(("s", "q"))
    polynomials = [
        ring.from_dict({(k, int(T / step)): c for T, p in part.terms.items() for k, c in enumerate(p.coeffs()) if c})
        for part in parts
    ]
    least, most = 0.0, 0.0
    for factor, _ in (polynomials[0] / reduce(lambda common, each: common.gcd(each), polynomials)).factor()[1]:
        terms = [(int(n) * step, rational.S.numerator ** int(k) * c) for (k, n), c in factor.to_dict().items()]
        own = _right_of_the_axis(Quasi.of(terms), step)
        least, most = least + own[0], most + own[1]
    return least, most


def _right_of_the_axis(function: Quasi, step: exact.Number) -> tuple[float, float]:
    """For an irreducible polynomial in s and q = exp(-step s). One in s alone has no root that moves."""
    if len(function.terms) == 1:
        return 0, 0
    if function.degree == 0 and max(function.terms) <= _EXACT_STEPS * step:  # a polynomial in 1/z, z = exp(step s)
        last = int(max(function.terms) / step)
        in_z = rational.polynomial(function.terms.get((last - k) * step, [0])[0] for k in range(last + 1))
        return (math.inf, math.inf) if any(root.side > 0 for root in roots.roots(in_z, True)) else (0, 0)
    if not (order := function.order_at_zero):
        return _count(function)
    count = _winding(function, order)
    return (0, math.inf) if count is None else (count, count)
