"""Rounded holds and changes of variable of large dense plants, against their modes in closed form."""

import numpy as np
import pytest

from robustkit.analysis.poles.schur_cohn import roots_outside
from robustkit.analysis.poles.stability import stability
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.descriptor import Split
from robustkit.model.time.exponential import exponential_integral
from robustkit.model.time.large import costly_blocks
from robustkit.model.time.timebase import Timebase
from tests.support import response

N = 30
RANDOM = np.random.default_rng(0)
DENSE = exact.from_floats(np.eye(N) + RANDOM.integers(-9, 10, (N, N)) / 100)


def with_modes(matrix):
    return exact.product(DENSE, matrix, exact.inverse(DENSE))


def test_the_hold_of_a_stiff_plant_has_each_mode():
    rates = np.geomspace(1e-3, 1e6, N)
    integral = exponential_integral(with_modes(exact.from_floats(-np.diag(rates))), exact.ONE)
    modal = exact.to_floats(exact.product(exact.inverse(DENSE), integral, DENSE))
    assert np.diag(modal) == pytest.approx(-np.expm1(-rates) / rates, rel=1e-14)
    assert np.abs(modal - np.diag(np.diag(modal))).max() < 1e-30


def test_the_bilinear_transform_keeps_the_response_and_a_double_integrator():
    modes = np.diag(np.r_[1, 1, np.linspace(-0.9, 0.9, N - 2)])
    modes[0, 1] = 1
    parts = with_modes(exact.from_floats(modes)), DENSE[:, [1]] + DENSE[:, [5]], DENSE[:1], exact.zeros(1, 1)
    assert costly_blocks(parts[0])
    on_axis = Timebase(exact.number(2)).system_on_axis(Split(lft.state_space(*parts))).proper
    assert exact.null_space(exact.product(on_axis.A, on_axis.A)).shape[1] == 2
    w = 0.3j
    wanted = response(*map(exact.to_floats, parts), (1 + w) / (1 - w))
    assert response(*map(exact.to_floats, on_axis.parts()), w) == pytest.approx(wanted, rel=1e-11)


def test_the_bilinear_transform_keeps_the_zero_frequency_gain_exactly():
    A = with_modes(exact.from_floats(np.diag(np.linspace(-0.9, 0.9, N))))
    B, C = DENSE[:, :1] + DENSE[:, 3:4], DENSE[:1]
    F, G, H, J = Timebase(exact.ONE).system_on_axis(Split(lft.state_space(A, B, C, exact.zeros(1, 1)))).proper.parts()
    assert J - exact.product(H, exact.inverse(F), G) == exact.product(C, exact.inverse(exact.eye(N) - A), B)


@pytest.mark.parametrize(
    ("poles", "count"),
    [
        ([1 - 1e-9, 0], 0),
        ([1 + 1e-9, 0], 1),
        ([-1.001, 1.5], 2),
        ([1, 0.5], 1),
        ([-1, 0], 1),
        ([1 - 1e-15, 0], 0),
        ([1 + 1e-15, -3], 2),
    ],
)
def test_poles_on_and_outside_the_circle_are_counted(poles, count):
    A = with_modes(exact.from_floats(np.diag(np.r_[poles, np.linspace(-0.9, 0.9, N - 2).round(2)])))
    found = stability(A, discrete=True)
    assert (found.least, found.most) == (count, count)


@pytest.mark.parametrize("seed", range(20))
def test_the_schur_cohn_count_is_that_of_numpy(seed):
    coefficients = np.random.default_rng(seed).normal(size=2 + seed).round(3)
    polynomial = rational.polynomial(exact.from_floats(coefficients[None])[0])
    assert roots_outside(polynomial, exact.number(1.1)) == (np.abs(np.roots(coefficients[::-1])) > 1.1).sum()
