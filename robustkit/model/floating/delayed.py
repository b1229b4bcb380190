"""A system with known delays in floating point, enclosed on frequency intervals from its state space.

The delays are closed round a rational M one by one, in Taylor models:

    M ← M + M[:, i] d / (1 - M[i, i] d) M[i, :],      d = exp(-T s) - c.

M is the system with the constant c in place of each delay. In a feedback loop c is 1 if possible, so that M is the loop
without its delays, and has neither the integrators nor the undamped modes of its parts. The product of the pivots
1 - M[i, i] d is the characteristic function over that of M. The cost grows with the order, and not with 2^delays.
"""

import math
from functools import cached_property

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.floating.rounding import balanced, rounded
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.graphs import cycles
from robustkit.model.lft.holds import timing
from robustkit.numerics.arrays import Array, Band
from robustkit.numerics.modal_enclosure import FINE_NOISE, ModalEnclosure, modal_enclosure
from robustkit.numerics.statespace import StateSpace
from robustkit.numerics.taylor import Taylor, concatenated
from robustkit.numerics.tolerances import EPSILON, FEW_ROUNDINGS

_CENTRES = "1", "0.875", "0"  # values of c, each a float. The others serve if the first puts a pole on the axis
_PRECISE_NOISE = 10 * FINE_NOISE  # a system with less is not worth a change of basis in high precision
_USABLE_NOISE = 1e-4  # nor another c
_ENTRIES_AT_ONCE = 100_000  # intervals times states. It bounds the memory, and keeps a batch in the cache
_SERIES_TERMS = 40  # of a hold, where |x| is below its order. The rest is below 1e-20 up to the order 6
_HIGHEST_HOLD = 5  # of the order. A higher one counts by its size alone
_ONE = Taylor.disc(1)


class DelayedSystem:
    """Of a proper LFT whose slots are states, known delays and holds."""

    def __init__(self, system: LFT) -> None:
        self.system = system = system.arranged()
        timings = [timing(slot) for slot in system.slots[system.order :]]
        self._timings = [(exact.to_float(own[0]), own[1]) for own in timings if own]
        assert len(self._timings) == len(timings), "only known delays and holds are left"
        self.looped = cycles(exact.pattern(system.parts()[0]))[system.order :]

    @cached_property
    def _centred(self) -> tuple[Array, ModalEnclosure]:
        """Each slot's c, and M: the first choice that is accurate enough, or else the best."""
        found = []
        for centre in _CENTRES if self.looped.any() else _CENTRES[-1:]:
            if (M := _recentred(self.system, self.looped, exact.number(centre))) is None:
                continue
            A, B, C, D = map(exact.to_floats, M.parts())
            modal = modal_enclosure(balanced(StateSpace(A, B, C, D)))
            if modal.noise > _PRECISE_NOISE:
                modal = min(modal_enclosure(rounded(M)), modal, key=lambda each: each.noise)
            found.append((self.looped * float(centre), modal))
            if modal.noise < _USABLE_NOISE:
                break
        return min(found, key=lambda each: each[1].noise)

    @property
    def rational_poles(self) -> Array:
        """Those of M. One is on the right side of a line if the enclosures are finite all along that."""
        return np.asarray(self._centred[1].eigenvalues)

    def span(self) -> Band:
        rates = [*(self._centred[1].span if self.system.order else ()), *(1 / T for T, _ in self._timings)]
        return min(rates, default=1.0), max(rates, default=1.0)

    def response(self, low: Array, high: Array) -> Taylor:
        """The transfer matrix at jω on each interval, with t = -1 at `low` and 1 at `high`.

        Where `high` is infinite, it holds for all complex s with |s| ≥ `low`, and any delays of size up to 1.
        """
        count = len(self._timings)
        return self._closed(low, high, 0.0)[:, count:, count:].cleaned()

    def pivots(self, low: Array, high: Array, rate: float) -> tuple[Array, Array]:
        """Centres and radii of the pivot of each slot in a loop, at jω - `rate`.

        Where `high` is infinite, they hold for all s on or right of that line with |s + rate| ≥ `low`.
        """
        own = np.flatnonzero(self.looped)
        assert len(own), "with no delay in a loop, the poles are those of the state matrix"
        return self._closed(low, high, rate)[:, own, own].discs()

    def _closed(self, low: Array, high: Array, rate: float) -> Taylor:
        """M with every slot closed. The diagonal entry of each slot is its pivot."""
        step = _ENTRIES_AT_ONCE // (self.system.order + math.prod(self._centred[1].D.shape)) + 1
        with np.errstate(all="ignore"):  # an overflow, or a pole, ends as an infinite radius
            starts = range(0, max(len(low), 1), step)
            return concatenated([self._batch(low[k : k + step], high[k : k + step], rate) for k in starts])

    def _batch(self, low: Array, high: Array, rate: float) -> Taylor:
        (centres, modal), tail = self._centred, np.isinf(high)
        ends = np.where(tail, low, high)
        points = 1j * (low + ends) / 2 - rate
        half = (ends - low) / 2 + np.where(ends > low, 2 * EPSILON * ends, 0)
        least = np.maximum(low - abs(rate), 0) * (1 - FEW_ROUNDINGS)  # of |s|
        M = modal.enclose(points, half)
        if tail.any():
            M = modal.enclose_outside(least).where(tail[:, None, None], M)
        for k, ((duration, order), centre) in enumerate(zip(self._timings, centres, strict=True)):
            own = _slot(order, duration * points, duration * np.where(tail, np.inf, half), duration * least)
            d, entry = own - Taylor.disc(centre), M[:, k, k] if self.looped[k] else Taylor.disc(0 * low)
            pivot = _ONE - entry * d
            gain, whole = d * pivot.reciprocal(), _moebius(entry, d)
            gain = gain.where((own.slope != 0) & np.isfinite(gain.size), whole)
            later = np.s_[:, k + 1 :, k + 1 :]
            closed = M[later] + M[:, k + 1 :, k, None] * gain[:, None, None] * M[:, None, k, k + 1 :]
            M = Taylor(*(part.copy() for part in M.parts))
            for part, block, corner in zip(M.parts, closed.parts, pivot.parts, strict=True):
                part[later], part[:, k, k] = block, corner
        return M


