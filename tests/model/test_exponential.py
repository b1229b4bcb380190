"""The integral of exp(A t), against FLINT's exponential of the bordered matrix in 3000 bits."""

import flint
import numpy as np
import pytest

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.time.exponential import exponential_integral

x = rational.polynomial([0, 1])
STEP = exact.number("0.1")


def companion(polynomial):
    n = polynomial.degree()
    A = exact.eye(n + 1)[1:, :n]
    A[-1] = (-polynomial).coeffs()[:n]
    return A


@pytest.mark.parametrize(
    "polynomial",
    [(x - 1) ** 3 * x**2 * (x + 5), (x**2 + 1) ** 2 * (x - 2), (x**2 - 2) * (x + 10**5) ** 3 + 1, x**9 - x - 1],
    ids=str,
)
def test_it_has_25_digits(polynomial):
    A, n = companion(polynomial), polynomial.degree()
    with flint.ctx.workprec(3000):
        bordered = np.block([[A, exact.eye(n)], [exact.zeros(n, 2 * n)]]) * STEP
        truth = np.array(flint.arb_mat(exact.to_flint(bordered)).exp().tolist())[:n, n:]
        errors = [abs(ball - entry) for ball, entry in zip(truth.flat, exponential_integral(A, STEP).flat, strict=True)]
        assert max(map(float, errors)) <= 1e-25 * max(float(abs(ball)) for ball in truth.flat)


@pytest.mark.parametrize("factor", [x - 1, x**2 + 1, x**3 - x - 1], ids=str)
def test_a_pole_that_is_not_stable_is_the_same_in_every_model(factor):
    def poles(polynomial):
        A = companion(polynomial)
        return exact.characteristic_polynomial(exact.product(exponential_integral(A, STEP), A))

    assert not poles(factor**2 * (x + 7) * x) % poles(factor) ** 2
