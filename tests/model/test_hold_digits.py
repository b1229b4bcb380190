"""A hold keeps its digits whatever the units. The reference is SciPy's exponential of a chain with links of 1."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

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
