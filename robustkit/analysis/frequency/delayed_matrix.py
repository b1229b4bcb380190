"""The transfer matrix of a large system with known delays, enclosed from its state space."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from robustkit.analysis.poles.delayed_stability import moving_poles_right_of_the_axis
from robustkit.analysis.poles.unstable_factor import unstable_factor
from robustkit.analysis.poles.winding import at_infinity, needs_state_space, unstable_poles
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import roots
from robustkit.model.floating.delayed import DelayedSystem
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.descriptor import Split
from robustkit.model.lft.graphs import on_paths
from robustkit.model.lft.holds import with_holds
from robustkit.model.lft.quasi import QuasiMatrix, quasi_matrix
from robustkit.numerics.arrays import Array, Band


def trimmed(system: LFT) -> LFT:
    """An equal LFT, whose slots are all scalar, with only those that lie on a path from an input to an output."""
    return system.keeping(np.flatnonzero(on_paths(exact.pattern(system.X), len(system.slots))).tolist())


class DelayedMatrix:
    """It stands in for a `QuasiMatrix`. The exact one is built only to tell the poles of a map that is not stable."""

    improper = False

    def __init__(self, proper: LFT) -> None:
        self._given = trimmed(proper)
        self.system = DelayedSystem(trimmed(with_holds(self._given)))

    @cached_property
    def exact(self) -> QuasiMatrix:
        return quasi_matrix(self._given)

    @cached_property
    def proved_stable(self) -> bool:
        if self.system.looped.any():
            return unstable_poles(self.system)[1] == 0
        return not unstable_factor(self.system.system.A).degree()

    def fixed_poles(self) -> list[roots.Root]:
        """The poles that no delay moves, or none if all are stable."""
        return [] if self.proved_stable else self.exact.fixed_poles()

    def span(self) -> Band:
        return self.system.span()

    def enclose(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Centres and radii, of shape (N, rows, columns), for each entry on each interval. `high` may be infinite."""
        return self.system.response(low, high).discs()

    @cached_property
    def at_infinity(self) -> QuasiMatrix:
        """What it tends to at high frequencies: a ratio of sums of delays."""
        return quasi_matrix(trimmed(at_infinity(self.system.system)))

    def rolls_off(self) -> bool:
        """Whether it vanishes at high frequencies, whatever the phases of its delays."""
        return not any(top.terms for row in self.at_infinity.numerators for top in row)


EnclosedMatrix = QuasiMatrix | DelayedMatrix


def enclosed_matrix(form: Split, made_proper: Callable[[], Split]) -> EnclosedMatrix:
    """The transfer matrix of a system with known delays, in the form that suits its size.

    `made_proper` gives an equal system in which no ideal derivative feeds a delay, if there is one.
    """
    if needs_state_space(form.proper) and not (proper := made_proper()).excess:
        return DelayedMatrix(proper.proper)
    return quasi_matrix(form.joined())


def unstable_moving_poles(matrix: EnclosedMatrix, from_zero: bool) -> tuple[float, float]:
    """The least and the most unstable poles that the delays move. One at 0 counts only with `from_zero`."""
    if isinstance(matrix, DelayedMatrix):
        if matrix.proved_stable:
            return 0, 0
        matrix = matrix.exact
    if from_zero and not matrix.near_zero.denominator.at_zero:
        return 1, math.inf
    return moving_poles_right_of_the_axis(matrix)
