"""Runs one trial, and judges its report by the oracle, by the audit and by a relation."""

import signal
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

import robustkit
from benchmarks.soundness.campaign import audit_fault
from benchmarks.soundness.crossed import features as f
from benchmarks.soundness.crossed.comparing import Finding, compared
from benchmarks.soundness.crossed.plants import one_of
from benchmarks.soundness.crossed.relations import ALWAYS, relations_for
from benchmarks.soundness.crossed.trials import Trial, draw_trial

FAULTS = (
    *("wrong verdict", "bracket misses", "false example", "disagrees with itself"),
    *("relation broken", "audit fails", "wrong refusal", "crash"),
)
UNDECIDED = ("out of time", "inconclusive")  # these count against the target
OUTCOMES = (*FAULTS, *UNDECIDED, "search misses", "left open", "refused", "right")  # the worst first
CPU_SECONDS = 20.0
_RELATED_SHARE = 0.12  # of the draws also get a relation, where one applies


@dataclass(frozen=True)
class Judged:
    seed: int
    features: dict[str, str]
    outcome: str
    detail: str
    relation: str  # the one that was tried, if any
    seconds: float  # of CPU, with the oracle and the audit


class _OutOfTime(BaseException):
    """Not an Exception, so that robustkit does not turn it into a row."""


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    def interrupt(*_: Any) -> None:
        raise _OutOfTime

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@cache
def _load_libraries() -> None:
    """robustkit imports cvxpy on demand, and the limit must not strike in the middle of that."""
    import_module("cvxpy")


def judged(seed: int, cpu_seconds: float = CPU_SECONDS) -> Judged:
    _load_libraries()
    start, random = time.process_time(), np.random.default_rng([seed, 1])
    features, relation = f.draw_features(seed, np.random.default_rng(seed)), ""
    try:
        with _cpu_limit(cpu_seconds):
            trial = draw_trial(seed)
            (outcome, detail), rows = examined(trial)
            choices = relations_for(trial.cases[0], trial.question) if outcome in ("right", "left open") else []
            cheap = not any(f.applies(rule, features) for rule in f.COSTLY)
            if choices and cheap and random.random() < _RELATED_SHARE:
                choices = [one_of(random, *choices)]
            else:
                choices = [each for each in choices if each in ALWAYS]
            for chosen in choices:
                relation = chosen.__name__.replace("_", " ")
                if fault := chosen(trial.cases[0], trial.question, rows[0], random):
                    outcome, detail = "relation broken", f"Not so that {relation}. {fault} {_told(rows[0])}"
    except _OutOfTime:
        outcome, detail = "out of time", ""
    except Exception:  # any exception is the finding
        outcome, detail = "crash", traceback.format_exc(limit=-2)
    return Judged(seed, dict(features), outcome, detail, relation, round(time.process_time() - start, 3))


def examined(trial: Trial) -> tuple[Finding, list[dict[str, Any]]]:
    """The worst finding over the scenarios, and the row of each."""
    expected = f.refusals(trial.features)
    try:
        report = robustkit.verify(trial.spec)
        refusal = " ".join(map(str, report.errors))
    except robustkit.SpecError as error:
        refusal = error.message
    if refusal or expected:
        named = any(words in refusal for words in expected)
        return ("refused", "") if named else ("wrong refusal", f"Expected {expected}, and got '{refusal}'"), []
    rows = [result.to_dict() for result in report.results if result.id.startswith("row")]
    if trial.question.check == "gang_of_four":
        rows = [row for row in rows if row["id"] == f"row.{trial.question.keys['of']}"]
    (record,) = report.specs
    derived = [record["derived"] | each.get("derived", {}) for each in record["scenarios"]] or [record["derived"]]
    findings = []
    for case, row, designs in zip(trial.cases, rows, derived, strict=True):
        outcome, detail = compared(case, trial.question, row, designs)
        oracle = (
            "an unstable member"
            if case.truth.unstable
            else {side: tuple(map(float, case.truth.known[side])) for side in case.limits}
        )
        findings.append(
            (outcome, detail if outcome in ("right", "left open") else f"{detail} Oracle: {oracle}. {_told(row)}")
        )
    if fault := audit_fault(report):
        findings.append(("audit fails", f"{fault}. {_told(rows[0])}"))
    return min(findings, key=lambda finding: OUTCOMES.index(finding[0])), rows


def _told(row: dict[str, Any]) -> str:
    limits = {side: row[side] for side in ("min", "max") if row[side] is not None}
    return f"Row: {row['verdict']}, [{row['lower']:.10g}, {row['upper']:.10g}] against {limits}. {row['message']}"
