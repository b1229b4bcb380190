"""The test of a form on a band, for a system too large for the QZ algorithm."""

import math

import numpy as np
import pytest

from robustkit.audit.forms import HermitianForm, System
from robustkit.audit.proofs.floating import doubtful_frequencies


@pytest.mark.parametrize(("level", "holds"), [(1.0001, True), (0.9999, False)])
def test_a_narrow_failure_between_the_poles_is_found(level, holds):
    # 101 s / ((s + 1) (s + 100)) peaks at 1, at 10 rad/s. The other states add nothing to it.
    A = -np.diag(np.r_[1, 100, np.geomspace(200, 900, 70)])
    C = np.r_[-101 / 99, 10100 / 99, np.zeros(70)]
    U = System(A, np.ones((72, 1)), np.array([0 * C, C]), np.array([[1.0], [0.0]]))
    doubtful = list(doubtful_frequencies(HermitianForm.of_gain(U, 1, level), (0.0, math.inf)))
    assert not doubtful if holds else 9 < doubtful[0] < 11
