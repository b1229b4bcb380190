"""The M-Δ form of an uncertain system, in floating point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustkit.checks.certificates import block_record
from robustkit.model import exact
from robustkit.model.blocks import FullBlock
from robustkit.model.graphs import cycles
from robustkit.model.lft import LFT, STATE
from robustkit.model.rounding import rounded
from robustkit.model.statespace import StateSpace
from robustkit.model.unknowns import Unknown
from robustkit.mu.structure import Structure


@dataclass(frozen=True, eq=False)
class MDelta:
    """A proper LFT as M. If it has inputs and outputs, they face one more full block, for performance."""

    system: LFT

    @cached_property
    def unknowns(self) -> list[Unknown]:
        return list(self.system.repeats)

    @property
    def has_performance(self) -> bool:
        return self.system.shape != (0, 0)

    @cached_property
    def M(self) -> StateSpace:
        return rounded(self.system.opened())

    @cached_property
    def structure(self) -> Structure:
        blocks = [unknown.block(repeats) for unknown, repeats in self.system.repeats.items()]
        return Structure((*blocks, FullBlock(*self.system.shape[::-1])) if self.has_performance else tuple(blocks))

    @property
    def time_varying(self) -> list[int]:
        """The blocks that need constant scalings. Beside a time-varying block, performance needs one too."""
        varying = [index for index, unknown in enumerate(self.unknowns) if unknown.time_varying]
        return [*varying, len(self.unknowns)] if varying and self.has_performance else varying

    def records(self) -> tuple[dict[str, Any], ...]:
        names = [(unknown.name, unknown.time_varying) for unknown in self.unknowns] + [("(performance)", False)]
        return tuple(
            {"name": name, **block_record(block), "time_varying": varying}
            for (name, varying), block in zip(names, self.structure.blocks, strict=False)
        )


def without_dead_ends(system: LFT) -> LFT:
    """Only the unknowns that feed back to themselves. No other can change a pole."""
    row_owners, column_owners = system.owners
    edges = np.zeros((len(system.slots),) * 2, dtype=bool)
    rows, columns = np.nonzero(exact.pattern(system.parts()[0]))
    edges[row_owners[rows], column_owners[columns]] = True
    looped = cycles(edges)
    return system.keeping([index for index, slot in enumerate(system.slots) if slot is STATE or looped[index]])
