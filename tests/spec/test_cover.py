"""`cover`. The printed weight is evaluated by python-control, and set against errors written out by hand."""

import re

import control
import numpy as np
import pytest

import robustkit
from tests.support import check

s = control.tf("s")
POINTS = 1j * np.geomspace(1e-4, 1e5, 4000)
ERRORS = {
    "additive": lambda X, G: X - G,
    "input_multiplicative": lambda X, G: X / G - 1,
    "output_multiplicative": lambda X, G: X / G - 1,
    "inverse_output_multiplicative": lambda X, G: 1 - G / X,
}


def verified(plant, uncertainty, **more):
    spec = {"plant": plant, "controller": 0.5, "uncertainty": {"d": uncertainty}, **more}
    return robustkit.verify({**spec, "requirements": {"RS": {"check": "robust_stability"}}})


def fitted(report):
    text = re.search("write weight: (.*)", report.specs[0]["notes"][0])[1]
    return text, eval(text.replace("^", "**"), {"s": s}) * s**0


@pytest.mark.parametrize("kind", ERRORS)
def test_the_weight_covers_and_is_stable_minimum_phase_and_close(kind):
    report = verified("1/(s + 1)", {"kind": kind, "cover": ["1.2/(0.5*s + 1)", "0.7/(3*s + 1)"], "order": 2})
    _, weight = fitted(report)
    G, others = 1 / (POINTS + 1), (1.2 / (0.5 * POINTS + 1), 0.7 / (3 * POINTS + 1))
    needed = np.max([np.abs(ERRORS[kind](X, G)) for X in others], axis=0)
    ratios = np.abs(weight(POINTS)) / needed
    assert 1 <= ratios.min() < 1.03
    assert np.median(ratios[needed > 0.01 * needed.max()]) < 1.15
    assert len(weight.poles()) <= 2
    assert max(weight.poles().real) < 0
    assert max(weight.zeros().real) < 0
    assert "at all frequencies" in report.specs[0]["notes"][0]


def test_pasting_the_weight_gives_the_same_result():
    report = verified("1/(s + 1)", {"kind": "input_multiplicative", "cover": ["exp(-0.3*s)/(s + 1)"], "order": 3})
    text, weight = fitted(report)
    assert (np.abs(weight(POINTS)) >= np.abs(np.exp(-0.3 * POINTS) - 1)).all()
    assert verified("1/(s + 1)", {"kind": "input_multiplicative", "weight": text})["RS"].upper == report["RS"].upper
    assert "The weight fitted for" in report.to_html()


def test_a_narrow_resonance_is_covered():
    resonant = "1/(s + 1) * (s^2 + 0.003*s + 9)/(s^2 + 0.001*s + 9)"  # its error at 3 rad/s is 2
    _, weight = fitted(verified("1/(s + 1)", {"kind": "output_multiplicative", "cover": [resonant]}))
    assert 2 <= abs(weight(3j)) < 2.5


def test_an_error_of_the_weights_own_order_is_followed_closely():
    _, weight = fitted(
        verified("1/(s + 1)", {"kind": "input_multiplicative", "cover": ["400/(s^2 + 0.4*s + 400)/(s + 1)"]})
    )
    s = np.array([10j, 20j, 100j])
    assert np.abs(weight(s)) == pytest.approx(np.abs(400 / (s**2 + 0.4 * s + 400) - 1), rel=0.1)


def test_measurements_of_a_matrix_are_covered_at_their_points():
    w, G0, E = np.geomspace(0.1, 100, 60), np.array([[2, 1], [0, 1]]), np.array([[0, 0.1], [0.3, 0]])
    lead = (1j * w + 1) / (0.1j * w + 1)
    data = control.frd((G0[:, :, None] + (G0 @ E)[:, :, None] * lead) / (1j * w + 1), w)
    report = verified("[2 1; 0 1]/(s + 1)", {"kind": "input_multiplicative", "cover": [data], "order": 1})
    ratios = np.abs(fitted(report)[1](1j * w) / (0.3 * lead))
    assert 1 <= ratios.min() <= ratios.max() < 1.05
    assert "at the measured frequencies" in report.specs[0]["notes"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cover": ["1/(s - 1)"]}, "1 poles on or right of the axis"),
        ({"cover": ["exp(-s)/(s + 1)"], "kind": "inverse_output_multiplicative"}, "no causal"),
        ({"cover": ["s/(s + 1)"]}, "error is unbounded"),
        ({"cover": ["1/(s + 1)"]}, "nothing to cover"),
        ({"cover": ["[1; 1]/(s + 1)"]}, "is 2 by 1"),
        ({"cover": ["2/(s + 1)"], "weight": 1}, "takes the place of the weights"),
        ({"cover": ["2/(s + 1)"], "order": 1.5}, "whole number"),
        ({"weight": 1, "order": 1}, "Add 'cover'"),
    ],
)
def test_what_cannot_be_covered_is_refused(keys, words):
    with pytest.raises(robustkit.SpecError, match=words):
        verified("1/(s + 1)", {"kind": "input_multiplicative", **keys})


