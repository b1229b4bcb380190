"""Confirms a perturbation by building the loop again with it, exactly, from the spec's own formulas.

Nothing here uses M or the LFT, so a fault in either cannot produce a fail.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from robustkit.analysis.frequency.enclosed import singular_values
from robustkit.analysis.frequency.gain import gain_at
from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.floating.rounding import rounded
from robustkit.model.formula import tree as f
from robustkit.model.formula.coordinates import StandIn
from robustkit.model.formula.kinds import Member, UncertainElement, elements
from robustkit.model.formula.tree import Formula, Singular
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.formula.values import Rounding
from robustkit.model.lft.diagram import AlgebraicLoop, ImproperLoop
from robustkit.model.lft.realise import realise
from robustkit.model.time.timebase import Timebase
from robustkit.mu.bounds.lower import MuWitness
from robustkit.numerics.bisection import bisect_level
from robustkit.numerics.goal import Goal
from robustkit.numerics.limits import Limits
from robustkit.numerics.statespace import StateSpace
from robustkit.uncertain.explorer import generic_direction
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.lost_modes import cancellations
from robustkit.uncertain.mdelta import Aim, MDelta
from robustkit.uncertain.members import Point, as_declared, in_words, member, one_for_each_name
from robustkit.uncertain.perturbation import Perturbation
from robustkit.uncertain.target import Target, gain_of

# These steer the search alone. Whatever member they lead to is confirmed exactly.

# The shares of a witness's value that are given up for short decimals, in the order in which they are tried.
_FIRST_DIVISOR = 25  # of the tolerance: a loss that hardly shows in the bracket
_FINE_LOSS, _FINEST_LOSS = 1e-4, 1e-11  # times the tolerance, and absolute: for a witness close to the limit
_COARSE_LOSSES = 0.02, 0.2  # for a witness that is itself inaccurate
_CLEAR_OF_LIMIT = 1e-8  # a witness this close below a limit may still fail once it is exact

_REAL, _NEARLY_REAL = 1e-9, 0.1  # imaginary parts, as shares of a block: rounding noise, and worth trying without
_JUST_INSIDE = 1e6  # this factor beyond the slowest or fastest pole stands for zero or infinite frequency
_FAR_ABOVE = 1e3  # the same for a response with delays, which has no limit at infinity
_NEARBY = np.linspace(0.9, 1.1, 2001)  # a delay ripples the gain, so it is taken at these multiples of a frequency
_NUDGE = 1e-7  # of a range: enough to undo a cancellation that is an accident of the values

_MOST_CORNERS = 12  # each costs up to 15 exact loops
_TINY_SIZE = 1e-3  # a set that breaks at this size needs no finer search
_RAY_SIZES = 0, _TINY_SIZE, 0.25, 0.5, 1
_RAY_BISECTIONS, _RAY_RESOLUTION = 10, 1e-4  # about three digits of the size


@dataclass(frozen=True, eq=False)
class Example:
    """A member of the scaled set, and what it was seen to do."""

    member: Member
    gain: float  # of the target, or infinite if the loop breaks; 0 if there is no target and it does not
    effect: str = ""  # how the loop breaks, if it does

    @property
    def size(self) -> float:
        return max((value.size for value in self.member.values()), default=0.0)

    def value(self, aim: Aim) -> float:
        """The lower bound that it proves.

        For mu that is min(gain, 1 / size). For the worst-case gain it is the gain, if the member is inside the set. For
        the margin it is 1 / size, if the gain reaches 1.
        """
        if aim == "gain":
            return self.gain if self.size <= 1 else 0.0
        level = 1 / self.size if self.size else math.inf
        return min(self.gain, level) if aim == "mu" else level if self.gain >= 1 else 0.0


def tried(subject: LoopUnderTest, target: Target | None, values: Member, frequency: float | None) -> Example:
    """Build the loop at a member, exactly, and see whether it breaks, or else what the target's gain is.

    It breaks if it is unstable or ill-posed, or if an unstable mode cancels there that does not cancel close by. The
    gain is taken at `frequency`, on the axis, or at its peak if that is None. A loop whose stability is undecided shows
    nothing.
    """
    other = subject.at({**subject.point, **{unknown: value.formula for unknown, value in values.items()}})
    try:
        if other.stability.unstable:
            return Example(values, math.inf, "unstable")
        if _lost(other) > _lost(subject) and _lost(other) > _lost(_beside(subject, values)):
            return Example(values, math.inf, "left with an unstable mode that feedback cannot reach")
        if target is None or not other.stability.stable:
            return Example(values, 0.0)
        weighted = target.weighted(other)
        unstable = target.unbounded_poles(weighted) or target.unstable_delayed_roots(weighted)[0]
        if unstable or (weighted.improper and target.band[1] == math.inf):
            return Example(values, math.inf)
        if frequency is None:
            return Example(values, gain_of(weighted, target.band, Goal()).lower)
        if weighted.delayed is None:
            return Example(values, gain_at(weighted.form, frequency))
        near = np.clip(min(frequency, _FAR_ABOVE * weighted.delayed.span()[1]) * _NEARBY, *target.band)
        return Example(values, float(singular_values(weighted.delayed, near, near)[0][:, 0].max()))
    except ModelError as error:
        # Any other fault, such as a negative delay or a limit on size, says nothing about the loop.
        broken = isinstance(error.__cause__ or error, Singular | AlgebraicLoop | ImproperLoop)
        return Example(values, math.inf, "ill-posed") if broken else Example(values, 0.0)


def _lost(subject: LoopUnderTest) -> int:
    return sum(map(len, cancellations(subject).values()))


def _beside(subject: LoopUnderTest, values: Member) -> LoopUnderTest:
    """A generic point close by. What cancels there too, as in G / (1 - E G), is only the way the model is written."""
    point = dict(subject.point)
    for k, (unknown, value) in enumerate(values.items(), 2):
        point[unknown] = unknown.nudged(value, exact.number(_NUDGE / k**0.5))
    return subject.at(point)


def confirmed(
    subject: LoopUnderTest,
    target: Target | None,
    form: MDelta,
    witnesses: Sequence[MuWitness],
    limits: Limits,
    tolerance: float,
    aim: Aim,
) -> Example | None:
    """The best exact member that the witnesses of the lower bound on mu lead to, or None.

    A witness is a complex Δ at one frequency. Parameters become decimals, and blocks stable all-pass systems with that
    value there. Short decimals are tried first, and longer ones only while they could change the verdict or narrow the
    bracket.
    """
    best: Example | None = None
    for witness in [*_made_real(witnesses[-1:]), *reversed(witnesses[-3:])]:
        values = dict(zip(form.unknowns, witness.blocks, strict=False))
        value = witness.value if aim == "gain" else witness.value * _shrinkage(values)
        for rounding, frequency, loss in _roundings(witness, form.M, tolerance, target):
            if best is not None and best.value(aim) >= value * (1 - 2 * max(loss, tolerance / _FIRST_DIVISOR)):
                decided = limits.judge(best.value(aim), math.inf) == "fail"
                if decided or loss > tolerance / 10 or limits.judge(value * (1 + _CLEAR_OF_LIMIT), math.inf) != "fail":
                    return best
            candidate = member(values, rounding)
            example = None if candidate is None else tried(subject, target, candidate, frequency)
            if example is not None and example.value(aim) > (best.value(aim) if best else 0):
                best = example
    return best


def _shrinkage(point: Point) -> float:
    """By how much a witness's value falls when its stand-ins are turned into the spec's parameters."""
    if (declared := as_declared(point)) is point:
        return 1.0
    before, after = (max((np.linalg.norm(each, 2) for each in p.values()), default=0) for p in (point, declared))
    return float(before / after) if after > before else 1.0


def _made_real(witnesses: Sequence[MuWitness]) -> Iterator[MuWitness]:
    """At 0 and infinity a search often ends just beside a real perturbation, which is far simpler to state."""
    for witness in (each for each in witnesses if each.frequency in (0, math.inf)):
        turns = [np.abs(block.imag).max() / np.abs(block).max() for block in witness.blocks if block.any()]
        if _REAL < max(turns, default=0) < _NEARLY_REAL:
            yield replace(witness, blocks=tuple(np.abs(block) * np.sign(block.real) + 0j for block in witness.blocks))


def _roundings(
    witness: MuWitness, M: StateSpace, tolerance: float, target: Target | None
) -> Iterator[tuple[Rounding, float, float]]:
    """Ways to make the witness exact, each with the frequency to test and the share of the bound that it gives up.

    A witness puts a pole on the axis only to rounding, so it is stretched a little. At 0 and infinity a
    real-rational block is real, so a complex one is matched at a frequency just inside.
    """
    slow, fast = M.span()
    is_complex = any(np.abs(block.imag).max() > _REAL * np.abs(block).max() for block in witness.blocks)
    near = {0.0: slow / _JUST_INSIDE, math.inf: fast * _JUST_INSIDE}.get(witness.frequency, witness.frequency)
    frequency = float(np.clip(near, *target.band)) if is_complex and target else witness.frequency
    for loss in (tolerance / _FIRST_DIVISOR, _FINE_LOSS * tolerance, _FINEST_LOSS, tolerance, *_COARSE_LOSSES):
        for stretch in (1, 1 + loss, 1 - loss):
            yield Rounding(stretch, min(loss, tolerance) / 4, near), frequency, loss
        if witness.frequency == math.inf or not M.order:
            yield Rounding(1 + loss, min(loss, tolerance) / 4, near, turn=True), frequency, loss


def by_trial(
    subject: LoopUnderTest, target: Target | None, unknowns: Sequence[UncertainElement], aim: Aim
) -> Example | None:
    """With no M to search on: the best of some points on rays from the centre of the set.

    They lead to its corners, and in one generic direction, since a mode may be absent at the centre and every corner.
    """
    random = np.random.default_rng(0)
    corners = (
        list(product((1, -1), repeat=len(unknowns)))
        if 2 ** len(unknowns) <= _MOST_CORNERS
        else random.choice((1, -1), (_MOST_CORNERS, len(unknowns)))
    )
    best: Example | None = None

    def attempt(size: float, corner: Iterable[float]) -> bool:
        nonlocal best
        units = (np.ones((u.rows, u.columns)) / math.sqrt(u.rows * u.columns) for u in unknowns)
        values = member(
            {u: size * k * unit for u, k, unit in zip(unknowns, corner, units, strict=True)},
            Rounding(1, _RAY_RESOLUTION, 1.0),
        )
        if values is None:
            return False
        example = tried(subject, target, values, None)
        if example.value(aim) > (best.value(aim) if best else 0):
            best = example
        return example.gain >= (1 if aim == "margin" else math.inf)

    for corner in [*corners, generic_direction(len(unknowns))]:
        bad = next((size for size in _RAY_SIZES if attempt(size, corner)), 0)
        if bad <= _TINY_SIZE and best and best.gain == math.inf and best.size <= _TINY_SIZE:
            break
        if bad > _TINY_SIZE and aim != "gain":
            bisect_level(partial(attempt, corner=corner), 0.0, bad, steps=_RAY_BISECTIONS)
    return best


def perturbation(subject: LoopUnderTest, example: Example, form: MDelta | None) -> Perturbation:
    """The example as users get it: every parameter and block of the spec, by name."""
    unknowns, timebase = elements(subject.uncertain.declared | example.member.keys()), subject.timebase
    values = {unknown: example.member.get(unknown) or unknown.nominal_value() for unknown in unknowns}
    parameters, settings, blocks, ranges = {}, {}, {}, {}
    for element in one_for_each_name(unknowns):
        name, setting = element.declared_name, element.setting(values)
        settings[name] = setting.text
        if setting.range:
            parameters[name] = exact.to_float(f.known_number(setting.formula))
            ranges[name] = [exact.to_float(end) for end in setting.range]
        else:
            blocks[name] = _system(setting.formula, timebase)
    diagonal: list[StateSpace] = []
    if form:
        formulas: dict[Unknown, Formula] = {u: value.formula for u, value in values.items()}
        for u in (u for u in form.unknowns if u in values or isinstance(u, StandIn)):
            delta = u.delta_at(formulas) if isinstance(u, StandIn) else u.normalised(values[u])
            diagonal += [_system(delta, timebase)] * form.system.repeats[u]
    return Perturbation(example.size, parameters, settings, blocks, tuple(diagonal), ranges)


def as_worst_case(subject: LoopUnderTest, values: Member) -> Perturbation:
    return perturbation(subject, Example(values, 0.0), None)


def _system(formula: Formula, timebase: Timebase) -> StateSpace:
    return replace(rounded(realise(timebase.in_loop(formula)).system), sample_time=timebase.step)


def where(example: Example) -> str:
    """Such as "at m = 3.6 with 'drive' at 80 % of its size"."""
    return in_words(example.member)
