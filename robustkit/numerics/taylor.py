"""First-order Taylor models: complex functions of t in [-1, 1], as value + t slope + a disc of radius `rest`.

All operations act entry by entry, broadcast as NumPy does, and allow for their own rounding. Unlike plain discs, these
models keep what cancels to first order, so their excess falls with the square of an interval's width.
Where no bound exists, `rest` is infinite or NaN, and `discs` gives an infinite radius.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustkit.numerics.arrays import Array
from robustkit.numerics.tolerances import EPSILON, FEW_ROUNDINGS

_ROUNDING = 4 * EPSILON  # of one complex operation, and of the few real ones that bound its error


@dataclass(frozen=True, eq=False)
class Taylor:
    value: Array
    slope: Array
    rest: Array

    @staticmethod
    def disc(centre: Any, radius: Any = 0.0) -> "Taylor":
        centre, radius = np.broadcast_arrays(np.asarray(centre, dtype=complex), np.asarray(radius, dtype=float))
        return Taylor(centre, np.zeros_like(centre), radius)

    @cached_property
    def radius(self) -> Array:
        """How far the function may be from `value`."""
        radius: Array = np.abs(self.slope) + self.rest
        return radius

    @cached_property
    def size(self) -> Array:
        """A bound on the function's absolute value."""
        size: Array = np.abs(self.value) + self.radius
        return size

    def __getitem__(self, index: Any) -> "Taylor":
        return Taylor(self.value[index], self.slope[index], self.rest[index])

    def __neg__(self) -> "Taylor":
        return Taylor(-self.value, -self.slope, self.rest)

    def __add__(self, other: "Taylor") -> "Taylor":
        rest = self.rest + other.rest + _ROUNDING * (self.size + other.size)
        return Taylor(self.value + other.value, self.slope + other.slope, rest)

    def __sub__(self, other: "Taylor") -> "Taylor":
        return self + -other

    def __mul__(self, other: "Taylor") -> "Taylor":
        rest = self.radius * other.radius + np.abs(self.value) * other.rest + self.rest * np.abs(other.value)
        slope = self.value * other.slope + self.slope * other.value
        return Taylor(self.value * other.value, slope, rest + _ROUNDING * self.size * other.size)

    def reciprocal(self) -> "Taylor":
        """1 / (v + x) = 1/v - x/v² + x² / (v² (v + x))."""
        size, value = np.abs(self.value), 1 / self.value
        least = np.maximum(size * (1 - _ROUNDING) - self.radius, 0)
        rest = (self.rest + self.radius**2 / least + 2 * _ROUNDING * self.size) / size**2
        return Taylor(value, -self.slope * value**2, np.where(least > 0, rest * (1 + FEW_ROUNDINGS), np.inf))

    def where(self, chosen: Array, other: "Taylor") -> "Taylor":
        """This model where `chosen`, and the other elsewhere."""
        return Taylor(*(np.where(chosen, own, others) for own, others in zip(self.parts, other.parts, strict=True)))

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        return self.value, self.slope, self.rest

    def cleaned(self) -> "Taylor":
        """With zero for the value and slope, and an infinite rest, wherever a part is not finite."""
        return self.where(np.isfinite(self.size), Taylor.disc(0, np.inf))

    def discs(self) -> tuple[Array, Array]:
        """Centres and radii."""
        clean = self.cleaned()
        return clean.value, clean.radius * (1 + _ROUNDING)


def concatenated(models: list[Taylor]) -> Taylor:
    return Taylor(*map(np.concatenate, zip(*(model.parts for model in models), strict=True)))
