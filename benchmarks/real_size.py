"""The verdict on robust stability of models of industrial size, beside what a Monte Carlo run of them costs.

That run is 10,000 eigenvalue problems of the closed loop's order, and proves nothing. Each model has its own process.
"""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import robustkit
from benchmarks.peers import in_own_process, peak_bytes, timed, verdict

MODELS = Path(__file__).parent / "models"
# The states of plant and controller. A delay counts for none, which favours the peer.
ORDERS = {
    "two_wings": 10,
    "satellite_fixed": 36,
    "satellite_turning": 36,
    "disk_benchmark": 28,
    "disk_sampled": 12,
    "column_delays": 92,
    "rod_sampled": 61,
}
SAMPLES, TIMED_SAMPLES = 10_000, 1_000
MEAN_RATIO, WORST_RATIO, MOST_BYTES = 1, 20, 1e9
# A first check loads the modules, and so takes start-up out of the time.
WARM_UP = {
    "parameters": {"k": {"nominal": 1, "percent": 10}},
    "plant": "k/(s + 1)",
    "controller": 1,
    "requirements": {"RS": {"check": "robust_stability"}},
}


def measure(name: str) -> dict[str, Any]:
    robustkit.verify(WARM_UP)
    report, seconds = timed(partial(robustkit.verify, MODELS / f"{name}.yaml", only="RS", quick=True))
    used = peak_bytes()
    matrices = np.random.default_rng(0).normal(size=(TIMED_SAMPLES, ORDERS[name], ORDERS[name]))
    peer = timed(partial(np.linalg.eigvals, matrices))[1] * SAMPLES / TIMED_SAMPLES
    return {"verdict": report["RS"].verdict, "seconds": seconds, "peer": peer, "bytes": used}


def main() -> int:
    print("| model | states | verdict | seconds | Monte Carlo, s | ratio | peak MB |\n|" + " --- |" * 7)
    rows = {name: in_own_process("real_size", name) for name in ORDERS}
    ratios = [row["seconds"] / row["peer"] for row in rows.values()]
    for (name, row), ratio in zip(rows.items(), ratios, strict=True):
        times = f"{row['seconds']:.2f} | {row['peer']:.2f} | {ratio:.2f}"
        print(f"| {name} | {ORDERS[name]} | {row['verdict']} | {times} | {row['bytes'] / 1e6:.0f} |")
    mean = float(np.exp(np.log(ratios).mean()))
    targets = {
        "Each is proved, in under 1 GB": all(r["verdict"] == "pass" and r["bytes"] < MOST_BYTES for r in rows.values()),
        f"The geometric mean is {mean:.2f}. At most {MEAN_RATIO}": mean <= MEAN_RATIO,
        f"The greatest ratio is {max(ratios):.1f}. At most {WORST_RATIO}": max(ratios) <= WORST_RATIO,
    }
    print("", *(f"{target}: {verdict(met)}." for target, met in targets.items()), sep="\n")
    return int(not all(targets.values()))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(json.loads(sys.argv[1]))))
    else:
        sys.exit(main())
