"""Margins against their definition: perturb the loop, and look at its poles with NumPy and python-control."""

import math

import control
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import robustkit
from tests.support import assert_brackets, check, peak, seeds


def random_loop(seed):
    """Numerator and denominator of a loop gain: often with an integrator, a light mode or an unstable pole."""
    random = np.random.default_rng(seed)

    def factor():
        frequency = 10 ** random.uniform(-1, 1)
        return [1, frequency] if random.random() < 0.6 else [1, frequency * 10 ** random.uniform(-2.5, 0), frequency**2]

    bottom = np.polymul(np.polymul(factor(), factor()), [1, random.choice([0, 1, -0.1])])
    top = np.polymul(factor(), [10 ** random.uniform(-1, 1)])
    return (np.array([float(f"{c:.4g}") for c in side]) for side in (top, bottom))


def is_stable(top, bottom, factor=1, delay=0.0):
    if delay:  # Nyquist's argument on a dense grid, which these mild loops allow
        s = 1j * np.r_[0, np.geomspace(1e-4, 1e4, 400_000)]
        values = np.polyval(bottom, s) + factor * np.polyval(top, s) * np.exp(-delay * s)
        return round((np.unwrap(np.angle(values))[-1] - np.angle(values[0])) / (np.pi / 2)) == len(bottom) - 1
    return np.roots(np.polyadd(bottom, factor * top)).real.max() < 0


@settings(max_examples=30)
@given(seeds, st.sampled_from([0, 0, 0.05]))
def test_a_loop_is_stable_at_0_999_of_each_margin_and_not_at_1_001(seed, delay):
    top, bottom = random_loop(seed)
    assume(len(top) < len(bottom) and is_stable(top, bottom, delay=delay))
    spec = {"systems": {"G": {"num": top, "den": bottom}}, "plant": f"G*exp(-{delay}*s)", "controller": 1}
    gain, phase, time = (check(f"{kind}_margin", spec, min=0).upper for kind in ("gain", "phase", "delay"))
    for share in (0.999, 1.001):
        if gain < math.inf:
            assert all(is_stable(top, bottom, (gain * share) ** sign, delay) for sign in (1, -1)) == (share < 1)
        if phase < math.inf and not delay:
            assert is_stable(top, bottom, np.exp(1j * math.radians(phase * share))) == (share < 1)
        if time < math.inf:
            assert is_stable(top, bottom, delay=delay + time * share) == (share < 1)
    if gain == math.inf:
        assert is_stable(top, bottom, 1e5) and is_stable(top, bottom, 1e-5)


@settings(max_examples=12)
@given(seeds, st.sampled_from([-1, 0, 0.5]))
def test_the_disk_margin_of_one_loop_is_the_reciprocal_peak_of_a_shifted_sensitivity(seed, skew):
    top, bottom = random_loop(seed)
    assume(is_stable(top, bottom))
    closed = np.polyadd(top, bottom)
    poles = np.abs(np.roots(closed).imag)

    def shifted(s):
        return abs(np.polyval(bottom, s) / np.polyval(closed, s) + (skew - 1) / 2)

    value = max(peak(shifted, 1e-6, 1e7), *(peak(shifted, 0.9 * p, 1.1 * p) for p in poles if p), 0)
    result = check("disk_margin", {"plant": {"num": top, "den": bottom}, "controller": 1}, skew=skew, min=0)
    assert_brackets(result, 1 / value, error=1e-5)


