"""A rational approximation of an elementary function on an interval, with a proved bound on its error."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import flint
import numpy as np
from numpy.polynomial import polynomial

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Number
from robustkit.model.formula import tree as f
from robustkit.model.formula.elementary import Function
from robustkit.model.formula.enclosures import Interval, Undefined, decimal_step, ends, image
from robustkit.model.formula.tree import Formula
from robustkit.numerics.arrays import Array

_ACCURACY = 2e-5  # of the function's spread, and of its least size if it keeps its sign: far inside any usual tolerance
_HIGHEST_DEGREE = 6  # each degree repeats the argument once more
_NODES = np.cos(np.linspace(0, np.pi, 201))
_REWEIGHTINGS = 30
_LEAST_DENOMINATOR = 1e-7  # against its greatest value. A fit below it has a pole on the interval, or all but
_PRECISION, _TAYLOR_TERMS = 128, 6
_SLACK, _MOST_CUTS = 1.5, 2000  # a piece is cut while its bound is this far above the greatest error seen


@dataclass(frozen=True)
class Approximant:
    """|function(x) - top(u) / bottom(u)| ≤ `error` for u = (x - middle) / radius from -1 to 1."""

    middle: Number
    radius: Number
    top: tuple[Number, ...]  # lowest power first
    bottom: tuple[Number, ...]
    error: Number

    def of(self, argument: Formula) -> Formula:
        u = f.multiply(f.scalar(1 / self.radius), f.subtract(argument, f.scalar(self.middle)))
        return f.divide(horner(self.top, u), horner(self.bottom, u))


def horner(coefficients: Sequence[Number], x: Formula) -> Formula:
    """The polynomial with these coefficients, lowest power first."""
    terms = [f.scalar(each) for each in flint.fmpq_poly(list(coefficients)).coeffs()] or [f.scalar(0)]
    return reduce(lambda rest, term: f.add(f.multiply(x, rest), term), reversed(terms))


@lru_cache(maxsize=256)
def approximant(function: Function, interval: Interval) -> Approximant:
    """The one of the lowest degree that is accurate enough, or else the most accurate.

    The fit is a heuristic. Only the bound on its error counts, and that comes from ball arithmetic.
    """
    (low, high), (least, greatest) = interval, image(function, interval)
    middle, radius, spread = (low + high) / 2, (high - low) / 2, greatest - least
    if not (radius and spread):
        return Approximant(middle, exact.ONE, (least,), (exact.ONE,), spread)
    with flint.ctx.workprec(_PRECISION):
        points = (middle + radius * exact.number(float(u)) for u in _NODES)
        values = np.array([float((image(function, (x, x))[0] - least) / spread) for x in points])
    floor = float(min(abs(least), abs(greatest)) / spread) if least * greatest > 0 else 1.0
    best = np.ones(1) / 2, np.ones(1), 0.5
    for fit in _fits(values):
        best = min(best, fit, key=lambda each: each[2])
        if best[2] <= _ACCURACY * min(floor, 1.0):
            break
    top, bottom = ([exact.number(f"{each:.14e}") for each in side] for side in best[:2])
    step = decimal_step(spread, 14)
    offset, scale = ((each / step).floor() * step for each in (least, spread))
    top = [offset * below + scale * above for above, below in zip(top, bottom, strict=True)]
    found = Approximant(middle, radius, tuple(top), tuple(bottom), exact.ZERO)
    error = _error(function, found, spread * exact.number(_ACCURACY * min(floor, 1.0) / 10))
    step = decimal_step(error or spread, 2)
    return Approximant(middle, radius, found.top, found.bottom, (error / step).ceil() * step)


def _fits(values: Array) -> Iterator[tuple[Array, Array, float]]:
    """For each degree, P and Q by least squares on P - f Q, reweighted towards an even error. With that error."""
    for degree in range(1, _HIGHEST_DEGREE + 1):
        powers, weights = polynomial.polyvander(_NODES, degree), np.ones(len(_NODES))
        below, found = np.ones(len(_NODES)), []
        for _ in range(_REWEIGHTINGS):
            rows = (np.sqrt(weights) / below)[:, None]
            matrix = np.hstack([powers, -values[:, None] * powers[:, 1:]])
            solution = np.linalg.lstsq(rows * matrix, rows[:, 0] * values)[0]
            top, bottom = solution[: degree + 1], np.r_[1.0, solution[degree + 1 :]]
            below, poles = powers @ bottom, polynomial.polyroots(bottom)
            if not below.min() > _LEAST_DENOMINATOR * below.max() or (np.abs(poles[poles.imag == 0]) <= 1).any():
                break
            errors = np.abs(powers @ top / below - values)
            found.append((top, bottom, float(errors.max())))
            if errors.max() < _ACCURACY**3:
                break
            weights = weights * (errors / errors.max() + _ACCURACY)
            weights /= weights.max()
        yield from sorted(found, key=lambda each: each[2])[:1]


def _error(function: Function, fit: Approximant, negligible: Number) -> Number:
    """A bound over [-1, 1]. The piece with the greatest bound is halved, until that is near an error that is seen."""
    pieces: list[tuple[float, Number, Number, Number | None]] = []
    fresh, seen = [(exact.ZERO, exact.ONE)], float(negligible)
    with flint.ctx.workprec(_PRECISION):
        for _ in range(_MOST_CUTS):
            for centre, radius in fresh:
                bound = _error_on(function, fit, centre, radius)
                heapq.heappush(pieces, (-math.inf if bound is None else -float(bound), -radius, centre, bound))
                seen = max(seen, float(_error_on(function, fit, centre, exact.ZERO) or 0))
            key, minus_radius, centre, bound = pieces[0]
            if -key <= _SLACK * seen:
                break
            fresh = [(centre + sign * minus_radius / 2, -minus_radius / 2) for sign in (-1, 1)]
            heapq.heappop(pieces)
    if bound is None:
        raise Undefined(f"no rational approximation of {function.title} was found")
    return max(bound, *(each[3] or exact.ZERO for each in pieces))


def _error_on(function: Function, fit: Approximant, centre: Number, radius: Number) -> Number | None:
    """By Taylor's theorem, with the last coefficient taken on the whole piece. At a kink, by the two ranges."""
    shift = flint.fmpq_poly([centre, 1])
    top, bottom = (flint.fmpq_poly(list(side))(shift).coeffs() for side in (fit.top, fit.bottom))
    local = Approximant(fit.middle + fit.radius * centre, fit.radius, tuple(top), tuple(bottom), exact.ZERO)
    piece, width = flint.arb(radius) * flint.arb(0, 1), fit.radius * radius
    least, greatest = image(function, (local.middle - width, local.middle + width))
    bounds = [flint.arb(least).union(flint.arb(greatest)) - _value(top, piece) / _value(bottom, piece)]
    if radius and (on_piece := _error_series(function, local, piece)):
        terms = [*_error_series(function, local, flint.arb(0))[:-1], on_piece[-1]]
        if len(terms) == _TAYLOR_TERMS:
            bounds.append(sum(abs(term) * flint.arb(radius) ** k for k, term in enumerate(terms)))
    return min((max(map(abs, ends(each))) for each in bounds if each.is_finite()), default=None)


