"""Transposes, against the same matrix written out."""

import numpy as np
import pytest

import robustkit
from tests.support import assert_brackets, check

SYSTEMS = {
    "v": "[1 2]'",
    "G": "[1/(s + 1), 2/(s + 2); 0, 3/(s + 3)]",
    "H": {"A": "[-1 k; 0 -2]", "B": "[1 0; 2 1]", "C": "[1 3; 0 1]"},
}
K = {"k": {"nominal": 1, "plus_minus": 0.5}}


def gain_at_zero(plant):
    spec = {"parameters": K, "systems": SYSTEMS, "plant": plant}
    return check("nominal_performance", spec, of="plant", band=[0, 0], max=1000)


G0, v = np.array([[1, 1], [0, 1]]), np.array([[1], [2]])
H0 = np.array([[1, 3], [0, 1]]) @ np.linalg.solve([[1, -1], [0, 2]], [[1, 0], [2, 1]])


@pytest.mark.parametrize(
    ("plant", "value"),
    [
        ("[1 0]*G'*v", (G0.T @ v)[0]),
        ("[1 0]*transpose(G*H)*v", ((G0 @ H0).T @ v)[0]),
        ("[1 0]*(k*H + G).'*v", ((H0 + G0).T @ v)[0]),
        ("[1 0]*G''*v", (G0 @ v)[0]),
        ("[1 0]*G^2'*v", (G0.T @ G0.T @ v)[0]),
        ("[1 0]*inv(1 + H)’*v", np.linalg.solve(np.eye(2) + H0.T, v)[0]),
        ("[v' -v']*[1; 0; 0; 1]/(s + 1)", [1]),
    ],
)
def test_values(plant, value):
    result = gain_at_zero(plant)
    assert_brackets(result, abs(value[0]), width=1e-5)
    assert result.verdict == "pass"  # with which the second opinion agrees


def test_a_matrix_that_starts_a_yaml_value(tmp_path):
    path = tmp_path / "spec.yaml"
    path.write_text("robustkit: 1\nplant: [3 4]'/(s + 1)\nrequirements: {g: {check: h2_norm, of: plant, max: 9}}\n")
    assert_brackets(robustkit.verify(path)["g"], 5 / 2**0.5)


def test_a_prime_on_a_system_is_noted():
    def notes(plant):
        spec = {"parameters": K, "systems": SYSTEMS, "plant": plant}
        return robustkit.verify({**spec, "requirements": {"NS": {"check": "nominal_stability"}}}).to_json()

    assert "In MATLAB" in notes("G'")
    assert "In MATLAB" not in notes("v'*transpose(G)")


def test_what_has_no_transpose():
    block = {"uncertainty": {"D": {"kind": "block", "size": [2, 2]}}, "plant": "(eye(2) + D)'/(s + 1)"}
    varying = {"parameters": {"k": K["k"] | {"time_varying": True}}, "systems": SYSTEMS, "plant": "(G*[1 k; 0 1])'"}
    for spec, words in ((block, "cannot be transposed"), (varying, "past dynamics")):
        with pytest.raises(robustkit.SpecError, match=words):
            check("nominal_stability", spec)
