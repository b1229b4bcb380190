"""The least and the greatest of a measure over the set. A search gives one end of a bracket, and a proof the other."""

import math
from dataclasses import dataclass, replace
from functools import partial

from robustkit.model.formula.kinds import Member
from robustkit.numerics.bisection import bisect_level
from robustkit.numerics.clock import is_timed, out_of_time
from robustkit.numerics.goal import Goal, quiet
from robustkit.numerics.limits import Limits
from robustkit.uncertain.bounds import UNSETTLED, stability_verdict
from robustkit.uncertain.explorer import Explorer
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.margins.measure import Measure, Reading
from robustkit.uncertain.set_queries import Answer, answer, never

_SEARCH_TRIALS, _DESCENT_TRIALS = 100, 40  # members tried where no proof can start, and before each proof
_PROOF_ROUNDS = 8  # failed proofs that may each lead to a worse member, beside those that lower the level
_CLOSE_STEPS = 0.7, 8  # times the tolerance: how far from the value found the first levels lie. The first meets it
_FAR_ABOVE, _FAR_BELOW = (1.1, 1.5), (0.9, 0.7, 0.5, 0.1, 0.0)  # times that value: the levels tried after them
_READING_SHARE = 0.25  # of the tolerance, for one member's value, so that the first step has room in the rest
_LEVEL_ROUNDING = 1e-10  # a question asks for slightly more than its level, in its last digits
_VARYING_WIDTH, _VARYING_STEPS = 0.02, 9  # how closely, and in how many proofs, the highest provable level is sought
_NO_TIME = "time ran out"
_VARYING_GAP = "the proof covers any variation in time, and the value reached is that of a constant member"


@dataclass(frozen=True, eq=False)
class Extremum:
    """A bracket, one end of which `member` attains. `obstacle` says why the proved end lies no nearer."""

    reading: Reading | None  # None if that member is unstable
    member: Member
    obstacle: str = ""


def least_over_set(subject: LoopUnderTest, measure: Measure, limits: Limits, goal: Goal) -> Extremum:
    """Bracket the least value of a measure over the set.

    The upper end is that of the worst member found. The lower end is a level that the whole set is proved to reach, and
    is 0 unless the set is proved robustly stable.
    """
    stable, read = stability_verdict(subject, goal), partial(_reading, measure, limits, goal)
    explorer = Explorer(
        subject,
        lambda member: read(member) or Reading(0.0, 0.0),
        lambda found: (-found.upper,),
        tolerance=goal.tolerance,
    )
    explorer.corners()
    lower, obstacle = 0.0, stable.obstacle or UNSETTLED
    if stable.upper < 1 and not all(each.has_frequency_response for each in subject.uncertain.diagram.uncertainties):
        explorer.descend(_DESCENT_TRIALS)
        lower, obstacle = _level_for_any_variation(subject, measure, limits, explorer, goal)
    elif stable.upper < 1:
        lower, obstacle = _proved_level(subject, measure, limits, explorer, goal)
    else:
        explorer.descend(_SEARCH_TRIALS)
    return Extremum(replace(explorer.outcome, lower=lower), explorer.worst, obstacle)


def greatest_over_set(subject: LoopUnderTest, measure: Measure, limits: Limits, goal: Goal) -> Extremum:
    """Bracket the greatest value of a measure over the set.

    The lower end is that of the best member found. The upper end is a level that every member is proved to stay below,
    and is infinite unless the set is proved robustly stable.
    """
    stable, read = stability_verdict(subject, goal), partial(_reading, measure, limits, goal)
    explorer = Explorer(
        subject, read, lambda found: (found is None, found.lower if found else 0.0), tolerance=goal.tolerance
    )
    explorer.corners()
    explorer.descend(_DESCENT_TRIALS)
    if (found := explorer.outcome) is None:
        return Extremum(None, explorer.worst)
    upper, obstacle = math.inf, stable.obstacle or UNSETTLED
    if stable.form and not stable.form.has_frequency_response:
        obstacle = "the loop varies in time"
    elif stable.upper < 1:
        upper, obstacle = _proved_ceiling(subject, measure, limits, found, goal)
    return Extremum(replace(found, upper=upper), explorer.worst, obstacle)


def _reading(measure: Measure, limits: Limits, goal: Goal, member: LoopUnderTest) -> Reading | None:
    """None for a member that is unstable."""
    if member.stability.stable:
        return measure.read(member, limits, replace(goal, tolerance=_READING_SHARE * goal.tolerance, progress=quiet))
    return None if member.stability.unstable else Reading(0.0, math.inf)


