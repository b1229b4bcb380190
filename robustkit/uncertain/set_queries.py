"""Yes-or-no questions about the whole set, each answered by showing that some mu is below 1."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustkit.analysis.poles.damping import least_damping, least_decay_rate
from robustkit.analysis.poles.stability import inertia
from robustkit.model.exact import matrices as exact
from robustkit.model.formula.delays import HoldError, Remainder
from robustkit.model.formula.kinds import Parameter
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.holds import loop_with_holds
from robustkit.model.lft.realise import NotRational
from robustkit.model.time.timebase import Substitution
from robustkit.model.time.uncertain_hold import Truncation
from robustkit.numerics.arrays import ALL_FREQUENCIES
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import Goal, quiet
from robustkit.numerics.limits import Limits
from robustkit.numerics.statespace import StateSpace
from robustkit.numerics.tolerances import FEW_ROUNDINGS
from robustkit.uncertain.bounds import STABILITY, performance_bound, rounded_peak
from robustkit.uncertain.explorer import at_generic_point, generic_point
from robustkit.uncertain.lasting_modes import keeps_its_modes
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.mdelta import MDelta, without_dead_ends
from robustkit.uncertain.members import Point
from robustkit.uncertain.rational_loop import Obstacle, orders, rational
from robustkit.uncertain.target import Target

_VERDICT_TOLERANCE = 0.05  # only the side of 1 on which mu lies matters
_CLEARLY_NO = 1.01  # a lower bound on mu that a finer approximation is unlikely to bring below 1
_WORST_CONDITION = 1e4  # of closing a direct term in floating point, so that its error stays far below the tolerance


@dataclass(frozen=True, eq=False)
class Question:
    """Is the loop stable for the whole set? The other fields each ask for more."""

    subject: LoopUnderTest
    imaginary: Parameter | None = None  # this parameter stands for j times itself
    decay: float = 0.0  # no pole crosses Re s = -decay
    damping: float = 0.0  # no pole crosses the rays of this damping ratio
    target: Target | None = None  # its gain stays below `gain`
    gain: float = math.inf
    probe: Parameter | None = None  # the added gain, phase or delay itself, if the ends of its range are the level

    @property
    def about_poles(self) -> bool:
        return bool(self.decay or self.damping)


@dataclass(frozen=True, eq=False)
class Answer:
    proved: bool
    obstacle: str = "no scalings were found for it within the budget"
    point: Point | None = None  # where the answer seems to be no
    frequency: float | None = None


def answer(question: Question, goal: Goal) -> Answer:
    """Try to prove that the answer is yes for every member.

    Poles move continuously over the set, and mu < 1 along the edge of a region keeps them from crossing it. So all are
    inside if those of one generic member are. A question about a gain is a bound on the worst-case gain.
    """
    subject, goal = question.subject, _for_a_verdict(goal)
    if question.target:
        bound = performance_bound(subject, question.target, Limits(max=question.gain, strict=True), goal, "gain")
        return Answer(
            bound.upper < question.gain, point=bound.point, frequency=subject.timebase.warped(bound.frequency or 0)
        )
    outcome = _no_crossing(question, goal, lambda form: [_turned(form, question)])
    # No pole crosses the edge, but one may lie beyond it throughout, in a mode that the nominal values switch off.
    if (
        outcome.proved
        and question.about_poles
        and not _generic_poles(question)[0] > (question.damping or question.decay)
    ):
        return Answer(False, "a mode that is absent at the nominal values lies beyond it", generic_point(subject))
    return outcome


def never(question: Question, goal: Goal) -> Answer:
    """Whether the answer is no for every member of a robustly stable set.

    If no pole crosses the edge of the region anywhere in the set, all members have as many poles beyond it.
    So one member with such a pole settles it. For a margin, the added gain, phase or delay is fixed at the level.
    """
    goal = _for_a_verdict(goal)
    if question.about_poles:
        if not keeps_its_modes(question.subject.uncertain.diagram):
            return Answer(False, "a pole may cancel in some members")
        if not _generic_poles(question)[1] < (question.damping or question.decay):
            return Answer(False, "a member inside the set reaches it")
        return _no_crossing(question, goal, lambda form: [_turned(form, question)])
    if question.probe is None:
        return Answer(False, "an upper limit on this margin has no proof here. Use 'worst_case: search' for it")
    # A phase shift at negative frequencies is the opposite shift at positive ones, so it needs both ends at once.
    choices = [(1, -1)] if question.imaginary else [(1,), (-1,)]
    outcomes = (_no_crossing(question, goal, partial(_unstable_at, question, ends)) for ends in choices)
    return next((each for each in outcomes if each.proved), Answer(False, "no one perturbation upsets every member"))


def _for_a_verdict(goal: Goal) -> Goal:
    return replace(goal, tolerance=_VERDICT_TOLERANCE, limits=STABILITY.levels, progress=quiet, verdict_only=True)


def _generic_poles(question: Question) -> tuple[float, float]:
    """The bracket of the least damping or decay rate of the member that has every mode."""
    subject, least = at_generic_point(question.subject), least_damping if question.damping else least_decay_rate
    return least(loop_with_holds(subject.loop).interior(), subject.timebase)[:2]


def _no_crossing(question: Question, goal: Goal, systems: Callable[[MDelta], Sequence[StateSpace]]) -> Answer:
    """Whether mu is below 1 on the whole axis for each of `systems`, at some order of approximation."""
    subject, outcome, previous = question.subject, Answer(False), math.inf
    for order in orders(subject):
        try:
            model = rational(subject, order)
            form = MDelta(without_dead_ends(_moved(model.interior(), question)), model.timing)
            form = form.balanced() if form.unknowns else form
            candidates = systems(form)
        except (Obstacle, NotRational) as error:
            outcome = Answer(False, str(error))
            continue
        if not form.unknowns:
            return Answer(True)
        peaks = (rounded_peak(form, replace(form.problem(ALL_FREQUENCIES), system=M), goal) for M in candidates)
        peak, upper = next(((peak, upper) for peak, upper in peaks if not upper < 1), (None, 0.0))
        if peak is None:
            return Answer(True)
        outcome = Answer(False)
        for best in peak.witnesses[-1:]:
            outcome = Answer(False, point=dict(zip(form.unknowns, best.blocks, strict=False)), frequency=best.frequency)
        # No constant Δ need show why a time-varying one fails, so there the upper bound says when to stop.
        stalled = not form.has_frequency_response and previous < upper * _CLEARLY_NO
        if peak.lower > _CLEARLY_NO or stalled or out_of_time():
            break
        previous = upper
    return outcome


def _unstable_at(question: Question, ends: Sequence[int], form: MDelta) -> list[StateSpace]:
    """M with the probe fixed at each of `ends` of its range, where the centre of the set must then be unstable."""
    if question.probe not in form.unknowns or not form.has_frequency_response:
        raise Obstacle("the loop does not pass through this signal, or it varies in time")
    M, index = _turned(form, question), form.unknowns.index(question.probe)
    rows, columns = form.structure.z_slices[index], form.structure.w_slices[index]
    kept, systems = np.diag(form.structure.owner_of_z != index) * 1.0, []
    for end in ends:
        delta = np.zeros(M.D.shape[::-1])
        delta[columns, rows] = end * np.eye(rows.stop - rows.start)
        closing = np.eye(len(delta)) - delta @ M.D
        if not np.linalg.cond(closing) < _WORST_CONDITION:
            raise Obstacle("the loop is ill-posed at that level")
        inverse = np.linalg.inv(closing)
        K = inverse @ delta @ M.C
        systems.append(StateSpace(M.A + M.B @ K, M.B @ inverse, kept @ (M.C + M.D @ K), kept @ M.D @ inverse))
    A = systems[0].A
    if not (M.order and inertia(np.block([[A.real, -A.imag], [A.imag, A.real]]))):
        raise Obstacle("the centre of the set is stable at that level")
    return systems


def _moved(system: LFT, question: Question) -> LFT:
    """The system whose imaginary axis is the edge of the region that a decay rate allows.

    That is M(s - decay). Only constant gains keep their bound off the axis, so anything else is an Obstacle.
    """
    timebase = question.subject.timebase
    if question.about_poles:
        if not all(unknown.has_frequency_response for unknown in system.repeats):
            raise Obstacle("a loop that varies in time has no poles. Ask for a margin or a worst-case gain instead")
        if not all(
            unknown.is_constant_gain or (isinstance(unknown, Truncation) and unknown.has_frequency_response)
            for unknown in system.repeats
        ):
            cause = (
                "delays"
                if any(isinstance(unknown, Remainder | HoldError) for unknown in system.repeats)
                else "dynamic uncertainty"
            )
            raise Obstacle(f"poles cannot be bounded with {cause} in the loop")
        if question.damping and timebase.discrete:
            raise Obstacle("damping is not a rational region in discrete time")
    if not question.decay:
        return system
    if not timebase.discrete:
        return Substitution("s", exact.ZERO, exact.ONE, exact.number(question.decay)).of_system(system).proper
    # Dividing z by r takes w to (w + a) / (1 + a w T² / 4), with a = (2 / T) tanh(decay T / 2).
    rate = 2 * exact.ONE / timebase.period
    a = exact.number(math.tanh(question.decay * timebase.step / 2) * (1 + FEW_ROUNDINGS)) * rate
    moved = Substitution("s", -a / rate**2, 1 - a**2 / rate**2, a).of_system(system)
    if moved.excess:
        raise Obstacle("a pole lies on the edge of the region")
    return moved.proper


def _turned(form: MDelta, question: Question) -> StateSpace:
    """The complex system whose response on jω is M along the ray of a damping ratio, or M with j times a parameter.

    For the damping ratio ζ it is M(s exp(j asin ζ)). Positive frequencies are enough, since the negative ones mirror
    them.
    """
    M = form.M
    if question.damping:
        turn = cmath.exp(-1j * math.asin(question.damping))
        return StateSpace(turn * M.A, turn * M.B, M.C, M.D)
    if question.imaginary in form.unknowns:
        rows = form.structure.owner_of_z == form.unknowns.index(question.imaginary)
        return M.scaled(np.diag(np.where(rows, 1j, 1)), np.eye(M.D.shape[1]))
    return M
