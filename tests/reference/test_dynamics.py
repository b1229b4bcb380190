"""Poles and responses in time, against closed forms."""

import numpy as np
import pytest

from robustkit.reference.algebra.poles import modes, unstable_poles
from robustkit.reference.algebra.time import step_response, unstable_switching
from robustkit.reference.loop import loop_of
from robustkit.reference.member import Member, Values
from tests.reference.support import reference, target


def closed(spec, **parameters):
    return loop_of(Member(reference(spec), Values(parameters))).closed


def unstable(spec):
    model = closed(spec)
    return unstable_poles(model, modes(model))


@pytest.mark.parametrize(
    ("spec", "poles"),
    [
        ({"plant": "(s - 1)/((s - 1)*(s + 2))"}, []),
        ({"plant": "[1/(s - 1), 2/(s - 1)]", "controller": "[1; 1]"}, []),
        ({"plant": "1/(s - 1)", "controller": "(s - 1)/(s + 1)"}, [1]),
        ({"plant": "1/(s*(s - 2))", "controller": "pid(5, 0, 1)"}, [0.5 + np.sqrt(19) / 2 * 1j]),
        ({"systems": {"G": "1/(s - 1)", "K": "(s - 1)/(s + 1)"}, "signals": {"y": "(1 + G*K)*r"}}, [1]),
        ({"plant": "1e-9/(s^2 - 2e-3*s + 1e8)"}, [1e-3 + 1e4j]),
    ],
)
def test_only_modes_that_the_manual_keeps_are_confirmed(spec, poles):
    np.testing.assert_allclose(unstable(spec), poles, rtol=1e-9)


@pytest.mark.parametrize(("gain", "count"), [(1.56, 0), (1.58, 1)])
def test_an_integrator_with_a_delay_is_unstable_from_a_gain_of_half_pi(gain, count):
    assert len(unstable({"plant": "exp(-s)/s", "controller": gain})) == count


@pytest.mark.parametrize(
    ("plant", "exact"),
    [
        (
            "1/(s^2 + 0.6*s + 1)",
            lambda t, w=0.91**0.5: 1 - np.exp(-0.3 * t) * (np.cos(w * t) + 0.3 / w * np.sin(w * t)),
        ),
        ("1e4/(s + 1e4) - 0.5/(100*s + 1)", lambda t: 0.5 - np.exp(-1e4 * t) + 0.5 * np.exp(-t / 100)),
        ("exp(-2*s)/(s + 1)", lambda t: 1 - np.exp(-np.maximum(t - 2, 0))),
        ("(2*s + 1)*(s - 3)/((s + 1)*(s - 3))", lambda t: 1 + np.exp(-t)),
    ],
)
def test_a_step_response_lies_in_its_band(plant, exact):
    model = target({"plant": plant})
    times, low, high, complete, _ = step_response(model, modes(model), 0, 4096)
    assert complete
    assert (low[:, 0] <= exact(times)).all() and (exact(times) <= high[:, 0]).all()
    assert np.median(high - low) < 1e-3


def test_a_sampled_step_response_is_that_of_the_plant_at_the_samples():
    model = target({"plant": "exp(-0.25*s)/(s + 1)", "sample_time": 0.1})
    times, low, high, complete, _ = step_response(model, modes(model), 0.1, 128)
    assert complete
    np.testing.assert_allclose((low + high)[:, 0] / 2, 1 - np.exp(-np.maximum(times - 0.25, 0)), atol=1e-6)


@pytest.mark.parametrize(("spread", "grows"), [(0.1, False), (0.4, True)])
def test_a_stiffness_that_varies_pumps_a_mode(spread, grows):
    """x'' + 2ζ x' + (1 ± q) x = 0, switched each quarter period, grows from about q = πζ (Meissner's equation)."""
    spec = {"parameters": {"k": {"nominal": 1, "plus_minus": spread, "time_varying": True}}}
    spec["plant"] = {"A": "[0 1; -k -0.1]", "B": "[0; 1]"}
    one, other = closed(spec, k=1 - spread), closed(spec, k=1 + spread)
    assert (unstable_switching([one, other], np.r_[modes(one), modes(other)], 0) is not None) == grows
