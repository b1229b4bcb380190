"""Where a frequency response crosses a level or the real axis: gain and phase crossovers, and the bandwidth.

Without delays these are the real roots of exact polynomials, so none is missed, at 0 and at infinity either.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import flint
import numpy as np

from robustkit.analysis.frequency.delayed_matrix import DelayedMatrix, EnclosedMatrix
from robustkit.analysis.frequency.enclosed import first_crossing, singular_values
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational, roots
from robustkit.model.exact.matrices import Polynomial
from robustkit.numerics.tolerances import EXACT_TO_FLOAT

ROOT_PRECISION = 400  # bits, so that l at a crossover keeps a float's digits after cancellation


def _on_axis(polynomial: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The real and imaginary parts of p(jω), as polynomials in ω."""
    signed = [c * (1, 1, -1, -1)[k % 4] for k, c in enumerate(polynomial.coeffs())]
    real, imaginary = (rational.polynomial(c * (k % 2 == odd) for k, c in enumerate(signed)) for odd in (0, 1))
    return real, imaginary


def squared_magnitude(polynomial: Polynomial) -> Polynomial:
    """|p(jω)|², as a polynomial in ω."""
    real, imaginary = _on_axis(polynomial)
    return real**2 + imaginary**2


def _frequencies(polynomial: Polynomial, avoiding: Polynomial) -> Iterator[Any]:
    """Balls round the roots from 0 up of an even or odd polynomial in ω, but for those that `avoiding` shares."""
    if not polynomial[0] and avoiding[0]:
        yield flint.arb(0)
    coefficients = polynomial.coeffs()
    in_squares = rational.polynomial(coefficients[polynomial.degree() % 2 :: 2])
    shared = rational.polynomial(avoiding.coeffs()[::2])
    for factor in map(rational.polynomial, dict.fromkeys(roots.factors(in_squares))):
        if not (shared % factor).is_zero():
            yield from (ball.real.sqrt() for ball, _ in factor.complex_roots() if ball.imag.is_zero() and ball.real > 0)


def crossovers(
    kind: Literal["gain", "phase", "delay"], top: Polynomial, bottom: Polynomial
) -> Iterator[tuple[float, complex]]:
    """Where l is real, for the gain margin, or of size 1, with its value there."""
    (a, b), (c, d) = _on_axis(top), _on_axis(bottom)
    real, imaginary, size = a * c + b * d, b * c - a * d, squared_magnitude(bottom)
    condition = imaginary if kind == "gain" else squared_magnitude(top) - size
    if condition.is_zero():  # it holds at every frequency, so the worst is where l turns round
        condition = real.derivative() * size - real * size.derivative() or rational.S.numerator
    for frequency in _frequencies(condition, avoiding=size * squared_magnitude(top)):
        parts = [flint.arb_poly(part.coeffs())(frequency) for part in (real, imaginary, size)]
        yield float(frequency), complex(float(parts[0] / parts[2]), float(parts[1] / parts[2]))
    if top.degree() == bottom.degree():
        limit = top.leading_coefficient() / bottom.leading_coefficient()
        if kind == "gain" or abs(limit) == 1:
            yield math.inf, complex(exact.to_float(limit))


def unit_gain_frequencies(top: Polynomial, bottom: Polynomial) -> list[float]:
    """Every ω from 0 to infinity with |l(jω)| = 1. If that holds at all of them, the two ends stand for the rest."""
    if squared_magnitude(top) == squared_magnitude(bottom):
        return [0.0, math.inf]
    common = top.gcd(bottom)
    with flint.ctx.workprec(ROOT_PRECISION):
        return [frequency for frequency, _ in crossovers("phase", top // common, bottom // common)]


def bandwidth(matrix: EnclosedMatrix) -> tuple[float, float] | None:
    """Bracket the first frequency where the gain is 1/√2 of that at zero; None if that is zero or infinite.

    For a rational scalar G it is the least positive root of the polynomial in 2 |G(jω)|² = G(0)². Otherwise it comes
    from enclosures of the largest singular value. It is infinite if the gain never falls that far.
    """
    if isinstance(matrix, DelayedMatrix):
        return _enclosed_bandwidth(matrix)
    start = matrix.near_zero
    if not start.denominator.at_zero or not any(top.at_zero for row in start.numerators for top in row):
        return None
    top, bottom = matrix.numerators[0][0], matrix.denominator
    if len(matrix.numerators) == len(matrix.numerators[0]) == 1 and not (top.has_delays or bottom.has_delays):
        condition = 2 * bottom.at_zero**2 * squared_magnitude(top.undelayed) - top.at_zero**2 * squared_magnitude(
            bottom.undelayed
        )
        with flint.ctx.workprec(ROOT_PRECISION):
            first = min(map(float, _frequencies(condition, avoiding=rational.UNIT)), default=math.inf)
        return first * (1 - EXACT_TO_FLOAT), first * (1 + EXACT_TO_FLOAT)
    return _enclosed_bandwidth(matrix)


def _enclosed_bandwidth(matrix: EnclosedMatrix) -> tuple[float, float] | None:
    lower, upper = singular_values(matrix, np.zeros(1), np.zeros(1))
    if not 0 < lower[0, 0] <= upper[0, 0] < math.inf:
        return None
    return first_crossing(matrix, (lower[0, 0] / math.sqrt(2), upper[0, 0] / math.sqrt(2)))
