"""python -m benchmarks.soundness [COUNT [FIRST_SEED]]"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.soundness.campaign import FAULTS, judged
from benchmarks.soundness.families import FAMILIES


def main(count: int = 2400, first: int = 0) -> int:
    counts = Counter[tuple[str, str]]()
    with ProcessPoolExecutor() as pool:
        for each in pool.map(judged, range(first, first + count)):
            counts.update([(each.family, each.outcome), ("all", each.outcome)])
            if each.outcome != "right":
                print(f"seed {each.seed}, {each.family}: {each.outcome}. {each.detail}", file=sys.stderr, flush=True)
    outcomes = ("right", "inconclusive", *FAULTS)
    print(f"| family | {' | '.join(outcomes)} |\n|{' --- |' * (1 + len(outcomes))}")
    for name in (*FAMILIES, "all"):
        print(f"| {name} | {' | '.join(str(counts[name, outcome]) for outcome in outcomes)} |")
    met = not any(counts["all", fault] for fault in FAULTS) and counts["all", "inconclusive"] < count / 100
    print(f"\nNo fault, and under 1 % inconclusive: {'met' if met else 'MISSED'}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
