"""Over a set, `min` limits the least value and `max` the greatest.

The loop is k/(s (s + 2)), whose poles solve s² + 2 s + k = 0. Every value is a closed form at an end of k's range.
"""

import json

import numpy as np
import pytest

import robustkit
from robustkit.audit.summary import audit
from robustkit.report.stored import normalised
from tests.support import assert_brackets, check

LOW, HIGH = 1.1, 2.5
LOOP = {"parameters": {"k": {"nominal": 2, "range": [LOW, HIGH]}}, "plant": "k/(s*(s + 2))", "controller": 1}
AT_ONE = {"of": "T", "band": [1, 1]}


def phase_margin(k):
    return np.degrees(np.arctan2(2, np.sqrt(np.sqrt(4 + k**2) - 2)))


VALUES = {
    "damping": ({}, lambda k: k**-0.5),
    "phase_margin": ({}, phase_margin),
    "nominal_performance": (AT_ONE, lambda k: k / abs(k - 1 + 2j)),
}


def faults(spec, edit=lambda row: None):
    report = json.loads(robustkit.verify(spec).to_json())
    edit(report["results"][0])
    return [finding.fault for finding in audit(normalised(report), exact=False).findings if finding.fault]


@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize("mode", [True, "search"])
@pytest.mark.parametrize("side", ["min", "max"])
def test_a_member_beyond_either_limit_fails(kind, mode, side):
    keys, value = VALUES[kind]
    least, greatest = sorted([value(LOW), value(HIGH)])
    limits = {"min": least * 0.9, "max": greatest * 1.1} | {side: least * 1.01 if side == "min" else greatest * 0.99}
    result = check(kind, LOOP, worst_case=mode, **keys, **limits)
    assert (result.verdict, result.evidence) == ("fail", "counterexample")
    assert_brackets(result, least if side == "min" else greatest, width=np.inf)
    assert check(kind, {**LOOP, "parameters": result.counterexample.parameters}, **keys, **limits).verdict == "fail"


@pytest.mark.parametrize("kind", VALUES)
def test_two_limits_that_hold_are_both_proved(kind):
    keys, value = VALUES[kind]
    least, greatest = sorted([value(LOW), value(HIGH)])
    result = check(kind, LOOP, worst_case=True, **keys, min=least * 0.9, max=greatest * 1.02)
    assert (result.verdict, result.evidence, result.covers) == ("pass", "proof", "set")
    assert_brackets(result, greatest, width=1e-2)
    other = result.to_dict()["other_side"]
    assert other["extreme"] == "least"
    assert other["lower"] <= least * (1 + 1e-9) <= other["upper"] * (1 + 2e-9)


def test_an_upper_limit_on_a_gain_margin_is_proved():
    """k/(s + 1)³ is stable below k = 8."""
    spec = {"parameters": {"k": {"nominal": 2, "range": [1, 4]}}, "plant": "k/(s + 1)^3", "controller": 1}
    result = check("gain_margin", spec, worst_case=True, max=8.1)
    assert result.verdict == "pass"
    assert_brackets(result, 8, width=1e-2)
    assert check("gain_margin", spec, worst_case=True, max=7.9).verdict == "fail"


@pytest.mark.parametrize("kind", ["damping", "decay_rate"])
def test_an_upper_limit_on_poles_is_not_passed_where_one_member_loses_the_mode(kind):
    """At a = 1/3 only the pole at -6 is left, and no search lands on that value."""
    spec = {
        "parameters": {"a": {"nominal": 0.9, "range": [0, 1]}},
        "plant": "1/(s + 5) + 0.01*(3*a - 1)/(s^2 + 0.2*s + 1)",
        "controller": 1,
    }
    assert check(kind, spec, worst_case=True, max=0.5).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("kind", "keys"),
    [("nominal_performance", {"of": "T", "min": 0.5}), ("phase_margin", {"max": 179}), ("damping", {"max": 1})],
)
def test_an_unstable_member_fails_either_side(kind, keys):
    spec = {"parameters": {"k": {"nominal": 2, "range": [1, 9]}}, "plant": "k/(s + 1)^3", "controller": 1}
    result = check(kind, spec, worst_case=True, **keys)
    assert result.verdict == "fail"
    assert result.counterexample.parameters["k"] >= 8


