"""`worst_case: search` for any check, and `worst_case: true` for margins and poles."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from robustkit.checks import wording
from robustkit.checks.bounds import Bound, stability_verdict
from robustkit.checks.counterexample import Example, perturbation, where
from robustkit.checks.exploring import Explorer
from robustkit.checks.limits import Limits
from robustkit.checks.measures import Measure, Reading, described
from robustkit.checks.questions import answer
from robustkit.checks.requirement import Requirement, Row, Task
from robustkit.checks.result import Evidence, Result
from robustkit.checks.subject import Subject
from robustkit.model.members import Member
from robustkit.mu.problem import Goal

_SEARCH_TRIALS = 100
_PROOF_ROUNDS = 8


def _example(subject: Subject, values: Member) -> dict[str, Any]:
    return {"worst_case": perturbation(subject, Example(values, 0.0), None)}


def searched(requirement: Requirement, prepare: Callable[[Requirement], list[Task]]) -> list[Task]:
    """Each row judged at the worst point that a search finds. The bracket's other end stays open."""

    def run(index: int, row: Row, goal: Goal) -> Result:
        def evaluate(subject: Subject) -> Result:
            return prepare(replace(requirement, subject=subject))[index].run(quiet)

        def badness(result: Result) -> tuple[float, ...]:
            by_value = -result.upper if row.limits.max is None else result.lower
            two_sided = None not in (row.limits.min, row.limits.max)
            return result.verdict == "fail", -(result.slack or 0) if two_sided else by_value

        quiet, subject = replace(goal, progress=lambda *_: None), row.subject
        explorer = Explorer(subject, evaluate, badness)
        if subject.stability.stable:
            broken = stability_verdict(subject, goal).example
            if broken and broken.size <= 1 and broken.effect != "unstable":
                message = f"The loop is {broken.effect} {where(broken)}."
                return row.result(0, math.inf, message, "counterexample", "fail", **_example(subject, broken.member))
            if not (broken and broken.size <= 1 and explorer.visit_member(broken.member)):
                explorer.corners()
                explorer.scatter(16)
                explorer.descend(_SEARCH_TRIALS)
        found = explorer.outcome
        below = row.limits.min is not None and (
            row.limits.max is None or found.slack == Limits(min=row.limits.min).slack(found.lower, 0)
        )
        lower, upper = (min(0.0, found.lower), found.upper) if below else (found.lower, math.inf)
        evidence: Evidence = "counterexample" if found.verdict == "fail" else "search"
        place = where(Example(explorer.worst, 0.0))
        message = f"{found.message} That is {place}, the worst of {explorer.trials + 1} points tried."
        return replace(
            found,
            lower=lower,
            upper=upper,
            evidence=evidence,
            message=message,
            **_example(subject, explorer.worst),
            _certificates=(),
            _model=None,
        )

    return [Task(task.row, partial(run, index, task.row)) for index, task in enumerate(prepare(requirement))]


def guaranteed(requirement: Requirement, measure: Measure) -> Task:
    """The least value over the set. A search gives the upper end, and a robust stability proof the lower."""
    row = requirement.row(dimension=measure.dimension)
    return Task(row, partial(_guaranteed, row, measure))


def _guaranteed(row: Row, measure: Measure, goal: Goal) -> Result:
    subject, goal = row.subject, row.goal(goal)
    if early := row.unless_stable(
        0.0, evidence="counterexample" if subject.stability.unstable else "computed", **_example(subject, {})
    ):
        return early
    stable = stability_verdict(subject, goal)
    if stable.example and stable.lower >= 1:
        message = f"The loop is {stable.example.effect} {where(stable.example)}, so no {measure.name} is left."
        return row.result(0, 0, message, "counterexample", "fail", **_example(subject, stable.example.member))
    quiet = replace(goal, tolerance=goal.tolerance / 4, progress=lambda *_: None)

    def evaluate(other: Subject) -> Reading:
        if other.stability.stable:
            return measure.read(other, row.limits, quiet)
        return Reading(0.0, 0.0 if other.stability.unstable else math.inf)

    explorer = Explorer(subject, evaluate, lambda reading: (-reading.upper,))
    explorer.corners()
    lower, obstacle = 0.0, stable.obstacle or "robust stability could not be settled"
    if stable.upper < 1:
        lower, obstacle = _proved_level(row, measure, explorer, goal)
    else:
        explorer.descend(_SEARCH_TRIALS)
    found = explorer.outcome
    reading = replace(found, lower=lower, remark=f"It is reached {where(Example(explorer.worst, 0.0))}.")
    verdict = (
        row.limits.judge(lower, found.upper)
        if stable.upper < 1 or found.upper < (row.limits.min or 0)
        else "inconclusive"
    )
    message = described(row, f"The worst {measure.name.removeprefix('least ')}", reading)
    if obstacle and (verdict == "inconclusive" or lower < found.upper * (1 - 2 * row.tolerance)):
        message += f" No higher level was proved, because {obstacle}."
    evidence: Evidence = (
        "computed"
        if verdict == "inconclusive"
        else "counterexample"
        if row.limits.judge(0, found.upper) == "fail"
        else "proof"
    )
    return row.result(
        lower,
        found.upper,
        message,
        evidence,
        None if verdict == "pass" else verdict,
        frequency=found.frequency,
        **_example(subject, explorer.worst),
    )


def _proved_level(row: Row, measure: Measure, explorer: Explorer[Reading], goal: Goal) -> tuple[float, str]:
    """Try to prove a level just under the worst value found. A failed proof points to a worse one."""
    retreats, obstacle = [1 - 0.7 * row.tolerance, 1 - 8 * row.tolerance, 0.9, 0.7, 0.5, 0.1], ""
    wanted = [level for level in row.limits.levels[-1:] if row.limits.min]
    for _ in range(_PROOF_ROUNDS + len(retreats)):
        found = explorer.outcome
        goal.progress(measure.floor, found.upper)
        level = min(found.lower * retreats[0], measure.ceiling)
        level = max([level, *(limit for limit in wanted if limit < found.lower)])
        if level <= measure.floor:
            break
        for question in measure.questions(row.subject, level):
            outcome = answer(question, goal)
            if not outcome.proved:
                break
        else:
            return level, obstacle
        obstacle = outcome.obstacle
        if outcome.point is not None:
            explorer.visit(outcome.point, outcome.frequency)
        explorer.descend(40)
        if explorer.outcome.upper > level * (1 + row.tolerance / 4) or explorer.outcome is found:
            wanted = [] if level in wanted else wanted
            retreats.pop(0)
            if not retreats:
                break
    return measure.floor, obstacle


def robustly_stable(requirement: Requirement) -> list[Task]:
    """`nominal_stability` for every member of the set."""
    row = requirement.row(default_max=0, dimension="number")

    def run(goal: Goal) -> Result:
        subject = row.subject
        if subject.stability.unstable:
            return row.result(
                subject.stability.least, math.inf, subject.instability(), "counterexample", **_example(subject, {})
            )
        bound = stability_verdict(subject, goal) if subject.stability.stable else Bound(0.0, math.inf)
        if bound.upper < 1:
            return row.result(0, 0, "Stable over the whole set.", "proof", _certificates=bound.certificates)
        if bound.example and bound.lower >= 1:
            message = f"The loop is {bound.example.effect} {where(bound.example)}."
            return row.result(1, math.inf, message, "counterexample", **_example(subject, bound.example.member))
        return row.unknown(f"Robust stability is not settled: mu is {wording.bracket(bound.lower, bound.upper)}.")

    return [Task(row, run)]
