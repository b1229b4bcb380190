"""Delays on large models, delays outside the loop, and holds, against closed forms and NumPy's own exponential."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import robustkit
from robustkit.audit.summary import audit
from tests.support import assert_brackets, check, peak

CELLS = 30
RATE = 2 * CELLS
CHAIN = {
    "A": (RATE * (np.eye(CELLS, k=-1) - np.eye(CELLS))).tolist(),
    "B": (RATE * np.eye(CELLS)[:, :1]).tolist(),
    "C": np.eye(CELLS)[-1:].tolist(),
}
LAGS = {"systems": {"G": CHAIN}, "plant": "G*exp(-0.5*s)", "controller": "0.8/s"}
HOLD = "(1 - exp(-0.4*s))/(0.4*s)"


def lags(s):
    return 0.8 / s * (RATE / (s + RATE)) ** CELLS * np.exp(-0.5 * s)


def lag_of(w):
    return math.pi / 2 + CELLS * math.atan(w / RATE) + 0.5 * w


PHASE_CROSSOVER = brentq(lambda w: lag_of(w) - math.pi, 0.1, 9, xtol=1e-14)
GAIN_CROSSOVER = brentq(lambda w: abs(lags(1j * w)) - 1, 0.1, 9, xtol=1e-14)
GAIN_MARGIN = 1 / abs(lags(1j * PHASE_CROSSOVER))


def supported(spec, **row):
    report = robustkit.verify({**spec, "requirements": {"row": row}})
    assert not any(each.fault for each in audit(json.loads(report.to_json()), exact=False).findings)
    return report["row"]


@pytest.mark.parametrize(
    ("kind", "keys", "value"),
    [
        ("gain_margin", {}, GAIN_MARGIN),
        ("phase_margin", {}, 180 - math.degrees(lag_of(GAIN_CROSSOVER))),
        ("delay_margin", {}, (math.pi - lag_of(GAIN_CROSSOVER)) / GAIN_CROSSOVER),
        ("crossover_frequency", {}, GAIN_CROSSOVER),
        ("bandwidth", {}, brentq(lambda w: abs(1 / (1 + 1 / lags(1j * w))) - 0.5**0.5, 0.5, 5)),
        ("loop_gain", {"band": [0, 0.3]}, abs(lags(0.3j))),
        ("decay_rate", {}, None),
    ],
)
def test_lower_limits_on_a_chain_of_equal_lags(kind, keys, value):
    if value is None:  # Newton's method, from the root of s + 0.8 exp(-s)
        root = complex(lambertw(-0.8))
        for _ in range(20):
            root -= (1 + lags(root)) / ((lags(root + 1e-6) - lags(root - 1e-6)) / 2e-6)
        value = -root.real
    result = check(kind, LAGS, min=value * 0.99, **keys)
    assert result.verdict == "pass"
    assert_brackets(result, value)


@pytest.mark.parametrize(("factor", "count"), [(0.9999, 0), (1.0001, 2)])
def test_stability_changes_at_the_gain_margin(factor, count):
    result = check("nominal_stability", LAGS | {"controller": f"{0.8 * GAIN_MARGIN * factor}/s"})
    assert result.lower == result.upper == count


def test_an_integrator_that_cancels_in_a_large_loop_is_a_pole():
    assert check("nominal_stability", LAGS | {"plant": "G*exp(-0.5*s)*s/(s + 1)"}).verdict == "fail"


@pytest.mark.parametrize(("direct", "verdict"), [(0.95, "pass"), (1.05, "fail")])
def test_a_large_neutral_loop(direct, verdict):
    # |L| stays below 1 in the first, and in the second the roots tend to Re s = log(1.05).
    spec = LAGS | {"plant": f"({direct} + 0.01*G)*exp(-s)", "controller": 1}
    assert check("nominal_stability", spec).verdict == verdict


def test_two_neutral_loops_side_by_side():
    # Each channel has a gain below 1 at every frequency, though the two add up to more.
    spec = LAGS | {"plant": "diag((0.7 + 0.1*G)*exp(-s), 0.7*exp(-0.3*s))", "controller": "eye(2)"}
    assert check("nominal_stability", spec).verdict == "pass"


def test_an_integrating_weight_that_only_the_delayed_loop_cancels():
    spec = LAGS | {"plant": "G/s*exp(-0.5*s)", "controller": 0.8}
    result = check("nominal_performance", spec, of="S", weight="(0.5*s + 0.1)/s")
    assert_brackets(result, peak(lambda s: abs((0.5 + 0.1 / s) / (1 + lags(s))), high=30))


def test_an_ideal_derivative_before_the_delay_of_a_large_loop():
    spec = LAGS | {"controller": "0.8/s + 0.2 + 0.05*s"}
    truth = peak(lambda s: abs(1 / (1 + lags(s) * (1 + s / 4 + s * s / 16))), high=100)
    assert_brackets(check("nominal_performance", spec, of="S", max=9), truth)


def test_a_delay_leaves_the_h2_norm_of_a_large_plant():
    # The integral of (1 + x²)^-n over x > 0 is π C(2n - 2, n - 1) / 2^(2n - 1).
    truth = math.sqrt(RATE * math.comb(2 * CELLS - 2, CELLS - 1) / 2 ** (2 * CELLS - 1))
    assert_brackets(check("h2_norm", LAGS, of="plant", max=9), truth)


def test_more_than_ten_delays():
    plant = "(" + " + ".join(f"exp(-{0.1 * k:.1f}*s)" for k in range(1, 13)) + ")/(12*s)"
    # Their mean has the phase of a delay of 0.65.
    w = math.pi / 1.3
    truth = w / abs(np.exp(-0.1j * w * np.arange(1, 13)).mean())
    assert_brackets(check("gain_margin", {"plant": plant, "controller": 1}, min=2), truth)


def test_mu_of_a_gain_in_a_large_delayed_loop():
    spec = LAGS | {"plant": "k*G*exp(-0.5*s)", "parameters": {"k": {"nominal": 1, "percent": 50}}}
    assert_brackets(supported(spec, check="robust_stability"), 0.5 / min(GAIN_MARGIN - 1, 1))


def held_gain_margin(holds):
    """Of hold^holds / s. A hold of T has the phase of a delay of T / 2, and the size sinc(ω T / 2)."""
    w = math.pi / 2 / (0.2 * holds)
    return w / np.sinc(0.2 * w / math.pi) ** holds


@pytest.mark.parametrize(
    ("spec", "holds"),
    [
        ({"plant": f"{HOLD}/s", "controller": 1}, 1),
        ({"plant": "2.5/s^2 - 2.5*exp(-0.4*s)/s^2", "controller": 1}, 1),
        ({"plant": "1/s", "controller": HOLD}, 1),
        ({"plant": f"({HOLD})^2/s", "controller": 1}, 2),
        ({"plant": "(1 - 2*exp(-0.4*s) + exp(-0.8*s))/(0.16*s^3)", "controller": 1}, 2),
        ({"systems": {"H": HOLD, "G": "1/s"}, "plant": "G*H", "controller": 1}, 1),
    ],
)
def test_a_hold_has_no_pole(spec, holds):
    result = supported(spec, check="gain_margin", min=2)
    assert result.verdict == "pass"
    assert_brackets(result, held_gain_margin(holds))


@pytest.mark.parametrize(
    "spec",
    [
        {"plant": "(1 - exp(-0.4*s))/(s + 1)", "controller": "1/s"},
        {"systems": {"D": "(1 - exp(-0.4*s))/(s + 1)", "N": "1/s"}, "signals": {"y": "D*N*u", "u": "r - y"}},
    ],
)
def test_an_integrator_that_another_system_cancels_is_no_hold(spec):
    assert check("nominal_stability", spec).verdict == "fail"


@pytest.mark.parametrize("plant", [f"k*{HOLD}/s", "(1 - exp(-0.4*s))*k/(0.4*s^2)"])
def test_mu_with_a_hold(plant):
    spec = {"plant": plant, "controller": 8, "parameters": {"k": {"nominal": 1, "percent": 30}}}
    assert_brackets(supported(spec, check="robust_stability"), 0.3 / (held_gain_margin(1) / 8 - 1))


@pytest.mark.parametrize(("longest", "verdict"), [(0.6, "pass"), (1.2, "fail")])
def test_a_hold_of_uncertain_length(longest, verdict):
    # The gain margin of hold / s is π² / (2 T), so the gain 6 is stable up to T = 0.822.
    spec = {"plant": "1/(T*s)*(1 - exp(-T*s))/s", "controller": 6}
    spec["parameters"] = {"T": {"nominal": 0.5, "range": [0.4, longest]}}
    assert supported(spec, check="nominal_stability", worst_case=True).verdict == verdict


def test_a_hold_outside_the_loop_adds_no_pole():
    spec = {"inputs": ["d"], "signals": {"y": f"1/(s + 1)*u + {HOLD}*d", "u": "-2*y"}}
    assert_brackets(check("decay_rate", spec, min=1), 3)


OUTSIDE = {
    "parameters": {"k": {"nominal": 1, "percent": 20}, "Td": {"nominal": 1, "range": [0, 2]}},
    "inputs": ["d"],
    "signals": {"y": "k/(s + 1)*u + exp(-Td*s)/(5*s + 1)*d", "u": "-(1 + 1/s)*y"},
}


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ({"check": "robust_stability"}, 0.2),
        ({"check": "small_gain"}, 0.2),
        ({"check": "decay_rate", "worst_case": True, "min": 0.1}, 0.2),
        ({"check": "phase_margin", "at": "u", "worst_case": True, "min": 60}, 90),
        (
            {"check": "worst_case_gain", "from": "d", "to": "y", "max": 1, "tolerance": 0.02},
            peak(lambda s: abs(s / (s + 0.8) / (5 * s + 1))),
        ),
    ],
)
def test_a_delay_outside_the_loop_blocks_no_verdict(row, value):
    # The loop gain is k / s.
    result = supported(OUTSIDE, **row)
    assert result.verdict == "pass"
    assert_brackets(result, value, width=0.02)


def test_a_delay_outside_a_sampled_loop():
    # The pole is at z = a - 2 k (1 - a), with a = exp(-0.1). It reaches 1 at k = -0.5.
    spec = OUTSIDE | {"sample_time": 0.1, "plant": "[k/(s + 1), exp(-Td*s)/(5*s + 1)]"}
    assert_brackets(
        supported(spec | {"signals": {"y": "plant*[u; d]", "u": "-2*y"}}, check="robust_stability"), 0.2 / 1.5
    )
    swapped = spec | {"signals": {"y": "plant*[d; u]", "u": "-12*y"}}  # unstable for delays above 0.7
    assert check("robust_stability", swapped).verdict == "fail"


def test_a_mode_behind_a_delay_outside_the_loop_still_counts():
    spec = OUTSIDE | {"signals": OUTSIDE["signals"] | {"y": "k/(s + 1)*u + exp(-Td*s)/(s + k - 0.9)*d"}}
    assert check("robust_stability", spec).verdict == "fail"
