"""What the reference reads a spec as, against the formulas of the manual and against python-control."""

import control
import numpy as np
import pytest

from robustkit.reference.algebra import tree
from robustkit.reference.member import Member, Values
from robustkit.reference.requirements import stated_rows
from tests.reference.support import at, reference, target

W = 1.7
s = 1j * W


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("2*(s + 1)*(s + 2)/((s + 3)^2*(s + 4))", 2 * (s + 1) * (s + 2) / (s + 3) ** 2 / (s + 4)),
        ("exp(1 - 0.3*s)/(s + pi)", np.exp(1 - 0.3 * s) / (s + np.pi)),
        ("pid(2, 3, 4, 0.1)", 2 + 3 / s + 4 * s / (0.1 * s + 1)),
        ("pade(0.4, 2)", (12 - 2.4 * s + 0.16 * s**2) / (12 + 2.4 * s + 0.16 * s**2)),
        ("[1 0]*inv(s*eye(2) - [0 1; -2 -3])*[0; 1]", 1 / (s**2 + 3 * s + 2)),
        ("1 + [1/(s + 1), 2; 0, 3]", [[1 + 1 / (s + 1), 2], [0, 4]]),
        ({"num": [1, 2], "den": [1, 3, 1]}, (s + 2) / (s**2 + 3 * s + 1)),
        ({"zeros": [-4], "poles": ["-1+2j", "-1-2j"], "gain": 5}, 5 * (s + 4) / (s**2 + 2 * s + 5)),
        ({"A": [[0, 1], [-2, -3]], "B": [[0], [1]]}, [[1 / (s**2 + 3 * s + 2)], [s / (s**2 + 3 * s + 2)]]),
        (control.tf([1], [1, 2]), 1 / (s + 2)),
    ],
)
def test_each_form_of_a_model(written, value):
    np.testing.assert_allclose(at(target({"plant": written}), W), np.atleast_2d(value), rtol=1e-12)


def test_makeweight_has_the_gains_that_define_it():
    weight = target({"plant": "makeweight(0.1, 2, 4)"})
    np.testing.assert_allclose([abs(at(weight, w).item()) for w in (0, 2, 1e9)], [0.1, 1, 4])


@pytest.mark.parametrize("feedback", ["negative", "positive"])
def test_the_maps_of_the_standard_loop(feedback):
    spec = {"plant": "[1/(s + 1), 2; 0, 1/(s + 2)]", "controller": "[1, 1/s; 3, 0]", "sensor": "1/(0.1*s + 1)"}
    spec |= {"prefilter": "2/(s + 2)", "feedback": feedback}
    P, C, one = np.array([[1 / (s + 1), 2], [0, 1 / (s + 2)]]), np.array([[1, 1 / s], [3, 0]]), np.eye(2)
    CH = C / (0.1 * s + 1)
    K = CH if feedback == "negative" else -CH
    S, Si = np.linalg.inv(one + P @ K), np.linalg.inv(one + K @ P)
    maps = {"L": P @ K, "Li": K @ P, "S": S, "T": one - S, "Si": Si, "Ti": one - Si, "PS": S @ P, "KS": CH @ S}
    maps |= {"TF": S @ P @ C * 2 / (s + 2), "CSF": Si @ C * 2 / (s + 2)}
    for name, value in maps.items():
        np.testing.assert_allclose(at(target(spec, of=name), W), value, atol=1e-12, err_msg=name)


def test_each_kind_of_uncertainty():
    G, D, one = np.array([[1 / (s + 1), 2], [0, 3]]), np.array([[0.1, 0.5], [-0.4, 0.2]]), np.eye(2)
    E, inverse = 0.5 / (s + 2) * D, np.linalg.inv
    wrapped = {
        "additive": G + E,
        "input_multiplicative": G @ (one + E),
        "output_multiplicative": (one + E) @ G,
        "inverse_additive": G @ inverse(one - E @ G),
        "inverse_input_multiplicative": G @ inverse(one - E),
        "inverse_output_multiplicative": inverse(one - E) @ G,
    }
    for kind, value in wrapped.items():
        spec = {"plant": "[1/(s + 1), 2; 0, 3]", "uncertainty": {"D": {"kind": kind, "weight": "0.5/(s + 2)"}}}
        np.testing.assert_allclose(at(target(spec, Values(blocks={"D": tree.gain(D)})), W), value, err_msg=kind)


def test_a_diagram_with_channels_and_stacks():
    signals = {"e": "r - y(2)", "u": "[2*e; e/s]", "y": "G*u + d"}
    G = np.array([[1, 0], [1 / (s + 1), 3]])
    loop_gain = (G @ [2, 1 / s])[1]
    found = target({"systems": {"G": "[1, 0; 1/(s + 1), 3]"}, "signals": signals}, from_=["r", "d(2)"], to="e")
    np.testing.assert_allclose(at(found, W), np.array([[1, -1]]) / (1 + loop_gain))


