"""Extremes and integrals over frequency by subdivision with enclosures, for functions with no finite state space."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from robustkit.analysis.frequency.delayed_matrix import DelayedMatrix, EnclosedMatrix
from robustkit.model.exact import matrices as exact
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.descriptor import split
from robustkit.model.lft.quasi import QuasiMatrix
from robustkit.numerics.arrays import Array, Band
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import AIM, Goal
from robustkit.numerics.subdivision import halved, midpoints, partition
from robustkit.numerics.tolerances import EPSILON, FEW_ROUNDINGS, MANY_ROUNDINGS, NARROWEST_INTERVAL, TINY

# Takes the ends of frequency intervals, and gives bounds from below and above that hold on each.
Enclosure = Callable[[Array, Array], tuple[Array, Array]]

MAX_INTERVALS = 600_000  # enclosures in one search. When they are spent, the bracket stays as wide as it is
FARTHEST = 1e30  # times the fastest root. Intervals beyond are not cut, and keep the bound that they have
NEAREST = 1e-30  # the same towards zero, times the slowest root
_NEARLY_INFINITE = 1e9  # times the fastest root: where the value at infinity is read
_INTERVALS_FOR_A_LIMIT = 40_000  # up to which an integral is refined for a limit inside its tolerance
_CROSSING_WIDTH = 1e-11  # relative: well inside the allowance at a limit
_CROSSING_BATCH = 200  # intervals that are halved in one round, lowest first


def supremum(
    enclose: Enclosure, band: Band, span: Band, goal: Goal, useful: Band = (0, math.inf)
) -> tuple[float, float, float]:
    """Bracket the supremum on `band` of a function that is never negative, and say where the lower end is reached.

    This is branch and bound. The lower end is the best value at a point. An interval whose enclosure lies more than the
    tolerance above that is halved. The upper end is the greatest bound over intervals that tile the band, so it holds
    at every frequency, even if the budget ends first. Values outside the range `useful` are not refined.
    """
    low, high = partition(band, span)
    points = np.array([band[0], min(band[1], max(band[0], span[1]) * _NEARLY_INFINITE)])
    best, where, settled, spent, ceiling = 0.0, band[0], 0.0, 0, 0.0
    while True:
        values, ceilings = enclose(points, points)
        values = np.nan_to_num(values, nan=0.0, posinf=np.inf)
        if values.max() > best:
            best, where, ceiling = float(values.max()), float(points[values.argmax()]), ceilings[values.argmax()]
        bounds = np.nan_to_num(enclose(low, high)[1], nan=np.inf, posinf=np.inf)
        spent += len(low)
        # Half the budget may go to a limit that lies within the tolerance.
        level = goal.level(best, goal.tolerance) if spent < MAX_INTERVALS / 2 else best * (1 + AIM * goal.tolerance)
        if level < ceiling < math.inf:  # the rounding at the best point alone is in the way
            level = max(best * (1 + AIM * goal.tolerance), 2 * ceiling - best)
        open_ = (
            (bounds > max(level, useful[0]))
            & (high - low > NARROWEST_INTERVAL * low)
            & (high > NEAREST * span[0])
            & (low < FARTHEST * span[1])
        )
        if not open_.any() or spent > MAX_INTERVALS or best > useful[1] or out_of_time():
            return best, max(best, settled, float(bounds.max())), where
        settled = max(settled, float(bounds[~open_].max(initial=0)))
        goal.progress(best, max(settled, float(bounds.max())))
        points = midpoints(low[open_], high[open_])
        low, high = halved(low[open_], high[open_])


def singular_values(matrix: EnclosedMatrix, low: Array, high: Array) -> tuple[Array, Array]:
    """Bounds from below and above on each singular value, largest first, on each interval.

    No singular value moves further from that of the centres than the Frobenius norm of the radii (Weyl's inequality).
    """
    centres, radii = matrix.enclose(low, high)
    scalar = centres.shape[1:] == (1, 1)
    values = np.abs(centres[:, 0]) if scalar else np.linalg.svd(centres, compute_uv=False)
    error = np.sqrt((radii**2).sum(axis=(1, 2)))[:, None] + FEW_ROUNDINGS * values[:, :1]
    return np.maximum(values - error, 0), values + error


def gain_enclosure(matrix: EnclosedMatrix, least: bool) -> Enclosure:
    """Of the largest singular value, or of the reciprocal of the smallest."""

    def enclose(low: Array, high: Array) -> tuple[Array, Array]:
        lower, upper = singular_values(matrix, low, high)
        with np.errstate(divide="ignore"):
            return (1 / upper[:, -1], 1 / lower[:, -1]) if least else (lower[:, 0], upper[:, 0])

    return enclose


def inverse_gain_enclosure(system: LFT) -> tuple[Enclosure, Band]:
    """Of the reciprocal of the smallest singular value of a large, proper G with delays, and its span.

    A square G is also enclosed as G⁻¹ = T⁻¹ - I, with T = G (I + G)⁻¹, which holds at its poles on the axis too.
    """
    matrix, size = DelayedMatrix(system), system.shape[0]
    direct, one = gain_enclosure(matrix, least=True), lft.constant(exact.eye(size))
    closed = None
    if system.shape == (size, size):
        closed = split(lft.total(one, lft.inverse(lft.total(one, system)).mapped(-exact.eye(size))))
    if closed is None or closed.excess:
        return direct, matrix.span()
    T = DelayedMatrix(closed.proper)

    def enclose(low: Array, high: Array) -> tuple[Array, Array]:
        (centres, radii), (lower, upper) = T.enclose(low, high), direct(low, high)
        values = np.linalg.svd(centres, compute_uv=False)
        error = np.linalg.norm(radii, axis=(1, 2)) + size * FEW_ROUNDINGS * values[:, 0]
        clear = values[:, -1] > 2 * error
        gain = np.linalg.norm(np.linalg.inv(centres[clear]) - np.eye(size), 2, axis=(1, 2))
        least, error = values[clear, -1], error[clear]
        change = error / least / (least - error) + FEW_ROUNDINGS * (1 + gain)
        lower[clear], upper[clear] = np.maximum(lower[clear], gain - change), np.minimum(upper[clear], gain + change)
        return lower, upper

    return enclose, matrix.span()


def first_crossing(matrix: EnclosedMatrix, level: Band) -> tuple[float, float]:
    """Bracket the first frequency at which the gain falls to a level that lies in `level`. It starts above it.

    Below the lower end, enclosures show the gain above the level. At the upper end it is shown to be at or below it.
    """
    span = matrix.span()
    low, high = partition((0, math.inf), span)
    reached, spent = math.inf, 0
    while True:
        points = midpoints(low, high)
        reached = min(
            reached, points[singular_values(matrix, points, points)[1][:, 0] <= level[0]].min(initial=math.inf)
        )
        open_ = ~(singular_values(matrix, low, high)[0][:, 0] > level[1]) & (low < reached)
        low, high, spent = low[open_], high[open_], spent + len(low)
        first = float(low.min(initial=reached))
        if first >= reached * (1 - _CROSSING_WIDTH) or spent > MAX_INTERVALS / 10 or first > FARTHEST * span[1]:
            return first, float(reached)
        nearest = np.argsort(low)[:_CROSSING_BATCH]
        rest = np.delete(np.arange(len(low)), nearest)
        if (high - low)[nearest[0]] < NARROWEST_INTERVAL * first or out_of_time():
            return first, float(reached)
        halves = halved(low[nearest], high[nearest])
        low, high = np.r_[halves[0], low[rest]], np.r_[halves[1], high[rest]]


def _exact_energies(matrix: QuasiMatrix, low: Array, high: Array) -> Array:
    """Bounds from below and above on (1/π) ∫ ‖G(jω)‖_F² dω over each interval."""
    times_s = QuasiMatrix(tuple(tuple(top.times_s(1) for top in row) for row in matrix.numerators), matrix.denominator)
    tail = np.isinf(high)
    centres, radii = matrix.enclose(low, high)
    centres[tail], radii[tail] = times_s.enclose(low[tail], high[tail])  # there the gain is at most this over ω
    return _energies(np.abs(centres), radii, np.where(tail, 1 / np.maximum(low, TINY), high - low))


def _state_space_energies(matrix: DelayedMatrix, low: Array, high: Array) -> Array:
    """The same from Taylor models: the root mean square of v + t s is √(|v|² + |s|²/3), give or take the rest.

    With the delays frozen, G is analytic in 1/s on the last interval's disc, and zero at its centre. So by Schwarz's
    lemma a bound b on |G| there gives |G| ≤ b low / ω.
    """
    tail, model = np.isinf(high), matrix.system.response(low, high)
    overhang = np.where(tail, 0, 8 * EPSILON * (low / (high - low) + 1))  # by which the models reach past the ends
    slope, tail = np.abs(model.slope), tail[:, None, None]
    sizes = np.where(tail, 0, np.hypot(np.abs(model.value), slope / math.sqrt(3)))
    radii = np.where(tail, model.size, model.rest + slope * overhang[:, None, None])
    return _energies(sizes, radii, np.where(np.isinf(high), np.maximum(low, TINY), high - low))


def _energies(sizes: Array, radii: Array, widths: Array) -> Array:
    ends = np.maximum(sizes + np.reshape([-1, 1], (2, 1, 1, 1)) * radii, 0)
    parts: Array = (ends**2).sum(axis=(2, 3)) * widths / np.pi
    return parts


def h2_norm(matrix: EnclosedMatrix, tolerance: float, limits: Sequence[float] = ()) -> tuple[float, float]:
    """Bracket the H2 norm of a stable system: its square is (1/π) ∫ ‖G(jω)‖_F² dω, from 0 to infinity.

    Enclosures give a lower and an upper sum, and the intervals that add most to their gap are halved.
    On the last interval |G| ≤ c / ω, whose square integrates to c² over its lower end.
    """
    if not matrix.rolls_off():
        return math.inf, math.inf
    integrals = (
        partial(_exact_energies, matrix) if isinstance(matrix, QuasiMatrix) else partial(_state_space_energies, matrix)
    )
    low, high = partition((0, math.inf), matrix.span())
    parts = integrals(low, high)
    while True:
        lower, upper = np.sqrt(parts.sum(axis=1))
        undecided = any(lower < limit < upper for limit in limits) and len(low) < _INTERVALS_FOR_A_LIMIT
        if (upper <= lower * (1 + tolerance) and not undecided) or len(low) > MAX_INTERVALS or out_of_time():
            return float(lower) * (1 - MANY_ROUNDINGS), float(upper) * (1 + MANY_ROUNDINGS)
        gaps = parts[1] - parts[0]
        wide = (gaps >= gaps.mean()) & (high - low > NARROWEST_INTERVAL * low) & (high > TINY) & (low < 1 / TINY)
        if not wide.any():
            return float(lower) * (1 - MANY_ROUNDINGS), math.inf
        halves = halved(low[wide], high[wide])
        low, high = np.r_[low[~wide], halves[0]], np.r_[high[~wide], halves[1]]
        parts = np.hstack([parts[:, ~wide], integrals(*halves)])
