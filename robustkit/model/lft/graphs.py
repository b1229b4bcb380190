"""Cycles in a signal-flow graph."""

import numpy as np

from robustkit.numerics.arrays import Array


def reaches(edges: Array) -> Array:
    """Entry (i, j) says whether a path of one or more edges joins i to j."""
    closure = edges.astype(bool)
    while True:
        steps = closure.astype(np.float32)
        longer = closure | (steps @ steps > 0)
        if np.array_equal(longer, closure):
            return closure
        closure = longer


def cycles(edges: Array) -> Array:
    """Which nodes lie on a cycle."""
    return np.diag(reaches(edges))


def on_paths(edges: Array, inner: int) -> Array:
    """Which of the first `inner` nodes lie on a path from the other columns of `edges` to its other rows."""
    closure = reaches(edges[:inner, :inner]) | np.eye(inner, dtype=bool)
    driven, seen = edges[:inner, inner:].any(axis=1), edges[inner:, :inner].any(axis=0)
    return np.asarray(closure[:, driven].any(axis=1) & closure[seen].any(axis=0))