@pytest.mark.parametrize(
    ("plant", "gain", "phase", "delay"),
    [
        ("1/s", math.inf, 90, math.pi / 2),
        ("0.5/(s + 1)", math.inf, math.inf, math.inf),
        ("-0.25/(s + 1)", 4, math.inf, math.inf),  # a phase crossover at zero
        ("0.2*(1 - s)/(1 + s)", 5, math.inf, math.inf),  # and at infinity
        ("2/(s - 1)", 2, 60, math.pi / 3 / math.sqrt(3)),
        ("1/(s + 1)", math.inf, 180, math.inf),  # a gain crossover at zero
        ("2*(s + 2)/(s + 1)", math.inf, math.inf, 0),
        ("-0.5", 2, math.inf, math.inf),
        ("0", math.inf, math.inf, math.inf),
        ("exp(-s)/s", math.pi / 2, 90 - math.degrees(1), math.pi / 2 - 1),
        ("0.4*exp(-s)", 2.5, math.inf, math.inf),
        ("-0.25*exp(-s)/(s + 1)", 4, math.inf, math.inf),
    ],
)
def test_crossovers_at_the_ends_of_the_axis(plant, gain, phase, delay):
    for kind, value in (("gain", gain), ("phase", phase), ("delay", delay)):
        assert_brackets(check(f"{kind}_margin", {"plant": plant, "controller": 1}, min=0), value, width=1e-8)


def test_a_crossover_in_a_peak_too_narrow_for_a_grid():
    # At 50 rad/s the mode adds a circle of diameter 0.5 that points at -1.
    spec = {"plant": "-0.5*2e-7*50*s/(s^2 + 2e-7*50*s + 2500)", "controller": 1}
    assert_brackets(check("gain_margin", spec, min=0), 2)


def test_the_worst_channel_counts_with_the_others_closed():
    spec = {"plant": "[1/s, 3/(s + 1); 0, 4/(s + 1)^3]", "controller": 1}
    result = check("gain_margin", spec, at="output", min=3)
    assert_brackets(result, 2)
    assert "upwards in output 2" in result.message


def test_a_margin_at_a_signal_of_a_cascade():
    # Broken at a, the loop gain is 2/s · 4/(s + 4); broken at b, it is 4 (s + 2)/s².
    spec = {"signals": {"a": "2*(r - y)", "b": "4*(a - v)", "v": "b/s", "y": "v/s", "out": "3*y"}}
    for signal, loop in (("a", control.tf(8, [1, 4, 0])), ("b", control.tf([4, 8], [1, 0, 0]))):
        assert_brackets(check("phase_margin", spec, at=signal, min=0), control.margin(loop)[1], error=1e-7)
    for keys, words in (({}, "Add 'at' with one of a, b, v, y"), ({"at": "out"}, "in no feedback loop")):
        with pytest.raises(robustkit.SpecError, match=words):
            check("phase_margin", spec, min=0, **keys)


def test_the_disk_says_what_it_implies():
    # α = 2/3 with no skew is the disk from 1/2 to 2, which meets the unit circle at acos(4/5).
    result = check("disk_margin", {"plant": "-0.5/(s + 1)", "controller": 1}, min=1, tolerance=1e-7)
    assert_brackets(result, 2 / 3)
    assert "gains from 0.501 to 1.99, and phase shifts up to 36.8 deg" in result.message


def test_a_limit_in_radians_and_one_equal_to_the_margin():
    assert check("phase_margin", {"plant": "1/s", "controller": 1}, min="pi/2 rad").verdict == "pass"
    assert check("damping", {"plant": "1/(s*(s + 1))", "controller": 1}, min=0.5).verdict == "pass"
    assert check("disk_margin", {"plant": "1/s", "controller": 1}, min=2).verdict == "pass"


def test_bandwidth():
    assert_brackets(check("bandwidth", {"plant": "3/s", "controller": 1}, min="0.1 Hz"), 3)
    assert_brackets(check("bandwidth", {"plant": "diag(3, 5)/s", "controller": 1}, min=1), 5)
    assert_brackets(check("bandwidth", {"plant": "exp(-s)/(2*s + 1)"}, min=1), 0.5)
    assert check("bandwidth", {"plant": "(s + 2)/(s + 1.5)"}, min=1).lower == math.inf
    assert check("bandwidth", {"plant": "3/s", "controller": 1}, of="S", min=1).verdict == "inconclusive"
    # A notch comes first: |1 - ω²| = 2e-5 ω there.
    assert_brackets(check("bandwidth", {"plant": "(s^2 + 1)/(s^2 + 2e-5*s + 1)"}, min=1), math.sqrt(1 + 1e-10) - 1e-5)


