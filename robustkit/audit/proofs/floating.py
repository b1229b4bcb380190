"""Where a form fails on a band, in floating point: its zeros come from a pencil, and it is tested between them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvals, matrix_balance

from robustkit.audit.forms import Array, Band, HermitianForm, require

_QZ_ORDER = 60  # states. Above it, the QZ algorithm takes most of an audit
_WIDEST_SPAN = 1e6  # of the poles' frequencies inside a band, for one shift
_OFF_THE_AXIS = 0.618 + 0.786j  # the direction of that shift, in which no zero is likely


def doubtful_frequencies(form: HermitianForm, band: Band) -> Iterator[float]:
    """Test points of the band at which Φ is not seen to be positive definite, the worst first."""
    low, high = band
    poles = np.linalg.eigvals(form.U.A)
    cuts = np.concatenate([_zeros(form, band, poles).imag, poles.imag, np.abs(poles)]) if len(poles) else np.zeros(0)
    ends = np.unique(np.r_[low, high, cuts[(cuts > low) & (cuts < high)]])
    middles = np.where(np.isfinite(ends[1:]), (ends[:-1] + ends[1:]) / 2, 2 * ends[:-1] + 1)
    least = {float(frequency): _least_eigenvalue(form, frequency) for frequency in (*ends, *middles)}
    yield from sorted((frequency for frequency, value in least.items() if not value > 0), key=least.__getitem__)


def _least_eigenvalue(form: HermitianForm, frequency: float) -> float:
    """Of Φ(ω), scaled to a diagonal of size 1, which keeps the sign."""
    try:
        V = form.T @ form.U.at(frequency)
        value = V.conj().T @ form.theta @ V
        size = np.sqrt(np.abs(np.diag(value)))
        return float(np.linalg.eigvalsh(value / size / size[:, None])[0]) if size.all() else -math.inf
    except np.linalg.LinAlgError:
        return -math.inf


def _zeros(form: HermitianForm, band: Band, poles: Array) -> Array:
    """The zeros of det Φ(s): the finite eigenvalues of its Hamiltonian pencil. Φ can lose definiteness only at one."""
    A, B = form.U.A, form.U.B
    C, D, n = form.T @ form.U.C, form.T @ form.U.D, len(A)
    pencil = np.block(
        [
            [A, np.zeros((n, n)), B],
            [-C.T @ form.theta @ C, -A.T, -C.T @ form.theta @ D],
            [D.T @ form.theta @ C, B.T, D.T @ form.theta @ D],
        ]
    )
    require(np.isfinite(pencil).all(), "the numbers in its evidence overflow")
    pencil = matrix_balance(pencil if pencil.imag.any() else pencil.real, permute=False)[0]
    E = np.diag(1.0 * (np.arange(len(pencil)) < 2 * n))
    zeros = _by_inversion(pencil, E, band, np.abs(poles)) if n > _QZ_ORDER else None
    zeros = eigvals(pencil, E) if zeros is None else zeros
    finite: Array = zeros[np.isfinite(zeros)]
    return finite


def _by_inversion(pencil: Array, E: Array, band: Band, speeds: Array) -> Array | None:
    """The same as σ + 1/ν, for the eigenvalues ν of (pencil - σ E)⁻¹ E. None if no such σ serves the whole band.

    That is several times faster than QZ, and as accurate within a few decades of σ.
    """
    slow, fast = np.clip([speeds.min(), speeds.max()], *band)
    if not 0 < fast < _WIDEST_SPAN * slow:
        return None
    shift = math.sqrt(slow * fast) * _OFF_THE_AXIS
    try:
        inverted = np.linalg.solve(pencil - shift * E, E)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(inverted).all():
        return None
    rates = np.linalg.eigvals(inverted[np.ix_(*[np.flatnonzero(np.diag(E))] * 2)])
    zeros: Array = shift + 1 / rates[rates != 0]
    return zeros
