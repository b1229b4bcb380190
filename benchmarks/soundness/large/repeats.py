"""One parameter that repeats up to 50 times. The oracle sweeps it, and refines each crossing and each peak."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from benchmarks.peers import ab13dd
from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random
from robustkit.numerics.arrays import Array

_FARTHEST = 4.0  # times the stated range: where the sweep for a crossing ends
_ERROR = 1e-6


def _typed(matrix: Array) -> str:
    return "[" + "; ".join(", ".join(f"{entry:g}" for entry in row) for row in matrix) + "]"


def _first_crossing(state_matrix: Callable[[float], Array]) -> float:
    """The least |δ| at which a pole reaches the axis, or infinity."""

    def abscissa(size: float, side: int) -> float:
        return float(np.linalg.eigvals(state_matrix(side * size)).real.max())

    sizes = np.linspace(0, _FARTHEST, 401)
    found = [np.inf]
    for side in (1, -1):
        if k := next((k for k, size in enumerate(sizes) if abscissa(size, side) > 0), 0):
            found.append(brentq(abscissa, sizes[k - 1], sizes[k], args=(side,), xtol=1e-13))
    return min(found)


def _greatest(function: Callable[[float], float]) -> float:
    grid = np.linspace(-1, 1, 81)
    values = np.array([function(delta) for delta in grid])
    around = (grid[[max(k - 1, 0), min(k + 1, 80)]] for k in np.argsort(-values)[:3])
    options = {"xatol": 1e-7}
    refined = (-minimize_scalar(lambda d: -function(d), bounds=ends, options=options).fun for ends in around)
    return float(max(values.max(), *refined))


def parameter_of_high_rank(random: Random) -> Trial:
    """x' = (A + p E) x with a dense E, so that p repeats once for each state, in states of very different units."""
    n = int(random.choice([5, 8, 12, 20, 32, 50], p=[0.2, 0.25, 0.25, 0.2, 0.07, 0.03]))
    while True:
        A, E = np.round(random.normal(size=(2, n, n)) / np.sqrt(n), 2)
        A = np.round(A - (np.linalg.eigvals(A).real.max() + random.uniform(0.2, 0.8)) * np.eye(n), 2)
        if (size := _first_crossing(lambda delta: A + delta * E)) < np.inf:  # noqa: B023
            break
    units = 10.0 ** random.integers(-2, 3, n)
    A, E = (each * units / units[:, None] for each in (A, E))
    spec = {
        "parameters": {"p": {"nominal": 0, "plus_minus": 1}},
        "systems": {"A": _typed(A), "E": _typed(E)},
        "signals": {"x": "1/s*(A + p*E)*x"},
    }
    return Trial(spec, {"check": "robust_stability", "tolerance": 0.02}, 1 / size, error=_ERROR)


def chain_with_one_stiffness(random: Random) -> Trial:
    """Lightly damped masses in a row, all with the same uncertain springs. The first is held by a lead."""
    n = int(random.choice([4, 6, 10, 16, 25], p=[0.3, 0.3, 0.25, 0.1, 0.05]))
    masses, damping = np.round(random.uniform(0.5, 2, n), 1), float(random.choice([0.005, 0.02, 0.1]))
    gain, percent = round(random.uniform(0.3, 3), 1), int(random.integers(5, 30))
    stretch = np.eye(n) - np.eye(n, k=-1)
    springs, first, last = stretch.T @ stretch, np.eye(n)[:, :1], np.eye(n)[:, -1:]

    def peak(delta: float) -> float:
        """From a force on the last mass to the first one's position. The lead is gain (1 + 10 s / (s + 10))."""
        stiffness = (1 + delta * percent / 100) * springs + 11 * gain * first @ first.T
        forces = np.hstack([-stiffness, -damping * np.eye(n), 100 * gain * first]) / masses[:, None]
        A = np.vstack([np.eye(n, 2 * n + 1, n), forces, np.r_[first[:, 0], np.zeros(n), -10]])
        B = np.vstack([0 * last, last / masses[:, None], [0]])
        return ab13dd(A, B, np.eye(1, 2 * n + 1), np.zeros((1, 1)), 1e-9)

    spec = {
        "parameters": {"k": {"nominal": 1, "percent": percent}},
        "systems": {"M": _typed(np.diag(masses)), "K": _typed(springs), "first": _typed(first), "last": _typed(last)},
        "inputs": ["d"],
        "signals": {
            "v": f"1/s*inv(M)*(last*d - k*K*x - {damping}*v - first*{gain}*(1 + 10*s/(s + 10))*y)",
            "x": "1/s*v",
            "y": "first'*x",
        },
    }
    requirement = {"check": "worst_case_gain", "from": "d", "to": "y", "tolerance": 0.02}
    return Trial(spec, requirement, _greatest(peak), error=_ERROR)


def varying_gain_between_filters(random: Random) -> Trial:
    """Two band-passes of gain 1, with k(t) between them and a constant p repeated behind. No constant k passes much.

    A square wave at the difference of their frequencies moves 2/π of the amplitude from one to the other.
    """
    low, ratio, n = round(random.uniform(0.5, 2), 1), round(random.uniform(2.2, 2.8), 2), int(random.integers(4, 10))
    first, second = (f"{0.02 * w:g}*s/(s^2 + {0.02 * w:g}*s + {w * w:.10g})" for w in (low, low * ratio))
    spec = {
        "parameters": {"p": {"nominal": 1, "percent": 2}, "k": {"nominal": 0, "plus_minus": 1, "time_varying": True}},
        "inputs": ["w"],
        "signals": {"a": f"{first}*w", "b": "k*a", "y": f"p^{n}*{second}*b"},
    }
    requirement = {"check": "worst_case_gain", "from": "w", "to": "y", "tolerance": 0.02}
    return Trial(spec, requirement, 2 / np.pi * 1.02**n, error=1e-3, known="at least", may_stay_open=True)


FAMILIES = [parameter_of_high_rank, chain_with_one_stiffness, varying_gain_between_filters]
