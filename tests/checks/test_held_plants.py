"""Whole checks of sampled loops. The expected values come from the modal oracle of the campaign."""

import json

import numpy as np
import pytest

import robustkit
from benchmarks.soundness.large.holds import Loop, peak, response
from robustkit.audit.summary import audit
from robustkit.model.time import uncertain_hold
from tests.support import assert_brackets, check


def resonant(step, scale, gain=0.05):
    """A lag, and a mode at 1.3 times the Nyquist frequency whose frequency is known to 5 %."""
    return {
        "sample_time": step,
        "parameters": {"w": {"nominal": f"4/{step}", "percent": 5}},
        "plant": f"{scale}*(1/(2*{step}*s + 1) + {gain}*w^2/(s^2 + 0.1*w*s + w^2))",
        "controller": f"(0.8 + 0.2/(z - 1))/{scale}",
    }


def resonant_oracle(gain=0.05):
    def entries(deltas):
        w = 4 * (1 + 0.05 * deltas[0])
        pole = w * (-0.05 + 1j * np.sqrt(1 - 0.05**2))
        residue = gain * w**2 / (2j * pole.imag)
        return [[((np.array([-0.5, pole, pole.conjugate()]), np.array([0.5, residue, residue.conjugate()])), 0)]]

    return Loop(entries, 1, 0.8, 0.2)


@pytest.mark.parametrize(("step", "scale"), [(1, 1), (4e-5, 1e-10)])
def test_the_worst_gain_with_a_resonance_beyond_the_nyquist_frequency(step, scale):
    truth = max(resonant_oracle().sensitivity([delta]) for delta in np.linspace(-1, 1, 21))
    row = {"check": "worst_case_gain", "of": "S", "max": 3, "tolerance": 0.01}
    report = robustkit.verify({**resonant(step, scale), "requirements": {"row": row}})
    assert report["row"].verdict == "pass"
    assert_brackets(report["row"], truth, width=0.02, error=1e-4)
    assert not any(each.fault for each in audit(json.loads(report.to_json()), exact=False).findings)


def test_an_aliased_resonance_that_destabilises_is_found():
    oracle = resonant_oracle(0.3)
    assert oracle.radius([0]) < 1 < max(oracle.radius([-1]), oracle.radius([1]))
    result = check("robust_stability", resonant(1, 1, 0.3), tolerance=0.05)
    assert result.verdict == "fail"
    assert oracle.radius([(result.worst_case.parameters["w"] / 4 - 1) / 0.05]) >= 1


def test_the_challenge_sees_a_fault_inside_the_sample(monkeypatch):
    true = uncertain_hold.response

    def halved(*arguments):
        coefficients, rest = true(*arguments)
        return coefficients / 2, rest

    monkeypatch.setattr(uncertain_hold, "response", halved)
    result = check("robust_stability", resonant(1, 1), tolerance=0.5)
    assert result.verdict == "inconclusive" and "disagrees with itself" in result.message


def test_gains_of_entries_beside_delays_need_no_remainder():
    def entries(deltas):
        gains = [[1 + 0.3 * deltas[0], 0.4], [-0.5, 1 + 0.3 * deltas[1]]]
        delays = [[1, 2.5], [0, 0.25]]
        return [[((np.array([-0.25]), np.array([gains[i][j] / 4])), delays[i][j]) for j in (0, 1)] for i in (0, 1)]

    spec = {
        "sample_time": 1,
        "parameters": {name: {"nominal": 1, "percent": 30} for name in "ab"},
        "plant": "[a*exp(-s), 0.4*exp(-2.5*s); -0.5, b*exp(-0.25*s)]/(4*s + 1)",
        "controller": "(1 + 0.2/(z - 1))*eye(2)",
    }
    truth = max(Loop(entries, 2, 1, 0.2).sensitivity([a, b]) for a in (-1, 1) for b in (-1, 1))
    result = check("worst_case_gain", spec, of="S", max=5)
    assert_brackets(result, truth, error=1e-6)
    assert all(block["role"] != "remainder" for block in result.structure)


def test_an_uncertain_delay_behind_a_hold_says_what_to_try():
    spec = {"sample_time": 1, "parameters": {"T": {"nominal": 1, "percent": 20}}, "plant": "exp(-T*s)/(5*s + 1)"}
    result = check("robust_stability", {**spec, "controller": 0.5})
    assert result.verdict == "inconclusive" and "delay_margin" in result.message


@pytest.mark.parametrize("step", [0.2, 30])
def test_the_gain_margin_of_a_large_plant_also_at_the_nyquist_frequency(step):
    rates, turn = np.geomspace(0.1, 1e3, 30), np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]
    residues = np.sqrt(rates) / 100
    plant = {"A": (-turn * rates @ turn.T).tolist(), "B": turn.sum(axis=1)[:, None].tolist()}
    spec = {"sample_time": step, "plant": {**plant, "C": [(turn @ residues).tolist()]}, "controller": 1}
    truth = -1 / response((-rates * step, residues * step), 0, np.array([-1.0])).item()
    assert_brackets(check("gain_margin", spec, min=2), truth, width=1e-4)


def test_poles_near_one_beside_a_long_delay():
    poles = np.exp(np.array([0.02, 0.05, 0.08, 0.1, 0.13]) * (1j - 0.1)).round(6)
    gain = float(f"{abs(np.prod(1 - poles)) ** 2:.3g}")
    written = [f"{each.real}{sign}{each.imag}j" for each in poles for sign in "+-"]
    spec = {
        "sample_time": 4e-5,
        "systems": {"G": {"zeros": [], "poles": written, "gain": gain, "discrete": True}},
        "plant": "G/z^15",
    }

    def size(angles):
        return gain / np.abs(np.prod(np.exp(1j * angles)[:, None] - np.r_[poles, poles.conj()], axis=1))

    norm = np.sqrt(np.mean(size((np.arange(20_000) + 0.5) * np.pi / 20_000) ** 2))
    assert check("nominal_stability", spec).verdict == "pass"
    assert_brackets(check("h2_norm", spec, of="plant", max=100), norm, width=1e-6)
    assert_brackets(check("nominal_performance", spec, of="plant", max=100), peak(size), width=1e-5)
