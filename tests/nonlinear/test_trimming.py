"""Trimming and linearising, against derivatives taken by hand."""

import math

import numpy as np
import pytest

import robustkit
from robustkit.nonlinear import terms as t
from tests.design.support import derived, refusal
from tests.support import assert_brackets, check

PENDULUM = {"states": {"a": "w", "w": "u - sin(a) - w"}, "inputs": ["u"]}
TANKS = {
    "states": {"h1": "q - c1*sqrt(h1)", "h2": "c1*sqrt(h1) - c2*sqrt(h2)"},
    "inputs": ["q"],
    "outputs": {"y": "h2"},
}


def linear(plant, overrides=None, **keys):
    return derived({"plant": plant, **keys}, overrides, "plant")


def test_two_tanks_are_trimmed_to_their_output():
    found = linear(TANKS | {"operating_point": {"y": 4}}, parameters={"c1": 2, "c2": 3})
    assert found["operating_point"] == {"h1": 9, "h2": 4, "q": 6}
    np.testing.assert_allclose(found["A"], [[-1 / 3, 0], [1 / 3, -3 / 4]], rtol=1e-15)


@pytest.mark.parametrize("name", t.FUNCTIONS)
def test_each_derivative_is_the_limit_of_differences(name):
    function = getattr(np, {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}.get(name, name))
    found = linear({"states": {"x": f"u - {name}(x^2)*x^0.3"}, "inputs": ["u"], "operating_point": {"x": 0.7}})
    ends = np.array([0.7 - 1e-6, 0.7 + 1e-6])
    assert found["A"][0][0] == pytest.approx(-np.diff(function(ends**2) * ends**0.3)[0] / 2e-6, rel=1e-8)


def test_a_range_chooses_among_operating_points():
    assert "several operating points" in refusal({"plant": PENDULUM | {"operating_point": {"u": 0.5}}})
    found = linear(PENDULUM | {"operating_point": {"u": 0.5, "a": [2, "180 deg"]}})
    assert (found["operating_point"]["a"], found["A"][1][0]) == pytest.approx((5 * math.pi / 6, 0.75**0.5), rel=1e-15)


def test_coupled_equations_with_an_irrational_solution():
    """x³ + x = y³ = 3 exp(-y) has one solution."""
    point = linear({"states": {"x": "y^3 - x^3 - x", "y": "3*exp(-y) - x^3 - x"}})["operating_point"]
    x, y = point["x"], point["y"]
    assert (x**3 + x, 3 * math.exp(-y)) == pytest.approx((y**3, y**3), rel=1e-14)


@pytest.mark.parametrize(
    "spec",
    [
        {"plant": PENDULUM | {"operating_point": {"a": "pi/2"}}},
        {"plant": PENDULUM | {"operating_point": {"a": "top"}}, "parameters": {"top": "pi/2"}},
        {"plant": {"states": {"x": "-x^3"}}},
        # The trace is x² - 2 at x = √2, and then its negative: rounding would make one of them stable.
        {"plant": {"states": {"x": "2 - x^2 + y", "y": "-y*(x^2 - 2)"}, "operating_point": {"x": [0, 2], "y": 0}}},
        {"plant": {"states": {"x": "2 - x^2 + y", "y": "y*(x^2 - 2)"}, "operating_point": {"x": [0, 2], "y": 0}}},
        {"plant": {"states": {"x": "sqrt(2)*x + 3*y", "y": "-x - (sqrt(8) - sqrt(2))*y"}, "operating_point": {"x": 0}}},
    ],
)
def test_a_marginal_linearisation_never_passes(spec):
    assert check("nominal_stability", spec).verdict != "pass"


def test_quadratic_drag_has_a_derivative_at_rest():
    assert linear({"states": {"v": "-v*abs(v) - 2*v"}, "operating_point": {"v": 0}})["A"] == [[-2]]


def test_an_operating_point_that_moves_with_a_parameter_is_followed():
    """At h = (q/c)² the gain is 2q/c²: 8 at c = 0.5. Frozen at the nominal level it would be 4."""
    tank = {"states": {"h": "q - c*sqrt(h)"}, "inputs": ["q"], "operating_point": {"q": 1}}
    spec = {"parameters": {"c": {"nominal": 1, "percent": 50}}, "plant": tank}
    assert_brackets(check("worst_case_gain", spec, of="plant", max=10), 8)
    assert linear(tank, {"c": 0.5}, parameters=spec["parameters"])["operating_point"]["h"] == 4


