"""The peers, and a stopwatch."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import slycot

from robustkit import RealScalar
from robustkit.model.blocks import Block
from robustkit.model.statespace import Array

Value = TypeVar("Value")


def timed(function: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """The function's value, and its shortest time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return value, min(times)


def ab13md(stack: Array, blocks: Sequence[Block]) -> Array:
    sizes = np.array([block.rows for block in blocks])
    kinds = np.array([1 if isinstance(block, RealScalar) else 2 for block in blocks])
    return np.array([slycot.ab13md(M, sizes, kinds)[0] for M in stack])


def dkpy_bisection(stack: Array, blocks: Sequence[Block]) -> Array:
    """dkpy's LMI bisection, to 0.1 %. It takes complex blocks only."""
    import dkpy

    structure = [dkpy.ComplexFullBlock(block.rows, block.columns) for block in blocks]
    solver = dkpy.SsvLmiBisection(bisection_atol=1e-3, bisection_rtol=1e-3, initial_guess=20, n_jobs=None)
    return np.asarray(solver.compute_ssv(np.moveaxis(stack, 0, -1), structure)[0])
