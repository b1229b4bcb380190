"""What an `Enclosure` proves on each cell about a gain, a margin or mu. A `Cover` seeks the greatest."""

import math

import numpy as np

from robustkit.analysis.frequency.margins import MarginKind
from robustkit.analysis.measured.enclosure import Cells, Enclosure
from robustkit.checks.data.covering import Bounds
from robustkit.model.floating.response import singular_values
from robustkit.mu.bounds.upper import Fallbacks, upper_bound
from robustkit.mu.peak.points import all_complex, with_gain_scaled
from robustkit.mu.structure import Scalings, Structure
from robustkit.numerics.arrays import Array, adjoint
from robustkit.numerics.tolerances import TINY_ROOT

_NEAR_TOP = 1e-3  # eigenvalues within this share of the greatest weigh as much as it does


def gain_bounds(_: Cells, enclosure: Enclosure, level: float) -> Bounds:
    """Of the greatest singular value, which is convex and grows with the magnitudes of the entries."""

    def on_discs(M: Array, radii: Array) -> Array:
        apart, together = (singular_values(each)[:, 0] for each in (radii, np.abs(M) + radii))
        bounds: Array = np.minimum(singular_values(M)[:, 0] + apart, together)
        return bounds

    centre, slope, radii, allowance = enclosure.parts()
    floors = on_discs(centre, allowance)
    return Bounds(np.maximum(on_discs(centre - slope, radii), on_discs(centre + slope, radii)), floors, floors)


def inverse_gain_bounds(_: Cells, enclosure: Enclosure, level: float) -> Bounds:
    """Of the reciprocal of the least singular value.

    That of M + t S is at least that of M times that of I + t R, with R = S M⁺ taken on the range of M.
    The square of the latter is at least 1 - ‖R + R*‖.
    """
    tall = enclosure.centre.shape[1] >= enclosure.centre.shape[2]
    centre, slope, radii, allowance = (each if tall else adjoint(each) for each in enclosure.parts())
    least = singular_values(centre)[:, -1]
    usable = np.isfinite(radii).all(axis=(1, 2)) & np.isfinite(least) & (least > TINY_ROOT)
    U, gains, V = np.linalg.svd(centre[usable], full_matrices=False)
    relative = adjoint(U) @ slope[usable] @ adjoint(V) / gains[:, None, :]
    shrunk = np.zeros(len(centre))
    shrunk[usable] = least[usable] * np.sqrt(np.maximum(1 - singular_values(relative + adjoint(relative))[:, 0], 0))
    with np.errstate(all="ignore"):
        bounds = 1 / np.fmax(shrunk - singular_values(radii)[:, 0], 0)
        floors = 1 / np.fmax(least - singular_values(allowance)[:, 0], 0)
    return Bounds(bounds, floors, floors)


def inverse_margin_bounds(kind: MarginKind, cells: Cells, enclosure: Enclosure, level: float) -> Bounds:
    """Of the reciprocal of the margin that a crossover in the cell would give. The system is F = -L / (1 + L).

    L is negative where F is real, and F > 0 or F < -1. The gain margin is then 1 + 1/F or F / (F + 1).
    |L| = 1 where F = -1/2 + j y, and the lag that takes L to -1 is then π - 2 arctan 2y.
    """
    F, slope, radii, allowance = (each[:, 0, 0] for each in enclosure.parts())

    def on_disc(radius: Array, frequency: Array) -> Array:
        across, along = (F.imag, F.real) if kind == "gain" else (F.real + 0.5, F.imag)
        half = np.sqrt(np.maximum(radius**2 - across**2, 0))
        low, high = along - half, along + half
        if kind == "gain":
            values = np.maximum(np.where(high > 0, high / (1 + high), 0), np.where(low < -1, 1 + 1 / low, 0))
        elif kind == "phase":
            values = 1 / np.degrees(2 * np.arctan2(1, 2 * np.maximum(high, -low)))
        else:
            values = frequency / (2 * np.arctan2(1, 2 * high))
        return np.where(np.isfinite(radius + F), np.where(np.abs(across) <= radius, values, 0), math.inf)

    with np.errstate(all="ignore"):
        floors = on_disc(allowance, cells.low)
        return Bounds(on_disc(np.abs(slope) + radii, cells.high), floors, floors)


