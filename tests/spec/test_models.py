"""Every way to write a model means the transfer matrix that the manual says."""

import cmath

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robustkit
from tests.support import assert_brackets, check

s = 0.3 + 0.7j


def plant_at_s(tmp_path, text):
    path = tmp_path / "spec.yaml"
    path.write_text(f"robustkit: 1\n{text}\nrequirements:\n  NS: {{check: nominal_stability}}\n")
    loop = robustkit.verify(path)["NS"].closed_loop
    rows, columns = (
        [k for k, n in enumerate(names) if n[0] == c]
        for names, c in ((loop.output_labels, "y"), (loop.input_labels, "u"))
    )
    return loop(s, squeeze=False)[np.ix_(rows, columns)]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("plant: -2^2 + 2**-1 - 8/4/2", -4.5),
        ("plant: 1e-3 + .5 + 2. + 1E+1", 12.501),
        ("plant: sqrt(2)*cos(pi/3) + 8^(1/3) + log10(100) + abs(-1)", 2**0.5 / 2 + 5),
        ("plant: pid(2, 3, 4, 0.1)", 2 + 3 / s + 4 * s / (0.1 * s + 1)),
        ("plant: pade(2, 2)", (1 - s + s**2 / 3) / (1 + s + s**2 / 3)),
        ("plant: pade(0.5, 12)", cmath.exp(-0.5 * s)),
        ("plant: (s + 1)^3/s * 1/(s + 2)^2", (s + 1) ** 3 / s / (s + 2) ** 2),
        ("plant: [[1/(s + 1), 2], [0, pid(1, 2, 0, 1)]]", [[1 / (s + 1), 2], [0, 1 + 2 / s]]),
        ("plant:\n  - [1, 2]\n  - [{num: [1], den: [1, 1]}, '4']", [[1, 2], [1 / (s + 1), 4]]),
        ("plant: [0 1; -2 -3]", [[0, 1], [-2, -3]]),
        ("plant: [0, 1; -2, -3]", [[0, 1], [-2, -3]]),
        ("plant: [0 1\n        -2 -3]", [[0, 1], [-2, -3]]),
        ("plant: [1 -2]", [[1, -2]]),
        ("plant: [1 - 2]", -1),
        ("plant: [1-2 (3) -4*(1 -2)]", [[-1, 3, 4]]),
        ("plant: [1 2; 3 4] / (s + 1)  # unquoted", np.array([[1, 2], [3, 4]]) / (s + 1)),
        ("plant: inv([[1, 2], [3, 4]])", [[-2, 1], [1.5, -0.5]]),
        ('plant: "[eye(2) [5; 6]; zeros(1, 2) 7]"', [[1, 0, 5], [0, 1, 6], [0, 0, 7]]),
        ("plant: 1 + diag([1 2])", [[2, 0], [0, 3]]),
        ("plant: diag(ones(1, 2), 1/s)", [[1, 1, 0], [0, 0, 1 / s]]),
        ("plant: {num: [1, 2], den: [1 3 1]}", (s + 2) / (s**2 + 3 * s + 1)),
        ("plant: {zeros: [], poles: [-1+2j, -3, -1-2j], gain: 5}", 5 / (s**2 + 2 * s + 5) / (s + 3)),
        ("plant: {zeros: [2i, -2i], poles: [2*(-1 + j), -2 - 2*j], gain: 1}", (s**2 + 4) / (s**2 + 4 * s + 8)),
        ("plant:\n  A: [0 1; -2 -3]\n  B: [0; 1]", np.array([[1], [s]]) / (s**2 + 3 * s + 2)),
        ("plant: {A: -1, B: 2, C: 3, D: 4}", 6 / (s + 1) + 4),
        ("systems:\n  H: G(1,2) + k\n  G: [[1, 1/s]]\nparameters: {k: 2*a, a: 3}\nplant: H", 1 / s + 6),
        ("systems:\n  G: {A: -1, B: 2}\nplant: inv(G)/(s + 5)", (s + 1) / 2 / (s + 5)),
        ("parameters: {t: 800 ms, w: 2 Hz, g: -20 dB}\nplant: '[t w g]'", [[0.8, 4 * np.pi, 0.1]]),
        ("parameters: {ω: 2, k2s: 3, k: k2s}\nplant: −ω*k", -6),
    ],
)
def test_the_model_is_what_was_written(tmp_path, text, value):
    np.testing.assert_allclose(plant_at_s(tmp_path, text), np.atleast_2d(value), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(("band", "value"), [([0, 0], 0.1), ([3, 3], 1), ([3, "inf"], 5)])
def test_makeweight_has_its_three_gains(band, value):
    assert check("nominal_performance", {"plant": "makeweight(0.1, 3, 5)"}, band=band).lower == pytest.approx(value)


def test_python_control_objects_and_arrays_go_in():
    matrix = control.tf([[[1], [2, 1]], [[0], [3]]], [[[1, 1], [1, 2]], [[1], [1, 1]]])
    state_space = control.ss([[-1.5]], [[1, 0.25]], [[2], [1]], np.zeros((2, 2)))
    spec = {"systems": {"G": matrix, "H": state_space, "K": np.array([[1, 2], [3, 4]])}, "plant": "G*K + H"}
    loop = check("nominal_stability", spec).closed_loop
    expected = matrix(s) @ [[1, 2], [3, 4]] + state_space(s)
    np.testing.assert_allclose(loop[["y[0]", "y[1]"], ["u[0]", "u[1]"]](s), expected)


def test_an_expression_drops_a_cancelled_pole_and_says_so():
    report = robustkit.verify(
        {"plant": "(s - 2)/((s - 2)*(s + 1))", "requirements": {"NS": {"check": "nominal_stability"}}}
    )
    assert report.passed
    assert "the pole at 2 cancels" in report.specs[0]["notes"][0]


@pytest.mark.parametrize("plant", ["G", "2*G", "G + 1/(s + 3)", "[G, G]", "G(1,1)"])
def test_a_state_space_model_keeps_its_hidden_mode_once(plant):
    G = {"A": "[2 0; 0 -1]", "B": "[0; 1]", "C": "[1 1]"}
    assert check("nominal_stability", {"systems": {"G": G}, "plant": plant}).lower == 1


TOKENS = [*"sk01j+-*/^()[],;. ", "2.5", "1e9", "eye(", "inv(", "diag(", "pade(", "k(", "sqrt("]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS), max_size=9))
def test_any_text_gives_a_model_or_a_located_error(tokens):
    try:
        result = check(
            "nominal_stability", {"parameters": {"k": {"nominal": 1, "percent": 5}}, "plant": "".join(tokens)}
        )
    except robustkit.SpecError as error:
        assert str(error).startswith("<dict>: plant")
    else:
        assert result.verdict in ("pass", "fail")


def test_a_root_may_be_the_exponential_of_a_complex_number():
    plant = {"poles": ["exp((-1 + 2j)*0.1)", "exp((-1 - 2j)*0.1)"], "gain": 1, "discrete": True}
    assert_brackets(check("damping", {"sample_time": 0.1, "plant": plant}, min=0.1), 5**-0.5)
