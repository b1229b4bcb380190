"""Runs the campaign in which features are drawn together, and prints its tables."""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.soundness.crossed.judging import CPU_SECONDS, Judged, judged
from benchmarks.soundness.crossed.tables import summary, target_met

_EXPECTED = ("right", "refused", "left open")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soundness.crossed", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=5000, help="0 only prints the tables of --results")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--seconds", type=float, default=CPU_SECONDS, help="of CPU, after which a loop is inconclusive")
    parser.add_argument("--results", type=Path, help="gets a line of JSON for each loop. Seeds in it are not run again")
    return parser.parse_args()


def main() -> int:
    options, results = _arguments(), list[Judged]()
    if options.results and options.results.exists():
        results = [Judged(**json.loads(line)) for line in options.results.read_text().splitlines()]
    seeds = sorted(set(range(options.first, options.first + options.count)) - {each.seed for each in results})
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        try:
            for future in as_completed([pool.submit(judged, seed, options.seconds) for seed in seeds]):
                results.append(each := future.result())
                if options.results:
                    with options.results.open("a") as file:
                        print(json.dumps(asdict(each)), file=file)
                if each.outcome not in _EXPECTED:
                    levels = ", ".join(each.features.values())
                    print(f"seed {each.seed} ({levels}): {each.outcome}. {each.detail}", file=sys.stderr, flush=True)
        except KeyboardInterrupt:
            pool.shutdown(wait=False, cancel_futures=True)
            print("Interrupted. The tables are of the loops that ended.", file=sys.stderr)
    print(summary(results))
    return int(not target_met(results))


if __name__ == "__main__":
    sys.exit(main())