def test_a_least_number_of_unstable_poles_fails_on_a_stable_member():
    spec = {"parameters": {"k": {"nominal": 9, "range": [1, 10]}}, "plant": "k/(s + 1)^3", "controller": 1}
    result = check("nominal_stability", spec, worst_case=True, min=1)
    assert result.verdict == "fail"
    assert result.counterexample.parameters["k"] < 8


def test_an_upper_limit_on_a_basin_fails_at_the_largest():
    """x' = -a x + x³ attracts x² < a."""
    plant = {"states": {"x": "-a*x + x^3"}, "operating_point": {"x": 0}}
    spec = {"parameters": {"a": {"nominal": 2, "range": [1, 4]}}, "plant": plant}
    result = check("region_of_attraction", spec, lyapunov="x^2", worst_case=True, max=3, tolerance=0.05)
    assert (result.verdict, result.counterexample.parameters) == ("fail", {"a": 4})


def test_a_search_runs_though_the_nominal_loop_is_not_stable():
    """An open-loop gain does not need it to be: |k/(j (j + 2))| is k/√5."""
    spec = {"parameters": LOOP["parameters"], "plant": LOOP["plant"]}
    result = check("loop_gain", spec, band=[1, 1], max=1, worst_case="search")
    assert result.verdict == "fail"
    assert result.lower == pytest.approx(HIGH / np.sqrt(5))


def test_the_audit_checks_both_sides():
    row = {"check": "nominal_performance", **AT_ONE, "worst_case": True, "min": 0.54, "max": 2}
    spec = {**LOOP, "requirements": {"row": row}}
    assert faults(spec) == []
    assert faults(spec, lambda row: row.update(other_side=None)) == ["it judges only one of its limits"]
    assert faults(spec, lambda row: row["other_side"].update(certificates=[])) == [
        "it claims a proof, but carries no certificate"
    ]
    assert "claims to cover" in faults(spec, lambda row: row.update(covers="nominal"))[0]


def test_no_phase_margin_is_proved_beyond_half_a_turn():
    # The gain stays below 1, but for a narrow resonance near k = 0.37.
    plant = "0.2/(s + 1) + 0.002*s/(s^2 + ((k - 0.37)^2 + 0.001)*s + 1)"
    spec = {"parameters": {"k": {"nominal": 0, "range": [-1, 1]}}, "plant": plant, "controller": 1}
    assert check("phase_margin", spec, min=360, worst_case=True).verdict != "pass"


def test_a_limit_is_proved_where_every_constant_member_has_an_infinite_margin():
    # Closed at k = 0.6 the loop's peak is below 0.95, and 1.1 k strays from 0.6 by at most 0.5: small gain.
    parameters = {"k": {"nominal": 0.5, "range": [0.2, 1], "time_varying": True}}
    spec = {"parameters": parameters, "plant": "1/(s^2 + s + 1)*k", "controller": 1}
    assert check("gain_margin", spec, min=1.1, worst_case=True).verdict == "pass"


@pytest.mark.parametrize(
    "requirement",
    [
        {"check": "worst_case_gain", "of": "S", "min": 0.5},
        {"check": "gang_of_four", "max": {"S": 9}, "worst_case": True},
    ],
)
def test_no_gain_over_the_set_passes_while_robust_stability_is_open(requirement):
    """A held plant with an uncertain delay has no proof, so even a limit that the nominal loop meets stays open."""
    spec = {"parameters": {"T": {"nominal": 0.15, "percent": 20}}, "plant": "exp(-T*s)/(s + 1)", "controller": 1}
    report = robustkit.verify(spec | {"sample_time": 0.1, "requirements": {"row": requirement}})
    assert {result.verdict for result in report.results} == {"inconclusive"}
    assert not any("disagrees" in result.message for result in report.results)
