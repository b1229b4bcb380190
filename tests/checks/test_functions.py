"""Functions of an uncertain parameter. Each expected value is a closed form, in the user's own parameter."""

import json
import math

import pytest

import robustkit
from robustkit.audit.summary import audit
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
    result = check("robust_stability", spec, tolerance=0.01)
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


def faults(record):
    return [each.fault for each in audit(record, exact=False).findings if each.fault]


def report_of(spec, **row):
    return json.loads(robustkit.verify({**spec, "requirements": {"row": {"tolerance": 0.01, **row}}}).to_json())


@pytest.mark.parametrize("name", ["multiples", "root and plain", "plain beside an exponential"])
def test_the_audit_supports_a_margin(name):
    assert not faults(report_of(MARGINS[name][0], check="robust_stability"))


def test_the_audit_misses_the_other_half_of_a_turn():
    record = report_of(turned("0.5 + 0.4*c"), check="worst_case_gain", of="plant")
    assert not faults(record)
    (row,) = record["results"]
    row["certificates"] = [each for k, each in enumerate(row["certificates"]) if k != 1]
    assert "does not cover a =" in faults(record)[0]


def test_a_counterexample_is_a_setting_that_breaks_the_loop():
    spec = {**MARGINS["cosine, failing"][0], "requirements": {"NS": {"check": "nominal_stability"}}}
    example = check("robust_stability", spec).counterexample
    assert example.settings["a"].endswith(" deg")
    assert abs(example.parameters["a"]) == pytest.approx(math.pi / 3, rel=1e-3)
    further = example.settings["a"].replace(" deg", "*1.001 deg")
    assert robustkit.verify({**spec, "parameters": {"a": further}})["NS"].verdict == "fail"


def test_samples_are_uniform_in_the_parameter_itself():
    """cos a > 0.5 for 60 of 150 degrees. Uniform in tan(a/2) it would be 15 % of the set, and in cos a 27 %."""
    rows = {
        "NS": {"check": "nominal_stability"},
        "P": {"check": "probability", "that": "NS", "samples": 400, "min": 0.1},
    }
    result = robustkit.verify({**MARGINS["cosine, failing"][0], "requirements": rows})["P"]
    assert 0.3 < result.lower < 0.4 < result.upper


def test_a_range_may_end_where_a_root_does():
    spec = lag("1 + sqrt(k)", k={"nominal": 0.5, "range": [0, 1]})
    assert check("robust_stability", spec, tolerance=0.05).verdict == "pass"
    assert_brackets(check("worst_case_gain", spec, of="plant", max=2), 1)


def test_a_margin_ends_at_a_pole_of_the_function():
    result = check("robust_stability", lag("3 - log(k)", k=about(1, 0.5)), tolerance=0.05)
    assert 1.9 < result.tolerated <= 2


def test_a_margin_does_not_pass_over_members_in_which_two_factors_are_negative():
    """The pole is 0 at k = m = -1, a share of 4, where the root is real again. For k, m ≥ 0 it is never 0."""
    spec = lag("3 - sqrt(k*m) + k + m", k=about(1, 0.5), m=about(1, 0.5))
    assert 1 < check("robust_stability", spec, tolerance=0.05).tolerated <= 4


def test_a_weight_shares_the_parameter_with_the_loop():
    """The weighted gain is √k / k at s = 0. Were the two independent, it would reach √4 / 1."""
    spec = lag("k", k={"nominal": 2, "range": [1, 4]}) | {"controller": 0}
    assert_brackets(check("worst_case_gain", spec, of="PS", weight="sqrt(k)", max=2), 1)


def test_through_a_hold():
    """The pole exp(cT) - K (exp(cT) - 1) / c reaches 1 at c = K."""
    spec = {"parameters": {"x": about(0, 0.5)}, "plant": "1/(s - exp(x))", "controller": 3, "sample_time": 0.05}
    assert_brackets(check("robust_stability", spec, tolerance=0.02), 0.5 / math.log(3), width=0.05)


def test_in_a_delay():
    """1/s is stable up to a delay of π/2."""
    spec = {"parameters": {"h": about(1, 0.5)}, "plant": "exp(-sqrt(h)*s)/s", "controller": 1.2}
    share = ((math.pi / 2.4) ** 2 - 1) / 0.5
    assert_brackets(check("robust_stability", spec, tolerance=0.02), 1 / share, width=0.05)


def test_varying_in_time():
    """x' = -(2 + sin a) x + u has the gain 1 / (2 + sin a) at its least a, however a varies."""
    spec = {"parameters": {"a": about(0, "30 deg", time_varying=True)}, "plant": {"A": "-2 - sin(a)", "B": 1, "C": 1}}
    assert_brackets(check("worst_case_gain", spec, of="plant", tolerance=0.01), 1 / 1.5, width=0.02)


def test_in_state_equations():
    plant = {"states": {"x": "(0.5 - c)*x + u"}, "inputs": ["u"], "operating_point": {"x": 0}}
    spec = {"parameters": {"a": about(0, "20 deg"), "c": "cos(a)"}, "plant": plant}
    assert_brackets(check("robust_stability", spec, tolerance=0.01), 1 / 3, width=0.02)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (lag("sqrt(k)", k=about(1, 2)), "within the range of 'k', sqrt has no finite real value"),
        (lag("log(k)", k=about(1, 1)), "log has no finite real value"),
        (lag("tan(a)", a=about(0, "90 deg")), "tan has no finite real value"),
        (lag("exp(1/k)", k=about(1, 2)), "a divisor reaches 0"),
        (lag("sin(a)", a=about(30, "5 deg")), "Write 30 deg or 30 rad"),
        (lag("sin(a*s)", a=about(1, 1)), "depends on s"),
        (lag("1", a="30 deg", b="a deg"), "Write 'a rad'"),
    ],
)
def test_refusals(spec, words):
    with pytest.raises(robustkit.SpecError, match=words):
        check("nominal_stability", spec)


def test_an_angle_in_radians_is_never_a_limit_in_degrees():
    """The phase margin of 1/(s² + s) is 51.8°."""
    spec = {"parameters": {"wanted": "60 deg", "twice": "2*wanted"}, "plant": "1/(s^2 + s)", "controller": 1}
    for limit in ("wanted", "twice/2", "wanted deg"):
        with pytest.raises(robustkit.SpecError, match="holds an angle in radians"):
            check("phase_margin", spec, min=limit)
    result = check("phase_margin", spec, min="wanted rad")
    assert (result.verdict, result.min) == ("fail", pytest.approx(60))
