"""Diagrams, against the same loops written in the standard form or closed by hand."""

import numpy as np
import pytest

import robustkit
from tests.support import assert_brackets, check, gain, peak

SYSTEMS = {"G": "[1 2 0; 0 1 1]/(s + 1)", "K": "[1 0; 0.5 0.2; 0 1]*(1 + 1/s)"}


def sensitivity(s):
    G, K = np.array([[1, 2, 0], [0, 1, 1]]) / (s + 1), np.array([[1, 0], [0.5, 0.2], [0, 1]]) * (1 + 1 / s)
    return np.linalg.inv(np.eye(2) + G @ K), K


@pytest.mark.parametrize(
    "signals",
    [
        {"e": "r - y", "u": "K*e", "y": "G*u"},
        {"y": "G*u", "u": "K*e", "e": "-y + r"},
        {"e": "[r(1) - y(1); r(2) - y(2)]", "u": "K*e", "y": "G*u*2/2"},
        {"both": "[r; y]", "e": "[eye(2), -eye(2)]*both", "u": "K*e", "y": "G*u"},
    ],
)
def test_vector_signals_get_their_sizes_and_channels(signals):
    spec = {"systems": SYSTEMS, "signals": signals}
    assert_brackets(
        check("nominal_performance", spec, from_="r", to="e"),
        peak(lambda s: gain(sensitivity(s)[0]), high=1e9),
        error=1e-6,
    )

    def picked(s):
        S, K = sensitivity(s)
        return gain([[S[0, 1]], [(K @ S)[2, 1]]])

    assert_brackets(
        check("nominal_performance", spec, from_="r(2)", to=["e(1)", "u(3)"]), peak(picked, high=1e9), error=1e-6
    )


@pytest.mark.parametrize("signals", [{"y": "G*K*(r - y)"}, {"y": "G*(K*(r - y))"}, {"u": "K*(r - y)", "y": "G*u"}])
def test_nothing_cancels_between_two_systems(signals):
    spec = {"systems": {"G": "1/(s - 1)", "K": "2*(s - 1)/s"}, "signals": signals}
    assert check("nominal_stability", spec).lower == 1


def test_terms_of_one_equation_share_their_poles():
    spec = {"systems": {"G": "1/(s - 1)", "Gd": "3/(s - 1)"}, "signals": {"y": "G*u + Gd*d", "u": "-2*y"}}
    assert_brackets(check("nominal_performance", spec, from_="d", to="y"), 3)


def test_an_input_may_extend_the_name_of_a_signal():
    spec = {"signals": {"angle": "(torque + torque_d)/s", "torque": "angle_r - angle"}}
    assert check("nominal_stability", spec).verdict == "pass"


def test_an_algebraic_loop_that_can_be_solved():
    assert_brackets(check("nominal_performance", {"signals": {"y": "r - 3*y"}}, from_="r", to="y"), 0.25)


def test_the_inputs_are_listed_unless_the_spec_lists_them():
    spec = {"signals": {"y": "(d1 + d2 - y)/s"}, "requirements": {"NS": {"check": "nominal_stability"}}}
    assert "taken as inputs: d1, d2" in robustkit.verify(spec).specs[0]["notes"][0]
    assert not robustkit.verify({**spec, "inputs": ["d2", "d1"]}).specs[0]["notes"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"signals": {"a": "r + b", "b": "a", "c": "(a - c)/s"}}, "algebraic loop through a, b is ill-posed"),
        ({"signals": {"a": "r - s*a"}}, "through a is improper"),
        ({"signals": {"speed": "(ref - sped)/(s + 1)"}}, "Did you mean 'speed'?"),
        ({"signals": {"speed": "(ref - speed)/s", "out": "Speed"}}, "Did you mean 'speed'?"),
        (
            {"signals": {"error": "ref - cuurent", "current": "error/s", "torque": "2*current"}},
            "Did you mean 'current'?",
        ),
        ({"signals": {"e": "r - yy", "y": "e/(s + 1)"}}, "Did you mean 'y'?"),
        ({"signals": {"y": "(r - q)/s"}, "inputs": ["r"]}, "'q' has no equation and is not listed"),
        ({"signals": {"y": "r"}, "inputs": ["r", "y"]}, "'y' has an equation"),
        ({"signals": {"y": "gian*r"}, "parameters": {"gain": 2}}, "If 'gian' is a parameter"),
        ({"signals": {"y": "r*y"}}, "not linear"),
        ({"signals": {"y": "1/r"}}, "not linear"),
        ({"signals": {"y": "sin(r)"}}, "not linear"),
        ({"signals": {"y": "r + 1"}}, "no offsets"),
        ({"signals": {"y": "eye(2)*r + eye(3)*d"}}, "size 3, where size 2"),
        ({"signals": {"y": "eye(2)*r", "x": "y(3)"}}, "only 2 channels"),
        ({"signals": {"y": "r*eye(2)"}}, "to the left"),
        ({"signals": {"y": "r"}, "plant": "1/s"}, "no equation uses 'plant'"),
    ],
)
def test_faults_in_a_diagram_are_named(spec, words):
    with pytest.raises(robustkit.SpecError) as caught:
        check("nominal_stability", spec)
    assert words in str(caught.value)