UNCERTAIN = {
    "parameters": {"k": {"nominal": 1, "range": [0.5, 2]}, "a": {"nominal": 2, "percent": 25}},
    "plant": "k/(s*(s + a)*(s + 1))",
    "controller": 1,
}
CORNER = {"plant": "2/(s*(s + 1.5)*(s + 1))", "controller": 1}


@pytest.mark.parametrize(
    "kind", ["gain_margin", "phase_margin", "delay_margin", "disk_margin", "coprime_margin", "damping", "decay_rate"]
)
def test_a_worst_case_is_proved_where_it_lies_at_a_corner(kind):
    at_corner = check(kind, CORNER, min=0.01, tolerance=1e-6).lower
    result = check(kind, UNCERTAIN, min=0.01, worst_case=True)
    assert_brackets(result, at_corner, error=1e-6)
    assert (result.verdict, result.evidence, result.worst_case.parameters) == ("pass", "proof", {"k": 2, "a": 1.5})


def test_a_worst_case_in_a_dip_that_no_corner_shows():
    spec = {"parameters": {"p": {"nominal": 0, "plus_minus": 1}}, "controller": 1}
    spec["plant"] = "1/(s*(s + 1 - 0.6e-4/((p - 0.37)^2 + 1e-4)))"  # the damping falls from 0.5 to 0.2 at p = 0.37
    result = check("damping", spec, min=0.3, worst_case=True)
    assert_brackets(result, 0.2, width=0.01)
    assert (result.verdict, result.evidence) == ("fail", "counterexample")


def test_a_worst_case_phase_margin_with_a_dynamic_block():
    # l = (1 + 0.2 Δ)/s can be turned by asin(0.2) at its crossover.
    spec = {"plant": "1/s", "controller": 1, "uncertainty": {"d": {"kind": "input_multiplicative", "weight": 0.2}}}
    assert_brackets(check("phase_margin", spec, min=60, worst_case=True), 90 - math.degrees(math.asin(0.2)), width=0.01)
    assert check("damping", spec, min=0.01, worst_case=True).verdict != "pass"


@pytest.mark.parametrize("mode", [True, "search"])
def test_no_margin_is_left_where_the_set_holds_an_unstable_loop(mode):
    spec = {**UNCERTAIN, "controller": 2}
    for kind, keys in (("phase_margin", {"min": 0}), ("nominal_stability", {})):
        result = check(kind, spec, worst_case=mode, **keys)
        assert (result.verdict, result.evidence) == ("fail", "counterexample")
        k, a = result.counterexample.parameters.values()
        assert 2 * k >= a * (a + 1)  # Routh


def test_a_search_leaves_its_unproved_end_open():
    result = check("bandwidth", UNCERTAIN, min=0.1, worst_case="search")
    assert (result.verdict, result.evidence, result.lower) == ("pass", "search", 0)
    assert result.worst_case.parameters == {"k": 0.5, "a": 2.5}
    result = check("h2_norm", UNCERTAIN, of="T", max=0.1, worst_case="search")
    assert (result.verdict, result.evidence, result.upper) == ("fail", "counterexample", math.inf)
    assert result.lower == pytest.approx(control.norm(control.tf(2, [1, 2.5, 1.5, 2]), 2))


def test_the_worst_gang_of_four_is_four_worst_case_gains():
    requirements = {"peaks": {"check": "gang_of_four", "max": {"S": 9}, "worst_case": True}}
    result = robustkit.verify({**UNCERTAIN, "requirements": requirements})["peaks.S"]
    assert_brackets(result, peak(lambda s: abs(1 / (1 + 2 / (s * (s + 1.5) * (s + 1))))), error=1e-7)
    assert result.evidence == "proof"


@pytest.mark.parametrize(
    ("spec", "kind", "words"),
    [(UNCERTAIN, "bandwidth", "worst_case: search"), (CORNER, "damping", "needs uncertainty")],
)
def test_a_worst_case_that_cannot_be_asked_for(spec, kind, words):
    with pytest.raises(robustkit.SpecError, match=words):
        check(kind, spec, min=0.1, worst_case=True)
