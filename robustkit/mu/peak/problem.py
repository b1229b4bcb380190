"""What a peak computation is asked, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustkit.mu.bounds.lower import MuWitness
from robustkit.mu.peak.remainders import POINT_RADIUS, Ball, Phase
from robustkit.mu.structure import Scalings, Structure
from robustkit.numerics.arrays import ALL_FREQUENCIES, Array, Band
from robustkit.numerics.goal import Goal
from robustkit.numerics.statespace import StateSpace

_NEXT_TO_NOTHING = 1e-9  # stands for a mu of zero, which no scalings attain
_BELOW_A_LIMIT = 1e-3


@dataclass(frozen=True, eq=False)
class MuProblem:
    """Find the least level at which I - M(jω) Δ is invertible on the whole band and the whole set.

    At a level, blocks have norm at most 1 / level, except those in `held`, which have norm at most 1.
    With none held the answer is the peak of mu. With all but a performance block held, it is the
    worst-case gain. With only that block held, it is the reciprocal of the performance margin.
    """

    system: StateSpace
    structure: Structure
    band: Band = ALL_FREQUENCIES
    held: tuple[int, ...] = ()
    remainders: tuple[Phase | Ball, ...] = ()  # blocks that stand for what approximations leave out
    floors: tuple[tuple[int, float], ...] = ()  # real blocks, each with the value below which a delay is negative

    @cached_property
    def is_held(self) -> Array:
        return np.isin(np.arange(len(self.structure.blocks)), self.held)

    @property
    def seeks_gain(self) -> bool:
        """Whether the uncertainty is held, so that the level is a gain."""
        return 0 in self.held

    def scale(self, level: float) -> float:
        """The share of the stated uncertainty that a level covers."""
        return 1.0 if self.seeks_gain else 1 / level

    @cached_property
    def graph(self) -> StateSpace:
        return self.system.graph()

    def nominal_gains(self, frequencies: Array) -> Array:
        """The gain that the last block faces with all others at zero."""
        structure = self.structure
        nominal = self.system.response(frequencies)[:, structure.z_slices[-1], structure.w_slices[-1]]
        gains: Array = np.linalg.norm(nominal, 2, axis=(1, 2))
        return gains

    @cached_property
    def unit(self) -> float:
        """The scale of the level. A gain has the units of its map: the nominal gain, or else that through Δ."""
        if not self.seeks_gain:
            return 1.0
        sizes = np.abs(self.system.response(self.system.likely_peaks(self.band)))
        z, w = self.structure.z_slices[-1].start, self.structure.w_slices[-1].start
        through = sizes[:, z:, :w].max(initial=0) * sizes[:, :z, w:].max(initial=0)
        return float(max(sizes[:, z:, w:].max(), _NEXT_TO_NOTHING * through) or 1.0)

    def least_level(self, goal: Goal) -> float:
        """The level that stands for zero."""
        return min([_NEXT_TO_NOTHING * self.unit, *(_BELOW_A_LIMIT * limit for limit in goal.limits)])

    def radii(self, level: float) -> Array:
        """The norm that each block may have at `level`. Remainders count as nothing: the cover places their discs."""
        radii = np.where(self.is_held, 1.0, 1 / level)
        radii[[remainder.block for remainder in self.remainders]] = POINT_RADIUS
        return radii

    def has_small_discs(self, frequency: float, level: float) -> bool:
        """Whether some delay's disc at this frequency is one that does not allow every phase."""
        reaches = (remainder.useful_up_to(self.scale(level)) for remainder in self.remainders)
        return any(frequency < reach < np.inf for reach in reaches)

    @cached_property
    def kept(self) -> list[int]:
        """The blocks other than remainders."""
        return sorted(set(range(len(self.structure.blocks))) - {remainder.block for remainder in self.remainders})

    @cached_property
    def approximated(self) -> "MuProblem":
        """The problem without the remainders, on the band where that means something. Witnesses are found for it."""
        if not self.remainders:
            return self
        structure, (p, q) = self.structure, self.structure.shape
        rows, columns = (
            np.r_[tuple(parts[k] for k in self.kept)] for parts in (structure.z_slices, structure.w_slices)
        )
        top = min(
            (remainder.useful_up_to(1.0) for remainder in self.remainders if remainder.parameters), default=np.inf
        )
        return MuProblem(
            self.system.scaled(np.eye(p)[rows], np.eye(q)[:, columns]),
            Structure(tuple(structure.blocks[k] for k in self.kept)),
            (self.band[0], float(np.clip(top, *self.band))),
            tuple(self.kept.index(block) for block in self.held),
            floors=self.floors,
        )


@dataclass(frozen=True, eq=False)
class Piece:
    """One step of a proof: scalings that rule out a singularity on a band, for a part of the set.

    The part holds each Δ whose blocks lie within `radii` of `centres`. Only real blocks and remainders are off centre.
    With T = [[I, -centres], [0, radii]] and Θ the scalings' multiplier, [I; M]* Tᵀ Θ T [I; M] ≻ 0 on the band.
    """

    band: Band
    centres: Array
    radii: Array
    scalings: Scalings  # a stack of one


@dataclass(frozen=True, eq=False)
class Peak:
    """The value lies between the last witness's value (or 0) and `upper`, which `pieces` prove for `problem`."""

    witnesses: Sequence[MuWitness]
    upper: float
    pieces: Sequence[Piece]
    problem: MuProblem

    @property
    def lower(self) -> float:
        return self.witnesses[-1].value if self.witnesses else 0.0

    def is_wider_than(self, goal: Goal) -> bool:
        return self.upper > max(self.lower * (1 + goal.tolerance), 2 * self.problem.least_level(goal))
