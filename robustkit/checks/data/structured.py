"""Bounds on mu and on the worst-case gain of an M that holds measured responses."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustkit.analysis.measured.sweep import Sweep
from robustkit.checks.data.cell_bounds import mu_bounds
from robustkit.checks.data.common import AS_GOOD_AS_MEASURED, NOISE, BandSweep
from robustkit.checks.data.covering import Cover
from robustkit.model.time.timebase import Timebase
from robustkit.mu.bounds.upper import Fallbacks, upper_bound
from robustkit.mu.peak import points
from robustkit.mu.structure import Structure
from robustkit.numerics.arrays import Array

_HIGHEST_GAIN = 1e12  # times the measured one; above it the worst-case gain is left unbounded
_ROUGH = 0.1  # tolerance of a mu that only has to show threefold growth
_STRAIGHT = 1.1  # how much longer than its chord the path of M between two points may be
_INNER = 20  # a test of one level is this much finer than the tolerance of the search
_STRIDE = 8  # by which the search lengthens its step until a level holds
_LOCATED = 0.02  # the share of its excess over the points to which the search locates the upper end
_OPEN = "It has no bound between or beyond the points."
_BETWEEN = "Its upper end allows for what lies between and beyond the points."


@dataclass(frozen=True)
class DataPeak:
    """`lower` is attained at the measured `frequency`. `cause` says why `upper` exceeds the bound at the points."""

    lower: float
    upper: float
    frequency: float | None = None
    cause: str = ""


class _Elsewhere:
    """Bounds on mu between and beyond the points. Real mu may jump where M turns real, at the ends of the axis."""

    def __init__(self, found: BandSweep, structure: Structure) -> None:
        self._cover, self._structure = Cover(found), structure
        self._ends = self._cover.real_ends() if structure.real.any() else None

    def bound(self, level: float, tolerance: float, gain: float = 1.0, ceiling: float = math.inf) -> float:
        bounder = partial(mu_bounds, self._structure, tolerance, gain)
        if self._ends:
            level = max(level, float(bounder(*self._ends, level).proved.max(initial=0)))
        return level if level >= ceiling else self._cover.greatest(bounder, level, tolerance, ceiling)[0]


def mu_on_data(found: BandSweep, structure: Structure, tolerance: float, timebase: Timebase) -> DataPeak:
    """Bracket the peak of mu(M) over the band.

    The lower end comes from a perturbation at a measured point, or from a real one whose eigenvalue crosses the real
    axis between two. The upper end is the scaled bound of [FTD91], at the points and on a `Cover` of the rest.
    """
    lower, at_points, k = points.peak_at_points(found.at_points, structure, tolerance)
    frequency = float(found.points[k])
    if structure.real.any():
        start, stop, places = _measured_steps(found.sweep, timebase)
        if len(start):
            crossing, most, k = points.real_crossing(start, stop, structure)
            lower, frequency = (crossing, float(places[k])) if crossing > lower else (lower, frequency)
            at_points = max(at_points, most)
    if cause := _unbounded(found, structure, at_points):
        return DataPeak(lower, math.inf, frequency, cause)
    upper = _Elsewhere(found, structure).bound(at_points, tolerance / 4)
    if upper == math.inf:
        return DataPeak(lower, upper, frequency, _OPEN)
    return DataPeak(min(lower, upper), upper, frequency, _BETWEEN if upper > at_points * (1 + tolerance) else "")


def worst_gain_on_data(found: BandSweep, structure: Structure, tolerance: float) -> DataPeak:
    """Bracket the greatest gain, over the set and the band, of the map that the last block faces.

    It is below γ just if mu stays below 1 with that map's outputs divided by γ: the main loop theorem [PD93].
    The other blocks must have a mu below 1.
    """
    unit = _unit_of_gain(found.at_points, structure)
    in_units = points.with_gain_scaled(found.at_points, structure, unit)
    lower, upper, k = points.worst_gain_at_points(in_units, structure, tolerance)
    lower, upper, frequency = lower * unit, upper * unit, float(found.points[k])
    if cause := _unbounded(found, structure, 1.0, max(lower, NOISE * unit)):
        return DataPeak(lower, math.inf, frequency, cause)

    elsewhere, inner = _Elsewhere(found, structure), tolerance / _INNER

    def holds(level: float) -> bool:
        """After a failure only higher levels are tried."""
        return elsewhere.bound(1 - inner, inner / 2, gain=level, ceiling=1) < 1

    if upper == math.inf or holds(upper):
        return DataPeak(lower, upper, frequency)
    low, high, growth = upper, math.inf, tolerance / 4
    while high > low * (1 + max(tolerance / 2, (1 - upper / low) * _LOCATED)) and low < _HIGHEST_GAIN * upper:
        level, growth = low * (1 + growth) if high == math.inf else math.sqrt(low * high), _STRIDE * growth
        low, high = (low, level) if holds(level) else (level, high)
    return DataPeak(lower, high, frequency, _BETWEEN if high < math.inf else _OPEN)


def _unit_of_gain(M: Array, structure: Structure) -> float:
    """A power of two, so that scaling is exact, near the nominal gain, or if there is none near that through Δ."""
    sizes, z, w = np.abs(M), structure.z_slices[-1].start, structure.w_slices[-1].start
    through = sizes[:, z:, :w].max(initial=0) * sizes[:, :z, w:].max(initial=0)
    return math.ldexp(1, math.frexp(max(sizes[:, z:, w:].max(), NOISE * through))[1])


def _unbounded(found: BandSweep, structure: Structure, peak: float, gain: float = 1.0) -> str:
    """A sentence if mu has no bound on the band."""
    if not np.isfinite(found.sweep.values).all():
        return found.gap or _OPEN
    ends = found.sweep.values[0, found.sweep.approaches.ravel()]
    if not len(ends):
        return found.unbounded(np.zeros((0, 2)), 0)
    scaled = points.with_gain_scaled(ends, structure, gain)
    sizes = upper_bound(scaled, points.all_complex(structure), _ROUGH, fallbacks=Fallbacks(0))[0]
    # Growth shows in mu only once it outweighs the other blocks, so the last block's own gain is watched too.
    own = np.linalg.norm(scaled[:, structure.z_slices[-1], structure.w_slices[-1]], 2, axis=(1, 2))
    return found.unbounded(sizes.reshape(-1, 2), NOISE * peak, None) or found.unbounded(
        own.reshape(-1, 2), NOISE * peak
    )


def _measured_steps(sweep: Sweep, timebase: Timebase) -> tuple[Array, Array, Array]:
    """The two ends, and a frequency, of each step between measured points along which M moves nearly straight.

    M runs on into its mirror image at 0 and at the Nyquist frequency. A point as good as there has such a step too.
    """
    M, where = sweep.values[0], np.flatnonzero(sweep.measured)
    travelled = np.r_[0, np.cumsum(np.linalg.norm(np.diff(M, axis=0), axis=(1, 2)))][where]
    chords = np.linalg.norm(np.diff(M[where], axis=0), axis=(1, 2))
    plain = (np.diff(travelled) <= _STRAIGHT * chords) & (np.diff(np.cumsum(sweep.any_phase)[where]) == 0)
    first, last, ends = where[0], where[-1], []
    reaches_zero = len(sweep.approaches) and sweep.frequencies[sweep.approaches[0, 0]] < sweep.frequencies[first]
    if reaches_zero and np.abs(sweep.values[:, 0] - M[first]).max() <= AS_GOOD_AS_MEASURED * np.abs(M[first]).max():
        ends.append(first)
    if sweep.frequencies[last] >= (1 - AS_GOOD_AS_MEASURED / math.pi) * timebase.highest:
        ends.append(last)
    starts = np.r_[where[:-1][plain], ends].astype(int)
    return M[starts], np.r_[M[where[1:][plain]], M[ends].conj()], sweep.frequencies[starts]
