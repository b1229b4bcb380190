"""The RGA number, the condition number, and the limits that no controller can beat."""

import math

import numpy as np
import pytest

import robustkit
from tests.support import assert_brackets, check, peak

PLANT = {"plant": "[1/(s + 1), 2*exp(-s)/(s + 3); 0.5/(s^2 + 0.1*s + 4), 1/(2*s + 1)]"}


def G(s):
    return np.array([[1 / (s + 1), 2 * np.exp(-s) / (s + 3)], [0.5 / (s**2 + 0.1 * s + 4), 1 / (2 * s + 1)]])


def rga_number(matrix):
    return np.abs(matrix * np.linalg.inv(matrix).T - np.eye(len(matrix))).sum()


@pytest.mark.parametrize(("kind", "function"), [("rga_number", rga_number), ("condition_number", np.linalg.cond)])
def test_at_a_frequency_and_on_a_band(kind, function):
    assert_brackets(check(kind, PLANT, at_frequency="0.1 Hz", max=1), function(G(0.2j * math.pi)), width=1e-9)
    assert_brackets(check(kind, PLANT, band=[0.5, 5], max=1), peak(lambda s: function(G(s)), 0.5, 5), error=1e-7)


@pytest.mark.parametrize("where", [{"at_frequency": 0}, {"at_frequency": "inf"}, {"band": [0, "inf"]}])
def test_integrators_and_roll_off_cancel(where):
    matrix, spec = np.array([[2, 1], [1, 3]]), {"plant": "[2 1; 1 3]/(s*(s + 1))"}
    assert_brackets(check("rga_number", spec, max=1, **where), rga_number(matrix))
    assert_brackets(check("condition_number", spec, max=1, **where), np.linalg.cond(matrix))


def test_singular_triangular_and_non_square_plants():
    assert check("rga_number", {"plant": "[1 2; 2 4]/(s + 1)"}, at_frequency=0, max=9).lower == math.inf
    assert check("condition_number", {"plant": "diag(1/s, 1)"}, band=[0, 1], max=1e6).verdict == "fail"
    assert check("rga_number", {"plant": "[1/s, 5; 0, 1/(s + 1)]"}, band=[0, 9], max=0).verdict == "pass"
    assert_brackets(check("condition_number", {"plant": "[3 0 0; 0 1 0]"}, at_frequency=1, max=1), 3)
    with pytest.raises(robustkit.SpecError, match="square"):
        check("rga_number", {"plant": "[3 0 0; 0 1 0]"}, at_frequency=1, max=1)
    with pytest.raises(robustkit.SpecError, match="'at_frequency' or 'band'"):
        check("rga_number", PLANT, max=1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"of": "S", "max": 1.5}, "at least 1.666"),  # |z + p| / |z - p|
        ({"of": "T", "max": 1.5}, "at least 1.666"),
        ({"of": "S", "weight": "(s + 2)/(s + 1)", "max": 1.9}, "at least 2"),
        ({"of": "S", "max": 1.7}, None),
        ({"of": "S", "max": 1.5, "band": [0, 9]}, None),
        ({"of": "CS", "max": 0.1}, None),
    ],
)
def test_a_limit_that_no_controller_can_meet_is_called_so(keys, words):
    result = check("nominal_performance", {"plant": "(4 - s)/((s - 1)*(s + 9))", "controller": 4}, **keys)
    assert result.verdict == "fail"
    assert ("No controller can meet" in result.message) == bool(words)
    assert (words or "") in result.message.replace("1.999", "2")
