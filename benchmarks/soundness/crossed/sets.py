"""An uncertainty set, its members, and the oracle's own search among them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from benchmarks.soundness.crossed.systems import Array, System, emulated, side_by_side, static, transfer

_FARTHEST_CORNER = 30  # of an all-pass block, as a factor from the loop's crossover. Beyond it the block is constant
_EVALUATIONS = 14  # of the pattern search, for each coordinate


@dataclass(frozen=True)
class Parameter:
    low: float
    nominal: float
    high: float

    @property
    def at_an_end(self) -> bool:
        return self.nominal in (self.low, self.high)

    @property
    def _moebius(self) -> tuple[float, float, float]:
        """The value is centre + scale δ/(1 - bend δ), which takes δ = -1, 0, 1 to low, centre and high."""
        centre = (self.low + self.high) / 2 if self.at_an_end else self.nominal
        up, down = self.high - centre, centre - self.low
        return centre, 2 * up * down / (up + down), (up - down) / (up + down)

    @property
    def reach(self) -> float:
        """How far δ may go before the value runs off to infinity."""
        return 0.9 / max(abs(self._moebius[2]), 1e-9)

    def value(self, delta: float) -> float:
        centre, scale, bend = self._moebius
        return round(centre + scale * delta / (1 - bend * delta), 12)

    def delta(self, value: float) -> float:
        centre, scale, bend = self._moebius
        return (value - centre) / (scale + bend * (value - centre))

    def widened(self, factor: float) -> "Parameter":
        low, high = (round(self.nominal + factor * (end - self.nominal), 9) for end in (self.low, self.high))
        return replace(self, low=low, high=high)

    def keys(self) -> dict[str, Any]:
        return {"nominal": self.nominal, "range": [self.low, self.high]}


@dataclass(frozen=True)
class Member:
    values: Mapping[str, float] = field(default_factory=dict)  # a parameter that is left out is nominal
    block: System | None = None  # Δ without its weight, in the loop's own variable
    listed: int | None = None  # which model of a cover stands in for the plant
    size: float = 0.0  # 1 at the edge of the set


@dataclass(frozen=True)
class UncertaintySet:
    parameters: Mapping[str, Parameter]
    structure: str = ""  # of the block; "" if there is none, or if its weight is left to a cover
    channels: int = 1
    listed: int = 0  # how many models a cover lists
    step: float = 0.0
    frequency: float = 1.0  # at which a coordinate of the block is its phase

    @property
    def dimension(self) -> int:
        phases = 0 if not self.structure else 1 if self.channels == 1 or self.structure == "scalar" else 2
        return len(self.parameters) + phases

    def member(self, point: Array, radius: float = 1.0) -> Member:
        """At a point of [-1, 1]ⁿ in the set scaled by `radius`. A block always has that size."""
        named = zip(self.parameters.items(), point, strict=False)
        values = {name: parameter.value(radius * x) for (name, parameter), x in named}
        if not self.structure:
            return Member(values, size=radius * float(np.abs(point).max(initial=0)))
        phases, gain = point[len(values) :], radius * np.eye(self.channels)
        if self.structure == "full" and self.channels == 2:
            cos, sin = np.cos(np.pi * phases[1]), np.sin(np.pi * phases[1])
            gain = radius * np.array([[cos, sin], [-sin, cos]])
        each = phases if self.structure == "diagonal" else [phases[0]] * self.channels
        block = side_by_side([self._all_pass(x) for x in each]).mapped(gain, np.eye(self.channels))
        return Member(values, emulated(block, self.step), size=radius)

    def _all_pass(self, x: float) -> System:
        """With the phase -180° x at `frequency`."""
        sign, ratio = (1, math.tan(math.pi / 2 * x)) if x >= 0 else (-1, math.tan(math.pi / 2 * (x + 1)))
        if not 1 / _FARTHEST_CORNER < ratio < _FARTHEST_CORNER:
            return static(sign if ratio < 1 else -sign)
        return transfer([-sign, sign * self.frequency / ratio], [1, self.frequency / ratio])

    def starts(self) -> list[Array]:
        count = len(self.parameters)
        reals = (-1.0, -0.5, 0.0, 0.5, 1.0) if self.dimension == 1 else (-1.0, 1.0)
        phases = np.arange(-1, 1, 1 / 4 if self.dimension == 1 else 1 / 2)
        return [np.array(point) for point in product(*[reals] * count, *[phases] * (self.dimension - count))]

    def explore(self, improves: Callable[[Array], bool]) -> None:
        """Offer a grid of points, and then a pattern search round the last one that was said to be an improvement."""
        if not self.dimension:
            return
        best = np.zeros(self.dimension)
        for point in self.starts():
            best = point if improves(point) else best
        stride, left, count = 1 / 4, _EVALUATIONS * self.dimension, len(self.parameters)
        while stride > 1 / 100 and left > 0:
            for move in (*np.eye(self.dimension), *-np.eye(self.dimension)):
                point = best + stride * move
                point[count:] = (point[count:] + 1) % 2 - 1
                if np.abs(point).max() <= 1:
                    left -= 1
                    if improves(point):
                        best = point
                        break
            else:
                stride /= 2
