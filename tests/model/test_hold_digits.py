"""A hold keeps its digits whatever the units. The reference is SciPy's exponential of a chain with links of 1."""

import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.signal import cont2discrete

from tests.support import assert_brackets, check


def critical_gain(count, rate):
    """Of `count` lags 1 / (s / rate + 1) in a row, held for a sample of 1."""
    held = expm(rate * (np.eye(count + 1, k=1) - np.diag([1.0] * count + [0])))
    A, B, C = held[:-1, :-1], held[:-1, -1:], np.eye(1, count)
    return brentq(lambda k: np.abs(np.linalg.eigvals(A - k * B @ C)).max() - 1, 1.0001, 3, xtol=1e-12)


@pytest.mark.parametrize(("count", "rate"), [(12, "3.2e8"), (16, "1.6e6"), (20, "1e6")])
def test_a_transfer_function_with_huge_coefficients(count, rate):
    spec = {"sample_time": f"1/{rate}", "plant": f"1/(s/{rate} + 1)^{count}", "controller": 0.5}
    assert_brackets(check("gain_margin", spec, min=2), 2 * critical_gain(count, 1), error=1e-7)


@pytest.mark.parametrize(("rate", "samples"), [(100, 10), (100000, 1)])
def test_a_long_chain_of_weak_links(rate, samples):
    spec = {
        "sample_time": samples / rate,
        "systems": {"G": {"A": [[-rate]], "B": [[1]], "C": [[1]]}},
        "plant": f"{rate}^26*G^26",
        "controller": 0.5,
    }
    assert_brackets(check("gain_margin", spec, min=2), 2 * critical_gain(26, samples), error=1e-7)


@pytest.mark.parametrize(
    ("close", "merged"),
    [
        ("(s + 1)^2/(s^2*(s + 1e-16))", "(s + 1)^2/s^3"),
        ("(s + 1)^3/(s^3*(s - 2e-10))", "(s + 1)^3/s^4"),
        ("(s + 1)^3/(s^2*(s + 2e-10)^2)", "(s + 1)^3/s^4"),
        ("(s + 1)^3/((s^2 + 1)*(s^2 + 1e-30*s + 1))", "(s + 1)^3/(s^2 + 1)^2"),
    ],
)
def test_poles_that_nearly_coincide(close, merged):
    # The reference is SciPy's hold of the plant in which they coincide, which differs by 1e-9 at most.
    top, bottom = (
        np.array(sympy.Poly(side, sympy.Symbol("s")).all_coeffs(), dtype=float)
        for side in sympy.fraction(sympy.sympify(merged))
    )
    top, bottom, _ = cont2discrete((top, bottom), 0.1)
    z = np.exp(0.1j * np.linspace(0.5, 10 * np.pi, 200_001))
    peak = np.abs(1 / (1 + 5 * np.polyval(top[0], z) / np.polyval(bottom, z))).max()
    result = check("nominal_performance", {"sample_time": 0.1, "plant": close, "controller": 5}, of="S", max=100)
    assert_brackets(result, peak, error=1e-6)
