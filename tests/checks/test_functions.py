"""Functions of an uncertain parameter. Each expected value is a closed form, in the user's own parameter."""

import math

import pytest

from tests.support import assert_brackets, check


def lag(pole, **parameters):
    """1 / (s + pole), which is stable while `pole` is positive."""
    return {"parameters": parameters, "plant": f"1/(s + {pole})"}


def about(nominal, spread, **keys):
    return {"nominal": nominal, "plus_minus": spread, **keys}


# The pole, the parameters, and the share of the set at which the pole first reaches 0.
MARGINS = {
    "cosine": (lag("cos(a) - 0.5", a=about(0, "20 deg")), 3),
    "cosine, failing": (lag("cos(a) - 0.5", a=about(0, "150 deg")), 0.4),
    "whole turn": (lag("cos(a) - 0.5", a=about(0, "180 deg")), 1 / 3),
    "two turns": (lag("cos(a) + 0.5", a=about("10 deg", "360 deg")), 110 / 360),
    "phase": (lag("sin(a + 30 deg)", a=about("20 deg", "10 deg")), 5),
    "multiples": (lag("cos(2*a) + cos(a)", a=about(0, "25 deg")), 2.4),
    "two angles": (lag("cos(a - b)", a=about(0, "10 deg"), b=about("15 deg", "20 deg")), 2.5),
    "tangent": (lag("1 - tan(a)", a=about(0, "30 deg")), 1.5),
    "degrees by hand": (lag("cos(a*pi/180)", a=about(30, 40)), 1.5),
    "root": (lag("sqrt(k) - 1", k=about(4, 2)), 1.5),
    "root and plain": (lag("6 - k - sqrt(k)", k=about(2, 1)), 2),
    "root of a quotient": (lag("sqrt(k/m) - 1", k=about(4, 1), m=about(1, 0.5)), 2),
    "exponential": (lag("3 - exp(2*x)", x=about(0, 0.2)), math.log(3) / 0.4),
    "two exponentials": (lag("6 - exp(x) - exp(2*x)", x=about(0, 1)), math.log(2)),
    "Arrhenius": (lag("1 - exp(10 - 4000/T)", T=about(350, 20)), 2.5),
    "power of two": (lag("8 - 2^x", x=about(1, 0.5)), 4),
    "logarithm": (lag("log(x)", x=about(3, 1)), 2),
    "plain beside a cosine": (lag("cos(x) - x", x=about(0.2, 0.3)), (0.7390851332151607 - 0.2) / 0.3),
    "plain beside an exponential": (lag("1 - x*exp(x)", x=about(0, 1)), 0.5671432904097838),
    "nested": (lag("sqrt(1 - z^2) - 0.6", z=about(0.3, 0.25)), 2),
    "two kinds": (lag("1 - exp(x)*sin(x)", x=about(0, 0.2)), 0.5885327439818611 / 0.2),
    "off centre": (lag("cos(a) - 0.5", a={"nominal": 0, "range": ["-10 deg", "30 deg"]}), 4 / 3),
}


@pytest.mark.parametrize(("spec", "share"), MARGINS.values(), ids=MARGINS)
def test_the_margin_is_a_share_of_the_stated_range(spec, share):
    result = check("robust_stability", spec)
    assert_brackets(result, 1 / share, width=0.02)
    assert result.verdict == ("pass" if share > 1 else "fail")
    assert result.tolerated <= share
    assert result.worst_case.parameters.keys() == spec["parameters"].keys() >= result.sensitivity.keys()


def turned(level):
    """A = -R diag(1, 3) Rᵀ - level I, whose poles are -(1 + level) and -(3 + level)."""
    return {
        "parameters": {"a": about(0, "180 deg"), "c": "cos(a)", "n": "sin(a)"},
        "systems": {"R": "[c -n; n c]", "A": f"-R*diag(1, 3)*R' - ({level})*eye(2)"},
        "plant": {"A": "A", "B": "[1; 0]", "C": "[1 0]"},
    }


def test_a_whole_turn_is_proved_in_two_halves():
    """The gain is at most 1 / (least eigenvalue of -A), which is 1 / (1 + 0.5 + 0.4 cos a) and is reached at 180°."""
    result = check("worst_case_gain", turned("0.5 + 0.4*c"), of="plant", max=1, tolerance=0.01)
    assert result.verdict == "pass"
    assert_brackets(result, 1 / 1.1, width=0.02)
    assert abs(result.worst_case.parameters["a"]) == pytest.approx(math.pi, abs=0.2)
    assert [block["turn"] for block in result.structure if block["name"] == "a"] == ["half"]


def test_an_instability_in_the_far_half_is_found():
    """The slower pole is -(1 + 1.25 cos a), which is 0 at cos a = -0.8."""
    result = check("robust_stability", turned("1.25*c"), tolerance=0.01)
    assert result.verdict == "fail"
    assert_brackets(result, math.pi / math.acos(-0.8), width=0.02)


def test_beyond_a_whole_turn_only_the_other_parameters_limit_the_margin():
    """The slower pole is -(1 + 0.4 cos a + k), which is first 0 at k = -0.6."""
    spec = turned("0.4*c + k")
    spec["parameters"]["k"] = about(0, 0.2)
    assert_brackets(check("robust_stability", spec, tolerance=0.01), 1 / 3, width=0.02)
