"""The peak of mixed mu, bracketed to 1 % over all frequencies, beside AB13MD on a grid of 200."""

import sys
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from benchmarks.peers import ab13md, timed
from robustkit import FullBlock, RealScalar
from robustkit.model.statespace import Array, StateSpace
from robustkit.mu.peak import Peak, peak_mu
from robustkit.mu.problem import Goal, Problem
from robustkit.mu.structure import Structure

BLOCKS = (*[RealScalar()] * 8, *[FullBlock(2, 2)] * 2)
SYSTEMS = 8


def random_system(seed: int) -> tuple[Array, ...]:
    """Twenty modes from 0.1 to 30 rad/s, with damping from 0.03 to 0.7."""
    random = np.random.default_rng(seed)
    modes = zip(10 ** random.uniform(-1, 1.5, 20), 10 ** random.uniform(-1.5, 0, 20), strict=True)
    A = block_diag(*(frequency * np.array([[-decay, 1], [-1, -decay]]) for frequency, decay in modes))
    size = np.sqrt(-np.diag(A))
    return A, size[:, None] * random.normal(size=(40, 12)), random.normal(size=(12, 40)) * size, np.zeros((12, 12))


def certify(matrices: tuple[Array, ...]) -> Peak:
    return peak_mu(Problem(StateSpace(*matrices), Structure(BLOCKS)), Goal(tolerance=0.01))


def main() -> int:
    print("| system | bracket | pieces | seconds | AB13MD's grid peak | AB13MD, seconds | ratio |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    ratios, narrow = [], True
    for seed in range(SYSTEMS):
        matrices = random_system(seed)
        peak, our_time = timed(partial(certify, matrices), repeats=2)
        grid, their_time = timed(partial(ab13md, StateSpace(*matrices).response(np.geomspace(0.03, 100, 200)), BLOCKS))
        ratios.append(their_time / our_time)
        narrow &= peak.upper <= 1.01 * peak.lower
        ours = f"{peak.lower:.3f} to {peak.upper:.3f} | {len(peak.pieces)} | {our_time:.2f}"
        print(f"| {seed} | {ours} | {grid.max():.3f} | {their_time:.1f} | {ratios[-1]:.0f} |", flush=True)
    met = narrow and min(ratios) >= 10
    print(f"\nGeometric mean: {np.exp(np.mean(np.log(ratios))):.0f} times faster.")
    print(f"Every bracket within 1 %, in a tenth of AB13MD's time: {'met' if met else 'MISSED'}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
