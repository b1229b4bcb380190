"""The integral of a matrix exponential, in rational numbers.

It is rounded to 30 digits, or more where poles nearly coincide, in a way that keeps integrators and the zero-frequency
gain exact. A pole that is not stable is rounded alike in models that have it, so that two held models still share it.
"""

import math
from functools import lru_cache
from typing import Any

import flint
import numpy as np

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational, roots
from robustkit.model.exact.matrices import Exact, Number, Polynomial
from robustkit.model.lft.graphs import reaches
from robustkit.model.time.gramians import balls, entries
from robustkit.model.time.large import MANY_STATES, evening, rounded_function
from robustkit.numerics.arrays import Array
from robustkit.numerics.tolerances import TINY

_PRECISIONS = (600, 1500, 4000)  # bits, tried until 30 good digits are left after the cancellation in exp(A T) - I
_TIGHT_BITS = 110
_SPARE_DIGITS, _DIGIT_STEP = 18, 30  # of the 30, that may cancel; and by how many they are raised
_BITS_PER_DIGIT = 20  # the same share, for each further digit
_LARGEST = 1e150  # of an entry, so that its square is still a float
_MILD = 1e10  # beside a larger entry, the others need digits of their own
_CLEARLY_STABLE = 1e-6  # of the fastest pole: one that floats put this far left of the axis needs no exact test
_MAX_SHARED_DEGREE = 8  # of an irreducible factor. The digits of a polynomial in A grow with its degree


def exponential_integral(A: Exact, duration: Number, any_degree: bool = False) -> Exact:
    """The integral of exp(A t) from 0 to T = `duration`. That is T φ(A T), with φ(x) = (exp(x) - 1)/x.

    The state space is split into the modes of each factor that is not stable, and the rest. On those modes φ is a
    polynomial in A T that depends on the factor alone, so the poles and their directions do not depend on the
    realisation. For integrators that polynomial is exact. On the rest, each entry is rounded.
    Factors of high degree are costly, and count among the rest unless `any_degree`.
    """
    if not duration:
        return exact.zeros(*A.shape)
    basis, inverse, slow, rest = _split(A * duration, rational.polynomial([0, 1]))
    series = rational.polynomial(exact.ONE / math.factorial(j + 1) for j in range(len(slow) + 1))
    phi = _phi(rest, _shared_factors(rest, any_degree), _lost_digits(rest, len(slow)))
    parts = exact.block_diagonal(exact.evaluate(series, slow), phi)
    integral: Exact = duration * exact.product(basis, parts, inverse)
    return integral


def _split(X: Exact, factor: Polynomial) -> tuple[Exact, Exact, Exact, Exact]:
    """V, V⁻¹ and the two blocks of V⁻¹ X V, of which the first has the roots of `factor` and the second has none."""
    power, step = exact.eye(len(X)), exact.evaluate(factor, X)
    while len(exact.echelon(following := exact.product(power, step))[1]) < len(exact.echelon(power)[1]):
        power = following
    own = exact.null_space(power)
    basis = np.hstack([own, exact.echelon(power.T)[0].T])
    inverse = exact.inverse(basis)
    assert inverse is not None, "the kernel and the range of a high enough power are complementary"
    blocks, k = exact.product(inverse, X, basis), own.shape[1]
    return basis, inverse, blocks[:k, :k], blocks[k:, k:]


def _shared_factors(X: Exact, any_degree: bool) -> list[roots.Factor]:
    """The irreducible factors of its characteristic polynomial that have a root on or right of the axis."""
    poles = np.linalg.eigvals(exact.to_floats(X))
    if (poles.real < -_CLEARLY_STABLE * np.abs(poles).max(initial=0)).all():
        return []
    factors = dict.fromkeys(roots.factors(exact.characteristic_polynomial(X)))
    wanted = (factor for factor in factors if any_degree or len(factor) - 1 <= _MAX_SHARED_DEGREE)
    return [factor for factor in wanted if not all(root.stable for root in roots.factor_roots(factor))]


