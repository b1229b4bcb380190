"""The peak of mu, and the worst-case gain, of a response that is known only at some points."""

from itertools import islice, product

import numpy as np

from robustkit.model.formula.blocks import ComplexScalar
from robustkit.mu.bounds.matrix import mu_lower
from robustkit.mu.bounds.upper import Fallbacks, upper_bound
from robustkit.mu.structure import Structure
from robustkit.numerics.arrays import Array
from robustkit.numerics.bisection import bisect_level

_SEARCHED = 4  # points, those with the greatest upper bounds, at which a lower bound is sought
_FALLBACKS = 2  # to cvxpy, for one stack
_CORNERS = 16  # of the box of real blocks
_LEAST_GAIN, _GREATEST_GAIN = 1e-12, 1e15  # stand for zero and infinity in the search for a level
_GROWTH = 4  # of the level, until one is proved
_RETREATS = (0.01, 0.1, 0.3)  # shares below the last failed level, at which a perturbation is sought


def peak_at_points(M: Array, structure: Structure, tolerance: float) -> tuple[float, float, int]:
    """Bounds on the greatest mu of a finite stack, and where the lower one is attained."""
    values = upper_bound(M, structure, tolerance / 2, fallbacks=Fallbacks(_FALLBACKS))[0]
    top = np.argsort(-values)[:_SEARCHED]
    found = mu_lower(M[top], structure.blocks).value
    lower, upper, where = float(found.max()), float(values.max()), int(top[found.argmax()])
    return min(lower, upper), upper, where


def all_complex(structure: Structure) -> Structure:
    """Its mu is no smaller, and does not depend on the phase of M."""
    return Structure(tuple(ComplexScalar(b.repeats) if b.is_real else b for b in structure.blocks))


def real_crossing(start: Array, stop: Array, structure: Structure) -> tuple[float, float, int]:
    """Bracket the largest eigenvalue of M Δ that crosses the real axis between `start` and `stop`, and say where.

    Δ runs over corners of the box of real blocks. Eigenvalues at the two ends are paired by their distance.
    """
    best, most, where = 0.0, 0.0, 0
    for corner in islice(product((1.0, -1.0), repeat=int(structure.real.sum())), _CORNERS):
        signs = iter(corner)
        pairs = zip(structure.blocks, structure.real, strict=True)
        delta = structure.assemble([np.full((b.rows, b.columns), next(signs) if real else 0) for b, real in pairs])
        before, after = np.linalg.eigvals(start @ delta), np.linalg.eigvals(stop @ delta)
        after = np.take_along_axis(after, np.abs(before[:, :, None] - after[:, None, :]).argmin(axis=2), axis=1)
        crosses = (before.imag * after.imag < 0) & (np.abs(after - before) < np.abs(before) / 2)
        sizes = np.where(crosses, np.minimum(np.abs(before.real), np.abs(after.real)), 0).max(axis=1)
        most = max(most, float(np.where(crosses, np.maximum(np.abs(before), np.abs(after)), 0).max()))
        best, where = (float(sizes.max()), int(sizes.argmax())) if sizes.max() > best else (best, where)
    return best, most, where


def worst_gain_at_points(M: Array, structure: Structure, tolerance: float) -> tuple[float, float, int]:
    """Bounds on the greatest gain that the last block faces, with the others up to norm 1, and where it is.

    Their own mu must be below 1. The gain then stays below γ just if mu < 1 with the last block's rows divided by γ
    (the main loop theorem [PD93]). Bisection on γ gives the upper end, and a perturbation found the lower.
    """
    rows, columns = structure.z_slices[-1], structure.w_slices[-1]

    def scaled(points: Array, level: float) -> Array:
        return with_gain_scaled(M[points], structure, level)

    gains = np.linalg.norm(M[:, rows, columns], 2, axis=(1, 2))
    nominal, points = float(gains.max()), np.arange(len(M))
    where = int(gains.argmax())

    def proved(level: float) -> bool:
        """After a failure only higher levels are tried, so the points that passed are not looked at again."""
        nonlocal where, points
        fallbacks = Fallbacks(_FALLBACKS)
        values = upper_bound(scaled(points, level), structure, tolerance / 20, threshold=1.0, fallbacks=fallbacks)[0]
        if (passed := values < 1).all():
            return True
        where, points = int(points[values.argmax()]), points[~passed]
        return False

    start = max(nominal, _LEAST_GAIN)
    low, high = bisect_level(
        proved, start, np.inf, tolerance=tolerance / 2, geometric=True, growth=_GROWTH, ceiling=_GREATEST_GAIN
    )
    for level in low * (1 - np.array([0, tolerance / 2, *_RETREATS])):
        if level > nominal and mu_lower(scaled(np.array([where]), level), structure.blocks).value[0] >= 1:
            return float(level), float(high), where
    return nominal, float(high), where


def with_gain_scaled(M: Array, structure: Structure, level: float) -> Array:
    """The stack whose mu is below 1 just if the gain that the last block faces stays below `level`."""
    scaled: Array = M.copy()
    scaled[..., structure.z_slices[-1], :] /= level
    return scaled


def least_gain_at_points(M: Array, structure: Structure) -> float:
    """A gain that every member reaches at one of the points: ‖M22‖ - ‖M21‖ ‖M12‖ / (1 - ‖M11‖), where ‖M11‖ < 1."""
    z, w = structure.z_slices[-1].start, structure.w_slices[-1].start
    parts = M[:, :z, :w], M[:, :z, w:], M[:, z:, :w], M[:, z:, w:]
    inner, into, out, direct = (np.linalg.norm(p, 2, axis=(1, 2)) if p.size else np.zeros(len(M)) for p in parts)
    small = inner < 1
    return float((direct[small] - (into * out)[small] / (1 - inner[small])).max(initial=0))
