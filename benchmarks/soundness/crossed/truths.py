"""What the oracle knows of a row. Over a set that is one-sided: the members that it finds attain their values."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.soundness.crossed.features import BY_SIZE, PROBABILITY, covers
from benchmarks.soundness.crossed.plants import Loop
from benchmarks.soundness.crossed.readings import UNKNOWN, Closed, Question, Reading, Span, about, read
from benchmarks.soundness.crossed.sets import Member
from benchmarks.soundness.crossed.systems import Array

_FARTHEST = 8.0  # the search for a member that breaks the loop ends at this multiple of the set
_RESOLUTION = 1e-3  # of that multiple
CLEARLY = 1e-6  # the growth rate at which a member counts as unstable beyond doubt
_GRID = 16  # members from which the share of a one-parameter set is estimated


@dataclass(frozen=True)
class Truth:
    known: Reading  # where the value for each limit lies
    near: Reading  # where it probably lies, for placing the limits
    unstable: bool = False  # whether some member makes the row fail, whatever its limits
    members: list[Member] = field(default_factory=list)  # those that were tried


def truth_of(loop: Any, question: Question, sides: tuple[str, ...]) -> Truth:
    if covers(loop.features) == "nominal":
        reading = read(loop, Member(), question)
        return Truth(reading, reading) if reading else _unstable()
    if question.check in BY_SIZE:
        return _by_size(loop, question)
    one_value = question.check == "worst_case_gain"
    found, tried = _extremes(loop, question, ("max",) if one_value else sides)
    if found is None:
        return _unstable()
    near = dict.fromkeys(("min", "max"), found["max"]) if one_value else found
    known = {
        side: Span(span.low, math.inf) if one_value or side == "max" else Span(0.0, span.high)
        for side, span in near.items()
    }
    return Truth(known, near, members=tried)


def _unstable() -> Truth:
    """Damping and decay are then negative."""
    known, near = (dict.fromkeys(("min", "max"), span) for span in (Span(-math.inf, math.inf), UNKNOWN))
    return Truth(known, near, unstable=True)


def _extremes(loop: Any, question: Question, sides: tuple[str, ...]) -> tuple[Reading | None, list[Member]]:
    """The least value found for `min`, and the greatest for `max`. None if a member is unstable."""
    tried = [Member(), *(Member(listed=k) for k in range(loop.set.listed))]
    readings = [read(loop, member, question, -CLEARLY) for member in tried]
    by_point: dict[tuple[float, ...], Reading | None] = {}

    def worst(side: str) -> Span:
        spans = [reading[side] for reading in readings if reading]
        return min(spans, key=lambda span: span.high) if side == "min" else max(spans, key=lambda span: span.low)

    for side in sides:
        best = -math.inf

        def improves(point: Array, side: str = side) -> bool:
            nonlocal best
            if None in readings:
                return False
            if tuple(point) not in by_point:
                tried.append(loop.set.member(point))
                readings.append(by_point.setdefault(tuple(point), read(loop, tried[-1], question, -CLEARLY)))
            reading = by_point[tuple(point)]
            score = -math.inf if reading is None else -reading[side].high if side == "min" else reading[side].low
            better, best = score > best, max(score, best)
            return better

        loop.set.explore(improves)
    return None if None in readings else {side: worst(side) for side in sides}, tried


def breaks(loop: Loop, member: Member, question: Question, level: float, allowance: float = 0.0) -> bool:
    """Whether a member is unstable or, for a check of performance, has a gain that reaches the level."""
    closed = Closed(loop, member)
    if closed.growth > -allowance or (allowance and np.abs(closed.poles).max() > 1 / allowance):
        return True  # the last is a pole that is about to pass through infinity
    return "of" in question.keys and closed.gain(question) >= question.keys.get("gain", level) * (1 - 10 * allowance)


def _by_size(loop: Loop, question: Question) -> Truth:
    """The smallest multiple of the set that is found to hold a member that breaks the loop, by bisection on rays."""
    space, radius = loop.set, math.inf
    delay = space.parameters.get("T")
    farthest = min([_FARTHEST, *(each.reach for each in space.parameters.values())])
    farthest = min(farthest, -delay.delta(0.0)) if delay else farthest  # a delay is never negative

    def broken(point: Array, size: float) -> bool:
        return breaks(loop, space.member(point, size), question, 1 / size)

    def improves(point: Array) -> bool:
        nonlocal radius
        low, high = 0.0, min(farthest, radius * (1 - _RESOLUTION))
        if radius < _RESOLUTION or not broken(point, high):
            return False
        while high - low > _RESOLUTION * high and high > _RESOLUTION / 2:
            middle = (low + high) / 2
            low, high = (low, middle) if broken(point, middle) else (middle, high)
        radius = high
        return True

    if Closed(loop, Member()).growth > 0:
        return _unstable()
    space.explore(improves)
    if any(breaks(loop, Member(listed=k), question, 1.0) for k in range(space.listed)):
        radius = min(radius, 1.0)
    value = radius if question.check == "performance_margin" else 1 / radius
    span = about(value)
    known = Span(0.0, span.high) if question.check == "performance_margin" else Span(span.low, math.inf)
    near = span if _RESOLUTION < radius < math.inf else UNKNOWN
    return Truth(dict.fromkeys(("min", "max"), known), dict.fromkeys(("min", "max"), near))


def share_of(loop: Loop, inner: Question, limit: float) -> Truth:
    """The share of the set whose peak gain of S is at most `limit`, which is never below 1.

    One parameter is integrated on a grid. Elsewhere only a share of all or of none is known.
    """
    assert loop.features["check"] == PROBABILITY
    space, span = loop.set, UNKNOWN
    if limit < 1:
        span = Span(0.0, 0.0)
    elif space.dimension == len(space.parameters) == 1 and not space.listed:
        ((name, parameter),) = space.parameters.items()
        values = parameter.low + (parameter.high - parameter.low) * (np.arange(_GRID) + 0.5) / _GRID
        readings = [read(loop, Member({name: value}), inner) for value in values]
        share = float(np.mean([reading is not None and reading["max"].high <= limit for reading in readings]))
        span = Span(max(0.0, share - 1 / _GRID), min(1.0, share + 1 / _GRID))
    elif not space.listed and (found := _extremes(loop, inner, ("max",))[0]) and 1.2 * found["max"].high < limit:
        span = Span(1 - 1 / _GRID, 1.0)
    return Truth(*[dict.fromkeys(("min", "max"), span)] * 2)
