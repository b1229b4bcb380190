"""The parameters in which a proof is made, where a model holds functions of the spec's own.

Each stands for a formula in the spec's parameters. Given those values, the rational model equals the true one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Number
from robustkit.model.formula import tree as f
from robustkit.model.formula.elementary import written
from robustkit.model.formula.enclosures import Interval, Undefined, decimal_step, enclosure, scaled_box, shortened
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.rewriting import substituted
from robustkit.model.formula.tree import Formula
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.formula.values import AT_THE_EDGE
from robustkit.numerics.bisection import bisect_level

DIGITS = 11  # of a coordinate's range, which is rounded outwards
_MOST_SKEW = exact.number("0.9")  # of a Möbius map, whose pole must lie beyond δ = ±1
UNIT = -exact.ONE, exact.ONE
_PAST_THE_EDGE = 1e-4  # by this share, rounding the range outwards may carry the original where the function is flat
_FARTHEST, _BISECTIONS = 2.0**40, 52


@dataclass(frozen=True, eq=False, kw_only=True)
class StandIn(Parameter):
    """A real number that proofs take for an independent parameter. No member of the set names it."""

    meaning: Formula

    def delta_at(self, values: Mapping[Unknown, Formula]) -> Formula:
        """Its δ at a member of the spec's set. It is 0 at one so far outside that it has no value."""
        try:
            return f.scalar(self.delta(f.known_number(substituted(self.meaning, values))) or exact.ZERO)
        except ModelError:
            return f.scalar(0)

    def record(self) -> dict[str, str | int | bool]:
        ends = {key: repr(exact.to_float(getattr(self, key))) for key in ("low", "centre", "high")}
        return super().record() | {"stands_for": written(self.meaning), **ends}

    def holds(self, share: Number, size: Number) -> bool:
        """Whether its |δ| is at most `size`, wherever the spec's parameters have |δ| ≤ `share`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class Residual(StandIn):
    """What a rational approximation leaves out of a function."""

    error: Number  # a bound on it,
    reach: Number  # up to this share of the set

    def holds(self, share: Number, size: Number) -> bool:
        return bool(share <= self.reach and self.error <= size * self.high)


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinate(StandIn):
    """A monotone function of one parameter, such as its root, in which the model is rational."""

    original: Parameter
    share: Number  # at this |δ| its range is that of the original at the same |δ|, or holds it
    reach: Number | None = None  # the share beyond which some members have no value of it
    _originals: dict[float, float] = field(default_factory=dict)  # a search rounds one point in many ways

    def holds(self, share: Number, size: Number) -> bool:
        if self.reach is not None and share > self.reach:
            return False
        try:
            return self.spans(enclosure(self.meaning, scaled_box([self.original], share), where_defined=True), size)
        except Undefined:
            return False

    def spans(self, interval: Interval, size: Number) -> bool:
        """Whether its range for |δ| ≤ `size` holds the interval. An end that has passed infinity bounds nothing."""
        ends = ((sign, self.value(sign * size), wanted) for sign, wanted in zip((-1, 1), interval, strict=True))
        return all(
            end is None or sign * (end - self.centre) < 0 or sign * (end - wanted) >= 0 for sign, end, wanted in ends
        )

    def original_delta(self, delta: float) -> float:
        """The least δ of the original at which this has the given one, or comes nearest to it. It steers searches."""
        if delta not in self._originals:
            wanted, edge = self.value(exact.number(delta)), float(self.share)
            found = 0.0 if wanted is None else self._solved(wanted)
            at_the_edge = edge < abs(found) <= edge * (1 + _PAST_THE_EDGE) and abs(delta) <= edge * (1 + AT_THE_EDGE)
            self._originals[delta] = math.copysign(edge, found) if at_the_edge else found
        return self._originals[delta]

    def _solved(self, wanted: Number) -> float:
        original = self.original
        beside = original.value(min(self.share, exact.ONE) / 2**20)
        assert beside is not None, "a parameter is finite inside its range"
        at_centre, above = (enclosure(self.meaning, {original: (x, x)})[0] for x in (original.centre, beside))
        sign = 1 if (wanted > at_centre) == (above > at_centre) else -1

        def reaches(size: float) -> bool:
            end = original.value(exact.number(sign * size))
            if end is None or sign * (end - original.centre) < 0:
                return True
            try:
                low, high = enclosure(self.meaning, {original: (min(end, original.centre), max(end, original.centre))})
            except Undefined:
                return True
            return bool(low <= wanted <= high)

        top = 1.0
        while top < _FARTHEST and not reaches(top):
            top *= 2
        # Past the end of its range, where the function turns back, the search has nothing to find.
        found = bisect_level(reaches, 0.0, top, steps=_BISECTIONS)[0] if top < _FARTHEST else float(self.share)
        return sign * found if wanted != self.centre else 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Turn(Coordinate):
    """tan(slope (p - zero)), for a parameter p in which the model has a period.

    From -1 to 1 it runs through a quarter of that period each way, or with `whole` through half of it.
    """

    slope: Number
    zero: Number
    period: Number
    whole: bool = False
    half: bool = False  # whether it is meant for just its half of the period, with another proof for the other

    def record(self) -> dict[str, str | int | bool]:
        return super().record() | ({"turn": "whole" if self.whole else "half"} if self.whole or self.half else {})

    def holds(self, share: Number, size: Number) -> bool:
        return (self.whole and self.spans(UNIT, size)) or super().holds(share, size)

    def _solved(self, wanted: Number) -> float:
        value = self.zero + exact.number(math.atan(exact.to_float(wanted))) / self.slope
        turns = ((self.original.centre - value) / self.period).floor()
        deltas = (self.original.delta(value + (turns + k) * self.period) for k in (0, 1))
        return min((float(each) for each in deltas if each is not None), key=abs, default=0.0)


def fitted_range(centre: Number, interval: Interval, sizes: Interval) -> dict[str, Number]:
    """The nominal value and the range of a parameter that reaches the ends of `interval` at these two sizes of δ.

    It is centre + slope δ / (1 - skew δ), with short numbers. Where that needs too much skew, one end comes earlier.
    """
    low, high = shortened(interval, DIGITS)
    step = decimal_step(high - low, DIGITS)
    centre = min(max((centre / step + exact.ONE / 2).floor() * step, low + step), high - step)
    down, up, (below, above) = centre - low, high - centre, (1 / size for size in sizes)
    skew = (above * up - below * down) / (up + down)
    if min(sizes) < 1:
        skew = min(max(skew, -_MOST_SKEW), _MOST_SKEW)
    slope = max(up * (above - skew), down * (below + skew))
    return {"nominal": centre, "low": centre - slope / (1 + skew), "high": centre + slope / (1 - skew)}
