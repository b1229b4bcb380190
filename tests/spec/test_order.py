"""A time-varying gain stays where it is written. The oracle is the monodromy matrix under square-wave gains."""

import numpy as np
import pytest

import robustkit
from benchmarks.soundness.seams.order import monodromy_radius
from tests.support import check

VARYING = {"nominal": 1, "plus_minus": 0.5, "time_varying": True}
BASE = {
    "parameters": {"k1": VARYING, "k2": VARYING, "p": {"nominal": 1, "percent": 1}},
    "systems": {"G": "2500/(s^2 + 2*s + 2500)", "A": "1/(s + 1)"},
}
HELD = {**BASE, "sample_time": "2*pi/50/24"}


def diagram(term):
    return {**BASE, "signals": {"u": "0.6*(r - y)", "v": term, "y": "G*v"}}


@pytest.mark.parametrize("held", [False, True])
def test_square_waves_destabilise_the_loop_with_a_gain_on_each_side_of_the_lag(held):
    assert monodromy_radius(50, 0.02, 0.6, 0, held) < 1 < monodromy_radius(50, 0.02, 0.6, 1, held)


@pytest.mark.parametrize(
    "term",
    [
        "k1*u/(s + 1)*k2",
        "k2*(k1*u/(s + 1))",
        "k1*u*A*k2",
        "u*k1*A*k2",
        "(k2*A*k1)*u",
        "k2/p*A*k1*p*u",
        "u/inv(k2*A*k1)",
        "k2*[A, 0]*k1*[u; u]",
        "k2*exp(-0.0001*s)*A*k1*u",
    ],
)
def test_gains_on_each_side_of_a_lag_do_not_pass(term):
    result = check("robust_stability", diagram(term), tolerance=0.05)
    assert result.verdict == "inconclusive"
    assert result.upper < np.inf


@pytest.mark.parametrize("term", ["k2*k1/(s + 1)*u", "u/(s + 1)*k1*k2", "k2*k1*u/(s + 1)"])
def test_gains_on_one_side_of_the_lag_pass(term):
    # Their product is one gain from 0.25 to 2.25, and the loop gain stays inside the circle criterion's bound.
    assert check("robust_stability", diagram(term), tolerance=0.05).verdict == "pass"


@pytest.mark.parametrize("plant", ["k2*G*k1*A", "G*k2*A*k1", "k2*G*p*k1*A", "k2*G*k1*exp(-2*pi/50/24*s)*A"])
def test_a_gain_is_not_moved_out_of_a_hold(plant):
    result = check("robust_stability", {**HELD, "plant": plant, "controller": 0.6})
    assert result.verdict == "inconclusive"
    assert "'k1'" in result.message and "may change between samples" in result.message


@pytest.mark.parametrize("method", ["tustin", "euler_backward", "zoh", "matched"])
def test_a_gain_is_not_moved_by_an_emulation(method):
    spec = {**HELD, "discretize": method, "plant": "G", "controller": "0.6*100/(s + 100)*k2*A*k1"}
    assert check("robust_stability", spec, tolerance=0.05).verdict != "pass"


def test_a_varying_block_is_not_moved_out_of_a_hold():
    # A varying block covers every varying gain of its size.
    blocks = {name: {"kind": "block", "weight": 0.5, "time_varying": True} for name in ("D1", "D2")}
    spec = {**HELD, "uncertainty": blocks, "plant": "G*(1 + D2)*A*(1 + D1)", "controller": 0.6}
    assert check("robust_stability", spec).verdict == "inconclusive"


@pytest.mark.parametrize("parts", [{"plant": "k1/s", "controller": 1}, {"plant": "1/s", "controller": "k1"}])
def test_a_gain_on_the_samples_is_exact(parts):
    # M = 0.25/(z - 0.5) has the peak gain 0.5, which the constant gain 0 attains.
    result = check("robust_stability", {**BASE, "sample_time": 0.5, **parts})
    assert result.lower <= 0.5 <= result.upper < 0.501


def test_an_open_loop_map_of_a_held_plant_with_a_varying_gain_is_no_error():
    result = check("worst_case_gain", {**HELD, "plant": "G*k1*A", "controller": 0.1}, of="L", max=100)
    assert result.verdict == "inconclusive"
    assert result.lower >= 0.1  # the nominal gain at zero frequency


def test_an_open_loop_map_of_an_uncertain_held_plant():
    result = check("worst_case_gain", {**HELD, "plant": "1/(s + p)", "controller": 0.1}, of="L", max=100)
    assert result.verdict == "pass"
    assert result.lower * (1 - 1e-9) <= 0.1 / 0.99 <= result.upper  # at zero frequency, for the least p


@pytest.mark.parametrize("plant", [{"num": [1], "den": [1, "k1"]}, {"poles": ["-k1"], "gain": 1}])
def test_the_report_says_how_varying_coefficients_are_read(plant):
    spec = {**BASE, "plant": plant, "controller": 1, "requirements": {"NS": {"check": "nominal_stability"}}}
    assert "varies in time, so its order matters" in robustkit.verify(spec).specs[0]["notes"][0]
