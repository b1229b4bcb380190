"""Random single loops. An oracle sees one in its own time scale and units; the spec has it in others."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.soundness import oracles
from benchmarks.soundness.oracles import Polynomial

Random = np.random.Generator
Factor = Sequence[str]


def short(value: Any, digits: int = 3) -> str:
    return f"{float(value):.{digits}g}"


def spread(random: Random, low: float, high: float) -> str:
    """A short decimal from 10^low to 10^high."""
    return short(10 ** random.uniform(low, high))


@dataclass(frozen=True)
class Transfer:
    gain: str
    tops: tuple[Factor, ...] = ()
    bottoms: tuple[Factor, ...] = ()

    @cached_property
    def top(self) -> Polynomial:
        return oracles.polynomial([self.gain], *self.tops)

    @cached_property
    def bottom(self) -> Polynomial:
        return oracles.polynomial(*self.bottoms)

    def __mul__(self, other: "Transfer") -> "Transfer":
        return Transfer(
            str(Decimal(self.gain) * Decimal(other.gain)), self.tops + other.tops, self.bottoms + other.bottoms
        )

    def __call__(self, s: Any) -> Any:
        """Factor by factor, so that a long double is accurate enough."""
        top, bottom = (
            [np.polyval(np.array(f, dtype=np.longdouble), s) for f in side] for side in (self.tops, self.bottoms)
        )
        return np.longdouble(self.gain) * np.prod([1 + 0 * s, *top], axis=0) / np.prod([1 + 0 * s, *bottom], axis=0)

    def text(self, speed: int, units: int = 0, s: str = "s") -> str:
        """With s / 10^speed for s, and 10^units times the gain."""

        def factor(coefficients: Factor) -> str:
            powers = range(len(coefficients))[::-1]
            return " + ".join(f"({c})*({s}/1e{speed})^{k}" for c, k in zip(coefficients, powers, strict=True))

        tops, bottoms = (
            "".join(f"{sign}({factor(f)})" for f in side) for sign, side in (("*", self.tops), ("/", self.bottoms))
        )
        return f"({self.gain})*1e{units}{tops}{bottoms}"


@dataclass(frozen=True)
class Loop:
    plant: Transfer
    controller: Transfer
    speed: int  # the spec's frequencies are 10^speed times the oracle's
    units: int

    @cached_property
    def L(self) -> Transfer:
        return self.plant * self.controller

    @cached_property
    def characteristic(self) -> Polynomial:
        return np.polyadd(self.L.bottom, self.L.top)

    @cached_property
    def poles(self) -> list[Any]:
        return oracles.roots(self.characteristic)

    @property
    def stable(self) -> bool:
        return all(pole.real < 0 for pole in self.poles)

    def spec(self, factor: str = "1") -> dict[str, Any]:
        plant, controller = self.plant.text(self.speed, self.units), self.controller.text(self.speed, -self.units)
        return {"plant": f"{factor}*{plant}", "controller": controller}


def mode(random: Random) -> Factor:
    frequency, damping = 10 ** random.uniform(-1, 1.5), 10 ** random.uniform(-6, 0)
    return "1", short(2 * damping * frequency), short(frequency**2)


def lag(random: Random) -> Factor:
    return "1", spread(random, -2, 2)


def near(random: Random, factor: Factor) -> Factor:
    """A factor that almost cancels this one."""
    return *factor[:-1], str(Decimal(factor[-1]) * (1 + Decimal(10) ** -int(random.integers(2, 10))))


def any_loop(random: Random) -> Loop:
    bottoms, tops, own_tops, own_bottoms = [lag(random)], [], [], []
    for _ in range(random.integers(0, 3)):
        bottoms.append((mode, mode, lag)[random.integers(3)](random))
        if random.random() < 0.4:  # a zero beside it: in the plant, or as a notch
            inside = random.random() < 0.5
            (tops if inside else own_tops).append(near(random, bottoms[-1]))
            own_bottoms += [lag(random) for _ in bottoms[-1][1:] if not inside]
    if random.random() < 0.15:
        bottoms.append(("1", f"-{spread(random, -2, 0)}"))
    if random.random() < 0.2:
        tops.append(("-1", spread(random, 0, 2)))
        bottoms.append(lag(random))
    for pole in (("1", "0"), lag(random)):
        if random.random() < 0.5:
            own_tops.append(lag(random))
            own_bottoms.append(pole)
    plant, shape = Transfer("1", tuple(tops), tuple(bottoms)), Transfer("1", tuple(own_tops), tuple(own_bottoms))
    gain = short(1 / abs((plant * shape)(np.array([1j * 10 ** random.uniform(-1.5, 1)]))[0]))
    return Loop(plant, Transfer(gain) * shape, int(random.integers(-6, 7)), int(random.integers(-6, 7)))


def stable_loop(random: Random) -> Loop:
    return next(loop for _ in range(10_000) if (loop := any_loop(random)).stable)


def weight(random: Random, size: float = 1.0) -> Transfer:
    zero, pole = lag(random), lag(random)
    return Transfer(short(size * min(1, float(pole[1]) / float(zero[1]))), (zero,), (pole,))
