"""The peers, a stopwatch, and the large model that two benchmarks share."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import slycot

from robustkit import RealScalar
from robustkit.model.formula.blocks import Block
from robustkit.numerics.arrays import Array

Value = TypeVar("Value")


def timed(function: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """The function's value, and its shortest time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return value, min(times)


def in_own_process(benchmark: str, case: Any) -> Any:
    """What the benchmark prints, as JSON, when it is given one case."""
    command = [sys.executable, "-m", f"benchmarks.{benchmark}", json.dumps(case)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def peak_bytes() -> int:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def flexible_structure(states: int, channels: int, damping: float, dense: bool, seed: int) -> tuple[Array, ...]:
    """Modes from 0.6 to 60 rad/s with random shapes, whose peaks are all of about one height, so that none is idle.

    The coordinates are modal, or turned by a random orthogonal matrix so that no entry is zero.
    """
    random = np.random.default_rng(seed)
    frequencies = np.sort(0.6 * 100 ** random.random(states // 2))
    inputs, outputs = random.normal(size=(2, states // 2, channels))
    A = np.kron(np.diag(frequencies), [[0, 1], [-1, -2 * damping]])
    B, C = np.kron(inputs, [[0], [1]]), np.kron(outputs.T * frequencies, [1, 0])
    if dense:
        T = np.linalg.qr(random.normal(size=(states, states)))[0]
        A, B, C = T @ A @ T.T, T @ B, C @ T.T
    return A, B, C, np.zeros((channels, channels))


def ab13dd(A: Array, B: Array, C: Array, D: Array, tolerance: float) -> float:
    return slycot.ab13dd("C", "I", "S", "D", len(A), *D.shape[::-1], A, np.eye(len(A)), B, C, D, tolerance)[0]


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
