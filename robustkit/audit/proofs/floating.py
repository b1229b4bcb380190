"""Where a form fails on a band, in floating point: its zeros come from a pencil, and it is tested between them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvals, matrix_balance

from robustkit.audit.forms import Array, Band, HermitianForm, require


def doubtful_frequencies(form: HermitianForm, band: Band) -> Iterator[float]:
    """Test points of the band at which Φ is not seen to be positive definite, the worst first."""
    low, high = band
    poles = np.linalg.eigvals(form.U.A)
    cuts = np.concatenate([_zeros(form).imag, poles.imag, np.abs(poles)]) if len(poles) else np.zeros(0)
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


def _zeros(form: HermitianForm) -> Array:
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
    zeros: Array = eigvals(pencil, np.diag(1.0 * (np.arange(len(pencil)) < 2 * n)))
    return zeros[np.isfinite(zeros)]
