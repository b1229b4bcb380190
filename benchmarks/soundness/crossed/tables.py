"""The Markdown tables of a run."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.soundness.crossed import features as f
from benchmarks.soundness.crossed.judging import FAULTS, UNDECIDED, Judged

_GROUPS = {
    "stability": ("nominal_stability",),
    "gains and H2": (*f.PEAKS, "loop_gain", "h2_norm"),
    "robust checks": f.ROBUST,
    "margins": f.MARGINS,
    "poles": f.POLES,
    "bandwidth and crossover": ("bandwidth", "crossover_frequency"),
    "step response": (*f.STEP, "steady_state_error"),
    "interaction": f.INTERACTION,
    "probability": (f.PROBABILITY,),
    "region of attraction": (f.BASIN,),
    "all": tuple(f.FACTORS["check"]),
}
_COLUMNS = {
    **{name: (name,) for name in ("right", "refused", "left open", "search misses")},
    "inconclusive": UNDECIDED,
    "faults": FAULTS,
}


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (head, ["---"] * len(head), *rows))


def covered_pairs(draws: Iterable[f.Features]) -> set[f.Pair]:
    """A pair counts only in a draw that the manual does not refuse, unless it refuses every draw with that pair."""
    answered, refused, random = set[f.Pair](), set[f.Pair](), np.random.default_rng(0)
    for features in draws:
        (refused if f.refusals(features) else answered).update(f.pairs_of(features))
    return answered | {pair for pair in refused - answered if f.answerable(pair, random) is None}


def pairs_table(results: Sequence[Judged]) -> str:
    """For each two factors, the pairs of their levels that occurred, of those that make sense."""
    covered, names = covered_pairs(each.features for each in results), list(f.FACTORS)
    seen, sensible = (Counter((a, b) for (a, _), (b, _) in pairs) for pairs in (covered, f.PAIRS))
    rows = [[a, *(f"{seen[a, b]}/{sensible[a, b]}" if sensible[a, b] else "" for b in names[1:])] for a in names[:-1]]
    return f"{_table(['pairs', *names[1:]], rows)}\n\n{len(covered):,} of {len(f.PAIRS):,} pairs occurred."


def outcomes_table(results: Sequence[Judged]) -> str:
    def count(checks: Sequence[str], outcomes: Sequence[str]) -> int:
        return sum(each.features["check"] in checks and each.outcome in outcomes for each in results)

    rows = [[name, *(count(checks, outcomes) for outcomes in _COLUMNS.values())] for name, checks in _GROUPS.items()]
    return _table(["checks", *_COLUMNS], rows)


def target_met(results: Sequence[Judged]) -> bool:
    outcomes = Counter(each.outcome for each in results)
    answered = len(results) - outcomes["refused"]
    return not any(outcomes[fault] for fault in FAULTS) and sum(outcomes[each] for each in UNDECIDED) < answered / 100


def summary(results: Sequence[Judged]) -> str:
    reasons = Counter(each.detail for each in results if each.outcome == "left open")
    relations = Counter(each.relation for each in results if each.relation)
    slow, seconds = sum(each.outcome == "out of time" for each in results), sum(each.seconds for each in results)
    return "\n\n".join(
        [
            pairs_table(results),
            outcomes_table(results),
            _table(["left open by the manual", "loops"], reasons.most_common()),
            _table(["relation", "loops"], relations.most_common()),
            f"{len(results):,} loops took {seconds:.0f} s of CPU. Of the inconclusive ones, {slow} ran out of time.",
            f"No fault, and under 1 % inconclusive: {'met' if target_met(results) else 'MISSED'}.",
        ]
    )
