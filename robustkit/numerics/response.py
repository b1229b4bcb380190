"""The value of a transfer matrix at given points, and of a linear fractional transformation, in floating point.

Nothing here bounds its own error. `StateSpace.careful_response` does.
"""

import numpy as np

from robustkit.numerics.arrays import Array
from robustkit.numerics.tolerances import NEUMANN_MARGIN

_NUDGE = 1e-12  # added to the diagonal of an I - M Δ that is exactly singular


def pencils(A: Array, points: Array) -> Array:
    """sI - A for each s of `points`."""
    stack: Array = points[:, None, None] * np.eye(len(A)) - A
    return stack


def transfer_values(A: Array, B: Array, C: Array, D: Array, points: Array) -> Array:
    """C (sI - A)⁻¹ B + D for each finite s of `points`, by one LU solve each. Raises LinAlgError at an exact pole."""
    values: Array = D + C @ np.linalg.solve(pencils(A, points), B[None])
    return values


def closed(values: Array, rows: Array, columns: Array, delta: Array) -> Array:
    """The LFT M22 + M21 Δ (I - M11 Δ)⁻¹ M12 for each M of the stack `values`. It is NaN where that is ill-posed.

    M11 is made of the `rows` and `columns` of M: those outputs are fed back to those inputs through `delta`.
    """
    if not len(rows):
        return values
    y, u = (np.delete(np.arange(size), used) for size, used in zip(values.shape[1:], (rows, columns), strict=True))
    with np.errstate(all="ignore"):
        loop = np.eye(len(rows)) - values[:, rows][:, :, columns] @ delta
        singular = ~(np.abs(np.linalg.slogdet(loop)[0]) > 0)
        loop[singular] = np.eye(len(rows))
        through = values[:, y][:, :, columns] @ delta @ np.linalg.solve(loop, values[:, rows][:, :, u])
        through[singular] = np.nan
        result: Array = values[:, y][:, :, u] + through
    return result


def closed_around(M: Array, delta: Array) -> Array:
    """(I - M Δ)⁻¹ M for a stack: the loop is closed, and all its channels stay open to further feedback.

    It only steers searches and solvers, so unlike `closed` it moves off an exact singularity and stays finite.
    """
    loop = np.eye(M.shape[1]) - M @ delta
    loop[np.linalg.slogdet(loop)[0] == 0] += _NUDGE * np.eye(M.shape[1])
    try:
        result: Array = np.linalg.solve(loop, M)
    except np.linalg.LinAlgError:  # a repeated singularity is moved only by a power of the nudge
        result = np.linalg.pinv(loop) @ M
    return result


def majorant(A: Array, B: Array, C: Array, D: Array) -> Array | None:
    """A bound on each entry of an LFT in scalars of size up to 1, from bounds A, B, C, D on those of its matrix.

    The Neumann series of the LFT is bounded term by term by that of D + C (I - A)⁻¹ B.
    None unless the spectral radius of A is clearly below 1. The caller allows for rounding.
    """
    if not all(np.isfinite(part).all() for part in (A, B, C, D)):
        return None
    if np.abs(np.linalg.eigvals(A)).max(initial=0) > 1 - NEUMANN_MARGIN:
        return None
    bound: Array = transfer_values(A, B, C, D, np.ones(1))[0]
    return bound
