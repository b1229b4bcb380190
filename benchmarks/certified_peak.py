"""The peak of mixed mu, bracketed to 1 % over all frequencies, beside AB13MD on a grid of 200."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from benchmarks.peers import ab13md, timed, verdict
from robustkit import FullBlock, RealScalar
from robustkit.mu.peak.bracket import peak_mu, scaling_peak
from robustkit.mu.peak.problem import MuProblem, Peak
from robustkit.mu.structure import Structure
from robustkit.numerics import modes
from robustkit.numerics.arrays import Array
from robustkit.numerics.goal import Goal
from robustkit.numerics.statespace import StateSpace

BLOCKS = (*[RealScalar()] * 8, *[FullBlock(2, 2)] * 2)
SYSTEMS = 8
TARGET = 30


def random_system(seed: int) -> tuple[Array, ...]:
    """Twenty modes from 0.1 to 30 rad/s, with damping from 0.03 to 0.7."""
    random = np.random.default_rng(seed)
    pairs = zip(10 ** random.uniform(-1, 1.5, 20), 10 ** random.uniform(-1.5, 0, 20), strict=True)
    A = block_diag(*(frequency * np.array([[-decay, 1], [-1, -decay]]) for frequency, decay in pairs))
    size = np.sqrt(-np.diag(A))
    return A, size[:, None] * random.normal(size=(40, 12)), random.normal(size=(12, 40)) * size, np.zeros((12, 12))


def certify(method: Callable[[MuProblem, Goal], Peak], matrices: tuple[Array, ...]) -> Peak:
    modes._remembered.cache_clear()  # a repeat must not gain from the run before it
    return method(MuProblem(StateSpace(*matrices), Structure(BLOCKS)), Goal(tolerance=0.01))


def main() -> int:
    """AB13MD computes the D,G bound, so that peak is the like-for-like one. Splitting then closes in on mu itself."""
    print("| system | AB13MD's grid peak | seconds | D,G peak | times faster | mu | times faster |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    ratios, narrow = [], True
    for seed in range(SYSTEMS):
        matrices = random_system(seed)
        grid, their_time = timed(partial(ab13md, StateSpace(*matrices).response(np.geomspace(0.03, 100, 200)), BLOCKS))
        bound, bound_time = timed(partial(certify, scaling_peak, matrices), repeats=2)
        mu, mu_time = timed(partial(certify, peak_mu, matrices), repeats=2)
        ratios.append((their_time / bound_time, their_time / mu_time))
        narrow &= mu.upper <= 1.01 * mu.lower
        ours = f"{bound.upper:.2f} | {ratios[-1][0]:.0f} | {mu.lower:.2f} to {mu.upper:.2f} | {ratios[-1][1]:.0f}"
        print(f"| {seed} | {grid.max():.2f} | {their_time:.1f} | {ours} |", flush=True)
    means = np.exp(np.log(ratios).mean(axis=0))
    print(f"\nEvery bracket of mu within 1 %: {verdict(narrow)}.")
    for name, mean in zip(("the D,G peak", "mu"), means, strict=True):
        print(f"The geometric mean for {name} is {mean:.0f} times. At least {TARGET}: {verdict(mean >= TARGET)}.")
    return int(means.min() < TARGET or not narrow)


if __name__ == "__main__":
    sys.exit(main())
