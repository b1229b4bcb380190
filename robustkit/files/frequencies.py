"""The frequencies of a measured response."""

from collections.abc import Callable

import numpy as np

from robustkit.errors import ModelError
from robustkit.files.values import Array


def rising(frequencies: Array, place: Callable[[int], str]) -> Array:
    """The order that sorts measured frequencies. `place` says where the one with an index is written."""
    if not len(frequencies):
        raise ModelError("it has no frequencies. Check what was saved.")
    if not (valid := np.isfinite(frequencies) & (frequencies >= 0)).all():
        k = int(np.argmin(valid))
        raise ModelError(f"{place(k)}: the frequency {frequencies[k]:g} is negative or not finite. Remove it.")
    order = np.argsort(frequencies, kind="stable")
    if (repeated := np.flatnonzero(np.diff(frequencies[order]) == 0)).size:
        first, second = order[repeated[0] : repeated[0] + 2]
        raise ModelError(
            f"{place(second)}: the frequency {frequencies[first]:g} is also at {place(first)}. "
            "Keep one of them, or give each sweep its own file."
        )
    return order
