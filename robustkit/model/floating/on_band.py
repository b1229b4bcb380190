"""The floating-point form of a system that keeps its digits on one band."""

import math

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.floating.rounding import balanced, precise_response, rounded
from robustkit.model.lft.algebra import LFT
from robustkit.numerics.arrays import Band
from robustkit.numerics.modes import LARGE_ORDER
from robustkit.numerics.statespace import StateSpace

_HARMFUL, _HARMLESS = 1e-9, 1e-11  # relative errors


def rounded_for(system: LFT, band: Band, even: bool = False) -> StateSpace:
    """`rounded(system, even)`, or the system in its own coordinates if only those are accurate on the band.

    Far up a steep roll-off the response is a tiny sum of large modes, while a chain of lags has no such cancellation.
    And a chain of integrators has no modes to part.
    """
    modal = rounded(system, even)
    if not 1 < system.order <= LARGE_ORDER or not 0 < band[0] < math.inf:
        return modal
    if not _error(system, modal, band[0]) > _HARMFUL:
        return modal
    A, B, C, D = (exact.to_floats(part) for part in system.parts())
    plain = balanced(StateSpace(A, B, C, D))
    resonances = [pole.imag for pole in modal.poles if band[0] < pole.imag < band[1]]
    return plain if all(_error(system, plain, each) < _HARMLESS for each in (band[0], *resonances)) else modal


def _error(system: LFT, numeric: StateSpace, frequency: float) -> float:
    """The greatest relative error of an entry that is not zero. NaN at a pole."""
    precise = precise_response(system, frequency)
    if not np.isfinite(precise).all():
        return math.nan
    gaps = np.abs(numeric.response(frequency)[0] - precise)[precise != 0]
    return float((gaps / np.abs(precise[precise != 0])).max(initial=0))
