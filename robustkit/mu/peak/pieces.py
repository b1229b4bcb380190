"""From scalings that hold at a frequency to the bands on which they are proved to hold."""

import math

import numpy as np

from robustkit.mu.peak.problem import MuProblem, Piece
from robustkit.numerics.arrays import Array, Band
from robustkit.numerics.goal import Budget
from robustkit.numerics.proved_bands import Claim, holds, proved_bands

_LARGE_G = 10  # beside D. It magnifies the error of M by as much, so its piece gets a second test
_STEP_BACK = 1e-3  # of the distance to the nearest pole, or to the probe


def band_around(problem: MuProblem, hoped: Piece, probe: float, spare: float, budget: Budget) -> Band | None:
    """The part of the band of `hoped` around the probe on which it is proved, or None.

    The claim is about the original M, with the centres and radii moved into the multiplier as `Piece` states it.
    So the proof does not rest on the recentred M, which only served to find the scalings.
    Crossings are located for a level that is lower by the share `spare`, which must hold at the probe.
    """
    structure = problem.structure
    if not hoped.scalings.fit(structure):
        return None
    q = structure.shape[1]
    owners, columns, rows = structure.scalar_channels
    T = np.diag(np.concatenate([np.ones(q), hoped.radii[structure.owner_of_z]]))
    T[columns, q + rows] = -hoped.centres[owners]
    multiplier, stricter = (T.T @ hoped.scalings.multiplier(level)[0] @ T for level in (1.0, 1 - spare))
    bands = proved_bands(problem.graph, Claim(multiplier, stricter, probe, hoped.band), budget)
    proved = next((each for each in bands if each[0] <= probe <= each[1]), None)
    if proved and hoped.scalings.largest_g() > _LARGE_G:
        return _retested(problem, multiplier, proved, probe, hoped.band)
    return proved


def _retested(problem: MuProblem, multiplier: Array, proved: Band, probe: float, asked: Band) -> Band | None:
    """The band, or else one that stops short of its crossings, if the claim outlasts the error of M there."""
    low, high = (end if end in asked else _stepped_back(problem, end, probe) for end in proved)
    for band in (proved, (low, high)):
        responses, errors = problem.graph.careful_response(np.unique([*band, probe]))
        if holds(responses, multiplier, errors).all():
            return band
    return None


def _stepped_back(problem: MuProblem, crossing: float, probe: float) -> float:
    """At a crossing the slack is only in D, which leaves a large G no room for the error of M. So stop short."""
    scale = float(np.abs(problem.system.poles - 1j * crossing).min(initial=abs(probe - crossing)))
    return crossing + _STEP_BACK * math.copysign(scale, probe - crossing)
