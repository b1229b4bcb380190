"""The M-Δ form of an uncertain system, in floating point."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.floating.on_band import rounded_for
from robustkit.model.formula.blocks import FullBlock
from robustkit.model.formula.delays import HoldError, Remainder, duration_range
from robustkit.model.formula.kinds import Parameter, UncertainElement, elements
from robustkit.model.formula.rewriting import uses, walk
from robustkit.model.formula.tree import Fixed, Formula, Leaf, Product
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.lft.algebra import LFT, STATE
from robustkit.model.lft.graphs import cycles
from robustkit.model.time.uncertain_hold import Truncation
from robustkit.mu.peak.problem import MuProblem
from robustkit.mu.peak.remainders import Ball, Phase
from robustkit.mu.structure import Structure
from robustkit.numerics.arrays import ALL_FREQUENCIES, Band
from robustkit.numerics.statespace import StateSpace
from robustkit.uncertain.balanced_form import balanced
from robustkit.uncertain.certificates import block_record

_FAR_OUTSIDE = 10**9  # a δ that no search reaches, for a parameter that is zero at no finite δ

# What a bound is of: mu; the worst-case gain; or the reciprocal of the share of the set that keeps the gain below 1.
Aim = Literal["mu", "gain", "margin"]


@dataclass(frozen=True, eq=False)
class MDelta:
    """A proper LFT as M. If it has inputs and outputs, they face one more full block, for performance."""

    system: LFT
    timing: frozenset[Unknown] = frozenset()  # parameters that act through delays alone
    is_balanced: bool = False
    band: Band = ALL_FREQUENCIES  # on which M must keep its digits

    @cached_property
    def unknowns(self) -> list[UncertainElement]:
        """Those of the spec. Any remainders of approximations follow them in Δ."""
        return elements(self.system.repeats)

    @property
    def has_performance(self) -> bool:
        return self.system.shape != (0, 0)

    @cached_property
    def M(self) -> StateSpace:
        return rounded_for(self.system.opened(), self.band, self.is_balanced)

    def balanced(self, band: Band = ALL_FREQUENCIES) -> "MDelta":
        """The same loops, with M in the basis for each block in which bounds on the band are computed."""
        system = balanced(self.system, self.M, self.structure, band)
        return self if system is None else replace(self, system=system, is_balanced=True)

    @cached_property
    def structure(self) -> Structure:
        blocks = [unknown.block(repeats) for unknown, repeats in self.system.repeats.items()]
        return Structure((*blocks, FullBlock(*self.system.shape[::-1])) if self.has_performance else tuple(blocks))

    @property
    def constant_scalings(self) -> list[int]:
        """The blocks that need constant scalings. Beside a time-varying block, performance needs one too."""
        varying = [index for index, unknown in enumerate(self.system.repeats) if unknown.needs_constant_scalings]
        return [*varying, len(self.system.repeats)] if varying and self.has_performance else varying

    @property
    def has_frequency_response(self) -> bool:
        return all(unknown.has_frequency_response for unknown in self.system.repeats)

    def problem(self, band: Band, aim: Aim = "mu") -> MuProblem:
        """What the mu engine is asked on a band.

        The aim says which blocks keep their size while the others are scaled. Each remainder comes with a bound on its
        size, and a parameter that is a delay with the δ below which that delay is negative.
        """
        index = {unknown: number for number, unknown in enumerate(self.system.repeats)}
        remainders: list[Phase | Ball] = [
            Ball(index[u], u.size) for u in index if isinstance(u, Truncation | HoldError)
        ]
        floors = {}
        for remainder in (unknown for unknown in index if isinstance(unknown, Remainder)):
            duration = remainder.delay.duration
            parameters = [u for u in self.unknowns if u in duration.unknowns and u in self.timing]
            remainders.append(
                Phase(
                    index[remainder], remainder.order, partial(_longest, duration), tuple(index[u] for u in parameters)
                )
            )
            if isinstance(only := next(iter(parameters), None), Parameter) and _is_proportional(duration, only):
                floors[index[only]] = exact.to_float(only.delta(exact.ZERO) or -exact.number(_FAR_OUTSIDE))
        held = {"mu": (), "gain": tuple(range(len(self.unknowns))), "margin": (len(index),)}[aim]
        return MuProblem(
            self.M, self.structure, band, held, tuple(remainders), tuple((k, v) for k, v in floors.items() if v < 0)
        )

    def records(self) -> tuple[dict[str, Any], ...]:
        """One for each block of Δ, in order: the `structure` of a result."""
        owners = [unknown.record() for unknown in self.system.repeats]
        owners.append({"name": "(performance)", "role": "performance", "time_varying": False})
        return tuple(
            {**owner, **block_record(block)} for owner, block in zip(owners, self.structure.blocks, strict=False)
        )


def _longest(duration: Formula, scale: float) -> float:
    return max(map(abs, duration_range(duration, scale)))


def _is_proportional(duration: Formula, parameter: Parameter) -> bool:
    """Whether the delay is a constant times the parameter, and so negative just where that is."""
    plain = all(isinstance(node, Fixed | Leaf | Product) for node in walk(duration))
    return plain and uses(duration) == 1 and parameter.low >= 0


def without_dead_ends(system: LFT) -> LFT:
    """The LFT with only those unknowns that lie on a cycle of its signal-flow graph.

    The others leave det(I - M Δ) as it is, so they can change no pole.
    """
    row_owners, column_owners = system.owners
    edges = np.zeros((len(system.slots),) * 2, dtype=bool)
    rows, columns = np.nonzero(exact.pattern(system.parts()[0]))
    edges[row_owners[rows], column_owners[columns]] = True
    for index, slot in enumerate(system.slots):  # the map of an off-centre range feeds back to itself, harmlessly
        own = system.X[row_owners.searchsorted(index), column_owners.searchsorted(index)]
        edges[index, index] &= not (isinstance(slot, Parameter) and own == slot.coefficients()[0, 0])
    looped = cycles(edges)
    return system.keeping([index for index, slot in enumerate(system.slots) if slot is STATE or looped[index]])