def test_wide_ranges_in_a_divisor_are_not_taken_for_a_division_by_zero():
    plant = {"states": {"x": "(u - m*l*sin(x))/(m*l^2*c)"}, "inputs": ["u"], "operating_point": {"x": 1}}
    found = linear(plant, parameters={name: {"nominal": 1, "range": [0.01, 100]} for name in "mlc"})
    assert found["text"][1] == "the point moves with m, l"


def test_a_parameter_of_the_nonlinear_terms_alone_is_still_uncertain():
    plant = {"states": {"x": "u - x + k*x^3"}, "inputs": ["u"], "operating_point": {"x": 0}}
    spec = {"parameters": {"k": {"nominal": 1, "percent": 50}}, "plant": plant, "controller": 1}
    assert check("robust_stability", spec).verdict == "pass"


def test_a_nonlinear_plant_is_held_and_designed_for():
    """x' = x + u at x = 0, so x⁺ = e x + (e - 1) u."""
    plant = {"states": {"x": "sin(x) + u"}, "inputs": ["u"], "operating_point": {"x": 0}}
    design = derived({"plant": plant, "sample_time": 1, "controller": {"design": "place", "poles": [0]}})
    assert design["D"][0][0] == pytest.approx(math.e / (math.e - 1), rel=1e-14)


@pytest.mark.parametrize(
    ("states", "point", "words"),
    [
        ({"x": "x^2 + 1"}, {}, "no operating point was found"),
        ({"x": "exp(-x)"}, {}, "no operating point was found"),
        ({"x": "1 - x"}, {"x": 2}, "the rate of x is -1"),
        ({"x": "1 - x"}, {"x": [2, 3]}, "not in the given ranges"),
        ({"x": "1 - sqrt(x)"}, {"x": -1}, "sqrt has no value at -1"),
        ({"x": "v", "v": "-v"}, {}, "leave 'x' free"),
        ({"x": "1e6 - x^2"}, {}, "several operating points"),
        ({"x": "-(x^2 - 2)^3"}, {"x": [0, 2]}, "could be confirmed"),
        ({"x": "-abs(x)"}, {"x": 0}, "no derivative"),
        ({"x": "-sqrt(x)"}, {"x": 0}, "no derivative"),
        ({"x": "k - x^3 - x"}, {}, "no rational formula"),
        ({"x": "k - x"}, {"x": 2}, "no rational formula"),
        ({"x": "-sqrt(k - 1.5)*x"}, {}, "within the range of 'k'"),
        ({"x": "1 - (k - 1.5)*x"}, {}, "for all values of 'k'"),
        ({"x": "wobble - x"}, {}, "time-varying"),
        ({"x": "-x*s"}, {}, "unknown name 's'"),
        ({"x": "__import__(x)"}, {}, "not a function"),
        ({"k": "-k"}, {}, "declared twice"),
        ({"x": "-x"}, {"y": 0}, "no key 'y'"),
    ],
)
def test_refusals_name_their_cause(states, point, words):
    parameters = {"k": {"nominal": 2, "percent": 50}, "wobble": {"nominal": 1, "percent": 10, "time_varying": True}}
    assert words in refusal({"parameters": parameters, "plant": {"states": states, "operating_point": point}})


def test_the_report_says_where_the_plant_was_linearised():
    spec = {"plant": PENDULUM | {"operating_point": {"a": "30 deg"}}}
    report = robustkit.verify(spec | {"requirements": {"NS": {"check": "nominal_stability"}}})
    assert "Plant is linearised at a = 0.523599, w = 0, u = 0.5." in report.specs[0]["notes"]


@pytest.mark.parametrize(
    ("plant", "least"),
    [
        ({"states": {"x": "k*x*(1 - x/k)"}, "operating_point": {"x": [0.1, 20]}}, 0.9),  # x = k, with rate k
        # x = 0.2/(k - 0.2), with rate (k - 0.2)²/k
        ({"states": {"x": "u - k*x/(1 + x)"}, "inputs": ["u"], "operating_point": {"u": 0.2}}, 0.7**2 / 0.9),
    ],
)
def test_a_rational_point_is_followed_through_factors_and_divisors(plant, least):
    spec = {"plant": plant, "parameters": {"k": {"nominal": 1, "percent": 10}}}
    assert_brackets(check("decay_rate", spec, min=0.1, worst_case=True), least)


def test_a_logarithmic_function_settles_its_limit():
    plant = {"states": {"x": "x*(3 - x - y)", "y": "y*(x - 1 - y/2)"}, "operating_point": {"x": "5/3", "y": "4/3"}}
    V = "x - 5/3 - 5/3*log(3*x/5) + y - 4/3 - 4/3*log(3*y/4)"  # it changes at the rate -(x - 5/3)² - (y - 4/3)²/2
    assert check("region_of_attraction", {"plant": plant}, lyapunov=V, min=1).verdict == "pass"