def _recentred(system: LFT, looped: Array, centre: exact.Number) -> LFT | None:
    """The M that is left when the `looped` slots are written as centre + d. None if that is ill-posed."""
    X, lines = system.X, system.order + np.flatnonzero(looped)
    gain = exact.inverse(exact.eye(len(lines)) - centre * X[np.ix_(lines, lines)])
    if gain is None:
        return None
    change, X = exact.product(X[:, lines], centre * gain, X[lines]), X.copy()
    changed = exact.pattern(change)
    X[changed] += change[changed]
    return LFT(system.slots[: system.order], X)


def _moebius(m: Taylor, d: Taylor) -> Taylor:
    """The disc that holds q = d / (1 - m d) for m and d in theirs. It is the least one if m is a point.

    A change e of m changes q by q² e / (1 - q e).
    """
    a, b, r = 1 - m.value * d.value, m.value, d.radius
    terms = np.abs(a) ** 2 + np.abs(b * r) ** 2 + np.abs(a) * (1 + np.abs(b) * d.size)
    gap = np.abs(a) ** 2 - np.abs(b * r) ** 2
    centre, radius = (d.value * a.conj() + b.conj() * r**2) / gap, r / gap
    radius += FEW_ROUNDINGS * d.size * (1 + np.abs(b) * d.size) * terms / gap**2
    size = np.abs(centre) + radius
    slack = 1 - size * m.radius * (1 + FEW_ROUNDINGS)
    valid = (gap > 10 * FEW_ROUNDINGS * terms) & (slack > 0)
    return Taylor.disc(centre, np.where(valid, (radius + size**2 * m.radius / slack) * (1 + FEW_ROUNDINGS), np.inf))


def _slot(order: int, x: Array, half: Array, least: Array) -> Taylor:
    """φ_order(x + j t half), where |x| ≥ `least`: by its value and slope, or by its size where that says more.

    φ is a mean of exp(-x τ) over τ in [0, 1], so it and its derivatives are at most max(1, |exp(-x)|).
    """
    ceiling = np.exp(np.maximum(-x.real, 0)) * (1 + FEW_ROUNDINGS * (1 + np.abs(x.real)))
    size = ceiling
    for k in range(1, order + 1):
        size = np.minimum(ceiling, k * (1 + size) / least * (1 + FEW_ROUNDINGS))
    if order > _HIGHEST_HOLD:
        return Taylor.disc(0, size)
    value = _phi(order, x)
    slope = -1j * half * (value - order / (order + 1) * _phi(order + 1, x) if order else value)
    rounding = ceiling * (4 * EPSILON * (2 + np.abs(x)) + order * 10 * FEW_ROUNDINGS) * (1 + 2 * half)
    smooth = Taylor(value, slope, ceiling * half**2 / 2 + rounding)
    return smooth.where(smooth.radius < size, Taylor.disc(0, size))


def _phi(order: int, x: Array) -> Array:
    """By its recursion where that does not magnify errors, and else by its series Σ (-x)^i order! / (order + i)!."""
    value, series = np.exp(-x), np.ones_like(x)
    for k in range(1, order + 1):
        value = k * (1 - value) / x
    for i in range(_SERIES_TERMS if order else 0, 0, -1):
        series = 1 - x * series / (order + i)
    return np.where(np.abs(x) < order, series, value)