def _lost_digits(gaps: Exact, count: int) -> float:
    """The digits that cancel when split modes are put together again.

    `count` modes were split off by a factor, and `gaps` is that factor of the rest. The result has divided
    differences of φ between the parts, so an error is divided by each small gap, and by the least once for each mode.
    """
    if not (count and len(gaps)):
        return 0.0
    if len(gaps) <= MANY_STATES and (inverse := exact.inverse(gaps)) is not None:
        sizes = np.abs(np.linalg.eigvals(exact.to_floats(inverse)))  # which resolves gaps that floats of X cannot
    else:
        sizes = 1 / (np.abs(np.linalg.eigvals(exact.to_floats(gaps))) + TINY)
    digits = np.log10(np.maximum(sizes, 1))
    return float(digits.sum() + (count - 1) * digits.max())


def _more_digits(lost: float) -> int:
    """In whole steps, so that most models that share a pole also round it alike."""
    return _DIGIT_STEP * math.ceil(max(lost - _SPARE_DIGITS, 0) / _DIGIT_STEP)


def _phi(X: Exact, shared: list[roots.Factor], lost: float) -> Exact:
    """φ of a matrix that has an inverse, with digits to spare for the `lost` ones."""
    if not shared:
        return _rounded_phi(X, _more_digits(lost))
    factor = rational.polynomial(shared[0])
    basis, inverse, own, rest = _split(X, factor)
    count = int(exact.to_flint(own).minpoly().degree()) // (len(shared[0]) - 1)
    lost += _lost_digits(exact.evaluate(factor / shared[0][-1], rest), count)
    near = exact.evaluate(_phi_modulo(shared[0], count, _more_digits(lost)), own)
    return exact.product(basis, exact.block_diagonal(near, _phi(rest, shared[1:], lost)), inverse)


@lru_cache(maxsize=256)
def _phi_modulo(factor: roots.Factor, count: int, more_digits: int) -> Polynomial:
    """The polynomial that agrees with φ at the roots of p = `factor`, with `count` - 1 derivatives.

    Its coefficients are rounded in the basis x^j p^k, with j below the degree of p. Those for k = 0, which place the
    poles, are then the same for any `count`. Each power of a large root costs digits, and those are added.
    """
    degree, monic = len(factor) - 1, rational.polynomial(factor) / factor[-1]
    size = degree * count
    times_x = exact.eye(size + 1)[:size, 1:]
    for start in range(0, size, degree):
        times_x[start : start + degree, start + degree - 1] = (-monic).coeffs()[:degree]
    largest = max(1.0, *(abs(root.value) for root in roots.factor_roots(factor)))
    more_digits += (degree - 1) * math.ceil(math.log10(largest))
    coefficients = _rounded_phi(times_x, more_digits)[:, 0].reshape(count, degree)
    return sum(rational.polynomial(row) * monic**k for k, row in enumerate(coefficients))


def _rounded_phi(X: Exact, more_digits: int = 0) -> Exact:
    if not len(X):
        return X
    if len(X) > MANY_STATES:
        one = balls(exact.eye(len(X)))
        phi = rounded_function(lambda each: each.solve(each.exp() - one, nonstop=True), X, X, 4 * more_digits)
        if phi is not None and np.abs(exact.to_floats(phi)).max() < _MILD:
            return phi
    scale = evening(X)
    even, coupled = exact.to_flint(X / scale[:, None] * scale), _coupled(X)
    inverse, one = even.inv(), exact.to_flint(exact.eye(len(X)))
    for precision in _PRECISIONS:
        with flint.ctx.workprec(precision + _BITS_PER_DIGIT * more_digits):
            values = entries(flint.arb_mat(inverse) * (flint.arb_mat(even).exp() - flint.arb_mat(one)))[coupled]
            if any(abs(ball) > _LARGEST for ball in values):
                break
            values = values * (scale[:, None] / scale)[coupled]
            if all(_is_tight(ball, more_digits) for ball in values):
                phi = exact.zeros(*X.shape)
                phi[coupled] = [exact.rounded_ball(ball, more_digits) for ball in values]
                return phi
    raise ModelError("it grows too much in one sample. Check the sample time and the units.")


def _coupled(X: Exact) -> Array:
    """Where a function of X may have an entry."""
    coupled: Array = reaches(exact.pattern(X)) | np.eye(len(X), dtype=bool)
    return coupled


def _is_tight(ball: Any, more_digits: int) -> bool:
    """Whether it has the digits that are kept, or lies below the range of floating point."""
    return bool(ball.rel_accuracy_bits() > _TIGHT_BITS + 4 * more_digits or abs(ball) < TINY)
