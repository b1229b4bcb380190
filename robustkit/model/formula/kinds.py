"""The kinds of uncertain element. Each supplies its own multiplier, its own members and its own words."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.random import Generator

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact, Number
from robustkit.model.formula import tree as f
from robustkit.model.formula.blocks import Block, RealScalar, complex_block
from robustkit.model.formula.tree import Formula
from robustkit.model.formula.unknowns import MayVary, Unknown
from robustkit.model.formula.values import AT_THE_EDGE, Rounding, Setting, Value, all_pass_value, number_value
from robustkit.numerics.arrays import Array
from robustkit.wording import figures as wording

_GRID = 10**9  # points along a parameter's range, on which samples fall, so that they are short decimals
_SIGMAS = 3  # of a normal law, from the nominal value to the farther end of the range
_SMALL_DELTA = 1e-3  # below this the resolution is absolute, so that a δ close to 0 gives the centre itself
_FINE, _SIMPLE_DENOMINATOR = 1e-8, 100  # at so fine a resolution, a fraction such as 1/3 that fits is the value meant
_LEAST_EXPONENT = -320  # of ten, at the end of the floats
_SAMPLE_RESOLUTION = 1e-3  # of a sampled block; more digits would only slow the exact arithmetic

Member = Mapping["UncertainElement", Value]  # one member of the set. What it leaves out is nominal
Phrase = tuple[Literal["at", "with"], str]


class UncertainElement(Unknown, ABC):
    """An element of the uncertainty set: F_u(`coefficients`, Δ) for any Δ of its kind with norm at most 1.

    Δ must be a linear operator, since the reduction of an LFT merges its repeats. A nonlinearity φ is the
    time-varying gain φ(z) / z, with an element of its own for each use.
    Members are linear and time-invariant: for a kind that is not, they are its frozen values.
    """

    # Its multiplier and its properties. `Unknown` says what each means.

    @abstractmethod
    def block(self, repeats: int) -> Block: ...

    @abstractmethod
    def coefficients(self) -> Exact: ...

    @property
    @abstractmethod
    def needs_constant_scalings(self) -> bool: ...

    @property
    @abstractmethod
    def commutes_with_dynamics(self) -> bool: ...

    @property
    @abstractmethod
    def has_frequency_response(self) -> bool: ...

    @property
    @abstractmethod
    def is_memoryless(self) -> bool: ...

    @property
    @abstractmethod
    def is_nominally_zero(self) -> bool: ...

    # Its members. An Array is a value of Δ at one frequency, in floating point, and a Value is exact.

    @abstractmethod
    def nominal_value(self) -> Value:
        """What it is where nothing else is given."""

    @abstractmethod
    def shifted_centre(self) -> Value | None:
        """Its value at Δ = 0, if that is not the nominal one."""

    @abstractmethod
    def value_near(self, delta: Array, rounding: Rounding) -> Value | None:
        """An exact value whose Δ is `delta` but for the rounding. None if there is no finite one."""

    @abstractmethod
    def normalised(self, value: Value) -> Formula:
        """The Δ of a value."""

    @abstractmethod
    def nudged(self, value: Value, share: Number) -> Formula:
        """A value that differs from this one by a small share."""

    @abstractmethod
    def sample(self, random: Generator, normal: bool, span: tuple[float, float]) -> Value:
        """A random value, by a uniform or a truncated normal law. The loop is active on the frequencies `span`."""

    @abstractmethod
    def corner(self, random: Generator) -> Array:
        """A real Δ of norm 1. It and its negative are the corners that a search tries."""

    @abstractmethod
    def scattered(self, coordinate: float, random: Generator) -> Array:
        """The Δ that a search tries for a coordinate from -1 to 1."""

    @abstractmethod
    def neighbours(self, delta: Array, step: float, random: Generator) -> Iterator[Array]:
        """The Δ that a search tries one step from `delta`."""

    # Its words.

    @property
    @abstractmethod
    def declared_name(self) -> str:
        """The name that `--set` takes. The entries of a diagonal block share one."""

    @abstractmethod
    def setting(self, member: Member) -> Setting:
        """The value of all that goes by its declared name."""

    @abstractmethod
    def phrase(self, member: Member) -> Phrase | None:
        """How a message names that value, as "at m = 3.6". None if it is the nominal one."""

    @abstractmethod
    def record(self) -> dict[str, str | int | bool]: ...


def elements(unknowns: Iterable[Unknown]) -> list[UncertainElement]:
    """The uncertain elements among them, in the order of declaration."""
    return sorted((each for each in unknowns if isinstance(each, UncertainElement)), key=lambda each: each.position)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(MayVary, UncertainElement):
    """A real number from `low` to `high`, which is centre + a δ / (1 - b δ) for δ from -1 to 1."""

    nominal: Number
    low: Number
    high: Number

    is_memoryless = True
    is_nominally_zero = False

    @property
    def centre(self) -> Number:
        """The value at δ = 0: the nominal one, or the midpoint if the nominal one is an end of the range."""
        return self.nominal if self.low < self.nominal < self.high else (self.low + self.high) / 2

    def _map(self) -> tuple[Number, Number]:
        down, up = self.centre - self.low, self.high - self.centre
        return 2 * up * down / (up + down), (up - down) / (up + down)

    def value(self, delta: Number) -> Number | None:
        """None where the map of an off-centre range, far outside the range, passes through infinity."""
        a, b = self._map()
        return None if b * delta == 1 else self.centre + a * delta / (1 - b * delta)

    def delta(self, value: Number) -> Number | None:
        """The inverse of `value`. None for the number that it reaches only at infinite δ."""
        a, b = self._map()
        divisor = a + b * (value - self.centre)
        return (value - self.centre) / divisor if divisor else None

    def block(self, repeats: int) -> Block:
        return RealScalar(repeats)

    def coefficients(self) -> Exact:
        matrix = exact.zeros(2, 2)
        a, b = self._map()
        matrix[:] = [[b, exact.ONE], [a, self.centre]]
        return matrix

    def nominal_value(self) -> Value:
        return number_value(self.nominal)

    def shifted_centre(self) -> Value | None:
        return None if self.centre == self.nominal else number_value(self.centre)

    def value_near(self, delta: Array, rounding: Rounding) -> Value | None:
        number = self._simplest(float(rounding.stretched(delta).real.item()), rounding.resolution)
        return None if number is None or self.delta(number) is None else self.set_to(number)

    def set_to(self, number: Number) -> Value:
        """For a number with a finite δ, as all in the range have."""
        delta = self.delta(number)
        assert delta is not None
        return number_value(number, abs(exact.to_float(delta)))

    def _simplest(self, delta: float, resolution: float) -> Number | None:
        """The simplest decimal, or failing that the simplest fraction, within the resolution."""
        step = resolution * max(abs(delta), _SMALL_DELTA)
        ends = [delta - step, delta + step]
        if 1 - step < abs(delta) <= 1 + AT_THE_EDGE:
            return self.high if delta > 0 else self.low
        low, value, high = (self.value(exact.number(d)) for d in (ends[0], delta, ends[1]))
        if low is None or value is None or high is None or low > high:
            return None
        wanted = Fraction(int(value.p), int(value.q))
        candidates = [
            Fraction(0),
            *(round(wanted, -k) for k in range(2 + int(math.log10(abs(wanted) or 1)), _LEAST_EXPONENT, -1)),
        ]
        fraction = exact.number(wanted.limit_denominator(_SIMPLE_DENOMINATOR))
        if resolution < _FINE and low <= fraction <= high:
            return fraction
        return next(number for number in map(exact.number, candidates) if low <= number <= high)

    def normalised(self, value: Value) -> Formula:
        return f.scalar(self.delta(f.known_number(value.formula)))

    def nudged(self, value: Value, share: Number) -> Formula:
        return f.add(value.formula, f.scalar(share * (self.high - self.low)))

    def sample(self, random: Generator, normal: bool, span: tuple[float, float]) -> Value:
        share, width = random.random(), self.high - self.low
        if normal:
            mean = exact.to_float((self.nominal - self.low) / width)
            law = NormalDist(mean, max(mean, 1 - mean) / _SIGMAS)
            share = law.inv_cdf(law.cdf(0) + share * (law.cdf(1) - law.cdf(0)))
        number = self.low + width * min(max(round(share * _GRID), 0), _GRID) / _GRID
        return self.set_to(number)

    def corner(self, random: Generator) -> Array:
        return np.ones((1, 1))

    def scattered(self, coordinate: float, random: Generator) -> Array:
        return np.full((1, 1), coordinate)

    def neighbours(self, delta: Array, step: float, random: Generator) -> Iterator[Array]:
        return (np.clip(delta.real + sign * step, -1, 1) for sign in (1, -1))

    @property
    def declared_name(self) -> str:
        return self.name

    def setting(self, member: Member) -> Setting:
        return Setting(member[self].texts[0][0], member[self].formula, (self.low, self.centre, self.high))

    def phrase(self, member: Member) -> Phrase | None:
        value = member[self]
        return None if f.number_of(value.formula) == self.nominal else ("at", f"{self.name} = {value.texts[0][0]}")

    def record(self) -> dict[str, str | int | bool]:
        return Unknown.record(self) | {"role": "parameter"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics(MayVary, UncertainElement):
    """A stable system of norm at most 1: the whole of a declared block, or one entry of a diagonal one."""

    declared: str  # the name of the block
    entries: tuple[int, ...] = (0,)  # the places along the declared block's diagonal that it fills
    has_fitted_weight: bool = False  # which is no copy of the model, whatever poles it has

    is_memoryless = False
    is_nominally_zero = True

    def block(self, repeats: int) -> Block:
        return complex_block(self.rows, self.columns, repeats)

    def coefficients(self) -> Exact:
        return Unknown.coefficients(self)

    def nominal_value(self) -> Value:
        return Value(f.fixed(exact.zeros(self.rows, self.columns)), 0.0, [["0"] * self.columns] * self.rows)

    def shifted_centre(self) -> None:
        return None

    def value_near(self, delta: Array, rounding: Rounding) -> Value:
        return all_pass_value(rounding.stretched(delta), rounding)

    def normalised(self, value: Value) -> Formula:
        return value.formula

    def nudged(self, value: Value, share: Number) -> Formula:
        return f.add(value.formula, f.multiply(f.scalar(share), value.formula))

    def sample(self, random: Generator, normal: bool, span: tuple[float, float]) -> Value:
        """Rank one and all-pass. At a random frequency of the loop, a scalar block is uniform in the unit disc."""
        left, right = (random.normal(size=(size, 2)) @ [1, 1j] for size in (self.rows, self.columns))
        matrix = np.outer(left, right) * math.sqrt(random.random()) / np.linalg.norm(left) / np.linalg.norm(right)
        return self.value_near(matrix, Rounding(1, _SAMPLE_RESOLUTION, math.exp(random.uniform(*np.log(span)))))

    def corner(self, random: Generator) -> Array:
        """A random real matrix of rank one; just 1 for a scalar."""
        if self.rows == self.columns == 1:
            return np.ones((1, 1))
        matrix: Array = np.outer(random.normal(size=self.rows), random.normal(size=self.columns))
        return matrix / float(np.linalg.norm(matrix))

    def scattered(self, coordinate: float, random: Generator) -> Array:
        """Of full size, with the phase π times the coordinate."""
        delta: Array = self.corner(random) * np.exp(1j * np.pi * coordinate)
        return delta

    def neighbours(self, delta: Array, step: float, random: Generator) -> Iterator[Array]:
        """Of full size: turned in phase, and for a matrix also in direction."""
        size = np.linalg.norm(delta, 2)
        for sign in (1, -1):
            yield (delta / size if size else self.corner(random)) * np.exp(1j * sign * step)
            if delta.size > 1:
                left, _, right = np.linalg.svd(delta + step * self.corner(random) * 1j ** random.integers(4))
                yield np.outer(left[:, 0], right[0])

    @property
    def declared_name(self) -> str:
        return self.declared

    def _diagonal(self, member: Member) -> list[Value]:
        """The values along the diagonal of the declared block."""
        pieces = (each for each in member if isinstance(each, Dynamics) and each.declared == self.declared)
        values = {entry: member[piece] for piece in pieces for entry in piece.entries}
        return [values[entry] for entry in sorted(values)]

    def setting(self, member: Member) -> Setting:
        values = self._diagonal(member)
        formula = f.diagonal([value.formula for value in values])
        texts = ", ".join("; ".join(", ".join(row) for row in value.texts) for value in values)
        if len(values) > 1:
            return Setting(f"diag({texts})", formula)
        return Setting(texts if formula.shape == f.SCALAR else f"[{texts}]", formula)

    def phrase(self, member: Member) -> Phrase | None:
        size = max(value.size for value in self._diagonal(member))
        return ("with", f"'{self.declared}' at {wording.percent(size)} of its size") if size else None

    def record(self) -> dict[str, str | int | bool]:
        return Unknown.record(self) | {"role": "block", "declared": self.declared, "entry": self.entries[0]}
