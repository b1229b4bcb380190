"""Stability by Routh's criterion in exact fractions, and the poles of a state matrix."""

from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq, fmpq_mat, fmpq_poly

from robustkit.audit.forms import Array

EXACT_ORDER = 60  # above this, stability is judged from eigenvalues in floating point
_ROUTH_BITS = 2048
_ROOT_BITS = 128  # the precision to which the roots of an exact polynomial are found


def _characteristic(A: Any) -> Any:
    """Entries are floats, or fractions as text."""
    entries = [fmpq(*Fraction(entry).as_integer_ratio()) for row in A for entry in row]
    return fmpq_mat(len(A), len(A), entries).charpoly() if len(A) else fmpq_poly([1])


def is_stable(A: Any, discrete: bool = False) -> bool:
    """Whether every eigenvalue has Re s < 0, or |z| < 1: just when the first column of Routh's array is positive."""
    if len(A) > EXACT_ORDER:
        values = poles_of(A)
        return bool((np.abs(values) < 1).all() if discrete else (values.real < 0).all())
    polynomial = _characteristic(A)
    if discrete:  # z = (1 + w) / (1 - w)
        terms = (c * fmpq_poly([1, 1]) ** k * fmpq_poly([1, -1]) ** (len(A) - k) for k, c in enumerate(polynomial))
        polynomial = sum(terms, fmpq_poly([]))
        if polynomial.degree() < len(A):
            return False
    coefficients = (polynomial / polynomial.leading_coefficient()).coeffs()[::-1]
    with ctx.workprec(_ROUTH_BITS):  # balls nearly always decide, long before the fractions would
        in_balls = _routh([arb(each) for each in coefficients])
    return bool(_routh(coefficients)) if in_balls is None else in_balls


def _routh(coefficients: list[Any]) -> bool | None:
    """None if a ball leaves a sign open."""
    above, row = coefficients[0::2], coefficients[1::2]
    while row:
        if not row[0] > 0:
            return False if row[0] <= 0 else None
        above, row = row, [a - above[0] / row[0] * b for a, b in zip(above[1:], [*row[1:], 0], strict=False)]
    return True


def poles_of(A: Any) -> Array:
    if len(A) > EXACT_ORDER:
        return np.linalg.eigvals(np.array([[float(Fraction(entry)) for entry in row] for row in A]))
    with ctx.workprec(_ROOT_BITS):
        return np.array([complex(root) for root, count in _characteristic(A).complex_roots() for _ in range(count)])
