"""Worst-case margins under a time-varying gain, against the circle criterion on a frequency grid."""

import pytest

from benchmarks.soundness.large.gains import circle_margin
from tests.support import check

GAIN = {"k": {"nominal": 0.625, "range": [0.25, 1], "time_varying": True}}
LOOP = {"parameters": GAIN, "plant": "2/((s + 1)*(0.5*s + 1)*(0.1*s + 1))*k", "controller": "1.5 + 0.5/s"}


def circle(name):
    return circle_margin(name, lambda s: (3 + 1 / s) / ((s + 1) * (0.5 * s + 1) * (0.1 * s + 1)), 0.25, 1)


@pytest.mark.parametrize("name", ["gain_margin", "phase_margin", "disk_margin"])
def test_the_proved_margin_is_nearly_that_of_the_circle_criterion(name):
    """A limit beyond that is met by every constant gain, and must not pass."""
    level = circle(name)
    result = check(name, LOOP, worst_case=True, min=1.01 * level, tolerance=0.02)
    assert result.verdict == "inconclusive" and "any variation in time" in result.message
    assert 0.97 * level < result.lower <= level < result.upper


def test_a_delay_margin_just_inside_the_circle_criterion_passes():
    level = circle("delay_margin")
    result = check("delay_margin", LOOP, worst_case=True, min=0.97 * level, tolerance=0.1)
    assert result.verdict == "pass" and result.lower <= level


def test_a_constant_member_can_break_the_limit():
    result = check("gain_margin", LOOP, worst_case=True, min=6, tolerance=0.5)
    assert result.verdict == "fail" and result.counterexample.parameters["k"] == 1


def test_a_loop_that_varies_has_no_poles_to_bound():
    result = check("damping", LOOP, worst_case=True, min=0.1)
    assert result.verdict == "inconclusive" and "varies in time has no poles" in result.message
