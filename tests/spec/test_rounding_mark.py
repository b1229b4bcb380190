"""A loop knows whether a constant in it was rounded, wherever that happened. Verdicts on the boundary rest on it."""

import pytest

from robustkit.spec.cases import override_nodes
from robustkit.spec.sources import load

LAG, IN_Z = {"plant": "1/(s + 1)"}, {"plant": "1/(z - 0.5)", "sample_time": 0.1}
GAIN = {"parameters": {"k": {"nominal": 1, "range": [0.5, 2]}}, "plant": "k/(s + 1)"}
LEAD = {"design": "lead", "phase": 30, "frequency": 1}


@pytest.mark.parametrize(
    ("spec", "rounded"),
    [
        (LAG, False),
        ({"plant": "sqrt(4)/(s + 1)"}, False),
        ({"plant": "sqrt(2)/(s + 1)"}, True),
        ({**LAG, "sample_time": 0.1}, True),
        ({**IN_Z, "controller": "1/(s + 1)"}, False),  # Tustin's rule is rational
        ({**IN_Z, "controller": "1/(s + 1)", "discretize": "matched"}, True),
        ({**IN_Z, "controller": {"design": "imc", "Q": 0.1, "model": "1/(s + 1)"}}, True),  # only the recipe holds
        ({"plant": {"states": {"x": "-sin(x) + u"}, "inputs": ["u"], "operating_point": {"x": 0}}}, False),
        ({"plant": {"states": {"x": "-sin(x) + u"}, "inputs": ["u"], "operating_point": {"x": 1}}}, True),
    ],
)
def test_each_source_of_rounding_marks_the_loop(spec, rounded):
    assert load(spec, {}).uncertain.irrational == rounded


def test_a_recipe_marks_a_loop_whose_uncertainty_is_pinned():
    """The recipe is then read in a scope of its own."""
    assert load({**GAIN, "controller": LEAD}, override_nodes({"k": 2})).uncertain.irrational
