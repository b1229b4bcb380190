"""Step metrics against closed forms and against simulation by python-control on a fine grid."""

import math

import control
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import robustkit
from tests.support import assert_brackets, check, seeds, stable_system

METRICS = ("overshoot", "undershoot", "rise_time", "peak_time", "settling_time")


def metrics(spec, **keys):
    return robustkit.verify({**spec, "requirements": {name: {"check": name, "max": 1, **keys} for name in METRICS}})


def read_off(times, y, final):
    u = y / final
    outside = np.flatnonzero(np.abs(u - 1) >= 0.02)
    return {
        "overshoot": 100 * max(u.max() - 1, 0),
        "undershoot": 100 * max(-u.min(), 0),
        "rise_time": times[np.argmax(u >= 0.9)] - times[np.argmax(u >= 0.1)],
        "peak_time": times[u.argmax()] if u.max() > 1 + 1e-4 else None,
        "settling_time": times[outside[-1] + 1] if len(outside) else 0,
    }


def assert_near(report, simulated, resolution):
    for name, value in simulated.items():
        if value is not None:
            result = report[name]
            assert result.upper - result.lower <= 1e-4 * result.upper
            assert result.lower == pytest.approx(value, abs=resolution if "time" in name else 1e-3, rel=1e-4), name


@settings(max_examples=12)
@given(seeds)
def test_random_systems_agree_with_a_simulation(seed):
    system = control.ss(*stable_system(np.random.default_rng(seed), 4, 1, 1))
    times = np.linspace(0, 70, 35_001)
    assert_near(
        metrics({"plant": system}),
        read_off(times, control.step_response(system, times).outputs, system.dcgain()),
        0.005,
    )


@settings(max_examples=12)
@given(seeds)
def test_discrete_metrics_are_those_of_the_samples(seed):
    system = control.c2d(control.ss(*stable_system(np.random.default_rng(seed), 3, 1, 1)), 0.25)
    times = 0.25 * np.arange(600)
    y = np.r_[0, 0, control.step_response(system, times).outputs[:-2]]
    report = metrics({"sample_time": 0.25, "systems": {"G": system}, "plant": "G/z^2"})
    assert_near(report, read_off(times, y, system.dcgain()), 1e-8)


@pytest.mark.parametrize("damping", [0.9, 0.4, 1e-3])
@pytest.mark.parametrize("frequency", [1e-5, 1e5])
def test_second_order(damping, frequency):
    report = metrics({"plant": f"-3*{frequency}^2/(s^2 + 2*{damping}*{frequency}*s + {frequency}^2)"})
    ringing = math.sqrt(1 - damping**2)
    assert_brackets(report["overshoot"], 100 * math.exp(-math.pi * damping / ringing), width=1e-8)
    assert_brackets(report["peak_time"], math.pi / ringing / frequency, width=1e-4)
    assert report["undershoot"].upper == 0
    assert report["settling_time"].upper <= -math.log(0.02 * ringing) / damping / frequency


def test_a_first_order_lag_never_overshoots():
    report = metrics({"plant": "1/(2*s + 1)"})
    assert (report["overshoot"].upper, report["undershoot"].upper, report["peak_time"].lower) == (0, 0, math.inf)
    assert_brackets(report["rise_time"], 2 * math.log(9), width=1e-9)
    assert_brackets(report["settling_time"], 2 * math.log(50), width=1e-9)
    assert check("overshoot", {"plant": "1/(s + 1)^6"}, max=0).verdict == "pass"


def test_repeated_poles_and_a_wrong_way_start():
    # y = 1 - (1 + 3t) exp(-t) is lowest at t = 2/3.
    report = metrics({"plant": "(1 - 2*s)/(s + 1)^2"})
    assert_brackets(report["undershoot"], 100 * (3 * math.exp(-2 / 3) - 1), width=1e-8)
    assert_brackets(report["settling_time"], brentq(lambda t: (1 + 3 * t) * math.exp(-t) - 0.02, 1, 20), width=1e-9)


def test_a_fast_spike_on_a_slow_response():
    # Twelve decades apart. The spike 4e6 t exp(-1e6 t) peaks at 4/e after a microsecond.
    report = metrics({"plant": "1/(1e6*s + 1) + 4e6*s/(s + 1e6)^2"})
    assert_brackets(report["overshoot"], 100 * (4 / math.e - 1), width=1e-8)
    assert_brackets(report["peak_time"], 1e-6, width=1e-4)
    assert_brackets(report["settling_time"], 1e6 * math.log(50), width=1e-9)


