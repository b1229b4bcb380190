"""The share of a run that goes on challenging its passes. Start-up is left out, which only makes the share larger."""

import sys
import time
from pathlib import Path
from typing import Any
from unittest import mock

import control

import robustkit
from benchmarks.peers import flexible_structure, verdict
from robustkit.running import jobs

SPECS = Path(__file__).parent.parent / "specs"
TARGET = 0.15


def share_of(spec: Any) -> tuple[float, float]:
    """The seconds of CPU time for the whole run, and for the challenge."""
    spent, challenged = [0.0], jobs.challenged

    def timed(*arguments: Any) -> Any:
        start = time.process_time()
        result = challenged(*arguments)
        spent[0] += time.process_time() - start
        return result

    with mock.patch.object(jobs, "challenged", timed):
        start = time.process_time()
        robustkit.verify(spec)
        return time.process_time() - start, spent[0]


def main() -> int:
    sweep = {"V": {"from": 90, "to": 230, "points": 7}, "h": {"from": 0, "to": 9750, "points": 3}}
    norm = {"norm": {"check": "nominal_performance", "of": "plant", "max": 1e9}}
    runs = {
        "the specs in specs/": sorted(SPECS.glob("*.yaml")),
        "the specs in specs/design/": sorted(SPECS.glob("design/*.yaml")),
        "21 flight conditions": [{"extends": SPECS / "aircraft" / "pitch_rate.yaml", "sweep": sweep}],
        "the H∞ norm of 270 dense states": [
            {"plant": control.ss(*flexible_structure(270, 3, 0.005, True, 0)), "requirements": norm}
        ],
    }
    robustkit.verify(SPECS / "stage.yaml")  # which loads the modules
    print("| run | seconds | share of the challenge | greatest in one spec | |\n| --- | --- | --- | --- | --- |")
    shares = []
    for name, specs in runs.items():
        times = [share_of(spec) for spec in specs]
        whole, spent = map(sum, zip(*times, strict=True))
        shares.append(spent / whole)
        most = max(own / run for run, own in times)
        print(f"| {name} | {whole:.1f} | {shares[-1]:.0%} | {most:.0%} | {verdict(shares[-1] <= TARGET)} |", flush=True)
    return int(max(shares) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
