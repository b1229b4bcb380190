"""Delay margins of sampled and of neutral loops, against closed forms and the eigenvalues of a loop held by SciPy."""

import math

import control
import numpy as np
import pytest

import robustkit
from benchmarks.soundness.seams.sampled import HeldLoop
from robustkit.analysis.frequency.aliasing import aliasing_bound
from robustkit.model.exact import matrices as exact
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter
from tests.support import assert_brackets, check

# With a delay τ under 1 s the poles solve z² + (k (1 - τ) - 1) z + k τ = 0, so the margin is 1/k for k from 1 to 2.
INTEGRATOR = {"sample_time": 1, "plant": "1/s", "controller": 1.5}
SIGNALS = {"e": "r - y", "u": "controller*e", "y": "plant*u"}


def margin(spec, **keys):
    return check("delay_margin", spec, **{"min": 1e-3, **keys})


@pytest.mark.parametrize("at", ["input", "output", "e", "u"])
def test_a_fraction_of_a_sample_acts_through_the_hold(at):
    assert_brackets(margin(INTEGRATOR, at=at), 2 / 3)


@pytest.mark.parametrize("at", ["e", "u", "y"])
def test_a_signal_in_series_with_the_plant_has_the_same_margin(at):
    assert_brackets(margin({**INTEGRATOR, "signals": SIGNALS}, at=at), 2 / 3)


def test_a_delay_of_the_plant_is_taken_off():
    assert_brackets(margin({**INTEGRATOR, "plant": "exp(-0.25*s)/s"}), 2 / 3 - 0.25)


@pytest.mark.parametrize(("limit", "verdict"), [("2/3", "pass"), (0.66666, "pass"), (0.66667, "fail")])
def test_work_goes_on_while_the_limit_is_inside_the_bracket(limit, verdict):
    assert margin(INTEGRATOR, min=limit).verdict == verdict


def test_a_feedthrough_turns_any_delay_into_a_whole_sample():
    # The loop gain is about 1.5 at the Nyquist frequency, so one sample gives a pole near -1.5.
    result = margin({"sample_time": 0.01, "plant": "(s + 2)/(s + 1)", "controller": "1.5 + 2/s"})
    assert (result.verdict, result.upper) == ("fail", 0)
    # 1 + k z^-d / (z - 1) is stable for k < 2 sin(π / (4 d + 2)): 0.618 for d = 2, and 0.445 for d = 3.
    assert_brackets(margin({"sample_time": 1, "plant": 0.5, "controller": "1/(z - 1)"}), 2)


def test_fast_sampling_of_a_stiff_plant_gives_the_continuous_margin():
    # For 1/s that is π/2, less half a sample and the lag.
    result = margin({"sample_time": 1e-4, "plant": "1/(s*(1e-7*s + 1))", "controller": 1}, tolerance=1e-6)
    assert_brackets(result, math.pi / 2 - 0.5e-4 - 1e-7, width=1e-6, error=1e-8)


def test_a_small_gain_tolerates_any_delay():
    assert margin({"sample_time": 0.1, "plant": "1/(s + 1)", "controller": 0.5}).lower == math.inf


@pytest.mark.parametrize("at", ["input", "output"])
def test_each_channel_of_a_plant_with_delays(at):
    parts = [[-0.5, 0.3], [0, -1]], [[1, 0.4], [-0.2, 1]], [[0.5, 0], [0.3, 1]], [[0.1, 0], [0.2, 0]]
    loop, own = HeldLoop(*map(np.array, parts), 0.5 * np.eye(2), 0.3 * np.eye(2)), np.array([0.3, 0])
    assert_brackets(margin(loop.spec(own, at == "output"), at=at), loop.delay_margin(own))


def test_a_plant_in_z_is_bracketed_by_the_phase_shift_and_whole_samples():
    # The crossover of k/(z - 1) is at 2 asin(k/2), with a phase margin of acos(k/2). z² - z + 1.5 is unstable.
    result = margin({**INTEGRATOR, "plant": "1/(z - 1)"}, min=0.5)
    assert (result.lower, result.upper) == pytest.approx((math.acos(0.75) / (2 * math.asin(0.75)), 1))
    assert result.verdict == "inconclusive"
    # 2 sin(π / (4 d + 2)) falls below 0.01 at d = 157.
    assert margin({**INTEGRATOR, "plant": "1/(z - 1)", "controller": 0.01}).upper == 157


def test_a_plant_in_z_with_a_high_gain_at_the_nyquist_frequency():
    result = margin({"sample_time": 1, "plant": "2*(z - 0.5)/(z - 0.9)", "controller": 1}, min=1.5)
    assert (result.verdict, result.lower, result.upper) == ("fail", 0, 1)


def test_a_search_follows_the_delay_through_the_hold():
    spec = {**INTEGRATOR, "plant": "k/s", "parameters": {"k": {"nominal": 1, "percent": 20}}}
    assert margin(spec, worst_case="search").upper == pytest.approx(1 / 1.8, rel=1e-3)


