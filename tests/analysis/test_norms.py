"""Stability, gains and the H2 norm against closed forms and SLICOT."""

import math

import numpy as np
import pytest
import slycot
from hypothesis import given
from scipy.linalg import block_diag, solve_continuous_lyapunov

from tests.support import assert_brackets, check, peak, response, seeds, stable_system


@pytest.mark.parametrize(
    ("denominator", "count"),
    [
        ("(s + 1)^20", 0),
        ("s^2 + 1e-40*s + 1", 0),
        ("s^2 - 1e-40*s + 1", 2),
        ("(s^2 + 2)^2*(s + 1)", 4),
        ("s^3 + 3*s^2 + 3*s + 9", 2),  # (s + 3)(s² + 3)
        ("s^4 + 1", 2),
        ("s^4 + 3*s^2 + 1", 4),  # irreducible, with every root on the axis
        ("s^2 - 2", 1),
        ("s^2*(s - 1e-9)*(s + 1e9)", 3),
        ("(s^2 + 4)*(s + 1)^30", 2),
    ],
)
def test_poles_on_and_beyond_the_axis_are_counted_exactly(denominator, count):
    result = check("nominal_stability", {"plant": f"1/({denominator})"})
    assert (result.lower, result.upper, result.verdict) == (count, count, "fail" if count else "pass")


@pytest.mark.parametrize("unstable", [0, 3])
def test_a_large_system_is_counted_too(unstable):
    random = np.random.default_rng(0)
    Q = np.linalg.qr(random.normal(size=(120, 120)))[0]
    poles = np.r_[np.full(unstable, 1e-4), -np.geomspace(1e-2, 1e2, 120 - unstable)]
    result = check("nominal_stability", {"plant": {"A": Q @ np.diag(poles) @ Q.T, "B": Q[:, :1], "C": Q[:1]}})
    assert result.lower == result.upper == unstable


def test_rounding_an_irrational_constant_cannot_make_a_marginal_loop_pass():
    for damping in ("sqrt(2)^2 - 2", "2 - sqrt(2)^2"):
        assert check("nominal_stability", {"plant": f"1/(s^2 + ({damping})*s + 1)"}).verdict == "inconclusive"


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-6])
@pytest.mark.parametrize("frequency", [1e-6, 1.0, 1e6])
def test_second_order_peak_and_h2_norm(damping, frequency):
    spec = {"plant": f"{frequency}^2/(s^2 + 2*{damping}*{frequency}*s + {frequency}^2)"}
    result = check("nominal_performance", spec)
    assert_brackets(result, 1 / (2 * damping * math.sqrt(1 - damping**2)), width=1e-5)
    assert result.frequency == pytest.approx(frequency * math.sqrt(1 - 2 * damping**2), rel=1e-4)
    assert_brackets(check("h2_norm", spec, max=1), math.sqrt(frequency / (4 * damping)), width=1e-6)


def test_a_slow_narrow_peak_beside_a_pole_twelve_decades_faster():
    plant = "1/(s/1e6 + 1) * 5e-18/(s^2 + 2e-12*s + 1e-12) + 0.5*s/(s + 1e6)"
    assert_brackets(check("nominal_performance", {"plant": plant}), 2.5, error=1e-6)


def test_a_polynomial_with_ill_conditioned_roots():
    # Wilkinson's polynomial, multiplied out. Every factor falls with frequency, so the peak is at 0.
    plant = "*".join(f"{k}/(s + {k})" for k in range(1, 26))
    assert_brackets(check("nominal_performance", {"plant": plant}), 1, width=1e-5)
    at_five = math.prod(k / math.hypot(k, 5) for k in range(1, 26))
    assert_brackets(check("nominal_performance", {"plant": plant}, band=[5, "inf"]), at_five, width=1e-5)


@given(seeds)
def test_norms_agree_with_slicot(seed):
    A, B, C, D = stable_system(np.random.default_rng(seed), 7, 3, 2)
    theirs = slycot.ab13dd("C", "I", "N", "D", 7, 2, 3, A, np.eye(7), B, C, D, 1e-12)[0]
    assert_brackets(check("nominal_performance", {"plant": dict(A=A, B=B, C=C, D=D)}), theirs, width=1e-5)
    theirs = slycot.ab13bd("C", "H", 7, 2, 3, A.copy(), B.copy(), C.copy(), 0 * D)
    assert_brackets(check("h2_norm", {"plant": dict(A=A, B=B, C=C)}, max=1), theirs, width=1e-6)


def test_many_lightly_damped_modes():
    random = np.random.default_rng(1)
    A = block_diag(*(w * np.array([[-1e-4, 1], [-1, -1e-4]]) for w in np.geomspace(0.5, 60, 70)))
    B, C = random.normal(size=(140, 2)), random.normal(size=(2, 140))
    theirs = slycot.ab13dd("C", "I", "N", "D", 140, 2, 2, A, np.eye(140), B, C, np.zeros((2, 2)), 1e-12)[0]
    assert_brackets(check("nominal_performance", {"plant": dict(A=A, B=B, C=C)}), theirs, width=1e-5, error=1e-8)
    B[::3] *= 1e-9  # barely excited modes make the Gramian's entries very uneven
    theirs = np.sqrt(np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T))
    assert_brackets(check("h2_norm", {"plant": dict(A=A, B=B, C=C)}, max=1), theirs, width=1e-6)


@given(seeds)
def test_least_gain_of_a_wide_plant_agrees_with_a_sweep(seed):
    system = stable_system(np.random.default_rng(seed), 4, 2, 3)
    swept = 1 / peak(lambda s: 1 / np.linalg.svd(response(*system, s), compute_uv=False)[-1], 0.1, 10)
    result = check("loop_gain", {"plant": dict(zip("ABCD", system, strict=True))}, band=[0.1, 10], min=0.01)
    assert_brackets(result, swept, width=1e-5, error=1e-7)
