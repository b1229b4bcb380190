"""Floats read in bulk mean the decimals that Python's `repr` spells."""

from fractions import Fraction

import numpy as np
import pytest

from robustkit.model.exact.matrices import from_floats

RANDOM = np.random.default_rng(0)
POWERS = np.r_[10.0 ** np.arange(-30, 30), 2.0 ** np.arange(-60, 60)]
FLOATS = {
    "random": RANDOM.normal(size=20_000) * 10 ** RANDOM.uniform(-9, 18, 20_000),
    "typed": np.array([float(f"{x:.{k % 17}e}") for k, x in enumerate(RANDOM.lognormal(0, 8, 10_000))]),
    "beside powers": np.concatenate([POWERS + k * np.spacing(POWERS) for k in range(-6, 7)]),
    "ties": RANDOM.integers(2**30, 2**53, 10_000) / 2.0 ** RANDOM.integers(0, 30, 10_000),
    "single": RANDOM.normal(size=1000).astype(np.float32),
    "extreme": np.tile([0, 5e-324, -1.7e308, 1e-6, 1e15], 100),
}


@pytest.mark.parametrize("name", FLOATS)
def test_each_float_is_its_shortest_decimal(name):
    found = from_floats(FLOATS[name][None])[0]
    assert [Fraction(int(each.p), int(each.q)) for each in found] == [Fraction(repr(x)) for x in FLOATS[name].tolist()]
