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
    """A monotone function of one parameter, such as tan(angle / 2), in which the model is rational."""

    original: Parameter
    share: Number  # at this |δ| its range is that of the original at the same |δ|, or holds it
    period: Number | None = None  # of the model in the original. The range from -1 to 1 then holds a whole one
    reach: Number | None = None  # the share beyond which some members have no value of it
    _originals: dict[float, float] = field(default_factory=dict)  # a search rounds one point in many ways

    def record(self) -> dict[str, str | int | bool]:
        return super().record() | ({"whole_turn": True} if self.period else {})

    def holds(self, share: Number, size: Number) -> bool:
        if self.reach is not None and share > self.reach:
            return False
        ends = (self.value(sign * size) for sign in (-1, 1))
        # An end that has passed through infinity bounds nothing.
        low, high = (
            end if end is not None and sign * (end - self.centre) >= 0 else None
            for sign, end in zip((-1, 1), ends, strict=True)
        )

        def inside(interval: Interval) -> bool:
            return (low is None or low <= interval[0]) and (high is None or interval[1] <= high)

        if self.period and inside((-exact.ONE, exact.ONE)):
            return True
        try:
            return inside(enclosure(self.meaning, scaled_box([self.original], share), where_defined=True))
        except Undefined:
            return False

    def original_delta(self, delta: float) -> float:
        """The least δ of the original at which this has the given one, or comes nearest to it. It steers searches."""
        if delta not in self._originals:
            self._originals[delta] = self._solved(delta)
        return self._originals[delta]

    def _solved(self, delta: float) -> float:
        wanted, original = self.value(exact.number(delta)), self.original
        if wanted is None or not delta:
            return 0.0
        at_centre, at_high = (enclosure(self.meaning, {original: (x, x)})[0] for x in (original.centre, self._beside))
        sign = 1 if (wanted > at_centre) == (at_high > at_centre) else -1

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
        found = sign * bisect_level(reaches, 0.0, top, steps=_BISECTIONS)[0]
        if self.period and (value := original.value(exact.number(found))) is not None:
            others = (original.delta(value + k * self.period) for k in (-1, 1))
            found = min([found, *(float(each) for each in others if each is not None)], key=abs)
        edge = float(self.share)
        return math.copysign(min(abs(found), edge), found) if abs(delta) <= edge * (1 + AT_THE_EDGE) else found

    @property
    def _beside(self) -> Number:
        return self.original.value(min(self.share, exact.ONE) / 2**20)


def fitted_range(centre: Number, interval: Interval, share: Number) -> dict[str, Number]:
    """The nominal value and the range of a parameter that spans `interval` for |δ| ≤ `share`, with short numbers."""
    low, high = shortened(interval, DIGITS)
    step = decimal_step(high - low, DIGITS)
    centre = min(max((centre / step + exact.ONE / 2).floor() * step, low + step), high - step)
    down, up = centre - low, high - centre
    skew = (up - down) / (up + down)
    if share < 1:
        skew = min(max(skew, -_MOST_SKEW * share), _MOST_SKEW * share)
    slope, skew = max(up * (1 - skew), down * (1 + skew)) / share, skew / share
    return {"nominal": centre, "low": centre - slope / (1 + skew), "high": centre + slope / (1 - skew)}