def covered(kind, model, **keys):
    return {"controller": 1, "uncertainty": {"u": {"kind": kind, "cover": [model], "order": 1}}, **keys}


TALL = "[1/(s + 1); 1/(s + 2)]"


@pytest.mark.parametrize(
    "spec",
    [
        covered("inverse_output_multiplicative", f"{TALL}*(s - 1)/(s - 1.1)", plant=TALL, controller="[1 1]"),
        covered("additive", "1/(s + 1) + 0.02/(s + 2*exp(-s))", plant="1/(s + 1)"),  # stable only below π/2
    ],
)
def test_an_unstable_model_is_not_covered_by_a_small_error(spec):
    with pytest.raises(robustkit.SpecError, match="poles on or right of the axis and the nominal model 0"):
        check("robust_stability", spec)


@pytest.mark.parametrize(
    "spec",
    [
        covered("inverse_output_multiplicative", f"{TALL}*1.1", plant=TALL, controller="[1 1]"),
        covered("additive", "1/(s + 1) + 0.02/(s + 0.5*exp(-s))", plant="1/(s + 1)"),
    ],
)
def test_a_stable_one_is(spec):
    assert check("robust_stability", spec).verdict == "pass"


def test_a_pinned_parameter_refits_nothing():
    # The error is 0.1 at every frequency, whatever g is pinned to.
    spec = covered("output_multiplicative", "0.9/(s + 1)", plant="g/(s + 1)")
    spec |= {"parameters": {"g": {"nominal": 1, "percent": 30}}, "requirements": {"RS": {"check": "robust_stability"}}}
    result = robustkit.verify(spec, overrides={"g": 1.3})["RS"]
    assert result.upper == pytest.approx(0.1 * 1.3 / 2.3, rel=3e-3)


def test_a_varying_gain_at_the_input_of_a_covered_system_decides_nothing():
    spec = covered("output_multiplicative", "1/s + 10*s/(s^2 + 0.2*s + 39.49)", plant="G*k", systems={"G": "1/s"})
    spec["uncertainty"]["u"]["applies_to"] = "G"
    spec |= {"sample_time": 1, "parameters": {"k": {"nominal": 1, "range": [0.5, 1.5], "time_varying": True}}}
    result = check("robust_stability", spec)
    assert result.verdict == "inconclusive"
    assert "not sampled once and on its own" in result.message


def test_the_sweep_of_a_tall_plant_reaches_its_slow_zero():
    # The error is -0.002/(s + 0.001), which is 2 at zero frequency, where T is 1.
    spec = covered("input_multiplicative", "[1; 1]*(s - 0.001)/(s + 1)^2", plant="[1; 1]*(s + 0.001)/(s + 1)^2")
    assert check("robust_stability", spec | {"controller": "[1 1]*(s + 1)/s"}).lower >= 1.99


@pytest.mark.parametrize(
    ("kind", "model", "plant", "words"),
    [
        ("input_multiplicative", "[1; 1]*(1 - 0.001*s)/(s + 1)", "[1; 1]/(s + 1)", "unbounded"),
        ("inverse_output_multiplicative", "exp(-s)*[1; 1]", "[1; 1]", "adds a delay"),
        ("inverse_output_multiplicative", "exp(-s)", "1 + 0.5*exp(-s)", "adds a delay"),
    ],
)
def test_an_error_that_grows_or_predicts_is_refused(kind, model, plant, words):
    with pytest.raises(robustkit.SpecError, match=words):
        check("robust_stability", covered(kind, model, plant=plant, controller="[1 1]" if "[" in plant else 10))


def test_a_singular_plant():
    # The error is 0.1 in the one direction that the plant has, where T is 2/(s + 3).
    spec = covered("input_multiplicative", "[1 1; 1 1]*1.1/(s + 1)", plant="[1 1; 1 1]/(s + 1)")
    assert check("robust_stability", spec).upper == pytest.approx(0.2 / 3, rel=3e-3)
