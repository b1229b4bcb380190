"""How far feedback magnifies the error of a model that was solved in floating point, where that has rolled off."""

from collections.abc import Sequence

import numpy as np

from robustkit.model.floating.inexactness import Inexactness
from robustkit.model.time.timebase import Timebase
from robustkit.numerics.tolerances import TINY


def felt_by_the_loop(
    inexactness: Inexactness, closed: Sequence[complex], opened: Sequence[complex], timebase: Timebase
) -> tuple[float, float]:
    """The greatest relative error of the model times |T|. Below 1, that error cannot move a pole across the axis.

    The second figure is that over the peak of |T|, if this is below 1. It holds once the loop gain is raised.

    T = 1 - 1 / det(I + L), and det(I + L) is the ratio of the characteristic polynomials of the closed and the open
    loop. Their roots are given in the loop's own variable. In a diagram, any loop that acts at a frequency counts.
    """
    ringing = np.angle(closed) / timebase.step if timebase.discrete else np.imag(closed)
    sizes = np.abs(np.log(np.array(closed) + TINY) / timebase.step if timebase.discrete else closed)
    slowest = sizes[sizes > 0].min(initial=np.inf)
    frequencies = np.unique(np.r_[inexactness.landmarks(), np.abs(ringing), slowest])
    frequencies = frequencies[(frequencies > 0) & (frequencies < np.inf)]
    if timebase.discrete:
        frequencies = np.minimum(frequencies, timebase.highest)
    errors = np.array([inexactness.in_the_roll_off(frequency) for frequency in frequencies])
    points = np.exp(1j * frequencies * timebase.step) if timebase.discrete else 1j * frequencies
    logs = [np.log(points[:, None] - np.array(poles) + TINY).sum(axis=1) for poles in (opened, closed)]
    T = np.nan_to_num(np.abs(1 - np.exp(logs[0] - logs[1])), nan=np.inf)
    felt = float((errors * T)[errors > 0].max(initial=0))
    return felt, felt / float(np.clip(T.max(initial=0), TINY, 1))
