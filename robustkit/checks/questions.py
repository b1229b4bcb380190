"""Yes-or-no questions about the whole set, each answered by showing that some mu is below 1."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from robustkit.checks.bounds import STABILITY, performance_bound, rounded_peak
from robustkit.checks.limits import Limits
from robustkit.checks.mdelta import MDelta, without_dead_ends
from robustkit.checks.rational import Obstacle, orders, rational
from robustkit.checks.subject import Subject
from robustkit.checks.targets import Target
from robustkit.model import exact
from robustkit.model.delays import Remainder
from robustkit.model.lft import LFT
from robustkit.model.realise import NotRational
from robustkit.model.statespace import ALL_FREQUENCIES, Array, StateSpace
from robustkit.model.timebase import Substitution
from robustkit.model.uncertain_hold import Truncation
from robustkit.model.unknowns import Parameter, Unknown
from robustkit.mu.problem import Goal


@dataclass(frozen=True, eq=False)
class Question:
    """Is the loop stable for the whole set? The other fields each ask for more."""

    subject: Subject
    imaginary: Unknown | None = None  # this parameter stands for j times itself
    decay: float = 0.0  # no pole crosses Re s = -decay
    damping: float = 0.0  # no pole crosses the rays of this damping ratio
    target: Target | None = None  # its gain stays below `gain`
    gain: float = math.inf


@dataclass(frozen=True, eq=False)
class Answer:
    proved: bool
    obstacle: str = "no scalings were found for it within the budget"
    point: Mapping[Unknown, Array] | None = None  # where the answer seems to be no
    frequency: float | None = None


def answer(question: Question, goal: Goal) -> Answer:
    subject, goal = (
        question.subject,
        replace(goal, tolerance=0.05, limits=STABILITY.levels, progress=lambda *_: None, verdict_only=True),
    )
    if question.target:
        bound = performance_bound(
            subject, question.target, Limits(max=question.gain, strict=True), goal, worst_case=True
        )
        return Answer(
            bound.upper < question.gain, point=bound.point, frequency=subject.timebase.warped(bound.frequency or 0)
        )
    outcome = Answer(False)
    for order in orders(subject):
        try:
            model = rational(subject, order)
            form = MDelta(without_dead_ends(_moved(model.interior(), question)), model.timing)
        except (Obstacle, NotRational) as error:
            outcome = Answer(False, str(error))
            continue
        if not form.unknowns:
            return Answer(True)
        problem = replace(form.problem(ALL_FREQUENCIES, worst_case=False), system=_turned(form, question))
        peak, upper = rounded_peak(form, problem, goal)
        if upper < 1:
            return Answer(True)
        outcome = Answer(False)
        for best in peak.witnesses[-1:]:
            outcome = Answer(False, point=dict(zip(form.unknowns, best.blocks, strict=False)), frequency=best.frequency)
        if peak.lower > 1.01:
            break
    return outcome


def _moved(system: LFT, question: Question) -> LFT:
    """The system whose imaginary axis is the edge of the region that the question allows."""
    timebase = question.subject.timebase
    if question.decay or question.damping:
        if not all(
            isinstance(unknown, Parameter | Truncation) and not unknown.time_varying for unknown in system.repeats
        ):
            cause = (
                "delays" if any(isinstance(unknown, Remainder) for unknown in system.repeats) else "dynamic uncertainty"
            )
            raise Obstacle(f"poles cannot be bounded with {cause} in the loop")
        if question.damping and timebase.discrete:
            raise Obstacle("damping is not a rational region in discrete time")
    if not question.decay:
        return system
    if not timebase.discrete:
        return Substitution("s", exact.ZERO, exact.ONE, exact.number(question.decay)).of_system(system).proper
    # Dividing z by r takes w to (w + a) / (1 + a w T² / 4), with a = (2 / T) tanh(decay T / 2).
    rate = 2 * exact.ONE / timebase.sample_time
    a = exact.number(math.tanh(question.decay * timebase.step / 2) * (1 + 1e-14)) * rate
    moved = Substitution("s", -a / rate**2, 1 - a**2 / rate**2, a).of_system(system)
    if moved.excess:
        raise Obstacle("a pole lies on the edge of the region")
    return moved.proper


def _turned(form: MDelta, question: Question) -> StateSpace:
    """M, made complex. Positive frequencies are still enough, since the negative ones mirror them."""
    M = form.M
    if question.damping:
        turn = cmath.exp(-1j * math.asin(question.damping))
        return StateSpace(turn * M.A, turn * M.B, M.C, M.D)
    if question.imaginary in form.unknowns:
        rows = form.structure.owner_of_z == form.unknowns.index(question.imaginary)
        return M.scaled(np.diag(np.where(rows, 1j, 1)), np.eye(M.D.shape[1]))
    return M
