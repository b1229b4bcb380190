"""The bracket where blocks repeat often: the verdict first, and then as narrow a bracket as the budget allows."""

import math
from dataclasses import replace

import numpy as np

from robustkit.mu.peak.band_cover import BandCover
from robustkit.mu.peak.problem import MuProblem, Peak, Piece
from robustkit.mu.peak.search import Search
from robustkit.mu.structure import Structure
from robustkit.numerics.goal import Goal

# Budgets in steps. A verdict gets its own; narrowing gets at least the second, or a multiple of what the verdict took.
VERDICT_STEPS = 60_000
WIDTH_STEPS, _WIDTH_PER_VERDICT = 5_000, 2.5
_PATIENCE_KEPT = 0.6  # of the budget for narrowing, for the row's next problem, if this one has used it all

_OFTEN = 12  # entries of D off its diagonal: one block with four repeats, or six with two
_DESCENT = 30  # with no lower bound to aim at, the level is divided by this for as long as that is proved at once
_SEEDS, _RAYS = 2, 4


def repeats_often(structure: Structure) -> bool:
    return sum(block.repeats * (block.repeats - 1) for block in structure.blocks) >= _OFTEN


def peak_by_bands(problem: MuProblem, goal: Goal, search: Search, known: Peak | None = None) -> Peak:
    """Prove the lowest limit that no witness breaks, or else any finite level. Then narrow the bracket.

    The first proof is kept unless the second gets lower. The second starts from the regions of the first.
    """
    peak = known or Peak(search.witnesses, math.inf, (), problem)
    if not search.witnesses:
        _seed(search)
    first = None
    if peak.upper == math.inf or goal.undecided(peak.lower, peak.upper):
        level = goal.safe_level(search.value) or 2 * search.value or 1.0
        first = BandCover(problem, replace(goal, tolerance=min(goal.tolerance, 1e-3)), search, level, peak.upper)
        steps = VERDICT_STEPS if goal.undecided(peak.lower, peak.upper) else WIDTH_STEPS
        peak = _proved(peak, first, first.run(steps))
    if goal.verdict_only or peak.upper == math.inf:
        return peak
    steps = goal.patience.steps * max(WIDTH_STEPS, _WIDTH_PER_VERDICT * first.spent if first else 0.0)
    while peak.is_wider_than(goal):
        level = max(goal.level(search.value, goal.tolerance), peak.upper / _DESCENT, problem.least_level(goal))
        cover = BandCover(problem, goal, search, level, peak.upper, first.coupled if first else 1)
        peak = _proved(peak, cover, cover.run(steps, first.covered if first else ()))
        steps -= cover.spent
        if steps <= 0:
            goal.patience.steps *= _PATIENCE_KEPT
        if steps <= 0 or peak.upper != level:
            break
    return peak


def _proved(peak: Peak, cover: BandCover, pieces: list[Piece] | None) -> Peak:
    return peak if pieces is None else replace(peak, upper=cover.level, pieces=pieces)


def _seed(search: Search) -> None:
    """Starts that need no scalings. The cover's own failures point to better ones."""
    problem = search.problem
    structure = problem.structure
    if problem.held:
        frequencies = problem.system.likely_peaks(problem.band)
        gains = problem.nominal_gains(frequencies)
        centre = [np.zeros((block.rows, block.columns)) for block in structure.blocks]
        aimed = [
            block if real else block + np.eye(*block.shape) for block, real in zip(centre, structure.real, strict=True)
        ]
        for k in np.argsort(-gains)[:_SEEDS].tolist():
            search.start_from(aimed, float(gains[k]) or 1.0, float(frequencies[k]))
    elif structure.real.any():
        search.at_the_ends()
        search.along_rays(_RAYS)
