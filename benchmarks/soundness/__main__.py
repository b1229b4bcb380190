"""python -m benchmarks.soundness [COUNT [FIRST_SEED]]"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.soundness.campaign import FAULTS, judged
from benchmarks.soundness.families import FAMILIES
from benchmarks.soundness.large import LARGE
from benchmarks.soundness.seams import SEAMS


def main(count: int = 2400, first: int = 0) -> int:
    """COUNT loops of the plain families, half as many in which two features meet, and a tenth as many large ones."""
    counts, seams, large = Counter[tuple[str, str]](), list(SEAMS), list(LARGE)
    names = [None] * count + [seams[k % len(seams)] for k in range(count // 2)]
    names += [large[k % len(large)] for k in range(count // 10)]
    with ProcessPoolExecutor() as pool:
        for each in pool.map(judged, range(first, first + len(names)), names):
            counts.update([(each.family, each.outcome), ("all", each.outcome)])
            if each.outcome not in ("right", "left open"):
                print(f"seed {each.seed}, {each.family}: {each.outcome}. {each.detail}", file=sys.stderr, flush=True)
    outcomes = ("right", "inconclusive", "left open", *FAULTS)
    print(f"| family | {' | '.join(outcomes)} |\n|{' --- |' * (1 + len(outcomes))}")
    for name in (*FAMILIES, *SEAMS, *LARGE, "all"):
        print(f"| {name} | {' | '.join(str(counts[name, outcome]) for outcome in outcomes)} |")
    met = not any(counts["all", fault] for fault in FAULTS) and counts["all", "inconclusive"] < count / 100
    print(f"\nNo fault, and under 1 % inconclusive: {'met' if met else 'MISSED'}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
