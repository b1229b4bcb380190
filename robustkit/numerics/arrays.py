"""The types that every numerical method shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Band = tuple[float, float]  # a closed interval of frequencies, in rad/s. It may reach infinity
Bracket = tuple[float, float]  # a lower and an upper bound on one number

ALL_FREQUENCIES: Band = (0.0, math.inf)


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of a matrix, or of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def keep_heap() -> None:
    """Once it has freed one large block, glibc keeps the pages of temporaries instead of faulting them in each time."""
    np.empty(30_000_000, dtype=np.uint8)
