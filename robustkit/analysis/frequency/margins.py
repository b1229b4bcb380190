"""Gain, phase and delay margins of one stable loop l = top / bottom.

Without delays they are read at the exact crossovers. With delays they are bracketed by subdivision with enclosures.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Literal

import flint
import numpy as np

from robustkit.analysis.frequency.crossings import ROOT_PRECISION, crossovers, squared_magnitude
from robustkit.analysis.frequency.delayed_matrix import DelayedMatrix
from robustkit.analysis.frequency.enclosed import FARTHEST, MAX_INTERVALS, NEAREST, gain_enclosure, supremum
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.lft.quasi import Quasi, QuasiMatrix, quotient
from robustkit.model.time.timebase import Timebase
from robustkit.numerics.arrays import Array, Band
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import Goal
from robustkit.numerics.subdivision import halved, partition
from robustkit.numerics.tolerances import EPSILON, EXACT_TO_FLOAT, NARROWEST_INTERVAL

MarginKind = Literal["gain", "phase", "delay"]
# For each frequency interval: the least and the greatest size of l, and the angle of -l with its greatest error.
Polar = Callable[[Array, Array], tuple[Array, Array, Array, Array]]

_WIDTH = 1e-10  # relative, of a margin's bracket with delays: inside the allowance at a limit
_STATE_SPACE_WIDTH = 1e-7  # the same for a large system, whose rounding is coarser
_MOSTLY_ROUNDING = 1.3  # an interval whose error is within this factor of a point's gains nothing from a cut
_WIDENINGS = 2.0 ** np.arange(-1, 10)  # of the last interval, for a last look for its crossover
_ANGLE_ROUNDING = 1e-15  # in radians, and relative to the phase of a delay
_SURE_ANGLE = 0.5  # radians. With a smaller error, a change of the angle's sign is no wrap through ±π
_INTERVALS = MAX_INTERVALS / 6  # each takes several enclosures
_FEW_INTERVALS = 48  # a round on this many takes hardly longer than on one, so fewer are halved again


@dataclass(frozen=True)
class Margin:
    """A bracket. `frequency` is the crossover, on the axis, and `loop_gain` the size of l there."""

    lower: float
    upper: float
    frequency: float | None = None
    loop_gain: float = 1.0


def margin(kind: MarginKind, top: Quasi, bottom: Quasi, timebase: Timebase) -> Margin:
    """The smallest factor up or down, phase shift in degrees, or added delay in seconds, that destabilises.

    The closed loop is stable, so it stays so until the Nyquist curve of l meets -1. The gain margin is the least of
    max(|l|, 1 / |l|) where l is real and negative. Where |l| = 1, the phase margin is the least |arg(-l)|, and the
    delay margin the least (arg(-l) mod 2π) / ω. Every crossover counts. With none the margin is infinite.

    In discrete time a delay τ is taken as the phase shift exp(-jωτ), which is exact for whole samples only.
    """
    if not top.terms:
        return Margin(math.inf, math.inf)
    if kind == "delay" and _passes_high_frequencies(top, bottom):
        return Margin(0.0, 0.0, math.inf)
    if top.has_delays or bottom.has_delays:
        span, polar = QuasiMatrix(((top,),), bottom).span(), partial(_polar, top, bottom)
        return _enclosed_margin(kind, polar, span, _steady_margin(kind, top, bottom), _WIDTH)
    best = Margin(math.inf, math.inf)
    with flint.ctx.workprec(ROOT_PRECISION):
        for frequency, loop in crossovers(kind, top.undelayed, bottom.undelayed):
            lag = float(np.angle(-loop))
            if kind == "gain":
                value = max(abs(loop), 1 / abs(loop)) if loop.real < 0 else math.inf
            elif kind == "phase":
                value = math.degrees(abs(lag))
            else:
                value = lag % (2 * math.pi) / timebase.unwarped(frequency) if frequency else math.inf
            if value < best.lower:
                best = Margin(value * (1 - EXACT_TO_FLOAT), value * (1 + EXACT_TO_FLOAT), frequency, abs(loop))
    everywhere = squared_magnitude(top.undelayed) == squared_magnitude(bottom.undelayed)
    return Margin(0.0, best.upper, best.frequency) if kind == "delay" and everywhere and top.degree > 0 else best


def margin_of_sensitivity(kind: MarginKind, sensitivity: DelayedMatrix) -> Margin:
    """`margin` of the loop l = (1 - S) / S, for a large S with delays."""
    if kind == "delay":
        limit = sensitivity.at_infinity
        if _passes_high_frequencies(limit.denominator - limit.numerators[0][0], limit.numerators[0][0]):
            return Margin(0.0, 0.0, math.inf)
    polar, zero = partial(polar_of_sensitivity, sensitivity), np.zeros(1)
    with np.errstate(all="ignore"):
        # At zero frequency l is real, so it is a phase crossover wherever it is negative.
        steady = float(_range(kind, polar, zero, zero)[1][0]) if kind == "gain" else math.inf
    return _enclosed_margin(kind, polar, sensitivity.span(), steady, _STATE_SPACE_WIDTH)


def _steady_margin(kind: MarginKind, top: Quasi, bottom: Quasi) -> float:
    """The margin that a crossover at zero frequency gives. It is infinite if there is none."""
    if not (top.at_zero and bottom.at_zero):
        return math.inf
    steady = top.at_zero / bottom.at_zero
    if kind == "gain" and steady < 0:
        return exact.to_float(max(-steady, -1 / steady))
    return 180.0 if kind == "phase" and steady == 1 else math.inf


def _passes_high_frequencies(top: Quasi, bottom: Quasi) -> bool:
    """Whether |l| is shown to reach 1 at ever higher frequencies. Then there are destabilising delays however short.

    There l tends to a ratio of sums of delays, which is periodic, so one frequency at which that reaches 1 is enough.
    """
    degree = max(top.degree, bottom.degree)
    above, below = (
        Quasi.of([(T, rational.UNIT * polynomial[degree]) for T, polynomial in side.terms.items()])
        for side in (top, bottom)
    )
    if not (above.terms and below.terms):
        return bool(above.terms)
    delays = [*above.advanced().terms, *below.advanced().terms]
    unit = reduce(lambda common, T: common.gcd(T), delays, exact.ZERO) or exact.ONE
    for sign in (1, -1):  # where the common unit of the delays makes no turn, or half a turn
        sizes = [
            abs(sum(p[0] * sign ** int(T / unit) for T, p in side.advanced().terms.items())) for side in (above, below)
        ]
        if sizes[0] >= sizes[1]:
            return True
    limit, half_period = QuasiMatrix(((above,),), below), math.pi / exact.to_float(unit)
    goal = Goal(tolerance=0.01, limits=(1.0,))
    return supremum(gain_enclosure(limit, False), (0, half_period), limit.span(), goal, useful=(1, 1))[0] > 1


def _polar(top: Quasi, bottom: Quasi, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
    degree = max(top.degree, bottom.degree)
    (a, r), (b, t) = (side.enclose_anywhere(low, high, degree) for side in (top.advanced(), bottom))
    shared = exact.to_float(min(top.terms))  # a delay that turns all of l is known exactly
    turn = shared * (high - low) / 2 + _ANGLE_ROUNDING * shared * high if shared else 0.0
    a = a * np.exp(-1j * shared * np.where(np.isinf(high), 0, (low + high) / 2))
    return _of_quotient(a, r, b, t, turn)


def polar_of_sensitivity(sensitivity: DelayedMatrix, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
    """The `Polar` of l = 1/S - 1. Where S may be near zero, it is that of (1 - S) / S."""
    S, radius = (part[:, 0, 0] for part in sensitivity.enclose(low, high))
    with np.errstate(all="ignore"):
        clear, (inverse, error) = 4 * radius < np.abs(S), quotient((np.ones_like(S), 0 * S.real), (S, radius))
        top, rounding = np.where(clear, inverse - 1, 1 - S), np.where(clear, error, radius)
        bottom = np.where(clear, 1, S), np.where(clear, 0, radius)
        return _of_quotient(top, rounding + 2 * EPSILON * np.abs(top), *bottom, 0.0)


def _of_quotient(a: Array, r: Array, b: Array, t: Array, turn: Array | float) -> tuple[Array, Array, Array, Array]:
    """For the disc (a, r) over the disc (b, t), whose angle may be off by `turn` more."""
    least, most = np.maximum(np.abs(a) - r, 0) / (np.abs(b) + t), (np.abs(a) + r) / np.maximum(np.abs(b) - t, 0)
    error = (
        turn
        + np.add(*(np.where(e < np.abs(c), np.arcsin(e / np.abs(c)), np.pi) for c, e in ((a, r), (b, t))))
        + _ANGLE_ROUNDING
    )
    return (
        np.nan_to_num(least),
        np.nan_to_num(most, nan=np.inf, posinf=np.inf),
        np.nan_to_num(np.angle(-a * b.conj())),
        error,
    )


def _range(kind: MarginKind, polar: Polar, low: Array, high: Array) -> tuple[Array, Array]:
    """Bounds on the margin that a crossover in each interval would give; infinite from below if it holds none."""
    least, most, angle, error = polar(low, high)
    if kind == "gain":
        possible = np.abs(angle) <= error
        lower, upper = (
            np.maximum(np.maximum(least, 1 / most), 1),
            np.where(error < _SURE_ANGLE, np.maximum(most, 1 / least), np.inf),
        )
    else:
        possible = (least <= 1) & (most >= 1)
        if kind == "phase":
            lower, upper = (
                np.degrees(np.maximum(np.abs(angle) - error, 0)),
                np.degrees(np.minimum(np.abs(angle) + error, np.pi)),
            )
        else:
            lag, wraps = angle % (2 * np.pi), np.abs(angle) <= error
            lower, upper = np.where(wraps, 0, lag - error) / high, np.where(wraps, 2 * np.pi, lag + error) / low
    return np.where(possible, np.nan_to_num(lower, posinf=np.inf), np.inf), np.where(possible, upper, np.inf)


def _side(kind: MarginKind, polar: Polar, frequencies: Array) -> Array:
    """Which side of a crossover l is on: 1, -1, or 0 where that cannot be told."""
    least, most, angle, error = polar(frequencies, frequencies)
    sides: Array = np.sign(angle) * (np.abs(angle) > error) if kind == "gain" else 1.0 * (least > 1) - (most < 1)
    return sides


def _attained(kind: MarginKind, polar: Polar, low: Array, high: Array) -> tuple[float, float | None]:
    """The least upper bound from a crossover that is shown to exist near these intervals, and its frequency.

    A change of side over a slightly wider interval shows that a crossover is really there.
    """
    start, stop = np.maximum(2 * low - high, low / 2), 2 * high - low
    crossed = np.prod(np.split(_side(kind, polar, np.r_[start, stop]), 2), axis=0) < 0
    if not crossed.any():
        return math.inf, None
    attained = _range(kind, polar, start[crossed], stop[crossed])[1]
    return float(attained.min()), float((start + stop)[crossed][attained.argmin()] / 2)


def _is_mostly_rounding(polar: Polar, low: Array, high: Array) -> Array:
    middle = (low + high) / 2
    wide, point = np.split(polar(np.r_[low, middle], np.r_[high, middle])[3], 2)
    found: Array = (wide < _MOSTLY_ROUNDING * point) & (wide < _SURE_ANGLE)
    return found


def _enclosed_margin(kind: MarginKind, polar: Polar, span: Band, steady: float, width: float) -> Margin:
    """`margin` with delays, by branch and bound over frequency. `steady` is that of a crossover at zero.

    An interval is dropped if its enclosure shows no crossover, or none with a smaller margin than the best so far.
    A part keeps the bound of the interval that it was cut from, which for a wide part of the tail is the better one.
    The lower end is the least bound on what is left. The upper end is that of a crossover which is shown to exist.
    """
    low, high = partition((0, math.inf), span)
    best, where, spent, inherited = steady, 0.0 if steady < math.inf else None, 0, np.zeros(len(low))
    with np.errstate(all="ignore"):  # an enclosure that holds zero gives infinite bounds
        while True:
            lower, finite = np.maximum(_range(kind, polar, low, high)[0], inherited), np.isfinite(high)
            best, where = min(
                (best, where), _attained(kind, polar, low[finite], high[finite]), key=lambda each: each[0]
            )
            open_, spent = lower < best * (1 - width), spent + len(low)
            stuck = (high - low < NARROWEST_INTERVAL * low) | (high < NEAREST * span[0]) | (low > FARTHEST * span[1])
            if (asked := open_ & finite).any():
                stuck[asked] |= _is_mostly_rounding(polar, low[asked], high[asked])
            if not (open_ & ~stuck).any() or spent > _INTERVALS or out_of_time():
                break
            halves = halved(low[open_ & ~stuck], high[open_ & ~stuck])
            while len(halves[0]) < _FEW_INTERVALS and np.all(halves[1] - halves[0] > NARROWEST_INTERVAL * halves[0]):
                halves = halved(*halves)
            inherited = np.r_[np.resize(lower[open_ & ~stuck], len(halves[0])), lower[open_ & stuck]]
            low, high = np.r_[halves[0], low[open_ & stuck]], np.r_[halves[1], high[open_ & stuck]]
        if finite[k := lower.argmin()] and open_[k]:  # the last cuts may have gone below what rounding lets one see
            reach = np.minimum((high[k] - low[k]) * _WIDENINGS, low[k] / 2)
            best, where = min(
                (best, where), _attained(kind, polar, low[k] - reach, high[k] + reach), key=lambda each: each[0]
            )
        size = 1.0 if where is None else float(polar(np.array([where]), np.array([where]))[0][0])
    return Margin(min(float(lower.min()), best * (1 - width)), best * (1 + EXACT_TO_FLOAT), where, size)