@pytest.mark.parametrize("method", ["tustin", "euler_forward", "euler_backward", "zoh"])
def test_holds_and_emulations_are_those_of_python_control(method):
    x, step = control.tf("s"), 0.2
    P, K = (x + 1) * (x + 5) / (x * (x**2 + x + 9)), (2 * x + 1) / (0.3 * x + 1)
    named = {"euler_forward": "euler", "euler_backward": "backward_diff"}.get(method, method)
    wanted = (control.c2d(P, step, "zoh") * control.c2d(K, step, named))(np.exp(s * step))
    spec = {"plant": "(s + 1)*(s + 5)/(s*(s^2 + s + 9))", "controller": "(2*s + 1)/(0.3*s + 1)"}
    found = target(spec | {"sample_time": "200 ms", "discretize": method}, of="L")
    np.testing.assert_allclose(at(found, W, step), wanted, rtol=1e-9)


def test_matched_poles_and_zeros():
    """By the manual: exp(T ·) of each root, one zero at -1, and the same gain at zero frequency."""
    step, z = 0.2, np.exp(s * 0.2)

    def factor(root):
        return (z - np.exp(root * step)) / (1 - np.exp(root * step))

    spec = {"plant": 1, "controller": "(s + 2)/((s + 1)*(s + 3)*(s + 4))", "sample_time": step, "discretize": "matched"}
    wanted = 2 / 12 * factor(-2) * (z + 1) / 2 / (factor(-1) * factor(-3) * factor(-4))
    np.testing.assert_allclose(at(target(spec, of="controller"), W, step), wanted, rtol=1e-9)


def test_the_hold_of_a_delay_with_a_fraction_of_a_sample():
    """The modified z-transform of 1/(s + 1), for 1.25 samples: the newer input acts for 0.75 of a sample."""
    step, z = 0.4, np.exp(s * 0.4)
    pole, newer = np.exp(-step), np.exp(-0.75 * step)
    wanted = ((1 - newer) * z + newer - pole) / (z - pole) / z**2
    found = target({"plant": "exp(-0.5*s)/(s + 1)", "sample_time": step})
    np.testing.assert_allclose(at(found, W, step), wanted, rtol=1e-10)


def test_a_weight_has_the_held_plant_and_an_emulated_filter():
    step, z = 0.4, np.exp(s * 0.4)
    held, w = (1 - np.exp(-step)) / (z - np.exp(-step)), 2 / step * (z - 1) / (z + 1)
    spec = {"systems": {"G": "1/(s + 1)"}, "plant": "G", "sample_time": step}
    spec["uncertainty"] = {"D": {"kind": "additive", "weight": "s/(s + 3)*G"}}
    found = target(spec, Values(blocks={"D": tree.gain(0.5)}))
    np.testing.assert_allclose(at(found, W, step), held * (1 + 0.5 * w / (w + 3)), rtol=1e-10)


def test_a_linearisation_follows_its_operating_point():
    """h' = q - c √h at q = 2 rests at h = (2/c)², where the slope is -c²/4."""
    plant = {"states": {"h": "q - c*sqrt(h)"}, "inputs": ["q"], "operating_point": {"q": 2}}
    spec = {"parameters": {"c": {"nominal": 1, "percent": 30}}, "plant": plant}
    read = reference(spec, derived={"plant": {"operating_point": {"h": 4, "q": 2}}})
    np.testing.assert_allclose(at(Member(read, Values({"c": 1.3}))["plant"], W), 1 / (s + 1.3**2 / 4))


def test_data_are_known_at_their_points_and_between_close_ones():
    """1/s is a straight line on a Bode plot."""
    points = np.array([1, 1.2, 5])
    found = target({"plant": control.frd(1 / (1j * points), points), "controller": 2}, of="S")
    with np.errstate(all="ignore"):
        values = [at(found, frequency).item() for frequency in (1.2, 1.1, 3, 0.1)]
    np.testing.assert_allclose(values, [1 / (1 + 2 / 1.2j), 1 / (1 + 2 / 1.1j), np.nan, 1 / (1 + 2 / 0.1j)])


@pytest.mark.parametrize(
    ("check", "written", "value"),
    [
        ("gain_margin", "6 dB", 10**0.3),
        ("gain_margin", "150 %", 1.5),
        ("overshoot", "15%", 15),
        ("phase_margin", "(pi/4) rad", 45),
        ("phase_margin", "30°", 30),
        ("bandwidth", "2e-1kHz", 400 * np.pi),
        ("delay_margin", "2*k2s ms", 0.006),
        ("delay_margin", "k2s", 3),
    ],
)
def test_limits_with_units(check, written, value):
    spec = {"parameters": {"k2s": 3}, "plant": 1, "requirements": {"row": {"check": check, "min": written}}}
    assert stated_rows(reference(spec))["row"].min == pytest.approx(value, rel=1e-14)
