"""The gain, phase or delay margin of one measured loop gain L, from its crossovers."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from robustkit.analysis.frequency.gain import reciprocal
from robustkit.analysis.frequency.margins import MarginKind
from robustkit.analysis.measured.sweep import LEVEL, Sweep
from robustkit.checks.data.cell_bounds import inverse_margin_bounds
from robustkit.checks.data.common import AS_GOOD_AS_MEASURED, BandSweep
from robustkit.checks.data.covering import Cover
from robustkit.model.time.timebase import Timebase
from robustkit.numerics.arrays import Array
from robustkit.uncertain.margins.measure import Reading
from robustkit.wording import figures as wording

_TOUCH = 0.005  # in ln|L| or in radians: a curve that turns back this near a crossover may have reached it
_FINE = 1e-4  # by which the lower end may fall short of what the data allow
_LARGEST_TURN = math.pi / 2  # across a step, for the side on which L passes the origin to be known


class _Curve:
    """L along its last axis of frequencies, with the margin that a crossover at each would give."""

    def __init__(self, kind: MarginKind, frequencies: Array, loop: Array) -> None:
        with np.errstate(all="ignore"):  # L is 0 or infinite at a zero or a pole on the axis
            level, self.angle = np.log(np.abs(loop)), np.angle(-loop)
            self.turns = np.abs(np.angle(loop[..., 1:] * loop[..., :-1].conj()))
            if kind == "gain":
                self.values = np.exp(np.abs(level))
            elif kind == "phase":
                self.values = np.degrees(np.abs(self.angle))
            else:
                self.values = self.angle % (2 * np.pi) / frequencies
            self.values[np.isnan(self.values)] = math.inf
            through_unit_gain = level[..., :-1] * level[..., 1:] <= 0
            near = np.abs(np.diff(self.angle)) < np.pi
            through_minus_one = (self.angle[..., :-1] * self.angle[..., 1:] <= 0) & near
            self._distance = np.abs(self.angle if kind == "gain" else level)
        self.crosses = through_minus_one if kind == "gain" else through_unit_gain
        self.least = np.minimum(self.values[..., :-1], self.values[..., 1:])
        self.least[through_unit_gain & through_minus_one] = float(kind == "gain")
        self.most = np.maximum(self.values[..., :-1], self.values[..., 1:])

    @property
    def touches(self) -> Array:
        """The steps that start at a near miss."""
        before, here, after = self._distance[..., :-2], self._distance[..., 1:-1], self._distance[..., 2:]
        touches = np.zeros_like(self.crosses)
        touches[..., 1:] = (here < _TOUCH) & (here < before) & (here < after) & ~self.crosses[..., :-1]
        return touches


def margin_on_data(kind: MarginKind, found: BandSweep, loop: Array) -> Reading:
    """Bracket a margin. `loop` is L for each variant and frequency of `found`, which is a sweep of -T.

    The upper end needs a crossover that two measured points straddle. The lower end allows for every crossover that
    a `Cover` leaves possible. Where the phase is unknown, only a gain margin can be bounded, and only if |L| < 1.
    """
    sweep, timebase = found.sweep, found.timebase
    floor, frequencies, points = float(kind == "gain"), sweep.frequencies, np.flatnonzero(sweep.measured)
    fine, coarse = _Curve(kind, frequencies, loop), _Curve(kind, frequencies[points], loop[0, points])
    unknown = sweep.any_phase[:-1] | sweep.any_phase[1:]
    possible = (fine.crosses | fine.touches | ((fine.turns > _LARGEST_TURN) & (kind == "gain"))) & ~unknown
    lower = float(fine.least[possible].min(initial=math.inf))

    upper, frequency = math.inf, None
    for k in np.flatnonzero(coarse.crosses):
        steps = slice(points[k], points[k + 1])
        crosses = fine.crosses[:, steps]
        if unknown[steps].any() or not crosses.any(axis=1).all():
            continue
        lower = min(lower, float(min(coarse.values[k : k + 2])))
        # Of several crossovers in one step the worst counts, as it is in the variant that is kindest to it.
        most = max(coarse.most[k], np.where(crosses, fine.most[:, steps], math.inf).min(axis=1).max())
        if most < upper:
            upper, frequency = float(most), math.sqrt(frequencies[points[k]] * frequencies[points[k + 1]])
    reading = Reading(lower, upper, frequency)
    if kind == "gain":
        reading = _with_real_ends(reading, sweep, loop, timebase)

    sizes, below = np.abs(loop).max(axis=0), frequencies < frequencies[points[frequencies[points] > 0][0]]
    centres, radii = sweep.free.under_unit_feedback().discs()
    sizes[sweep.any_phase] = (np.abs(centres) + radii)[:, 0, 0] * (1 + LEVEL / 4)  # a peak may pass its samples
    high = sweep.any_phase & ~below & ~(sizes < 1)
    if high.any() or sweep.undecided.any():
        where = wording.figure(frequencies[(high | sweep.undecided).argmax()])
        return replace(reading, lower=floor, remark=f"The points do not show the phase near {where} rad/s.")
    if kind == "gain":
        lower = min(reading.lower, reciprocal(sizes[sweep.any_phase & ~below].max(initial=0)))
        if (possible.any(axis=0) | unknown)[below[:-1]].any() or loop[0, 0].real < 0:
            count = int(below.sum())
            crosses_one = len(set(np.abs(loop[0, : count + 1]) > 1)) > 1
            lower = floor if crosses_one else min(lower, float(fine.least[:, :count].min()))
        reading = replace(reading, lower=lower)
    elif fine.crosses[0, below[:-1]].any():
        return replace(reading, lower=floor, remark="The loop gain may cross 1 below the first point.")
    if reading.lower > floor and (kind == "gain" or reading.upper < math.inf):
        inverse, needed = Cover(found).greatest(partial(inverse_margin_bounds, kind), reciprocal(reading.lower), _FINE)
        reading = reading if needed is None else replace(reading, lower=max(reciprocal(inverse), floor))
    if reading.upper == math.inf:
        remark = "No crossover lies among the measured frequencies."
        return replace(reading, lower=reading.lower if kind == "gain" else floor, remark=remark)
    if kind != "delay" or not timebase.discrete:
        return reading
    reading = _in_whole_samples(reading, timebase.step)
    if sizes[-1] < 1 - _TOUCH:
        return reading
    remark = "The loop gain is not below 1 at the Nyquist frequency, where one sample of delay changes its sign."
    return replace(reading, lower=floor, remark=remark)


def _with_real_ends(reading: Reading, sweep: Sweep, loop: Array, timebase: Timebase) -> Reading:
    """L is real at zero and at the Nyquist frequency. A point that lies on that limit is a measured crossover.

    One that was measured there and is further from real bounds only the lower end, unless it is clearly positive.
    """
    first, last = np.flatnonzero(sweep.measured)[[0, -1]]
    at_nyquist = sweep.frequencies[last] >= (1 - AS_GOOD_AS_MEASURED / math.pi) * timebase.highest
    for k in [*([first] if sweep.frequencies[first] == 0 else []), *([last] if at_nyquist else [])]:
        point = complex(loop[0, k])
        if point.real < abs(point.imag):
            least = -point.real if point.real < 0 else abs(point)  # the real value lies between this and |L|
            reading = replace(reading, lower=min(reading.lower, max(least, reciprocal(abs(point)), 1.0)))
    for k, limits in [(first, loop[:, 0]), *([(last, loop[:1, last].real)] if at_nyquist else [])]:
        if (limits.real < 0).all() and (np.abs(limits - loop[0, k]) <= AS_GOOD_AS_MEASURED * abs(loop[0, k])).all():
            sizes = np.abs(np.r_[limits, loop[0, k]])
            values = np.maximum(sizes, 1 / sizes)
            reading = replace(reading, lower=min(reading.lower, float(values.min())))
            if values.max() < reading.upper:
                reading = replace(reading, upper=float(values.max()), frequency=float(sweep.frequencies[k]))
    return reading


def _in_whole_samples(reading: Reading, step: float) -> Reading:
    """A fraction of a sample changes the held plant's gain too, in a way that its samples do not show."""
    lower, upper = step * math.floor(reading.lower / step), step * math.ceil(reading.upper / step)
    return replace(reading, lower=lower, upper=upper, remark="Sampled data show it only to whole samples.")
