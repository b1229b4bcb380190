"""A bound on some size of a system at every frequency of a band, for every response that the data allow."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustkit.analysis.measured.enclosure import Cells, Encloser, Enclosure
from robustkit.checks.data.common import BandSweep
from robustkit.numerics.arrays import Array

_PARTS = 4  # into which a cell is cut
_CUTS = 9  # of one cell. What is still wide then counts with the bound that it has
_MOST_CUT = 1500  # cells at once, likewise


@dataclass(frozen=True, eq=False)
class Bounds:
    """For each cell. Only `proved` is relied on: the others say when cutting it is no use."""

    proved: Array
    floors: Array  # what would stay of that if the cell had no width
    unavoidable: Array  # a value below which no bound on the band can come


Bounder = Callable[[Cells, Enclosure, float], Bounds]  # it need not work on a cell that is below the given level


class Cover:
    """Branch and bound over frequency. With `gain_only`, see `Encloser`."""

    def __init__(self, found: BandSweep, gain_only: int = 0) -> None:
        self._found, self._enclose = found, Encloser(found.form, found.timebase, gain_only)
        self._cells = self._enclose.cells(found.sweep.frequencies, found.band)
        self._enclosure = self._enclose(self._cells)

    def real_ends(self) -> tuple[Cells, Enclosure]:
        """The steps on which the system runs into its mirror image, at 0 and at the Nyquist frequency."""
        cells, (low, high) = self._cells, self._found.band
        first = cells[(cells.low == cells.low.min(initial=math.inf)) & (low == 0)]
        last = cells[(cells.high == cells.high.max(initial=0)) & self._found.timebase.discrete & (high == math.inf)]
        frequencies, both = np.r_[first.low, last.high], first + last
        ends = Cells(frequencies, frequencies, both.levelled, both.sector)
        there = self._enclose(ends)
        return ends, Enclosure(there.centre.real + 0j, 1j * there.centre.imag, there.radii, there.radii)

    def greatest(
        self, bounder: Bounder, level: float, tolerance: float, ceiling: float = math.inf
    ) -> tuple[float, float | None]:
        """A bound of at least `level`, and where it is needed if it is higher. Infinite if the data allow a pole.

        Cells whose bound is above the level are cut, until it is the allowance on the data that holds it there.
        The search ends early at the `ceiling`. The cells that were shown to be below that are then dropped for
        good, so a further search must be for a size that is no greater.
        """
        cells, enclosure, proved, where = self._cells, self._enclosure, level, None
        for cut in range(_CUTS + 1):
            if not len(cells):
                break
            found = bounder(cells, enclosure, level)
            bounds = np.where(np.isnan(found.proved), math.inf, found.proved)  # NaN would compare as small
            has_floor = np.isfinite(enclosure.allowance).all(axis=(1, 2))
            final = np.where(np.isfinite(bounds), bounds <= found.floors * (1 + tolerance), ~has_floor & (cut > 1))
            final |= np.isinf(cells.high) | (cut == _CUTS) | (has_floor & np.isinf(found.unavoidable))
            final[np.argsort(-np.where(final, 0, bounds))[_MOST_CUT:]] = True
            unavoidable = found.unavoidable[np.isfinite(found.unavoidable)].max(initial=0)
            level = max(level, float(unavoidable), float(bounds[final].max(initial=0)) / (1 + tolerance))
            wide = ~final & (bounds > level * (1 + tolerance))
            settled = np.where(wide, 0, bounds)
            if settled.max() > proved:
                k = settled.argmax()
                proved, where = float(settled[k]), float(cells.low[k])
            if max(proved, level) >= ceiling:
                self._cells, self._enclosure = cells[bounds >= ceiling], enclosure[bounds >= ceiling]
                return max(proved, level), where
            cells = cells[wide].cut(_PARTS)
            enclosure = self._enclose(cells)
        return proved, where
