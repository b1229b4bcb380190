"""The H∞ norm of a lightly damped model with 270 states, to 1e-6, beside SLICOT's AB13DD."""

import sys
from functools import partial

import control
import numpy as np

import robustkit
from benchmarks.peers import ab13dd, flexible_structure, timed, verdict
from robustkit.analysis.frequency.gain import peak_ratio
from robustkit.numerics.arrays import ALL_FREQUENCIES, Array
from robustkit.numerics.goal import Goal
from robustkit.numerics.statespace import StateSpace

STATES, CHANNELS, DAMPING, TOLERANCE = 270, 3, 0.005, 1e-6
MODELS = 5


def kernel(A: Array, B: Array, C: Array, D: Array) -> tuple[float, float]:
    return peak_ratio(StateSpace(A, B, C, D).graph(), CHANNELS, ALL_FREQUENCIES, Goal(TOLERANCE))[:2]


def whole(A: Array, B: Array, C: Array, D: Array) -> tuple[float, float]:
    """From arrays to a result, which also takes the model exactly and proves it stable."""
    spec = {"plant": control.ss(A, B, C, D), "requirements": {"norm": {"check": "nominal_performance", "max": 1e9}}}
    (result,) = robustkit.verify(spec).results
    return result.lower, result.upper


def main() -> int:
    """Each model is timed once, and only the last two decompositions are remembered, so no run gains from another."""
    print("| coordinates | AB13DD, s | kernel, s | times faster | `verify`, s | times faster |")
    print("| --- | --- | --- | --- | --- | --- |")
    whole(*flexible_structure(40, CHANNELS, DAMPING, dense=True, seed=0))  # loads the modules
    ratios, agree = {}, True
    for coordinates in ("modal", "dense"):
        models = [flexible_structure(STATES, CHANNELS, DAMPING, coordinates == "dense", seed) for seed in range(MODELS)]
        norms, times = zip(*(timed(partial(ab13dd, *model, TOLERANCE)) for model in models), strict=True)
        cells = [f"{np.mean(times):.3f}"]
        for name, method in (("The kernel", kernel), ("`verify`", whole)):
            brackets, ours = zip(*(timed(partial(method, *model)) for model in models), strict=True)
            lower, upper = np.transpose(brackets)
            agree &= bool((norms <= upper).all() and (upper <= lower * (1 + TOLERANCE)).all())
            agree &= bool((lower <= np.multiply(norms, 1 + 2 * TOLERANCE)).all())
            ratios[name, coordinates] = sum(times) / sum(ours)
            cells += [f"{np.mean(ours):.3f}", f"{ratios[name, coordinates]:.2f}"]
        print(f"| {coordinates} | {' | '.join(cells)} |", flush=True)
    print(f"\nEvery bracket is within 1e-6 and holds AB13DD's value: {verdict(agree)}.")
    for (name, coordinates), ratio in ratios.items():
        print(f"{name} in {coordinates} coordinates, no slower than AB13DD: {verdict(ratio >= 1)}.")
    return int(not agree or min(ratios.values()) < 1)


if __name__ == "__main__":
    sys.exit(main())