def _proved_ceiling(
    subject: LoopUnderTest, measure: Measure, limits: Limits, found: Reading, goal: Goal
) -> tuple[float, str]:
    """Try to prove that no member reaches a level: just over the greatest value found, then further off."""
    steps = [*(1 + step * goal.tolerance for step in _CLOSE_STEPS), *_FAR_ABOVE]
    wanted = [limit for limit in limits.levels if limit > found.upper]
    obstacle, ceiling = "", measure.highest_level(subject)
    for level in sorted(set(wanted) | {found.upper * step for step in steps if not goal.quick}):
        if not measure.floor < level < ceiling:
            continue
        if out_of_time():
            return measure.top, _NO_TIME
        goal.progress(found.lower, math.inf)
        for question in measure.questions(subject, level):
            outcome = never(question, goal)
            if outcome.proved:  # one channel is enough, since the worst channel sets the margin
                return level * (1 + _LEVEL_ROUNDING), obstacle
            obstacle = outcome.obstacle
    return measure.top, obstacle or "no level above it can be put to the proof"


def _proved_level(
    subject: LoopUnderTest, measure: Measure, limits: Limits, explorer: Explorer[Reading], goal: Goal
) -> tuple[float, str]:
    """Try to prove a level just under the worst value found. A failed proof points to a worse one."""
    shares, obstacle = [*(1 - step * goal.tolerance for step in _CLOSE_STEPS), *_FAR_BELOW], ""
    wanted = [level for level in limits.levels[-1:] if limits.min and level < measure.reach]
    ceiling, secured = measure.highest_level(subject), measure.floor
    if goal.quick or is_timed():  # the verdict first
        reached = (level for level in wanted if secured < level < explorer.outcome.lower)
        secured = next((level for level in reached if _reaches(subject, measure, level, goal).proved), secured)
    for _ in range(_PROOF_ROUNDS + len(shares)):
        found = explorer.outcome
        if goal.quick and limits.judge(secured, found.upper) != "inconclusive":
            return secured, ""
        goal.progress(secured, found.upper)
        level = min(found.lower * shares[0], ceiling) if shares[0] else 0.0
        level = max([level, *(limit for limit in wanted if limit < found.lower)])
        if level <= secured:
            break
        if (outcome := _reaches(subject, measure, level, goal)).proved:
            return level, obstacle
        obstacle = outcome.obstacle
        if obstacle == _NO_TIME:
            break
        if outcome.point is not None:
            explorer.visit(outcome.point, outcome.frequency)
        explorer.descend(_DESCENT_TRIALS)
        if explorer.outcome.upper > level * (1 + _READING_SHARE * goal.tolerance) or explorer.outcome is found:
            wanted = [] if level in wanted else wanted
            shares = [0.0] if level == ceiling and shares[0] else shares[1:]  # 0 leaves just the limit
            if not shares:
                break
    return secured, obstacle


def _reaches(subject: LoopUnderTest, measure: Measure, level: float, goal: Goal) -> Answer:
    """Whether the whole set is proved to reach a level: the first of the measure's questions that is left open."""
    for question in measure.questions(subject, level):
        if out_of_time():
            return Answer(False, _NO_TIME)
        if not (outcome := answer(question, goal)).proved:
            return outcome
    return Answer(True)


def _level_for_any_variation(
    subject: LoopUnderTest, measure: Measure, limits: Limits, explorer: Explorer[Reading], goal: Goal
) -> tuple[float, str]:
    """The highest level that is proved when the uncertainty varies in time.

    It may lie far below the value of every constant member. So the limit is tried first, then a level just under that
    value, and then the gap is bisected.
    """
    proved, obstacle, ceiling = measure.floor, "", measure.highest_level(subject)

    def fails(level: float) -> bool:
        nonlocal obstacle
        goal.progress(proved, explorer.outcome.upper)
        outcome = _reaches(subject, measure, level, goal)
        if not outcome.proved:
            obstacle = _VARYING_GAP if outcome.obstacle == Answer(False).obstacle else outcome.obstacle
            if outcome.point is not None and explorer.visit(outcome.point, outcome.frequency):
                explorer.descend(_DESCENT_TRIALS)
        return not outcome.proved

    def near_the_value() -> float:
        return min(explorer.outcome.lower * (1 - _CLOSE_STEPS[0] * goal.tolerance), ceiling)

    failed = math.inf
    if limits.min is not None and proved < limits.min < min(explorer.outcome.lower, measure.reach):
        proved, failed = (proved, limits.min) if fails(limits.min) else (limits.min, failed)
    if goal.quick:
        return proved, obstacle
    if proved < (top := near_the_value()) < failed and not fails(top):
        return top, obstacle
    top, width = min(top, near_the_value(), failed), max(_VARYING_WIDTH, goal.tolerance)
    return bisect_level(fails, proved, top, tolerance=width, steps=_VARYING_STEPS, geometric=proved > 0)[0], obstacle
