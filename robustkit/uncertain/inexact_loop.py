"""How far feedback magnifies the error of a model that was solved in floating point, where that has rolled off."""

from collections.abc import Sequence

import numpy as np

from robustkit.model.floating.inexactness import Inexactness
from robustkit.model.time.timebase import Timebase
from robustkit.numerics.tolerances import TINY


def felt_by_the_loop(
    inexactness: Inexactness, closed: Sequence[complex], opened: Sequence[complex], timebase: Timebase
) -> float:
    """The greatest relative error of the model times |T|. Below 1, that error cannot move a pole across the axis.

    T = 1 - 1 / det(I + L), and det(I + L) is the ratio of the characteristic polynomials of the closed and the open
    loop. Their roots are given in the loop's own variable. In a diagram, any loop that acts at a frequency counts.
    """
    ringing = np.angle(closed) / timebase.step if timebase.discrete else np.imag(closed)
    frequencies = np.unique(np.r_[inexactness.landmarks(), np.abs(ringing)])
    frequencies = frequencies[(frequencies > 0) & (frequencies < np.inf)]
    if timebase.discrete:
        frequencies = np.minimum(frequencies, timebase.highest)
    errors = np.array([inexactness.in_the_roll_off(frequency) for frequency in frequencies])
    points = np.exp(1j * frequencies * timebase.step) if timebase.discrete else 1j * frequencies
    logs = [np.log(points[errors > 0, None] - np.array(poles) + TINY).sum(axis=1) for poles in (opened, closed)]
    felt = errors[errors > 0] * np.abs(1 - np.exp(logs[0] - logs[1]))
    return float(np.where(np.isnan(felt), np.inf, felt).max(initial=0))
