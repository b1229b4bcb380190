"""An M-Δ form in a basis that suits floating point. The change of basis is exact, so it holds the same loops."""

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact
from robustkit.model.lft.algebra import LFT
from robustkit.mu.bounds.balancing import balancing_bases, on_both_sides
from robustkit.mu.structure import Structure
from robustkit.numerics.arrays import Array, Band
from robustkit.numerics.modes import LARGE_ORDER
from robustkit.numerics.response import transfer_values
from robustkit.numerics.statespace import StateSpace

_MOST_FREQUENCIES = 60
_BESIDE = 1.003  # times a pole's frequency: close to its resonance, yet off a pole on the axis
_HARMLESS_SPREAD = 1e4  # between the scales of blocks that do not repeat


def balanced(system: LFT, M: StateSpace, structure: Structure, band: Band) -> LFT | None:
    """T_z M T_w⁻¹ as an exact system, where M is `system` rounded. None if M will do as it is.

    The T of each block commutes with it, also if the block varies in time.
    """
    responses = _responses(M, band)
    if system.shape != (0, 0):  # the performance block's level is about its nominal gain
        rows, columns = structure.z_slices[-1], structure.w_slices[-1]
        responses[:, rows] /= np.abs(responses[:, rows, columns]).max(initial=0) or 1
    if not (len(responses) and np.isfinite(responses).all()):
        return None
    bases = [T if len(T) > 1 else 2 ** np.round(np.log2(np.abs(T))) for T in balancing_bases(responses, structure)]
    scales = [np.abs(T).max() for T in bases]
    if not np.isfinite(scales).all():
        return None
    if all(len(T) == 1 for T in bases) and max(scales) < _HARMLESS_SPREAD * min(scales):
        return None
    on_z, on_w = map(_exactly, on_both_sides(bases, structure))
    if (inverse := exact.inverse(on_w)) is None:
        return None
    arranged = system.arranged()
    return LFT(arranged.slots, arranged.opened().mapped(on_z, inverse).X)


def _responses(M: StateSpace, band: Band) -> Array:
    """A small system is solved at each frequency, since a sum over modes loses the couplings that units make tiny."""
    frequencies = M.likely_peaks(band)
    frequencies = np.clip(frequencies[np.isfinite(frequencies)] * _BESIDE, *band)
    frequencies = frequencies[frequencies > 0][:: 1 + len(frequencies) // _MOST_FREQUENCIES]
    if not 0 < M.order <= LARGE_ORDER:
        return M.response(frequencies)
    try:
        return transfer_values(M.A, M.B, M.C, M.D, 1j * frequencies)
    except np.linalg.LinAlgError:  # a pole at an end of the band
        return np.zeros((0, *M.D.shape))


def _exactly(matrix: Array) -> Exact:
    """Each float as the binary fraction that it is, whose inverse is shorter than that of its decimal."""
    entries = [exact.Number(*value.as_integer_ratio()) for value in matrix.ravel().tolist()]
    return np.array(entries, dtype=object).reshape(matrix.shape)
