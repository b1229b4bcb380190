"""Whether a form is positive definite on a whole band, in ball arithmetic, where rounding cannot change the answer.

At the band's start Φ is tested directly. From there det Φ is a polynomial in the distance x over a positive
denominator, and Φ stays definite while that polynomial stays positive. Descartes' rule of signs shows that.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_poly, ctx

from robustkit.audit.forms import Array, Band, HermitianForm

_PRECISIONS = (192, 640, 2048, 8192)  # bits, tried in turn until the balls are narrow enough
_MOST_INTERVALS = 5000  # for one polynomial at one precision; then the answer is "cannot tell"

Decision = bool | None  # None where the balls are too wide to tell


def _surely(attempt: Callable[[], Decision]) -> bool:
    """True only if some precision proves it."""
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            try:
                answer = attempt()
            except ZeroDivisionError:  # a matrix that these balls cannot show to be invertible
                answer = None
        if answer is not None:
            return answer
    return False


def is_definite(matrix: Array) -> bool:
    if not np.count_nonzero(matrix - np.diag(np.diag(matrix))):
        return bool((np.diag(matrix).real > 0).all())
    return _surely(lambda: _definite(_balls(matrix)))


def holds_at(form: HermitianForm, frequency: float) -> bool:
    return holds_on(form, (frequency, frequency), stable=True)


def holds_on(form: HermitianForm, band: Band, stable: bool) -> bool:
    """Unless U is known to be `stable`, it must also have no pole on the band."""
    return _surely(lambda: _holds_on(form, band, stable))


def _balls(matrix: Array) -> Any:
    return acb_mat(len(matrix), matrix.shape[1], [acb(entry.real, entry.imag) for entry in (matrix + 0j).flat])


def _adjoint(matrix: Any) -> Any:
    return matrix.conjugate().transpose()


def _definite(matrix: Any) -> Decision:
    """Every pivot of Gaussian elimination is positive."""
    rows = matrix.tolist()
    for k, pivots in enumerate(rows):
        if not pivots[k].real > 0:
            return False if pivots[k].real <= 0 else None
        for row in rows[k + 1 :]:
            factor = row[k] / pivots[k].real
            row[k + 1 :] = [entry - factor * above for entry, above in zip(row[k + 1 :], pivots[k + 1 :], strict=True)]
    return True


def _holds_on(form: HermitianForm, band: Band, stable: bool) -> Decision:
    U, T, theta, (low, high) = form.U, _balls(form.T), _balls(form.theta), band
    D, n = T * _balls(U.D), len(U.A)
    if low == math.inf or not n:
        return _definite(_adjoint(D) * theta * D)
    # With ν = 1 / (s - j low), U is again a state-space system, whose direct term is U(j low).
    A = (_balls(U.A) - _balls(np.eye(n)) * acb(0, low)).inv()
    B, C = A * _balls(U.B), T * _balls(U.C)
    C, D = -C * A, D - C * B
    R = _adjoint(D) * theta * D
    start = _definite(R)
    if not start or low == high:
        return start
    cross, inverse = _adjoint(C) * theta * D, R.inv()
    F = A - B * inverse * _adjoint(cross)
    Q = cross * inverse * _adjoint(cross) - _adjoint(C) * theta * C
    blocks = ((F, -B * inverse * _adjoint(B)), (Q, -_adjoint(F)))
    hamiltonian = acb_mat([a + b for pair in blocks for a, b in zip(*(part.tolist() for part in pair), strict=True)])
    polynomials = [arb_poly([term.real for term in _along_the_axis(hamiltonian)])]
    if not stable:
        terms = _along_the_axis(A)
        polynomials.append(arb_poly([t.real for t in terms]) ** 2 + arb_poly([t.imag for t in terms]) ** 2)
    for polynomial in polynomials:
        coefficients = (polynomial.coeffs() + [arb(0)] * 2 * n)[: 2 * n + 1]
        if high < math.inf:
            parts = [polynomial(arb_poly([0, arb(high) - arb(low)]))]
        else:  # up to 1, and from there to infinity in 1 / x
            parts = [polynomial, arb_poly(coefficients[::-1])]
        for part in parts:
            if not (answer := _positive_from_zero_to_one(part)):
                return answer
    return True


def _along_the_axis(matrix: Any) -> list[Any]:
    """The coefficients of det(I - j x matrix), lowest power first."""
    return [term * acb(0, 1) ** (k % 4) for k, term in enumerate(reversed(matrix.charpoly().coeffs()))]


def _positive_from_zero_to_one(polynomial: Any) -> Decision:
    """(1 + t)^n p(1 / (1 + t)) has only positive coefficients, on the whole interval or on each of its halves."""
    pending = [polynomial]
    for _ in range(_MOST_INTERVALS):
        if not pending:
            return True
        part = pending.pop()
        for end in (part(arb(0)), part(arb(1))):
            if not end > 0:
                return False if end <= 0 else None
        if not all(term > 0 for term in arb_poly(part.coeffs()[::-1])(arb_poly([1, 1])).coeffs()):
            pending += [part(arb_poly([start, 0.5])) for start in (0, 0.5)]
    return None
