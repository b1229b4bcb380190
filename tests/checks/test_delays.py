"""Loops with delays, against closed forms and the true exponential evaluated in NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import robustkit
from robustkit.model.formula.delays import pade
from robustkit.model.formula.tree import scalar
from robustkit.mu.peak.remainders import Phase
from tests.support import assert_brackets, check, gain, peak

PI_LOOP = {"plant": "exp(-2*s)/(5*s + 1)", "controller": "1.2*(1 + 1/(5*s))"}


def sensitivity(s):
    return 1 / (1 + 0.24 * np.exp(-2 * s) / s)


@given(st.floats(0.05, 60))
def test_the_poles_of_a_delayed_integrator_are_counted(k):
    # s + k exp(-s) gains a pair of unstable roots each time k passes π/2 + 2π n.
    count = 2 * math.ceil((k - math.pi / 2) / (2 * math.pi))
    result = check("nominal_stability", {"plant": "exp(-s)/s", "controller": k})
    assert result.lower == result.upper == count


@pytest.mark.parametrize(
    ("plant", "controller", "verdict"),
    [
        ("exp(-s)/s", 1.5707963, "pass"),
        ("exp(-s)/s", 1.5707964, "fail"),
        ("exp(-s)/s", "pi/2", "inconclusive"),
        ("exp(-0.2*s)/(s - 1)", 2, "pass"),
        ("exp(-0.2*s)/(s - 1)", 1, "fail"),  # a pole at 0
        ("exp(-0.2*s)/(s - 1)", "2*(s - 1)/(s + 1)", "fail"),
        ("exp(-s)/(s + 1)", "0.5 + 0.9*s", "pass"),
        ("exp(-0.001*s)/(s + 1)", "0.5 + 1.1*s", "fail"),  # any delay destabilises a loop gain above 1 at infinity
        ("1/(s + 1)*exp(-s)", "0.5 + 0.9*s", "pass"),
        ("[exp(-s)/s, 1/s*exp(-2*s)]", "[0.2; 0.2]", "pass"),  # one integrator, not two
    ],
)
def test_stability_is_that_of_the_true_delay(plant, controller, verdict):
    assert check("nominal_stability", {"plant": plant, "controller": controller}).verdict == verdict


def test_the_decay_rate_is_lamberts():
    result = check("decay_rate", {"plant": "exp(-s)/s", "controller": 0.8}, min=0.1)
    assert_brackets(result, -lambertw(-0.8).real, width=1e-5)


def test_gains_and_norms():
    weighted = check("nominal_performance", PI_LOOP, of="S", weight="(s/2 + 0.1)/s")
    assert_brackets(weighted, peak(lambda s: abs((s / 2 + 0.1) / s * sensitivity(s)), high=50), error=1e-7)
    assert_brackets(check("loop_gain", PI_LOOP, band=[0, 0.06], min=1), 4)
    assert check("nominal_performance", PI_LOOP, of="T", weight="1/s").lower == math.inf
    assert check("nominal_performance", {**PI_LOOP, "controller": "0.5*(1 + 1/(5*s))"}, of="T").verdict == "pass"
    # The variance of x' = -k x(t - T) + noise is (1 + sin kT) / (2 k cos kT).
    variance = (1 + math.sin(0.5)) / math.cos(0.5)
    assert_brackets(check("h2_norm", {"plant": "exp(-s)/s", "controller": 0.5}, of="PS", max=2), math.sqrt(variance))


def test_a_smith_predictor_with_an_integrating_weight():
    # T = exp(-8 s)/(2.5 s + 1), so S/s tends to 10.5 at zero, and no polynomial factor cancels the weight's pole.
    spec = {"systems": {"G": "1/(5*s + 1)", "C": "2*(1 + 1/(5*s))"}, "plant": "G*exp(-8*s)"}
    spec["controller"] = "C/(1 + C*G*(1 - exp(-8*s)))"
    assert_brackets(check("nominal_performance", spec, of="S", weight="1/s"), 10.5)


@pytest.mark.parametrize("kind", ["robust_performance", "worst_case_gain"])
def test_robust_performance_is_that_of_the_true_delay(kind):
    def value(s):
        first, second = abs((s / 3 + 0.05) / s * sensitivity(s)), abs((s + 0.2) / (0.5 * s + 1) * (1 - sensitivity(s)))
        return first + second if kind == "robust_performance" else first / (1 - second)

    spec = {**PI_LOOP, "uncertainty": {"d": {"kind": "input_multiplicative", "weight": "(s + 0.2)/(0.5*s + 1)"}}}
    assert_brackets(check(kind, spec, of="S", weight="(s/3 + 0.05)/s"), peak(value, high=50), error=1e-7)


def test_a_peak_many_turns_of_phase_out():
    # The weight picks out 5 rad/s, where the delay has turned the phase by ten radians.
    weight = "3*s/(s^2 + 0.2*s + 25)"
    spec = {**PI_LOOP, "uncertainty": {"d": {"kind": "inverse_input_multiplicative", "weight": weight}}}
    value = peak(lambda s: abs(3 * s / (s**2 + 0.2 * s + 25) * sensitivity(s)), 4, 6)
    assert_brackets(check("robust_stability", spec), value, error=1e-7)


def test_small_gain_with_a_delay_in_m():
    spec = {"plant": "[exp(-s), 0.5; 0, exp(-2*s)]/(s + 1)", "controller": 0.7}
    spec["uncertainty"] = {"d": {"kind": "output_multiplicative", "weight": 0.5, "structure": "diagonal"}}

    def M(s):
        L = 0.7 * np.array([[np.exp(-s), 0.5], [0, np.exp(-2 * s)]]) / (s + 1)
        return gain(0.5 * L @ np.linalg.inv(np.eye(2) + L))

    assert_brackets(check("small_gain", spec), peak(M, high=50), error=1e-7)


@pytest.mark.parametrize(
    ("theta", "value"), [({"nominal": 1, "plus_minus": 0.5}, 0.5), ({"nominal": 0, "range": [0, 2]}, 1)]
)
def test_an_uncertain_delay(theta, value):
    # The loop is stable up to a delay of π, and the delay is never taken below zero.
    spec = {"parameters": {"theta": theta}, "plant": "exp(-theta*s)/s", "controller": 0.5}
    assert_brackets(check("robust_stability", spec), value / (math.pi - 1), width=0.01)


def test_the_worst_gain_over_a_delay_and_a_gain():
    spec = {"parameters": {"theta": {"nominal": 2, "percent": 20}, "k": {"nominal": 1, "percent": 20}}}
    spec |= {"plant": "k*exp(-theta*s)/s", "controller": 0.24}
    value = peak(lambda s: abs(1 / (1 + 0.288 * np.exp(-2.4 * s) / s)), high=50)
    assert_brackets(check("worst_case_gain", spec, of="S", max=3), value, width=0.005, error=1e-7)
    assert_brackets(check("gain_margin", spec, min=2, worst_case=True), math.pi / 2 / 2.4 / 0.288, width=0.005)


@settings(max_examples=40)
@given(st.integers(1, 12), st.floats(0, 40), st.floats(0, 1))
def test_the_disc_holds_what_pade_leaves_out(order, frequency, share):
    entry = pade(scalar(1), order).matrix[0, 0]
    centre, radius, top = Phase(0, order, lambda _: 1.0).disc(frequency, 1.0, 1e-6)
    s = 1j * share * min(top, 100)
    approximation = np.divide(
        *(np.polyval([float(c) for c in p.coeffs()[::-1]], s) for p in (entry.numerator, entry.denominator))
    )
    assert top >= frequency
    assert abs(np.exp(-s) / approximation - 1 - centre) <= radius + 1e-12


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ("exp(s)", "negative delay"),
        ("1/exp(-s)", "divides by a delay"),
        ("exp(-s^2)", "exp takes a constant"),
        ("exp(1 - s)", "exp takes a constant"),
        ("exp(-p*s)", "can be negative"),
    ],
)
def test_what_is_no_delay(plant, words):
    with pytest.raises(robustkit.SpecError, match=words):
        check("nominal_stability", {"parameters": {"p": {"nominal": 1, "plus_minus": 2}}, "plant": plant})


@pytest.mark.parametrize("plant", ["exp(-s)/(3*s + 1)", "1/(3*s + 1)*exp(-s)"])
def test_robust_performance_with_an_ideal_pid(plant):
    def value(s):
        S = 1 / (1 + (1.5 + 0.5 / s + 0.6 * s) * np.exp(-s) / (3 * s + 1))
        return abs(0.4 * S) + abs(0.2 * (1 - S))

    spec = {"plant": plant, "controller": "pid(1.5, 0.5, 0.6)"}
    spec["uncertainty"] = {"d": {"kind": "input_multiplicative", "weight": 0.2}}
    assert_brackets(check("robust_performance", spec, of="S", weight=0.4), peak(value, high=30), error=1e-7)