def test_feedthrough():
    report = metrics({"plant": "(3*s + 1)/(s + 1)"})
    assert_brackets(report["overshoot"], 200)
    assert report["rise_time"].upper == report["peak_time"].upper == 0
    assert list(metrics({"plant": 2}).table.upper) == [0] * 5


def test_a_response_that_ends_at_zero_has_only_a_settling_time():
    report = metrics({"plant": "1/s", "controller": 1}, of="S")
    assert_brackets(report["settling_time"], math.log(50), width=1e-8)
    assert {report[name].verdict for name in METRICS[:4]} == {"inconclusive"}


def test_the_worst_channel_is_named():
    result = check("overshoot", {"plant": "[1/(s + 1), s/(s + 1); (2*s + 1)/(s + 1), 1/(s^2 + s + 1)]"}, max=10)
    assert_brackets(result, 100)
    assert "from input 1 to output 2" in result.message


def test_a_deadbeat_loop():
    report = metrics({"sample_time": 0.5, "plant": "1/(z - 1)", "controller": 1})
    assert [report[name].upper for name in METRICS] == pytest.approx([0, 0, 0, 0.5, 0.5], abs=1e-9)


def test_a_delayed_integrator_follows_its_series():
    # With L = k exp(-s)/s, y(t) = Σ (-1)^(n + 1) k^n (t - n)^n / n! over n < t.
    times = np.linspace(0, 22, 220_001)
    y = sum((-1) ** (n + 1) * (0.7 * np.maximum(times - n, 0)) ** n / math.factorial(n) for n in range(1, 22))
    assert_near(metrics({"plant": "exp(-s)/s", "controller": 0.7}), read_off(times, y, 1), 2e-4)


def test_a_smith_predictor_responds_as_the_loop_without_its_delay():
    spec = {"systems": {"G": "1/(5*s + 1)", "C": "2*(1 + 1/(5*s))"}, "plant": "G*exp(-8*s)"}
    report = metrics({**spec, "controller": "C/(1 + C*G*(1 - exp(-8*s)))"})
    assert_brackets(report["settling_time"], 8 + 2.5 * math.log(50), width=1e-7)
    assert report["overshoot"].upper == 0


def test_a_loop_that_passes_jumps_round():
    # T = 0.5 d / (1 + 0.5 d) for the delay d steps through 0, 1/2, 1/4, 3/8, ... to 1/3.
    report = metrics({"plant": "0.5*exp(-s)", "controller": 1})
    assert_brackets(report["overshoot"], 50, width=1e-7)
    assert_brackets(report["settling_time"], 6, width=1e-7)


@pytest.mark.parametrize("plant", ["exp(-s)/(2*s + 1)", "1/(2*s + 1)*exp(-s)"])
def test_an_ideal_pid_on_a_lag_with_dead_time(plant):
    # The controller cancels the lag and leaves L = (0.3 + 1/s) exp(-s), which a recursion simulates.
    n, times = 4000, np.arange(100_000) / 4000
    u, y, integral = np.zeros(len(times)), np.zeros(len(times)), 0.0
    for k in range(len(times)):
        y[k] = u[k - n] if k >= n else 0
        u[k] = 0.3 * (1 - y[k]) + integral
        integral += (1 - y[k]) / n
    result = check("overshoot", {"plant": plant, "controller": "pid(2.3, 1, 0.6)"}, max=1)
    assert result.upper == pytest.approx(read_off(times, y, 1)["overshoot"], abs=0.05)


def test_an_unstable_loop_fails_every_metric():
    assert set(metrics({"plant": "1/(s - 2)", "controller": 1}).table.verdict) == {"fail"}


@pytest.mark.parametrize(
    ("spec", "errors"),
    [
        ({"plant": "4/(s + 1)"}, (0.2, math.inf, math.inf)),
        ({"plant": "4/(s*(s + 2))"}, (0, 0.5, math.inf)),
        ({"plant": "4*(s + 1)/s^2"}, (0, 0, 0.25)),
        ({"plant": "0.5*exp(-s)/s"}, (0, 2, math.inf)),
        ({"plant": "0.5/s", "prefilter": "exp(-3*s)"}, (0, 5, math.inf)),
        ({"plant": "1/s", "sensor": 2}, (0.5, math.inf, math.inf)),
        ({"plant": "4*(s + 1)/s^2", "sample_time": 0.1}, (0, 0, 0.25)),
        ({"plant": "diag(1/s, 0.25/s)"}, (0, 4, math.inf)),
    ],
)
def test_steady_state_errors_are_exact(spec, errors):
    for shape, value in zip(("step", "ramp", "parabola"), errors, strict=True):
        assert_brackets(check("steady_state_error", {**spec, "controller": 1}, input=shape, max=1), value, width=0)
