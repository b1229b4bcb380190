"""Transfer matrices with delays as ratios of quasi-polynomials, with enclosures over frequency intervals.

A quasi-polynomial is Σ p_T(s) exp(-T s). Its derivatives on the axis are bounded by polynomials in ω, so
Taylor's theorem encloses it on an interval. That makes a bisection over frequency a proof.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import product

import flint
import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational, roots
from robustkit.model.exact.matrices import Exact, Number, Polynomial
from robustkit.model.exact.rational import TooComplex
from robustkit.model.formula.tree import Delay, known_number
from robustkit.model.lft.algebra import CONSTRAINT, LFT
from robustkit.numerics.arrays import Array
from robustkit.numerics.tolerances import EPSILON, MANY_ROUNDINGS, TINY

MAX_DELAYS = 10  # a determinant takes one minor for each subset of them
_BITS = 200  # twice the 30 digits that are kept of an exponential


@dataclass(frozen=True, eq=False)
class Quasi:
    """The quasi-polynomial Σ p_T(s) exp(-T s), with exact coefficients and delays."""

    terms: Mapping[Number, Polynomial]  # by delay; none is zero

    @staticmethod
    def of(terms: list[tuple[Number, Polynomial]]) -> "Quasi":
        total: dict[Number, Polynomial] = {}
        for duration, polynomial in terms:
            total[duration] = total.get(duration, 0) + polynomial
        return Quasi({duration: total[duration] for duration in sorted(total) if not total[duration].is_zero()})

    def __add__(self, other: "Quasi") -> "Quasi":
        return Quasi.of([*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: "Quasi") -> "Quasi":
        return self + other.times(-rational.UNIT)

    def __mul__(self, other: "Quasi") -> "Quasi":
        return Quasi.of([(T + U, p * q) for T, p in self.terms.items() for U, q in other.terms.items()])

    def times_s(self, power: int) -> "Quasi":
        return self.times(rational.S.numerator**power)

    def shifted(self, rate: Number) -> "Quasi":
        """The function of s - rate, with exp(T rate) rounded to 30 digits."""
        moved = rational.polynomial([-rate, 1])
        with flint.ctx.workprec(_BITS):
            return Quasi({T: p(moved) * exact.rounded_ball(flint.arb(T * rate).exp()) for T, p in self.terms.items()})

    def limit_at_zero(self, bottom: "Quasi", power: int) -> float:
        """Of self / (s^power bottom), by l'Hôpital's rule."""
        top, bottom = self, bottom.times_s(power)
        while not (top.at_zero or bottom.at_zero):
            top, bottom = top.derivative(), bottom.derivative()
        return exact.to_float(top.at_zero / bottom.at_zero) if bottom.at_zero else math.inf

    def times(self, factor: Polynomial) -> "Quasi":
        return Quasi.of([(duration, polynomial * factor) for duration, polynomial in self.terms.items()])

    def over(self, factor: Polynomial) -> "Quasi":
        return Quasi({duration: polynomial / factor for duration, polynomial in self.terms.items()})

    def advanced(self) -> "Quasi":
        """Without the delay that all terms share, which changes no size on the axis."""
        return Quasi({duration - min(self.terms): polynomial for duration, polynomial in self.terms.items()})

    def derivative(self) -> "Quasi":
        return Quasi.of([(T, polynomial.derivative() - T * polynomial) for T, polynomial in self.terms.items()])

    @property
    def content(self) -> Polynomial:
        """The polynomial that divides every term: the roots that no delay moves."""
        return reduce(lambda common, polynomial: common.gcd(polynomial), self.terms.values(), 0 * rational.UNIT)

    @property
    def degree(self) -> int:
        return max((int(polynomial.degree()) for polynomial in self.terms.values()), default=-1)

    @property
    def undelayed(self) -> Polynomial:
        return self.terms.get(exact.ZERO, 0 * rational.UNIT)

    @property
    def has_delays(self) -> bool:
        return any(self.terms)

    @property
    def at_zero(self) -> Number:
        value: Number = sum((polynomial[0] for polynomial in self.terms.values()), exact.ZERO)
        return value

    @property
    def order_at_zero(self) -> int:
        """How often s = 0 is a root. It counts as none of the zero function."""
        order, derivative = 0, self
        while derivative.terms and not derivative.at_zero:
            order, derivative = order + 1, derivative.derivative()
        return order

    @cached_property
    def _floats(self) -> list[tuple[float, Array]]:
        return [(exact.to_float(T), np.array([exact.to_float(c) for c in p.coeffs()])) for T, p in self.terms.items()]

    def enclose(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Centres and radii of discs that hold the values at jω, for ω from `low` to `high`, which are finite.

        By Taylor's theorem, q is within h |q'| + h² max|q''| / 2 of its value at the middle, where h is half the width.
        The maximum is bounded term by term, with the coefficients' sizes at `high`. The radius allows for rounding.
        """
        middle, half = (low + high) / 2, (high - low) / 2
        value, slope = np.zeros((2, len(middle)), dtype=complex)
        rest, rounding = np.zeros((2, len(middle)))
        for duration, c in self._floats:
            turn, p = np.exp(-1j * duration * middle), polyval(1j * middle, c)
            size, first, second = (polyval(high, polyder(np.abs(c), k)) for k in range(3))
            near = duration * half < 1  # otherwise the term may have any phase, and only its size counts
            value += near * p * turn
            slope += near * (polyval(1j * middle, polyder(c)) - duration * p) * turn
            rest += np.where(near, half**2 / 2 * (second + 2 * duration * first + duration**2 * size), size)
            rounding += (2 * size + half * first) * (4 * len(c) + 2 * near * duration * high + 8) * EPSILON
        return value, half * np.abs(slope) + rest + rounding

    def enclose_tail(self, low: Array, degree: int) -> tuple[Array, Array]:
        """The same for the values divided by (jω)^degree, for all ω from `low` on."""
        centre = exact.to_float(self.undelayed[degree]) if degree >= 0 else 0.0
        radius = np.full(len(low), 0.0 if self.degree <= degree else np.inf)
        for duration, c in self._floats if self.degree <= degree else ():
            sizes = np.abs(np.pad(c, (0, degree + 1 - len(c))))[::-1]
            sizes[0] *= duration != 0
            radius += polyval(1 / low, sizes)
        return np.full(len(low), centre + 0j), radius * (1 + MANY_ROUNDINGS) + 4 * EPSILON * abs(centre)

    def enclose_anywhere(self, low: Array, high: Array, degree: int) -> tuple[Array, Array]:
        """`enclose`, or `enclose_tail` for an interval that reaches infinity."""
        tail, centre, radius = np.isinf(high), np.zeros(len(low), dtype=complex), np.zeros(len(low))
        centre[~tail], radius[~tail] = self.enclose(low[~tail], high[~tail])
        centre[tail], radius[tail] = self.enclose_tail(np.maximum(low[tail], TINY), degree)
        return centre, radius

    def span(self) -> tuple[float, float]:
        """Roughly the frequencies between which it changes its character."""
        sizes = [1 / duration for duration, _ in self._floats if duration]
        for _, c in self._floats:
            powers = np.flatnonzero(c)
            sizes += (np.abs(c[powers[:-1]] / c[powers[1:]]) ** (1 / np.diff(powers))).tolist()
        return min(sizes, default=1.0), max(sizes, default=1.0)