def mu_bounds(
    structure: Structure, tolerance: float, gain: float, _: Cells, enclosure: Enclosure, level: float
) -> Bounds:
    """Of mu, with the last block's rows divided by `gain`.

    One pair of D,G scalings serves a cell and every member, so a resonance that a parameter moves needs no points.
    Work on a cell stops once its bound is below `level`. The scalings are those of the centre, or those of the
    magnitudes, which suit wide radii. mu(M) ≤ mu(|M|) for complex blocks, since the worst have rank one.
    """
    enclosure = Enclosure(*(with_gain_scaled(each, structure, gain) for each in enclosure.parts()))
    sizes = np.abs(enclosure.centre) + np.abs(enclosure.slope) + enclosure.radii
    finite, relaxed = np.isfinite(sizes).all(axis=(1, 2)), all_complex(structure)
    bounds, at_centres = np.full(len(sizes), math.inf), np.zeros(len(sizes))
    bounds[finite] = np.sqrt((sizes[finite] ** 2).sum(axis=(1, 2)))
    floors = bounds.copy()
    for each, of_sizes in [(structure, False), (relaxed, True), *([(relaxed, False)] if structure.real.any() else [])]:
        left = np.flatnonzero(finite & (bounds > level))
        if not len(left):
            break
        centre, slope, radii, allowance = enclosure.parts(left)
        M = sizes[left] + 0j if of_sizes else centre
        values, scalings = upper_bound(M, each, tolerance / 4, threshold=level, fallbacks=Fallbacks(0))
        usable = np.isfinite(values) & np.isfinite(scalings.bound(M))
        left, scalings, values = left[usable], scalings[usable], values[usable]
        centre, slope, radii, allowance = enclosure.parts(left)
        ends = [_on_discs(scalings, centre + way * slope, radii, level) for way in (-1, 1)]
        bounds[left] = np.minimum(bounds[left], np.maximum(*ends))
        floors[left] = np.minimum(floors[left], _on_discs(scalings, centre, allowance, level))
        if of_sizes:
            bounds[left] = np.minimum(bounds[left], values)
        elif each is structure:
            at_centres[left] = values
    return Bounds(bounds, floors, np.minimum(at_centres, bounds))


def _on_discs(scalings: Scalings, M: Array, radii: Array, level: float) -> Array:
    """The β that `scalings` prove for every M + E with |E| ≤ radii entry by entry.

    Their inequality [FTD91] is convex in M, so it holds between two such sets too. E adds K E + (K E)* + E* D E to it,
    with K = M* D + j G. For any positive a and b, the first two are at most K diag(R b / a) K* + diag(Rᵀ a / b), and
    the last at most diag(Rᵀ |D| R b / b). They are chosen to make that tight where the inequality has least room.
    """
    with np.errstate(all="ignore"):
        form, rounding, basis = scalings.whitened(M)
        usable = np.isfinite(rounding)
        eigenvalues, vectors = np.linalg.eigh(np.where(usable[:, None, None], form, 0))
        top = np.maximum(eigenvalues[:, -1:], level**2)
        directions = vectors / np.sqrt(top - eigenvalues + _NEAR_TOP * top + TINY_ROOT)[:, None, :]
        K = adjoint(basis) @ (adjoint(M) @ scalings.D_z + 1j * scalings.G)
        a, b = (np.linalg.norm(each @ directions, axis=2, keepdims=True) + TINY_ROOT for each in (adjoint(K), basis))
        on_z = radii @ b
        on_w = radii.swapaxes(1, 2) @ (a + np.abs(scalings.D_z) @ on_z)
        form = form + K @ (on_z / a * adjoint(K)) + adjoint(basis) @ (on_w / b * basis)
    usable &= np.isfinite(form).all(axis=(1, 2))
    bounds = np.full(len(M), math.inf)
    bounds[usable] = np.sqrt(np.maximum(np.linalg.eigvalsh(form[usable])[:, -1] + rounding[usable], 0))
    return bounds
