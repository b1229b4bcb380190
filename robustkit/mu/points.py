"""The peak of mu, and the worst-case gain, of a response that is known only at some points."""

from itertools import islice, product

import numpy as np

from robustkit.model.blocks import ComplexScalar, RealScalar
from robustkit.model.statespace import Array
from robustkit.mu.matrix import mu_lower
from robustkit.mu.structure import Structure
from robustkit.mu.upper import Fallbacks, upper_bound

_HALVINGS = 8
_MOST_CHORDS = 2000
_SEARCHED = 4


def peak_at_points(M: Array, structure: Structure, tolerance: float) -> tuple[float, float, int]:
    """Bounds on the greatest mu of a finite stack in order of frequency, and about where it is.

    Real mu can be zero at two neighbouring points and large between them. So with real blocks, the upper bound also
    holds on the straight lines that join the points.
    """
    values = upper_bound(M, structure, tolerance / 2, fallbacks=Fallbacks(2))[0]
    top = np.argsort(-values)[:_SEARCHED]
    found = mu_lower(M[top], structure.blocks).value
    lower, upper, where = float(found.max()), float(values.max()), int(top[found.argmax()])
    if structure.real.any() and len(M) > 1:
        crossing, most, between = _real_crossing(M, structure)
        lower, where = (crossing, between) if crossing > lower else (lower, where)
        upper = _on_chords(M[:-1], M[1:], structure, max(most, upper), tolerance)
    return min(lower, upper), upper, where


def _on_chords(start: Array, stop: Array, structure: Structure, level: float, tolerance: float) -> float:
    """The inequality is convex in M, so scalings that hold at both ends of a line hold along it."""
    blocks = (ComplexScalar(b.repeats) if isinstance(b, RealScalar) else b for b in structure.blocks)
    relaxed, settled = Structure(tuple(blocks)), 0.0
    for halving in range(_HALVINGS + 1):
        middle, bounds = (start + stop) / 2, np.full(len(start), np.inf)
        for each in (relaxed, structure):
            values, scalings = upper_bound(middle, each, tolerance / 2, threshold=level, fallbacks=Fallbacks(0))
            bounds = np.minimum(bounds, np.maximum(scalings.bound(start), scalings.bound(stop)))
        level = max(level, float(np.minimum(values, bounds).max()))
        wide = bounds > level * (1 + tolerance / 2)
        if not wide.any() or halving == _HALVINGS or wide.sum() > _MOST_CHORDS:
            break
        settled = max(settled, float(bounds[~wide].max(initial=0)))
        start, stop = np.r_[start[wide], middle[wide]], np.r_[middle[wide], stop[wide]]
    return max(level, settled, float(bounds.max()))


def _real_crossing(M: Array, structure: Structure) -> tuple[float, float, int]:
    """At corners of the box of real blocks, a bracket on the largest eigenvalue of M Δ that crosses the real axis."""
    best, most, where = 0.0, 0.0, 0
    for corner in islice(product((1.0, -1.0), repeat=int(structure.real.sum())), 16):
        signs = iter(corner)
        pairs = zip(structure.blocks, structure.real, strict=True)
        delta = structure.assemble([np.full((b.rows, b.columns), next(signs) if real else 0) for b, real in pairs])
        values = np.linalg.eigvals(M @ delta)
        before = values[:-1]
        after = np.take_along_axis(values[1:], np.abs(before[:, :, None] - values[1:, None, :]).argmin(axis=2), axis=1)
        crosses = (before.imag * after.imag < 0) & (np.abs(after - before) < np.abs(before) / 2)
        sizes = np.where(crosses, np.minimum(np.abs(before.real), np.abs(after.real)), 0).max(axis=1)
        most = max(most, float(np.where(crosses, np.maximum(np.abs(before), np.abs(after)), 0).max()))
        best, where = (float(sizes.max()), int(sizes.argmax())) if sizes.max() > best else (best, where)
    return best, most, where


def worst_gain_at_points(M: Array, structure: Structure, tolerance: float) -> tuple[float, float, int]:
    """The same for the gain that the last block faces, with the others up to norm 1. Their own mu must be below 1."""
    rows, columns = structure.z_slices[-1], structure.w_slices[-1]

    def scaled(points: Array, level: float) -> Array:
        part: Array = M[points]
        part[:, rows] /= level
        return part

    gains = np.linalg.norm(M[:, rows, columns], 2, axis=(1, 2))
    nominal, points = float(gains.max()), np.arange(len(M))
    low, high, where = max(nominal, 1e-12), np.inf, int(gains.argmax())
    while high > low * (1 + tolerance / 2) and low < 1e15:
        level = 4 * low if high == np.inf else np.sqrt(low * high)
        values = upper_bound(scaled(points, level), structure, tolerance / 20, threshold=1.0, fallbacks=Fallbacks(2))[0]
        if (values < 1).all():
            high = level
        else:
            low, where, points = level, int(points[values.argmax()]), points[values >= 1]
    for level in low * (1 - np.array([0, tolerance / 2, 0.01, 0.1, 0.3])):
        if level > nominal and mu_lower(scaled(np.array([where]), level), structure.blocks).value[0] >= 1:
            return float(level), float(high), where
    return nominal, float(high), where