def test_a_worst_case_covers_a_resonance_that_the_samples_hide():
    # A mode at the sampling rate adds almost nothing to the held plant, until a delay shifts its samples.
    parts = [[-0.5, 0, 0], [0, -0.01, 6.2], [0, -6.2, -0.01]], [[0.5], [0], [1]], [[1, -2, 0]], [[0]], [[0.6]], [[0.1]]
    loop, own = HeldLoop(*map(np.array, parts)), np.zeros(1)
    truth = loop.delay_margin(own)
    spec = loop.spec(own) | {"plant": "k*G", "parameters": {"k": {"nominal": 1, "percent": 1}}}
    result = margin(spec, worst_case=True, min=1.2 * truth)
    assert result.verdict == "fail"
    assert result.lower <= truth < 1


def test_a_worst_case_is_proved_for_uncertain_dynamics():
    spec = {"sample_time": 0.05, "parameters": {"a": {"nominal": 1, "plus_minus": 0.3}}, "plant": "2/(s + a)"}
    result = margin({**spec, "controller": 1}, worst_case=True, min=0.5)
    crossover = math.sqrt(4 - 0.7**2)  # the continuous margin, less half a sample
    assert result.upper == pytest.approx((math.pi - math.atan(crossover / 0.7)) / crossover - 0.025, rel=2e-3)
    assert result.verdict == "pass"


def test_the_bound_on_aliasing_holds_the_modified_z_transform():
    # With the delay τ, 1/(s + a) held for 1 s is ((1 - q) z + q - p) / (a z (z - p)), for p = e^-a and q = p e^(a τ).
    a = Parameter("a", position=(0, 0), nominal=exact.ONE, low=exact.number(0.5), high=exact.number(1.5))
    bound = aliasing_bound(f.invert(f.add(f.S, f.leaf(a))), 0.6, 1)[0, 0]
    pole, delay, angle = np.meshgrid([0.5, 1, 1.5], np.linspace(0, 0.6, 13), np.linspace(0.01, np.pi, 50))
    z, p, q = np.exp(1j * angle), np.exp(-pole), np.exp(pole * (delay - 1))
    error = (((1 - q) * z + q - p) / z - np.exp(-1j * angle * delay) * (1 - p)) / (pole * (z - p))
    assert 0.3 * bound < (np.abs(error) / np.abs(z - 1)).max() <= bound


@pytest.mark.parametrize(
    ("plant", "gain"),
    [
        ("1 + 0.2*exp(-s)", 2),  # above 1 throughout
        ("0.7 - 0.4*exp(-s)", 1),  # 1.1 at odd multiples of π
        ("0.5 + 0.3*exp(-s) - 0.3*exp(-2*s)", 1.2),  # 1.2 |0.8 - 0.3j| at π/2
        ("[1, 0.1*exp(-s); 0.1*exp(-0.5*s), 1]", 1.5),
    ],
)
def test_a_gain_that_reaches_one_at_high_frequency_leaves_no_delay_margin(plant, gain):
    spec = {"plant": plant, "controller": f"{gain} + 0.1/s"}
    assert check("nominal_stability", spec).verdict == "pass"
    result = margin(spec)
    assert (result.verdict, result.upper, result.frequency) == ("fail", 0, math.inf)


def test_a_neutral_loop_under_unit_gain_keeps_its_margin():
    L = control.tf([0.5, 1], [1, 0])  # the crossover is at 2/√3, with a phase margin of 120 degrees
    assert abs(L(2j / math.sqrt(3))) == pytest.approx(1)
    assert_brackets(margin({"plant": "exp(-0.5*s)", "controller": L}), math.pi / math.sqrt(3) - 0.5)


@pytest.mark.parametrize(
    ("kind", "plant", "greatest"),
    [
        ("delay_margin", "k/s", math.pi / 2 / 0.9),
        ("gain_margin", "k/(s + 1)^3", 8 / 0.9),
        ("phase_margin", "2*k/(s + 1)", 180 - math.degrees(math.acos(1 / 1.8))),
    ],
)
def test_an_upper_limit_on_a_margin_is_proved_for_the_set(kind, plant, greatest):
    spec = {"parameters": {"k": {"nominal": 1, "percent": 10}}, "plant": plant, "controller": 1}
    result = check(kind, spec, worst_case=True, max=1.05 * greatest)
    assert result.verdict == "pass"
    assert_brackets(result, greatest, width=0.05)


def with_block_at_one(plant, gain, kind, weight):
    block = {"kind": kind, "weight": weight}
    spec = {"sample_time": 1, "systems": {"G": "1/s"}, "plant": plant, "controller": gain, "uncertainty": {"D": block}}
    rows = {"DM": {"check": "delay_margin", "min": 0.1}}
    return robustkit.verify(spec | {"requirements": rows}, overrides={"D": 1})["DM"]


@pytest.mark.parametrize(("plant", "weight"), [("1*G", "G"), ("G", "1/(z - 1)")])
def test_a_term_that_leads_round_the_hold_is_delayed_too_by_whole_samples(plant, weight):
    # The loop is 0.5 z^-d / (z - 1), which is stable for 0.5 < 2 sin(π / (4 d + 2)): for d = 2, and not for d = 3.
    result = with_block_at_one(plant, 0.25, "additive", weight)
    assert (result.verdict, result.lower, result.upper) == ("pass", 2, 3)


@pytest.mark.parametrize(("kind", "weight"), [("input_multiplicative", 0.5), ("additive", "0.5*G")])
def test_a_fraction_of_a_sample_passes_a_factor_round_the_plant(kind, weight):
    result = with_block_at_one("G", 1, kind, weight)
    assert_brackets(result, 2 / 3)
    assert result.lower > 0.66