def _value(coefficients: Sequence[Number], x: Any) -> Any:
    return reduce(lambda rest, term: rest * x + flint.arb(term), reversed(coefficients), 0 * x)


def _error_series(function: Function, fit: Approximant, at: Any) -> list[Any]:
    """The Taylor coefficients of the error in u. There are none where it may not be smooth."""
    u, name = flint.arb_series([at, 1], prec=_TAYLOR_TERMS), function.name
    x, bottom = u * flint.arb(fit.radius) + flint.arb(fit.middle), _value(fit.bottom, u)
    start = x[0]
    if bottom[0].contains(0) or (name in ("abs", "power", "log", "log10") and start.contains(0)):
        return []
    if name in ("sinh", "cosh", "tanh"):
        odd, even = (x.exp() - (-x).exp()) / 2, (x.exp() + (-x).exp()) / 2
        if name == "tanh" and not even[0] > 0:
            return []
        value = odd if name == "sinh" else even if name == "cosh" else odd / even
    elif name == "power":
        value = (x.log() * flint.arb(function.exponent)).exp()
    elif name == "log10":
        value = x.log() / flint.arb(10).log()
    else:
        value = (x if start > 0 else -x) if name == "abs" else getattr(x, name)()
    error = value - _value(fit.top, u) / bottom
    return [error[k] for k in range(_TAYLOR_TERMS)] if error.prec >= _TAYLOR_TERMS else []
