"""Sets one fault against its witness, the challenge and the campaigns.

The functions that import robustkit run in a process that `process_with` has prepared, with the fault or without it.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.faults.catalogue import Fault

FIRST_SEED, DRAWS, FAMILY_DRAWS = 9_000_000, 2000, 30  # the budgets, on seeds that no other run uses


class NoFault(Exception):
    """The witness does not tell the edited code from today's."""


@dataclass(frozen=True)
class Seen:
    """What a user sees of a witness."""

    verdict: str
    message: str
    notes: str

    def shows(self, fault: Fault) -> bool:
        if fault.symptom == "missing note":
            return self.verdict == "pass" and "cancels" not in self.notes
        return fault.symptom == f"wrong {self.verdict}"


@dataclass(frozen=True)
class Search:
    """For the first draw that reports a fault with the edit, and none without it."""

    run: int
    seed: int | None = None
    outcome: str = ""


def _unchallenged() -> Any:
    return patch("robustkit.running.jobs.challenged", lambda result, *_, **__: result)


def seen(fault: Fault, challenged: bool) -> Seen:
    import robustkit

    with nullcontext() if challenged else _unchallenged():
        report = robustkit.verify(fault.witness)
    return Seen(report["row"].verdict, report["row"].message, " ".join(report.specs[0]["notes"]))


def require_witness(fault: Fault, faulty: Executor, sound: Executor) -> None:
    """Unchallenged, the witness must go wrong with the edit. Without the edit it is right, challenged or not."""
    wrong = faulty.submit(seen, fault, False).result()
    right, kept = (sound.submit(seen, fault, challenged).result() for challenged in (False, True))
    if not wrong.shows(fault) or right.shows(fault) or kept != right:
        raise NoFault(
            f"{fault.name} should give a {fault.symptom}.\nWith it: {wrong}\nWithout: {right}\nChallenged: {kept}"
        )


def objection(fault: Fault, faulty: Executor) -> str:
    """What the challenge says against the witness's wrong result, or nothing."""
    found = faulty.submit(seen, fault, True).result()
    return "" if found.shows(fault) else found.message


def _within_reach(fault: Fault, seeds: range) -> list[int]:
    from benchmarks.soundness.crossed.features import applies, draw_features

    return [seed for seed in seeds if applies(fault.reach, draw_features(seed, np.random.default_rng(seed)))]


def _crossed(seed: int) -> str:
    from benchmarks.soundness.crossed.judging import FAULTS, judged

    outcome = judged(seed).outcome
    return outcome if outcome in FAULTS else ""


def _of_family(seed: int, family: str) -> str:
    from benchmarks.soundness.campaign import FAULTS, judged

    with _unchallenged():
        outcome = judged(seed, family).outcome
    return outcome if outcome in FAULTS else ""


def _search(faulty: Executor, sound: Executor, draw: Callable[..., str], seeds: Iterable[int], *more: str) -> Search:
    run = 0
    for run, seed in enumerate(seeds, 1):
        if (outcome := faulty.submit(draw, seed, *more).result()) and not sound.submit(draw, seed, *more).result():
            return Search(run, seed, outcome)
    return Search(run)


def by_campaign(fault: Fault, faulty: Executor, sound: Executor, draws: int = DRAWS) -> Search:
    """The whole crossed campaign, with oracles, relations, audit and challenge, on the draws within reach."""
    seeds = sound.submit(_within_reach, fault, range(FIRST_SEED, FIRST_SEED + draws)).result()
    return _search(faulty, sound, _crossed, seeds)


def by_own_family(fault: Fault, faulty: Executor, sound: Executor) -> Search:
    """That family is nearly the fault's own test, so this does not count."""
    return _search(faulty, sound, _of_family, range(FIRST_SEED, FIRST_SEED + FAMILY_DRAWS), fault.family)
