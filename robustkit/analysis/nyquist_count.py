"""The Nyquist criterion on measured points. It is evidence about stability, and no proof."""

import math
from dataclasses import dataclass

import numpy as np

from robustkit.analysis.pointwise import known_part, measured_frequencies, opened_response
from robustkit.model import exact, roots
from robustkit.model.descriptor import Split
from robustkit.model.statespace import Array
from robustkit.model.timebase import Timebase

_LARGEST_TURN = 2 * math.pi / 3  # between neighbouring points


@dataclass(frozen=True)
class Count:
    """The closed loop's unstable poles, less those of the measured system. None if the points do not show it."""

    excess: int | None
    obstacle: str = ""


def nyquist_count(interior: Split, timebase: Timebase) -> Count:
    """For a loop on the axis, with no inputs or outputs, whose slots are measured responses and known delays.

    Below the first point the return difference is taken to keep its slope, and above the last, the loop gain to
    stay under 1.
    """
    frequencies = measured_frequencies(interior.proper.slots, timebase)
    frequencies = frequencies[frequencies > 0]
    rows, columns, delta = known_part(interior, frequencies)
    loop = opened_response(interior, frequencies, timebase)[:, rows][:, :, columns] @ delta
    poles = roots.roots(exact.characteristic_polynomial(interior.proper.A))
    if len(frequencies) < 3 or not np.isfinite(loop).all() or any(pole.side == 0 and pole.value for pole in poles):
        return Count(None, "there are too few points, or the loop gain has a pole on the axis")
    gains = np.linalg.eigvals(loop)
    unstable, integrators = (sum(pole.side == side for pole in poles) for side in (1, 0))
    if not gains.any():
        return Count(unstable + integrators) if unstable + integrators else Count(None, "it is in no feedback loop")
    if np.abs(gains[-1]).max() >= 1:
        return Count(None, "the loop gain is not below 1 at the highest frequency")
    difference = (1 - gains).prod(axis=1)
    turns = np.angle(difference[1:] * difference[:-1].conj())
    if np.abs(turns).max() > _LARGEST_TURN or not difference.all():
        return Count(None, f"the points are too far apart near {frequencies[np.abs(turns).argmax()]:.4g} rad/s")
    order = _low_order(frequencies, difference)
    count = unstable + round(order) / 2 - (turns.sum() - np.angle(1 - gains[-1]).sum()) / math.pi
    slow = any(pole.side > 0 and abs(pole.value) < 2 * frequencies[0] for pole in poles)
    if slow or abs(order - round(order)) > 0.35 or round(order) < integrators or abs(count - round(count)) > 0.25:
        return Count(None, "the measurement does not reach low enough frequencies")
    return Count(round(count))


def _low_order(frequencies: Array, difference: Array) -> float:
    """The m for which the first octave goes as 1 / s^m."""
    first = slice(max(2, int(np.searchsorted(frequencies, 2 * frequencies[0]))))
    return -float(np.polyfit(np.log(frequencies[first]), np.log(np.abs(difference[first])), 1)[0])
