"""Time and peak memory of `robust_stability`, against states and against blocks. Each case has its own process."""

import json
import sys
from functools import partial
from typing import Any

import control
import numpy as np

import robustkit
from benchmarks.peers import flexible_structure, in_own_process, peak_bytes, timed, verdict

DAMPING = 0.02
MOST_BYTES = 2e9

# states, parameters, coordinates, and the springs' range as a multiple of what the small-gain theorem allows
Case = tuple[int, int, str, float]
CASES: list[Case] = [
    *((states, 20, "modal", 1.2) for states in (50, 100, 200, 500)),
    *((200, parameters, "modal", 1.2) for parameters in (2, 5, 10)),
    (500, 20, "modal", 4.0),
    (500, 20, "dense", 1.2),
]


def spec(states: int, parameters: int, coordinates: str, spread: float) -> dict[str, Any]:
    """A flexible structure, with each output fed back to one input through an uncertain stiffness."""
    A, B, C, D = flexible_structure(states, parameters, DAMPING, coordinates == "dense", seed=0)
    poles, vectors = np.linalg.eig(A)
    left, right = C @ vectors, np.linalg.solve(vectors, B)
    gain = max(np.linalg.norm(left / (1j * pole.imag - poles) @ right, 2) for pole in poles)
    stiffness = {"nominal": float(f"{0.2 / gain:.2g}"), "plus_minus": float(f"{spread / gain:.2g}")}
    names = [f"k{number}" for number in range(parameters)]
    return {
        "parameters": dict.fromkeys(names, stiffness),
        "plant": control.ss(A, B, C, D),
        "controller": f"diag({', '.join(names)})",
        "requirements": {"RS": {"check": "robust_stability", "tolerance": 0.01}},
    }


def measure(case: Case) -> dict[str, Any]:
    report, seconds = timed(partial(robustkit.verify, spec(*case)))
    result = report["RS"]
    return {
        "verdict": result.verdict,
        "lower": result.lower,
        "upper": result.upper,
        "seconds": seconds,
        "bytes": peak_bytes(),
    }


def main() -> int:
    print("| states | parameters | coordinates | verdict | mu | seconds | peak MB |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    met = True
    for case in CASES:
        row = in_own_process("scaling", case)
        met &= row["verdict"] != "inconclusive" and row["bytes"] < MOST_BYTES
        outcome = f"{row['verdict']} | {row['lower']:.3f} to {row['upper']:.3f} | {row['seconds']:.1f}"
        print(f"| {case[0]} | {case[1]} | {case[2]} | {outcome} | {row['bytes'] / 1e6:.0f} |", flush=True)
    print(f"\nA verdict in under 2 GB, up to 500 states with 20 parameters: {verdict(met)}.")
    return int(not met)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(json.loads(sys.argv[1]))))
    else:
        sys.exit(main())
