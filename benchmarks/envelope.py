"""The gain-scheduled example with one job and with two, and with a tenth of its scenarios."""

import json
import pickle
import sys
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import robustkit
from benchmarks.peers import in_own_process, peak_bytes, timed, verdict

SPEC = Path(__file__).parent.parent / "specs" / "aircraft" / "pitch_rate.yaml"
POINTS = (15, 14)
TENTH = (7, 3)


def measure(points: tuple[int, int], jobs: int) -> dict[str, Any]:
    """In a process of its own, once robustkit is loaded and has run one scenario."""
    sweep = {"V": {"from": 90, "to": 230, "points": points[0]}, "h": {"from": 0, "to": 9750, "points": points[1]}}
    robustkit.verify(SPEC, scenario="V=90, h=0")
    report, seconds = timed(partial(robustkit.verify, {"extends": SPEC, "sweep": sweep}, jobs=jobs))
    peak = peak_bytes()
    held = weight_of([replace(result, _spec=None) for result in report.results])
    return {"seconds": seconds, "peak": peak, "results": held, "csv": report.to_csv()}


def weight_of(results: list[robustkit.Result]) -> int:
    """The bytes that a copy of the results takes."""
    data = pickle.dumps(results)
    tracemalloc.start()
    copy = pickle.loads(data)
    size = tracemalloc.get_traced_memory()[0]
    del copy
    return size


def main() -> int:
    print("| scenarios | jobs | seconds | peak MB | MB in the results |\n| --- | --- | --- | --- | --- |")
    rows = []
    for points, jobs in ((TENTH, 1), (POINTS, 1), (POINTS, 2)):
        rows.append(row := in_own_process("envelope", [points, jobs]))
        sizes = f"{row['peak'] / 1e6:.0f} | {row['results'] / 1e6:.1f}"
        print(f"| {points[0] * points[1]} | {jobs} | {row['seconds']:.1f} | {sizes} |", flush=True)
    tenth, one, two = rows
    speed, growth = one["seconds"] / two["seconds"], one["seconds"] / tenth["seconds"]
    memory = (one["peak"] - tenth["peak"]) / (one["results"] - tenth["results"])
    targets = {
        f"Two jobs are {speed:.2f} times as fast, with the same results. At least 1.7": speed >= 1.7
        and one["csv"] == two["csv"],
        f"Ten times the scenarios take {growth:.1f} times as long. At most 11": growth <= 11,
        f"Memory grows by {memory:.2f} times what the results do. At most 1.5, for the allocator's slack": memory
        <= 1.5,
    }
    print("", *(f"{text}: {verdict(met)}." for text, met in targets.items()), sep="\n")
    return int(not all(targets.values()))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*json.loads(sys.argv[1]))))
    else:
        sys.exit(main())
