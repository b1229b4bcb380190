"""Exponentials and Gramians over one sample, in ball arithmetic at the caller's precision."""

import math
from collections.abc import Iterator
from typing import Any

import flint
import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact, Number
from robustkit.numerics.arrays import Array

Balls = Any  # flint.arb_mat

_FIRST_STEP_BITS = 5  # the first interval has ‖F‖ h ≤ 2^-5. A shorter one trades terms of a series for doublings
# Squares of the share of a column of a root, and of its largest column, that is rounded away. A float keeps less.
_OWN_SHARE, _COMMON_SHARE = 1e-40, 1e-50


def balls(matrix: Exact) -> Balls:
    return flint.arb_mat(exact.to_flint(matrix))


def entries(matrix: Balls) -> Array:
    return np.fromiter(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def to_exact(values: Array) -> Exact:
    """An array of balls, each to 30 digits."""
    rounded: Exact = np.frompyfunc(exact.rounded_ball, 1, 1)(values)
    return rounded


def doublings(F: Exact, H: Exact, duration: Number = exact.ONE) -> Iterator[tuple[Number, Balls, Balls]]:
    """t, exp(F t) and W(t) = ∫₀ᵗ exp(Fᵀτ) Hᵀ H exp(F τ) dτ, for a short t and each double of it up to `duration`.

    The first W is from the Taylor series of H exp(F τ), and W(2t) = W(t) + exp(Fᵀt) W(t) exp(F t). No exp(-F t) is
    formed, so a stiff F loses no digits.
    """
    norm = 1.01 * np.abs(exact.to_floats(F)).sum(axis=0).max() * exact.to_float(duration)
    count = max(math.ceil(math.log2(norm or 1)), 0) + _FIRST_STEP_BITS
    time = duration / 2**count
    step = balls(F * time)
    E, W = step.exp(), _short_gramian(step, H) * flint.arb(time)
    yield time, E, W
    for _ in range(count):
        time, E, W = 2 * time, E * E, W + E.transpose() * W * E
        yield time, E, W


def _short_gramian(step: Balls, H: Exact) -> Balls:
    """The mean of Y(t)ᵀ Y(t) over [0, 1], for Y(t) = H exp(`step` t) and a `step` whose 1-norm is at most 2^-5.

    With Y = Σ Y_k t^k that is Σ Y_iᵀ Y_k / (i + k + 1). Twice the first term that is left out bounds the rest of Y.
    """
    count = next(k for k in range(2, 10**4) if math.factorial(k) << (_FIRST_STEP_BITS * k) > 1 << flint.ctx.prec)
    terms = [balls(H)]
    for k in range(1, count):
        terms.append(terms[-1] * step / k)
    rows, size = H.shape
    flat = flint.arb_mat(count, rows * size, [entry for term in terms for entry in term.entries()])
    stacked, mixed = (
        flint.arb_mat(count * rows, size, each.entries()) for each in (flat, flint.arb_mat.hilbert(count, count) * flat)
    )
    largest = flint.arb(np.abs(H).max())
    rest = 2 * largest / flint.arb(math.factorial(count) << (_FIRST_STEP_BITS * count))
    error = flint.arb(0, (5 * rows * largest * rest).upper())  # no entry of Y, or of its series, exceeds 2 `largest`
    return stacked.transpose() * mixed + flint.arb_mat(size, size, [error] * size**2)


def root(W: Array, scale: float) -> Exact | None:
    """R with few rows and Rᵀ R = W but for rounding, by Cholesky's method with pivoting. None if W is too inexact.

    W is an array of balls that holds a positive semidefinite matrix. It is a difference of terms of size `scale`.
    The rows that are left out change each column of R in its twentieth digit at most.
    """
    middle = np.frompyfunc(flint.arb.mid, 1, 1)
    left = middle(np.diag(W))
    sizes = np.abs(left.astype(float))
    allowed = _OWN_SHARE * sizes + _COMMON_SHARE * max(sizes.max(), _COMMON_SHARE * scale)
    radii = np.frompyfunc(flint.arb.rad, 1, 1)(W).astype(float)
    if not (np.isfinite(allowed).all() and (len(W) * radii <= np.outer(np.sqrt(allowed), np.sqrt(allowed))).all()):
        return None
    rows = np.empty((0, len(W)), dtype=object)
    while (excess := np.where(left.astype(float) > allowed, left.astype(float), 0)).any():
        pivot = int(excess.argmax())
        row = middle((middle(W[pivot]) - rows[:, pivot] @ rows) / left[pivot].sqrt())
        rows, left = np.vstack([rows, row]), middle(left - row * row)
    noise = np.abs(rows.astype(float)) < 1e-5 * np.sqrt(allowed)
    rounded = to_exact(rows)
    rounded[noise] = exact.ZERO
    return rounded
