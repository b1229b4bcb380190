"""Models of industrial size get a verdict, and the audit supports it."""

import numpy as np
import pytest

import robustkit
from benchmarks.real_size import MODELS, ORDERS
from benchmarks.soundness.campaign import audit_fault, judged
from benchmarks.soundness.large import LARGE
from tests.support import assert_brackets


@pytest.mark.parametrize("name", ORDERS)
def test_robust_stability_is_proved(name):
    report = robustkit.verify(MODELS / f"{name}.yaml", only="RS", quick=True)
    assert report["RS"].verdict == "pass"
    assert not audit_fault(report, exact=False)


def test_two_equal_wings():
    # The loop is passive while w1 and w2 are positive. They reach zero at five times their 20 %.
    assert_brackets(robustkit.verify(MODELS / "two_wings.yaml")["RS"], 0.2)


def test_modes_that_only_an_uncertain_gain_switches_on():
    # At the centre of the set two modes are cut off, in units that make their rounding errors look like couplings.
    result = robustkit.verify(MODELS / "disk_benchmark.yaml", only="WS")["WS"]
    at, s, Ts = result.worst_case.parameters, 1j * result.frequency, 60 / 7200 / 220
    at = {**at, "f1": 2 * np.pi * 90}
    modes = [(1, 1), (-1, 0.04), (1, 0.04), (-1, 0.04), (1, 0.04), (at["g6"], 0.01), (at["g7"], 0.002)]
    arm = sum(gain / (s**2 + c * at[f"f{k}"] * s + at[f"f{k}"] ** 2) for k, (gain, c) in enumerate(modes, 1))
    p, v = (1 - s * Ts / 2) / (1 + s * Ts / 2), (1 + s * Ts / 4) / (1 - s * Ts / 4)
    K = (2 + 0.05 * p / (1 - p) + 70 * (1 - p)) / 1665
    for gain, a, b, c, d in [
        (0.935, 0.1206, -0.1059, 1.606, 0.8177),
        (0.9308, 0.1333, -0.1097, 1.533, 0.8506),
        (0.7434, 0.4382, -0.2204, 0.8627, 0.4936),
        (0.6945, 0.5033, 0.01887, 0.2247, 0.4117),
    ]:
        K *= gain * (1 + (a + b * v) / (v**2 - c * v + d))
    S = 1 / (1 + at["g"] * 0.9512 / 1e-3 / 2.54e-7 * arm * np.exp(-s * (10e-6 + Ts / 2)) * K)
    assert result.verdict == "pass"
    assert_brackets(result, abs(S), error=1e-5)


@pytest.mark.parametrize("name", LARGE)
def test_large_random_loops_agree_with_their_oracles(name):
    outcome = judged(1, name)
    assert outcome.outcome in ("right", "left open"), outcome.detail
