"""The proved error of each rational approximation, against NumPy's functions on a fine grid."""

import numpy as np
import pytest

from robustkit.model.exact.matrices import number
from robustkit.model.formula.approximants import approximant
from robustkit.model.formula.elementary import Function
from robustkit.model.formula.enclosures import image

CASES = [
    ("sqrt", 0, 1), ("exp", -8, 0), ("sin", -3, 3), ("cos", -7, 7), ("log", 0.01, 10), ("abs", -1, 2), ("asin", -1, 1),
    ("acos", -0.5, 0.9), ("tan", -1.4, 1.4), ("tanh", -4, 4), ("atan", -2, 2), ("cosh", -2, 1), ("log10", 1, 2),
    ("sinh", -1, 1), ("sin", 1, 2), ("cos", 3, 4),
]  # fmt: skip


@pytest.mark.parametrize(("name", "low", "high"), CASES)
def test_the_bounds_hold_and_are_close(name, low, high):
    function, interval = Function.called(name), (number(low), number(high))
    x = np.linspace(low, high, 100_001)
    true = getattr(np, {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}.get(name, name))(x)
    assert [float(end) for end in image(function, interval)] == pytest.approx([true.min(), true.max()], abs=2e-5)
    fit = approximant(function, interval)
    u = (x - float(fit.middle)) / float(fit.radius)
    top, bottom = (np.polyval([float(each) for each in reversed(side)], u) for side in (fit.top, fit.bottom))
    error = np.abs(true - top / bottom).max()
    assert error <= float(fit.error) <= 2 * error + 1e-5 * np.ptp(true)
