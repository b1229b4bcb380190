"""A descriptor model that was solved in floating point, and what that leaves open about the one in the file."""

import math
from dataclasses import dataclass

import numpy as np

from robustkit.numerics.arrays import Array
from robustkit.numerics.statespace import StateSpace

SINGULAR = "s E - A is singular for every s, so its equations do not fix its states. Check E and A."
MAGNIFICATION = 100  # of the error by the loop, which is allowed for
_POLE_ERROR = 1e-12  # relative, of a pole near the shift. About 1e-13 was the most that was seen
_ROLL_OFF_FACTOR = 30  # on an error that is only rounding, and so varies much between the measured frequencies
FASTEST = 1e13  # times the shift


@dataclass(frozen=True)
class Inexactness:
    """What a model in floating point leaves open about the one in the file."""

    error: float  # relative, of the response
    blur: float  # rad/s: a pole this near the origin may lie on either side of the axis
    fastest: float  # rad/s: a pole this fast has no correct digit, and a slower one a relative error in proportion
    decay: float = np.inf  # the poles of a loop are the true ones only up to this decay rate
    damping: float = np.inf  # and this damping ratio
    resonances: tuple[complex, ...] = ()  # the model's own poles that ring
    rolled_off: tuple[tuple[float, float, float], ...] = ()  # bands on which the relative error is greater, with it

    @property
    def allowance(self) -> float:
        """Relative, of a bracket or of a closed-loop pole."""
        return MAGNIFICATION * self.error

    def at_a_resonance(self, pole: complex) -> float:
        """The relative error of a peak: that of its pole, over its damping."""
        shift, size = self.fastest / FASTEST, abs(pole)
        moved = _POLE_ERROR * max(size, size**2 / shift, shift)
        return moved / abs(pole.real) if pole.real else np.inf

    def in_the_roll_off(self, frequency: float) -> float:
        """The allowance where the response is so far below its peak that `error` is not relative to it."""
        errors = (error for low, high, error in self.rolled_off if low <= frequency <= high)
        return _ROLL_OFF_FACTOR * max(errors, default=0.0)

    def landmarks(self) -> list[float]:
        """The ends and the middle of each band of the roll-off, but for 0 and infinity."""
        ends = (end for low, high, _ in self.rolled_off for end in (low, math.sqrt(low * high), high))
        return [end for end in ends if 0 < end < math.inf]

    def leaves_open(self, pole: complex) -> bool:
        """Whether a pole of a loop may truly lie on the other side of the axis."""
        return abs(pole.real) <= self.blur + (self.allowance + abs(pole) / self.fastest) * abs(pole)

    def joined(self, other: "Inexactness | None") -> "Inexactness":
        if other is None:
            return self
        worse = min(self.fastest, other.fastest), min(self.decay, other.decay), min(self.damping, other.damping)
        places = self.resonances + other.resonances, self.rolled_off + other.rolled_off
        return Inexactness(max(self.error, other.error), max(self.blur, other.blur), *worse, *places)


@dataclass(frozen=True, eq=False)
class Converted:
    system: StateSpace
    derivatives: tuple[Array, ...]  # the coefficients of s, s² and so on
    finite_modes: int
    inexactness: Inexactness
