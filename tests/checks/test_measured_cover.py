"""Whole intervals of frequency on data. Truths come from Routh's test and from dense sweeps of the sampled models."""

import math

import control
import numpy as np
import pytest

from robustkit.checks.data.covering import Bounds
from tests.checks.test_measured_seams import count, data, loop
from tests.support import check

COARSE = np.geomspace(0.1, 100, 61)


def beside_a_lag(factor, parameters, **more):
    return {"systems": {"P": data(lambda s: 1 / (s + 1), COARSE)}, "parameters": parameters, "plant": factor, **more}


def test_the_error_between_the_points_reaches_real_mu():
    """By Routh's test the critical gain is 0.5 * 1.06 - 0.3 = 0.23."""
    plant = data(lambda s: 1 / (s + 0.3) / (s**2 + 0.2 * s + 1), np.geomspace(0.01, 100, 161) * 10 ** (1 / 160))
    parameters = {"k": {"nominal": 0.18, "percent": 30}}
    spec = {"systems": {"P": plant}, "parameters": parameters, "plant": "k*P", "controller": 1}
    assert 0.054 / 0.05 <= check("robust_stability", spec).upper < 1.5
    assert check("gain_margin", spec, min=1.1).lower <= 0.23 / 0.18


@pytest.mark.parametrize(
    ("mode", "parameters", "c", "k"),
    [
        ("s^2 + c*s + 20.5", {"c": {"nominal": 1, "plus_minus": 0.98}}, 0.02, 20.5),
        ("s^2 + 0.02*s + k", {"k": {"nominal": 25, "percent": 30}}, 0.02, 17.5),
    ],
)
def test_the_resonance_of_every_member_is_covered(mode, parameters, c, k):
    s = 1j * np.linspace(4, 5, 100_001)
    truth = np.abs(1 / (s + 1) / (s**2 + c * s + k)).max()
    result = check("worst_case_gain", beside_a_lag(f"P/({mode})", parameters), of="plant", max=100)
    assert result.lower <= truth <= result.upper < 1.03 * truth


def test_a_known_delay_bends_the_curve_between_the_points():
    """The phase of exp(-5 s)/(s + 1) is -180° where 5 ω + arctan ω = π."""
    w = np.linspace(0.4, 0.7, 100_001)
    critical = math.hypot(1, np.interp(math.pi, 5 * w + np.arctan(w), w))
    spec = beside_a_lag("k*P*exp(-5*s)", {"k": {"nominal": 0.9, "plus_minus": 0.2}}, controller=1)
    spec["systems"] = {"P": data(lambda s: 1 / (s + 1), np.geomspace(0.01, 100, 41))}
    truth = 0.2 / (critical - 0.9)
    assert truth <= check("robust_stability", spec).upper < 1.05 * truth


def test_the_worst_gain_of_a_disc_peaks_away_from_the_nominal_gain():
    """The worst |S| is 1 / (|1 + L| - 0.28 |L|)."""
    spec = loop("21.16/(s*(s + 1.38))", lambda s: 1 / (0.001 * s + 1), np.geomspace(0.01, 1e5, 141))
    spec["uncertainty"] = {"d": {"kind": "input_multiplicative", "weight": 0.28}}
    s = 1j * np.linspace(3, 6, 100_001)
    L = 21.16 / (s * (s + 1.38) * (0.001 * s + 1))
    truth = (1 / (np.abs(1 + L) - 0.28 * np.abs(L))).max()
    assert truth <= check("worst_case_gain", spec, of="S", max=100).upper < 1.05 * truth


@pytest.mark.parametrize(
    "response",
    [lambda s: (1 + s) ** 0.4, lambda s: (1 + s) * (s**2 + 12 * s + 144) / (s**2 + 0.1 * s + 144)],
    ids=["fractional", "after a higher peak"],
)
def test_a_rise_at_the_last_point_has_no_bound(response):
    spec = {"plant": data(response, np.geomspace(0.012, 120, 401))}
    assert check("nominal_performance", spec, of="plant", max=1e6).upper == math.inf


def test_a_fractional_fall_is_not_taken_for_a_whole_one():
    """Under the derivative the loop gain grows as ω^0.3 and passes 1, where the delay makes it encircle -1."""
    spec = loop("pid(1, 0.5, 0.2, 0.00001)", lambda s: np.exp(-0.001 * s) / (1 + s**0.7))
    assert count(spec) is None


@pytest.mark.parametrize("corner", [0.01, 0.001, 0])
def test_a_phase_that_leaves_that_of_an_integrator_shows_a_lag(corner):
    """The weighted S is 10⁴ corner / (corner + 3) at zero, and below 0.34 with an integrator."""
    spec = loop(3, lambda s: 1 / (s + corner) / (0.05 * s + 1), np.geomspace(0.107, 1070, 61))
    result = check("nominal_performance", spec, of="S", weight="1/(s + 0.0001)", max=1)
    assert result.upper >= 1e4 * corner / (corner + 3)
    assert result.verdict == ("inconclusive" if corner else "pass")


def test_a_bound_that_is_not_a_number_gives_no_pass(monkeypatch):
    """The peak of S is far below the limit, so only the failed bounds can keep it from passing."""

    def failed(cells, enclosure, level):
        return Bounds(*[np.full(len(cells), np.nan)] * 3)

    monkeypatch.setattr("robustkit.checks.data.gains.gain_bounds", failed)
    data = control.frd(control.tf([1], [1, 1]), np.geomspace(0.01, 100, 41))
    assert check("nominal_performance", {"plant": data, "controller": 1}, of="S", max=2).verdict == "inconclusive"