def quotient(top: tuple[Array, Array], bottom: tuple[Array, Array]) -> tuple[Array, Array]:
    """The disc that holds the quotient of two discs. Its radius is infinite where the divisor's holds zero."""
    clear = np.abs(bottom[0]) > bottom[1]
    divisor = np.where(clear, bottom[0], 1)
    centre = np.where(clear, top[0] / divisor, 0)
    radius = (top[1] + np.abs(centre) * bottom[1]) / np.where(clear, np.abs(divisor) - bottom[1], 1)
    radius = np.where(clear & np.isfinite(centre) & ~np.isnan(radius), radius + 4 * EPSILON * np.abs(centre), np.inf)
    return np.where(np.isfinite(radius), centre, 0), radius


@dataclass(frozen=True, eq=False)
class QuasiMatrix:
    """numerators / denominator, with no polynomial factor common to all of them."""

    numerators: tuple[tuple[Quasi, ...], ...]
    denominator: Quasi

    @cached_property
    def near_zero(self) -> "QuasiMatrix":
        """l'Hôpital's rule, for a pole at 0 that only the delays cancel, as in (1 - exp(-s)) / s.

        A function that vanishes at 0 is s times a mean of its derivative, so enclosures carry over on [0, ω].
        """
        if self.denominator.at_zero or any(top.at_zero for row in self.numerators for top in row):
            return self
        tops = tuple(tuple(top.derivative() for top in row) for row in self.numerators)
        return QuasiMatrix(tops, self.denominator.derivative()).near_zero

    @property
    def improper(self) -> bool:
        return any(top.degree > self.denominator.degree for row in self.numerators for top in row)

    def rolls_off(self) -> bool:
        """Whether it vanishes at high frequencies, whatever the phases of its delays."""
        return all(top.degree < self.denominator.degree for row in self.numerators for top in row)

    def fixed_poles(self) -> list[roots.Root]:
        """The poles that no delay moves."""
        poles = roots.roots(self.denominator.content)
        return [pole for pole in poles if pole.value or not self.near_zero.denominator.at_zero]

    def span(self) -> tuple[float, float]:
        spans = [part.span() for part in (self.denominator, *(top for row in self.numerators for top in row))]
        return min(low for low, _ in spans), max(high for _, high in spans)

    def enclose(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Centres and radii, of shape (N, rows, columns), for each entry on each interval. `high` may be infinite."""
        centres, radii = self._enclose(low, high)
        start = (low == 0) & np.isfinite(high)
        if start.any() and self.near_zero is not self:
            centres[start], radii[start] = self.near_zero._enclose(low[start], high[start])
        return centres, radii

    def _enclose(self, low: Array, high: Array) -> tuple[Array, Array]:
        discs = partial(Quasi.enclose_anywhere, low=low, high=high, degree=self.denominator.degree)
        with np.errstate(all="ignore"):  # an overflow ends as an infinite radius
            bottom = discs(self.denominator)
            entries = np.array([[quotient(discs(top), bottom) for top in row] for row in self.numerators])
        return entries[:, :, 0].transpose(2, 0, 1), entries[:, :, 1].real.transpose(2, 0, 1)


def characteristic(system: LFT) -> Quasi:
    """The characteristic function, whose roots are the poles, of a system whose only unknowns are known delays."""
    return _determinant(system.arranged(), None)


def quasi_matrix(system: LFT) -> QuasiMatrix:
    """The transfer matrix of a system whose only unknowns are known delays."""
    system = system.arranged()
    denominator, (rows, columns) = _determinant(system, None), system.shape
    numerators = [[_determinant(system, (row, column)) for column in range(columns)] for row in range(rows)]
    return in_lowest_terms(numerators, denominator)


def in_lowest_terms(numerators: Sequence[Sequence[Quasi]], denominator: Quasi) -> QuasiMatrix:
    parts = denominator, *(top for row in numerators for top in row)
    common = reduce(lambda common, part: common.gcd(part.content), parts, 0 * rational.UNIT)
    return QuasiMatrix(tuple(tuple(top.over(common) for top in row) for row in numerators), denominator.over(common))


def _determinant(system: LFT, entry: tuple[int, int] | None) -> Quasi:
    """s^n det(I - A Δ), or that times one entry of the transfer matrix.

    It is affine in each delay, so its coefficients are the principal minors that hold all the states.
    """
    n, inner = system.order, system.inner[0]
    known = n + system.slots.count(CONSTRAINT)
    durations: list[Number] = [known_number(slot.duration) for slot in system.slots if isinstance(slot, Delay)]
    assert len(durations) == inner - known, "only known delays are left"
    if len(durations) > MAX_DELAYS:
        raise TooComplex(f"it has more than {MAX_DELAYS} delays. Merge some, or write the short ones as pade(T, 2).")
    terms = []
    for chosen in product((False, True), repeat=len(durations)):
        lines = [*range(known), *(known + k for k, used in enumerate(chosen) if used)]
        rows, columns = ([*lines, inner + index] for index in entry) if entry else (lines, lines)
        minor = _pencil_determinant(system.X[np.ix_(rows, columns)], n)
        terms.append(
            (
                sum((T for T, used in zip(durations, chosen, strict=True) if used), exact.ZERO),
                -minor if entry else minor,
            )
        )
    return Quasi.of(terms)


def _pencil_determinant(X: Exact, n: int) -> Polynomial:
    """det(s E - X), where E is the identity on the first n lines and zero on the rest."""
    if len(X) == n:
        return exact.characteristic_polynomial(X)
    # It is affine in the last diagonal entry, and a corner that can be inverted leaves a characteristic polynomial.
    inverse = exact.inverse(X[n:, n:])
    if inverse is not None:
        reduced = X[:n, :n] - exact.product(X[:n, n:], inverse, X[n:, :n])
        return exact.characteristic_polynomial(reduced) * exact.to_flint(-X[n:, n:]).det()
    # Otherwise interpolate in t for X + t I on those lines, where the degree is at most their number.
    size, samples, shift = len(X) - n, list[tuple[Number, Polynomial]](), exact.ZERO
    while len(samples) <= size:
        shift += 1
        moved = X.copy()
        moved[n:, n:] += shift * exact.eye(size)
        if exact.inverse(moved[n:, n:]) is not None:
            samples.append((shift, _pencil_determinant(moved, n)))
    total = 0 * rational.UNIT
    for point, value in samples:
        for other, _ in samples:
            value = value * (other / (other - point)) if other != point else value
        total += value
    return total
