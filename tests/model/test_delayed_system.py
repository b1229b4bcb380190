"""Enclosures of systems with delays and holds hold the values that a plain solve gives."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from robustkit.model.exact import matrices as exact
from robustkit.model.floating.delayed import DelayedSystem
from robustkit.model.formula import delays, rewriting
from robustkit.model.formula import tree as f
from robustkit.model.lft.algebra import LFT, STATE
from robustkit.model.lft.realise import realise
from tests.support import response, stable_system


def delay(duration):
    return rewriting.delay(f.scalar(exact.number(duration))).unknown


def phi(order, x):
    if order == 0 or abs(x) > 0.5:
        return order * (1 - phi(order - 1, x)) / x if order else np.exp(-x)
    return quad(lambda t: order * (1 - t) ** (order - 1) * np.exp(-x * t), 0, 1, complex_func=True)[0]


@pytest.mark.parametrize("seed", range(12))
def test_an_enclosure_holds_every_value_of_its_interval(seed):
    random = np.random.default_rng(seed)
    A, B, C, D = stable_system(random, 12, 5, 5)
    if seed % 3 == 1:  # a Jordan block beside simple modes
        A[:5], A[:, :5] = 0, 0
        A[:5, :5] = 3 * np.eye(5, k=1) - np.eye(5)
    B = B * (0.02 if seed % 2 else 0.5)
    B[:, :3] *= seed % 3 != 1
    timings = [(0.7, 0), (0.05, 0), (1.3, 1 + seed % 2)]
    slots = [delays.hold(delay(T), order) if order else delay(T) for T, order in timings]
    system = DelayedSystem(LFT((STATE,) * 12 + tuple(slots), exact.from_floats(np.block([[A, B], [C, D]]))))
    low = np.r_[0, 10 ** random.uniform(-3, 3, 60), 300]
    high = np.r_[0.01, low[1:-1] * (1 + 10 ** random.uniform(-9, 0.3, 60)), np.inf]
    model = system.response(low, high)
    assert np.isfinite(model.rest).mean() > 0.8
    for k, t in zip(range(len(low)), [*random.uniform(-1, 1, 31), *random.choice([-1, 1], 30), 0], strict=True):
        s = 1j * (low[k] + (t + 1) / 2 * (min(high[k], 1e4) - low[k]))
        M, delta = response(A, B, C, D, s), np.diag([phi(order, T * s) for T, order in timings])
        value = M[3:, 3:] + M[3:, :3] @ delta @ np.linalg.solve(np.eye(3) - M[:3, :3] @ delta, M[:3, 3:])
        assert (np.abs(value - model.value[k] - t * model.slope[k]) <= model.rest[k]).all()


@pytest.mark.parametrize(("order", "terms"), [(1, 2), (1, 4), (2, 4), (3, 8)])
def test_the_weight_of_a_hold_covers_its_error(order, terms):
    formula = delays.hold_approximation(delays.hold(delay(2.0), order), terms)
    (error,) = formula.unknowns
    parts = [
        [exact.to_floats(part) for part in realise(rewriting.substituted(formula, {error: f.scalar(k)})).system.parts()]
        for k in (0, 1)
    ]
    for w in np.geomspace(terms / 4, 1e3, 200):
        centre, edge = (response(*each, 1j * w)[0, 0] for each in parts)
        assert abs(phi(order, 2j * w) - centre) <= abs(edge - centre) + 1e-12
    assert math.isclose(error.size(5), 1)
