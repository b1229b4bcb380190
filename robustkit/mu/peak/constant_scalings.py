"""Scalings that are the same at every frequency, for blocks that may vary in time or be nonlinear.

Only constant scalings commute with such blocks. They are chosen here from a few frequencies, and
absorbed into M. That choice proves nothing; the frequency cover of the scaled problem does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from robustkit.model.formula.blocks import FullBlock
from robustkit.mu.bounds.upper import Fallbacks, upper_bound
from robustkit.mu.peak.problem import MuProblem
from robustkit.mu.peak.remainders import Ball
from robustkit.mu.structure import Scalings, Structure
from robustkit.numerics.arrays import Array
from robustkit.numerics.bisection import bisect_level
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import Goal

_ROUNDS = 16  # each adds the frequency at which the scalings do worst
_LARGEST_JOINT_SIZE = 96  # rows of the block-diagonal M. Beyond it the oldest frequency is dropped
_FEWEST_FREQUENCIES = 3  # that are kept, however large M is
_GRID_POINTS, _GRID_MARGIN = 300, 30  # the grid runs past the slowest and the fastest pole by this factor
_DIAGONAL_ABOVE = 6  # a block with more gets diagonal scalings here
_LEAST_LEVEL = 1e-12  # stands for zero, since the radii are its reciprocal
_GROWTH, _LEVEL_RANGE = 4, 1e9  # the factors by which the level rises in one step, and in all


def constant_scaling(
    problem: MuProblem, varying: Sequence[int], goal: Goal, critical: Sequence[float], lower: float
) -> tuple[MuProblem, float]:
    """The problem with good constant scalings absorbed, and about the level that they allow.

    In the new problem the `varying` blocks are full and share a single scalar scaling. That factor may
    change with frequency, since dividing the whole inequality by it makes it constant again.
    """
    slow, fast = problem.system.span()
    sweep = np.geomspace(slow / _GRID_MARGIN, fast * _GRID_MARGIN, _GRID_POINTS)
    grid = np.unique([*problem.system.likely_peaks(problem.band), *critical, *sweep])
    chosen = list(critical) or [float(grid[len(grid) // 2])]
    level = lower or 1.0
    for _ in range(_ROUNDS):
        level, scalings = _joint(problem, varying, goal, chosen, level)
        scaled = _absorbed(problem, varying, scalings)
        if not np.isfinite(level) or out_of_time():
            break
        values = _values(scaled, varying, scaled.system.response(grid), level, goal)
        worst = int(values.argmax())
        if values[worst] <= 1 + goal.tolerance / 4:
            break
        kept = max(_FEWEST_FREQUENCIES, _LARGEST_JOINT_SIZE // max(problem.structure.shape))
        chosen = [*chosen, float(grid[worst])][-kept:]
    return scaled, level


def _radii(problem: MuProblem, varying: Sequence[int], level: float) -> Array:
    """For each row of M. A time-varying remainder needs its scaling chosen here, so it counts with about its size."""
    radii = problem.radii(level)
    for remainder in problem.remainders:
        if isinstance(remainder, Ball) and remainder.block in varying:
            radii[remainder.block] = remainder.size(1.0) * problem.scale(level)
    return radii[problem.structure.owner_of_z, None]


def _affordable(structure: Structure) -> Structure:
    """The structure with the copies of each much-repeated block taken as blocks of their own."""
    parts = [
        [each] if each.repeats <= _DIAGONAL_ABOVE else [replace(each, repeats=1)] * each.repeats
        for each in structure.blocks
    ]
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    ties = (tuple(starts[index] + k for index in tie) for tie in structure.ties for k in range(len(parts[tie[0]])))
    return Structure(tuple(block for part in parts for block in part), tuple(ties))


def _values(problem: MuProblem, varying: Sequence[int], M: Array, level: float, goal: Goal) -> Array:
    radii = _radii(problem, varying, level)
    return upper_bound(radii * M, _affordable(problem.structure), goal.tolerance / 10, "native", 1.0, Fallbacks(0))[0]


def _joint(
    problem: MuProblem, varying: Sequence[int], goal: Goal, frequencies: list[float], level: float
) -> tuple[float, Scalings]:
    """The least level at which the frequencies can share the varying blocks' scalings."""
    blocks, count = problem.structure.blocks, len(frequencies)
    ties = tuple(tuple(range(index, count * len(blocks), len(blocks))) for index in varying)
    structure = _affordable(Structure(blocks * count, ties))
    responses = problem.system.response(frequencies)

    def solve(level: float) -> tuple[float, Scalings]:
        M = block_diag(*(_radii(problem, varying, level) * responses))
        values, scalings = upper_bound(M[None], structure, goal.tolerance / 20, goal.solver, fallbacks=Fallbacks(0))
        return float(values[0]), scalings

    value, scalings = solve(level)
    if not problem.held:
        return max(level * value, _LEAST_LEVEL), scalings
    if value < 1:
        return float(level), scalings

    def feasible(level: float) -> bool:
        nonlocal scalings
        value, candidate = solve(level)
        scalings = candidate if value < 1 else scalings
        return value < 1

    ceiling = level * _LEVEL_RANGE / _GROWTH
    _, high = bisect_level(
        feasible, level, np.inf, tolerance=goal.tolerance / 4, geometric=True, growth=_GROWTH, ceiling=ceiling
    )
    return float(high), scalings


def _absorbed(problem: MuProblem, varying: Sequence[int], scalings: Scalings) -> MuProblem:
    """The problem for R M R⁻¹, where Rᵀ R is the constant D of each varying block, and I elsewhere."""
    structure = problem.structure
    p, q = structure.shape
    left, right, blocks = np.eye(p), np.eye(q), list(structure.blocks)
    for index in varying:
        block, w, z = structure.blocks[index], structure.w_slices[index], structure.z_slices[index]
        root = np.linalg.cholesky(scalings.D_w[0, w, w][:: block.rows, :: block.rows].real).T
        left[z, z] = np.kron(root, np.eye(block.columns))
        right[w, w] = np.kron(np.linalg.inv(root), np.eye(block.rows))
        blocks[index] = FullBlock(w.stop - w.start, z.stop - z.start)
    scaled = Structure(tuple(blocks), (tuple(varying),))
    return replace(problem, system=problem.system.scaled(left, right), structure=scaled)
