"""Helpers for the tests, and oracles that share no code with the product."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import robustkit

ROOT = Path(__file__).parent.parent
seeds = st.integers(0, 2**32 - 1)


def check(kind, spec, **keys):
    """The result of one requirement. `from_` stands for the key `from`."""
    requirement = {"check": kind, **{key.rstrip("_"): value for key, value in keys.items()}}
    (result,) = robustkit.verify({**spec, "requirements": {"row": requirement}}).results
    return result


def assert_brackets(result, value, width=2e-3, error=1e-9):
    """The bracket holds `value`, which is known to `error`, and is no wider than `width`."""
    assert result.lower * (1 - error) <= value <= result.upper * (1 + error), (result.lower, value, result.upper)
    assert result.lower == result.upper or result.upper - result.lower <= width * value, (result.lower, result.upper)


def peak(function, low=1e-5, high=1e5):
    """The maximum of a smooth function of s = jω, by a dense sweep and repeated zooming."""
    frequencies = np.geomspace(low, high, 800)
    for _ in range(5):
        values = np.array([function(1j * frequency) for frequency in frequencies])
        k = values.argmax()
        frequencies = np.linspace(frequencies[max(k - 1, 0)], frequencies[min(k + 1, len(values) - 1)], 21)
    return values.max()


def gain(matrix):
    return np.linalg.norm(np.atleast_2d(matrix), 2)


def response(A, B, C, D, s):
    A, B, C, D = (np.array(part, dtype=float) for part in (A, B, C, D))
    return D + C @ np.linalg.solve(s * np.eye(len(A)) - A, B) if A.size and np.isfinite(s) else D + 0j


def complex_matrix(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def stable_system(random, states, outputs, inputs):
    """Matrices with three decimals, so that a spec and an oracle mean the same numbers."""
    A = random.normal(size=(states, states))
    A -= (np.linalg.eigvals(A).real.max() + random.uniform(0.2, 1)) * np.eye(states)
    parts = A, random.normal(size=(states, inputs)), random.normal(size=(outputs, states))
    return tuple(np.round(part, 3) for part in (*parts, 0.2 * random.normal(size=(outputs, inputs))))
